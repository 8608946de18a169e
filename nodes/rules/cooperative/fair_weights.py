"""The weights with which a scheduler that maximises a weighted sum rate is proportionally fair.

A link's weight is its own `weight` over its recent mean rate. A link with a `mean_rate_min`
multiplies that by e^m. A proportional-integral controller raises m while the link's rates, summed
over all its slots, are behind that minimum. All arrays are `[row]`, for the links of a batch.
"""

import numpy as np

from ...base.errors import InputError
from ...base.numerics import Array
from ...policies.base import PolicyMemory
from ...policies.observation import Observation

LARGEST_NUMBER = 1e100
_LEAST_MEAN_RATE = 1e-12
# The rates swing as links take turns, and a run may end at any time. So a link aims above its
# minimum: by a fraction, and by a reserve of some slots that it builds up at first.
_MARGIN = 0.003
_RESERVE_SLOTS = 30.0
_RESERVE_PER_SLOT = 0.015
# A link that is this many slots' worth of its minimum behind multiplies its weight by e.
_PROPORTIONAL_SLOTS = 15.0
_INTEGRAL_SLOTS = 100.0
_MOST_EXPONENT = 30.0


def bounded(values: Array) -> Array:
    """The values as a sound message holds them: finite and not negative. NaN becomes 0."""
    return np.fmin(np.fmax(values, 0.0), LARGEST_NUMBER)


def check_window(window: int) -> None:
    if window < 1:
        raise InputError(f"window: it must be at least 1 slot, not {window}")


def first_memory(obs: Observation) -> PolicyMemory:
    """The entries of a policy's memory that `updated_weight` needs."""
    zeros = np.zeros(len(obs.index))
    return {
        "first_slot": zeros + obs.slot,
        "mean_rate": zeros.copy(),
        "total_rate": zeros.copy(),
        "integral": zeros.copy(),
    }


def updated_weight(obs: Observation, memory: PolicyMemory, rate: Array, window: int) -> Array:
    """The link's weight, after a slot in which it got `rate` bit/s/Hz.

    The mean is over all slots at first, and exponentially weighted after `window` slots.
    """
    slots = obs.slot - memory["first_slot"] + 1
    rate = np.where(np.isfinite(rate), rate, 0.0)
    memory["mean_rate"] += (rate - memory["mean_rate"]) / np.minimum(slots, window)
    memory["total_rate"] += rate
    weight = obs.weight / np.maximum(memory["mean_rate"], _LEAST_MEAN_RATE)
    has_minimum = obs.mean_rate_min > 0
    if not has_minimum.any():
        return weight

    slots_wanted = slots * (1 + _MARGIN) + np.minimum(_RESERVE_PER_SLOT * slots, _RESERVE_SLOTS)
    slots_earned = memory["total_rate"] / np.where(has_minimum, obs.mean_rate_min, 1.0)
    behind = np.where(has_minimum, slots_wanted - slots_earned, 0.0) / _PROPORTIONAL_SLOTS
    memory["integral"] = np.clip(memory["integral"] + behind / _INTEGRAL_SLOTS, 0, _MOST_EXPONENT)
    return weight * np.exp(np.clip(memory["integral"] + behind, 0, 2 * _MOST_EXPONENT))
