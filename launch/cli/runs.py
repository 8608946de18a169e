"""The commands that run a scenario: run, coordinator, resume and reproduce."""

import warnings
from pathlib import Path
from typing import Any, Literal

import click

from ...nodes.base.notices import SinrlabWarning
from . import options
from .display import Messages, progress_bar, say, show
from .studies.output import resume_sweep

# The keys of `[cluster]` that have a flag of the same name.
_CLUSTER_KEYS = ("topology", "slot_time", "deadline", "on_missing")

_slot_options = options.together(
    click.option(
        "--until-settled",
        is_flag=True,
        default=None,
        help="Stop once the run has converged; --slots is the maximum.",
    ),
    click.option(
        "--topology",
        type=click.Choice(["relay", "direct"]),
        help="Send prices through the coordinator, or from link to link. [default: relay]",
    ),
    click.option(
        "--slot-time",
        type=options.POSITIVE,
        metavar="SECONDS",
        help="Close each slot after this time. A link that is late misses it, "
        "so the run may not repeat.",
    ),
    click.option(
        "--deadline",
        type=options.POSITIVE,
        metavar="SECONDS",
        help="How long to wait for a link that does not answer. [default: 15]",
    ),
    click.option(
        "--on-missing",
        type=click.Choice(["stop", "continue"]),
        help="After the deadline, end the run or go on without the link. [default: stop]",
    ),
)
_run_options = options.together(
    click.option(
        "--report-port",
        type=click.IntRange(0, 65535),
        default=0,
        help="The port that links send their reports to; fix it for a firewall. "
        "[default: any free one]",
    ),
    click.option(
        "--wait",
        type=options.POSITIVE,
        metavar="SECONDS",
        help="How long to wait for the links to join.",
    ),
    options.optimum,
    click.option(
        "--watch",
        is_flag=True,
        help="Serve a page that shows the run and steers it, as sinrlab watch does.",
    ),
    click.option(
        "--paused",
        is_flag=True,
        help="Pause at the first slot, until the page or sinrlab inject goes on.",
    ),
    click.option(
        "--pace",
        type=options.NOT_NEGATIVE,
        metavar="SECONDS",
        help="Slow the run to this time per slot. No number changes.",
    ),
    options.details,
    options.as_json,
)
_launch_options = options.together(
    click.option(
        "--transport",
        type=click.Choice(["ipc", "tcp"]),
        help="The kind of socket between processes on this machine. [default: ipc]",
    ),
    click.option(
        "--hosts", type=options.PATH, help="Start the links over SSH, on the hosts in this file."
    ),
    click.option(
        "--ssh-config",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="With --hosts: an SSH configuration file to use instead of your own.",
    ),
)
_key_options = options.together(
    click.option(
        "--key",
        type=options.PATH,
        help="The coordinator's private key, a .key file from sinrlab keygen.",
    ),
    click.option(
        "--allow",
        type=options.PATH,
        multiple=True,
        help="A file of allowed public keys, or a folder of .pub files.",
    ),
    click.option("--insecure", is_flag=True, help="Use a network address without keys."),
)


def _start(
    source: str,
    settings: tuple[str, ...],
    faults: tuple[str, ...],
    out: Path | None,
    force: bool,
    optimum: bool | None,
    details: bool,
    as_json: bool,
    method: str | None,
    seed: int | None,
    slots: int | None,
    until_settled: bool | None,
    watch: bool,
    engine: Literal["cluster", "inline"] = "cluster",
    **flags: Any,
) -> None:
    """Do `run` or `coordinator`. The other `flags` are keys of `[cluster]` or of `Deployment`."""
    from ..deploy import runner
    from ..deploy.launchers import Deployment
    from .answers.infeasible import answering_infeasible
    from .narration import Narrator

    cluster_flags = {key: flags.pop(key) for key in _CLUSTER_KEYS}
    flag_settings = {
        "seed": seed,
        "algorithm.slots": slots,
        "algorithm.until_settled": until_settled,
        **{f"cluster.{key}": value for key, value in cluster_flags.items()},
    }
    flagged = [key for key, value in cluster_flags.items() if value]
    scenario = options.load_scenario(source, settings, faults, flag_settings, method)
    deployment = Deployment(**flags)
    messages = Messages(unlimited=details or as_json)
    forced = [*options.command_line(), "--force"]
    with answering_infeasible(scenario, as_json, details, forced, messages), progress_bar() as bar:
        narrator = Narrator(bar, deployment, watch, messages)
        summary = runner.start(scenario, engine, deployment, out, force, optimum, narrator, flagged)
    narrator.conclude(scenario, summary, as_json, details, optimum)


@click.command()
@options.source
@options.method
@click.option(
    "--engine",
    type=click.Choice(["cluster", "inline"]),
    default="cluster",
    help="One process per link, or all links as arrays in this process, which is faster. "
    "[default: cluster]",
)
@options.experiment
@_slot_options
@_launch_options
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="With --hosts: this machine's address, if not the one facing them.",
)
@_run_options
def run(**flags: Any) -> None:
    """Run a scenario, with one process per link.

    SCENARIO is a TOML file, the folder of an earlier run, or an example (sinrlab examples). In each
    slot every link transmits, hears its SINR and the others' prices, and sets its next power. The
    log goes to a new folder.
    """
    if flags["bind"] and not flags["hosts"]:
        raise click.UsageError(
            "--bind goes with --hosts; for nodes that you start yourself, use sinrlab coordinator"
        )
    _start(**flags)


@click.command()
@options.source
@click.option(
    "--bind",
    required=True,
    metavar="ADDRESS",
    help="Where to listen: HOST:PORT (with * for every address), [IPv6]:PORT or ipc://PATH.",
)
@_key_options
@options.method
@options.experiment
@_slot_options
@_run_options
def coordinator(**flags: Any) -> None:
    """Run a scenario on nodes that you start yourself.

    It listens at --bind, and begins once "sinrlab node" has started every link, on any machines.
    """
    _start(**flags)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--slots", type=int, help="The number of slots to reach in all. [default: as first planned]"
)
@click.option(
    "--force",
    is_flag=True,
    help="Go on past an infeasible change, or with plug-in code that has changed.",
)
@_launch_options
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="Without --hosts: wait here for nodes that you start yourself.",
)
@_key_options
@_run_options
def resume(
    folder: Path,
    slots: int | None,
    force: bool,
    optimum: bool | None,
    details: bool,
    as_json: bool,
    watch: bool,
    **deployment_flags: Any,
) -> None:
    """Finish an interrupted run or sweep, or extend a run."""
    from ...coordinator.log.folder import RunFolder
    from ..deploy import runner
    from ..deploy.launchers import Deployment
    from .answers.infeasible import answering_infeasible
    from .narration import Narrator

    if (folder / "sweep.json").is_file():
        if slots is not None or force or watch or any(deployment_flags.values()):
            raise click.UsageError(f"{folder} is a sweep, which resumes as it was planned")
        resume_sweep(folder, as_json, details)
        return
    settings = {} if slots is None else {"algorithm.slots": slots}
    scenario = RunFolder(folder).scenario().changed(settings)
    deployment = Deployment(**deployment_flags)
    messages = Messages(unlimited=details or as_json)
    forced = [*options.command_line(), "--force"]
    with answering_infeasible(scenario, as_json, details, forced, messages), progress_bar() as bar:
        narrator = Narrator(bar, deployment, watch, messages)
        summary = runner.resume(folder, slots, deployment, force, optimum, narrator)
    narrator.conclude(scenario, summary, as_json, details, optimum, is_resumed=True)


@click.command()
@click.option(
    "--engine",
    type=click.Choice(["cluster", "inline"]),
    default="cluster",
    help="Real processes, or arrays. [default: cluster]",
)
@click.option("--out", type=options.PATH, help="The folder to write. [default: in logs/]")
def reproduce(engine: Literal["cluster", "inline"], out: Path | None) -> None:
    """Repeat the paper's experiment beside its printed results.

    It runs the paper's ten links without and with errors, prints each link's result (the paper's
    Table III), and draws the violation of the constraints against the slot (its Figure 1).
    """
    from ...coordinator.log.folder import new_folder
    from ..api.functions import report, run
    from ..present.runs.paper import table_three

    folder = new_folder(out, "reproduce")
    # The printed table is of a run that has not quite converged.
    with warnings.catch_warnings(action="ignore", category=SinrlabWarning):
        exact = run("paper", engine=engine, out=folder / "paper")
        disturbed = run("paper-errors", engine=engine, out=folder / "paper-errors")
    without_errors = exact.stored.summary.points["last"]
    with_errors = disturbed.stored.summary.points["weighted"]
    show(table_three(without_errors, with_errors))
    page = report(disturbed, folder / "report.html", ["pdf", "png"])
    say(f"Fig. 1: {folder / 'report-figures' / 'violation.pdf'}")
    say(f"Report: {page}")
