"""One session of a run: from its folder to its summary, on either engine.

A run that is resumed has several sessions, each in a coordinator process of its own. A session
drives the engine, turns whatever ends it into a status, and writes `summary.json`.
"""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..nodes.base.errors import DivergedError, SinrlabError, no_exit
from ..nodes.base.notices import Notice
from ..nodes.base.numerics import AnyArray
from ..nodes.kernels.choice import KernelChoice, choose_kernel
from ..nodes.link.settings import LinkSettings
from ..nodes.system.signals import on_stop_signal
from ..nodes.wire.addresses import Address
from .cluster.engine import ClusterEngine
from .cluster.failures import NodeEvents
from .cluster.reconfiguration import ReconfigurationPlan
from .cluster.steering import Steering
from .engines.divergence import InvalidMessageError
from .engines.inline import record_run
from .engines.recorder import Recorder
from .engines.recovery import remedy_for_divergence
from .engines.setup import upgrade_checkpoint
from .engines.simulation import Simulation
from .live.channel import listening_for_actions
from .live.pacer import Pacer
from .log.checkpoint import Checkpoint
from .log.folder import RunFolder, write_json
from .log.trace import Trace, TraceHeader
from .results.metrics.evaluator import Evaluator
from .results.runs.outcome import outcome_of
from .results.runs.summary import summarise
from .results.schema import RunOutcome, Status, Summary
from .scenario.model import Scenario


class Observer:
    """Is told how a run is going. This base class ignores it all."""

    def announce(self, text: str) -> None:
        """There is something that the user should know before the run starts."""

    def begun(self, folder: Path) -> None:
        """The run's folder now holds the scenario and a trace."""

    def listening(self, address: Address) -> None:
        """A cluster's coordinator listens at this address."""

    def waiting(self, missing: list[int], processes: int) -> None:
        """Of a cluster's `processes`, these have not joined yet. They count from 0."""

    def event(self, event: dict[str, Any]) -> None:
        """This is being added to the run's events."""

    def progress(self, scenario: Scenario, header: TraceHeader, record: AnyArray) -> None:
        """A block of slots has been recorded, and this is the record of its last."""


@dataclass(frozen=True)
class Cluster:
    """What a session needs to run on the cluster engine.

    Attributes:
        engine: It is listening already.
        start_nodes: Starts the nodes for the engine's address, and stops them on exit.
        join_seconds: How long the links may take to join.
        pacer: Whether the run starts slowed down or paused.
        private_folder: Where to put the socket for live actions. Without it, a new one is made.
    """

    engine: ClusterEngine
    start_nodes: Callable[[Address], AbstractContextManager[NodeEvents]]
    join_seconds: float
    pacer: Pacer
    private_folder: str | None = None


class Session:
    """Runs a scenario into a folder, whose lock the caller holds. Without a `cluster`, inline."""

    def __init__(
        self,
        folder: RunFolder,
        scenario: Scenario,
        links: LinkSettings,
        cluster: Cluster | None,
        observer: Observer,
    ) -> None:
        self._folder = folder
        self._scenario = scenario
        self._settings = links
        self._cluster = cluster
        self._observer = observer
        self._make_checkpoint: Callable[[], Checkpoint] | None = None
        self._action_notices: list[Notice] = []
        self._failure: SinrlabError | None = None
        # Any other error, in a plug-in or in sinrlab. It is raised again once the log is closed.
        self._bug: Exception | None = None

    def run(
        self, notices: list[Notice], optimum: bool | None, replan: Callable[[], None] | None = None
    ) -> Summary:
        """Run to the end or until stopped, and write the summary.

        Args:
            notices: The warnings that are known before the run.
            optimum: Whether the summary compares with the optimum. None leaves that to its cost.
            replan: For a resumed run, stores its new plan. It is called before the first write. A
                resumed run that has nothing to add leaves the folder as it was.
        """
        with self._new_recorder(replan) as recorder, on_stop_signal(recorder.interrupt):
            outcome = self._run_to_outcome(recorder, notices)
            scenario = recorder.scenario
            trace = Trace(self._folder.trace_path) if recorder.totals.records else None
            # The optimum can take long, so a summary without it is stored first.
            summary = summarise(outcome, scenario, trace, recorder.totals, solve=False)
            try:
                self._store_ending(summary)
            except OSError as error:
                failed = {"status": "failed", "error": summary.error or str(error)}
                return summary.model_copy(update=failed)
        if self._bug is not None:
            raise self._bug

        has_new_result = summary.status == "finished" and not self._folder.untouched
        if has_new_result and Evaluator.of(scenario, optimum).seeks_reference:
            summary = summarise(outcome, scenario, trace, recorder.totals, solve=True)
            self._update_summary(summary)
        if summary.status == "diverged" and not isinstance(self._failure, InvalidMessageError):
            summary = _with_remedy(scenario, summary)
            self._update_summary(summary)
        return summary

    @contextmanager
    def _new_recorder(self, replan: Callable[[], None] | None) -> Generator[Recorder]:
        def before_writing() -> None:
            if replan is not None:
                replan()
            self._folder.touch()

        on_block = self._observer.progress
        with Recorder(
            self._folder, self._scenario, self._settings, self._log, on_block, before_writing
        ) as recorder:
            is_new_run = replan is None
            if is_new_run:
                recorder.open_trace()
            yield recorder

    def _run_to_outcome(self, recorder: Recorder, notices: list[Notice]) -> RunOutcome:
        status, error = self._run_to_status(recorder)
        final_state = None
        if self._make_checkpoint is not None and recorder.has_started:
            final_state = self._make_checkpoint()
        return outcome_of(
            self._folder,
            recorder.scenario,
            status,
            error,
            recorder.slots_per_second,
            final_state,
            notices + self._action_notices,
        )

    def _run_to_status(self, recorder: Recorder) -> tuple[Status, str | None]:
        """Run the engine. Returns how that ended, and the text of any error."""
        try:
            with np.errstate(all="ignore"), no_exit():
                self._run_engine(recorder)
        except OSError as failure:
            advice = (
                "the trace is whole up to its last record; "
                f"go on with: sinrlab resume {self._folder.path}"
            )
            return "failed", f"{failure}; {advice}"
        except SinrlabError as failure:
            self._failure = failure
            status = "diverged" if isinstance(failure, DivergedError) else "failed"
            return status, str(failure)
        except Exception as bug:
            self._bug = bug
            return "failed", f"{type(bug).__name__}: {bug}"
        # Slot 0 has a record too, so a complete trace has one more record than slots.
        is_complete = recorder.totals.records > recorder.scenario.spec.algorithm.slots
        if recorder.interrupted and not is_complete:
            return "interrupted", None
        return "finished", None

    def _run_engine(self, recorder: Recorder) -> None:
        saved = recorder.resume()
        self._log("started", slot=recorder.first_slot, target=self._scenario.spec.algorithm.slots)
        self._observer.begun(self._folder.path)
        try:
            if self._cluster is None:
                self._run_inline(recorder, saved)
            else:
                self._run_cluster(self._cluster, recorder, saved)
        finally:
            recorder.flush()

    def _run_inline(self, recorder: Recorder, saved: Checkpoint | None) -> None:
        simulation = Simulation(self._scenario.timeline, self._settings, "inline", saved)
        self._log_kernel(simulation.links.kernel_choice)
        self._make_checkpoint = simulation.checkpoint
        record_run(simulation, recorder)

    def _run_cluster(self, cluster: Cluster, recorder: Recorder, saved: Checkpoint | None) -> None:
        engine = cluster.engine
        address = engine.hub.address
        log = self._log_if_possible
        if saved is not None and saved.format == 1:
            saved = upgrade_checkpoint(saved, self._scenario.timeline, self._settings)
        with listening_for_actions(self._folder.path, cluster.private_folder) as listener:
            if listener is not None:
                engine.hub.wake_for(listener.descriptor)
            elif cluster.pacer.pause_at is not None:
                raise SinrlabError(
                    "this system gave no socket to steer by, so nothing could end the pause"
                )

            def make_steering(plan: ReconfigurationPlan) -> Steering:
                return Steering(
                    plan, listener, cluster.pacer, recorder, self._folder, log, self._action_notices
                )

            socket_path = None if listener is None else listener.path
            self._log("listening", address=str(address), steering=socket_path)
            self._log_kernel(choose_kernel(self._scenario.rule, "cluster"))
            self._observer.listening(address)
            with cluster.start_nodes(address) as node_events:
                self._make_checkpoint = engine.checkpoint
                engine.run(
                    recorder,
                    saved,
                    log,
                    node_events,
                    cluster.join_seconds,
                    self._observer.waiting,
                    make_steering,
                )

    def _store_ending(self, summary: Summary) -> None:
        if not self._folder.untouched:
            self._log("ended", slot=summary.slots, status=summary.status, error=summary.error)
            self._write_summary(summary)

    def _update_summary(self, summary: Summary) -> None:
        """Store a fuller summary. If that fails, the folder still has the earlier one."""
        if not self._folder.untouched:
            with suppress(OSError):
                self._write_summary(summary)

    def _write_summary(self, summary: Summary) -> None:
        write_json(self._folder.path / "summary.json", summary.to_json())

    def _log(self, event: str, /, **details: Any) -> None:
        entry = {"event": event, **details}
        self._observer.event(entry)
        self._folder.log(entry)

    def _log_if_possible(self, event: str, /, **details: Any) -> None:
        """Like `_log`, but a full disk is no error. A cluster ends only if its trace fails."""
        entry = {"event": event, **details}
        self._observer.event(entry)
        with suppress(OSError):
            self._folder.log(entry)

    def _log_kernel(self, choice: KernelChoice) -> None:
        self._log("kernel", kernel=choice.name, reason=choice.reason)


def _with_remedy(scenario: Scenario, summary: Summary) -> Summary:
    """The summary of a diverged run, with a remedy added to its error."""
    if "infeasible" in summary.warning_codes:
        remedy = "No powers meet its constraints, so prices grow without bound under any setting."
    else:
        remedy = remedy_for_divergence(scenario, summary.slots + 1)
    return summary.model_copy(update={"error": f"{summary.error}. {remedy}"})
