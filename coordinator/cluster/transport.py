"""The coordinator's two sockets: an XPUB for feedback, on which subscriptions are granted one by one, and a SUB."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, Self, cast

import zmq

from ...nodes.system.scheduling import waiting_its_turn
from ...nodes.wire.addresses import Address
from ...nodes.wire.admission import authenticator
from ...nodes.wire.messages import TOPIC_BYTES
from ...nodes.wire.sockets import Context, KeyPair, allow_descriptors, bind, new_socket

_PATIENCE_MS = 20
_SPARE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Listening:
    """Where the coordinator listens. With `keys`, `grants` maps each allowed key to its links (None: any)."""

    address: Address
    report_port: int = 0
    keys: KeyPair | None = None
    grants: Mapping[str, list[int] | None] | None = None


class Hub:
    def __init__(self, listening: Listening, size: int, report_bytes: int) -> None:
        allow_descriptors(2 * size + 128, f"a coordinator of {size} links")
        self.listening = listening
        self.longest_report = report_bytes + _SPARE_BYTES // 2
        """What injected faults may let a report with its memory grow to."""
        self.dropped: Counter[str] = Counter()
        self.refused_keys: set[str] = set()
        with ExitStack() as stack:
            stack.enter_context(waiting_its_turn())
            context: Context = stack.enter_context(zmq.Context())
            if listening.keys is not None:
                self.refused_keys = stack.enter_context(
                    authenticator(context, listening.grants or {})
                )
            self._down = stack.enter_context(new_socket(context, zmq.XPUB))
            self._down.xpub_manual, self._down.maxmsgsize = 1, 1024
            self._up = stack.enter_context(new_socket(context, zmq.SUB))
            self._up.subscribe(b"")
            self._up.maxmsgsize, self._up.rcvhwm, self._up.rcvtimeo = (
                report_bytes + _SPARE_BYTES,
                128,
                _PATIENCE_MS,
            )
            self.address = bind(self._down, listening.address, listening.keys, size)
            self.report_address = bind(
                self._up, self.address.beside("up", listening.report_port), listening.keys, size
            )
            for address in (self.address, self.report_address):
                if address.port is None:
                    stack.callback(_remove, address.host)
            self._stack = stack.pop_all()
        self._poller = zmq.Poller()
        self._poller.register(self._up, zmq.POLLIN)
        self._poller.register(self._down, zmq.POLLIN)
        self.send = self._down.send
        self.receive = self._up.recv
        """Raises `zmq.Again` after a short wait. It is cheaper than `wait`, and does not notice subscriptions."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def wake_for(self, descriptor: int) -> None:
        self._poller.register(descriptor, zmq.POLLIN)

    def stop_waking_for(self, descriptor: int) -> None:
        self._poller.unregister(descriptor)

    def wait(self, seconds: float) -> bool:
        """Sleep until a message or a subscription comes. Returns whether a message can be received."""
        return any(
            socket is self._up
            for socket, _ in self._poller.poll(max(0, int(1000 * seconds + 0.999)))
        )

    def notices(self) -> Iterator[tuple[bool, bytes, str | None]]:
        """(subscribed or left, topic, the sender's key). Call `grant` before taking the next."""
        trusted = True
        for _ in range(100_000):
            try:
                frame = cast(Any, self._down.recv(zmq.NOBLOCK, copy=False))
            except zmq.Again:
                return
            data = frame.bytes
            # After anything that is not a notice, libzmq pairs the queued notices with the wrong connections.
            trusted = trusted and data[:1] in (b"\0", b"\1")
            if len(data) != 1 + TOPIC_BYTES or (data[0] and not trusted):
                self.dropped["unauthorised"] += data[:1] != b"\0"
                continue
            key = frame.get("User-Id") if data[0] and self.listening.keys else None
            yield bool(data[0]), data[1:], key

    def grant(self, topic: bytes) -> None:
        self._down.setsockopt(zmq.SUBSCRIBE, topic)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
