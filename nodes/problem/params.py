"""What links know about themselves, as plain data. Powers are in mW and ratios are linear."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from ..base.numerics import Array, Mask, stacked
from .limits import LIMITS, Bound, Limit, QualityLimit, ReceiverLimit, SummedQualityLimit
from .utilities import UtilitySpec, names_with_wrong_shape

LEAST_DIRECT_GAIN = 1e-40
"""A link with a smaller direct gain than this, -400 dB, has no path."""
_FIRST_POWER_FRACTION = 0.01
# A power counts as none if it is this fraction of the maximum, and gives no more than this SNR.
_OFF_FRACTION = 1e-15
_OFF_SNR = 1e-12
# The fields that are `[channel, link]`, with their defaults. NaN stands for "not given".
_PER_CHANNEL_FIELDS = {
    "direct": np.nan,
    "self_interference": 0.0,
    "noise": np.nan,
    "p_init": np.nan,
    "has_p_init": np.nan,
    "q_min": 0.0,
    "q_max": np.inf,
    "muted": 0.0,
    "snr_gap": 1.0,
    "sinr_cap": np.inf,
}
# The same of the fields that are `[link]`.
_PER_LINK_FIELDS = {
    "weight": 1.0,
    "mean_rate_min": 0.0,
    "circuit_power": 0.0,
    "amplifier_efficiency": 1.0,
}
_ARRAY_FIELDS = (*_PER_CHANNEL_FIELDS, *_PER_LINK_FIELDS)
_TUPLE_FIELDS = ("power_levels", "utility")
_Family = TypeVar("_Family", bound=Limit)


def over_channels(values: Array) -> Array:
    """The sum over the channels: `[link]`, or `[trial, 1, link]` for a batch of trials."""
    return values.sum(axis=-2, keepdims=values.ndim > 2)


def _join_links(first: Array, second: Array) -> Array:
    """Concatenate along the last axis, and broadcast the others."""
    leading = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    parts = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in (first, second)]
    return np.concatenate(parts, axis=-1)


@dataclass(frozen=True, eq=False)
class LinkParams:
    """The parameters of one link or many: all that they know without hearing of other links.

    Arrays are `[channel, link]`, or `[link]` from `weight` on. In a batch, those that differ
    between the trials are `[trial, channel or 1, link]`.

    Attributes:
        direct: The gain from a link's transmitter to its own receiver.
        self_interference: The gain with which a link's power adds to its own interference.
        noise: At its receiver.
        p_init: The first power.
        has_p_init: 1 where the first power was given, and else 0.
        q_min, q_max: The range of the auxiliary variable q if compact sets are asked for, as in
            the paper's (35).
        muted: 1 where the gain and the power are placeholders from `muting.py`, and else 0.
        snr_gap, sinr_cap: See `rate_of`.
        weight: Of its utility in the objective.
        mean_rate_min: The least rate that the link needs on average over time, in bit/s/Hz.
        circuit_power, amplifier_efficiency: It consumes `power / amplifier_efficiency` more than
            its `circuit_power`.
        power_levels: For each link, the only powers that it can send, rising. Empty for any power.
        utility: For each link, the function of its SINR that it values.
        bounds: The values of every kind of constraint in `LIMITS`, set or not, by its key.
    """

    direct: Array
    self_interference: Array
    noise: Array
    p_init: Array
    has_p_init: Array
    q_min: Array
    q_max: Array
    muted: Array
    snr_gap: Array
    sinr_cap: Array
    weight: Array
    mean_rate_min: Array
    circuit_power: Array
    amplifier_efficiency: Array
    power_levels: tuple[tuple[float, ...], ...]
    utility: tuple[UtilitySpec, ...]
    bounds: Mapping[str, Bound]

    @classmethod
    def build(cls, direct: Array, **values: Any) -> Self:
        """Make the parameters from values that broadcast to `direct[channel, link]`.

        Args:
            values: Fields, keys of limits, and `KEY_utility` for the measure of a limit on summed
                quality. Other limits are not set. The first power defaults to 1% of the budget.
        """
        channels, links = direct.shape
        values["direct"] = direct

        def take_array(name: str, default: float, per_channel: bool) -> Array:
            shape = direct.shape if per_channel else (links,)
            return np.array(np.broadcast_to(values.pop(name, default), shape), dtype=np.float64)

        arrays = {
            name: take_array(name, default, per_channel=True)
            for name, default in _PER_CHANNEL_FIELDS.items()
        }
        # A link that uses the rate as a utility or in a limit has one gap and cap on all channels.
        gaps: list[float] = arrays["snr_gap"][0].tolist()
        caps: list[float] = arrays["sinr_cap"][0].tolist()

        def take_specs(name: str) -> tuple[UtilitySpec, ...]:
            if name not in values:
                return (UtilitySpec(),) * links
            return tuple(map(UtilitySpec.for_link, values.pop(name), gaps, caps))

        bounds: dict[str, Bound] = {}
        for key, limit in LIMITS.items():
            measures = take_specs(f"{key}_utility") if isinstance(limit, SummedQualityLimit) else ()
            bounds[key] = Bound(take_array(key, limit.absent, limit.per_channel), measures)
        for name, default in _PER_LINK_FIELDS.items():
            arrays[name] = take_array(name, default, per_channel=False)
        utility = take_specs("utility")
        given_levels: Sequence[Sequence[float]] = values.pop("power_levels", [()] * links)
        levels = tuple(tuple(of_link) for of_link in given_levels)

        even_split = np.minimum(bounds["p_max"].values / channels, bounds["mask"].values)
        default_power = np.maximum(_FIRST_POWER_FRACTION * even_split, bounds["p_min"].values)
        has_power = ~np.isnan(arrays["p_init"])
        flags = arrays["has_p_init"]
        arrays["has_p_init"] = np.where(np.isnan(flags), has_power, flags)
        arrays["p_init"] = np.where(has_power, arrays["p_init"], default_power)
        # Any name that is still in `values` is unknown, and raises a TypeError here.
        return cls(**arrays, power_levels=levels, utility=utility, bounds=bounds, **values)

    def _build_arguments(self) -> dict[str, Any]:
        """The keyword arguments from which `build` makes these parameters."""
        arguments = {name: getattr(self, name) for name in (*_ARRAY_FIELDS, *_TUPLE_FIELDS)}
        for key, bound in self.bounds.items():
            arguments[key] = bound.values
            if bound.measures:
                arguments[f"{key}_utility"] = bound.measures
        return arguments

    def changed(self, **changes: Any) -> Self:
        """A copy with other values for some of the arguments of `build`."""
        return self.build(**(self._build_arguments() | changes))

    def with_gains(self, direct: Array, self_interference: Array) -> Self:
        """A copy with other gains. It keeps the cached values that do not depend on them."""
        changed = replace(self, direct=direct, self_interference=self_interference)
        vars(changed).update(build_key=self.build_key, _limits_in_use=self._limits_in_use)
        return changed

    def arrays(self) -> list[Array]:
        """Every array: the fields, and then the limits' values."""
        fields = [getattr(self, name) for name in _ARRAY_FIELDS]
        return fields + [bound.values for bound in self.bounds.values()]

    @cached_property
    def build_key(self) -> Hashable:
        """A key that is equal for the trials that can share a batch.

        Their numbers may differ, except for the values of limits on summed quality.
        """
        limits: list[Hashable] = []
        for limit, bound in self._limits_in_use:
            must_agree = bound.values if bound.measures else limit.is_set(bound)
            limits.append((limit.key, must_agree.tobytes(), tuple(bound.measures)))
        by_link = (self.utility, self.power_levels, self.has_p_init.tobytes())
        return self.direct.shape, by_link, tuple(limits)

    @classmethod
    def stacked(cls, trials: Sequence[Self]) -> Self:
        """The parameters of a batch, from trials that have one `build_key`."""
        first = trials[0]
        arrays = {
            name: stacked([getattr(trial, name) for trial in trials]) for name in _ARRAY_FIELDS
        }
        bounds = {
            key: bound._replace(values=stacked([trial.bounds[key].values for trial in trials]))
            for key, bound in first.bounds.items()
        }
        return cls(**arrays, power_levels=first.power_levels, utility=first.utility, bounds=bounds)

    @property
    def channels(self) -> int:
        return self.direct.shape[-2]

    @property
    def count(self) -> int:
        """The number of links."""
        return self.direct.shape[-1]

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

    @cached_property
    def _limits_in_use(self) -> list[tuple[Limit, Bound]]:
        every_kind = [(LIMITS[key], bound) for key, bound in self.bounds.items()]
        return [(limit, bound) for limit, bound in every_kind if limit.is_set(bound).any()]

    def limits(self, family: type[_Family] = Limit) -> list[tuple[_Family, Bound]]:
        """The kinds of this family that some link sets, each with its values."""
        return [(limit, bound) for limit, bound in self._limits_in_use if isinstance(limit, family)]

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

    def joined(self, others: Self) -> Self:
        """The parameters of these links, followed by those of the others."""
        arrays = {
            name: _join_links(getattr(self, name), getattr(others, name)) for name in _ARRAY_FIELDS
        }
        bounds: dict[str, Bound] = {}
        for key, first in self.bounds.items():
            second = others.bounds[key]
            values = _join_links(first.values, second.values)
            bounds[key] = Bound(values, (*first.measures, *second.measures))
        levels = self.power_levels + others.power_levels
        utility = self.utility + others.utility
        return type(self)(**arrays, power_levels=levels, utility=utility, bounds=bounds)

    def select(self, links: Sequence[int]) -> Self:
        """The parameters of these links alone."""

        def selected(specs: Sequence[UtilitySpec]) -> tuple[UtilitySpec, ...]:
            return tuple(specs[link] for link in links) if specs else ()

        arrays = {name: getattr(self, name)[..., links] for name in _ARRAY_FIELDS}
        bounds = {
            key: Bound(bound.values[..., links], selected(bound.measures))
            for key, bound in self.bounds.items()
        }
        levels = tuple(self.power_levels[link] for link in links)
        utility = selected(self.utility)
        return type(self)(**arrays, power_levels=levels, utility=utility, bounds=bounds)

    def to_wire(self) -> dict[str, Any]:
        """The parameters as plain lists, which a message can carry."""
        return {
            name: value if isinstance(value, tuple | list) else value.tolist()
            for name, value in self._build_arguments().items()
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        arguments = dict(wire)
        for name in wire:
            if name.endswith("utility"):
                arguments[name] = [UtilitySpec(*spec) for spec in wire[name]]
        direct = np.array(arguments.pop("direct"), dtype=np.float64)
        return cls.build(direct, **arguments)
