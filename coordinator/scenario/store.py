"""Scenarios from files and built-in examples, and the resolved form that a run folder keeps."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

import tomli_w

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.registry import suggestion
from ...nodes.plugins.code_in_use import REGISTRIES
from ...nodes.system.textfile import read_text
from .code_origins import stored_code_beside
from .model import Scenario
from .schema import FORMAT, Link
from .sections.method import with_method
from .settings import parse_toml
from .stand_ins import StandIns
from .validation_messages import located

ScenarioLike: TypeAlias = Scenario | str | Path | Mapping[str, Any]
Settings: TypeAlias = Mapping[str, Any] | None
Faults: TypeAlias = Sequence[str | Mapping[str, Any]]

EXAMPLES = Path(__file__).parent / "examples"
_SUFFIXES_OF_GAINS = (".npy", ".npz", ".mat", ".xlsx", ".h5", ".hdf5", ".mtx")
# A file with one of these may still be a scenario.
_SUFFIXES_OF_TEXT_DATA = (".csv", ".tsv", ".dat")
# Those of release 0.1.0. Never add one: a user's folder may have had the name since.
_FIRST_EXAMPLES = (
    "application-1",
    "application-2",
    "application-3",
    "channels",
    "foschini-miljanic",
    "paper",
    "paper-errors",
    "primary-arrives",
    "energy-efficiency",
    "typical",
)


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise InputError(
            f"{name}: no such file or built-in example; {suggestion(name, example_names())}"
        )
    return EXAMPLES / f"{name}.toml"


def _stored_by_first_release(path: Path) -> bool:
    """Whether this is the scenario of a run or sweep folder of release 0.1.0."""
    if path.name != "scenario.toml":
        return False
    for name in ("run.json", "sweep.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            return json.loads(path.with_name(name).read_bytes())["format"] == 1
    return False


def _description(path: Path) -> object:
    try:
        return parse_toml(read_text(path, [])).get("description")
    except (InputError, tomllib.TOMLDecodeError):
        return None


def _scenario_file(source: str | Path, notes: list[Notice]) -> Path:
    """The file that a path, a run folder or an example's name stands for.

    A user's folder wins over an example of its name that was added after release 0.1.0.
    """
    path = Path(source)
    name = str(source)
    in_folder = path / "scenario.toml"
    if not in_folder.is_file():
        is_bare_name = not path.is_file() and not path.suffix and len(path.parts) == 1
        return example_path(name) if is_bare_name else path
    if name not in example_names():
        return in_folder
    example = example_path(name)
    # As after `run NAME --out NAME`. The same command must give the same run again.
    if _description(in_folder) == _description(example):
        return example
    if name in _FIRST_EXAMPLES:
        text = f"{name!r} is the built-in example, not your folder; write {in_folder} for that"
        notes.append(Notice("name_shared", text))
        return example
    notes.append(Notice("name_shared", f"{name!r} is your folder, not the built-in example"))
    return in_folder


def _data_file_error(source: str | Path) -> InputError:
    return InputError(
        f"{source} is a data file, not a scenario. Name it in a TOML file, as gains under "
        "[channel], with its rows, and give noise and p_max under [defaults]. Or in Python load "
        "it and call sinrlab.from_arrays"
    )


def read_scenario(
    source: str | Path,
    settings: Settings = None,
    faults: Faults = (),
    stand_ins: StandIns | None = None,
) -> Scenario:
    """The scenario of a TOML file, a run folder, or the name of a built-in example."""
    notes: list[Notice] = []
    path = _scenario_file(source, notes)
    if path.suffix.lower() in _SUFFIXES_OF_GAINS:
        raise _data_file_error(source)
    text = read_text(path, notes)
    try:
        with located(str(source)):
            document = parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        if path.suffix.lower() in _SUFFIXES_OF_TEXT_DATA:
            raise _data_file_error(source) from None
        raise InputError(f"{source}: not valid TOML: {error}") from None
    if _stored_by_first_release(path):
        # That release had only one revision of the arithmetic, so its folders name none.
        algorithm = document.setdefault("algorithm", {})
        if isinstance(algorithm, dict):
            cast(dict[str, Any], algorithm).setdefault("revision", 1)
    folder = Path.cwd() if path.parent == EXAMPLES else path.absolute().parent
    stored_code = stored_code_beside(path, document)
    scenario = Scenario.build(
        document, str(source), folder, settings, faults, stand_ins, stored_code
    )
    scenario.notes.extend(notes)
    return scenario


def _check_arguments(source: object, settings: object) -> None:
    """Explain the commonest mix-ups, which would otherwise fail far from their cause."""
    if not isinstance(settings, Mapping | None):
        raise InputError('settings must be a dictionary, such as {"algorithm.slots": 100}')
    if hasattr(source, "shape") or type(source) in (list, tuple):
        raise InputError(
            "this takes a scenario, not a matrix. Make one with sinrlab.from_arrays(gains, "
            'rows="transmitter", noise="1 mW", p_max="1 mW"), or get a method\'s powers at once '
            "with sinrlab.allocate"
        )
    if not isinstance(source, Scenario | str | PathLike | Mapping):
        advice = "; pass its .folder" if hasattr(source, "folder") else ""
        raise InputError(
            "this takes a Scenario, a TOML file, a run folder, an example's name or a dictionary, "
            f"not a value of type {type(source).__name__}{advice}"
        )


def _written_document(source: ScenarioLike) -> Mapping[str, Any]:
    """The document before any check. It is empty for a file that `read_scenario` will refuse."""
    if isinstance(source, Scenario):
        return source.written
    if isinstance(source, Mapping):
        return source
    try:
        return parse_toml(read_text(_scenario_file(source, []), []))
    except (InputError, tomllib.TOMLDecodeError):
        return {}


def scenario_of(
    source: ScenarioLike, settings: Settings = None, faults: Faults = (), method: str | None = None
) -> Scenario:
    """The scenario of whatever a caller may give for one, with the plug-ins that exist now.

    A `method` takes the place of the scenario's own, and of the keys that tune that.
    """
    _check_arguments(source, settings)
    if method is not None:
        settings = with_method(_written_document(source), method, settings or {})
    if isinstance(faults, str):
        faults = [faults]
    for registry in REGISTRIES.values():
        registry.rescan()
    if isinstance(source, Mapping):
        return Scenario.build(source, "scenario", Path.cwd(), settings, faults)
    if not isinstance(source, Scenario):
        return read_scenario(source, settings, faults)
    if source.for_reading or _lost_a_name_to_a_plugin(source):
        return Scenario.build(
            source.written, source.source, source.folder, settings, faults, None, source.stored_code
        )
    return source.changed(settings, faults)


def _lost_a_name_to_a_plugin(scenario: Scenario) -> bool:
    """Whether a plug-in has taken one of its built-in names since the scenario was built."""
    built_in = [code for code in scenario.code_in_use if code.is_built_in]
    return any(code.registry.has_plugin(code.name) for code in built_in)


def stored_gains_name(scenario: Scenario) -> str:
    """The file in a run folder from which its scenario reads the gains."""
    if scenario.recording is not None:
        return "series.npy"
    return "gains.npy" if scenario.cells is None else "stations.npy"


def _channel_of_stored_gains(scenario: Scenario) -> dict[str, Any]:
    channel: dict[str, Any] = {"gains": stored_gains_name(scenario), "rows": "transmitter"}
    if scenario.cells is not None:
        # The file has a row for each user.
        channel["rows"] = "transmitter" if scenario.cells.uplink else "receiver"
        channel["direction"] = scenario.cells.direction
        channel["serving"] = scenario.serving
    if scenario.recording is not None:
        channel["time_axis"] = 0
        channel |= scenario.spec.channel.model_dump(
            include={"slots_per_sample", "past_end"}, exclude_unset=True
        )
    return channel


def _resolved_channel(scenario: Scenario) -> dict[str, Any]:
    """`[channel]` with stored gains, unless terminals move, which takes the model."""
    geometry = scenario.geometry
    if geometry is None or not geometry.moving:
        return _channel_of_stored_gains(scenario)
    channel = scenario.spec.channel.model_dump(exclude_unset=True)
    if geometry.spec.min_distance is not None:
        channel["min_distance"] = geometry.spec.min_distance
    return channel


def _resolved_link(link: Link, has_stored_gains: bool) -> dict[str, Any]:
    """A link's keys, without those that would be refused for having no effect."""
    keys = link.model_dump(exclude_none=True)
    if link.utility in ("log", "loglog"):
        keys.pop("alpha", None)
    if has_stored_gains:
        keys.pop("velocity", None)
        keys.pop("rx_velocity", None)
    return keys


def resolved_text(scenario: Scenario) -> str:
    """The scenario as TOML, with every default filled in.

    The only file that it needs is that of its gains, under `stored_gains_name`.
    """
    spec = scenario.spec
    document = spec.model_dump(
        exclude_none=True, exclude={"channel", "layout", "defaults", "links", "changes"}
    )
    document |= {"format": FORMAT, "name": scenario.name, "problem": scenario.network.problem}
    for key, value in scenario.method.parameters.items():
        if value is not None:
            document["algorithm"][key] = value
    for entry, placement in zip(document["faults"], scenario.faults, strict=True):
        entry["on"] = placement.on
    document["channel"] = _resolved_channel(scenario)
    if scenario.geometry is not None and scenario.geometry.torus is not None:
        document["channel"]["wrap_periods"] = scenario.geometry.spec.wrap_periods
    has_stored_gains = "gains" in document["channel"]
    document["links"] = [_resolved_link(link, has_stored_gains) for link in scenario.links]
    if has_stored_gains and scenario.network.monitors is not None:
        for index, monitor in enumerate(document["monitors"]):
            if "gains" not in monitor:
                monitor["gains"] = scenario.network.monitors.gains[..., index].tolist()
                monitor["scale"] = "linear"
    document["changes"] = [change.model_dump(exclude_unset=True) for change in spec.changes]
    return tomli_w.dumps({key: value for key, value in document.items() if value != []})
