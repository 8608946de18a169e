"""Tracing a link that has several channels: each operation is recorded once for each channel."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.numerics import Array, Ops
from .symbols import Symbol, Untraceable
from .tape import Tape

# NumPy adds fewer numbers than this one after another, and more in an order of its own.
_FEWEST_ADDED_IN_PAIRS = 8


def _element_wise(function: Callable[..., Any], *operands: Any) -> Any:
    """The function of each channel's operands. One that is no `Channels` serves every channel."""
    counts = [len(operand.items) for operand in operands if isinstance(operand, Channels)]
    if not counts:
        return function(*operands)
    by_operand = [each_channel(operand, counts[0]) for operand in operands]
    return Channels([function(*of_channel) for of_channel in zip(*by_operand, strict=True)])


def each_channel(value: Any, count: int) -> Sequence[Any]:
    return value.items if isinstance(value, Channels) else [value] * count


def _for_each_channel(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        return _element_wise(function, *operands)

    return apply


def _operator(name: str) -> Callable[..., Any]:
    """The method for a function of Python's `operator` module."""
    return _for_each_channel(getattr(operator, name))


def _reflected(name: str) -> Callable[..., Any]:
    def apply(self: Any, other: Any) -> Any:
        return _element_wise(getattr(operator, name), other, self)

    return apply


class Channels:
    """One symbol or number for each channel. It behaves as an array of them would."""

    broadcasts_symbols = True

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items

    __add__ = _operator("add")
    __radd__ = _reflected("add")
    __sub__ = _operator("sub")
    __rsub__ = _reflected("sub")
    __mul__ = _operator("mul")
    __rmul__ = _reflected("mul")
    __truediv__ = _operator("truediv")
    __rtruediv__ = _reflected("truediv")
    __pow__ = _operator("pow")
    __rpow__ = _reflected("pow")
    __lt__ = _operator("lt")
    __le__ = _operator("le")
    __gt__ = _operator("gt")
    __ge__ = _operator("ge")
    __eq__ = _operator("eq")
    __ne__ = _operator("ne")
    __and__ = __rand__ = _operator("and_")
    __or__ = __ror__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    __neg__ = _operator("neg")
    __pos__ = _operator("pos")
    __abs__ = _operator("abs")
    __invert__ = _operator("invert")

    def __bool__(self) -> bool:
        raise Untraceable("it branches on a value; use self.ops.where")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return _element_wise(partial(getattr(ufunc, method), **options), *operands)

    def __array_function__(self, function: Any, _: object, operands: Any, options: Any) -> Any:
        return _element_wise(partial(function, **options), *operands)


def _sum_of_array(values: Array) -> Array:
    return values.sum(axis=-2, keepdims=True)


def _is_plainly_true(condition: Any) -> bool:
    return not isinstance(condition, Channels | Symbol) and bool(condition)


def channel_ops(tape: Tape, count: int) -> Ops:
    """The tape's arithmetic, for values that are `Channels` of this count or are one for all."""
    ops = tape.ops

    def on_channels(function: Callable[..., Array], *values: Any) -> Any:
        return Channels(tape.array_call(function, [each_channel(value, count) for value in values]))

    def total(value: Any) -> Any:
        if not isinstance(value, Channels):
            return ops.total(value)
        if count >= _FEWEST_ADDED_IN_PAIRS:
            return on_channels(_sum_of_array, value).items[0]
        first, *others = map(ops.total, value.items)
        return sum(others, first)

    def either(condition: Any, short_cut: Callable[[], Any], general: Callable[[], Any]) -> Any:
        def flattened(formula: Callable[[], dict[str, Any]]) -> dict[Any, Any]:
            values = formula()
            by_channel.update(name for name in values if isinstance(values[name], Channels))
            return {
                (name, channel): item
                for name, value in values.items()
                for channel, item in enumerate(each_channel(value, count))
            }

        by_channel: set[str] = set()
        everywhere, *on_other_channels = each_channel(condition, count)
        for on_channel in on_other_channels:
            everywhere = everywhere & on_channel
        flat: Any = ops.either(
            everywhere, partial(flattened, short_cut), partial(flattened, general)
        )
        results = {name: flat[name, 0] for name, _ in flat}
        for name in by_channel:
            results[name] = Channels([flat[name, channel] for channel in range(count)])
        return results

    element_wise = ("exp", "log", "log1p", "sqrt", "maximum", "minimum", "clip", "where")
    return replace(
        ops,
        **{name: _for_each_channel(getattr(ops, name)) for name in element_wise},
        total=total,
        all=_is_plainly_true,
        either=either,
        on_channels=on_channels,
    )
