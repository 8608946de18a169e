"""Messages from links and forwarders: each is checked and passed on, or counted and dropped.

Decoding is the larger part of what a report costs. But a link's usual report differs from its last
one only in the round and the numbers. So the other bytes of a decoded report are kept as a
template, and a message that matches the template is taken without decoding.
"""

from typing import NamedTuple, TypeAlias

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
from .failures import FailureHandler
from .membership import Membership
from .protocol.clock import Clock
from .protocol.roster import LinkRegistration
from .transport import Hub

LinkCounts: TypeAlias = tuple[int, int, int]
"""What a link process counts itself: the messages it dropped, the prices it sent, their bytes."""

# A report's head ends with the topic, and has one length for all links.
_HEAD_BYTES = len(report_pieces(bytes(TOPIC_BYTES), 8, (0, 0, 0)).head)


class _ReportTemplate(NamedTuple):
    """A link's usual report is its head, the round, `middle`, the numbers and `tail`."""

    link: int
    middle: bytes
    numbers_bytes: int
    tail: bytes


class Intake:
    """Passes reports to the clock, and the links' other messages to whoever deals with them.

    Attributes:
        longest_message: The most bytes that a link has reason to send in one message.
        received: The number of frames that have come, valid or not.
        link_counts: By topic, the latest counts of every process that has reported.
    """

    def __init__(
        self,
        hub: Hub,
        clock: Clock,
        members: Membership,
        failures: FailureHandler,
        longest_message: int,
    ) -> None:
        self.longest_message = longest_message
        self.received = 0
        self.received_bytes = 0
        self.link_counts: dict[bytes, LinkCounts] = {}
        self._hub = hub
        self._clock = clock
        self._members = members
        self._failures = failures
        # In the direct topology a link's counts change in every round, so no template would match.
        self._uses_templates = members.scenario.spec.cluster.topology == "relay"
        self._templates_by_head: dict[bytes, _ReportTemplate] = {}
        # The counts of claims and of reconfigurations for which the templates hold.
        self._templates_version = (0, 0)

    def take_while_awaited(self) -> None:
        """Receive reports until none is awaited, or until a message brings no progress.

        Raises `zmq.Again` after a short silence.
        """
        # This loop runs once per link per round, so it works on local names.
        receive = self._hub.receive
        accept = self._clock.accept
        awaited = self._clock.awaited
        templates = self._templates_by_head
        round_number = self._clock.round
        packed_round = pack_round(round_number)
        middle_start = _HEAD_BYTES + len(packed_round)
        while awaited:
            data = receive()
            template = templates.get(data[:_HEAD_BYTES])
            if template is not None:
                link, middle, numbers_bytes, tail = template
                start = middle_start + len(middle)
                end = start + numbers_bytes
                matches = data[_HEAD_BYTES:start] == packed_round + middle and data[end:] == tail
                if matches and link in awaited:
                    accept(link, round_number, data[start:end])
                    self.received += 1
                    self.received_bytes += len(data)
                    continue
            if not self.take(data):
                return

    def forget_outdated_templates(self) -> None:
        """Drop the templates if a process has been replaced or reconfigured, and may not report."""
        version = (self._members.roster.claims_granted, self._members.reconfiguration_count)
        if version != self._templates_version:
            self._templates_version = version
            self._templates_by_head = {}

    def take(self, data: bytes) -> bool:
        """Deal with one frame. Returns whether it brought progress: a new report, or `Ready`."""
        self.received += 1
        self.received_bytes += len(data)
        return self._take_or_drop(data, is_in_batch=False)

    def _take_or_drop(self, data: bytes, is_in_batch: bool) -> bool:
        try:
            return self._dispatch(data, is_in_batch)
        except BadMessage as bad:
            self._count_dropped(bad)
            return False

    def _count_dropped(self, bad: BadMessage) -> None:
        reason = bad.args[0]
        self._hub.dropped[reason] += 1

    def _dispatch(self, data: bytes, is_in_batch: bool) -> bool:
        # A batch holds many messages, and so may be longer. It cannot hold another batch.
        if len(data) > self.longest_message and (is_in_batch or not is_of_kind(data, Batch)):
            raise BadMessage("oversized")
        message = decode(data)
        if isinstance(message, Report):
            self._take_report(message, is_in_batch)
            return True
        if isinstance(message, Batch) and not is_in_batch:
            return self._take_batch(message)
        if isinstance(message, Ready):
            self._members.accept_ready(self._sender(message.topic), message)
            return True
        if isinstance(message, Blocked):
            self._failures.on_blocked(self._sender(message.topic).link, message)
            return False
        if isinstance(message, Failed):
            self._failures.on_failed(self._sender(message.topic).link, message)
        raise BadMessage("malformed")

    def _sender(self, topic: bytes) -> LinkRegistration:
        registration = self._members.roster.by_topic.get(topic)
        if registration is None:
            raise BadMessage("unauthorised")
        return registration

    def _reporting_link(self, topic: bytes) -> int:
        """The link of the process with this topic, if that may report now."""
        members = self._members
        registration = members.roster.by_topic.get(topic)
        if registration is None:
            raise BadMessage("unauthorised")
        if not members.roster.started or registration.ready is None or members.between_rounds:
            raise BadMessage("stale")
        return registration.link

    def _take_report(self, report: Report, is_in_batch: bool) -> None:
        link = self._reporting_link(report.topic)
        self._clock.accept(link, report.round, report.numbers, report.memory)
        counts = (report.dropped, report.prices_sent, report.price_bytes)
        self.link_counts[report.topic] = counts
        if self._uses_templates and not is_in_batch:
            head, middle, tail = report_pieces(report.topic, len(report.numbers), counts)
            self._templates_by_head[head] = _ReportTemplate(link, middle, len(report.numbers), tail)

    def _take_batch(self, batch: Batch) -> bool:
        """Take a forwarder's messages. A bad one is dropped, and does not spoil the others."""
        content = BatchContent.of(batch, 2 * MOST_BATCH_BYTES + self.longest_message)
        accept = self._clock.accept
        reporting_link = self._reporting_link
        made_progress = False
        for topic, numbers in zip(content.topics, content.numbers, strict=True):
            try:
                accept(reporting_link(topic), content.round, numbers)
                made_progress = True
            except BadMessage as bad:
                self._count_dropped(bad)
        for data in content.others:
            if self._take_or_drop(data, is_in_batch=True):
                made_progress = True
        return made_progress
