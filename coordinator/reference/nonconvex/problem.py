"""A problem that may have local optima, as smooth functions of y = ln power.

    minimise    the loss: minus the utility, or ln of the total power
    subject to  g(y) <= 0  and  y_low <= y <= y_high

The first rows of g are ln(A @ power), for the constraints that are linear in the powers. The other
rows are minima and maxima on quality. No row has a unit. Unlike in `Program`, nothing is relaxed,
so a maximum on quality bounds the true SINR.

Everything is evaluated at many points at once. Powers and SINRs are `[point, channel, link]`, and
constraints and their multipliers are `[point, row]`.
"""

from typing import NamedTuple, Self

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.limits import Bound, QualityLimit, ReceiverLimit
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import Utility, UtilitySpec, per_link
from ...radio.network import Network
from ..convex.program import (
    Indices,
    first_derivative,
    marginal_utilities,
    second_derivative,
    utility_values,
)
from .caps import with_caps_as_maxima

_SIGNS_OF_MEASURES = {"rate": 1.0, "linear": 1.0, "alpha": -1.0}
"""The utilities that keep one sign at every SINR."""
_NEPERS_BELOW_OFF = 40.0
"""How far below `p_off` a link may go that cannot switch off."""
_LEAST_ROOM = 1e-9
"""The fraction of a receiver's maximum that is left to the links, however high the noise is."""


def _receiver_rows(params: LinkParams, coupling: Array, direct: Array) -> list[Array]:
    """The rows of A for some receivers, each `[channel, link]`.

    `coupling` and `direct` are the gains `[channel, link, receiver]` of interference and signal.
    """
    rows: list[Array] = []
    for limit, bound in params.limits(ReceiverLimit):
        gains = limit.of_interference * coupling + limit.of_signal * direct
        # An index is [channel, receiver], or [receiver] for a constraint on the sum over channels.
        for index in np.argwhere(limit.is_set(bound)).tolist():
            receiver = index[-1]
            channels = [index[0]] if limit.per_channel else list(range(params.channels))
            maximum = bound.values[tuple(index)]
            noise = limit.of_interference * params.noise[channels, receiver].sum()
            room = max(maximum - noise, _LEAST_ROOM * maximum)
            row = np.zeros(gains.shape[:2])
            row[channels] = gains[channels, :, receiver] / room
            rows.append(row)
    return rows


def _linear_constraints(network: Network) -> Array:
    """The matrix A, with every maximum on a sum of powers as a row of `A @ power.ravel() <= 1`.

    Rows that not even full power violates are left out.
    """
    links, monitors = network.links, network.monitors
    rows = _receiver_rows(links, network.coupling, links.direct[:, :, None] * np.eye(network.size))
    if monitors is not None:
        rows += _receiver_rows(monitors.params, monitors.gains, np.zeros_like(monitors.gains))
    if network.channels > 1:
        for link in range(network.size):
            row = np.zeros(links.direct.shape)
            row[:, link] = 1 / links.p_max[link]
            rows.append(row)
    matrix = np.array(rows).reshape(len(rows), links.direct.size)
    return matrix[matrix @ links.ceiling.ravel() > 1]


class QualityRows(NamedTuple):
    """The rows of g for one kind of minimum or maximum on a utility summed over the channels.

    Attributes:
        links: Those that have such a constraint. The arrays here have an entry for each.
        measure: The utility that is summed.
        level: The bound on the sum.
        side: -1 for a minimum, and 1 for a maximum.
        sign: That of the measure, or 0 if it can have either.
        rows: The place of these rows in g.
    """

    links: Indices
    measure: Utility
    level: Array
    side: float
    sign: Array
    rows: slice

    @classmethod
    def of(cls, links: LinkParams, limit: QualityLimit, bound: Bound, first_row: int) -> Self:
        levels, measures = limit.as_sum(bound)
        constrained = np.flatnonzero(np.isfinite(levels))
        specs = [measures[link] for link in constrained.tolist()]
        return cls(
            links=constrained,
            measure=per_link(specs, links.usable[:, constrained]),
            level=levels[constrained],
            side=-1.0 if limit.is_floor else 1.0,
            sign=np.array([_SIGNS_OF_MEASURES.get(spec.name, 0.0) for spec in specs]),
            rows=slice(first_row, first_row + len(constrained)),
        )

    @classmethod
    def on_channel(cls, sinr_max: Array, channel: int, first_row: int) -> Self:
        """The rows for the finite entries of `sinr_max[channel, link]` on one channel."""
        constrained = np.flatnonzero(np.isfinite(sinr_max[channel]))
        is_this_channel = np.arange(len(sinr_max))[:, None] == channel
        return cls(
            links=constrained,
            measure=per_link([UtilitySpec("linear")], is_this_channel),
            level=sinr_max[channel, constrained],
            side=1.0,
            sign=np.ones(len(constrained)),
            rows=slice(first_row, first_row + len(constrained)),
        )

    @property
    def is_minimum(self) -> bool:
        return self.side < 0

    def values(self, total: Array, channels: int) -> Array:
        """g, from the summed measures.

        A measure of one sign is compared with its level as a ratio, which stays steep near no
        power. Any other is compared by the difference per channel.
        """
        as_ratio = self.sign * np.log(total / self.level)
        as_difference = (total - self.level) / channels
        return self.side * np.where(self.sign != 0, as_ratio, as_difference)

    def steepness(self, total: Array, channels: int) -> Array:
        """The size of the derivative of g in the summed measure."""
        return 1 / np.where(self.sign != 0, np.abs(total), channels)


class Evaluation(NamedTuple):
    """The problem's functions at some points."""

    power: Array
    interference: Array
    sinr: Array
    loss: Array
    """`[point]`."""
    constraints: Array
    """g, `[point, row]`. It is positive where a constraint is violated."""
    totals: list[Array]
    """The summed measures `[point, link]` of each `QualityRows`."""


class NonconvexProblem:
    """The problem of one network: the greatest utility, or if `minimises_power` the least power.

    Attributes:
        stated: The network as it was given.
        network: The same, with caps on the SINR as maxima where that changes no optimal value.
        sinr_max: `[channel, link]`: those maxima, together with any stated ones.
        matrix: A, `[row, channel * link]`.
        qualities: The rows of g after those of A.
        row_count: The number of all rows of g.
        may_be_zero: `[channel, link]`: where no power at all leaves the loss and g finite.
        ceiling: `[channel, link]`: the most mW that a link could send if it were alone.
        y_low, y_high: `[channel, link]`. Where a power may be zero, `y_low` stands for that.
    """

    def __init__(self, network: Network, *, minimises_power: bool = False) -> None:
        self.stated = network
        network, self.sinr_max = with_caps_as_maxima(network, minimises_power)
        self.network = network
        self.minimises_power = minimises_power
        links = network.links
        self.matrix = _linear_constraints(network)
        self.qualities: list[QualityRows] = []
        self.row_count = len(self.matrix)
        for limit, bound in links.limits(QualityLimit):
            quality = QualityRows.of(links, limit, bound, first_row=self.row_count)
            self.qualities.append(quality)
            self.row_count += len(quality.links)
        if network.channels > 1 and np.isfinite(self.sinr_max).any():
            for channel in range(network.channels):
                quality = QualityRows.on_channel(self.sinr_max, channel, self.row_count)
                self.qualities.append(quality)
                self.row_count += len(quality.links)

        may_switch_off: Mask = links.may_switch_off | minimises_power
        for quality in self.qualities:
            if quality.is_minimum:
                may_switch_off[quality.links] &= quality.sign > 0
        self.may_be_zero: Mask = may_switch_off & (links.p_min == 0)

        tightest = self.matrix.max(axis=0, initial=1e-300).reshape(links.direct.shape)
        self.ceiling: Array = np.maximum(np.minimum(links.ceiling, 1 / tightest), links.p_min)
        self.y_high: Array = np.log(self.ceiling)
        off = np.minimum(links.p_off, 1e-15 * self.ceiling)
        lowest = np.where(may_switch_off, off, off * np.exp(-_NEPERS_BELOW_OFF))
        self.y_low: Array = np.log(np.maximum(links.p_min, lowest))

    def link_utilities(self, sinr: Array) -> Array:
        """The weighted utility of each SINR."""
        return self.network.links.weight * utility_values(self.network.local.utility, sinr)

    def evaluate(self, y: Array) -> Evaluation:
        network = self.network
        power = np.exp(y)
        interference = network.interference(power)
        sinr = network.links.direct * power / interference
        loss = np.log(power.sum(axis=(1, 2))) if self.minimises_power else -network.utility(sinr)
        constraints = [np.log(power.reshape(len(y), -1) @ self.matrix.T)]
        totals: list[Array] = []
        for quality in self.qualities:
            total = utility_values(quality.measure, sinr[..., quality.links]).sum(axis=1)
            totals.append(total)
            constraints.append(quality.values(total, network.channels))
        return Evaluation(power, interference, sinr, loss, np.hstack(constraints), totals)

    def loss_scale(self, points: Evaluation) -> Array:
        """`[point]`: what one neper on every SINR, or on every power, changes in the loss."""
        if self.minimises_power:
            return np.ones(len(points.loss))
        return np.asarray(self.network.local.marginal(points.sinr)).sum(axis=(1, 2))

    def _sinr_slopes(self, points: Evaluation, multipliers: Array) -> tuple[Array, Array]:
        """By how much the Lagrangian falls with each ln SINR, and by how much it rises.

        The utility and the minima on quality make it fall, and the maxima make it rise.
        """
        rise = np.zeros_like(points.sinr)
        if self.minimises_power:
            fall = np.zeros_like(points.sinr)
        else:
            fall = marginal_utilities(self.network, points.sinr)
        for quality, total in zip(self.qualities, points.totals, strict=True):
            weight = multipliers[:, quality.rows] * quality.steepness(total, self.network.channels)
            slope = first_derivative(quality.measure, points.sinr[..., quality.links])
            slopes = fall if quality.is_minimum else rise
            slopes[..., quality.links] += weight[:, None] * slope
        return fall, rise

    def benefit_and_cost(self, points: Evaluation, multipliers: Array) -> tuple[Array, Array]:
        """The Lagrangian's gradient in y as `cost - benefit`, of which neither is negative."""
        network = self.network
        fall, rise = self._sinr_slopes(points, multipliers)
        price = network.price_sums(fall / points.interference)
        linear = len(self.matrix)
        if linear:
            per_unit_load = multipliers[:, :linear] * np.exp(-points.constraints[:, :linear])
            price += (per_unit_load @ self.matrix).reshape(price.shape)
        if self.minimises_power:
            price += np.exp(-points.loss)[:, None, None]
        benefit = fall
        if rise.any():
            # Interference helps a link that is pressing against its maximum.
            benefit = fall + points.power * network.price_sums(rise / points.interference)
        return benefit, rise + points.power * price

    def hessian(self, points: Evaluation, multipliers: Array, penalties: Array) -> Array:
        """The Lagrangian's Hessian in y, plus `penalties * outer(gradient, gradient)` for each row.

        It is `[point, power, power]`, with the powers flattened from `[channel, link]`, and has
        three parts. Each row of g, and the log of the total power, adds an outer product of its
        gradient. Each channel adds a block, through its SINRs. Each log of a sum of powers, such
        as ln(A @ power) or ln(interference), also adds its gradient to the diagonal.
        """
        network = self.network
        count, channels, links = points.power.shape
        linear = len(self.matrix)
        power = points.power.reshape(count, 1, -1)

        # These are `[point, channel, receiver, transmitter]`.
        received = network.coupling.swapaxes(1, 2) * points.power[:, :, None, :]
        shares = received / points.interference[..., None]
        log_sinr_jacobian = np.eye(links) - shares

        # The Lagrangian's first derivatives in ln SINR, negated, and its second derivatives.
        fall, rise = self._sinr_slopes(points, multipliers)
        net_fall = fall - rise
        curvature = np.zeros_like(points.sinr)
        if not self.minimises_power:
            curvature -= network.local.weight * second_derivative(
                network.local.utility, points.sinr
            )

        linear_gradients = self.matrix * power * np.exp(-points.constraints[:, :linear, None])
        gradients = [linear_gradients]
        weights = [penalties[:, :linear] - multipliers[:, :linear]]
        diagonal = (net_fall[:, :, None] @ shares).reshape(count, -1)
        diagonal = diagonal + (multipliers[:, None, :linear] @ linear_gradients)[:, 0]

        for quality, total in zip(self.qualities, points.totals, strict=True):
            sinr = points.sinr[..., quality.links]
            row_multipliers = multipliers[:, quality.rows]
            steepness = quality.side * quality.steepness(total, channels)[:, None]
            second = second_derivative(quality.measure, sinr)
            curvature[..., quality.links] += row_multipliers[:, None] * steepness * second
            slopes = steepness * first_derivative(quality.measure, sinr)
            rows = slopes[..., None] * log_sinr_jacobian[:, :, quality.links]
            gradients.append(rows.swapaxes(1, 2).reshape(count, len(quality.links), -1))
            weights.append(
                penalties[:, quality.rows] - quality.side * quality.sign * row_multipliers
            )

        if self.minimises_power:
            loss_gradient = power * np.exp(-points.loss)[:, None, None]
            gradients.append(loss_gradient)
            weights.append(-np.ones((count, 1)))
            diagonal += loss_gradient[:, 0]

        hessian = weighted_gram(np.concatenate(gradients, axis=1), np.hstack(weights))
        blocks = weighted_gram(log_sinr_jacobian, curvature) - weighted_gram(shares, net_fall)
        for channel in range(channels):
            block = slice(channel * links, (channel + 1) * links)
            hessian[:, block, block] += blocks[:, channel]
        every_power = np.arange(network.links.direct.size)
        hessian[:, every_power, every_power] += diagonal
        return hessian


def weighted_gram(rows: Array, weights: Array) -> Array:
    """The sum over k of `weights[..., k] * outer(rows[..., k, :], rows[..., k, :])`."""
    return (rows.swapaxes(-1, -2) * weights[..., None, :]) @ rows
