"""What a Python session is shown besides a result: progress, warnings, tables, figures and frames."""

import io
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from functools import partial
from html import escape
from importlib import import_module
from types import FrameType
from typing import Any, Literal, TypeAlias

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice, SinrlabWarning
from . import html
from .style import Figure, styled
from .tables import Table
from .text import printable

Progress: TypeAlias = Callable[[int, int, str], None]
ProgressChoice: TypeAlias = Progress | Literal[False] | None
DataFrame: TypeAlias = Any

_REDRAW_SECONDS = 0.2


def issue_warnings(notices: Iterable[Notice]) -> None:
    """They point at the user's own line."""
    frame: FrameType | None = sys._getframe()  # pyright: ignore[reportPrivateUsage]
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sinrlab."):
        frame, level = frame.f_back, level + 1
    for code, text in notices:
        warnings.warn(SinrlabWarning(printable(text), code), stacklevel=level)


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def progress_for(choice: ProgressChoice) -> Generator[Progress | None]:
    """The caller's own function; else, in a notebook, a bar that needs no widget and is removed at the end."""
    if choice is not None or not _in_notebook():
        yield choice or None
        return
    display, next_draw = import_module("IPython.display").display, 0.0

    def content(done: int, total: int, text: str) -> dict[str, str]:
        said = f"{done:,} of {total:,} {printable(text)}" if total else "starting"
        return {
            "text/html": f'<progress value="{done}" max="{total or 1}"></progress> {escape(said)}',
            "text/plain": said,
        }

    def draw(done: int, total: int, text: str) -> None:
        nonlocal next_draw
        if (now := time.monotonic()) >= next_draw:
            next_draw = now + _REDRAW_SECONDS
            shown.update(content(done, total, text), raw=True)

    shown = display(content(0, 0, ""), raw=True, display_id=True)
    try:
        yield draw
    finally:
        shown.update({"text/html": "", "text/plain": ""}, raw=True)


def as_html(
    title: str, tables: Iterable[Table], lines: Iterable[str] = (), notices: Iterable[object] = ()
) -> str:
    """With no style of its own, so that it follows the notebook's."""
    said = [*lines, *(f"Warning: {notice}" for notice in notices)]
    parts = [
        f"<p>{html.element('b', title)}</p>",
        *map(html.table, tables),
        *(html.element("p", line) for line in said),
    ]
    return f"<div>{''.join(parts)}</div>"


def _as_png(figure: Figure) -> bytes:
    with styled():
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    return buffer.getvalue()


def draw_figure(figures: dict[str, Callable[[], Figure]], kind: str) -> Figure:
    """One of the figures. A notebook shows it whether or not pyplot has been imported."""
    if kind not in figures:
        raise InputError(f"there is no figure {kind!r}; choose from {', '.join(figures)}")
    with styled(), np.errstate(all="ignore"):
        figure = figures[kind]()
    figure._repr_png_ = partial(_as_png, figure)
    return figure


def frame(data: Any, index: Iterable[str] = ()) -> DataFrame:
    try:
        pandas: Any = import_module("pandas")
    except ImportError:
        raise InputError(
            'a frame needs the extra pandas: pip install ".[pandas]" in the checkout'
        ) from None
    made = pandas.DataFrame(data)
    return made.set_index(names) if (names := list(index)) else made


def frame_of_rows(rows: Iterable[dict[str, Any]]) -> DataFrame:
    """A figure that a row lacks is NaN, even where every row lacks it."""
    return frame(
        [{name: np.nan if value is None else value for name, value in row.items()} for row in rows]
    )
