"""Conditions and values that stay plain Python numbers for as long as all their entries agree.

After a process has slept, one NumPy call costs as much as a hundred operations on floats. The
code around a rule therefore writes `True` for "every message arrived", and a float for "all were
sent in slot 7". These functions take such plain values and arrays alike. They call NumPy only
where entries really differ, so one piece of code serves a single link and a whole sweep.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .numerics import ARRAYS, FLOATS, Condition, Value


class ValueForm:
    """How a group of links holds its numbers: as one link's floats, or as arrays.

    Attributes:
        shape: `(trial, channel, link)`. It is `(1, 1, 1)` for floats.
        floats: Whether each value is one Python float.
        ops: The arithmetic for such values.
    """

    def __init__(self, shape: tuple[int, int, int], floats: bool) -> None:
        self.shape = shape
        self.per_link_shape = (shape[0], 1, shape[2])
        self.floats = floats
        self.ops = FLOATS if floats else ARRAYS

    def of(self, value: Value | np.generic) -> Any:
        """Convert a value or a condition that NumPy has made to this form."""
        if self.floats and isinstance(value, np.ndarray | np.generic):
            return value.item()
        return value

    def full(self, value: Value, shape: tuple[int, ...] | None = None) -> Value:
        """Broadcast a value to `[trial, channel, link]`, or to another `shape`."""
        if self.floats:
            return self.of(value)
        shape = shape or self.shape
        if isinstance(value, np.ndarray) and value.shape == shape:
            return value
        return np.zeros(shape) + value


def choose(condition: Condition, yes: Value, no: Value) -> Value:
    """`np.where`, but a plain condition returns one of the two values as it is."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


def both(first: Condition, second: Condition) -> Condition:
    """`first & second`, with no call of NumPy if either is a plain True or False."""
    if first is True or second is False:
        return second
    if second is True or first is False:
        return first
    return first & second


def negated(condition: Condition) -> Condition:
    if isinstance(condition, np.ndarray):
        return ~condition
    return not condition


def simplified(condition: Condition) -> Condition:
    """True if it holds everywhere, False if it holds nowhere, and else the array itself."""
    if not isinstance(condition, np.ndarray):
        return bool(condition)
    true_count = np.count_nonzero(condition)
    if true_count == condition.size:
        return True
    return condition if true_count else False


def on_all_channels(condition: Condition) -> Condition:
    """Where a condition `[trial, channel, link]` holds on every channel, as `[trial, 1, link]`."""
    if isinstance(condition, np.ndarray):
        return simplified(condition.all(axis=-2, keepdims=True))
    return bool(condition)


def with_last_axis(value: Value | np.generic) -> Any:
    """Add a last axis, so that a value by link broadcasts against one by link and sender."""
    return value[..., None] if isinstance(value, np.ndarray) else value


def from_ring(ring: Sequence[Value], slot: Value, last_axis: bool = False) -> Value:
    """Read a ring buffer of past slots' values, where each entry may ask for a different slot.

    Slot t is at `ring[t % len(ring)]`. With `last_axis`, `slot` has one axis more than the values.
    """

    def stored(one_slot: float) -> Value:
        value = ring[int(one_slot) % len(ring)]
        return with_last_axis(value) if last_axis else value

    if not isinstance(slot, np.ndarray):
        return stored(slot)
    result: Value = 0.0
    for one_slot in set(slot.ravel().tolist()):
        result = np.where(slot == one_slot, stored(one_slot), result)
    return result
