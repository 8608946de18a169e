"""Runs one task of trials. A row is the same whichever task, batch, worker or machine made it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ....coordinator.engines.batches import BatchMember, batch_key, merge_members
from ....coordinator.engines.setup import link_settings
from ....coordinator.engines.trials import TrialResult, run_trials
from ....coordinator.log.trace import Trace
from ....coordinator.reference.feasibility.feasibility_check import require_feasible
from ....coordinator.reference.memo import Memo
from ....coordinator.results.metrics.allocation import Snapshot
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.metrics.meter import Meter
from ....coordinator.results.metrics.run_metrics import ReceiverOutage
from ....coordinator.results.no_path import no_path_notices
from ....coordinator.results.verdicts.outage_target import trial_outage_notices
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.redrawn import redrawn
from ....coordinator.session import Observer
from ....nodes.base.errors import InfeasibleError, SinrlabError, no_exit
from ....nodes.base.notices import Notice
from ....nodes.plugins.code_in_use import other_values_notice, require_same_code
from ....nodes.runtime.host import register_packed
from ...deploy import runner
from ...deploy.launchers import Deployment
from .rows import Row, judging_columns, power_columns, receiver_names, trial_row

_SOME_HAVE_NO_PATH = Notice(
    "no_path",
    "some links have no path, and send nothing where they have none; each trial's message names "
    "them",
)


class SeedGroup(NamedTuple):
    """Trials that differ only in their seeds: one point of a grid, on one network.

    Attributes:
        settings_json: The settings of the point and the network, which key its rows in the journal.
        scenario: The point's scenario, on some network.
        draws: The settings with which `redrawn` moves that scenario to this group's network.
        most_batched: The most trials in a batch with other groups. None if it must run alone.
        packed_plugins: The user's classes that a worker has to register first.
        cluster_folder: The folder of its one run, if that is to use real processes.
    """

    settings_json: str
    scenario: Scenario
    draws: dict[str, int]
    seeds: list[int]
    most_batched: int | None
    packed_plugins: str | None
    cluster_folder: Path | None


@dataclass(frozen=True)
class Task:
    """What a worker is given at a time.

    Attributes:
        study_id: Random bytes. A worker remembers optima for as long as they stay the same.
        force, optimum, keep_powers: As for `sweep`.
        tolerance_db, detailed, counts_final_record: As for `Meter`.
    """

    study_id: bytes
    groups: list[SeedGroup]
    force: bool
    optimum: bool | None
    tolerance_db: float
    detailed: bool
    counts_final_record: bool | None
    keep_powers: bool


class _ReadyGroup(NamedTuple):
    """A group whose network is drawn, checked and solved. `place` is its index in the task."""

    place: int
    group: SeedGroup
    member: BatchMember
    judging_columns: Row
    notices: list[Notice]

    def row(self, result: TrialResult, keep_powers: bool) -> Row:
        if result.divergence is not None:
            return trial_row("diverged", result.divergence)
        scenario = self.member.scenario
        outage = result.figures.get(ReceiverOutage.key)
        notices = self.notices + trial_outage_notices(scenario, outage)
        # The row names the links. The sweep warns once, and not once for each network.
        without_path = no_path_notices(scenario)
        message = "; ".join(notice.text for notice in without_path + notices)
        if without_path:
            notices.append(_SOME_HAVE_NO_PATH)
        figures = result.figures | self.judging_columns
        if keep_powers and result.power is not None:
            figures |= power_columns(result.power)
        return trial_row("finished", message, figures, notices)


@no_exit()
def run_task(task: Task) -> list[list[Row]]:
    """For each group of the task, one row per seed."""
    for packed in {group.packed_plugins for group in task.groups}:
        if packed is not None:
            register_packed(packed)
    rows: list[list[Row]] = [[] for _ in task.groups]
    compatible: dict[Hashable, list[_ReadyGroup]] = {}
    for place, group in enumerate(task.groups):
        differing_plugins = require_same_code(group.scenario.code_in_use, "a worker")
        code_notices = [other_values_notice(name, "a worker") for name in differing_plugins]
        scenario = redrawn(group.scenario, group.draws)
        try:
            ready = _prepare(task, place, scenario, code_notices)
        except InfeasibleError as error:
            reason = str(error).removeprefix(f"{scenario.source}: ")
            rows[place] = [trial_row("infeasible", reason) for _ in group.seeds]
            continue
        # A group that must run alone gets a key that no other has.
        key = place if group.most_batched is None else batch_key(ready.member)
        compatible.setdefault(key, []).append(ready)

    for groups in compatible.values():
        for batch in _in_batches(groups):
            results = iter(_run_batch(task, batch))
            for ready in batch:
                rows[ready.place] = [
                    ready.row(next(results), task.keep_powers) for _ in ready.group.seeds
                ]
    return rows


@lru_cache(maxsize=1)
def _memo(study_id: bytes) -> Memo:
    """This process's memory of solved networks. A new study starts a new one."""
    return Memo()


def _prepare(task: Task, place: int, scenario: Scenario, code_notices: list[Notice]) -> _ReadyGroup:
    """Check and solve a group's network. Raises InfeasibleError, unless the task is forced."""
    group = task.groups[place]
    memo = _memo(task.study_id)
    notices: list[Notice] = []
    if not task.force:
        notices += require_feasible(scenario, test=memo.feasibility)
    notices += code_notices
    evaluator = Evaluator.of(scenario, task.optimum, memo.target)
    columns = judging_columns(evaluator, scenario.spec.algorithm.slots)
    if evaluator.failure is not None:
        notices.append(evaluator.failure)
    member = BatchMember(scenario, link_settings(scenario, group.seeds), evaluator)
    return _ReadyGroup(place, group, member, columns, notices)


def _in_batches(groups: list[_ReadyGroup]) -> Iterator[list[_ReadyGroup]]:
    """Cut groups that can run together into batches that are not too large."""
    batch: list[_ReadyGroup] = []
    trials = 0
    for ready in groups:
        seeds = len(ready.group.seeds)
        if batch and trials + seeds > (ready.group.most_batched or 0):
            yield batch
            batch = []
            trials = 0
        batch.append(ready)
        trials += seeds
    yield batch


def _run_batch(task: Task, batch: Sequence[_ReadyGroup]) -> list[TrialResult]:
    """The result of each trial, by group and then by seed."""
    first = batch[0]
    if first.group.cluster_folder is not None:
        return [_run_on_cluster(task, first.member, first.group.cluster_folder)]
    members = [ready.member for ready in batch]
    if first.group.most_batched is None:
        settings = first.member.settings
        evaluator = first.member.evaluator
    else:
        settings, evaluator = merge_members(members)
    scenarios = [member.scenario for member in members for _ in member.settings.seeds]
    meter = Meter(
        evaluator,
        trials=len(scenarios),
        first=0,
        end=first.member.scenario.spec.algorithm.slots + 1,
        tolerance_db=task.tolerance_db,
        detailed=task.detailed,
        counts_final_record=task.counts_final_record,
    )
    return run_trials(settings, meter, scenarios, receiver_names(first.member.scenario))


def _run_on_cluster(task: Task, member: BatchMember, folder: Path) -> TrialResult:
    """Run one trial on real processes, and measure it from its trace."""
    summary = runner.start(
        member.scenario,
        "cluster",
        Deployment(),
        folder,
        force=True,
        optimum=False,
        observer=Observer(),
    )
    if summary.status == "interrupted":
        raise KeyboardInterrupt
    if summary.status == "failed":
        raise SinrlabError(summary.error)
    if summary.status == "diverged":
        return TrialResult({}, summary.error)
    trace = Trace(Path(summary.folder, "trace.bin"))
    meter = Meter.over(
        trace,
        member.evaluator,
        first=0,
        end=trace.count,
        tolerance_db=task.tolerance_db,
        detailed=task.detailed,
        counts_final_record=task.counts_final_record,
    )
    final = Snapshot.of(trace.header, trace.at([trace.count - 1]))
    figures = meter.trial_figures(final, receiver_names(member.scenario))[0]
    if summary.clipped_powers is not None:
        figures["clipped_powers"] = summary.clipped_powers
    return TrialResult(figures, power=final.power[0])
