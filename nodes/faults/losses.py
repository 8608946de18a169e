"""A short cut for messages that meet no fault but independent loss, the commonest experiment.

Which messages arrive does not depend on their values, so that is drawn and counted for many slots
at once. A slot then only copies the arrivals over the values held. The results and the counts are
those of the general way in `receiver.py`.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..base.draws import BLOCK_SLOTS, BLOCK_VALUES, BernoulliDraws
from ..base.memory import Variable
from ..base.numerics import Array, Doubles, Mask, Value
from .base import LOST
from .delivery import Drop
from .placed import PlacedFault

_MOST_IN_A_LOOP = 200
_MOST_IN_A_MASKED_COPY = 2000


class _Outcome(NamedTuple):
    """Of one slot: which messages arrive, and how many each fault loses, by its number."""

    arrived: Mask
    losses: list[tuple[int, int]]


class IndependentLosses:
    """For slots in which every sender speaks, every link listens and every value is valid."""

    @staticmethod
    def covers(faults: list[PlacedFault]) -> bool:
        return bool(faults) and all(type(placed.fault) is Drop for placed in faults)

    def __init__(
        self,
        faults: list[PlacedFault],
        relevant: Mask,
        held: Variable,
        stamp: Variable,
        counts: list[float],
        missing: int,
    ) -> None:
        """`held` and `stamp` are the receiver's. Each loss also adds to `counts[missing]`."""
        self._faults = faults
        self._relevant = relevant
        self._held = held
        self._stamp = stamp
        self._counts = counts
        self._missing = missing
        self._draws = [
            BernoulliDraws(placed.site.keys(0), placed.placement.probability) for placed in faults
        ]
        self._block_slots = max(1, min(BLOCK_SLOTS, 2 * BLOCK_VALUES // relevant.size))
        self._block_number = -1
        self._block: list[_Outcome] = []
        self._values: Array = np.zeros(relevant.shape)
        self._flat_values: Any = self._values.reshape(-1).data
        self._complete_stamps: Value | None = None

    def hold_arrivals(self, slot: int, sent: Value | Doubles) -> Array:
        """The newest value from each sender, and 0 from one that was never heard."""
        block_number, offset = divmod(slot, self._block_slots)
        if block_number != self._block_number:
            self._block_number = block_number
            self._block = self._draw_block(block_number * self._block_slots)
        arrived, losses = self._block[offset]
        for number, lost in losses:
            self._counts[number] += lost
            self._counts[self._missing] += lost
        if self._held.value is not self._values:
            # The general way or a restore has replaced the array that is changed in place here.
            self._values[...] = self._held.value
            self._held.value = self._values
        self._copy(sent, arrived)
        if self._stamp.value is not self._complete_stamps:
            self._note_first_arrivals(slot, arrived)
        return self._values

    def _copy(self, sent: Value | Doubles, arrived: Mask) -> None:
        if isinstance(sent, memoryview) and len(sent) <= _MOST_IN_A_LOOP:
            # For one link process, a short loop is quicker than a call of NumPy.
            held = self._flat_values
            for sender in compress(range(len(sent)), arrived.tobytes()):
                held[sender] = sent[sender]
        elif self._values.size <= _MOST_IN_A_MASKED_COPY:
            np.copyto(self._values, sent, where=arrived)
        else:
            # A masked copy branches on every value, and the processor cannot predict random
            # losses. Flipping the bits that differ needs no branch.
            held_bits = self._values.view(np.uint64)
            differing = held_bits ^ np.asarray(sent).view(np.uint64)
            differing *= arrived
            held_bits ^= differing

    def _note_first_arrivals(self, slot: int, arrived: Mask) -> None:
        """With nothing late and no `max_age`, a stamp only says that its sender was ever heard."""
        stamps = np.where(arrived, float(slot), self._stamp.value)
        self._stamp.value = stamps
        if not (self._relevant & (stamps == LOST)).any():
            self._complete_stamps = stamps

    def _draw_block(self, first_slot: int) -> list[_Outcome]:
        slots = range(first_slot, first_slot + self._block_slots)
        arrived: Mask = np.broadcast_to(self._relevant, (len(slots), *self._relevant.shape))
        losses: list[list[tuple[int, int]]] = [[] for _ in slots]
        for placed, draws in zip(self._faults, self._draws, strict=True):
            lost = arrived & draws.block(first_slot, len(slots))
            if placed.selected is not True:
                lost &= placed.selected
            for offset, slot in enumerate(slots):
                if placed.placement.covers(slot):
                    count = int(np.count_nonzero(lost[offset]))
                    losses[offset].append((placed.placement.number, count))
                else:
                    lost[offset] = False
            arrived = arrived ^ lost
        return [_Outcome(*outcome) for outcome in zip(arrived, losses, strict=True)]
