"""pandas objects as plain lists, with their labels kept. pandas is never imported: whoever has such an object did."""

import sys
from typing import Any, cast

import numpy as np

from ....nodes.base.errors import InputError
from .tables.cells import Line, cell_text


def _is_a(value: Any, *kinds: str) -> bool:
    pandas: Any = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def is_frame(value: Any) -> bool:
    return _is_a(value, "DataFrame")


def is_pandas(value: Any) -> bool:
    pandas: Any = sys.modules.get("pandas")
    return _is_a(value, "DataFrame", "Series", "Index") or bool(
        pandas and isinstance(value, pandas.api.extensions.ExtensionArray)
    )


def values_of(value: Any, missing: Any = np.nan) -> list[Any]:
    """Without labels. Each column keeps its type, and every kind of missing value becomes `missing`."""
    values = np.array(value.astype(object), dtype=object)
    values[np.asarray(value.isna())] = missing
    return values.tolist()


def row_labels(value: Any) -> list[str]:
    """Those of a Series or DataFrame; other values have none."""
    return (
        [cell_text(label) for label in value.index] if _is_a(value, "DataFrame", "Series") else []
    )


def _is_unlabelled(axis: Any) -> bool:
    return axis.name is None and list(axis) == list(range(len(axis)))


def gain_table(value: Any) -> Any:
    """An array if the labels only count, and otherwise the rows under a heading, as `channel.gains` takes them."""
    if not _is_a(value, "DataFrame", "Series"):
        return values_of(value)
    frame = (
        value if is_frame(value) else value.to_frame("gain" if value.name is None else value.name)
    )
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    columns = frame.columns
    if any(columns.get_level_values(level).nunique() > 1 for level in range(columns.nlevels - 1)):
        raise InputError("gains: its columns have several levels; select one matrix")
    columns = columns.get_level_values(-1)
    if _is_unlabelled(frame.index) and _is_unlabelled(columns):
        is_numeric = all(
            isinstance(kind, np.dtype) and kind.kind in "iufc" for kind in frame.dtypes
        )
        return frame.to_numpy(copy=True) if is_numeric else values_of(frame)
    corner = f"{cell_text(frame.index.name)}\\{cell_text(columns.name)}".rstrip("\\")
    rows = zip(row_labels(frame), values_of(frame), strict=True)
    return [
        [corner, *map(cell_text, columns)],
        *([label, *map(_builtin, row)] for label, row in rows),
    ]


def _builtin(cell: Any) -> Any:
    """In a type that TOML has, so that the scenario can be stored."""
    value: Any = cast(Any, cell).item() if isinstance(cell, np.generic) else cell
    return value if isinstance(value, int | float) else str(value)


def table_lines(frame: Any) -> list[Line]:
    """As the lines of a CSV file. An index of text gives the links their names, unless a column does."""
    if any(frame.index.names):
        frame = frame.reset_index()
    elif "name" not in frame.columns and all(isinstance(label, str) for label in frame.index):
        frame = frame.rename_axis("name").reset_index()
    rows = [list(frame.columns), *values_of(frame, None)]
    return [Line(number, list(map(cell_text, row))) for number, row in enumerate(rows, start=1)]
