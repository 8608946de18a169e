"""A policy's memory as bytes, for checkpoints. Loading them runs no code, unlike a pickle."""

from typing import Any, cast

import msgpack
import numpy as np

_ARRAY = 1
_NUMPY_SCALAR = 2
_TUPLE = 3
_BYTES_OF_A_NUMBER = 9
_NUMERIC_KINDS = "biufc"
_DEEPEST_NESTING = 20


class Unsaveable(Exception):
    """A value that cannot be part of a memory. The argument says what it is."""


def size_of(value: Any, depth: int = 0) -> int:
    """About the bytes that a value takes when it is saved. Raises `Unsaveable` if it cannot be."""
    kind = cast(type[object], type(value))
    if kind is float or kind is bool or value is None:
        return _BYTES_OF_A_NUMBER
    if kind is int and -(2**63) <= value < 2**64:
        return _BYTES_OF_A_NUMBER
    if kind is str:
        return len(value.encode()) + _BYTES_OF_A_NUMBER
    if kind in (list, tuple, dict) and depth < _DEEPEST_NESTING:
        items = [*value, *value.values()] if kind is dict else value
        return _BYTES_OF_A_NUMBER + sum(size_of(item, depth + 1) for item in items)
    if kind is np.ndarray or isinstance(value, np.generic):
        array = np.asarray(cast(Any, value))
        if array.dtype.kind in _NUMERIC_KINDS:
            return array.nbytes + 4 * _BYTES_OF_A_NUMBER
    raise Unsaveable(kind.__name__)


def _encoded(value: Any) -> msgpack.ExtType:
    if type(value) is tuple:
        return msgpack.ExtType(_TUPLE, to_bytes(list(cast(tuple[Any, ...], value))))
    array = np.asarray(value)
    code = _ARRAY if isinstance(value, np.ndarray) else _NUMPY_SCALAR
    return msgpack.ExtType(code, to_bytes([array.dtype.str, list(array.shape), array.tobytes()]))


def _decoded(code: int, data: bytes) -> Any:
    if code == _TUPLE:
        return tuple(from_bytes(data))
    dtype, shape, numbers = from_bytes(data)
    array = np.frombuffer(numbers, dtype).reshape(shape).copy()
    return array if code == _ARRAY else array[()]


def to_bytes(memory: Any) -> bytes:
    """Types are kept exactly, so that a restored link computes the same bits."""
    return msgpack.packb(memory, default=_encoded, strict_types=True)


def from_bytes(saved: bytes) -> Any:
    """Raises ValueError if the bytes are damaged."""
    try:
        return msgpack.unpackb(saved, ext_hook=_decoded, strict_map_key=False)
    except (TypeError, msgpack.UnpackException) as error:
        raise ValueError("the saved memory of the policy is damaged") from error
