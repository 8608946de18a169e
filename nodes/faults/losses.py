"""A short cut for messages that meet no fault but independent loss, which is the commonest experiment.

Which of them arrive does not depend on their values, so it is worked out for many slots at once.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..base.compiler import can_compile
from ..base.numerics import Array, Mask, Value
from .delivery import Drop
from .draws import BLOCK_SLOTS, BLOCK_VALUES, Below
from .native_losses import NativeLosses
from .stage import Stage

# NumPy takes about as long for these as compiling does.
_VALUES_UNCOMPILED = 10**7


class Losses:
    """It draws and counts exactly as its stages would, for messages that were all sent."""

    @staticmethod
    def cover(stages: Sequence[Stage]) -> bool:
        return all(type(stage.fault) is Drop for stage in stages)

    def __init__(self, stages: Sequence[Stage], relevant: Mask, counts: list[float], missing: int) -> None:
        """Each loss adds to its fault's count, and to the one at the place `missing`."""
        self._stages, self._relevant, self._counts, self._missing = stages, relevant, counts, missing
        self._length = max(1, min(BLOCK_SLOTS, 2 * BLOCK_VALUES // relevant.size))
        self._draws = [Below(stage.site.keys(0), stage.placement.probability) for stage in stages]
        self._index, self._block = 0, self._work_out(0)
        self.native: NativeLosses | None = None
        self._values_to_compile = _VALUES_UNCOMPILED

    def hold_natively(self, slot: int, sent: Array, held: Array) -> bool:
        """Returns whether it could: there are many messages and one fault, and the run has lasted a while."""
        stage = self._stages[0] if len(self._stages) == 1 else None
        if stage is None or len(held) == 1 or not stage.placement.covers(slot):
            return False
        if self._values_to_compile > 0:
            self._values_to_compile -= held.size
            if self._values_to_compile <= 0 and can_compile():
                with suppress(Exception):
                    self.native = NativeLosses(self._draws[0], self._relevant, stage.selected, held)
        if self.native is None:
            return False
        lost = self.native.hold(slot, sent)
        self._counts[stage.placement.number] += lost
        self._counts[self._missing] += lost
        return True

    def arrivals(self, slot: int) -> Mask:
        index, offset = divmod(slot, self._length)
        if index != self._index:
            self._index, self._block = index, self._work_out(index * self._length)
        arrived, losses = self._block[offset]
        for place, count in losses:
            self._counts[place] += count
        return arrived

    def _work_out(self, first: int) -> list[tuple[Mask, tuple[tuple[int, int], ...]]]:
        slots = range(first, first + self._length)
        arrived: Mask = np.broadcast_to(self._relevant, (len(slots), *self._relevant.shape))
        losses: list[list[tuple[int, int]]] = [[] for _ in slots]
        for stage, draws in zip(self._stages, self._draws, strict=True):
            hit: Value = arrived & draws.block(first, len(slots)) & stage.selected
            hit[[not stage.placement.covers(slot) for slot in slots]] = False
            arrived = arrived ^ hit
            for own, count in zip(losses, map(int, map(np.count_nonzero, hit)), strict=True):
                own += [(stage.placement.number, count), (self._missing, count)]
        return list(zip(arrived, map(tuple, losses), strict=True))
