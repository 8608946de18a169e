"""A link's own part of the problem, in the form that update rules use. It is their `self.link`."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from typing import Self, TypeAlias

import numpy as np

from ..base.numerics import ARRAYS, SCALARS, AnyArray, Array, Ops, Value
from .levels import Levels
from .limits import LIMITS, Problem
from .params import LinkParams
from .projections import project_onto_budget
from .utilities import UTILITIES, Masked, Utility, UtilitySpec, per_link

NumberName: TypeAlias = tuple[str, str | None]
"""The name of an attribute of `LocalProblem`, and a key if that attribute is a dictionary."""

_DICTIONARY_ATTRIBUTES = ("limit", "has")
# Rules divide by the marginal utility, so a channel that does not count gets this weight, not 0.
_NEGLIGIBLE_WEIGHT = 1e-30
# The cost in utility of a whole budget: far above the negligible weight, far below any real one.
_NEGLIGIBLE_COST = 1e-20


def _by_channel(values: AnyArray) -> Array:
    """Numbers or flags as floats with a channel axis: `[link]` becomes `[1, link]`."""
    return np.atleast_2d(values).astype(np.float64, copy=False)


def _has_cap(specs: Sequence[UtilitySpec]) -> bool:
    return any(spec.sinr_cap < math.inf for spec in specs)


def _without_caps(specs: Sequence[UtilitySpec], utility: Utility) -> Utility:
    """The `utility` that was made from these specs, as it would be without any `sinr_cap`."""
    if not _has_cap(specs):
        return utility
    return per_link([spec._replace(sinr_cap=math.inf) for spec in specs])


def part_of_link(values: Array, trial: int, link: int) -> Array:
    """One link's `[channel or 1, 1]`, from an array that broadcasts to `[trial, channel, link]`."""
    if values.ndim == 3:
        values = values[trial if len(values) > 1 else 0]
    return values if values.shape[-1] == 1 else values[:, link : link + 1]


class LocalProblem:
    """What a link knows of the problem: its gain, noise, limits, utility and feasible sets.

    As in the paper, y is ln of the power, and z is ln of the bound q on the interference. Powers
    are in mW and ratios are linear. Each number is an array `[..., channel or 1, link]`. In a copy
    for one link on one channel it is a scalar, and `ops` is the arithmetic to match.

    Attributes:
        limit: The value of each kind of limit, by its key. The common ones are attributes too.
        has: By the same keys, 1 where the limit is set and else 0. Other flags are 1 or 0 too.
        has_floor, has_cap: Whether there is a minimum, or a maximum, of SINR or summed quality.
        y_init, y_min, y_max: The first y, and its range on one channel.
        y_off: The least y that a link must send to go on measuring its SINR.
        full_levels: With `power_levels`, the highest powers within the budget; else 0.
        z_min, z_max: The range of z.
        snr_gap, sinr_cap: Its rate is `log2(1 + min(SINR, sinr_cap) / snr_gap)`.
        utility_cap: The SINR above which the utility gains nothing, or infinity. `marginal` and the
            slope of `floor` go on as if there were no cap, so a rule must stop there by itself.
        may_switch_off: Whether the utility stays finite at no power.
        transmits: 0 where the medium takes the link's power as zero.
        chance: A uniform draw from 0 to 1 for each channel, made from the run's seed and the
            link's number and gain.
        nominal_marginal: 1 where the utility does not count, and else 0. There it takes the place
            of `marginal` as a scale for prices.
        power_cost: In 1/mW. With a weight of zero it makes the least power the best; else it is 0.
    """

    def __init__(self, params: LinkParams, problem: Problem) -> None:
        self.problem: Problem = problem
        self.ops = ARRAYS
        self.channels = params.channels
        self.direct: Value = _by_channel(params.direct)
        self.self_interference: Value = _by_channel(params.self_interference)
        self.noise: Value = _by_channel(params.noise)
        self.snr_gap: Value = _by_channel(params.snr_gap)
        self.sinr_cap: Value = _by_channel(params.sinr_cap)
        self.utility_cap: Value = np.array([[spec.sinr_cap for spec in params.utility]])
        self.chance: Value = 0.5
        self._set_weights(params)
        self._set_limits(params)
        self._set_ranges(params)
        self.aim_at({"interference_max": self.limit["interference_max"]})
        self._set_summed_quality(params)
        bounds = params.bounds
        self._set_utilities(
            (params.utility, bounds["qos_min"].measures, bounds["qos_max"].measures)
        )

    def _set_weights(self, params: LinkParams) -> None:
        """Set the weight, and what a rule needs where a channel counts in no utility."""
        self.nominal_marginal: Value = 0.0
        self.power_cost: Value = 0.0
        self.transmits: Value = 1.0
        self._all_counted = params.is_ordinary
        if self._all_counted:
            self.weight: Value = _by_channel(params.weight)
            return
        counted = params.counted
        self._counted = _by_channel(counted)
        self._usable = _by_channel(params.usable)
        self.weight = _by_channel(np.where(counted, params.weight, _NEGLIGIBLE_WEIGHT))
        self.nominal_marginal = _by_channel(~counted)
        budget = np.where(params.transmits & ~counted, params.p_max, np.inf)
        self.power_cost = _by_channel(_NEGLIGIBLE_COST / budget)
        self.transmits = _by_channel(params.transmits)

    def _set_limits(self, params: LinkParams) -> None:
        self.limit: dict[str, Value] = {}
        self.has: dict[str, Value] = {}
        for key, bound in params.bounds.items():
            self.limit[key] = _by_channel(bound.values)
            self.has[key] = _by_channel(LIMITS[key].is_set(bound))
        self.p_max = self.limit["p_max"]
        self.sinr_min = self.limit["sinr_min"]
        self.sinr_max = self.limit["sinr_max"]
        self.has_floor: Value = np.maximum(self.has["sinr_min"], self.has["qos_min"])
        self.has_cap: Value = np.maximum(self.has["sinr_max"], self.has["qos_max"])
        self.has_interference_max = self.has["interference_max"]
        self.has_received_max = self.has["received_max"]

    def _set_ranges(self, params: LinkParams) -> None:
        """Set the first value and the range of y, and what `aim_at` leaves of the range of z."""
        with np.errstate(divide="ignore"):
            least_power = np.maximum(params.p_min, params.may_switch_off * params.p_off)
            self.y_init: Value = _by_channel(np.log(params.p_init))
            self.y_min: Value = _by_channel(np.log(least_power))
            self.y_off: Value = _by_channel(np.log(np.maximum(params.p_min, params.p_off)))
            self.y_max: Value = _by_channel(np.log(params.ceiling))
            self.z_min: Value = _by_channel(np.log(params.q_min))
        self.has_p_init: Value = _by_channel(params.has_p_init)
        self.may_switch_off: Value = _by_channel(params.may_switch_off)
        self._q_max = _by_channel(params.q_max)
        self.full_levels: Value = np.zeros((1, 1))
        if params.has_levels:
            levels = Levels(params)
            with np.errstate(divide="ignore"):
                highest = np.maximum(levels.nearest(params.ceiling), params.p_off)
            self.full_levels = np.where(levels.is_discrete, highest, 0.0)

    def _set_summed_quality(self, params: LinkParams) -> None:
        minimum = params.bounds["qos_min"].values
        maximum = params.bounds["qos_max"].values
        self._qos_min = _by_channel(np.where(np.isfinite(minimum), minimum, 0.0))
        self._qos_max = _by_channel(np.where(np.isfinite(maximum), maximum, 0.0))
        # A maximum on a sum of SINRs is taken as a ratio, like that on one SINR, so that the step
        # does not depend on its size.
        is_linear = np.array([spec.name == "linear" for spec in params.bounds["qos_max"].measures])
        self._cap_scale = self.has_cap / _by_channel(np.where(is_linear, maximum, 1.0))

    def _set_utilities(self, specs: Sequence[Sequence[UtilitySpec]]) -> None:
        """`specs` is three lists by link: the utility, and the measures of qos_min and qos_max."""
        self._specs = specs
        self.utility, self._floor_utility, self._cap_utility = map(per_link, specs)
        self.has_utility_cap = _has_cap(specs[0])
        self.uncapped_utility = _without_caps(specs[0], self.utility)
        self._uncapped_floor_utility = _without_caps(specs[1], self._floor_utility)
        self._unmasked_utility = self.uncapped_utility
        if not self._all_counted:
            self.uncapped_utility = Masked(self.uncapped_utility, self._counted > 0)
            self._uncapped_floor_utility = Masked(self._uncapped_floor_utility, self._usable > 0)
            self.utility = Masked(self.utility, self._counted > 0)
            self._floor_utility = Masked(self._floor_utility, self._usable > 0)
            self._cap_utility = Masked(self._cap_utility, self._usable > 0)

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        """Replace the values of limits at the receiver, as protection does with its margin."""
        self.limit.update(limits)
        self.interference_max = self.limit["interference_max"]
        self.interference_total_max = self.limit["interference_total_max"]
        self.received_max = self.limit["received_max"]
        if "interference_max" in limits:
            self.z_max: Value = np.log(self.ops.minimum(self.interference_max, self._q_max))

    # What rules call.

    def in_use(self, key: str) -> bool:
        """Whether any of these links sets this kind of limit."""
        return bool(np.any(self.has[key]))

    def marginal(self, sinr: Value) -> Value:
        """The weighted utility's derivative in ln SINR. It is nearly 0 where it does not count."""
        if not self._all_counted:
            # A steep utility at a tiny SINR would make up for the negligible weight.
            sinr = self.ops.where(self._counted > 0, sinr, 1.0)
        return self.weight * self._unmasked_utility.slope(sinr, self.ops)

    def floor(self, sinr: Value) -> tuple[Value, Value]:
        """The constraint g <= 0 of the minimum SINR or summed quality.

        Returns:
            g, one for each link, and dg / d ln SINR, one for each channel. Both are 0 where no
            minimum is set.
        """
        if self.channels == 1:
            ratio = self.sinr_min / sinr
            return ratio - self.has_floor, -ratio
        ops = self.ops
        shortfall = self._qos_min - ops.total(self._floor_utility.value(sinr, ops))
        slope = self._uncapped_floor_utility.slope(sinr, ops)
        return self.has_floor * shortfall, -self.has_floor * slope

    def cap(self, sinr: Value) -> tuple[Value, Value]:
        """The constraint of the maximum SINR or summed quality, and its slope, as in `floor`."""
        if self.channels == 1:
            ratio = sinr / self.sinr_max
            return ratio - self.has_cap, ratio
        ops = self.ops
        measure = self._cap_utility
        surplus = ops.total(measure.value(sinr, ops)) - self._qos_max
        return self._cap_scale * surplus, self._cap_scale * measure.slope(sinr, ops)

    def project_y(self, y: Value, metric: Value = 1.0) -> Value:
        """The nearest y within the mask and the budget.

        `metric` is each channel's step size, if these differ.
        """
        if self.channels == 1:
            return self.ops.clip(y, self.y_min, self.y_max)
        return self.ops.on_channels(
            project_onto_budget, y, self.y_min, self.y_max, self.p_max, metric
        )

    def project_z(self, z: Value, metric: Value = 1.0) -> Value:
        """The nearest z within the limits on interference, both per channel and in total."""
        if self.channels == 1:
            return self.ops.clip(z, self.z_min, self.z_max)
        return self.ops.on_channels(
            project_onto_budget, z, self.z_min, self.z_max, self.interference_total_max, metric
        )

    # What kernels call, to run or trace a rule for one link at a time.

    @property
    def link_count(self) -> int:
        return len(self._specs[0])

    def utility_classes(self) -> set[type[Utility]]:
        names = {spec.name for by_link in self._specs for spec in set(by_link)}
        return {UTILITIES[name] for name in names}

    def structure(self, link: int) -> Hashable:
        """All about one link but its numbers. Links that agree in it can share a traced program."""
        specs = tuple(by_link[link] for by_link in self._specs)
        return self.problem, self.channels, self._all_counted, specs

    def numbers(self) -> dict[NumberName, Array]:
        """Every array that the problem of all links holds."""
        arrays: dict[NumberName, Array] = {}
        for name, value in vars(self).items():
            if name in _DICTIONARY_ATTRIBUTES:
                arrays |= {(name, key): array for key, array in value.items()}
            elif isinstance(value, np.ndarray):
                arrays[name, None] = value
        return arrays

    def for_symbols(self, link: int, ops: Ops, numbers: Mapping[NumberName, Value]) -> Self:
        """A copy for one link, with these values or symbols in place of its `numbers`."""
        one_link = copy(self)
        one_link.ops = ops
        one_link.limit = {}
        one_link.has = {}
        for (name, key), value in numbers.items():
            if key is None:
                setattr(one_link, name, value)
            else:
                getattr(one_link, name)[key] = value
        one_link._set_utilities([[by_link[link]] for by_link in self._specs])
        return one_link

    def for_link(self, trial: int, link: int, ops: Ops, convert: Callable[[Array], Value]) -> Self:
        """A copy for one link in one trial. `convert` gets each number as `[channel or 1, 1]`."""
        numbers = self.numbers().items()
        converted = {name: convert(part_of_link(values, trial, link)) for name, values in numbers}
        return self.for_symbols(link, ops, converted)

    def for_scalars(self, trial: int, link: int) -> Self:
        """A copy for one link in one trial, on its only channel, in NumPy scalars."""
        return self.for_link(trial, link, SCALARS, lambda values: values[0, 0])
