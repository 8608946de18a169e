"""The links' whole state at one slot, from which a run resumes. It only saves time: slot 0 would do as well."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import msgpack

FORMAT = 2
_MARK_OF_FORMAT_1 = "0.1.0"


class Checkpoint(NamedTuple):
    slot: int
    groups: list[tuple[bytes, bytes]]
    """Report and memory of each link process, or of the inline engine's one group."""
    traffic: dict[str, int]
    format: int = FORMAT
    behind: Sequence[Any] = ()
    """For each link that missed this slot, and whose memory is older: `[link, its report then, the rounds since]`."""

    def pack(self) -> bytes:
        body = msgpack.packb([self.format, self.slot, self.groups, self.traffic, self.behind])
        return zlib.crc32(body).to_bytes(4, "little") + body

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        """None if it is damaged, or of a later format."""
        if len(data) <= 4 or zlib.crc32(data[4:]).to_bytes(4, "little") != data[:4]:
            return None
        mark, *fields = msgpack.unpackb(data[4:], use_list=False)
        version = 1 if mark == _MARK_OF_FORMAT_1 else mark
        return (
            cls(fields[0], list(fields[1]), fields[2], version, *fields[3:])
            if version in range(1, FORMAT + 1)
            else None
        )
