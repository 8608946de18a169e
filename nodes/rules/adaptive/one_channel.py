"""The default method on one channel: the paper's problems (2) and (3).

A link moves towards its best response: the power at which its marginal utility equals the price
that it pays, kept within its SINR range and its budget. The step is a ratio of the two, so it is
free of units and weights.

The link's price has two parts. The *base price* moves towards what one more mW of interference
would cost the link at its best response. `PiMultiplier`s add to it, for the limits that the link's
own power cannot meet. As in `docs/explanation/algorithms.md`, kappa is for the limit on
interference, sigma for that on received power, and theta for the budget.
"""

import math
from typing import NamedTuple

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import RuleOptions, State
from .base import PRICE_SEED, AdaptiveRule
from .momentum import MOMENTUM_START, momentum, trend_confidence
from .pi_multiplier import LARGEST_LIMIT, PiMultiplier, Tuning, violation_of
from .smoothing import SMOOTHING_STATE, FilterOutput, smooth, smoothed_interference

TUNING = Tuning(
    nominal_gain=0.43,
    gain_growth=0.02,
    gain_cut=0.67,
    wait_per_run=3.0,
    wait_retained=0.7,
    proportional_gain=0.7,
    doubling_wait=50.0,
    look_ahead=4.0,
    largest_change=0.32,
)
_INTERFERENCE = PiMultiplier("kappa", TUNING)
_RECEIVED = PiMultiplier("sigma", TUNING)
_BUDGET = PiMultiplier("theta", TUNING)

# Of the power or the base price in one slot, in nepers.
_LONGEST_MOVE = 2.0
_PRICE_STEP_SIZE = 0.7
# The power's momentum, as a fraction of the price's.
_POWER_MOMENTUM = 0.35
# The fraction of the last change in interference that is expected again, at full confidence.
_TREND_FRACTION = 0.72
# How much more the price counts than the power in judging whether the link still moves one way.
_PRICE_WEIGHT_IN_AGREEMENT = 16.0
# The fractions of the steps, and of the proportional gains, that are lost when the trust is zero.
_STEP_LOSS_WITHOUT_TRUST = 0.2
_GAIN_LOSS_WITHOUT_TRUST = 0.55
# In ln SINR.
_FINITE_DIFFERENCE = 0.1
_LEAST_COST_RATIO = 1e-9
# The seed for the price of the link's own signal, as a fraction of the marginal utility.
_SIGNAL_PRICE_SEED = 1e-3
# Keeps the power of a link that switches itself off from underflowing.
_LOWEST_Y = -200.0


class _PowerRange(NamedTuple):
    """The values of y at which a link meets its minimum SINR, maximum SINR and minimum power."""

    at_sinr_min: Value
    at_sinr_max: Value
    at_p_min: Value


class Augmented(AdaptiveRule):
    """The default. It seeks the greatest utility within the constraints, and needs no tuning.

    The power's last move is worked out from "last_y" rather than stored, so that a power which
    protection has lowered leaves no momentum behind.
    """

    default_step = 0.92
    rounding_may_change = True
    heeds_sinr_cap = True
    step_scale_cut = 0.85
    step_scale_growth = 1.05
    pi_multipliers = (_INTERFERENCE, _RECEIVED, _BUDGET)
    dual = (_INTERFERENCE.name, _RECEIVED.name)
    private = (
        _BUDGET.name,
        *_INTERFERENCE.private,
        *_RECEIVED.private,
        *_BUDGET.private,
        *SMOOTHING_STATE,
        "step_scale",
        "proposed_step",
        "last_y",
        "log_base_price",
        "last_price_move",
        *MOMENTUM_START,
    )

    def __init__(self, link: LocalProblem, options: RuleOptions) -> None:
        super().__init__(link, options)
        ops = self.ops
        self._log_sinr_min = ops.log(ops.maximum(link.sinr_min, 1 / LARGEST_LIMIT))
        # At a cap, as at a maximum, a higher SINR is worth only what it costs.
        sinr_max = ops.minimum(link.sinr_max, ops.maximum(link.utility_cap, link.sinr_min))
        self._log_sinr_max = ops.log(ops.minimum(sinr_max, LARGEST_LIMIT))
        self._lowest_y = ops.maximum(link.y_min, _LOWEST_Y)
        self._highest_power = ops.exp(link.y_max)

    def start(self) -> State:
        history = {"last_y": self.link.y_init, "log_base_price": 0.0, "last_price_move": 0.0}
        return super().start() | MOMENTUM_START | history

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        innovation = state["z"] - ops.log(interference)
        interference = smoothed_interference(ops, state, innovation)
        power = ops.exp(state["y"])
        signal = link.direct * power

        def without_received_max() -> State:
            return {_RECEIVED.name: -1.0}

        def with_received_max() -> State:
            received = interference + signal
            return {_RECEIVED.name: violation_of(ops, received, link.received_max, link.noise)}

        return {
            "y": power * (price_sum + link.power_cost) - link.marginal(signal / interference),
            "z": innovation,
            _INTERFERENCE.name: violation_of(ops, interference, link.interference_max, link.noise),
            **ops.either(link.has_received_max == 0, without_received_max, with_received_max),
        }

    def constrained(self, name: str) -> Value:
        if name == _INTERFERENCE.name:
            return self.link.has_interference_max
        return self.link.has_received_max

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        y = state["y"]
        next_state = {"last_y": y}
        filtered = smooth(ops, state, gradient["z"], next_state)
        signal = link.direct * ops.exp(y)
        interference = ops.exp(filtered.z)
        marginal = link.marginal(signal / interference)
        gain_scale = 1.0 - _GAIN_LOSS_WITHOUT_TRUST * (1.0 - state["trust"])
        kappa, sigma = self._update_receiver_multipliers(
            state, gradient, filtered, signal, marginal, price_sum, gain_scale, next_state
        )

        # The power and the price take effect in the next slot, so they answer the interference
        # that is expected then.
        last_change = ops.clip(filtered.z - state["z"], -1.0, 1.0)
        trend = _TREND_FRACTION * trend_confidence(state) * last_change
        y_range = self._power_range(filtered.z + trend)

        # Newton's step on ln(cost / marginal utility), which is exact for the log and alpha-fair
        # utilities.
        elasticity = self._elasticity(marginal, signal, interference)
        cost_ratio = 1.0 + (gradient["y"] + sigma * signal) / marginal
        log_cost_ratio = ops.log(ops.maximum(cost_ratio, _LEAST_COST_RATIO))
        best_y = y + (elasticity * trend - log_cost_ratio) / (1.0 + elasticity)
        best_y = ops.clip(best_y, y_range.at_sinr_min, y_range.at_sinr_max)
        best_y = ops.clip(best_y, y_range.at_p_min, link.y_max)

        # A neper of SINR is worth the marginal utility at the best response. At a limit on the
        # SINR, it is worth what the link pays for it instead.
        sinr_fall = y + trend - ops.clip(best_y, y_range.at_sinr_min, y_range.at_sinr_max)
        best_marginal = marginal * ops.exp(elasticity * sinr_fall)
        price_paid = price_sum + sigma * link.direct
        cost_per_mw = self._cost_per_mw(
            state, price_paid, best_marginal, y_range, filtered, gain_scale, next_state
        )
        cost_at_sinr_min = ops.exp(y_range.at_sinr_min) * cost_per_mw
        cost_at_sinr_max = ops.exp(y_range.at_sinr_max) * cost_per_mw
        worth = ops.clip(best_marginal, cost_at_sinr_min, cost_at_sinr_max)
        best_log_price = ops.log(worth) - filtered.z - trend

        move = self._move_towards_best(state, best_y - y, best_log_price, filtered, next_state)
        next_state["y"] = ops.clip(y + move, y_range.at_p_min, link.y_max)
        next_state["price"] = ops.exp(next_state["log_base_price"]) + kappa + sigma
        return next_state

    def _power_range(self, log_interference: Value) -> _PowerRange:
        y_at_unit_sinr = log_interference - self.ops.log(self.link.direct)
        return _PowerRange(
            y_at_unit_sinr + self._log_sinr_min, y_at_unit_sinr + self._log_sinr_max, self._lowest_y
        )

    def _elasticity(self, marginal: Value, signal: Value, interference: Value) -> Value:
        """How fast the marginal utility falls: -d ln marginal / d ln SINR, but at least 0.

        For a utility that is convex in ln SINR, Newton's step would lead away from the maximum.
        """
        ops = self.ops
        nearby = self.link.marginal(math.exp(_FINITE_DIFFERENCE) * signal / interference)
        return ops.maximum(ops.log(marginal / nearby) / _FINITE_DIFFERENCE, 0.0)

    def _move_towards_best(
        self,
        state: State,
        proposed_step: Value,
        best_log_price: Value,
        filtered: FilterOutput,
        next_state: State,
    ) -> Value:
        """Move the base price in `next_state`, and return the move in y. Both have momentum."""
        ops = self.ops
        last_move = state["y"] - state["last_y"]
        last_price_move = state["last_price_move"]
        # What is left out of the price's step is taken at once: all of the way for the first price,
        # and whatever exceeds the longest move.
        has_price = state["price"] > 0
        price_gap = best_log_price - state["log_base_price"]
        price_step = has_price * ops.clip(price_gap, -_LONGEST_MOVE, _LONGEST_MOVE)

        price_agreement = _PRICE_WEIGHT_IN_AGREEMENT * price_step * last_price_move
        agreement = proposed_step * last_move + price_agreement
        repeated = filtered.weight * momentum(ops, state, agreement, next_state)
        damping = 1.0 - _STEP_LOSS_WITHOUT_TRUST * (1.0 - next_state["trust"])

        price_move = _PRICE_STEP_SIZE * damping * price_step + repeated * last_price_move
        next_state["last_price_move"] = price_move
        next_state["log_base_price"] = best_log_price - price_step + price_move

        step_size = damping * self.adapt_step_size(state, proposed_step, next_state)
        move = step_size * proposed_step + _POWER_MOMENTUM * repeated * last_move
        return ops.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)

    def _update_receiver_multipliers(
        self,
        state: State,
        gradient: State,
        filtered: FilterOutput,
        signal: Value,
        marginal: Value,
        price_sum: Value,
        gain_scale: Value,
        next_state: State,
    ) -> tuple[Value, Value]:
        """Step kappa and sigma, and return the values to use in this slot, in 1/mW."""
        link = self.link
        ops = self.ops

        def interference_price() -> Value:
            return state["price"] + self.price_seed(marginal, ops.exp(filtered.z))

        def received_price() -> Value:
            # Received power is the link's signal plus the interference, and each has its own price.
            # This is the harmonic mean of the two prices, weighted by the powers.
            seed = _SIGNAL_PRICE_SEED * (marginal + link.nominal_marginal) / signal
            signal_price = price_sum / link.direct + state[_RECEIVED.name] + seed
            interference = ops.exp(filtered.z)
            response = signal / signal_price + interference / interference_price()
            return (signal + interference) / response

        violation = gradient[_INTERFERENCE.name]
        kappa = _INTERFERENCE.update_unless_idle(
            ops, state, violation, interference_price, filtered, gain_scale, next_state
        )
        violation = gradient[_RECEIVED.name]
        sigma = _RECEIVED.update_unless_idle(
            ops, state, violation, received_price, filtered, gain_scale, next_state
        )
        return kappa, sigma

    def _cost_per_mw(
        self,
        state: State,
        price_paid: Value,
        marginal: Value,
        y_range: _PowerRange,
        filtered: FilterOutput,
        gain_scale: Value,
        next_state: State,
    ) -> Value:
        """Step theta, and return what one mW costs: the price paid plus theta.

        Theta is positive at p_max and negative at p_min. Away from its SINR limits, a link knows
        theta at once. When an SINR limit and a power limit bind together, only the other links'
        response can determine it, so it then moves no faster than its PI gains allow.
        """
        ops = self.ops
        y_max = self.link.y_max
        at_sinr_min, at_sinr_max, y_min = y_range
        least_cost = PRICE_SEED * marginal / self._highest_power
        last_cost = ops.maximum(price_paid + state[_BUDGET.name], least_cost)
        # This is the y that the link would choose at the last cost, if it had no limits.
        free_y = ops.log(marginal / last_cost)

        def cost_to_choose(y: Value, gain: Value) -> Value:
            """The cost at which the link would choose this y, as far as the gain lets it change."""
            least_change = ops.minimum(gain * (at_sinr_min - y), TUNING.largest_change)
            most_change = ops.maximum(gain * (at_sinr_max - y), -TUNING.largest_change)
            return last_cost * ops.exp(ops.clip(free_y - y, least_change, most_change))

        def cost_with(gain: Value) -> Value:
            return ops.clip(price_paid, cost_to_choose(y_max, gain), cost_to_choose(y_min, gain))

        integral_gain, proportional_gain = _BUDGET.gains(ops, state, filtered, gain_scale)
        integral_cost = cost_with(integral_gain)
        next_state[_BUDGET.name] = integral_cost - price_paid

        needed_y = ops.clip(free_y, at_sinr_min, at_sinr_max)
        violation = ops.where(integral_cost < price_paid, y_min - needed_y, needed_y - y_max)
        both_limits_bind = (integral_cost != price_paid) & (needed_y != free_y)
        _BUDGET.adapt_gains(ops, state, violation, both_limits_bind, filtered, next_state)
        return cost_with(integral_gain + proportional_gain)
