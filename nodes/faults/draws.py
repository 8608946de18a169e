"""Counter-based random numbers: a draw is a pure function of its coordinates.

No generator state exists, so a draw does not depend on which process makes it, in which order, or after which
restart. The coordinates are hashed into a key, and the key and the counter go through SplitMix64's mixer.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.numerics import Array, Value

Keys: TypeAlias = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BLOCK_VALUES = 8192
_BLOCK_SLOTS = 256


def _mix(x: Keys) -> Keys:
    x = x ^ (x >> np.uint64(30))
    x *= np.uint64(0xBF58476D1CE4E5B9)
    x ^= x >> np.uint64(27)
    x *= np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def keys_of(*coordinates: ArrayLike) -> Keys:
    """One key for each combination of the coordinates, which are non-negative integers broadcast together."""
    keys: Keys = np.zeros(1, dtype=np.uint64)
    for coordinate in coordinates:
        keys = _mix((keys ^ np.asarray(coordinate, dtype=np.uint64)) + _GOLDEN)
    return keys


def uniform(keys: Keys, first: int = 0, count: int = 1) -> Array:
    """Draws in (0, 1) for the counters `first` onwards, along a new first axis."""
    counters = np.arange(first + 1, first + count + 1, dtype=np.uint64).reshape(-1, *[1] * keys.ndim)
    bits: Value = _mix(keys + counters * _GOLDEN) >> np.uint64(12)
    return (bits.view(np.int64) + 0.5) * 2.0**-52


def normal(keys: Keys, first: int = 0, count: int = 1) -> Array:
    """Standard normal draws, by the Box-Muller transform."""
    radius = np.sqrt(-2.0 * np.log(uniform(keys, first, count)))
    return radius * np.cos(2.0 * np.pi * uniform(~keys, first, count))


class Stream:
    """Draws by slot, computed many slots ahead because one small array costs as much as a large one."""

    def __init__(self, keys: Keys, distribution: Callable[[Keys, int, int], Array], floats: bool) -> None:
        self._keys = keys
        self._distribution = distribution
        self._floats = floats
        self._length = max(1, min(_BLOCK_SLOTS, _BLOCK_VALUES // keys.size))
        self._index = -1
        self._block: Value = None

    def at(self, slot: int) -> Value:
        index, offset = divmod(slot, self._length)
        if index != self._index:
            block = self._distribution(self._keys, index * self._length, self._length)
            self._index, self._block = index, block.ravel().tolist() if self._floats else block
        return self._block[offset]
