"""A link's side of the protocol, with no input or output: messages in, messages out.

The coordinator repeats a round's feedback until it has the answer, so the link answers a repeat with the same report
and takes each step once. Feedback can carry a saved state, which is how a restarted or late link falls back in line.
"""

import struct
from collections.abc import Callable

import numpy as np

from ..base.numerics import Array, Doubles, Value
from ..wire.frame_templates import feedback_pieces, pack_round, report_pieces
from ..wire.messages import BadMessage, Blocked, Feedback, Price, Report, Restore, decode, encode
from .group import LinkGroup
from .local_csi import LocalCsi
from .settings import LinkSettings

START = -1
"""The round of the feedback that asks for the first report."""
_KEPT_ROUNDS = 3
_unpack_double = struct.Struct("<d").unpack


class LinkProtocol:
    """With `direct`, prices come from the other links through `hear`, and go to them through `outgoing_prices`."""

    def __init__(
        self, topic: bytes, settings: LinkSettings, csi: LocalCsi, direct: bool = False
    ) -> None:
        self.group = LinkGroup(settings, csi, "cluster")
        self.dropped = 0
        self.outgoing_prices: list[bytes] = []
        self.awaited: set[int] = set()
        """The links whose prices are needed before the next step."""
        self._topic = topic
        self._direct = direct
        self._channels = channels = csi.params.channels
        self._is_reversed = settings.exchange == "reversed"
        self._senders = settings.network_size if settings.exchange == "broadcast" else 1
        self._values = len(self.group.message)
        self._measures_signal = (
            settings.protection is not None and settings.protection.measures_signal
        )
        self._exchanged_bytes = 8 * self._values * channels * self._senders
        self._lengths = (
            0 if direct else self._exchanged_bytes,
            8 * channels * (1 + self._measures_signal),
        )
        self._asks_memory = False
        self._stepped_from: tuple[int, bytes] | None = None
        """Where a round can be missed: the round of the report that the last step built on, and its memory."""
        self._round = START - 1
        self._report: bytes | None = None
        self._measured: tuple[Value, Value] = None, None
        self._silent: list[int] = []
        self._peers: list[int] = (
            np.flatnonzero(settings.hears).tolist() if direct and settings.hears is not None else []
        )
        self._heard: dict[int, dict[int, bytes]] = {peer: {} for peer in self._peers}
        self._published: list[bytes] = []
        self._prices_sent = self._price_bytes = 0

    def continue_counts_of(self, earlier: "LinkProtocol") -> None:
        self.dropped, self._prices_sent, self._price_bytes = (
            earlier.dropped,
            earlier._prices_sent,
            earlier._price_bytes,
        )

    def feedback(self, message: Feedback) -> bytes | None:
        """Returns the message for the coordinator, if there is one yet."""
        round_number, asks_memory, restore, csi, _, silent, exchanged, sinr = message
        if round_number <= self._round:
            self.dropped += 1
            return self._repeat(silent) if round_number == self._round else None
        if round_number == START:
            self._round = START
            return self._answer()
        if (len(exchanged), len(sinr)) != self._lengths:
            raise BadMessage("malformed")
        measured = self._read(sinr)
        if round_number != self.group.round and not restore:
            raise BadMessage("stale")
        if csi or restore:
            self._catch_up(message)
        if self.group.settings.lossy:
            self._stepped_from = (
                Restore(*restore).reported_in if restore else round_number,
                self.group.memory.to_bytes(),
            )
        self._round, self._measured, self._report, self._asks_memory = (
            round_number,
            measured,
            None,
            asks_memory,
        )
        if self._direct:
            return self._step_if_heard(silent)
        self._step(exchanged, *measured)
        return self._answer()

    def answer_while_usual(
        self, receive: Callable[[], bytes], send: Callable[[bytes], object]
    ) -> bytes:
        """Do as `feedback` does for as long as frames hold nothing but the next round. Returns the first other one."""
        group = self.group
        frame = receive()
        is_in_step = group.round == self._round + 1 > 0
        if self._direct or group.settings.lossy or not is_in_step:
            return frame
        exchanged_bytes, sinr_bytes = self._lengths
        head, middle, tail = feedback_pieces(exchanged_bytes, sinr_bytes)
        head = self._topic + head
        sinr_at = -sinr_bytes
        tail_at = sinr_at - len(tail)
        exchanged_at = tail_at - exchanged_bytes
        report = report_pieces(self._topic, len(group.report()), (self.dropped, 0, 0))
        number = pack_round(group.round)
        while frame[:exchanged_at] == head + number + middle and frame[tail_at:sinr_at] == tail:
            self._step(frame[exchanged_at:tail_at], *self._read(frame[sinr_at:]))
            number = pack_round(group.round)
            self._round = group.round - 1
            self._report = report.head + number + report.middle + group.report() + report.tail
            send(self._report)
            frame = receive()
        return frame

    def _read(self, data: bytes) -> tuple[Value, Value]:
        """The SINR, and the link's own signal if that is measured."""
        if len(data) == 8:
            sinr, signal = _unpack_double(data)[0], None
        else:
            values = np.frombuffer(data, "<f8").reshape(-1, 1, self._channels, 1)
            sinr, signal, *_ = *(values.ravel().tolist() if self.group.floats else values), None
        if not (sinr >= 0 if self.group.floats else np.min(sinr) >= 0):
            raise BadMessage("malformed")
        return sinr, signal

    def _catch_up(self, message: Feedback) -> None:
        try:
            restore = Restore(*message.restore) if message.restore else None
            memory = restore and self.memory_at(restore)
            if message.csi:
                self.group.learn(LocalCsi.from_wire(message.csi))
            if restore and memory is not None:
                self.group.restore(message.round, restore.numbers, memory)
                self._publish()
        except (KeyError, TypeError, ValueError):
            raise BadMessage("malformed") from None

    def memory_at(self, restore: Restore) -> bytes:
        """The memory that went with the committed report."""
        if self._stepped_from is not None and self._stepped_from[0] == restore.reported_in:
            return self._stepped_from[1]
        if self.group.round == restore.reported_in or not (restore.memory or restore.rounds):
            return self.group.memory.to_bytes()
        if not restore.memory and (at_first := restore.rounds[0][1]):
            self.group = LinkGroup(self.group.settings, LocalCsi.from_wire(at_first), "cluster")
        group = self.group
        if restore.earlier_numbers:
            group.restore(0, restore.earlier_numbers, restore.memory or group.memory.to_bytes())
        for round_number, csi, exchanged, sinr in restore.rounds:
            if csi:
                group.learn(LocalCsi.from_wire(csi))
            if round_number != group.round:
                group.restore(round_number, group.report(), group.memory.to_bytes())
            self._step(exchanged, *self._read(sinr))
        return group.memory.to_bytes()

    def _repeat(self, silent: list[int]) -> bytes | None:
        # Whoever holds the round up may be missing one of our prices.
        self._send_prices(self._published)
        if self._report is not None:
            return self._report
        return self._step_if_heard(silent) or encode(
            Blocked(self._topic, self._round + 1, sorted(self.awaited))
        )

    def hear(self, sender: int, data: bytes) -> bytes | None:
        """Take a message from another link's socket. Returns the report if it was the last price needed."""
        message = decode(data)
        if (
            not isinstance(message, Price)
            or len(message.values) != 8 * self._values * self._channels
        ):
            raise BadMessage("malformed")
        round_number, price = message
        if "price" not in self.group.settings.inboxes and not all(
            0 <= x < np.inf for x in memoryview(price).cast("d")
        ):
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
        self.awaited = {
            peer for peer in self._peers if self._round not in self._heard[peer]
        }.difference(silent)
        if self.awaited:
            return None
        prices: Array = np.zeros((self._values * self._channels, self._senders))
        speaking = [peer for peer in self._peers if peer not in silent]
        joined = b"".join([self._heard[peer][self._round] for peer in speaking])
        prices[:, speaking] = np.frombuffer(joined, "<f8").reshape(-1, len(prices)).T
        prices[:, silent] = np.nan
        self._step(prices.tobytes(), *self._measured)
        return self._answer()

    def _step(self, exchanged: bytes, sinr: Value, signal: Value) -> None:
        group = self.group
        heard: list[Value | Doubles]
        if not group.floats:
            by_value = np.frombuffer(exchanged, "<f8").reshape(self._values, 1, self._channels, -1)
            heard = list(by_value)
        elif self._is_reversed:
            heard = list(memoryview(exchanged).cast("d"))
        elif self._values == 1:
            heard = [memoryview(exchanged).cast("d")]
        else:
            doubles = memoryview(exchanged).cast("d")
            heard = [
                doubles[first : first + self._senders]
                for first in range(0, len(doubles), self._senders)
            ]
        group.advance(sinr, heard, signal)

    def _answer(self) -> bytes:
        group = self.group
        if self._direct:
            self._publish()
        tally = self.dropped, self._prices_sent, self._price_bytes
        memory = group.memory.to_bytes() if self._asks_memory else b""
        self._report = encode(Report(self._topic, group.round, group.report(), memory, *tally))
        return self._report

    def _publish(self) -> None:
        if self._direct:
            values = np.array(
                [np.broadcast_to(value, self.group.shape) for value in self.group.message], "<f8"
            )
            self._published = [
                *self._published[-1:],
                encode(Price(self.group.round, values.tobytes())),
            ]
            self._send_prices(self._published[-1:])

    def _send_prices(self, messages: list[bytes]) -> None:
        self.outgoing_prices += messages
        self._prices_sent += len(messages)
        self._price_bytes += sum(map(len, messages))
