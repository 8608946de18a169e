"""On one channel, the least powers that meet given SINR targets. If they break an upper limit, all powers do."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from ....nodes.base.numerics import Array, Value
from ....nodes.problem.limits import Limit, ReceiverLimit
from ...radio.network import Network

_CHEAP_ITERATIONS = 40
_LARGEST_DIRECT_SOLVE = 1000
ROUNDING = 1e-12


def fixed_point(matrix: Array, offset: Array) -> Array:
    """The x with `x = matrix @ x + offset`."""
    if len(offset) > _LARGEST_DIRECT_SOLVE:
        # Only a few eigenvalues are large, so GMRES needs some tens of products where LU is cubic.
        sparse: Any = import_module("scipy.sparse.linalg")

        def product(x: Array) -> Array:
            return x - matrix @ x

        operator = sparse.LinearOperator(matrix.shape, product, dtype=np.float64)
        solution, failed = sparse.gmres(operator, offset, rtol=1e-13, restart=100, maxiter=2)
        if not failed:
            return solution
    return np.linalg.solve(np.eye(len(offset)) - matrix, offset).astype(np.float64, copy=False)


def least_power(
    network: Network, targets: Value, lowest: Value = None, bounded: bool = True
) -> Array | None:
    """The fixed point of `p = max(lowest, targets I(p) / h)`, or None if there is none (`bounded`: within budget)."""
    links, cross = network.links, network.coupling[0]
    need = targets / links.direct[0]
    lowest = links.p_min[0] if lowest is None else lowest
    most = links.ceiling[0] * (1 + ROUNDING) if bounded else 1e200
    power: Array = np.maximum(lowest, need * links.noise[0])
    # The iterates rise, so they often settle or pass a budget long before a linear solve would finish.
    for _ in range(_CHEAP_ITERATIONS):
        if (power > most).any():
            return None
        previous, power = power, np.maximum(lowest, need * (links.noise[0] + power @ cross))
        if (power - previous <= 1e-14 * power).all():
            return power
    free = power > lowest
    while True:
        scale = power[free]
        coupling = cross[np.ix_(free, free)].T * scale * (need[free] / scale)[:, None]
        fixed_part = (need * (links.noise[0] + np.where(free, 0.0, lowest) @ cross))[free] / scale
        try:
            growth = fixed_point(coupling, fixed_part)
        except np.linalg.LinAlgError:
            return None
        power[free] = scale * growth
        if not (growth > 0).all() or (power > most).any():
            return None
        pushed = ~free & (need * (links.noise[0] + power @ cross) > lowest)
        if not pushed.any():
            return power
        free |= pushed


def receiver_loads(network: Network, power: Array) -> dict[Limit, Array]:
    """What each link and then each monitor receives, as a share of each of its limits."""
    return {
        limit: load[0]
        for limit, load in network.loads(network.reception(power[None]), ReceiverLimit).items()
    }


def feasible_power(
    network: Network, targets: Value, relax: float = 0.0, lowest: Value = None
) -> Array | None:
    """The least powers if they meet every limit, each limit but the budget being eased by `relax` nepers."""
    power = least_power(network, targets * np.exp(-relax), lowest)
    if power is None or any(
        load.max() > np.exp(relax + ROUNDING) for load in receiver_loads(network, power).values()
    ):
        return None
    return power


def boundary(holds: Callable[[float], bool], good: float, bad: float, tolerance: float) -> float:
    """By bisection, the last value on the way from `good` to `bad` at which `holds`."""
    while abs(good - bad) > tolerance:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
