"""The receiver's side of the corruption layer: which values to believe, and what to do without one."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from ..base.numerics import DB_PER_NEPER, Array, Mask, Value
from .base import LOST, FaultScope
from .losses import Losses
from .stage import Stage

RECEIVER_COUNTS = ("invalid", "late", "outliers", "missing", "skipped_steps")
"""These follow the faults' counts, so they are indexed from the end."""
INVALID, LATE, OUTLIERS, MISSING, SKIPPED = range(-len(RECEIVER_COUNTS), 0)
_FEW_VALUES, _MOST_IN_A_LOOP = 2000, 200


@dataclass(frozen=True)
class Policy:
    """The scenario's `[receiver]` table."""

    missing: Literal["hold", "zero", "skip"] = "hold"
    max_age: int | None = None
    outlier_db: float | None = None
    late: Literal["discard", "accept"] = "discard"


class Inbox:
    """One kind of message, from the faults on its way to the value that a link uses."""

    def __init__(
        self,
        name: str,
        scope: FaultScope,
        depth: int,
        shape: tuple[int, ...],
        stages: list[Stage],
        policy: Policy,
        relevant: Value,
        counts: list[float],
        convert: Callable[[Array, Value], Array] | None = None,
    ) -> None:
        """`convert` turns an arrival, and the link's `own` quantity of the slot it was sent in, into what is kept.

        No message is `depth` slots old or older.
        """
        self._convert = convert
        self._history = scope.remember(f"{name} history", (depth, *shape), 0.0) if convert and depth > 1 else None
        self._shape = shape
        self._stages = stages
        self._policy = policy
        self._relevant: Value = np.broadcast_to(relevant, shape)
        self._expected = int(np.count_nonzero(self._relevant))
        self._counts = counts
        self._value = scope.remember(f"{name} value", shape, 0.0)
        self._stamp = scope.remember(f"{name} stamp", shape, LOST)
        self._suspect = None if policy.outlier_db is None else scope.remember(f"{name} suspect", shape, np.nan)
        simple = convert is None and policy == Policy(late=policy.late) and Losses.cover(stages)
        self._losses = Losses(stages, self._relevant, counts, MISSING) if simple else None
        self._buffer: Value = self._value.reshape(-1).data
        self._unheard = True

    @property
    def only_loses(self) -> bool:
        return self._losses is not None

    def hold_unless_lost(self, slot: int, sent: Array) -> Array:
        """`receive`, if it `only_loses`, all listen and all values are sane. A sender that was never heard has 0."""
        assert self._losses is not None
        if not self._unheard and self._losses.hold_natively(slot, sent, self._value):
            return self._value
        arrived, held = self._losses.arrivals(slot), self._value
        if held.size < _FEW_VALUES:
            np.copyto(held, sent, where=arrived)
        else:
            # A masked copy would branch on every value, and guess wrong for many.
            change: Value = held.view(np.uint64) ^ sent.view(np.uint64)
            change *= arrived
            np.bitwise_xor(held.view(np.uint64), change, out=held.view(np.uint64))
        # Where nothing comes late or expires, a stamp only tells whether its sender was ever heard.
        if self._unheard:
            np.copyto(self._stamp, slot, where=arrived)
            self._unheard = np.count_nonzero(self._stamp > LOST) < self._expected
        return held

    def hold_few_unless_lost(self, slot: int, sent: Value) -> Value:
        """The same for one link's buffer of doubles. When its caches are cold, a loop is quicker than NumPy."""
        if self._unheard or self._losses is None or len(sent) > _MOST_IN_A_LOOP:
            self.hold_unless_lost(slot, np.frombuffer(sent))
        else:
            held = self._buffer
            for sender in compress(range(len(sent)), self._losses.arrivals(slot).tobytes()):
                held[sender] = sent[sender]
        return self._buffer

    def restamp(self) -> None:
        """Call it when the stamps have been replaced."""
        self._unheard = True

    def receive(self, slot: int, sent: Value, listening: Value, own: Value = None) -> tuple[Array, Mask]:
        """The values in hand, and where they may be used. `sent` is NaN where the sender is silent."""
        value: Array = np.broadcast_to(sent, self._shape)
        stamp: Array = np.where(np.isnan(value), LOST, float(slot))
        for stage in self._stages:
            value, stamp = stage.carry(value, stamp, slot)
        accepted: Mask = (stamp > LOST) & self._relevant & listening
        sane = (value >= 0) & (value < np.inf)
        if self._convert is not None:
            value = self._convert(value, self._own_when_sent(slot, stamp, own))
            sane &= (value >= 0) & (value < np.inf)
        accepted = self._sift(accepted, sane, INVALID)
        if self._policy.late == "discard":
            accepted = self._sift(accepted, stamp > self._stamp, LATE)
        if self._suspect is not None:
            # A jump is believed once the next arrival confirms it; otherwise a true change would be shut out for ever.
            plausible = (self._value == 0) | self._near(value, self._value) | self._near(value, self._suspect)
            np.copyto(self._suspect, np.where(plausible, np.nan, value), where=accepted)
            accepted = self._sift(accepted, plausible, OUTLIERS)
        np.copyto(self._value, value, where=accepted)
        np.copyto(self._stamp, stamp, where=accepted)
        self._counts[MISSING] += self._expected - int(np.count_nonzero(accepted))
        usable = self._stamp > LOST if self._policy.missing == "hold" else accepted
        if self._policy.max_age is not None:
            usable = usable & (self._stamp >= slot - self._policy.max_age)
        return self._value, usable

    @property
    def stamps(self) -> Array:
        """The slot in which each value in hand was sent."""
        return self._stamp

    def _own_when_sent(self, slot: int, stamp: Array, own: Value) -> Value:
        if self._history is None:
            return own
        depth = len(self._history)
        self._history[slot % depth] = own
        sent = np.where(stamp > slot - depth, stamp, slot).astype(np.intp)
        return np.take_along_axis(self._history, sent[None] % depth, axis=0)[0]

    def _sift(self, candidates: Mask, passed: Mask, count: int) -> Mask:
        kept = candidates & passed
        self._counts[count] += int(np.count_nonzero(candidates)) - int(np.count_nonzero(kept))
        return kept

    def _near(self, value: Array, other: Array) -> Mask:
        ratio_db: Value = DB_PER_NEPER * np.abs(np.log(value / other))
        return (value == other) | (ratio_db <= self._policy.outlier_db)

    def forget(self, links: Mask) -> None:
        """Lose what these links hold; `links` has shape (seed, 1, link)."""
        where = links.reshape(links.shape + (1,) * (len(self._shape) - 3))
        np.copyto(self._value, 0.0, where=where)
        np.copyto(self._stamp, LOST, where=where)
        self.restamp()
        if self._suspect is not None:
            np.copyto(self._suspect, np.nan, where=where)
