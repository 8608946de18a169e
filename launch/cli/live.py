"""The commands for a run that is going: inject and watch."""

import threading
from pathlib import Path
from typing import Any

import click

from . import options
from .display import say, warn


def _request(given: dict[str, Any]) -> dict[str, Any]:
    from ...nodes.wire.addresses import parse_links

    timing = {key: value for key in ("at", "duration") if (value := given.pop(key)) is not None}
    asked = {
        key: value
        for key, value in given.items()
        if value is not None and value is not False and value != ()
    }
    if len(asked) > 1:
        raise click.UsageError("give one kind of action at a time")
    action = next(iter(asked), "status")
    value: Any = asked.get(action)
    if timing and action not in ("inject", *("off", "on") * ("duration" not in timing)):
        raise click.UsageError("--at goes with --fault, --off or --on, and --for with --fault")
    if (
        action == "lift"
        and value != "all"
        and not value.replace(",", "").replace("-", "").isdecimal()
    ):
        raise click.UsageError("--lift takes the numbers of faults, such as 1,3, or all")
    if action in ("lift", "kill", "off", "on"):
        value = (
            None
            if (action, value) == ("lift", "all")
            else [index + 1 for index in parse_links(value)]
        )
    key = {"inject": "faults", "lift": "faults", "step": "slots", "pace": "seconds"}.get(
        action, "links"
    )
    return {"action": action, **timing} | ({} if value is None or value is True else {key: value})


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--fault", "inject", multiple=True, metavar="KIND:ON:KEY=VALUE", help=options.FAULT_HELP
)
@click.option(
    "--for",
    "duration",
    type=int,
    metavar="SLOTS",
    help="How long the fault lasts. [default: until lifted]",
)
@click.option(
    "--lift", metavar="1,3|all", help="End the faults with these numbers, planned or injected."
)
@click.option("--off", metavar="LINKS", help="Take links out of the network, as in 3 or 1-5,8.")
@click.option("--on", metavar="LINKS", help="Bring links back into the network.")
@click.option(
    "--at",
    type=int,
    metavar="SLOT",
    help="Begin --fault, --off or --on there. [default: as soon as possible]",
)
@click.option(
    "--kill",
    metavar="LINKS",
    help="Kill these links' processes. They are restarted, and no number changes.",
)
@click.option("--pause", is_flag=True, help="Stand still at the next slot.")
@click.option(
    "--step",
    type=int,
    is_flag=False,
    flag_value=1,
    metavar="[SLOTS]",
    help="Run one slot, or so many, and pause.",
)
@click.option("--play", is_flag=True, help="Go on after a pause.")
@click.option(
    "--pace",
    type=options.NOT_NEGATIVE,
    metavar="SECONDS",
    help="Let a slot take this long; 0 is full speed.",
)
@click.option("--stop", is_flag=True, help="Finish the run at the next slot.")
@options.as_json
def inject(folder: Path, as_json: bool, **given: Any) -> None:
    """Disturb or steer a run that is going.

    DIR is the run's folder, on the coordinator's machine. The coordinator announces the slot from which the action
    holds, and stores it, so that "sinrlab run DIR" repeats the experiment. With no action, it says where the run is.
    """
    from ...nodes.base.notices import notices_json
    from ..api.steering import SteeringClient

    reply = SteeringClient(folder).act(_request(given))
    if as_json:
        options.print_json(reply.model_dump() | notices_json(reply.warnings))
    else:
        say(
            reply.text + " It is paused." * (reply.paused and not (given["pause"] or given["step"]))
        )
        warn(reply.warnings)


def serve_until_interrupted() -> None:
    try:
        threading.Event().wait()
    except KeyboardInterrupt:
        return


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    help="The port on 127.0.0.1. [default: any free one]",
)
def watch(folder: Path, port: int) -> None:
    """Show a run in the browser, and steer it there.

    It prints the page's address, and serves until Ctrl-C. The run may be going or finished. The address holds the
    secret that allows steering. It needs the extra "watch", and no network.
    """
    from ..page.process import WatchPage

    with WatchPage(folder, port) as page:
        say(f"Watch at {page.url}")
        serve_until_interrupted()
