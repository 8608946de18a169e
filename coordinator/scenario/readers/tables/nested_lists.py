"""Gains that come as values and not as text: in a scenario, from Python or in JSON.

They are nested lists of numbers, or a *table*: a list of rows, of which the first is a heading.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from ..file_array import (
    NUMERIC_KINDS,
    FileArray,
    ReadOptions,
    check_unpacked,
    shape_text,
    unreadable,
)
from .cells import Line, cell_text, is_gain
from .edge_lists import are_paths, edge_matrix, names_both_ends
from .matrix import labelled_matrix

_MOST_AXES = 8
_MOST_EDGES_OF_AN_ARRAY = 10_000_000


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple)


def _is_numeric(value: object) -> bool:
    """Whether it is a number, a NumPy array, or None for a missing number."""
    if isinstance(value, bool):
        return False
    return isinstance(value, int | float | complex | np.number | np.ndarray | None)


def _holds_only_numbers(value: Any, depth: int = 0) -> bool:
    if not is_list(value):
        return _is_numeric(value)
    return depth < _MOST_AXES and all(_holds_only_numbers(item, depth + 1) for item in value)


def numeric_array(value: object) -> AnyArray | None:
    """Nested lists of numbers as an array, with NaN for None. None if they hold anything else."""
    if not _holds_only_numbers(value):
        return None
    try:
        array = np.array(value)
        return array.astype(float) if array.dtype.kind == "O" else array
    except (OverflowError, TypeError):
        raise InputError("it holds a number that cannot be a gain") from None
    except ValueError:
        raise InputError(
            "its rows differ in length; a square links-by-links matrix is needed"
        ) from None


def is_table(value: Any) -> bool:
    """Whether it is a list of rows under a heading of text."""
    if not (is_list(value) and len(value) > 1 and all(is_list(row) and row for row in value)):
        return False
    heading = value[0]
    return all(isinstance(cell, str) for cell in heading) and not is_gain(heading[0])


def _check_rows(table: Sequence[Sequence[object]]) -> None:
    width = len(table[0])
    for number, row in enumerate(table, start=1):
        if len(row) != width:
            raise InputError(f"row {number} has {len(row)} cells where the heading has {width}")
        if not all(isinstance(cell, str | bool) or _is_numeric(cell) for cell in row):
            raise InputError(f"row {number} holds something that is neither a number nor text")


def table_array(table: Sequence[Sequence[Any]], options: ReadOptions) -> FileArray:
    """The gains in a table. Its first column surely holds labels if all its cells are `str`."""
    _check_rows(table)
    heading = list(table[0])
    rows = table[1:]
    options = replace(options, decimal=".")
    body = [Line(number, list(map(cell_text, row))) for number, row in enumerate(rows, start=2)]
    may_be_edges = options.format is None and names_both_ends(heading, options)
    if options.format == "edges" or (may_be_edges and are_paths(heading, body, options)):
        return edge_matrix(heading, body, options)
    has_row_labels = all(isinstance(row[0], str) for row in rows)
    return labelled_matrix(heading, body, options, has_row_labels)


def table_or_unreadable(table: list[list[Any]], options: ReadOptions) -> FileArray:
    """A table that is one of a file's variables. An error in it is raised only if it is chosen."""
    try:
        return table_array(table, replace(options, variable=None))
    except InputError as error:
        links = max(len(table) - 1, 2)
        return unreadable(str(error), (links, links))


def as_edges(array: FileArray, options: ReadOptions) -> FileArray:
    """With `format = "edges"`, read a numeric array as rows of transmitter, receiver and gain."""
    if options.format != "edges" or array.edges:
        return array
    if array.shape[1:] != (3,) or not 0 < array.shape[0] <= _MOST_EDGES_OF_AN_ARRAY:
        raise InputError(
            f"it has shape {shape_text(array.shape)}, but an edge list has rows of three numbers"
        )
    check_unpacked(array.shape)
    rows = np.ma.filled(array.read_all(), 0).tolist()
    # Complex gains make the whole array complex.
    body = [
        Line(number, [cell_text(tx.real), cell_text(rx.real), cell_text(gain)])
        for number, (tx, rx, gain) in enumerate(rows, start=1)
    ]
    edges = edge_matrix([], body, ReadOptions(missing=options.missing, cells=options.cells))
    return replace(
        edges,
        form=array.form,
        variable=array.variable,
        passed_over=array.passed_over,
        notes=array.notes,
    )


def open_inline(value: Any, options: ReadOptions) -> FileArray:
    """The array for a value of `channel.gains` that is not a file's name."""
    if is_table(value):
        return replace(table_array(value, options), form="table")
    for key in ("variable", "labels"):
        if getattr(options, key) is not None:
            raise InputError(f"it is one matrix of plain numbers; leave out {key}")
    values = cast(AnyArray, value) if isinstance(value, np.ndarray) else numeric_array(value)
    if values is None:
        raise InputError("it must be a file name, or a matrix of plain numbers")
    if values.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"it holds {values.dtype} values, not numbers")
    return as_edges(FileArray(values, "array"), options)
