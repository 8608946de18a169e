"""A sweep's results as tables of text."""

import math
from typing import Any

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.over_time import OVER_TIME_METRICS
from ....coordinator.results.metrics.point_metrics import ProtectionCost, network_metrics
from ....coordinator.results.metrics.run_metrics import (
    RUN_METRICS,
    ReceiverOutage,
    ViolationFraction,
)
from ....coordinator.scenario.settings import value_text
from ...present.tables import Table, format_number
from .estimates import estimate_key
from .statistics import Estimate
from .survey import SweepSurvey

_MOST_RECEIVERS_SHOWN = 8
_LEAST_WITH_EXPONENT = 1e6
_INTERVALS_NOTE = (
    "95% intervals. n counts the trials that have the figure; with several networks, the networks."
)
_ALLOCATIONS_NOTE = (
    "The powers are the last slot's, their running average (mean), or their exponentially weighted "
    "average."
)
_PLATEAU_NOTE = (
    "With local optima, or a method that seeks none, converged means that the objective plateaued."
)
CONVERGED_ONLY = "The slot of convergence is a mean over only the trials that converged."
NOT_JUDGED = "Convergence is judged by the optimum, and is blank without it; --optimum finds it."


def sweep_tables(survey: SweepSurvey) -> list[Table]:
    counts = survey.tally.counts
    tables: list[Table] = []
    if counts["judged_over_time"]:
        tables.append(_mean_rates_table(survey))
    if not tables or counts["judged_over_time"] < counts["finished"]:
        tables.append(_allocations_table(survey))
    receivers = _receivers_table(survey)
    if receivers.rows:
        tables.append(receivers)
    tables.append(_outcomes_table(survey))
    return tables


def half_width_of(mean: float, high: float) -> float:
    """Of a symmetric interval. It is 0 where only rounding tells the samples apart."""
    return 0.0 if math.isclose(high, mean, rel_tol=1e-12) else high - mean


def _number_text(value: float, form: str) -> str:
    """As `format_number`, but with 2330 for 2.33e+03."""
    text = format_number(value, form)
    has_small_exponent = "e+" in text and abs(value) < _LEAST_WITH_EXPONENT
    return f"{float(text):.0f}" if has_small_exponent else text


def estimate_cell(estimate: Estimate, form: str, usual_count: int | None = None) -> str:
    """An estimate as "1.5 +- 0.2", or as "1.5 (1.4 to 1.9)" if its interval is not symmetric.

    `form` is the format specification of the numbers. The number of samples is added, unless it is
    the `usual_count` that the table's row gives already.
    """
    samples, mean, low, high = estimate
    if mean is None:
        return "-"
    text = _number_text(mean, form)
    if low is not None and high is not None:
        if math.isclose(high - mean, mean - low, rel_tol=1e-6, abs_tol=1e-12):
            half_width_form = ".2g" if form.endswith("g") else form
            text += f" +- {_number_text(half_width_of(mean, high), half_width_form)}"
        else:
            text += f" ({_number_text(low, form)} to {_number_text(high, form)})"
    if samples != usual_count:
        text += f", n={samples}"
    return text


def _point_cells(point: dict[str, Any], is_first_row: bool = True) -> list[str]:
    """The values of the varied keys. A point with several rows shows them only in its first."""
    return [value_text(value) if is_first_row else "" for value in point.values()]


def _mean_rates_table(survey: SweepSurvey) -> Table:
    """For each point, the figures of the links' mean rates."""
    metrics = [metric for metric in OVER_TIME_METRICS if survey.has_samples(metric.key)]
    rows: list[list[str]] = []
    for point, estimates in survey.points:
        count = max((estimates[metric.key].samples for metric in metrics), default=0)
        cells = [estimate_cell(estimates[metric.key], metric.form, count) for metric in metrics]
        rows.append([*_point_cells(point), str(count), *cells])
    heading = [*survey.keys, "n", *(metric.title for metric in metrics)]
    note = "Rates are in bit/s/Hz, averaged over all slots. The gap is to the best time sharing."
    return Table("Mean rates", heading, rows, len(survey.keys), note)


def _allocations_table(survey: SweepSurvey) -> Table:
    """For each point, the figures of the last iterate and of both averages."""
    metrics = [
        metric
        for metric in network_metrics()
        if metric.in_sweeps and survey.has_samples(estimate_key("last", metric))
    ]
    if not survey.has_samples(ReceiverOutage.key):
        # No receiver is protected, so protection costs nothing.
        metrics = [metric for metric in metrics if metric.key != ProtectionCost.key]
    rows: list[list[str]] = []
    for point, estimates in survey.points:
        for index, allocation in enumerate(POINTS):
            shown = [estimates[estimate_key(allocation, metric)] for metric in metrics]
            count = max((estimate.samples for estimate in shown), default=0)
            row = [*_point_cells(point, is_first_row=index == 0), allocation, str(count)]
            for estimate, metric in zip(shown, metrics, strict=True):
                row.append(estimate_cell(estimate, metric.form, count))
            rows.append(row)
    heading = [*survey.keys, "Allocation", "n", *(metric.title for metric in metrics)]
    note = _ALLOCATIONS_NOTE
    nonconvex = survey.tally.counts["nonconvex"]
    if nonconvex:
        certified = survey.tally.counts["nonconvex_certified"]
        note += (
            f" Gaps are to a certified optimum in {certified:,} trials, and to the best known in "
            f"{nonconvex - certified:,}."
        )
    return Table("Allocations", heading, rows, len(survey.keys) + 1, note)


def _receivers_table(survey: SweepSurvey) -> Table:
    """For each point, the figures of each receiver with a constraint on what it receives."""
    metrics = [metric for metric in RUN_METRICS.values() if metric.per_receiver]
    rows: list[list[str]] = []
    for point, estimates in survey.points:
        for index, suffix in enumerate(_receiver_suffixes(estimates)):
            name = suffix.replace("_", " ").strip() if suffix else "the worst"
            count = estimates[ReceiverOutage.key + suffix].samples
            row = [*_point_cells(point, is_first_row=index == 0), name, str(count)]
            for metric in metrics:
                row.append(estimate_cell(estimates[metric.key + suffix], metric.form, count))
            rows.append(row)
    heading = [*survey.keys, "Receiver", "n", *(metric.title for metric in metrics)]
    return Table("Receivers", heading, rows, len(survey.keys) + 1)


def _receiver_suffixes(estimates: dict[str, Estimate]) -> list[str]:
    """How the names of the estimates end for each receiver to show, such as "_link_3".

    Where there are too many, only the worst is shown, whose estimates have no suffix.
    """
    outage = ReceiverOutage.key
    suffixes = [name.removeprefix(outage) for name in estimates if name.startswith(f"{outage}_")]
    if 0 < len(suffixes) <= _MOST_RECEIVERS_SHOWN:
        return suffixes
    return [""] if estimates[outage].samples else []


def _outcomes_table(survey: SweepSurvey) -> Table:
    """For each point, how its trials ended, and their figures over all slots."""
    # The title and the format of each estimate that is shown.
    columns: dict[str, tuple[str, str]] = {}
    for outcome in ("infeasible", "diverged"):
        if survey.ever_happened(outcome):
            columns[outcome] = (outcome.title(), ".0%")
    columns["settled"] = ("Converged", ".0%")
    for key, metric in RUN_METRICS.items():
        if metric.in_sweeps and not metric.per_receiver:
            columns[key] = (metric.title, metric.form)
    rows: list[list[str]] = []
    for point, estimates in survey.points:
        cells = [estimate_cell(estimates[name], form) for name, (_, form) in columns.items()]
        rows.append(_point_cells(point) + cells)
    heading = [*survey.keys, *(title for title, _ in columns.values())]
    return Table("Outcomes", heading, rows, len(survey.keys), _outcomes_note(survey))


def _outcomes_note(survey: SweepSurvey) -> str:
    counts = survey.tally.counts
    sentences = [f"{counts['trials']:,} trials; {_INTERVALS_NOTE}", CONVERGED_ONLY]
    if counts["judged_by_plateau"]:
        sentences.append(_PLATEAU_NOTE)
    # Every finished trial has a fraction of slots with a violation, but not every one is judged.
    if any(
        estimates[ViolationFraction.key].samples and not estimates["settled"].samples
        for _, estimates in survey.points
    ):
        sentences.append(NOT_JUDGED)
    return " ".join(sentences)
