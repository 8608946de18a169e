"""Can every limit be met? If not, which limits are in conflict, and by how much? If so, a Slater point."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import DB_PER_NEPER, Array, Value
from ....nodes.problem.limits import (
    LIMITS,
    Limit,
    QualityLimit,
    ReceiverLimit,
    SummedQualityLimit,
    TransmitLimit,
)
from ...radio.network import Network
from ..convex.least_power import boundary, feasible_power, fixed_point, least_power, receiver_loads
from ..convex.newton import MOST_POWERS, solve_phase_one
from ..convex.program import Program
from ..convex.rate_floors import shortfall_alone_db, without_rate_floors
from ..nonconvex.search import powers_within_floors
from ..reduced import with_negligible_placeholders

_WIDEST_EASING = 250.0
_MOST_CONFLICTS = 12
_MOST_POWERS_SEARCHED = 200
_SHARE_WORTH_NAMING = 1e-3
_PROVED_DB = 1e-5
BUDGETS = tuple(key for key, limit in LIMITS.items() if isinstance(limit, TransmitLimit))


class Conflict(NamedTuple):
    link: int
    key: str
    share: float
    """How much of the shortfall one dB of this limit removes."""


@dataclass(frozen=True)
class Feasibility:
    feasible: bool | None
    """None if the network is too large for the exact test and no quick one decided, or if rate floors leave it open."""
    relax_db: float = 0.0
    """Easing every limit by this much, budgets aside, makes the network feasible.

    It is infinite if the conflicts are floors on links that can use no channel.
    """
    conflicts: list[Conflict] = field(default_factory=list[Conflict])
    at_least: bool = False
    """Whether `relax_db` is only known to be needed, and may not be enough."""


class SlaterPoint(NamedTuple):
    y: Array
    z: Array | None
    margin: float
    """The least of -g(x), as in (22)."""


def _ranked(conflicts: list[Conflict]) -> list[Conflict]:
    total = sum(conflict.share for conflict in conflicts if conflict.key not in BUDGETS)
    shares = [conflict._replace(share=conflict.share / total) for conflict in conflicts]
    # Among very many links, each one's share is small.
    least = _SHARE_WORTH_NAMING * min(
        1.0, 10 * max(conflict.share for conflict in shares if conflict.key not in BUDGETS)
    )
    return sorted(
        (conflict for conflict in shares if conflict.share > least),
        key=lambda conflict: -conflict.share,
    )


def _one_channel(network: Network) -> Feasibility:
    links = network.links
    if feasible_power(network, links.sinr_min) is not None:
        return Feasibility(True)
    precision = 1e-7 if network.size <= _MOST_POWERS_SEARCHED else 2e-3
    easing = boundary(
        lambda t: feasible_power(network, links.sinr_min, t) is not None,
        _WIDEST_EASING,
        0.0,
        precision,
    )
    targets = links.sinr_min * np.exp(-easing)
    power = least_power(network, targets)
    assert power is not None
    free = power > links.p_min[0]
    loads: dict[Limit, Array] = {
        kind: load * np.exp(-easing) for kind, load in receiver_loads(network, power).items()
    }
    loads[LIMITS["p_max"]] = np.where(free, power / links.ceiling[0], 0.0)
    limit = max(loads, key=lambda kind: loads[kind].max())
    link, key = int(loads[limit].argmax()), limit.key
    # The tightest limit as a linear form in the powers; the transposed system carries it back to each target.
    medium, size = network.medium, network.size
    form: Array = 1.0 * (np.arange(size) == link)
    level = form @ power
    if isinstance(limit, ReceiverLimit):
        form = (
            limit.of_interference * medium.coupling[0, :size, link]
            + limit.of_signal * links.direct[0] * form
        )
        level = form @ power + limit.of_interference * medium.links.noise[0, link]
    need = np.where(free, targets / links.direct[0], 0.0)
    pull = fixed_point(network.coupling[0] * need, form) * power / level
    conflicts = [Conflict(link, key, 1.0)]
    conflicts += [
        Conflict(i, "sinr_min" if free[i] else "p_min", float(pull[i])) for i in range(network.size)
    ]
    return Feasibility(False, DB_PER_NEPER * easing, _ranked(conflicts))


def _even_split_works(network: Network) -> bool:
    """A quick way to say yes: give each link one SINR on all its channels, just enough for its floor."""
    links, local = network.links, network.local
    low, high = np.full(network.size, -90.0), np.full(network.size, 90.0)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(50):
            middle = (low + high) / 2
            short = local.floor(np.exp(middle) + np.zeros_like(links.direct))[0][0] > 0
            low, high = np.where(short, middle, low), np.where(short, high, middle)
    target = np.exp(high) * links.usable
    power = np.maximum(links.p_min, target * links.noise / links.direct)
    for _ in range(100):
        previous, power = (
            power,
            np.maximum(links.p_min, target * network.interference(power) / links.direct),
        )
        if (power > links.ceiling).any() or (power.sum(axis=0) > links.p_max).any():
            return False
        if (power <= previous * (1 + 1e-10)).all():
            return bool(network.worst_excess_db(power) <= 1e-8)
    return False


def _many_channels(network: Network, most_powers: int) -> Feasibility:
    if _even_split_works(network):
        return Feasibility(True)
    links = network.links
    if links.direct.size > most_powers:
        drowned = network.loads(
            network.reception(np.zeros_like(links.direct)), ReceiverLimit
        ).items()
        conflicts = [
            Conflict(int(i), kind.key, 1.0)
            for kind, load in drowned
            for i in np.flatnonzero(load.max(0) > 1)
        ]
        worst = max((load.max() for _, load in drowned), default=1.0)
        return (
            Feasibility(False, DB_PER_NEPER * np.log(worst), conflicts)
            if conflicts
            else Feasibility(None)
        )
    program = Program(network)
    x, multipliers = solve_phase_one(program, margin=0.0)
    if x[-1] <= 1e-7:
        return Feasibility(True)
    shares: dict[tuple[int, str], float] = {}
    for rows in program.rows(x, derivatives=True):
        assert rows.linear is not None
        weights, multipliers = multipliers[: len(rows.value)], multipliers[len(rows.value) :]
        for link, share in zip(
            rows.links,
            weights if rows.key in BUDGETS else -weights * rows.linear[:, -1],
            strict=True,
        ):
            shares[int(link), rows.key] = shares.get((int(link), rows.key), 0.0) + float(share)
    return Feasibility(
        False,
        DB_PER_NEPER * x[-1],
        _ranked([Conflict(*limit, share) for limit, share in shares.items()]),
    )


def _with_rate_floors(network: Network, most_powers: int) -> Feasibility:
    """Yes takes powers that show it, and no takes a proof."""
    if _even_split_works(network):
        return Feasibility(True)
    if (short := shortfall_alone_db(network)).max() > _PROVED_DB:
        return Feasibility(
            False,
            float(short.max()),
            [Conflict(int(short.argmax()), "qos_min", 1.0)],
            at_least=True,
        )
    if (rest := _many_channels(without_rate_floors(network), most_powers)).feasible is False:
        return replace(rest, at_least=True)
    found = network.links.direct.size <= most_powers and powers_within_floors(network) is not None
    return Feasibility(found or None)


def why_undecided(network: Network) -> str:
    if network.links.has_rate_floors:
        return "no powers were found that meet the rate floors, nor a proof that there are none, so it is undecided"
    return "this network is too large for the exact test on many channels"


def _floors_without_a_channel(network: Network) -> list[Conflict]:
    unusable = ~network.links.usable.any(axis=0)
    return [
        Conflict(link, limit.key, 1.0)
        for limit, bound in network.links.limits(QualityLimit)
        if limit.is_floor
        for link in np.flatnonzero(unusable & limit.is_set(bound)).tolist()
    ]


def feasibility(network: Network, most_powers: int = MOST_POWERS) -> Feasibility:
    """`most_powers` bounds the size of the exact test for many channels, whose time is cubic."""
    if conflicts := _floors_without_a_channel(network):
        return Feasibility(False, math.inf, conflicts)
    network = with_negligible_placeholders(network)
    if network.links.has_rate_floors:
        return _with_rate_floors(network, most_powers)
    return _one_channel(network) if network.channels == 1 else _many_channels(network, most_powers)


def _eased(network: Network, limits: list[Conflict], relax_db: float) -> Network:
    """A limit on summed quality has no exact form in dB, so it is lifted."""
    everyone = network.medium.links
    values = {limit.key: everyone.bounds[limit.key].values.copy() for limit in limits}
    for link, key, _ in limits:
        kind, eased = (
            LIMITS[key],
            values[key][..., link] * 10 ** ((-1 if LIMITS[key].is_floor else 1) * relax_db / 10),
        )
        values[key][..., link] = kind.absent if isinstance(kind, SummedQualityLimit) else eased
    everyone = everyone.changed(**values)
    monitors = network.monitors and replace(
        network.monitors, params=everyone.select(range(network.size, everyone.count))
    )
    return replace(network, links=everyone.select(range(network.size)), monitors=monitors)


def remedy(network: Network, verdict: Feasibility) -> tuple[dict[tuple[int, str], float], bool]:
    """The dB by which to ease each (link, limit) of an infeasible network, and whether that is known to be enough.

    A verdict names only the worst conflict, so this eases that one and looks again.
    """
    amounts: dict[tuple[int, str], float] = {}
    for _ in range(_MOST_CONFLICTS):
        limits = [conflict for conflict in verdict.conflicts if conflict.key not in BUDGETS]
        relax_db = verdict.relax_db
        # What is left of a conflict goes to the limits already named, and not to every link that adds a little.
        if (named := [limit for limit in limits if limit[:2] in amounts]) and relax_db < 0.1 * max(
            amounts.values()
        ):
            relax_db *= min(10.0, 1.1 / sum(limit.share for limit in named))
            limits = named
        relax_db = math.ceil(1000 * relax_db + 1e-6) / 1000
        for link, key, _ in limits:
            amounts[link, key] = round(amounts.get((link, key), 0.0) + relax_db, 3)
        if network.links.direct.size > _MOST_POWERS_SEARCHED:
            break
        network = _eased(network, limits, relax_db)
        if (verdict := feasibility(network)).feasible is not False:
            return amounts, bool(verdict.feasible)
    return amounts, False


def _as_slater(network: Network, y: Array, z: Array | None) -> SlaterPoint | None:
    local = network.local
    inside = np.allclose(local.project_y(y), y, rtol=0, atol=1e-8)
    if not inside or (z is not None and not np.allclose(local.project_z(z), z, rtol=0, atol=1e-12)):
        return None
    constraints = network.constraints(network.reception(np.exp(y)), z)
    margin = min(
        1.0,
        *(float(np.where(is_set, -value, 1.0).min()) for value, is_set in constraints),
        math.inf,
    )
    return SlaterPoint(y, z, margin) if margin > 0 else None


def slater_point(network: Network) -> SlaterPoint | None:
    """A point of (2), (4) or the relaxed (7) that meets every constraint strictly, if one is found.

    It is a point of `network.for_rules`, so its y is finite on a muted channel too.
    """
    network = network.for_rules
    links = network.links
    if network.channels > 1:
        if links.direct.size > MOST_POWERS or links.has_rate_floors:
            return None
        program = Program(network)
        x = solve_phase_one(program, margin=0.3).x
        y, z = program.split(x)
        return _as_slater(network, y, z - x[-1] / 2) if x[-1] < 0 else None

    def fits(tightening: float) -> bool:
        return feasible_power(network, links.sinr_min, -tightening) is not None

    room = 0.8 * boundary(fits, 0.0, 2.0, 1e-3) or 1e-6
    with np.errstate(divide="ignore"):
        width = np.log(links.sinr_max / links.sinr_min)
    for depth in 10.0 ** -np.arange(1, 30):
        # Links without a minimum SINR need some power too, and as little as it takes.
        lowest = np.maximum(
            links.p_min[0], np.where(links.sinr_min > 0, 0.0, depth * links.ceiling[0])
        )
        targets = links.sinr_min * np.exp(np.minimum(0.0, width - room))
        if (
            power := feasible_power(network, targets * np.exp(room / 2), -room / 2, lowest)
        ) is None:
            continue
        y = np.log(power)[None]
        z = None
        if network.problem == "sharing":
            spare = np.minimum(room / 2, width / 2)
            relaxed = np.minimum(
                network.sinr(power[None]) * np.exp(-0.99 * spare), links.sinr_max * np.exp(-spare)
            )
            z = y + np.log(links.direct / relaxed)
        if found := _as_slater(network, y, z):
            return found
    return None


def relaxed_utility(network: Network, y: Array, z: Array | None) -> Value:
    """The paper's -f(x)."""
    return network.utility(
        network.sinr(np.exp(y)) if z is None else network.links.direct * np.exp(y - z)
    )


def multiplier_bound(network: Network, slater: SlaterPoint) -> float:
    """(22), with the dual value bounded by (37)."""
    network = network.for_rules
    links = network.links
    best_possible = network.utility(links.direct * links.ceiling / links.noise)
    return max(
        float(best_possible - relaxed_utility(network, slater.y, slater.z)) / slater.margin, 1e-6
    )
