"""How a link notices that the network has changed, so that the best pattern may be stale.

It watches what it knows for itself: its gains, noise, weight and limits, and who can be heard.
Times are counted in *trials*, which are the few slots in which the links try one pattern of powers.
A link that sees a change raises an *alarm* in its messages, and all that hear it search again.
"""

import numpy as np

from ....base.numerics import Array, Mask
from ....policies.base import PolicyMemory
from ....policies.observation import Observation

# A change calls for a new search only after this many trials without one. Otherwise estimates of
# gains that differ at each training would keep the search from ever ending.
_QUIET_TRIALS = 5
# An alarm is repeated, and a changed direct gain counts as fading, for this many more trials.
_LASTING_TRIALS = 2
_RELATIVE_CHANGE = 1e-6


def _watched(obs: Observation) -> Array:
    """`[row, value]`, with the direct gain first."""
    of_link = [obs.direct_gain, obs.noise, obs.weight, obs.p_min, obs.mask, obs.self_interference]
    return np.column_stack([*of_link, obs.gains_out])


def first_memory(obs: Observation, trial: int) -> PolicyMemory:
    """A link that starts late has no part in the best pattern, so it raises the alarm."""
    rows = len(obs.power)
    return {
        "watched": _watched(obs),
        "was_member": np.zeros((rows, obs.links), dtype=bool),
        "changed_in": np.full(rows, float(trial)),
        "direct_gain_changed_in": np.full(rows, -np.inf),
        "alarm_raised_in": np.full(rows, float(trial) if trial else -np.inf),
        "search_began": np.full(rows, float(trial)),
    }


def watch(
    obs: Observation, memory: PolicyMemory, trial: int, is_member: Mask, hears_alarm: Mask
) -> None:
    """Look for a change, and begin a new search after this link's alarm or another's."""
    watched = _watched(obs)
    differs = np.abs(watched - memory["watched"]) > _RELATIVE_CHANGE * watched
    has_changed = differs.any(axis=1) | (is_member != memory["was_member"]).any(axis=1)
    was_quiet = trial - memory["changed_in"] > _QUIET_TRIALS
    memory["watched"] = watched
    memory["was_member"] = is_member
    memory["changed_in"][has_changed] = trial
    memory["direct_gain_changed_in"][differs[:, 0]] = trial
    memory["alarm_raised_in"][has_changed & was_quiet] = trial
    memory["search_began"][hears_alarm | raises_alarm(memory, trial)] = trial


def raises_alarm(memory: PolicyMemory, trial: int) -> Mask:
    return trial - memory["alarm_raised_in"] <= _LASTING_TRIALS


def is_fading(memory: PolicyMemory, trial: int) -> Mask:
    return trial - memory["direct_gain_changed_in"] <= _LASTING_TRIALS
