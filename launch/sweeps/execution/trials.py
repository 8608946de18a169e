"""Running one batch of trials. A row is the same whichever batch, worker or machine made it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ....coordinator.engines.batches import BatchMember, batch_key, merge_members
from ....coordinator.engines.setup import link_settings
from ....coordinator.engines.trials import TrialResult, run_trials
from ....coordinator.log.trace import Trace
from ....coordinator.reference.feasibility.feasibility_check import require_feasible
from ....coordinator.reference.memo import Memo
from ....coordinator.results.metrics.allocation import Snapshot
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.metrics.meter import Meter, trial_metrics
from ....coordinator.results.metrics.run_metrics import ReceiverOutage
from ....coordinator.results.no_path import no_path_notices
from ....coordinator.results.references import reference_of
from ....coordinator.results.verdicts.outage_target import trial_outage_notices
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.redrawn import redrawn
from ....coordinator.session import Observer
from ....nodes import VERSION
from ....nodes.base.errors import InfeasibleError, SinrlabError, no_exit
from ....nodes.base.notices import Notice
from ....nodes.plugins.code_in_use import other_values_notice, require_same_code
from ....nodes.runtime.host import register_packed
from ...deploy import runner
from ...deploy.launchers import Deployment

Row: TypeAlias = dict[str, Any]

_MOST_RECEIVERS_LISTED = 100
KEPT_IN_JOURNAL = ("release", "notices")
"""The keys of a batch's rows that are no columns."""
DETAILS = ("curve", "rates", "mean_rates")
"""Lists that only a comparison's rows hold."""
_SOME_HAVE_NO_PATH = Notice(
    "no_path",
    "some links have no path, and send nothing where they have none; each trial's message names them",
)
_JUDGED_BY = ("settling", "reference", "reference_value", "reference_bound")


class Cell(NamedTuple):
    """Some seeds on one network, at one point of a grid. They share a timeline."""

    key: str
    """Its settings, as the journal has them."""
    scenario: Scenario
    draws: dict[str, int]
    """What is still to be set, by `redrawn`."""
    seeds: list[int]
    most_stacked: int
    """Of trials in one group of arrays; 0 if it must run alone."""
    plugins: str | None = None
    cluster_folder: Path | None = None
    """Where its run goes, if that is to use real processes."""


@dataclass(frozen=True)
class TrialBatch:
    study: bytes
    """Random. A worker remembers optima for as long as it stays the same."""
    cells: list[Cell]
    force: bool
    optimum: bool | None
    tolerance_db: float
    detailed: bool = False
    counts_final_record: bool | None = None
    """See `Meter`."""


def trial_row(
    status: str, message: str = "", figures: Row | None = None, notices: list[Notice] | None = None
) -> Row:
    measured = figures or dict.fromkeys(trial_metrics())
    measured = measured | {key: measured.get(key) for key in _JUDGED_BY}
    return {
        "status": status,
        **measured,
        "message": message,
        "release": VERSION,
        "notices": notices or [],
    }


def receiver_names(scenario: Scenario) -> list[str]:
    """As columns name them. A large network's rows give only the worst of its receivers."""
    names = ["{}_{}".format(*scenario.party(index)) for index in range(scenario.processes)]
    return names if len(names) <= _MOST_RECEIVERS_LISTED else []


def _inline(batch: TrialBatch, members: Sequence[BatchMember], stacked: bool) -> list[TrialResult]:
    settings, evaluator = merge_members(members) if stacked else members[0][1:]
    scenarios = [member.scenario for member in members for _ in member.settings.seeds]
    end = scenarios[0].spec.algorithm.slots + 1
    options = batch.tolerance_db, batch.detailed, batch.counts_final_record
    meter = Meter(evaluator, len(scenarios), 0, end, *options)
    return run_trials(settings, meter, scenarios, receiver_names(scenarios[0]))


def _on_cluster(batch: TrialBatch, member: BatchMember, folder: Path) -> TrialResult:
    summary = runner.start(
        member.scenario, "cluster", Deployment(), folder, True, False, Observer()
    )
    if summary.status == "interrupted":
        raise KeyboardInterrupt
    if summary.status == "failed":
        raise SinrlabError(summary.error)
    if summary.status == "diverged":
        return TrialResult({}, summary.error)
    trace = Trace(Path(summary.folder, "trace.bin"))
    options = batch.tolerance_db, batch.detailed, batch.counts_final_record
    meter = Meter.over(trace, member.evaluator, 0, trace.count, *options)
    final = Snapshot.of(trace.header, trace.at([trace.count - 1]))
    return TrialResult(meter.trial_figures(final, receiver_names(member.scenario))[0])


def judging_columns(evaluator: Evaluator, slot: int) -> Row:
    """What `settled_at` and the gaps refer to."""
    if (
        not evaluator.solves
        or (target := evaluator.target(evaluator.timeline.span_at(slot))) is None
    ):
        return {"settling": evaluator.settling}
    own = reference_of(target.network, target.objective, target.optimum)
    return dict(
        zip(_JUDGED_BY, (evaluator.settling, own.status, own.value, own.bound), strict=True)
    )


class _Prepared(NamedTuple):
    cell: Cell
    member: BatchMember
    judged_by: Row
    notices: list[Notice]

    def row(self, result: TrialResult) -> Row:
        if result.divergence is not None:
            return trial_row("diverged", result.divergence)
        outage = result.figures.get(ReceiverOutage.key)
        notices = self.notices + trial_outage_notices(self.member.scenario, outage)
        # The row names the links. The sweep warns once, and not once for each network.
        without_path = no_path_notices(self.member.scenario)
        message = "; ".join(map(str, without_path + notices))
        if without_path:
            notices.append(_SOME_HAVE_NO_PATH)
        return trial_row("finished", message, result.figures | self.judged_by, notices)


@lru_cache(maxsize=1)
def _memo(study: bytes) -> Memo:
    return Memo()


def _prepare(
    batch: TrialBatch, cell: Cell, scenario: Scenario, code_notices: list[Notice]
) -> _Prepared:
    memo = _memo(batch.study)
    notices = [] if batch.force else require_feasible(scenario, test=memo.feasibility)
    notices += code_notices
    evaluator = Evaluator.of(scenario, batch.optimum, memo.target)
    judged_by = judging_columns(evaluator, scenario.spec.algorithm.slots)
    notices += [evaluator.failure] if evaluator.failure else []
    return _Prepared(
        cell,
        BatchMember(scenario, link_settings(scenario, cell.seeds), evaluator),
        judged_by,
        notices,
    )


def _stacks(alike: list[_Prepared]) -> Iterator[list[_Prepared]]:
    own: list[_Prepared] = []
    trials = 0
    for prepared in alike:
        if own and trials + len(prepared.cell.seeds) > prepared.cell.most_stacked:
            yield own
            own, trials = [], 0
        own.append(prepared)
        trials += len(prepared.cell.seeds)
    yield own


@no_exit()
def run_batch(batch: TrialBatch) -> list[list[Row]]:
    """For each cell, one row a seed."""
    for packed in {cell.plugins for cell in batch.cells if cell.plugins is not None}:
        register_packed(packed)
    rows: dict[int, list[Row]] = {}
    kinds: dict[Hashable, list[_Prepared]] = {}
    for place, cell in enumerate(batch.cells):
        other_values = require_same_code(cell.scenario.code_in_use, "a worker")
        code_notices = [other_values_notice(name, "a worker") for name in other_values]
        scenario = redrawn(cell.scenario, cell.draws)
        try:
            prepared = _prepare(batch, cell, scenario, code_notices)
        except InfeasibleError as error:
            reason = str(error).removeprefix(f"{scenario.source}: ")
            rows[id(cell)] = [trial_row("infeasible", reason) for _ in cell.seeds]
        else:
            kinds.setdefault(batch_key(prepared.member) if cell.most_stacked else place, []).append(
                prepared
            )
    for together in (own for alike in kinds.values() for own in _stacks(alike)):
        members, cell = [prepared.member for prepared in together], together[0].cell
        if cell.cluster_folder is None:
            results = iter(_inline(batch, members, stacked=cell.most_stacked > 0))
        else:
            results = iter([_on_cluster(batch, members[0], cell.cluster_folder)])
        rows |= {id(own.cell): [own.row(next(results)) for _ in own.cell.seeds] for own in together}
    return [rows[id(cell)] for cell in batch.cells]
