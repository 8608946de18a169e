"""Problems (2), (4) and the relaxed (7) as one smooth convex program, with exact derivatives.

The variables are x = (y, z, t), with y and z flattened from (channel, link). `t` eases every limit that a user could
relax by that many nepers: minimising it tests feasibility, and the optimum is sought with it held fixed.
Everything is in logarithms, so the size of the gains does not matter.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ....nodes.base.numerics import ARRAYS, Array, Mask, Value
from ....nodes.problem.limits import Bound, QualityLimit, ReceiverLimit
from ....nodes.problem.utilities import Utility, per_link
from ...radio.network import Monitors, Network

# Keeps directions that no limit closes finite. It is 520 dB, so it never binds.
_REACH = 120.0
# Gives a link whose p_min equals its budget an interior.
_HAIR = 1e-9


@dataclass
class Rows:
    """Constraints of one kind, `value <= 0`, each belonging to one link."""

    key: str
    links: Value
    value: Array
    linear: Array | None = None
    """The Jacobian, less `shares`."""
    shares: Array | None = None
    """The Jacobian of a log-sum-exp term, which also gives its Hessian."""
    bend: Array | None = None
    """`[row, channel]`: second derivatives in ln SINR."""
    sign: float = 0.0
    """How t shifts the SINRs that `bend` refers to."""


class Derivatives(NamedTuple):
    objective: Array
    jacobian: Array
    rows: list[Rows]
    bend: Array


def second_derivative(utility: Utility, sinr: Array) -> Array:
    step = 1e-4
    return (
        utility.slope(sinr * np.exp(step), ARRAYS) - utility.slope(sinr * np.exp(-step), ARRAYS)
    ) / (2 * step)


class Program:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.shape = network.links.direct.shape
        self.count = network.links.direct.size
        self.size = 2 * self.count + 1
        self._y = np.arange(self.count).reshape(self.shape)
        self._z = self._y + self.count
        local = network.local
        self._y_low = np.maximum(local.y_min, local.y_max - _REACH) - _HAIR
        self._z_high = np.log(network.interference(np.exp(local.y_max))) + _REACH

    def split(self, x: Array) -> tuple[Array, Array]:
        return x[self._y], x[self._z]

    def sinr(self, x: Array) -> Array:
        return self.network.links.direct * np.exp(x[self._y] - x[self._z])

    def interior(self) -> Array:
        """A point strictly inside every constraint, with as large a t as that takes."""
        links = self.network.links
        spare = (links.p_max - links.p_min.sum(axis=0)) / self.shape[0]
        y = np.log(links.p_min + 0.1 * np.minimum(links.ceiling - links.p_min, spare))
        x = np.concatenate(
            [y.ravel(), np.log(self.network.interference(np.exp(y))).ravel() + 0.5, [0.0]]
        )
        while self.values(x).max() >= 0 and x[-1] < 2 * _REACH:
            x[-1] += 1.0
        x[-1] += 0.5
        return x

    def objective(self, x: Array) -> float:
        return -float(self.network.utility(self.sinr(x)))

    def worth(self, x: Array) -> float:
        """The utility of one neper more on every SINR: the scale on which the objective is judged."""
        return float(self.network.local.marginal(self.sinr(x)).sum())

    def values(self, x: Array) -> Array:
        return np.concatenate([rows.value for rows in self.rows(x, derivatives=False)])

    def _matrix(self, columns: Value, entries: Value, eased: Value = 0.0) -> Array:
        """One row for each row of `columns`."""
        matrix = np.zeros((len(columns), self.size))
        np.put_along_axis(matrix, columns, entries, axis=1)
        matrix[:, -1] = -eased
        return matrix

    def _simple(
        self, key: str, value: Array, index: Value, slope: float, eased: float, derivatives: bool
    ) -> Rows:
        used = value != -np.inf
        rows = Rows(key, np.nonzero(used)[1], value[used])
        if derivatives:
            rows.linear = self._matrix(index[used][:, None], slope, eased)
        return rows

    def _sum(
        self,
        key: str,
        terms: Array,
        index: Value,
        limit: Array,
        eased: float,
        x: Array,
        derivatives: bool,
        constant: Value = 0.0,
    ) -> Rows:
        """`ln(sum(terms) + constant) <= ln limit + eased t` for each limit; `terms[k, limit]` is e^x at `index`."""
        used: Mask = np.isfinite(limit)
        total = (terms.sum(axis=0) + constant)[used]
        rows = Rows(
            key,
            np.flatnonzero(used) % self.shape[1],
            np.log(total / limit[used]) - eased * x[-1] - _HAIR,
        )
        if derivatives:
            rows.shares = self._matrix(index.T[used], terms.T[used] / total[:, None])
            rows.linear = self._matrix(index.T[used], 0.0, eased)
        return rows

    def _received(self, limit: ReceiverLimit, bound: Bound, x: Array, derivatives: bool) -> Rows:
        y, z = self.split(x)
        parts = [(limit.of_signal * self.network.links.direct * np.exp(y), self._y)] * bool(
            limit.of_signal
        )
        parts += [(limit.of_interference * np.exp(z), self._z)] * bool(limit.of_interference)
        terms, index = (
            np.stack(own).reshape(-1, bound.values.size) for own in zip(*parts, strict=True)
        )
        return self._sum(limit.key, terms, index, bound.values.ravel(), 1.0, x, derivatives)

    def _monitored(self, limit: ReceiverLimit, bound: Bound, x: Array, derivatives: bool) -> Rows:
        monitors, power = cast(Monitors, self.network.monitors), np.exp(self.split(x)[0])
        terms = limit.of_interference * monitors.gains * power[..., None]
        index = np.broadcast_to(self._y[..., None], terms.shape)
        if limit.per_channel:
            terms, index = terms.swapaxes(0, 1), index.swapaxes(0, 1)
        terms, index = (own.reshape(-1, bound.values.size) for own in (terms, index))
        noise = limit.achieved(bound, monitors.reception(0 * power)).ravel()
        rows = self._sum(
            limit.key, terms.astype(float), index, bound.values.ravel(), 1.0, x, derivatives, noise
        )
        rows.links = self.network.size + np.nonzero(limit.is_set(bound))[-1]
        return rows

    def _quality(self, limit: QualityLimit, bound: Bound, x: Array, derivatives: bool) -> Rows:
        levels, measures = limit.as_sum(bound)
        utility = per_link(measures, self.network.links.usable)
        sign = -1.0 if limit.is_floor else 1.0
        used = np.isfinite(levels)
        sinr = self.sinr(x) * np.exp(-sign * x[-1])
        value = sign * (utility.value(sinr, ARRAYS).sum(axis=0) - levels)[used]
        rows = Rows(limit.key, np.flatnonzero(used), value, sign=-sign)
        if derivatives:
            slope = utility.slope(sinr, ARRAYS).T[used]
            columns = np.hstack([self._y.T[used], self._z.T[used]])
            rows.linear = self._matrix(
                columns, sign * np.hstack([slope, -slope]), slope.sum(axis=1)
            )
            rows.bend = sign * second_derivative(utility, sinr).T[used]
        return rows

    def rows(self, x: Array, derivatives: bool) -> list[Rows]:
        network, links = self.network, self.network.links
        y, z = self.split(x)
        power = np.exp(y)
        interference = network.interference(power)
        covered = self._simple("bound", np.log(interference) - z, self._z, -1.0, 0.0, derivatives)
        if derivatives:
            shares = (network.coupling * power[:, :, None] / interference[:, None, :]).swapaxes(
                1, 2
            )
            covered.shares = self._matrix(
                np.repeat(self._y, network.size, axis=0), shares.reshape(self.count, -1)
            )
        many = self.shape[0] > 1
        rows = [
            covered,
            self._simple(
                "mask" if many else "p_max",
                y - network.local.y_max - _HAIR,
                self._y,
                1.0,
                0.0,
                derivatives,
            ),
            self._simple("p_min", self._y_low - y, self._y, -1.0, 0.0, derivatives),
            self._simple("reach", z - self._z_high, self._z, 1.0, 0.0, derivatives),
            self._simple(
                "reach", -_REACH - x[None, -1:], np.zeros((1, 1), dtype=int), 0.0, 1.0, derivatives
            ),
            *(
                self._received(limit, bound, x, derivatives)
                for limit, bound in links.limits(ReceiverLimit)
            ),
            *(
                self._quality(limit, bound, x, derivatives)
                for limit, bound in links.limits(QualityLimit)
            ),
        ]
        for limit, bound in network.monitors.limits() if network.monitors else ():
            rows.append(self._monitored(limit, bound, x, derivatives))
        if many:
            rows.append(self._sum("p_max", power, self._y, links.p_max, 0.0, x, derivatives))
        return rows

    def derivatives(self, x: Array) -> Derivatives:
        sinr, local = self.sinr(x), self.network.local
        marginal = local.marginal(sinr).ravel()
        rows = self.rows(x, derivatives=True)
        parts: list[Value] = [
            sum(part for part in (own.linear, own.shares) if part is not None) for own in rows
        ]
        gradient = np.concatenate([-marginal, marginal, [0.0]])
        return Derivatives(
            gradient, np.vstack(parts), rows, -local.weight * second_derivative(local.utility, sinr)
        )

    def hessian(self, at: Derivatives, multipliers: Array, with_objective: bool) -> Array:
        """Of the Lagrangian. Without the objective, it does not matter if a steep utility has overflowed."""
        hessian = np.zeros((self.size, self.size))

        def add_bend(links: Value, bend: Array, sign: float) -> None:
            y, z = self._y[:, links].ravel(), self._z[:, links].ravel()
            directions = ((y, 1.0), (z, -1.0), (np.full(len(y), self.size - 1), sign))
            for first, first_sign in directions:
                for second, second_sign in directions:
                    np.add.at(
                        hessian,
                        (first, second),
                        first_sign * second_sign * np.maximum(bend.ravel(), 0.0),
                    )

        if with_objective:
            add_bend(slice(None), at.bend, 0.0)
        for rows in at.rows:
            weights, multipliers = multipliers[: len(rows.value)], multipliers[len(rows.value) :]
            if rows.shares is not None:
                hessian[np.diag_indices(self.size)] += weights @ rows.shares
                hessian -= (rows.shares.T * weights) @ rows.shares
            if rows.bend is not None:
                add_bend(rows.links, rows.bend.T * weights, rows.sign)
        return hessian
