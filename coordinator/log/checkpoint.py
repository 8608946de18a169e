"""A checkpoint: the links' whole state at one slot, from which a run resumes.

It only saves time, since a run could as well be repeated from slot 0. The file is a CRC-32 and
then a msgpack list.
"""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import msgpack

FORMAT = 2
_MARK_OF_FORMAT_1 = "0.1.0"
"""That format began with the release, where later ones begin with their number."""
_CHECKSUM_BYTES = 4


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")


class Checkpoint(NamedTuple):
    slot: int
    groups: list[tuple[bytes, bytes]]
    """The report and the memory of each link process, or of the inline engine's one group."""
    traffic: dict[str, int]
    """The counts so far of messages, bytes, drops and missed rounds."""
    format: int = FORMAT
    behind: Sequence[Any] = ()
    """`[link, its last report, the rounds since]` for each link that missed this slot."""

    def pack(self) -> bytes:
        body = msgpack.packb([self.format, self.slot, self.groups, self.traffic, self.behind])
        return _checksum(body) + body

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        """The checkpoint in a file's content, or None if that is damaged or of a later format."""
        checksum, body = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        if not body or checksum != _checksum(body):
            return None
        mark, *fields = msgpack.unpackb(body, use_list=False)
        version = 1 if mark == _MARK_OF_FORMAT_1 else mark
        if version not in range(1, FORMAT + 1):
            return None
        slot, groups, traffic = fields[:3]
        behind = fields[3] if len(fields) > 3 else ()
        return cls(slot, list(groups), traffic, version, behind)
