"""The Foschini-Miljanic iteration: the least powers that give every link its minimum SINR. It needs no prices."""

from ..base.numerics import Value
from .base import Rule, State


class FoschiniMiljanic(Rule):
    """`p <- p (sinr_min / SINR)^step`, within the budget. The classic form has a step of 1."""

    default_step = 1.0

    def start(self) -> State:
        return {"y": self.link.y_init, "price": 0.0}

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        return {"y": state["y"] + self.ops.log(self.link.direct / (interference * self.link.sinr_min))}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        return {"y": self.link.project_y(state["y"] - self.step_size * gradient["y"]), "price": 0.0}

    def residual(self, state: State, gradient: State, interference: Value, price_sum: Value) -> Value:
        return abs(self.link.project_y(state["y"] - gradient["y"]) - state["y"])
