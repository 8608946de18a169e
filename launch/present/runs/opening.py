"""How a report opens: the result in one sentence, and the objective against the slot."""

import numpy as np

from ....coordinator.reference.objectives.catalogue import OBJECTIVES
from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.point_metrics import Gap, SumRate
from ....coordinator.results.verdicts.point_verdict import POINT_NAMES, db_text
from ..objective_curve import objective_curve
from ..style import Axes, Figure, colour, label_text, legend, new_figure
from ..tables import format_number
from .sampling import SampledRun
from .time_figures import fit_y_axis, point_style, set_slot_axis


def _sentence_on_one(run: SampledRun) -> str:
    summary = run.summary
    slots = f"{summary.slots:,} slots"
    if summary.verdict is None:
        return f"The run of {summary.method} has no result: it is {summary.status} after {slots}."
    outcome = f"converged within {slots}" if summary.settled else f"did not converge in {slots}"
    if summary.status != "finished":
        outcome = f"is {summary.status} after {slots}"
    point = summary.points[summary.verdict.judged]
    findings = [f"has a sum rate of {format_number(point.figure(SumRate.key))} bit/s/Hz"]
    gap_db = point.figure(Gap.key)
    if summary.reference is not None and gap_db is not None:
        objective = OBJECTIVES[run.scenario.judged_by]
        aim = objective.best if summary.reference.certified else objective.best_known
        findings.append(f"is {db_text(gap_db)} from the {aim}")
    violated = len(point.limits_broken)
    constraints = "meets all constraints"
    if violated:
        constraints = f"violates {violated} constraint{'s' if violated > 1 else ''}"
    return (
        f"The method {summary.method} {outcome}: its {POINT_NAMES[summary.verdict.judged]} "
        f"{', '.join(findings)} and {constraints}."
    )


def result_sentence(runs: list[SampledRun]) -> str:
    """The result of one run or of several. Single runs give no interval, so none is the winner."""
    if len(runs) == 1:
        return _sentence_on_one(runs[0])
    summaries = [run.summary for run in runs]
    points = [summary.points[summary.verdict.judged] for summary in summaries if summary.verdict]
    converged = sum(summary.settled for summary in summaries)
    feasible = sum(not point.limits_broken for point in points)
    text = f"Of these {len(runs)} runs, {converged} converged and {feasible} met all constraints"
    rates = [point.figure(SumRate.key) for point in points]
    rates = [rate for rate in rates if rate is not None]
    if rates:
        text += f", with sum rates from {min(rates):.3f} to {max(rates):.3f} bit/s/Hz"
    return f"{text}; single runs give no confidence interval, so none is called the best."


def _draw_optimum(axes: Axes, run: SampledRun, key: str, line_colour: str) -> list[float]:
    """Draw the objective at the optimum as a dashed line, and return its values.

    A network that changes has another optimum after each change.
    """
    slots: list[int] = []
    values: list[float] = []
    certified = True
    for span_slots, target in run.targets():
        value = np.nan if target is None else objective_curve(run.scenario).at_optimum(target)
        slots += [span_slots[0], span_slots[-1]]
        values += [value, value]
        certified &= target is None or target.is_certified
    if np.isfinite(values).any():
        label = "Optimum" if certified else "Best known"
        axes.plot(slots, values, "--", color=line_colour, linewidth=1.0, label=label)
    return values


def result_figure(runs: list[SampledRun]) -> Figure | None:
    """The first run's objective against the slot, for all runs. None if it is never finite."""
    curve = objective_curve(runs[0].scenario)
    figure, grid = new_figure(1, 1, height=3.4, width=7.0)
    axes = grid[0, 0]
    # The y axis ignores the first twentieth of each run, which would flatten the rest.
    shown_values: list[float] = []
    for index, run in enumerate(runs):
        for point in POINTS if len(runs) == 1 else ["last"]:
            values = run.series[POINTS[point] + curve.key]
            if not np.isfinite(values).any():
                continue
            style = point_style(runs, index, point)
            if len(runs) > 1:
                style = {"color": colour(index), "label": label_text(run.label)}
            axes.plot(run.slots, values, **style)
            shown_values += values[len(values) // 20 :].tolist()
    if not axes.lines:
        return None
    for index, run in enumerate(runs):
        if objective_curve(run.scenario) == curve:
            line_colour = "black" if len(runs) == 1 else colour(index)
            shown_values += _draw_optimum(axes, run, curve.key, line_colour)
    fit_y_axis(axes, np.array(shown_values))
    set_slot_axis(axes, runs)
    axes.set_ylabel(curve.label)
    legend(figure)
    return figure
