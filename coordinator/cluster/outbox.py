"""Messages on their way to links: sent one by one, or in one bundle for each node that forwards."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

from ...nodes.wire.messages import MOST_BATCH_BYTES, Bundle, Topic, encode
from .roster import LinkRegistration

Owner: TypeAlias = tuple[bytes, str | None]
"""A node's identity and its key."""


class Outbox:
    """Nothing reaches a forwarder before `flush`."""

    def __init__(self, send: Callable[[bytes], object]) -> None:
        self.sent = self.sent_bytes = 0
        self.hold = 0.0
        """The seconds for which a forwarder may keep reports back while it waits for more."""
        self.forwarders: dict[Owner, bytes] = {}
        self._send = send
        self._connections: Counter[bytes] = Counter()
        self._bundles: dict[bytes, Bundle] = {}

    def forwarder_came(self, topic: bytes, key: str | None) -> None:
        self.forwarders[Topic.unpack(topic).node, key] = topic
        self._connections[topic] += 1

    def forwarder_left(self, topic: bytes) -> None:
        self._connections -= Counter([topic])
        self.forwarders = {
            owner: own for owner, own in self.forwarders.items() if own in self._connections
        }

    def send(self, frame: bytes) -> None:
        self._send(frame)
        self.sent += 1
        self.sent_bytes += len(frame)

    def _bundle(self, seat: LinkRegistration) -> Bundle | None:
        if (forwarder := self.forwarders.get(seat.owner)) is None:
            return None
        if forwarder not in self._bundles:
            self._bundles[forwarder] = Bundle(self.hold, b"", [], [], [], [])
        return self._bundles[forwarder]

    def post(self, seat: LinkRegistration, data: bytes, awaited: bool = False) -> None:
        if (bundle := self._bundle(seat)) is None:
            self.send(seat.topic + data)
            return
        bundle.frames.append(seat.topic + data)
        bundle.awaited.extend([seat.topic] * awaited)
        if len(data) * len(bundle.frames) > MOST_BATCH_BYTES:
            self.flush()

    def post_alike(
        self, seats: Sequence[LinkRegistration], common: bytes, endings: Sequence[bytes]
    ) -> None:
        """Awaited messages that differ only in their last bytes, which are of one length. It flushes."""
        if not self.forwarders:
            send = self._send
            for seat, ending in zip(seats, endings, strict=True):
                send(seat.topic + common + ending)
            self.sent += len(seats)
            self.sent_bytes += len(seats) and len(seats) * (
                len(seats[0].topic) + len(common) + len(endings[0])
            )
            return
        owner, bundle = None, None
        for seat, ending in zip(seats, endings, strict=True):
            if seat.owner != owner:
                owner, bundle = seat.owner, self._bundle(seat)
            if bundle is None:
                self.send(seat.topic + common + ending)
            else:
                bundle.topics.append(seat.topic)
                bundle.endings.append(ending)
        self.flush(common)

    def flush(self, common: bytes = b"") -> None:
        for forwarder, bundle in self._bundles.items():
            self.send(forwarder + encode(bundle._replace(common=common if bundle.topics else b"")))
        self._bundles.clear()
