"""The commands that read run folders: details, report, export and bounds."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from . import options
from .display import say, show
from .studies.output import resume_sweep

if TYPE_CHECKING:
    from ...coordinator.results.analysis.bounds import Bounds

_every = click.option(
    "--every", type=click.IntRange(min=1), default=1, metavar="N", help="Keep each Nth slot."
)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
def details(folder: Path) -> None:
    """Print every table and warning of a stored run or study.

    This is what --details prints, and no slot is run again.
    """
    from ...coordinator.results.runs.stored import StoredRun
    from ...nodes.base.errors import InputError
    from ..sweeps.storage.folder import read_plan
    from .answers.run import run_answer
    from .answers.screen import print_answer
    from .narration import event_text

    if (folder / "sweep.json").is_file():
        if not read_plan(folder).get("finished"):
            raise InputError(f"{folder} is not finished; go on with: sinrlab resume {folder}")
        resume_sweep(folder, as_json=False, details=True)
        return
    run = StoredRun(folder)
    for event in run.folder.events():
        text = event_text(event)
        if text is not None:
            say(text)
    # The folder may have been moved since the run.
    summary = run.summary.model_copy(update={"folder": str(folder)})
    answer = run_answer(run.scenario, summary)
    answer.read = ""  # It would only tell of the folder's own copy of the gains.
    print_answer(answer, details=True)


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
    folders: tuple[Path, ...], out: Path | None, figures: tuple[str, ...], force: bool
) -> None:
    """Draw runs in one HTML file; several are overlaid."""
    from ..api.functions import report as write_report

    say(f"Wrote {write_report(folders, out, figures, force)}")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "npz", "mat"]),
    help="The kind of file. [default: by the suffix of --out, or csv]",
)
@click.option("--out", type=options.PATH, help="The file to write. [default: export.FORMAT in DIR]")
@_every
@click.option("--force", is_flag=True, help="Overwrite the file given by --out.")
def export(
    folder: Path,
    file_format: Literal["csv", "npz", "mat"] | None,
    out: Path | None,
    every: int,
    force: bool,
) -> None:
    """Write a run's iterates and averages as CSV, .npz or .mat."""
    from ..api.results import Run

    # The default file in the run's folder is always replaced.
    overwrite = force or out is None
    path = Run(folder).export(out or folder, every, overwrite, format=file_format)
    say(f"Wrote {path}")


def _bounds_json(bounds: "Bounds") -> dict[str, object]:
    from ...nodes.base.numerics import finite

    constants = {
        name: {"value": finite(value), "source": source}
        for name, (value, source) in bounds.constants.items()
    }
    content: dict[str, object] = {"constants": constants}
    for name, values in {"slot": bounds.slots, **bounds.series}.items():
        content[name] = [finite(value) for value in values]
    return content


def _write_bounds_csv(bounds: "Bounds", path: Path) -> None:
    import numpy as np

    from ...nodes.system.atomic import writing

    rows = np.column_stack([bounds.slots, *bounds.series.values()])
    header = ",".join(["slot", *bounds.series])
    with writing(path) as file:
        np.savetxt(file, rows, fmt="%.12g", delimiter=",", header=header, comments="")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@_every
@options.as_json
def bounds(folder: Path, every: int, as_json: bool) -> None:
    """Set the paper's error bounds beside a run of its method.

    Its Propositions 1 and 2 bound how far the two averages can be from the constraints and from the
    optimal utility. Every slot goes to bounds.csv in DIR.
    """
    from ..api.results import Run
    from ..present.runs.paper import bounds_table, constants_table

    result = Run(folder).bounds(every)
    if as_json:
        options.print_json(_bounds_json(result))
        return
    path = folder / "bounds.csv"
    _write_bounds_csv(result, path)
    # As a table, these texts would be too wide for a terminal.
    for name, meaning, source, value in constants_table(result).rows:
        say(f"{name} = {value}: {meaning}, from {source}")
    say("")
    show(bounds_table(result))
    say(f"Wrote {path}")
