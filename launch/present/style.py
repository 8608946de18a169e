"""The look of every figure.

Figures are made without pyplot, so a user's plots and backend are left alone. Matplotlib is slow to
import, so that waits until a figure is drawn.
"""

import math
import os
import sys
import textwrap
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
# The three lists have lengths without a common factor, so no two of many lines look the same.
DASHES = ("-", "--", "-.", ":", (0, (7, 1.5)), (0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (2, 2.5)))
MARKERS = "os^Dvx<+>"
_LEGEND_COLUMNS = 4
_MOST_LABEL_LINES = 3
# Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
_TRUETYPE = {"pdf.fonttype": 42, "ps.fonttype": 42}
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
    **_TRUETYPE,
    "savefig.dpi": 150,
    "text.usetex": False,
}


def _load_matplotlib() -> None:
    """Import Matplotlib, whatever backend the environment names.

    The import fails if MPLBACKEND names one that is not installed, as Jupyter's may not be. No
    backend is needed here, so the variable is hidden meanwhile, and applied afterwards if valid.
    """
    if "matplotlib" in sys.modules:
        return
    backend = os.environ.pop("MPLBACKEND", None)
    if not backend:
        return
    try:
        settings = import_module("matplotlib").rcParams
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        settings["backend"] = backend


@contextmanager
def styled() -> Generator[None]:
    """The context in which figures are drawn and saved."""
    _load_matplotlib()
    # Start from Matplotlib's defaults, since a user's dark style would hide black lines.
    style = import_module("matplotlib.style").context(["default", _SETTINGS])
    with style, warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the tables still show it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int, with_marker: bool = False) -> dict[str, object]:
    """The look of one of several lines, which can be told apart in greyscale too."""
    style: dict[str, object] = {"color": colour(index), "linestyle": DASHES[index % len(DASHES)]}
    if with_marker:
        # Hollow markers show where lines coincide.
        marker = MARKERS[index % len(MARKERS)]
        style |= {"marker": marker, "markersize": 4.5, "markerfacecolor": "none"}
    return style


def side_by_side_offset(index: int, count: int, width: float) -> float:
    """The shift along x that spreads `count` series over `width`, so that none hides another."""
    return width * ((index + 0.5) / count - 0.5)


def label_text(text: object, max_length: int = 48) -> str:
    """Any text as a label, shortened and escaped so that Matplotlib draws it as it is."""
    label = printable(text)
    if len(label) > max_length:
        label = f"{label[: max_length - 3]}..."
    # A leading underscore would hide it from a legend, and dollar signs enclose mathematics.
    if label.startswith("_"):
        label = f" {label}"
    return label.replace("$", r"\$")


def wrapped_label(text: object, line_length: int) -> str:
    """As `label_text`, in several lines if need be. Long names often differ only at their ends."""
    line_length = max(line_length, len("..."))
    lines = textwrap.wrap(
        printable(text), line_length, max_lines=_MOST_LABEL_LINES, placeholder="..."
    )
    return "\n".join(label_text(line, line_length) for line in lines)


def new_figure(
    rows: int, columns: int, height: float, width: float = 9.0, **subplot_options: object
) -> tuple[Figure, Any]:
    """A figure of this size in inches, and its axes as an array `[row, column]`."""
    figure_class = import_module("matplotlib.figure").Figure
    figure = figure_class(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **subplot_options)


def fixed_margin_figure(
    rows: int,
    columns: int,
    panel: tuple[float, float],
    gaps: tuple[float, float],
    entries: int,
    **subplot_options: object,
) -> tuple[Figure, Any]:
    """As `new_figure`, without the automatic layout, which takes most of the time of drawing.

    Args:
        panel: The width and the height of each panel, in inches.
        gaps: The horizontal and the vertical space between panels, in inches.
        entries: The length of the legend. There is room for it below, and for a title above.
    """
    panel_width, panel_height = panel
    column_gap, row_gap = gaps
    left = 0.95
    right = 0.15
    top = 0.55
    bottom = 0.6 + 0.2 * math.ceil(entries / _LEGEND_COLUMNS)
    width = left + right + columns * panel_width + (columns - 1) * column_gap
    height = top + bottom + rows * panel_height + (rows - 1) * row_gap
    layout = {
        "left": left / width,
        "right": 1 - right / width,
        "top": 1 - top / height,
        "bottom": bottom / height,
        "wspace": column_gap / panel_width,
        "hspace": row_gap / panel_height,
    }
    figure = import_module("matplotlib.figure").Figure(figsize=(width, height))
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=layout, **subplot_options)
    return figure, grid


def legend(figure: Figure, columns: int = _LEGEND_COLUMNS) -> None:
    """Add one legend under the figure for all its axes, with each label once."""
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


def savefig_with_truetype(figure: Figure, fname: object, **options: object) -> None:
    """`Figure.savefig`, for a user who saves a figure outside `styled`."""
    # `PdfPages` embeds its fonts later, by the user's settings, and the two must agree.
    is_page = isinstance(fname, import_module("matplotlib.backends.backend_pdf").PdfPages)
    with import_module("matplotlib").rc_context({} if is_page else _TRUETYPE):
        import_module("matplotlib.figure").Figure.savefig(figure, fname, **options)


def save(figure: Figure, stem: Path, formats: Sequence[str]) -> None:
    """Write the figure to STEM.FORMAT for each of the formats."""
    for suffix in formats:
        with writing(stem.with_name(f"{stem.name}.{suffix}")) as file:
            figure.savefig(file, format=suffix)
