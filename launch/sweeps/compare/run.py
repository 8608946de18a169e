"""Several methods on the same networks and fault draws. It is a sweep whose first key is the method."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ....coordinator.log.provenance import short_hash
from ....coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.curves import curve_slots
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.settings import split_outside_brackets
from ....coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ....coordinator.scenario.validation_messages import located
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.rules.catalogue import published_by
from ....nodes.system.atomic import writing
from ...present import notebook
from ...present.style import check_formats
from ..execution.trials import DETAILS, Row
from ..grid import grid_points
from ..methods import method_keys, overlap, scenario_settings
from ..powers.reading import GivenPowers, read_powers
from ..powers.scoring import held_rows, powers_at
from ..results import write_csv
from ..study import Options, Study, trial_of
from ..summaries.estimates import has_settled
from ..summaries.survey import Tally
from .comparison import Comparison
from .presentation import write_page

Methods: TypeAlias = Sequence[str] | Mapping[str, Mapping[str, Any]]
PowerAxes: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
_OF_ONE_METHOD = ("method", "step", "multipliers", "multiplier_bound", "compact")


class ComparisonSpec(NamedTuple):
    """Who takes part, by label: keys as `method_keys` gives them, and powers as `read_powers` gives them."""

    methods: dict[str, dict[str, Any]]
    powers: dict[str, GivenPowers]
    shares: bool

    def described(self) -> dict[str, Any]:
        hashes = {label: short_hash(given.values.tobytes()) for label, given in self.powers.items()}
        plan: dict[str, Any] = {
            "methods": list(self.methods.items()),
            "powers": list(hashes.items()),
        }
        plan["shares"] = self.shares
        notes = {label: given.notes for label, given in self.powers.items() if given.notes}
        return plan | {"power_notes": notes} if notes else plan

    def power_notices(self) -> list[Notice]:
        """What was assumed in reading the powers."""
        return [
            Notice(note.code, f"the powers {label!r}: {note.text}")
            for label, given in self.powers.items()
            for note in given.notes
        ]


def contest_of(
    base: Scenario,
    methods: Methods,
    powers: Mapping[str, Any],
    unit: str | None,
    networks: int,
    axes: PowerAxes = None,
) -> tuple[Scenario, ComparisonSpec]:
    """The scenario without the keys that belong to its own method, which keeps them if it takes part."""
    labels = [
        label.strip()
        for label in (split_outside_brackets(methods, ",") if isinstance(methods, str) else methods)
    ]
    if not labels or not all(labels) or len({*labels, *powers}) < len(labels) + len(powers):
        raise InputError(
            "methods: give at least one, and each method and file of powers a name of its own"
        )
    written: dict[str, Any] = base.written.get("algorithm", {})
    own = {
        key: value
        for key, value in written.items()
        if key in (*_OF_ONE_METHOD, *base.method.parameters)
    }
    given_keys = (
        methods.values() if isinstance(methods, Mapping) else [dict[str, Any]() for _ in labels]
    )
    named = {
        label: method_keys(label, keys) for label, keys in zip(labels, given_keys, strict=True)
    }
    named = {
        label: (own if keys["method"] == base.method.name else {}) | keys
        for label, keys in named.items()
    }
    axes_by_label = axes if isinstance(axes, Mapping) else dict.fromkeys(powers, axes)
    if (axes and not powers) or not axes_by_label.keys() <= powers.keys():
        raise InputError("--power-axes (power_axes= in Python) is for powers that were not given")
    given: dict[str, GivenPowers] = {}
    for label, source in powers.items():
        with located(f"the powers {label!r}"):
            given[label] = read_powers(source, unit, base, networks, axes_by_label.get(label))
    shared = {f"algorithm.{key}": None for key in own if key != "method"}
    return base.changed(shared), ComparisonSpec(named, given, unit == "share")


def _messages(scenario: Scenario, row: Row) -> float | None:
    """Those sent until the trial settled or ended: one per link and monitor per slot."""
    if row["status"] != "finished":
        return None
    if not (published_by(scenario.rule) or scenario.spec.algorithm.protect):
        return 0.0
    settled = has_settled(row)
    if settled is None:
        return None
    slots = row["settled_at"] if settled else scenario.spec.algorithm.slots
    return float(scenario.processes * slots)


def _check_powers(study: Study, contest: ComparisonSpec, points: list[dict[str, Any]]) -> None:
    """That they hold at every point of the grid, before a folder is made."""
    for point in points if contest.powers else ():
        scenario = study.scenario_at(point, 0)
        for label, given in contest.powers.items():
            with located(f"the powers {label!r} at {point}"):
                powers_at(given.values[0], study.base, scenario)
                for key in given.fixed_keys:
                    if key in point:
                        advice = "use --networks" if key == "channel.index" else "use --set"
                        raise InputError(
                            f"their rows follow {key}, so it cannot be varied; {advice}"
                        )


def _held(
    study: Study, contest: ComparisonSpec, label: str, point: dict[str, Any], options: Options
) -> list[Row]:
    rows: list[Row] = []
    for network, given in enumerate(contest.powers[label].values):
        scenario = study.scenario_at(point, network)
        with located(f"the powers {label!r} at {point}"):
            power = powers_at(given, study.base, scenario)
        seeds = study.seeds_of(network)
        measured = held_rows(
            scenario,
            power,
            contest.shares,
            seeds,
            options.force,
            options.optimum,
            study.counts_final_record,
        )
        for seed, row in zip(seeds, measured, strict=True):
            trial = trial_of(
                {"method": label, **point, "network": network, "seed": seed, "repeat": ""}, row
            )
            rows.append(trial | {"messages": 0.0 if row["status"] == "finished" else None})
    return rows


def run_comparison(
    base: Scenario,
    contest: ComparisonSpec,
    vary: Mapping[str, Any],
    options: Options,
    figures: Sequence[str],
) -> Comparison:
    grid, points = grid_points(vary, options, len(contest.methods))
    methods = {label: scenario_settings(keys) for label, keys in contest.methods.items()}
    set_by_methods = {key for settings in methods.values() for key in settings}
    if clash := [key for key in grid if any(overlap(key, other) for other in set_by_methods)]:
        raise InputError(
            f"{clash[0]}: the methods set it, so it cannot be varied; list them as in adp[step=0.3]"
        )
    trials = [(label, point, point | keys) for point in points for label, keys in methods.items()]
    plan, options = {"vary": grid, "compare": contest.described()}, replace(options, detailed=True)
    study, rows = Study(base, plan, options, [settings for *_, settings in trials]), list[Row]()
    _check_powers(study, contest, points)
    with study.opened(figures) as rows_of:
        for number, given in enumerate(contest.powers.values(), start=1):
            with writing(study.folder / f"powers-{number}.npy") as file:
                np.save(file, given.values)
        held = [
            row
            for point in points
            for label in contest.powers
            for row in _held(study, contest, label, point, options)
        ]
        distinct = list({json.dumps(settings): settings for *_, settings in trials}.values())
        measured, each = list(rows_of(distinct)), options.networks * options.seeds
        slots: dict[str, list[int]] = {}
        channel_varies = False
        for label, point, settings in trials:
            scenario, first = study.scenario_at(settings, 0), distinct.index(settings) * each
            slots[json.dumps([*point.values(), label])] = curve_slots(scenario.spec.algorithm.slots)
            channel_varies |= scenario.timeline.gains_change
            for row in measured[first : first + each]:
                figures_only = {
                    key: value for key, value in row.items() if key not in methods[label]
                }
                rows.append({"method": label, **figures_only, "messages": _messages(scenario, row)})
        for point, label in product(points, contest.powers):
            last = study.scenario_at(point, 0).spec.algorithm.slots
            slots[json.dumps([*point.values(), label])] = curve_slots(last)
        labels = [*methods, *contest.powers]
        notices = [*study.notices, *contest.power_notices(), *_notices(labels, rows + held)]
        result = Comparison(
            study.folder, base.name, labels, list(grid), rows + held, slots, notices, channel_varies
        )
        columns = [
            name
            for name in {name: None for row in result.rows for name in row}
            if name not in DETAILS
        ]
        write_csv(result.folder / "trials.csv", result.rows, columns)
        write_csv(result.folder / "summary.csv", result.summary)
        write_page(result, result.name, result.page, notices, figures)
        return result


def _notices(labels: list[str], rows: list[Row]) -> list[Notice]:
    notices: list[Notice] = []
    for label in labels:
        own = [row for row in rows if row["method"] == label]
        found = Tally().add(own).notices()
        if breaking := sum((row["last_excess_db"] or 0) > LIMIT_TOLERANCE_DB for row in own):
            text = f"{breaking:,} of {len(own):,} trials end with a constraint violated, which can raise a rate"
            found.append(Notice("limits_broken", text))
        notices += [Notice(notice.code, f"{label}: {notice.text}") for notice in found]
    return notices


def stored_contest(folder: Path, described: dict[str, Any]) -> ComparisonSpec:
    """Edited powers give another plan, which the folder then refuses."""
    powers: dict[str, GivenPowers] = {}
    for number, (label, _) in enumerate(described["powers"], start=1):
        try:
            values = np.load(folder / f"powers-{number}.npy")
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"{folder}: cannot read powers-{number}.npy: {error}") from None
        notes = described.get("power_notes", {}).get(label, ())
        powers[label] = GivenPowers(values, tuple(Notice(*note) for note in notes))
    return ComparisonSpec(dict(described["methods"]), powers, described["shares"])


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
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a file's keys.
        methods: Their names, or a dictionary from labels to keys. A key is one of `[algorithm]`, or a
            dotted key that leaves the network as it is. Differences are from the first.
        vary: As for `sweep`.
        powers: Powers from elsewhere, by label: a file, an array or a DataFrame. Labels are matched
            to the links. The axes follow the gains', or are `[network, slot, link, channel]`, of
            which `slot` and one channel may be left out.
        power_unit: Of those: `"mW"`, `"W"`, `"dBm"`, or a `"share"` of `p_max`.
        power_axes: Their axes by name, as `"link,network"`; or a dictionary of that by label.
        seeds: Trials on each network. By default 10, or 1 with many networks.

    The other arguments are those of `sweep`.

    Example:
        >>> result = sinrlab.compare("downlink", ["augmented", "full-power"], seeds=1, slots=100, figures=())
        >>> result.column("last_sum_rate", "augmented").shape
        (1,)
    """
    check_formats(figures)
    base = scenario_of(
        source,
        {**(settings or {}), **({} if slots is None else {"algorithm.slots": slots})},
        faults,
    )
    folder, seeds = (
        None if out is None else Path(out),
        usual_seeds(networks) if seeds is None else seeds,
    )
    base, contest = contest_of(base, methods, powers or {}, power_unit, networks, power_axes)
    with notebook.progress_for(progress) as shown:
        options = Options(
            seeds, networks, engine, force, optimum, workers, scheduler, folder, shown
        )
        result = run_comparison(base, contest, vary or {}, options, figures)
    notebook.issue_warnings(result.warnings)
    return result


def usual_seeds(networks: int) -> int:
    return 1 if networks > 1 else Options.seeds
