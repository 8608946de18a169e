"""A trace's operations in LLVM's assembly, on doubles or on vectors of them. LLVM reorders and fuses none."""

import ast
import struct
from collections.abc import Callable, Sequence

from ..numerics import Value
from .symbols import Symbol, Untraceable

_ARITHMETIC: dict[type, str] = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ORDERS: dict[type, str] = {
    ast.Lt: "olt",
    ast.LtE: "ole",
    ast.Gt: "ogt",
    ast.GtE: "oge",
    ast.Eq: "oeq",
    ast.NotEq: "une",
}
C_FUNCTIONS = {"exp": 1, "log": 1, "log1p": 1, "pow": 2}
"""With the number of their arguments. They are declared as `sinrlab_exp` and so on."""
_EXACT = {"abs": "fabs", "sqrt": "sqrt"}
# As NumPy does on x86: a NaN on either side is passed on, and of equals the second is taken.
_EXTREMES = {"maximum": "{0} if {0} > {1} or {0} != {0} else {1}", "minimum": "{0} if {0} < {1} or {0} != {0} else {1}"}


def kind_of_value(lanes: int) -> str:
    return "double" if lanes == 1 else f"<{lanes} x double>"


def declarations(lanes: int) -> list[str]:
    kind, suffix = kind_of_value(lanes), "f64" if lanes == 1 else f"v{lanes}f64"
    return [f"declare {kind} @llvm.{name}.{suffix}({kind})" for name in _EXACT.values()]


class Instructions:
    """A condition is a number, 0 or 1. Both sides of a choice are worked out. Memory is doubles from `%base` on."""

    def __init__(self, lanes: int, fetch: Callable[[Symbol], str]) -> None:
        """`fetch` gives a symbol that has not been worked out here."""
        self.lines: list[str] = []
        self.names: dict[str, str] = {}
        self._lanes, self._fetch, self._kind = lanes, fetch, kind_of_value(lanes)
        self._flag = "i1" if lanes == 1 else f"<{lanes} x i1>"

    def _emit(self, instruction: str) -> str:
        self.lines.append(f"%r{len(self.lines)} = {instruction}")
        return f"%r{len(self.lines) - 1}"

    def _cell(self, place: int) -> str:
        return self._emit(f"getelementptr double, ptr %base, i64 {place}")

    def load(self, place: int) -> str:
        return self._emit(f"load {self._kind}, ptr {self._cell(place)}, align 8")

    def store(self, value: Value, place: int) -> None:
        name, cell = self._name(value), self._cell(place)
        self.lines.append(f"store {self._kind} {name}, ptr {cell}, align 8")

    def constant(self, value: Value) -> str:
        bits = f"0x{struct.pack('>d', float(value)).hex()}"
        return bits if self._lanes == 1 else f"<{', '.join([f'double {bits}'] * self._lanes)}>"

    def _name(self, value: Value) -> str:
        if type(value) is not Symbol:
            return self.constant(value)
        if value.name not in self.names:
            self.names[value.name] = self._fetch(value)
        return self.names[value.name]

    def _choice(self, condition: str, yes: str, no: str) -> str:
        holds = self._emit(f"fcmp une {self._kind} {condition}, zeroinitializer")
        return self._emit(f"select {self._flag} {holds}, {self._kind} {yes}, {self._kind} {no}")

    def _call(self, name: str, operands: Sequence[str]) -> str:
        if name == "where":
            return self._choice(*operands)
        if name in _EXTREMES:
            return self._of_form(_EXTREMES[name], operands)
        if name not in _EXACT and (name not in C_FUNCTIONS or self._lanes > 1):
            raise Untraceable(f"it calls {name}")
        suffix = "f64" if self._lanes == 1 else f"v{self._lanes}f64"
        function = f"llvm.{_EXACT[name]}.{suffix}" if name in _EXACT else f"sinrlab_{name}"
        return self._emit(f"call {self._kind} @{function}({', '.join(f'{self._kind} {own}' for own in operands)})")

    def _of_form(self, form: str, operands: Sequence[str]) -> str:
        def of(node: ast.expr) -> str:
            match node:
                case ast.Set([ast.Constant(int(place))]):
                    return operands[place]
                case ast.BoolOp(ast.And(), [left, right]) | ast.BinOp(left, ast.BitAnd(), right):
                    return self._choice(first := of(left), of(right), first)
                case ast.BoolOp(ast.Or(), [left, right]) | ast.BinOp(left, ast.BitOr(), right):
                    return self._choice(first := of(left), first, of(right))
                case ast.BinOp(left, operator, right):
                    return self._emit(f"{_ARITHMETIC[type(operator)]} {self._kind} {of(left)}, {of(right)}")
                case ast.Compare(left, [order], [right]):
                    holds = self._emit(f"fcmp {_ORDERS[type(order)]} {self._kind} {of(left)}, {of(right)}")
                    return self._emit(f"uitofp {self._flag} {holds} to {self._kind}")
                case ast.IfExp(condition, yes, no):
                    return self._choice(of(condition), of(yes), of(no))
                case ast.Call(ast.Name(name), arguments):
                    return self._call(name, [*map(of, arguments)])
                case _:
                    raise Untraceable("it calls NumPy itself")

        return of(ast.parse(form, mode="eval").body)

    def add(self, symbol: Symbol) -> None:
        self.names[symbol.name] = self._of_form(symbol.form, [*map(self._name, symbol.operands)])

    def choose(self, result: Symbol, condition: Value, yes: Value, no: Value) -> None:
        self.names[result.name] = self._choice(*map(self._name, (condition, yes, no)))
