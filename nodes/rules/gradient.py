"""The paper's method (15): a projected gradient step on the Lagrangian, in all variables at once.

Constraints are ratios minus one, which frees the step size of units.
"""

import numpy as np

from ..base.numerics import Value
from ..problem.local import LocalProblem
from .base import PAPERS_LIMITS, Rule, State


class _SaddleStep(Rule):
    """The part of (15) that is the same for every problem."""

    defends = PAPERS_LIMITS
    covered_by_propositions = True

    def nonlocal_setting(self) -> tuple[str, str] | None:
        reason = 'the ball needs every link\'s multipliers, so it is not local; use "box", or --engine inline'
        return ("multipliers", reason) if self.options.multipliers == "ball" else None

    def _ascend(self, state: State, gradient: State) -> State:
        ops, options = self.ops, self.options
        moved = {
            name: ops.maximum(state[name] + self.step_size * gradient[name], 0.0)
            for name in self.dual
        }
        if options.multipliers == "box":
            return {
                name: ops.minimum(value, options.multiplier_bound) for name, value in moved.items()
            }
        if options.multipliers == "ball":
            # The norm runs over every link, so only the inline engine can form it.
            squares: Value = sum(
                (value**2).sum(axis=(-2, -1), keepdims=True) for value in moved.values()
            )
            shrink = options.multiplier_bound / np.maximum(
                np.sqrt(squares), options.multiplier_bound
            )
            return {name: shrink * value for name, value in moved.items()}
        return moved


class SharingGradient(_SaddleStep):
    """The paper's method: small steps along the gradient of the Lagrangian. It is slow, and has proved error bounds.

    This form is for (4), and the relaxed (7). `nu` prices the floor, `lambda` the cap, and `mu` the constraint I <= q.
    """

    primal = ("y", "z")
    relaxed = True
    dual = ("nu", "lambda", "mu")
    per_link = ("nu", "lambda")

    def start(self) -> State:
        z = self.link.project_z(self.ops.log(self.link.noise))
        return {
            "y": self.link.y_init,
            "z": z,
            "nu": 0.0,
            "lambda": 0.0,
            "mu": 1.0,
            "price": self.ops.exp(-z),
        }

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        power, bound = self.ops.exp(state["y"]), self.ops.exp(state["z"])
        sinr = link.direct * power / bound
        floor, floor_slope = link.floor(sinr)
        cap, cap_slope = link.cap(sinr)
        own = state["nu"] * floor_slope + state["lambda"] * cap_slope - link.marginal(sinr)
        load = interference / bound
        return {
            "y": own + power * price_sum,
            "z": -own - state["mu"] * load,
            "nu": floor,
            "lambda": cap,
            "mu": load - 1.0,
        }

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        moved = self._ascend(state, gradient)
        moved["y"] = self.link.project_y(state["y"] - self.step_size * gradient["y"])
        moved["z"] = self.link.project_z(state["z"] - self.step_size * gradient["z"])
        moved["price"] = moved["mu"] * self.ops.exp(-moved["z"])
        return moved

    def constrained(self, name: str) -> Value:
        return {"nu": self.link.has_floor, "lambda": self.link.has_cap, "mu": 1.0}[name]


class TypicalGradient(_SaddleStep):
    """Problem (2). `mu`, `lambda` and `nu` price (2b), (2c) and (2d), as in (13)."""

    dual = ("mu", "lambda", "nu")
    exchanges = 2

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        return link.problem == "typical"

    def start(self) -> State:
        return {"y": self.link.y_init, "mu": 0.0, "lambda": 0.0, "nu": 0.0, "price": 0.0}

    def _worth(self, state: State, sinr: Value) -> Value:
        # The printed (13) has the utility term three times; the Lagrangian has it once.
        return self.link.marginal(sinr) + state["mu"] * self.link.sinr_min / sinr

    def reprice(self, state: State, interference: Value) -> Value:
        link = self.link
        worth = self._worth(state, link.direct * self.ops.exp(state["y"]) / interference)
        return (
            worth / interference
            + state["lambda"] / link.interference_max
            + state["nu"] / link.received_max
        )

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        power = self.ops.exp(state["y"])
        signal = link.direct * power
        sinr = signal / interference
        return {
            "y": state["nu"] * signal / link.received_max
            - self._worth(state, sinr)
            + power * price_sum,
            "mu": link.sinr_min / sinr - link.has_floor,
            "lambda": interference / link.interference_max - link.has_interference_max,
            "nu": (signal + interference) / link.received_max - link.has_received_max,
        }

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        moved = self._ascend(state, gradient)
        moved["y"] = self.link.project_y(state["y"] - self.step_size * gradient["y"])
        moved["price"] = state["price"]
        return moved

    def constrained(self, name: str) -> Value:
        link = self.link
        return {
            "mu": link.has_floor,
            "lambda": link.has_interference_max,
            "nu": link.has_received_max,
        }[name]
