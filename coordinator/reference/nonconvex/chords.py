"""An upper bound on the utility in each of many boxes, on one channel.

In ln SINR the rate is convex, so it lies under its chord across a box. With y = ln power, the true
ln SINR s(y) is concave. So with each rate replaced by its chord, this problem is convex:

    maximise    the sum of the utilities of t
    subject to  t <= s(y),  ln(A @ exp(y)) <= 0,  and y and t within the box.

It is nearly exact wherever an SINR is high or low. A few interior-point steps solve it roughly.
The bound is then the dual function at the multipliers that they reached, so an unfinished solve can
weaken it but never falsify it.

A dormant link, which may be off, has no lower end in y or t. It sends nothing in this problem, and
has harmless dummy bounds. What it could add is bounded apart. Arrays are `[box, link]`.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ..convex.program import marginal_utilities, second_derivative
from .boxes import Boxes
from .problem import NonconvexProblem, weighted_gram

_STEPS = 9
_WIDENING = 1e-4
"""In nepers. It gives an interior to a box that is flat."""
_CENTRING = 0.12
"""Each step aims at this fraction of the present mean of slack times multiplier."""
_FRACTION_TO_BOUNDARY = 0.98
_FIRST_SLACK = 0.3
_LEAST_LOAD = 1e-30
_LOG_OF_NO_LOAD = -60


class BoundedBoxes(NamedTuple):
    """What the convex problems say about their boxes.

    Attributes:
        bound: `[box]`: no feasible point in the box has a higher utility.
        boxes: Without the parts in which the multipliers show the utility to be too low.
        power, sinr: The convex problem's rough optimum.
        error: How much of the bound a split of each link's range might remove.
    """

    bound: Array
    boxes: Boxes
    power: Array
    sinr: Array
    error: Array


class _Constraints(NamedTuple):
    """The convex problem's constraints at one y for each box."""

    log_sinr: Array
    """s(y)."""
    shares: Array
    """`[box, receiver, transmitter]`: the gradients of ln(interference plus noise)."""
    log_load: Array
    """`[box, row]`: ln(A @ power)."""
    load_gradients: Array
    """`[box, row, link]`."""


class _ChordProblem:
    """The convex problems of some boxes."""

    def __init__(self, problem: NonconvexProblem, boxes: Boxes) -> None:
        self.problem = problem
        self.boxes = boxes
        self.links = problem.network.size
        self.is_rate = problem.network.links.may_switch_off
        self.is_on = (boxes.sinr_low > 0) & (boxes.power_low > 0)
        self.y_low = np.where(self.is_on, np.log(boxes.power_low), 1.0)
        self.y_high = np.where(self.is_on, np.log(boxes.power_high), 2.0)
        # The rate is convex only up to its cap. So t stops there, and the true SINR may be higher.
        useful_sinr = problem.network.useful_sinr
        self.t_low = np.where(self.is_on, np.log(useful_sinr(boxes.sinr_low)), -1.0)
        self.t_high = np.where(self.is_on, np.log(useful_sinr(boxes.sinr_high)), 0.0)
        self.utility_low = problem.link_utilities(np.exp(self.t_low))
        self.utility_high = problem.link_utilities(np.exp(self.t_high))

        width = self.t_high - self.t_low
        chord_slope = (self.utility_high - self.utility_low) / width
        # Across a narrow range that quotient is mostly rounding, and the steepest slope is safe.
        steepest = problem.network.local.marginal(np.exp(self.t_high))
        self._chord_slope = np.where(self.is_on, np.where(width > 1e-6, chord_slope, steepest), 0.0)

    def objective(self, t: Array) -> Array:
        """Each link's chord if its utility is the rate, and else its utility, which is concave."""
        chord = self.utility_low + self._chord_slope * (t - self.t_low)
        return np.where(self.is_rate, chord, self.problem.link_utilities(np.exp(t)))

    def slope(self, t: Array) -> Array:
        if self.is_rate.all():
            return self._chord_slope
        marginal = marginal_utilities(self.problem.network, np.exp(t))
        return np.where(self.is_rate, self._chord_slope, marginal)

    def concavity(self, t: Array) -> Array | float:
        """The size of the objective's second derivatives."""
        if self.is_rate.all():
            return 0.0
        local = self.problem.network.local
        curvature = local.weight * second_derivative(local.utility, np.exp(t))
        return np.where(self.is_rate, 0.0, np.abs(curvature))

    def unless_dormant(self, values: Array) -> Array:
        """The values, with 0 for dormant links. A NaN stays, since it marks a failed solve."""
        return self.is_on * values

    def constraints(self, y: Array) -> _Constraints:
        network, matrix = self.problem.network, self.problem.matrix
        coupling = network.coupling[0]
        power = self.unless_dormant(np.exp(y))
        interference = network.links.noise + power @ coupling
        log_sinr = y + self.unless_dormant(np.log(network.links.direct / interference))
        shares = coupling.T * power[:, None] * self.unless_dormant(1 / interference)[..., None]
        load = np.maximum(power @ matrix.T, _LEAST_LOAD)
        load_gradients = matrix * power[:, None] / load[..., None]
        return _Constraints(log_sinr, shares, np.log(load), load_gradients)


class _InteriorPoint:
    """A primal-dual method for all boxes at once. It need not start at a feasible point.

    The variables are x = (y, t). The columns of `slack` and `multipliers` are those of t <= s(y),
    of the rows of A, of the lower bounds on x, and of its upper bounds.
    """

    def __init__(self, chords: _ChordProblem) -> None:
        self._chords = chords
        links = chords.links
        rows = links + len(chords.problem.matrix)
        # In x, and also in the columns of the constraints, whose first are those of t <= s(y).
        self._y = self._sinr_rows = slice(0, links)
        self._t = slice(links, 2 * links)
        self._load_rows = slice(links, rows)
        self._rows = slice(0, rows)
        self._lower = slice(rows, rows + 2 * links)
        self._upper = slice(rows + 2 * links, None)

        low = np.hstack([chords.y_low, chords.t_low]) - _WIDENING
        high = np.hstack([chords.y_high, chords.t_high]) + _WIDENING
        x = high - np.minimum(0.5 * (high - low), 1.0)
        first = chords.constraints(x[:, self._y])
        well_inside = (0.8 * low + 0.2 * high)[:, self._t]
        x[:, self._t] = np.clip(first.log_sinr - _FIRST_SLACK, well_inside, x[:, self._t])
        row_slack = np.hstack([first.log_sinr - x[:, self._t], -first.log_load])
        self._x = x
        self._slack = np.hstack([np.maximum(row_slack, _FIRST_SLACK), x - low, high - x])
        steepest = chords.slope(self.t).max(axis=1, keepdims=True)
        self._multipliers = (0.2 * steepest + 1e-100) / self._slack

    @property
    def y(self) -> Array:
        return self._x[:, self._y]

    @property
    def t(self) -> Array:
        return self._x[:, self._t]

    @property
    def sinr_multipliers(self) -> Array:
        return self._chords.unless_dormant(self._multipliers[:, self._sinr_rows])

    @property
    def load_multipliers(self) -> Array:
        return self._multipliers[:, self._load_rows]

    def step(self) -> None:
        """One Newton step towards `slack * multipliers = mu`, as far as both stay positive."""
        slack, multipliers = self._slack, self._multipliers
        mu = _CENTRING * (slack * multipliers).mean(axis=1, keepdims=True)
        central = mu / slack
        stiffness = multipliers / slack
        x_step, row_slack_step = self._newton_step(central, stiffness)
        slack_step = np.hstack([row_slack_step, x_step, -x_step])
        multiplier_step = central - multipliers - stiffness * slack_step

        length = 1 / _overshoot(slack, slack_step)
        self._x = self._x + length * x_step
        self._slack = slack + length * slack_step
        self._multipliers = multipliers + multiplier_step / _overshoot(multipliers, multiplier_step)

    def _newton_step(self, central: Array, stiffness: Array) -> tuple[Array, Array]:
        """The steps of x and of the rows' slacks.

        After a step, a multiplier is `central - stiffness * (the step of its slack)`.
        """
        chords = self._chords
        of_y, of_t, rows, sinr_rows = self._y, self._t, self._rows, self._sinr_rows
        constraints = chords.constraints(self.y)

        # The bounds on x and the objective add only to the diagonal and to the right-hand side.
        diagonal = stiffness[:, self._lower] + stiffness[:, self._upper]
        diagonal[:, of_t] += chords.concavity(self.t)
        right_side = central[:, self._lower] - central[:, self._upper]
        right_side[:, of_t] += chords.slope(self.t)

        # A row's new multiplier is `offset + weight * (the change in its value)`.
        values = np.hstack([self.t - constraints.log_sinr, constraints.log_load])
        residual = values + self._slack[:, rows]
        weight = stiffness[:, rows].copy()
        offset = central[:, rows] + weight * residual

        # Each t appears in only one row, so it is eliminated.
        t_diagonal, t_right_side = diagonal[:, of_t], right_side[:, of_t]
        softening = 1 / (1 + weight[:, sinr_rows] / t_diagonal)
        offset[:, sinr_rows] += weight[:, sinr_rows] * t_right_side / t_diagonal
        offset[:, sinr_rows] *= softening
        weight[:, sinr_rows] *= softening

        # Each row is a log-sum-exp in y, whose Hessian is diag(shares) - outer(shares, shares).
        shares = np.concatenate([constraints.shares, constraints.load_gradients], axis=1)
        jacobian = shares.copy()
        jacobian[:, sinr_rows] -= np.eye(chords.links)
        multipliers = self._multipliers[:, rows]
        matrix = weighted_gram(jacobian, weight) - weighted_gram(shares, multipliers)
        matrix_diagonal = np.einsum("bii->bi", matrix)  # It is a view.
        matrix_diagonal += diagonal[:, of_y] + _weighted_sum(multipliers, shares)
        matrix_diagonal *= 1 + 1e-12

        y_right_side = right_side[:, of_y] - _weighted_sum(offset, jacobian)
        y_step = np.linalg.solve(matrix, y_right_side[..., None])[..., 0].astype(np.float64)
        value_step = (jacobian @ y_step[..., None])[..., 0]
        t_step = (t_right_side - (offset + weight * value_step)[:, sinr_rows]) / t_diagonal
        value_step[:, sinr_rows] += t_step
        return np.hstack([y_step, t_step]), -residual - value_step


def _weighted_sum(weights: Array, rows: Array) -> Array:
    """`[box, link]`, from weights `[box, row]` and rows `[box, row, link]`."""
    return (weights[:, None] @ rows)[:, 0]


def _overshoot(positive: Array, step: Array) -> Array:
    """`[box, 1]`: by what factor, at least 1, a step must shrink to leave the values positive."""
    return np.maximum((-step / positive).max(axis=1, keepdims=True) / _FRACTION_TO_BOUNDARY, 1.0)


def _dormant_bounds(
    chords: _ChordProblem, sinr_multipliers: Array, load_multipliers: Array
) -> Array:
    """The most by which each dormant link's rate can exceed what its power costs the others."""
    problem, boxes = chords.problem, chords.boxes
    links, coupling = problem.network.links, problem.network.coupling[0]
    most_interference = links.noise + boxes.power_high @ coupling
    least_interference = links.noise + boxes.power_low @ coupling
    cost_per_mw = (sinr_multipliers / most_interference) @ coupling.T
    cost_per_mw = cost_per_mw + load_multipliers @ problem.matrix
    cost_per_sinr = cost_per_mw * least_interference / links.direct
    most_useful = problem.network.useful_sinr(boxes.sinr_high)
    best_sinr = np.clip(links.weight / cost_per_sinr - links.snr_gap, 0.0, most_useful)
    return links.weight * np.log1p(best_sinr / links.snr_gap) - cost_per_sinr * best_sinr


def _highest_gain(slope: Array, value: Array, low: Array, high: Array) -> Array:
    """The most that a linear function gains as its variable goes from `value` to a bound."""
    return slope * (np.where(slope > 0, high, low) - value)


def _narrowed(slope: Array, low: Array, high: Array, spare: Array) -> tuple[Array, Array]:
    """New bounds on exp(variable), or 0 and infinity where there are none.

    The upper bound has the variable at the end that its slope favours. Away from there it falls,
    and it may fall by no more than `spare[box]`.
    """
    width = spare[:, None] / np.abs(slope)
    lowest = np.where((slope > 0) & (high - width > low), np.exp(high - width), 0.0)
    highest = np.where((slope < 0) & (low + width < high), np.exp(low + width), np.inf)
    return lowest, highest


def _narrowed_boxes(chords: _ChordProblem, y_slope: Array, t_slope: Array, spare: Array) -> Boxes:
    sinr_low, sinr_high = _narrowed(t_slope, chords.t_low, chords.t_high, spare)
    power_low, power_high = _narrowed(y_slope, chords.y_low, chords.y_high, spare)
    return Boxes(
        np.maximum(chords.boxes.sinr_low, sinr_low),
        np.minimum(chords.boxes.sinr_high, sinr_high),
        np.maximum(chords.boxes.power_low, power_low),
        np.minimum(chords.boxes.power_high, power_high),
    )


def bounded_by_chords(problem: NonconvexProblem, boxes: Boxes, threshold: float) -> BoundedBoxes:
    """Bounds the utility in each box, and cuts off what cannot beat the threshold."""
    chords = _ChordProblem(problem, boxes)
    method = _InteriorPoint(chords)
    for _ in range(_STEPS):
        method.step()
    y, t, sinr_multipliers = method.y, method.t, method.sinr_multipliers
    log_sinr, shares, log_load, load_gradients = chords.constraints(y)
    # A row that only dormant links load has no tangent.
    load_multipliers = np.where(log_load > _LOG_OF_NO_LOAD, method.load_multipliers, 0.0)

    # The Lagrangian is concave, so it lies under its tangent, which is highest at a corner.
    y_slope = sinr_multipliers - _weighted_sum(sinr_multipliers, shares)
    y_slope = chords.unless_dormant(y_slope - _weighted_sum(load_multipliers, load_gradients))
    t_slope = chords.unless_dormant(chords.slope(t) - sinr_multipliers)
    to_corner = _highest_gain(y_slope, y, chords.y_low, chords.y_high)
    to_corner += _highest_gain(t_slope, t, chords.t_low, chords.t_high)
    objective = chords.objective(t)
    if_on = objective + sinr_multipliers * (log_sinr - t) + to_corner
    if_dormant = _dormant_bounds(chords, sinr_multipliers, load_multipliers)
    of_links = np.where(chords.is_on, if_on, if_dormant).sum(axis=1)
    bound = of_links - (load_multipliers * log_load).sum(axis=1)
    failed = ~np.isfinite(bound)
    bound = np.where(failed, np.inf, bound)

    # A link's error is how far its term is above its utility. Its range of utility breaks ties,
    # and is all there is to go by where the solve failed.
    highest_utility = problem.link_utilities(boxes.sinr_high)
    utility_range = np.where(
        chords.is_on, chords.utility_high - chords.utility_low, highest_utility
    )
    overestimate = np.where(chords.is_on, objective - problem.link_utilities(np.exp(t)), if_dormant)
    error = np.where(failed[:, None], utility_range, overestimate + 1e-3 * utility_range)
    return BoundedBoxes(
        bound=np.minimum(bound, highest_utility.sum(axis=1)),
        boxes=_narrowed_boxes(chords, y_slope, t_slope, np.maximum(bound - threshold, 0.0)),
        power=chords.unless_dormant(np.exp(y)),
        sinr=chords.unless_dormant(np.exp(t)),
        error=error,
    )
