"""The most slots in a row in which a condition holds, found block by block."""

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ...radio.timeline import Span
from .slot_sums import Columns


class Streaks:
    """The longest streak for each entry of an array whose last axis is the receiver.

    Like a `SlotSum`, it can be read with or without its newest record.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._longest: Array = np.zeros(shape)
        self._longest_without_newest: Array = np.zeros(shape)
        self._end = 0
        # To carry a streak into the next block: the last slot in which the condition failed, and
        # the slot after the last one that was seen.
        self._last_failure: Array = np.zeros(shape)
        self._seen_until = np.full(shape, -1)

    def add(self, span: Span, receivers: Columns, holds: Mask) -> None:
        """Take in `holds[slot, ..., receiver]`. Slots that are never added end a streak."""
        if not holds.any():
            return
        entries = (..., receivers)
        slots = np.arange(span.first, span.end).reshape((-1,) + (1,) * self._longest.ndim)
        continues = self._seen_until[entries] == span.first
        failure_before_span = np.where(continues, self._last_failure[entries], span.first - 1)
        last_failure = np.maximum.accumulate(np.where(holds, failure_before_span, slots), axis=0)
        lengths = slots - last_failure

        longest = np.maximum(self._longest[entries], lengths[:-1].max(axis=0, initial=0))
        self._longest_without_newest = self._longest.copy()
        self._longest_without_newest[entries] = longest
        self._longest[entries] = np.maximum(longest, lengths[-1])
        self._last_failure[entries] = last_failure[-1]
        self._seen_until[entries] = span.end
        self._end = span.end

    def longest_before(self, end: int) -> Array:
        """The longest streak in the records before `end`, which may leave out only the newest."""
        return self._longest if end >= self._end else self._longest_without_newest
