"""The messages on the wire: msgpack arrays of `[version, kind, *fields]`. `docs/wire-protocol.md` specifies them."""

import struct
import zlib
from typing import Any, NamedTuple, Self, TypeAlias, cast, get_args, get_origin

import msgpack

from .. import VERSION

PROTOCOL = 3
RELEASE = zlib.crc32(VERSION.encode()) & 0xFFFF
DROP_REASONS = ("malformed", "oversized", "wrong_version", "stale", "repeated", "unauthorised", "at_links")


class Refused(NamedTuple):
    """To a link whose claim is not granted. It keeps its form in every version, so that it can explain a mismatch."""

    reason: str


class Size(NamedTuple):
    """To a node that has asked how many links there are."""

    links: int


class Setup(NamedTuple):
    """To a link whose claim is granted: its own `LinkSettings` and `Knowledge`, and how the cluster is wired."""

    settings: dict[str, Any]
    knowledge: dict[str, Any]
    report_port: int
    direct: bool
    allowed_keys: list[str]
    sitting: str
    """Random, and new whenever a coordinator starts. A link process serves only one."""
    wildcard: str
    """`0.0.0.0` or `::` if the coordinator listens on every address of its machine, and otherwise empty."""


class Wait(NamedTuple):
    """To a link with nothing to do: the coordinator lives."""


class Feedback(NamedTuple):
    """To a link: what it measured in a round. The lists and the map are empty unless they are needed."""

    round: int
    restore: list[bytes]
    """Its own last numbers and memory, if it was restarted or missed the round."""
    knowledge: dict[str, Any]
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


class Ready(NamedTuple):
    """From a link that has its setup. In the direct topology, `address` is the host and port of its prices."""

    topic: bytes
    pid: int
    host: str
    address: list[Any]
    sitting: str


class Report(NamedTuple):
    """From a link that has taken a step: its `ReportLayout` table, its faults' memory, and counts of its traffic."""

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


FromLink: TypeAlias = Ready | Report | Blocked | Failed
Message: TypeAlias = Refused | Size | Setup | Wait | Feedback | Stop | FromLink | Price

KINDS: dict[Any, int] = {kind: number for number, kind in enumerate(get_args(Message))}
_FORMS = {
    number: (kind._make, (int, int, *(get_origin(field) or field for field in kind.__annotations__.values())))
    for kind, number in KINDS.items()
}
_TOPIC = struct.Struct("!BHI8sH")
TOPIC_BYTES = _TOPIC.size
CENSUS = 0xFFFFFFFF
"""In place of a link: the node only asks how many links there are."""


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
        return _TOPIC.pack(self.protocol, self.release, self.link, self.node, self.incarnation & 0xFFFF)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        protocol, release, link, node, incarnation = _TOPIC.unpack(data)
        return cls(link, node, incarnation, protocol, release)


_pack = msgpack.Packer().pack


def encode(message: Message) -> bytes:
    return _pack((PROTOCOL, KINDS[type(message)], *message))


def decode(data: bytes) -> Message:
    """A message with every field of the right type, or `BadMessage`."""
    try:
        unpacked = msgpack.unpackb(data)
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        raise BadMessage("malformed") from None
    parts = cast(list[Any], unpacked) if type(unpacked) is list else []
    shape = tuple(map(type, parts))
    if shape[:2] != (int, int):
        raise BadMessage("malformed")
    if parts[0] != PROTOCOL and parts[1] != KINDS[Refused]:
        raise BadMessage("wrong_version")
    if (form := _FORMS.get(parts[1])) is None or shape != form[1]:
        raise BadMessage("malformed")
    return form[0](parts[2:])
