"""A study's trials, batch by batch. What has been run is kept, so that an interrupted study goes on where it was."""

import json
import math
import shlex
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from ...coordinator.engines.needs import disk_needs, memory_needs
from ...coordinator.engines.setup import link_settings
from ...coordinator.log.provenance import short_hash
from ...coordinator.results.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.scenario.capacity import Need, require_disk, require_memory, total
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.settings import plain, setting_text
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ..deploy import runner
from ..deploy.code_prints import code_prints
from ..deploy.fitting import estimate_text
from ..deploy.plugins import packed_plugins
from ..deploy.venues import Deployment
from .executors import Executor, executor, local_workers
from .folder import StudyInputs, SweepFolder, read_plan
from .trials import KEPT_IN_JOURNAL, Batch, Row

MOST_TRIALS = 10_000_000
Progress: TypeAlias = Callable[[int, int, str], None]

# Batches have a size of their own, whatever the number of workers, so that rows do not depend on the machine.
_MOST_SEEDS_A_BATCH = 500
_MOST_VALUES_A_BATCH = 2_000_000
# Bytes: a trial's row in memory and on disk, and a point's estimates.
_ROW_MEMORY, _ROW_DISK, _POINT_MEMORY, _POINT_DISK = 7000, 2400, 30_000, 3000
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
    resumed: bool = False
    """Whether `out` is the study's own folder, so that no other will do."""
    announce: Callable[[str], None] | None = None
    detailed: bool = False
    """Whether rows keep the sum rate's curve and each link's rate."""

    def __post_init__(self) -> None:
        if min(self.seeds, self.networks, self.workers or 1) < 1:
            raise InputError("seeds, networks and workers must be at least 1")
        if self.engine not in ("inline", "cluster") or (self.engine == "cluster" and self.scheduler):
            raise InputError('the engine is "inline" or "cluster", and a Dask scheduler takes only "inline"')


def require_room(points: int, options: Options) -> list[Need]:
    """Before the points are even listed. Returns the memory and the disk that the results will take."""
    sizes = {"vary": points, "networks": options.networks, "seeds": options.seeds}
    trials, key = math.prod(sizes.values()), max(sizes, key=lambda name: sizes[name])
    memory = Need(trials * _ROW_MEMORY * (1 + options.detailed) + points * _POINT_MEMORY, f"{key} ({trials:,} trials)")
    disk = memory._replace(size=trials * _ROW_DISK * (1 + options.detailed) + points * _POINT_DISK)
    require_memory(memory)
    require_disk(options.out or Path("logs"), disk)
    if trials > MOST_TRIALS:
        raise InputError(f"{key}: a sweep is limited to {MOST_TRIALS:,} trials")
    return [memory, disk]


def _network_keys(base: Scenario, point: Mapping[str, Any]) -> dict[str, int]:
    """The keys that count through the random networks at this point of a grid, with their first values."""
    spec = base.changed(point).spec if any(key.startswith(("channel", "layout")) for key in point) else base.spec
    channel, layout = spec.channel, spec.layout
    placed = channel.model != "rayleigh"
    first = {
        "layout.seed": layout.seed if layout and placed else None,
        "channel.index": channel.index,
        "channel.seed": channel.seed if channel.shadowing_db or channel.fading != "none" or not placed else None,
    }
    keys = {key: value for key, value in first.items() if value is not None}
    if not keys:
        raise InputError(
            "--networks needs [layout], shadowing, fading, or a file of networks with channel.index; "
            "sinrlab new --layout writes the first"
        )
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
    """`plan` says what is varied."""

    def __init__(
        self, base: Scenario, plan: dict[str, Any], options: Options, sample: Sequence[Mapping[str, Any]]
    ) -> None:
        """Every point of `sample` is checked here, before a folder is made."""
        self._base, self._options = base, options
        self._inputs = StudyInputs(
            base, read_plan(options.out).get("varied_files") if options.resumed and options.out else None
        )
        self._first_networks: dict[str, dict[str, int]] = {}
        self._batch_count = 0
        self._code: dict[str, Any] = {}
        self._batch_memory: list[Need] = []
        self._run_disk = 0.0
        self.notices: list[Notice] = []
        for point in sample:
            self._check(point)
        self._estimate = self._fit(len(sample))
        settings = {name: getattr(options, name) for name in ("seeds", "networks", "engine", "force", "optimum")}

        def hash_gains(identity: Any) -> None:
            of_other_gains = [point for point in sample if any(key.startswith("channel.") for key in point)]
            for point in [dict[str, Any](), *of_other_gains] if self._inputs.has_given_gains else ():
                identity.update(self._scenario(self._settings(point, options.networks - 1)).network.gains().data)

        self._store = SweepFolder({"name": base.name, **settings, **plain(plan)}, self._inputs, hash_gains, self._code)
        self._store.reopen(options.out) if options.resumed and options.out else self._store.choose(options.out)
        self.folder = self._store.path

    def _check(self, point: Mapping[str, Any]) -> None:
        options = self._options
        if "seed" in point:
            raise InputError("seed: use --seeds (and --seed for the first) instead of varying it")
        scenario = self._scenario(self._settings(point, options.networks - 1))
        if scenario.spec.algorithm.until_settled:
            raise InputError("algorithm.until_settled: a sweep runs every trial to its end, and reports settled_at")
        code, links = code_prints(scenario), link_settings(scenario, [0])
        for kind, prints in code.items():
            self._code[kind] = prints if isinstance(prints, str) else self._code.get(kind, {}) | prints
        self.notices += scenario.notes + runner.engine_notices(scenario, options.engine, Deployment())
        seeds = min(options.seeds, _seeds_a_batch(scenario, options.engine))
        self._batch_count += options.networks * math.ceil(options.seeds / seeds)
        needs = memory_needs(scenario, links, "cluster" if options.engine == "cluster" else "sweep")
        # The seeds of a batch share a recorded series.
        needs = [need._replace(size=need.size * (1 if need.key == "channel.gains" else seeds)) for need in needs]
        require_memory(*needs)
        self._batch_memory = max(self._batch_memory, needs, key=total)
        if options.engine == "cluster":
            self._run_disk += total(disk_needs(scenario, links)) * options.networks * options.seeds
        self.notices += runner.locality_notices(scenario, links)

    def _fit(self, points: int) -> str | None:
        options = self._options
        rows, files = require_room(points, options)
        workers = 0 if options.scheduler else local_workers(self._batch_count, self._workers)
        memory = [
            rows,
            *(Need(need.size * workers, f"{need.key}, on {workers} workers") for need in self._batch_memory),
        ]
        disk = [files, Need(self._run_disk, "algorithm.slots"), Need(self._inputs.size(), "channel.gains")]
        require_memory(*memory, one_process=False)
        require_disk(options.out or Path("logs"), *disk)
        return estimate_text(total(memory), total(disk))

    @property
    def _workers(self) -> int | None:
        return self._options.workers or (1 if self._options.engine == "cluster" else None)

    def _scenario(self, settings: Mapping[str, Any]) -> Scenario:
        return self._base.changed(self._inputs.located(settings))

    def scenario_at(self, point: Mapping[str, Any], network: int) -> Scenario:
        return self._scenario(self._settings(point, network))

    def _settings(self, point: Mapping[str, Any], network: int) -> dict[str, Any]:
        if self._options.networks == 1:
            return dict(point)
        if (name := json.dumps(point)) not in self._first_networks:
            self._first_networks[name] = _network_keys(self._base, self._inputs.located(point))
        return {key: first + network for key, first in self._first_networks[name].items()} | dict(point)

    @contextmanager
    def opened(self, figures: Sequence[str]) -> Generator[Callable[[Sequence[Mapping[str, Any]]], list[Row]]]:
        """Yields the function that gives the rows of some points, running the trials that are not stored."""
        if self._estimate is not None and self._options.announce is not None:
            self._options.announce(self._estimate)
        with self._store.writing(figures) as notices:
            self.notices += notices
            try:
                with executor(self._batch_count, self._workers, self._options.scheduler) as run:
                    yield lambda points: self._rows(points, run)
            except KeyboardInterrupt:
                raise KeyboardInterrupt(f"Go on with the same command, or: sinrlab resume {self.folder}") from None
            self._store.about["warnings"] = list(dict.fromkeys(self.notices))

    def _labels(self, point: Mapping[str, Any], network: int, scenario: Scenario, seeds: list[int]) -> list[Row]:
        stored = self._inputs.located(self._settings(point, network), stored=True)
        words = ["sinrlab", "run", "scenario.toml"]
        words += [word for key, value in stored.items() for word in ("--set", setting_text(key, value))]
        more = " --force" * self._options.force + " --engine inline" * bool(scenario.rule.nonlocal_setting())
        return [
            {**point, "network": network, "seed": seed, "repeat": f"{shlex.join(words)} --seed {seed}{more}"}
            for seed in seeds
        ]

    def _rows(self, points: Sequence[Mapping[str, Any]], run: Executor) -> list[Row]:
        options, done = self._options, self._store.done
        labels: dict[str, list[Row]] = {}
        trials, finished = len(points) * options.networks * options.seeds, 0

        def tell(more: int) -> None:
            nonlocal finished
            finished += more
            if options.progress is not None:
                options.progress(finished, trials, "trials")

        def unfinished() -> Iterator[tuple[str, Batch]]:
            seeds = range(self._base.spec.seed, self._base.spec.seed + options.seeds)
            for point, network in ((point, network) for point in points for network in range(options.networks)):
                settings = self._settings(point, network)
                scenario = self._scenario(settings)
                size = _seeds_a_batch(scenario, options.engine)
                for chunk in (list(seeds[first : first + size]) for first in range(0, options.seeds, size)):
                    key = json.dumps([settings, chunk[0], len(chunk)])
                    labels[key] = self._labels(point, network, scenario, chunk)
                    if key in done:
                        tell(len(chunk))
                        continue
                    own = scenario.changed({"seed": chunk[0]}) if size == 1 else scenario
                    folder = (
                        self.folder / "runs" / short_hash(key.encode())[:12] if options.engine == "cluster" else None
                    )
                    plugins = packed_plugins(own)
                    judging = options.force, options.optimum, options.tolerance_db
                    yield key, Batch(own, chunk, *judging, plugins, folder, options.detailed)

        tell(0)
        for key, rows in run(unfinished()):
            self._store.keep(key, rows)
            tell(len(rows))
        self.notices += [Notice(*said) for key in labels for row in done[key] for said in row.get("notices", ())]
        return [trial_of(label, row) for key, own in labels.items() for label, row in zip(own, done[key], strict=True)]


def trial_of(label: Row, measured: Row) -> Row:
    measured = measured | {"repeat": label["repeat"]}
    names = [*_FIRST_COLUMNS, *(name for name in measured if name not in KEPT_IN_JOURNAL)]
    return {name: value for name, value in label.items() if name != "repeat"} | {name: measured[name] for name in names}
