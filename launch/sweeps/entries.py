"""The figures of a comparison. Methods meet the same networks and fault draws, so differences are taken in pairs."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...nodes.base.numerics import Array
from .statistics import Estimate, independent, mean_of, share_of
from .trials import Row


class Measure(NamedTuple):
    title: str
    form: str
    column: str | None
    """The column of a trial that it is the mean of."""
    most: float = math.inf


MEASURES = {
    "sum_rate": Measure("Sum rate", ".3f", "last_sum_rate"),
    "air_sum_rate": Measure("Over all slots", ".3f", "air_sum_rate"),
    "fairness": Measure("Fairness", ".3f", "last_fairness", 1.0),
    "rate_p5": Measure("5% rate", ".3f", None),
    "power_mw": Measure("Power, mW", ".3g", "last_power_sent_mw"),
    "settled": Measure("Settled", ".0%", None, 1.0),
    "settled_at": Measure("Slots to settle", ".0f", "settled_at"),
    "messages": Measure("Messages", ".0f", "messages"),
    "breach_share": Measure("In breach", ".1%", "breach_share", 1.0),
}
_RESAMPLES, _LOW_SHARE = 200, 0.05


def _units(rows: list[Row]) -> list[Array]:
    """The links' rates of each independent sample: of a network, or with one network of a seed."""
    unit = "network" if len({row["network"] for row in rows}) > 1 else "seed"
    pooled: dict[int, list[float]] = {}
    for row in rows:
        pooled.setdefault(row[unit], []).extend(row["rates"])
    return [np.array(rates) for rates in pooled.values()]


def _low_rate(rows: list[Row], less: list[Row] | None = None) -> Estimate:
    """The 5th percentile over all links of all trials, or its lead over others. The interval is a bootstrap's."""
    sides = [_units(own) for own in (rows, less) if own]
    if not sides or not all(sum(map(len, side)) for side in sides):
        return Estimate(0, None, None, None)
    count, rng = len(sides[0]), np.random.default_rng(0)
    owners = [np.repeat(np.arange(count), list(map(len, side))) for side in sides]
    pooled = [np.concatenate(side) for side in sides]

    def figure(times: Any) -> float:
        own, *other = (np.quantile(np.repeat(p, times[o]), _LOW_SHARE) for p, o in zip(pooled, owners, strict=True))
        return float(own - sum(other))

    whole = figure(np.ones(count, dtype=int))
    if count < 2:
        return Estimate(count, whole, None, None)
    drawn = [figure(np.bincount(rng.integers(count, size=count), minlength=count)) for _ in range(_RESAMPLES)]
    return Estimate(count, whole, *np.quantile(drawn, [0.025, 0.975]).tolist())


def _value(row: Row, name: str) -> float | None:
    return float(row["settled_at"] is not None) if name == "settled" else row[MEASURES[name].column or ""]


def estimate_of(rows: list[Row], name: str) -> Estimate:
    if name == "rate_p5":
        return _low_rate(rows)
    samples = independent(rows, [_value(row, name) for row in rows])
    return share_of(samples) if name == "settled" else mean_of(samples, 0.0, MEASURES[name].most)


def difference_of(pairs: list[tuple[Row, Row]], name: str) -> Estimate:
    rows = [own for own, _ in pairs]
    if name == "rate_p5":
        return _low_rate(rows, [other for _, other in pairs])
    values = [(_value(own, name), _value(other, name)) for own, other in pairs]
    return mean_of(independent(rows, [None if a is None or b is None else a - b for a, b in values]))


class Entry(NamedTuple):
    """One method at one point of the grid."""

    point: dict[str, Any]
    method: str
    rows: list[Row]
    """Its finished trials."""
    estimates: dict[str, Estimate]
    differences: dict[str, Estimate]
    """From the first method, over the trials that both have; empty for the first."""

    @property
    def rates(self) -> Array:
        return np.array([rate for row in self.rows for rate in row["rates"]])
