"""The Foschini-Miljanic iteration, the classic method for minimum-power control."""

from ...base.numerics import Value
from ..base import PAPERS_LIMITS, State, WithoutMultiplierSets


class FoschiniMiljanic(WithoutMultiplierSets):
    """The least powers that give every link its minimum SINR, with no messages.

    `p <- p (sinr_min / SINR)^step`, within the budget. The classic form has a step of 1.
    """

    default_step = 1.0
    objective = "min-power"
    publishes = ()
    # The least powers that meet the minimum SINRs also meet every maximum that any powers can.
    defends = PAPERS_LIMITS

    def unfit_setting(self) -> tuple[str, str] | None:
        if self.link.channels > 1:
            return "method", '"foschini-miljanic" works on one channel'
        if not self.ops.all((self.link.has_floor > 0) | (self.link.transmits == 0)):
            return "method", (
                '"foschini-miljanic", the method for min-power, needs sinr_min for every link; '
                'for the central optimum alone, set algorithm.method = "augmented" and use solve'
            )
        return super().unfit_setting()

    def start(self) -> State:
        return {"y": self.link.y_init}

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        # A link that sends nothing has no minimum SINR, and its power is fixed.
        target = self.ops.where(link.transmits > 0, link.sinr_min, 1.0)
        return {"y": state["y"] + self.ops.log(link.direct / (interference * target))}

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        return {"y": self.link.project_y(state["y"] - self.step_size * gradient["y"])}

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        return abs(self.link.project_y(state["y"] - gradient["y"]) - state["y"])
