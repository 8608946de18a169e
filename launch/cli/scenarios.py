"""The commands about a scenario itself: solve, check, new and examples."""

import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...nodes.base.errors import InfeasibleError
from ...nodes.system.atomic import write_file
from . import options
from .display import say, show, warn

if TYPE_CHECKING:
    from ...coordinator.results.schema import CheckSummary, SolveSummary
    from ...coordinator.scenario.model import Scenario

# The conditions of the paper's theory.
_CONDITIONS = {"C1": "convex problem", "C2": "connected network", "C3": "caps not all reached"}
_CONDITION_RESULTS = {True: "holds", False: "fails", None: "unknown"}
_MAX_POWERS_PRINTED = 20


def _print_solution(scenario: "Scenario", objective: str, result: "SolveSummary") -> None:
    from ...coordinator.results.references import bound_text
    from ...nodes.wire.addresses import format_links
    from ..present.runs.result_tables import point_tables
    from ..present.tables import format_number

    if result.optimum is None or result.reference is None:
        return
    is_certified = result.reference.certified
    # Only a problem with local optima has a bound to quote.
    proof = bound_text(result.reference) if is_certified else None
    if proof:
        claim = "optimal (certified to 0.1%)"
    elif is_certified:
        claim = "optimal"
    else:
        claim = "best known, not proved optimal,"
    say(f"{scenario.name}: {claim} for {objective}, by {result.solver}")
    say("")
    point_name = "optimum" if is_certified else "best_known"
    for table in point_tables(scenario, {point_name: result.optimum}, slot=0):
        show(table)
    min_sinr = format_number(result.min_sinr_db)
    total_power = format_number(result.total_power_dbm)
    say(f"Smallest SINR {min_sinr} dB; total power {total_power} dBm.")
    if result.switched_off:
        say(f"Link(s) {format_links([link - 1 for link in result.switched_off])} are off.")
    if proof:
        say(f"Proved: {proof}.")


@click.command()
@options.source
@click.option(
    "--objective",
    type=click.Choice(
        ["utility", "min-power", "max-min", "energy-efficiency", "proportional-fair"]
    ),
    help="What the powers are to be best at. [default: the scenario's objective, or utility]",
)
@options.as_json
def solve(source: str, settings: tuple[str, ...], objective: str | None, as_json: bool) -> None:
    """Find the central optimum, or the best known point and a bound."""
    from ...coordinator.reference.objectives.catalogue import objective_named
    from ...coordinator.results.diagnosis import solve_report

    scenario = options.load_scenario(source, settings)
    objective = objective or scenario.spec.objective or "utility"
    if scenario.read.line and not as_json:
        say(scenario.read.line)
    with options.infeasible_as_json(as_json):
        result = solve_report(scenario, objective_named(objective))
    if as_json:
        options.print_json(result.to_json())
    else:
        _print_solution(scenario, objective, result)
    warn(result.warnings)
    sys.exit(1 if result.optimum is None else 0)


def _print_check(scenario: "Scenario", result: "CheckSummary") -> None:
    from ..present.tables import Table, format_number

    if scenario.read.line:
        say(scenario.read.line)
    size = f"{scenario.size} link(s), {scenario.channels} channel(s)"
    say(f"{scenario.name}: {result.status}; {size}, problem {result.problem}")
    say("")
    rows: list[list[str]] = []
    for condition in result.conditions:
        title = f"{condition.name}: {_CONDITIONS[condition.name[:2]]}"
        rows.append([title, _CONDITION_RESULTS[condition.holds], condition.detail])
    show(Table("", ["Condition", "Result", "Why"], rows, text_columns=3))

    slater = result.slater
    if slater is None:
        return
    if scenario.network.links.has_local_optima:
        consequence = "the problem is not convex, so that gives no bound on the multipliers"
    else:
        consequence = (
            "so the optimal multipliers, the constraints' prices, have a norm of at most "
            f"{format_number(slater.multiplier_bound, '.4g')}"
        )
    say(
        "Some powers (a Slater point) meet every constraint "
        f"with a margin of {slater.margin:.3g}; {consequence}."
    )
    powers = [format_number(power, ".2f") for power in slater.power_dbm[:_MAX_POWERS_PRINTED]]
    if len(slater.power_dbm) > _MAX_POWERS_PRINTED:
        powers.append("... (see --json)")
    say(f"Those powers in dBm: {', '.join(powers)}")


@click.command()
@options.source
@options.as_json
def check(source: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Say whether a scenario is feasible, and whether the paper's theory covers it."""
    from ...coordinator.results.diagnosis import check_report

    scenario = options.load_scenario(source, settings)
    result = check_report(scenario)
    if as_json:
        options.print_json(result.to_json())
    else:
        _print_check(scenario, result)
    warn(result.warnings)
    if result.status == "infeasible":
        say(f"Error: {result.error}", err=True)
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
    for example in example_names():
        document = tomllib.loads(example_path(example).read_text(encoding="utf-8"))
        say(f"{example:<19}{document['description']}")
