"""The coordinator's two ZeroMQ sockets.

Feedback goes down an XPUB socket in manual mode, where a subscription takes effect only once the
coordinator grants it. Reports come up a SUB socket.
"""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import zmq

from ...nodes.system.scheduling import batch_scheduling
from ...nodes.wire.addresses import Address
from ...nodes.wire.admission import authenticator
from ...nodes.wire.messages import TOPIC_BYTES
from ...nodes.wire.sockets import Context, KeyPair, allow_descriptors, bind, new_socket, sender_of
from .protocol.roster import Grants

_RECEIVE_TIMEOUT_MS = 20
_QUEUED_MESSAGES_PER_LINK = 128
_SPARE_DESCRIPTORS = 128
_LONGEST_SUBSCRIPTION = 1024
# A frame that exceeds a report's size by more than this closes its connection.
_SPARE_BYTES = 16 * 2**20
# So that a flood of subscriptions cannot hold up the rounds for ever.
_MOST_SUBSCRIPTIONS_AT_ONCE = 100_000
# The first byte of what an XPUB socket receives.
_UNSUBSCRIBE = b"\0"
_SUBSCRIBE = b"\1"


@dataclass(frozen=True)
class Listening:
    """Where the coordinator listens, and whom it admits.

    Attributes:
        address: That of the feedback socket.
        report_port: That of the report socket; 0 for any.
        keys: The coordinator's CURVE keys. Without them anyone may connect.
        grants: With `keys`, the nodes' allowed keys and the links that each may run.
    """

    address: Address
    report_port: int = 0
    keys: KeyPair | None = None
    grants: Grants | None = None


class SubscriptionChange(NamedTuple):
    """A process has subscribed to a topic, with this CURVE key, or its connection has closed."""

    is_subscribed: bool
    topic: bytes
    key: str | None


class Hub:
    """The bound sockets. As a context manager, it closes them on exit.

    Attributes:
        address: Where the feedback socket is bound.
        report_address: Where the report socket is bound.
        message_limit: The bytes to which injected faults may let a link's message grow. The
            sockets' own limit is fixed once they are bound.
        dropped: How many messages have been dropped, by reason.
        refused_keys: The keys that have tried to connect and are not allowed.
        send: Sends a frame that starts with a topic.
        receive: The next message from a link, or `zmq.Again` after a short wait. It is cheaper
            than `wait`, but does not notice subscriptions.
    """

    def __init__(self, listening: Listening, size: int, longest_message: int) -> None:
        """Bind the sockets for `size` links, whose messages have up to `longest_message` bytes."""
        allow_descriptors(2 * size + _SPARE_DESCRIPTORS, f"a coordinator of {size} links")
        self.listening = listening
        self.message_limit = longest_message + _SPARE_BYTES // 2
        self.dropped: Counter[str] = Counter()
        self.refused_keys: set[str] = set()
        keys = listening.keys
        with ExitStack() as stack:
            stack.enter_context(batch_scheduling())
            context: Context = stack.enter_context(zmq.Context())
            if keys is not None:
                allowed_keys = listening.grants or {}
                self.refused_keys = stack.enter_context(authenticator(context, allowed_keys))

            self._down = stack.enter_context(new_socket(context, zmq.XPUB))
            self._down.xpub_manual = 1
            self._down.maxmsgsize = _LONGEST_SUBSCRIPTION

            self._up = stack.enter_context(new_socket(context, zmq.SUB))
            self._up.subscribe(b"")
            self._up.maxmsgsize = longest_message + _SPARE_BYTES
            self._up.rcvhwm = _QUEUED_MESSAGES_PER_LINK
            self._up.rcvtimeo = _RECEIVE_TIMEOUT_MS

            self.address = bind(self._down, listening.address, keys, size)
            report_address = self.address.beside("up", listening.report_port)
            self.report_address = bind(self._up, report_address, keys, size)
            for address in (self.address, self.report_address):
                is_ipc = address.port is None
                if is_ipc:
                    stack.callback(_remove_socket_file, address.host)
            # Nothing has failed, so keep it all open until `__exit__`.
            self._stack = stack.pop_all()
        self._poller = zmq.Poller()
        self._poller.register(self._up, zmq.POLLIN)
        self._poller.register(self._down, zmq.POLLIN)
        self.send = sender_of(self._down)
        self.receive = self._up.recv

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def wake_for(self, descriptor: int) -> None:
        """Have `wait` return also when this file descriptor can be read."""
        self._poller.register(descriptor, zmq.POLLIN)

    def stop_waking_for(self, descriptor: int) -> None:
        self._poller.unregister(descriptor)

    def wait(self, seconds: float) -> bool:
        """Sleep until a message or a subscription comes. Returns whether `receive` has one."""
        rounded_up_ms = max(0, int(1000 * seconds + 0.999))
        return any(socket is self._up for socket, _ in self._poller.poll(rounded_up_ms))

    def subscription_changes(self) -> Iterator[SubscriptionChange]:
        """The changes that have come in. To grant one, call `grant` before taking the next."""
        is_in_order = True
        for _ in range(_MOST_SUBSCRIPTIONS_AT_ONCE):
            try:
                frame = cast(Any, self._down.recv(zmq.NOBLOCK, copy=False))
            except zmq.Again:
                return
            kind, topic = frame.bytes[:1], frame.bytes[1:]
            if kind not in (_SUBSCRIBE, _UNSUBSCRIBE):
                # After any other frame, libzmq pairs the queued subscriptions with the wrong
                # connections, so none of them can be granted.
                is_in_order = False
            is_topic = len(topic) == TOPIC_BYTES
            if kind == _UNSUBSCRIBE:
                if is_topic:
                    yield SubscriptionChange(False, topic, None)
            elif is_topic and is_in_order:
                key = frame.get("User-Id") if self.listening.keys else None
                yield SubscriptionChange(True, topic, key)
            else:
                self.dropped["unauthorised"] += 1

    def grant(self, topic: bytes) -> None:
        """Let the process that has just subscribed receive this topic."""
        self._down.setsockopt(zmq.SUBSCRIBE, topic)


def _remove_socket_file(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
