"""The same trace as NumPy calls, for a group of links. It saves the work on constants, and any work done twice."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..numerics import ARRAYS, Value
from .symbols import Symbol, Untraceable
from .tape import Tape

_FORMS = {
    "{0} and {1}": "{0} & {1}",
    "{0} or {1}": "{0} | {1}",
    "pow({0}, {1})": "{0} ** {1}",
    "{1} if {0} else {2}": "where({0}, {1}, {2})",
}


class ArrayTape(Tape):
    """For a rule on one channel. Its `ops` take arrays too."""

    plain = ARRAYS
    test = "{}.all()"

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.shape = shape
        self._constants: dict[tuple[object, ...], Symbol] = {}
        self.names |= {
            name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt", "where", "maximum", "minimum")
        }

    def _all(self, condition: Value) -> bool:
        if type(condition) is Symbol:
            raise Untraceable("arrays gain more from the short cut than from a trace")
        return bool(np.all(condition))

    def constant(self, value: Value) -> Value:
        """As an array of no axes or of the full shape, since any other operand costs NumPy more."""
        if type(value) is Symbol:
            return value
        array = np.asarray(value)
        if (key := (array.dtype, array.shape, array.tobytes())) not in self._constants:
            self._constants[key] = symbol = self.symbol(condition=array.dtype == bool)
            array = array if array.dtype == bool else array.astype(np.float64)
            alike = array.tobytes() == array.flat[0].tobytes() * array.size
            self.names[symbol.name] = np.array(
                array.flat[0] if alike else np.broadcast_to(array, self.shape), order="C"
            )
        return self._constants[key]

    def record(self, form: str, operands: Sequence[Value], condition: bool = False) -> Symbol:
        if form.startswith("float("):
            raise Untraceable("it calls NumPy itself")
        # NumPy has short cuts for some exponents, which round otherwise.
        own = operands if form.startswith("pow(") else [*map(self.constant, operands)]
        return super().record(_FORMS.get(form, form), own, condition)

    def _on_arrays(self, name: str) -> Callable[..., Any]:
        def apply(*operands: Value) -> Value:
            if any(type(own) is Symbol for own in operands):
                return self.record(f"{name}({{0}}, {{1}})", operands)
            return getattr(np, name)(*operands)

        return apply

    def _extreme(self, first: Value, second: Value, keeps: str, yields: str) -> Value:
        return self._on_arrays("maximum" if keeps == ">=" else "minimum")(first, second)

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        if not any(type(own) is Symbol for own in (condition, yes, no)):
            return ARRAYS.where(condition, yes, no)
        if type(condition) is not Symbol and np.all(condition) == np.any(condition):
            return yes if np.all(condition) else no
        return super().where(self.constant(condition), yes, no)

    def clip(self, value: Value, low: Value, high: Value) -> Value:
        return self.ops.minimum(self.ops.maximum(value, low), high)
