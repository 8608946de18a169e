"""The same trace as machine code. Each operation rounds as Python's does.

LLVM reorders and fuses no arithmetic unless asked to, and the functions are those of the C library that `math` uses.
"""

import ast
import ctypes
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..compiler import compiled
from ..numerics import Array, Value
from .symbols import Branch, Symbol, Untraceable
from .tape import Tape

_ARITHMETIC: dict[type, str] = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ORDERS: dict[type, str] = {
    ast.Lt: "olt",
    ast.LtE: "ole",
    ast.Gt: "ogt",
    ast.GtE: "oge",
    ast.Eq: "oeq",
    ast.NotEq: "une",
}
_C_FUNCTIONS = {"exp": 1, "log": 1, "log1p": 1, "sqrt": 1, "pow": 2}
"""With the number of their arguments."""


class Formula(NamedTuple):
    """A function's body, which reads its inputs and then the `parameters` from one row, and writes over the inputs."""

    body: str
    inputs: int
    parameters: Sequence[Value]


def _constant(value: Value) -> str:
    return f"0x{struct.pack('>d', float(value)).hex()}"


class _Body:
    """Every value is a double, and a condition is 0 or 1. Both sides of a choice are worked out, as on arrays."""

    def __init__(self, inputs: Sequence[Symbol]) -> None:
        self.lines: list[str] = []
        self._names = {
            own.name: self._emit(f"load double, ptr {self._cell(place)}") for place, own in enumerate(inputs)
        }

    def _emit(self, instruction: str) -> str:
        self.lines.append(f"%r{len(self.lines)} = {instruction}")
        return f"%r{len(self.lines) - 1}"

    def _cell(self, place: int) -> str:
        return self._emit(f"getelementptr double, ptr %row, i64 {place}")

    def _name(self, value: Value) -> str:
        return self._names[value.name] if type(value) is Symbol else _constant(value)

    def _choice(self, condition: str, yes: str, no: str) -> str:
        return self._emit(f"select i1 {self._emit(f'fcmp une double {condition}, 0.0')}, double {yes}, double {no}")

    def _expression(self, node: ast.expr, operands: Sequence[str]) -> str:
        def of(inner: ast.expr) -> str:
            return self._expression(inner, operands)

        match node:
            case ast.Set([ast.Constant(int(place))]):
                return operands[place]
            case ast.BinOp(left, operator, right):
                return self._emit(f"{_ARITHMETIC[type(operator)]} double {of(left)}, {of(right)}")
            case ast.Compare(left, [order], [right]):
                holds = self._emit(f"fcmp {_ORDERS[type(order)]} double {of(left)}, {of(right)}")
                return self._emit(f"uitofp i1 {holds} to double")
            case ast.BoolOp(operator, [left, right]):
                first, second = of(left), of(right)
                return self._choice(first, *((second, first) if isinstance(operator, ast.And) else (first, second)))
            case ast.IfExp(condition, yes, no):
                return self._choice(of(condition), of(yes), of(no))
            case ast.Call(ast.Name(name), arguments) if name == "abs" or name in _C_FUNCTIONS:
                given = ", ".join(f"double {of(own)}" for own in arguments)
                return self._emit(f"call double @{'llvm.fabs.f64' if name == 'abs' else f'sinrlab_{name}'}({given})")
            case _:
                raise Untraceable("it calls NumPy itself")

    def add(self, block: Sequence[Symbol | Branch]) -> None:
        for entry in block:
            if isinstance(entry, Branch):
                self.add([own for inner in entry.blocks for own in inner])
                for result, yes, no in entry.results:
                    self._names[result.name] = self._choice(*map(self._name, (entry.condition, yes, no)))
            else:
                form = ast.parse(entry.form, mode="eval").body
                self._names[entry.name] = self._expression(form, [*map(self._name, entry.operands)])

    def store(self, results: Sequence[Value]) -> None:
        for place, result in enumerate(results):
            self.lines.append(f"store double {self._name(result)}, ptr {self._cell(place)}")


class NativeTape(Tape):
    """Its templates give a `Formula`."""

    def compile(self, arguments: Sequence[Symbol | Sequence[Symbol]], results: Sequence[Value]) -> Any:
        inputs = [part for own in arguments for part in ([own] if isinstance(own, Symbol) else own)]
        body = _Body([*inputs, *self._parameters])
        body.add([*self._fixed, *self.block])
        body.store(results)
        text = "\n".join(body.lines)

        def bind(values: Sequence[Value]) -> Formula:
            return Formula(text, len(inputs), values)

        return bind


def _module(formulas: Sequence[Formula], width: int) -> str:
    bodies = {body: number for number, body in enumerate(dict.fromkeys(own.body for own in formulas))}
    lines = [f"declare double @sinrlab_{name}({', '.join(['double'] * count)})" for name, count in _C_FUNCTIONS.items()]
    lines.append("declare double @llvm.fabs.f64(double)")
    lines += [f"define void @formula{number}(ptr %row) {{\n{body}\nret void\n}}" for body, number in bodies.items()]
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
        names = {f"sinrlab_{name}": name for name in _C_FUNCTIONS}
        self._step = compiled(_module(formulas, self.table.shape[1]), ctypes.CFUNCTYPE(None, ctypes.c_void_p), names)
        self._address = self.table.ctypes.data

    def step(self) -> None:
        self._step(self._address)
