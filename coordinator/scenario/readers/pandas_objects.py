"""pandas objects as plain lists, with their labels kept.

pandas is optional, and is never imported here: whoever has one of its objects has imported it.
"""

import sys
from typing import Any, cast

import numpy as np

from ....nodes.base.errors import InputError
from .file_array import NUMERIC_KINDS
from .tables.cells import Line, cell_text


def _is_instance(value: Any, *class_names: str) -> bool:
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return False
    return isinstance(value, tuple(getattr(pandas, name) for name in class_names))


def is_frame(value: Any) -> bool:
    return _is_instance(value, "DataFrame")


def is_pandas(value: Any) -> bool:
    """Whether it is a DataFrame, a Series, an Index or one of pandas' arrays."""
    if _is_instance(value, "DataFrame", "Series", "Index"):
        return True
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.api.extensions.ExtensionArray)


def values_of(value: Any, missing: Any = np.nan) -> list[Any]:
    """The values as lists. Each column keeps its type, and any missing value becomes `missing`."""
    values = np.array(value.astype(object), dtype=object)
    values[np.asarray(value.isna())] = missing
    return values.tolist()


def row_labels(value: Any) -> list[str]:
    """The index of a Series or DataFrame, as text. Other values have none."""
    if not _is_instance(value, "DataFrame", "Series"):
        return []
    return [cell_text(label) for label in value.index]


def _has_default_labels(axis: Any) -> bool:
    return axis.name is None and list(axis) == list(range(len(axis)))


def _as_builtin(cell: Any) -> int | float | str:
    """The cell in a type that TOML has, so that the scenario can be stored."""
    value: Any = cast(Any, cell).item() if isinstance(cell, np.generic) else cell
    return value if isinstance(value, int | float) else str(value)


def gain_table(value: Any) -> Any:
    """A pandas object as a value of `channel.gains`.

    That is plain numbers if it has pandas' default labels, and else rows under a heading.
    """
    if not _is_instance(value, "DataFrame", "Series"):
        return values_of(value)
    frame = value
    if not is_frame(value):
        frame = value.to_frame("gain" if value.name is None else value.name)
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    for outer_level in range(frame.columns.nlevels - 1):
        if frame.columns.get_level_values(outer_level).nunique() > 1:
            raise InputError("gains: its columns have several levels; select one matrix")
    columns = frame.columns.get_level_values(-1)
    if _has_default_labels(frame.index) and _has_default_labels(columns):
        if all(
            isinstance(dtype, np.dtype) and dtype.kind in NUMERIC_KINDS for dtype in frame.dtypes
        ):
            return frame.to_numpy(copy=True)
        return values_of(frame)
    # The corner names both axes, as in "tx\rx".
    corner = f"{cell_text(frame.index.name)}\\{cell_text(columns.name)}".rstrip("\\")
    table: list[list[int | float | str]] = [[corner, *map(cell_text, columns)]]
    for label, row in zip(row_labels(frame), values_of(frame), strict=True):
        table.append([label, *map(_as_builtin, row)])
    return table


def table_lines(frame: Any) -> list[Line]:
    """A DataFrame of links as the lines of a CSV file.

    An index of text gives the links their names, unless a column does.
    """
    if any(frame.index.names):
        frame = frame.reset_index()
    elif "name" not in frame.columns and all(isinstance(label, str) for label in frame.index):
        frame = frame.rename_axis("name").reset_index()
    rows = [list(frame.columns), *values_of(frame, missing=None)]
    return [Line(number, list(map(cell_text, row))) for number, row in enumerate(rows, start=1)]
