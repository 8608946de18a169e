"""A link's own part of the problem, in the form that update rules use."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np

from ..base.numerics import ARRAYS, SCALARS, Array, Ops, Value
from .limits import LIMITS, Problem
from .params import LinkParams
from .projections import project_onto_budget
from .utilities import UTILITIES, Masked, Utility, UtilitySpec, per_link

_DICTIONARIES = ("limit", "has")
# Rules divide by the marginal utility, so a channel that does not count gets this weight, not 0.
_NEGLIGIBLE_WEIGHT = 1e-30
# Utility for a whole budget: far above the negligible weight, and far below any real one.
_NEGLIGIBLE_COST = 1e-20


def _by_channel(values: Array) -> Array:
    return np.atleast_2d(values).astype(np.float64, copy=False)


def part_of_link(values: Array, trial: int, link: int) -> Array:
    """`[channel or 1, 1]`, from an array that broadcasts to `[trial, channel, link]`."""
    if values.ndim == 3:
        values = values[trial if len(values) > 1 else 0]
    return values if values.shape[-1] == 1 else values[:, link : link + 1]


class LocalProblem:
    """Own gain, limits, utility and feasible sets; y is ln power and z is ln of the bound q on interference.

    Every attribute is an array over (channel, link), or with other `ops` a number: one link on one channel.
    `limit[key]` is the value of any kind of limit, and `has[key]` is 1 where it is set and 0 where it is not.
    """

    def __init__(self, params: LinkParams, problem: Problem) -> None:
        own = _by_channel
        ops = ARRAYS
        self.problem: Problem = problem
        self.ops = ops
        self.channels = params.channels
        self.direct = own(params.direct)
        self.self_interference = own(params.self_interference)
        self.noise = own(params.noise)
        self._count_channels(params)
        self.limit = limit = {key: own(bound.values) for key, bound in params.bounds.items()}
        self.has = has = {
            key: own(1.0 * LIMITS[key].is_set(bound)) for key, bound in params.bounds.items()
        }
        self.p_max, self.sinr_min, self.sinr_max = (
            limit["p_max"],
            limit["sinr_min"],
            limit["sinr_max"],
        )
        self.has_floor = ops.maximum(has["sinr_min"], has["qos_min"])
        self.has_cap = ops.maximum(has["sinr_max"], has["qos_max"])
        self.has_interference_max, self.has_received_max = (
            has["interference_max"],
            has["received_max"],
        )
        with np.errstate(divide="ignore"):
            self.y_init = own(np.log(params.p_init))
            self.y_min = own(np.log(np.maximum(params.p_min, params.may_switch_off * params.p_off)))
            self.y_off = own(np.log(np.maximum(params.p_min, params.p_off)))
            self.y_max = own(np.log(params.ceiling))
            self.z_min = own(np.log(params.q_min))
        self.has_p_init = own(params.has_p_init)
        self.chance: Value = 0.5
        """A draw from 0 to 1 for each channel, made from the run's seed and the link's number and gain."""
        self.may_switch_off = own(1.0 * params.may_switch_off)
        self._q_max = own(params.q_max)
        self.aim_at({"interference_max": limit["interference_max"]})
        floor, cap = params.bounds["qos_min"], params.bounds["qos_max"]
        self._choose_utilities((params.utility, floor.measures, cap.measures))
        self._qos_min = own(np.where(np.isfinite(floor.values), floor.values, 0.0))
        self._qos_max = own(np.where(np.isfinite(cap.values), cap.values, 0.0))
        # A cap on a sum of SINRs is taken as a ratio, like the cap on one SINR, to keep the step free of its size.
        linear = np.array([spec.name == "linear" for spec in cap.measures])
        self._cap_scale = self.has_cap / own(np.where(linear, cap.values, 1.0))

    def _count_channels(self, params: LinkParams) -> None:
        """Set the weight, and what a rule needs where a channel counts in no utility."""
        self.nominal_marginal: Value = 0.0
        """1 where the utility does not count, as a scale for prices in place of `marginal`; else 0."""
        self.power_cost: Value = 0.0
        """In 1/mW. With a weight of zero it makes the least power the best one; else it is 0."""
        self.transmits: Value = 1.0
        """1 where the link sends, and 0 where the medium takes its power as zero."""
        self._all_counted = params.is_ordinary
        if self._all_counted:
            self.weight = _by_channel(params.weight)
            return
        counted = params.counted
        self._counted = _by_channel(1.0 * counted)
        self._usable = _by_channel(1.0 * params.usable)
        self.weight = _by_channel(np.where(counted, params.weight, _NEGLIGIBLE_WEIGHT))
        self.nominal_marginal = _by_channel(1.0 - counted)
        budget = np.where(params.transmits & ~counted, params.p_max, np.inf)
        self.power_cost = _by_channel(_NEGLIGIBLE_COST / budget)
        self.transmits = _by_channel(1.0 * params.transmits)

    def _choose_utilities(self, functions: Sequence[Sequence[UtilitySpec]]) -> None:
        """From each link's utility, the measure of its floor on quality, and that of its cap."""
        self._functions = functions
        self.utility, self._floor_utility, self._cap_utility = map(per_link, functions)
        self._unmasked_utility = self.utility
        if not self._all_counted:
            self.utility = Masked(self.utility, self._counted > 0)
            self._floor_utility = Masked(self._floor_utility, self._usable > 0)
            self._cap_utility = Masked(self._cap_utility, self._usable > 0)

    @property
    def link_count(self) -> int:
        return len(self._functions[0])

    def utility_classes(self) -> set[type[Utility]]:
        names = {spec.name for specs in self._functions for spec in set(specs)}
        return {UTILITIES[name] for name in names}

    def structure(self, link: int) -> Hashable:
        """All about one link that is no number. Links that agree in it can share a trace."""
        functions = tuple(specs[link] for specs in self._functions)
        return self.problem, self.channels, self._all_counted, functions

    def numbers(self) -> dict[tuple[str, str | None], Value]:
        """Every number, by its attribute and by its key if that is a dictionary."""
        found: dict[tuple[str, str | None], Value] = {}
        for name, value in vars(self).items():
            if name in _DICTIONARIES:
                found |= {(name, key): values for key, values in value.items()}
            elif isinstance(value, np.ndarray):
                found[name, None] = value
        return found

    def for_symbols(
        self, link: int, ops: Ops, numbers: Mapping[tuple[str, str | None], Value]
    ) -> Self:
        """One link's problem, with these values in place of its `numbers`."""
        view = copy(self)
        view.ops = ops
        view.limit = {}
        view.has = {}
        for (name, key), value in numbers.items():
            if key is None:
                setattr(view, name, value)
            else:
                getattr(view, name)[key] = value
        view._choose_utilities([[specs[link]] for specs in self._functions])
        return view

    def for_link(self, trial: int, link: int, ops: Ops, convert: Callable[[Array], Value]) -> Self:
        """One link's problem in one trial. `convert` is given each number as `[channel or 1, 1]`."""
        numbers = self.numbers().items()
        converted = {name: convert(part_of_link(values, trial, link)) for name, values in numbers}
        return self.for_symbols(link, ops, converted)

    def for_scalars(self, trial: int, link: int) -> Self:
        """The same for one channel, in NumPy scalars."""
        return self.for_link(trial, link, SCALARS, lambda values: values[0, 0])

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        """Replace the values of limits at the receiver, as protection does when its margin moves."""
        self.limit |= limits
        self.interference_max = self.limit["interference_max"]
        self.interference_total_max = self.limit["interference_total_max"]
        self.received_max = self.limit["received_max"]
        if "interference_max" in limits:
            self.z_max = np.log(self.ops.minimum(self.interference_max, self._q_max))

    def in_use(self, key: str) -> bool:
        """Whether any of these links sets this kind of limit."""
        return bool(np.any(self.has[key]))

    def marginal(self, sinr: Value) -> Value:
        """The weighted utility's derivative in ln SINR; next to 0 where it does not count."""
        if not self._all_counted:
            # A steep utility at a tiny SINR would make up for the negligible weight.
            sinr = self.ops.where(self._counted > 0, sinr, 1.0)
        return self.weight * self._unmasked_utility.slope(sinr, self.ops)

    def floor(self, sinr: Value) -> tuple[Value, Value]:
        """The least-quality constraint g <= 0 (one a link), and dg / d ln SINR (one a channel); 0 without a limit."""
        if self.channels == 1:
            ratio = self.sinr_min / sinr
            return ratio - self.has_floor, -ratio
        ops, utility = self.ops, self._floor_utility
        shortfall = self._qos_min - ops.total(utility.value(sinr, ops))
        return self.has_floor * shortfall, -self.has_floor * utility.slope(sinr, ops)

    def cap(self, sinr: Value) -> tuple[Value, Value]:
        """The same for the limit on the greatest quality."""
        if self.channels == 1:
            ratio = sinr / self.sinr_max
            return ratio - self.has_cap, ratio
        ops, utility = self.ops, self._cap_utility
        surplus = ops.total(utility.value(sinr, ops)) - self._qos_max
        return self._cap_scale * surplus, self._cap_scale * utility.slope(sinr, ops)

    def project_y(self, y: Value, metric: Value = 1.0) -> Value:
        """The nearest y within the mask and the budget. `metric` is each channel's step, where these differ."""
        if self.channels == 1:
            return self.ops.clip(y, self.y_min, self.y_max)
        return self.ops.on_channels(
            project_onto_budget, y, self.y_min, self.y_max, self.p_max, metric
        )

    def project_z(self, z: Value, metric: Value = 1.0) -> Value:
        """The nearest z within both kinds of interference limit."""
        if self.channels == 1:
            return self.ops.clip(z, self.z_min, self.z_max)
        return self.ops.on_channels(
            project_onto_budget, z, self.z_min, self.z_max, self.interference_total_max, metric
        )
