"""From the links' tables to numbers, with the checks that involve several keys of a link."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import FLOATS, Array, Mask
from ....nodes.problem.limits import LIMITS, Limit, Problem
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network
from ..gains.self_interference import self_interference_of
from ..parsing.units import milliwatts, noise_milliwatts, ratio
from ..schema import NO_LIMIT, UNITS, Changeable, Link, Quality
from ..validation_messages import in_table

MOST_GAIN = 1e40
_UTILITIES_WITHOUT_ALPHA = ("log", "loglog", "rate", "linear")
_WIDEST_LOG_SINR = 90.0
_BISECTIONS = 70
_ROUNDING_FACTOR = 1 + 1e-12
_COMPACT_DEPTH = 1e-12
"""In a compact set, the least fraction of its ceiling that a link without a minimum SINR sends."""


def is_set(value: Any) -> bool:
    """Whether the written value of a constraint's key is a constraint."""
    return value not in (None, NO_LIMIT)


def _checked_utility(name: str, alpha: float | None) -> UtilitySpec:
    if name == "alpha" and (alpha is None or alpha >= 0):
        raise InputError('utility "alpha" needs alpha, a negative number')
    spec = UtilitySpec(name, None if name in _UTILITIES_WITHOUT_ALPHA else alpha)
    spec.build()  # It refuses an unknown name.
    return spec


def _with_gap_and_cap(spec: UtilitySpec, arguments: dict[str, Any]) -> UtilitySpec:
    """The utility at the link whose `snr_gap` and `sinr_cap` are among these arguments."""
    for key in ("snr_gap", "sinr_cap"):
        if spec.name in ("rate", "loglog") and len(np.unique(arguments[key])) > 1:
            raise InputError(f'"{spec.name}" needs the same {key} on all channels')
    return spec.for_link(float(np.min(arguments["snr_gap"])), float(np.min(arguments["sinr_cap"])))


def _sinr_for(spec: UtilitySpec, quality: float) -> float:
    """The SINR at which an increasing utility has this value, by bisection on its logarithm."""
    utility = spec.build()

    def value(log_sinr: float) -> float:
        try:
            return float(utility.value(math.exp(log_sinr), FLOATS))
        except OverflowError:
            return math.copysign(math.inf, log_sinr)

    low, high = -_WIDEST_LOG_SINR, _WIDEST_LOG_SINR
    if not value(low) < quality < value(high):
        reason = f"no SINR gives {spec.name} the value {quality}"
        if spec.sinr_cap < math.inf:
            reason += f"; with this sinr_cap it must be under {value(high):.6g} on each channel"
        raise InputError(reason)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if value(middle) < quality:
            low = middle
        else:
            high = middle
    return math.exp(low)


def _parsed(
    written: str | list[str] | None,
    parse: Callable[[str, bool], float],
    absent: float,
    channels: int,
) -> float | list[float]:
    """A quantity with its unit, or a list of one for each channel, in mW or as a linear ratio."""

    def parse_one(text: str | None) -> float:
        # The schema has already refused a zero where none is allowed.
        return absent if text is None or text == NO_LIMIT else parse(text, True)

    if not isinstance(written, list):
        return parse_one(written)
    if len(written) != channels:
        raise InputError(f"it lists {len(written)} values for {channels} channel(s)")
    return [parse_one(text) for text in written]


def _quality_bound(
    limit: Limit, quality: Quality, channels: int, arguments: dict[str, Any]
) -> tuple[float, UtilitySpec]:
    """The bound on a summed quality, and the utility that is summed.

    On one channel, the bound is the SINR that gives the quality, and the utility is not used.
    """
    spec = _with_gap_and_cap(_checked_utility(quality.utility, quality.alpha), arguments)
    if channels == 1:
        return _sinr_for(spec, quality.value), UtilitySpec()
    if limit.is_floor and spec.name == "linear":
        raise InputError(
            "a minimum on summed 'linear' makes the problem non-convex; "
            "use log, loglog, alpha or rate"
        )
    if not limit.is_floor and spec.name in ("alpha", "loglog"):
        raise InputError(
            f"a maximum on summed {spec.name!r} makes the problem non-convex; "
            "use rate, log or linear"
        )
    if not limit.is_floor and spec.sinr_cap < math.inf:
        raise InputError(
            "a maximum on a summed rate with a sinr_cap is not convex; drop one of them"
        )
    _sinr_for(spec, quality.value / channels)  # It refuses a value that no SINRs give.
    return quality.value, spec


def _limit_arguments(
    link: Link, limit: Limit, channels: int, arguments: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of `LinkParams.build` for one constraint of a link with these `arguments`."""
    written = getattr(link, limit.key)
    if limit.written_as != "quality":
        parse = milliwatts if UNITS[limit.key] == "power" else ratio
        return {limit.key: _parsed(written, parse, limit.absent, channels)}
    if is_set(written):
        bound, utility = _quality_bound(limit, written, channels, arguments)
    else:
        bound, utility = limit.absent, UtilitySpec()
    return {limit.key: bound, f"{limit.key}_utility": utility}


def _check_keys(link: Link, problem: Problem, channels: int) -> None:
    required = ["noise", *(key for key, limit in LIMITS.items() if limit.required)]
    for key in required:
        if getattr(link, key) is None:
            raise InputError(f"{key}: this key is required, here or in [defaults]")
    for key, limit in LIMITS.items():
        reason = limit.refusal(problem, channels) if is_set(getattr(link, key)) else None
        if reason:
            raise InputError(f"{key}: {reason}")
    if link.utility == "linear":
        raise InputError(
            "utility: 'linear' breaks condition C1 (concave in ln SINR); "
            "use log, loglog, alpha or rate"
        )


def _link_arguments(link: Link, channels: int, bandwidth: str | None) -> dict[str, Any]:
    """One link's arguments of `LinkParams.build`. Errors start with the key."""

    def parse_noise(text: str, _may_be_zero: bool) -> float:
        return noise_milliwatts(text, bandwidth)

    arguments: dict[str, Any] = {
        "weight": link.weight,
        "mean_rate_min": link.mean_rate_min or 0.0,
        "amplifier_efficiency": link.amplifier_efficiency or 1.0,
    }
    key = "noise"  # The one that is being read.
    try:
        arguments[key] = _parsed(link.noise, parse_noise, np.nan, channels)
        key = "p_init"
        arguments[key] = _parsed(link.p_init, milliwatts, np.nan, channels)
        key = "snr_gap"
        arguments[key] = _parsed(link.snr_gap, ratio, 1.0, channels)
        if link.snr_gap is not None and np.min(arguments[key]) < 1:
            raise InputError("it must be at least 0 dB, since no code beats Shannon's limit")
        key = "sinr_cap"
        arguments[key] = _parsed(link.sinr_cap, ratio, np.inf, channels)
        key = "utility"
        arguments[key] = _with_gap_and_cap(_checked_utility(link.utility, link.alpha), arguments)
        key = "circuit_power"
        arguments[key] = _parsed(link.circuit_power, milliwatts, 0.0, channels)
        key = "power_levels"
        arguments[key] = sorted({milliwatts(level, True) for level in link.power_levels or ()})
        for key in LIMITS:
            arguments |= _limit_arguments(link, LIMITS[key], channels, arguments)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if channels == 1:
        _merge_summed_limits(arguments)
    return arguments


def _merge_summed_limits(arguments: dict[str, Any]) -> None:
    """On one channel, a constraint on a sum over the channels becomes its plain counterpart."""
    for key, limit in LIMITS.items():
        counterpart = limit.on_one_channel
        if counterpart and arguments[key] != limit.absent:
            tighter = np.maximum if limit.is_floor else np.minimum
            arguments[counterpart] = tighter(arguments[counterpart], arguments[key])
            arguments[key] = limit.absent


def _refuse_where(is_wrong: Mask | np.bool_, key: str, reason: str) -> None:
    """Raises InputError for the first link at which `is_wrong[link]`."""
    if is_wrong.any():
        raise InputError(f"links.{np.argmax(is_wrong) + 1}.{key}: {reason}")


def _check_minima_below_maxima(params: LinkParams) -> None:
    crossed = params.sinr_min > params.sinr_max * _ROUNDING_FACTOR
    _refuse_where(crossed, "sinr_min", "it is above sinr_max")

    qos_min, qos_max = params.bounds["qos_min"], params.bounds["qos_max"]
    pairs = zip(qos_min.measures, qos_max.measures, strict=True)
    same_measure = np.array([of_min == of_max for of_min, of_max in pairs])
    crossed = same_measure & (qos_min.values > qos_max.values)
    _refuse_where(crossed, "qos_min", "it is above qos_max")

    p_min = _unless_forbidden(params.p_min, params)
    crossed = p_min > params.ceiling * _ROUNDING_FACTOR
    _refuse_where(crossed.any(axis=0), "p_min", "it is above p_max or the mask")
    crossed = p_min.sum(axis=0) > params.p_max * _ROUNDING_FACTOR
    _refuse_where(crossed, "p_min", "its sum over the channels is above p_max")


def _check_first_powers(params: LinkParams) -> None:
    p_init = _unless_forbidden(params.p_init, params)
    too_high = p_init > params.ceiling * _ROUNDING_FACTOR
    too_low = p_init * _ROUNDING_FACTOR < _unless_forbidden(params.p_min, params)
    outside = (too_high | too_low).any(axis=0)
    _refuse_where(outside, "p_init", "it is outside p_min, p_max or the mask")
    over_budget = p_init.sum(axis=0) > params.p_max * _ROUNDING_FACTOR
    _refuse_where(over_budget, "p_init", "its sum is above p_max")


def _unless_forbidden(power: Array, params: LinkParams) -> Array:
    """A mask or a `p_max` of zero overrides `p_min` and `p_init`, which may be defaults."""
    return np.where(params.ceiling > 0, power, 0.0)


def link_params(
    links: list[Link], direct: Array, problem: Problem, bandwidth: str | None, at_start: bool = True
) -> LinkParams:
    """The checked numbers of links whose direct gains are `direct[channel, link]`.

    The first powers are checked only `at_start`, since a later change may leave them behind.
    """
    channels = len(direct)
    rows: list[dict[str, Any]] = []
    for number, link in enumerate(links, start=1):
        with in_table(f"links.{number}"):
            _check_keys(link, problem, channels)
            rows.append(_link_arguments(link, channels, bandwidth))
    columns: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0]}
    per_channel = ["noise", "p_init", "snr_gap", "sinr_cap"]
    per_channel += [key for key, limit in LIMITS.items() if limit.per_channel]
    for key in per_channel:
        # Each link has one number or a list, and the result is `[channel, link]`.
        columns[key] = np.array([cell + np.zeros(channels) for cell in columns[key]]).T
    columns["self_interference"] = self_interference_of(links, channels)
    params = LinkParams.build(direct, **columns)
    _check_minima_below_maxima(params)
    if at_start:
        _check_first_powers(params)
    return params


def with_compact_sets(network: Network) -> Network:
    """The network with the paper's bounds on its variables, which make their sets compact.

    Equations (32) and (33) bound each power below, and (35) the interference on both sides.
    """
    links = network.links
    ceiling = links.ceiling
    needed_alone = links.sinr_min * links.noise / np.where(links.transmits, links.direct, 1.0)
    lowest = np.where(links.sinr_min > 0, needed_alone, _COMPACT_DEPTH * ceiling)
    p_min = network.transmitted(np.minimum(np.maximum(links.p_min, lowest), ceiling))
    bounded = links.changed(
        p_min=p_min,
        p_init=np.maximum(links.p_init, p_min),
        q_min=np.minimum(network.interference(p_min), links.bounds["interference_max"].values),
        q_max=network.interference(ceiling),
    )
    return replace(network, links=bounded)


def cap_notes(params: LinkParams) -> list[Notice]:
    """The warning that a function of the rate does not stop at a link's `sinr_cap`, if so."""
    pairs = zip(params.utility, params.bounds["qos_min"].measures, strict=True)
    uses_loglog = np.array(["loglog" in (utility.name, measure.name) for utility, measure in pairs])
    if not (uses_loglog & np.isfinite(params.sinr_cap)).any():
        return []
    text = 'sinr_cap: it limits the reported rates, but the utility "loglog" goes on rising past it'
    return [Notice("ignored_setting", text)]


def named_utilities(tables: Iterable[Changeable]) -> set[UtilitySpec]:
    """Every utility that these links or changes name, as their own or in a constraint."""
    utilities: set[UtilitySpec] = set()
    for table in tables:
        if isinstance(table, Link):
            utilities.add(UtilitySpec(table.utility, table.alpha))
        for key in LIMITS:
            written = getattr(table, key)
            if isinstance(written, Quality):
                utilities.add(UtilitySpec(written.utility, written.alpha))
    return utilities
