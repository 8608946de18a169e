"""What links know about themselves, as plain data. Powers are in mW and ratios are linear."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from ..base.numerics import Array, Mask, stacked
from .limits import LIMITS, Bound, Limit, QualityLimit, ReceiverLimit, SummedQualityLimit
from .utilities import UtilitySpec, wrong_shape

LEAST_DIRECT_GAIN = 1e-40
"""A link with a smaller direct gain than this, -400 dB, has no path."""
_Family = TypeVar("_Family", bound=Limit)
_PER_CHANNEL = {
    "direct": np.nan,
    "self_interference": 0.0,
    "noise": np.nan,
    "p_init": np.nan,
    "has_p_init": np.nan,
    "q_min": 0.0,
    "q_max": np.inf,
    "muted": 0.0,
}
_ARRAYS = (*_PER_CHANNEL, "weight")


def over_channels(values: Array) -> Array:
    """The sum over the channels, in the shape that a value of each link has in `LinkParams`."""
    return values.sum(axis=-2, keepdims=values.ndim > 2)


def _side_by_side(first: Array, second: Array) -> Array:
    shape = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    return np.concatenate(
        [np.broadcast_to(own, (*shape, own.shape[-1])) for own in (first, second)], axis=-1
    )


@dataclass(frozen=True, eq=False)
class LinkParams:
    """The own parameters of one link or many. Arrays are `[channel, link]`, but for `weight`, which is `[link]`.

    In a stack, those that differ between trials are `[trial, channel or 1, link]`.
    """

    direct: Array
    self_interference: Array
    """The gain with which a link's own power adds to the interference at its receiver."""
    noise: Array
    p_init: Array
    has_p_init: Array
    """1 where the first power was given, and else 0."""
    q_min: Array
    q_max: Array
    """With `q_min`, the range (35) of the auxiliary variable when compact sets are asked for."""
    muted: Array
    """1 where the gain and the power are placeholders, as `muting.py` makes them, and else 0."""
    weight: Array
    utility: tuple[UtilitySpec, ...]
    bounds: Mapping[str, Bound]
    """For every kind in `LIMITS`, set or not."""

    @classmethod
    def build(cls, direct: Array, **given: Any) -> Self:
        """From fields, keys of limits, and `KEY_utility` for the measure of a limit on summed quality.

        What is given is broadcast, and other limits are not set. The first power defaults to 1% of the budget.
        """
        channels, links = direct.shape
        given["direct"] = direct

        def numbers(name: str, default: float, per_channel: bool) -> Array:
            shape = direct.shape if per_channel else (links,)
            return np.array(np.broadcast_to(given.pop(name, default), shape), dtype=np.float64)

        def specs(name: str) -> tuple[UtilitySpec, ...]:
            return tuple(given.pop(name, [UtilitySpec()] * links))

        bounds = {
            key: Bound(
                numbers(key, limit.absent, limit.per_channel),
                specs(f"{key}_utility") if isinstance(limit, SummedQualityLimit) else (),
            )
            for key, limit in LIMITS.items()
        }
        own = {name: numbers(name, default, True) for name, default in _PER_CHANNEL.items()}
        share = np.minimum(bounds["p_max"].values / channels, bounds["mask"].values)
        usual = np.maximum(0.01 * share, bounds["p_min"].values)
        own["has_p_init"] = np.where(
            np.isnan(own["has_p_init"]), ~np.isnan(own["p_init"]), own["has_p_init"]
        )
        own["p_init"] = np.where(np.isnan(own["p_init"]), usual, own["p_init"])
        weight, utility = numbers("weight", 1.0, False), specs("utility")
        return cls(**own, weight=weight, utility=utility, bounds=bounds, **given)

    def flat(self) -> dict[str, Any]:
        """As `build` takes them."""
        flat: dict[str, Any] = {name: getattr(self, name) for name in (*_ARRAYS, "utility")}
        for key, bound in self.bounds.items():
            flat |= {key: bound.values} | (
                {f"{key}_utility": bound.measures} if bound.measures else {}
            )
        return flat

    def changed(self, **given: Any) -> Self:
        return self.build(**self.flat() | given)

    def with_direct(self, direct: Array) -> Self:
        """It keeps what has been worked out from the rest."""
        changed = replace(self, direct=direct)
        vars(changed).update(build_key=self.build_key, _in_use=self._in_use)
        return changed

    def arrays(self) -> list[Array]:
        return [
            *(getattr(self, name) for name in _ARRAYS),
            *(bound.values for bound in self.bounds.values()),
        ]

    @cached_property
    def build_key(self) -> Hashable:
        """What must be the same in a stack: all but the numbers, and the limits on summed quality whole."""
        limits = [
            (
                limit.key,
                (bound.values if bound.measures else limit.is_set(bound)).tobytes(),
                tuple(bound.measures),
            )
            for limit, bound in self._in_use
        ]
        return self.direct.shape, self.utility, self.has_p_init.tobytes(), tuple(limits)

    @classmethod
    def stacked(cls, trials: Sequence[Self]) -> Self:
        first = trials[0]
        arrays = {name: stacked([getattr(own, name) for own in trials]) for name in _ARRAYS}
        bounds = {
            key: bound._replace(values=stacked([own.bounds[key].values for own in trials]))
            for key, bound in first.bounds.items()
        }
        return cls(**arrays, utility=first.utility, bounds=bounds)

    @property
    def channels(self) -> int:
        return self.direct.shape[-2]

    @property
    def count(self) -> int:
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
        """`[channel, link]`: whether the link sends there. With a weight of 0, that takes a floor."""
        return self.usable & ((self.weight > 0) | self.has_quality_floor | (self.p_min > 0))

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether every channel of every link is `counted`."""
        return bool(self.counted.all())

    def has_limit(self, family: type[Limit]) -> Mask:
        """`[channel or 1, link]`: where some limit of this family is set."""
        found = np.zeros((1, self.count), dtype=bool)
        for limit, bound in self.limits(family):
            found = found | limit.is_set(bound)
        return found

    @property
    def has_quality_floor(self) -> Mask:
        """`[link]`: whether it has a floor on its SINR or on its summed quality."""
        found = np.zeros(self.count, dtype=bool)
        for limit, bound in self.limits(QualityLimit):
            if limit.is_floor:
                found = found | limit.is_set(bound)
        return found

    @property
    def may_switch_off(self) -> Mask:
        """`[link]`: whether its utility stays finite at no power."""
        return np.array([spec.name == "rate" for spec in self.utility])

    @property
    def p_off(self) -> Array:
        """`[channel, link]`: a power too small to matter, which stands for none, since a state holds its logarithm."""
        return np.minimum(1e-15 * self.ceiling, 1e-12 * self.noise / self.direct)

    @property
    def ceiling(self) -> Array:
        """The most that a link can send on one channel."""
        return np.minimum(self.bounds["mask"].values, self.p_max)

    @property
    def sinr_min(self) -> Array:
        return self.bounds["sinr_min"].values

    @property
    def sinr_max(self) -> Array:
        return self.bounds["sinr_max"].values

    @cached_property
    def _in_use(self) -> list[tuple[Limit, Bound]]:
        return [
            (LIMITS[key], bound)
            for key, bound in self.bounds.items()
            if LIMITS[key].is_set(bound).any()
        ]

    def limits(self, family: type[_Family] = Limit) -> list[tuple[_Family, Bound]]:
        """The kinds of this family that some link sets."""
        return [(limit, bound) for limit, bound in self._in_use if isinstance(limit, family)]

    def utilities(self) -> set[UtilitySpec]:
        """Every function of the SINR that is used."""
        return {*self.utility, *(spec for bound in self.bounds.values() for spec in bound.measures)}

    def nonconvex_utilities(self) -> list[str]:
        """The names of those that break condition C1."""
        wrong = wrong_shape(self.utility)
        for limit, bound in self.limits(SummedQualityLimit):
            wrong += wrong_shape(bound.measures, concave=limit.is_floor)
        return wrong

    @property
    def rate_floors(self) -> Mask:
        """`[link]`: whether it has a floor on its rate summed over many channels."""
        floor = self.bounds["qos_min"]
        return np.isfinite(floor.values) & np.array(
            [spec.name == "rate" for spec in floor.measures], dtype=bool
        )

    @property
    def has_rate_floors(self) -> bool:
        return bool(self.rate_floors.any())

    @property
    def has_local_optima(self) -> bool:
        """Whether the rate, as a utility or in a floor, makes the problem non-convex."""
        return bool(self.may_switch_off.any()) or self.has_rate_floors

    def aimed(self, margin_db: float) -> Self:
        """With each limit at a receiver tightened by this much of the part that the links can lower."""
        bounds = dict(self.bounds)
        for limit, bound in self.limits(ReceiverLimit):
            noise = limit.of_interference * (
                self.noise if limit.per_channel else over_channels(self.noise)
            )
            aims = noise + (bound.values - noise) * 10 ** (-margin_db / 10)
            bounds[limit.key] = bound._replace(values=np.minimum(aims, bound.values))
        return replace(self, bounds=bounds)

    def joined(self, others: Self) -> Self:
        """These links, and then the others."""
        arrays = {
            name: _side_by_side(getattr(self, name), getattr(others, name)) for name in _ARRAYS
        }
        bounds = {
            key: Bound(
                _side_by_side(own.values, others.bounds[key].values),
                (*own.measures, *others.bounds[key].measures),
            )
            for key, own in self.bounds.items()
        }
        return type(self)(**arrays, utility=self.utility + others.utility, bounds=bounds)

    def select(self, links: Sequence[int]) -> Self:
        """The parameters of these links alone."""

        def own(specs: Sequence[UtilitySpec]) -> tuple[UtilitySpec, ...]:
            return tuple(specs[link] for link in links) if specs else ()

        arrays = {name: getattr(self, name)[..., links] for name in _ARRAYS}
        bounds = {
            key: Bound(bound.values[..., links], own(bound.measures))
            for key, bound in self.bounds.items()
        }
        return type(self)(**arrays, utility=own(self.utility), bounds=bounds)

    def to_wire(self) -> dict[str, Any]:
        return {
            name: value if name.endswith("utility") else value.tolist()
            for name, value in self.flat().items()
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        specs = {
            name: [UtilitySpec(*spec) for spec in wire[name]]
            for name in wire
            if name.endswith("utility")
        }
        given: dict[str, Any] = {**wire, **specs}
        return cls.build(np.array(given.pop("direct"), dtype=np.float64), **given)
