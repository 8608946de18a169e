"""Messages from links and forwarders: each is checked and passed on, or counted and dropped."""

from ...nodes.wire.frame_templates import pack_round, report_pieces
from ...nodes.wire.messages import (
    MOST_BATCH_BYTES,
    TOPIC_BYTES,
    BadMessage,
    Batch,
    BatchContent,
    Blocked,
    Failed,
    Ready,
    Report,
    decode,
    is_of_kind,
)
from .clock import Clock
from .membership import Membership
from .roster import LinkRegistration
from .transport import Hub


class Intake:
    def __init__(
        self, hub: Hub, clock: Clock, members: Membership, longest: int, relayed: bool
    ) -> None:
        self.longest = longest
        """The bytes of the longest message that a link can have reason to send."""
        self.received = self.received_bytes = 0
        self.link_tallies: dict[bytes, tuple[int, int, int]] = {}
        self._hub, self._clock, self._members, self._relayed = hub, clock, members, relayed
        self._usual_reports: dict[bytes, tuple[int, bytes, int, bytes]] = {}
        self._report_head, self._setups = (
            len(report_pieces(bytes(TOPIC_BYTES), 8, (0, 0, 0)).head),
            (0, 0),
        )

    def forget_replaced(self) -> None:
        """A process that has been replaced, or set up anew, may no longer report as it did."""
        if self._setups != (
            setups := (self._members.roster.claims, self._members.reconfiguration_slots)
        ):
            self._setups, self._usual_reports = setups, {}

    def take(self, data: bytes) -> bool:
        """Returns whether the message moved the round on."""
        self.received += 1
        self.received_bytes += len(data)
        return self._deal_with(data, may_be_batch=True)

    def _deal_with(self, data: bytes, may_be_batch: bool = False) -> bool:
        try:
            if len(data) > self.longest and not (may_be_batch and is_of_kind(data, Batch)):
                raise BadMessage("oversized")
            message = decode(data)
            if type(message) is Report:
                link = self._reporter(message.topic).link
                self._clock.accept(link, message.round, message.numbers, message.memory)
                if may_be_batch and self._relayed:
                    self._expect(link, message)
                self.link_tallies[message.topic] = message[-3:]
                return True
            if type(message) is Batch and may_be_batch:
                return self._take_batch(
                    BatchContent.of(message, 2 * MOST_BATCH_BYTES + self.longest)
                )
            if not isinstance(message, Ready | Blocked | Failed):
                raise BadMessage("malformed")
            if (seat := self._members.roster.by_topic.get(message.topic)) is None:
                raise BadMessage("unauthorised")
            self._members.other_message(seat, message)
            return isinstance(message, Ready)
        except BadMessage as bad:
            self._hub.dropped[bad.args[0]] += 1
            return False

    def _reporter(self, topic: bytes) -> LinkRegistration:
        roster = self._members.roster
        if (seat := roster.by_topic.get(topic)) is None:
            raise BadMessage("unauthorised")
        if not roster.started or seat.ready is None or self._members.between_rounds:
            raise BadMessage("stale")
        return seat

    def _take_batch(self, batch: BatchContent) -> bool:
        progress, accept, reporter = False, self._clock.accept, self._reporter
        for topic, numbers in zip(batch.topics, batch.numbers, strict=True):
            try:
                accept(reporter(topic).link, batch.round, numbers)
                progress = True
            except BadMessage as bad:
                self._hub.dropped[bad.args[0]] += 1
        return any([progress, *map(self._deal_with, batch.others)])

    def take_while_awaited(self) -> None:
        """A link's usual report differs from its last in the round and the numbers alone, so it needs no decoding."""
        clock, receive, usual = self._clock, self._hub.receive, self._usual_reports
        waiting, accept, number, skip = (
            clock.waiting,
            clock.accept,
            pack_round(clock.round),
            self._report_head,
        )
        while waiting:
            data = receive()
            if (known := usual.get(data[:skip])) is not None:
                link, middle, length, tail = known
                first = skip + len(number) + len(middle)
                if (
                    link in waiting
                    and data[skip:first] == number + middle
                    and data[first + length :] == tail
                ):
                    accept(link, clock.round, data[first : first + length])
                    self.received += 1
                    self.received_bytes += len(data)
                    continue
            if not self.take(data):
                return

    def _expect(self, link: int, report: Report) -> None:
        head, middle, tail = report_pieces(report.topic, len(report.numbers), report[-3:])
        self._usual_reports[head] = link, middle, len(report.numbers), tail
