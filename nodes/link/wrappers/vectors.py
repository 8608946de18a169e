"""The way of a policy's messages from their senders to each link's inbox, through the faults."""

import numpy as np

from ...base.broadcasting import ValueForm, both, with_last_axis
from ...base.numerics import Array, Condition, Mask, Value
from ...faults.base import LOST
from ...faults.placed import PlacedFault
from ...faults.receiver import VectorReceiver
from ...policies.observation import Inbox
from ..interface import Exchange, Link, Wrapper
from ..settings import LinkSettings


class VectorMessages(Wrapper):
    """Each round of a slot has its own receiver, and so holds its own newest message.

    A message belongs to no channel. Its numbers take the place of the channel axis, so values are
    `[trial, number, link, sender]`.
    """

    def __init__(
        self,
        inner: Link,
        form: ValueForm,
        settings: LinkSettings,
        size: int,
        sender_faults: list[list[PlacedFault]],
        receivers: list[VectorReceiver],
    ) -> None:
        """There is a list of `sender_faults` and a receiver for each round."""
        super().__init__(inner)
        self._form = form
        self._size = size
        self._sender_faults = sender_faults
        self._receivers = receivers
        self._transmitters = settings.transmitters
        self._skips_missing = settings.policy.missing == "skip"
        self._is_other: Mask = np.array(settings.links)[:, None] != np.arange(self._transmitters)

    def _stacked(self, numbers: list[Value]) -> Array:
        """`[trial, number, sender]`, from a report's rows, which repeat it on each channel."""
        return np.array(numbers[: self._size])[:, :, 0].swapaxes(0, 1)

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        message = self.inner.message(slot, round_number)
        if round_number is not None and self._sender_faults[round_number]:
            vector = self._stacked(message)
            for fault in self._sender_faults[round_number]:
                vector = np.asarray(fault.distort(vector, slot))
            for number in range(self._size):
                message[number] = self._form.full(vector[:, number : number + 1])
        return message

    def exchange(self, exchange: Exchange) -> None:
        exchange.inbox = self._receive(exchange)
        self.inner.exchange(exchange)

    def _receive(self, exchange: Exchange) -> Inbox:
        receiver = self._receivers[exchange.round]
        sent = self._stacked([np.asarray(values) for values in exchange.values])[:, :, None]
        held, usable = receiver.receive(exchange.slot, sent, with_last_axis(exchange.listening))
        trials, _, links = self._form.shape
        stamps = self._of_links(receiver.stamps, 1)[..., 0]
        is_usable = (self._of_links(usable, 1)[..., 0] > 0) & self._is_other
        if self._skips_missing:
            has_all = np.asarray((is_usable | ~self._is_other).all(axis=-1))
            exchange.complete = both(exchange.complete, has_all[:, None])
        values = self._of_links(held, self._size)
        values[~is_usable] = 0.0
        age = exchange.slot - np.where(self._is_other, stamps, LOST)
        rows = (trials * links, self._transmitters)
        return Inbox(values.reshape(*rows, self._size), (age == 0).reshape(rows), age.reshape(rows))

    def _of_links(self, values: Value | Condition, numbers: int) -> Array:
        """A receiver's first `numbers` as `[trial, link, sender, number]`, without the monitors."""
        trials, _, links = self._form.shape
        if isinstance(values, np.ndarray):
            values = values.reshape((1,) * (4 - values.ndim) + values.shape)
            values = values[:, :numbers, :, : self._transmitters].transpose(0, 2, 3, 1)
        result = np.empty((trials, links, self._transmitters, numbers))
        result[...] = values
        return result

    def restart(self, slot: int, links: Condition) -> None:
        for receiver in self._receivers:
            receiver.forget(with_last_axis(links))
        self.inner.restart(slot, links)
