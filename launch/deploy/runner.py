"""Starting a run, or going on with one: the checks, the folder and the cluster around a `Session`."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from ...coordinator.engines.cluster import ClusterEngine
from ...coordinator.engines.setup import link_settings
from ...coordinator.log.folder import RunFolder, write_atomically
from ...coordinator.log.trace import Trace
from ...coordinator.radio.timeline import Timeline
from ...coordinator.results.diagnosis import require_feasible
from ...coordinator.results.tracking import MOST_POWERS_UNASKED
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import resolved_text
from ...coordinator.session import Cluster, Observer, Session
from ...nodes.base.errors import InfeasibleError, InputError
from ...nodes.link.settings import LinkSettings
from .venues import Deployment, venue_for

Engine = Literal["cluster", "inline"]


def _config(timeline: Timeline, engine: str, deployment: Deployment) -> LinkSettings:
    spec = timeline.scenario.spec
    if engine not in ("cluster", "inline"):
        raise InputError(f'the engine must be "cluster" or "inline", not {engine!r}')
    if engine == "cluster" and spec.algorithm.multipliers == "ball":
        raise InputError(
            f"{timeline.scenario.source}: algorithm.multipliers: the ball (21) needs every link's multipliers, so "
            'it is not local; use "box", or --engine inline'
        )
    if engine == "inline" and (deployment.hosts or deployment.bind or spec.cluster.slot_time):
        raise InputError("--hosts, --bind and --slot-time need the cluster engine")
    lossy = engine == "cluster" and (spec.cluster.on_missing == "continue" or spec.cluster.slot_time is not None)
    return link_settings(timeline, [spec.seed], lossy)


@contextmanager
def _cluster(
    timeline: Timeline, config: LinkSettings, engine: str, deployment: Deployment
) -> Generator[Cluster | None]:
    if engine == "inline":
        yield None
        return
    with venue_for(timeline.scenario, deployment) as venue:
        clock = ClusterEngine(timeline, config, venue.listening)
        with clock.hub:
            yield Cluster(clock, venue.start_nodes, venue.wait)


def wants_optimum(scenario: Scenario, optimum: bool | None) -> bool:
    return scenario.size * scenario.channels <= MOST_POWERS_UNASKED if optimum is None else optimum


def start(
    scenario: Scenario,
    engine: Engine,
    deployment: Deployment,
    out: Path | None,
    force: bool,
    optimum: bool | None,
    observer: Observer,
) -> dict[str, Any]:
    """Returns the summary, whatever its status. What is wrong before the run starts is raised, and leaves no folder."""
    timeline = Timeline(scenario)
    notes = list(scenario.notes)
    try:
        notes += require_feasible(timeline)
    except InfeasibleError as error:
        if not force:
            raise InfeasibleError(f"{error}. --force runs it anyway", error.details) from None
        notes.append(str(error))
    config = _config(timeline, engine, deployment)
    with _cluster(timeline, config, engine, deployment) as cluster:
        folder = RunFolder.create(out, scenario, engine)
        with folder.writing():
            session = Session(folder, timeline, config, cluster, observer)
            return session.conduct(notes, wants_optimum(scenario, optimum))


def resume(
    path: Path, slots: int | None, deployment: Deployment, optimum: bool | None, observer: Observer
) -> dict[str, Any]:
    """Go on to `slots` in all, by default the number that was planned, on the engine that the run began on."""
    folder = RunFolder(path)
    with folder.writing():
        scenario = planned = folder.scenario()
        if slots is not None:
            done = Trace(folder.trace_path).count - 1 if folder.trace_path.exists() else 0
            if slots < done:
                raise InputError(f"{path} has {done} slots already; --slots is the total to reach")
            scenario = scenario.changed({"algorithm.slots": slots, "algorithm.until_settled": False})
        timeline = Timeline(scenario)
        config = _config(timeline, folder.about["engine"], deployment)
        with _cluster(timeline, config, folder.about["engine"], deployment) as cluster:
            if scenario is not planned:
                write_atomically(path / "scenario.toml", resolved_text(scenario).encode())
            session = Session(folder, timeline, config, cluster, observer)
            return session.conduct([], wants_optimum(scenario, optimum))
