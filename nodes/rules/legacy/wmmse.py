"""Revisions 1 and 2 of `wmmse`. Stored runs resume on this arithmetic, so no bit may change."""

from ...base.numerics import Value
from ..base import State
from ..standard.responses import Response


class FlooredWmmse(Response):
    """`Wmmse`, whose docstring has the equations, but no power falls below `LinkParams.p_off`.

    A link that was held at that power comes back too early, which can change the local optimum.
    """

    exchanges = 2
    publishes = ("price",)
    maximises_rate = True

    def unfit_setting(self) -> tuple[str, str] | None:
        if self.options.has_sinr_cap or not self.ops.all(self.link.snr_gap == 1):
            return "revision", "this revision of the method knows no snr_gap and no sinr_cap"
        return super().unfit_setting()

    def reprice(self, state: State, interference: Value) -> Value:
        signal = self.link.direct * self.ops.exp(state["y"])
        return self.link.weight * signal / (interference * (interference + signal))

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        link = self.link
        power = self.ops.exp(state["y"])
        benefit = link.weight * link.direct / interference
        cost = price_sum + link.direct * self.reprice(state, interference)
        return self.within_budget(lambda extra: power * (benefit / (cost + extra)) ** 2)
