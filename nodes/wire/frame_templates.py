"""The bytes of the usual feedback and report, which can be told and made without decoding or encoding them.

A link is woken with cold caches, so what a round costs is the code that it passes through. The pieces are cut from
messages that `encode` has made, and anything that does not match them takes the ordinary way.
"""

from typing import NamedTuple

import msgpack

from .messages import Feedback, Report, encode

pack_round = msgpack.Packer().pack
_MARK = 2**63 + 0x5151


class Pieces(NamedTuple):
    """A message is `head`, its round, `middle`, its numbers and `tail`."""

    head: bytes
    middle: bytes
    tail: bytes

    @classmethod
    def around(cls, message: bytes, numbers: bytes) -> "Pieces":
        head, _, rest = message.rpartition(pack_round(_MARK))
        middle, _, tail = rest.rpartition(numbers)
        return cls(head, middle, tail)


def _stand_in(length: int) -> bytes:
    return b"\xc1" * length  # msgpack never uses this byte.


def feedback_pieces(exchanged_bytes: int, sinr_bytes: int) -> Pieces:
    """The numbers are `exchanged`. The SINR follows the tail."""
    exchanged = _stand_in(exchanged_bytes)
    message = encode(Feedback(_MARK, False, [], {}, [], [], exchanged, bytes(sinr_bytes)))
    return Pieces.around(message[:-sinr_bytes], exchanged)


def report_pieces(topic: bytes, length: int, tallies: tuple[int, ...]) -> Pieces:
    numbers = _stand_in(length)
    ending = encode(Report(topic, _MARK, numbers, b"", *tallies))
    head, middle, _ = Pieces.around(encode(Report(topic, _MARK, numbers, b"", 0, 0, 0)), numbers)
    return Pieces(head, middle, ending[len(head) + len(pack_round(_MARK)) + len(middle) + length :])
