"""Whether any powers meet all constraints, and if not, which are in conflict.

The test finds the least t for which the network is feasible with its constraints on received power
and on quality relaxed by t nepers. The network itself is feasible if t <= 0. Otherwise the
constraints in conflict are those on which t depends.

On one channel, t comes from a bisection on the least powers. On many, it comes from the
interior-point method. Maxima on quality make no network infeasible, as in the paper's relaxation.
With `power_levels` they do, and the conflicts are those of the levels that come closest.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import DB_PER_NEPER, Array, Mask
from ....nodes.base.roots import bisect_each
from ....nodes.problem.levels import LEVEL_ROUNDING
from ....nodes.problem.limits import LIMITS, Limit, QualityLimit, ReceiverLimit, TransmitLimit
from ...radio.network import Network
from ..convex.bisection import boundary
from ..convex.least_power import feasible_power, fixed_point, least_power, receiver_loads
from ..convex.newton import MOST_POWERS, solve_phase_one
from ..convex.program import Program, by_kind
from ..convex.rate_floors import shortfall_alone_db, without_rate_floors
from ..discrete.choices import Choices, continuous_relaxation
from ..discrete.closest import closest_levels
from ..nonconvex.search import powers_within_floors
from ..reduced import with_negligible_placeholders

TRANSMIT_KEYS = tuple(key for key, limit in LIMITS.items() if isinstance(limit, TransmitLimit))
"""The constraints on a link's own power. They can be in a conflict, but are never relaxed."""
MOST_POWERS_EXAMINED = 200
"""In a larger network, a conflict is only measured roughly."""
_WIDEST_RELAXATION = 250.0
_WIDEST_LOG_SINR = 90.0
_SHARE_WORTH_NAMING = 1e-3
_LEAST_PROVED_SHORTFALL_DB = 1e-5


class Conflict(NamedTuple):
    """One link's or monitor's constraint that takes part in making a network infeasible."""

    link: int
    key: str
    share: float
    """The dB of the shortfall that relaxing it by one dB removes."""


@dataclass(frozen=True)
class Feasibility:
    """The outcome of the test.

    Attributes:
        feasible: None if it is not decided. `why_undecided` gives the reason.
        relax_db: Relaxing all constraints but the `TRANSMIT_KEYS` by this much makes the network
            feasible. It is infinite if the conflicts are minima of links that can use no channel.
        at_least: Whether `relax_db` is only known to be needed, and may not be enough.
    """

    feasible: bool | None
    relax_db: float = 0.0
    conflicts: list[Conflict] = field(default_factory=list[Conflict])
    at_least: bool = False


def feasibility(network: Network, most_powers: int = MOST_POWERS) -> Feasibility:
    """Tests a network. The exact test on many channels is cubic, so `most_powers` limits it."""
    conflicts = _minima_without_a_channel(network)
    if conflicts:
        return Feasibility(False, math.inf, conflicts)
    if network.links.has_levels:
        return _test_with_levels(network, most_powers)
    network = with_negligible_placeholders(network)
    if network.links.has_rate_floors:
        return _test_with_rate_floors(network, most_powers)
    if network.channels == 1:
        return _test_one_channel(network)
    return _test_many_channels(network, most_powers)


def why_undecided(network: Network) -> str:
    if network.links.has_levels:
        return "no power_levels were found that meet the constraints, and not all could be tried"
    if network.links.has_rate_floors:
        return (
            "no powers were found that meet the minimum rates, nor a proof that there are none, "
            "so it is undecided"
        )
    return "this network is too large for the exact test on many channels"


def _minima_without_a_channel(network: Network) -> list[Conflict]:
    has_no_channel = ~network.links.usable.any(axis=0)
    conflicts: list[Conflict] = []
    for limit, bound in network.links.limits(QualityLimit):
        if limit.is_floor:
            links: list[int] = np.flatnonzero(has_no_channel & limit.is_set(bound)).tolist()
            conflicts += [Conflict(link, limit.key, 1.0) for link in links]
    return conflicts


def _ranked(conflicts: list[Conflict]) -> list[Conflict]:
    """Those worth naming, largest first, scaled so that the relaxable shares add up to 1."""
    relaxable = [conflict.share for conflict in conflicts if conflict.key not in TRANSMIT_KEYS]
    total = sum(relaxable)
    scaled = [conflict._replace(share=conflict.share / total) for conflict in conflicts]
    # Among very many links, even the largest share is small.
    least = _SHARE_WORTH_NAMING * min(1.0, 10 * (max(relaxable) / total))
    worth_naming = [conflict for conflict in scaled if conflict.share > least]
    return sorted(worth_naming, key=lambda conflict: -conflict.share)


def _test_one_channel(network: Network) -> Feasibility:
    def is_feasible(relax: float) -> bool:
        return feasible_power(network, network.links.sinr_min, relax) is not None

    if is_feasible(0.0):
        return Feasibility(True)
    precision = 1e-7 if network.size <= MOST_POWERS_EXAMINED else 2e-3
    relax = boundary(is_feasible, _WIDEST_RELAXATION, 0.0, precision)
    conflicts = _conflicts_on_one_channel(network, relax)
    return Feasibility(False, DB_PER_NEPER * relax, _ranked(conflicts))


def _conflicts_on_one_channel(network: Network, relax: float) -> list[Conflict]:
    """The maximum that binds at a relaxation that is just enough, and the minima that load it."""
    links = network.links
    targets = links.sinr_min * np.exp(-relax)
    power = least_power(network, targets)
    assert power is not None
    above_p_min = power > links.p_min[0]

    loads = {kind: load * np.exp(-relax) for kind, load in receiver_loads(network, power).items()}
    loads[LIMITS["p_max"]] = np.where(above_p_min, power / links.ceiling[0], 0.0)
    binding = max(loads, key=lambda kind: loads[kind].max())
    owner = int(loads[binding].argmax())

    # The transposed system gives the slope of the constrained power in each link's own minimum.
    coefficients, constant = _as_linear_form(network, binding, owner)
    power_per_interference = np.where(above_p_min, targets / links.direct[0], 0.0)
    slopes = fixed_point(network.coupling[0] * power_per_interference, coefficients)
    shares = slopes * power / (coefficients @ power + constant)
    conflicts = [Conflict(owner, binding.key, 1.0)]
    for link in range(network.size):
        key = "sinr_min" if above_p_min[link] else "p_min"
        conflicts.append(Conflict(link, key, float(shares[link])))
    return conflicts


def _as_linear_form(network: Network, limit: Limit, owner: int) -> tuple[Array, float]:
    """The mW that one link's or monitor's maximum bounds, as `coefficients @ power + constant`."""
    is_owner = (np.arange(network.size) == owner).astype(np.float64)
    if not isinstance(limit, ReceiverLimit):
        return is_owner, 0.0
    medium = network.medium
    of_interference = limit.of_interference * medium.coupling[0, : network.size, owner]
    of_signal = limit.of_signal * network.links.direct[0] * is_owner
    return of_interference + of_signal, limit.of_interference * medium.links.noise[0, owner]


def _equal_sinrs_for_minima(network: Network) -> Array:
    """`[channel, link]`: the one SINR on all its channels that just meets a link's minimum."""
    links = network.links

    def is_short(log_sinr: Array) -> Mask:
        shortfall, _ = network.local.floor(np.exp(log_sinr) + np.zeros_like(links.direct))
        return np.asarray(shortfall)[0] > 0

    widest = np.full(network.size, _WIDEST_LOG_SINR)
    with np.errstate(over="ignore", invalid="ignore"):
        _, log_sinr = bisect_each(is_short, -widest, widest, steps=50)
    return np.where(links.usable, np.exp(log_sinr), 0.0)


def _equal_sinrs_are_feasible(network: Network) -> bool:
    """A quick proof of feasibility, from the least powers for `_equal_sinrs_for_minima`."""
    links = network.links
    targets = _equal_sinrs_for_minima(network)
    power = np.maximum(links.p_min, targets * links.noise / links.direct)
    for _ in range(100):
        previous = power
        power = np.maximum(links.p_min, targets * network.interference(previous) / links.direct)
        if (power > links.ceiling).any() or (power.sum(axis=0) > links.p_max).any():
            return False
        if (power <= previous * (1 + 1e-10)).all():
            return network.worst_excess_db(power) <= 1e-8
    return False


def _test_noise_alone(network: Network) -> Feasibility:
    """A quick proof of infeasibility, if noise alone violates a constraint. Else undecided."""
    silence = network.reception(np.zeros_like(network.links.direct))
    loads = network.loads(silence, ReceiverLimit)
    conflicts = [
        Conflict(int(link), limit.key, 1.0)
        for limit, load in loads.items()
        for link in np.flatnonzero(load.max(axis=0) > 1)
    ]
    if not conflicts:
        return Feasibility(None)
    worst = max(load.max() for load in loads.values())
    return Feasibility(False, DB_PER_NEPER * np.log(worst), conflicts)


def _test_many_channels(network: Network, most_powers: int) -> Feasibility:
    if _equal_sinrs_are_feasible(network):
        return Feasibility(True)
    if network.links.direct.size > most_powers:
        return _test_noise_alone(network)
    program = Program(network)
    x, multipliers = solve_phase_one(program, margin=0.0)
    relax = x[-1]
    if relax <= 1e-7:
        return Feasibility(True)
    conflicts = _conflicts_from_multipliers(program, x, multipliers)
    return Feasibility(False, DB_PER_NEPER * relax, _ranked(conflicts))


def _conflicts_from_multipliers(program: Program, x: Array, multipliers: Array) -> list[Conflict]:
    """A row's share is its multiplier, times what one neper of relaxation takes off the row."""
    shares: defaultdict[tuple[int, str], float] = defaultdict(float)
    for kind, weights in by_kind(program.rows(x, derivatives=True), multipliers):
        # A bound on a power is in nepers as it is. The others are relaxed through t.
        per_neper = 1.0 if kind.key in TRANSMIT_KEYS else -kind.jacobian()[:, -1]
        for link, share in zip(kind.links, weights * per_neper, strict=True):
            shares[int(link), kind.key] += float(share)
    return [Conflict(link, key, share) for (link, key), share in shares.items()]


def _test_with_levels(network: Network, most_powers: int) -> Feasibility:
    """Where not all levels can be tried, no takes the continuous relaxation."""
    choices = Choices(network)
    power, feasible = closest_levels(network, choices)
    if feasible:
        return Feasibility(True)
    if feasible is None:
        relaxed = feasibility(continuous_relaxation(network, choices), most_powers)
        return replace(relaxed, at_least=True) if relaxed.feasible is False else Feasibility(None)
    loads = {
        (int(link), limit.key): float(load[:, link].max())
        for limit, load in network.loads(network.reception(power)).items()
        for link in np.flatnonzero(load.max(axis=0) > 1 + LEVEL_ROUNDING)
    }
    worst = max(loads.values())
    # An infinite violation is a minimum that no level can serve, and is reported alone.
    named = [place for place, load in loads.items() if load == worst or worst < math.inf]
    conflicts = [Conflict(link, key, 1 / len(named)) for link, key in named]
    return Feasibility(False, DB_PER_NEPER * math.log(worst), conflicts)


def _test_with_rate_floors(network: Network, most_powers: int) -> Feasibility:
    """The problem is not convex. So yes takes powers that show it, and no takes a relaxation."""
    if _equal_sinrs_are_feasible(network):
        return Feasibility(True)
    shortfall_db = shortfall_alone_db(network)
    if shortfall_db.max() > _LEAST_PROVED_SHORTFALL_DB:
        conflict = Conflict(int(shortfall_db.argmax()), "qos_min", 1.0)
        return Feasibility(False, float(shortfall_db.max()), [conflict], at_least=True)
    of_the_rest = _test_many_channels(without_rate_floors(network), most_powers)
    if of_the_rest.feasible is False:
        return replace(of_the_rest, at_least=True)
    if network.links.direct.size <= most_powers and powers_within_floors(network) is not None:
        return Feasibility(True)
    return Feasibility(None)
