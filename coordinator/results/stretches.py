"""The longest unbroken stretch of slots in which something holds, found block by block."""

import numpy as np

from ...nodes.base.numerics import Array, Value
from ..radio.timeline import Span


class Stretches:
    """The last axis of `shape` is the receiver."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.longest: Array = np.zeros(shape)
        self._began_after: Array = np.zeros(shape)
        self._known_until = np.full(shape, -1)

    def add(self, span: Span, receivers: Value, holds: Value) -> None:
        """`holds` has the span's slots in front. Slots that are passed over end a stretch."""
        if not holds.any():
            return
        own, slots = (..., receivers), np.arange(span.first, span.end).reshape(-1, *[1] * self.longest.ndim)
        before = np.where(self._known_until[own] == span.first, self._began_after[own], span.first - 1)
        began_after = np.maximum.accumulate(np.where(holds, before, slots), axis=0)
        self.longest[own] = np.maximum(self.longest[own], (slots - began_after).max(axis=0))
        self._began_after[own], self._known_until[own] = began_after[-1], span.end
