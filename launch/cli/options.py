"""Options that several commands share, and the code that acts on them."""

import json
import math
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

from ...nodes.base.errors import InfeasibleError

if TYPE_CHECKING:
    from ...coordinator.scenario.model import Scenario

Decorator: TypeAlias = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path)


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
source = together(
    click.argument("source", metavar="SCENARIO"),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a key of the scenario, such as algorithm.method=wmmse. May be repeated.",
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
) -> "Scenario":
    """The scenario of a command line.

    Args:
        settings: The values of `--set`.
        flag_settings: The dotted keys that other flags set, with None for a flag that was not
            given. They win over `--set`.
    """
    from ...coordinator.scenario.settings import parse_value, split_setting
    from ...coordinator.scenario.store import read_scenario

    values = {key: parse_value(text) for key, text in map(split_setting, settings)}
    for key, value in (flag_settings or {}).items():
        if value is not None:
            values[key] = value
    return read_scenario(source, values, faults)


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content, allow_nan=False))


@contextmanager
def infeasible_as_json(as_json: bool) -> Generator[None]:
    """Under `--json`, print the details of an `InfeasibleError` on its way out."""
    try:
        yield
    except InfeasibleError as error:
        if as_json:
            print_json(error.details | {"error": str(error)})
        raise
