"""The longest unbroken stretch of slots in which something holds, found block by block."""

import numpy as np

from ....nodes.base.numerics import Array, Value
from ...radio.timeline import Span


class Stretches:
    """The last axis of `shape` is the receiver."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.longest: Array = np.zeros(shape)
        self._longest_without_newest: Array = np.zeros(shape)
        self._end = 0
        self._began_after: Array = np.zeros(shape)
        self._known_until = np.full(shape, -1)

    def add(self, span: Span, receivers: Value, holds: Value) -> None:
        """`holds` has the span's slots in front. Slots that are passed over end a stretch."""
        if not holds.any():
            return
        own, slots = (
            (..., receivers),
            np.arange(span.first, span.end).reshape(-1, *[1] * self.longest.ndim),
        )
        before = np.where(
            self._known_until[own] == span.first, self._began_after[own], span.first - 1
        )
        began_after = np.maximum.accumulate(np.where(holds, before, slots), axis=0)
        lengths = slots - began_after
        self.longest[own] = np.maximum(self.longest[own], lengths[:-1].max(axis=0, initial=0))
        self._longest_without_newest = self.longest.copy()
        self._end = span.end
        self.longest[own] = np.maximum(self.longest[own], lengths[-1])
        self._began_after[own], self._known_until[own] = began_after[-1], span.end

    def longest_before(self, end: int) -> Array:
        """Among the records before `end`, which may leave out only the newest."""
        return self.longest if end >= self._end else self._longest_without_newest
