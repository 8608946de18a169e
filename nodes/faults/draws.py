"""Counter-based random numbers: a draw is a pure function of its coordinates.

No generator state exists, so a draw does not depend on which process makes it, in which order, or after which
restart. The coordinates are hashed into a key, and the key and the counter go through SplitMix64's mixer.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.numerics import Array, Mask, Value

Keys: TypeAlias = NDArray[np.uint64]

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
BLOCK_VALUES = 8192
BLOCK_SLOTS = 256
_CACHED_VALUES = 2**15
MIXER = [tuple(map(np.uint64, step)) for step in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 0))]
"""Each step is a shift, which is XORed in, and a factor; the last has none."""


def _mix(x: Keys) -> Keys:
    for shift, factor in MIXER:
        x = x ^ (x >> shift)
        if factor:
            x *= factor
    return x


def _offsets(first: int, count: int, axes: int) -> Keys:
    return np.arange(first + 1, first + count + 1, dtype=np.uint64).reshape(-1, *[1] * axes) * GOLDEN


def keys_of(*coordinates: ArrayLike) -> Keys:
    """One key for each combination of the coordinates, which are non-negative integers broadcast together."""
    keys: Keys = np.zeros(1, dtype=np.uint64)
    for coordinate in coordinates:
        keys = _mix((keys ^ np.asarray(coordinate, dtype=np.uint64)) + GOLDEN)
    return keys


def uniform(keys: Keys, first: int = 0, count: int = 1) -> Array:
    """Draws in (0, 1) for the counters `first` onwards, along a new first axis."""
    bits: Value = _mix(keys + _offsets(first, count, keys.ndim)) >> np.uint64(12)
    return (bits.view(np.int64) + 0.5) * 2.0**-52


def normal(keys: Keys, first: int = 0, count: int = 1) -> Array:
    """Standard normal draws, by the Box-Muller transform."""
    radius = np.sqrt(-2.0 * np.log(uniform(keys, first, count)))
    return radius * np.cos(2.0 * np.pi * uniform(~keys, first, count))


class Below:
    """Whether `uniform` is below a probability, found without forming the doubles or any temporary array."""

    def __init__(self, keys: Keys, probability: Value) -> None:
        self.keys = keys
        least_above = np.ceil(probability * 2.0**52 - 0.5)
        self.most: Value = least_above.astype(np.uint64) << 12 if np.ndim(probability) else int(least_above) << 12
        self._bits = self._shifted = keys[:0]

    def block(self, first: int, count: int) -> Mask:
        """Worked out for a few of the keys' first axis at a time, so that the work stays in the cache."""
        keys, offsets = self.keys, _offsets(first, count, self.keys.ndim)
        below: Mask = np.empty((count, *keys.shape), dtype=bool)
        step = min(len(keys), max(1, _CACHED_VALUES * len(keys) // below.size))
        if self._bits.shape != (shape := (count, step, *keys.shape[1:])):
            self._bits, self._shifted = np.empty((2, *shape), dtype=np.uint64)
        for start in range(0, len(keys), step):
            part = slice(start, start + step)
            bits, shifted = (own[:, : len(keys) - start] for own in (self._bits, self._shifted))
            np.add(keys[part], offsets, out=bits)
            for shift, factor in MIXER:
                bits ^= np.right_shift(bits, shift, out=shifted)
                if factor:
                    bits *= factor
            np.less(bits, self.most[part] if np.ndim(self.most) else self.most, out=below[:, part])
        return below


class Stream:
    """Draws by slot, computed many slots ahead because one small array costs as much as a large one."""

    def __init__(self, keys: Keys, distribution: Callable[[Keys, int, int], Array], floats: bool) -> None:
        self._keys = keys
        self._distribution = distribution
        self._floats = floats
        self._length = max(1, min(BLOCK_SLOTS, BLOCK_VALUES // keys.size))
        self._index = -1
        self._block: Value = None

    def at(self, slot: int) -> Value:
        index, offset = divmod(slot, self._length)
        if index != self._index:
            block = self._distribution(self._keys, index * self._length, self._length)
            self._index, self._block = index, block.ravel().tolist() if self._floats else block
        return self._block[offset]
