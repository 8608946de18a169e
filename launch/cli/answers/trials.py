"""How the trials of a sweep or a comparison ended, counted for its verdict."""

import math
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from ....coordinator.results.metrics.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.over_time import MeanRateGap, MeanRateShortfall
from ....coordinator.results.metrics.point_metrics import Excess, Gap
from ....coordinator.results.metrics.run_metrics import WorstExcess
from ....coordinator.results.verdicts.point_verdict import db_text
from ...present.text import counted
from ...sweeps.execution.rows import Row
from ...sweeps.summaries.estimates import has_converged
from .screen import Mark, short_path


def _is_optimal_on_average(row: Row) -> bool:
    gap_db = row.get(f"weighted_{Gap.key}")
    if gap_db is None:
        return False
    return abs(gap_db) <= GAP_TOLERANCE_DB and row[f"weighted_{Excess.key}"] <= LIMIT_TOLERANCE_DB


def _gap_and_violation(row: Row) -> tuple[float | None, float]:
    """In dB, of the last iterate; or of all slots, if the trial is judged by its mean rates."""
    if row.get("settling") != "mean_rates":
        return row.get(f"last_{Gap.key}"), row.get(f"last_{Excess.key}") or 0.0
    reached = 1 - (row.get(MeanRateShortfall.key) or 0.0)
    shortfall_db = -10 * math.log10(reached) if reached > 0 else math.inf
    return row.get(MeanRateGap.key), max(shortfall_db, row.get(WorstExcess.key) or 0.0)


class _Severity(NamedTuple):
    """How badly a trial ended. The fields are compared in this order."""

    diverged: bool = False
    violation_db: float = 0.0
    not_converged: bool = False
    gap_db: float = 0.0


_NOTHING_WRONG = _Severity()


@dataclass
class TrialCounts:
    """How many trials ended in each way, from their rows. Gaps and violations are in dB.

    Attributes:
        judged: The finished trials of which it is known whether they converged.
        optimal_on_average: Those that did not converge, but whose weighted average is optimal.
        unproved: Those whose gap is to the best known point.
        worst: The trial that most needs a look, if any does.
    """

    trials: int = 0
    infeasible: int = 0
    diverged: int = 0
    finished: int = 0
    judged: int = 0
    converged: int = 0
    optimal_on_average: int = 0
    violating: int = 0
    worst_violation_db: float = 0.0
    with_gap: int = 0
    unproved: int = 0
    gap_sum_db: float = 0.0
    worst_gap_db: float = 0.0
    worst: Row | None = None
    _worst_severity: _Severity = _NOTHING_WRONG

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        counts = cls()
        for row in rows:
            counts.trials += 1
            if row["status"] == "infeasible":
                counts.infeasible += 1
            elif row["status"] == "diverged":
                counts.diverged += 1
                counts._keep_if_worst(row, _Severity(diverged=True))
            elif row["status"] == "finished":
                counts._add_finished(row)
        return counts

    def _keep_if_worst(self, row: Row, severity: _Severity) -> None:
        """Keep the trial as `worst` if it is, and if it has a command that repeats it."""
        if severity > self._worst_severity and row.get("repeat"):
            self.worst = row
            self._worst_severity = severity

    def _add_finished(self, row: Row) -> None:
        self.finished += 1
        converged = has_converged(row)
        if converged is not None:
            self.judged += 1
        if converged:
            self.converged += 1
        elif _is_optimal_on_average(row):
            self.optimal_on_average += 1

        gap_db, violation_db = _gap_and_violation(row)
        if violation_db > LIMIT_TOLERANCE_DB:
            self.violating += 1
            self.worst_violation_db = max(self.worst_violation_db, violation_db)
            self._keep_if_worst(row, _Severity(violation_db=violation_db))
        if gap_db is not None:
            self.with_gap += 1
            self.gap_sum_db += abs(gap_db)
            self.worst_gap_db = max(self.worst_gap_db, abs(gap_db))
            if row.get("reference") == "best_known":
                self.unproved += 1
        if converged is False:
            self._keep_if_worst(row, _Severity(not_converged=True, gap_db=abs(gap_db or 0.0)))

    @property
    def mean_gap_db(self) -> float | None:
        return self.gap_sum_db / self.with_gap if self.with_gap else None

    def headline(self) -> tuple[Mark, str]:
        if not self.finished:
            return Mark.FAILED, "no trial has a result"
        if self.diverged:
            return Mark.CHECK, f"{self.diverged:,} of {self.trials:,} diverged"
        if self.converged + self.optimal_on_average == self.finished and self.optimal_on_average:
            return Mark.CHECK if self.violating else Mark.OK, "optimal on average"
        if self.violating:
            return Mark.CHECK, "constraints violated"
        if not self.judged:
            return Mark.CHECK, "convergence unknown"
        if self.converged < self.trials:
            return Mark.CHECK, f"{self.converged:,} of {self.trials:,} converged"
        return Mark.OK, "all converged"

    def convergence_text(self) -> str:
        clauses = [f"{self.converged:,} of {counted(self.trials, 'trial')}"]
        if self.finished and not self.judged:
            clauses = ["not known without the optimum"]
        elif self.judged < self.finished:
            clauses.append(f"{self.finished - self.judged:,} not judged")
        if self.optimal_on_average:
            clauses.append(f"{self.optimal_on_average:,} more optimal on average")
        if self.diverged:
            clauses.append(f"{self.diverged:,} diverged")
        if self.infeasible:
            clauses.append(f"{self.infeasible:,} infeasible")
        return "; ".join(clauses)

    @property
    def reference_name(self) -> str:
        return "the best known" if self.unproved else "the optimum"

    def optimum_text(self) -> str:
        if not self.finished:
            return "no trial finished, so no gap is known"
        if self.mean_gap_db is None:
            return "not computed, so no gap is known; --optimum computes it"
        mean = size_in_db(self.mean_gap_db)
        worst = size_in_db(self.worst_gap_db)
        return f"{mean} from {self.reference_name} on average, and {worst} at worst"

    def constraints_text(self) -> str:
        if not self.finished:
            return "no powers can meet them" if self.infeasible else "not known"
        if not self.violating:
            return f"met at the end of every finished trial, within {LIMIT_TOLERANCE_DB} dB"
        trials = f"{self.violating:,} of {counted(self.finished, 'trial')}"
        return f"violated at the end of {trials}, by up to {size_in_db(self.worst_violation_db)}"

    def next_command(self, folder: Path) -> list[str]:
        """The run of the worst trial, which names a remedy; or else the study's details."""
        if self.worst is None:
            return ["sinrlab", "details", short_path(folder)]
        words = shlex.split(self.worst["repeat"])
        # The command is written for a shell in the study's folder.
        words[words.index("scenario.toml")] = short_path(folder / "scenario.toml")
        return words if "--engine" in words else [*words, "--engine", "inline"]


def size_in_db(value: float) -> str:
    return db_text(value if math.isfinite(value) else None)
