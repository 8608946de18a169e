"""The commands that read run folders: report, export and bounds."""

from pathlib import Path
from typing import Any

import click

from . import options
from .display import say, show


@click.command()
@click.argument("folders", metavar="DIR...", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--out", type=options.PATH, help="The HTML file. [default: report.html in the first DIR]"
)
@click.option(
    "--figures",
    type=click.Choice(["pdf", "svg", "png"]),
    multiple=True,
    help="Also write each figure in this format, to a folder beside the page. May be repeated.",
)
@click.option("--force", is_flag=True, help="Overwrite a file that is not an earlier report.")
def report(
    folders: tuple[Path, ...], out: Path | None, figures: tuple[Any, ...], force: bool
) -> None:
    """Draw runs in one HTML file; several are overlaid."""
    from ..api.functions import report as write_report

    say(f"Wrote {write_report(folders, out, figures, force)}")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "npz", "mat"]),
    help="The kind of file. [default: by the suffix of --out, or csv]",
)
@click.option("--out", type=options.PATH, help="The file to write. [default: export.FORMAT in DIR]")
@click.option(
    "--every", type=click.IntRange(min=1), default=1, metavar="N", help="Keep each Nth slot."
)
@click.option("--force", is_flag=True, help="Overwrite the file given by --out.")
def export(folder: Path, kind: Any, out: Path | None, every: int, force: bool) -> None:
    """Write a run's iterates and averages as CSV, .npz or .mat."""
    from ..api.results import Run

    path = Run(folder).export(out or folder, every, overwrite=force or out is None, format=kind)
    say(f"Wrote {path}")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--every", type=click.IntRange(min=1), default=1, metavar="N", help="Keep each Nth slot."
)
@options.as_json
def bounds(folder: Path, every: int, as_json: bool) -> None:
    """Set the paper's error bounds beside a run of its method.

    Its Propositions 1 and 2 bound how far the two averages can be from the limits and from the optimal utility.
    Every slot goes to bounds.csv in DIR.
    """
    import numpy as np

    from ...nodes.base.numerics import finite
    from ...nodes.system.atomic import writing
    from ..api.results import Run
    from ..present.tables import bound_tables

    found = Run(folder).bounds(every)
    columns = {"slot": found.slots, **found.series}
    if as_json:
        constants = {
            name: {"value": finite(value), "source": source}
            for name, (value, source) in found.constants.items()
        }
        series = {name: [finite(value) for value in values] for name, values in columns.items()}
        options.print_json({"constants": constants, **series})
        return
    path = folder / "bounds.csv"
    with writing(path) as file:
        np.savetxt(
            file,
            np.column_stack(list(columns.values())),
            "%.12g",
            ",",
            header=",".join(columns),
            comments="",
        )
    for table in bound_tables(found):
        show(table)
    say(f"Wrote {path}")
