"""What the field's standard methods share: each works out a target power, and moves towards it."""

from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import TRANSMIT_LIMITS, RuleOptions, State, WithoutMultiplierSets

Demand: TypeAlias = Callable[[Value], Value]
"""The power in mW that a link wants on each channel, given the extra cost of a mW."""

LEAST_COST = 1e-100
"""In 1/mW. It stands for a cost of zero where a formula divides by the cost."""

# The bisection seeks ln of the budget's multiplier between minus this and this.
_LARGEST_LOG_MULTIPLIER = 120.0
_BISECTION_STEPS = 56
# Below this fraction of its budget a link is as good as off, so its power may go on falling in a
# run that has converged.
_NEARLY_OFF = 1e-6


class Response(WithoutMultiplierSets):
    """A rule that responds to each slot with a `target_power`.

    `algorithm.step` is the fraction of the way there, in mW, that the link goes in one slot. The
    gradient in y is ln(power / target), so that faults on the gradient can act on the target.
    """

    default_step = 1.0
    defends = TRANSMIT_LIMITS
    objective = None
    # The search for the budget's multiplier would unroll to thousands of lines.
    most_traced_channels = 1
    publishes: tuple[str, ...] = ()
    maximises_rate: ClassVar[bool] = False
    """Whether it seeks the weighted sum rate, whatever the links' utility."""

    def __init__(self, link: LocalProblem, options: RuleOptions) -> None:
        super().__init__(link, options)
        # Only links whose utility is the rate may switch off.
        if self.maximises_rate and link.ops.all(link.may_switch_off > 0):
            object.__setattr__(self, "objective", "utility")

    def unfit_setting(self) -> tuple[str, str] | None:
        if self.step_size > 1:
            return "step", "for this method it is a fraction of the way, so it is at most 1"
        return super().unfit_setting()

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        """The power in mW that the link moves towards, within its limits on transmit power."""
        raise NotImplementedError

    def clip_power(self, power: Value) -> Value:
        """The power in mW, kept within the range of each channel."""
        ops = self.ops
        return ops.clip(power, ops.exp(self.link.y_off), ops.exp(self.link.y_max))

    def within_budget(self, demand: Demand) -> Value:
        """The powers in mW that are demanded at the budget's multiplier."""
        return self.clip_power(demand(self.budget_multiplier(demand)))

    def budget_multiplier(self, demand: Demand) -> Value:
        """The least extra cost of a mW at which the demand fits the link's budget."""
        link = self.link
        ops = self.ops
        if link.channels == 1:
            return 0.0
        fits_for_free = ops.total(self.clip_power(demand(0.0))) <= link.p_max
        if ops.all(fits_for_free):
            return 0.0
        log_multiplier = np.full(np.shape(fits_for_free), _LARGEST_LOG_MULTIPLIER)
        for width in _LARGEST_LOG_MULTIPLIER / 2.0 ** np.arange(_BISECTION_STEPS):
            lower = log_multiplier - width
            fits = ops.total(self.clip_power(demand(np.exp(lower)))) <= link.p_max
            log_multiplier = np.where(fits, lower, log_multiplier)
        return ops.where(fits_for_free, 0.0, np.exp(log_multiplier))

    def full_power(self) -> Value:
        """The budget in mW, spread as evenly as the masks allow."""
        zero_by_channel = 0.0 * self.link.direct
        return self.within_budget(
            lambda cost: 1.0 / self.ops.maximum(cost, LEAST_COST) + zero_by_channel
        )

    def start(self) -> State:
        """Start from full power, as is the custom, unless `p_init` is given."""
        link = self.link
        ops = self.ops
        y = ops.log(self.full_power())
        if not ops.all(link.has_p_init == 0):
            y = link.project_y(ops.where(link.has_p_init > 0, link.y_init, y))
        return {"y": y, "price": 0.0}

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        return {"y": state["y"] - self.ops.log(self.target_power(state, interference, price_sum))}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        ops = self.ops
        target = ops.exp(state["y"] - gradient["y"])
        power = (1.0 - self.step_size) * ops.exp(state["y"]) + self.step_size * target
        # Only a fault on the gradient can lead outside the budget.
        return state | {"y": self.link.project_y(ops.log(self.clip_power(power)))}

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        """The relative distance to the target. A fall counts less if the link is nearly off."""
        ops = self.ops
        distance = abs(ops.exp(-ops.maximum(gradient["y"], -1.0)) - 1.0)
        weight_of_fall = ops.minimum(ops.exp(state["y"] - self.link.y_max) / _NEARLY_OFF, 1.0)
        return ops.where(gradient["y"] > 0, weight_of_fall, 1.0) * distance
