"""The scenario and the files that a study reads. Its folder keeps a copy of each."""

import io
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w

from ....coordinator.log.provenance import file_hash, short_hash
from ....coordinator.scenario.gains.given import read_options
from ....coordinator.scenario.gains.signal_gains import signal_options, signal_source
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.settings import plain
from ....coordinator.scenario.stored_readings import InputReadings
from ....nodes.system.atomic import write_file, writing

# The scenario keys whose value may be the name of a file.
_FILE_KEYS = ("channel.gains", "channel.signal_gains", "links")


def _suffix(name: str) -> str:
    """The end of a file's name that tells its format, such as ".npy" or ".csv.gz"."""
    path = Path(name)
    return "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix


def _with_files_renamed(
    settings: Mapping[str, Any], rename: Callable[[str], str]
) -> dict[str, Any]:
    """The settings, with `rename` applied to every name of a file in them."""
    renamed = dict(settings)
    for key, value in settings.items():
        if key in _FILE_KEYS and isinstance(value, str):
            renamed[key] = rename(value)
        elif key == "channel" and type(value) is dict:
            renamed[key] = {
                name: rename(item)
                if f"channel.{name}" in _FILE_KEYS and isinstance(item, str)
                else item
                for name, item in cast(dict[str, Any], value).items()
            }
    return renamed


class StudyInputs:
    """Collects a study's input files, and gives each the name that it has in the study's folder.

    Attributes:
        document: The base scenario as TOML's types, with its file of gains under that name.
        scenario_text: The text of the folder's `scenario.toml`.
        files: By its name in the folder, each file's present path, or its bytes if it has none.
        varied_files: For each file that a varied value names, its name in the folder.
        readings: How each file was read.
        has_given_gains: Whether the gains are given as numbers, and not drawn from a model.
    """

    def __init__(self, base: Scenario, stored_names: Mapping[str, str] | None = None) -> None:
        """For a study that is resumed, `stored_names` are the `varied_files` of its folder."""
        self._base_folder = base.folder
        self._stored_names = stored_names or {}
        self.stored_code = base.stored_code
        self.files: dict[str, Path | bytes] = {}
        self.varied_files: dict[str, str] = {}
        self.readings = InputReadings(base.folder)
        self.document: dict[str, Any] = plain(base.written) | {"name": base.name}
        self.has_given_gains = self.document["channel"].get("gains") is not None
        self._add_base_gains(self.document["channel"], "gains")
        self._add_base_gains(self.document["channel"], "signal_gains")
        # The revision is written out, so that a later release runs the same method.
        algorithm = self.document.get("algorithm", {}) | {"revision": base.spec.algorithm.revision}
        self.scenario_text = tomli_w.dumps(self.document | {"algorithm": algorithm})

    def _add_base_gains(self, channel: dict[str, Any], key: str) -> None:
        """Add gains from a file or an array to the files, and point `channel` at their copy."""
        gains = channel.get(key)
        if gains is None or isinstance(gains, list):
            return
        if isinstance(gains, str):
            name = f"{key}{_suffix(gains)}"
            self.files[name] = self._base_folder / Path(gains).expanduser()
        else:
            name = f"{key}.npy"
            npy_file = io.BytesIO()
            np.save(npy_file, np.asarray(gains))
            self.files[name] = npy_file.getvalue()
        channel[key] = name

    def _stored_name(self, path: str) -> str:
        """The name in the folder of a file that a varied value names. A new file is added."""
        if path not in self.varied_files:
            if path in self._stored_names:
                name = source = self._stored_names[path]
            else:
                name = f"input-{len(self.varied_files) + 1}{_suffix(path)}"
                source = path
            self.varied_files[path] = name
            self.files[name] = (self._base_folder / Path(source).expanduser()).absolute()
        return self.varied_files[path]

    def with_stored_names(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings, with each file named as it is in the study's folder."""
        return _with_files_renamed(settings, self._stored_name)

    def with_paths(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings, with each file named by the absolute path from which it is read now."""
        return _with_files_renamed(settings, lambda path: str(self.files[self._stored_name(path)]))

    def add_readings(self, point: Mapping[str, Any], scenario: Scenario) -> None:
        """Note how the inputs of `scenario`, the one at this point of the grid, were read."""
        channel = scenario.spec.channel
        self.readings.add_gains(channel.gains, read_options(channel))
        if channel.has_signal_gains:
            self.readings.add_gains(signal_source(channel), signal_options(channel))
        link_table = self.with_paths(point).get("links")
        if isinstance(link_table, str):
            self.readings.add_links(link_table, channel.decimal)

    def hashes(self) -> dict[str, str]:
        return {
            name: short_hash(source) if isinstance(source, bytes) else file_hash(source)
            for name, source in self.files.items()
        }

    def size_bytes(self) -> int:
        size = self.readings.size_bytes()
        for source in self.files.values():
            size += len(source) if isinstance(source, bytes) else source.stat().st_size
        return size

    def store(self, folder: Path) -> None:
        """Write the scenario, the files and their readings to the study's folder."""
        write_file(folder / "scenario.toml", self.scenario_text.encode())
        for name, source in self.files.items():
            target = folder / name
            if isinstance(source, bytes):
                write_file(target, source)
            elif not (target.exists() and source.samefile(target)):
                with source.open("rb") as original, writing(target) as copy:
                    shutil.copyfileobj(original, copy)
        self.readings.store(folder)
