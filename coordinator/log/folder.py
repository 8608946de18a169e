"""A run's folder and its small files."""

import json
import os
import platform
import re
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any, Protocol, Self

import msgpack
import numpy as np
import zmq

from ...nodes import VERSION
from ...nodes.base.errors import InputError
from ...nodes.system.atomic import make_folder, write_file, write_files
from ...nodes.system.locks import try_lock
from ..scenario.code_origins import ORIGINS_KEY, origins_of
from ..scenario.model import Scenario
from ..scenario.sections.links import named_utilities
from ..scenario.stand_ins import Reading, tabulate
from ..scenario.store import read_scenario, resolved_text
from .checkpoint import Checkpoint
from .gain_files import gain_file_names, write_gain_files
from .provenance import document_hashes, edits, file_hash

FORMAT = 2
_UTILITIES = "utilities.npz"


class EventLog(Protocol):
    """Adds a line to a run's events."""

    def __call__(self, event: str, /, **details: Any) -> None: ...


def folder_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:60]


def new_folder(out: Path | None, name: str) -> Path:
    """`out` if it is new or empty, else a new folder inside it; by default inside `logs`. Nothing is overwritten."""
    parent = Path("logs") if out is None else out
    try:
        make_folder(parent)
        if out is not None and not any(out.iterdir()):
            # Of two runs that are given one folder at once, only one can create this file.
            with suppress(FileExistsError):
                (out / "events.jsonl").touch(exist_ok=False)
                return out
        stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{folder_name(name)}"
        for attempt in count(1):
            with suppress(FileExistsError):
                path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
                path.mkdir()
                return path
    except OSError as error:
        raise InputError(
            f"cannot make a folder in {parent}: {error.strerror}; choose another with --out"
        ) from None
    raise AssertionError


def _json_bytes(content: dict[str, Any]) -> bytes:
    return f"{json.dumps(content, allow_nan=False)}\n".encode()


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_file(path, _json_bytes(content))


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        if content["format"] > newest_format:
            raise InputError(
                f"{path}: format {content['format']} is newer than this sinrlab reads; upgrade sinrlab"
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this file is damaged") from None
    return content


@contextmanager
def exclusive(path: Path, busy: str) -> Generator[None]:
    """Hold a lock on a file, which the system drops when the process dies."""
    with path.open("ab", buffering=0) as file:
        if not try_lock(file.fileno()):
            raise InputError(busy)
        yield


def _store(
    path: Path, scenario: Scenario, about: dict[str, Any], more: dict[str, Any]
) -> dict[str, Any]:
    text, files = resolved_text(scenario), gain_file_names(scenario)
    if tables := tabulate(named_utilities([*scenario.links, *scenario.spec.changes])):
        write_file(path / _UTILITIES, tables)
        files.append(_UTILITIES)
    hashes = {
        "scenario": document_hashes(text),
        "files": {name: file_hash(path / name) for name in files},
    }
    contents: list[tuple[Path, bytes]] = []
    # The files have just been hashed, and a recorded series can be large.
    if about.get("made_with", hashes) != hashes and not edits(
        path, about["made_with"] | {"files": {}}
    ):
        # Two files cannot change at once, so between the writes either scenario is accepted.
        contents.append((path / "run.json", _json_bytes(about | {"changing_to": hashes})))
    about = (
        about
        | more
        | {"objective": scenario.objective, "undefended": scenario.undefended, "made_with": hashes}
    )
    about[ORIGINS_KEY] = origins_of(scenario.code_in_use)
    about.pop("changing_to", None)
    contents.append((path / "scenario.toml", text.encode()))
    contents.append((path / "run.json", _json_bytes(about)))
    write_files(contents)
    return about


class RunFolder:
    def __init__(self, path: Path) -> None:
        if not (path / "run.json").is_file():
            raise InputError(f"{path}: not a run folder (it has no run.json)")
        self.path = path
        self.about = read_json(path / "run.json", FORMAT)
        self.trace_path = path / "trace.bin"
        self._events = path / "events.jsonl"
        self._unwritten = b""
        self.untouched = True
        """Until a sitting has something to add, it leaves the folder as it was."""

    @classmethod
    def create(
        cls, out: Path | None, scenario: Scenario, engine: str, more: dict[str, Any]
    ) -> Self:
        """`more` goes into run.json, and holds the fingerprints of the `code`. A failure leaves nothing behind."""
        path = new_folder(out, scenario.name)
        versions = {
            "sinrlab": VERSION,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "pyzmq": zmq.pyzmq_version(),
            "libzmq": zmq.zmq_version(),
            "msgpack": ".".join(map(str, msgpack.version)),
        }
        about = {
            "format": FORMAT,
            "name": scenario.name,
            "seed": scenario.spec.seed,
            "engine": engine,
        }
        about |= {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "machine": platform.machine(),
        }
        try:
            write_gain_files(path, scenario)
            _store(
                path,
                scenario,
                about | {"versions": versions, "read": scenario.read.to_json()},
                more,
            )
        except BaseException:
            for name in (*gain_file_names(scenario), "scenario.toml", _UTILITIES, "events.jsonl"):
                (path / name).unlink(missing_ok=True)
            with suppress(OSError):
                path.rmdir()
            raise
        return cls(path)

    def replan(self, scenario: Scenario, more: dict[str, Any]) -> None:
        """Store the scenario that a resumed run follows. A folder of format 1 gains its fingerprints here."""
        self.about = _store(self.path, scenario, self.about | {"format": FORMAT}, more)

    def require_unedited(self) -> None:
        if "changing_to" in self.about and not edits(self.path, self.about["changing_to"]):
            return
        if "made_with" in self.about and (changed := edits(self.path, self.about["made_with"])):
            raise InputError(
                f"{self.path}: this has changed since the run was made: {', '.join(changed)}. Undo that, or start a "
                f"new run from it with: sinrlab run {self.path}"
            )

    def scenario(self, for_reading: bool = False) -> Scenario:
        """The one that made the run. `for_reading`, it needs none of its plug-ins."""
        self.require_unedited()
        reading = None
        if for_reading:
            tables: dict[str, Any] = {}
            if _UTILITIES in self.about.get("made_with", {}).get("files", ()):
                with np.load(self.path / _UTILITIES) as stored:
                    tables = dict(stored)
            reading = Reading(
                self.about.get("objective", "utility"), tables, self.about.get("undefended", ())
            )
        return read_scenario(self.path / "scenario.toml", reading=reading)

    @contextmanager
    def writing(self) -> Generator[None]:
        with exclusive(self._events, f"{self.path}: this run is still going"):
            with self._events.open("r+b") as file:
                self._events_before = file.seek(0, os.SEEK_END)
                file.seek(max(0, self._events_before - 1))
                if file.read(1) not in (b"", b"\n"):
                    file.write(b"\n")
            try:
                yield
            finally:
                if self.untouched:
                    os.truncate(self._events, self._events_before)

    def is_being_written(self) -> bool:
        with self._events.open("ab", buffering=0) as file:
            return not try_lock(file.fileno())

    def touch(self) -> None:
        """From here on the sitting counts: its events stay, and the old summary goes."""
        self.untouched = False
        (self.path / "summary.json").unlink(missing_ok=True)

    def log(self, event: dict[str, Any]) -> None:
        """If the disk is full it raises, and keeps the event to write it with the next one."""
        self._unwritten += f"{json.dumps({'time': round(time.time(), 3), **event})}\n".encode()
        with self._events.open("ab", buffering=0) as file:
            while self._unwritten:
                self._unwritten = self._unwritten[file.write(self._unwritten) :]

    def events(self) -> list[dict[str, Any]]:
        """The whole lines; a crash can tear the last."""
        events: list[dict[str, Any]] = []
        written = self._events.read_bytes() if self._events.exists() else b""
        for line in (written + self._unwritten).splitlines():
            with suppress(ValueError):
                events.append(json.loads(line))
        return events

    def summary(self) -> dict[str, Any] | None:
        path = self.path / "summary.json"
        return read_json(path, FORMAT) if path.exists() else None

    def save_checkpoint(self, checkpoint: Checkpoint) -> None:
        write_file(self.path / "checkpoint.bin", checkpoint.pack())

    def checkpoint(self) -> Checkpoint | None:
        path = self.path / "checkpoint.bin"
        return Checkpoint.unpack(path.read_bytes()) if path.exists() else None
