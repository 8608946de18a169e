"""Running one batch of trials. A row is the same whichever engine or machine made it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from ...coordinator.engines.divergence import StateRange
from ...coordinator.engines.setup import link_settings
from ...coordinator.engines.trials import TrialResult, run_trials
from ...coordinator.log.trace import Trace
from ...coordinator.reference.gate import require_feasible
from ...coordinator.results.allocation import Snapshot, Yardstick
from ...coordinator.results.meter import Meter, trial_metrics
from ...coordinator.results.references import reference_of
from ...coordinator.scenario.model import Scenario
from ...coordinator.session import Observer
from ...nodes import VERSION
from ...nodes.base.errors import InfeasibleError, SinrlabError, no_exit
from ...nodes.base.notices import Notice
from ...nodes.runtime.host import register_packed
from ..deploy import runner
from ..deploy.venues import Deployment

Row: TypeAlias = dict[str, Any]

_MOST_RECEIVERS_LISTED = 100
KEPT_IN_JOURNAL = ("release", "notices")
"""The keys of a batch's rows that are no columns."""
DETAILS = ("curve", "rates")
"""Lists that only a comparison's rows hold."""
_JUDGED_BY = ("settling", "reference", "reference_value", "reference_bound")


@dataclass(frozen=True)
class Batch:
    scenario: Scenario
    seeds: list[int]
    force: bool
    optimum: bool | None
    tolerance_db: float
    plugins: str | None = None
    cluster_folder: Path | None = None
    """Where the runs go, if they are to use real processes."""
    detailed: bool = False


def trial_row(status: str, message: str = "", figures: Row | None = None, notices: list[Notice] | None = None) -> Row:
    measured = figures or dict.fromkeys(trial_metrics())
    measured = measured | {key: measured.get(key) for key in _JUDGED_BY}
    return {"status": status, **measured, "message": message, "release": VERSION, "notices": notices or []}


def receiver_names(scenario: Scenario) -> list[str]:
    """As columns name them. A large network's rows give only the worst of its receivers."""
    names = ["{}_{}".format(*scenario.party(index)) for index in range(scenario.processes)]
    return names if len(names) <= _MOST_RECEIVERS_LISTED else []


def _inline(batch: Batch, yardstick: Yardstick) -> list[TrialResult]:
    scenario, algorithm = batch.scenario, batch.scenario.spec.algorithm
    meter = Meter(yardstick, len(batch.seeds), 0, algorithm.slots + 1, batch.tolerance_db, batch.detailed)
    return run_trials(
        link_settings(scenario, batch.seeds),
        meter,
        algorithm.forgetting,
        StateRange.of(scenario),
        receiver_names(scenario),
    )


def _on_cluster(batch: Batch, yardstick: Yardstick) -> TrialResult:
    summary = runner.start(batch.scenario, "cluster", Deployment(), batch.cluster_folder, True, False, Observer())
    if summary.status == "interrupted":
        raise KeyboardInterrupt
    if summary.status == "failed":
        raise SinrlabError(summary.error)
    if summary.status == "diverged":
        return TrialResult({}, summary.error)
    trace = Trace(Path(summary.folder, "trace.bin"))
    meter = Meter.over(trace, yardstick, 0, trace.count, batch.tolerance_db, batch.detailed)
    return TrialResult(
        meter.trial_figures(Snapshot.of(trace.header, trace.at([trace.count - 1])), receiver_names(batch.scenario))[0]
    )


def judging_columns(yardstick: Yardstick, slot: int) -> Row:
    """What `settled_at` and the gaps refer to."""
    if (target := yardstick.target(yardstick.timeline.span_at(slot))) is None:
        return {"settling": yardstick.settling}
    own = reference_of(target.network, target.objective, target.optimum)
    return dict(zip(_JUDGED_BY, (yardstick.settling, own.status, own.value, own.bound), strict=True))


@no_exit()
def run_batch(batch: Batch) -> list[Row]:
    """One row a seed. Seeds share a batch only where the network does not depend on the seed."""
    if batch.plugins is not None:
        register_packed(batch.plugins)
    try:
        notices = [] if batch.force else require_feasible(batch.scenario)
    except InfeasibleError as error:
        return [trial_row("infeasible", str(error).removeprefix(f"{batch.scenario.source}: ")) for _ in batch.seeds]
    yardstick = Yardstick.of(batch.scenario, batch.optimum)
    results = _inline(batch, yardstick) if batch.cluster_folder is None else [_on_cluster(batch, yardstick)]
    judged_by = judging_columns(yardstick, batch.scenario.spec.algorithm.slots)
    notices += [yardstick.failure] if yardstick.failure else []
    said = "; ".join(map(str, notices))
    return [
        trial_row("finished", said, figures | judged_by, notices)
        if divergence is None
        else trial_row("diverged", divergence)
        for figures, divergence in results
    ]
