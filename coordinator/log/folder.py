"""A run's folder, and its files other than the trace and the gains.

`run.json` says what made the run, `scenario.toml` repeats it, `events.jsonl` lists what happened,
and `summary.json` holds the results. A session is one process's work on the run: its start, or a
resume. It holds a lock on the events while it writes.
"""

import json
import os
import platform
import re
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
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
from ..scenario.stand_ins import StandIns, tabulate
from ..scenario.store import read_scenario, resolved_text
from .checkpoint import Checkpoint
from .gain_files import gain_file_names, write_gain_files
from .provenance import document_hashes, edits, file_hash

FORMAT = 2
_UTILITIES = "utilities.npz"
_LONGEST_FOLDER_NAME = 60


class EventLog(Protocol):
    """Adds a line to a run's events."""

    def __call__(self, event: str, /, **details: Any) -> None: ...


def folder_name(name: str) -> str:
    """A scenario's name as a safe part of a folder's name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:_LONGEST_FOLDER_NAME]


def _claim_if_empty(folder: Path) -> bool:
    """Whether the folder was empty, and is now this run's."""
    if any(folder.iterdir()):
        return False
    try:
        # Of two runs that are given one folder at once, only one can create this file.
        (folder / "events.jsonl").touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _new_subfolder(parent: Path, name: str) -> Path:
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{folder_name(name)}"
    path = parent / stem
    attempt = 1
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            attempt += 1
            path = parent / f"{stem}-{attempt}"
        else:
            return path


def new_folder(out: Path | None, name: str) -> Path:
    """A folder in which nothing can be overwritten.

    It is `out` if that is new or empty, and else a new folder inside `out`, or by default `logs`.
    """
    parent = Path("logs") if out is None else out
    try:
        make_folder(parent)
        if out is not None and _claim_if_empty(out):
            return out
        return _new_subfolder(parent, name)
    except OSError as error:
        raise InputError(
            f"cannot make a folder in {parent}: {error.strerror}; choose another with --out"
        ) from None


def _json_bytes(content: dict[str, Any]) -> bytes:
    return f"{json.dumps(content, allow_nan=False)}\n".encode()


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_file(path, _json_bytes(content))


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """The content of a JSON file that names its `format`. Any failure is an InputError."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        is_too_new = content["format"] > newest_format
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this file is damaged") from None
    if is_too_new:
        raise InputError(
            f"{path}: format {content['format']} is newer than this sinrlab reads; upgrade sinrlab"
        )
    return content


@contextmanager
def exclusive(path: Path, busy: str) -> Generator[None]:
    """Holds a lock on a file, or raises InputError(busy). The lock dies with the process."""
    with path.open("ab", buffering=0) as file:
        if not try_lock(file.fileno()):
            raise InputError(busy)
        yield


def _versions() -> dict[str, str]:
    return {
        "sinrlab": VERSION,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "pyzmq": zmq.pyzmq_version(),
        "libzmq": zmq.zmq_version(),
        "msgpack": ".".join(map(str, msgpack.version)),
    }


def _replaces_intact_scenario(path: Path, about: dict[str, Any], hashes: dict[str, Any]) -> bool:
    """Whether the folder holds another scenario than that of `hashes`, as it was stored."""
    if "made_with" not in about or about["made_with"] == hashes:
        return False
    # The files are left out: they have just been hashed, and a recorded series can be large.
    return not edits(path, about["made_with"] | {"files": {}})


def _store_scenario(
    path: Path, scenario: Scenario, about: dict[str, Any], more: dict[str, Any]
) -> dict[str, Any]:
    """Writes `scenario.toml` and `run.json` beside the gains, and returns the latter's content.

    `about` is that content so far, and `more` is added to it.
    """
    text = resolved_text(scenario)
    files = gain_file_names(scenario)
    tables = tabulate(named_utilities([*scenario.links, *scenario.spec.changes]))
    if tables is not None:
        write_file(path / _UTILITIES, tables)
        files.append(_UTILITIES)
    hashes = {
        "scenario": document_hashes(text),
        "files": {name: file_hash(path / name) for name in files},
    }
    writes: list[tuple[Path, bytes]] = []
    if _replaces_intact_scenario(path, about, hashes):
        # Two files cannot change at once, so between the writes either scenario is accepted.
        writes.append((path / "run.json", _json_bytes(about | {"changing_to": hashes})))
    about = {
        **about,
        **more,
        "objective": scenario.objective,
        "undefended": scenario.undefended,
        "made_with": hashes,
        ORIGINS_KEY: origins_of(scenario.code_in_use),
    }
    about.pop("changing_to", None)
    writes.append((path / "scenario.toml", text.encode()))
    writes.append((path / "run.json", _json_bytes(about)))
    write_files(writes)
    return about


class RunFolder:
    """An existing run folder.

    Attributes:
        about: The content of `run.json`.
        untouched: True until this session has something to add. One that ends so leaves the
            folder as it was.
    """

    def __init__(self, path: Path) -> None:
        if not (path / "run.json").is_file():
            raise InputError(f"{path}: not a run folder (it has no run.json)")
        self.path = path
        self.about = read_json(path / "run.json", FORMAT)
        self.trace_path = path / "trace.bin"
        self.untouched = True
        self._events = path / "events.jsonl"
        self._unwritten = b""

    @classmethod
    def create(
        cls, out: Path | None, scenario: Scenario, engine: str, more: dict[str, Any]
    ) -> Self:
        """Makes the folder of a new run, where `new_folder` puts it. A failure leaves nothing.

        `more` goes into `run.json`, and holds the fingerprints of the `code`.
        """
        path = new_folder(out, scenario.name)
        try:
            about = {
                "format": FORMAT,
                "name": scenario.name,
                "seed": scenario.spec.seed,
                "engine": engine,
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
                "machine": platform.machine(),
                "versions": _versions(),
                "read": scenario.read.to_json(),
            }
            write_gain_files(path, scenario)
            _store_scenario(path, scenario, about, more)
        except BaseException:
            for name in (*gain_file_names(scenario), "scenario.toml", _UTILITIES, "events.jsonl"):
                (path / name).unlink(missing_ok=True)
            with suppress(OSError):
                path.rmdir()
            raise
        return cls(path)

    def replan(self, scenario: Scenario, more: dict[str, Any]) -> None:
        """Stores the scenario that the run follows from now on, and adds `more` to `run.json`.

        A folder of format 1 gains its hashes here.
        """
        self.about = _store_scenario(self.path, scenario, self.about | {"format": FORMAT}, more)

    def require_unedited(self) -> None:
        """Raises InputError if the scenario or its files are not those that were stored."""
        if "changing_to" in self.about and not edits(self.path, self.about["changing_to"]):
            return
        if "made_with" not in self.about:
            return
        changed = edits(self.path, self.about["made_with"])
        if changed:
            raise InputError(
                f"{self.path}: this has changed since the run was made: {', '.join(changed)}. "
                f"Undo that, or start a new run from it with: sinrlab run {self.path}"
            )

    def scenario(self, for_reading: bool = False) -> Scenario:
        """The scenario that made the run. If it is only `for_reading`, it needs no plug-in."""
        self.require_unedited()
        stand_ins = self._stand_ins() if for_reading else None
        return read_scenario(self.path / "scenario.toml", stand_ins=stand_ins)

    def _stand_ins(self) -> StandIns:
        tables: dict[str, Any] = {}
        if _UTILITIES in self.about.get("made_with", {}).get("files", ()):
            with np.load(self.path / _UTILITIES) as stored:
                tables = dict(stored)
        objective = self.about.get("objective", "utility")
        return StandIns(objective, tables, self.about.get("undefended", ()))

    @contextmanager
    def writing(self) -> Generator[None]:
        """Holds the folder for one session. If that stays `untouched`, its events are removed."""
        with exclusive(self._events, f"{self.path}: this run is still going"):
            with self._events.open("r+b") as file:
                size_before = file.seek(0, os.SEEK_END)
                # A line that a crash has torn must not swallow the next one.
                file.seek(max(0, size_before - 1))
                if file.read(1) not in (b"", b"\n"):
                    file.write(b"\n")
            try:
                yield
            finally:
                if self.untouched:
                    os.truncate(self._events, size_before)

    def is_being_written(self) -> bool:
        with self._events.open("ab", buffering=0) as file:
            return not try_lock(file.fileno())

    def touch(self) -> None:
        """Marks the session as one that changes the run: its events stay, the old summary goes."""
        self.untouched = False
        (self.path / "summary.json").unlink(missing_ok=True)

    def log(self, event: dict[str, Any]) -> None:
        """Appends an event. On a full disk it raises, and writes the event with the next one."""
        line = json.dumps({"time": round(time.time(), 3), **event})
        self._unwritten += f"{line}\n".encode()
        with self._events.open("ab", buffering=0) as file:
            while self._unwritten:
                written = file.write(self._unwritten)
                self._unwritten = self._unwritten[written:]

    def events(self) -> list[dict[str, Any]]:
        """All events so far, but for any line that a crash has torn."""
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
