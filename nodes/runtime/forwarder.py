"""The process that speaks for a node's links, so that the coordinator handles two messages a node and round.

To the links it stands in for the coordinator, on private ipc sockets. It passes their subscriptions on under the node's
own key, and so gets only what they may have. It keeps nothing that a repeat would not bring again.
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
from ..wire.sockets import Context, Socket, allow_descriptors, bind, new_socket, timeout_ms
from .joining import NewSitting, open_uplink, subscribe
from .plan import NodePlan


def _waiting(socket: Socket) -> Iterator[bytes]:
    with suppress(zmq.Again):
        while True:
            yield socket.recv(zmq.NOBLOCK)


class Forwarder:
    def __init__(self, context: Context, plan: NodePlan, topic: Topic) -> None:
        assert plan.forwarder is not None
        allow_descriptors(2 * len(plan.links) + 64, f"a node of {len(plan.links)} links")
        self._topic = topic.pack()
        self._downlink = new_socket(context, zmq.SUB)
        # A full queue would drop subscriptions.
        self._downlink.sndhwm = 0
        self._route = subscribe(self._downlink, plan, topic, Route)
        self._uplink = open_uplink(context, self._downlink, plan, topic, self._route)
        self._to_links, self._from_links = (
            new_socket(context, zmq.XPUB),
            new_socket(context, zmq.SUB),
        )
        self._from_links.subscribe(b"")
        bind(self._from_links, Address(plan.forwarder).beside("up"), None, len(plan.links))
        bind(self._to_links, Address(plan.forwarder), None, len(plan.links))
        self._awaited: set[bytes] = set()
        self._flush_at = math.inf
        self._held, self._held_bytes = BatchContent(0, [], [], []), 0
        self._tallies: dict[bytes, tuple[object, ...]] = {}

    def run(self) -> NoReturn:
        handlers = {
            self._downlink: self._pass_down,
            self._from_links: self._hold,
            self._to_links: self._pass_subscription,
        }
        poller = zmq.Poller()
        for socket in handlers:
            poller.register(socket, zmq.POLLIN)
        while True:
            for socket, _ in poller.poll(timeout_ms(self._flush_at - time.monotonic())):
                for data in _waiting(socket):
                    with suppress(BadMessage):
                        handlers[socket](data)
            if not self._awaited or time.monotonic() >= self._flush_at:
                self._awaited, self._flush_at = set(), math.inf
                self._flush()

    def _pass_subscription(self, notice: bytes) -> None:
        self._downlink.setsockopt(zmq.SUBSCRIBE if notice[0] else zmq.UNSUBSCRIBE, notice[1:])

    def _pass_down(self, frame: bytes) -> None:
        send = self._to_links.send
        if not frame.startswith(self._topic):
            send(frame)
        elif type(message := decode(frame[TOPIC_BYTES:])) is Bundle:
            for topic, ending in zip(message.topics, message.endings, strict=False):
                send(topic + message.common + ending)
            for own in message.frames:
                send(own)
            self._awaited.update(message.topics, message.awaited)
            self._flush_at = min(self._flush_at, time.monotonic() + message.hold)
        elif type(message) is Route and message.sitting != self._route.sitting:
            raise NewSitting

    def _hold(self, data: bytes) -> None:
        if self._held_bytes + len(data) > MOST_BATCH_BYTES:
            self._flush()
        self._held_bytes += len(data)
        if type(report := decode(data)) is not Report:
            self._held.others.append(data)
            self._flush_at = 0.0
            return
        self._awaited.discard(report.topic)
        if not self._held.topics and report.round != self._held.round:
            self._held = self._held._replace(round=report.round)
        held, tally = self._held, report[-3:]
        if (
            report.memory
            or report.round != held.round
            or tally != self._tallies.get(report.topic, (0, 0, 0))
        ):
            self._tallies[report.topic] = tally
            held.others.append(data)
        else:
            held.topics.append(report.topic)
            held.numbers.append(report.numbers)

    def _flush(self) -> None:
        if self._held.topics or self._held.others:
            self._uplink.send(encode(self._held.packed()))
        self._held, self._held_bytes = BatchContent(self._held.round, [], [], []), 0
