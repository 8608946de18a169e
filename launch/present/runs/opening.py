"""How a report opens: the result in one sentence, and the objective against the slot."""

import numpy as np

from ....coordinator.reference.objectives.catalogue import OBJECTIVES
from ....coordinator.results.metrics.point_metrics import Gap, SumRate
from ....coordinator.results.schema import Summary
from ....coordinator.results.verdicts.point_verdict import POINT_NAMES, db_text
from ..style import Axes, Figure, colour, label_text, legend, new_figure
from ..tables import POINT_TITLES, format_number
from ..text import counted
from .sampling import SampledRun
from .time_figures import fit_y_axis, point_style, set_slot_axis

_ENDINGS = {
    "finished": "finished after",
    "diverged": "diverged after",
    "failed": "failed after",
    "interrupted": "was interrupted after",
    "unfinished": "has so far run for",
}


def _constraints_clause(violated: int) -> str:
    if not violated:
        return "meets all constraints"
    return f"violates {counted(violated, 'constraint')}"


def _mean_rates_clause(summary: Summary) -> str:
    figures = summary.over_time
    assert figures is not None
    text = f"it has a geometric mean rate of {format_number(figures.mean_rate_geometric)} bit/s/Hz"
    if summary.reference is not None and figures.fraction_of_optimum is not None:
        best = "optimal" if summary.reference.certified else "best known"
        text += f", or {figures.fraction_of_optimum:.1%} of the {best} time sharing,"
    violated = len(figures.limits_broken) + len(summary.on_air.limits_broken)
    return f"{text} and {_constraints_clause(violated)}"


def _sentence_on_one(run: SampledRun) -> str:
    summary = run.summary
    slots = counted(summary.slots, "slot")
    if summary.verdict is None:
        return f"The method {summary.method} {_ENDINGS[summary.status]} {slots}, with no result."
    outcome = f"converged within {slots}" if summary.settled else f"did not converge in {slots}"
    if summary.status != "finished":
        outcome = f"{_ENDINGS[summary.status]} {slots}"
    if summary.over_time is not None:
        return f"The method {summary.method} {outcome}: {_mean_rates_clause(summary)}."
    point = summary.points[summary.verdict.judged]
    findings = [f"has a sum rate of {format_number(point.figure(SumRate.key))} bit/s/Hz"]
    gap_db = point.figure(Gap.key)
    if summary.reference is not None and gap_db is not None:
        objective = OBJECTIVES[run.scenario.judged_by]
        aim = objective.describe_best(summary.reference.certified)
        findings.append(f"is {db_text(gap_db)} from the {aim}")
    return (
        f"The method {summary.method} {outcome}: its {POINT_NAMES[summary.verdict.judged]} "
        f"{', '.join(findings)} and {_constraints_clause(len(point.limits_broken))}."
    )


def _sentence_on_mean_rates(summaries: list[Summary]) -> str:
    figures = [summary.over_time for summary in summaries if summary.over_time]
    rates = [of_run.mean_rate_geometric or 0.0 for of_run in figures]
    return (
        f"Of these {len(summaries)} runs, {len(figures)} are judged by their mean rates, with "
        f"geometric means from {min(rates):.3f} to {max(rates):.3f} bit/s/Hz; single runs give no "
        "confidence interval, so none is called the best."
    )


def result_sentence(runs: list[SampledRun]) -> str:
    """The result of one run or of several. Single runs give no interval, so none is the winner."""
    if len(runs) == 1:
        return _sentence_on_one(runs[0])
    summaries = [run.summary for run in runs]
    if any(summary.over_time for summary in summaries):
        return _sentence_on_mean_rates(summaries)
    points = [summary.points[summary.verdict.judged] for summary in summaries if summary.verdict]
    converged = sum(summary.settled for summary in summaries)
    feasible = sum(not point.limits_broken for point in points)
    text = f"Of these {len(runs)} runs, {converged} converged and {feasible} met all constraints"
    rates = [point.figure(SumRate.key) for point in points]
    rates = [rate for rate in rates if rate is not None]
    if rates:
        text += f", with sum rates from {min(rates):.3f} to {max(rates):.3f} bit/s/Hz"
    return f"{text}; single runs give no confidence interval, so none is called the best."


def _draw_optimum(axes: Axes, run: SampledRun, line_colour: str) -> list[float]:
    """Draw the optimal value from each change of the network to the next, and return its values."""
    tracking = run.summary.tracking
    if tracking is None or not run.objective.has_optimum:
        return []
    references = [period.reference for period in tracking.periods]
    optima = np.array(
        [reference.value if reference else None for reference in references], dtype=float
    )
    if not np.isfinite(optima).any():
        return []
    values = run.objective.in_axis_unit(optima)
    edges = [*(period.slot for period in tracking.periods), run.slots[-1]]
    is_proved = all(reference.certified for reference in references if reference)
    label = POINT_TITLES["optimum" if is_proved else "best_known"]
    style = {"color": line_colour, "linestyle": "--", "linewidth": 1.0, "zorder": 3}
    axes.stairs(values, edges, baseline=None, label=label, **style)
    return values.tolist()


def mean_rate_figure(runs: list[SampledRun]) -> Figure:
    """The distribution of each run's mean rates, and of those of the first run's optimum."""
    figure, grid = new_figure(1, 1, height=3.4, width=7.5)
    axes = grid[0, 0]

    def draw(mean_rate: list[float | None], label: str, line_colour: str, dashes: str) -> None:
        rates = sorted(rate for rate in mean_rate if rate is not None)
        fractions = np.linspace(0, 1, len(rates) + 1)
        style = {"label": label_text(label), "color": line_colour, "linestyle": dashes}
        axes.step([*rates[:1], *rates], fractions, where="post", **style)

    for index, run in enumerate(runs):
        if run.summary.mean_rate:
            draw(run.summary.mean_rate, run.label, colour(index), "-")
    first = runs[0].summary
    if first.over_time and first.over_time.optimum and first.reference:
        title = POINT_TITLES["optimum" if first.reference.certified else "best_known"]
        draw(first.over_time.optimum.mean_rate, title, "black", "--")
    axes.set(xlabel="Mean rate of a link (bit/s/Hz)", ylabel="Fraction of links", ylim=(0, 1.02))
    legend(figure)
    return figure


def result_figure(runs: list[SampledRun]) -> Figure | None:
    """The first run's objective against the slot, with every run that has the same objective.

    It is None if no value is finite.
    """
    label = runs[0].objective.label
    figure, grid = new_figure(1, 1, height=3.4, width=7.5)
    axes = grid[0, 0]
    # The y axis ignores the first twentieth of each run, which would flatten the rest.
    shown_values: list[float] = []
    for index, run in enumerate(runs):
        if run.objective.label != label:
            continue
        for point, values in run.objective_values().items():
            # Three lines for each of several runs would hide one another.
            if np.isfinite(values).any() and (len(runs) == 1 or point == run.judged_point):
                axes.plot(run.slots, values, **point_style(runs, index, point))
                shown_values += values[len(values) // 20 :].tolist()
        shown_values += _draw_optimum(axes, run, "black" if len(runs) == 1 else colour(index))
    if not axes.lines:
        return None
    fit_y_axis(axes, np.array(shown_values))
    set_slot_axis(axes, runs)
    axes.set_ylabel(label)
    legend(figure)
    return figure
