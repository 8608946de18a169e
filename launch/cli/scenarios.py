"""The commands about a scenario itself: solve, check, new and examples."""

import sys
import tomllib
from pathlib import Path
from typing import Any

import click

from ...nodes.base.errors import InfeasibleError
from ...nodes.system.atomic import write_file
from . import options
from .display import print_lines, say, warn
from .wrapping import wrapped


def _arguments(source: str, settings: tuple[str, ...]) -> list[str]:
    """The words that give this scenario to another command."""
    return [source, *(word for setting in settings for word in ("--set", setting))]


@click.command()
@options.source
@click.option(
    "--objective",
    type=click.Choice(
        ["utility", "min-power", "max-min", "energy-efficiency", "proportional-fair"]
    ),
    metavar="NAME",
    help="What to optimise: utility, min-power, max-min, energy-efficiency or proportional-fair. "
    "[default: the scenario's objective, or utility]",
)
@options.details
@options.as_json
def solve(
    source: str, settings: tuple[str, ...], objective: str | None, details: bool, as_json: bool
) -> None:
    """Find the optimum with a central solver.

    Where it cannot be proved, the result is the best known point and a bound.
    """
    from ...coordinator.reference.objectives.catalogue import objective_named
    from ...coordinator.results.diagnosis import solve_report
    from .answers.infeasible import answering_infeasible
    from .answers.screen import print_answer
    from .answers.solve import solve_answer

    scenario = options.load_scenario(source, settings)
    objective = objective or scenario.spec.objective or "utility"
    arguments = _arguments(source, settings)
    with answering_infeasible(scenario, as_json, details, ["sinrlab", "check", *arguments]):
        result = solve_report(scenario, objective_named(objective))
    if as_json:
        options.print_json(result.to_json())
        warn(result.warnings)
    else:
        print_answer(solve_answer(scenario, result, arguments), details)
    sys.exit(1 if result.reference is None else 0)


@click.command()
@options.source
@options.details
@options.as_json
def check(source: str, settings: tuple[str, ...], details: bool, as_json: bool) -> None:
    """Test whether the constraints can be met.

    It also says whether the paper's theory covers the scenario.
    """
    from ...coordinator.results.diagnosis import check_report
    from .answers.check import check_answer
    from .answers.screen import print_answer

    scenario = options.load_scenario(source, settings)
    result = check_report(scenario)
    if as_json:
        options.print_json(result.to_json())
        warn(result.warnings)
        if result.error:
            say(f"Error: {result.error}", err=True)
    else:
        print_answer(check_answer(scenario, result, _arguments(source, settings)), details)
    if result.status == "infeasible":
        sys.exit(InfeasibleError.exit_status)


@click.command()
@click.argument("file", type=options.PATH, required=False)
@click.option(
    "--links", type=click.IntRange(min=1), help="How many transmitter-receiver pairs. [default: 10]"
)
@click.option(
    "--model",
    type=click.Choice(["power_law", "itu_p1411", "3gpp_macro", "rayleigh"]),
    help="The gains: the paper's path loss (default), ITU-R P.1411's, a macro cell's, "
    "or Rayleigh draws.",
)
@click.option(
    "--cells",
    type=click.IntRange(min=1),
    help="Lay out this many hexagonal cells instead of pairs.",
)
@click.option(
    "--users-per-cell",
    type=click.IntRange(min=1),
    help="With --cells: the users of each. [default: 2]",
)
@click.option(
    "--direction",
    type=click.Choice(["downlink", "uplink"]),
    help="With --cells: stations transmit (downlink), or users do. [default: downlink]",
)
@click.option(
    "--layout",
    "as_layout",
    is_flag=True,
    help="Write how to draw the positions, not the positions, "
    "so that sweep --networks can draw many.",
)
@click.option(
    "--channels",
    type=click.IntRange(1, 1024),
    default=1,
    help="How many frequency bands the links share. [default: 1]",
)
@click.option(
    "--shadowing",
    "shadowing_db",
    type=options.NOT_NEGATIVE,
    metavar="DB",
    help="Vary each gain log-normally, with this deviation. [default: 8 in a macro cell, else 0]",
)
@click.option(
    "--fading",
    type=click.Choice(["none", "rayleigh"]),
    default="none",
    help="Multiply each gain by a fixed random fade. [default: none]",
)
@click.option(
    "--side",
    type=options.POSITIVE,
    metavar="METRES",
    help="The side of the square that holds the links. [default: grows with the links]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    help="The seed of the random positions and gains. [default: 0]",
)
def new(file: Path | None, **choices: Any) -> None:
    """Write a commented scenario.

    Its positions are random. Without FILE it goes to the screen.
    """
    from ..present.templates import TemplateChoices, new_scenario

    text = new_scenario(TemplateChoices(**choices))
    if file is None:
        click.echo(text, nl=False)
        return
    write_file(file, text.encode(), replace=False)
    say(f"Wrote {file}. Next: sinrlab run {file}")


@click.command()
@click.argument("name", required=False)
def examples(name: str | None) -> None:
    """List the built-in scenarios, or print one."""
    from ...coordinator.scenario.store import example_names, example_path

    if name is not None:
        click.echo(example_path(name).read_text(encoding="utf-8"), nl=False)
        return
    width = max(map(len, example_names())) + 2
    for example in example_names():
        document = tomllib.loads(example_path(example).read_text(encoding="utf-8"))
        print_lines(wrapped(document["description"], example.ljust(width), " " * width))
