"""Boxes of SINRs and powers on one channel, and how to shrink one without losing a point that matters."""

from typing import NamedTuple, Self

import numpy as np

from ....nodes.base.numerics import ARRAYS, Array, Mask, Value
from .problem import NonconvexProblem

_ROUNDING = 1e-9


class Boxes(NamedTuple):
    """Arrays are `[box, link]`. A link whose least SINR is 0 is dormant in that box: it may be off."""

    sinr_low: Array
    sinr_high: Array
    power_low: Array
    power_high: Array

    def select(self, which: Value) -> Self:
        return type(self)(*(part[which] for part in self))


def link_utilities(land: NonconvexProblem, sinr: Array) -> Array:
    return land.network.links.weight * land.network.local.utility.value(sinr, ARRAYS)


def whole_box(land: NonconvexProblem, goal: float) -> Boxes:
    """It holds all powers that keep the limits and have a utility above `goal`."""
    network, links = land.network, land.network.links
    high = np.minimum(
        links.direct * land.ceiling / network.interference(links.p_min), links.sinr_max
    )
    low = np.maximum(
        links.direct * links.p_min / network.interference(land.ceiling), links.sinr_min
    )
    best = link_utilities(land, high)
    needed, short, enough = best - (best.sum() - goal), np.log(high) - 400.0, np.log(high)
    for _ in range(0 if links.may_switch_off.all() else 30):
        middle = (short + enough) / 2
        under = link_utilities(land, np.exp(middle)) < needed
        short, enough = np.where(under, middle, short), np.where(under, enough, middle)
    low = np.maximum(low, np.where(links.may_switch_off, 0.0, np.exp(short)))
    return Boxes(low, high, links.p_min, land.ceiling)


def _least_powers(need: Array, noise: Array, cross: Array) -> tuple[Array, Array, Mask]:
    """The p with `p = need I(p)`, how it answers `[box, link, cause]` to a mW more on each link, and if it exists."""
    eye, unit = np.eye(len(noise)), need * noise
    for _ in range(len(noise)):
        unit = need * (noise + unit @ cross)
    # In these units every power is at least 1, so rounding cannot turn a tiny one negative.
    coupling, safe = need[..., None] * cross.T, np.where(unit > 0, unit, 1.0)[..., None]
    inverse = np.linalg.inv(eye - coupling / safe * unit[:, None])
    growth = (inverse @ ((need * noise)[..., None] / safe))[..., 0]
    spread = eye + unit[..., None] * (np.maximum(inverse, 0.0) @ (coupling / safe))
    return unit * growth, spread, ((growth > 0) | (unit == 0)).all(axis=1)


def shrunk(land: NonconvexProblem, boxes: Boxes, goal: float) -> tuple[Boxes, Value]:
    """The boxes that may still hold a utility above `goal`, each cut down, and their places among those given."""
    links, cross = land.network.links, land.network.coupling[0]
    direct, noise = links.direct[0], links.noise[0]
    low, high, power_low, power_high = boxes
    best = link_utilities(land, high)
    needed = best - (best.sum(axis=1, keepdims=True) - goal)
    low = np.maximum(low, np.where(links.may_switch_off, np.expm1(needed / links.weight), 0.0))
    need = low * (1 - _ROUNDING) / direct
    least, spread, possible = _least_powers(need, noise, cross)
    # One link can rise only until the others, in keeping their least SINRs, reach a limit.
    room = np.concatenate([power_high - least, 1 - least @ land.matrix.T], axis=1)
    room = np.maximum(room, 0.0) + _ROUNDING * np.concatenate(
        [power_high, np.ones_like(room[:, links.count :])], axis=1
    )
    rise = 1 / (
        np.concatenate([spread, land.matrix @ spread], axis=1) / (room[..., None] + 1e-300)
    ).max(axis=1)
    echo = (cross * spread).sum(axis=1)
    high = np.minimum(high, low + direct * rise / (noise + least @ cross + echo * rise))
    power_low = np.maximum(power_low, least)
    for _ in range(3):
        power_low = np.maximum(power_low, need * (noise + power_low @ cross))
        power_high = np.minimum(
            power_high, high * (1 + _ROUNDING) / direct * (noise + power_high @ cross)
        )
    high = np.minimum(high, direct * power_high / (noise + power_low @ cross))
    low = np.maximum(low, direct * power_low / (noise + power_high @ cross))
    slack = 1 + 100 * _ROUNDING
    possible &= ((low <= high * slack) & (power_low <= power_high * slack)).all(axis=1)
    possible &= (power_low @ land.matrix.T <= slack).all(axis=1) & (
        link_utilities(land, high).sum(axis=1) > goal
    )
    kept = np.flatnonzero(possible)
    return Boxes(np.minimum(low, high), high, np.minimum(power_low, power_high), power_high).select(
        kept
    ), kept
