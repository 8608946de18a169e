"""The best time sharing among all patterns, by column generation.

A *pattern* is one power for each link, and a *time sharing* sends each for a fraction of the slots.
A pattern's *worth* is the sum of its rates in bit/s/Hz, each times that link's price.

The problem is convex in the fractions of time, but has a variable for every pattern. So it is
solved for a few patterns, those that are worth most at the resulting prices are added, and so on.
If every pattern is tried at each step, weak duality proves the result.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Mask
from ...radio.network import Network
from ..convex.newton import SolverError
from .fractions import fairest, greatest_multiple
from .patterns import Patterns, PatternSource, describe_patterns, pattern_source

FLOOR_TOLERANCE = 1e-6
"""A mean rate meets its minimum if it is short of it by no more than this fraction."""
_MOST_ROUNDS = 200
_MOST_SEARCH_ROUNDS = 40
_CERTIFIED_GAP = 1e-6
"""In the logarithm of the weighted geometric mean rate."""
_SEARCH_GAP = 1e-3
_UNUSED_FRACTION = 1e-7


@dataclass(frozen=True, eq=False)
class TimeSharing:
    """A schedule: patterns, from the most used, and their fractions of the slots.

    Attributes:
        patterns_of: In words, the patterns among which it was sought.
        certified: Whether no time sharing of those is better.
    """

    patterns: Patterns
    fractions: Array
    patterns_of: str
    certified: bool

    @property
    def mean_rate(self) -> Array:
        """`[link]`, in bit/s/Hz."""
        return self.fractions @ self.patterns.rate


class RateScaling(NamedTuple):
    """The factor on some wanted mean rates that a time sharing reaches, and that time sharing.

    Attributes:
        multiple: All of them can be had at once, times this.
        is_greatest: Whether it is proved that no greater multiple can.
        limiting: `[link]`: those whose wanted rates keep the multiple from being greater.
    """

    multiple: float
    is_greatest: bool
    limiting: Mask
    patterns: Patterns
    fractions: Array

    @property
    def is_enough(self) -> bool:
        return self.multiple >= 1 - FLOOR_TOLERANCE / 2


def _best_for_each_link(source: PatternSource, links: Mask) -> Patterns:
    """For each of these links, a pattern that gives it the highest rate."""
    patterns = Patterns(np.zeros((0, len(links))), np.zeros((0, len(links))))
    for weights in np.eye(len(links))[links]:
        candidates = source.best(weights, patterns.power[:0])
        best = int(np.argmax(candidates.rate @ weights))
        patterns = patterns.joined(candidates.take([best]))
    return patterns


def _rounds(source: PatternSource) -> range:
    return range(_MOST_ROUNDS if source.is_exhaustive else _MOST_SEARCH_ROUNDS)


def greatest_scaling(source: PatternSource, wanted: Array, enough: float = np.inf) -> RateScaling:
    """The greatest multiple of the `wanted` mean rates `[link]`, or any that is `enough`."""
    patterns = _best_for_each_link(source, wanted > 0)
    scaling = None
    for _ in _rounds(source):
        multiple, (fractions, prices) = greatest_multiple(patterns.rate, wanted)
        candidates = source.best(prices, patterns.power[fractions > 0])
        has_converged = (candidates.rate @ prices).max() <= multiple * (1 + FLOOR_TOLERANCE / 10)
        is_greatest = bool(has_converged) and source.is_exhaustive
        scaling = RateScaling(multiple, is_greatest, prices > 0, patterns, fractions)
        if has_converged or multiple >= enough:
            break
        patterns = patterns.joined(candidates)
    assert scaling is not None
    return scaling


def _strictly_feasible_start(source: PatternSource, counted: Mask, floors: Array) -> RateScaling:
    """Patterns with positive fractions. Their `multiple` of the floors is strictly exceeded."""
    patterns = _best_for_each_link(source, counted)
    if not floors.any():
        return RateScaling(1.0, False, counted, patterns, np.full(len(patterns.rate), 1.0))
    scaling = greatest_scaling(source, floors, enough=1.01)
    if not scaling.is_enough:
        raise SolverError("no time sharing was found that meets every mean_rate_min")
    # Minima that leave no room are lowered within their tolerance, which gives the barrier some.
    multiple = min(1.0, scaling.multiple * (1 - FLOOR_TOLERANCE / 4))
    both = scaling.patterns.followed_by(patterns)
    fractions = np.append(scaling.fractions, np.zeros(len(patterns.rate)))
    spare = (1 - multiple / scaling.multiple) / 2
    return RateScaling(
        multiple, False, counted, both, (1 - spare) * fractions + spare / len(fractions)
    )


def _dual_bound(prices: Array, best_worth: float, weights: Array, floors: Array) -> float:
    """No time sharing beats this, if no pattern is worth more than `best_worth` at the prices."""
    rates = np.maximum(weights / prices, floors)
    return float(weights @ np.log(rates) - prices @ rates + best_worth)


def proportionally_fair(network: Network) -> TimeSharing:
    """The time sharing with the greatest weighted sum of ln(mean rate), within `mean_rate_min`."""
    source = pattern_source(network)
    patterns_of = describe_patterns(network)
    links = network.links
    counted = links.counted[0]
    if not counted.any():
        raise InputError("the objective proportional-fair needs a link with a weight and a path")
    start = _strictly_feasible_start(source, counted, links.mean_rate_min)
    if not start.patterns.rate[:, counted].any(axis=0).all():
        raise InputError(
            f"some link gets no rate in any of the {patterns_of} that meet the constraints, so "
            "no time sharing is proportionally fair; give it power_levels that meet them"
        )
    weights = links.weight[counted] / links.weight[counted].sum()
    floors = start.multiple * links.mean_rate_min[counted]
    first_fractions = start.fractions / start.fractions.sum()
    first_mean = first_fractions @ start.patterns.rate[:, counted]
    # Half of the start's room above the floors is given to the patterns that are added.
    fraction_for_added = (1 - (floors / first_mean).max()) / 2

    added = start.patterns.take([0])
    prices = np.zeros(network.size)
    tolerance = _CERTIFIED_GAP if source.is_exhaustive else _SEARCH_GAP
    mean_rate = np.zeros(network.size)
    patterns = start.patterns
    gap = np.inf
    for _ in _rounds(source):
        patterns = start.patterns.followed_by(added)
        of_added = np.full(len(added.rate), fraction_for_added / len(added.rate))
        initial = np.append((1 - fraction_for_added) * first_fractions, of_added)
        fractions, prices[counted] = fairest(patterns.rate[:, counted], weights, floors, initial)
        mean_rate[counted] = fractions @ patterns.rate[:, counted]
        used = patterns.take(fractions > _UNUSED_FRACTION)
        candidates = source.best(prices, used.power)
        best_worth = max((candidates.rate @ prices).max(), (patterns.rate @ prices).max())
        bound = _dual_bound(prices[counted], best_worth, weights, floors)
        gap = bound - weights @ np.log(mean_rate[counted])
        if gap <= tolerance:
            break
        added = candidates.joined(added if source.is_exhaustive else used)
    is_proved = source.is_exhaustive and bool(gap <= tolerance)
    return _with_fewest_patterns(patterns, mean_rate, patterns_of, is_proved)


def _with_fewest_patterns(
    patterns: Patterns, mean_rate: Array, patterns_of: str, certified: bool
) -> TimeSharing:
    """A barrier method uses every pattern a little. This gets the same rates from a few."""
    _, (fractions, _) = greatest_multiple(patterns.rate, mean_rate)
    order: list[int] = np.argsort(-fractions, kind="stable")[: np.count_nonzero(fractions)].tolist()
    return TimeSharing(patterns.take(order), fractions[order], patterns_of, certified)
