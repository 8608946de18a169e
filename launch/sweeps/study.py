"""A study's folder and its trials: what has been run is kept, so that an interrupted study goes on where it was."""

import hashlib
import json
import math
import re
import shlex
import shutil
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import tomli_w

from ...coordinator.log.folder import exclusive, read_json, write_atomically, write_json
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.settings import plain
from ...nodes import VERSION
from ...nodes.base.errors import InputError
from ..deploy.venues import packed_plugins
from .executors import Executor, executor
from .trials import Batch, Row

FORMAT = 1
MOST_TRIALS = 10_000_000
Progress: TypeAlias = Callable[[int, int, str], None]

# Batches have a size of their own, whatever the number of workers, so that rows do not depend on the machine.
_MOST_SEEDS_A_BATCH = 500
_MOST_VALUES_A_BATCH = 2_000_000


@dataclass(frozen=True)
class Options:
    seeds: int = 10
    networks: int = 1
    engine: str = "inline"
    force: bool = False
    optimum: bool | None = None
    workers: int | None = None
    scheduler: str | None = None
    out: Path | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if min(self.seeds, self.networks, self.workers or 1) < 1:
            raise InputError("seeds, networks and workers must be at least 1")
        if self.engine not in ("inline", "cluster") or (self.engine == "cluster" and self.scheduler):
            raise InputError('the engine is "inline" or "cluster", and a Dask scheduler takes only "inline"')


def value_text(value: Any) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        items = cast(list[Any], value)
        return f"[{', '.join(json.dumps(item) if isinstance(item, str) else value_text(item) for item in items)}]"
    if isinstance(value, dict):
        table = cast(dict[str, Any], value)
        return f"{{{', '.join(f'{key} = {value_text([item])[1:-1]}' for key, item in table.items())}}}"
    return json.dumps(value)


def _network_keys(base: Scenario, network: int) -> dict[str, int]:
    """The settings that give the scenario's next random networks."""
    channel, layout = base.spec.channel, base.spec.layout
    first = {
        "layout.seed": layout and layout.seed,
        "channel.index": channel.index,
        "channel.seed": channel.seed if channel.shadowing_db or channel.fading != "none" else None,
    }
    return {key: value + network for key, value in first.items() if value is not None}


def _seeds_a_batch(scenario: Scenario, engine: str) -> int:
    if engine == "cluster" or scenario.spec.dynamics.doppler is not None:
        return 1
    values = scenario.size * scenario.channels * 20
    if scenario.faults and any("gradient" not in fault.on for fault in scenario.faults):
        depth = sum(
            2 * (fault.parameters.get("delay", 0) + fault.parameters.get("jitter", 0)) for fault in scenario.faults
        )
        values *= math.ceil(scenario.size * (10 + depth) / 20)
    return max(1, min(_MOST_SEEDS_A_BATCH, _MOST_VALUES_A_BATCH // values))


class Study:
    """`plan` says what is varied. With the scenario and the options it decides which folder can be continued."""

    def __init__(
        self, base: Scenario, plan: dict[str, Any], options: Options, sample: Sequence[Mapping[str, Any]]
    ) -> None:
        """Every point of `sample` is checked here, before a folder is made."""
        if options.networks > 1 and not _network_keys(base, 0):
            raise InputError("--networks needs [layout], shadowing, fading, or a file of networks with channel.index")
        if len(sample) * options.networks * options.seeds > MOST_TRIALS:
            raise InputError(f"a sweep is limited to {MOST_TRIALS:,} trials")
        self._base, self._options = base, options
        self._batch_count = 0
        for point in sample:
            if "seed" in point:
                raise InputError("seed: use --seeds (and --seed for the first) instead of varying it")
            scenario = base.changed(self._settings(point, options.networks - 1))
            if scenario.spec.algorithm.until_settled:
                raise InputError("algorithm.until_settled: a sweep runs every trial to its end, and reports settled_at")
            self._batch_count += options.networks * math.ceil(options.seeds / _seeds_a_batch(scenario, options.engine))
        self._document, self._gains = self._portable()
        settings = {name: getattr(options, name) for name in ("seeds", "networks", "engine", "force", "optimum")}
        described = {"name": base.name, **settings, **plain(plan)}
        identity = hashlib.sha256(f"{json.dumps(described)}{self._document}".encode())
        of_other_gains = [point for point in sample if any(key.startswith("channel.") for key in point)]
        for point in [dict[str, Any](), *of_other_gains] if self._gains is not None else ():
            identity.update(base.changed(self._settings(point, options.networks - 1)).network.gains().data)
        self.about = {"format": FORMAT, "sinrlab": VERSION, **described, "identity": identity.hexdigest()[:12]}
        self.folder = self._choose_folder()
        self._done: dict[str, list[Row]] = {}

    def _settings(self, point: Mapping[str, Any], network: int) -> dict[str, Any]:
        return {**(_network_keys(self._base, network) if self._options.networks > 1 else {}), **point}

    def _portable(self) -> tuple[str, Any]:
        """The scenario as written, naming its gains as a file beside it, and those gains."""
        document = plain(self._base.written) | {"name": self._base.name}
        gains = document["channel"].get("gains")
        if isinstance(gains, str | np.ndarray):
            document["channel"]["gains"] = "gains" + (Path(gains).suffix if isinstance(gains, str) else ".npy")
        return tomli_w.dumps(document), cast(Any, gains)

    def _choose_folder(self) -> Path:
        """An unfinished study of the same identity is continued; a finished one only if `out` names it."""
        out = self._options.out
        stem = f"sweep-{re.sub(r'[^A-Za-z0-9_-]+', '-', self._base.name)[:60]}-{self.about['identity']}"
        others = ((out or Path("logs")) / (stem if number == 1 else f"{stem}-{number}") for number in count(1))
        folder = out or next(others)
        while folder.exists() and any(folder.iterdir()):
            with suppress(InputError):
                stored = read_json(folder / "sweep.json", FORMAT)
                unfinished = not stored.get("finished") and stored.get("sinrlab") == VERSION
                if stored.get("identity") == self.about["identity"] and (folder == out or unfinished):
                    self.about = stored
                    break
            folder = next(others)
        return folder

    def _store_scenario(self) -> None:
        write_json(self.folder / "sweep.json", self.about | {"finished": False})
        write_atomically(self.folder / "scenario.toml", self._document.encode())
        gains: Any = self._gains
        if isinstance(gains, str):
            with suppress(shutil.SameFileError):
                shutil.copyfile(
                    self._base.folder / Path(gains).expanduser(), self.folder / f"gains{Path(gains).suffix}"
                )
        elif isinstance(gains, np.ndarray):
            np.save(self.folder / "gains.npy", self._gains)

    @contextmanager
    def opened(self) -> Generator[Callable[[Sequence[Mapping[str, Any]]], list[Row]]]:
        """Yields the function that gives the rows of some points, running the trials that are not stored."""
        options, journal = self._options, self.folder / "batches.jsonl"
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / "sweep.json").exists():
            write_json(self.folder / "sweep.json", self.about | {"finished": False})
        with exclusive(journal, f"{self.folder}: this sweep is still going"):
            self._store_scenario()
            for line in journal.read_bytes().splitlines():
                with suppress(ValueError):
                    self._done.update(json.loads(line))
            workers = options.workers or (1 if options.engine == "cluster" else None)
            try:
                with executor(self._batch_count, workers, options.scheduler) as run:
                    yield lambda points: self._rows(points, run, journal)
            except KeyboardInterrupt:
                raise KeyboardInterrupt(f"Go on with the same command, or: sinrlab resume {self.folder}") from None
            write_json(self.folder / "sweep.json", self.about | {"finished": True})

    def _rows(self, points: Sequence[Mapping[str, Any]], run: Executor, journal: Path) -> list[Row]:
        options, base = self._options, self._base
        labels: dict[str, list[Row]] = {}
        total, finished = len(points) * options.networks * options.seeds, 0

        def tell(more: int) -> None:
            nonlocal finished
            finished += more
            if options.progress is not None:
                options.progress(finished, total, "trials")

        def unfinished() -> Iterator[tuple[str, Batch]]:
            for point in points:
                for network in range(options.networks):
                    settings = self._settings(point, network)
                    scenario = base.changed(settings)
                    seeds, size = (
                        range(base.spec.seed, base.spec.seed + options.seeds),
                        _seeds_a_batch(scenario, options.engine),
                    )
                    for chunk in (list(seeds[first : first + size]) for first in range(0, options.seeds, size)):
                        key = json.dumps([settings, chunk[0], len(chunk)])
                        labels[key] = [_label(point, settings, network, seed) for seed in chunk]
                        if key in self._done:
                            tell(len(chunk))
                            continue
                        if self.about["sinrlab"] != VERSION:
                            raise InputError(f"{self.folder} holds trials of another release; give --out a new folder")
                        own = scenario.changed({"seed": chunk[0]}) if size == 1 else scenario
                        runs = self.folder / "runs" / hashlib.sha256(key.encode()).hexdigest()[:12]
                        folder = runs if options.engine == "cluster" else None
                        yield key, Batch(own, chunk, options.force, options.optimum, packed_plugins(own), folder)

        tell(0)
        for key, rows in run(unfinished()):
            self._done[key] = rows
            with journal.open("a", encoding="utf-8") as file:
                # The leading line break closes any line that a crash has torn.
                file.write(f"\n{json.dumps({key: rows})}")
            tell(len(rows))
        force = " --force" * options.force
        return [
            {
                **{name: value for name, value in label.items() if name != "repeat"},
                **row,
                "repeat": label["repeat"] + force,
            }
            for key, own in labels.items()
            for label, row in zip(own, self._done[key], strict=True)
        ]


def _label(point: Mapping[str, Any], settings: dict[str, Any], network: int, seed: int) -> Row:
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value_text(value)}")]
    return {
        **point,
        "network": network,
        "seed": seed,
        "repeat": shlex.join(["sinrlab", "run", "scenario.toml", *flags, "--seed", str(seed)]),
    }
