"""The field's methods that exchange no messages."""

import math
from dataclasses import dataclass

from ...base.numerics import Value
from ..base import State
from .responses import LEAST_COST, Response

_LARGEST_DB = 400


class WaterFilling(Response):
    """Each link spreads its budget over its channels for its own greatest rate, with no messages.

    By Yu, Ginis and Cioffi (2002): `p <- level - I / h` on each channel, at the water level that
    spends the budget. With self-interference, `_with_self_interference` takes the place of that.
    A gap divides h, and no channel gets more than reaches its cap.
    """

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        unit_sinr_power = interference / self.link.direct

        def demand(cost: Value) -> Value:
            water_level = 1.0 / self.ops.maximum(cost, LEAST_COST)
            power = water_level - self.link.snr_gap * unit_sinr_power
            is_plain = self.link.self_interference == 0
            if not self.ops.all(is_plain):
                bent = self._with_self_interference(water_level, state, interference)
                power = self.ops.where(is_plain, power, bent)
            return self.ops.minimum(power, self.link.sinr_cap * unit_sinr_power)

        return self.within_budget(demand)

    def _with_self_interference(self, level: Value, state: State, interference: Value) -> Value:
        """The p in mW at which ln(1 + h p / (J + s p)) has the slope 1 / level.

        J is the interference without the link's own, s p. The condition is the quadratic
        `(J + s p) (J + (h + s) p) = h J level`.
        """
        link = self.link
        h = link.direct / link.snr_gap
        s = link.self_interference
        from_others = self.ops.maximum(interference - s * self.ops.exp(state["y"]), link.noise)
        root = (h * h + 4.0 * s * (h + s) * h * level / from_others) ** 0.5
        return 2.0 * (h * level - from_others) / (h + 2.0 * s + root)


class FullPower(Response):
    """Each link sends its whole budget, or with `power_levels` the highest that fit in it."""

    keeps_to_levels = True

    def full_power(self) -> Value:
        levels = self.link.full_levels
        return self.ops.where(levels > 0, levels, super().full_power())

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        next_state = super().step(state, gradient, interference, price_sum)
        levels = self.link.full_levels
        if self.ops.all(levels == 0):
            return next_state
        # A part of a step, or a fault on the gradient, would end between two levels.
        y = self.ops.where(levels > 0, self.ops.log(self.full_power()), next_state["y"])
        return next_state | {"y": y}

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        return self.full_power()


class RandomPower(Response):
    """A fraction of full power, uniform from 0 to 1, drawn once for each link and channel."""

    private = ("fraction",)

    def start(self) -> State:
        fraction = self.link.chance
        return {"y": self.ops.log(self._power(fraction)), "fraction": fraction}

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        return self._power(state["fraction"])

    def _power(self, fraction: Value) -> Value:
        return self.clip_power(fraction * self.full_power())


@dataclass(frozen=True)
class OpenLoop(Response):
    """Fractional power control, as in 3GPP TS 36.213, 5.1.1:
    `P = min(Pmax, P0 + compensation * path loss)` in dB.

    Without `p0_dbm`, P0 is such that a link which needs full power for `target_snr_db` sends just
    that.
    """

    compensation: float = 0.8
    target_snr_db: float = 10.0
    p0_dbm: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.compensation <= 1:
            raise ValueError("compensation must be from 0 to 1")
        if not all(abs(level) <= _LARGEST_DB for level in (self.target_snr_db, self.p0_dbm or 0.0)):
            raise ValueError(
                f"target_snr_db and p0_dbm must be from -{_LARGEST_DB} to {_LARGEST_DB}"
            )

    def start(self) -> State:
        return {"y": self.ops.log(self._power())}

    def target_power(self, state: State, interference: Value, price_sum: Value) -> Value:
        return self._power()

    def _power(self) -> Value:
        link = self.link
        full_power = self.full_power()
        if self.p0_dbm is None:
            target_signal = math.pow(10, self.target_snr_db / 10) * link.noise
            p0 = target_signal**self.compensation * full_power ** (1 - self.compensation)
        else:
            p0 = math.pow(10, self.p0_dbm / 10)
        return self.clip_power(self.ops.minimum(p0 / link.direct**self.compensation, full_power))
