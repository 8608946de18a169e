"""The kernel that runs a rule as straight-line Python, one link at a time.

The rule is traced once for each kind of link. A link's own gains and limits are parameters of the
code, so one trace serves all links with the same utilities, and outlasts every training.
"""

import struct
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from itertools import starmap
from typing import Any, TypeAlias

import numpy as np

from ..base.broadcasting import ValueForm
from ..base.errors import InputError
from ..base.numerics import Array, Value
from ..base.registry import is_built_in
from ..problem.limits import LIMITS
from ..problem.local import LocalProblem
from ..rules.base import Rule
from ..rules.layout import Rows, StateLayout
from .base import GradientErrors, RuleFactory, rows_of, state_of
from .mistakes import POLICY_ADVICE, line_of_error, line_of_method, mistake, require_entries
from .tracer.channels import Channels, channel_ops, each_channel
from .tracer.codegen import Program
from .tracer.symbols import Untraceable
from .tracer.tape import Rounding, Tape

Formula: TypeAlias = Callable[[Rule, StateLayout, Sequence[Any], Sequence[Any]], list[Any]]
"""Of a rule, its layout, a link's rows and further inputs, which start with the interference."""

_MOST_SHARED_PROGRAMS = 256
_shared_programs: dict[Hashable, Program] = {}
"""Of built-in code. A user's may read a global, which can change from one run to the next."""


def _price(
    rule: Rule, layout: StateLayout, rows: Sequence[Any], inputs: Sequence[Any]
) -> list[Any]:
    return [rule.reprice(state_of(layout, rows), inputs[0])]


def _gradient(
    rule: Rule, layout: StateLayout, rows: Sequence[Any], inputs: Sequence[Any]
) -> list[Any]:
    interference, *sums = inputs
    gradient = rule.gradient(state_of(layout, rows, sums), interference, sums[0])
    require_entries(rule, "gradient", gradient, layout.variables)
    return [gradient[name] for name in layout.variables]


def step_formula(
    rule: Rule, layout: StateLayout, rows: Sequence[Any], inputs: Sequence[Any]
) -> list[Any]:
    """The next rows. Any inputs after the sums replace the gradient, which faults have changed."""
    interference = inputs[0]
    sums = inputs[1 : 1 + layout.message.size]
    state = state_of(layout, rows, sums)
    gradient = rule.gradient(state, interference, sums[0])
    require_entries(rule, "gradient", gradient, layout.variables)
    gradient.update(zip(layout.variables, inputs[1 + len(sums) :], strict=False))
    applied = [gradient[name] for name in layout.variables]
    next_state = rule.step(state, gradient, interference, sums[0])
    require_entries(rule, "step", next_state, layout.returned)
    return [*rows_of(layout, next_state), *applied, rule.ops.exp(next_state["y"])]


def _value(symbols: Sequence[Any], is_per_link: bool) -> Any:
    return symbols[0] if is_per_link or len(symbols) == 1 else Channels(symbols)


def _flat(by_row: Sequence[Sequence[Any]]) -> list[Any]:
    return [item for row in by_row for item in row]


def trace(
    formula: Formula,
    make_rule: RuleFactory,
    layout: StateLayout,
    problem: LocalProblem,
    link: int,
    input_count: int,
    rounding: Rounding,
    channels: int = 1,
    aimed: Sequence[str] = (),
) -> Program:
    """A formula as a program of a link's rows and inputs, whose parameters are `problem.numbers`.

    Each of these, and each result, is one float for each of the `channels`.
    The limits that are `aimed` may change in each slot, so their values come after the inputs.

    Raises:
        InputError: With the line and the cause, if the rule cannot be traced.
    """
    tape = Tape(rounding)
    ops = tape.ops if channels == 1 else channel_ops(tape, channels)
    row_symbols = [[tape.argument() for _ in range(channels)] for _ in range(layout.power + 1)]
    input_symbols = [
        [tape.argument() for _ in range(channels)] for _ in range(input_count + len(aimed))
    ]
    row_names = (*layout.state, *layout.variables, "power")
    rows = [
        _value(symbols, name in layout.per_link)
        for name, symbols in zip(row_names, row_symbols, strict=True)
    ]
    inputs = [_value(symbols, False) for symbols in input_symbols[:input_count]]
    aims = {
        key: _value(symbols, not LIMITS[key].per_channel)
        for key, symbols in zip(aimed, input_symbols[input_count:], strict=True)
    }
    parameters = {
        name: _value([tape.parameter() for _ in range(channels)], np.shape(values)[-2] == 1)
        for name, values in problem.numbers().items()
    }
    rule = None
    try:
        rule = make_rule(problem.for_symbols(link, ops, parameters))
        rule.link.aim_at(aims)
        attributes = repr(vars(rule))
        results = [each_channel(value, channels) for value in formula(rule, layout, rows, inputs)]
        program = tape.program([_flat(row_symbols), _flat(input_symbols)], _flat(results))
    except (Untraceable, TypeError, AttributeError) as error:
        raise _untraceable(rule or make_rule(problem), line_of_error(error), str(error)) from error
    if repr(vars(rule)) != attributes:
        cause = "it keeps memory in an attribute; name that in `private`, and keep it in the state"
        raise _untraceable(rule, line_of_method(rule, "step"), cause)
    return program


@cache
def _packer(count: int) -> struct.Struct:
    return struct.Struct(f"{count}d")


def _untraceable(rule: Rule, line: str, cause: str) -> InputError:
    advice = f"Without `traceable = True` it runs as it is written; or {POLICY_ADVICE}"
    return mistake(rule, line, f"it is declared traceable, but {cause}. {advice}")


def check_traceable(make_rule: RuleFactory, problem: LocalProblem) -> None:
    """Refuses a rule unless it does the same element-wise arithmetic on every call."""
    rule = make_rule(problem)
    layout = StateLayout(rule)
    formulas = {"step": step_formula, "reprice": _price}
    for method, formula in formulas.items():
        first, second = (
            trace(formula, make_rule, layout, problem, 0, 1 + layout.message.size, "math").source
            for _ in range(2)
        )
        if first != second:
            cause = "it gives two results for one input, as random numbers or a clock would"
            raise _untraceable(rule, line_of_method(rule, method), cause)


class TracedKernel:
    """For one trial. See `Kernel` for its methods."""

    def __init__(
        self, make_rule: RuleFactory, problem: LocalProblem, form: ValueForm, rounding: Rounding
    ) -> None:
        self._make_rule = make_rule
        self._form = form
        self._rounding: Rounding = rounding
        self._aims: dict[str, Value] = {}
        self._last_table: Array | None = None
        self._last_table_by_link: Sequence[Sequence[float]] = []
        self.learn(problem)
        self.layout = StateLayout(self._rule)
        classes = (type(self._rule), *problem.utility_classes())
        all_built_in = all(is_built_in(kind) for kind in classes)
        if len(_shared_programs) > _MOST_SHARED_PROGRAMS:
            _shared_programs.clear()
        self._programs = _shared_programs if all_built_in else {}

    def learn(self, problem: LocalProblem) -> None:
        self._problem = problem
        # The calls that are made once need no trace.
        self._rule = self._make_rule(problem.for_scalars(0, 0) if self._form.floats else problem)
        self._functions: dict[Hashable, list[Callable[..., tuple[float, ...]]]] = {}

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        self._aims.update(limits)

    def start(self) -> list[Value]:
        return [self._form.full(value) for value in rows_of(self.layout, self._rule.start())]

    def constrained(self, name: str) -> Value:
        return self._rule.constrained(name)

    def reprice(self, rows: Rows, interference: Value) -> Value:
        return self._evaluate(_price, rows, [interference])[0]

    def step(
        self, rows: Rows, interference: Value, sums: Sequence[Value], errors: GradientErrors | None
    ) -> Rows:
        inputs = [interference, *sums]
        if errors is not None:
            gradient = list(self._evaluate(_gradient, rows, inputs))
            for row, name in enumerate(self.layout.variables):
                if name in self.layout.per_link and not self._form.floats:
                    gradient[row] = np.asarray(gradient[row])[:, :1]
            inputs += errors(gradient)
        return self._evaluate(step_formula, rows, inputs)

    def _evaluate(self, formula: Formula, rows: Rows, inputs: list[Value]) -> Rows:
        key = (formula, len(inputs), len(self._aims))
        functions = self._functions.get(key)
        if functions is None:
            functions = self._bind(formula, len(inputs))
            self._functions[key] = functions
        if self._aims:
            inputs = [*inputs, *self._aims.values()]
        if self._form.floats:
            return functions[0](rows, inputs)
        rows_by_link = self._last_table_by_link if rows is self._last_table else self._by_link(rows)
        arguments = zip(functions, rows_by_link, self._by_link(inputs), strict=False)
        results = [
            function(link_rows, link_inputs) for function, link_rows, link_inputs in arguments
        ]
        # Of the ways to make an array from many floats, this is the quickest.
        packed = b"".join(starmap(_packer(len(results[0])).pack, results))
        by_link = np.frombuffer(packed).reshape(len(results), -1, 1, self._form.shape[1])
        table: Array = by_link.transpose(1, 2, 3, 0).copy()
        if formula is step_formula:
            self._last_table = table
            self._last_table_by_link = results
        return table

    def _by_link(self, values: Rows) -> Sequence[Sequence[float]]:
        """From one value for each row to each link's floats, by row and then by channel."""
        table = np.empty((len(values), *self._form.shape))
        for row, value in enumerate(values):
            table[row] = value
        return table.reshape(-1, self._form.shape[2]).T.tolist()

    def _bind(self, formula: Formula, input_count: int) -> list[Callable[..., tuple[float, ...]]]:
        """One function for each link."""
        problem = self._problem
        numbers = problem.numbers()
        parameters = self._by_link(list(numbers.values()))
        aimed = tuple(self._aims)
        code = self._make_rule.key()
        functions: list[Callable[..., tuple[float, ...]]] = []
        for link in range(self._form.shape[2]):
            key = (code, formula, input_count, aimed, self._rounding, problem.structure(link))
            if key not in self._programs:
                self._programs[key] = trace(
                    formula,
                    self._make_rule,
                    self.layout,
                    problem,
                    link,
                    input_count,
                    self._rounding,
                    problem.channels,
                    aimed,
                )
            functions.append(self._programs[key].bind(parameters[link]))
        return functions
