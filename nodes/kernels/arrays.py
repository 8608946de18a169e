"""The kernel that calls a rule once, on NumPy arrays that hold every link and trial."""

from collections.abc import Mapping, Sequence

from ..base.broadcasting import ValueForm
from ..base.numerics import Value
from ..problem.local import LocalProblem
from ..rules.layout import Rows, StateLayout
from .base import GradientErrors, RuleFactory, rows_of, state_of


class ArrayKernel:
    """For a rule that is known to treat each link by itself. See `Kernel` for its methods."""

    def __init__(self, make_rule: RuleFactory, problem: LocalProblem, form: ValueForm) -> None:
        self._make_rule = make_rule
        self._form = form
        self.learn(problem)
        self.layout = StateLayout(self._rule)
        self._shapes = [
            form.per_link_shape if name in self.layout.per_link else form.shape
            for name in self.layout.state
        ]

    def learn(self, problem: LocalProblem) -> None:
        self._rule = self._make_rule(problem)

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        self._rule.link.aim_at(limits)

    def start(self) -> list[Value]:
        return self._full(rows_of(self.layout, self._rule.start()))

    def _full(self, state_rows: list[Value]) -> list[Value]:
        """A rule may give a constant where an array is due."""
        return list(map(self._form.full, state_rows, self._shapes))

    def reprice(self, rows: Rows, interference: Value) -> Value:
        return self._rule.reprice(state_of(self.layout, rows), interference)

    def step(
        self, rows: Rows, interference: Value, sums: Sequence[Value], errors: GradientErrors | None
    ) -> Rows:
        layout = self.layout
        state = state_of(layout, rows, sums)
        gradient = self._rule.gradient(state, interference, sums[0])
        applied = [gradient[name] for name in layout.variables]
        if errors is not None:
            applied = errors(applied)
            gradient.update(zip(layout.variables, applied, strict=True))
        next_state = self._rule.step(state, gradient, interference, sums[0])
        state_rows = self._full(rows_of(layout, next_state))
        power = self._form.ops.exp(state_rows[layout.state.index("y")])
        return [*state_rows, *applied, power]

    def constrained(self, name: str) -> Value:
        return self._rule.constrained(name)

    def assess(
        self, rows: Rows, interference: Value, sums: Sequence[Value]
    ) -> tuple[list[Value], Value]:
        """For the log: the gradient of each variable, and the rule's `residual`."""
        state = state_of(self.layout, rows, sums)
        gradient = self._rule.gradient(state, interference, sums[0])
        gradient_rows = [gradient[name] for name in self.layout.variables]
        return gradient_rows, self._rule.residual(state, gradient, interference, sums[0])
