"""Starting a run, or going on with one: the checks, the folder and the cluster around a `Session`."""

from collections.abc import Collection, Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from ...coordinator.engines.cluster import ClusterEngine
from ...coordinator.engines.setup import link_settings
from ...coordinator.log.folder import RunFolder
from ...coordinator.log.trace import Trace
from ...coordinator.reference.gate import require_feasible
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.schema import ClusterKeys
from ...coordinator.scenario.store import resolved_text
from ...coordinator.session import Cluster, Observer, Session
from ...nodes.base.atomic import write_file
from ...nodes.base.errors import InfeasibleError, InputError
from ...nodes.base.notices import Notice
from ...nodes.link.locality import check_locality
from ...nodes.link.settings import LinkSettings
from .plugins import global_knowledge
from .venues import Deployment, venue_for

Engine = Literal["cluster", "inline"]


def _ignored_inline(scenario: Scenario, deployment: Deployment, flagged: Collection[str]) -> list[Notice]:
    usual, given = ClusterKeys(), scenario.spec.cluster
    keys = [key for key in ClusterKeys.model_fields if getattr(given, key) != getattr(usual, key) or key in flagged]
    names = [f"cluster.{key}" for key in keys]
    names += [name for name in ("transport", "ssh_config", "report_port", "wait") if getattr(deployment, name)]
    text = f"the inline engine has no processes and no sockets, so it ignores {', '.join(names)}"
    return [Notice("ignored_setting", text)] if names else []


def engine_notices(
    scenario: Scenario, engine: str, deployment: Deployment, flagged: Collection[str] = ()
) -> list[Notice]:
    """Refuses what this engine cannot do, and warns of what it would pass over.

    `flagged` are keys of `[cluster]` that the user has just set, perhaps to their defaults.
    """
    if engine not in ("cluster", "inline"):
        raise InputError(f'the engine must be "cluster" or "inline", not {engine!r}')
    if engine == "cluster" and (setting := scenario.rule.nonlocal_setting()):
        raise InputError(f"{scenario.source}: algorithm.{setting[0]}: {setting[1]}")
    if engine == "inline" and (deployment.hosts or deployment.bind):
        raise InputError("--hosts and --bind need the cluster engine")
    return (_ignored_inline(scenario, deployment, flagged) if engine == "inline" else []) + global_knowledge(scenario)


def locality_notices(scenario: Scenario, links: LinkSettings) -> list[Notice]:
    return [] if scenario.rule.nonlocal_setting() else check_locality(links, scenario.timeline.knowledge_at(0))


def _links(scenario: Scenario, engine: str) -> LinkSettings:
    cluster = scenario.spec.cluster
    if engine == "inline" and cluster.slot_time:
        raise InputError("--slot-time needs the cluster engine")
    lossy = engine == "cluster" and (cluster.on_missing == "continue" or cluster.slot_time is not None)
    return link_settings(scenario, [scenario.spec.seed], lossy)


@contextmanager
def _cluster(scenario: Scenario, links: LinkSettings, engine: str, deployment: Deployment) -> Generator[Cluster | None]:
    if engine == "inline":
        yield None
        return
    with venue_for(scenario, deployment) as venue:
        clock = ClusterEngine(scenario, links, venue.listening)
        with clock.hub:
            yield Cluster(clock, venue.start_nodes, venue.wait)


def start(
    scenario: Scenario,
    engine: Engine,
    deployment: Deployment,
    out: Path | None,
    force: bool,
    optimum: bool | None,
    observer: Observer,
    flagged: Collection[str] = (),
) -> Summary:
    """Returns the summary, whatever its status. What is wrong before the run starts is raised, and leaves no folder."""
    notices = scenario.notes + engine_notices(scenario, engine, deployment, flagged)
    try:
        notices += require_feasible(scenario)
    except InfeasibleError as error:
        if not force:
            raise InfeasibleError(f"{error}. --force runs it anyway", error.details) from None
        notices.append(Notice("infeasible", str(error)))
    links = _links(scenario, engine)
    notices += locality_notices(scenario, links)
    with _cluster(scenario, links, engine, deployment) as cluster:
        folder = RunFolder.create(out, scenario, engine)
        with folder.writing():
            return Session(folder, scenario, links, cluster, observer).conduct(notices, optimum)


def resume(path: Path, slots: int | None, deployment: Deployment, optimum: bool | None, observer: Observer) -> Summary:
    """Go on to `slots` in all, by default the number that was planned, on the engine that the run began on."""
    folder = RunFolder(path)
    with folder.writing():
        scenario = planned = folder.scenario()
        if slots is not None:
            done = Trace(folder.trace_path).count - 1 if folder.trace_path.exists() else 0
            if slots < done:
                raise InputError(f"{path} has {done} slots already; --slots is the total to reach")
            scenario = scenario.changed({"algorithm.slots": slots, "algorithm.until_settled": False})
        engine = folder.about["engine"]
        notices, links = scenario.notes + engine_notices(scenario, engine, deployment), _links(scenario, engine)
        notices += locality_notices(scenario, links)
        with _cluster(scenario, links, engine, deployment) as cluster:
            if scenario is not planned:
                write_file(path / "scenario.toml", resolved_text(scenario).encode())
            return Session(folder, scenario, links, cluster, observer).conduct(notices, optimum)
