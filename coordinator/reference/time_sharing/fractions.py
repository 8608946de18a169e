"""The best fractions of time for a given, small set of patterns.

With `rates[pattern, link]` and fractions x that sum to 1, the mean rates are r = x @ rates. Each
solver also gives a price for each link's rate. Only a pattern whose rates are worth more at those
prices can improve the result, which is how column generation finds the next patterns.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ..convex.newton import SolverError

_BARRIER_WEIGHTS = np.logspace(-2, -10, 5)
_MOST_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-6
"""Of the squared Newton decrement, as a fraction of the barrier's weight."""
_SHORTEST_STEP = 1e-12


class Fractions(NamedTuple):
    """The fractions of time `[pattern]`, and the prices `[link]` of the rates."""

    fractions: Array
    prices: Array


def greatest_multiple(rates: Array, wanted: Array) -> tuple[float, Fractions]:
    """The greatest t for which mean rates of `t * wanted` can be had, by a linear program.

    Its solution uses at most one pattern for each link. At its prices, `wanted` is worth 1.
    """
    from scipy.optimize import linprog

    wants = wanted > 0
    relative = rates[:, wants] / wanted[wants]
    # This is the least total time in which each link gets its wanted rate once, so t is 1 over it.
    is_served = relative.any(axis=0)
    prices = np.zeros(len(wanted))
    if not is_served.all():
        prices[wants] = ~is_served / wanted[wants] / np.count_nonzero(~is_served)
        return 0.0, Fractions(np.full(len(rates), 1 / len(rates)), prices)
    result = linprog(
        np.ones(len(rates)), A_ub=-relative.T, b_ub=-np.ones(relative.shape[1]), method="highs-ds"
    )
    if not result.success or result.x is None or not result.x.sum() > 0:
        raise SolverError(f"the linear program of time sharing failed: {result.message}")
    times = np.maximum(result.x, 0.0)
    prices[wants] = np.maximum(-result.ineqlin.marginals, 0.0) / wanted[wants]
    fractions = times / times.sum()
    multiple = float((fractions @ relative).min())
    return multiple, Fractions(fractions, prices / (prices @ wanted))


def fairest(rates: Array, weights: Array, floors: Array, start: Array) -> Fractions:
    """Maximises `weights @ ln(r)` with r above the floors, by a barrier method.

    The weights are positive and sum to 1. `start` has positive fractions, whose mean rates are
    strictly above the floors.
    """
    fractions = start
    prices = weights / (fractions @ rates)
    for barrier in _BARRIER_WEIGHTS.tolist():
        fractions, prices = _centre(rates, weights, floors, fractions, barrier)
    return Fractions(fractions, prices)


def _centre(
    rates: Array, weights: Array, floors: Array, fractions: Array, barrier: float
) -> Fractions:
    """Newton's method for one weight of the barrier. A step is relative to the fractions."""

    def value(trial: Array) -> float:
        mean = trial @ rates
        if not ((trial > 0).all() and (mean > floors).all()):
            return -np.inf
        slacks = np.log(trial).sum() + np.log(mean - floors).sum()
        return float(weights @ np.log(mean) + barrier * slacks)

    prices = np.zeros(len(weights))
    for _ in range(_MOST_NEWTON_STEPS):
        mean = fractions @ rates
        prices = weights / mean + barrier / (mean - floors)
        curvature = weights / mean**2 + barrier / (mean - floors) ** 2
        scaled = fractions[:, None] * rates
        worth = rates @ prices
        # A common part of the gradient only moves the multiplier of the sum, and costs digits.
        gradient = fractions * (worth - worth @ fractions) + barrier
        step = _newton_step(scaled * np.sqrt(curvature), barrier, gradient, fractions)
        decrement = float(gradient @ step)
        # The prices at the end of the step are much more exact than those at its start.
        prices = np.maximum(prices - curvature * (step @ scaled), weights / mean / 2)
        if decrement <= _NEWTON_TOLERANCE * barrier:
            break
        length = 1.0
        before = value(fractions)
        while length > _SHORTEST_STEP and value(fractions * (1 + length * step)) <= before:
            length /= 2
        if length <= _SHORTEST_STEP:
            break
        fractions = fractions * (1 + length * step)
    return Fractions(fractions / fractions.sum(), prices)


def _newton_step(factor: Array, barrier: float, gradient: Array, fractions: Array) -> Array:
    """The step that keeps the sum of the fractions, for the Hessian `F @ F.T + barrier * I`.

    Forming that matrix would round the barrier's part away, so F is decomposed instead.
    """
    basis, singular_values, _ = np.linalg.svd(factor)
    eigenvalues = np.full(len(basis), barrier)
    eigenvalues[: len(singular_values)] += singular_values**2
    ascent = basis @ (gradient @ basis / eigenvalues)
    correction = basis @ (fractions @ basis / eigenvalues)
    return ascent - correction * (fractions @ ascent) / (fractions @ correction)
