"""A trace on arrays as a few loops in machine code, in place of hundreds of NumPy calls.

Only NumPy can round `exp`, `log` and powers as NumPy does. So the trace is cut into stages at those, and NumPy works
them out between the loops. Values that outlast their stage are rows of one table.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..compiler import can_compile, compiled
from ..numerics import Array, Value
from .arrays import ArrayTape
from .assembly import Instructions, declarations
from .symbols import Branch, Symbol
from .tape import Template

_LANES = 8
_BY_NUMPY = {"exp({0})": np.exp, "log({0})": np.log, "log1p({0})": np.log1p}
_POWER = "{0} ** {1}"
_FEWEST_OPERATIONS = 100
# NumPy takes about as long for these as compiling does.
_VALUES_UNCOMPILED = 200_000
_LOOP = """
define void @stage{number}(ptr %table) {{
start:
br label %loop
loop:
%place = phi i64 [0, %start], [%next, %loop]
%base = getelementptr double, ptr %table, i64 %place
{body}
%next = add i64 %place, {lanes}
%more = icmp ult i64 %next, {width}
br i1 %more, label %loop, label %done
done:
ret void
}}"""


def _in_full(block: Sequence[Symbol | Branch]) -> Iterator[Symbol]:
    """Without the short cuts, which change no result."""
    for entry in block:
        if isinstance(entry, Branch):
            yield from _in_full(entry.blocks[1])
            yield from (Symbol(None, result.name, "{0}", [full], False) for result, _, full in entry.results)
        else:
            yield entry


def _symbols(values: Sequence[Value]) -> list[Symbol]:
    return [own for own in values if type(own) is Symbol]


def _needed(block: Sequence[Symbol | Branch], results: Sequence[Value]) -> list[Symbol]:
    wanted, kept = {own.name for own in _symbols(results)}, list[Symbol]()
    for symbol in reversed([*_in_full(block)]):
        if symbol.name in wanted:
            kept.append(symbol)
            wanted.update(own.name for own in _symbols(symbol.operands))
    return kept[::-1]


def _is_numpys(symbol: Symbol) -> bool:
    return symbol.form in _BY_NUMPY or symbol.form == _POWER


def _power(base: Value, exponent: Value, out: Array) -> None:
    out[...] = base**exponent


@lru_cache(maxsize=8)
def _machine_code(loops: str, count: int) -> Callable[[int, int], None]:
    cases = " ".join(f"i64 {number}, label %case{number}" for number in range(count))
    calls = "\n".join(f"case{number}:\ncall void @stage{number}(ptr %table)\nret void" for number in range(count))
    main = f"define void @main(ptr %table, i64 %stage) {{\nswitch i64 %stage, label %case0 [{cases}]\n{calls}\n}}"
    signature: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
    return compiled("\n".join([*declarations(_LANES), loops, main]), signature, effort=1)


class _Stages:
    """The table's rows are the inputs that are used, then the results, and then all that is kept on the way."""

    def __init__(
        self,
        operations: list[Symbol],
        inputs: list[Symbol],
        results: Sequence[Value],
        constants: dict[str, Any],
        shape: tuple[int, ...],
    ) -> None:
        used = {own.name for symbol in operations for own in _symbols(symbol.operands)} | {
            own.name for own in _symbols(results)
        }
        self._taken = [place for place, own in enumerate(inputs) if own.name in used]
        self._rows = {inputs[place].name: row for row, place in enumerate(self._taken)}
        self._count, self._constants = len(self._taken) + len(results), constants
        size = int(np.prod(shape))
        # Rows a power of two apart would fight over the same lines of the cache.
        self._width = width = _LANES * (-(-size // _LANES) | 1)
        stages = self._cut(operations)
        loops = [self._loop(stages, number, results) for number in range(len(stages))]
        self._table = table = np.ones((self._count, width))
        for name, row in self._rows.items():
            table[row, :size] = np.ravel(constants.get(name, 1.0))
        shaped = table[:, :size].reshape(-1, *shape)
        self._inputs, self._results = list(shaped[: len(self._taken)]), shaped[len(self._taken) :][: len(results)]
        loop = partial(_machine_code("\n".join(loops), len(loops)), table.ctypes.data)
        self._steps: list[Callable[[], object]] = []
        for number, stage in enumerate(stages):
            self._steps += [partial(loop, number), *(self._by_numpy(own) for own in stage if _is_numpys(own))]

    @staticmethod
    def _cut(operations: list[Symbol]) -> list[list[Symbol]]:
        """Each operation as late as it can be, so that few values must be kept. NumPy's come at the end of a stage."""
        before_end: dict[str, int] = {}
        stages: list[list[Symbol]] = []
        for symbol in reversed(operations):
            distance = before_end.get(symbol.name, 0) + _is_numpys(symbol)
            stages += [[] for _ in range(distance + 1 - len(stages))]
            stages[distance].insert(0, symbol)
            for own in _symbols(symbol.operands):
                before_end[own.name] = max(before_end.get(own.name, 0), distance)
        return stages[::-1]

    def _row(self, name: str) -> int:
        if name not in self._rows:
            self._rows[name], self._count = self._count, self._count + 1
        return self._rows[name]

    def _loop(self, stages: list[list[Symbol]], number: int, results: Sequence[Value]) -> str:
        def fetch(symbol: Symbol) -> str:
            if np.ndim(self._constants.get(symbol.name, ())) == 0:
                return body.constant(self._constants[symbol.name])
            return body.load(self._row(symbol.name) * self._width)

        body = Instructions(_LANES, fetch)
        readers = [*filter(_is_numpys, stages[number]), *(own for stage in stages[number + 1 :] for own in stage)]
        kept = {own.name for symbol in readers for own in _symbols(symbol.operands)}
        is_last = number == len(stages) - 1
        kept.update(own.name for own in _symbols(() if is_last else results))
        for symbol in stages[number]:
            if _is_numpys(symbol):
                self._row(symbol.name)
                continue
            body.add(symbol)
            if symbol.name in kept:
                body.store(symbol, self._row(symbol.name) * self._width)
        for place, result in enumerate(results if is_last else (), start=len(self._taken)):
            body.store(result, place * self._width)
        return _LOOP.format(number=number, body="\n".join(body.lines), lanes=_LANES, width=self._width)

    def _by_numpy(self, symbol: Symbol) -> Callable[[], object]:
        operands = [self._table[self._rows[own.name]] if type(own) is Symbol else own for own in symbol.operands]
        return partial(_BY_NUMPY.get(symbol.form, _power), *operands, out=self._table[self._rows[symbol.name]])

    def __call__(self, values: Sequence[Value]) -> tuple[Value, ...]:
        for row, place in zip(self._inputs, self._taken, strict=True):
            row[...] = values[place]
        for step in self._steps:
            step()
        return tuple(self._results.copy())


class StagedTape(ArrayTape):
    """A long function goes over to machine code once it has had enough work, if that then gives the same numbers."""

    def compile(self, arguments: Sequence[Symbol | Sequence[Symbol]], results: Sequence[Value]) -> Template:
        plain, results = super().compile(arguments, results)([]), [*map(self.constant, results)]
        if not can_compile() or len(operations := _needed(self.block, results)) < _FEWEST_OPERATIONS:
            return lambda _: plain
        single = [isinstance(own, Symbol) for own in arguments]
        left, stages = _VALUES_UNCOMPILED, None

        def flat(given: Sequence[Any]) -> list[Any]:
            return [part for own, alone in zip(given, single, strict=True) for part in ([own] if alone else own)]

        def function(*given: Any) -> Any:
            nonlocal left, stages
            if stages is not None:
                return stages(flat(given))
            found = plain(*given)
            if left > 0 and (left := left - int(np.prod(self.shape))) <= 0:
                with suppress(Exception):
                    made = _Stages(operations, flat(arguments), results, self.names, self.shape)
                    pairs = zip(made(flat(given)), found, strict=True)
                    stages = made if all(((new == old) | (old != old)).all() for new, old in pairs) else None
            return found

        return lambda _: function
