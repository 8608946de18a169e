"""Branch and bound over the SINRs of one channel.

The threshold is the best known utility plus a small allowance. Each round takes the boxes with the
highest upper bounds, shrinks them (`boxes.py`), bounds them afresh (`chords.py`), and splits them
in two. A box whose bound is not above the threshold is dropped. When none is left, the best known
point is proved optimal. If the search is cut short, the highest bound that is left still holds.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from .boxes import Boxes, shrunk, whole_box
from .chords import BoundedBoxes, bounded_by_chords
from .polish import Candidate, polished
from .problem import NonconvexProblem

PRECISION = 1e-3
"""The fraction by which a bound may exceed a value that counts as optimal."""
_BOXES_PER_ROUND = 256
_NEARLY_FEASIBLE = 1e-3


class Branched(NamedTuple):
    """The best point, an upper bound on the utility, and the number of boxes examined."""

    best: Candidate
    bound: float
    boxes: int


def allowance(problem: NonconvexProblem, power: Array, precision: float = PRECISION) -> float:
    """How far a bound may be above these powers' utility for them to count as optimal.

    Utilities of both signs could cancel, so it is a fraction of the sum of their sizes.
    """
    utilities = problem.link_utilities(problem.stated.useful_sinr(problem.network.sinr(power)))
    return precision * float(np.abs(utilities).sum())


def _threshold_above(problem: NonconvexProblem, point: Candidate, precision: float) -> float:
    # A little less than the allowance, so that rounding cannot spoil the proof.
    return 0.98 * allowance(problem, point.power, precision) - point.loss


def _cuts(problem: NonconvexProblem, bounded: BoundedBoxes) -> Array:
    """`[box, link]`: the SINR at which to split each link's range."""
    boxes = bounded.boxes
    snr_gap = problem.network.links.snr_gap
    sinr_high = np.maximum(problem.network.useful_sinr(boxes.sinr_high), boxes.sinr_low)
    low, high = np.log(boxes.sinr_low), np.log(sinr_high)
    # The rate bends around its gap, and is nearly straight in ln SINR far from there.
    near_bend = np.clip(np.log(snr_gap), low + 0.3 * (high - low), high - 0.3 * (high - low))
    at_optimum = np.clip(np.nan_to_num(np.log(bounded.sinr)), low, high)
    between = np.exp(0.5 * near_bend + 0.5 * at_optimum)
    # A dormant link's range has no lower end in ln SINR, so it is cut by its rate.
    by_rate = snr_gap * np.expm1(0.3 * np.log1p(sinr_high / snr_gap))
    return np.where(boxes.sinr_low > 0, between, by_rate)


def _halves(problem: NonconvexProblem, bounded: BoundedBoxes) -> Boxes:
    """All lower halves and then all upper ones, each box split at its link of greatest error."""
    boxes = bounded.boxes
    links = np.arange(len(bounded.error[0]))
    is_split = links == bounded.error.argmax(axis=1)[:, None]
    cuts = _cuts(problem, bounded)
    lower = boxes._replace(sinr_high=np.where(is_split, cuts, boxes.sinr_high))
    upper = boxes._replace(sinr_low=np.where(is_split, cuts, boxes.sinr_low))
    return lower.joined(upper)


def _most_promising(problem: NonconvexProblem, power: Array) -> tuple[Array, float]:
    """The y and the utility of the best of some powers `[box, link]` that are nearly feasible.

    An SINR above its maximum counts as that maximum, since its link can come down.
    """
    links = problem.network.links
    y = np.clip(np.log(np.nan_to_num(power))[:, None], problem.y_low, problem.y_high)
    points = problem.evaluate(y)
    meets_minima = (points.sinr >= (1 - _NEARLY_FEASIBLE) * links.sinr_min).all(axis=(1, 2))
    meets_linear = (points.constraints[:, : len(problem.matrix)] < _NEARLY_FEASIBLE).all(axis=1)
    utility = problem.network.utility(np.minimum(points.sinr, links.sinr_max))
    utility = np.where(meets_minima & meets_linear, utility, -np.inf)
    return y[utility.argmax()], float(utility.max())


class _Incumbent:
    """The best feasible point so far, and the threshold that a box must beat."""

    def __init__(self, problem: NonconvexProblem, best: Candidate, precision: float) -> None:
        self._problem = problem
        self._precision = precision
        self.best = best
        self.threshold = _threshold_above(problem, best, precision)
        self._highest_tried = -best.loss

    def consider(self, power: Array) -> None:
        """Polishes the best of some powers `[box, link]`, if it clearly beats all tried before."""
        problem = self._problem
        y, utility = _most_promising(problem, power)
        clear_gain = 0.02 * (self.threshold + self.best.loss)
        if utility > self._highest_tried + clear_gain:
            point = polished(problem, y[None], np.zeros((1, problem.row_count)))
            if point is not None and point.loss < self.best.loss:
                self.best = point
            threshold = _threshold_above(problem, self.best, self._precision)
            self.threshold = max(self.threshold, threshold)
            self._highest_tried = max(utility, -self.best.loss)


def branch(
    problem: NonconvexProblem, best: Candidate, most_boxes: int, precision: float = PRECISION
) -> Branched:
    """Searches on from any feasible point, until it has a proof or has examined `most_boxes`."""
    incumbent = _Incumbent(problem, best, precision)
    waiting = whole_box(problem, incumbent.threshold)
    bounds = np.array([np.inf])
    examined = 0
    while len(bounds) and examined < most_boxes:
        highest_first = np.argsort(-bounds, kind="stable")
        now, later = highest_first[:_BOXES_PER_ROUND], highest_first[_BOXES_PER_ROUND:]
        examined += len(now)
        threshold = incumbent.threshold
        try:
            boxes, survivors = shrunk(problem, waiting.select(now), threshold)
            bounded = bounded_by_chords(problem, boxes, threshold) if len(survivors) else None
        except np.linalg.LinAlgError:
            break
        old_bounds = bounds[now][survivors]
        waiting, bounds = waiting.select(later), bounds[later]
        if bounded is not None:
            incumbent.consider(bounded.power)
            new_bounds = np.minimum(bounded.bound, old_bounds)
            waiting = waiting.joined(_halves(problem, bounded))
            bounds = np.concatenate([bounds, new_bounds, new_bounds])
        is_open = bounds > incumbent.threshold
        waiting, bounds = waiting.select(is_open), bounds[is_open]
    return Branched(incumbent.best, float(bounds.max(initial=incumbent.threshold)), examined)
