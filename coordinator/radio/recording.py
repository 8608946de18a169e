"""A recorded series of gains, of which only a few blocks of samples are in memory at a time."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ...nodes.base.numerics import Array, Mask
from .cells import Cells

_BLOCK_GAINS = 2**18
_BLOCKS_KEPT = 2
# A block is copied a few times between the file's numbers and linear gains.
_BLOCKS_ALIVE = _BLOCKS_KEPT + 6


def block_length(gains_a_sample: int) -> int:
    return max(1, _BLOCK_GAINS // gains_a_sample)


@dataclass(frozen=True, eq=False)
class Recording:
    read: Callable[[int, int], Array]
    """Samples [first, end) as linear gains, `[sample, channel, transmitter or user, receiver or station]`."""
    samples: int
    slots_per_sample: int
    repeats: bool
    """Whether the first sample follows the last, which otherwise holds."""
    ever: Mask
    """Which of a sample's paths have a gain at some time."""
    lowest: Array
    """Each path's lowest gain in any sample, before `variation`."""
    cells: Cells | None
    loaded_bytes: int
    """Of a file that can only be loaded whole."""
    variation: Array | float = 1.0
    _blocks: dict[int, Array] = field(default_factory=dict[int, Array], init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blocks": {}}

    @property
    def slots(self) -> int:
        return self.samples * self.slots_per_sample

    @property
    def stored_bytes(self) -> int:
        return 8 * self.samples * self.ever.size

    @property
    def memory_bytes(self) -> int:
        return (
            8 * _BLOCKS_ALIVE * min(self.samples, block_length(self.ever.size)) * self.ever.size
            + self.loaded_bytes
        )

    def stretch(self, slot: int) -> tuple[int, int]:
        """The slots [first, end) around this one that show the same sample."""
        first = slot - slot % self.slots_per_sample
        last = self.slots - self.slots_per_sample
        return (
            (last, sys.maxsize)
            if first >= last and not self.repeats
            else (first, first + self.slots_per_sample)
        )

    def _block(self, number: int) -> Array:
        length = block_length(self.ever.size)
        return self.read(number * length, min((number + 1) * length, self.samples)) * self.variation

    def blocks(self) -> Iterator[Array]:
        return map(self._block, range(-(-self.samples // block_length(self.ever.size))))

    def between_links(self, paths: Array) -> Array:
        return paths.copy() if self.cells is None else self.cells.between_links(paths).copy()

    def direct_of(self, paths: Array) -> Array:
        """`[channel, link]`: the links' own among a sample's paths."""
        return self.between_links(paths).diagonal(axis1=1, axis2=2)

    def sample_at(self, slot: int) -> int:
        return self.stretch(slot)[0] // self.slots_per_sample % self.samples

    def at(self, slot: int) -> Array:
        """`[channel, transmitter, receiver]`, as a new array."""
        number, offset = divmod(self.sample_at(slot), block_length(self.ever.size))
        if number not in self._blocks:
            if len(self._blocks) == _BLOCKS_KEPT:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[number] = self._block(number)
        return self.between_links(self._blocks[number][offset])
