"""The commands that clock a run: run, coordinator and resume."""

from pathlib import Path
from typing import Any

import click

from . import options
from .display import progress_bar, warn
from .studies import resume_sweep

_clocking = options.together(
    click.option(
        "--until-settled",
        is_flag=True,
        default=None,
        help="Stop once the run has settled; --slots is the cap.",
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
        help="Close each slot after this time. A link that is late misses it, so the run may not repeat.",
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
_common = options.together(
    click.option(
        "--report-port",
        type=click.IntRange(0, 65535),
        default=0,
        help="The port that links send their reports to; fix it for a firewall. [default: any free one]",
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
        help="Stand still at the first slot, until the page or sinrlab inject goes on.",
    ),
    click.option(
        "--pace",
        type=options.NOT_NEGATIVE,
        metavar="SECONDS",
        help="Slow the run to this time a slot. No number changes.",
    ),
    options.as_json,
)
_launching = options.together(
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
_keys = options.together(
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
    as_json: bool,
    engine: Any = "cluster",
    **rest: Any,
) -> None:
    from ..deploy import runner
    from ..deploy.launchers import Deployment
    from .narration import Narrator

    keys = {"seed": rest.pop("seed")} | {
        f"algorithm.{key}": rest.pop(key) for key in ("slots", "until_settled")
    }
    flags = {key: rest.pop(key) for key in ("topology", "slot_time", "deadline", "on_missing")}
    keys |= {f"cluster.{key}": value for key, value in flags.items()}
    watch = rest.pop("watch")
    scenario, deployment = (
        options.load_scenario(source, settings, faults, **keys),
        Deployment(**rest),
    )
    warn(deployment.bind_warnings())
    with options.infeasible_as_json(as_json), progress_bar() as bar:
        narrator = Narrator(bar, deployment, watch)
        summary = runner.start(
            scenario,
            engine,
            deployment,
            out,
            force,
            optimum,
            narrator,
            [key for key in flags if flags[key]],
        )
    narrator.conclude(scenario, summary, as_json)


@click.command()
@options.source
@click.option(
    "--engine",
    type=click.Choice(["cluster", "inline"]),
    default="cluster",
    help="One process a link, or all links as arrays in this process, which is faster. [default: cluster]",
)
@options.experiment
@_clocking
@_launching
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="With --hosts: this machine's address, if not the one facing them.",
)
@_common
def run(**given: Any) -> None:
    """Run a scenario, with one process a link.

    SCENARIO is a TOML file, the folder of an earlier run, or an example (sinrlab examples). In each slot every link
    transmits, hears its SINR and the others' prices, and sets its next power. The log goes to a new folder.
    """
    if given["bind"] and not given["hosts"]:
        raise click.UsageError(
            "--bind goes with --hosts; for nodes that you start yourself, use sinrlab coordinator"
        )
    _start(**given)


@click.command()
@options.source
@click.option(
    "--bind",
    required=True,
    metavar="ADDRESS",
    help="Where to listen: HOST:PORT (with * for every address), [IPv6]:PORT or ipc://PATH.",
)
@_keys
@options.experiment
@_clocking
@_common
def coordinator(**given: Any) -> None:
    """Run a scenario on nodes that you start yourself.

    It listens at --bind, and begins once "sinrlab node" has started every link, on any machines.
    """
    _start(**given)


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
@_launching
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="Without --hosts: wait here for nodes that you start yourself.",
)
@_keys
@_common
def resume(
    folder: Path, slots: int | None, force: bool, optimum: bool | None, as_json: bool, **where: Any
) -> None:
    """Finish a run or a sweep that was cut short, or extend a run."""
    from ...coordinator.log.folder import RunFolder
    from ..deploy import runner
    from ..deploy.launchers import Deployment
    from .narration import Narrator

    if (folder / "sweep.json").is_file():
        if slots is not None or force or any(where.values()):
            raise click.UsageError(f"{folder} is a sweep, which resumes as it was planned")
        resume_sweep(folder, as_json)
        return
    scenario = (
        RunFolder(folder).scenario().changed({} if slots is None else {"algorithm.slots": slots})
    )
    watch, deployment = where.pop("watch"), Deployment(**where)
    warn(deployment.bind_warnings())
    with options.infeasible_as_json(as_json), progress_bar() as bar:
        narrator = Narrator(bar, deployment, watch)
        summary = runner.resume(folder, slots, deployment, force, optimum, narrator)
    narrator.conclude(scenario, summary, as_json)
