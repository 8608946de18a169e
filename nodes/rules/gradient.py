"""The paper's method (15): a projected gradient step on the Lagrangian, in all variables at once.

The primal variables descend and the multipliers ascend. Constraints are ratios minus one, which
frees the step size of units. Numbers in brackets are the paper's equations.
"""

import numpy as np

from ..base.numerics import Value
from ..problem.local import LocalProblem
from .base import PAPERS_LIMITS, Rule, State


class _SaddleStep(Rule):
    """The step of the multipliers in (15), which is the same for every problem."""

    defends = PAPERS_LIMITS
    covered_by_propositions = True

    def nonlocal_setting(self) -> tuple[str, str] | None:
        if self.options.multipliers != "ball":
            return None
        reason = "the ball needs every link's multipliers, so it is not local"
        return "multipliers", f'{reason}; use "box", or --engine inline'

    def _next_multipliers(self, state: State, gradient: State) -> State:
        """The multipliers after an ascent, projected onto the orthant, the box or the ball."""
        ops = self.ops
        bound = self.options.multiplier_bound
        multipliers = {
            name: ops.maximum(state[name] + self.step_size * gradient[name], 0.0)
            for name in self.dual
        }
        if self.options.multipliers == "box":
            return {name: ops.minimum(value, bound) for name, value in multipliers.items()}
        if self.options.multipliers == "ball":
            # The norm runs over every link, so only the inline engine can form it.
            squared_norm: Value = 0.0
            for value in multipliers.values():
                squared_norm = squared_norm + np.sum(value**2, axis=(-2, -1), keepdims=True)
            shrink = bound / np.maximum(np.sqrt(squared_norm), bound)
            return {name: shrink * value for name, value in multipliers.items()}
        return multipliers


class SharingGradient(_SaddleStep):
    """The paper's method: small steps along the gradient of the Lagrangian. It is slow, and has
    proved error bounds.

    This form is for (4) and the relaxed (7), in which a bound q = e^z stands for the interference
    I. `nu` prices the minimum quality, `lambda` the maximum, and `mu` the constraint I <= q.
    """

    primal = ("y", "z")
    relaxed = True
    dual = ("nu", "lambda", "mu")
    per_link = ("nu", "lambda")

    def start(self) -> State:
        z = self.link.project_z(self.ops.log(self.link.noise))
        multipliers = {"nu": 0.0, "lambda": 0.0, "mu": 1.0}
        return {"y": self.link.y_init, "z": z, **multipliers, "price": self.ops.exp(-z)}

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        power = self.ops.exp(state["y"])
        q = self.ops.exp(state["z"])
        sinr = link.direct * power / q
        shortfall, shortfall_slope = link.floor(sinr)
        surplus, surplus_slope = link.cap(sinr)
        constraints_slope = state["nu"] * shortfall_slope + state["lambda"] * surplus_slope
        # This is dL / d ln SINR, and ln SINR is y - z plus a constant.
        sinr_slope = constraints_slope - link.marginal(sinr)
        load = interference / q
        return {
            "y": sinr_slope + power * price_sum,
            "z": -sinr_slope - state["mu"] * load,
            "nu": shortfall,
            "lambda": surplus,
            "mu": load - 1.0,
        }

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        next_state = self._next_multipliers(state, gradient)
        next_state["y"] = self.link.project_y(state["y"] - self.step_size * gradient["y"])
        next_state["z"] = self.link.project_z(state["z"] - self.step_size * gradient["z"])
        next_state["price"] = next_state["mu"] * self.ops.exp(-next_state["z"])
        return next_state

    def constrained(self, name: str) -> Value:
        return {"nu": self.link.has_floor, "lambda": self.link.has_cap, "mu": 1.0}[name]


class TypicalGradient(_SaddleStep):
    """The paper's method for its typical problem (2), with the price (13).

    `mu` prices the minimum SINR (2b), `lambda` the limit on interference (2c), and `nu` that on
    received power (2d).
    """

    dual = ("mu", "lambda", "nu")
    exchanges = 2

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        return link.problem == "typical"

    def start(self) -> State:
        return {"y": self.link.y_init, "mu": 0.0, "lambda": 0.0, "nu": 0.0, "price": 0.0}

    def _sinr_worth(self, state: State, sinr: Value) -> Value:
        """What a neper of SINR is worth, to the utility and to the minimum SINR."""
        # The printed (13) has the utility term three times; the Lagrangian has it once.
        return self.link.marginal(sinr) + state["mu"] * self.link.sinr_min / sinr

    def reprice(self, state: State, interference: Value) -> Value:
        link = self.link
        sinr = link.direct * self.ops.exp(state["y"]) / interference
        return (
            self._sinr_worth(state, sinr) / interference
            + state["lambda"] / link.interference_max
            + state["nu"] / link.received_max
        )

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        power = self.ops.exp(state["y"])
        signal = link.direct * power
        sinr = signal / interference
        signal_cost = state["nu"] * signal / link.received_max
        return {
            "y": signal_cost - self._sinr_worth(state, sinr) + power * price_sum,
            "mu": link.sinr_min / sinr - link.has_floor,
            "lambda": interference / link.interference_max - link.has_interference_max,
            "nu": (signal + interference) / link.received_max - link.has_received_max,
        }

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        next_state = self._next_multipliers(state, gradient)
        next_state["y"] = self.link.project_y(state["y"] - self.step_size * gradient["y"])
        next_state["price"] = state["price"]
        return next_state

    def constrained(self, name: str) -> Value:
        link = self.link
        return {
            "mu": link.has_floor,
            "lambda": link.has_interference_max,
            "nu": link.has_received_max,
        }[name]
