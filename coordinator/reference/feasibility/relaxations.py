"""By how much to relax which constraints, so that an infeasible network becomes feasible.

A test of feasibility names only the worst conflict. So that one is relaxed, and the test repeated.
"""

import math
from dataclasses import replace
from typing import TypeAlias

from ....nodes.problem.limits import LIMITS, SummedQualityLimit
from ...radio.network import Network
from .phase_one import MOST_POWERS_EXAMINED, TRANSMIT_KEYS, Conflict, Feasibility, feasibility

Relaxations: TypeAlias = dict[tuple[int, str], float]
"""In dB, by the index of the link or monitor and the key of the constraint."""

_MOST_ROUNDS = 12
_REMAINDER_FRACTION = 0.1
"""A conflict that is this small, beside the largest so far, may be what is left of that."""


def _relaxed(network: Network, conflicts: list[Conflict], relax_db: float) -> Network:
    """The network with these constraints relaxed."""
    params = network.medium.links
    values = {conflict.key: params.bounds[conflict.key].values.copy() for conflict in conflicts}
    for link, key, _ in conflicts:
        limit = LIMITS[key]
        if isinstance(limit, SummedQualityLimit):
            # It has no exact form in dB, so it is removed.
            values[key][..., link] = limit.absent
        else:
            change_db = -relax_db if limit.is_floor else relax_db
            values[key][..., link] *= 10 ** (change_db / 10)
    params = params.changed(**values)
    monitors = network.monitors
    if monitors is not None:
        monitors = replace(monitors, params=params.select(range(network.size, params.count)))
    return replace(network, links=params.select(range(network.size)), monitors=monitors)


def _next_relaxation(verdict: Feasibility, so_far: Relaxations) -> tuple[list[Conflict], float]:
    """The constraints to relax next, and the dB, rounded up to three decimals."""
    conflicts = [conflict for conflict in verdict.conflicts if conflict.key not in TRANSMIT_KEYS]
    relax_db = verdict.relax_db
    named = [conflict for conflict in conflicts if (conflict.link, conflict.key) in so_far]
    # A remainder goes to the constraints already named, and not to every link that adds a little.
    if named and relax_db < _REMAINDER_FRACTION * max(so_far.values()):
        relax_db *= min(10.0, 1.1 / sum(conflict.share for conflict in named))
        conflicts = named
    return conflicts, math.ceil(1000 * relax_db + 1e-6) / 1000


def relaxations_for(network: Network, verdict: Feasibility) -> tuple[Relaxations, bool]:
    """The relaxations for an infeasible network, and whether they are known to be enough."""
    relaxations: Relaxations = {}
    for _ in range(_MOST_ROUNDS):
        conflicts, relax_db = _next_relaxation(verdict, relaxations)
        for link, key, _ in conflicts:
            relaxations[link, key] = round(relaxations.get((link, key), 0.0) + relax_db, 3)
        if network.links.direct.size > MOST_POWERS_EXAMINED:
            break
        network = _relaxed(network, conflicts, relax_db)
        verdict = feasibility(network)
        if verdict.feasible is not False:
            return relaxations, bool(verdict.feasible)
    return relaxations, False
