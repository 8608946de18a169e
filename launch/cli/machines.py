"""The commands for the other machines: node and keygen."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...nodes.base.errors import InputError, SinrlabError
from . import options
from .display import say, warn

if TYPE_CHECKING:
    from ...nodes.runtime.plan import NodePlan
    from ...nodes.wire.addresses import Address

# The environment variables with a process's rank, and with the number of ranks.
_MPI_RANK_VARIABLES = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"))
_SLURM_RANK_VARIABLES = ("SLURM_PROCID", "SLURM_NTASKS")
_FIRST_SPECIAL_SLURM_STEP = 0xFFFFFFF0
_MAX_DIGITS = 10


def _environment_number(variable: str) -> int:
    """The whole number in an environment variable, or -1 if it holds none."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() and len(text) <= _MAX_DIGITS else -1


def _rank() -> tuple[int, int]:
    """This process's rank under mpirun or srun, and the number of ranks."""
    # MPI comes first: under sbatch, Slurm's variables describe the script and not this process.
    candidates: list[tuple[str, str]] = list(_MPI_RANK_VARIABLES)
    # A batch script and salloc's shell also have a rank, but no step, or one of the special ones.
    if 0 <= _environment_number("SLURM_STEP_ID") < _FIRST_SPECIAL_SLURM_STEP:
        candidates.append(_SLURM_RANK_VARIABLES)
    for rank_variable, count_variable in candidates:
        rank = _environment_number(rank_variable)
        rank_count = _environment_number(count_variable)
        if 0 <= rank < rank_count:
            return rank, rank_count
    raise InputError("give --links (such as 1-5, or all), or start this under mpirun or srun")


def _reachable_host(name: str) -> str | None:
    """The address of `--address`, or None with a warning if other machines cannot reach it."""
    from ...nodes.wire.addresses import Address

    text = f"[{name.strip('[]')}]:0"
    address = Address.parse(text)
    if address.is_wildcard or address.is_loopback_alias(text):
        problem = f"--address {name} is {address.host} here, which no other machine can reach"
        warn([f"{problem}, so it is passed over"])
        return None
    return address.host


def _coordinator_address(
    connect: str, key: Path | None, server_key: Path | None, insecure: bool
) -> "Address":
    """The address of `--connect`, once it is known to be safe with these keys."""
    from ...nodes.wire.addresses import Address

    address = Address.parse(connect)
    if (key is None) != (server_key is None) or (key and insecure):
        raise InputError("give --key with --server-key, or neither")
    if key is None and not (address.is_local or insecure):
        raise InputError(
            f"{connect} is across the network: give --key and --server-key, or --insecure"
        )
    if address.port == 0:
        raise InputError(f"{connect}: give the port that the coordinator says it is listening on")
    return address


def _links_to_run(links: str | None, plan: "NodePlan") -> list[int]:
    """This node's links, from 0: those of `--links`, or its rank's part of the scenario's."""
    from ...nodes.runtime.joining import RunEnded, census
    from ...nodes.wire.addresses import parse_links, share_of

    # What is wrong with the flag is found before the wait for the coordinator.
    rank, rank_count = _rank() if links is None else (0, 1)
    named = [] if links is None or links == "all" else parse_links(links)
    try:
        size = census(plan)
    except RunEnded:
        raise SinrlabError("the run has ended") from None
    if not named:
        return share_of(size, rank, rank_count)
    if max(named) >= size:
        raise InputError(f"--links: there is no link {max(named) + 1}; the scenario has {size}")
    return named


def _print_event(event: dict[str, Any]) -> None:
    """Tell the user what happened to a process of this node."""
    from ...nodes.runtime.children import FAILED_STATUS

    kind = event["event"]
    if kind == "link_failed":
        text = f"Error: link {event['link']}: {event['error']}"
    elif kind == "node_failed":
        text = f"Error: {event['error']}"
    elif kind == "forwarder_restarted":
        text = f"The forwarder ended with status {event['status']}; restarting it."
    elif kind in ("link_renewed", "node_renewed"):
        subject = f"Link {event['link']}" if "link" in event else "This node"
        text = f"{subject} joins a new coordinator."
    elif event["status"] == FAILED_STATUS:
        # The link has given its reason already.
        return
    else:
        outcome = "restarting it" if kind == "link_restarted" else "no restart is left"
        text = f"Link {event['link']} ended with status {event['status']}; {outcome}."
    say(text, err=True)


@click.command()
@click.option(
    "--connect", metavar="ADDRESS", help="The coordinator's HOST:PORT, [IPv6]:PORT or ipc://PATH."
)
@click.option(
    "--links",
    metavar="1-5,8",
    help="The links to run here, or all. [default: a part by the rank under mpirun or srun]",
)
@click.option("--key", type=options.PATH, help="This node's .key file.")
@click.option("--server-key", type=options.PATH, help="The coordinator's .pub file.")
@click.option("--insecure", is_flag=True, help="Use a network address without keys.")
@click.option(
    "--address",
    metavar="HOST",
    help="In the direct topology, where other links reach this machine.",
)
@click.option(
    "--wait",
    type=options.POSITIVE,
    default=60.0,
    help="Seconds to wait for the coordinator. [default: 60]",
)
@click.option(
    "--timeout",
    type=options.Finite(min=2),
    default=15.0,
    help="Seconds to wait for a silent coordinator, which may be resumed in that time. "
    "[default: 15]",
)
@click.option(
    "--restarts",
    type=click.IntRange(min=0),
    default=5,
    help="How often to restart a link whose process is killed. [default: 5]",
)
@click.option("--managed", is_flag=True, hidden=True)
def node(
    connect: str | None,
    links: str | None,
    key: Path | None,
    server_key: Path | None,
    insecure: bool,
    address: str | None,
    wait: float,
    timeout: float,
    restarts: int,
    managed: bool,
) -> None:
    """Run links on this machine, for a coordinator elsewhere."""
    from dataclasses import replace

    from ...nodes.runtime import host
    from ...nodes.runtime.plan import NodePlan
    from ...nodes.wire.keys import read_public, read_secret

    if managed:
        # A launcher has started this over SSH, and sends the plan on standard input.
        sys.exit(host.managed(local=False))
    if connect is None:
        raise click.UsageError("Missing option '--connect'.")
    plan = NodePlan(
        coordinator=_coordinator_address(connect, key, server_key, insecure),
        links=[],
        own_host=_reachable_host(address) if address else None,
        keys=read_secret(key) if key else None,
        server_key=read_public(server_key) if server_key else None,
        wait=wait,
        timeout=timeout,
        restarts=restarts,
    )
    may_fork = host.load_plugins(plan, installed=True)
    plan = replace(plan, links=_links_to_run(links, plan), forwards=True)
    all_ended_well = host.host_links(plan, _print_event, may_fork)
    sys.exit(0 if all_ended_well else 1)


@click.command()
@click.argument("names", metavar="NAME...", type=options.PATH, nargs=-1, required=True)
def keygen(names: tuple[Path, ...]) -> None:
    """Write key pairs: NAME.key, private, and NAME.pub."""
    from ...nodes.wire.keys import generate

    for secret, public in generate(names):
        say(f"Wrote {secret} (keep it private) and {public}")
