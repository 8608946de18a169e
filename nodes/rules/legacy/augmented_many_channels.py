"""Revision 1 of `augmented`, on many channels. Stored runs resume on it, so no bit may change.

The link takes a Newton step on each channel, and projects it onto the budget in the same metric.
The multipliers nu and lambda enforce its minimum and maximum of summed quality, and kappa and tau
its limits on interference, on each channel and in total.
"""

import math

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import State
from .augmented_one_channel import INTERFERENCE, PRICE_SEED, TINY, AdaptiveRuleV1
from .pi_multiplier import PiMultiplierV1

_QOS_MIN = PiMultiplierV1("nu")
_QOS_MAX = PiMultiplierV1("lambda")
_TOTAL = PiMultiplierV1("tau")

# In ln SINR.
_FINITE_DIFFERENCE = 0.01
# As a fraction of the marginal utility.
_LEAST_CURVATURE = 1e-3


class _QuadraticModel:
    """A link's Lagrangian on each channel, to second order in ln SINR.

    Attributes:
        marginal, min_slope, max_slope: The slopes of the utility, and of the measures of the
            minimum and the maximum quality.
        cost: What the link pays for a neper of power.
    """

    def __init__(self, link: LocalProblem, sinr: Value, gradient_in_y: Value) -> None:
        self._ops = link.ops
        self.marginal, self.min_slope, self.max_slope = _slopes(link, sinr)
        marginal, min_slope, max_slope = _slopes(link, math.exp(_FINITE_DIFFERENCE) * sinr)
        self.cost = gradient_in_y + self.marginal
        self._marginal_fall = self.marginal - marginal
        self._min_slope_fall = self.min_slope - min_slope
        self._max_slope_rise = max_slope - self.max_slope

    def at(self, nu: Value, lambda_: Value) -> tuple[Value, Value, Value]:
        """What a neper of SINR is worth, how fast that falls, and the curvature."""
        ops = self._ops
        worth = self.marginal + nu * self.min_slope - lambda_ * self.max_slope
        fall = self._marginal_fall + nu * self._min_slope_fall + lambda_ * self._max_slope_rise
        worth_decline = fall / _FINITE_DIFFERENCE
        cost_curvature = ops.maximum(self.cost, abs(worth))
        cost_curvature = ops.maximum(cost_curvature, _LEAST_CURVATURE * self.marginal)
        return worth, worth_decline, cost_curvature + worth_decline


def _slopes(link: LocalProblem, sinr: Value) -> tuple[Value, Value, Value]:
    _, minus_min_slope = link.floor(sinr)
    _, max_slope = link.cap(sinr)
    return link.marginal(sinr), -minus_min_slope, max_slope


class AugmentedChannelsV1(AdaptiveRuleV1):
    """The default method of release 0.1.0, for links with several channels."""

    pi_multipliers = (_QOS_MIN, _QOS_MAX, _TOTAL, INTERFERENCE)
    dual = tuple(multiplier.name for multiplier in pi_multipliers)
    private = (
        *_QOS_MIN.private,
        *_QOS_MAX.private,
        *_TOTAL.private,
        *INTERFERENCE.private,
        "step_scale",
        "proposed_step",
    )
    per_link = (
        _QOS_MIN.name,
        _QOS_MAX.name,
        _TOTAL.name,
        *_QOS_MIN.private,
        *_QOS_MAX.private,
        *_TOTAL.private,
    )

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        return link.channels > 1

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        power = ops.exp(state["y"])
        sinr = link.direct * power / interference
        shortfall, shortfall_slope = link.floor(sinr)
        surplus, surplus_slope = link.cap(sinr)
        return {
            "y": power * price_sum - link.marginal(sinr),
            "z": state["z"] - ops.log(interference),
            # Dividing by the slope turns a violation of summed quality into nepers of SINR.
            _QOS_MIN.name: shortfall / (TINY - ops.total(shortfall_slope)),
            _QOS_MAX.name: surplus / (TINY + ops.total(surplus_slope)),
            _TOTAL.name: self.violation(
                ops.total(interference), link.interference_total_max, ops.total(link.noise)
            ),
            INTERFERENCE.name: self.violation(interference, link.interference_max, link.noise),
        }

    def constrained(self, name: str) -> Value:
        link = self.link
        if name == _QOS_MIN.name:
            return link.has_floor
        if name == _QOS_MAX.name:
            return link.has_cap
        if name == _TOTAL.name:
            return link.interference_total_max < math.inf
        return link.has_interference_max

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        y = state["y"]
        next_state: State = {"z": state["z"] - gradient["z"]}
        model = _QuadraticModel(link, link.direct * ops.exp(y) / interference, gradient["y"])

        def update(multiplier: PiMultiplierV1, price_scale: Value) -> Value:
            return multiplier.update(ops, state, gradient[multiplier.name], price_scale, next_state)

        _, _, curvature = model.at(state[_QOS_MIN.name], state[_QOS_MAX.name])
        nu = update(_QOS_MIN, self._quality_scale(model.min_slope, curvature))
        lambda_ = update(_QOS_MAX, -self._quality_scale(model.max_slope, curvature))

        worth, worth_decline, curvature = model.at(nu, lambda_)
        newton_step = (worth - model.cost) / curvature
        proposed_step = link.project_y(y + newton_step, 1.0 / curvature) - y
        step_size = self.adapt_step_size(state, proposed_step, next_state)
        next_state["y"] = link.project_y(y + step_size * newton_step, step_size / curvature)
        move = next_state["y"] - y

        # Under a maximum quality, the worth is a small difference of large terms. What the link
        # pays, with the cost of its budget, has the same value at the optimum and no such noise.
        budget_cost = curvature * (newton_step - move / step_size)
        paid = ops.maximum(ops.exp(next_state["y"]) * price_sum + budget_cost, 0.0)
        positive_terms = model.marginal + nu * model.min_slope
        paid_weight = ops.minimum(2.0 * lambda_ * model.max_slope / positive_terms, 1.0)
        next_worth = ops.maximum(worth - worth_decline * move, 0.0)
        next_worth = paid_weight * paid + (1.0 - paid_weight) * next_worth

        # This is `interference` again, unless a fault has changed the gradient.
        measured = ops.exp(next_state["z"])
        price = state["price"] + PRICE_SEED * model.marginal / measured
        kappa = update(INTERFERENCE, price)
        tau = update(_TOTAL, ops.total(measured) / ops.total(measured / price))
        next_state["price"] = next_worth / measured + kappa + tau
        return next_state

    def _quality_scale(self, slope: Value, curvature: Value) -> Value:
        """The change in a multiplier that moves its summed quality by a neper of SINR."""
        total = self.ops.total
        return total(slope) / (TINY + total(slope * slope / curvature))
