"""What a sweep, a search for a breaking point and a comparison print at their end."""

import math
from functools import partial
from typing import Any

from ....coordinator.results.metrics.over_time import (
    GeometricMeanRate,
    MeanRateGap,
    MeanRateShortfall,
)
from ....coordinator.results.metrics.point_metrics import (
    POINT_METRICS,
    EnergyEfficiency,
    Excess,
    Gap,
    SumRate,
)
from ....coordinator.scenario.settings import value_text
from ...present.tables import Table, format_number
from ...present.text import counted
from ...sweeps.breaking import BreakingPoint, breaking_table
from ...sweeps.compare.comparison import Comparison
from ...sweeps.compare.presentation import comparison_tables
from ...sweeps.results import Sweep
from ...sweeps.summaries.estimates import estimate_key
from ...sweeps.summaries.statistics import NO_ESTIMATE, Estimate
from ...sweeps.summaries.tables import estimate_cell, sweep_tables
from ..display import say, show
from .screen import Answer, Listing, Mark, short_path
from .trials import TrialCounts, size_in_db

_WIDEST_KEYS = 24


def _show_all(tables: list[Table]) -> None:
    for table in tables:
        say(table.title)
        show(table)


def _point_text(point: dict[str, Any]) -> str:
    return ", ".join(value_text(value) for value in point.values())


def _point_heading(keys: list[str]) -> tuple[str, str]:
    """The heading of the column of grid points, and what the table's title must add to it."""
    names = ", ".join(keys)
    return (names, "") if len(names) <= _WIDEST_KEYS else ("Point", f" A point is {names}.")


def _with_interval(estimate: Estimate, form: str) -> str:
    return estimate_cell(estimate, form, usual_count=estimate.samples)


def _has_estimate(sweep: Sweep, name: str) -> bool:
    return any(estimates.get(name, NO_ESTIMATE).samples for _, estimates in sweep.points)


def _sweep_columns(sweep: Sweep) -> tuple[str, dict[str, tuple[str, str]]]:
    """The title of a sweep's table, and the heading and format of each estimate in it.

    The first estimate is the main one. The last go if the table is too wide.
    """
    converged = {"settled": ("Converged", ".0%")}
    if _has_estimate(sweep, GeometricMeanRate.key):
        return "Geometric mean rate over all slots, in bit/s/Hz, with its 95% interval.", {
            GeometricMeanRate.key: ("Geometric mean", ".4f"),
            **converged,
            MeanRateGap.key: ("Gap dB", ".4f"),
            MeanRateShortfall.key: ("Minimum missed by", ".1%"),
        }
    gap = POINT_METRICS[Gap.key]
    return "Means at the last slot. Sum rate in bit/s/Hz, with its 95% interval.", {
        f"last_{SumRate.key}": ("Sum rate", ".3f"),
        **converged,
        estimate_key("last", gap): ("Gap dB", ".4f"),
        f"last_{Excess.key}": ("Violation dB", ".3f"),
        f"last_{EnergyEfficiency.key}": ("Efficiency", EnergyEfficiency.form),
        estimate_key("weighted", gap): ("Average's gap", ".4f"),
    }


def _sweep_listing(sweep: Sweep) -> Listing:
    """A row for each point of the grid."""
    title, columns = _sweep_columns(sweep)
    main, *others = columns
    shown = [name for name in others if _has_estimate(sweep, name)]
    gaps = [name for name in shown if columns[name][0] == "Gap dB"]
    rows: list[list[str]] = []
    urgency: list[tuple[float, ...]] = []
    for point, estimates in sweep.points:
        means = {name: estimates.get(name, NO_ESTIMATE).mean for name in others}
        row = [_point_text(point) or "all trials"]
        row.append(_with_interval(estimates.get(main, NO_ESTIMATE), columns[main][1]))
        rows.append(row + [format_number(means[name], columns[name][1]) for name in shown])
        urgency.append((means["settled"] or 0.0, *(-(means[name] or 0.0) for name in gaps)))
    keys, explanation = _point_heading(sweep.keys)
    heading = [keys, *(columns[name][0] for name in (main, *shown))]
    selection = "the worst {shown} of {total} points, by convergence and gap"
    return Listing(Table(title + explanation, heading, rows), urgency, selection)


def _sweep_answer(sweep: Sweep, name: str) -> Answer:
    counts = TrialCounts.of(sweep.trials)
    mark, headline = counts.headline()
    return Answer(
        mark,
        headline,
        subject=f"{name}, {counted(counts.trials, 'trial')}",
        facts={
            "Converged": counts.convergence_text(),
            "Optimum": counts.optimum_text(),
            "Constraints": counts.constraints_text(),
        },
        next_command=counts.next_command(sweep.folder),
        listing=_sweep_listing(sweep),
        places={"Folder": short_path(sweep.folder)},
        warnings=sweep.warnings,
        print_details=partial(_show_all, sweep_tables(sweep.survey)),
    )


def _breaking_point_answer(result: BreakingPoint, name: str) -> Answer:
    """That of its sweep, with the level in the place of the gap."""
    answer = _sweep_answer(result.sweep, name)
    table = breaking_table(result)
    answer.mark = Mark.CHECK if result.level is None or result.note else Mark.OK
    answer.headline = "no breaking point" if result.level is None else "breaking point found"
    answer.facts = {"Result": table.note, **answer.facts}
    failing = [result.failed[point[result.key]].mean or 0.0 for point, _ in result.sweep.points]
    answer.listing = Listing(
        Table(
            "The levels that were tried, with 95% intervals.",
            table.heading[:2],
            [row[:2] for row in table.rows],
        ),
        urgency=[(abs(fraction - 0.5),) for fraction in failing],
        selection="the {shown} of {total} levels where nearest to half fail",
    )
    answer.print_details = partial(show, table._replace(note=""))
    return answer


def _places_in_ranking(result: Comparison) -> list[tuple[float, ...]]:
    """For each entry, its place at its point of the grid, from 0 for the best."""
    places: list[tuple[float, ...]] = []
    for entries in result.points:
        ranked = [entry.method for entry in result.judge.rank(entries).entries]
        for entry in entries:
            places.append((ranked.index(entry.method) if entry.method in ranked else math.inf,))
    return places


def _comparison_listing(result: Comparison) -> Listing:
    """A row for each method at each point of the grid."""
    name = result.judge.name
    measure = result.judge.measure
    rows: list[list[str]] = []
    for entry in result.entries:
        counts = TrialCounts.of(entry.rows)
        row = [_point_text(entry.point)] if result.keys else []
        row += [entry.method, _with_interval(entry.estimates[name], measure.form)]
        row.append(format_number(entry.estimates["settled"].mean, ".0%"))
        row.append(f"{counts.violating / counts.finished:.0%}" if counts.finished else "-")
        row.append(format_number(counts.mean_gap_db, ".3f"))
        row.append(_with_interval(entry.differences.get(name, NO_ESTIMATE), measure.form))
        rows.append(row)
    keys, explanation = _point_heading(result.keys)
    texts = [keys, "Method"] if result.keys else ["Method"]
    heading = [*texts, measure.title, "Converged", "Violating", "Gap dB", "Minus the first"]
    unit = f" in {measure.unit}" if measure.unit else ""
    title = f"The mean {measure.words}{unit}, with its 95% interval.{explanation}"
    selection = "the best {shown} of {total} methods"
    if result.keys:
        selection = "{shown} of {total} rows, from each point's best method on"
    return Listing(Table(title, heading, rows, len(texts)), _places_in_ranking(result), selection)


def _comparison_facts(result: Comparison, overall: TrialCounts) -> dict[str, str]:
    """The facts of a sweep, with the methods that stand out in each."""
    by_method = {
        method: TrialCounts.of(row for row in result.rows if row["method"] == method)
        for method in result.methods
    }
    optimum = overall.optimum_text()
    gaps = {
        method: counts.mean_gap_db
        for method, counts in by_method.items()
        if counts.mean_gap_db is not None
    }
    if gaps:
        nearest = size_in_db(min(gaps.values()))
        farthest = size_in_db(max(gaps.values()))
        optimum = f"the methods end {nearest} to {farthest} from {overall.reference_name}"
        if len(result.points) > 1:
            optimum += ", on average over the points"
    constraints = overall.constraints_text()
    violators = [method for method, counts in by_method.items() if counts.violating]
    if violators:
        constraints += f", under {', '.join(violators)}"
    return {"Converged": overall.convergence_text(), "Optimum": optimum, "Constraints": constraints}


def _comparison_answer(result: Comparison) -> Answer:
    counts = TrialCounts.of(result.rows)
    mark, _ = counts.headline()
    return Answer(
        mark,
        f"compared {counted(len(result.methods), 'method')}",
        subject=f"{result.name}, {counted(counts.trials, 'trial')}",
        facts={"Result": result.conclusion} | _comparison_facts(result, counts),
        next_command=["sinrlab", "details", short_path(result.folder)],
        listing=_comparison_listing(result),
        places={"Page": short_path(result.page), "Folder": short_path(result.folder)},
        warnings=result.warnings,
        print_details=partial(_show_all, comparison_tables(result)),
    )


def study_answer(outcome: Sweep | BreakingPoint | Comparison, name: str) -> Answer:
    """`name` is that of the scenario."""
    if isinstance(outcome, Sweep):
        return _sweep_answer(outcome, name)
    if isinstance(outcome, BreakingPoint):
        return _breaking_point_answer(outcome, name)
    return _comparison_answer(outcome)
