"""Scenarios from files and built-in examples, and the resolved form that a run folder keeps."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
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
from .schema import FORMAT
from .settings import parse_toml
from .stand_ins import Reading
from .validation_messages import located

ScenarioLike: TypeAlias = Scenario | str | Path | Mapping[str, Any]
Settings: TypeAlias = Mapping[str, Any] | None
Faults: TypeAlias = Sequence[str | Mapping[str, Any]]

EXAMPLES = Path(__file__).parent / "examples"
# Those of release 0.1.0. Never add one: a user's folder may have had the name since.
_FIRST_EXAMPLES = (
    *("application-1", "application-2", "application-3", "channels", "foschini-miljanic"),
    *("paper", "paper-errors", "primary-arrives", "typical"),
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
    """That release's folders do not name the revision of the arithmetic, since there was only one."""
    for about in ("run.json", "sweep.json") if path.name == "scenario.toml" else ():
        with suppress(OSError, ValueError, KeyError, TypeError):
            return json.loads(path.with_name(about).read_bytes())["format"] == 1
    return False


def _description(path: Path) -> object:
    try:
        return parse_toml(read_text(path, [])).get("description")
    except (InputError, tomllib.TOMLDecodeError):
        return None


def _scenario_file(source: str | Path, notes: list[Notice]) -> Path:
    """A user's folder wins over an example of its name that was added after release 0.1.0."""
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


def read_scenario(
    source: str | Path,
    settings: Settings = None,
    faults: Faults = (),
    reading: Reading | None = None,
) -> Scenario:
    """From a TOML file, a run folder, or the name of a built-in example."""
    notes: list[Notice] = []
    path = _scenario_file(source, notes)
    text = read_text(path, notes)
    try:
        with located(str(source)):
            document = parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None
    if _stored_by_first_release(path) and isinstance(
        algorithm := document.setdefault("algorithm", {}), dict
    ):
        cast(dict[str, Any], algorithm).setdefault("revision", 1)
    folder = Path.cwd() if path.parent == EXAMPLES else path.absolute().parent
    stored_code = stored_code_beside(path, document)
    scenario = Scenario.build(document, str(source), folder, settings, faults, reading, stored_code)
    scenario.notes.extend(notes)
    return scenario


def scenario_of(source: ScenarioLike, settings: Settings = None, faults: Faults = ()) -> Scenario:
    faults = [faults] if isinstance(faults, str) else faults
    for registry in REGISTRIES.values():
        registry.rescan()
    if isinstance(source, Scenario):
        # A plug-in may have taken one of its names since the scenario was built.
        taken = any(
            code.is_built_in and code.registry.has_plugin(code.name) for code in source.code_in_use
        )
        if source.for_reading or taken:
            return Scenario.build(
                source.written,
                source.source,
                source.folder,
                settings,
                faults,
                stored_code=source.stored_code,
            )
        return source.changed(settings, faults)
    if isinstance(source, Mapping):
        return Scenario.build(source, "scenario", Path.cwd(), settings, faults)
    return read_scenario(source, settings, faults)


def stored_gains_name(scenario: Scenario) -> str:
    return "series.npy" if scenario.recording else "stations.npy" if scenario.cells else "gains.npy"


def _stored_channel(scenario: Scenario) -> dict[str, Any]:
    channel: dict[str, Any] = {"gains": stored_gains_name(scenario), "rows": "transmitter"}
    if (cells := scenario.cells) is not None:
        channel |= {
            "rows": "transmitter" if cells.uplink else "receiver",
            "direction": cells.direction,
        }
        channel["serving"] = scenario.serving
    if scenario.recording is not None:
        channel["time_axis"] = 0
        channel |= scenario.spec.channel.model_dump(
            include={"slots_per_sample", "past_end"}, exclude_unset=True
        )
    return channel


def resolved_text(scenario: Scenario) -> str:
    """The scenario with every default filled in. It needs no other file than its gains, under `stored_gains_name`."""
    document = scenario.spec.model_dump(
        exclude_none=True, exclude={"channel", "layout", "defaults", "links", "changes"}
    )
    document |= {"format": FORMAT, "name": scenario.name, "problem": scenario.network.problem}
    document["algorithm"] |= {
        key: value for key, value in scenario.method.parameters.items() if value is not None
    }
    if scenario.geometry is not None and scenario.geometry.moving:
        document["channel"] = scenario.spec.channel.model_dump(exclude_unset=True)
        if scenario.geometry.spec.min_distance is not None:
            document["channel"]["min_distance"] = scenario.geometry.spec.min_distance
    else:
        document["channel"] = _stored_channel(scenario)
    links = [link.model_dump(exclude_none=True) for link in scenario.links]
    for link in links:
        if link["utility"] in ("log", "loglog"):
            link.pop("alpha", None)
        for key in ("velocity", "rx_velocity") if "gains" in document["channel"] else ():
            link.pop(key, None)
    for entry, placement in zip(document["faults"], scenario.faults, strict=True):
        entry["on"] = placement.on
    document["links"] = links
    for number, monitor in enumerate(document["monitors"]):
        if (
            scenario.network.monitors is not None
            and "gains" in document["channel"]
            and "gains" not in monitor
        ):
            monitor |= {
                "gains": scenario.network.monitors.gains[..., number].tolist(),
                "scale": "linear",
            }
    document["changes"] = [
        change.model_dump(exclude_unset=True) for change in scenario.spec.changes
    ]
    return tomli_w.dumps({key: value for key, value in document.items() if value != []})
