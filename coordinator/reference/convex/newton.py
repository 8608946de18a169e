"""A dense primal-dual interior-point method for `Program`.

To minimise f(x) subject to g(x) <= 0, it takes Newton steps on the barrier function

    f(x) - mu * sum(ln(-g(x))),

through points that are strictly feasible. Whenever a step promises little, mu shrinks. At a
minimum of the barrier function, f is within mu times the number of constraints of its optimum.

A conic solver needs one cone for each gain, which takes minutes at a few hundred links, and CVXPY
takes a second to import. This works on the links-by-links Hessian instead, so checks and summaries
of runs can afford it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError, SinrlabError
from ....nodes.base.numerics import Array
from ....nodes.problem.utilities import UtilitySpec
from ....nodes.system.capacity import Need, require_memory
from .program import Derivatives, Program

MOST_POWERS = 3000
"""Links times channels. The time grows with the cube of this."""
_SIZE_LIMIT = f"the central solver is limited to {MOST_POWERS:,} powers (links times channels)"
_BYTES_PER_HESSIAN_ENTRY = 8 * 12
"""A solver holds about 12 matrices of that size at once."""

_MOST_ITERATIONS = 1500
_MOST_HALVINGS = 60
_LONGEST_STEP = 4.0
"""In nepers, for any variable."""
_LEAST_SLACK_LEFT = 0.005
"""The fraction of each constraint's slack that a step must leave."""
_SUFFICIENT_DECREASE = 1e-4
_MU_FACTOR = 0.15
# These are fractions of the objective's scale.
_DUALITY_GAP = 1e-10
_ACCEPTABLE_GAP = 1e-7
_LEAST_MU = 1e-13
_ROUNDING = 1e-14

_STEEPEST_START = 1e12
"""The objective's scale per unit of weight beyond which a start is too far from the optimum."""


class SolverError(SinrlabError):
    """The central problem was not solved to the accuracy that is promised."""


class TooManyPowers(SolverError, InputError):
    """The network is past the solver's size limit. That is bad input, not a failure."""

    def __init__(self, message: str = _SIZE_LIMIT) -> None:
        super().__init__(message)


class Solution(NamedTuple):
    x: Array
    multipliers: Array
    """One for each row of the program."""


def require_solvable_size(powers: int, variables: int) -> None:
    """Raises an error if a dense solver in so many variables would take too long or not fit."""
    if powers > MOST_POWERS:
        raise TooManyPowers
    size = _BYTES_PER_HESSIAN_ENTRY * variables**2
    require_memory(Need(size, f"the central solver for {powers:,} powers"))


def _newton_direction(matrix: Array, gradient: Array) -> Array:
    """Solves `matrix @ step = -gradient`, with the matrix scaled to a unit diagonal."""
    scale = 1.0 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    balanced = matrix * scale * scale[:, None]
    balanced[np.diag_indices(len(scale))] += 1e-15
    step = -scale * np.linalg.solve(balanced, scale * gradient)
    if not np.isfinite(step).all():
        raise np.linalg.LinAlgError("its numbers overflowed")
    return step


class _InteriorPoint:
    """The method's state. It minimises t in `phase_one`, and else the objective at a fixed t."""

    def __init__(self, program: Program, start: Array, phase_one: bool) -> None:
        self._program = program
        self._phase_one = phase_one
        self.x = start
        self._slack = -program.values(start)
        self._mu = self._objective_scale() / len(self._slack)
        self.multipliers = self._mu / self._slack
        self.is_acceptable = False
        """Whether it has been within `_ACCEPTABLE_GAP` of the optimum."""

    def iterate(self) -> bool:
        """Takes one step, and returns whether the method has converged."""
        derivatives = self._program.derivatives(self.x)
        step, decrease = self._newton_step(derivatives)
        scale = self._objective_scale()
        before = self._barrier_function(self.x, self._slack)
        rounding = _ROUNDING * (abs(before) + scale)
        # This linearises `multipliers * slack = mu`.
        proposed = (self._mu + self.multipliers * (derivatives.jacobian @ step)) / self._slack
        self._search_line(step, before, decrease, rounding)
        self._update_multipliers(proposed)

        constraints = len(self._slack)
        is_centred = 0 <= decrease <= 0.5 * self._mu or abs(decrease) <= 10 * rounding
        if is_centred:
            self.is_acceptable = self._mu * constraints <= _ACCEPTABLE_GAP * scale
            final_mu = scale * max(_DUALITY_GAP / constraints, _LEAST_MU)
            if self._mu <= 1.5 * final_mu:
                return True
            self._mu = max(_MU_FACTOR * self._mu, final_mu)
        # A steep utility shrinks by orders of magnitude on the way in, and mu must follow.
        self._mu = min(self._mu, scale / constraints)
        return False

    def _objective_scale(self) -> float:
        return 1.0 if self._phase_one else self._program.objective_scale(self.x)

    def _barrier_function(self, x: Array, slack: Array) -> float:
        objective = x[-1] if self._phase_one else self._program.objective(x)
        return objective - self._mu * float(np.log(slack).sum())

    def _newton_step(self, derivatives: Derivatives) -> tuple[Array, float]:
        """The step, and the decrease in the barrier function that its gradient promises."""
        variables = self._program.variables
        if self._phase_one:
            objective_gradient = np.zeros(variables)
            objective_gradient[-1] = 1.0
            free = slice(None)
        else:
            objective_gradient = derivatives.gradient
            free = slice(None, -1)
        jacobian = derivatives.jacobian
        matrix = self._program.hessian(derivatives, self.multipliers, not self._phase_one)
        matrix += (jacobian.T * (self.multipliers / self._slack)) @ jacobian
        gradient = objective_gradient + (self._mu / self._slack) @ jacobian
        step = np.zeros(variables)
        step[free] = _newton_direction(matrix[free, free], gradient[free])
        return step, -float(gradient @ step)

    def _search_line(self, step: Array, before: float, decrease: float, rounding: float) -> None:
        """Halves the step until it stays inside and gains enough, and takes it if it ever does."""
        length = min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        for _ in range(_MOST_HALVINGS):
            x = self.x + length * step
            slack = -self._program.values(x)
            is_inside = (slack > _LEAST_SLACK_LEFT * self._slack).all()
            required = before - _SUFFICIENT_DECREASE * length * decrease + rounding
            if is_inside and self._barrier_function(x, slack) <= required:
                self.x = x
                self._slack = slack
                return
            length /= 2

    def _update_multipliers(self, proposed: Array) -> None:
        """Keeps them positive, and not too far from mu / slack, their value on the central path."""
        positive = np.maximum(proposed, 0.01 * self.multipliers)
        lowest = 1e-3 * self._mu / self._slack
        highest = 1e6 * self._mu / self._slack
        self.multipliers = np.clip(positive, lowest, highest)


@np.errstate(all="ignore")
def _minimise(
    program: Program,
    start: Array | None,
    phase_one: bool,
    is_good_enough: Callable[[Array], bool] = lambda x: False,
) -> Solution:
    """Runs the method from a strictly feasible start, by default `program.interior()`."""
    require_solvable_size(program.powers, program.variables)
    try:
        method = _InteriorPoint(program, program.interior() if start is None else start, phase_one)
        for _ in range(_MOST_ITERATIONS):
            if is_good_enough(method.x) or method.iterate():
                return Solution(method.x, method.multipliers)
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the interior-point method failed on this network: {error}") from None
    # Along a curved constraint the last digits can take thousands of tiny steps.
    if method.is_acceptable:
        return Solution(method.x, method.multipliers)
    raise SolverError("the interior-point method did not converge on this network")


def solve_phase_one(program: Program, margin: float = 0.05) -> Solution:
    """The x with the least t, or the first with `margin` nepers to spare in every constraint.

    A positive t, which is `x[-1]`, means that the network is infeasible.
    """
    return _minimise(program, None, phase_one=True, is_good_enough=lambda x: x[-1] < -margin)


def _near_proportional_fairness(program: Program, x: Array) -> Array:
    """A feasible point near the optimum of the log utility, at which no link's SINR is tiny."""
    network = program.network
    links = network.links.changed(utility=[UtilitySpec()] * network.size, weight=1.0)
    log_program = Program(replace(network, links=links))
    history = [math.inf]

    def has_plateaued(point: Array) -> bool:
        history.append(log_program.objective(point))
        return len(history) > 3 and history[-3] - history[-1] < 0.1

    return _minimise(log_program, x, phase_one=False, is_good_enough=has_plateaued).x


def optimum(program: Program) -> Array:
    """The optimal x of a feasible network."""
    x = solve_phase_one(program).x.copy()
    if x[-1] > 1e-6:
        raise SolverError("the network is infeasible")
    # Constraints that leave no interior are relaxed just enough to have one.
    x[-1] = max(0.0, x[-1] + 1e-7)
    with np.errstate(all="ignore"):
        scale = program.objective_scale(x)
    # Phase one can leave a link so low that a steep utility overflows, perhaps to NaN.
    if not scale < _STEEPEST_START * program.network.links.weight.sum():
        x = _near_proportional_fairness(program, x)
    return _minimise(program, x, phase_one=False).x
