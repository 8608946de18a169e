"""A run's folder and its small files."""

import json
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
from ...nodes.base.atomic import write_file
from ...nodes.base.errors import InputError
from ..scenario.model import Scenario
from ..scenario.store import read_scenario, resolved_text
from .checkpoint import Checkpoint
from .locks import try_lock

FORMAT = 2


class EventLog(Protocol):
    """Adds a line to a run's events."""

    def __call__(self, event: str, /, **details: Any) -> None: ...


def new_folder(out: Path | None, name: str) -> Path:
    """`out` if it is new or empty, else a new folder inside it; by default inside `logs`. Nothing is overwritten."""
    parent = Path("logs") if out is None else out
    try:
        parent.mkdir(parents=True, exist_ok=True)
        if out is not None and not any(out.iterdir()):
            # Of two runs that are given one folder at once, only one can create this file.
            with suppress(FileExistsError):
                (out / "events.jsonl").touch(exist_ok=False)
                return out
        stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{re.sub(r'[^A-Za-z0-9_-]+', '-', name)[:60]}"
        for attempt in count(1):
            with suppress(FileExistsError):
                path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
                path.mkdir()
                return path
    except OSError as error:
        raise InputError(f"cannot make a folder in {parent}: {error.strerror}; choose another with --out") from None
    raise AssertionError


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_file(path, f"{json.dumps(content, allow_nan=False)}\n".encode())


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        if content["format"] > newest_format:
            raise InputError(f"{path}: format {content['format']} is newer than this sinrlab reads; upgrade sinrlab")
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


class RunFolder:
    def __init__(self, path: Path) -> None:
        if not (path / "run.json").is_file():
            raise InputError(f"{path}: not a run folder (it has no run.json)")
        self.path = path
        self.about = read_json(path / "run.json", FORMAT)
        self.trace_path = path / "trace.bin"
        self._events = path / "events.jsonl"

    @classmethod
    def create(cls, out: Path | None, scenario: Scenario, engine: str) -> Self:
        path = new_folder(out, scenario.name)
        np.save(path / "gains.npy", scenario.gains)
        write_file(path / "scenario.toml", resolved_text(scenario).encode())
        versions = {
            "sinrlab": VERSION,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "pyzmq": zmq.pyzmq_version(),
            "libzmq": zmq.zmq_version(),
            "msgpack": ".".join(map(str, msgpack.version)),
        }
        about = {"format": FORMAT, "name": scenario.name, "seed": scenario.spec.seed, "engine": engine}
        created = datetime.now(UTC).isoformat(timespec="seconds")
        write_json(path / "run.json", about | {"created": created, "machine": platform.machine(), "versions": versions})
        return cls(path)

    def scenario(self) -> Scenario:
        return read_scenario(self.path / "scenario.toml")

    @contextmanager
    def writing(self) -> Generator[None]:
        with exclusive(self._events, f"{self.path}: this run is still going"):
            if not self._events.read_bytes().endswith(b"\n") and self._events.stat().st_size:
                with self._events.open("ab") as file:
                    file.write(b"\n")
            yield

    def log(self, event: dict[str, Any]) -> None:
        with self._events.open("a", encoding="utf-8") as file:
            file.write(f"{json.dumps({'time': round(time.time(), 3), **event})}\n")

    def events(self) -> list[dict[str, Any]]:
        """The whole lines; a crash can tear the last."""
        events: list[dict[str, Any]] = []
        for line in self._events.read_bytes().splitlines() if self._events.exists() else []:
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
