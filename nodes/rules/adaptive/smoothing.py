"""A filter for the interference that a link measures, which acts only while the measurements are noisy.

Every curve and clip in a rule turns zero-mean noise into a bias, so the noise is taken out before it meets any. Noise
shows as changes that undo each other: for independent errors, minus the product of two successive changes has their
variance as its mean. A network that settles or fades moves smoothly, makes that product negative, and is not filtered.
"""

from typing import NamedTuple

from ...base.numerics import Ops, Value
from ..base import State

SMOOTHING_STATE = ("z_measured", "z_change", "z_variance", "z_memory")
_VARIANCE_RATE = 0.02
# One product counts for little more than the variance so far, so that a short swing is not taken for noise.
_LARGEST_PRODUCT, _PRODUCT_PER_VARIANCE = 0.002, 5.0
_VARIANCE_PER_SLOT_OF_MEMORY = 2e-4
# The memory lengthens slowly, so that the network gets near its optimum before the lag sets in.
_MEMORY_GROWTH, _LONGEST_MEMORY = 0.07, 33.0
_CLEAR_DEVIATIONS = 4.0
# Below this a sign may be rounding, and acting on it would set the two engines apart.
_ROUNDING = 1e-5


class Smoothed(NamedTuple):
    z: Value
    """ln of the filtered interference."""
    rate: Value
    """The newest measurement's share in it: 1 without noise."""
    doubt: Value
    """The nepers by which it may be off."""


def start_smoothing(z: Value) -> State:
    return {"z": z, "z_measured": z, "z_change": 0.0, "z_variance": 0.0, "z_memory": 1.0}


def smoothed_interference(ops: Ops, state: State, surprise: Value) -> Value:
    """`surprise` is z less ln of the measured interference."""
    return ops.exp(state["z"] - surprise / state["z_memory"])


def smooth(ops: Ops, state: State, surprise: Value, moved: State) -> Smoothed:
    """Take in a measurement. Its weight was fixed before it came, so the weight cannot favour one sign of error."""
    variance, memory = state["z_variance"], state["z_memory"]
    moved["z"] = z = state["z"] - surprise / memory
    moved["z_measured"] = measured = state["z"] - surprise
    moved["z_change"] = change = measured - state["z_measured"]
    largest = _LARGEST_PRODUCT + _PRODUCT_PER_VARIANCE * variance
    product = ops.clip(-change * state["z_change"], -largest, largest)
    moved["z_variance"] = variance = ops.maximum(
        variance + _VARIANCE_RATE * (product - variance), 0.0
    )
    longest = ops.minimum(memory + _MEMORY_GROWTH, _LONGEST_MEMORY)
    moved["z_memory"] = ops.clip(variance / _VARIANCE_PER_SLOT_OF_MEMORY, 1.0, longest)
    return Smoothed(z, 1.0 / memory, _ROUNDING + _CLEAR_DEVIATIONS * ops.sqrt(variance / memory))
