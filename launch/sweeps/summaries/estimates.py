"""The estimates of one point of a sweep, taken from its rows block by block.

On one network, each trial is an independent sample. On several, the seeds of a network are alike,
so the samples are the networks' means.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.base import PointMetric, RunMetric
from ....coordinator.results.metrics.over_time import OVER_TIME_METRICS
from ....coordinator.results.metrics.point_metrics import Gap, network_metrics
from ....coordinator.results.metrics.run_metrics import RUN_METRICS, SettledAt
from ....nodes.base.numerics import Array
from ..execution.rows import Row, column_names
from .statistics import NO_ESTIMATE, Estimate, Moments


def estimate_key(point: str, metric: PointMetric) -> str:
    """The name of the estimate that tables and plots show for a metric of one allocation.

    For a distance that can be negative, it is the estimate of its size.
    """
    if metric.is_distance and metric.least < 0:
        return f"{point}_abs_{metric.key}"
    return f"{point}_{metric.key}"


def has_converged(row: Row) -> bool | None:
    """Whether a finished trial converged. None if it lacks the optimum that it is judged by."""
    # Rows of format 1 have no such column, and were judged by the optimum.
    settling = row.get("settling", "optimum")
    if settling in ("rest", "mean_rates") or (
        settling == "optimum" and row[f"last_{Gap.key}"] is not None
    ):
        return row[SettledAt.key] is not None
    return None


class _Outcome(NamedTuple):
    """How a trial ended, with None where a question does not arise. The names are estimates'."""

    infeasible: bool
    diverged: bool | None
    settled: bool | None


def _outcome_of(row: Row) -> _Outcome:
    if row["status"] == "infeasible":
        return _Outcome(infeasible=True, diverged=None, settled=None)
    if row["status"] == "diverged":
        return _Outcome(infeasible=False, diverged=True, settled=False)
    return _Outcome(infeasible=False, diverged=False, settled=has_converged(row))


def _metric_of_receiver_column(column: str) -> type[RunMetric] | None:
    """The metric of a column of one receiver, such as `outage_link_3`. None for other columns."""
    metric = RUN_METRICS.get(column.rsplit("_", 2)[0])
    if metric is None or not metric.per_receiver or column == metric.key:
        return None
    return metric


class _Mean(NamedTuple):
    """An estimate that is the mean of a column, or of its size, and the range of its values."""

    name: str
    column: str
    least: float
    most: float
    of_size: bool = False
    is_optional: bool = False
    """Whether a sweep that lacks the column lacks the estimate too."""


class _Samples:
    """The moments of one figure, both over the trials and over the networks' means."""

    def __init__(self) -> None:
        self.of_trials = Moments()
        self.of_networks = Moments()
        # Of the last network so far, which may have more trials in the next block.
        self._open_sum = 0.0
        self._open_count = 0.0

    def add(self, values: Array, networks: NDArray[np.intp]) -> None:
        """Take in one value per trial, where NaN is none.

        `networks` numbers each trial's network, where 0 is the last network of the block before.
        """
        known = ~np.isnan(values)
        self.of_trials.add(values[known])
        sums = np.bincount(networks, np.where(known, values, 0.0)).astype(np.float64)
        counts = np.bincount(networks, known).astype(np.float64)
        sums[0] += self._open_sum
        counts[0] += self._open_count
        self._open_sum = float(sums[-1])
        self._open_count = float(counts[-1])
        has_values = counts[:-1] > 0
        self.of_networks.add(sums[:-1][has_values] / counts[:-1][has_values])

    def close_last_network(self) -> None:
        if self._open_count:
            self.of_networks.add(np.array([self._open_sum / self._open_count]))
        self._open_sum = 0.0
        self._open_count = 0.0


class PointEstimates:
    """Gathers the rows of one point. The trials of one network must come one after another."""

    def __init__(self) -> None:
        self._samples: dict[str, _Samples] = {}
        self._receiver_columns: dict[str, type[RunMetric]] = {}
        self._last_network: int | None = None
        self._many_networks = False
        self._convergence_answers: set[bool | None] = set()

    def add(self, rows: list[Row]) -> None:
        networks = self._number_networks(rows)
        for row in rows:
            if row["status"] == "finished":
                self._convergence_answers.add(has_converged(row))
        for column in column_names(rows):
            metric = _metric_of_receiver_column(column)
            if metric is not None:
                self._receiver_columns[column] = metric

        # As a float, None becomes NaN.
        outcomes = np.array([_outcome_of(row) for row in rows], dtype=float)
        figures: dict[str, Array] = dict(zip(_Outcome._fields, outcomes.T, strict=True))
        for mean in self._means():
            values = np.array([row.get(mean.column) for row in rows], dtype=float)
            figures[mean.name] = np.abs(values) if mean.of_size else values
        for name, values in figures.items():
            self._samples.setdefault(name, _Samples()).add(values, networks)

    def finish(self, columns: Container[str]) -> dict[str, Estimate]:
        """The estimates by name, once all rows have been added. `columns` are the whole sweep's."""
        moments: dict[str, Moments] = {}
        for name, samples in self._samples.items():
            samples.close_last_network()
            moments[name] = samples.of_networks if self._many_networks else samples.of_trials
        estimates = {name: moments[name].fraction() for name in _Outcome._fields}
        if self._convergence_answers == {None}:
            # No finished trial could be judged, and the diverged ones alone would make it 0%.
            estimates["settled"] = NO_ESTIMATE
        for mean in self._means():
            if mean.is_optional and mean.column not in columns:
                continue
            estimates[mean.name] = moments[mean.name].mean(mean.least, mean.most)
        return estimates

    def _number_networks(self, rows: list[Row]) -> NDArray[np.intp]:
        """For each row, how often the network has changed since the end of the block before."""
        networks = [row["network"] for row in rows]
        previous = networks[0] if self._last_network is None else self._last_network
        changes = np.cumsum(np.diff([previous, *networks]) != 0, dtype=np.intp)
        self._last_network = networks[-1]
        if changes[-1]:
            self._many_networks = True
        return changes

    def _means(self) -> Iterator[_Mean]:
        for column, metric in (RUN_METRICS | self._receiver_columns).items():
            yield _Mean(column, column, metric.least, metric.most)
        for over_time in OVER_TIME_METRICS:
            key = over_time.key
            yield _Mean(key, key, over_time.least, over_time.most, is_optional=True)
        for point in POINTS:
            for metric in network_metrics():
                column = f"{point}_{metric.key}"
                is_optional = metric.needs_energy_model
                yield _Mean(column, column, metric.least, metric.most, is_optional=is_optional)
                shown_name = estimate_key(point, metric)
                if shown_name != column:
                    yield _Mean(shown_name, column, 0.0, metric.most, of_size=True)
