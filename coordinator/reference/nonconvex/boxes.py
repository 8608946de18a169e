"""Boxes of SINRs and powers on one channel, and how to shrink them for branch and bound.

Only feasible powers with a utility above a threshold matter, and shrinking loses none of those.
It uses three facts in turn:

1. A link needs some least SINR for the sum to reach the threshold, even with the others' best.
2. The least powers for the least SINRs bound every power below. A link can rise from there only
   until the others, which must follow it up, meet a constraint.
3. Bounds on the powers bound the SINRs, and the other way round.
"""

from typing import NamedTuple, Self

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.base.roots import bisect_each
from ..convex.program import Indices
from .problem import NonconvexProblem

_ROUNDING = 1e-9
"""Bounds are widened by this fraction, so that rounding cuts off no point."""
_NEPERS_SEARCHED = 400.0


class Boxes(NamedTuple):
    """Bounds on linear SINRs and on powers in mW, each `[box, link]`.

    A link whose least SINR is 0 is *dormant* in that box: it may be off.
    """

    sinr_low: Array
    sinr_high: Array
    power_low: Array
    power_high: Array

    def select(self, which: Indices | Mask) -> Self:
        return self._make(bounds[which] for bounds in self)

    def joined(self, others: Self) -> Self:
        return self._make(np.concatenate(both) for both in zip(self, others, strict=True))


def _utilities_needed(problem: NonconvexProblem, sinr_high: Array, threshold: float) -> Array:
    """`[box, link]`: the utility that each link needs if all others have their highest."""
    highest = problem.link_utilities(sinr_high)
    return highest - (highest.sum(axis=1, keepdims=True) - threshold)


def whole_box(problem: NonconvexProblem, threshold: float) -> Boxes:
    """One box that holds all feasible powers with a utility above the threshold."""
    network, links = problem.network, problem.network.links
    best_sinr = links.direct * problem.ceiling / network.interference(links.p_min)
    worst_sinr = links.direct * links.p_min / network.interference(problem.ceiling)
    sinr_high = np.minimum(best_sinr, links.sinr_max)
    sinr_low = np.maximum(worst_sinr, links.sinr_min)
    if not links.may_switch_off.all():
        # `shrunk` inverts only the rate, so other utilities get their least SINRs here.
        needed = _utilities_needed(problem, sinr_high, threshold)

        def is_short(log_sinr: Array) -> Mask:
            return problem.link_utilities(np.exp(log_sinr)) < needed

        log_high = np.log(sinr_high)
        log_low, _ = bisect_each(is_short, log_high - _NEPERS_SEARCHED, log_high, steps=30)
        sinr_low = np.maximum(sinr_low, np.where(links.may_switch_off, 0.0, np.exp(log_low)))
    return Boxes(sinr_low, sinr_high, links.p_min, problem.ceiling)


def _least_powers(need: Array, noise: Array, coupling: Array) -> tuple[Array, Array, Mask]:
    """Solves `power = need * (noise + power @ coupling)` for each box.

    Returns:
        The powers `[box, link]`. Then `[box, link, cause]`: the mW by which a link must rise if
        the link `cause` sends one mW more than it needs. Then `[box]`: whether the powers exist.
    """
    identity = np.eye(len(noise))
    # A few iterations give a lower bound on each power. In units of that, every power is at least
    # 1, so rounding cannot turn a tiny one negative.
    unit = need * noise
    for _ in range(len(noise)):
        unit = need * (noise + unit @ coupling)
    divisor = np.where(unit > 0, unit, 1.0)[..., None]
    units_per_mw = need[..., None] * coupling.T / divisor
    inverse = np.linalg.inv(identity - units_per_mw * unit[:, None])
    in_units = (inverse @ ((need * noise)[..., None] / divisor))[..., 0]
    response = identity + unit[..., None] * (np.maximum(inverse, 0.0) @ units_per_mw)
    exist = ((in_units > 0) | (unit == 0)).all(axis=1)
    return unit * in_units, response, exist


def _highest_rise(
    problem: NonconvexProblem, least: Array, response: Array, power_high: Array
) -> Array:
    """`[box, link]`: the mW that a link can send beyond its need, before a constraint binds."""
    below_power_high = np.maximum(power_high - least, 0.0) + _ROUNDING * power_high
    below_linear = np.maximum(1 - least @ problem.matrix.T, 0.0) + _ROUNDING
    room = np.concatenate([below_power_high, below_linear], axis=1)
    used_per_mw = np.concatenate([response, problem.matrix @ response], axis=1)
    return 1 / (used_per_mw / (room[..., None] + 1e-300)).max(axis=1)


def _may_hold_a_point(problem: NonconvexProblem, boxes: Boxes, threshold: float) -> Mask:
    tolerance = 1 + 100 * _ROUNDING
    has_sinrs = (boxes.sinr_low <= boxes.sinr_high * tolerance).all(axis=1)
    has_powers = (boxes.power_low <= boxes.power_high * tolerance).all(axis=1)
    may_be_feasible = (boxes.power_low @ problem.matrix.T <= tolerance).all(axis=1)
    may_be_better = problem.link_utilities(boxes.sinr_high).sum(axis=1) > threshold
    return has_sinrs & has_powers & may_be_feasible & may_be_better


def shrunk(problem: NonconvexProblem, boxes: Boxes, threshold: float) -> tuple[Boxes, Indices]:
    """The boxes that may still hold a utility above the threshold, shrunk, and their indices."""
    links, coupling = problem.network.links, problem.network.coupling[0]
    direct, noise = links.direct[0], links.noise[0]
    sinr_low, sinr_high, power_low, power_high = boxes

    def interference(power: Array) -> Array:
        return noise + power @ coupling

    # Fact 1, for the links whose utility is the rate.
    rates_needed = _utilities_needed(problem, sinr_high, threshold) / links.weight
    sinr_needed = links.snr_gap * np.expm1(rates_needed)
    sinr_low = np.maximum(sinr_low, np.where(links.may_switch_off, sinr_needed, 0.0))

    # Fact 2. `need` is the least power per mW of interference.
    need = sinr_low * (1 - _ROUNDING) / direct
    least, response, powers_exist = _least_powers(need, noise, coupling)
    power_low = np.maximum(power_low, least)
    rise = _highest_rise(problem, least, response, power_high)
    interference_per_rise = (coupling * response).sum(axis=1)
    sinr_rise = direct * rise / (interference(least) + interference_per_rise * rise)
    sinr_high = np.minimum(sinr_high, sinr_low + sinr_rise)

    # Fact 3.
    highest_need = sinr_high * (1 + _ROUNDING) / direct
    for _ in range(3):
        power_low = np.maximum(power_low, need * interference(power_low))
        power_high = np.minimum(power_high, highest_need * interference(power_high))
    sinr_high = np.minimum(sinr_high, direct * power_high / interference(power_low))
    sinr_low = np.maximum(sinr_low, direct * power_low / interference(power_high))

    boxes = Boxes(sinr_low, sinr_high, power_low, power_high)
    survivors = np.flatnonzero(powers_exist & _may_hold_a_point(problem, boxes, threshold))
    # Within the tolerance, a lower bound may have passed its upper bound.
    boxes = boxes._replace(
        sinr_low=np.minimum(sinr_low, sinr_high), power_low=np.minimum(power_low, power_high)
    )
    return boxes.select(survivors), survivors
