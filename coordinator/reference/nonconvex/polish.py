"""From given powers to a local optimum that keeps every limit: projected Newton steps on an augmented Lagrangian.

Unlike an interior-point method, it may start outside the limits, and stays near the optimum that it was started at.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array, Value
from .problem import Evaluation, NonconvexProblem

_LENGTHS = np.array([1.0, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4])
_LONGEST_STEP = 4.0
_MOST_STEPS = 200
_MET = 1e-9
_KEPT_DB = 1e-5
_NEGLIGIBLE = 1e-7


class Candidate(NamedTuple):
    """Powers that keep every limit."""

    power: Array
    loss: float
    multipliers: Array


def _newton_step(
    land: NonconvexProblem, y: Array, hessian: Array, gradient: Array, pressure: Array
) -> Array:
    """A power that the step would take past a bound is put on it, and the others are solved for again."""
    low, high = land.y_low.ravel() - y, land.y_high.ravel() - y
    fixed = ((low > -1e-12) & (gradient > 0)) | ((high < 1e-12) & (gradient < 0))
    scale, step = pressure**-0.5, np.zeros_like(y)
    balanced = hessian * scale[:, None] * scale[..., None]
    for _ in range(3):
        matrix = np.where(fixed[..., None], np.eye(y.shape[1]), balanced)
        wanted = np.where(fixed, step / scale, -scale * gradient)
        try:
            free = scale * np.linalg.solve(matrix, wanted[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.clip(-gradient / pressure, low, high)
        step = np.clip(np.nan_to_num(free), low, high)
        if not (past := ~fixed & (step != free)).any():
            break
        fixed |= past
    return step * np.minimum(1.0, _LONGEST_STEP / np.abs(step).max(axis=1, keepdims=True))


def _descend(land: NonconvexProblem, y: Array, multipliers: Array) -> tuple[Array, Array]:
    shape, size = y.shape[1:], y[0].size
    y, multipliers, worth = (
        y.reshape(len(y), size).copy(),
        multipliers.copy(),
        land.worth(land.at(y)),
    )
    penalty, damping, last_error = 10.0 * worth, np.full(len(y), 1e-3), np.full(len(y), np.inf)
    going: Value = np.arange(len(y))

    def merit(at: Evaluation, own: Value) -> Array:
        pushed = np.maximum(at.excess, -multipliers[own] / penalty[own, None])
        return at.loss + (pushed * (multipliers[own] + 0.5 * penalty[own, None] * pushed)).sum(
            axis=1
        )

    for _ in range(_MOST_STEPS):
        at, stiff = land.at(y[going].reshape(-1, *shape)), penalty[going, None]
        pushing = np.maximum(multipliers[going] + stiff * at.excess, 0.0)
        gain, cost = (force.reshape(-1, size) for force in land.forces(at, pushing))
        gradient, pressure = cost - gain, cost + gain + 1e-200
        hessian = land.hessian(at, pushing, stiff * (pushing > 0))
        # In ln power a rising link bends the wrong way, and a fading one would lose only a neper a step.
        fading = (land.may_be_zero & (at.sinr < 1e-3)).reshape(-1, size)
        extra = np.where(gradient < 0, -1.3 * gradient, -0.7 * gradient * fading)
        hessian[:, np.arange(size), np.arange(size)] += extra + damping[going, None] * pressure
        step = _newton_step(land, y[going], hessian, gradient, pressure)
        trials = y[going, None] + _LENGTHS[:, None] * step[:, None]
        merits = merit(land.at(trials.reshape(-1, *shape)), going.repeat(len(_LENGTHS))).reshape(
            len(going), -1
        )
        before, scale = merit(at, going), worth[going]
        noise = 1e-14 * (np.abs(before) + scale)
        choice = (merits <= np.fmin.reduce(merits, axis=1, keepdims=True) + noise[:, None]).argmax(
            axis=1
        )
        gained = before - merits[np.arange(len(going)), choice]
        moved = gained >= -noise
        y[going[moved]] = trials[moved, choice[moved]]
        damping[going] = np.clip(
            damping[going] * np.where(moved & (choice < 2), 0.2, 10.0), 1e-10, 1e8
        )
        error = np.abs(np.maximum(at.excess, -multipliers[going] / stiff)).max(axis=1, initial=0.0)
        promised = np.abs((gradient * step).sum(axis=1))
        waking = ((gradient < -1e-3 * pressure) & (step > 0.1) & fading).any(axis=1)
        solved = (
            promised <= 1e-12 * scale + 0.02 * stiff[:, 0] * np.minimum(error, 0.1) ** 2
        ) & ~waking
        if (updated := going[solved]).size:
            excess = land.at(y[updated].reshape(-1, *shape)).excess
            multipliers[updated] = np.maximum(multipliers[updated] + stiff[solved] * excess, 0.0)
            penalty[updated] *= np.where(
                error[solved] > np.maximum(0.05 * last_error[updated], _MET), 6.0, 1.0
            )
            last_error[updated] = error[solved]
        hopeless = (penalty[going] > 1e10 * scale) | (damping[going] >= 1e8)
        if not (going := going[~(solved & (error <= _MET)) & ~hopeless]).size:
            break
    return y.reshape(-1, *shape), multipliers


def candidate(land: NonconvexProblem, power: Array, multipliers: Array) -> Candidate | None:
    """These powers, with none where next to none is sent, if the network's own test finds every limit kept."""
    network, links = land.network, land.network.links
    power = np.clip(power, links.p_min, links.ceiling)
    power = np.maximum(power * np.minimum(1.0, links.p_max / power.sum(axis=0)), links.p_min)
    sinr = network.sinr(power)
    faint = land.may_be_zero & (sinr < _NEGLIGIBLE * min(1.0, sinr.max()))
    found: list[Candidate] = []
    for own in (np.where(faint, 0.0, power), power)[not faint.any() :]:
        loss = float(
            -network.utility(network.sinr(own)) if land.goal == "utility" else np.log(own.sum())
        )
        if np.isfinite(loss) and network.worst_excess_db(own) <= _KEPT_DB:
            found.append(Candidate(own, loss, multipliers))
    if len(found) == 2 and found[1].loss < found[0].loss - _NEGLIGIBLE * abs(found[0].loss):
        return found[1]
    return found[0] if found else None


def best_of(*candidates: Candidate | None) -> Candidate | None:
    return min(
        (own for own in candidates if own is not None), key=lambda own: own.loss, default=None
    )


def polished(land: NonconvexProblem, y: Array, multipliers: Array) -> Candidate | None:
    """The best of the local optima next to these points, or None if none keeps the limits."""
    y, multipliers = _descend(land, np.clip(y, land.y_low, land.y_high), multipliers)
    for point in np.argsort(land.at(y).loss, kind="stable").tolist():
        if found := candidate(land, np.exp(y[point]), multipliers[point]):
            return found
    return None
