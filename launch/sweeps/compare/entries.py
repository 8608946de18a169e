"""The figures of a comparison. Methods meet the same networks and fault draws, so differences are taken in pairs."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ..execution.trials import Row
from ..summaries.estimates import has_settled
from ..summaries.statistics import Estimate, independent, mean_of, share_of
from .percentiles import percentile_difference, percentile_of


class Measure(NamedTuple):
    """One figure of a comparison."""

    title: str
    form: str
    column: str
    """The column of a trial that it is the mean of, or the list of rates it is a percentile of."""
    most: float = math.inf
    percentile: float | None = None
    """As a share, from 0 to 1."""
    for_varying_channel: bool = False
    """Whether tables show it only where the channel varies. `summary.csv` always has it."""


MEASURES = {
    "sum_rate": Measure("Sum rate", ".3f", "last_sum_rate"),
    "air_sum_rate": Measure("Over all slots", ".3f", "air_sum_rate"),
    "fairness": Measure("Fairness", ".3f", "last_fairness", 1.0),
    "rate_p5": Measure("5% rate", ".3f", "rates", percentile=0.05),
    "power_mw": Measure("Power, mW", ".3g", "last_power_sent_mw"),
    "settled": Measure("Settled", ".0%", "settled_at", 1.0),
    "settled_at": Measure("Slots to settle", ".0f", "settled_at"),
    "messages": Measure("Messages", ".0f", "messages"),
    "breach_share": Measure("In breach", ".1%", "breach_share", 1.0),
    "mean_rate_p5": Measure(
        "5% mean rate", ".3f", "mean_rates", percentile=0.05, for_varying_channel=True
    ),
    "mean_rate_p50": Measure(
        "Median mean rate", ".3f", "mean_rates", percentile=0.5, for_varying_channel=True
    ),
}


def _rate_groups(rows: list[Row], column: str, one_network: bool) -> list[Array]:
    """The links' rates in each independent sample: a network, or with `one_network` a trial."""
    groups: dict[int, list[float]] = {}
    for row in rows:
        groups.setdefault(row["seed" if one_network else "network"], []).extend(row[column])
    return [np.array(rates) for rates in groups.values()]


def all_have(rows: list[Row], column: str) -> bool:
    """Trials that an earlier release stored lack `mean_rates`."""
    return all(column in row for row in rows)


def _value(row: Row, name: str) -> float | None:
    if name == "settled":
        settled = has_settled(row)
        return None if settled is None else float(settled)
    return row[MEASURES[name].column]


def estimate_of(rows: list[Row], name: str, one_network: bool) -> Estimate:
    """One of the `MEASURES` over a method's finished trials."""
    measure = MEASURES[name]
    if not all_have(rows, measure.column):
        return Estimate(0, None, None, None)
    if measure.percentile is not None:
        groups = _rate_groups(rows, measure.column, one_network)
        return percentile_of(groups, measure.percentile, one_network)
    samples = independent(rows, [_value(row, name) for row in rows], one_network)
    return share_of(samples) if name == "settled" else mean_of(samples, 0.0, measure.most)


def difference_of(pairs: list[tuple[Row, Row]], name: str, one_network: bool) -> Estimate:
    """One of the `MEASURES` of the first trial of each pair, minus that of the second."""
    measure = MEASURES[name]
    rows = [row for row, _ in pairs]
    baselines = [baseline for _, baseline in pairs]
    if not all_have(rows + baselines, measure.column):
        return Estimate(0, None, None, None)
    if measure.percentile is not None:
        groups = _rate_groups(rows, measure.column, one_network)
        baseline_groups = _rate_groups(baselines, measure.column, one_network)
        return percentile_difference(groups, baseline_groups, measure.percentile)
    values = [(_value(row, name), _value(baseline, name)) for row, baseline in pairs]
    differences = [None if a is None or b is None else a - b for a, b in values]
    return mean_of(independent(rows, differences, one_network))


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

    @property
    def mean_rates(self) -> Array:
        """Of all links in all trials, or none if some trial lacks them."""
        rows = self.rows if all_have(self.rows, "mean_rates") else []
        return np.array([rate for row in rows for rate in row["mean_rates"]])
