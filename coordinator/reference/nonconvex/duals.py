"""Bounds on the best that any powers can do, by weak duality. They hold for any multipliers, optimal or not."""

import numpy as np

from ....nodes.base.numerics import ARRAYS, Array, Value
from .problem import NonconvexProblem


def bound_without_interference(
    land: NonconvexProblem, multipliers: Array, total_power: float = 1.0
) -> float:
    """The most utility, or the least total power, if each link heard only the others' `p_min`.

    Each power then has a concave problem of its own. `total_power` is that of the point whose multipliers these are.
    """
    network, links = land.network, land.network.links
    gain, count = links.direct / network.interference(links.p_min), len(land.matrix)
    saving = land.goal == "min-power"
    multipliers = multipliers * (total_power if saving else 1.0)
    price = (multipliers[:count] @ land.matrix).reshape(gain.shape) + saving
    floors = [
        (own, multipliers[own.place] * own.scale(own.level, network.channels))
        for own in land.qualities
        if own.side < 0
    ]

    def benefit(power: Array, part: str) -> Array:
        sinr = np.minimum(gain * power, links.sinr_max)
        total: Value = (
            0.0 * sinr
            if saving
            else links.weight * getattr(network.local.utility, part)(sinr, ARRAYS)
        )
        for own, weight in floors:
            total[:, own.links] += weight * getattr(own.measure, part)(sinr[:, own.links], ARRAYS)
        return total

    high = np.maximum(np.minimum(land.y_high, np.log(links.sinr_max / gain)), land.y_low)
    low = land.y_low
    for _ in range(45 if price.any() else 0):
        middle = (low + high) / 2
        rising = benefit(np.exp(middle), "slope") > price * np.exp(middle)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    # The best power is in the bracket, so the benefit at its top less the cost at its foot is never too little.
    paid = price * np.where(low > land.y_low, np.exp(low), links.p_min)
    most = (benefit(np.exp(high), "value") - paid).sum() + multipliers[:count].sum()
    most -= sum(weight @ own.level for own, weight in floors)
    return float(-most if saving else most)


def least_power_by_convexity(land: NonconvexProblem, power: Array, multipliers: Array) -> float:
    """With floors that are concave in ln SINR the Lagrangian is convex, so it lies above its tangent at `power`."""
    multipliers = multipliers.copy()
    for own in land.qualities:
        multipliers[own.place] *= own.side < 0
    y = np.maximum(np.log(power), land.y_low)
    at = land.at(y[None])
    gain, cost = land.forces(at, multipliers[None])
    fall = np.minimum((cost - gain) * (land.y_low - y), (cost - gain) * (land.y_high - y)).sum()
    return float(np.exp(at.loss[0] + multipliers @ at.excess[0] + fall))
