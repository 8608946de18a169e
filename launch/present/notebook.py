"""What the Python API shows besides its results: progress, warnings, tables, figures and frames."""

import inspect
import io
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from functools import partial
from html import escape
from importlib import import_module
from typing import Any, Literal, TypeAlias

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice, SinrlabWarning
from . import html
from .style import Figure, savefig_with_truetype, styled
from .tables import Table
from .text import printable

Progress: TypeAlias = Callable[[int, int, str], None]
"""A progress bar: a function of (done, total, text)."""
ProgressChoice: TypeAlias = Progress | Literal[False] | None
"""The API's argument `progress`: a function, False for none, or None for the default."""
# pandas is optional, so its type cannot be named.
DataFrame: TypeAlias = Any

_REDRAW_SECONDS = 0.2


def issue_warnings(notices: Iterable[Notice]) -> None:
    """Issue each notice as a Python warning that points at the user's call into sinrlab."""
    frame = inspect.currentframe()
    stack_level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sinrlab."):
        frame = frame.f_back
        stack_level += 1
    for code, text in notices:
        warnings.warn(SinrlabWarning(printable(text), code), stacklevel=stack_level)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _bar_content(done: int, total: int, text: str) -> dict[str, str]:
    """A progress bar that needs no widget, by MIME type."""
    label = f"{done:,} of {total:,} {printable(text)}" if total else "starting"
    return {
        "text/html": f'<progress value="{done}" max="{total or 1}"></progress> {escape(label)}',
        "text/plain": label,
    }


@contextmanager
def progress_for(choice: ProgressChoice) -> Generator[Progress | None]:
    """Yield the function to tell of progress, if any.

    It is the caller's if one was given. By default a notebook gets a bar, removed at the end.
    """
    if choice is not None or not _in_notebook():
        yield choice or None
        return
    display = import_module("IPython.display").display
    output = display(_bar_content(0, 0, ""), raw=True, display_id=True)
    next_draw = 0.0

    def draw(done: int, total: int, text: str) -> None:
        nonlocal next_draw
        now = time.monotonic()
        if now >= next_draw:
            next_draw = now + _REDRAW_SECONDS
            output.update(_bar_content(done, total, text), raw=True)

    try:
        yield draw
    finally:
        output.update({"text/html": "", "text/plain": ""}, raw=True)


def as_html(
    title: str, tables: Iterable[Table], lines: Iterable[str] = (), notices: Iterable[object] = ()
) -> str:
    """A result for `_repr_html_`. It has no style, so that it follows the notebook's."""
    parts = [f"<p>{html.element('b', title)}</p>"]
    parts += [html.table(table) for table in tables]
    parts += [html.element("p", line) for line in lines]
    parts += [html.element("p", f"Warning: {notice}") for notice in notices]
    return f"<div>{''.join(parts)}</div>"


def _as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def draw_figure(figures: dict[str, Callable[[], Figure]], kind: str) -> Figure:
    """Draw the figure of this kind, so that a notebook shows it even without pyplot."""
    if kind not in figures:
        raise InputError(f"there is no figure {kind!r}; choose from {', '.join(figures)}")
    with styled(), np.errstate(all="ignore"):
        figure = figures[kind]()
    figure._repr_png_ = partial(_as_png, figure)
    figure.savefig = partial(savefig_with_truetype, figure)
    return figure


def frame(data: object, index: Iterable[str] = ()) -> DataFrame:
    """A pandas frame of the data, with the columns named in `index` as its index."""
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise InputError(
            'a frame needs the extra pandas: pip install ".[pandas]" in the checkout'
        ) from None
    data_frame = pandas.DataFrame(data)
    index_columns = list(index)
    return data_frame.set_index(index_columns) if index_columns else data_frame


def frame_of_rows(rows: Iterable[dict[str, Any]]) -> DataFrame:
    """A pandas frame of the rows. None becomes NaN, so even an empty column holds numbers."""
    return frame(
        [{name: np.nan if value is None else value for name, value in row.items()} for row in rows]
    )
