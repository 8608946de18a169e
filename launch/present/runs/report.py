"""The report: one HTML file for one run or several."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....coordinator.results.stored import StoredRun
from ....nodes.base.errors import InputError
from ....nodes.system.atomic import is_empty_file, is_taken, write_file
from .. import html, tables
from ..style import Figure, check_formats, styled
from . import link_figures, time_figures
from .sampling import SampledRun

_MOST_RUNS = 8
_RECEIVERS = (
    "What each protected receiver gets, against its limit: the worst slot of each stretch, for "
    "the most loaded."
)
_VIOLATION = (
    "How far the limits are broken, as in the paper's Fig. 1. Values below 1e-6 are drawn at it."
)
_MOST_LINKS_LISTED = 1000


def _overview(runs: list[SampledRun]) -> list[str]:
    rows: list[list[str]] = []
    warnings: list[str] = []
    for run in runs:
        summary, scenario = run.summary, run.scenario
        method = f"{summary.method}, {scenario.spec.algorithm.exchange}"
        state = summary.status + ", converged" * summary.settled
        numbers = [scenario.size, f"{summary.slots:,}", summary.seed, summary.digest[:12]]
        rows.append([run.label, state, method, summary.engine, *map(str, numbers)])
        unfinished = ["this run is still going, or was cut short"] * (
            summary.status == "unfinished"
        )
        warnings += [
            f"{run.label}: {text}"
            for text in (*unfinished, summary.error, *summary.warnings)
            if text
        ]
    heading = ["Run", "Status", "Method", "Engine", "Links", "Slots", "Seed", "Digest"]
    return [
        html.table(tables.Table("", heading, rows, 4)),
        *(html.element("p", text, "warning") for text in warnings),
    ]


def _results(run: SampledRun) -> list[str]:
    summary = run.summary
    if summary.verdict is None:
        return [html.element("p", "This run has no result.")]
    points = tables.shown_points(summary)
    links = tables.link_table(run.scenario, points, summary.slots, _MOST_LINKS_LISTED)
    details = [html.element("p", line, "note") for line in tables.detail_lines(summary)]
    violations = tables.violation_tables(run.scenario, summary.on_air, _MOST_LINKS_LISTED)
    shown = links, tables.point_table(run.scenario, points), *violations
    return [html.element("p", summary.verdict.text), *map(html.table, shown), *details]


def _bounds(run: SampledRun) -> list[str]:
    if isinstance(run.bounds, str):
        return [html.element("p", f"No bounds: {run.bounds}.", "note")]
    return [html.table(table) for table in tables.bound_tables(run.bounds)[::-1]]


def _labels(runs: list[StoredRun]) -> list[str]:
    """The shortest kind of name that tells the runs apart."""
    for labels in (
        [run.scenario.name for run in runs],
        [f"{run.scenario.name}, {run.scenario.spec.algorithm.method}" for run in runs],
        [run.folder.path.resolve().name for run in runs],
    ):
        if len(set(labels)) == len(runs):
            return labels
    return [f"{index}: {run.scenario.name}" for index, run in enumerate(runs, start=1)]


def _sections(runs: list[SampledRun], folder: Path, formats: Sequence[str]) -> dict[str, list[str]]:
    def image(name: str, figure: Figure, caption: str) -> str:
        return html.image(figure, caption, folder / name, formats)

    def by_run(parts: list[list[str]]) -> list[str]:
        titles = [[html.element("h3", run.label)] * (len(runs) > 1) for run in runs]
        return [part for title, own in zip(titles, parts, strict=True) for part in (*title, *own)]

    history = "Each link's iterate over time. Dashed lines are limits; with many links, the spread over them."
    breaches = (
        "Limits broken by the powers on the air, over every slot. A radio that is off is drawn "
        "100 dB under its floor."
    )
    limited = any(run.summary.on_air.receivers for run in runs)
    suffixes = [f"-{index}" * (len(runs) > 1) for index in range(1, len(runs) + 1)]
    return {
        "Runs": _overview(runs),
        "Results": by_run([_results(run) for run in runs]),
        "Network": [
            image("network", link_figures.network_map(runs[0]), "The first run's network.")
        ],
        "Violation": [
            image("violation", time_figures.violation(runs), _VIOLATION),
            *by_run([_bounds(run) for run in runs]),
        ],
        "Utility": [
            image(
                "utility",
                time_figures.metrics(runs),
                "What the powers truly give. The black line marks 0.01 dB.",
            )
        ],
        "Links": [
            image(
                "links",
                link_figures.final_levels(runs),
                "The weighted average at the end, against the first run's limits.",
            ),
            *by_run(
                [
                    [image(f"history{suffix}", link_figures.link_history(run), history)]
                    for suffix, run in zip(suffixes, runs, strict=True)
                ]
            ),
        ],
        **(
            {"Receivers": [image("receivers", time_figures.receivers(runs), _RECEIVERS)]}
            if limited
            else {}
        ),
        "Breaches": [image("breaches", time_figures.breaches(runs), breaches)],
        "Faults": [
            image(
                "faults",
                time_figures.timeline(runs),
                "When faults were in force, and the error that they caused.",
            )
        ],
    }


def write_report(
    opened: list[StoredRun], out: str | Path | None, figures: Sequence[str], overwrite: bool
) -> Path:
    check_formats(figures)
    if not 1 <= len(opened) <= _MOST_RUNS:
        raise InputError(f"a report overlays 1 to {_MOST_RUNS} runs; for more, use a sweep")
    path = opened[0].folder.path / "report.html" if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm") and not is_empty_file(path):
        if path.is_file():
            raise InputError(f"{path}: a report goes to an .html file or into a folder")
        path = path / "report.html"
    folder = path.with_name(f"{path.stem}-figures")
    earlier = path.is_file() and html.SIGNATURE.encode() in path.read_bytes()[-200:]
    outputs = [path]
    # Figures in the run's own folder are an earlier report's, even if its page is gone.
    if out is not None:
        outputs += [file for suffix in figures for file in folder.glob(f"*.{suffix}")]
    in_the_way = [file for file in outputs if is_taken(file)]
    if in_the_way and not (earlier or overwrite):
        raise InputError(
            f"{in_the_way[0]} exists and is no sinrlab report's; choose another name, or use --force"
        )
    with styled(), np.errstate(all="ignore"):
        digests = [
            SampledRun(run, label) for run, label in zip(opened, _labels(opened), strict=True)
        ]
        (folder if figures else path.parent).mkdir(parents=True, exist_ok=True)
        sections = _sections(digests, folder, figures)
    title = ", ".join(digest.label for digest in digests)
    write_file(
        path, html.document(title, sections).encode(), replace=earlier or overwrite or out is None
    )
    return path
