"""What the default method's forms for one channel and for many have in common."""

from ...base.numerics import Value
from ..base import PAPERS_LIMITS, State, WithoutMultiplierSets
from .pi_multiplier import PiMultiplier
from .smoothing import start_smoothing

PRICE_SEED = 1e-6
"""Changes are fractions of a price, so a price of zero needs a seed: this fraction of the marginal
utility."""
TINY = 1e-300
"""Keeps 0 / 0 out of a formula."""

# Where no utility counts, a receiver has no other price for its multipliers to grow from.
_SEED_WITHOUT_UTILITY = 1e-4
_LEAST_STEP_SCALE = 0.05
# A product of two proposed steps that is nearer to 0 than this may have its sign from rounding.
_LEAST_REVERSAL = 1e-12
# Where the utility is flat, a small proposed step can stand for a long way still to go.
_RESIDUAL_SAFETY_FACTOR = 2.5


class AdaptiveRule(WithoutMultiplierSets):
    """A rule that moves towards its best response, with a step size that it adapts.

    z is ln of the filtered interference. "proposed_step" is the last move in y that would have
    reached the best response, and "step_scale" is the factor on the step size.

    Attributes:
        pi_multipliers: For the limits that the link cannot meet by its own power.
        step_scale_cut: The factor on "step_scale" when the proposed step changes its sign.
        step_scale_growth: The factor on it otherwise.
    """

    primal = ("y", "z")
    defends = PAPERS_LIMITS
    pi_multipliers: tuple[PiMultiplier, ...] = ()
    step_scale_cut: float
    step_scale_growth: float

    def start(self) -> State:
        state = {"y": self.link.y_init, "price": 0.0, "step_scale": 1.0, "proposed_step": 0.0}
        for multiplier in self.pi_multipliers:
            state |= multiplier.start()
        return state | start_smoothing(self.ops.log(self.link.noise))

    def price_seed(self, marginal: Value, interference: Value) -> Value:
        """A small price in 1/mW, from which a multiplier of zero can grow."""
        seed = PRICE_SEED * marginal + _SEED_WITHOUT_UTILITY * self.link.nominal_marginal
        return seed / interference

    def adapt_step_size(self, state: State, proposed_step: Value, next_state: State) -> Value:
        """The fraction of the proposed step to take. It shrinks while the steps alternate."""
        ops = self.ops
        has_reversed = proposed_step * state["proposed_step"] < -_LEAST_REVERSAL
        factor = ops.where(has_reversed, self.step_scale_cut, self.step_scale_growth)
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
        filter_lag = abs(next_state["z"] - next_state["z_measured"])
        worst = ops.maximum(ops.maximum(abs(next_state["proposed_step"]), price_change), filter_lag)
        for name in self.dual:
            # A limit may be slack only if its multiplier is zero.
            violation = gradient[name]
            worst = ops.maximum(worst, ops.where(state[name] > 0, abs(violation), violation))
        return _RESIDUAL_SAFETY_FACTOR * worst
