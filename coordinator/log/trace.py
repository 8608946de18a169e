"""The trace: a header, then one fixed-size, checksummed record for each slot. `docs/run-format.md` specifies it."""

import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Value

FORMAT = 2
_MAGIC = b"SINRLAB\n"
_PREFIX = struct.Struct("<8sIIQ")
_BLOCK_BYTES = 4 * 2**20
SCALARS = (
    "utility",
    "excess_db",
    "residual",
    "gradient_norm",
    "gradient_error",
    "dual_gradient_error",
)
AVERAGES = ("mean", "weighted")


@dataclass(frozen=True)
class TraceHeader:
    links: int
    channels: int
    primal: tuple[str, ...]
    dual: tuple[str, ...]
    relaxed: bool
    """Whether z is the variable of the relaxed problem (4)."""
    published: tuple[str, ...] = ("price",)
    """Format 1 has only the price."""

    @property
    def columns(self) -> tuple[str, ...]:
        averages = (f"{average}_{name}" for average in AVERAGES for name in self.primal)
        return (*self.primal, *self.dual, *averages, "power", *self.published)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        shape = (len(self.columns), self.channels, self.links)
        return np.dtype(
            [
                ("slot", "<u8"),
                *((name, "<f8") for name in SCALARS),
                ("table", "<f8", shape),
                ("crc", "<u8"),
            ]
        )

    def column(self, records: Value, name: str) -> Value:
        """`[record, channel, link]`."""
        return records["table"][..., self.columns.index(name), :, :]

    def iterates(self, records: Value) -> Value:
        return records["table"][:, : len(self.primal) + len(self.dual)]

    def pack(self) -> bytes:
        text = json.dumps(asdict(self)).encode()
        text += b" " * (-len(text) % 8)
        return _PREFIX.pack(_MAGIC, FORMAT, len(text), zlib.crc32(text)) + text


def _checksums(records: Value) -> list[int]:
    data, size = memoryview(records.view(np.uint8)), records.dtype.itemsize
    return [zlib.crc32(data[start : start + size - 8]) for start in range(0, len(data), size)]


def sealed(records: Value) -> memoryview:
    records["crc"] = _checksums(records)
    return memoryview(records.view(np.uint8))


class Trace:
    """A reader. It sees the records that were whole when it was opened, even while a run goes on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                magic, version, length, checksum = _PREFIX.unpack(file.read(_PREFIX.size))
                if magic == _MAGIC and version > FORMAT:
                    raise InputError(
                        f"{path}: format {version} is newer than this sinrlab reads; upgrade sinrlab"
                    )
                text = file.read(min(length, 2**20))
            if magic != _MAGIC or version < 1 or zlib.crc32(text) != checksum:
                raise ValueError
            fields = json.loads(text)
            primal, dual = (tuple(map(str, fields[kind])) for kind in ("primal", "dual"))
            published = (
                tuple(map(str, fields["published"])) if version > 1 else TraceHeader.published
            )
            self.header = TraceHeader(
                int(fields["links"]),
                int(fields["channels"]),
                primal,
                dual,
                bool(fields["relaxed"]),
                published,
            )
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from None
        except (struct.error, ValueError, KeyError, TypeError, OverflowError):
            raise InputError(f"{path}: not a sinrlab trace, or its header is damaged") from None
        self._start = _PREFIX.size + length
        self.block_length = max(1, _BLOCK_BYTES // self.header.dtype.itemsize)
        self.count = max(0, path.stat().st_size - self._start) // self.header.dtype.itemsize
        self._drop_torn_end()

    def offset(self, slot: int) -> int:
        return self._start + slot * self.header.dtype.itemsize

    def _raw(self, first: int, count: int) -> tuple[Value, Value]:
        records = np.fromfile(self.path, self.header.dtype, count, offset=self.offset(first))
        return records, (records["crc"] == _checksums(records)) & (
            records["slot"] == first + np.arange(len(records))
        )

    def _drop_torn_end(self) -> None:
        length = 1
        while self.count:
            first = max(0, self.count - length)
            whole = np.flatnonzero(self._raw(first, self.count - first)[1])
            self.count = first + int(whole[-1]) + 1 if len(whole) else first
            if len(whole):
                return
            length = self.block_length

    def read(self, first: int, end: int) -> Value:
        records, whole = self._raw(first, max(0, min(end, self.count) - first))
        if not whole.all():
            raise InputError(f"{self.path}: the record of slot {first + whole.argmin()} is damaged")
        return records

    def blocks(self, first: int = 0, end: int | None = None) -> Iterator[Value]:
        end = self.count if end is None else min(end, self.count)
        for start in range(first, end, self.block_length):
            yield self.read(start, min(start + self.block_length, end))

    def at(self, slots: Sequence[int]) -> Value:
        return np.concatenate([self.read(slot, slot + 1) for slot in slots])
