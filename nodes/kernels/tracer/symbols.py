"""Symbols: numbers that are not known yet, and that tell a tape what is done to them."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Protocol

import numpy as np

_OPERATOR_OF_UFUNC = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "bitwise_and": "&",
    "bitwise_or": "|",
    "bitwise_xor": "^",
    "logical_and": "&",
    "logical_or": "|",
}


class Untraceable(Exception):
    """The formula does something that straight-line code cannot repeat. The text says what."""


class Recorder(Protocol):
    """What a symbol needs of its tape. An operand is a symbol or a plain number."""

    def operator(self, operator: str, first: Any, second: Any) -> Any: ...

    def record(self, template: str, operands: Sequence[Any]) -> "Symbol": ...

    def numpy_call(self, name: str, operands: Sequence[Any]) -> "Symbol": ...

    def where(self, condition: Any, yes: Any, no: Any) -> Any: ...

    def clip(self, value: Any, low: Any, high: Any) -> Any: ...


def _broadcasts(operand: Any) -> bool:
    """Whether it holds several symbols, and so must apply an operation to each of them itself."""
    return hasattr(operand, "broadcasts_symbols")


def _operator(operator: str) -> Callable[["Symbol", Any], Any]:
    def apply(self: "Symbol", other: Any) -> Any:
        if _broadcasts(other):
            return NotImplemented
        return self.tape.operator(operator, self, other)

    return apply


def _reflected(operator: str) -> Callable[["Symbol", Any], Any]:
    return lambda self, other: self.tape.operator(operator, other, self)


def _refusal(reason: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise Untraceable(reason)

    return refuse


class Symbol:
    """The result of one operation, or an input of the formula.

    Attributes:
        name: Its variable in the generated code.
        template: The operation as Python, with `{0}` for the first operand. Empty for an input.
        is_condition: Whether it is true or false, rather than a number.
        is_constant: Whether it stays the same from call to call.
    """

    __slots__ = ("is_condition", "is_constant", "name", "operands", "tape", "template")

    def __init__(
        self, tape: Recorder, name: str, template: str, operands: Sequence[Any], is_condition: bool
    ) -> None:
        self.tape = tape
        self.name = name
        self.template = template
        self.operands = operands
        self.is_condition = is_condition
        self.is_constant = False

    __add__ = _operator("+")
    __radd__ = _reflected("+")
    __sub__ = _operator("-")
    __rsub__ = _reflected("-")
    __mul__ = _operator("*")
    __rmul__ = _reflected("*")
    __truediv__ = _operator("/")
    __rtruediv__ = _reflected("/")
    __pow__ = _operator("**")
    __rpow__ = _reflected("**")
    __lt__ = _operator("<")
    __le__ = _operator("<=")
    __gt__ = _operator(">")
    __ge__ = _operator(">=")
    __eq__ = _operator("==")  # pyright: ignore[reportAssignmentType]
    __ne__ = _operator("!=")  # pyright: ignore[reportAssignmentType]
    __and__ = _operator("&")
    __rand__ = _reflected("&")
    __or__ = _operator("|")
    __ror__ = _reflected("|")
    __xor__ = _operator("^")
    __rxor__ = _reflected("^")

    __bool__ = _refusal(
        "it branches on a value, as `if`, `and`, `max` and `min` do; use self.ops.where, "
        "self.ops.maximum or self.ops.minimum"
    )
    __float__ = __int__ = __round__ = _refusal(
        "it needs a plain number, as `math` does; use self.ops.exp, self.ops.log and the like"
    )
    __array__ = _refusal("it puts a value into an array")
    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __iand__ = __ior__ = _refusal(
        "an operator such as `+=` would change an array in place; write `x = x + ...`"
    )

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> "Symbol":
        return self if self.is_condition else self.tape.record("abs({0})", (self,))

    def __invert__(self) -> Any:
        return self ^ True

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, **options: object
    ) -> Any:
        """NumPy's element-wise functions come here, and so do the operators of its scalars."""
        if any(map(_broadcasts, operands)):
            return NotImplemented
        name = ufunc.__name__
        if method != "__call__":
            raise Untraceable("it reduces over an array, which would mix the links")
        if options or getattr(np, name, None) is not ufunc:
            raise Untraceable(f"it calls {name} in a way that cannot be traced")
        if name in _OPERATOR_OF_UFUNC:
            return self.tape.operator(_OPERATOR_OF_UFUNC[name], *operands)
        if name in ("logical_not", "invert"):
            return ~self
        on_doubles = "d" * ufunc.nin + "->d"
        if on_doubles not in ufunc.types or any(map(is_condition, operands)):
            raise Untraceable(f"it calls np.{name}")
        return self.tape.numpy_call(name, operands)

    def __array_function__(
        self, function: Any, _: object, operands: Sequence[Any], options: object
    ) -> Any:
        """NumPy's other functions come here."""
        if any(map(_broadcasts, operands)):
            return NotImplemented
        if function is np.where and len(operands) == 3 and not options:
            return self.tape.where(*operands)
        if function is np.clip and len(operands) == 3 and not options:
            return self.tape.clip(*operands)
        raise Untraceable(
            f"it calls np.{function.__name__}, which on arrays may mix the links; use "
            "element-wise functions, and self.ops.total for a sum over channels"
        )


def is_condition(value: Any) -> bool:
    if isinstance(value, Symbol):
        return value.is_condition
    return not isinstance(value, float) and np.asarray(value).dtype == bool


def source_of(value: Any) -> str:
    """A symbol's name, or a plain number as Python source."""
    if isinstance(value, Symbol):
        return value.name
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool):
        return repr(value)
    if not isinstance(value, float | int):
        raise Untraceable(f"it computes with a {type(value).__name__}, where a number is due")
    return f"({float(value)!r})"


class Branch:
    """An `if` of the generated code, which `Ops.either` has asked for.

    Attributes:
        blocks: The operations if the condition holds, and those if it does not.
        results: Each is the symbol that the branch sets, with its value in either block.
    """

    def __init__(self, condition: Symbol) -> None:
        self.condition = condition
        self.blocks: list[list[Symbol | Branch]] = []
        self.results: list[tuple[Symbol, Any, Any]] = []
