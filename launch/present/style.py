"""The look of every figure. Figures are made without pyplot, so a user's own plots and backend are left alone."""

import os
import sys
import warnings
from collections.abc import Generator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

from ...nodes.base.errors import InputError
from ...nodes.system.atomic import writing
from .text import printable

# Matplotlib's keyword arguments have no types.
Figure: TypeAlias = Any
Axes: TypeAlias = Any

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^v<>P"
_LEGEND_COLUMNS = 4
_SETTINGS = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
    "text.usetex": False,
}


def _load_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a backend that is not installed, as Jupyter's may not be. We need none."""
    if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)):
        try:
            settings = import_module("matplotlib").rcParams
        finally:
            os.environ["MPLBACKEND"] = backend
        with suppress(ValueError):
            settings["backend"] = backend


@contextmanager
def styled() -> Generator[None]:
    """From Matplotlib's own defaults, since a user's dark style would hide black lines."""
    _load_matplotlib()
    with (
        import_module("matplotlib.style").context(["default", _SETTINGS]),
        warnings.catch_warnings(),
    ):
        # A name in a script that the font lacks is drawn as boxes; the tables still show it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label_text(text: object, longest: int = 48) -> str:
    """Text that Matplotlib draws as it is: no mathematics, and no leading underscore to hide it from a legend."""
    shown = printable(text)
    shown = shown if len(shown) <= longest else f"{shown[: longest - 3]}..."
    return (" " * shown.startswith("_") + shown).replace("$", r"\$")


def new_figure(
    rows: int, columns: int, height: float, width: float = 9.0, **sharing: Any
) -> tuple[Figure, Any]:
    """The figure and its axes, `[row, column]`."""
    figure = import_module("matplotlib.figure").Figure(
        figsize=(width, height), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def fixed_margin_figure(
    rows: int,
    columns: int,
    panel: tuple[float, float],
    gaps: tuple[float, float],
    entries: int,
    **sharing: Any,
) -> tuple[Figure, Any]:
    """As `new_figure`, with fixed margins, which saves most of the time of drawing it. Sizes are in inches, as (width,
    height), and there is room for a title and for a legend of so many `entries`."""
    left, right, top, bottom = 0.95, 0.15, 0.55, 0.6 + 0.2 * -(-entries // _LEGEND_COLUMNS)
    width = left + right + columns * panel[0] + (columns - 1) * gaps[0]
    height = top + bottom + rows * panel[1] + (rows - 1) * gaps[1]
    grid = {
        "left": left / width,
        "right": 1 - right / width,
        "top": 1 - top / height,
        "bottom": bottom / height,
    }
    grid |= {"wspace": gaps[0] / panel[0], "hspace": gaps[1] / panel[1]}
    figure = import_module("matplotlib.figure").Figure(figsize=(width, height))
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid, **sharing)


def legend(figure: Figure, columns: int = _LEGEND_COLUMNS) -> None:
    """One legend under the figure, for all its axes."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
    if entries:
        place = "outside lower center" if figure.get_layout_engine() else "lower center"
        figure.legend(entries.values(), entries.keys(), loc=place, ncols=min(columns, len(entries)))


def check_formats(formats: Sequence[str]) -> None:
    if set(formats) - {"pdf", "svg", "png"}:
        raise InputError(f"figures must be a list of pdf, svg or png, not {formats!r}")


def save(figure: Figure, stem: Path, formats: Sequence[str]) -> None:
    for suffix in formats:
        with writing(stem.with_name(f"{stem.name}.{suffix}")) as file:
            figure.savefig(file, format=suffix)
