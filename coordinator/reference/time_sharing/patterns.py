"""Patterns: one power level for each link, on one channel.

A link's levels are its `power_levels`, or else off (`p_min`) and full power. A pattern is allowed
if it meets every constraint by itself, since those hold in each slot. The solvers ask one question
of the patterns: which have the highest weighted sum rate? Few patterns are all tried. Among many,
a local search changes one link at a time, and so may miss the best.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.levels import is_in_range
from ....nodes.problem.rates import rate_of
from ...radio.network import Network

MOST_ENUMERATED = 2**16
"""The patterns that are all tried: those of 16 links that are on or off."""
MOST_LINKS = 100
_MOST_LOAD = 1 + 1e-9
_MOST_RETURNED = 16
_RANDOM_STARTS = 8


class Patterns(NamedTuple):
    """Powers in mW and the rates that they give in bit/s/Hz, both `[pattern, link]`."""

    power: Array
    rate: Array

    def take(self, which: Mask | list[int]) -> "Patterns":
        return Patterns(self.power[which], self.rate[which])

    def followed_by(self, others: "Patterns") -> "Patterns":
        return Patterns(np.vstack([self.power, others.power]), np.vstack([self.rate, others.rate]))

    def joined(self, others: "Patterns") -> "Patterns":
        """These patterns and the others, each only once."""
        both = self.followed_by(others)
        _, first = np.unique(both.power, axis=0, return_index=True)
        return both.take(first.tolist())


class PatternSource(Protocol):
    """The allowed patterns of a network."""

    is_exhaustive: bool

    def best(self, weights: Array, known: Array) -> Patterns:
        """Some with a high weighted sum rate. `known` has the powers of others that were good."""
        ...


def describe_patterns(network: Network) -> str:
    """In words, what the links may choose from."""
    if network.links.has_levels:
        return "patterns of power_levels"
    return "on/off patterns"


def pattern_source(network: Network) -> PatternSource:
    """Raises InputError for a network that is beyond these solvers."""
    if network.channels > 1:
        raise InputError("the best time sharing is found for one channel only")
    levels = _levels_of(network)
    if math.prod(map(len, levels)) <= MOST_ENUMERATED:
        return _Enumeration(network, levels)
    if network.size > MOST_LINKS:
        raise InputError(f"the best time sharing is sought for at most {MOST_LINKS} links")
    return _LocalSearch(network, levels)


def _levels_of(network: Network) -> list[list[float]]:
    """For each link, the powers that it may send, rising."""
    links = network.links
    levels: list[list[float]] = []
    for link, power_levels in enumerate(links.power_levels):
        least = float(links.p_min[0, link])
        most = float(links.ceiling[0, link])
        if not links.transmits[0, link]:
            levels.append([0.0])
        else:
            of_link = np.array(power_levels)
            within: list[float] = of_link[is_in_range(of_link, least, most)].tolist()
            levels.append(sorted({min(level, most) for level in within} or {least, most}))
    return levels


def _rates_and_allowed(network: Network, power: Array) -> tuple[Array, Mask]:
    """For powers `[pattern, link]`: their rates, and whether each pattern is allowed."""
    reception = network.reception(power[:, None])
    allowed = np.ones(len(power), dtype=bool)
    for load in network.loads(reception).values():
        allowed &= (load <= _MOST_LOAD).all(axis=(1, 2))
    links = network.links
    return rate_of(reception.sinr, links.snr_gap, links.sinr_cap)[:, 0], allowed


def _allowed_among(network: Network, power: Array) -> Patterns:
    rate, allowed = _rates_and_allowed(network, power)
    if not allowed.any():
        raise InputError(
            f"no time sharing was found: none of the {describe_patterns(network)} that were tried "
            "meets the constraints, which hold in every slot; give power_levels that do"
        )
    return Patterns(power[allowed], rate[allowed])


class _Enumeration:
    """Holds every allowed pattern."""

    is_exhaustive = True

    def __init__(self, network: Network, levels: list[list[float]]) -> None:
        power: Array = np.zeros((1, 0))
        for of_link in levels:
            earlier = np.repeat(power, len(of_link), axis=0)
            power = np.column_stack([earlier, np.tile(of_link, len(power))])
        self._all = _allowed_among(network, power)

    def best(self, weights: Array, known: Array) -> Patterns:
        sums = self._all.rate @ weights
        count = min(_MOST_RETURNED, len(sums))
        return self._all.take(np.argpartition(-sums, count - 1)[:count].tolist())


class _LocalSearch:
    """Climbs from known patterns, and from those in which one link or all are at full power."""

    is_exhaustive = False

    def __init__(self, network: Network, levels: list[list[float]]) -> None:
        self._network = network
        self._moved_link = [link for link, of_link in enumerate(levels) for _ in of_link]
        self._moved_to = np.concatenate(levels)
        lowest = np.array([of_link[0] for of_link in levels])
        highest = np.array([of_link[-1] for of_link in levels])
        one_on = np.where(np.eye(network.size, dtype=bool), highest, lowest)
        self._starts = _allowed_among(network, np.vstack([one_on, lowest, highest]))
        self._random = np.random.default_rng(0)

    def best(self, weights: Array, known: Array) -> Patterns:
        starts = [self._starts.power[np.argmax(self._starts.rate @ weights)]]
        for choices in (self._starts.power, known):
            starts.extend(self._random.permutation(choices)[:_RANDOM_STARTS])
        peaks = np.array([self._climb(start, weights) for start in starts])
        return _allowed_among(self._network, peaks)

    def _climb(self, power: Array, weights: Array) -> Array:
        """Take the best change of one link, until none raises the weighted sum rate."""
        reached = -np.inf
        moves = np.arange(len(self._moved_to))
        while True:
            neighbours = np.tile(power, (len(moves), 1))
            neighbours[moves, self._moved_link] = self._moved_to
            rate, allowed = _rates_and_allowed(self._network, neighbours)
            sums = np.where(allowed, rate @ weights, -np.inf)
            if not sums.max() > reached:
                return power
            reached = sums.max()
            power = neighbours[np.argmax(sums)]
