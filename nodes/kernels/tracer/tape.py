"""The tape, on which the operations of a formula are recorded as pieces of Python source."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ...base.numerics import ARRAYS, FLOATS, SCALARS, Array, Ops
from .codegen import FunctionWriter, Program
from .symbols import Branch, Symbol, Untraceable, is_condition, source_of

Rounding: TypeAlias = Literal["math", "numpy"]
"""Whose `exp`, `log` and `**` the code uses. The two libraries can differ in the last bit."""

_MOST_OPERATIONS = 20_000
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOGIC = {"&": "{0} and {1}", "|": "{0} or {1}", "^": "{0} != {1}"}

# Python's floats raise an error where arrays give an infinity or NaN. These templates send such
# an operand to a slower function that follows the arrays.
_DIVISION = "{0} / ((t := {1}) or float64(t))"
_SQRT = "sqrt(t) if (t := {0}) >= 0.0 else nan"
_MATH_FUNCTIONS = {
    "exp": "exp(t) if (t := {0}) < 709.0 else FLOATS.exp(t)",
    "log": "log(t) if (t := {0}) > 0.0 else FLOATS.log(t)",
    "log1p": "log1p(t) if (t := {0}) > -1.0 else FLOATS.log1p(t)",
}
_MATH_POWER = "float(float64({0}) ** {1})"
_GLOBALS = {
    "exp": math.exp,
    "log": math.log,
    "log1p": math.log1p,
    "sqrt": math.sqrt,
    "inf": math.inf,
    "nan": math.nan,
    "float64": np.float64,
    "FLOATS": FLOATS,
}


class Tape:
    """Records what is done to its symbols. An operation that was seen before is not repeated.

    Attributes:
        ops: The arithmetic to give to the formula. It takes symbols and plain numbers.
    """

    def __init__(self, rounding: Rounding) -> None:
        self._rounding = rounding
        self._plain_ops = SCALARS if rounding == "math" else ARRAYS
        self._globals: dict[str, Any] = dict(_GLOBALS)
        self._block: list[Symbol | Branch] = []
        self._constant_block: list[Symbol | Branch] = []
        self._parameters: list[Symbol] = []
        self._seen: dict[tuple[str, ...], Symbol] = {}
        self._symbol_count = 0
        self.ops = Ops(
            exp=partial(self._function, "exp"),
            log=partial(self._function, "log"),
            log1p=partial(self._function, "log1p"),
            sqrt=partial(self._function, "sqrt"),
            maximum=partial(self._extreme, "maximum"),
            minimum=partial(self._extreme, "minimum"),
            clip=self.clip,
            where=self.where,
            total=self._total,
            all=self._all,
            either=self._either,
            on_channels=self._on_one_channel,
        )

    def _symbol(self, template: str, operands: Sequence[Any], condition: bool) -> Symbol:
        self._symbol_count += 1
        if self._symbol_count > _MOST_OPERATIONS:
            raise Untraceable(f"it takes more than {_MOST_OPERATIONS:,} operations")
        return Symbol(self, f"v{self._symbol_count}", template, operands, condition)

    def argument(self) -> Any:
        """A new input that changes from call to call."""
        return self._symbol("", (), False)

    def parameter(self) -> Any:
        """A new input that is fixed when the program is bound to a link."""
        symbol = self._symbol("", (), False)
        symbol.is_constant = True
        self._parameters.append(symbol)
        return symbol

    def record(self, template: str, operands: Sequence[Any], condition: bool = False) -> Symbol:
        key = (template, *map(source_of, operands))
        if key not in self._seen:
            symbol = self._symbol(template, operands, condition)
            symbol.is_constant = all(
                operand.is_constant for operand in operands if isinstance(operand, Symbol)
            )
            (self._constant_block if symbol.is_constant else self._block).append(symbol)
            self._seen[key] = symbol
        return self._seen[key]

    def operator(self, operator: str, first: Any, second: Any) -> Any:
        """Record `first OPERATOR second`. At least one of the two is a symbol."""
        operands = (first, second)
        of_conditions = is_condition(first) and is_condition(second)
        if operator in _COMPARISONS:
            return self.record(f"{{0}} {operator} {{1}}", operands, condition=True)
        if operator in _LOGIC:
            if not of_conditions:
                raise Untraceable(f"`{operator}` joins conditions, not numbers")
            return self.record(_LOGIC[operator], operands, condition=True)
        if of_conditions:
            raise Untraceable(f"NumPy and Python disagree on `{operator}` between two conditions")
        if operator in ("*", "/") and _is_one(second) and not is_condition(first):
            return first
        if operator == "*" and _is_one(first) and not is_condition(second):
            return second
        if operator == "/" and (isinstance(second, Symbol) or second == 0):
            return self.record(_DIVISION, operands)
        if operator == "**" and self._rounding == "math":
            return self.record(_MATH_POWER, operands)
        if operator == "**":
            return self.numpy_call("power", operands)
        return self.record(f"{{0}} {operator} {{1}}", operands)

    def numpy_call(self, name: str, operands: Sequence[Any]) -> Symbol:
        self._globals[f"np_{name}"] = getattr(np, name)
        places = ", ".join(f"{{{place}}}" for place in range(len(operands)))
        return self.record(f"float(np_{name}({places}))", operands)

    def array_call(
        self, function: Callable[..., Array], arguments: Sequence[Sequence[Any]]
    ) -> list[Symbol]:
        """Record a call of a function on arrays. Each argument, like the result, is by channel."""
        name = f"call_{function.__name__}"
        self._globals[name] = partial(_call_on_arrays, function, len(arguments))
        operands = [operand for argument in arguments for operand in argument]
        places = ", ".join(f"{{{place}}}" for place in range(len(operands)))
        result = self.record(f"{name}({places})", operands)
        return [self.record(f"{{0}}[{channel}]", (result,)) for channel in range(len(arguments[0]))]

    def _function(self, name: str, value: Any) -> Any:
        if not isinstance(value, Symbol):
            return getattr(self._plain_ops, name)(value)
        if name == "sqrt":
            return self.record(_SQRT, (value,))
        if self._rounding == "math":
            return self.record(_MATH_FUNCTIONS[name], (value,))
        return self.numpy_call(name, (value,))

    def _extreme(self, name: str, first: Any, second: Any) -> Any:
        """The maximum or the minimum. As in NumPy, a NaN on either side is passed on."""
        if not isinstance(first, Symbol) and not isinstance(second, Symbol):
            return getattr(SCALARS, name)(first, second)
        if isinstance(second, Symbol):
            keeps_first = "{0} >= {1}" if name == "maximum" else "{0} <= {1}"
            if isinstance(first, Symbol) or math.isnan(first):
                keeps_first += " or {0} != {0}"
            return self.record(f"{{0}} if {keeps_first} else {{1}}", (first, second))
        if math.isnan(second):
            return second
        takes_second = "{0} < {1}" if name == "maximum" else "{0} > {1}"
        return self.record(f"{{1}} if {takes_second} else {{0}}", (first, second))

    def where(self, condition: Any, yes: Any, no: Any) -> Any:
        if not isinstance(condition, Symbol):
            return yes if condition else no
        gives_condition = is_condition(yes) and is_condition(no)
        return self.record("{1} if {0} else {2}", (condition, yes, no), gives_condition)

    def clip(self, value: Any, low: Any, high: Any) -> Any:
        if low is not None:
            value = self.where(value < low, low, value)
        return value if high is None else self.where(value > high, high, value)

    def _on_one_channel(self, function: Callable[..., Array], *values: Any) -> Any:
        return self.array_call(function, [[value] for value in values])[0]

    def _total(self, value: Any) -> Any:
        """The sum over one channel."""
        return 1.0 * value if is_condition(value) else value

    def _all(self, condition: Any) -> bool:
        """`Ops.all` only guards short cuts, so False is always a safe answer."""
        return not isinstance(condition, Symbol) and bool(condition)

    def _either(
        self,
        condition: Any,
        short_cut: Callable[[], dict[str, Any]],
        general: Callable[[], dict[str, Any]],
    ) -> dict[str, Any]:
        if not isinstance(condition, Symbol):
            return short_cut() if condition else general()
        branch = Branch(condition)
        if_true = self._record_block(branch, short_cut)
        if_false = self._record_block(branch, general)
        self._block.append(branch)
        results = {name: self.argument() for name in if_false}
        branch.results = [(results[name], if_true[name], if_false[name]) for name in results]
        return results

    def _record_block(
        self, branch: Branch, formula: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]:
        """What is computed inside a block may not be there after it, so it is forgotten."""
        outer_block = self._block
        seen_outside = self._seen
        self._block = []
        self._seen = dict(seen_outside)
        results = formula()
        branch.blocks.append(self._block)
        self._block = outer_block
        self._seen = seen_outside
        return results

    def program(self, arguments: Sequence[Sequence[Symbol]], results: Sequence[Any]) -> Program:
        """A function that takes one sequence for each group of `arguments`, and gives a tuple."""
        body = FunctionWriter(self._block, results)
        constants = [
            symbol
            for symbol in (*self._parameters, *self._constant_block)
            if isinstance(symbol, Symbol) and body.uses[symbol.name]
        ]
        preparation = FunctionWriter(self._constant_block, constants)
        return Program(
            body.source(arguments, constants),
            preparation.source([self._parameters], []),
            self._globals,
        )


def _call_on_arrays(function: Callable[..., Array], count: int, *numbers: float) -> list[float]:
    arguments = np.array(numbers, dtype=np.float64).reshape(count, 1, -1, 1)
    return function(*arguments).ravel().tolist()


def _is_one(operand: Any) -> bool:
    return not isinstance(operand, Symbol) and source_of(operand) == "(1.0)"
