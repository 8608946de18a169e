"""The functions of the Python API. Import them from `sinrlab.launch`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...coordinator.reference.objectives.catalogue import objective_named
from ...coordinator.results.diagnosis import check_report, solve_report
from ...coordinator.results.schema import Summary
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings, scenario_of
from ...nodes.base.errors import DivergedError, InputError, SinrlabError
from ...nodes.faults.base import DeliveryFault, Fault, ValueFault
from ...nodes.faults.catalogue import FAULTS
from ...nodes.policies.base import Policy
from ...nodes.policies.classes import as_class
from ...nodes.problem.utilities import UTILITIES, Utility
from ...nodes.rules.base import Rule
from ...nodes.rules.catalogue import RULES
from ..deploy import runner
from ..deploy.launchers import Deployment, Transport
from ..deploy.methods import MethodCode, MethodLike, register_for_run, scenario_with_method
from ..present import notebook
from .points import Point, Solution
from .progress import ProgressObserver
from .results import Run


class _Default(str):
    """A default that can be told from the same text given by a caller."""


_UTILITY_UNLESS_STATED = _Default("utility")


def scenario(source: ScenarioLike, settings: Settings = None, faults: Faults = ()) -> Scenario:
    """Read and check a scenario: a network with its constraints, method, faults and changes.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys.
        settings: Dotted keys and their values, as for `--set`. None removes a key. Powers and SINRs
            are text with a unit, such as `"-30 dBm"` or `"10 dB"`. They are applied after the
            faults have been added.
        faults: More faults, each in the short form of `--fault` or as a dictionary of its keys.

    Raises:
        InputError: With the key that is wrong.

    Example:
        >>> settings = {"links.3.sinr_max": "12 dB"}
        >>> sinrlab.scenario("paper", settings, ["drop:price:probability=0.3"])
        <Scenario 'paper': 10 links, 1 channel(s), gradient>
    """
    return scenario_of(source, settings, faults)


def register(name: str, plugin: MethodCode | type[Fault] | type[Utility]) -> None:
    """Make a class usable by name in scenarios, on both engines and in local sweeps.

    The name holds in this process only.

    Args:
        name: For `algorithm.method`, a fault's `kind`, or a link's `utility`. It wins over a
            built-in class of that name, which stays as `sinrlab.NAME`. Only the names of release
            0.1.0 are refused.
        plugin: A subclass of `Rule`, `ValueFault`, `DeliveryFault` or `Utility`. Or a policy:
            a subclass or an instance of `Policy`, or a function from an `Observation` to a power.

    Example:
        >>> class Halved(sinrlab.ValueFault):
        ...     def distort(self, value, site):
        ...         return value / 2
        >>> sinrlab.register("halved", Halved)
        >>> run = sinrlab.run("paper", faults=["halved:price"], engine="inline", slots=10)
        >>> run.summary["faults"][0]["count"]
        900
    """
    made: object = as_class(plugin)
    kind = made if isinstance(made, type) else type(made)
    if kind is made and issubclass(kind, Rule | Policy):
        RULES.register(name, kind)
    elif kind is plugin and issubclass(kind, Utility):
        UTILITIES.register(name, kind)
    elif kind is plugin and issubclass(kind, ValueFault | DeliveryFault):
        FAULTS.register(name, kind)
    else:
        raise InputError(
            f"{getattr(plugin, '__name__', plugin)} must be a subclass of Rule, Policy, Utility, "
            "ValueFault or DeliveryFault"
        )


def finished_run(summary: Summary) -> Run:
    """The run of a summary, with its warnings issued. One that did not finish raises instead."""
    if summary.status == "interrupted":
        raise KeyboardInterrupt(f"the run so far is in {summary.folder}")
    if summary.status != "finished":
        error_class = DivergedError if summary.status == "diverged" else SinrlabError
        raise error_class(f"{summary.error} (log: {summary.folder})")
    notebook.issue_warnings(summary.notices)
    return Run(summary.folder)


def deployment_of(transport: Transport | None, hosts: str | Path | None) -> Deployment:
    if transport not in (None, "ipc", "tcp"):
        raise InputError(f'the transport must be "ipc" or "tcp", not {transport!r}')
    return Deployment(transport, None if hosts is None else Path(hosts))


def scenario_to_run(
    source: ScenarioLike,
    method: MethodLike | None,
    settings: Settings,
    faults: Faults,
    slots: int | None,
    seed: int | None,
    until_settled: bool,
) -> Scenario:
    """The scenario with the arguments of `run` applied. The last three win over `settings`."""
    settings = dict(settings or {})
    if slots is not None:
        settings["algorithm.slots"] = slots
    if seed is not None:
        settings["seed"] = seed
    if until_settled:
        settings["algorithm.until_settled"] = until_settled
    return scenario_with_method(source, method, settings, faults)


def run(
    source: ScenarioLike,
    *,
    method: MethodLike | None = None,
    engine: runner.Engine = "cluster",
    transport: Transport | None = None,
    slots: int | None = None,
    seed: int | None = None,
    settings: Settings = None,
    faults: Faults = (),
    until_settled: bool = False,
    hosts: str | Path | None = None,
    out: str | Path | None = None,
    force: bool = False,
    optimum: bool | None = None,
    progress: notebook.ProgressChoice = None,
) -> Run:
    """Run a scenario to its end, as `sinrlab run` does, and return the result.

    Each of its warnings is also issued as a `SinrlabWarning`.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys.
        method: A name, a subclass of `Rule` or `Policy`, a `Policy`, or a function from an
            `Observation` to a power in mW. It replaces the scenario's method, and the keys that
            tune that, such as `algorithm.step`.
        engine: `"cluster"` for one process per link, or `"inline"` for the same arithmetic as
            arrays in this process.
        transport: The sockets between processes on this machine: `"ipc"` (the default) or `"tcp"`.
        slots: How many slots to run. By default the scenario's.
        seed: The seed of the random faults and of fading in time.
        settings: As for `scenario`.
        faults: As for `scenario`.
        until_settled: Stop once the powers have converged; `slots` is then the maximum.
        hosts: A file of hosts, on which the links are started over SSH.
        out: The folder to write; if it is not empty, a new one inside it. By default a new one in
            `logs`.
        force: Run even if no powers can meet every constraint.
        optimum: Whether to solve centrally too, for the optimality gaps. By default it does up to
            250 links times channels.
        progress: A function that is called with (done, total, text). By default a notebook shows a
            bar; False shows nothing.

    Raises:
        InputError: For a scenario or an argument that cannot be used.
        InfeasibleError: If no powers meet every constraint.
        DivergedError: If the state left every sensible range. The folder can still be opened with
            `load`.

    Example:
        >>> run = sinrlab.run("application-2", faults=["drop:price:probability=0.3"], slots=300)
        >>> run.settled, run.last.power_dbm.shape
        (True, (10,))
    """
    planned = scenario_to_run(source, method, settings, faults, slots, seed, until_settled)
    deployment = deployment_of(transport, hosts)
    folder = None if out is None else Path(out)
    with notebook.progress_for(progress) as bar:
        observer = ProgressObserver(bar)
        summary = runner.start(planned, engine, deployment, folder, force, optimum, observer)
    return finished_run(summary)


def resume(
    folder: str | Path,
    *,
    method: MethodCode | None = None,
    slots: int | None = None,
    transport: Transport | None = None,
    hosts: str | Path | None = None,
    optimum: bool | None = None,
    force: bool = False,
    progress: notebook.ProgressChoice = None,
) -> Run:
    """Finish a run that was cut short, or extend one, on the engine that it began on.

    Args:
        folder: The run's folder.
        method: The code that the run was given, if this process has not used it yet.
        slots: The number to reach in all. By default as first planned.
        force: Go on past an infeasible change, or with plug-in code that has changed.

    The other arguments are those of `run`.

    Example:
        >>> short = sinrlab.run("paper", engine="inline", slots=20)
        >>> sinrlab.resume(short.folder, slots=50).slots
        50
    """
    if method is not None:
        register_for_run(Path(folder), method)
    deployment = deployment_of(transport, hosts)
    with notebook.progress_for(progress) as bar:
        observer = ProgressObserver(bar)
        summary = runner.resume(Path(folder), slots, deployment, force, optimum, observer)
    return finished_run(summary)


def load(folder: str | Path) -> Run:
    """Open a run's folder, finished or not. It needs none of the plug-ins that made the run.

    Example:
        >>> run = sinrlab.run("paper", engine="inline", slots=20)
        >>> sinrlab.load(run.folder).digest == run.digest
        True
    """
    return Run(folder)


def solve(
    source: ScenarioLike, objective: str = _UTILITY_UNLESS_STATED, *, settings: Settings = None
) -> Solution:
    """Find the best powers centrally, with all gains known.

    A scenario that changes is taken at slot 0.

    Args:
        source: A `Scenario`, a TOML file, a run folder, an example's name, or a dictionary of a
            file's keys.
        objective: The greatest sum of the `"utility"`, the least total power (`"min-power"`), or
            the greatest smallest SINR (`"max-min"`), `"energy-efficiency"` or
            `"proportional-fair"`. Each meets every constraint. By default it is the scenario's
            `objective`, or else the utility.
        settings: As for `scenario`.

    Returns:
        The optimum, or the best known point if it is not `certified`.

    Raises:
        InfeasibleError: If no powers meet every constraint.

    Example:
        >>> round(sinrlab.solve("paper").optimum.utility, 2)
        26.63
    """
    problem = scenario(source, settings)
    if objective is _UTILITY_UNLESS_STATED:
        objective = problem.spec.objective or "utility"
    goal = objective_named(objective)
    summary = solve_report(problem, goal)
    if summary.reference is None:
        raise SinrlabError(summary.warnings[-1])
    notebook.issue_warnings(summary.notices)
    best = None if summary.optimum is None else Point.from_json(summary.optimum.to_json())
    return Solution(best, summary.to_json(), problem)


def check(source: ScenarioLike, *, settings: Settings = None) -> dict[str, Any]:
    """Say whether a scenario's constraints can be met, and whether the paper's theory covers it.

    The arguments are those of `scenario`.

    Returns:
        What `sinrlab check --json` prints: the `status`, the paper's `conditions`, and for an
        infeasible scenario the `conflicts`, each with the dB by which to relax it.

    Example:
        >>> sinrlab.check("paper", settings={"links.7.sinr_min": "19 dB"})["status"]
        'infeasible'
    """
    summary = check_report(scenario(source, settings))
    notebook.issue_warnings(summary.notices)
    return summary.to_json()


def report(
    runs: Run | str | Path | Sequence[Run | str | Path],
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
) -> Path:
    """Write one HTML page of tables and figures for up to eight runs, and return its path.

    Args:
        runs: A run or its folder, or a list of them to overlay.
        out: The page. By default `report.html` in the first run's folder.
        figures: Formats, of `"png"`, `"pdf"` and `"svg"`, in which each figure also goes to a
            folder beside the page.
        overwrite: Replace any file. An earlier report is always replaced.

    Example:
        >>> sinrlab.report(sinrlab.run("application-2", engine="inline", slots=50)).name
        'report.html'
    """
    from ..present.runs.report import write_report

    if isinstance(runs, Run | str | Path):
        runs = [runs]
    opened = [item if isinstance(item, Run) else Run(item) for item in runs]
    return write_report([item.stored for item in opened], out, figures, overwrite)
