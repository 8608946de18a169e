"""The parts of a breaking-point search: when a trial fails, and a bisection along one key."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple, get_args

from ...coordinator.results.metrics.allocation import POINTS
from ...coordinator.results.metrics.over_time import MeanRateGap
from ...coordinator.results.metrics.point_metrics import Gap, Protection
from ...coordinator.results.metrics.run_metrics import ProtectionOutage
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InfeasibleError, InputError
from .execution.rows import Row
from .study import Study
from .summaries.statistics import Estimate, fraction_of, independent_samples
from .summaries.survey import named_networks

Criterion = Literal["protection", "utility", "either", "air"]

_HALVINGS = 8
# Enough to reach neighbouring whole numbers from any range.
_HALVINGS_OF_INTEGERS = 64
# This far along a range, a level is hardly ever a whole number.
_IRREGULAR_FRACTION = 0.4871


@dataclass(frozen=True)
class Search:
    """What to search along, and when a trial fails. The fields are as for `breaking_point`."""

    key: str
    range: Sequence[float]
    criterion: Criterion = "either"
    allocation: str = "weighted"
    tolerance_db: float = 0.1
    outage: float = 0.05

    def __post_init__(self) -> None:
        low, high = self.range
        if not (low < high and self.criterion in get_args(Criterion) and self.allocation in POINTS):
            raise InputError(
                "give low < high, a criterion of protection, utility, either or air, and last, "
                "mean or weighted"
            )
        if not 0 <= self.outage < 1:
            raise InputError("outage is a fraction of the slots, from 0 to under 1")

    def to_json(self) -> dict[str, Any]:
        """The search as a study's plan stores it. Only the criterion "air" has an `outage`."""
        fields = asdict(self)
        if self.criterion != "air":
            del fields["outage"]
        return fields

    def is_integer(self, base: Scenario) -> bool:
        """Whether the key takes only whole numbers, which is found by trying another number."""
        low, high = self.range
        try:
            base.changed({self.key: low + (high - low) * _IRREGULAR_FRACTION})
        except InputError:
            if low != int(low) or high != int(high):
                raise
            return True
        return False

    def fails(self, row: Row) -> bool:
        """Whether the trial of this row fails."""
        if row["status"] != "finished":
            return True
        if self.criterion == "air":
            return row[ProtectionOutage.key] > self.outage
        if self.criterion == "protection":
            return self._harms_primary_users(row)
        if self.criterion == "utility":
            return self._misses_optimum(row)
        return self._harms_primary_users(row) or self._misses_optimum(row)

    def _harms_primary_users(self, row: Row) -> bool:
        if row.get("settling") == "mean_rates":
            raise InputError(
                "the links take turns, so no single powers can be tested; use the criterion "
                "'air', or 'utility' for the gap of the mean rates"
            )
        violation_db = row[f"{self.allocation}_{Protection.key}"]
        return violation_db is None or violation_db > self.tolerance_db

    def _misses_optimum(self, row: Row) -> bool:
        gap_db = row.get(MeanRateGap.key, row[f"{self.allocation}_{Gap.key}"])
        if gap_db is None:
            remedy = row["message"] or "try --optimum"
            raise InputError(f"the utility criterion needs the optimum: {remedy}")
        return gap_db > self.tolerance_db


class Crossing(NamedTuple):
    """The two closest levels that were tried on either side of a threshold."""

    before: float
    after: float


class Bisection:
    """Finds where the fraction of failed trials crosses one half. Each level is run only once.

    Attributes:
        left_out: The networks that are infeasible at both ends of the range. The key is not what
            makes them fail, so they count in no fraction.
    """

    def __init__(self, study: Study, search: Search, integer: bool, one_network: bool) -> None:
        """Run both ends of the range. The study must be `opened`."""
        self._study = study
        self._search = search
        self._integer = integer
        self._one_network = one_network
        self._rows: dict[float, list[Row]] = {}
        low, high = search.range
        self.left_out = _always_infeasible(self._rows_at(low) + self._rows_at(high))
        # More loss is worse, but so are fewer bits, so either end may be the safe one.
        if (self._failed(low).mean or 0) <= (self._failed(high).mean or 0):
            self._safe_end, self._failing_end = low, high
        else:
            self._safe_end, self._failing_end = high, low

    def breaking_level(self) -> float | None:
        """The first level at which half of the trials fail, or None if the range holds none."""
        crossing = self._crossing(lambda failed: (failed.mean or 0) >= 0.5)
        return crossing.after if crossing else None

    def interval(self) -> tuple[float | None, float | None]:
        """The last level at which most trials surely pass, and the first at which most surely fail.

        "Surely" is with 95% confidence. An end is None if the range holds no such level.
        """
        may_fail = self._crossing(lambda failed: (failed.high or 0) >= 0.5)
        surely_fail = self._crossing(lambda failed: (failed.low or 0) > 0.5)
        last_passing = may_fail.before if may_fail else None
        first_failing = surely_fail.after if surely_fail else None
        return last_passing, first_failing

    def failed_by_level(self) -> dict[float, Estimate]:
        """The fraction of failed trials at each level that was tried, from the lowest."""
        return {level: self._failed(level) for level in sorted(self._rows)}

    def all_rows(self) -> list[Row]:
        """The rows of all levels that were tried, from the lowest."""
        return [row for level in sorted(self._rows) for row in self._rows[level]]

    def note(self, has_breaking_level: bool) -> str:
        """Why there is no breaking level, or what casts doubt on it."""
        notes: list[str] = []
        if not has_breaking_level:
            outcome = "fail" if (self._failed(self._safe_end).mean or 0) >= 0.5 else "pass"
            notes.append(f"most trials {outcome} at both ends of the range")
        elif self._failures_ever_fall():
            notes.append(
                "failures do not grow steadily with this key, so there may be other crossings"
            )
        if self.left_out:
            networks = named_networks(self.left_out)
            notes.append(f"network(s) {networks} are infeasible at both ends and are left out")
        if any(row["status"] == "infeasible" for row in self._counted(self.all_rows())):
            notes.append("trials that this key makes infeasible count as failed")
        return "; ".join(notes)

    def _failures_ever_fall(self) -> bool:
        """Whether some step away from the safe end clearly lowers the failures."""
        levels = sorted(self._rows, reverse=self._failing_end < self._safe_end)
        fractions = [self._failed(level) for level in levels]
        return any((before.low or 0) > (after.high or 0) for before, after in pairwise(fractions))

    def _rows_at(self, level: float) -> list[Row]:
        if level not in self._rows:
            self._rows[level] = list(self._study.rows([{self._search.key: level}]))
        return self._rows[level]

    def _counted(self, rows: list[Row]) -> list[Row]:
        return [row for row in rows if row["network"] not in self.left_out]

    def _failed(self, level: float) -> Estimate:
        """The fraction of the trials that fail at this level."""
        rows = self._counted(self._rows_at(level))
        failures = [float(self._search.fails(row)) for row in rows]
        return fraction_of(independent_samples(rows, failures, self._one_network))

    def _crossing(self, is_beyond: Callable[[Estimate], bool]) -> Crossing | None:
        """Bisect for where `is_beyond` turns true. None unless it is at the failing end alone."""
        before, after = self._safe_end, self._failing_end
        if is_beyond(self._failed(before)) or not is_beyond(self._failed(after)):
            return None
        for _ in range(_HALVINGS_OF_INTEGERS if self._integer else _HALVINGS):
            middle = self._middle(before, after)
            if middle in (before, after):
                break
            if is_beyond(self._failed(middle)):
                after = middle
            else:
                before = middle
        return Crossing(before, after)

    def _middle(self, first: float, second: float) -> float:
        if self._integer:
            return (first + second) // 2
        # Rounded, so that a level reads 0.15 and not 0.15000000000000002.
        return float(f"{(first + second) / 2:.12g}")


def _always_infeasible(rows_at_ends: list[Row]) -> list[int]:
    """The networks that are infeasible in all these rows. Raises InfeasibleError if all are."""
    networks = {row["network"] for row in rows_at_ends}
    feasible = {row["network"] for row in rows_at_ends if row["status"] != "infeasible"}
    if not feasible:
        raise InfeasibleError(
            f"every trial is infeasible at both ends of the range: {rows_at_ends[0]['message']}"
        )
    return sorted(networks - feasible)
