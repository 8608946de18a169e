"""Starting or resuming a run: the checks, the folder and the cluster around a `Session`."""

from collections.abc import Collection, Generator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ...coordinator.cluster.engine import ClusterEngine
from ...coordinator.engines.policy_checks import check_policy_on
from ...coordinator.engines.replay import mismatch
from ...coordinator.engines.setup import link_settings
from ...coordinator.live.pacer import Pacer
from ...coordinator.log.folder import RunFolder
from ...coordinator.log.trace import Trace
from ...coordinator.reference.feasibility.feasibility_check import require_feasible
from ...coordinator.results.no_path import no_path_notices
from ...coordinator.results.runs.stored import first_notices
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.checks.remedies import Remedy
from ...coordinator.scenario.code_origins import NAME_WARNINGS
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.schema.run import ClusterKeys
from ...coordinator.session import Cluster, Observer, Session
from ...nodes.base.errors import InfeasibleError, InputError, no_exit
from ...nodes.base.notices import Notice
from ...nodes.link.settings import LinkSettings
from ...nodes.plugins.checks import check_plugins
from ...nodes.rules.catalogue import RULES
from .capacity_check import require_room
from .code_fingerprints import changed_code, plugin_fingerprints, repeat_notices
from .launchers import Deployment, launcher_for
from .plugins import global_knowledge_notices

Engine = Literal["cluster", "inline"]

_CLUSTER_ONLY_FLAGS = ("transport", "ssh_config", "report_port", "wait")
# These warnings are also shown before the first slot, while the run can still be called off.
_URGENT_WARNINGS = ("protection_not_promised", "margin_infeasible")


def _ignored_inline_notices(
    scenario: Scenario, deployment: Deployment, flagged: Collection[str]
) -> list[Notice]:
    """A warning if settings were made that only the cluster engine reads."""
    defaults = ClusterKeys()
    ignored = [
        f"cluster.{key}"
        for key in ClusterKeys.model_fields
        if key in flagged or getattr(scenario.spec.cluster, key) != getattr(defaults, key)
    ]
    ignored += [name for name in _CLUSTER_ONLY_FLAGS if getattr(deployment, name)]
    if not ignored:
        return []
    text = f"the inline engine has no processes and no sockets, so it ignores {', '.join(ignored)}"
    return [Notice("ignored_setting", text)]


def _series_ended_notices(scenario: Scenario) -> list[Notice]:
    """A warning if the run outlasts its recorded gains, unless the user has said what to do."""
    recording = scenario.recording
    if recording is None or scenario.spec.algorithm.slots <= recording.slots:
        return []
    if "past_end" in scenario.spec.channel.model_fields_set:
        return []
    text = (
        f"the series of gains covers {recording.slots:,} slots, "
        f"after which its last sample holds; {Remedy.PAST_END.text()}"
    )
    return [Notice("series_ended", text)]


def engine_notices(
    scenario: Scenario, engine: str, deployment: Deployment, flagged: Collection[str] = ()
) -> list[Notice]:
    """Refuse what this engine cannot do, and warn of what it would ignore.

    `flagged` are keys of `[cluster]` that the user has just set, perhaps to their defaults.
    """
    notices: list[Notice] = []
    if engine == "cluster":
        setting = scenario.rule.nonlocal_setting()
        if setting:
            key, reason = setting
            raise InputError(f"{scenario.source}: algorithm.{key}: {reason}")
    elif engine == "inline":
        if deployment.hosts or deployment.bind:
            raise InputError("--hosts and --bind need the cluster engine")
        if deployment.pace or deployment.paused:
            raise InputError("--pace and --paused need the cluster engine")
        notices += _ignored_inline_notices(scenario, deployment, flagged)
    else:
        raise InputError(f'the engine must be "cluster" or "inline", not {engine!r}')
    return notices + global_knowledge_notices(scenario) + _series_ended_notices(scenario)


def locality_notices(scenario: Scenario, links: LinkSettings) -> list[Notice]:
    """Check that plug-ins keep each link to its local state, unless the rule says it does not."""
    if scenario.rule.nonlocal_setting():
        return []
    notices = check_plugins(links, scenario.timeline.csi_at(0))
    if links.method.is_policy and not RULES.is_built_in(links.method.name):
        notices += check_policy_on(scenario.timeline, links)
    return notices


def _feasibility_notices(scenario: Scenario, force: bool, last_slot_run: int = -1) -> list[Notice]:
    """Refuse an infeasible scenario, or only warn of it if the run is forced."""
    try:
        return require_feasible(scenario)
    except InfeasibleError as error:
        # A run that has already been through the infeasible slot was forced then.
        if not force and error.details["slot"] > last_slot_run:
            raise InfeasibleError(f"{error}. {Remedy.FORCE.text()}", error.details) from None
        return [Notice("infeasible", str(error))]


def _changed_code_notices(
    folder: RunFolder,
    scenario: Scenario,
    links: LinkSettings,
    fingerprints: dict[str, Any],
    force: bool,
) -> list[Notice]:
    """Refuse to resume a run with other code than it began with, or only warn if that is forced.

    The fingerprints of the scenario itself were checked when it was read.
    """
    # Format 1 stored no fingerprints, so its trace is replayed instead.
    if folder.about["format"] == 1:
        difference = mismatch(folder, scenario, links)
        if difference:
            raise InputError(
                f"{folder.path}: its scenario or code is not the one that made its trace "
                f"({difference}). Undo that, or start a new run from it with: "
                f"sinrlab run {folder.path}"
            )
    changed = changed_code(folder.about.get("code", fingerprints), fingerprints)
    if not changed:
        return []
    text = f"plug-in code has changed since the run was made ({', '.join(changed)})"
    if not force:
        raise InputError(
            f"{folder.path}: {text}. Undo that, start a new run, or go on all the same with --force"
        )
    return [Notice("code_changed", f"{text}, so its slots come from two versions")]


def _link_settings(scenario: Scenario, engine: str) -> LinkSettings:
    cluster = scenario.spec.cluster
    if engine == "inline" and cluster.slot_time:
        raise InputError("--slot-time needs the cluster engine")
    may_miss_rounds = cluster.on_missing == "continue" or cluster.slot_time is not None
    lossy = engine == "cluster" and may_miss_rounds
    return link_settings(scenario, [scenario.spec.seed], lossy)


@contextmanager
def _listening_cluster(
    scenario: Scenario, links: LinkSettings, engine: str, deployment: Deployment
) -> Generator[Cluster | None]:
    """A cluster with its sockets bound and its nodes not yet started; None for an inline run."""
    if engine == "inline":
        yield None
        return
    with launcher_for(scenario, deployment) as launcher:
        cluster_engine = ClusterEngine(scenario, links, launcher.listening)
        with cluster_engine.hub:
            pause_at = 0 if deployment.paused else None
            pacer = Pacer(deployment.pace or 0.0, pause_at)
            yield Cluster(
                cluster_engine, launcher.start_nodes, launcher.wait, pacer, launcher.private_folder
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
    """Run a scenario in a new folder, and return the summary, whatever its status.

    What is wrong before the run starts is raised, and leaves no folder.
    """
    fingerprints = plugin_fingerprints(scenario)
    links = _link_settings(scenario, engine)
    notices = scenario.notes + no_path_notices(scenario)
    notices += engine_notices(scenario, engine, deployment, flagged)
    notices += repeat_notices(scenario, force)
    estimate = require_room(scenario, links, engine, deployment, out or Path("logs"), force)
    if estimate is not None:
        observer.announce(estimate)
    notices += _feasibility_notices(scenario, force)
    notices += locality_notices(scenario, links)
    for notice in notices:
        if notice.code in _URGENT_WARNINGS:
            observer.announce(f"Warning: {notice}")

    about = {"code": fingerprints, "forced": force, "warnings": notices}
    with _listening_cluster(scenario, links, engine, deployment) as cluster:
        path = RunFolder.create(out, scenario, engine, about).path
        # A run in the background must outlast a change of the working folder.
        folder = RunFolder(path.absolute())
        with folder.writing():
            return Session(folder, scenario, links, cluster, observer).run(notices, optimum)


@no_exit()
def resume(
    path: Path,
    slots: int | None,
    deployment: Deployment,
    force: bool,
    optimum: bool | None,
    observer: Observer,
) -> Summary:
    """Continue a run on the engine that it began on, to `slots` in all or else as planned."""
    folder = RunFolder(path)
    with folder.writing():
        scenario = folder.scenario()
        engine = folder.about["engine"]
        if slots is not None:
            settings = {"algorithm.slots": slots, "algorithm.until_settled": False}
            scenario = scenario.changed(settings)
        last_slot = Trace(folder.trace_path).count - 1 if folder.trace_path.exists() else -1
        if scenario.spec.algorithm.slots < last_slot:
            raise InputError(f"{path} has {last_slot} slots already; --slots is the total to reach")

        fingerprints = plugin_fingerprints(scenario)
        links = _link_settings(scenario, engine)
        forced = force or folder.about.get("forced", False)
        slots_done = max(last_slot, 0)
        estimate = require_room(scenario, links, engine, deployment, path, forced, slots_done)
        if estimate is not None:
            observer.announce(estimate)

        notices = first_notices(folder, folder.summary())
        notices += _changed_code_notices(folder, scenario, links, fingerprints, force)
        known_codes = {notice.code for notice in notices}
        current = engine_notices(scenario, engine, deployment)
        current += _feasibility_notices(scenario, forced, last_slot)
        current += [notice for notice in scenario.notes if notice.code in NAME_WARNINGS]
        current += locality_notices(scenario, links)
        notices += [notice for notice in current if notice.code not in known_codes]

        about = {"code": fingerprints, "forced": forced, "warnings": notices}
        replan = partial(folder.replan, scenario, about)
        with _listening_cluster(scenario, links, engine, deployment) as cluster:
            session = Session(folder, scenario, links, cluster, observer)
            return session.run(notices, optimum, replan)
