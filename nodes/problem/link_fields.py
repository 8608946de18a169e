"""The stored values of links, and how they are built, batched, joined, selected and sent."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from ..base.numerics import Array, stacked
from .limits import LIMITS, Bound, Limit, SummedQualityLimit
from .utilities import UtilitySpec

_FIRST_POWER_FRACTION = 0.01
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


def _join_links(first: Array, second: Array) -> Array:
    """Concatenate along the last axis, and broadcast the others."""
    leading = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    parts = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in (first, second)]
    return np.concatenate(parts, axis=-1)


@dataclass(frozen=True, eq=False)
class LinkFields:
    """The fields of `LinkParams`. Powers are in mW and ratios are linear.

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

    @cached_property
    def _limits_in_use(self) -> list[tuple[Limit, Bound]]:
        every_kind = [(LIMITS[key], bound) for key, bound in self.bounds.items()]
        return [(limit, bound) for limit, bound in every_kind if limit.is_set(bound).any()]

    def limits(self, family: type[_Family] = Limit) -> list[tuple[_Family, Bound]]:
        """The kinds of this family that some link sets, each with its values."""
        return [(limit, bound) for limit, bound in self._limits_in_use if isinstance(limit, family)]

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
