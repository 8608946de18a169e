"""Gains in JSON: nested lists, anywhere inside objects, and the tables that pandas and R write.

Each value that looks like an array or a table becomes a variable, named by its path, as `net.G`.
Every form of table is rewritten as a list of rows under a heading, and is then read as such.
"""

import json
import re
from dataclasses import replace
from typing import Any, NamedTuple

from .....nodes.base.errors import InputError
from ..file_array import FileArray, ReadOptions, Variables, quoted, unreadable
from ..tables.cells import is_gain
from ..tables.edge_lists import names_both_ends
from ..tables.headings import side_of_rows
from ..tables.labels import counts_up
from ..tables.nested_lists import is_list, is_table, numeric_array, table_or_unreadable
from ..variables import check_nesting, choose_variable, field_name

_MOST_CELLS = 2**24
# A longer integer may not fit NumPy's types, and is read as a float.
_MOST_INTEGER_DIGITS = 15
# Unlike a title such as "{draft}".
_STARTS_LIKE_AN_OBJECT = re.compile(r"[\[\s]*\{\s*(?:[\"']|\w+\s*:|$)")


class _Rows(NamedTuple):
    """Flat lists or objects, lined up: each row has one value for each key."""

    keys: list[str]
    values: list[list[Any]]


def _is_object(value: object) -> bool:
    return isinstance(value, dict)


def _is_flat(value: Any) -> bool:
    """Whether it is a list or object that is not empty and holds no other list or object."""
    items = list(value.values()) if _is_object(value) else value
    if not (is_list(items) and items):
        return False
    return not any(is_list(item) or _is_object(item) for item in items)


def _counted(count: int) -> list[str]:
    return [str(index) for index in range(count)]


def _lined_up(items: list[Any]) -> _Rows | None:
    """The items as rows, if all are flat lists of one length, or all are flat objects."""
    if not (items and all(map(_is_flat, items))):
        return None
    if all(map(is_list, items)):
        have_one_length = len(set(map(len, items))) == 1
        return _Rows(_counted(len(items[0])), items) if have_one_length else None
    if any(map(is_list, items)):
        return None
    keys: list[str] = list(dict.fromkeys(key for item in items for key in item))
    if len(keys) * len(items) >= _MOST_CELLS:
        return None
    return _Rows(keys, [[item.get(key) for key in keys] for item in items])


def _with_labels(row_labels: list[str], rows: _Rows) -> list[list[Any]]:
    """A table with the keys as its heading, and the labels as its first column."""
    body = [[label, *row] for label, row in zip(row_labels, rows.values, strict=True)]
    return [["", *rows.keys], *body]


def _numbered_table(rows: _Rows, options: ReadOptions) -> FileArray:
    return table_or_unreadable(_with_labels(_counted(len(rows.values)), rows), options)


def _records_table(records: list[Any], options: ReadOptions) -> FileArray | None:
    """The table of `[{"tx": 1, "rx": 1, "gain": 0.5}, ...]`, with one object for each row."""
    rows = None if any(map(is_list, records)) else _lined_up(records)
    if rows is None or len(rows.keys) < 2:
        return None
    if not any(isinstance(cell, int | float) for cell in rows.values[0]):
        return None
    return _numbered_table(rows, options)


def _split_table(content: dict[str, Any], options: ReadOptions) -> FileArray | None:
    """The table of pandas' `{"columns": [...], "index": [...], "data": [[...], ...]}`."""
    if content.keys() - {"index"} != {"columns", "data"} or not all(map(is_list, content.values())):
        return None
    data = content["data"]
    row_labels = list(map(str, content.get("index", range(len(data)))))
    if not (data and len(row_labels) == len(data) and all(map(is_list, data))):
        return None
    rows = _Rows(list(map(str, content["columns"])), data)
    return table_or_unreadable(_with_labels(row_labels, rows), options)


def _keyed_table(content: dict[str, Any], options: ReadOptions) -> FileArray | None:
    """The table of `{"a": {"a": 1, "b": 0.1}, "b": ...}` or `{"a": [1, 0.1], "b": ...}`.

    pandas writes its columns outermost, and most people their rows. So the keys must show which it
    is, or else the key `order` must.
    """
    rows = _lined_up(list(content.values()))
    if rows is None:
        return None
    outer = list(content)
    inner = rows.keys
    by_row = _with_labels(outer, rows)
    by_column = [list(column) for column in zip(*by_row, strict=True)]
    if set(outer) != set(inner):  # Else "source" and "target" are the names of two links.
        if names_both_ends(outer, options):
            return table_or_unreadable(by_column, options)
        if names_both_ends(inner, options):
            return table_or_unreadable(by_row, options)
    if options.order is not None:
        table = by_row if options.order == "by_row" else by_column
        return replace(table_or_unreadable(table, options), keyed=True)
    has_shape_of_gains = len(outer) > 1 and (options.cells or len(outer) == len(inner))
    if not has_shape_of_gains or numeric_array(rows.values) is None:
        return None
    if side_of_rows("", inner, outer):
        return replace(table_or_unreadable(by_row, options), keyed=True)
    reason = (
        "its outer keys may be the rows or the columns; "
        'set order = "by_row", or order = "by_column" for pandas\' to_json, in [channel]'
    )
    return unreadable(reason, (len(outer), len(inner)))


def _table(value: Any, options: ReadOptions) -> FileArray | None:
    """A list or object as a table, if it has one of the known forms."""
    if is_table(value):
        return table_or_unreadable(value, options)
    if is_list(value):
        return _records_table(value, options)
    return _split_table(value, options) or _keyed_table(value, options)


def _table_of_nodes(value: Any, name: str, options: ReadOptions) -> FileArray | None:
    """With `variable = "nodes.loss"`, the matrix of which each node's "loss" is one row.

    The nodes are a list of objects, each perhaps with an id or a name, or an object of objects:
    `{"nodes": [{"id": 1, "loss": [60, 95]}, {"id": 2, "loss": [91, 62]}]}`.
    """
    parent, _, field = (options.variable or "").rpartition(".")
    nodes: dict[str, Any] = value
    if is_list(value):
        nodes = dict(zip(_counted(len(value)), value, strict=True))
    if parent != name or not all(map(_is_object, nodes.values())):
        return None
    node_rows = [node.get(field) for node in nodes.values()]
    rows = _lined_up(node_rows)
    names_a_node = _is_object(value) and field in nodes
    if rows is None or names_a_node or options.order is not None:
        return None
    labels = [str(node.get("id", node.get("name", key))) for key, node in nodes.items()]
    if is_list(node_rows[0]) and len(rows.keys) == len(labels):
        # A list is in the order of the nodes' numbers if they have such, and else of the nodes.
        by_number = sorted(labels, key=lambda label: (len(label), label))
        rows = _Rows(by_number if counts_up(by_number) else labels, rows.values)
    return table_or_unreadable(_with_labels(labels, rows), options)


def _is_matrix_with_text(items: list[Any]) -> bool:
    """Whether the items are rows that mix numbers and text, as `[[1, "n/a"], ["0.2", 1]]`."""
    if not all(is_list(item) and _is_flat(item) for item in items):
        return False
    return any(is_gain(str(cell)) for row in items for cell in row)


def _as_numbers(value: Any) -> FileArray | None:
    """A number or nested lists of numbers as an array. None for any other value."""
    if value is None:
        return None
    try:
        array = numeric_array(value)
    except InputError as error:
        # Rows of unequal length are a damaged matrix. Matrices of unequal size are separate ones.
        return unreadable(str(error)) if any(map(_is_flat, value)) else None
    return None if array is None else FileArray(array)


def _list_contents(
    value: Any, name: str, options: ReadOptions, variables: Variables, depth: int
) -> None:
    """Add a JSON value to `variables`, or all that is inside it."""
    check_nesting(depth, variables)
    array = _as_numbers(value)
    if array is not None or not (is_list(value) or _is_object(value)):
        variables[name] = array
        return
    table = _table(value, options)
    if table is not None:
        variables[name] = table
        return
    table = _table_of_nodes(value, name, options)
    if table is not None:
        variables[options.variable or ""] = table
    elif _is_object(value):
        for key, item in value.items():
            _list_contents(item, field_name(name, key), options, variables, depth + 1)
    elif _is_flat(value):
        variables[name] = None
    elif _is_matrix_with_text(value):
        variables[name] = _numbered_table(_Rows(_counted(len(value[0])), value), options)
    else:
        for number, item in enumerate(value, start=1):
            _list_contents(item, f"{name}({number})", options, variables, depth + 1)


def _object_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"it gives the key {quoted(key)} twice in one object")
        content[key] = value
    return content


def _parse_integer(digits: str) -> float:
    return int(digits) if len(digits) <= _MOST_INTEGER_DIGITS else float(digits)


def parse_json(text: str, options: ReadOptions) -> FileArray | None:
    """The gains in JSON, or None if the text is not meant as JSON."""
    start = text[:1000].lstrip()
    if not start.startswith(("{", "[")):
        return None
    try:
        content = json.loads(
            text, object_pairs_hook=_object_without_repeats, parse_int=_parse_integer
        )
    except (json.JSONDecodeError, RecursionError) as error:
        if _STARTS_LIKE_AN_OBJECT.match(start):
            raise InputError(f"not valid JSON: {error}") from None
        return None
    variables: Variables = {}
    _list_contents(content, "", options, variables, 0)
    top_level = [name for name in variables if name in content] if _is_object(content) else []
    return choose_variable(variables, options, "JSON", set(top_level))
