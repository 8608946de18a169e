"""Faults on the exchange of prices: at the sender, on the way, and in the gains that weigh them."""

import numpy as np

from ...base.broadcasting import ValueForm, both, choose, on_all_channels, with_last_axis
from ...base.numerics import Array, Condition, Mask, Value, flat_doubles
from ...faults.placed import PlacedFault
from ...faults.receiver import Receiver
from ..interface import Exchange, Link, Measurement, Wrapper
from ..local_csi import LocalCsi


class ByzantineSender(Wrapper):
    """The link sends other values than its rule has made, so every listener hears the same."""

    def __init__(self, inner: Link, form: ValueForm, faults: list[list[PlacedFault]]) -> None:
        """`faults` has a list for each number of the message."""
        super().__init__(inner)
        self._form = form
        self._faults = faults

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        message = self.inner.message(slot, round_number)
        if round_number is not None:
            for part, faults in enumerate(self._faults):
                for fault in faults:
                    message[part] = self._form.full(fault.distort(message[part], slot))
        return message


class BroadcastFaults(Wrapper):
    """Each link hears each sender through a `Receiver`. A value that it may not use counts as 0."""

    def __init__(
        self, inner: Link, form: ValueForm, receivers: list[Receiver], needed: Mask | None
    ) -> None:
        """There is a receiver for each number of the message.

        `needed[link, sender]` is given if a link must skip its step without that sender's value.
        """
        super().__init__(inner)
        self._form = form
        self._receivers = receivers
        self._needed = needed

    def exchange(self, exchange: Exchange) -> None:
        listening = with_last_axis(exchange.listening)
        for part, receiver in enumerate(self._receivers):
            sent = exchange.values[part]
            if isinstance(sent, np.ndarray):
                sent = sent[:, :, None, :]
            held, usable = receiver.receive(exchange.slot, sent, listening)
            exchange.values[part] = held if usable is True else np.where(usable, held, 0.0)
            if self._needed is not None and usable is not True:
                exchange.complete = both(exchange.complete, self._has_all(usable, self._needed))
        self.inner.exchange(exchange)

    def _has_all(self, usable: Condition, needed: Mask) -> Condition:
        enough = np.broadcast_to(usable | ~needed, (*self._form.shape, needed.shape[-1]))
        return on_all_channels(enough.all(axis=-1))

    def restart(self, slot: int, links: Condition) -> None:
        for receiver in self._receivers:
            receiver.forget(with_last_axis(links))
        self.inner.restart(slot, links)


class GainErrors(Wrapper):
    """The link has wrong gains to the other receivers. An error lasts until the next training."""

    def __init__(
        self, inner: Link, form: ValueForm, faults: list[PlacedFault], csi: LocalCsi
    ) -> None:
        super().__init__(inner)
        self._form = form
        self._faults = faults
        self._csi = csi

    def learn(self, csi: LocalCsi) -> None:
        self._csi = csi
        self.inner.learn(csi)

    def _wrong_gains(self, slot: int) -> Array:
        assert self._csi.cross is not None
        gains = self._csi.cross
        for fault in self._faults:
            gains = np.maximum(fault.distort(gains, slot, draw_slot=self._csi.trained_at), 0.0)
        return gains

    def exchange(self, exchange: Exchange) -> None:
        gains = self._wrong_gains(exchange.slot)
        exchange.gains = flat_doubles(gains) if self._form.floats else gains
        # Each link now weighs the prices in its own way.
        exchange.values = [
            sent[:, :, None, :] if isinstance(sent, np.ndarray) and sent.ndim == 3 else sent
            for sent in exchange.values
        ]
        self.inner.exchange(exchange)


class ObservedGainErrors(GainErrors):
    """The same for a policy, which sees its gains before it sends."""

    def observe(self, measurement: Measurement) -> None:
        measurement.gains = self._wrong_gains(measurement.slot)
        self.inner.observe(measurement)

    def exchange(self, exchange: Exchange) -> None:
        self.inner.exchange(exchange)


def without_own_term(measured: Value, own_term: Value) -> Value:
    """The price sum, from the power that a transmitter measures on the reversed network."""
    others = measured - own_term
    return choose(others < 0, 0.0, others)


class ReversedNetwork(Wrapper):
    """Every receiver sends its price as a power, so a link measures the sum with its own term in.

    Faults act on that sum, before the link takes its own term off.
    """

    def __init__(
        self,
        inner: Link,
        form: ValueForm,
        receivers: list[Receiver],
        skips_missing: bool,
        csi: LocalCsi,
    ) -> None:
        """There is a receiver for each number of the message, or none if nothing can go wrong."""
        super().__init__(inner)
        self._form = form
        self._receivers = receivers
        self._skips_missing = skips_missing
        self._direct: Value = form.of(csi.params.direct)

    def learn(self, csi: LocalCsi) -> None:
        self._direct = self._form.of(csi.params.direct)
        self.inner.learn(csi)

    def exchange(self, exchange: Exchange) -> None:
        for part, measured in enumerate(exchange.values):
            assert not isinstance(measured, memoryview)
            own_term = self._direct * exchange.sent[part]
            if not self._receivers:
                exchange.values[part] = without_own_term(measured, own_term)
                continue
            receiver = self._receivers[part]
            held, usable = receiver.receive(exchange.slot, measured, exchange.listening, own_term)
            exchange.values[part] = self._form.full(choose(usable, held, 0.0))
            if self._skips_missing:
                exchange.complete = both(exchange.complete, on_all_channels(usable))
        self.inner.exchange(exchange)

    def restart(self, slot: int, links: Condition) -> None:
        for receiver in self._receivers:
            receiver.forget(links)
        self.inner.restart(slot, links)
