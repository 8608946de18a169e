"""Runs several methods on the same networks and fault draws.

A comparison is a sweep in which each point of the grid is run once with each method's settings.
Given powers are not run, but only measured on the same networks.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ....coordinator.results.metrics.curves import curve_slots
from ....coordinator.results.runs.signalling import bits_per_link_slot
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.store import Faults, ScenarioLike, Settings
from ....coordinator.scenario.validation_messages import located
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.rules.base import Goal
from ....nodes.rules.layout import StateLayout
from ...present import notebook
from ...present.style import check_formats
from ..execution.rows import DETAILS, Row, column_names, labelled_row
from ..grid import grid_points
from ..methods import overlap, scenario_settings
from ..options import Options, base_scenario
from ..powers.scoring import powers_at, score_powers
from ..results import write_csv
from ..study import Study
from ..summaries.estimates import has_converged
from ..summaries.survey import Tally
from .comparison import Comparison
from .entries import curve_key, violates_constraints
from .page import write_page
from .spec import ComparisonSpec, Methods, PowerAxes, plan_comparison


def compare(
    source: ScenarioLike,
    methods: Methods,
    vary: Mapping[str, Any] | None = None,
    *,
    powers: Mapping[str, str | Path | ArrayLike] | None = None,
    power_unit: str | None = None,
    power_axes: PowerAxes = None,
    seeds: int | None = None,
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
) -> Comparison:
    """Run several methods on the same networks and fault draws, as `sinrlab compare` does.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys.
        methods: A list of what `run` takes as its `method`. Or a dictionary from a label to a
            method, or to its keys. A key is one of `[algorithm]`, or a dotted key that leaves the
            network as it is. Differences are from the first.
        vary: As for `sweep`.
        powers: Powers from elsewhere, by label: a file, an array or a DataFrame. Labels are matched
            to the links. The axes follow the gains', or are `[network, slot, link, channel]`, of
            which `slot` and one channel may be left out.
        power_unit: Of those: `"mW"`, `"W"`, `"dBm"`, or `"share"` for a fraction of `p_max`.
        power_axes: Their axes by name, as `"link,network"`; or a dictionary of that by label.
        seeds: Trials on each network. By default 10, or 1 with many networks.

    The other arguments are those of `sweep`.

    Example:
        >>> methods = ["augmented", "full-power"]
        >>> result = sinrlab.compare("downlink", methods, seeds=1, slots=100, figures=())
        >>> result.column("last_sum_rate", "augmented").shape
        (1,)
    """
    check_formats(figures)
    scenario = base_scenario(source, None, settings, faults, slots)
    base, spec = plan_comparison(scenario, methods, powers or {}, power_unit, networks, power_axes)
    with notebook.progress_for(progress) as show_progress:
        options = Options(
            seeds=usual_seeds(networks) if seeds is None else seeds,
            networks=networks,
            engine=engine,
            force=force,
            optimum=optimum,
            workers=workers,
            scheduler=scheduler,
            out=None if out is None else Path(out),
            progress=show_progress,
        )
        result = run_comparison(base, spec, vary or {}, options, figures)
    notebook.issue_warnings(result.warnings)
    return result


def usual_seeds(networks: int) -> int:
    """The trials on each network of a comparison, unless another number is asked for."""
    return 1 if networks > 1 else Options.seeds


class _MethodAtPoint(NamedTuple):
    """One method at one point of the grid."""

    label: str
    method_settings: dict[str, Any]
    point: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        return self.point | self.method_settings


def run_comparison(
    base: Scenario,
    spec: ComparisonSpec,
    vary: Mapping[str, Any],
    options: Options,
    figures: Sequence[str],
) -> Comparison:
    """Run or continue a comparison, and write its results."""
    grid, points = grid_points(vary, options, len(spec.methods))
    methods = {label: scenario_settings(keys) for label, keys in spec.methods.items()}
    _refuse_varying_method_keys(grid, methods)
    runs = [_MethodAtPoint(label, methods[label], point) for point in points for label in methods]
    options = replace(options, detailed=True)
    plan = {"vary": grid, "compare": spec.to_json()}
    study = Study(base, plan, options, [run.settings for run in runs])
    if spec.powers:
        for point in points:
            _check_powers(study, spec, point)

    with study.opened(figures):
        spec.save_powers(study.folder)
        slots: dict[str, list[int]] = {}
        power_rows: list[Row] = []
        for point in points:
            for label in spec.powers:
                power_rows += _rows_of_given_powers(study, spec, label, point, options)
                last_slot = study.scenario_at(point, 0).spec.algorithm.slots
                slots[curve_key(point, label)] = curve_slots(last_slot)

        method_rows: list[Row] = []
        bits: dict[str, list[float]] = {}
        channel_varies = False
        for run, rows in zip(runs, _rows_of_runs(study, runs, options), strict=True):
            scenario = study.scenario_at(run.settings, 0)
            layout = StateLayout(scenario.rule)
            method_rows += [_method_row(run, row, _messages(scenario, layout, row)) for row in rows]
            key = curve_key(run.point, run.label)
            slots[key] = curve_slots(scenario.spec.algorithm.slots)
            bits[key] = [slot * bits_per_link_slot(scenario, slot) for slot in slots[key]]
            takes_turns = any(row["settling"] == "mean_rates" for row in rows)
            channel_varies |= scenario.timeline.gains_change or takes_turns

        labels = [*methods, *spec.powers]
        rows = method_rows + power_rows
        result = Comparison(
            folder=study.folder,
            name=base.name,
            methods=labels,
            keys=list(grid),
            rows=rows,
            curve_slots=slots,
            curve_bits=bits,
            warnings=[*study.notices, *spec.power_notices(), *_method_notices(labels, rows)],
            channel_varies=channel_varies,
            objective=_named_objective(base),
        )
        columns = [name for name in column_names(rows) if name not in DETAILS]
        write_csv(result.folder / "trials.csv", rows, columns)
        write_csv(result.folder / "summary.csv", result.summary)
        write_page(result, figures)
        return result


def _named_objective(scenario: Scenario) -> Goal | None:
    """The scenario's objective, or None if it has the sum utility only by default."""
    if scenario.spec.objective is None and scenario.judged_by == "utility":
        return None
    return scenario.judged_by


def _refuse_varying_method_keys(
    grid: Mapping[str, Any], methods: dict[str, dict[str, Any]]
) -> None:
    set_by_methods = {key for settings in methods.values() for key in settings}
    for key in grid:
        if any(overlap(key, other) for other in set_by_methods):
            raise InputError(
                f"{key}: the methods set it, so it cannot be varied; list them as in adp[step=0.3]"
            )


def _check_powers(study: Study, spec: ComparisonSpec, point: dict[str, Any]) -> None:
    """Raises InputError unless all the given powers fit the scenario at this point of the grid."""
    scenario = study.scenario_at(point, 0)
    for label, powers in spec.powers.items():
        with located(f"the powers {label!r} at {point}"):
            powers_at(powers.values[0], study.base, scenario)
            for key in powers.fixed_keys:
                if key in point:
                    advice = "use --networks" if key == "channel.index" else "use --set"
                    raise InputError(f"their rows follow {key}, so it cannot be varied; {advice}")


def _rows_of_given_powers(
    study: Study, spec: ComparisonSpec, label: str, point: dict[str, Any], options: Options
) -> list[Row]:
    """The rows of one set of given powers at one point, by network and seed."""
    rows: list[Row] = []
    for network, values in enumerate(spec.powers[label].values):
        scenario = study.scenario_at(point, network)
        with located(f"the powers {label!r} at {point}"):
            power = powers_at(values, study.base, scenario)
        seeds = study.seeds_of(network)
        measured_rows = score_powers(
            scenario,
            power,
            spec.powers_are_fractions,
            seeds,
            options.force,
            options.optimum,
            study.counts_final_record,
        )
        for seed, measured in zip(seeds, measured_rows, strict=True):
            trial = {"method": label, **point, "network": network, "seed": seed}
            row = labelled_row(trial, measured, repeat="")
            row["messages"] = 0.0 if row["status"] == "finished" else None
            if study.has_bits_column:
                row["bits_per_link_slot"] = 0.0
            rows.append(row)
    return rows


def _rows_of_runs(study: Study, runs: list[_MethodAtPoint], options: Options) -> list[list[Row]]:
    """The rows of each method at each point. Labels with the same settings share their trials."""
    distinct = {json.dumps(run.settings): run.settings for run in runs}
    all_rows = iter(study.rows(list(distinct.values())))
    rows = {key: list(islice(all_rows, options.trials_per_point)) for key in distinct}
    return [rows[json.dumps(run.settings)] for run in runs]


def _method_row(run: _MethodAtPoint, row: Row, messages: float | None) -> Row:
    """A sweep's row, with the method's label in place of its settings, and with its messages."""
    rest = {key: value for key, value in row.items() if key not in run.method_settings}
    # Columns keep their places from release to release, and this one came before the newer ones.
    newer_keys = ("bits_per_link_slot", "clipped_powers", "mean_rate_geometric")
    newer = {key: rest.pop(key) for key in newer_keys if key in rest}
    return {"method": run.label, **rest, "messages": messages, **newer}


def _messages(scenario: Scenario, layout: StateLayout, row: Row) -> float | None:
    """The broadcasts until the trial converged or ended: one per link and monitor per round."""
    if row["status"] != "finished":
        return None
    if not (layout.has_messages or scenario.spec.algorithm.protect):
        return 0.0
    converged = has_converged(row)
    if converged is None:
        return None
    slots = row["settled_at"] if converged else scenario.spec.algorithm.slots
    return float(scenario.processes * slots * layout.message.rounds)


def _method_notices(labels: list[str], all_rows: list[Row]) -> list[Notice]:
    """The warnings about each method's trials, each with the method's label in front."""
    labelled: list[Notice] = []
    for label in labels:
        rows = [row for row in all_rows if row["method"] == label]
        notices = Tally().add(rows).notices()
        violating = [row for row in rows if violates_constraints(row)]
        if violating:
            text = (
                f"{len(violating):,} of {len(rows):,} trials end with a constraint violated, which "
                "can raise a rate"
            )
            notices.append(Notice("limits_broken", text))
        labelled += [Notice(notice.code, f"{label}: {notice.text}") for notice in notices]
    return labelled
