"""The best of many starts. A cheap iteration takes all of them most of the way, and the most promising are polished."""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from .polish import Candidate, candidate, polished
from .problem import NonconvexProblem

_MOST_POWERS_POLISHED = 400
"""Past this, Newton's method is kept for problems with limits, which nothing else meets exactly."""


class Breadth(NamedTuple):
    starts: int
    rounds: int
    """Of further starts, each a small change to one of the best points so far."""
    polished: int


class Explored(NamedTuple):
    y: Array
    multipliers: Array
    score: Array


def _explore(land: NonconvexProblem, y: Array, steps: int) -> Explored:
    """Each power is scaled by its gain over its cost, and each multiplier by the excess of its limit."""
    at = land.at(y)
    multipliers = np.zeros_like(at.excess) + land.worth(at)[:, None] / (1 + land.rows)
    pace = 0.7 if land.rows else 1.0
    for _ in range(steps):
        pushing = multipliers
        if land.rows:
            excess = np.clip(at.excess, -2.0, 2.0)
            multipliers = np.maximum(
                multipliers * np.exp(0.4 * excess), 1e-3 * land.worth(at)[:, None] * (excess > 0)
            )
            pushing = multipliers * np.exp(0.7 * excess)
        gain, cost = land.forces(at, pushing)
        step = np.log((gain + 1e-300) / (cost + 1e-300))
        # At a low SINR the gain grows with the power, so a plain step falls far short.
        step *= pace * (2.0 - np.minimum(at.sinr, 1.0) * land.may_be_zero - ~land.may_be_zero)
        y = np.minimum(
            np.maximum(y + np.minimum(np.maximum(step, -3.0), 3.0), land.y_low), land.y_high
        )
        at = land.at(y)
    broken = np.maximum(at.excess, 0.0)
    score = at.loss + (
        multipliers * np.maximum(at.excess, -0.1) + land.worth(at)[:, None] * broken**2
    ).sum(axis=1)
    return Explored(y, multipliers, np.nan_to_num(score, nan=np.inf))


def _leaders(land: NonconvexProblem, found: list[Explored], count: int) -> Explored:
    """The best points that differ in which powers are in use."""
    y, multipliers, score = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.argsort(score, kind="stable")
    sinr = land.at(y[order]).sinr
    in_use = sinr > 0.02 * np.minimum(sinr.max(axis=(1, 2), keepdims=True), 1.0)
    firsts: dict[bytes, int] = {}
    for point, pattern in zip(order.tolist(), in_use, strict=True):
        firsts.setdefault(pattern.tobytes(), point)
    chosen = list(firsts.values())[:count]
    return Explored(y[chosen], multipliers[chosen], score[chosen])


def best_of_starts(land: NonconvexProblem, breadth: Breadth) -> Candidate | None:
    """None if no start led to powers that keep every limit. The same network always gives the same answer."""
    network, links = land.network, land.network.links
    random, size, powers = np.random.default_rng(0), network.size, links.direct.size
    count = max(8, min(breadth.starts, 60 * breadth.starts // powers, 4 * 2 ** min(powers, 20)))
    steps = 50 if land.rows else 25
    loud = np.clip(np.log(links.p_max / network.channels), land.y_low, land.y_high)
    unheard = np.log(0.1 * (links.noise[:, None] / network.coupling).min(axis=2))
    quiet = np.maximum(np.minimum(loud - 5.0, unheard), land.y_low)
    on = random.random((count, *loud.shape)) < size ** -random.random((count, 1, 1))
    alone = np.argsort(-(links.weight * np.log1p(links.direct * land.ceiling / links.noise)))[
        :, : count // 2
    ].T
    on[1 : 1 + len(alone)] = alone[..., None] == np.arange(size)
    # The jitter breaks the ties of a symmetric network, whose even split can be a saddle.
    y = np.where(on, loud, quiet) - 0.3 * random.random(on.shape)
    y[0] = loud
    found = [_explore(land, np.maximum(y, land.y_low), steps)]
    for _ in range(breadth.rounds):
        leaders = _leaders(land, found, 3).y
        y = np.maximum(leaders[np.arange(count) % len(leaders)], quiet)
        flipped = (
            random.random(y.shape)
            < 1.5 / np.where(np.arange(count) % 2, size, powers)[:, None, None]
        )
        y = np.where(flipped, np.where(y > (loud + quiet) / 2, quiet, loud), y)
        if network.channels > 1 and land.goal == "utility":
            # Channels meet only in the limits, so the best of each is worth trying together.
            every = np.concatenate([own.y for own in found])
            each = (
                links.weight * network.local.utility.value(land.at(every).sinr, network.local.ops)
            ).sum(axis=2)
            y[0] = np.maximum(every[each.argmax(axis=0), np.arange(network.channels)], quiet)
        found.append(_explore(land, y, steps))
    leaders = _leaders(land, found, max(1, min(breadth.polished, 60 * breadth.polished // powers)))
    if powers > _MOST_POWERS_POLISHED and not land.rows:
        return candidate(land, np.exp(_explore(land, leaders.y, 1000).y[0]), leaders.multipliers[0])
    # A limit may yet need a power that the cheap iteration has let fade.
    y = np.maximum(leaders.y, quiet - 5.0)
    return polished(land, y, leaders.multipliers)
