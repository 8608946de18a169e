"""The paper's problems (2), (4) and the relaxed (7), as one smooth convex program.

With y = ln power, and z = ln of a bound on interference plus noise, ln SINR is ln h + y - z:

    maximise    the weighted sum of the utilities of h exp(y - z)
    subject to  ln(noise + sum_i coupling[i, j] exp(y[i])) <= z[j]   at every receiver j,
                the bounds on each link's powers, and
                the constraints on received power and on quality, each relaxed by t nepers.

Minimising t tests feasibility, and the optimum is sought with t held fixed. The vector of
variables is x = (y, z, t), with y and z flattened from `[channel, link]`. Everything is in
logarithms, so the size of the gains does not matter.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ....nodes.base.numerics import ARRAYS, Array
from ....nodes.problem.limits import Bound, QualityLimit, ReceiverLimit
from ....nodes.problem.utilities import Utility, per_link
from ...radio.network import Monitors, Network

Indices: TypeAlias = NDArray[np.intp]

_RANGE = 120.0
"""In nepers. It bounds the variables that no constraint does. It is 520 dB, so it never binds."""
_TOLERANCE = 1e-9
"""In nepers. It gives an interior to a link whose p_min equals its p_max."""


@dataclass
class Rows:
    """The constraints g(x) <= 0 of one kind at one x, a row for each.

    Attributes:
        key: The scenario's key for this kind, if it has one.
        links: The link of each row. Monitors are numbered on from the links.
        value: g(x).
        linear: The Jacobian `[row, variable]`, without `shares`.
        shares: The Jacobian of a log-sum-exp term, which is each summand's fraction of the sum.
        curvature: `[row, channel]`: the second derivatives of g in ln SINR.
        t_sign: The sign with which t adds to the ln SINR that `curvature` refers to.
    """

    key: str
    links: Indices
    value: Array
    linear: Array | None = None
    shares: Array | None = None
    curvature: Array | None = None
    t_sign: float = 0.0

    def jacobian(self) -> Array:
        assert self.linear is not None, "the rows were made without derivatives"
        return self.linear if self.shares is None else self.linear + self.shares


class Derivatives(NamedTuple):
    """The first derivatives at one x, and what `Program.hessian` needs for the second."""

    gradient: Array
    """Of the objective."""
    jacobian: Array
    """Of all constraints, `[row, variable]`."""
    rows: list[Rows]
    curvature: Array
    """`[channel, link]`: the objective's second derivatives in ln SINR."""


def utility_values(utility: Utility, sinr: Array) -> Array:
    return np.asarray(utility.value(sinr, ARRAYS))


def first_derivative(utility: Utility, sinr: Array) -> Array:
    """Of a utility, in ln SINR."""
    return np.asarray(utility.slope(sinr, ARRAYS))


def second_derivative(utility: Utility, sinr: Array) -> Array:
    """Of a utility, in ln SINR, by a central difference."""
    step = 1e-4
    above = first_derivative(utility, sinr * np.exp(step))
    below = first_derivative(utility, sinr * np.exp(-step))
    return (above - below) / (2 * step)


def marginal_utilities(network: Network, sinr: Array) -> Array:
    """The derivative of the network's utility in each ln SINR, `[..., channel, link]`."""
    local = network.local
    marginal = np.asarray(local.marginal(sinr))
    return np.where(sinr <= local.utility_cap, marginal, 0.0) if local.has_utility_cap else marginal


def by_kind(rows: list[Rows], multipliers: Array) -> list[tuple[Rows, Array]]:
    """Each kind of constraint, with its part of the multipliers of all rows."""
    ends = np.cumsum([len(kind.value) for kind in rows])
    return list(zip(rows, np.split(multipliers, ends[:-1]), strict=True))


class Program:
    """The program of one network, as a minimisation.

    Attributes:
        powers: The number of links times that of channels.
        variables: The length of x.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.powers = network.links.direct.size
        self.variables = 2 * self.powers + 1
        self._y_index = np.arange(self.powers).reshape(network.links.direct.shape)
        self._z_index = self._y_index + self.powers
        self._y_max = np.asarray(network.local.y_max)
        self._y_min = np.maximum(network.local.y_min, self._y_max - _RANGE) - _TOLERANCE
        self._z_max = np.log(network.interference(np.exp(self._y_max))) + _RANGE

    def split(self, x: Array) -> tuple[Array, Array]:
        """y and z, each `[channel, link]`."""
        return x[self._y_index], x[self._z_index]

    def sinr(self, x: Array) -> Array:
        """The SINRs `[channel, link]` if z were the true interference."""
        y, z = self.split(x)
        return self.network.links.direct * np.exp(y - z)

    def interior(self) -> Array:
        """An x strictly inside every constraint, with as large a t as that takes."""
        links = self.network.links
        spare = (links.p_max - links.p_min.sum(axis=0)) / links.channels
        y = np.log(links.p_min + 0.1 * np.minimum(links.ceiling - links.p_min, spare))
        z = np.log(self.network.interference(np.exp(y))) + 0.5
        x = np.concatenate([y.ravel(), z.ravel(), [0.0]])
        while self.values(x).max() >= 0 and x[-1] < 2 * _RANGE:
            x[-1] += 1.0
        x[-1] += 0.5
        return x

    def objective(self, x: Array) -> float:
        """Minus the utility."""
        return -float(self.network.utility(self.sinr(x)))

    def objective_scale(self, x: Array) -> float:
        """The utility of one more neper on every SINR, against which tolerances are set."""
        return float(marginal_utilities(self.network, self.sinr(x)).sum())

    def values(self, x: Array) -> Array:
        """g(x) of all constraints."""
        return np.concatenate([kind.value for kind in self.rows(x, derivatives=False)])

    # The constraints. With `derivatives`, each method also fills in those of its rows.

    def rows(self, x: Array, derivatives: bool) -> list[Rows]:
        """All constraints at x, kind by kind."""
        links, monitors = self.network.links, self.network.monitors
        y, z = self.split(x)
        y_index, z_index = self._y_index, self._z_index
        ceiling_key = "mask" if links.channels > 1 else "p_max"
        rows = [
            self._interference_rows(x, derivatives),
            self._bound_rows(ceiling_key, y - self._y_max - _TOLERANCE, y_index, 1.0, derivatives),
            self._bound_rows("p_min", self._y_min - y, y_index, -1.0, derivatives),
            self._bound_rows("range", z - self._z_max, z_index, 1.0, derivatives),
            self._least_t_row(x, derivatives),
        ]
        for limit, bound in links.limits(ReceiverLimit):
            rows.append(self._receiver_rows(limit, bound, x, derivatives))
        for limit, bound in links.limits(QualityLimit):
            rows.append(self._quality_rows(limit, bound, x, derivatives))
        if monitors is not None:
            for limit, bound in monitors.limits():
                rows.append(self._monitor_rows(monitors, limit, bound, x, derivatives))
        if links.channels > 1:
            rows.append(self._sum_rows("p_max", np.exp(y), y_index, links.p_max, None, derivatives))
        return rows

    def _jacobian(
        self, columns: Indices, entries: Array | float, t_slope: Array | float = 0.0
    ) -> Array:
        """`[row, variable]`, with `entries[row, k]` in `columns[row, k]`, and the slopes in t."""
        matrix = np.zeros((len(columns), self.variables))
        np.put_along_axis(matrix, columns, entries, axis=1)
        matrix[:, -1] = t_slope
        return matrix

    def _bound_rows(
        self, key: str, value: Array, index: Indices, slope: float, derivatives: bool
    ) -> Rows:
        """Rows with the values `[channel, link]`, each of one `slope` in the variable `index`."""
        is_set = value != -np.inf
        _, links = np.nonzero(is_set)
        rows = Rows(key, links, value[is_set])
        if derivatives:
            rows.linear = self._jacobian(index[is_set][:, None], slope)
        return rows

    def _least_t_row(self, x: Array, derivatives: bool) -> Rows:
        """It keeps the least t finite in a network that has no constraint to relax."""
        rows = Rows("range", np.zeros(1, dtype=np.intp), -_RANGE - x[-1:])
        if derivatives:
            rows.linear = np.zeros((1, self.variables))
            rows.linear[0, -1] = -1.0
        return rows

    def _interference_rows(self, x: Array, derivatives: bool) -> Rows:
        """ln(interference plus noise) <= z."""
        network = self.network
        y, z = self.split(x)
        power = np.exp(y)
        interference = network.interference(power)
        rows = self._bound_rows("z", np.log(interference) - z, self._z_index, -1.0, derivatives)
        if derivatives:
            shares = network.coupling * power[:, :, None] / interference[:, None, :]
            by_receiver = shares.swapaxes(1, 2).reshape(self.powers, -1)
            y_of_same_channel = np.repeat(self._y_index, network.size, axis=0)
            rows.shares = self._jacobian(y_of_same_channel, by_receiver)
        return rows

    def _sum_rows(
        self,
        key: str,
        terms: Array,
        index: Indices,
        maximum: Array,
        t: float | None,
        derivatives: bool,
        constant: Array | float = 0.0,
    ) -> Rows:
        """ln(sum of terms + constant) <= ln(maximum) + t, wherever the maximum is finite.

        `terms[k, row]` is in proportion to exp(x[index[k, row]]). With a `t` of None, the rows are
        never relaxed.
        """
        is_set = np.isfinite(maximum)
        total = (terms.sum(axis=0) + constant)[is_set]
        value = np.log(total / maximum[is_set]) - (t or 0.0) - _TOLERANCE
        rows = Rows(key, np.flatnonzero(is_set) % self.network.size, value)
        if derivatives:
            columns = index.T[is_set]
            rows.shares = self._jacobian(columns, terms.T[is_set] / total[:, None])
            rows.linear = self._jacobian(columns, 0.0, t_slope=0.0 if t is None else -1.0)
        return rows

    def _receiver_rows(
        self, limit: ReceiverLimit, bound: Bound, x: Array, derivatives: bool
    ) -> Rows:
        """The constraints on what the links receive, with z for their interference."""
        y, z = self.split(x)
        parts: list[Array] = []
        indices: list[Indices] = []
        if limit.of_signal:
            parts.append(limit.of_signal * self.network.links.direct * np.exp(y))
            indices.append(self._y_index)
        if limit.of_interference:
            parts.append(limit.of_interference * np.exp(z))
            indices.append(self._z_index)
        # For a constraint on the sum over the channels, this makes each channel a term.
        maximum = bound.values.ravel()
        terms = np.stack(parts).reshape(-1, len(maximum))
        index = np.stack(indices).reshape(-1, len(maximum))
        return self._sum_rows(limit.key, terms, index, maximum, x[-1], derivatives)

    def _monitor_rows(
        self, monitors: Monitors, limit: ReceiverLimit, bound: Bound, x: Array, derivatives: bool
    ) -> Rows:
        """The constraints on what the monitors receive. They have no z, so each link is a term."""
        y, _ = self.split(x)
        terms = limit.of_interference * monitors.gains * np.exp(y)[..., None]
        index = np.broadcast_to(self._y_index[..., None], terms.shape)
        if limit.per_channel:
            terms = terms.swapaxes(0, 1)
            index = index.swapaxes(0, 1)
        maximum = bound.values.ravel()
        terms = terms.reshape(-1, len(maximum))
        index = index.reshape(-1, len(maximum))
        noise = limit.achieved(bound, monitors.reception(np.zeros_like(y))).ravel()
        rows = self._sum_rows(limit.key, terms, index, maximum, x[-1], derivatives, noise)
        rows.links = self.network.size + np.nonzero(limit.is_set(bound))[-1]
        return rows

    def _quality_rows(self, limit: QualityLimit, bound: Bound, x: Array, derivatives: bool) -> Rows:
        """The minima or maxima on a summed utility. t shifts every SINR in the link's favour."""
        levels, measures = limit.as_sum(bound)
        measure = per_link(measures, self.network.links.usable)
        sign = -1.0 if limit.is_floor else 1.0
        is_set = np.isfinite(levels)
        sinr = self.sinr(x) * np.exp(-sign * x[-1])
        value = sign * (utility_values(measure, sinr).sum(axis=0) - levels)[is_set]
        rows = Rows(limit.key, np.flatnonzero(is_set), value, t_sign=-sign)
        if derivatives:
            slope = first_derivative(measure, sinr).T[is_set]
            columns = np.hstack([self._y_index.T[is_set], self._z_index.T[is_set]])
            entries = sign * np.hstack([slope, -slope])
            rows.linear = self._jacobian(columns, entries, t_slope=-slope.sum(axis=1))
            rows.curvature = sign * second_derivative(measure, sinr).T[is_set]
        return rows

    # The derivatives.

    def derivatives(self, x: Array) -> Derivatives:
        rows = self.rows(x, derivatives=True)
        return self._with_objective(x, np.vstack([kind.jacobian() for kind in rows]), rows)

    def _with_objective(self, x: Array, jacobian: Array, rows: list[Rows]) -> Derivatives:
        """The constraints' derivatives, joined by those of the objective."""
        local = self.network.local
        sinr = self.sinr(x)
        marginal = marginal_utilities(self.network, sinr).ravel()
        gradient = np.concatenate([-marginal, marginal, [0.0]])
        curvature = -local.weight * second_derivative(local.utility, sinr)
        return Derivatives(gradient, jacobian, rows, curvature)

    def hessian(self, derivatives: Derivatives, multipliers: Array, with_objective: bool) -> Array:
        """The Hessian of the Lagrangian.

        Without the objective, it does not matter if a steep utility has overflowed.
        """
        hessian = np.zeros((self.variables, self.variables))
        if with_objective:
            self._add_curvature(hessian, slice(None), derivatives.curvature, t_sign=0.0)
        for kind, weights in by_kind(derivatives.rows, multipliers):
            if kind.shares is not None:
                # The Hessian of a log-sum-exp is diag(shares) - outer(shares, shares).
                hessian[np.diag_indices(self.variables)] += weights @ kind.shares
                hessian -= (kind.shares.T * weights) @ kind.shares
            if kind.curvature is not None:
                self._add_curvature(hessian, kind.links, kind.curvature.T * weights, kind.t_sign)
        return hessian

    def _add_curvature(
        self, hessian: Array, links: Indices | slice, curvature: Array, t_sign: float
    ) -> None:
        """Adds the Hessian of functions of y - z + t_sign t, from their second derivatives."""
        curvature = np.maximum(curvature.ravel(), 0.0)  # A difference can round to below 0.
        y_index = self._y_index[:, links].ravel()
        z_index = self._z_index[:, links].ravel()
        t_index = np.full(len(y_index), self.variables - 1)
        signed_indices = ((y_index, 1.0), (z_index, -1.0), (t_index, t_sign))
        for row, row_sign in signed_indices:
            for column, column_sign in signed_indices:
                np.add.at(hessian, (row, column), row_sign * column_sign * curvature)
