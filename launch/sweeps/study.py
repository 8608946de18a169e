"""A study's trials, batch by batch. What has been run is kept, so that an interrupted study goes on where it was."""

import json
import math
import os
import shlex
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from ...coordinator.engines.batches import BatchMember, batch_key
from ...coordinator.engines.resources import disk_needs, memory_needs
from ...coordinator.engines.setup import link_settings
from ...coordinator.log.provenance import short_hash
from ...coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.redrawn import redrawn
from ...coordinator.scenario.settings import plain, setting_text
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.system.capacity import Need, require_disk, require_memory, total
from ..deploy import runner
from ..deploy.capacity_check import estimate_text
from ..deploy.code_fingerprints import plugin_fingerprints
from ..deploy.launchers import Deployment
from ..deploy.plugins import packed_plugins
from ..present.notebook import Progress
from .execution.batching import Grouping, batch_trials, in_batches
from .execution.executors import executor, local_workers
from .execution.trials import KEPT_IN_JOURNAL, Cell, Row, TrialBatch
from .seeds import first_seed, network_keys
from .storage.folder import StudyInputs, SweepFolder, read_plan
from .storage.old_formats import first_format, old_format_notices, shares_seeds

MOST_TRIALS = 10_000_000

# Bytes: a trial's row in memory and on disk, which holds it three times, and a point's estimates.
_ROW_MEMORY, _ROW_DISK, _POINT_MEMORY, _POINT_DISK = 7000, 4400, 80_000, 3000
_POINTS_KEPT_BUILT = 256
_WORKERS_OF_A_SCHEDULER = 16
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
        if self.engine not in ("inline", "cluster") or (
            self.engine == "cluster" and self.scheduler
        ):
            raise InputError(
                'the engine is "inline" or "cluster", and a Dask scheduler takes only "inline"'
            )


def require_room(points: int, options: Options) -> list[Need]:
    """Before the points are even listed. Returns the memory and the disk that the results will take."""
    sizes = {"vary": points, "networks": options.networks, "seeds": options.seeds}
    trials, key = math.prod(sizes.values()), max(sizes, key=lambda name: sizes[name])
    memory = Need(
        trials * 2 * _ROW_MEMORY * options.detailed + points * _POINT_MEMORY,
        f"{key} ({trials:,} trials)",
    )
    disk = memory._replace(size=trials * _ROW_DISK * (1 + options.detailed) + points * _POINT_DISK)
    require_memory(memory)
    require_disk(options.out or Path("logs"), disk)
    if trials > MOST_TRIALS:
        raise InputError(f"{key}: a sweep is limited to {MOST_TRIALS:,} trials")
    return [memory, disk]


def _network_keys(base: Scenario, point: Mapping[str, Any]) -> dict[str, int]:
    """The keys that count through the random networks at this point of a grid, with their first values."""
    spec = (
        base.changed(point).spec
        if any(key.startswith(("channel", "layout")) for key in point)
        else base.spec
    )
    keys = network_keys(spec)
    if not keys:
        raise InputError(
            "--networks needs [layout], shadowing, fading, or a file of networks with channel.index; "
            "sinrlab new --layout writes the first"
        )
    if keys.keys() <= point.keys():
        raise InputError(
            f"--networks counts through {', '.join(keys)}, so --vary cannot; use one of the two"
        )
    return keys


class _BuiltPoint(NamedTuple):
    scenario: Scenario
    grouping: Grouping
    plugins: str | None


class _Rereadable:
    def __init__(self, rows: Callable[[], Iterator[Row]]) -> None:
        self._rows = rows

    def __iter__(self) -> Iterator[Row]:
        return self._rows()


class Study:
    """`plan` says what is varied."""

    def __init__(
        self,
        base: Scenario,
        plan: dict[str, Any],
        options: Options,
        sample: Sequence[Mapping[str, Any]],
    ) -> None:
        """Every point of `sample` is checked here, before a folder is made."""
        self._base, self._options = base, options
        self._inputs = StudyInputs(
            base,
            read_plan(options.out).get("varied_files") if options.resumed and options.out else None,
        )
        self._inputs.add_readings({}, base)
        self._first_networks: dict[str, dict[str, int]] = {}
        self._groupings: dict[str, Grouping] = {}
        self._not_local: set[str] = set()
        self._kinds: set[Hashable] = set()
        self._built = lru_cache(_POINTS_KEPT_BUILT)(self._build)
        self._token = os.urandom(8)
        self._code: dict[str, Any] = {}
        self._batch_memory: list[Need] = []
        self._run_disk = 0.0
        self.notices: dict[Notice, None] = {}
        for point in sample:
            self._check(point)
        self._estimate = self._fit(len(sample))
        settings = {
            name: getattr(options, name)
            for name in ("seeds", "networks", "engine", "force", "optimum")
        }

        def hash_gains(identity: Any) -> None:
            of_other_gains = [
                point for point in sample if any(key.startswith("channel.") for key in point)
            ]
            for point in (
                [dict[str, Any](), *of_other_gains] if self._inputs.has_given_gains else ()
            ):
                identity.update(
                    self._scenario(self._settings(point, options.networks - 1)).network.gains().data
                )

        self._store = SweepFolder(
            {"name": base.name, **settings, **plain(plan)}, self._inputs, hash_gains, self._code
        )
        self._store.reopen(options.out) if options.resumed and options.out else self._store.choose(
            options.out
        )
        self.folder = self._store.path
        self._note(old_format_notices(self._store.about, self._inputs.document))

    @property
    def base(self) -> Scenario:
        """The scenario before any key is varied."""
        return self._base

    @property
    def counts_final_record(self) -> bool | None:
        """For `Meter`. A sweep that was begun in folder format 2 goes on measuring as it did."""
        return True if first_format(self._store.about) == 2 else None

    def seeds_of(self, network: int) -> range:
        """The seeds of the trials on one network. They are the same at every point of the grid."""
        first = self._base.spec.seed
        if self._options.networks > 1 and not shares_seeds(self._store.about):
            first = first_seed(self._base.spec, network)
        return range(first, first + self._options.seeds)

    def _check(self, point: Mapping[str, Any]) -> None:
        options = self._options
        if "seed" in point:
            raise InputError("seed: use --seeds (and --seed for the first) instead of varying it")
        scenario = self._built(json.dumps(point)).scenario
        self._inputs.add_readings(point, scenario)
        if scenario.spec.algorithm.until_settled:
            raise InputError(
                "algorithm.until_settled: a sweep runs every trial to its end, and reports settled_at"
            )
        if (
            options.networks > 1
            and "channel.seed" in point
            and "channel.seed" in network_keys(scenario.spec)
        ):
            text = (
                "channel.seed is varied, so all networks at one point have the same shadowing and "
                "fading, and the intervals hold for that draw alone; leave it to --networks"
            )
            self._note([Notice("shared_draws", text)])
        code, links = plugin_fingerprints(scenario), link_settings(scenario, [0])
        for kind, prints in code.items():
            self._code[kind] = (
                prints if isinstance(prints, str) else self._code.get(kind, {}) | prints
            )
        self._note(scenario.notes + runner.engine_notices(scenario, options.engine, Deployment()))
        self._groupings[json.dumps(point)] = grouping = self._built(json.dumps(point)).grouping
        if grouping.stacked:
            self._kinds.add(batch_key(BatchMember(scenario, links, Evaluator.of(scenario))))
        seeds = min(
            options.seeds * (options.networks if grouping.stacked else 1), grouping.most_trials
        )
        needs = memory_needs(scenario, links, "cluster" if options.engine == "cluster" else "sweep")
        # The seeds of a batch share a recorded series.
        needs = [
            need._replace(size=need.size * (1 if need.key == "channel.gains" else seeds))
            for need in needs
        ]
        require_memory(*needs)
        self._batch_memory = max(self._batch_memory, needs, key=total)
        if options.engine == "cluster":
            self._run_disk += total(disk_needs(scenario, links)) * options.networks * options.seeds
        self._note(runner.locality_notices(scenario, links))

    def _note(self, notices: Iterable[Notice]) -> None:
        self.notices.update(dict.fromkeys(notices))

    def _build(self, point: str) -> _BuiltPoint:
        """On the last network, so that a file with too few is refused at once."""
        options = self._options
        scenario = self._scenario(self._settings(json.loads(point), options.networks - 1))
        grouping = Grouping.of(
            scenario, link_settings(scenario, [0]), options.engine, options.seeds
        )
        self._not_local.update([point] * bool(scenario.rule.nonlocal_setting()))
        return _BuiltPoint(scenario, grouping, packed_plugins(scenario))

    def _batch_trials(self, groupings: Iterable[Grouping]) -> int:
        options = self._options
        workers = (
            _WORKERS_OF_A_SCHEDULER
            if options.scheduler
            else local_workers(MOST_TRIALS, self._workers)
        )
        return batch_trials(
            groupings, options.networks * options.seeds, max(1, len(self._kinds)), workers
        )

    @cached_property
    def _batch_count(self) -> int:
        options, groupings = self._options, self._groupings.values()
        alone = sum(
            math.ceil(options.seeds / own.most_trials) for own in groupings if not own.stacked
        )
        stacked = sum(own.stacked for own in groupings) * options.seeds
        return options.networks * alone + math.ceil(
            options.networks * stacked / self._batch_trials(groupings)
        )

    def _fit(self, points: int) -> str | None:
        options = self._options
        rows, files = require_room(points, options)
        workers = 0 if options.scheduler else local_workers(self._batch_count, self._workers)
        memory = [
            rows,
            *(
                Need(need.size * workers, f"{need.key}, on {workers} workers")
                for need in self._batch_memory
            ),
        ]
        disk = [
            files,
            Need(self._run_disk, "algorithm.slots"),
            Need(self._inputs.size(), "channel.gains"),
        ]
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
        counted = {key: first + network for key, first in self._first_networks[name].items()}
        settings = counted | dict(point)
        # Settings apply in order, so a whole table must come before the keys that count inside it.
        tables = {key: settings[key] for key in ("channel", "layout") if key in settings}
        return tables | settings

    @contextmanager
    def opened(
        self, figures: Sequence[str]
    ) -> Generator[Callable[[Sequence[Mapping[str, Any]]], Iterable[Row]]]:
        """Yields the function that gives the rows of some points, running the trials that are not stored."""
        if self._estimate is not None and self._options.announce is not None:
            self._options.announce(self._estimate)
        running = executor(self._batch_count, self._workers, self._options.scheduler)
        with running as self.executor, self._store.writing(figures) as notices:
            self._note(notices)
            try:
                yield self._rows
            except KeyboardInterrupt:
                raise KeyboardInterrupt(
                    f"Go on with the same command, or: sinrlab resume {self.folder}"
                ) from None
            self._store.about["warnings"] = list(self.notices)

    def _read(self, points: Sequence[Mapping[str, Any]]) -> Iterator[Row]:
        for point, network in (
            (point, network) for point in points for network in range(self._options.networks)
        ):
            settings = self._settings(point, network)
            stored = self._inputs.located(settings, stored=True)
            words = [
                word
                for key, value in stored.items()
                for word in ("--set", setting_text(key, value))
            ]
            command = shlex.join(["sinrlab", "run", "scenario.toml", *words])
            more = " --force" * self._options.force + " --engine inline" * (
                json.dumps(point) in self._not_local
            )
            seeds = self.seeds_of(network)
            for seed, row in zip(
                seeds, self._store.shelf.rows(json.dumps(settings), seeds), strict=True
            ):
                self._note(Notice(*said) for said in row.get("notices", ()))
                label = {
                    **point,
                    "network": network,
                    "seed": seed,
                    "repeat": f"{command} --seed {seed}{more}",
                }
                yield trial_of(label, row)

    def _cells(self, point: Mapping[str, Any], network: int, batch_trials: int) -> Iterator[Cell]:
        """Those that are not stored."""
        options, settings = self._options, self._settings(point, network)
        key = json.dumps(settings)
        missing = self._store.shelf.missing(key, self.seeds_of(network))
        if not missing:
            return
        scenario, grouping, plugins = self._built(json.dumps(point))
        draws = {name: value for name, value in settings.items() if name not in point}
        # Another machine may lack the file.
        if options.scheduler and isinstance(scenario.spec.channel.gains, str):
            scenario, draws = redrawn(scenario, draws), {}
        size = (
            1
            if grouping.by_seed
            else min(grouping.most_trials, batch_trials if grouping.stacked else MOST_TRIALS)
        )
        for seeds in (
            list(gap[first : first + size]) for gap in missing for first in range(0, len(gap), size)
        ):
            name = (
                short_hash(json.dumps([settings, seeds[0], 1]).encode())[:12]
                if options.engine == "cluster"
                else ""
            )
            own = draws | {"seed": seeds[0]} if grouping.by_seed else draws
            folder = self.folder / "runs" / name if name else None
            yield Cell(
                key, scenario, own, seeds, grouping.most_trials * grouping.stacked, plugins, folder
            )

    def _rows(self, points: Sequence[Mapping[str, Any]]) -> Iterable[Row]:
        options, finished = self._options, 0
        size = self._batch_trials(self._built(json.dumps(point)).grouping for point in points)

        def tell(more: int) -> None:
            nonlocal finished
            finished += more
            if options.progress is not None:
                options.progress(finished, len(points) * options.networks * options.seeds, "trials")

        def unfinished() -> Iterator[Cell]:
            """Network by network, so that each is solved once."""
            for network, point in (
                (network, point) for network in range(options.networks) for point in points
            ):
                stored = options.seeds
                for cell in self._cells(point, network, size):
                    stored -= len(cell.seeds)
                    yield cell
                if stored:
                    tell(stored)

        tell(0)
        judging = (
            options.force,
            options.optimum,
            options.tolerance_db,
            options.detailed,
            self.counts_final_record,
        )
        batches = (
            TrialBatch(self._token, cells, *judging) for cells in in_batches(unfinished(), size)
        )
        for batch, rows in self.executor.run(batches):
            for cell, own in zip(batch.cells, rows, strict=True):
                self._store.keep(cell.key, cell.seeds[0], own)
                tell(len(own))
        return _Rereadable(partial(self._read, points))


def trial_of(label: Row, measured: Row) -> Row:
    trial = {name: value for name, value in label.items() if name != "repeat"} | dict.fromkeys(
        _FIRST_COLUMNS
    )
    trial |= measured
    trial["repeat"] = label["repeat"]
    for name in KEPT_IN_JOURNAL:
        trial.pop(name, None)
    return trial
