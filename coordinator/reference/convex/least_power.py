"""On one channel, the least powers that meet given SINR targets.

With direct gains h and the interference plus noise I(p), they are the fixed point of

    p = max(lowest, targets * I(p) / h).

Any powers that meet the targets are at least as large in every link. So if these violate a maximum
on transmitted or received power, all do. Powers are in mW and targets are linear, both `[link]`.
"""

from importlib import import_module
from typing import Any

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.limits import Limit, ReceiverLimit
from ...radio.network import Network

_CHEAP_ITERATIONS = 40
_LARGEST_DIRECT_SOLVE = 1000
_ROUNDING = 1e-12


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


def least_power(network: Network, targets: Array, lowest: Array | None = None) -> Array | None:
    """The fixed point, or None if there is none within p_max. `lowest` is by default p_min."""
    links = network.links
    coupling, noise = network.coupling[0], links.noise[0]
    lower_bound: Array = links.p_min[0] if lowest is None else lowest
    upper_bound = links.ceiling[0] * (1 + _ROUNDING)
    power_per_interference = targets / links.direct[0]

    def needed(power: Array) -> Array:
        """What each link needs for its target while the others send these powers."""
        return power_per_interference * (noise + power @ coupling)

    # The iterates rise, and often converge or pass p_max long before a linear solve would finish.
    power: Array = np.maximum(lower_bound, power_per_interference * noise)
    for _ in range(_CHEAP_ITERATIONS):
        if (power > upper_bound).any():
            return None
        previous = power
        power = np.maximum(lower_bound, needed(previous))
        if (power - previous <= 1e-14 * power).all():
            return power

    # Solve for the links above their lowest power, until that pushes no other above its own.
    free = power > lower_bound
    while True:
        # The unknowns are factors on the present powers, which keeps the system well scaled.
        scale = power[free]
        row_factors = power_per_interference[free] / scale
        matrix = coupling[np.ix_(free, free)].T * scale * row_factors[:, None]
        offset = needed(np.where(free, 0.0, lower_bound))[free] / scale
        try:
            factors = fixed_point(matrix, offset)
        except np.linalg.LinAlgError:
            return None
        power[free] = scale * factors
        if not (factors > 0).all() or (power > upper_bound).any():
            return None
        pushed = ~free & (needed(power) > lower_bound)
        if not pushed.any():
            return power
        free |= pushed


def receiver_loads(network: Network, power: Array) -> dict[Limit, Array]:
    """What each link and then each monitor receives, as a fraction of each kind of maximum."""
    loads = network.loads(network.reception(power[None]), ReceiverLimit)
    return {limit: load[0] for limit, load in loads.items()}


def feasible_power(
    network: Network, targets: Array, relax: float = 0.0, lowest: Array | None = None
) -> Array | None:
    """The least powers, or None if they violate a maximum on transmitted or received power.

    The targets and the maxima on received power are first relaxed by `relax` nepers.
    """
    power = least_power(network, targets * np.exp(-relax), lowest)
    if power is None:
        return None
    highest_load = np.exp(relax + _ROUNDING)
    if any(load.max() > highest_load for load in receiver_loads(network, power).values()):
        return None
    return power
