"""A sweep folder opened again: to read it, which needs no plug-in, or to finish it."""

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
from .breaking import BreakingPoint, Search, search
from .compare.comparison import Comparison
from .compare.run import run_comparison, stored_contest
from .execution.trials import Row
from .grid import run_grid
from .results import Sweep, cell_text
from .storage.folder import FORMAT, earlier_release, read_plan
from .storage.old_formats import first_format, old_format_notices
from .study import Options
from .summaries.statistics import Estimate
from .summaries.survey import Tally

_TEXT_COLUMNS = ("status", "message", "repeat", "method")
_LABEL_COLUMNS = ("settling", "reference")


def _row(cells: dict[str, str], varied: dict[str, dict[str, Any]]) -> Row:
    def value(name: str, cell: str) -> Any:
        if cell in varied.get(name, ()):
            return varied[name][cell]
        if name in _TEXT_COLUMNS or name in ("network", "seed"):
            return cell if name in _TEXT_COLUMNS else int(cell)
        return None if not cell else cell if name in _LABEL_COLUMNS else float(cell)

    return {name: value(name, cell) for name, cell in cells.items()}


def load_sweep(folder: str | Path) -> Sweep:
    """Open the folder of a finished sweep, comparison or breaking-point search. It needs none of their plug-ins.

    Example:
        >>> study = sinrlab.sweep("paper-errors", seeds=2, slots=20, figures=())
        >>> len(sinrlab.load_sweep(study.folder).rows)
        2
    """
    result = _load_sweep(Path(folder))
    notebook.issue_warnings(notice for notice in result.warnings if notice.code == "shared_draws")
    return result


def _old_format_notices(path: Path, plan: dict[str, Any]) -> list[Notice]:
    if first_format(plan) >= 3:
        return []
    document: dict[str, Any]
    try:
        document = tomllib.loads((path / "scenario.toml").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        # The rows are still worth reading, but nothing shows that they are free of random draws.
        document = {"channel": {}, "faults": [{"kind": "unknown"}]}
    return old_format_notices(plan, document)


def _load_sweep(path: Path) -> Sweep:
    plan = read_plan(path)
    if not plan.get("finished"):
        raise InputError(f"{path}: this sweep is not finished; go on with: sinrlab resume {path}")
    keys = list(plan["vary"]) if "vary" in plan else [plan["breaking_point"]["key"]]
    keys = ["method"] * ("compare" in plan) + keys
    varied = {
        key: {cell_text(value): value for value in values}
        for key, values in plan.get("vary", {}).items()
    }
    try:
        with (path / "trials.csv").open(encoding="utf-8", newline="") as file:
            rows = [_row(cells, varied) for cells in csv.DictReader(file)]
    except (OSError, ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{path / 'trials.csv'}: cannot read it: {error}") from None
    notices = [Notice(*said) for said in plan.get("warnings", ())]
    notices += earlier_release(path, plan) + _old_format_notices(path, plan)
    notices += Tally().add(rows).notices()
    return Sweep(path, keys, rows, list(dict.fromkeys(notices)))


def _stored_search(result: Sweep, allocation: str) -> BreakingPoint:
    found = read_json(result.folder / "breaking-point.json", FORMAT)
    failed = {entry.pop("level"): Estimate(**entry) for entry in found["failed"]}
    interval, left_out = tuple(found["interval"]), found.get("left_out", [])
    return BreakingPoint(
        found["key"], found["level"], interval, failed, found["note"], result, left_out, allocation
    )


def resume_sweep(
    folder: str | Path, progress: notebook.ProgressChoice = None
) -> Sweep | BreakingPoint | Comparison:
    """Run the trials that a sweep, comparison or search still lacks, as they were planned, and return its result.

    Args:
        folder: Its folder.
        progress: As for `run`.

    Example:
        >>> study = sinrlab.sweep("paper-errors", seeds=2, slots=20, figures=())
        >>> len(sinrlab.resume_sweep(study.folder).rows)
        2
    """
    with notebook.progress_for(progress) as shown:
        result = finish_study(Path(folder), shown)
    notebook.issue_warnings(
        result.sweep.warnings if isinstance(result, BreakingPoint) else result.warnings
    )
    return result


def finish_study(
    path: Path, progress: notebook.Progress | None
) -> Sweep | BreakingPoint | Comparison:
    plan = read_plan(path)
    if "made_with" in plan and (changed := edits(path, plan["made_with"], ())):
        raise InputError(
            f"{path}: this has changed since the stored trials were run: {', '.join(changed)}. Undo that"
        )
    wanted: dict[str, Any] = plan.get("breaking_point", {})
    if (
        plan.get("finished")
        and "compare" not in plan
        and all((path / name).exists() for name in ("trials.csv", "summary.csv"))
    ):
        return (
            _stored_search(_load_sweep(path), wanted["allocation"]) if wanted else _load_sweep(path)
        )
    given = {name: plan[name] for name in ("seeds", "networks", "engine", "force", "optimum")}
    options = Options(**given, out=path, progress=progress, resumed=True)
    base, figures = read_scenario(path / "scenario.toml"), plan.get("figures", ("png", "pdf"))
    if "compare" in plan:
        return run_comparison(
            base, stored_contest(path, plan["compare"]), plan["vary"], options, figures
        )
    return (
        search(base, Search(**wanted), options, figures)
        if wanted
        else run_grid(base, plan["vary"], options, figures)
    )
