"""What a link remembers besides its rule's state, in a form that can be saved and restored.

A checkpoint holds the entries as doubles, one after another in the order in which they were
made. Stored checkpoints rely on that order and on each entry's shape.
"""

import math
from typing import Protocol

import numpy as np

from .numerics import Array, Value


class _Entry(Protocol):
    shape: tuple[int, ...]

    def as_array(self) -> Array: ...

    def load(self, saved: Array) -> None: ...


def _restored(saved: Array, initial: Value) -> Value:
    """A saved array in the form of its initial value: a link that runs on floats gets a float."""
    if saved.size == 1 and not isinstance(initial, np.ndarray):
        return saved.item()
    return saved.copy()


class Variable:
    """A remembered `value` that broadcasts to `shape`. Replace it; never change it in place."""

    def __init__(self, shape: tuple[int, ...], initial: Value) -> None:
        self.shape = shape
        self.value = initial
        self._initial = initial

    def as_array(self) -> Array:
        return np.full(self.shape, self.value, dtype=np.float64)

    def load(self, saved: Array) -> None:
        self.value = _restored(saved, self._initial)


class _VariableList:
    """A list of remembered values, each of which broadcasts to one shape."""

    def __init__(self, count: int, shape: tuple[int, ...], initial: Value) -> None:
        self.shape = (count, *shape)
        self.values = [initial] * count
        self._initial = initial

    def as_array(self) -> Array:
        array = np.empty(self.shape)
        for index, value in enumerate(self.values):
            array[index] = value
        return array

    def load(self, saved: Array) -> None:
        self.values[:] = [_restored(row, self._initial) for row in saved]


class _MutableArray:
    """A remembered array that its owner changes in place."""

    def __init__(self, shape: tuple[int, ...], initial: Value) -> None:
        self.shape = shape
        self.array = np.full(shape, initial, dtype=np.float64)

    def as_array(self) -> Array:
        return self.array.copy()

    def load(self, saved: Array) -> None:
        self.array[...] = saved


class Appendix(Protocol):
    """A last part of a memory, whose length may change. A policy's own memory is one."""

    def to_bytes(self) -> bytes: ...

    def load(self, saved: bytes) -> None: ...


class Memory:
    """Named entries of fixed shapes, which are saved and restored together."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self.appendix: Appendix | None = None

    def array(self, name: str, shape: tuple[int, ...], initial: Value) -> Array:
        """A new array, which its owner changes in place."""
        entry = _MutableArray(shape, initial)
        self._entries[name] = entry
        return entry.array

    def variable(self, name: str, shape: tuple[int, ...], initial: Value) -> Variable:
        """A new variable. Its owner replaces its `value`."""
        entry = Variable(shape, initial)
        self._entries[name] = entry
        return entry

    def variables(
        self, name: str, count: int, shape: tuple[int, ...], initial: Value
    ) -> list[Value]:
        """A list of `count` values, such as a ring buffer. Its owner replaces the items."""
        entry = _VariableList(count, shape, initial)
        self._entries[name] = entry
        return entry.values

    def extend(self, other: "Memory") -> None:
        """Save and restore the other's entries too, after these."""
        self._entries |= other._entries
        self.appendix = other.appendix

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: entry.shape for name, entry in self._entries.items()}

    def arrays(self) -> dict[str, Array]:
        """A copy of every entry."""
        return {name: entry.as_array() for name, entry in self._entries.items()}

    def to_bytes(self) -> bytes:
        entries = pack_arrays(self.arrays())
        return entries if self.appendix is None else entries + self.appendix.to_bytes()

    def load(self, saved: bytes) -> None:
        if self.appendix is not None:
            end = bytes_of_entries(self.shapes())
            self.appendix.load(saved[end:])
            saved = saved[:end]
        for name, array in unpack_arrays(saved, self.shapes()).items():
            self._entries[name].load(array)


def bytes_of_entries(shapes: dict[str, tuple[int, ...]]) -> int:
    return 8 * sum(math.prod(shape) for shape in shapes.values())


def pack_arrays(arrays: dict[str, Array]) -> bytes:
    return b"".join(array.tobytes() for array in arrays.values())


def unpack_arrays(saved: bytes, shapes: dict[str, tuple[int, ...]]) -> dict[str, Array]:
    """The entries of a saved memory. Raises ValueError if its length does not fit the shapes."""
    numbers = np.frombuffer(saved, "<f8")
    if numbers.nbytes != bytes_of_entries(shapes):
        raise ValueError("the saved memory does not fit these faults")
    arrays: dict[str, Array] = {}
    start = 0
    for name, shape in shapes.items():
        end = start + math.prod(shape)
        arrays[name] = numbers[start:end].reshape(shape)
        start = end
    return arrays
