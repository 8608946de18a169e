"""The default method on many channels: the paper's problem (7).

The budget and the limits on summed quality tie a link's channels together, so its best response
has no closed form. The link takes a Newton step on each channel, projects it onto the budget in
the same metric, and leaves every other limit to a `PiMultiplier`:

    nu       the minimum of summed quality, `link.floor`
    lambda   the maximum of summed quality, `link.cap`
    tau      the limit on the total interference
    kappa    the limit on the interference on each channel

y is ln of the power in mW, and z ln of the smoothed interference. The *worth* of a neper of SINR is
the marginal utility of ln SINR, with the terms of nu and lambda.
"""

import math

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import State
from .base import TINY, AdaptiveRule
from .pi_multiplier import PiMultiplier, Tuning, violation_of
from .smoothing import SMOOTHING_STATE, FilterOutput, smooth, smoothed_interference

_TUNING = Tuning(
    nominal_gain=0.3,
    gain_growth=0.06,
    gain_cut=0.5,
    wait_per_run=1.5,
    wait_retained=0.0,
    proportional_gain=0.7,
    doubling_wait=math.inf,
    look_ahead=0.0,
    largest_change=0.7,
)
_QOS_MIN = PiMultiplier("nu", _TUNING)
_QOS_MAX = PiMultiplier("lambda", _TUNING)
_TOTAL = PiMultiplier("tau", _TUNING)
_INTERFERENCE = PiMultiplier("kappa", _TUNING)

# In ln SINR.
_FINITE_DIFFERENCE = 0.01
# As a fraction of the marginal utility.
_LEAST_CURVATURE = 1e-3


class QuadraticModel:
    """A link's Lagrangian on each channel, to second order in ln SINR.

    Attributes:
        marginal, min_slope, max_slope: The slopes of the utility, and of the measures of the
            minimum and the maximum quality.
        cost: What the link pays for a neper of power.
        fraction_above_cap: With a `sinr_cap`, the fraction that is taken off the slopes of the
            utility and of the minimum quality.
    """

    def __init__(self, link: LocalProblem, sinr: Value, gradient_in_y: Value) -> None:
        self._ops = ops = link.ops
        self.marginal, self.min_slope, self.max_slope = _slopes(link, sinr)
        marginal, min_slope, max_slope = _slopes(link, math.exp(_FINITE_DIFFERENCE) * sinr)
        self.cost = gradient_in_y + self.marginal
        # A rate is convex in ln SINR. It is taken as straight, since Newton's step would lead away
        # from its maximum.
        self._marginal_fall = ops.maximum(self.marginal - marginal, 0.0)
        self._min_slope_fall = ops.maximum(self.min_slope - min_slope, 0.0)
        self._max_slope_rise = max_slope - self.max_slope
        self.fraction_above_cap: Value | None = None

    def at(self, nu: Value, lambda_: Value) -> tuple[Value, Value, Value]:
        """What a neper of SINR is worth, how fast that falls, and the curvature."""
        ops = self._ops
        worth = self.marginal + nu * self.min_slope - lambda_ * self.max_slope
        fall = self._marginal_fall + nu * self._min_slope_fall + lambda_ * self._max_slope_rise
        worth_decline = fall / _FINITE_DIFFERENCE
        if self.fraction_above_cap is not None:
            # This part is linear in the SINR, so it is its own slope in ln SINR.
            lost = self.fraction_above_cap * (self.marginal + nu * self.min_slope)
            worth = worth - lost
            worth_decline = worth_decline + lost
        # The cost is exponential in y, so it is its own curvature, and equals the worth at the
        # optimum. The larger of the two keeps the step short.
        cost_curvature = ops.maximum(self.cost, abs(worth))
        cost_curvature = ops.maximum(cost_curvature, _LEAST_CURVATURE * self.marginal)
        return worth, worth_decline, cost_curvature + worth_decline


def _slopes(link: LocalProblem, sinr: Value) -> tuple[Value, Value, Value]:
    _, minus_min_slope = link.floor(sinr)
    _, max_slope = link.cap(sinr)
    return link.marginal(sinr), -minus_min_slope, max_slope


class AugmentedChannels(AdaptiveRule):
    """`Augmented` for links with several channels. It has no momentum."""

    default_step = 0.75
    step_scale_cut = 0.6
    step_scale_growth = 1.15
    pi_multipliers = (_QOS_MIN, _QOS_MAX, _TOTAL, _INTERFERENCE)
    dual = tuple(multiplier.name for multiplier in pi_multipliers)
    private = (
        *_QOS_MIN.private,
        *_QOS_MAX.private,
        *_TOTAL.private,
        *_INTERFERENCE.private,
        *SMOOTHING_STATE,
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
        innovation = state["z"] - ops.log(interference)
        interference = smoothed_interference(ops, state, innovation)
        power = ops.exp(state["y"])
        sinr = link.direct * power / interference
        shortfall, shortfall_slope = link.floor(sinr)
        surplus, surplus_slope = link.cap(sinr)
        return {
            "y": power * (price_sum + link.power_cost) - link.marginal(sinr),
            "z": innovation,
            # Dividing by the slope turns a violation of summed quality into nepers of SINR.
            _QOS_MIN.name: shortfall / (TINY - ops.total(shortfall_slope)),
            _QOS_MAX.name: surplus / (TINY + ops.total(surplus_slope)),
            _TOTAL.name: violation_of(
                ops, ops.total(interference), link.interference_total_max, ops.total(link.noise)
            ),
            _INTERFERENCE.name: violation_of(ops, interference, link.interference_max, link.noise),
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
        next_state: State = {}
        filtered = smooth(ops, state, gradient["z"], next_state)
        # A limit on all channels together goes by their mean noise.
        mean_filtered = filtered._replace(
            weight=ops.total(filtered.weight) / link.channels,
            uncertainty=ops.total(filtered.uncertainty) / link.channels,
        )
        interference = ops.exp(filtered.z)
        model = self.model_at(state, link.direct * ops.exp(y) / interference, gradient, next_state)

        def update(multiplier: PiMultiplier, price_scale: Value, noise: FilterOutput) -> Value:
            violation = gradient[multiplier.name]
            return multiplier.update(ops, state, violation, price_scale, noise, 1.0, next_state)

        _, _, curvature = model.at(state[_QOS_MIN.name], state[_QOS_MAX.name])
        nu = update(_QOS_MIN, self._quality_scale(model.min_slope, curvature), mean_filtered)
        lambda_ = update(_QOS_MAX, -self._quality_scale(model.max_slope, curvature), mean_filtered)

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
        if model.fraction_above_cap is not None:
            paid_weight = ops.clip(2.0 * model.fraction_above_cap, paid_weight, 1.0)
        next_worth = ops.maximum(worth - worth_decline * move, 0.0)
        next_worth = paid_weight * paid + (1.0 - paid_weight) * next_worth

        price = state["price"] + self.price_seed(model.marginal, interference)
        mean_price = ops.total(interference) / ops.total(interference / price)
        kappa = update(_INTERFERENCE, price, filtered)
        tau = update(_TOTAL, mean_price, mean_filtered)
        next_state["price"] = next_worth / interference + kappa + tau
        return next_state

    def model_at(
        self, state: State, sinr: Value, gradient: State, next_state: State
    ) -> QuadraticModel:
        """The link's Lagrangian near this SINR. A subclass may step more state with it."""
        return QuadraticModel(self.link, sinr, gradient["y"])

    def _quality_scale(self, slope: Value, curvature: Value) -> Value:
        """The change in a multiplier that moves its summed quality by a neper of SINR."""
        total = self.ops.total
        return total(slope) / (TINY + total(slope * slope / curvature))
