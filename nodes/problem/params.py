"""What links know about themselves. Powers are in mW and ratios are linear."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..base.numerics import Array, Mask
from .limits import Limit, QualityLimit, ReceiverLimit, SummedQualityLimit
from .link_fields import LinkFields
from .utilities import UtilitySpec, names_with_wrong_shape

LEAST_DIRECT_GAIN = 1e-40
"""A link with a smaller direct gain than this, -400 dB, has no path."""
# A power counts as none if it is this fraction of the maximum, and gives no more than this SNR.
_OFF_FRACTION = 1e-15
_OFF_SNR = 1e-12


def over_channels(values: Array) -> Array:
    """The sum over the channels: `[link]`, or `[trial, 1, link]` for a batch of trials."""
    return values.sum(axis=-2, keepdims=values.ndim > 2)


@dataclass(frozen=True, eq=False)
class LinkParams(LinkFields):
    """The parameters of one link or many: all that they know without hearing of other links.

    `LinkFields` lists the stored values and their shapes. This class adds what follows from them,
    such as which links can send, and whether their problem is convex.
    """

    @property
    def p_max(self) -> Array:
        return self.bounds["p_max"].values

    @property
    def p_min(self) -> Array:
        return self.bounds["p_min"].values

    @cached_property
    def has_self_interference(self) -> bool:
        return bool(self.self_interference.any())

    @property
    def has_energy_model(self) -> Mask:
        """`[link]`: whether the link consumes anything besides the power that it sends."""
        return (self.circuit_power > 0) | (self.amplifier_efficiency < 1)

    @property
    def has_levels(self) -> bool:
        """Whether any link has `power_levels`."""
        return any(self.power_levels)

    @property
    def has_off_level(self) -> Mask:
        """`[link]`: whether 0 is one of the link's levels."""
        return np.array([0.0 in levels for levels in self.power_levels])

    @property
    def has_path(self) -> Mask:
        """`[channel, link]`: whether the link's transmitter reaches its own receiver."""
        return self.direct >= LEAST_DIRECT_GAIN

    @cached_property
    def usable(self) -> Mask:
        """`[channel, link]`: whether the link has a path there, and may send."""
        return self.has_path & (self.ceiling > 0) & (self.muted == 0)

    @cached_property
    def counted(self) -> Mask:
        """`[channel, link]`: whether the SINR there counts in the sum of utilities."""
        return self.usable & (self.weight > 0)

    @cached_property
    def transmits(self) -> Mask:
        """`[channel, link]`: whether the link sends there. At weight 0, only for a minimum."""
        return self.usable & ((self.weight > 0) | self.has_quality_floor | (self.p_min > 0))

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether every channel of every link is `counted`."""
        return bool(self.counted.all())

    def has_limit(self, family: type[Limit]) -> Mask:
        """`[channel or 1, link]`: where some limit of this family is set."""
        is_set: Mask = np.zeros((1, self.count), dtype=np.bool_)
        for limit, bound in self.limits(family):
            is_set = is_set | limit.is_set(bound)
        return is_set

    @property
    def has_quality_floor(self) -> Mask:
        """`[link]`: whether the link has a minimum SINR or a minimum summed quality."""
        is_set: Mask = np.zeros(self.count, dtype=np.bool_)
        for limit, bound in self.limits(QualityLimit):
            if limit.is_floor:
                is_set = is_set | limit.is_set(bound)
        return is_set

    @property
    def may_switch_off(self) -> Mask:
        """`[link]`: whether the link's utility stays finite at no power."""
        return np.array([spec.name == "rate" for spec in self.utility])

    @property
    def p_off(self) -> Array:
        """`[channel, link]`: a negligible power. It stands for 0, since rules hold ln power."""
        return np.minimum(_OFF_FRACTION * self.ceiling, _OFF_SNR * self.noise / self.direct)

    @property
    def ceiling(self) -> Array:
        """`[channel, link]`: the most that a link can send on one channel."""
        return np.minimum(self.bounds["mask"].values, self.p_max)

    @property
    def sinr_min(self) -> Array:
        return self.bounds["sinr_min"].values

    @property
    def sinr_max(self) -> Array:
        return self.bounds["sinr_max"].values

    def utilities(self) -> set[UtilitySpec]:
        """Every function of the SINR that is used, as a utility or in a limit."""
        specs = set(self.utility)
        for bound in self.bounds.values():
            specs.update(bound.measures)
        return specs

    def nonconvex_utilities(self) -> list[str]:
        """The names of the functions that make the problem non-convex (the paper's C1)."""
        names = names_with_wrong_shape(self.utility)
        for limit, bound in self.limits(SummedQualityLimit):
            names += names_with_wrong_shape(bound.measures, concave=limit.is_floor)
        return names

    @property
    def rate_floors(self) -> Mask:
        """`[link]`: whether the link has a minimum on its rate summed over many channels."""
        minimum = self.bounds["qos_min"]
        is_rate = np.array([spec.name == "rate" for spec in minimum.measures], dtype=bool)
        return np.isfinite(minimum.values) & is_rate

    @property
    def has_rate_floors(self) -> bool:
        return bool(self.rate_floors.any())

    @property
    def has_local_optima(self) -> bool:
        """Whether levels, or the rate as a utility or in a minimum, make it non-convex."""
        return bool(self.may_switch_off.any()) or self.has_rate_floors or self.has_levels

    def with_margin(self, margin_db: float) -> Self:
        """A copy with each limit at a receiver tightened by a margin.

        The margin applies to the part of the limit above the noise, which links can lower.
        """
        bounds = dict(self.bounds)
        for limit, bound in self.limits(ReceiverLimit):
            noise = self.noise if limit.per_channel else over_channels(self.noise)
            noise = limit.of_interference * noise
            tightened = noise + (bound.values - noise) * 10 ** (-margin_db / 10)
            bounds[limit.key] = bound._replace(values=np.minimum(tightened, bound.values))
        return replace(self, bounds=bounds)
