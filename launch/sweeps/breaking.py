"""The breaking point of a method: the level of a fault at which half of the trials fail."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ...coordinator.log.folder import write_json
from ...coordinator.results.metrics.point_metrics import Protection
from ...coordinator.results.metrics.run_metrics import ProtectionOutage
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings
from ...nodes.base.notices import notices_json
from ..deploy.methods import MethodLike
from ..present import notebook
from ..present.style import Figure, check_formats, save, styled
from ..present.tables import Table, format_number
from .failure_search import Bisection, Criterion, Search
from .grid import write_results
from .options import Options, base_scenario
from .results import Sweep
from .storage.folder import FORMAT
from .study import Study
from .summaries.plots import failures_figure
from .summaries.statistics import Estimate
from .summaries.tables import estimate_cell


@dataclass(frozen=True, eq=False)
class BreakingPoint:
    """The result of `breaking_point`. A notebook shows it as its table.

    Levels are in the unit of its key.

    Attributes:
        key: The key that was searched along.
        level: Where half of the trials fail. None if the range holds no such level.
        interval: From the last level at which, with 95% confidence, most trials pass, to the first
            at which most fail. An end is None if no level tried shows that.
        failed: For each level tried, the fraction of trials that failed: its `mean`, `low` and
            `high`.
        note: Why there is no level, or what casts doubt on it.
        sweep: Every trial.
        left_out: The networks that are infeasible at both ends of the range, and count in no
            fraction.

    Example:
        >>> result = sinrlab.breaking_point(
        ...     "application-2", "algorithm.step", 0.8, 0.9, seeds=2, slots=150, figures=()
        ... )
        >>> result.level, result.note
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
        """A Matplotlib figure of the fraction of trials that fail, against the level."""
        draw = partial(failures_figure, self.sweep.survey.labels[self.key], self.failed, self.level)
        return notebook.draw_figure({"failures": draw}, "failures")

    def to_frame(self) -> notebook.DataFrame:
        """A pandas frame with one row per level.

        It has the `mean` fraction of trials that fail, its `low` and `high`, and the `samples`.
        """
        return notebook.frame_of_rows(self.summary["failed"])

    @property
    def summary(self) -> dict[str, Any]:
        """What `breaking-point.json` holds."""
        failed = [{"level": level, **estimate._asdict()} for level, estimate in self.failed.items()]
        return {
            "format": FORMAT,
            "key": self.key,
            "level": self.level,
            "interval": list(self.interval),
            "note": self.note,
            "failed": failed,
            "folder": str(self.sweep.folder),
            "left_out": self.left_out,
            **notices_json(self.sweep.warnings),
        }


def breaking_table(result: BreakingPoint) -> Table:
    """One row for each level that was tried, and the conclusion below them."""
    heading = [
        result.key,
        "Trials that fail",
        f"{Protection.title} ({result.allocation})",
        ProtectionOutage.title,
    ]
    rows: list[list[str]] = []
    for point, estimates in result.sweep.points:
        level = point[result.key]
        violation_db = estimates[f"{result.allocation}_{Protection.key}"].mean
        outage = estimates[ProtectionOutage.key].mean
        rows.append(
            [
                f"{level:.6g}",
                estimate_cell(result.failed[level], ".0%"),
                format_number(violation_db, Protection.form),
                format_number(outage, ProtectionOutage.form),
            ]
        )
    return Table("Breaking point", heading, rows, 1, _conclusion(result))


def _conclusion(result: BreakingPoint) -> str:
    if result.level is None:
        return f"No breaking point: {result.note}."
    ends = ["beyond the range" if end is None else f"{end:.4g}" for end in result.interval]
    text = f"Breaking point: {result.key} = {result.level:.4g} (95% interval: {' to '.join(ends)})."
    if result.note:
        text += f" {result.note[0].upper()}{result.note[1:]}"
    return text


def breaking_point(
    source: ScenarioLike,
    key: str,
    low: float,
    high: float,
    *,
    method: MethodLike | None = None,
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
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys.
        key: A dotted key with a number for its value.
        low: One end of the range to search, in the key's own unit.
        high: The other.
        criterion: A trial fails if it does not finish, or if it violates a primary user's
            constraint (`"protection"`), falls short of the optimal `"utility"`, does `"either"`, or
            violates such a constraint with its transmitted powers in too many slots (`"air"`).
        allocation: The powers that are judged, except for `"air"`: `"last"`, `"mean"` or
            `"weighted"`.
        tolerance_db: By how much a trial may miss and still pass.
        outage: For `"air"`, the fraction of slots in which a constraint may be violated.

    The other arguments are those of `sweep`.

    Example:
        >>> noise = ["gaussian:price:std=0,mode=db"]
        >>> result = sinrlab.breaking_point(
        ...     "application-2", "faults.1.std", 0, 9, faults=noise, slots=150, figures=()
        ... )
        >>> 0 < result.level < 9
        True
    """
    check_formats(figures)
    wanted = Search(key, (low, high), criterion, allocation, tolerance_db, outage)
    base = base_scenario(source, method, settings, faults, slots)
    with notebook.progress_for(progress) as show_progress:
        options = Options(
            seeds=seeds,
            networks=networks,
            engine=engine,
            force=force,
            optimum=optimum,
            workers=workers,
            scheduler=scheduler,
            out=None if out is None else Path(out),
            progress=show_progress,
        )
        result = search(base, wanted, options, figures)
    notebook.issue_warnings(result.sweep.warnings)
    return result


def search(
    base: Scenario, wanted: Search, options: Options, figures: Sequence[str]
) -> BreakingPoint:
    """Run or continue a search, and write its results."""
    integer = wanted.is_integer(base)
    ends = [int(end) if integer else float(end) for end in wanted.range]
    wanted = replace(wanted, range=ends)
    options = replace(options, tolerance_db=wanted.tolerance_db)
    end_points = [{wanted.key: end} for end in ends]
    study = Study(base, {"breaking_point": wanted.to_json()}, options, end_points)
    with study.opened(figures):
        bisection = Bisection(study, wanted, integer, one_network=options.networks == 1)
        level = bisection.breaking_level()
        interval = (None, None) if level is None else bisection.interval()
        result = BreakingPoint(
            key=wanted.key,
            level=level,
            interval=interval,
            failed=bisection.failed_by_level(),
            note=bisection.note(has_breaking_level=level is not None),
            sweep=write_results(study, [wanted.key], bisection.all_rows(), figures),
            left_out=bisection.left_out,
            allocation=wanted.allocation,
        )
        write_json(study.folder / "breaking-point.json", result.summary)
        if figures:
            with styled():
                label = result.sweep.survey.labels[result.key]
                figure = failures_figure(label, result.failed, level)
                save(figure, study.folder / "breaking-point", figures)
    return result
