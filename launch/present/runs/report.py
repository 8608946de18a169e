"""The report: one HTML file for one run or several."""

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from ....coordinator.results.runs.stored import StoredRun
from ....nodes.base.errors import InputError
from ....nodes.system.atomic import is_empty_file, is_taken, write_file
from .. import html
from ..style import Figure, check_formats, styled
from ..tables import Table
from . import link_figures, time_figures
from .details import detail_lines
from .fault_figure import fault_timeline, has_faults
from .link_table import link_table
from .mean_rates import run_mean_rate_table
from .opening import mean_rate_figure, result_figure, result_sentence
from .paper import bounds_table, constants_table
from .result_tables import metric_table, shown_points, violation_tables
from .sampling import SampledRun

_MAX_RUNS = 8
_MAX_LINKS_LISTED = 1000
_MAX_CHANNELS_LISTED = 64
_DIGEST_DIGITS = 12
# The signature of a report is within this many bytes of its end.
_FOOTER_BYTES = 200
# By the name of each figure's file.
_CAPTIONS = {
    "result": "The objective, slot by slot. The start may lie outside the axis.",
    "mean_rates": "Each link's rate averaged over all slots, from the lowest to the highest.",
    "network": "The first run's network.",
    "violation": (
        "How far the constraints are violated, as in the paper's Fig. 1. "
        "Values below 1e-6 are drawn at it."
    ),
    "utility": "What the powers truly give. The black line marks 0.01 dB.",
    "links": "The weighted average at the end, against the first run's constraints.",
    "history": (
        "Each link's iterate over time. Dashed lines are constraints; "
        "with many links, the spread over them."
    ),
    "receivers": (
        "What each protected receiver gets, against its limit: "
        "the worst slot of each stretch, for the most loaded."
    ),
    "breaches": (
        "Constraints violated by the transmitted powers, over every slot. "
        "A radio that is off is drawn 100 dB under its minimum."
    ),
    "faults": "When faults were in force, and the error that they caused.",
}


def _overview(runs: list[SampledRun]) -> list[str]:
    """A table with a row for each run, and then their warnings."""
    rows: list[list[str]] = []
    warnings: list[str] = []
    for run in runs:
        summary = run.summary
        rows.append(
            [
                run.label,
                f"{summary.status}, converged" if summary.settled else summary.status,
                f"{summary.method}, {run.scenario.spec.algorithm.exchange}",
                summary.engine,
                str(run.scenario.size),
                f"{summary.slots:,}",
                str(summary.seed),
                summary.digest[:_DIGEST_DIGITS],
            ]
        )
        if summary.status == "unfinished":
            warnings.append(f"{run.label}: this run is still going, or was cut short")
        if summary.error:
            warnings.append(f"{run.label}: {summary.error}")
        warnings += [f"{run.label}: {text}" for text in summary.warnings]
    heading = ["Run", "Status", "Method", "Engine", "Links", "Slots", "Seed", "Digest"]
    table = html.table(Table("", heading, rows, text_columns=4))
    return [table, *(html.element("p", text, "warning") for text in warnings)]


def _results(run: SampledRun) -> list[str]:
    summary = run.summary
    if summary.verdict is None:
        return [html.element("p", "This run has no result.")]
    points = shown_points(summary)
    if summary.over_time is not None:
        tables = [run_mean_rate_table(run.scenario, summary, _MAX_LINKS_LISTED)]
    else:
        tables = [
            link_table(
                run.scenario, points, summary.slots, _MAX_LINKS_LISTED, _MAX_CHANNELS_LISTED
            ),
            metric_table(run.scenario, points),
        ]
    tables += violation_tables(run.scenario, summary.on_air, _MAX_LINKS_LISTED)
    details = [html.element("p", line, "note") for line in detail_lines(summary)]
    return [html.element("p", summary.verdict.text), *map(html.table, tables), *details]


def _bounds(run: SampledRun) -> list[str]:
    if isinstance(run.bounds, str):
        return [html.element("p", f"No bounds: {run.bounds}.", "note")]
    return [html.table(bounds_table(run.bounds)), html.table(constants_table(run.bounds))]


def _for_each_run(runs: list[SampledRun], parts_of: Callable[[SampledRun], list[str]]) -> list[str]:
    """The parts of all runs, each under its run's label if there are several."""
    parts: list[str] = []
    for run in runs:
        if len(runs) > 1:
            parts.append(html.element("h3", run.label))
        parts += parts_of(run)
    return parts


def _page(runs: list[SampledRun], figure_folder: Path, formats: Sequence[str]) -> str:
    """The HTML. Each figure is also saved in each of the formats."""

    def image(name: str, figure: Figure, suffix: str = "") -> list[str]:
        return [html.image(figure, _CAPTIONS[name], figure_folder / (name + suffix), formats)]

    def history(run: SampledRun) -> list[str]:
        suffix = f"-{runs.index(run) + 1}" if len(runs) > 1 else ""
        return image("history", link_figures.link_history(run), suffix)

    opening = [html.element("p", result_sentence(runs), "result")]
    takes_turns = runs[0].summary.over_time is not None
    main_figure = mean_rate_figure(runs) if takes_turns else result_figure(runs)
    if main_figure is not None:
        opening += image("mean_rates" if takes_turns else "result", main_figure)
    sections = {
        "Runs": _overview(runs),
        "Results": _for_each_run(runs, _results),
        "Network": image("network", link_figures.network_map(runs[0])),
    }
    # A figure that would be empty is left out.
    if any(time_figures.has_violation_norm(run) for run in runs):
        sections["Violation"] = image("violation", time_figures.violation_norm(runs))
    if "Violation" in sections or any(not isinstance(run.bounds, str) for run in runs):
        sections.setdefault("Violation", []).extend(_for_each_run(runs, _bounds))
    # Of powers that take turns, the last and the averaged ones say nothing.
    if not takes_turns:
        sections["Utility"] = image("utility", time_figures.metrics(runs))
        sections["Links"] = image("links", link_figures.final_levels(runs))
    sections["Links"] = sections.get("Links", []) + _for_each_run(runs, history)
    if any(run.summary.on_air.receivers for run in runs):
        sections["Receivers"] = image("receivers", time_figures.receivers(runs))
    sections["Constraints"] = [html.element("p", "No constraint was violated in any slot.")]
    if any(run.violations.fraction_by_receiver.any() for run in runs):
        sections["Constraints"] = image("breaches", time_figures.transmitted_violations(runs))
    sections["Faults"] = [html.element("p", "There were no faults and no changes.")]
    if any(has_faults(run) for run in runs):
        sections["Faults"] = image("faults", fault_timeline(runs))
    return html.document(", ".join(run.label for run in runs), opening, sections)


def _labels(runs: list[StoredRun]) -> list[str]:
    """A label for each run, of the shortest kind that tells them all apart."""
    by_name = [run.scenario.name for run in runs]
    by_method = [f"{run.scenario.name}, {run.scenario.spec.algorithm.method}" for run in runs]
    by_folder = [run.folder.path.resolve().name for run in runs]
    for labels in (by_name, by_method, by_folder):
        if len(set(labels)) == len(runs):
            return labels
    return [f"{number}: {name}" for number, name in enumerate(by_name, start=1)]


def _page_path(out: Path) -> Path:
    """The page's path, from a file or a folder that the user named."""
    if out.suffix.lower() in (".html", ".htm") or is_empty_file(out):
        return out
    if out.is_file():
        raise InputError(f"{out}: a report goes to an .html file or into a folder")
    return out / "report.html"


def _is_report(path: Path) -> bool:
    return path.is_file() and html.SIGNATURE.encode() in path.read_bytes()[-_FOOTER_BYTES:]


def write_report(
    stored_runs: list[StoredRun], out: str | Path | None, formats: Sequence[str], overwrite: bool
) -> Path:
    """Write the page, and return its path. The arguments are those of the API's `report`."""
    check_formats(formats)
    if not 1 <= len(stored_runs) <= _MAX_RUNS:
        raise InputError(f"a report overlays 1 to {_MAX_RUNS} runs; for more, use a sweep")
    path = stored_runs[0].folder.path / "report.html" if out is None else _page_path(Path(out))
    figure_folder = path.with_name(f"{path.stem}-figures")

    may_replace = overwrite or _is_report(path)
    outputs = [path]
    # Figures in the run's folder are an earlier report's, even if its page is gone.
    if out is not None:
        outputs += [file for suffix in formats for file in figure_folder.glob(f"*.{suffix}")]
    for file in outputs:
        if is_taken(file) and not may_replace:
            raise InputError(
                f"{file} exists and is no sinrlab report's; choose another name, or use --force"
            )

    labels = _labels(stored_runs)
    with styled(), np.errstate(all="ignore"):
        runs = [SampledRun(run, label) for run, label in zip(stored_runs, labels, strict=True)]
        deepest_folder = figure_folder if formats else path.parent
        deepest_folder.mkdir(parents=True, exist_ok=True)
        # An earlier report's figure must not stay where this one leaves it out.
        for name, suffix in product(_CAPTIONS, formats):
            (figure_folder / f"{name}.{suffix}").unlink(missing_ok=True)
        page = _page(runs, figure_folder, formats)
    write_file(path, page.encode(), replace=may_replace or out is None)
    return path
