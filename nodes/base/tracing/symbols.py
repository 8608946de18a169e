"""Numbers that are not known yet, and that note down what is done to them."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, cast

import numpy as np

from ..numerics import Value

_UFUNCS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "bitwise_xor": "xor",
}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


class Untraceable(Exception):
    """The formula does something that straight-line code could not repeat."""


def _operator(form: str, condition: bool = False, swapped: bool = False) -> Callable[["Symbol", Value], "Symbol"]:
    def apply(self: "Symbol", other: Value) -> "Symbol":
        if form[4] in "+-*" and is_condition(self) and is_condition(other):
            raise Untraceable("NumPy and Python add conditions differently")
        changes_nothing = form[4] == "*" or (form[4] == "/" and not swapped)
        if changes_nothing and type(other) is not Symbol and np.all(other == 1) and not self.is_condition:
            return self
        return self.tape.record(form, (other, self) if swapped else (self, other), condition)

    return apply


def _logical(form: str) -> Callable[["Symbol", Value], "Symbol"]:
    def apply(self: "Symbol", other: Value) -> "Symbol":
        if not (self.is_condition and is_condition(other)):
            raise Untraceable("only conditions can be joined")
        return self.tape.record(form, (self, other), condition=True)

    return apply


class Symbol:
    """A number that is not known yet: `form` with its operands filled in."""

    __slots__ = ("form", "is_condition", "is_fixed", "name", "operands", "tape")

    def __init__(self, tape: Any, name: str, form: str, operands: Sequence[Any], condition: bool) -> None:
        self.tape, self.name, self.form, self.operands, self.is_condition = tape, name, form, operands, condition
        self.is_fixed = False
        """Whether it depends on parameters alone."""

    __add__, __radd__ = _operator("{0} + {1}"), _operator("{0} + {1}", swapped=True)
    __sub__, __rsub__ = _operator("{0} - {1}"), _operator("{0} - {1}", swapped=True)
    __mul__, __rmul__ = _operator("{0} * {1}"), _operator("{0} * {1}", swapped=True)
    __truediv__, __rtruediv__ = _operator("{0} / {1}"), _operator("{0} / {1}", swapped=True)
    __pow__, __rpow__ = _operator("pow({0}, {1})"), _operator("pow({0}, {1})", swapped=True)
    __lt__, __le__ = _operator("{0} < {1}", True), _operator("{0} <= {1}", True)
    __gt__, __ge__ = _operator("{0} > {1}", True), _operator("{0} >= {1}", True)
    __eq__, __ne__ = cast(Any, _operator("{0} == {1}", True)), cast(Any, _operator("{0} != {1}", True))
    __and__ = __rand__ = _logical("{0} and {1}")
    __or__ = __ror__ = _logical("{0} or {1}")
    __xor__ = __rxor__ = _logical("{0} != {1}")

    def __neg__(self) -> "Symbol":
        return self * -1.0

    def __abs__(self) -> "Symbol":
        return self if self.is_condition else self.tape.record("abs({0})", (self,))

    def __invert__(self) -> "Symbol":
        return self ^ True

    def __bool__(self) -> NoReturn:
        raise Untraceable("it branches on a value")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable("it makes an array")

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Value, **options: object) -> "Symbol":
        """NumPy's scalars come here with their operators too."""
        if method != "__call__" or options or getattr(np, function.__name__, None) is not function:
            raise Untraceable("it reduces an array")
        if function is np.power and not (operands[0] is self or type(operands[0]) in (int, float)):
            raise Untraceable("this may be the operator or the function, which round differently")
        if name := _UFUNCS.get(function.__name__):
            first, second = operands
            mirrored = _MIRRORED.get(name, f"r{name}")
            return getattr(self, f"__{name}__")(second) if first is self else getattr(self, f"__{mirrored}__")(first)
        if f"{'d' * function.nin}->d" not in function.types or any(map(is_condition, operands)):
            raise Untraceable(f"it calls {function.__name__}")
        places = ", ".join(f"{{{place}}}" for place in range(function.nin))
        return self.tape.record(f"float(np.{function.__name__}({places}))", operands)

    def __array_function__(self, function: Any, _: object, operands: Sequence[Value], options: object) -> "Symbol":
        if options or len(operands) != 3 or function not in (np.where, np.clip):
            raise Untraceable(f"it calls {function.__name__}")
        return self.tape.where(*operands) if function is np.where else self.tape.clip(*operands)


def is_condition(value: Value) -> bool:
    return value.is_condition if type(value) is Symbol else type(value) is not float and np.asarray(value).dtype == bool


def text_of(value: Value) -> str:
    if type(value) is Symbol:
        return value.name
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = cast(Any, value)[()]
    if isinstance(value, bool | np.bool_):
        return repr(bool(cast(Any, value)))
    if not isinstance(value, float | int | np.integer):
        raise Untraceable(f"it uses a {type(cast(object, value)).__name__}")
    return f"({float(cast(Any, value))!r})".replace("inf", "1e999")


class Branch:
    """Two blocks, of which one is run and sets the `results`."""

    def __init__(self, condition: Symbol) -> None:
        self.condition = condition
        self.blocks: list[list[Symbol | Branch]] = []
        self.results: list[tuple[Symbol, Value, Value]] = []
