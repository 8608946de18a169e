"""The process that speaks for all of a node's links, so that the coordinator has less to handle.

In each round it gets one `Bundle` from the coordinator and sends one `Batch` back. To the links it
stands in for the coordinator, on private ipc sockets. It passes their subscriptions on under the
node's key, and so gets only what they may have. It can be killed at any time, since it keeps
nothing that would not be sent again.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NoReturn

import zmq

from ..wire.addresses import Address
from ..wire.messages import (
    MOST_BATCH_BYTES,
    TOPIC_BYTES,
    BadMessage,
    BatchContent,
    Bundle,
    Report,
    Route,
    Topic,
    decode,
    encode,
)
from ..wire.sockets import (
    SPARE_DESCRIPTORS,
    Context,
    Socket,
    allow_descriptors,
    bind,
    new_socket,
    timeout_ms,
)
from .joining import NewSession, open_uplink, subscribe
from .plan import NodePlan

_NO_COUNTS = (0, 0, 0)


def _waiting_messages(socket: Socket) -> Iterator[bytes]:
    with suppress(zmq.Again):
        while True:
            yield socket.recv(zmq.NOBLOCK)


class Forwarder:
    """Passes feedback down to the links, and holds their reports until all are in or time is up."""

    def __init__(self, context: Context, plan: NodePlan, topic: Topic) -> None:
        assert plan.forwarder is not None
        link_count = len(plan.links)
        allow_descriptors(2 * link_count + SPARE_DESCRIPTORS, f"a node of {link_count} links")
        self._topic = topic.pack()
        self._downlink = new_socket(context, zmq.SUB)
        # A full queue would drop subscriptions.
        self._downlink.sndhwm = 0
        self._route = subscribe(self._downlink, plan, topic, Route)
        self._uplink = open_uplink(context, self._downlink, plan, topic, self._route)

        self._to_links = new_socket(context, zmq.XPUB)
        self._from_links = new_socket(context, zmq.SUB)
        self._from_links.subscribe(b"")
        bind(self._from_links, Address(plan.forwarder).beside("up"), None, link_count)
        bind(self._to_links, Address(plan.forwarder), None, link_count)

        self._awaited_topics: set[bytes] = set()
        self._flush_deadline = math.inf
        self._batch = BatchContent(0, [], [], [])
        self._batch_bytes = 0
        self._last_counts: dict[bytes, tuple[int, int, int]] = {}

    def run(self) -> NoReturn:
        handlers = {
            self._downlink: self._pass_down,
            self._from_links: self._add_to_batch,
            self._to_links: self._pass_subscription,
        }
        poller = zmq.Poller()
        for socket in handlers:
            poller.register(socket, zmq.POLLIN)
        while True:
            for socket, _ in poller.poll(timeout_ms(self._flush_deadline - time.monotonic())):
                for data in _waiting_messages(socket):
                    with suppress(BadMessage):
                        handlers[socket](data)
            if not self._awaited_topics or time.monotonic() >= self._flush_deadline:
                self._awaited_topics.clear()
                self._flush_deadline = math.inf
                self._flush()

    def _pass_subscription(self, notice: bytes) -> None:
        """XPUB's notice is 1 to subscribe or 0 to unsubscribe, and then the topic."""
        self._downlink.setsockopt(zmq.SUBSCRIBE if notice[0] else zmq.UNSUBSCRIBE, notice[1:])

    def _pass_down(self, frame: bytes) -> None:
        """Take a frame from the coordinator, which is either for one link or for the forwarder."""
        send = self._to_links.send
        if not frame.startswith(self._topic):
            send(frame)
            return
        message = decode(frame[TOPIC_BYTES:])
        if type(message) is Bundle:
            for topic, ending in zip(message.topics, message.endings, strict=False):
                send(topic + message.common + ending)
            for whole_frame in message.frames:
                send(whole_frame)
            self._awaited_topics.update(message.topics, message.awaited)
            self._flush_deadline = min(self._flush_deadline, time.monotonic() + message.hold)
        elif type(message) is Route and message.sitting != self._route.sitting:
            raise NewSession

    def _add_to_batch(self, data: bytes) -> None:
        """Take a message from a link. Any but a report has the batch sent at once."""
        if self._batch_bytes + len(data) > MOST_BATCH_BYTES:
            self._flush()
        self._batch_bytes += len(data)
        report = decode(data)
        if type(report) is not Report:
            self._batch.others.append(data)
            self._flush_deadline = 0.0
            return
        self._awaited_topics.discard(report.topic)
        if not self._batch.topics and report.round != self._batch.round:
            self._batch = self._batch._replace(round=report.round)
        batch = self._batch
        counts = (report.dropped, report.prices_sent, report.price_bytes)
        counts_changed = counts != self._last_counts.get(report.topic, _NO_COUNTS)
        if report.memory or report.round != batch.round or counts_changed:
            self._last_counts[report.topic] = counts
            batch.others.append(data)
        else:
            batch.topics.append(report.topic)
            batch.numbers.append(report.numbers)

    def _flush(self) -> None:
        if self._batch.topics or self._batch.others:
            self._uplink.send(encode(self._batch.packed()))
        self._batch = BatchContent(self._batch.round, [], [], [])
        self._batch_bytes = 0
