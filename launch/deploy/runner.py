"""Starting a run, or going on with one: the checks, the folder and the cluster around a `Session`."""

from collections.abc import Collection, Generator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ...coordinator.cluster.engine import ClusterEngine
from ...coordinator.engines.replay import mismatch
from ...coordinator.engines.setup import link_settings
from ...coordinator.live.tempo import Pacer
from ...coordinator.log.folder import RunFolder
from ...coordinator.log.trace import Trace
from ...coordinator.reference.feasibility.feasibility_check import require_feasible
from ...coordinator.results.no_path import no_path_notices
from ...coordinator.results.schema import Summary
from ...coordinator.results.stored import first_notices
from ...coordinator.scenario.checks.remedies import Remedy
from ...coordinator.scenario.code_origins import NAME_WARNINGS
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.schema import ClusterKeys
from ...coordinator.session import Cluster, Observer, Session
from ...nodes.base.errors import InfeasibleError, InputError, no_exit
from ...nodes.base.notices import Notice
from ...nodes.link.settings import LinkSettings
from ...nodes.plugins.checks import check_plugins
from .capacity_check import require_room
from .code_fingerprints import changed_code, plugin_fingerprints, repeat_notices
from .launchers import Deployment, launcher_for
from .plugins import global_knowledge

Engine = Literal["cluster", "inline"]


def _ignored_inline(
    scenario: Scenario, deployment: Deployment, flagged: Collection[str]
) -> list[Notice]:
    usual, given = ClusterKeys(), scenario.spec.cluster
    keys = [
        key
        for key in ClusterKeys.model_fields
        if getattr(given, key) != getattr(usual, key) or key in flagged
    ]
    names = [f"cluster.{key}" for key in keys]
    names += [
        name
        for name in ("transport", "ssh_config", "report_port", "wait")
        if getattr(deployment, name)
    ]
    text = f"the inline engine has no processes and no sockets, so it ignores {', '.join(names)}"
    return [Notice("ignored_setting", text)] if names else []


def _past_the_series(scenario: Scenario) -> list[Notice]:
    recording, slots = scenario.recording, scenario.spec.algorithm.slots
    if (
        recording is None
        or slots <= recording.slots
        or "past_end" in scenario.spec.channel.model_fields_set
    ):
        return []
    text = (
        f"the series of gains covers {recording.slots:,} slots, after which its last sample holds"
    )
    return [Notice("series_ended", f"{text}; {Remedy.PAST_END.text()}")]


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
    if engine == "inline" and (deployment.pace or deployment.paused):
        raise InputError("--pace and --paused need the cluster engine")
    ignored = _ignored_inline(scenario, deployment, flagged) if engine == "inline" else []
    return ignored + global_knowledge(scenario) + _past_the_series(scenario)


def locality_notices(scenario: Scenario, links: LinkSettings) -> list[Notice]:
    return (
        []
        if scenario.rule.nonlocal_setting()
        else check_plugins(links, scenario.timeline.csi_at(0))
    )


def _links(scenario: Scenario, engine: str) -> LinkSettings:
    cluster = scenario.spec.cluster
    if engine == "inline" and cluster.slot_time:
        raise InputError("--slot-time needs the cluster engine")
    lossy = engine == "cluster" and (
        cluster.on_missing == "continue" or cluster.slot_time is not None
    )
    return link_settings(scenario, [scenario.spec.seed], lossy)


@contextmanager
def _cluster(
    scenario: Scenario, links: LinkSettings, engine: str, deployment: Deployment
) -> Generator[Cluster | None]:
    if engine == "inline":
        yield None
        return
    with launcher_for(scenario, deployment) as launcher:
        clock = ClusterEngine(scenario, links, launcher.listening)
        with clock.hub:
            tempo = Pacer(deployment.pace or 0.0, 0 if deployment.paused else None)
            yield Cluster(
                clock, launcher.start_nodes, launcher.wait, tempo, launcher.private_folder
            )


@no_exit()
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
    code, links = plugin_fingerprints(scenario), _links(scenario, engine)
    notices = (
        scenario.notes
        + no_path_notices(scenario)
        + engine_notices(scenario, engine, deployment, flagged)
    )
    notices += repeat_notices(scenario, force)
    _announce(
        observer, require_room(scenario, links, engine, deployment, out or Path("logs"), force)
    )
    notices += _feasibility(scenario, force) + locality_notices(scenario, links)
    for notice in notices:
        _announce(
            observer,
            f"Warning: {notice}"
            if notice.code in ("protection_not_promised", "margin_infeasible")
            else None,
        )
    with _cluster(scenario, links, engine, deployment) as cluster:
        folder = RunFolder.create(
            out, scenario, engine, {"code": code, "forced": force, "warnings": notices}
        )
        # A run in the background must outlast a change of the working folder.
        with (folder := RunFolder(folder.path.absolute())).writing():
            return Session(folder, scenario, links, cluster, observer).run(notices, optimum)


def _announce(observer: Observer, estimate: str | None) -> None:
    if estimate is not None:
        observer.announce(estimate)


def _feasibility(scenario: Scenario, force: bool, slots_run: int = -1) -> list[Notice]:
    """A run that has already been through an infeasible slot was forced."""
    try:
        return require_feasible(scenario)
    except InfeasibleError as error:
        if not force and error.details["slot"] > slots_run:
            raise InfeasibleError(f"{error}. {Remedy.FORCE.text()}", error.details) from None
        return [Notice("infeasible", str(error))]


def _same_making(
    folder: RunFolder, scenario: Scenario, links: LinkSettings, code: dict[str, Any], force: bool
) -> list[Notice]:
    """Refuses to join two experiments. The fingerprints of the scenario have been checked when it was read."""
    if folder.about["format"] == 1 and (sign := mismatch(folder, scenario, links)):
        raise InputError(
            f"{folder.path}: its scenario or code is not the one that made its trace ({sign}). Undo that, or start "
            f"a new run from it with: sinrlab run {folder.path}"
        )
    if not (changed := changed_code(folder.about.get("code", code), code)):
        return []
    text = f"plug-in code has changed since the run was made ({', '.join(changed)})"
    if not force:
        raise InputError(
            f"{folder.path}: {text}. Undo that, start a new run, or go on all the same with --force"
        )
    return [Notice("code_changed", f"{text}, so its slots come from two versions")]


@no_exit()
def resume(
    path: Path,
    slots: int | None,
    deployment: Deployment,
    force: bool,
    optimum: bool | None,
    observer: Observer,
) -> Summary:
    """Go on to `slots` in all, by default the number that was planned, on the engine that the run began on."""
    folder = RunFolder(path)
    with folder.writing():
        scenario, engine = folder.scenario(), folder.about["engine"]
        if slots is not None:
            scenario = scenario.changed(
                {"algorithm.slots": slots, "algorithm.until_settled": False}
            )
        done = Trace(folder.trace_path).count - 1 if folder.trace_path.exists() else -1
        if scenario.spec.algorithm.slots < done:
            raise InputError(f"{path} has {done} slots already; --slots is the total to reach")
        code, links = plugin_fingerprints(scenario), _links(scenario, engine)
        forced = force or folder.about.get("forced", False)
        _announce(
            observer, require_room(scenario, links, engine, deployment, path, forced, max(done, 0))
        )
        notices = first_notices(folder, folder.summary()) + _same_making(
            folder, scenario, links, code, force
        )
        found = engine_notices(scenario, engine, deployment) + _feasibility(scenario, forced, done)
        found += [notice for notice in scenario.notes if notice.code in NAME_WARNINGS]
        notices += [
            new
            for new in found + locality_notices(scenario, links)
            if new.code not in dict(notices)
        ]
        replan = partial(
            folder.replan, scenario, {"code": code, "forced": forced, "warnings": notices}
        )
        with _cluster(scenario, links, engine, deployment) as cluster:
            return Session(folder, scenario, links, cluster, observer).run(notices, optimum, replan)
