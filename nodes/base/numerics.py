"""Arithmetic that works on one link's floats and on a whole network's arrays.

A rule is written once, against `Ops`. A link process with one channel runs it on Python floats,
because a NumPy call on one number costs many times the arithmetic. Everything else runs it on
arrays `[..., channel, link]`, whose leading axes are trials or slots.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias, cast, overload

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

_Formula: TypeAlias = Callable[[], dict[str, Value]]

DB_PER_NEPER = 10 / math.log(10)

view_as_array: Callable[[Any], Array] = np.frombuffer
"""`Doubles` as a flat array, with no copy. NumPy's type stubs refuse a `memoryview[float]`."""


def flat_doubles(values: Array) -> Doubles:
    return cast(Doubles, values.ravel().data)


@overload
def to_db(value: float) -> float: ...
@overload
def to_db(value: AnyArray) -> Array: ...
def to_db(value: Value) -> Value:
    """A linear ratio in dB, or mW in dBm. Zero gives minus infinity, with no warning."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(value)


def finite(value: Value) -> float | None:
    """One number as JSON can hold it: None in place of NaN or an infinity."""
    return float(value) if math.isfinite(value) else None


def channel_total(values: Array) -> Array:
    """The sum over the channels: `[..., channel, link]` to `[..., 1, link]`."""
    return values if values.shape[-2] == 1 else values.sum(axis=-2, keepdims=True)


def _call_directly(function: Callable[..., Value], *values: Value) -> Value:
    return function(*values)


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
    where: Callable[[Condition, Value, Value], Value]
    total: Callable[[Value], Value]
    """The sum over a link's channels."""
    all: Callable[[Condition], bool]
    """Whether a condition holds everywhere. It may guard a shortcut, but must never change a
    result: while a rule is being traced, it answers False to any condition on the state."""
    either: Callable[[Condition, _Formula, _Formula], dict[str, Value]]
    """`either(condition, shortcut, general)` calls `shortcut` if the condition holds everywhere,
    and else `general`. Where it holds the two must agree, and neither may have side effects."""
    on_channels: Callable[..., Value] = _call_directly
    """`on_channels(function, *values)` is `function(*values)`, for a function that needs arrays
    `[..., channel, link]` and cannot be traced."""
    on_arrays: bool = False


# These follow NumPy: they give an infinity or NaN where `math` raises, and they pass a NaN on.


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
    # Only NaN differs from itself.
    return first if first >= second or first != first else second


def _minimum(first: float, second: float) -> float:
    return first if first <= second or first != first else second


def _clip(value: float, low: float, high: float) -> float:
    if value < low:
        value = low
    return high if value > high else value


def _where(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def _either(condition: Condition, shortcut: _Formula, general: _Formula) -> dict[str, Value]:
    return shortcut() if condition else general()


# A type checker cannot know that each table is only ever given its own kind of `Value`.
_ON_FLOATS: dict[str, Any] = {
    "exp": _exp,
    "log": _log,
    "log1p": _log1p,
    "sqrt": _sqrt,
    "maximum": _maximum,
    "minimum": _minimum,
    "clip": _clip,
    "where": _where,
    "total": float,
    "all": bool,
}
FLOATS = Ops(**_ON_FLOATS, either=_either)
"""For one link on one channel, whose values are Python floats."""


def _returning_numpy_scalars(function: Callable[..., float]) -> Callable[..., np.generic]:
    def wrapped(*values: float) -> np.generic:
        result = function(*values)
        return np.bool_(result) if type(result) in (bool, np.bool_) else np.float64(result)

    return wrapped


SCALARS = replace(
    FLOATS, **{name: _returning_numpy_scalars(function) for name, function in _ON_FLOATS.items()}
)
"""The results of `FLOATS`, bit for bit, as NumPy scalars. These are slower than floats, but they
divide by zero, overflow and negate as arrays do."""


def _clip_arrays(value: Value, low: Value, high: Value) -> Value:
    return np.minimum(np.maximum(value, low), high)


def _either_on_arrays(
    condition: Condition, shortcut: _Formula, general: _Formula
) -> dict[str, Value]:
    return shortcut() if np.all(condition) else general()


_ON_ARRAYS: dict[str, Any] = {
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "clip": _clip_arrays,
    "where": np.where,
    "total": channel_total,
    "all": np.all,
}
ARRAYS = Ops(**_ON_ARRAYS, either=_either_on_arrays, on_arrays=True)
"""For arrays `[..., channel, link]`."""


def matmul_by_channel(values: Array, matrices: Array) -> Array:
    """Multiply each channel's row vector by that channel's matrix, such as powers by gains.

    `result[..., f, j] = sum_i values[..., f, i] * matrices[f, i, j]`

    If the matrices have a leading axis of trials, each vector gets a product of its own, so that
    a trial's rounding does not depend on the other trials.
    """
    if matrices.ndim == 4:
        return (values[..., None, :] @ matrices)[..., 0, :]
    channels, rows, columns = matrices.shape
    result_shape = (*values.shape[:-1], columns)
    if channels == 1:
        return (values.reshape(-1, rows) @ matrices[0]).reshape(result_shape)
    channel_first = values.reshape(-1, channels, rows).swapaxes(0, 1)
    return (channel_first @ matrices).swapaxes(0, 1).reshape(result_shape)


def stacked(arrays: Sequence[Array]) -> Array:
    """Join one array for each trial into `[trial, channel or 1, ...]`.

    If all are equal, the result is the first one as it is, which broadcasts over the trials.
    """
    first = arrays[0]
    if all(array is first for array in arrays):
        return first
    by_trial = np.array(arrays)
    if (by_trial == first).all():
        return first
    return by_trial[:, None] if first.ndim == 1 else by_trial
