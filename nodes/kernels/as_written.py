"""The kernel that runs a user's rule exactly as it is written, once for each link and trial.

Each link has its own instance of the rule, and is given only its own numbers. The rule may
therefore branch, draw random numbers or print, and it cannot mix links. It gets the same types on
every engine, so it gives the same results on each.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.broadcasting import ValueForm
from ..base.numerics import ARRAYS, Array, Value
from ..problem.local import LocalProblem, part_of_link
from ..rules.base import Rule, State
from ..rules.layout import Rows, StateLayout
from .base import GradientErrors, RuleFactory, rows_of, state_of
from .mistakes import (
    POLICY_ADVICE,
    SCALAR_CODE_SIGNS,
    line_of_error,
    line_of_method,
    mistake,
    require_entries,
)


class ChannelValues(np.ndarray[Any, np.dtype[np.float64]]):
    """A link's values on its channels. As with a float, `x += 1` leaves the old `x` unchanged.

    A rule then means the same on many channels as on one.
    """

    def __iadd__(self, other: Any) -> Any:
        return self + other

    def __isub__(self, other: Any) -> Any:
        return self - other

    def __imul__(self, other: Any) -> Any:
        return self * other

    def __itruediv__(self, other: Any) -> Any:
        return self / other

    def __ipow__(self, other: Any) -> Any:
        return self**other

    def __float__(self) -> float:
        return float(self.item())


def _channel_values(values: Array) -> Array:
    return values.copy().view(ChannelValues)


class AsWrittenKernel:
    """See `Kernel` for its methods.

    With `scalars`, the rule's values are NumPy scalars. Otherwise they are `[1, channel, 1]`.
    With `same_trials`, the trials are slots of one run, so each link's rule serves them all.
    """

    def __init__(
        self,
        make_rule: RuleFactory,
        problem: LocalProblem,
        form: ValueForm,
        scalars: bool,
        same_trials: bool = False,
    ) -> None:
        self._same_trials = same_trials
        self._make_rule = make_rule
        self._form = form
        self._scalars = scalars
        trials, _, links = form.shape
        self._places = [(trial, link) for trial in range(trials) for link in range(links)]
        self.learn(problem)
        self.layout = StateLayout(self._rules[0])

    def learn(self, problem: LocalProblem) -> None:
        self._rules: list[Rule] = []
        self._first_states: list[State] = []
        for trial, link in self._places:
            if self._same_trials and trial > 0:
                self._rules.append(self._rules[link])
                continue
            if self._scalars:
                rule = self._make_rule(problem.for_scalars(trial, link))
            else:
                rule = self._make_rule(problem.for_link(trial, link, ARRAYS, _channel_values))
            self._rules.append(rule)
            # `start` may set attributes that the other methods need.
            self._first_states.append(self._call(rule, "start"))

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        for rule, values in zip(self._rules, self._split(list(limits.values())), strict=True):
            rule.link.aim_at(dict(zip(limits, values, strict=True)))

    def start(self) -> list[Value]:
        return self._state_rows("start", self._first_states)

    def constrained(self, name: str) -> Value:
        found = [[self._call(rule, "constrained", name)] for rule in self._rules]
        return self._gather("constrained", [name], found)[0]

    def reprice(self, rows: Rows, interference: Value) -> Value:
        prices = [
            [self._call(rule, "reprice", state, inputs[0])]
            for rule, state, inputs in self._links(rows, interference, ())
        ]
        return self._gather("reprice", ["price"], prices)[0]

    def step(
        self, rows: Rows, interference: Value, sums: Sequence[Value], errors: GradientErrors | None
    ) -> Rows:
        layout = self.layout
        links = self._links(rows, interference, sums)
        gradients, applied = self._gradients(links)
        if errors is not None:
            applied = errors(applied)
            for gradient, values in zip(gradients, self._split(applied), strict=True):
                gradient.update(zip(layout.variables, values, strict=True))
        next_states = [
            self._call(rule, "step", state, gradient, *inputs)
            for (rule, state, inputs), gradient in zip(links, gradients, strict=True)
        ]
        state_rows = self._state_rows("step", next_states)
        power = self._form.ops.exp(state_rows[layout.state.index("y")])
        return [*state_rows, *applied, power]

    def assess(
        self, rows: Rows, interference: Value, sums: Sequence[Value]
    ) -> tuple[list[Value], Value]:
        """For the log: the gradient of each variable, and the rule's `residual`."""
        links = self._links(rows, interference, sums)
        gradients, gradient_rows = self._gradients(links)
        residuals = [
            [self._call(rule, "residual", state, gradient, *inputs)]
            for (rule, state, inputs), gradient in zip(links, gradients, strict=True)
        ]
        return gradient_rows, self._gather("residual", ["residual"], residuals)[0]

    def _links(
        self, rows: Rows, interference: Value, sums: Sequence[Value]
    ) -> list[tuple[Rule, State, Sequence[Any]]]:
        """For each link: its rule, its state, and its interference with its price sum."""
        size = len(self.layout.state)
        by_link = self._split([*rows[:size], interference, *sums])
        return [
            (rule, state_of(self.layout, values, values[size + 1 :]), values[size : size + 2])
            for rule, values in zip(self._rules, by_link, strict=True)
        ]

    def _gradients(
        self, links: list[tuple[Rule, State, Sequence[Any]]]
    ) -> tuple[list[State], list[Value]]:
        """Each link's dictionary, and the same as rows."""
        names = self.layout.variables
        gradients = [self._call(rule, "gradient", state, *inputs) for rule, state, inputs in links]
        for rule, gradient in zip(self._rules, gradients, strict=True):
            require_entries(rule, "gradient", gradient, names)
        by_link = [[gradient[name] for name in names] for gradient in gradients]
        return gradients, self._gather("gradient", names, by_link)

    def _state_rows(self, method: str, states: list[State]) -> list[Value]:
        for rule, state in zip(self._rules, states, strict=True):
            require_entries(rule, method, state, self.layout.returned)
        by_link = [rows_of(self.layout, state) for state in states]
        return self._gather(method, self.layout.state, by_link)

    def _call(self, rule: Rule, method: str, *arguments: object) -> Any:
        try:
            return getattr(rule, method)(*arguments)
        except (ValueError, TypeError) as error:
            if not any(sign in str(error) for sign in SCALAR_CODE_SIGNS):
                raise
            cause = (
                "each value is an array here, with one entry for each channel, so `if`, `max` and "
                "`math` cannot take it. Use self.ops.where, self.ops.maximum, self.ops.exp and the "
                f"like, or {POLICY_ADVICE}"
            )
            raise mistake(rule, line_of_error(error), cause) from error

    def _split(self, values: Sequence[Value]) -> list[list[Any]]:
        """From the group's values to each link's own, as the rule takes them."""
        if self._form.floats:
            return [list(map(np.float64, values))]
        if self._scalars:
            table = np.empty((len(values), *self._form.shape))
            for row, value in enumerate(values):
                table[row] = value
            return [list(column) for column in table.reshape(len(values), -1).T]
        arrays = [np.atleast_2d(value) for value in values]
        return [
            [_channel_values(part_of_link(array, trial, link)[None]) for array in arrays]
            for trial, link in self._places
        ]

    def _gather(self, method: str, names: Sequence[str], by_link: list[list[Any]]) -> list[Value]:
        """From what each link's `method` has given for these names to the group's rows."""
        form = self._form
        rows: list[Value] = []
        for column, name in enumerate(names):
            trials, channels, links = form.shape
            if name in self.layout.per_link:
                channels = 1
            values = [self._checked(method, name, given[column], channels) for given in by_link]
            if form.floats:
                rows.append(float(values[0]))
                continue
            by_channel = np.array(values).reshape(trials, links, channels).swapaxes(1, 2)
            rows.append(np.ascontiguousarray(by_channel))
        return rows

    def _checked(self, method: str, name: str, value: Any, channels: int) -> Any:
        """The value as one float for each channel."""
        if isinstance(value, float) and channels == 1:
            return value
        array = np.asarray(value)
        if array.dtype.kind in "biuf" and array.size in (1, channels):
            numbers = np.broadcast_to(array.ravel(), channels).astype(np.float64)
            return numbers.item() if channels == 1 else numbers
        found = f"{array.size} numbers" if array.dtype.kind in "biuf" else repr(value)
        cause = (
            f"`{method}` gives {found} for {name!r}, but each entry is one real number for each "
            "channel. Give each number a name in `private`, and compute with self.ops; for a "
            f"state of vectors, {POLICY_ADVICE}"
        )
        rule = self._rules[0]
        raise mistake(rule, line_of_method(rule, method), cause)
