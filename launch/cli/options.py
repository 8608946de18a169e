"""Options that several commands share, and the code that acts on them."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

if TYPE_CHECKING:
    from ...coordinator.scenario.model import Scenario

Decorator: TypeAlias = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path)
COMMAND_LINE = "sinrlab.command_line"
"""The key of Click's `Context.meta` for the words of the command."""
WANTS_DETAILS = "sinrlab.wants_details"
"""Likewise for `--details`. It is unset if the command has no such flag."""


class Finite(click.FloatRange):
    """A range of floats that also refuses NaN and infinities."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


POSITIVE = Finite(min=0, min_open=True)
NOT_NEGATIVE = Finite(min=0)


def together(*options: Decorator) -> Decorator:
    """One decorator that adds all these options, in this order."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


FAULT_HELP = (
    "Add a fault, such as drop:price:probability=0.3. May be repeated. sinrlab faults lists them."
)
optimum = click.option(
    "--optimum/--no-optimum",
    default=None,
    help="Solve the problem centrally too, to give the gap to its optimum. "
    "[default: up to 250 links times channels]",
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)


def _note_details(context: click.Context, _: click.Parameter, wanted: bool) -> bool:
    context.meta[WANTS_DETAILS] = wanted
    return wanted


details = click.option(
    "--details",
    is_flag=True,
    callback=_note_details,
    help="Print every table and warning, not only one screen. For a finished run or study, "
    "use sinrlab details DIR.",
)
method = click.option(
    "--method",
    metavar="NAME",
    help="Use this method instead of the scenario's; sinrlab methods lists them.",
)
source = together(
    click.argument("source", metavar="SCENARIO"),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a key of the scenario, such as algorithm.step=0.1. May be repeated.",
    ),
)
experiment = together(
    click.option("--fault", "faults", multiple=True, metavar="KIND:ON:KEY=VALUE", help=FAULT_HELP),
    click.option(
        "--slots",
        type=int,
        help="How many slots (rounds of the method) to run. [default: the scenario's]",
    ),
    click.option(
        "--seed",
        type=int,
        help="The seed of the random faults and of fading in time. [default: the scenario's]",
    ),
    click.option(
        "--out",
        type=PATH,
        help="The folder to write; if it is not empty, a new one inside it. [default: in logs/]",
    ),
    click.option("--force", is_flag=True, help="Run even if no powers can meet every constraint."),
)


def load_scenario(
    source: str,
    settings: tuple[str, ...],
    faults: tuple[str, ...] = (),
    flag_settings: Mapping[str, object] | None = None,
    method: str | None = None,
) -> "Scenario":
    """The scenario of a command line.

    Args:
        settings: The values of `--set`.
        flag_settings: The dotted keys that other flags set, with None for a flag that was not
            given. They win over `--set`.
        method: The value of `--method`.
    """
    from ...coordinator.scenario.settings import parse_value, split_setting
    from ...coordinator.scenario.store import read_scenario, scenario_of

    values = {key: parse_value(text) for key, text in map(split_setting, settings)}
    for key, value in (flag_settings or {}).items():
        if value is not None:
            values[key] = value
    if method is None:
        return read_scenario(source, values, faults)
    return scenario_of(source, values, faults, method)


def command_line() -> list[str]:
    """The words of the command that is running, from "sinrlab" on."""
    return click.get_current_context().meta[COMMAND_LINE]


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content, allow_nan=False))
