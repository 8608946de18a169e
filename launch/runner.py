"""Starting a run, or going on with one: the checks, the folder and the cluster around a `Session`."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from ..coordinator.engines.cluster import ClusterEngine
from ..coordinator.engines.setup import link_config
from ..coordinator.environment import Environment
from ..coordinator.log.folder import RunFolder, write_atomically
from ..coordinator.log.trace import Trace
from ..coordinator.reference.diagnosis import require_feasible
from ..coordinator.scenario.model import Scenario
from ..coordinator.scenario.store import resolved_text
from ..coordinator.session import Cluster, Observer, Session
from ..coordinator.tracking import MOST_POWERS_UNASKED
from ..nodes.config import LinkConfig
from ..nodes.errors import InfeasibleError, InputError
from .placement import Placement, venue_for

Engine = Literal["cluster", "inline"]


def _config(environment: Environment, engine: str, placement: Placement) -> LinkConfig:
    spec = environment.scenario.spec
    if engine not in ("cluster", "inline"):
        raise InputError(f'the engine must be "cluster" or "inline", not {engine!r}')
    if engine == "cluster" and spec.algorithm.multipliers == "ball":
        raise InputError(
            f"{environment.scenario.source}: algorithm.multipliers: the ball (21) needs every link's multipliers, so "
            'it is not local; use "box", or --engine inline'
        )
    if engine == "inline" and (placement.hosts or placement.bind or spec.cluster.slot_time):
        raise InputError("--hosts, --bind and --slot-time need the cluster engine")
    lossy = engine == "cluster" and (spec.cluster.on_missing == "continue" or spec.cluster.slot_time is not None)
    return link_config(environment, [spec.seed], lossy)


@contextmanager
def _cluster(
    environment: Environment, config: LinkConfig, engine: str, placement: Placement
) -> Generator[Cluster | None]:
    if engine == "inline":
        yield None
        return
    with venue_for(environment.scenario, placement) as venue:
        clock = ClusterEngine(environment, config, venue.listening)
        with clock.hub:
            yield Cluster(clock, venue.start_nodes, venue.wait)


def wants_optimum(scenario: Scenario, optimum: bool | None) -> bool:
    return scenario.size * scenario.channels <= MOST_POWERS_UNASKED if optimum is None else optimum


def start(
    scenario: Scenario,
    engine: Engine,
    placement: Placement,
    out: Path | None,
    force: bool,
    optimum: bool | None,
    observer: Observer,
) -> dict[str, Any]:
    """Returns the summary, whatever its status. What is wrong before the run starts is raised, and leaves no folder."""
    environment = Environment(scenario)
    notes = list(scenario.notes)
    try:
        notes += require_feasible(environment)
    except InfeasibleError as error:
        if not force:
            raise InfeasibleError(f"{error}. --force runs it anyway", error.details) from None
        notes.append(str(error))
    config = _config(environment, engine, placement)
    with _cluster(environment, config, engine, placement) as cluster:
        folder = RunFolder.create(out, scenario, engine)
        with folder.writing():
            session = Session(folder, environment, config, cluster, observer)
            return session.conduct(notes, wants_optimum(scenario, optimum))


def resume(
    path: Path, slots: int | None, placement: Placement, optimum: bool | None, observer: Observer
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
        environment = Environment(scenario)
        config = _config(environment, folder.about["engine"], placement)
        with _cluster(environment, config, folder.about["engine"], placement) as cluster:
            if scenario is not planned:
                write_atomically(path / "scenario.toml", resolved_text(scenario).encode())
            session = Session(folder, environment, config, cluster, observer)
            return session.conduct([], wants_optimum(scenario, optimum))
