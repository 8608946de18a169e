"""An upper bound on the utility in each of many boxes.

In s = ln SINR the rate is convex, so it lies under its chord across the box, and the SINRs that can be reached form a
convex set. The chords thus give a convex problem, which is nearly exact wherever an SINR is high or low. A few
interior-point steps solve it roughly. The bound is then the dual function at the multipliers that they reached, so an
unfinished solve can weaken it but never falsify it.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ..convex.program import second_derivative
from .boxes import Boxes, link_utilities
from .problem import NonconvexProblem

_STEPS = 9
_WIDENING = 1e-4


class Bounded(NamedTuple):
    bound: Array
    boxes: Boxes
    """Less the parts in which the multipliers show the utility to be under the goal."""
    power: Array
    sinr: Array
    """With `power`, where the convex problem has its optimum."""
    error: Array
    """`[box, link]`: how much of the bound a split of that link's range might remove."""


def _solved(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0].astype(np.float64, copy=False)


class Chords:
    """The variables are y = ln power and t <= s(y). A dormant link sends nothing, and gets a dummy problem."""

    def __init__(self, land: NonconvexProblem, boxes: Boxes) -> None:
        self.land, self.boxes = land, boxes
        self.on = on = (boxes.sinr_low > 0) & (boxes.power_low > 0)
        self.y_low, self.y_high = (
            np.where(on, np.log(boxes.power_low), 1.0),
            np.where(on, np.log(boxes.power_high), 2),
        )
        self.t_low, self.t_high = (
            np.where(on, np.log(boxes.sinr_low), -1.0),
            np.where(on, np.log(boxes.sinr_high), 0),
        )
        self.foot, self.top = (
            link_utilities(land, np.exp(self.t_low)),
            link_utilities(land, np.exp(self.t_high)),
        )
        width = self.t_high - self.t_low
        steepest = land.network.local.marginal(np.exp(self.t_high))
        self.chord: Array = np.where(width > 1e-6, (self.top - self.foot) / width, steepest) * on
        self.is_rate = land.network.links.may_switch_off

    def _slope(self, t: Array) -> Array:
        if self.is_rate.all():
            return self.chord
        return np.where(self.is_rate, self.chord, self.land.network.local.marginal(np.exp(t)))

    def _limits(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """s(y), each transmitter's share of each interference, ln of each linear limit's load, and its gradient."""
        network, power = self.land.network, self.on * np.exp(y)
        heard = network.links.noise + power @ network.coupling[0]
        shares = network.coupling[0].T * power[:, None] * (self.on / heard)[..., None]
        load = np.maximum(power @ self.land.matrix.T, 1e-30)
        gradients = self.land.matrix * power[:, None] / load[..., None]
        return y + self.on * np.log(network.links.direct / heard), shares, np.log(load), gradients

    def _solve(self) -> tuple[Array, Array, Array, Array]:
        """y, t, and the multipliers of t <= s(y) and of the linear limits."""
        size, local = self.on.shape[1], self.land.network.local
        low = np.hstack([self.y_low, self.t_low]) - _WIDENING
        high = np.hstack([self.y_high, self.t_high]) + _WIDENING
        x = high - np.minimum(0.5 * (high - low), 1.0)
        s, _, excess, _ = self._limits(x[:, :size])
        x[:, size:] = np.clip(s - 0.3, (0.8 * low + 0.2 * high)[:, size:], x[:, size:])
        slack = np.hstack(
            [np.maximum(s - x[:, size:], 0.3), np.maximum(-excess, 0.3), x - low, high - x]
        )
        duals = (0.2 * self._slope(x[:, size:]).max(axis=1, keepdims=True) + 1e-100) / slack
        rows, eye = size + excess.shape[1], np.eye(size)
        for _ in range(_STEPS):
            y, t = x[:, :size], x[:, size:]
            s, shares, excess, gradients = self._limits(y)
            centre, stiff = (
                0.12 * (slack * duals).mean(axis=1, keepdims=True) / slack,
                duals / slack,
            )
            walls = stiff[:, rows : rows + 2 * size] + stiff[:, rows + 2 * size :]
            push = centre[:, rows : rows + 2 * size] - centre[:, rows + 2 * size :]
            push[:, size:] += self._slope(t)
            if not self.is_rate.all():
                walls[:, size:] += ~self.is_rate * np.abs(
                    local.weight * second_derivative(local.utility, np.exp(t))
                )
            residual: Array = np.hstack([t - s, excess]) + slack[:, :rows]
            wanted, firm = centre[:, :rows] + stiff[:, :rows] * residual, stiff[:, :rows].copy()
            # Each t appears in one constraint, so it is eliminated.
            give = 1 / (1 + firm[:, :size] / walls[:, size:])
            wanted[:, :size] = give * (
                wanted[:, :size] + firm[:, :size] * push[:, size:] / walls[:, size:]
            )
            firm[:, :size] *= give
            curved = np.concatenate([shares, gradients], axis=1)
            jacobian = curved.copy()
            jacobian[:, :size] -= eye
            matrix = (jacobian.swapaxes(1, 2) * firm[:, None]) @ jacobian
            weighted = curved.swapaxes(1, 2) * duals[:, None, :rows]
            matrix -= weighted @ curved
            diagonal = np.einsum("bii->bi", matrix)
            diagonal += walls[:, :size] + (duals[:, None, :rows] @ curved)[:, 0]
            diagonal *= 1 + 1e-12
            dy = _solved(matrix, push[:, :size] - (wanted[:, None] @ jacobian)[:, 0])
            change: Array = (jacobian @ dy[..., None])[..., 0]
            dt: Array = (push[:, size:] - (wanted + firm * change)[:, :size]) / walls[:, size:]
            change[:, :size] += dt
            dx: Array = np.hstack([dy, dt])
            d_slack: Array = np.hstack([-residual - change, dx, -dx])
            d_duals = centre - duals - stiff * d_slack
            length = 1 / np.maximum((-d_slack / slack).max(axis=1, keepdims=True) / 0.98, 1.0)
            x, slack = x + length * dx, slack + length * d_slack
            duals = duals + d_duals / np.maximum(
                (-d_duals / duals).max(axis=1, keepdims=True) / 0.98, 1.0
            )
        return x[:, :size], x[:, size:], self.on * duals[:, :size], duals[:, size:rows]

    def _dormant_gain(self, worth: Array, prices: Array) -> Array:
        """The most that each dormant link's rate can exceed the harm that it must do to get it."""
        links, cross, boxes = self.land.network.links, self.land.network.coupling[0], self.boxes
        price = (
            worth / (links.noise + boxes.power_high @ cross)
        ) @ cross.T + prices @ self.land.matrix
        harm = price * (links.noise + boxes.power_low @ cross) / links.direct
        sinr = np.clip(links.weight / harm - 1, 0.0, boxes.sinr_high)
        return np.where(self.on, 0.0, links.weight * np.log1p(sinr) - harm * sinr)

    def bounded(self, goal: float) -> Bounded:
        y, t, worth, prices = self._solve()
        on, boxes = self.on, self.boxes
        s, shares, excess, gradients = self._limits(y)
        # A row that only dormant links load has no tangent.
        prices = np.where(excess > -60, prices, 0.0)
        slope, true = self._slope(t), link_utilities(self.land, np.exp(t))
        line = np.where(self.is_rate, self.foot + self.chord * (t - self.t_low), true)
        y_slope = worth - (worth[:, None] @ shares)[:, 0] - (prices[:, None] @ gradients)[:, 0]
        slopes = np.stack([y_slope, slope - worth]) * on
        low, high = np.stack([self.y_low, self.t_low]), np.stack([self.y_high, self.t_high])
        reach = (slopes * (np.where(slopes > 0, high, low) - np.stack([y, t]))).sum(axis=0)
        dormant = self._dormant_gain(worth, prices)
        bound = (np.where(on, line + worth * (s - t) + reach, dormant)).sum(axis=1) - (
            prices * excess
        ).sum(axis=1)
        failed = ~np.isfinite(bound)
        bound = np.where(failed, np.inf, bound)
        width = np.maximum(bound - goal, 0.0)[:, None] / np.abs(slopes)
        raised = np.where((slopes > 0) & (high - width > low), np.exp(high - width), 0.0)
        lowered = np.where((slopes < 0) & (low + width < high), np.exp(low + width), np.inf)
        cut = Boxes(
            np.maximum(boxes.sinr_low, raised[1]),
            np.minimum(boxes.sinr_high, lowered[1]),
            np.maximum(boxes.power_low, raised[0]),
            np.minimum(boxes.power_high, lowered[0]),
        )
        corner = link_utilities(self.land, boxes.sinr_high)
        error = np.where(on, line - true + 1e-3 * (self.top - self.foot), dormant + 1e-3 * corner)
        error = np.where(failed[:, None], np.where(on, self.top - self.foot, corner), error)
        return Bounded(
            np.minimum(bound, corner.sum(axis=1)), cut, np.exp(y) * on, np.exp(t) * on, error
        )
