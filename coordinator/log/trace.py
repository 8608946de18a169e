"""The trace: a run's log, with one record for each slot.

The file is a header, and then records of one size, each with a checksum. So any slot can be read at
once, and a record that a crash has torn is recognised. `docs/reference/run-format.md` specifies it.
"""

import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import AnyArray, Array, Mask

FORMAT = 2
_MAGIC = b"SINRLAB\n"
_PREFIX = struct.Struct("<8sIIQ")
"""The magic bytes, the format, and the length and CRC-32 of the JSON text that follows."""
_MOST_HEADER_BYTES = 2**20
_CHECKSUM_BYTES = 8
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

Records: TypeAlias = AnyArray
"""A structured array of `TraceHeader.dtype`."""


@dataclass(frozen=True)
class TraceHeader:
    """What a trace's records hold. `primal`, `dual` and `published` name the rule's variables."""

    links: int
    channels: int
    primal: tuple[str, ...]
    dual: tuple[str, ...]
    relaxed: bool
    """Whether z is the variable of the paper's relaxed problem (4)."""
    published: tuple[str, ...] = ("price",)
    """Format 1 has only the price."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the values that a record's table has for each channel and link."""
        averages = (f"{average}_{name}" for average in AVERAGES for name in self.primal)
        return (*self.primal, *self.dual, *averages, "power", *self.published)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        table_shape = (len(self.columns), self.channels, self.links)
        scalars = [(name, "<f8") for name in SCALARS]
        return np.dtype([("slot", "<u8"), *scalars, ("table", "<f8", table_shape), ("crc", "<u8")])

    def column(self, records: Records, name: str) -> Array:
        """One column of the records' tables, `[record, channel, link]`."""
        return records["table"][..., self.columns.index(name), :, :]

    def iterates(self, records: Records) -> Array:
        """The primal and then the dual variables, `[record, variable, channel, link]`."""
        return records["table"][:, : len(self.primal) + len(self.dual)]

    def pack(self) -> bytes:
        text = json.dumps(asdict(self)).encode()
        text += b" " * (-len(text) % 8)  # The padding aligns the records.
        return _PREFIX.pack(_MAGIC, FORMAT, len(text), zlib.crc32(text)) + text


def _parsed_header(text: bytes, version: int) -> TraceHeader:
    fields = json.loads(text)

    def names(key: str) -> tuple[str, ...]:
        return tuple(str(name) for name in fields[key])

    return TraceHeader(
        links=int(fields["links"]),
        channels=int(fields["channels"]),
        primal=names("primal"),
        dual=names("dual"),
        relaxed=bool(fields["relaxed"]),
        published=names("published") if version > 1 else TraceHeader.published,
    )


def _read_header(path: Path) -> tuple[TraceHeader, int]:
    """A trace's header, and the position in bytes at which its records start."""
    try:
        with path.open("rb") as file:
            magic, version, length, checksum = _PREFIX.unpack(file.read(_PREFIX.size))
            text = file.read(min(length, _MOST_HEADER_BYTES))
        if magic == _MAGIC and version > FORMAT:
            raise InputError(
                f"{path}: format {version} is newer than this sinrlab reads; upgrade sinrlab"
            )
        if magic != _MAGIC or version < 1 or zlib.crc32(text) != checksum:
            raise ValueError
        return _parsed_header(text, version), _PREFIX.size + length
    except InputError:
        raise  # It is a ValueError too, and must keep its own message.
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except (struct.error, ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path}: not a sinrlab trace, or its header is damaged") from None


def _checksums(records: Records) -> list[int]:
    data = records.view(np.uint8).data
    size = records.dtype.itemsize
    covered = size - _CHECKSUM_BYTES
    return [zlib.crc32(data[start : start + covered]) for start in range(0, len(data), size)]


def sealed(records: Records) -> memoryview:
    """Fills in the records' checksums, and returns the bytes to write."""
    records["crc"] = _checksums(records)
    return records.view(np.uint8).data


class Trace:
    """A reader of a trace. It sees the records that were whole when it was opened.

    Attributes:
        count: The number of those records. They are of the slots from 0 on.
        block_length: How many records are best read at once.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header, self._start = _read_header(path)
        record_bytes = self.header.dtype.itemsize
        self.block_length = max(1, _BLOCK_BYTES // record_bytes)
        self.count = self._without_torn_end(
            max(0, path.stat().st_size - self._start) // record_bytes
        )

    def offset(self, slot: int) -> int:
        """The position in bytes of a slot's record."""
        return self._start + slot * self.header.dtype.itemsize

    def _read_unchecked(self, first: int, count: int) -> tuple[Records, Mask]:
        """Some records, and for each whether it is whole."""
        records = np.fromfile(self.path, self.header.dtype, count, offset=self.offset(first))
        has_checksum = records["crc"] == _checksums(records)
        is_in_place = records["slot"] == first + np.arange(len(records))
        return records, has_checksum & is_in_place

    def _without_torn_end(self, end: int) -> int:
        """The number of records up to the last whole one before `end`."""
        length = 1  # The very last is nearly always whole.
        while end > 0:
            first = max(0, end - length)
            _, is_whole = self._read_unchecked(first, end - first)
            if is_whole.any():
                return first + int(np.flatnonzero(is_whole)[-1]) + 1
            end = first
            length = self.block_length
        return 0

    def read(self, first: int, end: int) -> Records:
        """The records of the slots [first, end), as far as the trace goes."""
        records, is_whole = self._read_unchecked(first, max(0, min(end, self.count) - first))
        if not is_whole.all():
            damaged = first + is_whole.argmin()
            raise InputError(f"{self.path}: the record of slot {damaged} is damaged")
        return records

    def blocks(self, first: int = 0, end: int | None = None) -> Iterator[Records]:
        """As `read`, but `block_length` records at a time, and by default all."""
        end = self.count if end is None else min(end, self.count)
        for start in range(first, end, self.block_length):
            yield self.read(start, min(start + self.block_length, end))

    def at(self, slots: Sequence[int]) -> Records:
        """The records of these slots."""
        return np.concatenate([self.read(slot, slot + 1) for slot in slots])
