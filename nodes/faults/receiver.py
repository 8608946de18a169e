"""The receiving end of one kind of message: which values to believe, and what to use without one.

Each value travels with a stamp, which is the slot in which it was sent, or `LOST`. In each slot a
`Receiver` passes both through the faults. It then refuses what is invalid, out of date or an
outlier, holds the rest, and applies the scenario's policy for values that are missing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..base.broadcasting import both, choose, from_ring, simplified
from ..base.memory import Memory
from ..base.numerics import DB_PER_NEPER, Array, Condition, Doubles, Mask, Value
from .base import LOST
from .losses import IndependentLosses
from .placed import PlacedFault

RECEIVER_COUNTS = ("invalid", "late", "outliers", "missing", "skipped_steps")
"""In a link's list of counts these follow the faults' counts, so they are indexed from the end."""
INVALID, LATE, OUTLIERS, MISSING, SKIPPED = range(-len(RECEIVER_COUNTS), 0)
_MOST_CHECKED_AS_BYTES = 2048


@dataclass(frozen=True)
class ReceiverPolicy:
    """The scenario's `[receiver]` table."""

    missing: Literal["hold", "zero", "skip"] = "hold"
    max_age: int | None = None
    outlier_db: float | None = None
    late: Literal["discard", "accept"] = "discard"


def is_valid(values: Value | Doubles) -> Condition:
    """Where the values are finite and not negative. True, with no array, in the usual case."""
    if not isinstance(values, np.ndarray | memoryview):
        return bool(0 <= values < math.inf)
    if values.nbytes <= 8 * _MOST_CHECKED_AS_BYTES:
        # A double's last byte holds its sign and the top of its exponent. From 0x7F on, the
        # number is negative, NaN or nearly infinite.
        top_bytes = values.tobytes()[7::8]
        if top_bytes.isascii() and 0x7F not in top_bytes:
            return True
    array = np.asarray(values)
    return simplified((array >= 0) & (array < np.inf))


def carry(
    faults: list[PlacedFault], sent: Value, slot: int, valid: Condition
) -> tuple[Value, Value]:
    """What arrives in this slot, and its stamps. A silent sender has sent NaN.

    `valid` is `is_valid(sent)`.
    """
    value = sent
    stamp = float(slot) if valid is True else choose(np.isnan(sent), LOST, float(slot))
    for fault in faults:
        value, stamp = fault.carry(value, stamp, slot)
    return value, stamp


@dataclass(frozen=True)
class Conversion:
    """How a receiver turns an arrival into the value that it holds.

    Attributes:
        function: Of the arrival, and of a local quantity as it was when the message was sent.
        depth: No message is this many slots old.
    """

    function: Callable[[Value, Value], Value]
    depth: int


class Receiver:
    """Holds the newest acceptable value of each message, for a group of links.

    Values broadcast to `shape`, which is `[trial, channel, link]` with or without a last axis of
    senders. An entry that is not `relevant` is handled like any other, but adds to no count.
    """

    _is_valid = staticmethod(is_valid)

    def __init__(
        self,
        name: str,
        memory: Memory,
        shape: tuple[int, ...],
        faults: list[PlacedFault],
        policy: ReceiverPolicy,
        counts: list[float],
        relevant: Condition = True,
        conversion: Conversion | None = None,
    ) -> None:
        self._faults = faults
        self._policy = policy
        self._counts = counts
        self._relevant = np.broadcast_to(relevant, shape).copy()
        self._expected = int(np.count_nonzero(self._relevant))
        self._conversion = conversion
        self._local_history: list[Value] = [0.0]
        if conversion is not None and conversion.depth > 1:
            self._local_history = memory.variables(f"{name} history", conversion.depth, shape, 0.0)
        by_sender = len(shape) == 4
        self._held = memory.variable(f"{name} value", shape, np.zeros(shape) if by_sender else 0.0)
        self._stamp = memory.variable(f"{name} stamp", shape, LOST)
        self._outlier = None
        if policy.outlier_db is not None:
            self._outlier = memory.variable(f"{name} suspect", shape, math.nan)
        self._losses = None
        only_holds = conversion is None and policy == ReceiverPolicy(late=policy.late)
        if only_holds and IndependentLosses.covers(faults):
            self._losses = IndependentLosses(
                faults, self._relevant, self._held, self._stamp, counts, MISSING
            )

    @property
    def stamps(self) -> Value:
        """The slot in which each value that is held was sent."""
        return self._stamp.value

    def receive(
        self, slot: int, sent: Value | Doubles, listening: Condition, local: Value = 0.0
    ) -> tuple[Value, Condition]:
        """Take in a slot's messages. Returns the values held, and where the policy allows them.

        `local` is this slot's quantity for the `Conversion`.
        """
        valid = self._is_valid(sent)
        if self._losses is not None and valid is True and listening is True:
            return self._losses.hold_arrivals(slot, sent), True
        if isinstance(sent, memoryview):
            sent = np.asarray(sent)
        value, stamp = carry(self._faults, sent, slot, valid)
        if value is not sent:
            valid = self._is_valid(value)
        if self._conversion is not None:
            value = self._conversion.function(value, self._local_when_sent(slot, stamp, local))
            valid = both(valid, is_valid(value))
        accepted = self._screen(value, stamp, both(stamp > LOST, listening), valid)
        if accepted is not True:
            self._counts[MISSING] += self._expected - self._count(accepted)
            value = choose(accepted, value, self._held.value)
            stamp = choose(accepted, stamp, self._stamp.value)
        self._held.value = value
        self._stamp.value = stamp
        return self._held.value, self._usable(slot, accepted)

    def _screen(
        self, value: Value, stamp: Value, arrived: Condition, valid: Condition
    ) -> Condition:
        """Which arrivals are accepted. Each refusal is counted under its first reason."""
        accepted = self._keep(arrived, valid, INVALID)
        if self._policy.late == "discard":
            accepted = self._keep(accepted, simplified(stamp > self._stamp.value), LATE)
        if self._outlier is not None:
            # A jump is believed once the next arrival confirms it. Otherwise a true change would
            # be shut out for ever.
            held = self._held.value
            last_outlier = self._outlier.value
            plausible = (held == 0) | self._near(value, held) | self._near(value, last_outlier)
            self._outlier.value = choose(accepted, choose(plausible, math.nan, value), last_outlier)
            accepted = self._keep(accepted, plausible, OUTLIERS)
        return accepted

    def _keep(self, candidates: Condition, passed: Condition, reason: int) -> Condition:
        if passed is True:
            return candidates
        kept = both(candidates, passed)
        self._counts[reason] += self._count(candidates) - self._count(kept)
        return kept

    def _count(self, messages: Condition) -> int:
        if isinstance(messages, np.ndarray):
            return int(np.count_nonzero(messages & self._relevant))
        return self._expected if messages else 0

    def _near(self, value: Value, other: Value) -> Condition:
        assert self._policy.outlier_db is not None
        ratio_db: Array = DB_PER_NEPER * np.abs(np.log(np.divide(value, other)))
        return (value == other) | (ratio_db <= self._policy.outlier_db)

    def _usable(self, slot: int, accepted: Condition) -> Condition:
        policy = self._policy
        usable = self._stamp.value > LOST if policy.missing == "hold" else accepted
        if policy.max_age is not None:
            usable = both(usable, self._stamp.value >= slot - policy.max_age)
        return simplified(usable)

    def _local_when_sent(self, slot: int, stamp: Value, local: Value) -> Value:
        depth = len(self._local_history)
        if depth == 1:
            return local
        self._local_history[slot % depth] = local
        return from_ring(self._local_history, choose(stamp > slot - depth, stamp, slot))

    def forget(self, where: Condition) -> None:
        """Lose the values held, as a link does that starts afresh."""
        self._held.value = choose(where, 0.0 * self._held.value, self._held.value)
        self._stamp.value = choose(where, LOST, self._stamp.value)
        if self._outlier is not None:
            self._outlier.value = choose(where, math.nan, self._outlier.value)


def _is_finite_vector(values: Value | Doubles) -> Condition:
    is_finite = np.isfinite(np.asarray(values))
    # Before its first arrival, a delay delivers a plain 0.
    return True if is_finite.all() else is_finite.all(axis=-3, keepdims=True)


class VectorReceiver(Receiver):
    """For a policy's messages, `[trial, number, link, sender]`, whose numbers may be negative.

    A message is accepted whole or not at all, and counts once.
    """

    _is_valid = staticmethod(_is_finite_vector)

    def __init__(
        self,
        name: str,
        memory: Memory,
        shape: tuple[int, ...],
        faults: list[PlacedFault],
        policy: ReceiverPolicy,
        counts: list[float],
        heard: Mask,
    ) -> None:
        """`heard[link, sender]` marks the pairs that exchange messages."""
        is_first_number = np.arange(shape[1])[:, None, None] == 0
        super().__init__(name, memory, shape, faults, policy, counts, heard & is_first_number)
        # That short cut does not keep the age of a message, which a policy is told.
        self._losses = None
