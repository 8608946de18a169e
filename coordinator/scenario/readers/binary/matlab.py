"""MATLAB's files before v7.3, with their structs, cell arrays and sparse matrices.

Such a file is a header of 128 bytes and then one *element* for each variable, which may be
compressed. An element is a tag of 8 bytes, with a type code and a size, and then its data. The data
of an array are again elements: its flags, its shape, its name, and its numbers or inner arrays.

SciPy loads the values. This module lists the variables without loading them, and checks each
before SciPy sees it.
"""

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
from .....nodes.base.numerics import AnyArray
from ..file_array import (
    NUMERIC_KINDS,
    FileArray,
    LazyArray,
    ReadOptions,
    Variables,
    from_sparse,
    unreadable,
)
from ..variables import check_nesting, choose_variable, may_hold

_FILE_HEADER_BYTES = 128
_TAG_BYTES = 8
# Enough for a variable's flags, shape and name.
_VARIABLE_HEADER_BYTES = 4096

# Type codes of elements. The format leaves 0 unused.
_CUT_SHORT = 0
_ARRAY = 14
_COMPRESSED = 15
_TYPES_IN_AN_ARRAY = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _ARRAY, 16, 17, 18}

# Classes of arrays, which are the lowest byte of their flags, and two other flags.
_CLASS_BITS = 0xFF
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_NUMERIC_CLASSES = range(_SPARSE, 16)
_OPAQUE = 17
_LOGICAL_FLAG = 0x200
_COMPLEX_FLAG = 0x800

# A struct with no fields stores nothing for its elements, so it may claim this many.
_MOST_EMPTY_STRUCTS = 1000
_MOST_BYTES_TO_LOOK_INTO = 256 * 2**20
_LARGER_IF_ASKED_FOR = 8
_DAMAGED = "it is a damaged MATLAB file"


class _Element(NamedTuple):
    type_code: int
    data: memoryview


class _VariableHeader(NamedTuple):
    """What is known of a variable before it is loaded. It lies in the bytes [start, end)."""

    name: str
    flags: int
    shape: tuple[int, ...]
    unpacked_bytes: int
    start: int
    end: int

    @property
    def array_class(self) -> int:
        return self.flags & _CLASS_BITS


def _byte_order(file_header: bytes) -> str:
    """The file's byte order, as `struct` and NumPy write it."""
    return "<" if file_header.endswith(b"IM") else ">"


def _uint32(data: bytes | memoryview, order: str, offset: int = 0) -> int:
    return struct.unpack_from(f"{order}I", data, offset)[0]


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """The elements that follow one another in `data`."""
    offset = 0
    while offset + _TAG_BYTES <= len(data):
        first_word, size = struct.unpack_from(f"{order}II", data, offset)
        small_size, type_code = divmod(first_word, 2**16)
        if small_size:  # Up to 4 bytes of data fit into the second half of the tag.
            start = offset + 4
            end = start + small_size
            is_whole = small_size <= 4
            offset += _TAG_BYTES
        else:
            start = offset + _TAG_BYTES
            end = start + size
            is_whole = end <= len(data)
            offset = end + -size % 8  # Data are padded to a multiple of 8 bytes.
        yield _Element(type_code if is_whole else _CUT_SHORT, data[start:end])


def _check_intact(array: memoryview, order: str, depth: int) -> None:
    """Refuse an array with a wrong type code or count. SciPy trusts them, and could crash."""
    check_nesting(depth, {})
    elements = list(_elements(array, order))
    if not elements:
        return
    flags = _uint32(elements[0].data, order)
    array_class = flags & _CLASS_BITS
    if any(element.type_code not in _TYPES_IN_AN_ARRAY for element in elements):
        raise InputError(_DAMAGED)
    inner_arrays = [element.data for element in elements if element.type_code == _ARRAY]
    if array_class == _TEXT or array_class in _NUMERIC_CLASSES:
        # Flags, shape, name and values. A sparse matrix adds two lists of indices.
        expected = 6 if array_class == _SPARSE else 4
        if flags & _COMPLEX_FLAG:
            expected += 1
        if inner_arrays or len(elements) != expected:
            raise InputError(_DAMAGED)
    elif array_class in (_CELL, _STRUCT, _OBJECT):
        shape = np.frombuffer(elements[1].data, f"{order}u4").tolist()
        if math.prod(shape) > max(len(inner_arrays), _MOST_EMPTY_STRUCTS):
            raise InputError(_DAMAGED)
    for inner in inner_arrays:
        _check_intact(inner, order, depth + 1)


def _variable_headers(path: Path) -> Iterator[_VariableHeader]:
    """The file's variables. SciPy's listing fails on a string or table, and gives no sizes."""
    with path.open("rb") as file:
        order = _byte_order(file.read(_FILE_HEADER_BYTES))
        while len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES:
            start = file.tell() - _TAG_BYTES
            type_code, size = struct.unpack(f"{order}II", tag)
            data = file.read(min(size, _VARIABLE_HEADER_BYTES))
            if type_code == _COMPRESSED:
                array = zlib.decompressobj().decompress(data, _VARIABLE_HEADER_BYTES)
            else:
                array = tag + data
            elements = _elements(memoryview(array)[_TAG_BYTES:], order)
            flags = _uint32(next(elements).data, order)
            shape: tuple[int, ...] = ()
            if flags & _CLASS_BITS != _OPAQUE:  # A string or table stores no shape.
                shape = tuple(np.frombuffer(next(elements).data, f"{order}i4").tolist())
            name = bytes(next(elements).data).decode("latin-1")
            unpacked_bytes = _uint32(array, order, offset=4)
            end = file.seek(start + _TAG_BYTES + size)
            yield _VariableHeader(name, flags, shape, unpacked_bytes, start, end)


def _load_with_scipy(source: Path | io.BytesIO, name: str) -> Any:
    return import_module("scipy.io").loadmat(source, variable_names=[name])[name]


def _load_checked(path: Path, header: _VariableHeader) -> Any:
    """One variable, which is checked and then given to SciPy as a file of its own."""
    with path.open("rb") as file:
        file_header = file.read(_FILE_HEADER_BYTES)
        file.seek(header.start)
        data = file.read(header.end - header.start)
    order = _byte_order(file_header)
    if _uint32(data, order) == _COMPRESSED:
        unpacker = zlib.decompressobj()
        most_bytes = _TAG_BYTES + header.unpacked_bytes + 8  # With room for padding.
        data = unpacker.decompress(data[_TAG_BYTES:], most_bytes)
        if unpacker.unconsumed_tail:
            raise InputError(_DAMAGED)
    _check_intact(memoryview(data)[_TAG_BYTES : _TAG_BYTES + header.unpacked_bytes], order, 0)
    return _load_with_scipy(io.BytesIO(file_header + data), header.name)


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")


def _dense(value: Any) -> AnyArray:
    return from_sparse(value) if _is_sparse(value) else value


def _load_numbers(path: Path, header: _VariableHeader) -> AnyArray:
    return _dense(_load_checked(path, header))


def _list_contents(value: Any, name: str, variables: Variables, depth: int) -> None:
    """Add a value that SciPy loaded to `variables`, or all that is inside it."""
    check_nesting(depth, variables)
    # SciPy gives objects and function handles as subclasses of arrays.
    is_plain = value.__class__ is np.ndarray and value.size > 0
    if _is_sparse(value) or (is_plain and value.dtype.kind in NUMERIC_KINDS):
        values = LazyArray(value.shape, partial(_dense, value))
        variables[name] = FileArray(values, column_major=True)
    elif is_plain and value.dtype.names:  # A struct, or an array of structs.
        for number, record in enumerate(value.ravel(order="F"), start=1):
            parent = f"{name}({number})" if value.size > 1 else name
            for field in value.dtype.names:
                _list_contents(record[field], f"{parent}.{field}", variables, depth + 1)
    elif is_plain and value.dtype.kind == "O":  # A cell array.
        for number, item in enumerate(value.ravel(order="F"), start=1):
            _list_contents(item, f"{name}{{{number}}}", variables, depth + 1)
    else:
        variables[name] = None


def _look_into(path: Path, header: _VariableHeader, variables: Variables, asked_for: bool) -> None:
    """Add the contents of a struct or cell array to `variables`.

    One that cannot be read is an error only if it is asked for, so as not to hide other variables.
    """
    most_bytes = _MOST_BYTES_TO_LOOK_INTO
    if asked_for:
        most_bytes *= _LARGER_IF_ASKED_FOR
    try:
        if max(header.unpacked_bytes, 8 * math.prod(header.shape)) > most_bytes:
            advice = "save the gains alone" if asked_for else "name the gains with variable"
            raise InputError(f"{header.name} is too large to unpack and look into; {advice}")
        _list_contents(_load_checked(path, header), header.name, variables, 0)
    except Exception as error:  # SciPy raises many kinds of error for what it does not know.
        if asked_for:
            raise
        variables[header.name] = unreadable(str(error))


def open_mat(path: Path, options: ReadOptions) -> FileArray:
    """The gains in a file of version 5 to 7."""
    headers = [header for header in _variable_headers(path) if header.name]
    # If the wanted variable is not there, everything is listed, for the error to suggest from.
    has_wanted = any(may_hold(header.name, options.variable) for header in headers)
    asked_for = options.variable is not None and has_wanted
    variables: Variables = {}
    for header in headers:
        is_container = header.array_class in (_CELL, _STRUCT)
        if header.array_class in _NUMERIC_CLASSES and not header.flags & _LOGICAL_FLAG:
            values = LazyArray(header.shape, partial(_load_numbers, path, header))
            variables[header.name] = FileArray(values, column_major=True)
        elif is_container and (may_hold(header.name, options.variable) or not has_wanted):
            _look_into(path, header, variables, asked_for)
        else:
            variables[header.name] = None
    top_level = {header.name for header in headers if header.array_class in _NUMERIC_CLASSES}
    return choose_variable(variables, options, "MATLAB", top_level)


def open_mat4(path: Path, options: ReadOptions) -> FileArray:
    """The gains in a file of version 4, which holds only matrices and text."""

    def load(name: str) -> AnyArray:
        return _dense(_load_with_scipy(path, name))

    variables: Variables = {}
    for name, shape, kind in import_module("scipy.io").whosmat(path):
        is_text = kind == "char"
        variables[name] = None if is_text else FileArray(LazyArray(shape, partial(load, name)))
    return choose_variable(variables, options, "MATLAB v4", top_level=variables)
