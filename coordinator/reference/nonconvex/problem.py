"""A problem that may have local optima, as smooth functions of y = ln power, at many points at once.

Arrays are `[point, channel, link]`. Each limit is a row g(y) <= 0 that is free of units. Unlike `Program`, nothing is
relaxed, so a cap bounds the true SINR.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import ARRAYS, Array, Mask, Value
from ....nodes.problem.limits import QualityLimit, ReceiverLimit
from ....nodes.problem.utilities import Utility, per_link
from ....nodes.rules.base import Goal
from ...radio.network import Network
from ..convex.program import second_derivative

# The measures that keep one sign. Their sums are compared as ratios, which stay steep near no power.
_SIGNS = {"rate": 1.0, "linear": 1.0, "alpha": -1.0}
# How far below `p_off`, in nepers, a link that cannot switch off may go.
_DEPTH = 40.0
_LEAST_ROOM = 1e-9


def linear_limits(network: Network) -> Array:
    """The matrix A, with every limit on a sum of powers as `A @ power.ravel() <= 1`. Those that never bind are out."""
    links, channels, size = network.links, network.channels, network.size
    rows: list[Array] = [np.zeros((0, channels, size))]
    heard = [(links, network.coupling, links.direct[:, :, None] * np.eye(size))]
    if network.monitors is not None:
        heard.append(
            (network.monitors.params, network.monitors.gains, 0.0 * network.monitors.gains)
        )
    for params, cross, direct in heard:
        for limit, bound in params.limits(ReceiverLimit):
            gains = limit.of_interference * cross + limit.of_signal * direct
            for place in np.argwhere(limit.is_set(bound)).tolist():
                used = (
                    np.arange(channels) == place[0]
                    if limit.per_channel
                    else np.ones(channels, dtype=bool)
                )
                level = bound.values[*place]
                room = max(
                    level - limit.of_interference * params.noise[used, place[-1]].sum(),
                    _LEAST_ROOM * level,
                )
                rows.append((gains[..., place[-1]] * used[:, None] / room)[None])
    if channels > 1:
        rows.append(np.repeat((np.eye(size) / links.p_max)[:, None], channels, axis=1))
    matrix = np.concatenate(rows).reshape(-1, channels * size)
    return matrix[matrix @ links.ceiling.ravel() > 1]


class QualityRows(NamedTuple):
    """One kind of floor or cap, at the links that set it."""

    links: Value
    measure: Utility
    level: Array
    side: float
    """-1 for a floor."""
    sign: Array
    """Of each link's measure, and 0 if it has none."""
    place: slice

    def scale(self, total: Array, channels: int) -> Array:
        """The size of dg / d(summed measure)."""
        return 1 / np.where(self.sign != 0, np.abs(total), channels)


class Evaluation(NamedTuple):
    power: Array
    interference: Array
    sinr: Array
    loss: Array
    """`[point]`: minus the utility, or ln of the total power."""
    excess: Array
    """`[point, row]`: g."""
    totals: list[Array]


class NonconvexProblem:
    def __init__(self, network: Network, goal: Goal) -> None:
        self.network = network
        self.goal: Goal = goal
        links = network.links
        self.matrix = linear_limits(network)
        self.qualities: list[QualityRows] = []
        self.rows = len(self.matrix)
        free: Mask = links.may_switch_off | (goal == "min-power")
        for limit, bound in links.limits(QualityLimit):
            levels, measures = limit.as_sum(bound)
            used = np.flatnonzero(np.isfinite(levels))
            specs = [measures[link] for link in used.tolist()]
            signs = np.array([_SIGNS.get(spec.name, 0.0) for spec in specs])
            place = slice(self.rows, self.rows + len(used))
            measure = per_link(specs, links.usable[:, used])
            side = -1.0 if limit.is_floor else 1.0
            self.qualities.append(QualityRows(used, measure, levels[used], side, signs, place))
            self.rows = place.stop
            if limit.is_floor:
                free[used] &= signs > 0
        self.may_be_zero: Mask = free & (links.p_min == 0)
        tightest = self.matrix.max(axis=0, initial=1e-300).reshape(links.direct.shape)
        self.ceiling: Array = np.maximum(np.minimum(links.ceiling, 1 / tightest), links.p_min)
        self.y_high: Array = np.log(self.ceiling)
        off = np.minimum(links.p_off, 1e-15 * self.ceiling) * np.where(free, 1.0, np.exp(-_DEPTH))
        self.y_low: Array = np.log(np.maximum(links.p_min, off))

    def at(self, y: Array) -> Evaluation:
        network, power = self.network, np.exp(y)
        interference = network.interference(power)
        sinr = network.links.direct * power / interference
        loss = -network.utility(sinr) if self.goal == "utility" else np.log(power.sum(axis=(1, 2)))
        parts, totals = [np.log(power.reshape(len(y), -1) @ self.matrix.T)], list[Array]()
        for own in self.qualities:
            total: Array = own.measure.value(sinr[..., own.links], ARRAYS).sum(axis=1)
            totals.append(total)
            over = np.where(
                own.sign != 0,
                own.sign * np.log(total / own.level),
                (total - own.level) / network.channels,
            )
            parts.append(own.side * over)
        return Evaluation(power, interference, sinr, loss, np.concatenate(parts, axis=1), totals)

    def worth(self, at: Evaluation) -> Array:
        """`[point]`: what a neper on every SINR or power changes in the loss."""
        if self.goal == "min-power":
            return np.ones(len(at.loss))
        return self.network.local.marginal(at.sinr).sum(axis=(1, 2))

    def _pulls(self, at: Evaluation, multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian falls with each ln SINR by the first, and rises by the second."""
        up = (
            self.network.local.marginal(at.sinr)
            if self.goal == "utility"
            else np.zeros_like(at.sinr)
        )
        down = np.zeros_like(at.sinr)
        for own, total in zip(self.qualities, at.totals, strict=True):
            weight = multipliers[:, own.place] * own.scale(total, self.network.channels)
            slope = own.measure.slope(at.sinr[..., own.links], ARRAYS)
            (up if own.side < 0 else down)[..., own.links] += weight[:, None] * slope
        return up, down

    def forces(self, at: Evaluation, multipliers: Array) -> tuple[Array, Array]:
        """What a neper more of each power gains and what it costs. The Lagrangian's gradient is cost less gain."""
        gain, down = self._pulls(at, multipliers)
        price, count = self.network.price_sums(gain / at.interference), len(self.matrix)
        if count:
            price += (
                (multipliers[:, :count] * np.exp(-at.excess[:, :count])) @ self.matrix
            ).reshape(price.shape)
        if self.goal == "min-power":
            price += np.exp(-at.loss)[:, None, None]
        if down.any():
            gain = gain + at.power * self.network.price_sums(down / at.interference)
        return gain, down + at.power * price

    def hessian(self, at: Evaluation, multipliers: Array, stiffness: Array) -> Array:
        """Of the Lagrangian, plus `stiffness` times the square of each row's gradient."""
        network, points, count = self.network, len(at.loss), len(self.matrix)
        channels, size = network.channels, network.size
        shares = (
            network.coupling.swapaxes(1, 2) * at.power[:, :, None, :] / at.interference[..., None]
        )
        moves: Array = np.eye(size) - shares
        pull = np.subtract(*self._pulls(at, multipliers))
        bend = np.zeros_like(at.sinr)
        if self.goal == "utility":
            bend -= network.local.weight * second_derivative(network.local.utility, at.sinr)
        power = at.power.reshape(points, 1, -1)
        gradients = [self.matrix * power * np.exp(-at.excess[:, :count, None])]
        weights = [stiffness[:, :count] - multipliers[:, :count]]
        diagonal = (pull[:, :, None] @ shares).reshape(points, -1) + (
            multipliers[:, None, :count] @ gradients[0]
        )[:, 0]
        for own, total in zip(self.qualities, at.totals, strict=True):
            sinr, scale = at.sinr[..., own.links], own.side * own.scale(total, channels)[:, None]
            bend[..., own.links] += (
                multipliers[:, None, own.place] * scale * second_derivative(own.measure, sinr)
            )
            rows = (scale * own.measure.slope(sinr, ARRAYS))[..., None] * moves[:, :, own.links]
            gradients.append(rows.swapaxes(1, 2).reshape(points, len(own.links), -1))
            weights.append(
                stiffness[:, own.place] - own.side * own.sign * multipliers[:, own.place]
            )
        if self.goal == "min-power":
            gradients.append(power * np.exp(-at.loss)[:, None, None])
            weights.append(-np.ones((points, 1)))
            diagonal += gradients[-1][:, 0]
        stacked = np.concatenate(gradients, axis=1)
        hessian = (stacked.swapaxes(1, 2) * np.concatenate(weights, axis=1)[:, None]) @ stacked
        blocks = (moves.swapaxes(2, 3) * bend[:, :, None]) @ moves - (
            shares.swapaxes(2, 3) * pull[:, :, None]
        ) @ shares
        for channel in range(channels):
            own = slice(channel * size, (channel + 1) * size)
            hessian[:, own, own] += blocks[:, channel]
        hessian[:, np.arange(channels * size), np.arange(channels * size)] += diagonal
        return hessian
