"""A filter for the interference that a link measures. It acts only while measurements are noisy.

Every curve and clip in a rule turns zero-mean noise into a bias, so the noise is taken out first.
The filter is an exponentially weighted average of ln interference, whose memory grows with the
variance of the noise.

Noise shows as changes that undo each other: for independent errors, minus the product of two
successive changes has their variance as its mean. A network that converges or fades moves
smoothly, which makes that estimate negative, so it is not filtered.
"""

from typing import NamedTuple

from ...base.numerics import Ops, Value
from ..base import State

SMOOTHING_STATE = ("z_measured", "z_change", "z_variance", "z_memory")
"""Besides "z": the last measurement, its change, the noise's variance, and the memory in slots."""

_VARIANCE_WEIGHT = 0.02
# A sample of the variance is clipped near the estimate so far, so that a short swing is not taken
# for noise.
_LARGEST_SAMPLE = 0.002
_LARGEST_SAMPLE_PER_VARIANCE = 5.0
_VARIANCE_PER_SLOT_OF_MEMORY = 2e-4
# The memory lengthens slowly, so that the network gets near its optimum before the lag sets in.
_MEMORY_GROWTH = 0.07
_LONGEST_MEMORY = 33.0
_STANDARD_DEVIATIONS = 4.0
# Below this a sign may be rounding, and acting on it would set the two engines apart.
_ROUNDING = 1e-5


class FilterOutput(NamedTuple):
    """The filtered interference of one slot, and how far it can be relied on."""

    z: Value
    """ln of the filtered interference in mW."""
    weight: Value
    """The newest measurement's weight in the average: 1 without noise."""
    uncertainty: Value
    """The nepers by which `z` may be off."""


def start_smoothing(z: Value) -> State:
    return {"z": z, "z_measured": z, "z_change": 0.0, "z_variance": 0.0, "z_memory": 1.0}


def smoothed_interference(ops: Ops, state: State, innovation: Value) -> Value:
    """The interference in mW that `smooth` will arrive at, without updating the filter."""
    return ops.exp(state["z"] - innovation / state["z_memory"])


def smooth(ops: Ops, state: State, innovation: Value, next_state: State) -> FilterOutput:
    """Take in a measurement, and write the filter's entries into `next_state`.

    The measurement's weight was fixed before it came, so it cannot favour one sign of error.

    Args:
        innovation: z minus ln of the measured interference. It has the sign of a gradient.
    """
    memory = state["z_memory"]
    z = state["z"] - innovation / memory
    measured = state["z"] - innovation
    change = measured - state["z_measured"]

    variance = state["z_variance"]
    largest = _LARGEST_SAMPLE + _LARGEST_SAMPLE_PER_VARIANCE * variance
    sample = ops.clip(-change * state["z_change"], -largest, largest)
    variance = ops.maximum(variance + _VARIANCE_WEIGHT * (sample - variance), 0.0)
    longest_memory = ops.minimum(memory + _MEMORY_GROWTH, _LONGEST_MEMORY)

    next_state["z"] = z
    next_state["z_measured"] = measured
    next_state["z_change"] = change
    next_state["z_variance"] = variance
    next_state["z_memory"] = ops.clip(variance / _VARIANCE_PER_SLOT_OF_MEMORY, 1.0, longest_memory)
    uncertainty = _ROUNDING + _STANDARD_DEVIATIONS * ops.sqrt(variance / memory)
    return FilterOutput(z, 1.0 / memory, uncertainty)
