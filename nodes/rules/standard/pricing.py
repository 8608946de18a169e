"""The field's methods in which each link publishes a price, made from the same slot's SINR."""

import numpy as np

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import RuleOptions, State
from .responses import LEAST_COST, Demand, Response

_LARGEST_EXPONENT = 700.0
_NEWTON_STEPS = 12
# In ln power.
_FINITE_DIFFERENCE = 1e-4


class PricedResponse(Response):
    """What the two methods share, and what their forms in `capped.py` build on."""

    exchanges = 2
    publishes = ("price",)

    def usual_price(self, state: State, interference: Value) -> Value:
        """What one more mW of interference costs the link at its present power, without a cap."""
        raise NotImplementedError

    def demand(self, state: State, interference: Value, price_sum: Value) -> Demand:
        """The powers that the link wants, given the extra cost of a mW."""
        raise NotImplementedError

    def useful_part(self, power: Value, interference: Value) -> Value:
        """The power in mW, but no more than reaches a cap."""
        return power

    def log_useful_part(self, log_power: Value, interference: Value) -> Value:
        """The same in ln mW, for a power that may underflow."""
        return log_power

    def reprice(self, state: State, interference: Value) -> Value:
        return self.usual_price(state, interference)


class Wmmse(PricedResponse):
    """Weighted minimum mean-square error, the standard method for the sum rate.

    By Shi, Razaviyayn, Luo and He (2011), for single antennas. With R = I + h p and mu the
    budget's multiplier:

        price = w (1/I - 1/R),    p <- p (w h / I)^2 / (price_sum + h price + mu)^2

    Shen and Yu's fractional programming (2018) is the same map: their y^2 is this price.
    With a gap, h stands for the direct gain over `snr_gap`.

    Each step multiplies the power, so how far it has fallen decides when it can come back. The
    link must still send `p_off` to learn its interference from its SINR. The state's
    `below_p_off` therefore holds the nepers by which the method's power lies under the one sent.
    """

    maximises_rate = True
    private = ("below_p_off",)

    def __init__(self, link: LocalProblem, options: RuleOptions) -> None:
        super().__init__(link, options)
        self._gain = link.direct / link.snr_gap
        self._weighted_gain = link.weight * self._gain
        self._is_damped = bool(np.any(self.step_size != 1.0))
        self._has_p_min = not link.ops.all(link.has["p_min"] == 0)

    def start(self) -> State:
        return super().start() | {"below_p_off": 0.0}

    def usual_price(self, state: State, interference: Value) -> Value:
        signal = self._gain * self.ops.exp(state["y"])
        return self.link.weight * signal / (interference * (interference + signal))

    def own_price(self, state: State, interference: Value) -> Value:
        """The `usual_price`, which `reprice` has put into the state in this slot."""
        return state["price"]

    def _benefit_and_cost(
        self, state: State, interference: Value, price_sum: Value
    ) -> tuple[Value, Value]:
        """The step multiplies the power by the square of their ratio."""
        benefit = self._weighted_gain / interference
        return benefit, price_sum + self._gain * self.own_price(state, interference)

    def demand(self, state: State, interference: Value, price_sum: Value) -> Demand:
        power = self.ops.exp(state["y"] - state["below_p_off"])
        benefit, cost = self._benefit_and_cost(state, interference, price_sum)
        return lambda mu: self.useful_part(power * (benefit / (cost + mu)) ** 2, interference)

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        log_power = state["y"] - state["below_p_off"]
        benefit, cost = self._benefit_and_cost(state, interference, price_sum)
        if link.channels > 1:
            cost = cost + self.budget_multiplier(self.demand(state, interference, price_sum))
        log_target = self.log_useful_part(log_power + 2.0 * ops.log(benefit / cost), interference)
        if self._has_p_min:
            has_p_min = link.has["p_min"] > 0
            log_target = ops.where(has_p_min, ops.maximum(log_target, link.y_off), log_target)
        return {"y": log_power - ops.minimum(log_target, link.y_max)}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        move = -gradient["y"]
        if self._is_damped:
            target_ratio = ops.exp(ops.clip(move, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            factor = 1.0 - self.step_size + self.step_size * target_ratio
            move = ops.where(self.step_size == 1.0, move, ops.log(factor))
        log_power = state["y"] - state["below_p_off"] + move
        log_sent = ops.maximum(log_power, link.y_off)
        below_p_off: Value = log_sent - log_power
        if self._has_p_min:
            below_p_off = ops.where(link.has["p_min"] > 0, 0.0, below_p_off)
        # Only a fault on the gradient can lead outside the mask or the budget.
        return state | {"y": link.project_y(log_sent), "below_p_off": below_p_off}


class Adp(PricedResponse):
    """Distributed pricing: each link answers the others' prices with its best power.

    By Huang, Berry and Honig (2006), for any utility u:

        price = -w du/dI,    p <- the p that maximises w u(h p / I) - p price_sum

    Here all links move in each slot. Should they swing, a smaller step damps them.
    """

    objective = "utility"

    def usual_price(self, state: State, interference: Value) -> Value:
        sinr = self.link.direct * self.ops.exp(state["y"]) / interference
        return self.link.marginal(sinr) / interference

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        return self.within_budget(self.demand(state, interference, price_sum))

    def demand(self, state: State, interference: Value, price_sum: Value) -> Demand:
        unit_sinr_power = interference / self.link.direct

        def wanted(extra_cost: Value) -> Value:
            cost = self.ops.maximum(price_sum + extra_cost, LEAST_COST)
            return self.useful_part(self._best_power(cost, unit_sinr_power), interference)

        return wanted

    def _best_power(self, cost: Value, unit_sinr_power: Value) -> Value:
        """The power in mW that maximises the utility minus `cost` times the power.

        `unit_sinr_power` is the power that gives an SINR of 1.
        """
        link = self.link
        ops = self.ops
        # For the rate, the answer is water-filling.
        is_rate = link.may_switch_off > 0
        best_for_rate = link.weight / cost - link.snr_gap * unit_sinr_power
        if ops.all(is_rate):
            return best_for_rate

        def log_marginal(y: Value) -> Value:
            return ops.log(link.marginal(ops.exp(y) / unit_sinr_power))

        # Otherwise use Newton's method on ln(marginal utility / (power * cost)). For a concave
        # utility its slope in y is -1 or steeper. It starts at y_max, in the shape of `cost`.
        y = link.y_max + 0.0 * cost
        for _ in range(_NEWTON_STEPS):
            at_y = log_marginal(y)
            elasticity = (at_y - log_marginal(y + _FINITE_DIFFERENCE)) / _FINITE_DIFFERENCE
            move = (at_y - y - ops.log(cost)) / (1.0 + ops.maximum(elasticity, 0.0))
            last_y = y
            y = ops.clip(y + move, link.y_off, link.y_max)
            if ops.all(y == last_y):
                break
        return ops.where(is_rate, best_for_rate, ops.exp(y))
