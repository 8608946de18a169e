"""A recorded series of gains, of which only a few blocks of samples are in memory at a time."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ...nodes.base.numerics import Array, Mask
from .cells import Cells

_BLOCK_GAINS = 2**18
_BLOCKS_KEPT = 2
_BYTES_PER_GAIN = 8
# A block is copied a few times between the file's numbers and linear gains.
_BLOCKS_ALIVE = _BLOCKS_KEPT + 6


def block_length(gains_per_sample: int) -> int:
    """The number of samples that are read at once."""
    return max(1, _BLOCK_GAINS // gains_per_sample)


@dataclass(frozen=True, eq=False)
class Recording:
    """Gains that change from sample to sample, each of which holds for some slots.

    A sample has one linear gain for each path. Its shape is `[channel, transmitter, receiver]`,
    or `[channel, user, station]` if there are `cells`.
    """

    read: Callable[[int, int], Array]
    """Reads the samples [first, end) from the file."""
    samples: int
    slots_per_sample: int
    repeats: bool
    """Whether the series starts again after its end. Otherwise the last sample holds."""
    ever: Mask
    """For each path, whether it has a gain in any sample."""
    lowest: Array
    """Each path's lowest gain in any sample, before `variation`."""
    cells: Cells | None
    loaded_bytes: int
    """The memory that the file takes, if it can only be loaded whole."""
    variation: Array | float = 1.0
    """The factor of fixed shadowing and fading on each path."""
    _blocks: dict[int, Array] = field(default_factory=dict[int, Array], init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blocks": {}}

    @property
    def slots(self) -> int:
        return self.samples * self.slots_per_sample

    @property
    def stored_bytes(self) -> int:
        """The size of its copy in a run folder."""
        return self.samples * self._bytes_per_sample

    @property
    def memory_bytes(self) -> int:
        """The most memory that it takes during a run."""
        block_bytes = min(self.samples, self._block_length) * self._bytes_per_sample
        return _BLOCKS_ALIVE * block_bytes + self.loaded_bytes

    @property
    def _bytes_per_sample(self) -> int:
        return _BYTES_PER_GAIN * self.ever.size

    @property
    def _block_length(self) -> int:
        return block_length(self.ever.size)

    def slots_of_same_sample(self, slot: int) -> tuple[int, int]:
        """The slots [first, end) around this one that show the same sample."""
        first = slot - slot % self.slots_per_sample
        start_of_last_sample = self.slots - self.slots_per_sample
        if first >= start_of_last_sample and not self.repeats:
            return start_of_last_sample, sys.maxsize
        return first, first + self.slots_per_sample

    def sample_at(self, slot: int) -> int:
        """The number, from 0, of the sample that a slot shows."""
        first, _ = self.slots_of_same_sample(slot)
        return first // self.slots_per_sample % self.samples

    def at(self, slot: int) -> Array:
        """The gains in a slot, `[channel, transmitter, receiver]`, as a new array."""
        number, offset = divmod(self.sample_at(slot), self._block_length)
        if number not in self._blocks:
            if len(self._blocks) == _BLOCKS_KEPT:
                oldest = next(iter(self._blocks))
                del self._blocks[oldest]
            self._blocks[number] = self._read_block(number)
        return self.between_links(self._blocks[number][offset])

    def blocks(self) -> Iterator[Array]:
        """All samples in order, a block at a time, with `variation` applied."""
        return map(self._read_block, range(math.ceil(self.samples / self._block_length)))

    def _read_block(self, number: int) -> Array:
        first = number * self._block_length
        return self.read(first, min(first + self._block_length, self.samples)) * self.variation

    def between_links(self, paths: Array) -> Array:
        """A sample as a new array `[channel, transmitter, receiver]`."""
        return paths.copy() if self.cells is None else self.cells.between_links(paths).copy()

    def direct_of(self, paths: Array) -> Array:
        """The direct gains `[channel, link]` in a sample."""
        return self.between_links(paths).diagonal(axis1=1, axis2=2)
