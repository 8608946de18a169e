"""A link's own part of the problem, in the form that update rules use."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, Self, cast

import numpy as np

from ..base.numerics import ARRAYS, FLOATS, Array, Ops, Value
from .limits import LIMITS, Problem
from .params import LinkParams
from .projections import project_onto_budget
from .utilities import per_link

# Rules divide by the marginal utility, so a channel that does not count gets this weight, not 0.
_NEGLIGIBLE_WEIGHT = 1e-30
# Utility for a whole budget: far above the negligible weight, and far below any real one.
_NEGLIGIBLE_COST = 1e-20


class LocalProblem:
    """Own gain, limits, utility and feasible sets; y is ln power and z is ln of the bound q on interference.

    Every attribute is an array over (channel, link), or with other `ops` a number: one link on one channel.
    `limit[key]` is the value of any kind of limit, and `has[key]` is 1 where it is set and 0 where it is not.
    """

    def __init__(self, params: LinkParams, problem: Problem, ops: Ops = ARRAYS) -> None:
        own = self._own
        self.problem: Problem = problem
        self.ops = ops
        self.channels = params.channels
        self.direct = own(params.direct)
        self.noise = own(params.noise)
        self._count_channels(params)
        self.limit = limit = {key: own(bound.values) for key, bound in params.bounds.items()}
        self.has = has = {key: own(1.0 * LIMITS[key].is_set(bound)) for key, bound in params.bounds.items()}
        self.p_max, self.sinr_min, self.sinr_max = limit["p_max"], limit["sinr_min"], limit["sinr_max"]
        self.has_floor = ops.maximum(has["sinr_min"], has["qos_min"])
        self.has_cap = ops.maximum(has["sinr_max"], has["qos_max"])
        self.has_interference_max, self.has_received_max = has["interference_max"], has["received_max"]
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
        self._q_max = params.q_max
        self.aim_at({"interference_max": params.bounds["interference_max"].values})
        floor, cap = params.bounds["qos_min"], params.bounds["qos_max"]
        self._unmasked_utility = per_link(params.utility)
        # The trace of one link's floats serves every link, so it cannot hold a mask.
        self.utility = per_link(params.utility, params.counted if ops.on_arrays else None)
        usable = params.usable if self.channels > 1 else None
        self._floor_utility = per_link(floor.measures, usable)
        self._cap_utility = per_link(cap.measures, usable)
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
        self._all_counted = self.ops.on_arrays and params.is_ordinary
        if self._all_counted:
            self.weight = self._own(params.weight)
            return
        counted = params.counted
        self._counted = self._own(1.0 * counted)
        self.weight = self._own(np.where(counted, params.weight, _NEGLIGIBLE_WEIGHT))
        self.nominal_marginal = self._own(1.0 - counted)
        budget = np.where(params.transmits & ~counted, params.p_max, np.inf)
        self.power_cost = self._own(_NEGLIGIBLE_COST / budget)
        self.transmits = self._own(1.0 * params.transmits)

    def _own(self, array: Value) -> Value:
        if self.ops.on_arrays:
            return np.atleast_2d(array).astype(np.float64, copy=False)
        return float(array.item()) if self.ops is FLOATS else np.float64(array.item())

    def with_numbers(self, replacement: Callable[[Value], Value]) -> Self:
        """One link's problem with each of its numbers replaced, always in the same order."""

        def replaced(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: replaced(own) for key, own in cast(dict[str, Any], value).items()}
            return replacement(np.float64(value)) if isinstance(value, float) else value

        changed = copy(self)
        vars(changed).update(replaced(vars(self)), may_switch_off=self.may_switch_off)
        return changed

    def aim_at(self, limits: Mapping[str, Array]) -> None:
        """Replace the values of limits at the receiver, as protection does when its margin moves."""
        self.limit |= {key: self._own(values) for key, values in limits.items()}
        self.interference_max, self.received_max = self.limit["interference_max"], self.limit["received_max"]
        self.interference_total_max = self.limit["interference_total_max"]
        if "interference_max" in limits:
            self.z_max = self._own(np.log(np.minimum(limits["interference_max"], self._q_max)))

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
        return project_onto_budget(y, self.y_min, self.y_max, self.p_max, metric)

    def project_z(self, z: Value, metric: Value = 1.0) -> Value:
        """The nearest z within both kinds of interference limit."""
        if self.channels == 1:
            return self.ops.clip(z, self.z_min, self.z_max)
        return project_onto_budget(z, self.z_min, self.z_max, self.interference_total_max, metric)
