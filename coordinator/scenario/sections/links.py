"""From link tables to numbers, with the checks that involve several keys of a link."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import FLOATS, Array
from ....nodes.problem.limits import LIMITS, Limit, Problem
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network
from ..parsing.units import milliwatts, noise_milliwatts, ratio
from ..schema import NO_LIMIT, UNITS, Changeable, Link, Quality

_CONVEX = ("rate", "linear")
# How far below its budget a link's power may go in a compact set, when no minimum SINR gives (33).
_COMPACT_DEPTH = 1e-12


def is_set(value: Any) -> bool:
    return value not in (None, NO_LIMIT)


def _utility(name: str, alpha: float | None) -> UtilitySpec:
    if name == "alpha" and (alpha is None or alpha >= 0):
        raise InputError('utility "alpha" needs alpha, a negative number')
    spec = UtilitySpec(name, None if name in ("log", "loglog", *_CONVEX) else alpha)
    spec.build()
    return spec


def _sinr_for(spec: UtilitySpec, quality: float) -> float:
    """The SINR at which an increasing function has this value, by bisection on its logarithm."""
    utility = spec.build()

    def value(log_sinr: float) -> float:
        try:
            return utility.value(math.exp(log_sinr), FLOATS)
        except OverflowError:
            return math.copysign(math.inf, log_sinr)

    low, high = -90.0, 90.0
    if not value(low) < quality < value(high):
        raise InputError(f"no SINR gives {spec.name} the value {quality}")
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if value(middle) < quality else (low, middle)
    return math.exp(low)


def _read(text: Any, parse: Callable[[str, bool], float], absent: float, channels: int) -> Any:
    if not isinstance(text, list):
        return parse(text, True) if is_set(text) else absent
    texts = cast(list[Any], text)
    if len(texts) != channels:
        raise InputError(f"it lists {len(texts)} values for {channels} channel(s)")
    return [_read(item, parse, absent, channels) for item in texts]


def _quality(limit: Limit, quality: Quality, channels: int) -> tuple[float, UtilitySpec]:
    """The limit and its measure; on one channel, the SINR that meets it."""
    spec = _utility(quality.utility, quality.alpha)
    if channels == 1:
        return _sinr_for(spec, quality.value), spec
    if limit.is_floor and spec.name == "linear":
        raise InputError(
            "a floor on summed 'linear' makes the problem non-convex; use log, loglog, alpha or rate"
        )
    if not limit.is_floor and spec.name in ("alpha", "loglog"):
        raise InputError(
            f"a cap on summed {spec.name!r} makes the problem non-convex; use rate, log or linear"
        )
    _sinr_for(spec, quality.value / channels)
    return quality.value, spec


def _limit_values(link: Link, limit: Limit, channels: int) -> dict[str, Any]:
    written = getattr(link, limit.key)
    if limit.written_as != "quality":
        return {
            limit.key: _read(
                written,
                milliwatts if UNITS[limit.key] == "power" else ratio,
                limit.absent,
                channels,
            )
        }
    value, spec = (
        _quality(limit, written, channels) if is_set(written) else (limit.absent, UtilitySpec())
    )
    return {limit.key: value, f"{limit.key}_utility": spec if channels > 1 else UtilitySpec()}


def _values(link: Link, problem: Problem, channels: int, bandwidth: str | None) -> dict[str, Any]:
    """One link's arguments of `LinkParams.build`. Errors start with the key."""
    for key in ("noise", *(key for key, limit in LIMITS.items() if limit.required)):
        if getattr(link, key) is None:
            raise InputError(f"{key}: this key is required, here or in [defaults]")
    for key, limit in LIMITS.items():
        if is_set(getattr(link, key)) and (reason := limit.refusal(problem, channels)):
            raise InputError(f"{key}: {reason}")
    if link.utility == "linear":
        raise InputError(
            "utility: 'linear' breaks condition C1 (concave in ln SINR); use log, loglog, alpha or rate"
        )
    values: dict[str, Any] = {"weight": link.weight}
    key = "utility"
    try:
        values[key] = _utility(link.utility, link.alpha)
        key = "noise"
        values[key] = _read(
            link.noise, lambda text, _: noise_milliwatts(text, bandwidth), np.nan, channels
        )
        key = "p_init"
        values[key] = _read(link.p_init, milliwatts, np.nan, channels)
        for key in LIMITS:
            values |= _limit_values(link, LIMITS[key], channels)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    for key, limit in LIMITS.items() if channels == 1 else ():
        if limit.on_one_channel and values[key] != limit.absent:
            tightest = np.maximum if limit.is_floor else np.minimum
            values[limit.on_one_channel], values[key] = (
                tightest(values[limit.on_one_channel], values[key]),
                limit.absent,
            )
    return values


def _check_order(params: LinkParams, at_start: bool) -> None:
    ceiling, floor, cap = params.ceiling, params.bounds["qos_min"], params.bounds["qos_max"]
    slack = 1 + 1e-12
    # A mask or a budget of zero overrides the least and the first power, which may be defaults.
    p_min = np.where(ceiling > 0, params.p_min, 0.0)
    p_init = np.where(ceiling > 0, params.p_init, 0.0)
    same_measure = np.array([a == b for a, b in zip(floor.measures, cap.measures, strict=True)])
    checks = [
        ("sinr_min", params.sinr_min > params.sinr_max * slack, "it is above sinr_max"),
        ("qos_min", same_measure & (floor.values > cap.values), "it is above qos_max"),
        ("p_min", (p_min > ceiling * slack).any(axis=0), "it is above p_max or the mask"),
        (
            "p_min",
            p_min.sum(axis=0) > params.p_max * slack,
            "its sum over the channels is above p_max",
        ),
    ]
    if at_start:
        outside = (p_init > ceiling * slack) | (p_init * slack < p_min)
        checks.append(("p_init", outside.any(axis=0), "it is outside p_min, p_max or the mask"))
        checks.append(
            ("p_init", p_init.sum(axis=0) > params.p_max * slack, "its sum is above p_max")
        )
    for key, wrong, reason in checks:
        if wrong.any():
            raise InputError(f"links.{wrong.argmax() + 1}.{key}: {reason}")


def link_params(
    links: list[Link], direct: Array, problem: Problem, bandwidth: str | None, at_start: bool = True
) -> LinkParams:
    channels = len(direct)
    rows: list[dict[str, Any]] = []
    for number, link in enumerate(links, start=1):
        try:
            rows.append(_values(link, problem, channels, bandwidth))
        except InputError as error:
            raise InputError(f"links.{number}.{error}") from None
    columns: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0]}
    for key in ("noise", "p_init", *(key for key, limit in LIMITS.items() if limit.per_channel)):
        columns[key] = np.array([cell + np.zeros(channels) for cell in columns[key]]).T
    params = LinkParams.build(direct, **columns)
    _check_order(params, at_start)
    return params


def with_compact_sets(network: Network) -> Network:
    """Bound y below by (32) and (33), and z on both sides by (35)."""
    links = network.links
    ceiling = links.ceiling
    needed = links.sinr_min * links.noise / np.where(links.transmits, links.direct, 1.0)
    floor = np.where(links.sinr_min > 0, needed, _COMPACT_DEPTH * ceiling)
    p_min = network.transmitted(np.minimum(np.maximum(links.p_min, floor), ceiling))
    bounded = links.changed(
        p_min=p_min,
        p_init=np.maximum(links.p_init, p_min),
        q_min=np.minimum(network.interference(p_min), links.bounds["interference_max"].values),
        q_max=network.interference(ceiling),
    )
    return replace(network, links=bounded)


def named_utilities(tables: Iterable[Changeable]) -> set[UtilitySpec]:
    """Every function of the SINR that these links or changes name, also where it has been turned into an SINR."""
    named = [own for table in tables for own in (table, *(getattr(table, key) for key in LIMITS))]
    return {UtilitySpec(own.utility, own.alpha) for own in named if isinstance(own, Link | Quality)}
