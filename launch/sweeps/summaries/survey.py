"""What one reading of a sweep's rows leaves: estimates, counts and warnings."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from ....coordinator.results.metrics.allocation import (
    GAP_TOLERANCE_DB,
    LIMIT_TOLERANCE_DB,
    SINR_TOLERANCE_DB,
)
from ....coordinator.results.metrics.point_metrics import Excess, Gap, SinrDistance
from ....coordinator.results.metrics.run_metrics import SettledAt
from ....coordinator.scenario.checks.remedies import Remedy
from ....nodes.base.notices import Notice
from ..execution.trials import Row
from .statistics import Estimate

_MOST_NAMED = 12


def named_networks(networks: Sequence[int]) -> str:
    """As the column `network` counts them, from 0."""
    more = len(networks) - _MOST_NAMED
    return ", ".join(map(str, networks[:_MOST_NAMED])) + f" and {more:,} more" * (more > 0)


def _far_in_sinr(row: Row) -> bool:
    gap, excess, distance = (
        row.get(f"last_{metric.key}") for metric in (Gap, Excess, SinrDistance)
    )
    if gap is None or excess is None or distance is None or row.get("settling") == "rest":
        return False
    return (
        abs(gap) <= GAP_TOLERANCE_DB
        and excess <= LIMIT_TOLERANCE_DB
        and distance > SINR_TOLERANCE_DB
    )


def _beats_its_reference(row: Row) -> bool:
    return (
        row[f"last_{Gap.key}"] < -GAP_TOLERANCE_DB
        and row[f"last_{Excess.key}"] <= LIMIT_TOLERANCE_DB
    )


class Tally:
    """Counts of trials, for the notes under tables and for warnings."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._infeasible_networks: set[int] = set()

    def add(self, rows: Iterable[Row]) -> Self:
        for row in rows:
            unproved = row.get("reference") == "best_known"
            facts = {
                "trials": True,
                row["status"]: True,
                "later_network": row["network"],
                "far": row[SettledAt.key] is not None and _far_in_sinr(row),
                "unproved": unproved,
                "beaten": unproved and _beats_its_reference(row),
                "searched": row.get("reference_bound") is not None,
                "proved": row.get("reference_bound") is not None and not unproved,
                "resting": row.get("settling") == "rest",
            }
            self.counts.update(filter(facts.get, facts))
            if row["status"] == "infeasible":
                self._infeasible_networks.add(row["network"])
        return self

    def notices(self) -> list[Notice]:
        """What the means leave out or hide."""
        counts, notices = self.counts, list[Notice]()

        def some(name: str) -> str:
            return f"{counts[name]:,} of {counts['trials']:,} trials"

        if counts["infeasible"]:
            which = f", on network(s) {named_networks(sorted(self._infeasible_networks))}" * bool(
                counts["later_network"]
            )
            notices.append(
                Notice(
                    "infeasible",
                    f"{some('infeasible')} are infeasible{which}, and are left out of the means",
                )
            )
        if counts["diverged"]:
            text = f"{some('diverged')} diverged, and are left out of the means"
            notices.append(Notice("diverged", f"{text}; {Remedy.REPEAT_TRIAL.text()}"))
        if far := counts["far"]:
            text = f"{far:,} converged trial(s) end with an SINR more than {SINR_TOLERANCE_DB} dB "
            text += "from its optimal value"
            notices.append(Notice("sinr_far", f"{text}, since the objective is flat there"))
        if counts["unproved"]:
            text = f"in {some('unproved')} the gap is to the best known point, not a proved optimum"
            if counts["beaten"]:
                text += f"; {counts['beaten']:,} beat it, which tables and plots count as a gap of that size"
            notices.append(Notice("best_known", f"{text}; see the column reference_bound"))
        return notices


class SweepSurvey(NamedTuple):
    keys: list[str]
    points: list[tuple[dict[str, Any], dict[str, Estimate]]]
    tally: Tally
    columns: list[str]
