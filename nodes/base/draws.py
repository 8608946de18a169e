"""Counter-based random numbers: a draw is a pure function of its coordinates.

No generator state exists. A draw therefore does not depend on which process makes it, in which
order, or after which restart. The coordinates, such as the seed, the fault and the link, are
hashed into a key. The key and a counter, usually the slot, then go through SplitMix64's mixer.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .numerics import Array, Mask, Value

Keys: TypeAlias = NDArray[np.uint64]

BLOCK_VALUES = 8192
BLOCK_SLOTS = 256
"""Draws are made ahead for at most this many slots, and about `BLOCK_VALUES` values."""
_VALUES_IN_CACHE = 2**15
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)
_UNUSED_BITS = 12
"""Of the 64 mixed bits, the top 52 make a double."""


def _mix_in_place(bits: Keys, scratch: Keys) -> None:
    bits ^= np.right_shift(bits, 30, out=scratch)
    bits *= _FIRST_FACTOR
    bits ^= np.right_shift(bits, 27, out=scratch)
    bits *= _SECOND_FACTOR
    bits ^= np.right_shift(bits, 31, out=scratch)


def _mixed_sum(first: Keys, second: Keys | np.uint64) -> Keys:
    bits = first + second
    _mix_in_place(bits, np.empty_like(bits))
    return bits


def _counter_offsets(first: int, count: int, key_axes: int) -> Keys:
    counters = np.arange(first + 1, first + count + 1, dtype=np.uint64)
    return counters.reshape(-1, *[1] * key_axes) * _GOLDEN_RATIO


def keys_of(*coordinates: ArrayLike) -> Keys:
    """One key for each combination of the coordinates: non-negative integers that broadcast."""
    keys: Keys = np.zeros(1, dtype=np.uint64)
    for coordinate in coordinates:
        keys = _mixed_sum(keys ^ np.asarray(coordinate, dtype=np.uint64), _GOLDEN_RATIO)
    return keys


def uniform(keys: Keys, first: int = 0, count: int = 1) -> Array:
    """Draws in (0, 1) for `count` counters from `first` on, along a new first axis."""
    bits = _mixed_sum(keys, _counter_offsets(first, count, keys.ndim)) >> np.uint64(_UNUSED_BITS)
    return np.add(bits.view(np.int64), 0.5, dtype=np.float64) * 2.0**-52


def normal(keys: Keys, first: int = 0, count: int = 1) -> Array:
    """Standard normal draws, by the Box-Muller transform."""
    radius = np.sqrt(-2.0 * np.log(uniform(keys, first, count)))
    return radius * np.cos(2.0 * np.pi * uniform(~keys, first, count))


class BernoulliDraws:
    """Whether `uniform` is below a probability, found from the bits without forming the doubles.

    The first axis of the keys is the trial. The probability may have one value for each trial.
    """

    def __init__(self, keys: Keys, probability: Value) -> None:
        self._keys = keys
        threshold = np.ceil(np.multiply(probability, 2.0**52) - 0.5).astype(np.uint64)
        # At a probability of 1 the threshold would overflow, so the test is "at most one less".
        highest = (np.atleast_1d(threshold) << np.uint64(_UNUSED_BITS)) - np.uint64(1)
        self._highest = np.broadcast_to(highest, (len(keys), *[1] * (keys.ndim - 1)))
        self._never = np.flatnonzero(np.broadcast_to(threshold == 0, self._highest.shape))
        self._bits = np.empty((2, 0), dtype=np.uint64)

    def block(self, first: int, count: int) -> Mask:
        """`[counter, *keys.shape]`. A few trials are drawn at a time, to stay in the cache."""
        keys = self._keys
        offsets = _counter_offsets(first, count, keys.ndim)
        below: Mask = np.empty((count, *keys.shape), dtype=bool)
        trials = min(len(keys), max(1, _VALUES_IN_CACHE * len(keys) // below.size))
        shape = (2, count, trials, *keys.shape[1:])
        if self._bits.shape != shape:
            self._bits = np.empty(shape, dtype=np.uint64)
        for start in range(0, len(keys), trials):
            part = slice(start, start + trials)
            bits, scratch = self._bits[:, :, : len(keys) - start]
            np.add(keys[part], offsets, out=bits)
            _mix_in_place(bits, scratch)
            np.less_equal(bits, self._highest[part], out=below[:, part])
        below[:, self._never] = False
        return below


class Stream:
    """Draws by slot. They are made for many slots ahead, since a small array costs as much."""

    def __init__(
        self, keys: Keys, distribution: Callable[[Keys, int, int], Array], floats: bool
    ) -> None:
        """With `floats` there is one key, and its draws are Python floats."""
        self._keys = keys
        self._distribution = distribution
        self._floats = floats
        self._block_slots = max(1, min(BLOCK_SLOTS, BLOCK_VALUES // keys.size))
        self._block_number = -1
        self._block: Any = None

    def at(self, slot: int) -> Value:
        block_number, offset = divmod(slot, self._block_slots)
        if block_number != self._block_number:
            first_slot = block_number * self._block_slots
            block = self._distribution(self._keys, first_slot, self._block_slots)
            self._block_number = block_number
            self._block = block.ravel().tolist() if self._floats else block
        return self._block[offset]
