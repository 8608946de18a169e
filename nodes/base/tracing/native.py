"""The same trace as machine code. It rounds as Python does, and calls the C library that `math` calls."""

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..compiler import compiled
from ..numerics import Array, Value
from .assembly import C_FUNCTIONS, Instructions, declarations
from .symbols import Branch, Symbol
from .tape import Tape


class Formula(NamedTuple):
    """A function's body, which reads its inputs and then the `parameters` from one row, and writes over the inputs."""

    body: str
    inputs: int
    parameters: Sequence[Value]


def _add(body: Instructions, block: Sequence[Symbol | Branch]) -> None:
    for entry in block:
        if isinstance(entry, Branch):
            _add(body, [own for inner in entry.blocks for own in inner])
            for result, yes, no in entry.results:
                body.choose(result, entry.condition, yes, no)
        else:
            body.add(entry)


class NativeTape(Tape):
    """Its templates give a `Formula`."""

    def compile(self, arguments: Sequence[Symbol | Sequence[Symbol]], results: Sequence[Value]) -> Any:
        inputs = [part for own in arguments for part in ([own] if isinstance(own, Symbol) else own)]
        body = Instructions(1, lambda symbol: symbol.name)
        # All are read first, since the results take their places.
        body.names |= {own.name: body.load(place) for place, own in enumerate([*inputs, *self._parameters])}
        _add(body, [*self._fixed, *self.block])
        for place, result in enumerate(results):
            body.store(result, place)
        text = "\n".join(body.lines)

        def bind(values: Sequence[Value]) -> Formula:
            return Formula(text, len(inputs), values)

        return bind


def _module(formulas: Sequence[Formula], width: int) -> str:
    bodies = {body: number for number, body in enumerate(dict.fromkeys(own.body for own in formulas))}
    lines = [f"declare double @sinrlab_{name}({', '.join(['double'] * count)})" for name, count in C_FUNCTIONS.items()]
    lines += declarations(1)
    lines += [f"define void @formula{number}(ptr %base) {{\n{body}\nret void\n}}" for body, number in bodies.items()]
    lines.append("define void @main(ptr %table) {")
    for row, own in enumerate(formulas):
        lines.append(f"%row{row} = getelementptr double, ptr %table, i64 {row * width}")
        lines.append(f"call void @formula{bodies[own.body]}(ptr %row{row})")
    return "\n".join([*lines, "ret void", "}"])


class Machine:
    """One row of `table` for each formula. `step` applies them all."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self.table: Array = np.zeros((len(formulas), max(own.inputs + len(own.parameters) for own in formulas)))
        for row, own in zip(self.table, formulas, strict=True):
            row[own.inputs : own.inputs + len(own.parameters)] = own.parameters
        # Under their own names LLVM would know them, and replace some calls by others that round differently.
        names = {f"sinrlab_{name}": name for name in C_FUNCTIONS}
        self._step = compiled(_module(formulas, self.table.shape[1]), ctypes.CFUNCTYPE(None, ctypes.c_void_p), names)
        self._address = self.table.ctypes.data

    def step(self) -> None:
        self._step(self._address)
