"""A transmitter's side: the credit that it holds with each protected receiver, and the rise that this allows."""

import numpy as np

from ...base.numerics import Array, Value
from ...faults.base import LOST, FaultScope
from ...faults.stage import Stage
from ...problem.limits import ReceiverLimit
from ..knowledge import Knowledge
from .terms import PERMIT_PARTS, Protection

_EVEN_SHARE = 0.5
"""Of a grant, this much is dealt evenly, so that a quiet link can grow; the rest goes by what each link adds."""


class Holder:
    """For one kind of limit. Arrays are `[seed, channel or 1, link, protected receiver]`, in mW at the receiver."""

    def __init__(
        self, limit: ReceiverLimit, terms: Protection, scope: FaultScope, stages: list[Stage], transmitters: int
    ) -> None:
        self._limit = limit
        self._terms = terms
        self._stages = stages
        self._transmitters = transmitters
        self._own = scope.links[:, None] == np.array(terms.receivers)
        seeds, channels, links = scope.shape
        self._arriving = (len(PERMIT_PARTS), seeds, channels, links, len(terms.receivers))
        shape = (seeds, channels if limit.per_channel else 1, links, len(terms.receivers))
        self._most_shape = scope.shape
        self._credit = scope.remember(f"holder {limit.key} credit", shape, 0.0)
        self._newest = scope.remember(f"holder {limit.key} newest", shape, LOST)
        self._limited = scope.remember(f"holder {limit.key} limited", shape, 0.0)
        self._limited[...] = terms.limited[terms.kinds.index(limit.key), : shape[1], None]

    def learn(self, knowledge: Knowledge) -> None:
        cross: Value = knowledge.cross
        own = self._limit.of_signal * knowledge.params.direct[..., None] * self._own
        self._gains: Array = self._limit.of_interference * cross[..., self._terms.receivers] + own

    def _rows(self, values: Array) -> Array:
        return values if self._limit.per_channel else values.sum(axis=1, keepdims=True)

    def forget(self, links: Value, slot: int) -> None:
        """After a fresh start a copy of an old permit would pass for new, so none from before it counts."""
        np.copyto(self._credit, 0.0, where=links[..., None])
        np.copyto(self._newest, slot - 1, where=links[..., None])

    def _arrivals(self, slot: int, sent: Array, listening: Value) -> tuple[Array, Array]:
        sent = value = np.broadcast_to(sent[..., None, :], self._arriving)
        sent_in = stamp = np.where(np.isnan(value), LOST, float(slot))
        for stage in self._stages:
            value, stamp = stage.carry(value, stamp, slot)
        if self._stages and self._limit.of_signal:
            # A link's own receiver needs no message to reach it.
            value, stamp = np.where(self._own, sent, value), np.where(self._own, sent_in, stamp)
        stamp = np.where(((value >= 0) & (value < np.inf)).all(axis=0) & listening, stamp.min(axis=0), LOST)
        if stamp.shape == self._newest.shape:
            return value, stamp
        # A permit for a sum over the channels is sent on each.
        best = stamp.argmax(axis=1, keepdims=True)
        return np.take_along_axis(value, best[None], axis=2), np.take_along_axis(stamp, best, axis=1)

    def hear(self, slot: int, elapsed: int, sent: Array, listening: Value, history: Array, lag: int) -> Array:
        """Take in a slot's permits, `[part, seed, channel, receiver]`. `history` is the ring of the link's own powers.

        Returns the most that the link may send in the next slot, which is infinite unless it is told to cut back.
        """
        (load, grant, cap), stamp = self._arrivals(slot, sent, listening)
        new = stamp > self._newest
        sent_in = np.where(new, stamp, slot)
        place = np.broadcast_to((sent_in.astype(np.intp) - lag) % len(history), self._arriving[1:])
        power = np.take_along_axis(history[..., None], place[None], axis=0)[0]
        part = np.minimum(self._rows(self._gains * power) / load, 1.0)
        share = (1 - _EVEN_SHARE) * part + _EVEN_SHARE / self._transmitters
        fade, cut = self._terms.fade, new & (cap > 0)
        self._credit *= fade**elapsed
        self._credit += np.where(new & (load > 0), fade ** (slot - sent_in) * grant * share, 0.0)
        np.copyto(self._newest, stamp, where=new)
        np.copyto(self._limited, load > 0, where=new)
        if not cut.any():
            return np.full(self._most_shape, np.inf)
        self._credit[cut] = 0.0
        even = np.clip(1 - cap / load, 0.0, _EVEN_SHARE)
        factor = cap / load * (1 - even + even / (self._transmitters * part))
        most: Array = np.where(cut & (self._gains > 0) & (part > 0), power * factor, np.inf)
        return most.min(axis=-1)

    def affordable(self, change: Array) -> Array:
        """As much of a wanted change in power, `[seed, channel, link]`, as the credit pays for."""
        rise, fall = np.maximum(change, 0.0), np.minimum(change, 0.0)
        cost, means = self._rows(self._gains * rise[..., None]), self._credit
        if not self._limit.per_channel:
            means = means - self._rows(self._gains * fall[..., None])
        share: Array = np.divide(means, cost, out=np.ones_like(cost), where=(cost > means) & (self._limited > 0))
        return fall + rise * share.min(axis=-1)

    def spend(self, change: Array) -> None:
        self._credit[...] = np.maximum(self._credit - np.maximum(self._rows(self._gains * change[..., None]), 0.0), 0.0)
