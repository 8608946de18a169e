"""Turns a formula into straight-line Python for one link's floats.

A formula never branches on data, so running it once on symbols shows all that it does. What depends on constants alone
is worked out then, and what no result needs is left out. The rest is done in the same order on the same doubles, so
the code gives the formula's own bits. Where an array would hold an infinity or NaN that Python's floats refuse, the
code raises `ArithmeticError` or `ValueError`, and the caller asks the formula itself.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any, NoReturn, cast

import numpy as np

from .numerics import SCALARS, Ops, Value

_NAMES = {"exp": math.exp, "log": math.log, "log1p": math.log1p, "sqrt": math.sqrt, "pow": math.pow}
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
_VARIABLE = re.compile(r"\b(v\d+)\b")
_DEEPEST_NESTING = 20
_MOST_OPERATIONS = 20_000


class Untraceable(Exception):
    """The formula does something that straight-line code could not repeat."""


def _operator(form: str, condition: bool = False, swapped: bool = False) -> Callable[["Symbol", Value], "Symbol"]:
    def apply(self: "Symbol", other: Value) -> "Symbol":
        if form[4] in "+-*" and _is_condition(self) and _is_condition(other):
            raise Untraceable("NumPy and Python add conditions differently")
        changes_nothing = form[4] == "*" or (form[4] == "/" and not swapped)
        if changes_nothing and type(other) is not Symbol and np.all(other == 1) and not self.is_condition:
            return self
        return self.tape.record(form, (other, self) if swapped else (self, other), condition)

    return apply


def _logical(form: str) -> Callable[["Symbol", Value], "Symbol"]:
    def apply(self: "Symbol", other: Value) -> "Symbol":
        if not (self.is_condition and _is_condition(other)):
            raise Untraceable("only conditions can be joined")
        return self.tape.record(form, (self, other), condition=True)

    return apply


class Symbol:
    """A number that is not known yet: `form` with its operands filled in."""

    __slots__ = ("form", "is_condition", "name", "operands", "tape")

    def __init__(self, tape: "Tape", name: str, form: str, operands: Sequence[Any], condition: bool) -> None:
        self.tape, self.name, self.form, self.operands, self.is_condition = tape, name, form, operands, condition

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
        if f"{'d' * function.nin}->d" not in function.types or any(map(_is_condition, operands)):
            raise Untraceable(f"it calls {function.__name__}")
        places = ", ".join(f"{{{place}}}" for place in range(function.nin))
        return self.tape.record(f"float(np.{function.__name__}({places}))", operands)

    def __array_function__(self, function: Any, _: object, operands: Sequence[Value], options: object) -> "Symbol":
        if options or len(operands) != 3 or function not in (np.where, np.clip):
            raise Untraceable(f"it calls {function.__name__}")
        return self.tape.where(*operands) if function is np.where else self.tape.clip(*operands)


def _is_condition(value: Value) -> bool:
    return value.is_condition if type(value) is Symbol else type(value) is not float and np.asarray(value).dtype == bool


def _text(value: Value) -> str:
    if type(value) is Symbol:
        return value.name
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = cast(Any, value)[()]
    if isinstance(value, bool | np.bool_):
        return repr(bool(cast(Any, value)))
    if not isinstance(value, float | int | np.integer):
        raise Untraceable(f"it uses a {type(cast(object, value)).__name__}")
    return f"({float(cast(Any, value))!r})".replace("inf", "1e999")


class _Branch:
    """Two blocks, of which one is run and sets the `results`."""

    def __init__(self, condition: Symbol) -> None:
        self.condition = condition
        self.blocks: list[list[Symbol | _Branch]] = []
        self.results: list[tuple[Symbol, Value, Value]] = []


class Tape:
    """Records what is done to its symbols. `ops` takes both them and plain numbers."""

    plain: Ops = SCALARS
    """For constants."""
    test = "{}"
    """How a condition is written after `if`."""

    def __init__(self) -> None:
        self.names: dict[str, Any] = {**_NAMES, "np": np, "nan": math.nan}
        self.block: list[Symbol | _Branch] = []
        self._known: dict[tuple[str, ...], Symbol] = {}
        self._count = 0

        def function(name: str) -> Callable[[Value], Value]:
            plain = getattr(self.plain, name)
            return lambda value: self.record(f"{name}({{0}})", (value,)) if type(value) is Symbol else plain(value)

        self.ops = Ops(
            *map(function, ("exp", "log", "log1p", "sqrt")),
            maximum=lambda first, second: self._extreme(first, second, ">=", "<"),
            minimum=lambda first, second: self._extreme(first, second, "<=", ">"),
            clip=self.clip,
            where=self.where,
            total=lambda value: 1.0 * value if _is_condition(value) else value,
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

    def record(self, form: str, operands: Sequence[Value], condition: bool = False) -> Symbol:
        if (found := self._known.get(key := (form, *map(_text, operands)))) is None:
            self._known[key] = found = self.symbol(form, operands, condition)
            self.block.append(found)
        return found

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        if type(condition) is not Symbol:
            return yes if condition else no
        return self.record("{1} if {0} else {2}", (condition, yes, no), _is_condition(yes) and _is_condition(no))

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
        branch, outer, known, outcomes = _Branch(condition), self.block, self._known, list[dict[str, Value]]()
        for way in (short_cut, full):
            self.block, self._known = [], dict(known)
            outcomes.append({name: self.constant(value) for name, value in way().items()})
            branch.blocks.append(self.block)
        self.block, self._known = outer, known
        outer.append(branch)
        branch.results = [(self.symbol(), outcomes[0][name], value) for name, value in outcomes[1].items()]
        return {name: result[0] for name, result in zip(outcomes[1], branch.results, strict=True)}

    def compile(self, arguments: Sequence[Symbol | Sequence[Symbol]], results: Sequence[Value]) -> Callable[..., Any]:
        """A function of numbers, and of sequences of numbers, that returns a tuple of the `results`."""
        names = [own.name if type(own) is Symbol else f"many{place}" for place, own in enumerate(arguments)]
        lines = [
            f"    {''.join(f'{part.name}, ' for part in cast(Sequence[Symbol], own))} = {name}"
            for name, own in zip(names, arguments, strict=True)
            if type(own) is not Symbol
        ]
        results = [*map(self.constant, results)]
        writer = _Writer(self.block, results, self.test)
        lines += [
            *writer.lines(self.block, "    "),
            f"    return {''.join(f'{writer.text(own)}, ' for own in results)}",
        ]
        scope = dict(self.names)
        lines = _with_few_variables([f"def traced({', '.join(names)}):", *lines], self.names)
        exec(compile("\n".join(lines), "<traced>", "exec"), scope)
        return scope["traced"]


def _with_few_variables(lines: list[str], constants: Container[str]) -> list[str]:
    """A name is used again after its last line. Values are then freed early, and their memory stays in the cache."""
    pieces = [_VARIABLE.split(line) for line in lines]
    last_line = {name: number for number, own in enumerate(pieces) for name in own[1::2] if name not in constants}
    given: dict[str, str] = {}
    free: list[str] = []
    for number, own in enumerate(pieces):
        ending: list[str] = []
        for place in range(1, len(own), 2):
            if (name := own[place]) in last_line:
                own[place] = given[name] = given.get(name) or (free.pop() if free else name)
                ending += [name] * (last_line[name] == number)
        free += map(given.pop, dict.fromkeys(ending))
    return [*map("".join, pieces)]


class _Writer:
    """A value that is used once is written where it is used, so a choice's other side costs nothing."""

    def __init__(self, block: list[Symbol | _Branch], results: Iterable[Value], test: str) -> None:
        self._test = test
        self._uses = Counter(own.name for own in results if type(own) is Symbol)
        self._nested: dict[str, tuple[str, int]] = {}
        self._count(block)

    def _count(self, block: list[Symbol | _Branch]) -> None:
        uses = self._uses
        for entry in reversed(block):
            if isinstance(entry, _Branch):
                needed = [value for result, *both in entry.results if uses[result.name] for value in both]
                uses.update(own.name for own in (entry.condition, *needed) if needed and type(own) is Symbol)
                for inner in entry.blocks:
                    self._count(inner)
            elif uses[entry.name]:
                for place, own in enumerate(entry.operands):
                    if type(own) is Symbol:
                        uses[own.name] += entry.form.count(f"{{{place}}}")

    def text(self, value: Value) -> str:
        return self._nested.get(text := _text(value), (text, 0))[0]

    def lines(self, block: list[Symbol | _Branch], indent: str) -> list[str]:
        lines: list[str] = []
        for entry in block:
            if isinstance(entry, _Branch):
                needed = [result for result in entry.results if self._uses[result[0].name]]
                for side, heading in enumerate(
                    (f"if {self._test.format(self.text(entry.condition))}:", "else:") if needed else ()
                ):
                    lines += [indent + heading, *self.lines(entry.blocks[side], f"{indent}    ")]
                    lines += [f"{indent}    {result.name} = {self.text(both[side])}" for result, *both in needed]
            elif uses := self._uses[entry.name]:
                parts = [self._nested.get(text, (text, 0)) for text in map(_text, entry.operands)]
                text, depth = entry.form.format(*(part[0] for part in parts)), 1 + max(part[1] for part in parts)
                if uses == 1 and depth < _DEEPEST_NESTING:
                    self._nested[entry.name] = f"({text})", depth
                else:
                    lines.append(f"{indent}{entry.name} = {text}")
        return lines
