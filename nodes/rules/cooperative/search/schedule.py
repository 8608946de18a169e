"""What a link does in which slot. All links count the same slots, so they need not talk about it.

Time is cut into trials of `trial_slots`. The first slot of each has the best pattern so far.
With 10 slots:

    slot      40     41      42 ... 47   48  49  |  50     51     ...
    pattern   best   start   moves       still   |  best   start

So a run of 100, 110 or 500 slots ends on the best pattern, though no link knows the run's length.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ....base.numerics import AnyArray, Mask


class TrialKind(IntEnum):
    """How a trial begins, and whether links move in it."""

    TRACK = 0
    """Go on with local moves, and take the result for the best with no vote."""
    RESTART = 1
    """Begin with a few random links on."""
    PERTURB = 2
    """Begin with the best pattern, and force a few random links on or off."""
    POLISH = 3
    """Begin with the best pattern as it is."""
    RESUME = 4
    """Begin where the last trial ended."""
    HOLD = 5
    """Send the best pattern throughout, and measure it anew."""


_OPENING_TRIALS = 3
_CYCLE = (*[TrialKind.PERTURB, TrialKind.PERTURB, TrialKind.RESTART] * 3, TrialKind.HOLD)
# If messages are late, links can move less often. A climb then needs three trials.
_SLOW_CYCLE = (
    *(TrialKind.PERTURB, TrialKind.RESUME, TrialKind.RESUME),
    *(TrialKind.RESTART, TrialKind.RESUME, TrialKind.RESUME),
    *(TrialKind.PERTURB, TrialKind.RESUME, TrialKind.RESUME),
    TrialKind.HOLD,
)
# The first trial measures the best pattern anew, so that a wrong record cannot block the polish.
# The second polish is for a best pattern that was still being voted on when the first began.
# The last trial leaves time for the last vote.
_CLOSING = (
    TrialKind.HOLD,
    *[TrialKind.POLISH, TrialKind.RESUME, TrialKind.RESUME, TrialKind.RESUME] * 2,
    TrialKind.HOLD,
)


@dataclass(frozen=True)
class Schedule:
    """The slots of one trial and of one whole search, and from those the kind of each trial."""

    trial_slots: int
    search_slots: int

    def trial_of(self, slot: int) -> int:
        return slot // self.trial_slots

    def position_of(self, slot: int) -> int:
        """The slot's place in its trial. 0 has the best pattern, and 1 the trial's first."""
        return slot % self.trial_slots

    def kind_of(self, trial: int, search_began: AnyArray, is_delayed: Mask) -> AnyArray:
        """Each link's `TrialKind`. `search_began` is the trial in which its last search began."""
        if trial < _OPENING_TRIALS:
            return np.full(len(search_began), TrialKind.TRACK)
        in_cycle = trial % len(_CYCLE)
        searching = np.where(is_delayed, _SLOW_CYCLE[in_cycle], _CYCLE[in_cycle])
        closing_begins = search_began + self.search_slots // self.trial_slots - len(_CLOSING)
        # Clipping makes the last entry stand for all later trials.
        closing = np.take(_CLOSING, (trial - closing_begins).astype(int), mode="clip")
        return np.where(trial < closing_begins, searching, closing)
