"""The field's methods that exchange one price a link, made from the same slot's SINR."""

from ...base.numerics import Value
from ..base import State
from .responses import Response

_LEAST_COST = 1e-100
_LARGEST_EXPONENT = 700.0
_NEWTON_STEPS, _NUDGE = 12, 1e-4


class FlooredWmmse(Response):
    """`Wmmse` of revisions 1 and 2, in which no power falls below `LinkParams.p_off`.

    A link that was held at that floor comes back too early, which can change the local optimum.
    """

    exchanges = 2
    publishes = ("price",)
    maximises_rate = True

    def reprice(self, state: State, interference: Value) -> Value:
        signal = self.link.direct * self.ops.exp(state["y"])
        return self.link.weight * signal / (interference * (interference + signal))

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        link, power = self.link, self.ops.exp(state["y"])
        paid = price_sum + link.direct * self.reprice(state, interference)
        return self.within_budget(
            lambda cost: power * (link.weight * link.direct / interference / (paid + cost)) ** 2
        )


class Wmmse(FlooredWmmse):
    """Weighted minimum mean-square error, the standard method for the sum rate.

    By Shi, Razaviyayn, Luo and He (2011), for single antennas. With R = I + h p and mu the
    budget's multiplier:

        price = w (1/I - 1/R),    p <- p (w h / I)^2 / (price_sum + h price + mu)^2

    Shen and Yu's fractional programming (2018) is the same map: their y^2 is this price.

    Each step multiplies the power, so how far it has fallen decides when it can come back. The
    link must still send `p_off` to learn its interference from its SINR. The state's
    `below_floor` therefore holds the nepers by which the method's power lies under the one sent.
    """

    private = ("below_floor",)

    def start(self) -> State:
        return super().start() | {"below_floor": 0.0}

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        log_power = state["y"] - state["below_floor"]
        power = ops.exp(log_power)
        benefit = link.weight * link.direct / interference
        cost = price_sum + link.direct * self.reprice(state, interference)
        multiplier = self.budget_multiplier(lambda extra: power * (benefit / (cost + extra)) ** 2)
        log_wanted = log_power + 2.0 * ops.log(benefit / (cost + multiplier))
        log_wanted = ops.where(
            link.has["p_min"] > 0, ops.maximum(log_wanted, link.y_off), log_wanted
        )
        return {"y": log_power - ops.minimum(log_wanted, link.y_max)}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        full_step = ops.exp(ops.clip(-gradient["y"], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        factor = 1.0 - self.step_size + self.step_size * full_step
        log_power = state["y"] - state["below_floor"] + ops.log(factor)
        below_floor = ops.where(
            link.has["p_min"] > 0, 0.0, ops.maximum(link.y_off - log_power, 0.0)
        )
        # Only a fault on the gradient can lead outside the budget.
        y = link.project_y(ops.clip(log_power, link.y_off, link.y_max))
        return state | {"y": y, "below_floor": below_floor}


class Adp(Response):
    """Distributed pricing: each link answers the others' prices with its best power.

    By Huang, Berry and Honig (2006), for any utility u:

        price = -w du/dI,    p <- the p that maximises w u(h p / I) - p price_sum

    Here all links move in each slot. Should they swing, a smaller step damps them.
    """

    exchanges = 2
    publishes = ("price",)
    objective = "utility"

    def reprice(self, state: State, interference: Value) -> Value:
        return (
            self.link.marginal(self.link.direct * self.ops.exp(state["y"]) / interference)
            / interference
        )

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        floor = interference / self.link.direct
        return self.within_budget(
            lambda cost: self._best(self.ops.maximum(price_sum + cost, _LEAST_COST), floor)
        )

    def _best(self, cost: Value, floor: Value) -> Value:
        """`floor` is the power that gives an SINR of 1."""
        link, ops = self.link, self.ops
        for_rate = link.weight / cost - floor
        if ops.all(link.may_switch_off > 0):
            return for_rate
        # Newton's method on ln(marginal utility / (p cost)), whose slope in ln p is -1 or steeper under C1.
        y = link.y_max + 0.0 * cost
        for _ in range(_NEWTON_STEPS):
            here, nudged = (
                ops.log(link.marginal(ops.exp(y + shift) / floor)) for shift in (0.0, _NUDGE)
            )
            move = (here - y - ops.log(cost)) / (1.0 + ops.maximum((here - nudged) / _NUDGE, 0.0))
            y, before = ops.clip(y + move, link.y_off, link.y_max), y
            if ops.all(y == before):
                break
        return ops.where(link.may_switch_off > 0, for_rate, ops.exp(y))
