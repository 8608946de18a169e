"""The figures of a comparison, estimated for each method at each point of the grid.

All methods meet the same networks and fault draws. So a difference between two is taken trial by
trial, which gives a narrower interval than a difference of two means.
"""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from ....coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ....nodes.base.numerics import Array
from ....nodes.rules.base import Goal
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
        noun: Its name in a sentence and on an axis, if the title will not do.
        objective: The scenario's objective for which methods are ranked by it.
        is_cost: Whether less is better.
    """

    title: str
    form: str
    column: str
    most: float = math.inf
    percentile: float | None = None
    for_varying_channel: bool = False
    noun: str = ""
    unit: str = ""
    objective: Goal | None = None
    is_cost: bool = False

    @property
    def words(self) -> str:
        return self.noun or self.title.lower()


RATE_UNIT = "bit/s/Hz"
MEASURES = {
    "sum_rate": Measure("Sum rate", ".3f", "last_sum_rate", unit=RATE_UNIT),
    "air_sum_rate": Measure(
        "Over all slots", ".3f", "air_sum_rate", noun="time-averaged sum rate", unit=RATE_UNIT
    ),
    "fairness": Measure("Fairness", ".3f", "last_fairness", most=1.0, noun="Jain's fairness index"),
    "rate_p5": Measure(
        "5% rate", ".3f", "rates", percentile=0.05, noun="5th-percentile rate", unit=RATE_UNIT
    ),
    "power_mw": Measure(
        "Power, mW",
        ".3g",
        "last_power_sent_mw",
        noun="total power",
        unit="mW",
        objective="min-power",
        is_cost=True,
    ),
    "settled": Measure("Converged", ".0%", "settled_at", most=1.0, noun="trials converged"),
    "settled_at": Measure(
        "Slots to converge", ".0f", "settled_at", noun="slots to converge, in converged trials only"
    ),
    "messages": Measure("Messages", ".0f", "messages", noun="messages broadcast"),
    "bits_per_link_slot": Measure(
        "Bits per slot", ".4g", "bits_per_link_slot", noun="bits per link per slot"
    ),
    "breach_share": Measure(
        "In violation", ".1%", "breach_share", most=1.0, noun="slots with a violation"
    ),
    "mean_rate_p5": Measure(
        "5% mean rate",
        ".3f",
        "mean_rates",
        percentile=0.05,
        for_varying_channel=True,
        noun="5th-percentile mean rate",
        unit=RATE_UNIT,
    ),
    "mean_rate_p50": Measure(
        "Median mean rate",
        ".3f",
        "mean_rates",
        percentile=0.5,
        for_varying_channel=True,
        unit=RATE_UNIT,
    ),
}
FURTHER_MEASURES = {
    "utility": Measure("Sum utility", ".5g", "last_utility", objective="utility"),
    "min_rate": Measure("Least rate", ".3f", "last_min_rate", unit=RATE_UNIT, objective="max-min"),
    "energy_efficiency": Measure(
        "Efficiency",
        ".5g",
        "last_energy_efficiency",
        noun="energy efficiency",
        unit="bit/s/Hz per W",
        objective="energy-efficiency",
    ),
    "mean_rate_geometric": Measure(
        "Geometric mean rate",
        ".3f",
        "mean_rate_geometric",
        unit=RATE_UNIT,
        objective="proportional-fair",
    ),
}
"""Those that only some scenarios have. `Comparison.measures` chooses them."""


def measure_named(name: str) -> Measure:
    return MEASURES[name] if name in MEASURES else FURTHER_MEASURES[name]


def violates_constraints(row: Row) -> bool:
    """Whether a trial ends with a constraint violated."""
    if row.get("settling") == "mean_rates":
        # Its powers take turns, so the last ones say nothing.
        return bool(row["breach_share"] or row["mean_rate_shortfall"])
    return (row["last_excess_db"] or 0) > LIMIT_TOLERANCE_DB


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
    return row[measure_named(name).column]


def estimate_of(rows: list[Row], name: str, one_network: bool) -> Estimate:
    """One of the `MEASURES` over a method's finished trials."""
    measure = measure_named(name)
    if not _all_have(rows, measure.column):
        return NO_ESTIMATE
    if measure.percentile is not None:
        groups = _rate_groups(rows, measure.column, one_network)
        return percentile_of(groups, measure.percentile, one_network)
    samples = independent_samples(rows, [_value(row, name) for row in rows], one_network)
    if name == "settled":
        return fraction_of(samples)
    return mean_of(samples, -math.inf if name == "utility" else 0.0, measure.most)


def difference_of(pairs: list[tuple[Row, Row]], name: str, one_network: bool) -> Estimate:
    """One of the `MEASURES` of the first trial of each pair, minus that of the second."""
    measure = measure_named(name)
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
        diverged: How many more trials diverged.
    """

    point: dict[str, Any]
    method: str
    rows: list[Row]
    estimates: dict[str, Estimate]
    differences: dict[str, Estimate]
    diverged: int

    @property
    def violating(self) -> int:
        """How many trials end with a constraint violated."""
        return sum(violates_constraints(row) for row in self.rows)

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
    point: dict[str, Any], methods: list[str], rows: list[Row], names: list[str], one_network: bool
) -> list[Entry]:
    """An entry for each method with the measures `names`, from all rows at this point."""
    finished: dict[str, list[Row]] = {method: [] for method in methods}
    for row in rows:
        if row["status"] == "finished":
            finished[row["method"]].append(row)
    entries: list[Entry] = []
    for method, trials in finished.items():
        estimates = {name: estimate_of(trials, name, one_network) for name in names}
        differences: dict[str, Estimate] = {}
        if method != methods[0]:
            pairs = paired_rows(trials, finished[methods[0]])
            differences = {name: difference_of(pairs, name, one_network) for name in names}
        diverged = sum(row["method"] == method and row["status"] == "diverged" for row in rows)
        entries.append(Entry(point, method, trials, estimates, differences, diverged))
    return entries


def paired_rows(rows: list[Row], baselines: list[Row]) -> list[tuple[Row, Row]]:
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
