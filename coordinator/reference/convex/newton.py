"""A dense primal-dual interior-point method for `Program`.

A conic solver needs one cone for each gain, which takes minutes at a few hundred links, and CVXPY takes a second to
import. This works on the links-by-links Hessian instead, so checks and summaries of runs can afford it.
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
from .program import Program

MOST_POWERS = 3000
_SIZE_LIMIT = f"the central solver is limited to {MOST_POWERS:,} powers (links times channels)"
"""Links times channels. The time grows with the cube of this."""
_MOST_ITERATIONS = 1500
_LONGEST_STEP = 4.0
_GAP = 1e-10
_LEAST_BARRIER = 1e-13
_STEEPEST_START = 1e12


class SolverError(SinrlabError):
    """The central problem was not solved to the accuracy that is promised."""


class TooManyPowers(SolverError, InputError):
    """The network is past the solver's size limit. That is bad input, not a failure."""

    def __init__(self, message: str = _SIZE_LIMIT) -> None:
        super().__init__(message)


class Solved(NamedTuple):
    x: Array
    multipliers: Array


def _direction(matrix: Array, gradient: Array) -> Array:
    scale = 1.0 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    balanced = matrix * scale * scale[:, None]
    balanced[np.diag_indices(len(scale))] += 1e-15
    step = -scale * np.linalg.solve(balanced, scale * gradient)
    if not np.isfinite(step).all():
        raise np.linalg.LinAlgError("its numbers overflowed")
    return step


def _minimise(program: Program, x: Array, easing: bool, enough: Callable[[Array], bool]) -> Solved:
    """Minimise t (`easing`) or the objective at fixed t, from a point strictly inside, through points inside."""
    slack = -program.values(x)
    worth = 1.0 if easing else program.worth(x)
    barrier = worth / len(slack)
    multipliers = barrier / slack
    free = slice(None) if easing else slice(None, -1)

    def merit(point: Array, room: Array) -> float:
        return (point[-1] if easing else program.objective(point)) - barrier * float(
            np.log(room).sum()
        )

    for _ in range(_MOST_ITERATIONS):
        if enough(x):
            return Solved(x, multipliers)
        at = program.derivatives(x)
        objective = np.eye(1, program.size, program.size - 1)[0] if easing else at.objective
        matrix = program.hessian(at, multipliers, not easing)
        matrix += (at.jacobian.T * (multipliers / slack)) @ at.jacobian
        gradient = objective + (barrier / slack) @ at.jacobian
        step = np.zeros(program.size)
        step[free] = _direction(matrix[free, free], gradient[free])
        decrease = -float(gradient @ step)
        worth = 1.0 if easing else program.worth(x)
        start = merit(x, slack)
        noise = 1e-14 * (abs(start) + worth)
        length = min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        wanted = (barrier + multipliers * (at.jacobian @ step)) / slack
        for _ in range(60):
            trial = x + length * step
            room = -program.values(trial)
            if (room > 0.005 * slack).all() and merit(
                trial, room
            ) <= start - 1e-4 * length * decrease + noise:
                x, slack = trial, room
                break
            length /= 2
        multipliers = np.clip(
            np.maximum(wanted, 0.01 * multipliers), 1e-3 * barrier / slack, 1e6 * barrier / slack
        )
        if 0 <= decrease <= 0.5 * barrier or abs(decrease) <= 10 * noise:
            least = worth * max(_GAP / len(slack), _LEAST_BARRIER)
            if barrier <= 1.5 * least:
                return Solved(x, multipliers)
            barrier = max(0.15 * barrier, least)
        # Steep utilities shrink by orders of magnitude on the way in, and the barrier must follow.
        barrier = min(barrier, worth / len(slack))
    raise SolverError("the interior-point method did not converge on this network")


def _guarded(
    program: Program, x: Array | None, easing: bool, enough: Callable[[Array], bool]
) -> Solved:
    if program.count > MOST_POWERS:
        raise TooManyPowers
    require_memory(
        Need(8 * 12 * program.size**2, f"the central solver for {program.count:,} powers")
    )
    with np.errstate(all="ignore"):
        try:
            return _minimise(program, program.interior() if x is None else x, easing, enough)
        except np.linalg.LinAlgError as error:
            raise SolverError(
                f"the interior-point method failed on this network: {error}"
            ) from None


def solve_phase_one(program: Program, margin: float = 0.05) -> Solved:
    """The point with the least t, or the first with `margin` nepers to spare. A positive t means infeasible."""
    return _guarded(program, None, True, lambda x: x[-1] < -margin)


def _fair_start(program: Program, x: Array) -> Array:
    """The search for room can leave a link so low that a steep utility overflows. The log utility lifts it."""
    network = program.network
    gentle = Program(
        replace(
            network, links=network.links.changed(utility=[UtilitySpec()] * network.size, weight=1.0)
        )
    )
    values = [math.inf]

    def levels_off(point: Array) -> bool:
        values.append(gentle.objective(point))
        return len(values) > 3 and values[-3] - values[-1] < 0.1

    return _guarded(gentle, x, False, levels_off).x


def optimum(program: Program) -> Array:
    """The optimal x of a feasible network. Limits that leave no interior are eased by a hair."""
    x = solve_phase_one(program).x.copy()
    if x[-1] > 1e-6:
        raise SolverError("the network is infeasible")
    x[-1] = max(0.0, x[-1] + 1e-7)
    with np.errstate(all="ignore"):
        far = not program.worth(x) < _STEEPEST_START * program.network.links.weight.sum()
    return _guarded(program, _fair_start(program, x) if far else x, False, lambda _: False).x
