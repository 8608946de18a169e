"""A power allocation in the form that JSON output gives it."""

import math
from typing import Any

import numpy as np

from ...nodes.base.numerics import Array, Value
from ..radio.network import LIMIT_TOLERANCE_DB
from ..radio.timeline import Span
from ..scenario.units import to_db


def finite(value: Value) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None


def _per_link(values: Array, span: Span, size: int) -> list[Any]:
    listed: list[Any] = [None] * size
    for link, own in zip(span.members, to_db(values).T.tolist(), strict=True):
        listed[link] = finite(own[0]) if len(own) == 1 else [finite(value) for value in own]
    return listed


def describe_point(span: Span, size: int, y: Array, z: Array | None = None) -> dict[str, Any]:
    """`y` and `z` are those of the span's members; other links get null. SINRs are always the true ones."""
    network = span.network
    power = np.exp(y)
    with np.errstate(all="ignore"):
        sinr = network.sinr(power)
        utility, violation = network.utility(sinr), network.violation(y, z)
    broken = [
        {"link": span.members[link] + 1, "limit": key, "by_db": finite(excess[:, link].max())}
        for key, excess in network.excess_db(power).items()
        for link in np.flatnonzero(excess.max(axis=0) > LIMIT_TOLERANCE_DB).tolist()
    ]
    return {
        "utility": finite(utility),
        "violation": finite(violation),
        "power_dbm": _per_link(power, span, size),
        "sinr_db": _per_link(sinr, span, size),
        "interference_dbm": _per_link(network.interference(power), span, size),
        "limits_broken": broken,
    }
