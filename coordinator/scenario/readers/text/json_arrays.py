"""Gains in JSON: nested lists, anywhere inside objects, and the tables that pandas and R write."""

import json
import re
from dataclasses import replace
from typing import Any, cast

from .....nodes.base.errors import InputError
from ..file_array import FileArray, ReadOptions, Variables, quoted, unreadable
from ..tables.cells import is_gain
from ..tables.edge_lists import names_both_ends
from ..tables.headings import side_of_rows
from ..tables.labels import counts_up
from ..tables.nested_lists import is_list, is_table, numeric_array, table_or_unreadable
from ..variables import check_nesting, choose, field_name

_MOST_CELLS = 2**24


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"it gives the key {quoted(key)} twice in one object")
        table[key] = value
    return table


def _is_flat(value: Any) -> bool:
    items: Any = list(cast(dict[str, Any], value).values()) if isinstance(value, dict) else value
    return (
        is_list(items)
        and len(items) > 0
        and not any(isinstance(item, list | dict) for item in items)
    )


def _rows(lines: list[Any]) -> tuple[list[str], list[list[Any]]] | None:
    """Lists of one length, or flat objects, as their keys and their values under those keys."""
    if not (lines and all(map(_is_flat, lines))):
        return None
    if all(map(is_list, lines)):
        return (
            ([str(key) for key in range(len(lines[0]))], lines)
            if len(set(map(len, lines))) == 1
            else None
        )
    if any(map(is_list, lines)):
        return None
    keys: list[str] = list(dict.fromkeys(key for line in lines for key in line))
    return (
        (keys, [[line.get(key) for key in keys] for line in lines])
        if len(keys) * len(lines) < _MOST_CELLS
        else None
    )


def _keyed_table(
    outer: list[str], inner: list[str], rows: list[list[Any]], options: ReadOptions
) -> FileArray | None:
    """An object of lists or objects. pandas writes its columns outermost, and most people its rows."""
    by_row = [["", *inner], *([key, *row] for key, row in zip(outer, rows, strict=True))]
    by_column = [list(row) for row in zip(*by_row, strict=True)]
    names_ends = names_both_ends(outer, options) or names_both_ends(inner, options)
    if names_ends and set(outer) != set(inner):
        return table_or_unreadable(
            by_column if names_both_ends(outer, options) else by_row, options
        )
    if options.order is not None:
        return replace(
            table_or_unreadable(by_row if options.order == "by_row" else by_column, options),
            keyed=True,
        )
    if (
        (len(outer) != len(inner) and not options.cells)
        or len(outer) < 2
        or numeric_array(rows) is None
    ):
        return None
    if side_of_rows("", inner, outer):
        return replace(table_or_unreadable(by_row, options), keyed=True)
    advice = 'set order = "by_row", or order = "by_column" for pandas\' to_json, in [channel]'
    return unreadable(
        f"its outer keys may be the rows or the columns; {advice}", (len(outer), len(inner))
    )


def _unlabelled(keys: list[str], rows: list[list[Any]], options: ReadOptions) -> FileArray:
    return table_or_unreadable(
        [["", *keys], *([str(number), *row] for number, row in enumerate(rows))], options
    )


def _table(value: Any, options: ReadOptions) -> FileArray | None:
    if is_table(value):
        return table_or_unreadable(value, options)
    if is_list(value):
        found = _rows(value) if not any(map(is_list, value)) else None
        if (
            found is None
            or len(found[0]) < 2
            or not any(isinstance(cell, int | float) for cell in found[1][0])
        ):
            return None
        return _unlabelled(*found, options)
    if {"columns", "data"} <= value.keys() <= {"columns", "index", "data"} and all(
        map(is_list, value.values())
    ):
        rows = value["data"]
        labels = value.get("index", range(len(rows)))
        if rows and len(labels) == len(rows) and all(map(is_list, rows)):
            body = ([str(label), *row] for label, row in zip(labels, rows, strict=True))
            return table_or_unreadable([["", *map(str, value["columns"])], *body], options)
    found = _rows(list(value.values()))
    return None if found is None else _keyed_table(list(value), *found, options)


def _rows_of_nodes(value: Any, name: str, options: ReadOptions) -> FileArray | None:
    """With `variable = "nodes.loss"`, the matrix of which each node's "loss" is one row.

    The nodes are a list of objects, each perhaps with an id or a name, or an object of objects.
    """
    parent, _, field = (options.variable or "").rpartition(".")
    nodes: dict[Any, Any] = dict(enumerate(cast(list[Any], value))) if is_list(value) else value
    if parent != name or not all(isinstance(node, dict) for node in nodes.values()):
        return None
    found = _rows([node.get(field) for node in nodes.values()])
    if found is None or field in nodes or options.order is not None:
        return None
    keys, rows = found
    is_keyed = isinstance(next(iter(nodes.values()))[field], dict)
    labels = [str(node.get("id", node.get("name", key))) for key, node in nodes.items()]
    if not is_keyed and len(keys) == len(labels):
        # A list's places are the nodes' numbers if they have such, and else their own places.
        numbers = sorted(labels, key=lambda label: (len(label), label))
        keys = numbers if counts_up(numbers) else labels
    body = ([label, *row] for label, row in zip(labels, rows, strict=True))
    return table_or_unreadable([["", *keys], *body], options)


def _walk(value: Any, name: str, options: ReadOptions, found: Variables, depth: int) -> None:
    check_nesting(depth, found)
    try:
        array = None if value is None else numeric_array(value)
    except InputError as error:
        if any(map(_is_flat, cast(list[Any], value))):
            found[name] = unreadable(str(error))
            return
        array = None
    if array is not None:
        found[name] = FileArray(array)
    elif not isinstance(value, list | dict):
        found[name] = None
    elif (table := _table(value, options)) is not None:
        found[name] = table
    elif (table := _rows_of_nodes(value, name, options)) is not None:
        found[options.variable or ""] = table
    elif isinstance(value, dict):
        for key, item in cast(dict[str, Any], value).items():
            _walk(item, field_name(name, key), options, found, depth + 1)
    elif _is_flat(items := cast(list[Any], value)):
        found[name] = None
    elif all(is_list(item) and _is_flat(item) for item in items) and any(map(_has_number, items)):
        found[name] = _unlabelled([str(key) for key in range(len(items[0]))], items, options)
    else:
        for number, item in enumerate(items, start=1):
            _walk(item, f"{name}({number})", options, found, depth + 1)


def _has_number(row: list[Any]) -> bool:
    return any(is_gain(str(cell)) for cell in row)


def parse_json(text: str, options: ReadOptions) -> FileArray | None:
    """None if the text is not meant as JSON."""
    start = text[:1000].lstrip()
    if not start.startswith(("{", "[")):
        return None
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_or_float)
    except (json.JSONDecodeError, RecursionError) as error:
        if re.match(r"[\[\s]*\{\s*(?:[\"']|\w+\s*:|$)", start):  # Else the braces are a title's.
            raise InputError(f"not valid JSON: {error}") from None
        return None
    found: Variables = {}
    _walk(content, "", options, found, 0)
    top_level = found.keys() & cast(dict[str, Any], content) if isinstance(content, dict) else ()
    return choose(found, options, "JSON", top_level)


def _whole_or_float(digits: str) -> float:
    return int(digits) if len(digits) < 16 else float(digits)
