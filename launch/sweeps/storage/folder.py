"""A study's folder: its plan, copies of its inputs, and the journal of finished batches."""

import hashlib
import io
import json
import shutil
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w

from ....coordinator.log.folder import exclusive, folder_name, read_json, write_json
from ....coordinator.log.provenance import document_hashes, edits, file_hash, short_hash
from ....coordinator.scenario.code_origins import (
    ORIGINS_KEY,
    changed_owners,
    stored_code_of,
    sweep_origins,
)
from ....coordinator.scenario.gains.given import read_options
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.settings import plain
from ....coordinator.scenario.stored_readings import READINGS_FOLDER, InputReadings
from ....nodes import VERSION
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.system.atomic import make_folder, write_file, writing
from ...deploy.code_fingerprints import changed_code
from ..execution.trials import Row
from .old_formats import first_format
from .row_store import RowStore

FORMAT = 3
_FILE_KEYS = ("channel.gains", "links")


def read_plan(folder: Path) -> dict[str, Any]:
    if not (folder / "sweep.json").is_file():
        raise InputError(f"{folder}: not a sweep folder (it has no sweep.json)")
    return read_json(folder / "sweep.json", FORMAT)


def _suffix(name: str) -> str:
    path = Path(name)
    return "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix


class StudyInputs:
    """The scenario and the files that a study reads, under the names that they have in its folder."""

    def __init__(self, base: Scenario, stored_names: Mapping[str, str] | None = None) -> None:
        """`stored_names` come from a folder that `base` was read from."""
        self._base = base
        self.stored_code = base.stored_code
        self._stored = stored_names or {}
        self.names: dict[str, str] = {}
        """For each file that a varied value names."""
        self.files: dict[str, Path | bytes] = {}
        self.readings = InputReadings(base.folder)
        document = plain(base.written) | {"name": base.name}
        gains: Any = document["channel"].get("gains")
        if isinstance(gains, str):
            document["channel"]["gains"] = name = f"gains{_suffix(gains)}"
            self.files[name] = base.folder / Path(gains).expanduser()
        elif gains is not None and not isinstance(gains, list):
            np.save(file := io.BytesIO(), np.asarray(gains))
            document["channel"]["gains"], self.files["gains.npy"] = "gains.npy", file.getvalue()
        self.has_given_gains = gains is not None
        self.document = dict(document)
        document["algorithm"] = {
            **document.get("algorithm", {}),
            "revision": base.spec.algorithm.revision,
        }
        self.pinned_text = tomli_w.dumps(document)

    def _file(self, given: str, stored: bool) -> str:
        if given not in self.names:
            self.names[given] = name = (
                self._stored.get(given) or f"input-{len(self.names) + 1}{_suffix(given)}"
            )
            self.files[name] = (
                self._base.folder / Path(self._stored.get(given, given)).expanduser()
            ).absolute()
        return self.names[given] if stored else str(self.files[self.names[given]])

    def located(self, settings: Mapping[str, Any], stored: bool = False) -> dict[str, Any]:
        """With each file named by where it is read from now, or by its name in the folder."""
        located = dict(settings)
        for key, value in settings.items():
            if key in _FILE_KEYS and isinstance(value, str):
                located[key] = self._file(value, stored)
            elif key == "channel" and type(value) is dict:
                channel = cast(dict[str, Any], value)
                if isinstance(gains := channel.get("gains"), str):
                    located[key] = channel | {"gains": self._file(gains, stored)}
        return located

    def add_readings(self, point: Mapping[str, Any], scenario: Scenario) -> None:
        """Notes how the inputs of `scenario`, the one at this point of the grid, were read."""
        channel = scenario.spec.channel
        self.readings.add_gains(channel.gains, read_options(channel))
        link_table = self.located(point).get("links")
        if isinstance(link_table, str):
            self.readings.add_links(link_table, channel.decimal)

    def hashes(self) -> dict[str, str]:
        return {
            name: short_hash(own) if isinstance(own, bytes) else file_hash(own)
            for name, own in self.files.items()
        }

    def size(self) -> int:
        size = self.readings.size_bytes()
        for file in self.files.values():
            size += len(file) if isinstance(file, bytes) else file.stat().st_size
        return size

    def store(self, folder: Path) -> None:
        write_file(folder / "scenario.toml", self.pinned_text.encode())
        for name, own in self.files.items():
            if isinstance(own, bytes):
                write_file(folder / name, own)
            elif not ((folder / name).exists() and own.samefile(folder / name)):
                with own.open("rb") as source, writing(folder / name) as copy:
                    shutil.copyfileobj(source, copy)
        self.readings.store(folder)


class SweepFolder:
    """`described` is the plan. With the inputs and the code, it decides which folder can be continued."""

    def __init__(
        self,
        described: dict[str, Any],
        inputs: StudyInputs,
        gains_hash: Callable[[Any], None],
        code: dict[str, Any],
    ) -> None:
        """`gains_hash` adds the gains to a hash; only a folder of format 1 needs it."""
        self._inputs = inputs
        self._described = described
        self._gains_hash = gains_hash
        made_with = {
            "scenario": document_hashes(inputs.pinned_text, ()),
            "files": inputs.hashes(),
            "code": code,
        }
        made_with["readings"] = inputs.readings.fingerprints()
        identity = short_hash(
            json.dumps(
                [described, made_with["scenario"], made_with["files"]], sort_keys=True
            ).encode()
        )
        self._own: dict[str, Any] = {
            "format": FORMAT,
            "sinrlab": VERSION,
            **described,
            "identity": identity[:12],
        }
        self._own |= {"made_with": made_with, "varied_files": inputs.names}
        self._own[ORIGINS_KEY] = sweep_origins(inputs.document, described, inputs.stored_code)
        self.about = self._own
        self.path = Path()
        self.shelf = RowStore()

    def _identities_in_format_1(self) -> Iterator[str]:
        """That format hashed a text with no revision, and perhaps with no table for one."""
        document = dict(self._inputs.document)
        if "algorithm" in document:
            document["algorithm"] = {
                key: value for key, value in document["algorithm"].items() if key != "revision"
            }
        for own in (document, {key: value for key, value in document.items() if value != {}}):
            identity = hashlib.sha256(f"{json.dumps(self._described)}{tomli_w.dumps(own)}".encode())
            self._gains_hash(identity)
            yield identity.hexdigest()[:12]

    def _differences(self, folder: Path, stored: dict[str, Any]) -> list[str]:
        owners = changed_owners(
            stored_code_of(stored, self._inputs.document), self._own[ORIGINS_KEY]
        )
        if owners:
            return owners
        if stored["format"] == 1:
            return ["its scenario or gains"] * (
                stored.get("identity") not in list(self._identities_in_format_1())
            )
        made_with = stored["made_with"]
        found = edits(folder, made_with, ()) if (folder / "batches.jsonl").exists() else []
        found += changed_code(made_with["code"], self._own["made_with"]["code"])
        readings = self._own["made_with"]["readings"]
        stored_readings = made_with.get("readings", {})
        if any(readings.get(name, then) != then for name, then in stored_readings.items()):
            found.append("how its input files are read")
        return found or ["its plan"] * (stored.get("identity") != self._own["identity"])

    def choose(self, out: Path | None) -> None:
        """An unfinished study of the same making is continued; a finished one only if `out` names it."""
        stem = f"sweep-{folder_name(self._described['name'])}-{self._own['identity']}"
        others = (
            (out or Path("logs")) / (stem if number == 1 else f"{stem}-{number}")
            for number in count(1)
        )
        self.path = out or next(others)
        while self.path.is_dir() and any(self.path.iterdir()):
            with suppress(InputError, KeyError):
                stored = read_plan(self.path)
                checkable = stored["format"] > 1 or not self._own["made_with"]["code"]
                if (
                    (self.path == out or not stored.get("finished"))
                    and checkable
                    and not self._differences(self.path, stored)
                ):
                    self.about = stored
                    return
            self.path = next(others)

    def reopen(self, folder: Path) -> None:
        self.path, self.about = folder, read_plan(folder)
        if changed := self._differences(folder, self.about):
            raise InputError(
                f"{folder}: this has changed since the stored trials were run: {', '.join(changed)}. "
                "Undo that, or start a new sweep"
            )

    @contextmanager
    def writing(self, figures: Sequence[str]) -> Generator[list[Notice]]:
        """Holds the lock, and yields what is to be said of the stored trials."""
        journal = self.path / "batches.jsonl"
        self._own["figures"] = list(figures)
        if self.about is self._own:
            self._create()
        with exclusive(journal, f"{self.path}: this sweep is still going"):
            yield self._read_journal(journal)
            write_json(self.path / "sweep.json", self.about | {"finished": True})

    def _create(self) -> None:
        try:
            make_folder(self.path)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {self.path}: {error.strerror}; choose another with --out"
            ) from None
        try:
            write_json(self.path / "sweep.json", self.about | {"finished": False})
            self._inputs.store(self.path)
        except BaseException:
            for name in ("sweep.json", "scenario.toml", *self._inputs.files):
                (self.path / name).unlink(missing_ok=True)
            shutil.rmtree(self.path / READINGS_FOLDER, ignore_errors=True)
            raise

    def _read_journal(self, journal: Path) -> list[Notice]:
        """One table never mixes two ways of measuring: an unfinished study runs another release's trials again."""
        older: set[str] = set()
        with journal.open("rb") as lines:
            for line in lines:
                with suppress(ValueError):
                    for key, rows in json.loads(line).items():
                        if rows[0].get("release") == VERSION or self.about.get("finished"):
                            settings, first_seed, _ = json.loads(key)
                            self.shelf.put(json.dumps(settings), first_seed, rows)
                            older.discard(key)
                        else:
                            older.add(key)
        if self.about.get("finished"):
            return earlier_release(self.path, self.about)
        if self.about is not self._own:
            self._inputs.store(self.path)
            self._own["first_format"] = first_format(self.about)
            self.about = self._own
            write_json(self.path / "sweep.json", self.about | {"finished": False})
        text = f"{len(older):,} stored batch(es) were measured by an earlier release, and are run again"
        return [Notice("earlier_release", text)] * bool(older)

    def keep(self, settings: str, first_seed: int, rows: list[Row]) -> None:
        self.shelf.put(settings, first_seed, rows)
        with (self.path / "batches.jsonl").open("a", encoding="utf-8") as file:
            # The leading line break closes any line that a crash has torn.
            file.write(f"\n{json.dumps({f'[{settings}, {first_seed}, {len(rows)}]': rows})}")


def earlier_release(folder: Path, plan: dict[str, Any]) -> list[Notice]:
    text = f"sinrlab {plan['sinrlab']} measured the trials in {folder}; its figures in dB may be first order"
    return [Notice("earlier_release", f"{text}, and it did not count radios that are off")] * (
        plan["format"] == 1
    )
