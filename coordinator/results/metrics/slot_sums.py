"""Sums over the slots of a run, taken block by block.

A run of N slots has the records 0 to N. On a recorded series they show N samples and one over, so
means and counts leave the last record out. A run can stop early, so which record is the last is
known only when the sum is read.
"""

from typing import TypeAlias

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ...radio.timeline import Span
from .allocation import Allocation

Columns: TypeAlias = slice | list[int]
"""Some places on the last axis of an array. A slice is faster where all are meant."""


def counted_end(first: int, end: int, counts_final_record: bool) -> int:
    """Of the records [first, end), the one after the last that a mean or count takes in."""
    return max(end if counts_final_record else end - 1, first + 1)


class SlotSum:
    """A running sum that can be read with or without its newest record."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self._total: Array = np.zeros(shape)
        self._without_newest: Array = np.zeros(shape)
        self._end = 0

    def add(self, span: Span, values: Array | Mask, columns: Columns = slice(None)) -> None:
        """Add `values[slot, ..., column]`, for the span's slots, to these `columns` of the sum."""
        self._without_newest = self._total.copy()
        earlier = self._total[..., columns]
        if values.dtype == bool:
            earlier = earlier + values[:-1].sum(axis=0)
        elif len(values) > 1:
            # Slot after slot, so that the rounding does not depend on where blocks end.
            earlier = np.concatenate([earlier[None], values[:-1]]).cumsum(axis=0)[-1]
        self._without_newest[..., columns] = earlier
        self._total[..., columns] = earlier + values[-1]
        self._end = span.end

    def before(self, end: int) -> Array:
        """The sum over the records before `end`, which may leave out only the newest."""
        return self._total if end >= self._end else self._without_newest


class MeanRates:
    """Each link's rate averaged over the slots of a run, in bit/s/Hz.

    A link counts as 0 in the slots in which it is not in the network.
    """

    def __init__(self, trials: int, links: int) -> None:
        self._sum = SlotSum((trials, links))
        self.ever_present = np.zeros(links, dtype=bool)
        """`[link]`: whether it was in the network in any slot."""

    def add(self, span: Span, allocation: Allocation) -> None:
        """Take in the span's slots. `allocation` is `[slot, trial, ...]`."""
        everyone = len(span.members) == len(self.ever_present)
        members = slice(None) if everyone else span.members
        self._sum.add(span, allocation.rate, members)
        self.ever_present[members] = True

    def before(self, end: int) -> Array:
        """`[trial, link]`: the mean over the records 0 to `end` - 1."""
        return self._sum.before(end) / end
