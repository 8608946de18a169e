"""The messages on the wire: msgpack arrays of `[version, kind, *fields]`. `docs/wire-protocol.md` specifies them."""

import struct
import zlib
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


class Refused(NamedTuple):
    """To a link whose claim is not granted. It keeps its form in every version, so that it can explain a mismatch."""

    reason: str


class Size(NamedTuple):
    """To a node that has asked how many links there are."""

    links: int


class Setup(NamedTuple):
    """To a link whose claim is granted: its own `LinkSettings` and `LocalCsi`, and how the cluster is wired."""

    settings: dict[str, Any]
    csi: dict[str, Any]
    report_port: int
    direct: bool
    allowed_keys: list[str]
    sitting: str
    """Random, and new whenever a coordinator starts. A link process serves only one."""
    wildcard: str
    """`0.0.0.0` or `::` if the coordinator listens on every address of its machine, and otherwise empty."""
    reconfigure: int = 0
    """How many times the settings have changed in this sitting. A link starts over when it rises."""
    code: list[Any] = []  # noqa: RUF012
    """A `CodeInUse` for each rule, fault and utility of the scenario."""


class Wait(NamedTuple):
    """To a link with nothing to do: the coordinator lives."""


class Restore(NamedTuple):
    """Within `Feedback`: the state that the link is to step from."""

    numbers: bytes
    reported_in: int
    """The round of the report that those are from."""
    earlier_numbers: bytes
    memory: bytes
    """With `earlier_numbers`, a checkpoint for a new process. Both are empty if there is none yet."""
    rounds: list[Any]
    """`[round, knowledge, exchanged, sinr]` of each step that the link has taken since."""


class Feedback(NamedTuple):
    """To a link: what it measured in a round. The lists and the map are empty unless they are needed."""

    round: int
    asks_memory: bool
    restore: list[Any]
    """A `Restore`, if it was restarted or missed the round."""
    csi: dict[str, Any]
    peers: list[Any]
    """In the direct topology, `[link, host, port, key]` of the links to subscribe to."""
    silent: list[int]
    """In the direct topology, the links not to wait for."""
    exchanged: bytes
    """`[value, channel, link]` of what was published, or the reversed network's sums `[value, channel]`."""
    sinr: bytes
    """For each channel; then the same of the link's own signal, if protection has that measured."""


class Stop(NamedTuple):
    """To a link: the run is over."""

    error: str


class Kill(NamedTuple):
    """To a link: its process is to end at once, as if killed."""


class Ready(NamedTuple):
    """From a link that has its setup. In the direct topology, `address` is the host and port of its prices."""

    topic: bytes
    pid: int
    host: str
    address: list[Any]
    sitting: str
    timeout: float
    """The seconds of silence after which it would give the coordinator up; infinite for never."""
    reconfigure: int = 0
    """That of its setup."""
    other_values: list[Any] = []  # noqa: RUF012
    """The names of the plug-ins whose constants are not those of the coordinator's."""


class Report(NamedTuple):
    """From a link that has taken a step: its `ReportLayout` table, its faults' memory if asked for, and its tallies."""

    topic: bytes
    round: int
    numbers: bytes
    memory: bytes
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
    """From a forwarder: a `BatchContent`, as msgpack, which zlib has compressed if that is worth it."""

    compressed: bool
    content: bytes


class BatchContent(NamedTuple):
    round: int
    topics: list[bytes]
    numbers: list[bytes]
    """Of reports on that round with no memory and no new tallies."""
    others: list[bytes]
    """Any other message of a link, whole."""

    def packed(self) -> Batch:
        content = _pack(self)
        large = len(content) > _LEAST_COMPRESSED
        return Batch(large, zlib.compress(content, 1) if large else content)

    @classmethod
    def of(cls, batch: Batch, most_bytes: int) -> Self:
        try:
            data = (
                zlib.decompressobj().decompress(batch.content, most_bytes)
                if batch.compressed
                else batch.content
            )
        except zlib.error:
            raise BadMessage("malformed") from None
        parts = _unpacked(data)
        if [*map(type, parts)] != [int, list, list, list] or len(parts[1]) != len(parts[2]):
            raise BadMessage("malformed")
        if any({*map(type, own)} - {bytes} for own in parts[1:]):
            raise BadMessage("malformed")
        return cls(*parts)


FromLink: TypeAlias = Ready | Report | Blocked | Failed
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
_FORMS = {
    number: (
        kind._make,
        (int, int, *(get_origin(field) or field for field in kind.__annotations__.values())),
    )
    for kind, number in KINDS.items()
}
_TOPIC = struct.Struct("!BHI8sH")
TOPIC_BYTES = _TOPIC.size
CENSUS = 0xFFFFFFFF
"""In place of a link: the node only asks how many links there are."""
FORWARDER = CENSUS - 1
"""In place of a link: the process that forwards for the node's links."""
MOST_BATCH_BYTES = 2**22
"""A bundle or a batch is cut at about this size."""
_LEAST_COMPRESSED = 2**13


class BadMessage(Exception):
    """A message to count and drop. Its one argument is the name of the count."""


class Topic(NamedTuple):
    """A link's subscription, which is also its claim to be that link. All topics have one width, so none is a prefix.

    `node` is random and known only to the node and the coordinator, so a report that quotes it cannot be forged.
    """

    link: int
    node: bytes
    incarnation: int = 0
    protocol: int = PROTOCOL
    release: int = RELEASE

    def pack(self) -> bytes:
        return _TOPIC.pack(
            self.protocol, self.release, self.link, self.node, self.incarnation & 0xFFFF
        )

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        protocol, release, link, node, incarnation = _TOPIC.unpack(data)
        return cls(link, node, incarnation, protocol, release)


_pack = msgpack.Packer().pack


def encode(message: Message) -> bytes:
    return _pack((PROTOCOL, KINDS[type(message)], *message))


def _unpacked(data: bytes) -> list[Any]:
    try:
        unpacked = msgpack.unpackb(data)
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        raise BadMessage("malformed") from None
    return cast(list[Any], unpacked) if type(unpacked) is list else []


def decode(data: bytes) -> Message:
    """A message with every field of the right type, or `BadMessage`."""
    parts = _unpacked(data)
    shape = tuple(map(type, parts))
    if shape[:2] != (int, int):
        raise BadMessage("malformed")
    if parts[0] != PROTOCOL and parts[1] != KINDS[Refused]:
        raise BadMessage("wrong_version")
    if (form := _FORMS.get(parts[1])) is None or shape != form[1]:
        raise BadMessage("malformed")
    return form[0](parts[2:])


def is_of_kind(data: bytes, kind: type[Message]) -> bool:
    """By its first bytes alone."""
    return data[1:3] == bytes((PROTOCOL, KINDS[kind]))
