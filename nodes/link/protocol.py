"""A link's side of the protocol, with no input or output: messages in, messages out.

The coordinator repeats a round's feedback until it has the answer, so the link answers a repeat with the same report
and takes each step once. Feedback can carry a saved state, which is how a restarted or late link falls back in line.
"""

import struct

import numpy as np

from ..base.numerics import Array, Value
from ..wire.messages import BadMessage, Blocked, Feedback, Price, Report, decode, encode
from .group import LinkGroup
from .knowledge import Knowledge
from .settings import LinkSettings

START = -1
"""The round of the feedback that asks for the first report."""
_KEPT_ROUNDS = 3
_unpack_double = struct.Struct("<d").unpack


class LinkProtocol:
    """With `direct`, prices come from the other links through `hear`, and go to them through `outgoing_prices`."""

    def __init__(self, topic: bytes, settings: LinkSettings, knowledge: Knowledge, direct: bool = False) -> None:
        self.group = LinkGroup(settings, knowledge, floats=knowledge.params.channels == 1)
        self.dropped = 0
        self.outgoing_prices: list[bytes] = []
        self.awaited: set[int] = set()
        """The links whose prices are needed before the next step."""
        self._topic = topic
        self._direct = direct
        self._channels = channels = knowledge.params.channels
        self._senders = settings.network_size if settings.exchange == "broadcast" else 1
        self._values = len(self.group.published)
        self._measures_signal = settings.protection is not None and settings.protection.measures_signal
        self._signal: Value = None
        self._feedback_bytes = 0 if direct else 8 * self._values * channels * self._senders
        self._round = START - 1
        self._report: bytes | None = None
        self._sinr: Value = None
        self._silent: list[int] = []
        self._peers: list[int] = (
            np.flatnonzero(settings.hears).tolist() if direct and settings.hears is not None else []
        )
        self._heard: dict[int, dict[int, bytes]] = {peer: {} for peer in self._peers}
        self._published: list[bytes] = []
        self._prices_sent = self._price_bytes = 0

    def feedback(self, message: Feedback) -> bytes | None:
        """Returns the message for the coordinator, if there is one yet."""
        round_number, restore, knowledge, _, silent, exchanged, sinr = message
        if round_number <= self._round:
            self.dropped += 1
            return self._repeat(silent) if round_number == self._round else None
        group = self.group
        if round_number == START:
            self._round = START
            return self._answer()
        if len(exchanged) != self._feedback_bytes or len(sinr) != 8 * self._channels * (1 + self._measures_signal):
            raise BadMessage("malformed")
        if self._measures_signal:
            sinr, signal = sinr[: len(sinr) // 2], np.frombuffer(sinr[len(sinr) // 2 :], "<f8")
            self._signal = signal.item() if group.floats else signal.reshape(1, -1, 1)
        measured: Value = _unpack_double(sinr)[0] if group.floats else np.frombuffer(sinr, "<f8").reshape(1, -1, 1)
        if not (measured >= 0 if group.floats else measured.min() >= 0):
            raise BadMessage("malformed")
        if round_number != group.round and not restore:
            raise BadMessage("stale")
        if knowledge or restore:
            self._catch_up(message)
        self._round, self._sinr, self._report = round_number, measured, None
        return self._step_if_heard(silent) if self._direct else self._step(exchanged)

    def _catch_up(self, message: Feedback) -> None:
        try:
            if message.knowledge:
                self.group.learn(Knowledge.from_wire(message.knowledge))
            if message.restore:
                self.group.restore(message.round, *message.restore)
                self._publish()
        except (KeyError, TypeError, ValueError):
            raise BadMessage("malformed") from None

    def _repeat(self, silent: list[int]) -> bytes | None:
        # Whoever holds the round up may be missing one of our prices.
        self._send_prices(self._published)
        if self._report is not None:
            return self._report
        return self._step_if_heard(silent) or encode(Blocked(self._topic, self._round + 1, sorted(self.awaited)))

    def hear(self, sender: int, data: bytes) -> bytes | None:
        """Take a message from another link's socket. Returns the report if it was the last price needed."""
        message = decode(data)
        if not isinstance(message, Price) or len(message.values) != 8 * self._values * self._channels:
            raise BadMessage("malformed")
        round_number, price = message
        if not self.group.layer.screens_prices and not all(0 <= x < np.inf for x in memoryview(price).cast("d")):
            raise BadMessage("malformed")
        heard = self._heard[sender]
        if round_number < self._round or round_number in heard:
            raise BadMessage("stale")
        heard[round_number] = price
        if len(heard) > _KEPT_ROUNDS:
            del heard[next(iter(heard))]
        if round_number != self._round or sender not in self.awaited:
            return None
        self.awaited.remove(sender)
        return None if self.awaited else self._step_if_heard(self._silent)

    def _step_if_heard(self, silent: list[int]) -> bytes | None:
        self._silent = silent
        self.awaited = {peer for peer in self._peers if self._round not in self._heard[peer]}.difference(silent)
        if self.awaited:
            return None
        prices: Array = np.zeros((self._values * self._channels, self._senders))
        speaking = [peer for peer in self._peers if peer not in silent]
        joined = b"".join([self._heard[peer][self._round] for peer in speaking])
        prices[:, speaking] = np.frombuffer(joined, "<f8").reshape(-1, len(prices)).T
        prices[:, silent] = np.nan
        return self._step(prices.tobytes())

    def _step(self, exchanged: bytes) -> bytes:
        group = self.group
        if not group.floats:
            group.advance(
                self._sinr,
                [*np.frombuffer(exchanged, "<f8").reshape(self._values, 1, self._channels, -1)],
                self._signal,
            )
        elif group.settings.exchange == "reversed":
            group.advance(self._sinr, memoryview(exchanged).cast("d"))
        else:
            doubles, width = memoryview(exchanged).cast("d"), self._senders
            group.advance(
                self._sinr, [doubles[first : first + width] for first in range(0, len(doubles), width)], self._signal
            )
        return self._answer()

    def _answer(self) -> bytes:
        group = self.group
        if self._direct:
            self._publish()
        tally = self.dropped, self._prices_sent, self._price_bytes
        self._report = encode(Report(self._topic, group.round, group.report(), group.memory(), *tally))
        return self._report

    def _publish(self) -> None:
        if self._direct:
            values = np.array([np.broadcast_to(value, self.group.shape) for value in self.group.published], "<f8")
            self._published = [*self._published[-1:], encode(Price(self.group.round, values.tobytes()))]
            self._send_prices(self._published[-1:])

    def _send_prices(self, messages: list[bytes]) -> None:
        self.outgoing_prices += messages
        self._prices_sent += len(messages)
        self._price_bytes += sum(map(len, messages))
