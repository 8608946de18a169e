"""The best local optimum from many starts.

In a start, each power is either loud or quiet. A cheap iteration takes all starts most of the way:
it scales each power by its benefit over its cost, and each multiplier by its constraint's
violation. Later rounds start from the best points so far, with a few powers flipped. The best
points in the end are polished (`polish.py`).
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from .polish import Candidate, candidate, polished
from .problem import NonconvexProblem

_MOST_POWERS_POLISHED = 400
"""Past this, Newton's method is only for problems with constraints, which nothing else meets."""
_STEPS_WITHOUT_POLISH = 1000
_POWERS_AT_FULL_BREADTH = 60
"""A larger problem gets fewer starts and fewer polished points, in proportion."""
_LEAST_STARTS = 8
_PARENTS_PER_ROUND = 3
_LONGEST_STEP = 3.0
"""In nepers, for any power."""


class Breadth(NamedTuple):
    """The starts in each round, the rounds after the first, and the points to polish."""

    starts: int
    rounds: int
    polished: int


class _Explored(NamedTuple):
    """Where the cheap iteration has taken some starts."""

    y: Array
    multipliers: Array
    score: Array
    """An estimate of the loss once the constraints are met."""


def _explore(problem: NonconvexProblem, y: Array, steps: int) -> _Explored:
    """Runs the cheap iteration from the points `y[point, channel, link]`."""
    points = problem.evaluate(y)
    first_multiplier = problem.loss_scale(points)[:, None] / (1 + problem.row_count)
    multipliers = np.zeros_like(points.constraints) + first_multiplier
    step_scale = 0.7 if problem.row_count else 1.0
    for _ in range(steps):
        anticipated = multipliers
        if problem.row_count:
            violation = np.clip(points.constraints, -2.0, 2.0)
            # A multiplier that has faded must be able to come back.
            least = np.where(violation > 0, 1e-3 * problem.loss_scale(points)[:, None], 0.0)
            multipliers = np.maximum(multipliers * np.exp(0.4 * violation), least)
            anticipated = multipliers * np.exp(0.7 * violation)
        benefit, cost = problem.benefit_and_cost(points, anticipated)
        step = np.log((benefit + 1e-300) / (cost + 1e-300))
        # At a low SINR the benefit of a rate grows with the power, so a plain step falls far short.
        step *= step_scale * np.where(problem.may_be_zero, 2.0 - np.minimum(points.sinr, 1.0), 1.0)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        y = np.minimum(np.maximum(y + step, problem.y_low), problem.y_high)
        points = problem.evaluate(y)
    priced = multipliers * np.maximum(points.constraints, -0.1)
    penalised = problem.loss_scale(points)[:, None] * np.maximum(points.constraints, 0.0) ** 2
    score = points.loss + (priced + penalised).sum(axis=1)
    return _Explored(y, multipliers, np.nan_to_num(score, nan=np.inf))


def _leaders(problem: NonconvexProblem, rounds: list[_Explored], count: int) -> _Explored:
    """The best points of all rounds, of which no two have the same powers in use."""
    y = np.concatenate([explored.y for explored in rounds])
    multipliers = np.concatenate([explored.multipliers for explored in rounds])
    score = np.concatenate([explored.score for explored in rounds])
    best_first = np.argsort(score, kind="stable")
    sinr = problem.evaluate(y[best_first]).sinr
    in_use = sinr > 0.02 * np.minimum(sinr.max(axis=(1, 2), keepdims=True), 1.0)
    best_by_pattern: dict[bytes, int] = {}
    for point, pattern in zip(best_first.tolist(), in_use, strict=True):
        best_by_pattern.setdefault(pattern.tobytes(), point)
    chosen = list(best_by_pattern.values())[:count]
    return _Explored(y[chosen], multipliers[chosen], score[chosen])


class _Starts:
    """Draws the starts of each round, as y `[start, channel, link]`.

    Attributes:
        quiet: The y `[channel, link]` at which a link is well below the noise of every other.
    """

    def __init__(self, problem: NonconvexProblem, wanted: int) -> None:
        network, links = problem.network, problem.network.links
        self._problem = problem
        self._random = np.random.default_rng(0)
        powers = links.direct.size
        affordable = _POWERS_AT_FULL_BREADTH * wanted // powers
        on_off_patterns = 2 ** min(powers, 20)
        self._count = max(_LEAST_STARTS, min(wanted, affordable, 4 * on_off_patterns))
        self._loud = np.clip(np.log(links.p_max / network.channels), problem.y_low, problem.y_high)
        unheard = np.log(0.1 * (links.noise[:, None] / network.coupling).min(axis=2))
        self.quiet: Array = np.maximum(np.minimum(self._loud - 5.0, unheard), problem.y_low)

    def first_round(self) -> Array:
        """All links loud, then each of the best links alone, and then random sets of links."""
        problem, links = self._problem, self._problem.network.links
        draws = self._random.random((self._count, *self._loud.shape))
        loud_fraction = links.count ** -self._random.random((self._count, 1, 1))
        is_loud = draws < loud_fraction
        rate_alone = links.weight * np.log1p(links.direct * problem.ceiling / links.noise)
        by_rank = np.argsort(-rate_alone)[:, : self._count // 2].T
        is_loud[1 : 1 + len(by_rank)] = by_rank[..., None] == np.arange(links.count)
        # The jitter breaks the ties of a symmetric network, whose even split can be a saddle.
        y = np.where(is_loud, self._loud, self.quiet) - 0.3 * self._random.random(is_loud.shape)
        y[0] = self._loud
        return np.maximum(y, problem.y_low)

    def next_round(self, rounds: list[_Explored]) -> Array:
        """The best points so far, each with some powers flipped between loud and quiet."""
        problem, links = self._problem, self._problem.network.links
        starts = np.arange(self._count)
        parents = _leaders(problem, rounds, _PARENTS_PER_ROUND).y
        y = np.maximum(parents[starts % len(parents)], self.quiet)
        # An odd start flips 1.5 powers per channel on average, and an even one 1.5 in all.
        flip_probability = 1.5 / np.where(starts % 2 == 1, links.count, links.direct.size)
        flips = self._random.random(y.shape) < flip_probability[:, None, None]
        opposite = np.where(y > (self._loud + self.quiet) / 2, self.quiet, self._loud)
        y = np.where(flips, opposite, y)
        if links.channels > 1 and not problem.minimises_power:
            y[0] = np.maximum(_best_of_each_channel(problem, rounds), self.quiet)
        return y


def _best_of_each_channel(problem: NonconvexProblem, rounds: list[_Explored]) -> Array:
    """One y from each channel's best point, since channels interact only through constraints."""
    y = np.concatenate([explored.y for explored in rounds])
    channel_utilities = problem.link_utilities(problem.evaluate(y).sinr).sum(axis=2)
    return y[channel_utilities.argmax(axis=0), np.arange(problem.network.channels)]


def best_of_starts(problem: NonconvexProblem, breadth: Breadth) -> Candidate | None:
    """The best feasible point that is found, if any. A problem always gives the same answer."""
    starts = _Starts(problem, breadth.starts)
    steps = 50 if problem.row_count else 25
    rounds = [_explore(problem, starts.first_round(), steps)]
    for _ in range(breadth.rounds):
        rounds.append(_explore(problem, starts.next_round(rounds), steps))

    powers = problem.network.links.direct.size
    affordable = _POWERS_AT_FULL_BREADTH * breadth.polished // powers
    leaders = _leaders(problem, rounds, max(1, min(breadth.polished, affordable)))
    if powers > _MOST_POWERS_POLISHED and not problem.row_count:
        y = _explore(problem, leaders.y, _STEPS_WITHOUT_POLISH).y
        return candidate(problem, np.exp(y[0]), leaders.multipliers[0])
    # A constraint may yet need a power that the cheap iteration has let fade.
    return polished(problem, np.maximum(leaders.y, starts.quiet - 5.0), leaders.multipliers)
