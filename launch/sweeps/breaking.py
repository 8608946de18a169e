"""The search for the level of a fault at which half of the trials fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args

from ...coordinator.log.folder import write_json
from ...coordinator.results.metrics.allocation import POINTS
from ...coordinator.results.metrics.point_metrics import Gap, Protection
from ...coordinator.results.metrics.run_metrics import ProtectionOutage
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ...nodes.base.errors import InfeasibleError, InputError
from ...nodes.base.notices import notices_json
from ..present import notebook
from ..present.style import Figure, check_formats, save, styled
from ..present.tables import Table, format_number
from .execution.trials import Row
from .grid import concluded
from .results import Sweep
from .storage.folder import FORMAT
from .study import Options, Study
from .summaries.plots import failures_figure
from .summaries.statistics import Estimate, independent, share_of
from .summaries.survey import named_networks
from .summaries.tables import estimate_cell

Criterion = Literal["protection", "utility", "either", "air"]
_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class BreakingPoint:
    """The result of `breaking_point`. Levels are in the unit of its key. A notebook shows it as its table.

    Attributes:
        key: The key that was searched along.
        level: Where half of the trials fail. None if the range holds no such level.
        interval: From the last level at which, with 95% confidence, most trials pass, to the first at which most fail.
            An end is None if no level tried shows that.
        failed: For each level tried, the share of trials that failed: its `mean`, `low` and `high`.
        note: Why there is no level, or what casts doubt on it.
        sweep: Every trial.
        left_out: The networks that are infeasible at both ends of the range, and count in no share.

    Example:
        >>> found = sinrlab.breaking_point("application-2", "algorithm.step", 0.8, 0.9, seeds=2, slots=150, figures=())
        >>> found.level, found.note
        (None, 'most trials pass at both ends of the range')
    """

    key: str
    level: float | None
    interval: tuple[float | None, float | None]
    failed: dict[float, Estimate]
    note: str
    sweep: Sweep
    left_out: list[int] = field(default_factory=list[int])
    allocation: str = "weighted"

    def _repr_html_(self) -> str:
        return notebook.as_html(
            f"Breaking point of {self.key}", [breaking_table(self)], notices=self.sweep.warnings
        )

    def plot(self) -> Figure:
        """A Matplotlib figure of the share of trials that fail, against the level."""
        return notebook.draw_figure(
            {"failures": partial(failures_figure, self.key, self.failed, self.level)}, "failures"
        )

    def to_frame(self) -> notebook.DataFrame:
        """A pandas frame with one row a level: the `mean` share that fails, its `low` and `high`, and `samples`."""
        return notebook.frame_of_rows(self.summary["failed"])

    @property
    def summary(self) -> dict[str, Any]:
        """What `breaking-point.json` holds."""
        levels = [{"level": level, **share._asdict()} for level, share in self.failed.items()]
        found = {
            "key": self.key,
            "level": self.level,
            "interval": list(self.interval),
            "note": self.note,
        }
        more = {"left_out": self.left_out, **notices_json(self.sweep.warnings)}
        return {
            "format": FORMAT,
            **found,
            "failed": levels,
            "folder": str(self.sweep.folder),
            **more,
        }


def breaking_table(found: BreakingPoint) -> Table:
    rows = [
        [
            f"{point[found.key]:.6g}",
            estimate_cell(found.failed[point[found.key]], ".0%"),
            format_number(estimates[f"{found.allocation}_{Protection.key}"].mean, Protection.form),
            format_number(estimates[ProtectionOutage.key].mean, ProtectionOutage.form),
        ]
        for point, estimates in found.sweep.points
    ]
    verdict = f"No breaking point: {found.note}."
    if found.level is not None:
        passing, failing = (
            "beyond the range" if end is None else f"{end:.4g}" for end in found.interval
        )
        note = found.note[:1].upper() + found.note[1:]
        verdict = f"Breaking point: {found.key} = {found.level:.4g} (95% interval: {passing} to {failing}). {note}"
    heading = [
        found.key,
        "Trials that fail",
        f"{Protection.title} ({found.allocation})",
        ProtectionOutage.title,
    ]
    return Table("Breaking point", heading, rows, 1, verdict.strip())


@dataclass(frozen=True)
class Search:
    key: str
    range: Sequence[float]
    criterion: Criterion = "either"
    allocation: str = "weighted"
    tolerance_db: float = 0.1
    outage: float = 0.05

    def __post_init__(self) -> None:
        low, high = self.range
        if (
            not low < high
            or self.criterion not in get_args(Criterion)
            or self.allocation not in POINTS
        ):
            raise InputError(
                "give low < high, a criterion of protection, utility, either or air, and last, mean or weighted"
            )
        if not 0 <= self.outage < 1:
            raise InputError("outage is a share of the slots, from 0 to under 1")

    def fails(self, row: Row) -> bool:
        if row["status"] != "finished":
            return True
        if self.criterion == "air":
            return row[ProtectionOutage.key] > self.outage
        harm, gap = row[f"{self.allocation}_{Protection.key}"], row[f"{self.allocation}_{Gap.key}"]
        if self.criterion != "utility" and (harm is None or harm > self.tolerance_db):
            return True
        if self.criterion == "protection":
            return False
        if gap is None:
            raise InputError(
                f"the utility criterion needs the optimum: {row['message'] or 'try --optimum'}"
            )
        return gap > self.tolerance_db


def _always_infeasible(ends: list[Row]) -> list[int]:
    """The networks that are infeasible at both ends of the range. The key is not what breaks them."""
    feasible = {row["network"] for row in ends if row["status"] != "infeasible"}
    if not feasible:
        raise InfeasibleError(
            f"every trial is infeasible at both ends of the range: {ends[0]['message']}"
        )
    return sorted({row["network"] for row in ends} - feasible)


def _takes_fractions(base: Scenario, key: str, low: float, high: float) -> bool:
    try:
        base.changed({key: low + (high - low) * 0.4871})
    except InputError:
        if low != int(low) or high != int(high):
            raise
        return False
    return True


def _crossing(
    past: Callable[[float], bool], safe: float, broken: float, whole: bool
) -> tuple[float, float] | None:
    """The last level before, and the first level past, the point from which `past` holds."""
    if past(safe) or not past(broken):
        return None
    for _ in range(64 if whole else _HALVINGS):
        middle = (safe + broken) // 2 if whole else float(f"{(safe + broken) / 2:.12g}")
        if middle in (safe, broken):
            break
        safe, broken = (safe, middle) if past(middle) else (middle, broken)
    return safe, broken


def _note(failed: dict[float, Estimate], safe: float, broken: float, found: bool) -> str:
    if not found:
        return f"most trials {'fail' if (failed[safe].mean or 0) >= 0.5 else 'pass'} at both ends of the range"
    shares = [failed[level] for level in sorted(failed, reverse=broken < safe)]
    if any((before.low or 0) > (after.high or 0) for before, after in pairwise(shares)):
        return "failures do not grow steadily with this key, so there may be other crossings"
    return ""


def breaking_point(
    source: ScenarioLike,
    key: str,
    low: float,
    high: float,
    *,
    criterion: Criterion = "either",
    allocation: str = "weighted",
    tolerance_db: float = 0.1,
    outage: float = 0.05,
    seeds: int = 40,
    networks: int = 1,
    slots: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    engine: str = "inline",
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    optimum: bool | None = None,
    figures: Sequence[str] = ("png", "pdf"),
    progress: notebook.ProgressChoice = None,
) -> BreakingPoint:
    """Search for the value of a key, such as a fault's size, at which half of the trials fail.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a file's keys.
        key: A dotted key with a number for its value.
        low: One end of the range to search, in the key's own unit.
        high: The other.
        criterion: A trial fails if it does not finish, or if it breaks a primary user's limit (`"protection"`), falls
            short of the optimal `"utility"`, does `"either"`, or breaks such a limit on the `"air"` too often.
        allocation: The powers that are judged, but for `"air"`: `"last"`, `"mean"` or `"weighted"`.
        tolerance_db: By how much a trial may miss and still pass.
        outage: For `"air"`, the share of slots in which a limit may be broken.

    The other arguments are those of `sweep`.

    Example:
        >>> noise = ["gaussian:price:std=0,mode=db"]
        >>> found = sinrlab.breaking_point("application-2", "faults.1.std", 0, 9, faults=noise, slots=150, figures=())
        >>> 0 < found.level < 9
        True
    """
    check_formats(figures)
    wanted = Search(key, (low, high), criterion, allocation, tolerance_db, outage)
    base = scenario_of(
        source,
        {**(settings or {}), **({} if slots is None else {"algorithm.slots": slots})},
        faults,
    )
    folder = None if out is None else Path(out)
    with notebook.progress_for(progress) as shown:
        found = search(
            base,
            wanted,
            Options(seeds, networks, engine, force, optimum, workers, scheduler, folder, shown),
            figures,
        )
    notebook.issue_warnings(found.sweep.warnings)
    return found


def search(
    base: Scenario, wanted: Search, options: Options, figures: Sequence[str]
) -> BreakingPoint:
    key, (low, high) = wanted.key, wanted.range
    whole = not _takes_fractions(base, key, low, high)
    low, high = (int(low), int(high)) if whole else (float(low), float(high))
    plan = {
        name: own
        for name, own in vars(wanted).items()
        if name != "outage" or wanted.criterion == "air"
    }
    options = replace(options, tolerance_db=wanted.tolerance_db)
    study = Study(
        base, {"breaking_point": plan | {"range": [low, high]}}, options, [{key: low}, {key: high}]
    )
    trials: dict[float, list[Row]] = {}
    with study.opened(figures) as rows_of:
        trials |= {level: list(rows_of([{key: level}])) for level in (low, high)}
        left_out = _always_infeasible(trials[low] + trials[high])

        @cache
        def failed(level: float) -> Estimate:
            trials[level] = trials.get(level) or list(rows_of([{key: level}]))
            rows = [row for row in trials[level] if row["network"] not in left_out]
            verdicts = [float(wanted.fails(row)) for row in rows]
            return share_of(independent(rows, verdicts, options.networks == 1))

        # Fewer bits are worse and more loss is worse, so either end may be the safe one.
        safe, broken = (
            (low, high) if (failed(low).mean or 0) <= (failed(high).mean or 0) else (high, low)
        )
        middle = _crossing(lambda level: (failed(level).mean or 0) >= 0.5, safe, broken, whole)
        passing = middle and _crossing(
            lambda level: (failed(level).high or 0) >= 0.5, safe, broken, whole
        )
        failing = middle and _crossing(
            lambda level: (failed(level).low or 0) > 0.5, safe, broken, whole
        )
        shares = {level: failed(level) for level in sorted(trials)}
        result = concluded(
            study, [key], [row for level in shares for row in trials[level]], figures
        )
        interval = passing[0] if passing else None, failing[1] if failing else None
        notes = [_note(shares, safe, broken, middle is not None)]
        if left_out:
            notes.append(
                f"network(s) {named_networks(left_out)} are infeasible at both ends and are left out"
            )
        if any(
            row["status"] == "infeasible" and row["network"] not in left_out for row in result.rows
        ):
            notes.append("trials that this key makes infeasible count as failed")
        note = "; ".join(filter(None, notes))
        found = BreakingPoint(
            key,
            middle[1] if middle else None,
            interval,
            shares,
            note,
            result,
            left_out,
            wanted.allocation,
        )
        write_json(study.folder / "breaking-point.json", found.summary)
        if figures:
            with styled():
                save(
                    failures_figure(key, shares, found.level),
                    study.folder / "breaking-point",
                    figures,
                )
    return found
