"""Runs the trials of a sweep, a comparison or a breaking-point search. Each of those is a study.

A trial is one run: of one point of a grid, on one network, with one seed. Its result is one row.
A `Study` first checks its points and chooses a folder. Once it is `opened`, it gives the rows of
any points. It runs only the trials that the folder lacks, and stores each row as it arrives, so a
study that is interrupted goes on where it stopped.
"""

import json
import os
import shlex
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ...coordinator.engines.setup import link_settings
from ...coordinator.log.provenance import short_hash
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.redrawn import redrawn
from ...coordinator.scenario.settings import plain, setting_text
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array
from ..deploy import runner
from ..deploy.code_fingerprints import plugin_fingerprints
from ..deploy.launchers import Deployment
from .execution.batching import in_tasks
from .execution.executors import executor
from .execution.rows import Row, labelled_row
from .execution.trials import SeedGroup, Task
from .execution.workload import Workload
from .options import PLANNED_OPTIONS, Options
from .points import Point, PointScenarios
from .seeds import first_seed, network_keys
from .storage.folder import SweepFolder, read_plan
from .storage.inputs import StudyInputs
from .storage.old_formats import first_format, old_format_notices, shares_seeds

_CHANNEL_SEED_VARIED = Notice(
    "shared_draws",
    "channel.seed is varied, so all networks at one point have the same shadowing and fading, and "
    "the intervals hold for that draw alone; leave it to --networks",
)


class _Rereadable:
    """Rows that are read from the store anew each time that they are iterated over."""

    def __init__(self, read: Callable[[], Iterator[Row]]) -> None:
        self._read = read

    def __iter__(self) -> Iterator[Row]:
        return self._read()


class Study:
    """The trials of one study, and the folder that holds them.

    Attributes:
        base: The scenario before any key is varied.
        notices: Its warnings so far, as the keys of a dictionary, which keeps each once, in order.
        executor: Where its tasks run, while it is `opened`.
    """

    def __init__(
        self, base: Scenario, plan: dict[str, Any], options: Options, points: Sequence[Point]
    ) -> None:
        """Check the `points` and choose a folder, without making it yet.

        `plan` says what is varied, as `sweep.json` stores it. A search gives only the ends of its
        range as `points`, and asks for other points later.
        """
        self.base = base
        self.notices: dict[Notice, None] = {}
        self._options = options
        self._id = os.urandom(8)
        resumed_folder = options.out if options.resumed else None
        stored_names = read_plan(resumed_folder).get("varied_files") if resumed_folder else None
        self._inputs = StudyInputs(base, stored_names)
        self._inputs.add_readings({}, base)
        self._scenarios = PointScenarios(base, self._inputs, options)
        self._workload = Workload(options)
        self._fingerprints: dict[str, Any] = {}
        for point in points:
            self._check(point)
        self._size_estimate = self._workload.require_room(self._inputs.size_bytes())

        planned_options = {name: getattr(options, name) for name in PLANNED_OPTIONS}
        if options.keep_powers:
            # Only if it is set, so that the plans of earlier releases still match.
            planned_options["keep_powers"] = True
        self._store = SweepFolder(
            description={"name": base.name, **planned_options, **plain(plan)},
            inputs=self._inputs,
            fingerprints=self._fingerprints,
            given_gains=partial(self._given_gains, points),
        )
        if resumed_folder:
            self._store.reopen(resumed_folder)
        else:
            self._store.choose(options.out)
        self.folder = self._store.path
        self._warn(old_format_notices(self._store.plan, self._inputs.document))

    @property
    def counts_final_record(self) -> bool | None:
        """The argument of `Meter`. A sweep begun in folder format 2 goes on measuring as it did."""
        return True if first_format(self._store.plan) == 2 else None

    @property
    def has_bits_column(self) -> bool:
        """A sweep begun in an earlier folder format keeps the columns that it had."""
        return first_format(self._store.plan) > 2

    def seeds_of(self, network: int) -> range:
        """The seeds of the trials on one network. They are the same at every point of the grid."""
        first = self.base.spec.seed
        if self._options.networks > 1 and not shares_seeds(self._store.plan):
            first = first_seed(self.base.spec, network)
        return range(first, first + self._options.seeds)

    def scenario_at(self, point: Point, network: int) -> Scenario:
        return self._scenarios.scenario(point, network)

    @contextmanager
    def opened(self, figures: Sequence[str]) -> Generator[None]:
        """Start the workers, and make and lock the folder. Leaving marks the study as finished."""
        options = self._options
        if self._size_estimate is not None and options.announce is not None:
            options.announce(self._size_estimate)
        tasks = self._workload.task_count()
        with (
            executor(tasks, self._workload.most_workers, options.scheduler) as self.executor,
            self._store.writing(figures) as notices,
        ):
            self._warn(notices)
            try:
                yield
            except KeyboardInterrupt:
                raise KeyboardInterrupt(
                    f"Go on with the same command, or: sinrlab resume {self.folder}"
                ) from None
            self._store.plan["warnings"] = list(self.notices)

    def rows(self, points: Sequence[Point]) -> Iterable[Row]:
        """The rows of these points, by point, network and seed, after running the missing trials.

        The study must be `opened`. The rows stay on disk, and can be read more than once.
        """
        options = self._options
        batchings = (self._scenarios.built(point).batching for point in points)
        task_size = self._workload.trials_per_task(batchings)
        finished = 0

        def count_finished(trials: int) -> None:
            nonlocal finished
            finished += trials
            if options.progress is not None:
                options.progress(finished, len(points) * options.trials_per_point, "trials")

        def missing_groups() -> Iterator[SeedGroup]:
            # Network by network, so that a worker can reuse a network's optimum.
            for network in range(options.networks):
                for point in points:
                    stored = options.seeds
                    for group in self._missing_groups(point, network, task_size):
                        stored -= len(group.seeds)
                        yield group
                    if stored:
                        count_finished(stored)

        count_finished(0)
        tasks = (self._task(groups) for groups in in_tasks(missing_groups(), task_size))
        for task, rows_of_groups in self.executor.run(tasks):
            for group, rows in zip(task.groups, rows_of_groups, strict=True):
                self._store.add_rows(group.settings_json, group.seeds[0], rows)
                count_finished(len(rows))
        return _Rereadable(partial(self._stored_rows, points))

    def _warn(self, notices: Iterable[Notice]) -> None:
        self.notices.update(dict.fromkeys(notices))

    def _check(self, point: Point) -> None:
        """Refuse a point that cannot be run, and note its inputs, plug-ins, needs and warnings."""
        options = self._options
        if "seed" in point:
            raise InputError("seed: use --seeds (and --seed for the first) instead of varying it")
        built = self._scenarios.built(point)
        scenario = built.scenario
        self._inputs.add_readings(point, scenario)
        if scenario.spec.algorithm.until_settled:
            raise InputError(
                "algorithm.until_settled: a sweep runs every trial to its end, and reports "
                "settled_at"
            )
        channel_is_random = "channel.seed" in network_keys(scenario.spec)
        if options.networks > 1 and channel_is_random and "channel.seed" in point:
            self._warn([_CHANNEL_SEED_VARIED])
        # The tables of fingerprints gather the plug-ins of all points. Other entries are texts.
        for kind, entry in plugin_fingerprints(scenario).items():
            if isinstance(entry, str):
                self._fingerprints[kind] = entry
            else:
                self._fingerprints[kind] = self._fingerprints.get(kind, {}) | entry
        links = link_settings(scenario, [0])
        self._warn(scenario.notes + runner.engine_notices(scenario, options.engine, Deployment()))
        self._workload.add_point(point, scenario, links, built.batching)
        self._warn(runner.locality_notices(scenario, links))

    def _given_gains(self, points: Sequence[Point]) -> Iterator[Array]:
        """The gains that were given as numbers: the base's, and those of points that vary them."""
        if not self._inputs.has_given_gains:
            return
        last_network = self._options.networks - 1
        yield self.scenario_at({}, last_network).network.gains()
        for point in points:
            if any(key.startswith("channel.") for key in point):
                yield self.scenario_at(point, last_network).network.gains()

    def _task(self, groups: list[SeedGroup]) -> Task:
        return Task(
            study_id=self._id,
            groups=groups,
            force=self._options.force,
            optimum=self._options.optimum,
            tolerance_db=self._options.tolerance_db,
            detailed=self._options.detailed,
            counts_final_record=self.counts_final_record,
            keep_powers=self._options.keep_powers,
        )

    def _missing_groups(self, point: Point, network: int, task_size: int) -> Iterator[SeedGroup]:
        """The trials of one point on one network that are not stored yet."""
        settings = self._scenarios.settings(point, network)
        settings_json = json.dumps(settings)
        missing = self._store.row_store.missing(settings_json, self.seeds_of(network))
        if not missing:
            return
        built = self._scenarios.built(point)
        scenario = built.scenario
        batching = built.batching
        draws = {key: value for key, value in settings.items() if key not in point}
        channel = scenario.spec.channel
        reads_file = isinstance(channel.gains, str) or isinstance(channel.signal_gains, str)
        if self._options.scheduler and reads_file:
            # The worker's machine may lack the file of gains, so the network is drawn here.
            scenario = redrawn(scenario, draws)
            draws = {}
        size = batching.seeds_per_group(task_size)
        for gap in missing:
            for start in range(0, len(gap), size):
                seeds = list(gap[start : start + size])
                yield SeedGroup(
                    settings_json=settings_json,
                    scenario=scenario,
                    draws=draws | {"seed": seeds[0]} if batching.per_seed else draws,
                    seeds=seeds,
                    most_batched=batching.most_trials if batching.across_networks else None,
                    packed_plugins=built.packed_plugins,
                    cluster_folder=self._cluster_folder(settings, seeds[0]),
                )

    def _cluster_folder(self, settings: dict[str, Any], seed: int) -> Path | None:
        """The run folder of a trial on the cluster engine, named by its key in the journal."""
        if self._options.engine != "cluster":
            return None
        return self.folder / "runs" / short_hash(json.dumps([settings, seed, 1]).encode())[:12]

    def _stored_rows(self, points: Sequence[Point]) -> Iterator[Row]:
        for point in points:
            for network in range(self._options.networks):
                yield from self._stored_rows_on(point, network)

    def _stored_rows_on(self, point: Point, network: int) -> Iterator[Row]:
        """The rows of one point on one network, each with the command that repeats its trial."""
        settings = self._scenarios.settings(point, network)
        words = ["sinrlab", "run", "scenario.toml"]
        for key, value in self._inputs.with_stored_names(settings).items():
            words += ["--set", setting_text(key, value)]
        command = shlex.join(words)
        flags = " --force" if self._options.force else ""
        if self._scenarios.needs_inline_engine(point):
            flags += " --engine inline"

        bits = {"bits_per_link_slot": self._scenarios.built(point).bits_per_link_slot}
        if not self.has_bits_column:
            bits = {}
        seeds = self.seeds_of(network)
        rows = self._store.row_store.rows(json.dumps(settings), seeds)
        for seed, row in zip(seeds, rows, strict=True):
            self._warn(Notice(code, text) for code, text in row.get("notices", ()))
            label = {**point, "network": network, "seed": seed}
            yield labelled_row(label, row | bits, repeat=f"{command} --seed {seed}{flags}")
