"""Revision 1 of `augmented`, on one channel. Stored runs resume on it, so no bit may change.

A link moves towards the power at which its marginal utility equals the price that it pays, within
its SINR range and its budget. Its price is what one more mW of interference would cost it, plus
the multipliers kappa, for its limit on interference, and sigma, for that on received power.
Unlike `adaptive/one_channel.py`, it has no momentum and no filter, and sets its price at once.
"""

import math

from ...base.numerics import Value
from ..base import PAPERS_LIMITS, State, WithoutMultiplierSets
from .pi_multiplier import LARGEST_CHANGE, PiMultiplierV1

INTERFERENCE = PiMultiplierV1("kappa")
_RECEIVED = PiMultiplierV1("sigma")
_BUDGET = PiMultiplierV1("theta")

PRICE_SEED = 1e-6
"""Changes are fractions of a price, so a price of zero needs a seed: this fraction of the marginal
utility."""
TINY = 1e-300
"""Keeps 0 / 0 out of a formula."""

_SIGNAL_PRICE_SEED = 1e-3
# Of the power in one slot, in nepers.
_LONGEST_MOVE = 2.0
_LEAST_STEP_SCALE = 0.05
_STEP_SCALE_CUT = 0.6
_STEP_SCALE_GROWTH = 1.15
# A product of two proposed steps that is nearer to 0 than this may have its sign from rounding.
_LEAST_REVERSAL = 1e-12
# In ln SINR.
_FINITE_DIFFERENCE = 0.1
_LEAST_COST_RATIO = 1e-9
# Stands for a limit that is not set, where an infinity would give NaN.
_LARGEST_LIMIT = 1e60
_LEAST_HEADROOM = 1e-3
_LOWEST_Y = -200.0
# Where the utility is flat, a small proposed step can stand for a long way still to go.
_RESIDUAL_SAFETY_FACTOR = 2.5


class AdaptiveRuleV1(WithoutMultiplierSets):
    """What the forms for one channel and for many have in common.

    z is ln of the interference last measured. "proposed_step" is the last move in y that would have
    reached the best response, and "step_scale" is the factor on the step size.
    """

    primal = ("y", "z")
    default_step = 0.75
    defends = PAPERS_LIMITS
    pi_multipliers: tuple[PiMultiplierV1, ...] = ()

    def start(self) -> State:
        state = {
            "y": self.link.y_init,
            "z": self.ops.log(self.link.noise),
            "price": 0.0,
            "step_scale": 1.0,
            "proposed_step": 0.0,
        }
        for multiplier in self.pi_multipliers:
            state |= multiplier.start()
        return state

    def violation(self, received: Value, limit: Value, noise: Value) -> Value:
        """How far a power is over its limit, from -1 to 1, relative to the part above the noise."""
        ops = self.ops
        limit = ops.minimum(limit, _LARGEST_LIMIT)
        above_noise = ops.maximum(received, limit) - noise
        return (received - limit) / ops.maximum(above_noise, _LEAST_HEADROOM * limit)

    def adapt_step_size(self, state: State, proposed_step: Value, next_state: State) -> Value:
        """The fraction of the proposed step to take. It shrinks while the steps alternate."""
        ops = self.ops
        has_reversed = proposed_step * state["proposed_step"] < -_LEAST_REVERSAL
        factor = ops.where(has_reversed, _STEP_SCALE_CUT, _STEP_SCALE_GROWTH)
        next_state["step_scale"] = ops.clip(factor * state["step_scale"], _LEAST_STEP_SCALE, 1.0)
        next_state["proposed_step"] = proposed_step
        return self.step_size * next_state["step_scale"]

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        ops = self.ops
        next_state = self.step(state, gradient, interference, price_sum)
        both_prices = ops.maximum(next_state["price"] + state["price"], TINY)
        price_change = abs(next_state["price"] - state["price"]) / both_prices
        worst = ops.maximum(abs(next_state["proposed_step"]), price_change)
        for name in self.dual:
            # A limit may be slack only if its multiplier is zero.
            violation = gradient[name]
            worst = ops.maximum(worst, ops.where(state[name] > 0, abs(violation), violation))
        return _RESIDUAL_SAFETY_FACTOR * worst


class AugmentedV1(AdaptiveRuleV1):
    """The default method of release 0.1.0, for links with one channel."""

    pi_multipliers = (INTERFERENCE, _RECEIVED, _BUDGET)
    dual = (INTERFERENCE.name, _RECEIVED.name)
    private = (
        _BUDGET.name,
        *INTERFERENCE.private,
        *_RECEIVED.private,
        *_BUDGET.private,
        "step_scale",
        "proposed_step",
    )

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        power = self.ops.exp(state["y"])
        signal = link.direct * power
        return {
            "y": power * price_sum - link.marginal(signal / interference),
            "z": state["z"] - self.ops.log(interference),
            INTERFERENCE.name: self.violation(interference, link.interference_max, link.noise),
            _RECEIVED.name: self.violation(interference + signal, link.received_max, link.noise),
        }

    def constrained(self, name: str) -> Value:
        if name == INTERFERENCE.name:
            return self.link.has_interference_max
        return self.link.has_received_max

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        y = state["y"]
        z = state["z"] - gradient["z"]
        next_state: State = {"z": z}
        # This is `interference` again, unless a fault has changed the gradient.
        measured = ops.exp(z)
        signal = link.direct * ops.exp(y)
        marginal = link.marginal(signal / interference)
        kappa, sigma = self._update_receiver_multipliers(
            state, gradient, measured, signal, marginal, price_sum, next_state
        )

        # Newton's step on ln(cost / marginal utility), which is exact for the log and alpha-fair
        # utilities. The elasticity is -d ln marginal / d ln SINR.
        nearby_marginal = link.marginal(math.exp(_FINITE_DIFFERENCE) * signal / interference)
        elasticity = ops.log(marginal / nearby_marginal) / _FINITE_DIFFERENCE
        cost_ratio = 1.0 + (gradient["y"] + sigma * signal) / marginal
        best_y = y - ops.log(ops.maximum(cost_ratio, _LEAST_COST_RATIO)) / (1.0 + elasticity)
        y_at_unit_sinr = z - ops.log(link.direct)
        y_at_sinr_min = y_at_unit_sinr + ops.log(ops.maximum(link.sinr_min, 1 / _LARGEST_LIMIT))
        y_at_sinr_max = y_at_unit_sinr + ops.log(ops.minimum(link.sinr_max, _LARGEST_LIMIT))
        proposed_step = link.project_y(ops.clip(best_y, y_at_sinr_min, y_at_sinr_max)) - y
        move = self.adapt_step_size(state, proposed_step, next_state) * proposed_step
        next_state["y"] = link.project_y(y + ops.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE))

        # A neper of SINR is worth the marginal utility at the next power. At a limit on the SINR,
        # it is worth what the link pays for it instead.
        log_sinr = ops.clip(next_state["y"], y_at_sinr_min, y_at_sinr_max) - y_at_unit_sinr
        next_marginal = link.marginal(ops.exp(log_sinr))
        price_paid = price_sum + sigma * link.direct
        cost_per_mw = self._cost_per_mw(
            state, price_paid, next_marginal, y_at_sinr_min, y_at_sinr_max, next_state
        )
        cost_at_sinr_min = ops.exp(y_at_sinr_min) * cost_per_mw
        cost_at_sinr_max = ops.exp(y_at_sinr_max) * cost_per_mw
        worth = ops.clip(next_marginal, cost_at_sinr_min, cost_at_sinr_max)
        next_state["price"] = worth / measured + kappa + sigma
        return next_state

    def _update_receiver_multipliers(
        self,
        state: State,
        gradient: State,
        interference: Value,
        signal: Value,
        marginal: Value,
        price_sum: Value,
        next_state: State,
    ) -> tuple[Value, Value]:
        """Step kappa and sigma, and return the values to use in this slot, in 1/mW."""
        ops = self.ops
        price = state["price"] + PRICE_SEED * marginal / interference
        kappa = 0.0
        violation = gradient[INTERFERENCE.name]
        if not INTERFERENCE.skip_if_idle(ops, state, violation, next_state):
            kappa = INTERFERENCE.update(ops, state, violation, price, next_state)

        violation = gradient[_RECEIVED.name]
        if _RECEIVED.skip_if_idle(ops, state, violation, next_state):
            return kappa, 0.0
        # Received power is the link's signal plus the interference, and each has its own price.
        seed = _SIGNAL_PRICE_SEED * marginal / signal
        signal_price = price_sum / self.link.direct + state[_RECEIVED.name] + seed
        mean_price = (signal + interference) / (signal / signal_price + interference / price)
        return kappa, _RECEIVED.update(ops, state, violation, mean_price, next_state)

    def _cost_per_mw(
        self,
        state: State,
        price_paid: Value,
        marginal: Value,
        y_at_sinr_min: Value,
        y_at_sinr_max: Value,
        next_state: State,
    ) -> Value:
        """Step the budget's multiplier theta. Returns what one mW costs: the price plus theta.

        Theta is positive at p_max and negative at p_min. Away from its SINR limits, a link knows
        theta at once. When an SINR limit and a power limit bind together, only the other links'
        response can determine it, so it then moves no faster than its PI gains allow.
        """
        ops = self.ops
        y_max = self.link.y_max
        y_min = ops.maximum(self.link.y_min, _LOWEST_Y)
        least_cost = PRICE_SEED * marginal / ops.exp(y_max)
        last_cost = ops.maximum(price_paid + state[_BUDGET.name], least_cost)
        # This is the y that the link would choose at the last cost, if it had no limits.
        free_y = ops.log(marginal / last_cost)

        def cost_to_choose(y: Value, gain: Value) -> Value:
            """The cost at which the link would choose this y, as far as the gain lets it change."""
            least_change = ops.minimum(gain * (y_at_sinr_min - y), LARGEST_CHANGE)
            most_change = ops.maximum(gain * (y_at_sinr_max - y), -LARGEST_CHANGE)
            return last_cost * ops.exp(ops.clip(free_y - y, least_change, most_change))

        def cost_with(gain: Value) -> Value:
            return ops.clip(price_paid, cost_to_choose(y_max, gain), cost_to_choose(y_min, gain))

        integral_gain, total_gain = _BUDGET.gains(state)
        integral_cost = cost_with(integral_gain)
        next_state[_BUDGET.name] = integral_cost - price_paid

        needed_y = ops.clip(free_y, y_at_sinr_min, y_at_sinr_max)
        violation = ops.where(integral_cost < price_paid, y_min - needed_y, needed_y - y_max)
        both_limits_bind = (integral_cost != price_paid) & (needed_y != free_y)
        _BUDGET.adapt_gain(ops, state, violation, both_limits_bind, next_state)
        return cost_with(total_gain)
