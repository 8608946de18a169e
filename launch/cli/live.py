"""The commands for a run that is going: inject and watch."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from . import options
from .display import print_lines, say, warn


def _numbers(text: str) -> list[int]:
    """The numbers in text such as 1-5,8."""
    from ...nodes.wire.addresses import parse_links

    return [index + 1 for index in parse_links(text)]


def _details(action: str, value: Any) -> dict[str, object]:
    """The keys that a request for this action needs, from the value of its flag."""
    match action:
        case "inject":
            return {"faults": value}
        case "lift":
            if value == "all":
                return {}
            if not value.replace(",", "").replace("-", "").isdecimal():
                raise click.UsageError("--lift takes the numbers of faults, such as 1,3, or all")
            return {"faults": _numbers(value)}
        case "off" | "on" | "kill":
            return {"links": _numbers(value)}
        case "step":
            return {"slots": value}
        case "pace":
            return {"seconds": value}
        case _:
            return {}


def _request(actions: dict[str, Any], at: int | None, duration: int | None) -> dict[str, Any]:
    """The request for the coordinator. `actions` has the value of each action's flag."""
    # These three are what Click gives for an absent flag. A value of 0 is not one of them.
    chosen = [
        action
        for action, value in actions.items()
        if value is not None and value is not False and value != ()
    ]
    if len(chosen) > 1:
        raise click.UsageError("give one kind of action at a time")
    action = chosen[0] if chosen else "status"
    is_at_misplaced = at is not None and action not in ("inject", "off", "on")
    is_duration_misplaced = duration is not None and action != "inject"
    if is_at_misplaced or is_duration_misplaced:
        raise click.UsageError("--at goes with --fault, --off or --on, and --for with --fault")

    request: dict[str, Any] = {"action": action}
    if at is not None:
        request["at"] = at
    if duration is not None:
        request["duration"] = duration
    return request | _details(action, actions.get(action))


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
    help="How long the fault lasts. [default: until cleared]",
)
@click.option(
    "--lift", metavar="1,3|all", help="Clear the faults with these numbers, planned or injected."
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
@click.option("--pause", is_flag=True, help="Pause at the next slot.")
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
def inject(
    folder: Path, at: int | None, duration: int | None, as_json: bool, **actions: Any
) -> None:
    """Disturb or steer a run that is going.

    DIR is the run's folder, on the coordinator's machine. The coordinator announces the slot from
    which the action holds, and stores it, so that "sinrlab run DIR" repeats the experiment. With no
    action, it says where the run is.
    """
    from ...nodes.base.notices import notices_json
    from ..api.steering import SteeringClient

    reply = SteeringClient(folder).act(_request(actions, at, duration))
    if as_json:
        options.print_json(reply.model_dump() | notices_json(reply.warnings))
        return
    # The reply to a pause or a step says so itself.
    if reply.paused and not (actions["pause"] or actions["step"]):
        say(f"{reply.text} It is paused.")
    else:
        say(reply.text)
    warn(reply.warnings)


def wait_for_interrupt() -> None:
    with suppress(KeyboardInterrupt):
        threading.Event().wait()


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

    It prints the page's address, and serves until Ctrl-C. The run may be going or finished. The
    address holds the secret that allows steering. It needs the extra "watch", and no network.
    """
    from ..page.process import WatchPage

    with WatchPage(folder, port) as page:
        print_lines([f"Watch at {page.url}"])
        wait_for_interrupt()
