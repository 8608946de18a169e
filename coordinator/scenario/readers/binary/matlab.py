"""MATLAB's files before v7.3, with their structs, cells and sparse matrices."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ..file_array import Deferred, FileArray, ReadOptions, Variables, from_sparse, unreadable
from ..variables import check_nesting, choose, may_hold

_FILE_HEADER, _ARRAY, _COMPRESSED = 128, 14, 15
_TYPE_CODES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _ARRAY, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_NUMERIC, _LOGICAL_FLAG, _COMPLEX_FLAG = range(5, 16), 0x200, 0x800
_MOST_BYTES_TO_LOOK_INTO = 256 * 2**20


class _Heading(NamedTuple):
    name: str
    flags: int
    shape: tuple[int, ...]
    unpacked_bytes: int
    start: int
    end: int


def _byte_order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each. One that is cut short has the type 0."""
    at = 0
    while at + 8 <= len(data):
        tag, size = struct.unpack_from(f"{order}II", data, at)
        small = tag >> 16
        whole = small <= 4 if small else at + 8 + size <= len(data)
        yield (
            (tag & 0xFFFF) * whole,
            data[at + 4 : at + 4 + small] if small else data[at + 8 : at + 8 + size],
        )
        at += 8 if small else 8 + size + -size % 8


def _check_intact(array: memoryview, order: str, depth: int) -> None:
    """SciPy trusts a file's type codes and counts, and a wrong one can crash the process."""
    check_nesting(depth, {})
    if not (elements := list(_elements(array, order))):
        return
    (flags,) = struct.unpack_from(f"{order}I", elements[0][1])
    kind, inner = flags & 0xFF, [own for code, own in elements if code == _ARRAY]
    intact = all(code in _TYPE_CODES for code, _ in elements)
    if kind == _TEXT or kind in _NUMERIC:
        expected = (6 if kind == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
        intact = intact and not inner and len(elements) == expected
    elif kind in (_CELL, _STRUCT, _OBJECT):
        # A struct with no fields lists nothing for its elements.
        intact = intact and math.prod(np.frombuffer(elements[1][1], f"{order}u4").tolist()) <= max(
            len(inner), 1000
        )
    if not intact:
        raise InputError("it is a damaged MATLAB file")
    for own in inner:
        _check_intact(own, order, depth + 1)


def _headings(path: Path) -> Iterator[_Heading]:
    """SciPy's own listing fails on a string or table, and does not tell how large a variable will become."""
    with path.open("rb") as file:
        order = _byte_order(file.read(_FILE_HEADER))
        while len(tag := file.read(8)) == 8:
            start = file.tell() - 8
            kind, size = struct.unpack(f"{order}II", tag)
            data = file.read(min(size, 4096))
            data = (
                zlib.decompressobj().decompress(data, 4096) if kind == _COMPRESSED else tag + data
            )
            fields = (bytes(own) for _, own in _elements(memoryview(data)[8:], order))
            (flags,) = struct.unpack_from(f"{order}I", next(fields))
            shape = (
                ()
                if flags & 0xFF == _OPAQUE
                else tuple(np.frombuffer(next(fields), f"{order}i4").tolist())
            )
            name, (unpacked,) = (
                next(fields).decode("latin-1"),
                struct.unpack_from(f"{order}I", data, 4),
            )
            yield _Heading(name, flags, shape, unpacked, start, file.seek(start + 8 + size))


def _load(source: Any, name: str) -> Value:
    matlab: Any = import_module("scipy.io")
    return matlab.loadmat(source, variable_names=[name])[name]


def _load_alone(path: Path, heading: _Heading) -> Value:
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER)
        file.seek(heading.start)
        data = file.read(heading.end - heading.start)
    order = _byte_order(header)
    if struct.unpack_from(f"{order}I", data)[0] == _COMPRESSED:
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(data[8:], heading.unpacked_bytes + 16)
        if unpacker.unconsumed_tail:
            raise InputError("it is a damaged MATLAB file")
    _check_intact(memoryview(data)[8 : 8 + heading.unpacked_bytes], order, 0)
    return _load(io.BytesIO(header + data), heading.name)


def _dense(value: Any) -> Value:
    return from_sparse(value) if hasattr(value, "tocoo") else value


def _walk(value: Any, name: str, found: Variables, depth: int) -> None:
    check_nesting(depth, found)
    # SciPy gives objects and function handles as subclasses of arrays.
    is_plain = value.__class__ is np.ndarray and value.size > 0
    if hasattr(value, "tocoo") or (is_plain and value.dtype.kind in "iufc"):
        found[name] = FileArray(Deferred(value.shape, partial(_dense, value)), column_major=True)
    elif is_plain and value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), start=1):
            for field in value.dtype.names:
                _walk(
                    record[field],
                    f"{name}({number}).{field}" if value.size > 1 else f"{name}.{field}",
                    found,
                    depth + 1,
                )
    elif is_plain and value.dtype.kind == "O":
        for number, item in enumerate(value.ravel(order="F"), start=1):
            _walk(item, f"{name}{{{number}}}", found, depth + 1)
    else:
        found[name] = None


def _look_into(path: Path, heading: _Heading, found: Variables, asked_for: bool) -> None:
    """A struct or cell that cannot be read does not stand in the way of a matrix beside it."""
    name = heading.name
    try:
        limit = _MOST_BYTES_TO_LOOK_INTO * (8 if asked_for else 1)
        if max(heading.unpacked_bytes, 8 * math.prod(heading.shape)) > limit:
            advice = "save the gains alone" if asked_for else "name the gains with variable"
            raise InputError(f"{name} is too large to unpack and look into; {advice}")
        _walk(_load_alone(path, heading), name, found, 0)
    except Exception as error:  # SciPy raises many kinds of error for what it does not know.
        if asked_for:
            raise
        found[name] = unreadable(str(error))


def open_mat(path: Path, options: ReadOptions) -> FileArray:
    found: Variables = {}
    headings = [heading for heading in _headings(path) if heading.name]
    named_one = any(may_hold(heading.name, options.variable) for heading in headings)
    for heading in headings:
        name, kind = heading.name, heading.flags & 0xFF
        if kind in _NUMERIC and not heading.flags & _LOGICAL_FLAG:
            values = Deferred(
                heading.shape, lambda heading=heading: _dense(_load_alone(path, heading))
            )
            found[name] = FileArray(values, column_major=True)
        elif kind in (_CELL, _STRUCT) and (may_hold(name, options.variable) or not named_one):
            _look_into(path, heading, found, asked_for=options.variable is not None and named_one)
        else:
            found[name] = None
    top_level = {heading.name for heading in headings if heading.flags & 0xFF in _NUMERIC}
    return choose(found, options, "MATLAB", top_level)


def open_mat4(path: Path, options: ReadOptions) -> FileArray:
    matlab: Any = import_module("scipy.io")
    found: Variables = {
        name: None
        if kind == "char"
        else FileArray(Deferred(shape, lambda name=name: _dense(_load(path, name))))
        for name, shape, kind in matlab.whosmat(path)
    }
    return choose(found, options, "MATLAB v4", found)
