"""Revision 1 of `augmented`, on one channel. Stored runs resume on this arithmetic, so no bit of it may change."""

import math

from ...base.numerics import Value
from ..base import PAPERS_LIMITS, State, WithoutMultiplierSets
from .pi_multiplier import LARGEST_CHANGE, FirstPiMultiplier

INTERFERENCE, RECEIVED, BUDGET = (
    FirstPiMultiplier("kappa"),
    FirstPiMultiplier("sigma"),
    FirstPiMultiplier("theta"),
)
# Changes are shares of a price, so a price of zero needs a seed, as a share of the marginal utility.
SEED = 1e-6
_LONGEST_MOVE = 2.0
_LEAST_PACE, _PACE_CUT, _PACE_GROWTH = 0.05, 0.6, 1.15
_NUDGE = 0.1
_NO_LIMIT = 1e60


class FirstBestResponse(WithoutMultiplierSets):
    """What the forms for one channel and for many share. z is ln of the interference last measured."""

    primal = ("y", "z")
    default_step = 0.75
    defends = PAPERS_LIMITS
    regulators: tuple[FirstPiMultiplier, ...] = ()

    def start(self) -> State:
        state = {
            "y": self.link.y_init,
            "z": self.ops.log(self.link.noise),
            "price": 0.0,
            "pace": 1.0,
            "wish": 0.0,
        }
        for regulator in self.regulators:
            state |= regulator.start()
        return state

    def excess(self, received: Value, limit: Value, noise: Value) -> Value:
        """From -1 to 1: how far a power is over its limit, as a share of the part that others can lower."""
        ops = self.ops
        limit = ops.minimum(limit, _NO_LIMIT)
        return (received - limit) / ops.maximum(ops.maximum(received, limit) - noise, 1e-3 * limit)

    def paced_step(self, state: State, wish: Value, moved: State) -> Value:
        """The share of the wished move to make. It shrinks while wishes alternate, as they do under noise."""
        ops = self.ops
        change = ops.where(wish * state["wish"] < -1e-12, _PACE_CUT, _PACE_GROWTH)
        moved["pace"], moved["wish"] = ops.clip(change * state["pace"], _LEAST_PACE, 1.0), wish
        return self.step_size * moved["pace"]

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        ops = self.ops
        moved = self.step(state, gradient, interference, price_sum)
        price_change = abs(moved["price"] - state["price"]) / ops.maximum(
            moved["price"] + state["price"], 1e-300
        )
        worst = ops.maximum(abs(moved["wish"]), price_change)
        for name in self.dual:
            worst = ops.maximum(
                worst, ops.where(state[name] > 0, abs(gradient[name]), gradient[name])
            )
        # Where the utility is flat, a small wish can stand for a long way still to go.
        return 2.5 * worst


class FirstAugmented(FirstBestResponse):
    regulators = (INTERFERENCE, RECEIVED, BUDGET)
    dual = (INTERFERENCE.name, RECEIVED.name)
    private = (
        BUDGET.name,
        *INTERFERENCE.private,
        *RECEIVED.private,
        *BUDGET.private,
        "pace",
        "wish",
    )

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        power = self.ops.exp(state["y"])
        signal = link.direct * power
        return {
            "y": power * price_sum - link.marginal(signal / interference),
            "z": state["z"] - self.ops.log(interference),
            INTERFERENCE.name: self.excess(interference, link.interference_max, link.noise),
            RECEIVED.name: self.excess(interference + signal, link.received_max, link.noise),
        }

    def constrained(self, name: str) -> Value:
        return (
            self.link.has_interference_max
            if name == INTERFERENCE.name
            else self.link.has_received_max
        )

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link, ops = self.link, self.ops
        y, z = state["y"], state["z"] - gradient["z"]
        heard, signal = ops.exp(z), link.direct * ops.exp(y)
        marginal = link.marginal(signal / interference)
        moved = {"z": z}
        kappa, sigma = self._limit_prices(
            state, gradient, heard, signal, marginal, price_sum, moved
        )

        # Newton's step on ln(cost / marginal utility), which is exact for the log and alpha-fair utilities.
        steepness = (
            ops.log(marginal / link.marginal(math.exp(_NUDGE) * signal / interference)) / _NUDGE
        )
        cost_ratio = ops.maximum(1.0 + (gradient["y"] + sigma * signal) / marginal, 1e-9)
        best = y - ops.log(cost_ratio) / (1.0 + steepness)
        unit_sinr = z - ops.log(link.direct)
        floor = unit_sinr + ops.log(ops.maximum(link.sinr_min, 1 / _NO_LIMIT))
        cap = unit_sinr + ops.log(ops.minimum(link.sinr_max, _NO_LIMIT))
        wish = link.project_y(ops.clip(best, floor, cap)) - y
        move = ops.clip(self.paced_step(state, wish, moved) * wish, -_LONGEST_MOVE, _LONGEST_MOVE)
        moved["y"] = link.project_y(y + move)

        # At an SINR limit, SINR is worth what the link pays for it, not its marginal utility.
        marginal = link.marginal(ops.exp(ops.clip(moved["y"], floor, cap) - unit_sinr))
        unit_cost = self._unit_cost(
            state, price_sum + sigma * link.direct, marginal, floor, cap, moved
        )
        worth = ops.clip(marginal, ops.exp(floor) * unit_cost, ops.exp(cap) * unit_cost)
        moved["price"] = worth / heard + kappa + sigma
        return moved

    def _limit_prices(
        self,
        state: State,
        gradient: State,
        heard: Value,
        signal: Value,
        marginal: Value,
        price_sum: Value,
        moved: State,
    ) -> tuple[Value, Value]:
        """The parts of the price that defend the limits on interference and on received power."""
        link, ops = self.link, self.ops
        price, kappa = state["price"] + SEED * marginal / heard, 0.0
        if not INTERFERENCE.rests(ops, state, gradient[INTERFERENCE.name], moved):
            kappa = INTERFERENCE.follow(ops, state, gradient[INTERFERENCE.name], price, moved)
        if RECEIVED.rests(ops, state, gradient[RECEIVED.name], moved):
            return kappa, 0.0
        # Received power falls through the link's own signal and through the others', each at its own price.
        own_price = price_sum / link.direct + state[RECEIVED.name] + 1e-3 * marginal / signal
        scale = (signal + heard) / (signal / own_price + heard / price)
        return kappa, RECEIVED.follow(ops, state, gradient[RECEIVED.name], scale, moved)

    def _unit_cost(
        self, state: State, paid: Value, marginal: Value, floor: Value, cap: Value, moved: State
    ) -> Value:
        """What one mW costs: the price paid, plus theta, the multiplier of the budget (below zero at p_min).

        Away from its SINR limits a link knows theta at once. When an SINR limit and a power limit bind together, only
        the other links can settle it, so theta then moves no faster than its regulator allows.
        """
        link, ops = self.link, self.ops
        cost = ops.maximum(paid + state[BUDGET.name], SEED * marginal / ops.exp(link.y_max))
        demand = ops.log(marginal / cost)
        lowest = ops.maximum(link.y_min, -200.0)

        def balancing(edge: Value, gain: Value) -> Value:
            least = ops.minimum(gain * (floor - edge), LARGEST_CHANGE)
            return cost * ops.exp(
                ops.clip(demand - edge, least, ops.maximum(gain * (cap - edge), -LARGEST_CHANGE))
            )

        kept, used = (
            ops.clip(paid, balancing(link.y_max, k), balancing(lowest, k))
            for k in BUDGET.gains(state)
        )
        moved[BUDGET.name] = kept - paid
        limited = ops.clip(demand, floor, cap)
        excess = ops.where(kept < paid, lowest - limited, limited - link.y_max)
        BUDGET.adapt(ops, state, excess, (kept != paid) & (limited != demand), moved)
        return used
