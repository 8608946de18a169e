"""One pass over a sweep's rows, which gives its estimates, its counts and its warnings."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple, Self

from ....coordinator.results.metrics.allocation import (
    GAP_TOLERANCE_DB,
    LIMIT_TOLERANCE_DB,
    SINR_TOLERANCE_DB,
)
from ....coordinator.results.metrics.over_time import MeanRateShortfall
from ....coordinator.results.metrics.point_metrics import Excess, Gap, SinrDistance
from ....coordinator.results.metrics.run_metrics import SettledAt
from ....coordinator.scenario.checks.remedies import Remedy
from ....nodes.base.notices import Notice
from ...present.key_labels import KeyLabels
from ..execution.rows import Row, column_names
from .estimates import PointEstimates
from .statistics import Estimate

_MOST_NETWORKS_NAMED = 12
_ROWS_AT_ONCE = 512


def named_networks(networks: Sequence[int]) -> str:
    """A short list of networks for a message. They count from 0, as in the column `network`."""
    text = ", ".join(str(network) for network in networks[:_MOST_NETWORKS_NAMED])
    if len(networks) > _MOST_NETWORKS_NAMED:
        text += f" and {len(networks) - _MOST_NETWORKS_NAMED:,} more"
    return text


def _converged_far_in_sinr(row: Row) -> bool:
    """Whether a trial converged to the optimal objective with an SINR that is not optimal."""
    if row[SettledAt.key] is None or row.get("settling") == "rest":
        return False
    gap = row.get(f"last_{Gap.key}")
    excess = row.get(f"last_{Excess.key}")
    sinr_error = row.get(f"last_{SinrDistance.key}")
    if gap is None or excess is None or sinr_error is None:
        return False
    at_optimum = abs(gap) <= GAP_TOLERANCE_DB and excess <= LIMIT_TOLERANCE_DB
    return at_optimum and sinr_error > SINR_TOLERANCE_DB


def _beats_its_reference(row: Row) -> bool:
    if row.get("settling") == "mean_rates":
        return False
    if row[f"last_{Gap.key}"] >= -GAP_TOLERANCE_DB:
        return False
    return row[f"last_{Excess.key}"] <= LIMIT_TOLERANCE_DB


def _labels_of(row: Row) -> Iterator[str]:
    """The keys of `Tally.counts` under which this trial counts."""
    yield "trials"
    yield row["status"]
    if _converged_far_in_sinr(row):
        yield "far_in_sinr"
    if row.get("clipped_powers"):
        yield "clipped"
    if row.get("settling") == "rest":
        yield "judged_by_plateau"
    if row.get("settling") == "mean_rates":
        yield "judged_over_time"
    if row.get(MeanRateShortfall.key):
        yield "mean_rate_missed"
    is_unproved = row.get("reference") == "best_known"
    if is_unproved:
        yield "unproved"
        if _beats_its_reference(row):
            yield "beat_reference"
    # Only the reference of a problem with local optima has a bound.
    if row.get("reference_bound") is not None:
        yield "nonconvex"
        if not is_unproved:
            yield "nonconvex_certified"


class Tally:
    """Counts of trials, for the notes under tables and for warnings."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._infeasible_networks: set[int] = set()
        self._many_networks = False

    def add(self, rows: Iterable[Row]) -> Self:
        for row in rows:
            self.counts.update(_labels_of(row))
            if row["network"] > 0:
                self._many_networks = True
            if row["status"] == "infeasible":
                self._infeasible_networks.add(row["network"])
        return self

    def _of_all(self, label: str) -> str:
        return f"{self.counts[label]:,} of {self.counts['trials']:,} trials"

    def notices(self) -> list[Notice]:
        """Warnings about what the means leave out or hide."""
        counts = self.counts
        notices: list[Notice] = []
        if counts["infeasible"]:
            text = f"{self._of_all('infeasible')} are infeasible"
            if self._many_networks:
                text += f", on network(s) {named_networks(sorted(self._infeasible_networks))}"
            notices.append(Notice("infeasible", f"{text}, and are left out of the means"))
        if counts["diverged"]:
            text = f"{self._of_all('diverged')} diverged, and are left out of the means"
            notices.append(Notice("diverged", f"{text}; {Remedy.REPEAT_TRIAL.text()}"))
        if counts["clipped"]:
            text = f"in {self._of_all('clipped')} the policy's powers had to be clipped"
            notices.append(
                Notice("power_clipped", f"{text}; the column clipped_powers counts them")
            )
        if counts["mean_rate_missed"]:
            text = f"in {self._of_all('mean_rate_missed')} a link misses its mean_rate_min"
            notices.append(Notice("mean_rate_missed", f"{text}; see {MeanRateShortfall.key}"))
        if counts["far_in_sinr"]:
            text = (
                f"{counts['far_in_sinr']:,} converged trial(s) end with an SINR more than "
                f"{SINR_TOLERANCE_DB} dB from its optimal value, since the objective is flat there"
            )
            notices.append(Notice("sinr_far", text))
        if counts["unproved"]:
            text = (
                f"in {self._of_all('unproved')} the gap is to the best known point, not a proved "
                "optimum"
            )
            if counts["beat_reference"]:
                text += (
                    f"; {counts['beat_reference']:,} beat it, which tables and plots count as a "
                    "gap of that size"
                )
            notices.append(Notice("best_known", f"{text}; see the column reference_bound"))
        return notices


class SweepSurvey(NamedTuple):
    """All that a sweep's tables and plots need, which is small however many trials it has.

    Attributes:
        keys: The scenario keys that were varied.
        points: Each point's value of those keys, and its estimates by name.
        columns: The names of all columns of the rows.
        labels: What figures call each key.
    """

    keys: list[str]
    points: list[tuple[dict[str, Any], dict[str, Estimate]]]
    tally: Tally
    columns: list[str]
    labels: KeyLabels

    @classmethod
    def of(cls, rows: Iterable[Row], keys: list[str], labels: KeyLabels) -> Self:
        """Read the rows once, holding only a block of them in memory."""

        def point_json_of(row: Row) -> str:
            return json.dumps({key: row[key] for key in keys})

        estimates: dict[str, PointEstimates] = {}
        tally = Tally()
        columns: dict[str, None] = {}
        for point_json, rows_of_point in groupby(rows, point_json_of):
            while block := list(islice(rows_of_point, _ROWS_AT_ONCE)):
                estimates.setdefault(point_json, PointEstimates()).add(block)
                tally.add(block)
                columns |= dict.fromkeys(column_names(block))
        points = [
            (json.loads(point_json), point.finish(columns))
            for point_json, point in estimates.items()
        ]
        return cls(keys, points, tally, list(columns), labels)

    def has_samples(self, name: str) -> bool:
        """Whether any point has this estimate."""
        return any(name in estimates and estimates[name].samples for _, estimates in self.points)

    def ever_happened(self, outcome: str) -> bool:
        """Whether any trial was "infeasible", or "diverged"."""
        return any(estimates[outcome].mean for _, estimates in self.points)
