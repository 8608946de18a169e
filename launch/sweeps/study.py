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

from ...coordinator.engines.setup import link_settings
from ...coordinator.log.folder import exclusive, read_json, write_json
from ...coordinator.results.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.settings import plain, value_text
from ...nodes import VERSION
from ...nodes.base.atomic import write_file
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ..deploy import runner
from ..deploy.plugins import packed_plugins, used_plugins
from ..deploy.venues import Deployment
from .executors import Executor, executor
from .trials import KEPT_IN_JOURNAL, Batch, Row

FORMAT = 2
MOST_TRIALS = 10_000_000
Progress: TypeAlias = Callable[[int, int, str], None]

# Batches have a size of their own, whatever the number of workers, so that rows do not depend on the machine.
_MOST_SEEDS_A_BATCH = 500
_MOST_VALUES_A_BATCH = 2_000_000
# Columns keep their places from release to release, so any others come last.
_FIRST_COLUMNS = (
    *("status", "settled_at", "breach_share", "worst_excess_db"),
    *(
        f"{point}_{key}"
        for point in ("last", "mean", "weighted")
        for key in ("utility", "gap_db", "violation", "excess_db", "protection_db")
    ),
    *("message", "repeat"),
)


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
    tolerance_db: float = LIMIT_TOLERANCE_DB
    """The excess from which a slot counts as a primary user's outage."""

    def __post_init__(self) -> None:
        if min(self.seeds, self.networks, self.workers or 1) < 1:
            raise InputError("seeds, networks and workers must be at least 1")
        if self.engine not in ("inline", "cluster") or (self.engine == "cluster" and self.scheduler):
            raise InputError('the engine is "inline" or "cluster", and a Dask scheduler takes only "inline"')


def _network_keys(base: Scenario, point: Mapping[str, Any]) -> dict[str, int]:
    """The keys that count through the random networks at this point of a grid, with their first values."""
    spec = base.changed(point).spec if any(key.startswith(("channel", "layout")) for key in point) else base.spec
    channel, layout = spec.channel, spec.layout
    first = {
        "layout.seed": layout and layout.seed,
        "channel.index": channel.index,
        "channel.seed": channel.seed if channel.shadowing_db or channel.fading != "none" else None,
    }
    keys = {key: value for key, value in first.items() if value is not None}
    if not keys:
        raise InputError("--networks needs [layout], shadowing, fading, or a file of networks with channel.index")
    if keys.keys() <= point.keys():
        raise InputError(f"--networks counts through {', '.join(keys)}, so --vary cannot; use one of the two")
    return keys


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
        if len(sample) * options.networks * options.seeds > MOST_TRIALS:
            raise InputError(f"a sweep is limited to {MOST_TRIALS:,} trials")
        self._base, self._options = base, options
        self._batch_count = 0
        self.notices: list[Notice] = []
        self._first_networks: dict[str, dict[str, int]] = {}
        for point in sample:
            if "seed" in point:
                raise InputError("seed: use --seeds (and --seed for the first) instead of varying it")
            scenario = base.changed(self._settings(point, options.networks - 1))
            if scenario.spec.algorithm.until_settled:
                raise InputError("algorithm.until_settled: a sweep runs every trial to its end, and reports settled_at")
            self.notices += scenario.notes + runner.engine_notices(scenario, options.engine, Deployment())
            if any(used_plugins(scenario)):
                self.notices += runner.locality_notices(scenario, link_settings(scenario, [0]))
            self._batch_count += options.networks * math.ceil(options.seeds / _seeds_a_batch(scenario, options.engine))
        self._document, self._gains = self._portable()
        settings = {name: getattr(options, name) for name in ("seeds", "networks", "engine", "force", "optimum")}
        described = {"name": base.name, **settings, **plain(plan)}
        # The first release's folders are known by a text without the revision.
        identity = hashlib.sha256(f"{json.dumps(described)}{self._document}".replace("revision = 1\n", "").encode())
        of_other_gains = [point for point in sample if any(key.startswith("channel.") for key in point)]
        for point in [dict[str, Any](), *of_other_gains] if self._gains is not None else ():
            identity.update(base.changed(self._settings(point, options.networks - 1)).network.gains().data)
        self.about = {"format": FORMAT, "sinrlab": VERSION, **described, "identity": identity.hexdigest()[:12]}
        self.folder = self._choose_folder()
        self._done: dict[str, list[Row]] = {}

    def _settings(self, point: Mapping[str, Any], network: int) -> dict[str, Any]:
        if self._options.networks == 1:
            return dict(point)
        if (name := json.dumps(point)) not in self._first_networks:
            self._first_networks[name] = _network_keys(self._base, point)
        return {key: first + network for key, first in self._first_networks[name].items()} | dict(point)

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
        write_file(self.folder / "scenario.toml", self._document.encode())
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
            self._set_aside_other_releases()
            workers = options.workers or (1 if options.engine == "cluster" else None)
            try:
                with executor(self._batch_count, workers, options.scheduler) as run:
                    yield lambda points: self._rows(points, run, journal)
            except KeyboardInterrupt:
                raise KeyboardInterrupt(f"Go on with the same command, or: sinrlab resume {self.folder}") from None
            write_json(self.folder / "sweep.json", self.about | {"finished": True})

    def _set_aside_other_releases(self) -> None:
        """One table never mixes two ways of measuring: an unfinished study runs another release's trials again."""
        if not (older := {key for key, rows in self._done.items() if rows[0].get("release") != VERSION}):
            return
        text = f"the trials in {self.folder} were measured by sinrlab {self.about['sinrlab']}"
        if self.about.get("finished"):
            text += "; its figures in dB may be first order, and it did not count radios that are off"
        else:
            text += f", so {len(older):,} batch(es) are run again"
            self._done = {key: rows for key, rows in self._done.items() if key not in older}
            self.about |= {"format": FORMAT, "sinrlab": VERSION}
        self.notices.append(Notice("earlier_release", text))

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
                        own = scenario.changed({"seed": chunk[0]}) if size == 1 else scenario
                        runs = self.folder / "runs" / hashlib.sha256(key.encode()).hexdigest()[:12]
                        folder = runs if options.engine == "cluster" else None
                        yield (
                            key,
                            Batch(
                                own,
                                chunk,
                                options.force,
                                options.optimum,
                                options.tolerance_db,
                                packed_plugins(own),
                                folder,
                            ),
                        )

        tell(0)
        for key, rows in run(unfinished()):
            self._done[key] = rows
            with journal.open("a", encoding="utf-8") as file:
                # The leading line break closes any line that a crash has torn.
                file.write(f"\n{json.dumps({key: rows})}")
            tell(len(rows))
        self.notices += [Notice(*said) for key in labels for row in self._done[key] for said in row.get("notices", ())]
        force = " --force" * options.force
        return [
            _trial(label, row | {"repeat": label["repeat"] + force})
            for key, own in labels.items()
            for label, row in zip(own, self._done[key], strict=True)
        ]


def _trial(label: Row, measured: Row) -> Row:
    names = [*_FIRST_COLUMNS, *(name for name in measured if name not in KEPT_IN_JOURNAL)]
    return {name: value for name, value in label.items() if name != "repeat"} | {name: measured[name] for name in names}


def _label(point: Mapping[str, Any], settings: dict[str, Any], network: int, seed: int) -> Row:
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value_text(value)}")]
    return {
        **point,
        "network": network,
        "seed": seed,
        "repeat": shlex.join(["sinrlab", "run", "scenario.toml", *flags, "--seed", str(seed)]),
    }
