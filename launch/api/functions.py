"""The functions of the Python API. Import them from `sinrlab.launch`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ...coordinator.reference.optimum import Objective
from ...coordinator.results.diagnosis import check_report, solve_report
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.caps import MOST_CHANNELS
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.schema import UNITS, Link
from ...coordinator.scenario.settings import plain
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ...coordinator.session import Observer
from ...nodes.base.errors import DivergedError, InputError, SinrlabError
from ...nodes.base.registry import suggestion
from ...nodes.faults.base import DeliveryFault, Fault, ValueFault
from ...nodes.faults.catalogue import FAULTS
from ...nodes.problem.utilities import UTILITIES, Utility
from ...nodes.rules.base import Rule
from ...nodes.rules.catalogue import RULES
from ..deploy import runner
from ..deploy.venues import Deployment, Transport
from .results import Point, Run, Solution

_POINT_KEYS = ("tx", "rx", "velocity", "rx_velocity")


def scenario(source: ScenarioLike, settings: Settings = None, faults: Faults = ()) -> Scenario:
    """From a TOML file, a run folder, an example's name or a dictionary of the file's keys.

    `faults` are added as by `--fault`, and then `settings` are made as by `--set`.
    """
    return scenario_of(source, settings, faults)


def _with_unit(value: Any, key: str, unit: str | None) -> Any:
    if isinstance(value, list):
        return [_with_unit(item, key, unit) for item in cast(list[Any], value)]
    if not isinstance(value, int | float):
        return value
    if unit is None:
        argument = "sinr_unit" if UNITS[key] == "ratio" else "power_unit"
        raise InputError(f"{key}: plain numbers need {argument}=, or write the unit in the value")
    return "none" if np.isinf(value) else f"{value!r} {unit}"


def from_arrays(
    gains: ArrayLike,
    *,
    rows: Literal["transmitter", "receiver"],
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear",
    power_unit: str | None = None,
    sinr_unit: str | None = None,
    settings: Settings = None,
    faults: Faults = (),
    **links: Any,
) -> Scenario:
    """From gains `[row, column]` or `[channel, row, column]`, and link keys such as `noise` and `p_max`.

    Each link key is one value for all, or one a link (`[link, channel]` for a value a channel). Values are text with a
    unit, or numbers in `power_unit` and `sinr_unit`. None or an infinity means no limit.
    """
    try:
        matrix = np.array(gains)
    except ValueError:
        raise InputError("gains: its rows differ in length; a square links-by-links matrix is needed") from None
    size = matrix.shape[-1] if matrix.ndim else 1
    tables: list[dict[str, Any]] = [{} for _ in range(size)]
    for key, given in links.items():
        if key not in Link.model_fields:
            raise InputError(f"{key}: unknown link key; {suggestion(key, list(Link.model_fields))}")
        value = plain(given)
        if key in UNITS:
            value = _with_unit(value, key, sinr_unit if UNITS[key] == "ratio" else power_unit)
        shared = not isinstance(value, list) or (key in _POINT_KEYS and np.ndim(given) == 1)
        values = cast(list[Any], [value] * size if shared else value)
        if len(values) != size:
            raise InputError(f"{key}: it has {len(values)} values for {size} links")
        for table, own in zip(tables, values, strict=True):
            table[key] = own
    channels = min(len(matrix), MOST_CHANNELS + 1) if matrix.ndim == 3 else 1
    document = {"channels": channels, "channel": {"gains": matrix, "rows": rows, "scale": scale}, "links": tables}
    return Scenario.build(document, "arrays", Path.cwd(), settings, faults)


def register(name: str, plugin: type[Rule] | type[Fault] | type[Utility]) -> None:
    """Make a class of this process usable by name in scenarios, on both engines and in local sweeps."""
    if issubclass(plugin, Rule):
        RULES.register(name, plugin)
    elif issubclass(plugin, Utility):
        UTILITIES.register(name, plugin)
    elif issubclass(plugin, ValueFault | DeliveryFault):
        FAULTS.register(name, plugin)
    else:
        raise InputError(f"{plugin.__name__} must be a subclass of Rule, Utility, ValueFault or DeliveryFault")


def _opened(summary: Summary) -> Run:
    if summary.status == "interrupted":
        raise KeyboardInterrupt(f"the run so far is in {summary.folder}")
    if summary.status != "finished":
        kind = DivergedError if summary.status == "diverged" else SinrlabError
        raise kind(f"{summary.error} (log: {summary.folder})")
    return Run(summary.folder)


def _deployment(transport: Transport | None, hosts: str | Path | None) -> Deployment:
    if transport not in (None, "ipc", "tcp"):
        raise InputError(f'the transport must be "ipc" or "tcp", not {transport!r}')
    return Deployment(transport, None if hosts is None else Path(hosts))


def run(
    source: ScenarioLike,
    *,
    engine: runner.Engine = "cluster",
    transport: Transport | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    until_settled: bool = False,
    hosts: str | Path | None = None,
    out: str | Path | None = None,
    force: bool = False,
    optimum: bool | None = None,
) -> Run:
    """As `sinrlab run`. A run that does not finish raises; its folder can still be opened with `load`."""
    named = {"algorithm.slots": slots, "seed": seed, "algorithm.until_settled": until_settled or None}
    settings = {**(settings or {}), **{key: value for key, value in named.items() if value is not None}}
    folder = None if out is None else Path(out)
    built = scenario(source, settings, faults)
    return _opened(runner.start(built, engine, _deployment(transport, hosts), folder, force, optimum, Observer()))


def resume(
    folder: str | Path,
    *,
    slots: int | None = None,
    transport: Transport | None = None,
    hosts: str | Path | None = None,
    optimum: bool | None = None,
    force: bool = False,
) -> Run:
    """As `sinrlab resume`: finish a run, or extend it to `slots` in all."""
    return _opened(runner.resume(Path(folder), slots, _deployment(transport, hosts), force, optimum, Observer()))


def load(folder: str | Path) -> Run:
    return Run(folder)


def solve(source: ScenarioLike, objective: Objective = "utility", *, settings: Settings = None) -> Solution:
    """The central optimum. Raises `InfeasibleError` if there is none."""
    if objective not in ("utility", "min-power", "max-min"):
        raise InputError(f"the objective must be utility, min-power or max-min, not {objective!r}")
    summary = solve_report(scenario(source, settings), objective)
    if summary.optimum is None:
        raise SinrlabError(summary.warnings[-1])
    return Solution(Point.from_json(summary.optimum.to_json()), summary.to_json())


def check(source: ScenarioLike, *, settings: Settings = None) -> dict[str, Any]:
    """What `sinrlab check --json` prints."""
    return check_report(scenario(source, settings)).to_json()


def report(
    runs: Run | str | Path | Sequence[Run | str | Path],
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
) -> Path:
    """As `sinrlab report`. Each figure is also written in the formats of `figures`, to a folder beside the page.

    An earlier report is replaced, and any other file only with `overwrite`.
    """
    from ..present.page import write_report

    listed = [runs] if isinstance(runs, Run | str | Path) else list(runs)
    return write_report([(run if isinstance(run, Run) else Run(run)).stored for run in listed], out, figures, overwrite)
