"""The figures of a comparison, estimated for each method at each point of the grid.

All methods meet the same networks and fault draws. So a difference between two is taken trial by
trial, which gives a narrower interval than a difference of two means.
"""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ..execution.rows import Row
from ..summaries.estimates import has_converged
from ..summaries.statistics import NO_ESTIMATE, Estimate, fraction_of, independent_samples, mean_of
from .percentiles import percentile_difference, percentile_of


class Measure(NamedTuple):
    """One figure of a comparison.

    Attributes:
        form: The format specification with which it is printed.
        column: The column of a trial that it is the mean of, or the list of rates that it is a
            percentile of.
        most: The largest value that it can take.
        percentile: Which one it is, as a fraction from 0 to 1. None for a mean.
        for_varying_channel: Whether tables show it only where the channel varies. `summary.csv`
            always has it.
    """

    title: str
    form: str
    column: str
    most: float = math.inf
    percentile: float | None = None
    for_varying_channel: bool = False


MEASURES = {
    "sum_rate": Measure("Sum rate", ".3f", "last_sum_rate"),
    "air_sum_rate": Measure("Over all slots", ".3f", "air_sum_rate"),
    "fairness": Measure("Fairness", ".3f", "last_fairness", most=1.0),
    "rate_p5": Measure("5% rate", ".3f", "rates", percentile=0.05),
    "power_mw": Measure("Power, mW", ".3g", "last_power_sent_mw"),
    "settled": Measure("Converged", ".0%", "settled_at", most=1.0),
    "settled_at": Measure("Slots to converge", ".0f", "settled_at"),
    "messages": Measure("Messages", ".0f", "messages"),
    "bits_per_link_slot": Measure("Bits per slot", ".4g", "bits_per_link_slot"),
    "breach_share": Measure("In violation", ".1%", "breach_share", most=1.0),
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


def _all_have(rows: list[Row], column: str) -> bool:
    """Whether every row has the column. Those that an earlier release stored lack `mean_rates`."""
    return all(column in row for row in rows)


def _value(row: Row, name: str) -> float | None:
    """A trial's value of one of the `MEASURES` that are means."""
    if name == "settled":
        converged = has_converged(row)
        return None if converged is None else float(converged)
    return row[MEASURES[name].column]


def estimate_of(rows: list[Row], name: str, one_network: bool) -> Estimate:
    """One of the `MEASURES` over a method's finished trials."""
    measure = MEASURES[name]
    if not _all_have(rows, measure.column):
        return NO_ESTIMATE
    if measure.percentile is not None:
        groups = _rate_groups(rows, measure.column, one_network)
        return percentile_of(groups, measure.percentile, one_network)
    samples = independent_samples(rows, [_value(row, name) for row in rows], one_network)
    return fraction_of(samples) if name == "settled" else mean_of(samples, 0.0, measure.most)


def difference_of(pairs: list[tuple[Row, Row]], name: str, one_network: bool) -> Estimate:
    """One of the `MEASURES` of the first trial of each pair, minus that of the second."""
    measure = MEASURES[name]
    rows = [row for row, _ in pairs]
    baselines = [baseline for _, baseline in pairs]
    if not _all_have(rows + baselines, measure.column):
        return NO_ESTIMATE
    if measure.percentile is not None:
        groups = _rate_groups(rows, measure.column, one_network)
        baseline_groups = _rate_groups(baselines, measure.column, one_network)
        return percentile_difference(groups, baseline_groups, measure.percentile)
    values = [(_value(row, name), _value(baseline, name)) for row, baseline in pairs]
    differences = [
        None if value is None or baseline is None else value - baseline
        for value, baseline in values
    ]
    return mean_of(independent_samples(rows, differences, one_network))


class Entry(NamedTuple):
    """One method at one point of the grid.

    Attributes:
        rows: Its finished trials.
        estimates: Each of the `MEASURES`.
        differences: Each minus that of the first method, over the trials that both finished. It is
            empty for the first method.
    """

    point: dict[str, Any]
    method: str
    rows: list[Row]
    estimates: dict[str, Estimate]
    differences: dict[str, Estimate]

    @property
    def rates(self) -> Array:
        """The last rates of all links in all trials, in bit/s/Hz."""
        return np.array([rate for row in self.rows for rate in row["rates"]])

    @property
    def mean_rates(self) -> Array:
        """Their rates averaged over the slots. It is empty if some trial lacks them."""
        rows = self.rows if _all_have(self.rows, "mean_rates") else []
        return np.array([rate for row in rows for rate in row["mean_rates"]])


def entries_at(
    point: dict[str, Any], methods: list[str], rows: list[Row], one_network: bool
) -> list[Entry]:
    """An entry for each method, from the rows of all methods at this point."""
    finished: dict[str, list[Row]] = {method: [] for method in methods}
    for row in rows:
        if row["status"] == "finished":
            finished[row["method"]].append(row)
    entries: list[Entry] = []
    for method, trials in finished.items():
        estimates = {name: estimate_of(trials, name, one_network) for name in MEASURES}
        differences: dict[str, Estimate] = {}
        if method != methods[0]:
            pairs = _paired(trials, finished[methods[0]])
            differences = {name: difference_of(pairs, name, one_network) for name in MEASURES}
        entries.append(Entry(point, method, trials, estimates, differences))
    return entries


def _paired(rows: list[Row], baselines: list[Row]) -> list[tuple[Row, Row]]:
    """Each row with the baseline's row of the same network and seed, where there is one."""
    baseline_of = {(row["network"], row["seed"]): row for row in baselines}
    pairs: list[tuple[Row, Row]] = []
    for row in rows:
        trial = (row["network"], row["seed"])
        if trial in baseline_of:
            pairs.append((row, baseline_of[trial]))
    return pairs


def curve_key(point: dict[str, Any], method: str) -> str:
    """The key of a method at a point in `Comparison.curve_slots`."""
    return json.dumps([*point.values(), method])
