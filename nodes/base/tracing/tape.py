"""The record of a formula's operations, for one link's floats."""

import math
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from ..numerics import SCALARS, Ops, Value
from .symbols import Branch, Symbol, Untraceable, is_condition, text_of
from .writer import Writer

_NAMES = {"exp": math.exp, "log": math.log, "log1p": math.log1p, "sqrt": math.sqrt, "pow": math.pow}
_MOST_OPERATIONS = 20_000

Template: TypeAlias = Callable[[Sequence[Value]], Callable[..., Any]]
"""Takes the values of the parameters, as NumPy scalars, and gives the function."""


def _power(base: Value, exponent: Value) -> Value:
    return np.float64(base) ** exponent


class Tape:
    """Records what is done to its symbols. `ops` takes both them and plain numbers."""

    plain: Ops = SCALARS
    """For constants."""
    test = "{}"
    """How a condition is written after `if`."""

    def __init__(self) -> None:
        self.names: dict[str, Any] = {**_NAMES, "np": np, "nan": math.nan}
        self.block: list[Symbol | Branch] = []
        self._known: dict[tuple[str, ...], Symbol] = {}
        self._count = 0
        self._parameters: list[Symbol] = []
        self._fixed: list[Symbol | Branch] = []

        def function(name: str) -> Callable[[Value], Value]:
            plain = getattr(self.plain, name)
            return lambda value: self.record(f"{name}({{0}})", (value,)) if type(value) is Symbol else plain(value)

        self.ops = Ops(
            *map(function, ("exp", "log", "log1p", "sqrt")),
            maximum=lambda first, second: self._extreme(first, second, ">=", "<"),
            minimum=lambda first, second: self._extreme(first, second, "<=", ">"),
            clip=self.clip,
            where=self.where,
            total=lambda value: 1.0 * value if is_condition(value) else value,
            all=self._all,
            either=self._either,
            on_arrays=self.plain.on_arrays,
        )

    def _all(self, condition: Value) -> bool:
        """It only guards a short cut."""
        return type(condition) is not Symbol and bool(condition)

    def constant(self, value: Value) -> Value:
        """As the code is to hold it."""
        return value

    def symbol(self, form: str = "", operands: Sequence[Value] = (), condition: bool = False) -> Symbol:
        """With no `form`, an input."""
        self._count += 1
        if self._count > _MOST_OPERATIONS:
            raise Untraceable("it is too long")
        return Symbol(self, f"v{self._count}", form, operands, condition)

    def parameter(self) -> Symbol:
        """An input that stays the same from call to call."""
        self._parameters.append(symbol := self.symbol())
        symbol.is_fixed = True
        return symbol

    def record(self, form: str, operands: Sequence[Value], condition: bool = False) -> Symbol:
        if (found := self._known.get(key := (form, *map(text_of, operands)))) is None:
            self._known[key] = found = self.symbol(form, operands, condition)
            found.is_fixed = bool(self._parameters) and all(own.is_fixed for own in operands if type(own) is Symbol)
            (self._fixed if found.is_fixed else self.block).append(found)
        return found

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        if type(condition) is not Symbol:
            return yes if condition else no
        return self.record("{1} if {0} else {2}", (condition, yes, no), is_condition(yes) and is_condition(no))

    def _extreme(self, first: Value, second: Value, keeps: str, yields: str) -> Value:
        if type(second) is Symbol:
            form = (
                f"{{0}} if {{0}} {keeps} {{1}}{' or {0} != {0}' * (type(first) is Symbol or first != first)} else {{1}}"
            )
            return self.record(form, (first, second))
        if type(first) is not Symbol:
            return (SCALARS.maximum if keeps == ">=" else SCALARS.minimum)(first, second)
        return second if second != second else self.record(f"{{1}} if {{0}} {yields} {{1}} else {{0}}", (first, second))

    def clip(self, value: Value, low: Value, high: Value) -> Value:
        raised = self.where(value < low, low, value)
        return self.where(raised > high, high, raised)

    def _either(self, condition: Value, short_cut: Callable[[], Any], full: Callable[[], Any]) -> Any:
        if type(condition) is not Symbol:
            return short_cut() if self._all(condition) else full()
        branch, outer, known, outcomes = Branch(condition), self.block, self._known, list[dict[str, Value]]()
        for way in (short_cut, full):
            self.block, self._known = [], dict(known)
            outcomes.append({name: self.constant(value) for name, value in way().items()})
            branch.blocks.append(self.block)
        self.block, self._known = outer, known
        outer.append(branch)
        branch.results = [(self.symbol(), outcomes[0][name], value) for name, value in outcomes[1].items()]
        return {name: result[0] for name, result in zip(outcomes[1], branch.results, strict=True)}

    def compile(self, arguments: Sequence[Symbol | Sequence[Symbol]], results: Sequence[Value]) -> Template:
        """For a function of numbers, and of sequences of numbers, that returns a tuple of the `results`."""
        body = Writer(self.block, [*map(self.constant, results)], self.test)
        fixed = [own for own in (*self._parameters, *self._fixed) if type(own) is Symbol and body.uses[own.name]]
        function = body.function([*arguments, *fixed], self.names)
        if not fixed:
            return lambda _: function
        # This part runs once, and may meet an infinity, so it keeps to NumPy's scalars.
        careful = self.names | {name: getattr(SCALARS, name, _power) for name in _NAMES}
        work_out = Writer(self._fixed, fixed, self.test).function([self._parameters], careful)

        def bind(values: Sequence[Value]) -> Callable[..., Any]:
            with np.errstate(all="ignore"):
                found = tuple(np.asarray(own).item() for own in work_out(values))
            return FunctionType(function.__code__, function.__globals__, None, found)

        return bind
