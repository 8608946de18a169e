"""Byte templates of the usual feedback and report, to match and build them without msgpack.

A link is woken with cold caches, so what a round costs is the code that it passes through. Most
messages differ only in their round and their numbers. A template is the rest of the bytes, cut
from a message that `encode` has made with placeholders. A message that does not match its template
is decoded as usual.
"""

from typing import NamedTuple

import msgpack

from .messages import Feedback, Report, encode

pack_round = msgpack.Packer().pack
# Any number would do whose bytes occur nowhere later in a message.
_PLACEHOLDER_ROUND = 2**63 + 0x5151
# msgpack itself never uses this byte.
_PLACEHOLDER_BYTE = b"\xc1"


class Pieces(NamedTuple):
    """A template. The message is `head`, its packed round, `middle`, its numbers and `tail`."""

    head: bytes
    middle: bytes
    tail: bytes


def _cut(message: bytes, placeholder_numbers: bytes) -> Pieces:
    head, _, rest = message.rpartition(pack_round(_PLACEHOLDER_ROUND))
    middle, _, tail = rest.rpartition(placeholder_numbers)
    return Pieces(head, middle, tail)


def feedback_pieces(exchanged_bytes: int, sinr_bytes: int) -> Pieces:
    """The template of a `Feedback` with no extras. Its numbers are `exchanged`.

    The SINR is left off, and follows the tail.
    """
    exchanged = _PLACEHOLDER_BYTE * exchanged_bytes
    feedback = Feedback(_PLACEHOLDER_ROUND, False, [], {}, [], [], exchanged, bytes(sinr_bytes))
    return _cut(encode(feedback)[:-sinr_bytes], exchanged)


def report_pieces(topic: bytes, length: int, tallies: tuple[int, ...]) -> Pieces:
    """The template of a `Report` with `length` bytes of numbers, no memory, and these counts."""
    numbers = _PLACEHOLDER_BYTE * length
    # A count could hold the placeholder byte, so the cut is made where all are zero.
    with_zeros = encode(Report(topic, _PLACEHOLDER_ROUND, numbers, b"", 0, 0, 0))
    pieces = _cut(with_zeros, numbers)
    tail_start = len(with_zeros) - len(pieces.tail)
    with_counts = encode(Report(topic, _PLACEHOLDER_ROUND, numbers, b"", *tallies))
    return pieces._replace(tail=with_counts[tail_start:])
