"""The row of a trial: its status and its figures, by the names of the columns of `trials.csv`."""

import re
from collections.abc import Iterable
from typing import Any, TypeAlias

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.metrics.meter import trial_metrics
from ....coordinator.results.metrics.point_metrics import POINT_METRICS
from ....coordinator.results.parts.references import reference_of
from ....coordinator.scenario.model import Scenario
from ....nodes import VERSION
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array

Row: TypeAlias = dict[str, Any]

DETAILS = ("curve", "rates", "mean_rates")
"""The keys of the lists that only a comparison's rows hold. They are not written to CSV."""
POWER_COLUMN = re.compile(r"power_mw_link_(?P<link>\d+)(_channel_(?P<channel>\d+))?")
_ONLY_IN_JOURNAL = ("release", "notices")
_JUDGING_COLUMNS = ("settling", "reference", "reference_value", "reference_bound")
_MOST_RECEIVERS_LISTED = 100
# Columns keep their places from release to release, so any others come after these.
_FIRST_POINT_FIGURES = ("utility", "gap_db", "violation", "excess_db", "protection_db")
_FIRST_COLUMNS = (
    "status",
    "settled_at",
    "breach_share",
    "worst_excess_db",
    *(f"{point}_{key}" for point in POINTS for key in _FIRST_POINT_FIGURES),
    "message",
    "repeat",
)
_LAST_COLUMNS = [
    f"{point}_{key}"
    for point in POINTS
    for key, metric in POINT_METRICS.items()
    if metric.comes_last
]


def trial_row(
    status: str, message: str = "", figures: Row | None = None, notices: list[Notice] | None = None
) -> Row:
    """A trial's row as the journal stores it. Without `figures`, each figure is None."""
    row: Row = {"status": status}
    row.update(figures or dict.fromkeys(trial_metrics()))
    for column in _JUDGING_COLUMNS:
        row.setdefault(column, None)
    return row | {"message": message, "release": VERSION, "notices": notices or []}


def labelled_row(label: Row, measured: Row, repeat: str) -> Row:
    """A trial's row as a user sees it.

    Args:
        label: The columns that say which trial it is.
        measured: What `trial_row` gave.
        repeat: The command that repeats the trial.
    """
    row = label | dict.fromkeys(_FIRST_COLUMNS) | measured
    row["repeat"] = repeat
    for key in _ONLY_IN_JOURNAL:
        row.pop(key, None)
    for key in _LAST_COLUMNS:
        if key in row:
            row[key] = row.pop(key)
    return row


def column_names(rows: Iterable[Row]) -> list[str]:
    """The keys of all these rows, in order of appearance, but for metrics that come last."""
    # Most rows have the same keys, so each distinct list of keys is gone through only once.
    key_lists = dict.fromkeys(tuple(row) for row in rows)
    names = dict.fromkeys(name for keys in key_lists for name in keys)
    return sorted(names, key=lambda name: name in _LAST_COLUMNS)


def receiver_names(scenario: Scenario) -> list[str]:
    """How columns name each link and monitor, such as "link_1".

    The list is empty for a large network, whose rows give only the worst of its receivers.
    """
    if scenario.processes > _MOST_RECEIVERS_LISTED:
        return []
    parties = [scenario.party(index) for index in range(scenario.processes)]
    return [f"{kind}_{number}" for kind, number in parties]


def power_columns(power: Array) -> Row:
    """A column for each of the powers `[channel, link]`. `POWER_COLUMN` reads their names."""
    columns: Row = {}
    for link, by_channel in enumerate(power.T.tolist(), start=1):
        for channel, value in enumerate(by_channel, start=1):
            suffix = f"_channel_{channel}" if len(by_channel) > 1 else ""
            columns[f"power_mw_link_{link}{suffix}"] = value
    return columns


def judging_columns(evaluator: Evaluator, slot: int) -> Row:
    """The columns that say what `settled_at` and the gaps at this slot are measured against."""
    if evaluator.time_sharing is not None:
        return {
            "settling": evaluator.settling,
            "reference": "certified" if evaluator.time_sharing.certified else "best_known",
            "reference_value": float(evaluator.best_over_time()),
        }
    target = evaluator.targets_at(slot).target
    if target is None:
        return {"settling": evaluator.settling}
    reference = reference_of(target.network, target.objective, target.optimum)
    return {
        "settling": evaluator.settling,
        "reference": reference.status,
        "reference_value": reference.value,
        "reference_bound": reference.bound,
    }
