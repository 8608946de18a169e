"""The messages on the wire: msgpack arrays of `[version, kind, *fields]`. `docs/wire-protocol.md` specifies them."""

import struct
import zlib
from typing import Any, NamedTuple, Self, cast

import msgpack

from .. import VERSION

PROTOCOL = 1
RELEASE = zlib.crc32(VERSION.encode()) & 0xFFFF

REFUSED, SIZE, SETUP, WAIT, FEEDBACK, STOP, READY, REPORT, BLOCKED, FAILED, PRICE = range(11)
_FIELDS: dict[int, tuple[type, ...]] = {
    REFUSED: (str,),  # reason
    SIZE: (int,),  # links in the network
    SETUP: (dict,),
    WAIT: (),
    FEEDBACK: (int, dict, bytes, bytes),  # round, extras, prices or measured power, SINR
    STOP: (str,),  # the run's error, or ""
    READY: (bytes, dict),  # topic, about the process
    REPORT: (bytes, int, bytes, bytes, int, int, int),  # topic, round, numbers, memory, dropped, prices, price bytes
    BLOCKED: (bytes, int, list),  # topic, round, the links whose prices are awaited
    FAILED: (bytes, str),  # topic, error
    PRICE: (int, bytes),  # round, price
}
_SHAPES = {kind: (int, int, *fields) for kind, fields in _FIELDS.items()}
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


def encode(kind: int, *fields: Any) -> bytes:
    return _pack((PROTOCOL, kind, *fields))


def decode(data: bytes) -> list[Any]:
    """`[version, kind, *fields]` with every field of the right type, or `BadMessage`."""
    try:
        unpacked = msgpack.unpackb(data)
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        raise BadMessage("malformed") from None
    message = cast(list[Any], unpacked) if type(unpacked) is list else []
    shape = tuple(map(type, message))
    if shape[:2] != (int, int):
        raise BadMessage("malformed")
    # A refusal keeps its form in every version, so that it can explain a mismatch.
    if message[0] != PROTOCOL and message[1] != REFUSED:
        raise BadMessage("wrong_version")
    if shape != _SHAPES.get(message[1]):
        raise BadMessage("malformed")
    return message
