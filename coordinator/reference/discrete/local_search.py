"""A local search for good discrete powers, where there are too many combinations to try all.

A *pattern* is one power in mW for each channel of each link, and a *move* changes one of them.
A climb changes one power at a time, or several that each help alone, until no change helps. Later
climbs start from the best pattern with a few powers drawn afresh, or from a random sparse pattern.
The work is counted and never timed, so no answer depends on the machine.
"""

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.network import Network
from ..nonconvex.search import Effort
from .choices import Choices, Merit, Pattern, Scores, no_merit, scores_of

# Work is in multiplications. NumPy's calls and the utilities are charged as so many of them.
# An `Effort` counts boxes of branch and bound, each of which buys this much work.
_WORK_PER_BOX = 10_000
_WORK_PER_CALL = 1_000_000
_WORK_PER_POWER = 40
_LEAST_WORK = 5e8
_STEPS_WITHOUT_WORK_LEFT = 12
_MOST_POWERS_PER_STEP = 2**21
_MOST_REDRAWN = 6
_CLIMBS_PER_FRESH_START = 4


class _Search:
    """The moves on one network, and the work that is left."""

    def __init__(self, network: Network, merit: Merit, choices: Choices, effort: Effort) -> None:
        self._network = network
        self._merit = merit
        self._choices = choices
        self._random = np.random.default_rng(0)
        self.work_left = max(_LEAST_WORK, effort.boxes * _WORK_PER_BOX)
        table = choices.table.reshape(-1, choices.table.shape[-1])
        is_distinct = np.diff(table, axis=1, prepend=-1.0) > 0
        # A move sets the power at this flat index to this level.
        self._places = np.nonzero(is_distinct)[0]
        self._levels = table[is_distinct]

    def _scores(self, power: Array) -> Scores:
        self.work_left -= _WORK_PER_CALL + power.size * (self._network.size + _WORK_PER_POWER)
        shaped = power.reshape(-1, *self._choices.lowest.shape)
        return scores_of(self._network, self._merit, shaped)

    def _step(self, pattern: Pattern) -> Pattern:
        """The best of the pattern, its neighbours, and its 2, 4, 8... best moves together."""
        power = pattern.power.ravel()
        moves = np.flatnonzero(self._levels != power[self._places])
        if not len(moves):
            return pattern
        if len(moves) * len(power) > _MOST_POWERS_PER_STEP:
            moves = self._random.permutation(moves)[: _MOST_POWERS_PER_STEP // len(power)]
        neighbours = np.tile(power, (len(moves), 1))
        neighbours[np.arange(len(moves)), self._places[moves]] = self._levels[moves]
        scores = self._scores(neighbours)
        best = scores.best()
        if not best.beats(pattern):
            return pattern

        helps = (scores.violation < pattern.violation) | (
            (scores.violation == pattern.violation) & (scores.merit > pattern.merit)
        )
        order = np.lexsort((-scores.merit, scores.violation))
        best_first = moves[order[helps[order]]]
        if len(best_first) < 2:
            return best
        together = np.tile(power, (len(best_first).bit_length(), 1))
        for row, combined in enumerate(together):
            # Of two moves of one power, the better is written last.
            taken = best_first[: 2 ** (row + 1)][::-1]
            combined[self._places[taken]] = self._levels[taken]
        of_several = self._scores(together).best()
        return of_several if of_several.beats(best) else best

    def climb(self, start: Array) -> Pattern:
        """Step until no move helps, or until a few steps after the work has run out."""
        pattern = self._scores(start).best()
        extra_steps = _STEPS_WITHOUT_WORK_LEFT
        while extra_steps:
            better = self._step(pattern)
            if better is pattern:
                break
            pattern = better
            if self.work_left <= 0:
                extra_steps -= 1
        return pattern

    def redrawn(self, power: Array, count: int) -> Array:
        """The powers after so many random moves."""
        moves = self._random.integers(len(self._places), size=count)
        changed = power.flatten()
        changed[self._places[moves]] = self._levels[moves]
        return changed

    def next_start(self, best: Pattern, climb_number: int) -> Array:
        if climb_number % _CLIMBS_PER_FRESH_START:
            return self.redrawn(best.power, int(self._random.integers(2, _MOST_REDRAWN + 1)))
        # The number of moves is log-uniform, so sparse and dense patterns both come up.
        count = (2 * best.power.size) ** self._random.random()
        return self.redrawn(self._choices.lowest, int(count))


def best_of_climbs(
    network: Network, merit: Merit, choices: Choices, effort: Effort, starts: list[Array]
) -> Pattern:
    """The best pattern found. Each of the `starts`, `[channel, link]` in mW, gets a climb."""
    search = _Search(network, merit, choices, effort)
    waiting = [choices.nearest(start) for start in starts]
    best = search.climb(waiting.pop(0))
    climbs = 0
    while waiting or search.work_left > 0:
        if merit is no_merit and not best.violation:
            break
        climbs += 1
        pattern = search.climb(waiting.pop(0) if waiting else search.next_start(best, climbs))
        if pattern.beats(best):
            best = pattern
    return best
