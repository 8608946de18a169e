"""Messages on their way to the links.

A link's message goes out at once, as one frame that starts with its topic. But if the link's node
runs a forwarder, the messages for all links of that node are gathered into one `Bundle`, which goes
out at the next `flush`.
"""

from collections import Counter
from collections.abc import Callable, Sequence

from ....nodes.wire.messages import MOST_BATCH_BYTES, Bundle, Topic, encode
from .roster import LinkRegistration, Owner


class Outbox:
    """Routes messages to links or to their forwarders, and counts the frames that it sends.

    Attributes:
        hold_seconds: How long a forwarder may keep reports back while it waits for more.
    """

    def __init__(self, send: Callable[[bytes], object]) -> None:
        self.sent = 0
        self.sent_bytes = 0
        self.hold_seconds = 0.0
        self._send = send
        self._forwarder_topics: dict[Owner, bytes] = {}
        # Both of these are by a forwarder's topic.
        self._connections: Counter[bytes] = Counter()
        self._bundles: dict[bytes, Bundle] = {}

    def forwarder_connected(self, topic: bytes, key: str | None) -> None:
        self._forwarder_topics[Topic.unpack(topic).node, key] = topic
        self._connections[topic] += 1

    def forwarder_disconnected(self, topic: bytes) -> None:
        if self._connections[topic] > 1:
            self._connections[topic] -= 1
            return
        self._connections.pop(topic, None)
        self._forwarder_topics = {
            owner: other for owner, other in self._forwarder_topics.items() if other != topic
        }

    def send(self, frame: bytes) -> None:
        """Send a frame that starts with its topic, at once and through no forwarder."""
        self._send(frame)
        self.sent += 1
        self.sent_bytes += len(frame)

    def post(self, recipient: LinkRegistration, message: bytes, is_awaited: bool = False) -> None:
        """Send or bundle an encoded message. `is_awaited` has a forwarder wait for the answer."""
        bundle = self._bundle_for(recipient.owner)
        if bundle is None:
            self.send(recipient.topic + message)
            return
        bundle.frames.append(recipient.topic + message)
        if is_awaited:
            bundle.awaited.append(recipient.topic)
        if len(message) * len(bundle.frames) > MOST_BATCH_BYTES:
            self.flush()

    def send_usual(
        self, recipients: Sequence[LinkRegistration], common: bytes, endings: Sequence[bytes]
    ) -> None:
        """Send each recipient `common` followed by its ending, and flush.

        The endings have one length. A forwarder gets `common` once, and awaits all the answers.
        """
        if not self._forwarder_topics:
            self._send_unbundled(recipients, common, endings)
            return
        owner: Owner | None = None
        bundle: Bundle | None = None
        for recipient, ending in zip(recipients, endings, strict=True):
            # A node's links are mostly consecutive, so this saves most look-ups.
            if recipient.owner != owner:
                owner = recipient.owner
                bundle = self._bundle_for(owner)
            if bundle is None:
                self.send(recipient.topic + common + ending)
            else:
                bundle.topics.append(recipient.topic)
                bundle.endings.append(ending)
        self.flush(common)

    def _send_unbundled(
        self, recipients: Sequence[LinkRegistration], common: bytes, endings: Sequence[bytes]
    ) -> None:
        """Like `send` for each recipient, but counted once: this runs in every round."""
        send = self._send
        frame = b""
        for recipient, ending in zip(recipients, endings, strict=True):
            frame = recipient.topic + common + ending
            send(frame)
        self.sent += len(recipients)
        self.sent_bytes += len(recipients) * len(frame)

    def _bundle_for(self, owner: Owner) -> Bundle | None:
        """The open bundle for this node, or None if it has no forwarder."""
        forwarder = self._forwarder_topics.get(owner)
        if forwarder is None:
            return None
        if forwarder not in self._bundles:
            self._bundles[forwarder] = Bundle(self.hold_seconds, b"", [], [], [], [])
        return self._bundles[forwarder]

    def flush(self, common: bytes = b"") -> None:
        """Send the open bundles. `common` is what goes before their endings."""
        for forwarder, bundle in self._bundles.items():
            if bundle.topics:
                bundle = bundle._replace(common=common)
            self.send(forwarder + encode(bundle))
        self._bundles.clear()
