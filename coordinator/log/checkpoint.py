"""The links' whole state at one slot, from which a run resumes. It only saves time: slot 0 would do as well."""

import zlib
from typing import NamedTuple, Self

import msgpack

from ...nodes import VERSION


class Checkpoint(NamedTuple):
    slot: int
    groups: list[tuple[bytes, bytes]]
    """Report and memory of each link process, or of the inline engine's one group."""
    traffic: dict[str, int]

    def pack(self) -> bytes:
        body = msgpack.packb([VERSION, *self])
        return zlib.crc32(body).to_bytes(4, "little") + body

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        """None if it is damaged, or from another release, whose rules may keep another state."""
        if len(data) <= 4 or zlib.crc32(data[4:]).to_bytes(4, "little") != data[:4]:
            return None
        version, *fields = msgpack.unpackb(data[4:], use_list=False)
        return cls(fields[0], list(fields[1]), fields[2]) if version == VERSION else None
