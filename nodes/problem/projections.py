"""The exact projection onto a budget that a link's channels share, in ln power.

Scaling the powers down to the budget is a different map, and a gradient method that uses it
converges to a point that is not optimal.
"""

import numpy as np

from ..base.numerics import Array, Value

_MOST_ITERATIONS = 200
_BUDGET_ROUNDING = 1e-15
_BUDGET_TOLERANCE = 2e-14
_BRACKET_TOLERANCE = 1e-14
# Below this, e^x comes near to underflowing.
_LOWEST_EXPONENT = -700.0


def _wright_omega(x: Array) -> Array:
    """W(e^x) for the Lambert function W, without forming e^x. Links do not import SciPy."""
    x = np.maximum(x, _LOWEST_EXPONENT)
    softplus = np.logaddexp(0.0, x)
    # This guess is within 2%. Newton's method on omega + ln omega = x does the rest.
    omega = softplus * (1.0 - np.log1p(softplus) / (2.0 + softplus))
    for _ in range(3):
        omega = omega + omega * (x - omega - np.log(omega)) / (1.0 + omega)
    return omega


def project_onto_budget(
    point: Array, low: Value, high: Value, budget: Value, metric: Value = 1.0
) -> Array:
    """The x nearest to `point` with `low <= x <= high` and `sum_f e^x <= budget`.

    With theta as the budget's multiplier, the answer is `clip(point - W(theta metric e^point))`.
    Newton's method, kept in a bracket, finds the ln theta at which the budget is just spent.

    Args:
        point: ln of the powers in mW, `[..., channel, link]`, like `low`, `high` and the result.
        budget: In mW, `[..., 1, link]`.
        metric: Distance is `sum_f (x - point)^2 / metric`. A rule whose step size differs between
            channels passes that step size.
    """
    clipped: Array = np.minimum(np.maximum(point, low), high)
    spent = np.exp(clipped).sum(axis=-2, keepdims=True)
    over_budget = spent > budget * (1.0 + _BUDGET_ROUNDING)
    if not over_budget.any():
        return clipped

    log_budget: Array = np.log(np.minimum(budget, spent))
    scaled_point: Array = point + np.log(metric)
    # The first guess lowers the strongest channel by the overspending plus what was clipped off.
    most_clipped_off = (point - clipped).max(axis=-2, keepdims=True).clip(0.0)
    first_drop = np.maximum(np.log(spent) - log_budget, 1e-300) + most_clipped_off
    log_theta: Array = np.log(first_drop) + first_drop - scaled_point.max(axis=-2, keepdims=True)
    bracket_low = np.full_like(spent, -np.inf)
    bracket_high = np.full_like(spent, np.inf)

    projected = clipped
    for iteration in range(_MOST_ITERATIONS):
        drop = _wright_omega(log_theta + scaled_point)
        unclipped = point - drop
        projected: Array = np.minimum(np.maximum(unclipped, low), high)
        power = np.exp(projected)
        spent = power.sum(axis=-2, keepdims=True)
        overspent: Array = np.log(spent) - log_budget
        bracket_is_open = bracket_high - bracket_low > _BRACKET_TOLERANCE * (
            1.0 + np.abs(log_theta)
        )
        unfinished = over_budget & (np.abs(overspent) > _BUDGET_TOLERANCE) & bracket_is_open
        if not unfinished.any():
            break
        bracket_low = np.where(overspent > 0, log_theta, bracket_low)
        bracket_high = np.where(overspent > 0, bracket_high, log_theta)

        # Minus the slope of `overspent` in ln theta. A clipped channel does not respond.
        responding_power = power * (unclipped == projected)
        decline = (responding_power * drop / (1.0 + drop)).sum(axis=-2, keepdims=True) / spent
        longest_step = 2.0 ** (iteration + 1)
        newton_step = np.clip(overspent / np.maximum(decline, 1e-200), -longest_step, longest_step)
        newton = log_theta + newton_step
        midpoint = 0.5 * (
            np.maximum(bracket_low, log_theta - longest_step)
            + np.minimum(bracket_high, log_theta + longest_step)
        )
        in_bracket = (newton > bracket_low) & (newton < bracket_high)
        log_theta = np.where(unfinished, np.where(in_bracket, newton, midpoint), log_theta)
    return np.where(over_budget, projected, clipped)
