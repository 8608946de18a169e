"""A study's folder opened again: to read it, which needs no plug-in, or to finish it.

A *study* is a sweep, a comparison or a search for a breaking point. Its *plan* is the dictionary in
`sweep.json`, with its options: a comparison's has the key "compare", and a search's has
"breaking_point". Its *journal* holds the trials so far. A finished study also has `trials.csv`,
with a row for each trial.
"""

import csv
import tomllib
from pathlib import Path
from typing import Any

from ...coordinator.log.folder import read_json
from ...coordinator.log.provenance import edits
from ...coordinator.scenario.store import read_scenario
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ..present import notebook
from .breaking import BreakingPoint, search
from .compare.comparison import Comparison
from .compare.run import run_comparison
from .compare.spec import ComparisonSpec
from .execution.rows import Row
from .failure_search import Search
from .grid import run_grid
from .options import PLANNED_OPTIONS, Options
from .results import Sweep, cell_text
from .storage.folder import FORMAT, format_1_notices, read_plan
from .storage.old_formats import first_format, old_format_notices
from .summaries.statistics import Estimate
from .summaries.survey import Tally

# The types of the columns of `trials.csv`. All others hold floats.
_TEXT_COLUMNS = ("status", "message", "repeat", "method")
_OPTIONAL_TEXT_COLUMNS = ("settling", "reference")
_INTEGER_COLUMNS = ("network", "seed")


def load_sweep(folder: str | Path) -> Sweep:
    """Open the folder of a finished sweep, comparison or breaking-point search.

    It needs none of their plug-ins.

    Example:
        >>> study = sinrlab.sweep("paper-errors", seeds=2, slots=20, figures=())
        >>> len(sinrlab.load_sweep(study.folder).rows)
        2
    """
    result = _load_sweep(Path(folder))
    # Only this warning is raised again: an old release gave several trials the same random draws.
    notebook.issue_warnings(notice for notice in result.warnings if notice.code == "shared_draws")
    return result


def resume_sweep(
    folder: str | Path, progress: notebook.ProgressChoice = None
) -> Sweep | BreakingPoint | Comparison:
    """Run the trials that a sweep, comparison or search still lacks, and return its result.

    The trials are run as they were planned.

    Args:
        folder: Its folder.
        progress: As for `run`.

    Example:
        >>> study = sinrlab.sweep("paper-errors", seeds=2, slots=20, figures=())
        >>> len(sinrlab.resume_sweep(study.folder).rows)
        2
    """
    with notebook.progress_for(progress) as show_progress:
        result = finish_study(Path(folder), show_progress)
    warnings = result.sweep.warnings if isinstance(result, BreakingPoint) else result.warnings
    notebook.issue_warnings(warnings)
    return result


def finish_study(
    path: Path, progress: notebook.Progress | None
) -> Sweep | BreakingPoint | Comparison:
    """Run what the study in this folder still lacks, and return its result."""
    plan = read_plan(path)
    # Format 1 stored no hashes of its inputs.
    changed = edits(path, plan["made_with"], ()) if "made_with" in plan else []
    if changed:
        raise InputError(
            f"{path}: this has changed since the stored trials were run: {', '.join(changed)}. "
            "Undo that"
        )
    has_results = (path / "trials.csv").exists() and (path / "summary.csv").exists()
    # A comparison needs its curves, which only the journal holds, so it is always made anew.
    if plan.get("finished") and has_results and "compare" not in plan:
        sweep = _load_sweep(path)
        if "breaking_point" in plan:
            return _load_breaking_point(sweep, plan["breaking_point"]["allocation"])
        return sweep

    planned_options = {name: plan[name] for name in PLANNED_OPTIONS}
    planned_options["keep_powers"] = plan.get("keep_powers", False)
    options = Options(**planned_options, out=path, progress=progress, resumed=True)
    base = read_scenario(path / "scenario.toml")
    figures = plan.get("figures", ("png", "pdf"))
    if "compare" in plan:
        spec = ComparisonSpec.load(path, plan["compare"])
        return run_comparison(base, spec, plan["vary"], options, figures)
    if "breaking_point" in plan:
        return search(base, Search(**plan["breaking_point"]), options, figures)
    return run_grid(base, plan["vary"], options, figures)


def _load_sweep(path: Path) -> Sweep:
    plan = read_plan(path)
    if not plan.get("finished"):
        raise InputError(f"{path}: this sweep is not finished; go on with: sinrlab resume {path}")
    keys = list(plan["vary"]) if "vary" in plan else [plan["breaking_point"]["key"]]
    if "compare" in plan:
        keys.insert(0, "method")
    rows = _read_rows(path / "trials.csv", plan.get("vary", {}))
    notices = [Notice(code, text) for code, text in plan.get("warnings", ())]
    notices += format_1_notices(path, plan)
    notices += _old_format_notices(path, plan)
    notices += Tally().add(rows).notices()
    return Sweep(path, keys, rows, list(dict.fromkeys(notices)))


def _read_rows(csv_path: Path, grid: dict[str, list[Any]]) -> list[Row]:
    """The rows of `trials.csv`. A varied key gets back its value in the `grid`, of any type."""
    varied = {(key, cell_text(value)): value for key, values in grid.items() for value in values}

    def value_of(column: str, cell: str) -> Any:
        if (column, cell) in varied:
            return varied[column, cell]
        if column in _TEXT_COLUMNS:
            return cell
        if column in _INTEGER_COLUMNS:
            return int(cell)
        if not cell:
            return None
        return cell if column in _OPTIONAL_TEXT_COLUMNS else float(cell)

    try:
        with csv_path.open(encoding="utf-8", newline="") as file:
            return [
                {column: value_of(column, cell) for column, cell in cells.items()}
                for cells in csv.DictReader(file)
            ]
    except (OSError, ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{csv_path}: cannot read it: {error}") from None


def _old_format_notices(path: Path, plan: dict[str, Any]) -> list[Notice]:
    """What is wrong with the figures of a study that was begun in folder format 1 or 2."""
    if first_format(plan) >= 3:
        return []
    document: dict[str, Any]
    try:
        document = tomllib.loads((path / "scenario.toml").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        # The rows are still worth reading, but nothing shows that they are free of random draws.
        document = {"channel": {}, "faults": [{"kind": "unknown"}]}
    return old_format_notices(plan, document)


def _load_breaking_point(sweep: Sweep, allocation: str) -> BreakingPoint:
    stored = read_json(sweep.folder / "breaking-point.json", FORMAT)
    failed: dict[float, Estimate] = {}
    for entry in stored["failed"]:
        level = entry.pop("level")
        failed[level] = Estimate(**entry)
    return BreakingPoint(
        key=stored["key"],
        level=stored["level"],
        interval=tuple(stored["interval"]),
        failed=failed,
        note=stored["note"],
        sweep=sweep,
        left_out=stored.get("left_out", []),
        allocation=allocation,
    )
