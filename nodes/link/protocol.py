"""A link's side of the protocol, with no input or output: messages in, messages out.

The coordinator repeats a round's feedback until it has the answer, so the link answers a repeat with the same report
and takes each step once. Feedback can carry a saved state, which is how a restarted or late link falls back in line.
"""

import struct
from typing import Any

import numpy as np

from ..base.numerics import Array, Value
from ..wire.messages import BLOCKED, PRICE, REPORT, BadMessage, decode, encode
from .group import LinkGroup
from .knowledge import Knowledge
from .settings import LinkSettings

START = -1
"""The round of the feedback that asks for the first report."""
_KEPT_ROUNDS = 3
_unpack_double = struct.Struct("<d").unpack


class LinkProtocol:
    """With `direct`, prices come from the other links through `hear`, and go to them through `outgoing_prices`."""

    def __init__(self, topic: bytes, config: LinkSettings, knowledge: Knowledge, direct: bool = False) -> None:
        self.group = LinkGroup(config, knowledge, floats=knowledge.params.channels == 1)
        self.dropped = 0
        self.outgoing_prices: list[bytes] = []
        self.awaited: set[int] = set()
        """The links whose prices are needed before the next step."""
        self._topic = topic
        self._direct = direct
        self._channels = channels = knowledge.params.channels
        self._senders = config.network_size if config.exchange == "broadcast" else 1
        self._feedback_bytes = 0 if direct else 8 * channels * self._senders
        self._round = START - 1
        self._report: bytes | None = None
        self._sinr: Value = None
        self._silent: list[int] = []
        self._peers: list[int] = np.flatnonzero(config.hears).tolist() if direct and config.hears is not None else []
        self._heard: dict[int, dict[int, bytes]] = {peer: {} for peer in self._peers}
        self._published: list[bytes] = []
        self._prices_sent = self._price_bytes = 0

    def feedback(self, round_number: int, extras: dict[str, Any], exchanged: bytes, sinr: bytes) -> bytes | None:
        """Take a FEEDBACK message's fields. Returns the message for the coordinator, if there is one yet."""
        if round_number <= self._round:
            self.dropped += 1
            return self._repeat(extras) if round_number == self._round else None
        group = self.group
        if round_number == START:
            self._round = START
            return self._answer()
        if len(exchanged) != self._feedback_bytes or len(sinr) != 8 * self._channels:
            raise BadMessage("malformed")
        measured: Value = _unpack_double(sinr)[0] if group.floats else np.frombuffer(sinr, "<f8").reshape(1, -1, 1)
        if not (measured >= 0 if group.floats else measured.min() >= 0):
            raise BadMessage("malformed")
        if round_number != group.round and "restore" not in extras:
            raise BadMessage("stale")
        if extras:
            self._take_extras(round_number, extras)
        self._round, self._sinr, self._report = round_number, measured, None
        if self._direct:
            return self._step_if_heard(extras.get("silent", []))
        return self._step(exchanged)

    def _take_extras(self, round_number: int, extras: dict[str, Any]) -> None:
        try:
            if "knowledge" in extras:
                self.group.learn(Knowledge.from_wire(extras["knowledge"]))
            if "restore" in extras:
                self.group.restore(round_number, *extras["restore"])
                self._publish()
        except (KeyError, TypeError, ValueError):
            raise BadMessage("malformed") from None

    def _repeat(self, extras: dict[str, Any]) -> bytes | None:
        # Whoever holds the round up may be missing one of our prices.
        self._send_prices(self._published)
        if self._report is not None:
            return self._report
        blocked = self._step_if_heard(extras.get("silent", []))
        return blocked or encode(BLOCKED, self._topic, self._round + 1, sorted(self.awaited))

    def hear(self, sender: int, data: bytes) -> bytes | None:
        """Take a message from another link's socket. Returns the report if it was the last price needed."""
        _, kind, *fields = decode(data)
        if kind != PRICE or len(fields[1]) != 8 * self._channels:
            raise BadMessage("malformed")
        round_number, price = fields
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
        prices: Array = np.zeros((1, self._channels, self._senders))
        speaking = [peer for peer in self._peers if peer not in silent]
        joined = b"".join([self._heard[peer][self._round] for peer in speaking])
        prices[0][:, speaking] = np.frombuffer(joined, "<f8").reshape(-1, self._channels).T
        prices[0][:, silent] = np.nan
        return self._step(prices.tobytes())

    def _step(self, exchanged: bytes) -> bytes:
        group = self.group
        if not group.floats:
            group.advance(self._sinr, np.frombuffer(exchanged, "<f8").reshape(1, self._channels, -1))
        else:
            doubles = memoryview(exchanged).cast("d")
            group.advance(self._sinr, doubles if group.config.exchange == "broadcast" else doubles[0])
        return self._answer()

    def _answer(self) -> bytes:
        group = self.group
        if self._direct:
            self._publish()
        tally = self.dropped, self._prices_sent, self._price_bytes
        self._report = encode(REPORT, self._topic, group.round, group.report(), group.memory(), *tally)
        return self._report

    def _publish(self) -> None:
        if self._direct:
            price = np.broadcast_to(self.group.published, (1, self._channels, 1)).astype("<f8").tobytes()
            self._published = [*self._published[-1:], encode(PRICE, self.group.round, price)]
            self._send_prices(self._published[-1:])

    def _send_prices(self, messages: list[bytes]) -> None:
        self.outgoing_prices += messages
        self._prices_sent += len(messages)
        self._price_bytes += sum(map(len, messages))
