"""Gains that come as values, in a scenario, from Python or in JSON: nested lists, or a table under a heading."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ..file_array import FileArray, ReadOptions, check_unpacked, shape_text, unreadable
from .cells import Line, cell_text, is_gain
from .edge_lists import are_paths, edge_matrix, names_both_ends
from .labels import labelled_matrix

_MOST_AXES = 8
_MOST_EDGES_OF_AN_ARRAY = 10_000_000


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _only_numbers(value: Any, depth: int = 0) -> bool:
    if is_list(value):
        return depth < _MOST_AXES and all(_only_numbers(item, depth + 1) for item in value)
    return isinstance(
        value, int | float | complex | np.number | np.ndarray | None
    ) and not isinstance(value, bool)


def numeric_array(value: Any) -> Value | None:
    """None unless all is numbers, or None for a missing one. Raises if the rows differ in length."""
    if not _only_numbers(value):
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
    return all(isinstance(cell, str) for cell in value[0]) and not is_gain(value[0][0])


def table_array(table: Any, options: ReadOptions) -> FileArray:
    """Here a label is known by being text."""
    heading, *rows = cast(list[list[Any]], table)
    for number, row in enumerate(table, start=1):
        if len(row) != len(heading):
            raise InputError(
                f"row {number} has {len(row)} cells where the heading has {len(heading)}"
            )
        if not all(
            isinstance(cell, str | bool) or (_only_numbers(cell) and not is_list(cell))
            for cell in row
        ):
            raise InputError(f"row {number} holds something that is neither a number nor text")
    options = replace(options, decimal=".")
    body = [Line(number, list(map(cell_text, row))) for number, row in enumerate(rows, start=2)]
    names_ends = options.format is None and names_both_ends(heading, options)
    if options.format == "edges" or (names_ends and are_paths(heading, body, options)):
        return edge_matrix(list(heading), body, options)
    return labelled_matrix(
        list(heading), body, options, labelled=all(isinstance(row[0], str) for row in rows)
    )


def table_or_unreadable(table: list[list[Any]], options: ReadOptions) -> FileArray:
    """For one of a file's variables, whose faults matter only if it is chosen."""
    try:
        return table_array(table, replace(options, variable=None))
    except InputError as error:
        return unreadable(str(error), (max(len(table) - 1, 2),) * 2)


def as_edges(array: FileArray, options: ReadOptions) -> FileArray:
    """With `format = "edges"`, a numeric array is rows of transmitter, receiver and gain."""
    if options.format != "edges" or array.edges:
        return array
    if array.shape[1:] != (3,) or not 0 < array.shape[0] <= _MOST_EDGES_OF_AN_ARRAY:
        raise InputError(
            f"it has shape {shape_text(array.shape)}, but an edge list has rows of three numbers"
        )
    check_unpacked(array.shape)
    rows = enumerate(np.ma.filled(array.values[:, :], 0).tolist(), start=1)
    body = [
        Line(number, [cell_text(tx.real), cell_text(rx.real), cell_text(gain)])
        for number, (tx, rx, gain) in rows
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
    if is_table(value):
        return replace(table_array(value, options), form="table")
    for key in ("variable", "labels"):
        if getattr(options, key) is not None:
            raise InputError(f"it is one matrix of plain numbers; leave out {key}")
    values = cast(Value, value) if isinstance(value, np.ndarray) else numeric_array(value)
    if values is None:
        raise InputError("it must be a file name, or a matrix of plain numbers")
    if values.dtype.kind not in "iufc":
        raise InputError(f"it holds {values.dtype} values, not numbers")
    return as_edges(FileArray(values, "array"), options)
