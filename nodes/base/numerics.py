"""Arithmetic that works on one link's floats and on a whole network's arrays.

A rule is written once against `Ops`. A single-channel link process runs it on Python floats, because a NumPy
call on one number costs many times the arithmetic. Everything else runs it on arrays whose last two axes are
(channel, link); leading axes are seeds or slots.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
AnyArray: TypeAlias = NDArray[Any]
"""An array whose type of entry is not fixed, such as one read from a file or one of records."""
Value: TypeAlias = float | AnyArray
"""One link's number on one channel, or an array of such numbers."""
Condition: TypeAlias = bool | np.bool_ | Mask
# A flat buffer of numbers, which Python can read without a call of NumPy.
if TYPE_CHECKING:
    Doubles: TypeAlias = memoryview[float]
else:
    Doubles = memoryview

DB_PER_NEPER = 10 / math.log(10)


def to_db(value: Value) -> Value:
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(value)


def finite(value: Value) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, slots=True)
class Ops:
    """The functions that a formula may use besides `+ - * / **`, `abs` and comparisons."""

    exp: Callable[[Value], Value]
    log: Callable[[Value], Value]
    log1p: Callable[[Value], Value]
    sqrt: Callable[[Value], Value]
    maximum: Callable[[Value, Value], Value]
    minimum: Callable[[Value, Value], Value]
    clip: Callable[[Value, Value, Value], Value]
    where: Callable[[Value, Value, Value], Value]
    total: Callable[[Value], Value]
    """The sum over a link's channels."""
    all: Callable[[Value], Value]
    """Whether a condition holds everywhere. It may guard a short cut, but must never change a result."""
    either: Callable[
        [Value, Callable[[], dict[str, Value]], Callable[[], dict[str, Value]]], dict[str, Value]
    ]
    """What the first function gives if the condition holds everywhere, and else the second. As with `all`, the first is
    only a short cut. Neither may change anything."""
    on_channels: Callable[..., Value] = lambda function, *values: function(*values)
    """`function(*values)`, for a function that needs arrays `[..., channel, link]` and is not traced."""
    on_arrays: bool = False


def _exp(value: float) -> float:
    try:
        return math.exp(value)
    except OverflowError:
        return math.inf


def _log(value: float) -> float:
    if value > 0:
        return math.log(value)
    return -math.inf if value == 0 else math.nan


def _log1p(value: float) -> float:
    return math.log1p(value) if value > -1 else _log(1 + value)


def _sqrt(value: float) -> float:
    return math.sqrt(value) if value >= 0 else math.nan


def _maximum(first: float, second: float) -> float:
    # Unlike the built-in, and like NumPy, a NaN on either side is passed on.
    return first if first >= second or first != first else second


def _minimum(first: float, second: float) -> float:
    return first if first <= second or first != first else second


def _clip(value: float, low: float, high: float) -> float:
    if value < low:
        value = low
    return high if value > high else value


def _clip_arrays(value: Value, low: Value, high: Value) -> Value:
    return np.minimum(np.maximum(value, low), high)


def _where(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def _total(value: Value) -> Value:
    return value if value.shape[-2] == 1 else value.sum(axis=-2, keepdims=True)


FLOATS = Ops(
    exp=_exp,
    log=_log,
    log1p=_log1p,
    sqrt=_sqrt,
    maximum=_maximum,
    minimum=_minimum,
    clip=_clip,
    where=_where,
    total=float,
    all=bool,
    either=lambda condition, short_cut, full: short_cut() if condition else full(),
)


def as_scalar(value: Value) -> Value:
    return np.bool_(value) if type(value) in (bool, np.bool_) else np.float64(value)


def _on_scalars(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda *values: as_scalar(function(*values))


SCALARS = replace(
    FLOATS, **{own.name: _on_scalars(getattr(FLOATS, own.name)) for own in fields(Ops)[:-3]}
)
"""The bits of `FLOATS`, as NumPy scalars. They are slower, but divide by zero, overflow and negate as arrays do."""

ARRAYS = Ops(
    exp=np.exp,
    log=np.log,
    log1p=np.log1p,
    sqrt=np.sqrt,
    maximum=np.maximum,
    minimum=np.minimum,
    clip=_clip_arrays,
    where=np.where,
    total=_total,
    all=np.all,
    either=lambda condition, short_cut, full: short_cut() if np.all(condition) else full(),
    on_arrays=True,
)


def through(values: Array, matrices: Array) -> Array:
    """`out[..., f, j] = sum_i values[..., f, i] * matrices[f, i, j]`, as one matrix product a channel.

    Matrices with a leading axis of trials get one product for each vector, whose bits depend on no other.
    """
    if matrices.ndim == 4:
        return (values[..., None, :] @ matrices)[..., 0, :]
    channels, rows, columns = matrices.shape
    if channels == 1:
        return (values.reshape(-1, rows) @ matrices[0]).reshape((*values.shape[:-1], columns))
    product = values.reshape(-1, channels, rows).swapaxes(0, 1) @ matrices
    return product.swapaxes(0, 1).reshape((*values.shape[:-1], columns))


def stacked(arrays: Sequence[Array]) -> Array:
    """`[trial, channel or 1, ...]` from one array a trial, or that array if all are the same."""
    first = arrays[0]
    if all(own is first for own in arrays) or ((found := np.array(arrays)) == first).all():
        return first
    return found[:, None] if first.ndim == 1 else found
