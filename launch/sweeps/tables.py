"""A sweep's results as text."""

from ...coordinator.results.summary import POINTS
from ..present.tables import Table, number
from .breaking import BreakingPoint
from .grid import Sweep
from .statistics import Estimate
from .study import value_text


def _with_interval(estimate: Estimate, form: str = ".4f") -> str:
    if estimate.mean is None or estimate.high is None:
        return number(estimate.mean, form)
    return f"{estimate.mean:{form}} +- {estimate.high - estimate.mean:{form}}"


def _share(estimate: Estimate) -> str:
    return "-" if estimate.mean is None else f"{estimate.mean:.0%} ({estimate.low:.0%}-{estimate.high:.0%})"


def sweep_table(result: Sweep) -> Table:
    outcomes = [name for name in ("infeasible", "diverged") if any(own[name].mean for _, own in result.points)]
    solved = any(own["last_gap_db"].samples for _, own in result.points)
    rows: list[list[str]] = []
    for point, estimates in result.points:
        shared = [
            *(_share(estimates[name]) for name in (*outcomes, "settled")),
            _with_interval(estimates["settled_at"], ".0f"),
        ]
        for index, name in enumerate(POINTS):
            own = [
                _with_interval(estimates[f"{name}_{metric}"])
                for metric in ("abs_gap_db" if solved else "utility", "excess_db")
            ]
            settings = [value_text(value) if index == 0 else "" for value in point.values()]
            rows.append([*settings, name, *own, *(cell if index == 0 else "" for cell in shared)])
    heading = [
        *result.keys,
        "Allocation",
        "|Gap| dB" if solved else "Utility",
        "Excess dB",
        *map(str.title, outcomes),
        "Settled",
        "at slot",
    ]
    note = f"{len(result.rows):,} trials; 95% intervals. Means are over the trials that finished."
    return Table("Sweep", heading, rows, len(result.keys) + 1, note)


def breaking_table(found: BreakingPoint) -> Table:
    rows = [[f"{level:.6g}", _share(share)] for level, share in found.failed.items()]
    verdict = f"No breaking point: {found.note}."
    if found.level is not None:
        passing, failing = ("beyond the range" if end is None else f"{end:.4g}" for end in found.interval)
        verdict = (
            f"Breaking point: {found.key} = {found.level:.4g} (95% interval: {passing} to {failing}). {found.note}"
        )
    return Table("Breaking point", [found.key, "Trials that fail"], rows, 1, verdict.strip())
