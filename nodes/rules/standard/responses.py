"""What the field's standard methods share: each names the power that it wants, and moves there."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import OWN_POWER, RuleOptions, State, WithoutMultiplierSets

_HALVINGS, _LEAST_LOG_COST = 56, -120.0
# A link this far below its budget is as good as off, so it may go on falling in a run that is at rest.
_FAINT = 1e-6


class Response(WithoutMultiplierSets):
    """`algorithm.step` is the share of the way, in mW, that is gone in one slot."""

    default_step = 1.0
    defends = OWN_POWER
    objective = None
    # The search for the budget's multiplier would unroll to thousands of lines.
    most_traced_channels = 1
    publishes: tuple[str, ...] = ()
    maximises_rate: ClassVar[bool] = False
    """Whether it seeks the weighted sum rate, whatever the links' utility."""

    def __init__(self, link: LocalProblem, options: RuleOptions) -> None:
        super().__init__(link, options)
        if self.maximises_rate and link.ops.all(link.may_switch_off > 0):
            object.__setattr__(self, "objective", "utility")

    def unfit_setting(self) -> tuple[str, str] | None:
        if self.step_size > 1:
            return "step", "for this method it is a share of the way, so it is at most 1"
        return super().unfit_setting()

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        """In mW, within the link's own limits."""
        raise NotImplementedError

    def allowed(self, power: Value) -> Value:
        ops = self.ops
        return ops.clip(power, ops.exp(self.link.y_off), ops.exp(self.link.y_max))

    def within_budget(self, at_cost: Callable[[Value], Value]) -> Value:
        """`at_cost` gives the powers that are wanted if each mW costs that much more. The budget sets that cost."""
        return self.allowed(at_cost(self.budget_multiplier(at_cost)))

    def budget_multiplier(self, at_cost: Callable[[Value], Value]) -> Value:
        """The least extra cost of a mW at which the powers `at_cost` fit the link's budget."""
        link = self.link
        ops = self.ops
        if link.channels == 1:
            return 0.0
        fits = ops.total(self.allowed(at_cost(0.0))) <= link.p_max
        if ops.all(fits):
            return 0.0
        high = np.full(fits.shape, -_LEAST_LOG_COST)
        for width in -_LEAST_LOG_COST / 2.0 ** np.arange(_HALVINGS):
            enough = ops.total(self.allowed(at_cost(np.exp(high - width)))) <= link.p_max
            high = high - width * enough
        return ops.where(fits, 0.0, np.exp(high))

    def full_power(self) -> Value:
        """The budget, spread as evenly as the masks allow."""
        return self.within_budget(
            lambda cost: 1.0 / self.ops.maximum(cost, 1e-100) + 0.0 * self.link.direct
        )

    def start(self) -> State:
        """From full power, as is the custom, unless `p_init` is given."""
        link, ops = self.link, self.ops
        if ops.all(link.has_p_init == 0):
            return {"y": ops.log(self.full_power()), "price": 0.0}
        return {
            "y": link.project_y(
                ops.where(link.has_p_init > 0, link.y_init, ops.log(self.full_power()))
            ),
            "price": 0.0,
        }

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        return {"y": state["y"] - self.ops.log(self.wanted(state, interference, price_sum))}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        ops, y = self.ops, state["y"]
        power = (1.0 - self.step_size) * ops.exp(y) + self.step_size * ops.exp(y - gradient["y"])
        # Only a fault on the gradient can lead outside the budget.
        return state | {"y": self.link.project_y(ops.log(self.allowed(power)))}

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        ops = self.ops
        loudness = ops.minimum(ops.exp(state["y"] - self.link.y_max) / _FAINT, 1.0)
        return ops.where(gradient["y"] > 0, loudness, 1.0) * abs(
            ops.exp(-ops.maximum(gradient["y"], -1.0)) - 1.0
        )
