"""From link tables to numbers, with the checks that involve several keys of a link."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import FLOATS, Array
from ...nodes.problem.params import PER_CHANNEL, PER_LINK, LinkParams, Problem
from ...nodes.problem.utilities import UtilitySpec
from ..radio.network import Network
from .schema import NO_LIMIT, Link, Quality
from .units import milliwatts, ratio

_POWERS = ("noise", "mask", "p_min", "p_init", "interference_max", "p_max", "received_max", "interference_total_max")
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


def _quality(values: dict[str, Any], key: str, quality: Quality, channels: int) -> None:
    spec = _utility(quality.utility, quality.alpha)
    if channels == 1:
        tightest = max if key == "qos_min" else min
        sinr_key = key.replace("qos", "sinr")
        values[sinr_key] = tightest(values[sinr_key], _sinr_for(spec, quality.value))
        return
    if key == "qos_min" and spec.name in _CONVEX:
        raise InputError(f"a floor on summed {spec.name!r} is not convex (C1'); use log, loglog or alpha")
    if key == "qos_max" and spec.name in ("alpha", "loglog"):
        raise InputError(f"a cap on summed {spec.name!r} is not convex (C1'); use rate, log or linear")
    _sinr_for(spec, quality.value / channels)
    values[key], values[f"{key}_utility"] = quality.value, spec


def _refusals(link: Link, problem: Problem, channels: int) -> list[tuple[str, bool, str]]:
    typical, many = problem == "typical", channels > 1
    return [
        ("sinr_max", typical, 'problem "typical" (2), to which received_max belongs, has no cap on quality'),
        ("qos_max", typical, 'problem "typical" (2), to which received_max belongs, has no cap on quality'),
        ("received_max", not typical, 'this limit belongs to problem = "typical" (2), on one channel'),
        ("sinr_min", many, 'with many channels use qos_min = { utility = "log", value = ... }'),
        ("sinr_max", many, 'with many channels use qos_max = { utility = "rate", value = ... }'),
        ("utility", link.utility in _CONVEX, f"{link.utility!r} breaks condition C1; use log, loglog or alpha"),
    ]


def _values(link: Link, problem: Problem, channels: int) -> dict[str, Any]:
    """One link's fields of `LinkParams`. Errors start with the key."""
    for key in ("noise", "p_max"):
        if getattr(link, key) is None:
            raise InputError(f"{key}: this key is required, here or in [defaults]")
    for key, refused, reason in _refusals(link, problem, channels):
        if refused and is_set(getattr(link, key)):
            raise InputError(f"{key}: {reason}")
    values: dict[str, Any] = {"weight": link.weight, "qos_min": -np.inf, "qos_max": np.inf}
    values["qos_min_utility"] = values["qos_max_utility"] = UtilitySpec()
    key = "utility"
    try:
        values[key] = _utility(link.utility, link.alpha)
        for key in (*_POWERS, "sinr_min", "sinr_max"):
            absent = PER_CHANNEL[key] if key in PER_CHANNEL else PER_LINK[key]
            values[key] = _read(getattr(link, key), milliwatts if key in _POWERS else ratio, absent, channels)
        for key in ("qos_min", "qos_max"):
            if isinstance(quality := getattr(link, key), Quality):
                _quality(values, key, quality, channels)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return values


def _check_order(params: LinkParams, at_start: bool) -> None:
    ceiling = np.minimum(params.mask, params.p_max)
    slack = 1 + 1e-12
    same_measure = np.array([a == b for a, b in zip(params.qos_min_utility, params.qos_max_utility, strict=True)])
    checks = [
        ("sinr_min", params.sinr_min > params.sinr_max * slack, "it is above sinr_max"),
        ("qos_min", same_measure & (params.qos_min > params.qos_max), "it is above qos_max"),
        ("p_min", (params.p_min > ceiling * slack).any(axis=0), "it is above p_max or the mask"),
        ("p_min", params.p_min.sum(axis=0) > params.p_max * slack, "its sum over the channels is above p_max"),
    ]
    if at_start:
        outside = (params.p_init > ceiling * slack) | (params.p_init * slack < params.p_min)
        checks.append(("p_init", outside.any(axis=0), "it is outside p_min, p_max or the mask"))
        checks.append(("p_init", params.p_init.sum(axis=0) > params.p_max * slack, "its sum is above p_max"))
    for key, wrong, reason in checks:
        if wrong.any():
            raise InputError(f"links.{wrong.argmax() + 1}.{key}: {reason}")


def link_params(links: list[Link], direct: Array, problem: Problem, at_start: bool = True) -> LinkParams:
    channels = len(direct)
    rows: list[dict[str, Any]] = []
    for number, link in enumerate(links, start=1):
        try:
            rows.append(_values(link, problem, channels))
        except InputError as error:
            raise InputError(f"links.{number}.{error}") from None
    columns: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0]}
    for key in PER_CHANNEL.keys() & columns.keys():
        columns[key] = np.array([cell + np.zeros(channels) for cell in columns[key]]).T
    if channels == 1:
        columns["interference_max"] = np.minimum(columns["interference_max"], columns.pop("interference_total_max"))
    params = LinkParams.build(direct, **columns)
    _check_order(params, at_start)
    return params


def with_compact_sets(network: Network) -> Network:
    """Bound y below by (32) and (33), and z on both sides by (35)."""
    links = network.links
    ceiling = np.minimum(links.mask, links.p_max)
    floor = np.where(links.sinr_min > 0, links.sinr_min * links.noise / links.direct, _COMPACT_DEPTH * ceiling)
    p_min = np.minimum(np.maximum(links.p_min, floor), ceiling)
    bounded = replace(
        links,
        p_min=p_min,
        p_init=np.maximum(links.p_init, p_min),
        q_min=np.minimum(network.interference(p_min), links.interference_max),
        q_max=network.interference(ceiling),
    )
    return replace(network, links=bounded)
