"""The messages on the wire, as `docs/reference/wire-protocol.md` specifies them.

Each is a msgpack array `[version, kind, *fields]`. One from the coordinator is sent behind the
`Topic` of its receiver. Numbers in `bytes` fields are little-endian doubles.
"""

import struct
import zlib
from itertools import chain
from typing import Any, NamedTuple, Self, TypeAlias, cast, get_args, get_origin

import msgpack

from .. import VERSION

PROTOCOL = 5
RELEASE = zlib.crc32(VERSION.encode()) & 0xFFFF
DROP_REASONS = (
    "malformed",
    "oversized",
    "wrong_version",
    "stale",
    "repeated",
    "unauthorised",
    "at_links",
)
"""The counts under which messages are dropped."""
CENSUS = 0xFFFFFFFF
"""In a topic, in place of a link: the node only asks how many links there are."""
FORWARDER = CENSUS - 1
"""In a topic, in place of a link: the process that forwards for the node's links."""
MOST_BATCH_BYTES = 2**22
"""A bundle or a batch is cut at about this size."""
_LEAST_COMPRESSED_BYTES = 2**13
_FASTEST_COMPRESSION = 1

_pack = msgpack.Packer().pack


class BadMessage(Exception):
    """A message to count and drop. Its one argument is one of the `DROP_REASONS`."""


class Refused(NamedTuple):
    """To a link whose claim is not granted.

    It has the same form in every version of the protocol, so that it can explain a mismatch.
    """

    reason: str


class Size(NamedTuple):
    """To a node that has asked how many links there are."""

    links: int


class Setup(NamedTuple):
    """To a link whose claim is granted: its `LinkSettings`, its `LocalCsi`, and the wiring."""

    settings: dict[str, Any]
    csi: dict[str, Any]
    report_port: int
    direct: bool
    """Whether links send their prices to each other, rather than through the coordinator."""
    allowed_keys: list[str]
    sitting: str
    """The session's random name, new whenever a coordinator starts. A process serves only one."""
    wildcard: str
    """`0.0.0.0` or `::` if the coordinator listens on every address, and otherwise empty."""
    reconfigure: int = 0
    """How often the settings have changed in this session. A link starts over when it rises."""
    code: list[Any] = []  # noqa: RUF012
    """A `CodeInUse` for each rule, fault and utility of the scenario."""


class Wait(NamedTuple):
    """To a link with nothing to do: the coordinator is still there."""


class Restore(NamedTuple):
    """Within `Feedback`: the state that the link is to step from."""

    numbers: bytes
    reported_in: int
    """The round of the report that `numbers` are from."""
    earlier_numbers: bytes
    memory: bytes
    """With `earlier_numbers`, a checkpoint for a new process. Both are empty if there is none."""
    rounds: list[Any]
    """`[round, csi, exchanged, sinr]` of each step that the link has taken since the checkpoint."""


class Feedback(NamedTuple):
    """To a link: what it measured in a round. The lists and the map are usually empty."""

    round: int
    asks_memory: bool
    restore: list[Any]
    """A `Restore`, if it was restarted or missed the round."""
    csi: dict[str, Any]
    """A new `LocalCsi`, if the link's has changed."""
    peers: list[Any]
    """In the direct topology, `[link, host, port, key]` of the links to subscribe to."""
    silent: list[int]
    """In the direct topology, the links not to wait for."""
    exchanged: bytes
    """The published values `[value, channel, link]`, or the reversed network's sums of them."""
    sinr: bytes
    """The SINR on each channel, and then the link's own signal, if protection has that measured."""


class Stop(NamedTuple):
    """To a link: the run is over."""

    error: str


class Kill(NamedTuple):
    """To a link: its process is to end at once, as if killed."""


class Ready(NamedTuple):
    """From a link that has its setup."""

    topic: bytes
    pid: int
    host: str
    address: list[Any]
    """In the direct topology, the host and port at which it publishes its prices."""
    sitting: str
    timeout: float
    """The seconds of silence after which it would give the coordinator up; infinite for never."""
    reconfigure: int = 0
    """As in the `Setup` that it answers."""
    other_values: list[Any] = []  # noqa: RUF012
    """The names of the plug-ins whose constants are not those of the coordinator's."""


class Report(NamedTuple):
    """From a link that has taken a step. The last three fields are its running counts."""

    topic: bytes
    round: int
    numbers: bytes
    """The table of its `ReportLayout`."""
    memory: bytes
    """Its faults' memory, if the feedback asked for that."""
    dropped: int
    prices_sent: int
    price_bytes: int


class Blocked(NamedTuple):
    """From a link in the direct topology that cannot step without these links' prices."""

    topic: bytes
    round: int
    awaited: list[Any]


class Failed(NamedTuple):
    """From a link that cannot go on."""

    topic: bytes
    error: str


class Price(NamedTuple):
    """From link to link in the direct topology: `[value, channel]` of what it publishes."""

    round: int
    values: bytes


class Route(NamedTuple):
    """To a node's forwarder that has subscribed."""

    report_port: int
    sitting: str


class Bundle(NamedTuple):
    """To a forwarder: messages for its links."""

    hold: float
    """The most seconds to keep reports back while others are awaited."""
    common: bytes
    topics: list[bytes]
    endings: list[bytes]
    """Each of these topics gets `common` and its own ending, and its report is awaited."""
    frames: list[bytes]
    """Whole frames, each with its topic in front."""
    awaited: list[bytes]
    """The topics among those whose report is awaited."""


class Batch(NamedTuple):
    """From a forwarder: a `BatchContent` as msgpack, compressed by zlib if it is large."""

    compressed: bool
    content: bytes


class BatchContent(NamedTuple):
    """The messages of a node's links. The usual reports are cut down to topic and numbers."""

    round: int
    topics: list[bytes]
    numbers: list[bytes]
    """One for each topic, from the reports on `round` with no memory and no change in counts."""
    others: list[bytes]
    """Any other message of a link, whole."""

    def packed(self) -> Batch:
        content = _pack(self)
        if len(content) > _LEAST_COMPRESSED_BYTES:
            return Batch(True, zlib.compress(content, _FASTEST_COMPRESSION))
        return Batch(False, content)

    @classmethod
    def of(cls, batch: Batch, most_bytes: int) -> Self:
        """Unpack a batch that may hold up to `most_bytes`, or raise `BadMessage`."""
        data = batch.content
        if batch.compressed:
            try:
                data = zlib.decompressobj().decompress(data, most_bytes)
            except zlib.error:
                raise BadMessage("malformed") from None
        parts = _unpack_list(data)
        if list(map(type, parts)) != [int, list, list, list]:
            raise BadMessage("malformed")
        content = cls(*parts)
        item_types = set(map(type, chain(content.topics, content.numbers, content.others)))
        if len(content.topics) != len(content.numbers) or not item_types <= {bytes}:
            raise BadMessage("malformed")
        return content


FromLink: TypeAlias = Ready | Report | Blocked | Failed
# A kind's number on the wire is its position here, so new kinds go at the end.
Message: TypeAlias = (
    Refused
    | Size
    | Setup
    | Wait
    | Feedback
    | Stop
    | FromLink
    | Price
    | Route
    | Bundle
    | Batch
    | Kill
)

KINDS: dict[Any, int] = {kind: number for number, kind in enumerate(get_args(Message))}


def _types_on_wire(kind: type) -> tuple[type, ...]:
    """The types of `[version, kind, *fields]`, with `list` for `list[int]` and so on."""
    fields = [get_origin(field) or field for field in kind.__annotations__.values()]
    return (int, int, *fields)


_CONSTRUCTORS_AND_TYPES = {
    number: (kind._make, _types_on_wire(kind)) for kind, number in KINDS.items()
}
_TOPIC = struct.Struct("!BHI8sH")
TOPIC_BYTES = _TOPIC.size


class Topic(NamedTuple):
    """A link's subscription, which is also its claim to be that link.

    ZeroMQ matches topics by prefix, so all have the same width.

    Attributes:
        node: Random, and known only to the node and the coordinator. A report that quotes it
            therefore cannot be forged.
        incarnation: It rises each time the link's process is replaced.
    """

    link: int
    node: bytes
    incarnation: int = 0
    protocol: int = PROTOCOL
    release: int = RELEASE

    def pack(self) -> bytes:
        incarnation = self.incarnation & 0xFFFF
        return _TOPIC.pack(self.protocol, self.release, self.link, self.node, incarnation)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        protocol, release, link, node, incarnation = _TOPIC.unpack(data)
        return cls(link, node, incarnation, protocol, release)


def encode(message: Message) -> bytes:
    return _pack((PROTOCOL, KINDS[type(message)], *message))


def _unpack_list(data: bytes) -> list[Any]:
    """The msgpack array in the data. Any other value gives an empty list."""
    try:
        unpacked = msgpack.unpackb(data)
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        raise BadMessage("malformed") from None
    return cast(list[Any], unpacked) if type(unpacked) is list else []


def decode(data: bytes) -> Message:
    """The message in the data. Raises `BadMessage` unless every field has the right type."""
    parts = _unpack_list(data)
    types = tuple(map(type, parts))
    if types[:2] != (int, int):
        raise BadMessage("malformed")
    version = parts[0]
    kind = parts[1]
    if version != PROTOCOL and kind != KINDS[Refused]:
        raise BadMessage("wrong_version")
    if kind not in _CONSTRUCTORS_AND_TYPES:
        raise BadMessage("malformed")
    construct, expected_types = _CONSTRUCTORS_AND_TYPES[kind]
    if types != expected_types:
        raise BadMessage("malformed")
    return construct(parts[2:])


def is_of_kind(data: bytes, kind: type[Message]) -> bool:
    """Whether an encoded message is of this kind, judged by its first bytes alone."""
    return data[1:3] == bytes((PROTOCOL, KINDS[kind]))
