"""The functions of the Python API. Import them from `sinrlab.launch`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ...coordinator.reference.optimum import Objective
from ...coordinator.results.diagnosis import check_report, solve_report
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.caps import MOST_CHANNELS
from ...coordinator.scenario.files.frames import is_frame, is_pandas, row_labels
from ...coordinator.scenario.files.headings import check_same_order, word
from ...coordinator.scenario.files.inline import is_table, open_inline
from ...coordinator.scenario.files.opened import ReadOptions, from_sparse
from ...coordinator.scenario.messages import located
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


def _as_array(gains: ArrayLike) -> Any:
    try:
        array = np.asanyarray(gains)
    except ValueError:
        raise InputError("gains: its rows differ in length; a square links-by-links matrix is needed") from None
    return array.tolist() if array.dtype.kind == "O" else array


def _as_points(frame: Any) -> Any:
    """A DataFrame of positions, with its columns in the order x, y, z."""
    names = [word(str(column)) for column in frame.columns]
    if any(re.search(r"(^|_)(lat|lon|lng)", name) for name in names):
        raise InputError("positions are in metres; for degrees, give a table with tx_lat and so on as the key links")
    axes = [name[-1:] for name in names]
    return frame.iloc[:, np.argsort(axes)] if sorted(axes) in (["x", "y"], ["x", "y", "z"]) else frame


def _network(
    gains: ArrayLike, written: Any, channel: dict[str, Any], settings: Mapping[str, Any]
) -> tuple[dict[str, Any], int, Sequence[str]]:
    """A document with the channel alone, and the number and the labels of its links."""
    cells, time = (settings.get(f"channel.{key}", channel.get(key)) for key in ("serving", "time_axis"))
    with located("gains"):
        # The shape alone is wanted here, so a missing gain is left for the scenario to judge.
        opened = open_inline(written, ReadOptions(missing="no_path", cells=cells is not None, series=time is not None))
    shape = [size for axis, size in enumerate(opened.shape) if time not in (axis, axis - len(opened.shape))]
    stacked = len(shape) == 3 and (shape[1] == shape[2] or (cells is not None and "channel.index" not in settings))
    matrix = written if opened.form == "table" else np.array(opened.values)
    document = {"channels": min(shape[0], MOST_CHANNELS + 1) if stacked else 1, "channel": channel | {"gains": matrix}}
    if cells is None:
        size = ([size for size in shape if size != 1] or [1])[-1] if shape[-2:] != [1, 1] else 1
        return document, size, opened.link_labels or ([] if opened.edges else row_labels(gains))
    # Which side holds the users is for the scenario to say.
    of_gains = {key: value for key, value in settings.items() if key.startswith("channel")}
    bare = Scenario.build(document | {"defaults": {"noise": "1 mW", "p_max": "1 mW"}}, "arrays", Path.cwd(), of_gains)
    return document, bare.size, bare.read.gains.link_labels if bare.read.gains else ()


def from_arrays(
    gains: ArrayLike,
    *,
    rows: Literal["transmitter", "receiver"],
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear",
    serving: ArrayLike | Literal["strongest"] | None = None,
    direction: Literal["uplink", "downlink"] | None = None,
    station_p_max: Any = None,
    time_axis: int | None = None,
    slots_per_sample: int | None = None,
    power_unit: str | None = None,
    sinr_unit: str | None = None,
    settings: Settings = None,
    faults: Faults = (),
    **links: Any,
) -> Scenario:
    """From gains `[row, column]` or `[channel, row, column]`, and link keys such as `noise` and `p_max`.

    Each link key is one value for all, or one a link (`[link, channel]` for a value a channel). Values are text with a
    unit, or numbers in `power_unit` and `sinr_unit`. None or an infinity means no limit. A DataFrame's labels are
    checked as a file's are, and a Series must list the links in the order of the gains.

    With `serving`, the gains are `[user, station]`, and with `time_axis` they have one more axis, of samples. These
    arguments and those between them are the keys of `[channel]`.
    """
    if hasattr(gains, "tocoo"):
        gains = np.ma.filled(from_sparse(gains), 0.0 if scale in ("linear", "amplitude") else np.nan)
    written = plain(gains if is_pandas(gains) or is_table(gains) else _as_array(gains), "gains")
    channel: dict[str, Any] = {"rows": rows, "scale": scale, "serving": serving, "direction": direction}
    channel |= {"time_axis": time_axis, "slots_per_sample": slots_per_sample}
    channel = plain(channel | {"station_p_max": _with_unit(plain(station_p_max), "p_max", power_unit)})
    document, size, labels = _network(gains, written, channel, settings or {})
    tables: list[dict[str, Any]] = [{} for _ in range(size)]
    for key, given in links.items():
        if key not in Link.model_fields:
            raise InputError(f"{key}: unknown link key; {suggestion(key, list(Link.model_fields))}")
        with located(key):
            check_same_order(row_labels(given), labels, "its labels and those of the gains")
            value = plain(_as_points(given) if key in _POINT_KEYS and is_frame(given) else given)
        if key in UNITS:
            value = _with_unit(value, key, sinr_unit if UNITS[key] == "ratio" else power_unit)
        shared = not isinstance(value, list) or (key in _POINT_KEYS and np.ndim(given) == 1)
        values = cast(list[Any], [value] * size if shared else value)
        if len(values) != size:
            raise InputError(f"{key}: it has {len(values)} values for {size} links")
        for table, own in zip(tables, values, strict=True):
            table[key] = own
    return Scenario.build(document | {"links": tables}, "arrays", Path.cwd(), settings, faults)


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
    """The central optimum, or the best known point if not `certified`. Raises `InfeasibleError` if there is none."""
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
