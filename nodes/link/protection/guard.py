"""Both sides of protection for a group of links. It works on arrays, also for a link whose rule runs on floats."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ...base.numerics import Array, Value
from ...problem.limits import LIMITS, ReceiverLimit
from ..corruption import CorruptionLayer
from ..knowledge import Knowledge
from ..permit_terms import PERMIT_PARTS, PermitTerms
from ..settings import LinkSettings
from .holder import Holder
from .issuer import Issuer


class Guard:
    def __init__(
        self, settings: LinkSettings, terms: PermitTerms, knowledge: Knowledge, layer: CorruptionLayer, exchanges: int
    ) -> None:
        scope = layer.scope
        self._terms = terms
        self._layer = layer
        self._shape = scope.shape
        self._lag = 2 - exchanges
        self._links = scope.links
        self._issues = bool(np.isin(scope.links, terms.receivers).any())
        limits = [cast(ReceiverLimit, LIMITS[key]) for key in terms.kinds]
        depth = settings.inboxes.get("sinr", 1)
        self._issuers = [Issuer(limit, terms, scope, self._lag, depth) for limit in limits if self._issues]
        self._holders = [
            Holder(limit, terms, scope, layer.permit_stages(kind, terms.receivers), settings.transmitters)
            for kind, limit in enumerate(limits if settings.transmits else ())
        ]
        self._lies = [layer.permit_stages(kind, None) for kind in range(len(self._issuers))]
        self._history = scope.remember("powers sent", (settings.inboxes.get("price", 1) + self._lag, *scope.shape), 0.0)
        self._most = scope.remember("most power", scope.shape, np.inf)
        self._before = scope.remember("power before", scope.shape, 0.0)
        self._before[...] = terms.first_power
        self._slot = scope.remember("last slot", (), -1.0)
        self.learn(knowledge)
        for issuer in self._issuers:
            issuer.announce()

    def learn(self, knowledge: Knowledge) -> None:
        self._muted = knowledge.params.muted > 0
        self._least = np.where(self._muted, 0.0, knowledge.params.p_min)
        for issuer in self._issuers:
            issuer.learn(knowledge.params)
        for holder in self._holders:
            holder.learn(knowledge)

    def forget(self, links: Value, slot: int) -> None:
        where = np.broadcast_to(links, (self._shape[0], 1, self._shape[2]))
        for issuer in self._issuers:
            issuer.forget(where)
        for holder in self._holders:
            holder.forget(where, slot)

    def measure(self, slot: int, interference: Value, usable: Value, signal: Value) -> None:
        """Make the next permits."""
        zeros, elapsed = np.zeros(self._shape), slot - int(self._slot)
        measured_in = np.where(usable, self._layer.measured_in(slot) + zeros, -np.inf)
        for issuer in self._issuers:
            issuer.measure(slot, elapsed, interference + zeros, measured_in, signal + zeros)

    def aims(self) -> dict[str, Array]:
        """The limits that the rule is to be shown now."""
        return dict(zip(self._terms.kinds, (issuer.aim for issuer in self._issuers), strict=False))

    def permits(self, slot: int, final: bool) -> list[Array]:
        """The values to publish. Only those of a slot's `final` exchange are used."""
        if not self._issuers:
            return [np.zeros(self._shape)] * (len(PERMIT_PARTS) * len(self._terms.kinds))
        values: list[Array] = []
        for issuer, lies in zip(self._issuers, self._lies, strict=True):
            permit = issuer.permit + np.zeros(self._shape)
            for stage in lies if final else ():
                permit = stage.distort(permit, slot)
            values += [*permit]
        return values

    def hear(self, slot: int, exchanged: Sequence[Value], power: Value, listening: Value) -> None:
        """`exchanged` holds every link's `permits`, and `power` is what these links really sent in the slot."""
        elapsed, depth = slot - int(self._slot), len(self._history)
        self._slot[...] = slot
        self._history[np.arange(slot - min(elapsed, depth) + 1, slot) % depth] = 0.0
        self._history[slot % depth] = self._before[...] = np.where(self._muted, 0.0, power)
        self._most[...] = np.inf
        if self._holders:
            sent = np.array(exchanged).reshape(len(self._holders), len(PERMIT_PARTS), *self._shape[:2], -1)
            audible = np.asarray(listening)[..., None]
            for holder, own in zip(self._holders, sent[..., self._terms.receivers], strict=True):
                np.minimum(
                    self._most, holder.hear(slot, elapsed, own, audible, self._history, self._lag), out=self._most
                )

    def allow(self, y: Value, off: Value) -> Array:
        """The wanted ln power, or less if the credit does not reach. A radio that is `off` spends none."""
        wanted, free = np.exp(y + np.zeros(self._shape)), self._terms.free_power
        base = np.maximum(self._before, free)
        power = np.minimum(wanted, np.maximum(self._most, free))
        # What a muted channel holds goes on the air, without a permit, in the slot that unmutes it.
        power = np.where(self._muted, np.minimum(power, free), power)
        change = np.where(off, 0.0, np.maximum(power, free) - base)
        full = change
        for holder in self._holders:
            change = holder.affordable(change)
        for holder in self._holders:
            holder.spend(change)
        power = np.maximum(np.where(change < full, np.minimum(power, base + change), power), self._least)
        return np.where(power < wanted, np.log(power), y)
