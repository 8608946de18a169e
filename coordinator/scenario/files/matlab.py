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

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Value
from .opened import Deferred, FileArray, ReadOptions, Variables, from_sparse
from .variables import check_nesting, choose, may_hold

_FILE_HEADER, _COMPRESSED = 128, 15
_CELL, _STRUCT, _OPAQUE = 1, 2, 17
_NUMERIC, _LOGICAL_FLAG = range(5, 16), 0x200
_MOST_BYTES_TO_LOOK_INTO = 256 * 2**20


class _Heading(NamedTuple):
    name: str
    flags: int
    shape: tuple[int, ...]
    unpacked_bytes: int
    start: int
    end: int


def _fields(data: bytes, order: str) -> Iterator[bytes]:
    at = 8
    while True:
        tag, size = struct.unpack_from(f"{order}II", data, at)
        small = tag >> 16
        yield data[at + 4 : at + 4 + small] if small else data[at + 8 : at + 8 + size]
        at += 8 if small else 8 + size + -size % 8


def _headings(path: Path) -> Iterator[_Heading]:
    """SciPy's own listing fails on a string or table, and does not tell how large a variable will become."""
    with path.open("rb") as file:
        order = "<" if file.read(_FILE_HEADER)[-2:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            start = file.tell() - 8
            kind, size = struct.unpack(f"{order}II", tag)
            data = file.read(min(size, 4096))
            data = zlib.decompressobj().decompress(data, 4096) if kind == _COMPRESSED else tag + data
            fields = _fields(data, order)
            (flags,) = struct.unpack_from(f"{order}I", next(fields))
            shape = () if flags & 0xFF == _OPAQUE else tuple(np.frombuffer(next(fields), f"{order}i4").tolist())
            name, (unpacked,) = next(fields).decode("latin-1"), struct.unpack_from(f"{order}I", data, 4)
            yield _Heading(name, flags, shape, unpacked, start, file.seek(start + 8 + size))


def _load(source: Any, name: str) -> Value:
    matlab: Any = import_module("scipy.io")
    return matlab.loadmat(source, variable_names=[name])[name]


def _load_alone(path: Path, heading: _Heading) -> Value:
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER)
        file.seek(heading.start)
        return _load(io.BytesIO(header + file.read(heading.end - heading.start)), heading.name)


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


def open_mat(path: Path, options: ReadOptions) -> FileArray:
    found: Variables = {}
    headings = [heading for heading in _headings(path) if heading.name]
    named_one = any(may_hold(heading.name, options.variable) for heading in headings)
    for heading in headings:
        name, kind = heading.name, heading.flags & 0xFF
        if kind in _NUMERIC and not heading.flags & _LOGICAL_FLAG:
            values = Deferred(heading.shape, lambda heading=heading: _dense(_load_alone(path, heading)))
            found[name] = FileArray(values, column_major=True)
        elif kind in (_CELL, _STRUCT) and (may_hold(name, options.variable) or not named_one):
            asked_for = options.variable is not None and named_one
            if max(heading.unpacked_bytes, 8 * math.prod(heading.shape)) > _MOST_BYTES_TO_LOOK_INTO * 8**asked_for:
                advice = "save the gains alone" if asked_for else "name the gains with variable in [channel]"
                raise InputError(f"{name} is too large to unpack and look into; {advice}")
            _walk(_load_alone(path, heading), name, found, 0)
        else:
            found[name] = None
    return choose(found, options, "MATLAB")


def open_mat4(path: Path, options: ReadOptions) -> FileArray:
    matlab: Any = import_module("scipy.io")
    found: Variables = {
        name: None if kind == "char" else FileArray(Deferred(shape, lambda name=name: _dense(_load(path, name))))
        for name, shape, kind in matlab.whosmat(path)
    }
    return choose(found, options, "MATLAB v4")
