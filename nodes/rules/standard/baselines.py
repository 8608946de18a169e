"""The field's methods that exchange no messages."""

import math
from dataclasses import dataclass

from ...base.numerics import Value
from ..base import State
from .responses import Response


class WaterFilling(Response):
    """Each link spreads its budget over its channels for its own greatest rate, with no messages.

    By Yu, Ginis and Cioffi (2002): `p <- level - I / h` on each channel, at the level that spends the budget.
    """

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        floor = interference / self.link.direct
        return self.within_budget(lambda cost: 1.0 / self.ops.maximum(cost, 1e-100) - floor)


class FullPower(Response):
    """Each link sends its whole budget."""

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        return self.full_power()


class RandomPower(Response):
    """A share of full power that is uniform from 0 to 1, drawn once for each link and channel."""

    private = ("share",)

    def start(self) -> State:
        state = {"share": self.link.chance}
        return state | {"y": self.ops.log(self.wanted(state, None, None))}

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        return self.allowed(state["share"] * self.full_power())


@dataclass(frozen=True)
class OpenLoop(Response):
    """Fractional power control, as in 3GPP TS 36.213, 5.1.1: `P = min(Pmax, P0 + compensation * path loss)` in dB.

    Without `p0_dbm`, P0 is such that a link which needs full power for `target_snr_db` sends just that.
    """

    compensation: float = 0.8
    target_snr_db: float = 10.0
    p0_dbm: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.compensation <= 1:
            raise ValueError("compensation must be from 0 to 1")
        if not all(abs(level) <= 400 for level in (self.target_snr_db, self.p0_dbm or 0.0)):
            raise ValueError("target_snr_db and p0_dbm must be from -400 to 400")

    def start(self) -> State:
        return {"y": self.ops.log(self.wanted({}, None, None))}

    def wanted(self, state: State, interference: Value, price_sum: Value) -> Value:
        link, most, share = self.link, self.full_power(), self.compensation
        if self.p0_dbm is None:
            base = (math.pow(10, self.target_snr_db / 10) * link.noise) ** share * most ** (
                1 - share
            )
        else:
            base = math.pow(10, self.p0_dbm / 10)
        return self.allowed(self.ops.minimum(base / link.direct**share, most))
