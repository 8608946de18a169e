"""From given powers to a nearby local optimum that meets every constraint.

It takes damped Newton steps in y, projected onto its bounds, on the augmented Lagrangian

    loss + sum(multiplier * v + penalty / 2 * v**2),  with v = max(g, -multiplier / penalty).

Whenever that is nearly minimised, the multipliers move by `penalty * g`, and the penalty grows if
the violation has not shrunk enough. Unlike an interior-point method, this may start at an
infeasible point, and stays near the optimum that it was started at.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ..convex.program import Indices
from .problem import Evaluation, NonconvexProblem

_MOST_STEPS = 200
_STEP_LENGTHS = np.array([1.0, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4])
_LONGEST_STEP = 4.0
"""In nepers, for any power."""
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
_MOST_DAMPING = 1e8
# These two are in units of the loss's scale.
_FIRST_PENALTY = 10.0
_MOST_PENALTY = 1e10
_PENALTY_GROWTH = 6.0
_FADING_SINR = 1e-3
_CONSTRAINT_TOLERANCE = 1e-9
_ACCEPTED_VIOLATION_DB = 1e-5
_NEGLIGIBLE = 1e-7


class Candidate(NamedTuple):
    """Feasible powers in mW, `[channel, link]`, with their loss and their multipliers `[row]`."""

    power: Array
    loss: float
    multipliers: Array


def _projected_newton_step(
    problem: NonconvexProblem, y: Array, hessian: Array, gradient: Array, magnitude: Array
) -> Array:
    """The Newton step `[point, power]` within the bounds on y.

    A power that would pass a bound is put on it, and the others are solved for again. `magnitude`
    is the size of the terms in each entry of the gradient, by which the system is scaled.
    """
    lowest = problem.y_low.ravel() - y
    highest = problem.y_high.ravel() - y
    is_fixed = ((lowest > -1e-12) & (gradient > 0)) | ((highest < 1e-12) & (gradient < 0))
    scale = magnitude**-0.5
    balanced = hessian * scale[:, None] * scale[..., None]
    step = np.zeros_like(y)
    for _ in range(3):
        matrix = np.where(is_fixed[..., None], np.eye(y.shape[1]), balanced)
        right_side = np.where(is_fixed, step / scale, -scale * gradient)
        try:
            unbounded = scale * np.linalg.solve(matrix, right_side[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.clip(-gradient / magnitude, lowest, highest)
        step = np.clip(np.nan_to_num(unbounded), lowest, highest)
        passes_bound = ~is_fixed & (step != unbounded)
        if not passes_bound.any():
            break
        is_fixed |= passes_bound
    return step * np.minimum(1.0, _LONGEST_STEP / np.abs(step).max(axis=1, keepdims=True))


class _AugmentedLagrangian:
    """The method's state at many points, with y flattened to `[point, power]`.

    Its methods work on the points whose indices they are given as `active`.
    """

    def __init__(self, problem: NonconvexProblem, y: Array, multipliers: Array) -> None:
        self._problem = problem
        self.y = y.reshape(len(y), -1).copy()
        self.multipliers = multipliers.copy()
        self._loss_scale = problem.loss_scale(problem.evaluate(y))
        self._penalty = _FIRST_PENALTY * self._loss_scale
        self._damping = np.full(len(y), _FIRST_DAMPING)
        self._last_error = np.full(len(y), np.inf)

    def iterate(self, active: Indices) -> Mask:
        """Takes one step, and returns which of the points have converged or are given up."""
        points = self._evaluate(self.y[active])
        step, promised, is_waking = self._step(points, active)
        self._search_line(points, active, step)

        error = np.abs(self._clipped_constraints(points, active)).max(axis=1, initial=0.0)
        scale = self._loss_scale[active]
        # While the constraints are far from met, a rough minimum will do.
        tolerance = 1e-12 * scale + 0.02 * self._penalty[active] * np.minimum(error, 0.1) ** 2
        is_minimised = (promised <= tolerance) & ~is_waking
        if is_minimised.any():
            self._update_multipliers(active[is_minimised], error[is_minimised])

        has_converged = is_minimised & (error <= _CONSTRAINT_TOLERANCE)
        seems_infeasible = self._penalty[active] > _MOST_PENALTY * scale
        is_stuck = self._damping[active] >= _MOST_DAMPING
        return has_converged | seems_infeasible | is_stuck

    def _evaluate(self, y: Array) -> Evaluation:
        return self._problem.evaluate(y.reshape(-1, *self._problem.y_low.shape))

    def _clipped_constraints(self, points: Evaluation, active: Indices) -> Array:
        """The v of the module's formula. It is 0 at a solution."""
        return np.maximum(
            points.constraints, -self.multipliers[active] / self._penalty[active, None]
        )

    def _merit(self, points: Evaluation, active: Indices) -> Array:
        """The augmented Lagrangian."""
        clipped = self._clipped_constraints(points, active)
        factors = self.multipliers[active] + 0.5 * self._penalty[active, None] * clipped
        return points.loss + (clipped * factors).sum(axis=1)

    def _step(self, points: Evaluation, active: Indices) -> tuple[Array, Array, Mask]:
        """The step, the decrease that it promises, and whether it brings a faded power back.

        Such a power promises next to nothing for now, but its point is not yet a minimum.
        """
        problem = self._problem
        y = self.y[active]
        penalty = self._penalty[active, None]
        multipliers = np.maximum(self.multipliers[active] + penalty * points.constraints, 0.0)
        benefit, cost = problem.benefit_and_cost(points, multipliers)
        gradient = (cost - benefit).reshape(y.shape)
        magnitude = (cost + benefit + 1e-200).reshape(y.shape)
        hessian = problem.hessian(points, multipliers, np.where(multipliers > 0, penalty, 0.0))

        # In ln power, the curvature of a rising power has the wrong sign, and a fading one would
        # lose only a neper per step. Both are corrected on the diagonal.
        is_fading = (problem.may_be_zero & (points.sinr < _FADING_SINR)).reshape(y.shape)
        if_falling = np.where(is_fading, -0.7 * gradient, 0.0)
        correction = np.where(gradient < 0, -1.3 * gradient, if_falling)
        diagonal = np.arange(problem.y_low.size)
        hessian[:, diagonal, diagonal] += correction + self._damping[active, None] * magnitude

        step = _projected_newton_step(problem, y, hessian, gradient, magnitude)
        promised = np.abs((gradient * step).sum(axis=1))
        is_waking = is_fading & (gradient < -1e-3 * magnitude) & (step > 0.1)
        return step, promised, np.any(is_waking, axis=1)

    def _search_line(self, points: Evaluation, active: Indices, step: Array) -> None:
        """Takes the best of the `_STEP_LENGTHS`, and damps the next step more if that is short."""
        trials = self.y[active, None] + _STEP_LENGTHS[:, None] * step[:, None]
        merits = self._merit(self._evaluate(trials), active.repeat(len(_STEP_LENGTHS)))
        merits = merits.reshape(len(active), -1)
        before = self._merit(points, active)
        rounding = 1e-14 * (np.abs(before) + self._loss_scale[active])

        # The longest step that is the best to within rounding. `fmin` passes over NaN.
        least = np.fmin.reduce(merits, axis=1, keepdims=True)
        choice = (merits <= least + rounding[:, None]).argmax(axis=1)
        decrease = before - merits[np.arange(len(active)), choice]
        moves = decrease >= -rounding
        self.y[active[moves]] = trials[moves, choice[moves]]

        is_long = moves & (choice < 2)
        damping = self._damping[active] * np.where(is_long, 0.2, 10.0)
        self._damping[active] = np.clip(damping, _LEAST_DAMPING, _MOST_DAMPING)

    def _update_multipliers(self, active: Indices, error: Array) -> None:
        constraints = self._evaluate(self.y[active]).constraints
        moved = self.multipliers[active] + self._penalty[active, None] * constraints
        self.multipliers[active] = np.maximum(moved, 0.0)
        is_too_slow = error > np.maximum(0.05 * self._last_error[active], _CONSTRAINT_TOLERANCE)
        self._penalty[active[is_too_slow]] *= _PENALTY_GROWTH
        self._last_error[active] = error


def _local_optima(problem: NonconvexProblem, y: Array, multipliers: Array) -> tuple[Array, Array]:
    """The y and the multipliers at which the method ends, from each of some starts."""
    method = _AugmentedLagrangian(problem, y, multipliers)
    active = np.arange(len(y))
    for _ in range(_MOST_STEPS):
        is_finished = method.iterate(active)
        active = active[~is_finished]
        if not active.size:
            break
    return method.y.reshape(y.shape), method.multipliers


def _if_feasible(problem: NonconvexProblem, power: Array, multipliers: Array) -> Candidate | None:
    network = problem.stated
    if problem.minimises_power:
        loss = float(np.log(power.sum()))
    else:
        loss = -float(network.utility(network.sinr(power)))
    if np.isfinite(loss) and network.worst_excess_db(power) <= _ACCEPTED_VIOLATION_DB:
        return Candidate(power, loss, multipliers)
    return None


def candidate(problem: NonconvexProblem, power: Array, multipliers: Array) -> Candidate | None:
    """These powers, or None if the network's own test finds a constraint violated.

    They are first brought within their bounds. Negligible ones become 0, unless that does harm.
    """
    links = problem.network.links
    power = np.clip(power, links.p_min, links.ceiling)
    power = np.maximum(power * np.minimum(1.0, links.p_max / power.sum(axis=0)), links.p_min)
    unchanged = _if_feasible(problem, power, multipliers)

    sinr = problem.network.sinr(power)
    is_negligible = problem.may_be_zero & (sinr < _NEGLIGIBLE * min(1.0, sinr.max()))
    if not is_negligible.any():
        return unchanged
    zeroed = _if_feasible(problem, np.where(is_negligible, 0.0, power), multipliers)
    if zeroed is None:
        return unchanged
    if unchanged is not None and unchanged.loss < zeroed.loss - _NEGLIGIBLE * abs(zeroed.loss):
        return unchanged
    return zeroed


def polished(problem: NonconvexProblem, y: Array, multipliers: Array) -> Candidate | None:
    """The best feasible local optimum next to some points `[point, channel, link]`, if any."""
    y, multipliers = _local_optima(problem, np.clip(y, problem.y_low, problem.y_high), multipliers)
    for point in np.argsort(problem.evaluate(y).loss, kind="stable").tolist():
        feasible = candidate(problem, np.exp(y[point]), multipliers[point])
        if feasible is not None:
            return feasible
    return None
