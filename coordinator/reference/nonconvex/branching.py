"""Branch and bound over the SINRs of one channel. It proves a point optimal, finds a better one, or leaves a bound."""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from .boxes import Boxes, link_utilities, shrunk, whole_box
from .chords import Bounded, Chords
from .polish import Candidate, best_of, polished
from .problem import NonconvexProblem

PRECISION = 1e-3
_BATCH = 256


class Branched(NamedTuple):
    best: Candidate
    bound: float
    boxes: int


def allowance(land: NonconvexProblem, power: Array) -> float:
    """How far a bound may stand above these powers' utility for them to count as optimal.

    Utilities of both signs could cancel, so it is a share of the sum of their sizes.
    """
    return PRECISION * float(np.abs(link_utilities(land, land.network.sinr(power))).sum())


def _halves(found: Bounded) -> Boxes:
    """Split each box at its link with the greatest error."""
    boxes = found.boxes
    chosen = np.eye(len(found.error[0]), dtype=bool)[np.argmax(found.error, axis=1)]
    low, high = np.log(boxes.sinr_low), np.log(boxes.sinr_high)
    # The rate bends around 0 dB, and is nearly straight far from there.
    middle = np.clip(0.0, low + 0.3 * (high - low), high - 0.3 * (high - low))
    middle = 0.5 * middle + 0.5 * np.clip(np.nan_to_num(np.log(found.sinr)), low, high)
    cut = np.where(boxes.sinr_low > 0, np.exp(middle), np.expm1(0.3 * np.log1p(boxes.sinr_high)))
    lower = boxes._replace(sinr_high=np.where(chosen, cut, boxes.sinr_high))
    return _joined(lower, boxes._replace(sinr_low=np.where(chosen, cut, boxes.sinr_low)))


def _joined(first: Boxes, second: Boxes) -> Boxes:
    return Boxes(*(np.concatenate(parts) for parts in zip(first, second, strict=True)))


def _most_promising(land: NonconvexProblem, power: Array) -> tuple[Array, float]:
    """The y and utility of the best point that all but keeps the limits, once its links come down to their caps."""
    links = land.network.links
    y = np.clip(np.log(np.nan_to_num(power))[:, None], land.y_low, land.y_high)
    at = land.at(y)
    near = (at.sinr >= 0.999 * links.sinr_min).all(axis=(1, 2)) & (
        at.excess[:, : len(land.matrix)] < 1e-3
    ).all(axis=1)
    utility = np.where(near, land.network.utility(np.minimum(at.sinr, links.sinr_max)), -np.inf)
    return y[utility.argmax()], float(utility.max())


def branch(land: NonconvexProblem, best: Candidate, most_boxes: int) -> Branched:
    def goal_above(point: Candidate) -> float:
        return 0.98 * allowance(land, point.power) - point.loss

    goal, tried, count = goal_above(best), -best.loss, 0
    waiting, bounds = whole_box(land, goal), np.array([np.inf])
    while len(bounds) and count < most_boxes:
        order = np.argsort(-bounds, kind="stable")
        now, later = order[:_BATCH], order[_BATCH:]
        count += len(now)
        try:
            boxes, kept = shrunk(land, waiting.select(now), goal)
            found = Chords(land, boxes).bounded(goal) if len(kept) else None
        except np.linalg.LinAlgError:
            break
        inherited, waiting, bounds = bounds[now][kept], waiting.select(later), bounds[later]
        if found is not None:
            y, utility = _most_promising(land, found.power)
            if utility > tried + 0.02 * (goal + best.loss):
                best = best_of(best, polished(land, y[None], np.zeros((1, land.rows)))) or best
                goal, tried = max(goal, goal_above(best)), max(utility, -best.loss)
            waiting = _joined(waiting, _halves(found))
            bounds = np.concatenate([bounds, *[np.minimum(found.bound, inherited)] * 2])
        waiting, bounds = waiting.select(bounds > goal), bounds[bounds > goal]
    return Branched(best, float(bounds.max(initial=goal)), count)
