"""Protection around a link: it issues permits, holds those of others, and caps the rule's power."""

import math
from typing import cast

import numpy as np

from ...base.broadcasting import ValueForm, choose
from ...base.numerics import Condition, Value
from ...faults.base import LOST
from ...problem.limits import LIMITS, ReceiverLimit
from ..interface import CoreLink, Exchange, Measurement, Wrapper
from ..local_csi import LocalCsi
from ..permit_terms import PERMIT_PARTS, PermitTerms
from ..settings import LinkSettings
from ..wrappers.fault_placer import FaultPlacer
from .holder import Holder
from .issuer import Issuer


class Protection(Wrapper):
    """It needs nothing from the rule, which only sees a tighter limit and a lower power.

    The permits follow the rule's own numbers in the link's message.
    """

    def __init__(
        self,
        inner: CoreLink,
        form: ValueForm,
        settings: LinkSettings,
        terms: PermitTerms,
        csi: LocalCsi,
        placer: FaultPlacer,
    ) -> None:
        super().__init__(inner)
        self._core = inner
        self._form = form
        self._terms = terms
        self._transmits = settings.transmits
        self._message_size = inner.layout.message.size
        self._receivers = np.array(terms.receivers, dtype=np.intp)
        self._free_power: Value = form.of(terms.free_power)
        # A permit that goes out with the power answers the slot before.
        self._lag = 0 if inner.layout.message.follows_sinr else 1
        memory = placer.scope.memory
        limits = [cast(ReceiverLimit, LIMITS[key]) for key in terms.kinds]

        self._issuers: list[Issuer] = []
        if set(settings.links) & set(terms.receivers):
            depth = settings.receiver_depths.get("sinr", 1)
            self._issuers = [
                Issuer(limit, terms, form, memory, self._lag, depth) for limit in limits
            ]
        self._holders: list[Holder] = []
        if settings.transmits:
            for kind, limit in enumerate(limits):
                faults = placer.on_permits(kind, terms.receivers, not inner.layout.has_messages)
                self._holders.append(Holder(limit, terms, settings, form, memory, faults))
        self._sender_faults = [placer.on_permits(kind, None) for kind in range(len(self._issuers))]

        depth = settings.receiver_depths.get("price", 1) + self._lag
        self._powers = memory.variables("powers sent", depth, form.shape, 0.0)
        self._most_power = memory.variable("most power", form.shape, math.inf)
        self._last_power = memory.variable("power before", form.shape, form.of(terms.first_power))
        self._last_slot = memory.variable("last slot", (), -1.0)
        self._learn_terms(csi)
        for issuer in self._issuers:
            issuer.announce()

    def _learn_terms(self, csi: LocalCsi) -> None:
        muted = csi.params.muted > 0
        self._muted: Condition = self._form.of(muted) if muted.any() else False
        self._least_power: Value = self._form.of(np.where(muted, 0.0, csi.params.p_min))
        for issuer in self._issuers:
            issuer.learn(csi.params)
        for holder in self._holders:
            holder.learn(csi)

    def learn(self, csi: LocalCsi) -> None:
        self._learn_terms(csi)
        self.inner.learn(csi)

    def restart(self, slot: int, links: Condition) -> None:
        for issuer in self._issuers:
            issuer.forget(links)
        for holder in self._holders:
            holder.forget(links, slot)
        self.inner.restart(slot, links)

    def power(self, slot: int, radio_off: Condition) -> Value:
        if self._transmits:
            self._cap_power(radio_off)
        return self.inner.power(slot, radio_off)

    def _cap_power(self, radio_off: Condition) -> None:
        """Lower the rule's power if the credit does not reach. A radio that is off spends none."""
        form = self._form
        ops = form.ops
        free = self._free_power
        wanted = form.of(np.exp(self._core.log_power))
        power = ops.minimum(wanted, ops.maximum(self._most_power.value, free))
        if self._muted is not False:
            # What a muted channel holds goes on the air, without a permit, when it is unmuted.
            power = choose(self._muted, ops.minimum(power, free), power)
        # Power up to `free` comes out of the receivers' reserves, and needs no credit.
        before = ops.maximum(self._last_power.value, free)
        wanted_change = choose(radio_off, 0.0, ops.maximum(power, free) - before)
        change = wanted_change
        for holder in self._holders:
            change = holder.affordable(change)
        for holder in self._holders:
            holder.spend(change)
        power = choose(change < wanted_change, ops.minimum(power, before + change), power)
        power = ops.maximum(power, self._least_power)
        is_capped = power < wanted
        if np.count_nonzero(is_capped):
            capped = choose(is_capped, np.log(power), self._core.log_power)
            self._core.set_log_power(form.of(capped))

    def _elapsed(self, slot: int) -> int:
        return slot - int(self._last_slot.value)

    def _show_aims(self) -> None:
        if self._issuers:
            aims = [issuer.aim() for issuer in self._issuers]
            self._core.aim_at(dict(zip(self._terms.kinds, aims, strict=True)))

    def observe(self, measurement: Measurement) -> None:
        slot = measurement.slot
        measured_in = choose(measurement.usable, measurement.measured_in, LOST)
        for issuer in self._issuers:
            issuer.measure(
                slot, self._elapsed(slot), measurement.interference, measured_in, measurement.signal
            )
        self._show_aims()
        self.inner.observe(measurement)

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        form = self._form
        message = self.inner.message(slot, round_number)
        if not self._issuers:
            return message + [form.full(0.0)] * (len(PERMIT_PARTS) * len(self._terms.kinds))
        for issuer, faults in zip(self._issuers, self._sender_faults, strict=True):
            permit = [form.full(part) for part in issuer.permit]
            if faults and round_number == 0:
                parts = np.array(permit).reshape(len(PERMIT_PARTS), *form.shape)
                for fault in faults:
                    parts = np.asarray(fault.distort(parts, slot))
                permit = [form.of(part) for part in parts]
            message += permit
        return message

    def exchange(self, exchange: Exchange) -> None:
        # Permits count in a slot's first round alone.
        if exchange.round == 0:
            self._hear_permits(exchange)
        exchange.values = exchange.values[: self._message_size]
        self.inner.exchange(exchange)

    def _hear_permits(self, exchange: Exchange) -> None:
        if not self._lag:
            # This process may have been started since the measurement.
            self._show_aims()
        slot = exchange.slot
        elapsed = self._elapsed(slot)
        # An SINR of 0 shows that the radio was off, as it may be in a round that the link missed.
        self._note_power(
            slot, elapsed, choose(self._muted, 0.0, exchange.power * (exchange.sinr > 0))
        )
        most_power: Value = math.inf
        if self._holders:
            shape = (len(self._holders), len(PERMIT_PARTS), *self._form.shape[:2], -1)
            from_all = np.concatenate(exchange.values[self._message_size :]).reshape(shape)
            permits = from_all.take(self._receivers, axis=-1)
            for holder, sent in zip(self._holders, permits, strict=True):
                allowed = holder.hear(
                    slot, elapsed, sent, exchange.listening, self._powers, self._lag
                )
                most_power = self._form.ops.minimum(most_power, allowed)
        self._most_power.value = most_power

    def _note_power(self, slot: int, elapsed: int, power: Value) -> None:
        depth = len(self._powers)
        for missed_slot in range(slot - min(elapsed, depth) + 1, slot):
            self._powers[missed_slot % depth] = 0.0
        self._powers[slot % depth] = power
        self._last_power.value = power
        self._last_slot.value = float(slot)
