"""The commands for the other machines: node and keygen."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from ...nodes.base.errors import InputError, SinrlabError
from . import options
from .display import say, warn

# Open MPI first: under sbatch, Slurm's variables describe the batch script and not this process.
_RANK_VARIABLES = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"))
_SLURM_RANK_VARIABLES = ("SLURM_PROCID", "SLURM_NTASKS")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0


def _number(variable: str) -> int:
    """Its value, or -1."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() and len(text) <= 10 else -1


def _rank() -> tuple[int, int]:
    # A batch script and salloc's shell also have a rank, but no step, or one of Slurm's special ones.
    under_srun = 0 <= _number("SLURM_STEP_ID") < _FIRST_SPECIAL_STEP
    for names in (*_RANK_VARIABLES, *[_SLURM_RANK_VARIABLES] * under_srun):
        rank, ranks = map(_number, names)
        if 0 <= rank < ranks:
            return rank, ranks
    raise InputError("give --links (such as 1-5, or all), or start this under mpirun or srun")


def _own_host(name: str) -> str | None:
    from ...nodes.wire.addresses import Address

    text = f"[{name.strip('[]')}]:0"
    if not ((address := Address.parse(text)).is_wildcard or address.is_loopback_alias(text)):
        return address.host
    warn(
        [
            f"--address {name} is {address.host} here, which no other machine can reach, so it is passed over"
        ]
    )
    return None


def _tell(event: dict[str, Any]) -> None:
    if event["event"] == "link_failed":
        say(f"Error: link {event['link']}: {event['error']}", err=True)
    elif event["event"] == "node_failed":
        say(f"Error: {event['error']}", err=True)
    elif event["event"] == "forwarder_restarted":
        say(f"The forwarder ended with status {event['status']}; restarting it.", err=True)
    elif event["event"] in ("link_renewed", "node_renewed"):
        who = f"Link {event['link']}" if "link" in event else "This node"
        say(f"{who} joins a new coordinator.", err=True)
    elif event["status"] != 1:
        action = "restarting it" if event["event"] == "link_restarted" else "no restart is left"
        say(f"Link {event['link']} ended with status {event['status']}; {action}.", err=True)


@click.command()
@click.option(
    "--connect", metavar="ADDRESS", help="The coordinator's HOST:PORT, [IPv6]:PORT or ipc://PATH."
)
@click.option(
    "--links",
    metavar="1-5,8",
    help="The links to run here, or all. [default: a share by the rank under mpirun or srun]",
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
    help="Seconds to wait for a silent coordinator, which may be resumed in that time. [default: 15]",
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
    managed: bool,
    **patience: Any,
) -> None:
    """Run links on this machine, for a coordinator elsewhere."""
    from dataclasses import replace

    from ...nodes.runtime import host
    from ...nodes.runtime.joining import RunEnded, census
    from ...nodes.runtime.plan import NodePlan
    from ...nodes.wire.addresses import Address, parse_links, share_of
    from ...nodes.wire.keys import read_public, read_secret

    if managed:
        sys.exit(host.managed(local=False))
    if connect is None:
        raise click.UsageError("Missing option '--connect'.")
    coordinator = Address.parse(connect)
    if (key is None) != (server_key is None) or (key and insecure):
        raise InputError("give --key with --server-key, or neither")
    if key is None and not (coordinator.is_local or insecure):
        raise InputError(
            f"{connect} is across the network: give --key and --server-key, or --insecure"
        )
    if coordinator.port == 0:
        raise InputError(f"{connect}: give the port that the coordinator says it is listening on")
    own_host = _own_host(address) if address else None
    keys = key and read_secret(key)
    plan = NodePlan(
        coordinator, [], keys, server_key and read_public(server_key), own_host=own_host, **patience
    )
    host.load_installed_plugins()
    rank, ranks = _rank() if links is None else (0, 1)
    named = None if links in (None, "all") else parse_links(links or "")
    try:
        size = census(plan)
    except RunEnded:
        raise SinrlabError("the run has ended") from None
    if named and max(named) >= size:
        raise InputError(f"--links: there is no link {max(named) + 1}; the scenario has {size}")
    sys.exit(
        not host.host_links(
            replace(plan, links=named or share_of(size, rank, ranks), forwards=True), _tell
        )
    )


@click.command()
@click.argument("names", metavar="NAME...", type=options.PATH, nargs=-1, required=True)
def keygen(names: tuple[Path, ...]) -> None:
    """Write key pairs: NAME.key, private, and NAME.pub."""
    from ...nodes.wire.keys import generate

    for secret, public in generate(names):
        say(f"Wrote {secret} (keep it private) and {public}")
