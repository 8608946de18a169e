"""The method that needs no tuning, on one channel: problems (2) and (3). `docs/algorithms.md` has the equations.

A link moves towards its best response, the power at which its marginal utility equals the price that it pays, kept
within its SINR range and its budget. The step is a ratio of the two, so it is free of units and weights. Its price
moves towards what one more mW of interference would cost it there. Limits that its own power cannot meet are left to
`PiMultiplier`s, which raise that price.
"""

import math

from ...base.numerics import Value
from ..base import PAPERS_LIMITS, State, WithoutMultiplierSets
from .momentum import MOMENTUM_START, foresight, momentum
from .pi_multiplier import PiMultiplier, Tuning, excess_over
from .smoothing import SMOOTHING_STATE, Smoothed, smooth, smoothed_interference, start_smoothing

_TUNING = Tuning(
    usual_gain=0.43,
    growth=0.02,
    cut=0.67,
    patience=3.0,
    wait_kept=0.7,
    proportional=0.7,
    doubling_wait=50.0,
    look_ahead=4.0,
    largest_change=0.32,
)
INTERFERENCE, RECEIVED, BUDGET = (
    PiMultiplier(name, _TUNING) for name in ("kappa", "sigma", "theta")
)
# Changes are shares of a price, so a price of zero needs a seed, as a share of the marginal utility.
SEED = 1e-6
# Where no utility counts, a receiver has no other price for its multipliers to grow from.
_SEED_WITHOUT_UTILITY = 1e-4
_LONGEST_MOVE = 2.0
_PRICE_STEP = 0.7
_POWER_MOMENTUM, _TREND = 0.35, 0.72
# How much more the price counts than the power when the link asks whether it is still going the same way.
_PRICE_SAY = 16.0
# The shares of the steps, and of the regulators' proportional gains, that are lost with all trust.
_STEP_CAUTION, _GAIN_CAUTION = 0.2, 0.55
_LEAST_PACE = 0.05
_NUDGE = 0.1
_NO_LIMIT = 1e60
# Keeps the power of a link that switches itself off from underflowing.
_LOWEST_Y = -200.0


class BestResponse(WithoutMultiplierSets):
    """What the forms for one channel and for many share. z is ln of the measured interference, less its noise."""

    primal = ("y", "z")
    defends = PAPERS_LIMITS
    regulators: tuple[PiMultiplier, ...] = ()
    pace_cut: float
    pace_growth: float

    def start(self) -> State:
        state = {"y": self.link.y_init, "price": 0.0, "pace": 1.0, "wish": 0.0}
        for regulator in self.regulators:
            state |= regulator.start()
        return state | start_smoothing(self.ops.log(self.link.noise))

    def price_seed(self, marginal: Value, interference: Value) -> Value:
        """A small price in 1/mW, from which a multiplier of zero can grow."""
        return (SEED * marginal + _SEED_WITHOUT_UTILITY * self.link.nominal_marginal) / interference

    def paced_step(self, state: State, wish: Value, moved: State) -> Value:
        """The share of the wished move to make. It shrinks while wishes alternate, as they do under noise."""
        ops = self.ops
        change = ops.where(wish * state["wish"] < -1e-12, self.pace_cut, self.pace_growth)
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
        # What the filter still holds back of the true interference counts too.
        worst = ops.maximum(
            ops.maximum(abs(moved["wish"]), price_change), abs(moved["z"] - moved["z_measured"])
        )
        for name in self.dual:
            worst = ops.maximum(
                worst, ops.where(state[name] > 0, abs(gradient[name]), gradient[name])
            )
        # Where the utility is flat, a small wish can stand for a long way still to go.
        return 2.5 * worst


class Augmented(BestResponse):
    """The default. It seeks the greatest utility within every limit, and needs no tuning.

    `own_price` is ln of the price without its multipliers. The power's last move is taken from `y_before`, not
    stored, so that a power lowered from outside leaves no momentum behind.
    """

    default_step = 0.92
    rounding_may_change = True
    pace_cut, pace_growth = 0.85, 1.05
    regulators = (INTERFERENCE, RECEIVED, BUDGET)
    dual = (INTERFERENCE.name, RECEIVED.name)
    private = (
        *(BUDGET.name, *INTERFERENCE.private, *RECEIVED.private, *BUDGET.private, *SMOOTHING_STATE),
        *("pace", "wish", "y_before", "own_price", "own_price_move", *MOMENTUM_START),
    )

    def start(self) -> State:
        return (
            super().start()
            | MOMENTUM_START
            | {"y_before": self.link.y_init, "own_price": 0.0, "own_price_move": 0.0}
        )

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link, ops = self.link, self.ops
        surprise = state["z"] - ops.log(interference)
        interference = smoothed_interference(ops, state, surprise)
        power = ops.exp(state["y"])
        signal = link.direct * power
        return {
            "y": power * (price_sum + link.power_cost) - link.marginal(signal / interference),
            "z": surprise,
            INTERFERENCE.name: excess_over(ops, interference, link.interference_max, link.noise),
            RECEIVED.name: excess_over(ops, interference + signal, link.received_max, link.noise),
        }

    def constrained(self, name: str) -> Value:
        return (
            self.link.has_interference_max
            if name == INTERFERENCE.name
            else self.link.has_received_max
        )

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link, ops = self.link, self.ops
        y = state["y"]
        moved = {"y_before": y}
        heard = smooth(ops, state, gradient["z"], moved)
        signal, interference = link.direct * ops.exp(y), ops.exp(heard.z)
        marginal = link.marginal(signal / interference)
        boldness = 1.0 - _GAIN_CAUTION * (1.0 - state["trust"])
        kappa, sigma = self._limit_prices(
            state, gradient, heard, signal, marginal, price_sum, boldness, moved
        )

        # A utility that is convex in ln SINR is taken as straight: Newton's step would lead away from its maximum.
        nudged = link.marginal(math.exp(_NUDGE) * signal / interference)
        steepness = ops.maximum(ops.log(marginal / nudged) / _NUDGE, 0.0)
        # The step and the price take effect in the next slot, so they answer the interference expected then.
        trend = _TREND * foresight(state) * ops.clip(heard.z - state["z"], -1.0, 1.0)
        unit_sinr = heard.z + trend - ops.log(link.direct)
        floor = unit_sinr + ops.log(ops.maximum(link.sinr_min, 1 / _NO_LIMIT))
        cap = unit_sinr + ops.log(ops.minimum(link.sinr_max, _NO_LIMIT))
        lowest = ops.maximum(link.y_min, _LOWEST_Y)

        # Newton's step on ln(cost / marginal utility), which is exact for the log and alpha-fair utilities.
        cost_ratio = ops.maximum(1.0 + (gradient["y"] + sigma * signal) / marginal, 1e-9)
        best = y + (steepness * trend - ops.log(cost_ratio)) / (1.0 + steepness)
        best = ops.clip(ops.clip(best, floor, cap), lowest, link.y_max)

        # At an SINR limit, SINR is worth what the link pays for it, not its marginal utility.
        marginal = marginal * ops.exp(steepness * (y + trend - ops.clip(best, floor, cap)))
        paid = price_sum + sigma * link.direct
        unit_cost = self._unit_cost(
            state, paid, marginal, (floor, cap, lowest), heard, boldness, moved
        )
        worth = ops.clip(marginal, ops.exp(floor) * unit_cost, ops.exp(cap) * unit_cost)
        move = self._approach(state, best - y, ops.log(worth) - heard.z - trend, heard, moved)
        moved["y"] = ops.clip(y + move, lowest, link.y_max)
        moved["price"] = ops.exp(moved["own_price"]) + kappa + sigma
        return moved

    def _approach(
        self, state: State, wish: Value, best_price: Value, heard: Smoothed, moved: State
    ) -> Value:
        """Move the own price towards its best value, and return the move of the power."""
        ops = self.ops
        last_move, last_price_move = state["y"] - state["y_before"], state["own_price_move"]
        # The first price, and whatever exceeds the longest move, is taken at once.
        price_wish = (state["price"] > 0) * ops.clip(
            best_price - state["own_price"], -_LONGEST_MOVE, _LONGEST_MOVE
        )
        agreement = wish * last_move + _PRICE_SAY * price_wish * last_price_move
        carried = heard.rate * momentum(ops, state, agreement, moved)
        care = 1.0 - _STEP_CAUTION * (1.0 - moved["trust"])
        moved["own_price_move"] = _PRICE_STEP * care * price_wish + carried * last_price_move
        moved["own_price"] = best_price - price_wish + moved["own_price_move"]
        move = (
            care * self.paced_step(state, wish, moved) * wish
            + _POWER_MOMENTUM * carried * last_move
        )
        return ops.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)

    def _limit_prices(
        self,
        state: State,
        gradient: State,
        heard: Smoothed,
        signal: Value,
        marginal: Value,
        price_sum: Value,
        boldness: Value,
        moved: State,
    ) -> tuple[Value, Value]:
        """The parts of the price that defend the limits on interference and on received power."""
        link, ops = self.link, self.ops
        interference = ops.exp(heard.z)

        def price() -> Value:
            return state["price"] + self.price_seed(marginal, interference)

        def received_price() -> Value:
            # Received power falls through the link's own signal and through the others', each at its own price.
            seed = 1e-3 * (marginal + link.nominal_marginal) / signal
            signal_price = price_sum / link.direct + state[RECEIVED.name] + seed
            return (signal + interference) / (signal / signal_price + interference / price())

        kappa, sigma = (
            own.follow_unless_idle(ops, state, gradient[own.name], scale, heard, boldness, moved)
            for own, scale in ((INTERFERENCE, price), (RECEIVED, received_price))
        )
        return kappa, sigma

    def _unit_cost(
        self,
        state: State,
        paid: Value,
        marginal: Value,
        edges: tuple[Value, Value, Value],
        heard: Smoothed,
        boldness: Value,
        moved: State,
    ) -> Value:
        """What one mW costs: the price paid, plus theta, the multiplier of the budget (below zero at p_min).

        Away from its SINR limits a link knows theta at once. When an SINR limit and a power limit bind together, only
        the other links can settle it, so theta then moves no faster than its regulator allows.
        """
        link, ops = self.link, self.ops
        (floor, cap, lowest), largest = edges, _TUNING.largest_change
        cost = ops.maximum(paid + state[BUDGET.name], SEED * marginal / ops.exp(link.y_max))
        demand = ops.log(marginal / cost)

        def balancing(edge: Value, gain: Value) -> Value:
            least = ops.minimum(gain * (floor - edge), largest)
            return cost * ops.exp(
                ops.clip(demand - edge, least, ops.maximum(gain * (cap - edge), -largest))
            )

        integral, proportional = BUDGET.gains(ops, state, heard, boldness)
        kept, used = (
            ops.clip(paid, balancing(link.y_max, gain), balancing(lowest, gain))
            for gain in (integral, integral + proportional)
        )
        moved[BUDGET.name] = kept - paid
        limited = ops.clip(demand, floor, cap)
        excess = ops.where(kept < paid, lowest - limited, limited - link.y_max)
        BUDGET.adapt(ops, state, excess, (kept != paid) & (limited != demand), heard, moved)
        return used
