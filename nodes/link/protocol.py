"""A link's side of the wire protocol. It does no input or output: messages go in and come out.

The coordinator sends feedback on round r, with the link's SINR and the others' prices. The link
takes one step, and answers with its report for round r + 1. Three things complicate that:

- Messages get lost, so the coordinator repeats its feedback. The link answers a repeat with the
  same report, and takes each step only once.
- A link may be restarted, or miss a round. Its feedback then carries a `Restore` with the last
  report that the coordinator accepted, and the link steps from that state instead of its own.
- In the direct topology the prices come from the other links. The step then waits until both the
  feedback and every awaited price have come, in any order.

`feedback` and `hear` deal with all of this. `answer_while_usual` is a shortcut for the usual round,
in which none of it happens. `docs/reference/wire-protocol.md` specifies the messages.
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
# A peer may be a round ahead of this link, or repeat the price of the round before.
_PRICES_KEPT_PER_PEER = 3
_DOUBLE_BYTES = 8
_unpack_double = struct.Struct("<d").unpack


class LinkProtocol:
    """The state of one link process. A bad message raises `BadMessage`.

    Attributes:
        group: The link itself, as a group of one.
        dropped: How many messages have been dropped. The caller adds those that raised.
        outgoing_prices: In the direct topology, encoded prices for the caller to send and remove.
        awaited: In the direct topology, the peers whose prices the next step still needs.
    """

    def __init__(
        self, topic: bytes, settings: LinkSettings, csi: LocalCsi, direct: bool = False
    ) -> None:
        self.group = LinkGroup(settings, csi, "cluster")
        self.dropped = 0
        self.outgoing_prices: list[bytes] = []
        self.awaited: set[int] = set()
        self._topic = topic
        self._is_direct = direct

        # The exchanged values are `[value, channel, sender]`. The reversed network gives one sum.
        self._is_reversed = settings.exchange == "reversed"
        self._value_count = len(self.group.message)
        self._channels = csi.params.channels
        self._sender_count = 1 if self._is_reversed else settings.network_size
        self._price_size = _DOUBLE_BYTES * self._value_count * self._channels
        self._exchanged_size = 0 if direct else self._price_size * self._sender_count
        self._sinr_size = _DOUBLE_BYTES * self._channels
        if settings.measures_signal:
            self._sinr_size *= 2

        # The latest feedback, and the answer to it once there is one.
        self._round = START - 1
        self._asks_memory = False
        self._sinr: Value = 0.0
        self._signal: Value | None = None
        self._silent: list[int] = []
        self._report: bytes | None = None
        # If rounds can be missed: the round of the report that the last step began from, and the
        # memory of that time. The step is undone with them if its report comes too late.
        self._round_before_step: int | None = None
        self._memory_before_step = b""

        # For the direct topology. The prices heard are by peer and then by round.
        self._peers: list[int] = []
        if direct and settings.hears is not None:
            self._peers = np.flatnonzero(settings.hears).tolist()
        self._prices_heard: dict[int, dict[int, bytes]] = {peer: {} for peer in self._peers}
        self._last_two_prices: list[bytes] = []
        self._prices_sent = 0
        self._price_bytes_sent = 0

    def continue_counts_of(self, earlier: "LinkProtocol") -> None:
        """Take over the message counts of the protocol that this one replaces."""
        self.dropped = earlier.dropped
        self._prices_sent = earlier._prices_sent
        self._price_bytes_sent = earlier._price_bytes_sent

    def feedback(self, message: Feedback) -> bytes | None:
        """Take the coordinator's feedback. Returns the encoded answer, if there is one yet."""
        if message.round <= self._round:
            self.dropped += 1
            return self._answer_repeat(message.silent) if message.round == self._round else None
        if message.round == START:
            self._round = START
            return self._make_report()
        if len(message.exchanged) != self._exchanged_size or len(message.sinr) != self._sinr_size:
            raise BadMessage("malformed")
        sinr, signal = self._unpack_measurements(message.sinr)
        if message.round != self.group.round and not message.restore:
            raise BadMessage("stale")
        if message.csi or message.restore:
            self._catch_up(message)
        if self.group.settings.lossy:
            self._remember_state_before_step(message)
        self._round = message.round
        self._asks_memory = message.asks_memory
        self._report = None
        if self._is_direct:
            self._sinr = sinr
            self._signal = signal
            return self._step_if_all_heard(message.silent)
        self._step(message.exchanged, sinr, signal)
        return self._make_report()

    def answer_while_usual(
        self, receive: Callable[[], bytes], send: Callable[[bytes], object]
    ) -> bytes:
        """Answer frames for as long as they are the usual feedback. Returns the first other one.

        The usual feedback is that on the next round, with nothing but the exchanged values and the
        SINR. It is recognised by its bytes and answered from a template, with no use of msgpack.
        The result is the same as with `feedback`.
        """
        group = self.group
        frame = receive()
        has_answered = self._round >= 0 and group.round == self._round + 1
        if self._is_direct or group.settings.lossy or not has_answered:
            return frame

        # A frame is the head, the round, the middle, the exchanged values, the tail and the SINR.
        # The packed round varies in length, so the positions are counted from the end.
        head, middle, tail = feedback_pieces(self._exchanged_size, self._sinr_size)
        head = self._topic + head
        sinr_at = -self._sinr_size
        tail_at = sinr_at - len(tail)
        exchanged_at = tail_at - self._exchanged_size
        report = report_pieces(self._topic, len(group.report()), (self.dropped, 0, 0))

        packed_round = pack_round(group.round)
        while (
            frame[:exchanged_at] == head + packed_round + middle and frame[tail_at:sinr_at] == tail
        ):
            sinr, signal = self._unpack_measurements(frame[sinr_at:])
            self._step(frame[exchanged_at:tail_at], sinr, signal)
            packed_round = pack_round(group.round)
            self._round = group.round - 1
            self._report = report.head + packed_round + report.middle + group.report() + report.tail
            send(self._report)
            frame = receive()
        return frame

    def _unpack_measurements(self, data: bytes) -> tuple[Value, Value | None]:
        """The linear SINR, and the link's own received signal in mW if that is measured."""
        sinr: Value
        signal: Value | None = None
        if len(data) == _DOUBLE_BYTES and self.group.floats:
            sinr = _unpack_double(data)[0]
        else:
            # Each measurement is `[trial, channel, link]`.
            arrays = np.frombuffer(data, "<f8").reshape(-1, 1, self._channels, 1)
            sinr, *others = arrays.ravel().tolist() if self.group.floats else arrays
            if others:
                signal = others[0]
        least_sinr = sinr if self.group.floats else np.min(sinr)
        # It is written this way round to refuse NaN too.
        if not least_sinr >= 0:
            raise BadMessage("malformed")
        return sinr, signal

    def _step(self, exchanged: bytes, sinr: Value, signal: Value | None) -> None:
        """Advance the link by one round, given the doubles `exchanged[value, channel, sender]`."""
        group = self.group
        values: list[Value | Doubles]
        if not group.floats:
            numbers = np.frombuffer(exchanged, "<f8")
            values = list(numbers.reshape(self._value_count, 1, self._channels, -1))
        else:
            # There is one channel. A memoryview costs less than a call of NumPy.
            doubles = memoryview(exchanged).cast("d")
            if self._is_reversed:
                values = list(doubles)
            elif self._value_count == 1:
                values = [doubles]
            else:
                width = self._sender_count
                values = [doubles[start : start + width] for start in range(0, len(doubles), width)]
        group.advance(sinr, values, signal)

    def _make_report(self) -> bytes:
        """Encode the link's report, and in the direct topology publish its price."""
        group = self.group
        if self._is_direct:
            self._publish_price()
        memory = group.memory.to_bytes() if self._asks_memory else b""
        report = Report(
            self._topic,
            group.round,
            group.report(),
            memory,
            self.dropped,
            self._prices_sent,
            self._price_bytes_sent,
        )
        self._report = encode(report)
        return self._report

    def _answer_repeat(self, silent: list[int]) -> bytes:
        """The report on the latest feedback, or `Blocked` if prices are still awaited."""
        # Whoever holds up the round may be missing one of this link's prices.
        self._queue_prices(self._last_two_prices)
        if self._report is not None:
            return self._report
        # The repeat may name more peers as silent.
        report = self._step_if_all_heard(silent)
        if report is not None:
            return report
        return encode(Blocked(self._topic, self._round + 1, sorted(self.awaited)))

    def _remember_state_before_step(self, message: Feedback) -> None:
        if message.restore:
            self._round_before_step = Restore(*message.restore).reported_in
        else:
            self._round_before_step = message.round
        self._memory_before_step = self.group.memory.to_bytes()

    def _catch_up(self, message: Feedback) -> None:
        """Take the new CSI and the restored state that the feedback carries."""
        try:
            restore = Restore(*message.restore) if message.restore else None
            # A replay takes the CSI of its own rounds, so it comes before the new CSI.
            memory = b"" if restore is None else self.memory_at(restore)
            if message.csi:
                self.group.learn(LocalCsi.from_wire(message.csi))
            if restore is not None:
                self.group.restore(message.round, restore.numbers, memory)
                if self._is_direct:
                    self._publish_price()
        except (KeyError, TypeError, ValueError):
            raise BadMessage("malformed") from None

    def memory_at(self, restore: Restore) -> bytes:
        """The memory that goes with the report in `restore`. Finding it may step the link."""
        if self._round_before_step == restore.reported_in:
            return self._memory_before_step
        has_history = bool(restore.memory or restore.rounds)
        if has_history and self.group.round != restore.reported_in:
            self._replay(restore)
        return self.group.memory.to_bytes()

    def _replay(self, restore: Restore) -> None:
        """In a new process, start from the checkpoint and take the rounds since then again."""
        if not restore.memory:
            # There is no checkpoint yet, so start as the first process did, with the CSI it had.
            _, first_csi, _, _ = restore.rounds[0]
            if first_csi:
                csi = LocalCsi.from_wire(first_csi)
                self.group = LinkGroup(self.group.settings, csi, "cluster")
        group = self.group
        if restore.earlier_numbers:
            group.restore(0, restore.earlier_numbers, restore.memory or group.memory.to_bytes())
        for round_number, new_csi, exchanged, measurements in restore.rounds:
            if new_csi:
                group.learn(LocalCsi.from_wire(new_csi))
            if round_number != group.round:
                # Skip to this round with the state unchanged, as after rounds that were missed.
                group.restore(round_number, group.report(), group.memory.to_bytes())
            sinr, signal = self._unpack_measurements(measurements)
            self._step(exchanged, sinr, signal)

    def hear(self, sender: int, data: bytes) -> bytes | None:
        """Take a peer's price. Returns the encoded report if that was the last one awaited."""
        price = self._decode_price(data)
        by_round = self._prices_heard[sender]
        if price.round < self._round or price.round in by_round:
            raise BadMessage("stale")
        by_round[price.round] = price.values
        if len(by_round) > _PRICES_KEPT_PER_PEER:
            first_heard = next(iter(by_round))
            del by_round[first_heard]
        if price.round != self._round or sender not in self.awaited:
            return None
        self.awaited.remove(sender)
        return None if self.awaited else self._step_if_all_heard(self._silent)

    def _decode_price(self, data: bytes) -> Price:
        price = decode(data)
        if not isinstance(price, Price) or len(price.values) != self._price_size:
            raise BadMessage("malformed")
        # Under faults on prices, and for a policy, the link's receiver screens the values itself.
        has_receiver = "price" in self.group.settings.receiver_depths
        if not (has_receiver or self.group.layout.message.vector_size):
            for value in memoryview(price.values).cast("d"):
                if not 0 <= value < np.inf:
                    raise BadMessage("malformed")
        return price

    def _step_if_all_heard(self, silent: list[int]) -> bytes | None:
        """Step and return the report, if every peer that is not `silent` has sent its price."""
        self._silent = silent
        unheard = {peer for peer in self._peers if self._round not in self._prices_heard[peer]}
        self.awaited = unheard.difference(silent)
        if self.awaited:
            return None
        senders = [peer for peer in self._peers if peer not in silent]
        heard = b"".join([self._prices_heard[peer][self._round] for peer in senders])
        # As the coordinator would relay them, but with 0 for the links that are not peers.
        prices: Array = np.zeros((self._value_count * self._channels, self._sender_count))
        prices[:, senders] = np.frombuffer(heard, "<f8").reshape(-1, len(prices)).T
        prices[:, silent] = np.nan
        self._step(prices.tobytes(), self._sinr, self._signal)
        return self._make_report()

    def _publish_price(self) -> None:
        group = self.group
        values = np.array([np.broadcast_to(value, group.shape) for value in group.message], "<f8")
        price = encode(Price(group.round, values.tobytes()))
        self._last_two_prices = [*self._last_two_prices[-1:], price]
        self._queue_prices([price])

    def _queue_prices(self, prices: list[bytes]) -> None:
        self.outgoing_prices.extend(prices)
        self._prices_sent += len(prices)
        self._price_bytes_sent += sum(map(len, prices))
