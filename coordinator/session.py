"""One sitting of a run, from its folder to its summary, on either engine."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..nodes.base.errors import DivergedError, SinrlabError, no_exit
from ..nodes.base.notices import Notice
from ..nodes.base.numerics import Value
from ..nodes.kernels.choice import KernelChoice, choose_kernel
from ..nodes.link.settings import LinkSettings
from ..nodes.system.signals import on_stop_signal
from ..nodes.wire.addresses import Address
from .cluster.engine import ClusterEngine
from .cluster.steering import Steering
from .engines.divergence import InvalidMessageError
from .engines.inline import record_run
from .engines.recorder import Recorder
from .engines.recovery import remedy_for_divergence
from .engines.setup import for_own_faults
from .engines.simulation import Simulation
from .live.channel import listening_for_actions
from .live.tempo import Pacer
from .log.checkpoint import Checkpoint
from .log.folder import RunFolder, write_json
from .log.trace import Trace, TraceHeader
from .results.metrics.evaluator import Evaluator
from .results.outcome import outcome_of
from .results.schema import RunOutcome, Status, Summary
from .results.summary import summarise
from .scenario.model import Scenario

NodeEvents: TypeAlias = Callable[[], Iterable[dict[str, Any]]]


class Observer:
    """Told how a run is going. This one ignores it."""

    def begun(self, folder: Path) -> None:
        """The folder holds the scenario and a trace."""

    def listening(self, address: Address) -> None: ...

    def waiting(self, missing: list[int], processes: int) -> None: ...

    def announce(self, text: str) -> None:
        """What must be known before the run starts."""

    def event(self, event: dict[str, Any]) -> None: ...

    def progress(self, scenario: Scenario, header: TraceHeader, record: Value) -> None: ...


@dataclass(frozen=True)
class Cluster:
    """A listening engine, and the way to start its nodes."""

    engine: ClusterEngine
    start_nodes: Callable[[Address], AbstractContextManager[NodeEvents]]
    wait: float
    tempo: Pacer
    private_folder: str | None = None
    """For the socket that steers the run. Without it, a new one is made."""


class Session:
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
        self._links = links
        self._cluster = cluster
        self._observer = observer
        self._checkpoint: Callable[[], Checkpoint] | None = None
        self._brought_about: list[Notice] = []
        self._failure: SinrlabError | None = None
        self._bug: Exception | None = None
        """An error in a plug-in or in sinrlab. It is raised again, with its traceback, once the log is closed."""

    def _log(self, event: str, /, **details: Any) -> None:
        entry = {"event": event, **details}
        self._observer.event(entry)
        self._folder.log(entry)

    def _log_when_possible(self, event: str, /, **details: Any) -> None:
        """A full disk ends a running cluster only if its trace cannot be written."""
        entry = {"event": event, **details}
        self._observer.event(entry)
        with suppress(OSError):
            self._folder.log(entry)

    def _log_kernel(self, choice: KernelChoice) -> None:
        self._log("kernel", kernel=choice.name, reason=choice.reason)

    def _drive(self, recorder: Recorder) -> None:
        saved = recorder.resume_point()
        self._log("started", slot=recorder.first_slot, target=self._scenario.spec.algorithm.slots)
        self._observer.begun(self._folder.path)
        try:
            if (cluster := self._cluster) is None:
                simulation = Simulation(self._scenario.timeline, self._links, "inline", saved)
                self._log_kernel(simulation.links.kernel_choice)
                self._checkpoint = simulation.checkpoint
                record_run(simulation, recorder)
            else:
                self._log_kernel(choose_kernel(self._scenario.rule, "cluster"))
                self._drive_cluster(cluster, recorder, saved)
        finally:
            recorder.flush()

    def _drive_cluster(
        self, cluster: Cluster, recorder: Recorder, saved: Checkpoint | None
    ) -> None:
        engine, hub = cluster.engine, cluster.engine.hub
        if saved is not None and saved.format == 1:
            saved = for_own_faults(saved, self._scenario.timeline, self._links)
        with listening_for_actions(self._folder.path, cluster.private_folder) as listener:
            if listener is not None:
                hub.wake_for(listener.descriptor)
            elif cluster.tempo.pause_at is not None:
                raise SinrlabError(
                    "this system gave no socket to steer by, so nothing could end the pause"
                )
            log = self._log_when_possible
            steering = partial(
                Steering,
                listener,
                cluster.tempo,
                recorder,
                self._folder,
                log,
                self._links.lossy,
                self._brought_about,
            )
            self._log("listening", address=str(hub.address), steering=listener and listener.path)
            self._observer.listening(hub.address)
            with cluster.start_nodes(hub.address) as node_events:
                self._checkpoint = engine.checkpoint
                waiting = self._observer.waiting
                engine.run(recorder, saved, log, node_events, cluster.wait, waiting, steering)

    def _conduct(self, recorder: Recorder, notices: list[Notice]) -> RunOutcome:
        status: Status = "finished"
        error = None
        try:
            with np.errstate(all="ignore"), no_exit():
                self._drive(recorder)
            if (
                recorder.interrupted
                and recorder.totals.records <= recorder.scenario.spec.algorithm.slots
            ):
                status = "interrupted"
        except OSError as failure:
            advice = f"the trace is whole up to its last record; go on with: sinrlab resume {self._folder.path}"
            status, error = "failed", f"{failure}; {advice}"
        except SinrlabError as failure:
            self._failure = failure
            status, error = (
                "diverged" if isinstance(failure, DivergedError) else "failed",
                str(failure),
            )
        except Exception as bug:
            status, error, self._bug = "failed", f"{type(bug).__name__}: {bug}", bug
        done, seconds = (
            recorder.totals.records - 1 - recorder.first_slot,
            recorder.ended - recorder.started,
        )
        final = self._checkpoint() if self._checkpoint and recorder.started else None
        rate = done / seconds if done > 0 and seconds else 0.0
        return outcome_of(
            self._folder,
            recorder.scenario,
            status,
            error,
            rate,
            final,
            notices + self._brought_about,
        )

    def run(
        self, notices: list[Notice], optimum: bool | None, replan: Callable[[], None] | None = None
    ) -> Summary:
        """Run to the end or to a stop, and write the summary. The caller holds the folder's lock.

        A resumed run gives `replan`, which is called before the first write. If it ends with nothing to add, it leaves
        the folder as it was.
        """
        folder, scenario = self._folder, self._scenario
        path = folder.path / "summary.json"

        def before_writing() -> None:
            if replan is not None:
                replan()
            folder.touch()

        progress = self._observer.progress
        with Recorder(
            folder, scenario, self._links, self._log, progress, before_writing
        ) as recorder:
            if replan is None:
                recorder.open()
            with on_stop_signal(recorder.interrupt):
                conduct = self._conduct(recorder, notices)
                scenario = recorder.scenario
                trace = Trace(folder.trace_path) if recorder.totals.records else None
                summary = summarise(conduct, scenario, trace, recorder.totals, solve=False)
                try:
                    if not folder.untouched:
                        self._log(
                            "ended", slot=summary.slots, status=summary.status, error=summary.error
                        )
                        write_json(path, summary.to_json())
                except OSError as error:
                    return summary.model_copy(
                        update={"status": "failed", "error": summary.error or str(error)}
                    )
        if self._bug is not None:
            raise self._bug
        if (
            summary.status == "finished"
            and not folder.untouched
            and Evaluator.of(scenario, optimum).solves
        ):
            summary = summarise(conduct, scenario, trace, recorder.totals, solve=True)
            with suppress(OSError):
                write_json(path, summary.to_json())
        if summary.status == "diverged" and not isinstance(self._failure, InvalidMessageError):
            summary = _with_remedy(scenario, summary)
            if not folder.untouched:
                with suppress(OSError):
                    write_json(path, summary.to_json())
        return summary


def _with_remedy(scenario: Scenario, summary: Summary) -> Summary:
    """The summary of a diverged run, with a remedy added to its error."""
    if "infeasible" in summary.warning_codes:
        remedy = "No powers meet its constraints, so prices grow without bound under any setting."
    else:
        remedy = remedy_for_divergence(scenario, summary.slots + 1)
    return summary.model_copy(update={"error": f"{summary.error}. {remedy}"})
