"""Given powers as numbers with the labels of their axes, from a file, an array or pandas.

The readers of gains open the file. They take a first row or column that counts up for labels, but
an on/off schedule may start with 0, 1 too. So a table is offered here in each way that it can be
read, and `power_axes` finds the one that fits the scenario.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ....coordinator.scenario.readers.file_array import ReadOptions, reading_file
from ....coordinator.scenario.readers.gain_file import open_array
from ....coordinator.scenario.readers.pandas_objects import is_pandas, values_of
from ....coordinator.scenario.readers.tables.cells import cell_text, is_gain
from ....coordinator.scenario.readers.tables.headings import names_rows, names_times
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.system.textfile import read_text
from .labels import Labels, labels_in_remark, numbering

PowerSource: TypeAlias = str | Path | ArrayLike
# As with users by stations, no square shape can confirm a reading.
_ANY_SHAPE = ReadOptions(format="matrix", cells=True)
_MOST_REMARKS = 20


class PowerTable(NamedTuple):
    values: Array
    """As they are written, with NaN for one that is missing."""
    labels: tuple[Labels, ...]
    """For each axis; empty if it has none."""
    doubtful_labels: Labels = ()
    """A first row or column that was taken for labels, but that may be powers."""
    column_major: bool = False
    """Whether MATLAB or Octave wrote it, whose users stack networks along the last axis."""
    form: str = ""
    variable: str | None = None
    notes: tuple[Notice, ...] = ()


def _real_numbers(values: Any) -> Array:
    try:
        numbers = np.ma.filled(np.asanyarray(values) + 0.0, np.nan)
        if not np.iscomplexobj(numbers):
            return numbers.astype(float)
    except (ValueError, TypeError):
        raise InputError("they must be an array of numbers") from None
    raise InputError("they are complex; give powers, not amplitudes")


def _heads_an_index(heading: str, names: set[str]) -> bool:
    return heading not in names and (not heading or names_rows(heading) or names_times(heading))


def _pandas_labels(axis: Any) -> Labels:
    """Empty for pandas' default labels, which only count."""
    if axis.nlevels > 1:
        varying = [level for level in range(axis.nlevels) if len(axis.unique(level)) > 1]
        if len(varying) > 1:
            raise InputError(
                "their labels have several levels; give an array with an axis for each"
            )
        axis = axis.get_level_values(varying[0] if varying else -1)
    return () if list(axis) == list(range(len(axis))) else tuple(map(cell_text, axis))


def _from_pandas(source: Any, names: set[str]) -> PowerTable:
    if source.ndim == 2 and source.shape[1] > 1:
        first = source.columns[0]
        is_index = isinstance(first, str) and _heads_an_index(first, names)
        if is_index and source.dtypes.iloc[0].kind != "f":
            source = source.set_index(first)
    labels = tuple(map(_pandas_labels, source.axes)) if hasattr(source, "axes") else ((),)
    return PowerTable(_real_numbers(values_of(source)), labels)


def _open(path: Path, options: ReadOptions) -> PowerTable:
    opened = open_array(path, options)
    if opened.shape == (1, 1) and opened.form == "text" and options.labels:
        # The readers prefer a square table, for which they take the cells "0,1" for one number.
        opened = open_array(path, replace(options, decimal="."))
    with reading_file(path):
        values = _real_numbers(opened.values[(slice(None),) * len(opened.shape)])
    labels = opened.axis_labels if values.ndim == 2 else ((),) * values.ndim
    return PowerTable(values, labels, (), opened.column_major, opened.form, opened.variable)


def _may_be_labels(numbers: Array, names: set[str]) -> bool:
    """Whether a row or column holds 0 to n - 1 or 1 to n in some order, or the links' labels."""
    cells = [f"{number:.17g}" for number in numbers]
    numbered = numbering(cells)
    counts = numbered is not None and not numbered.word and numbered.is_count
    return counts or set(cells) == names


def _tables_of_numbers(path: Path, options: ReadOptions, names: set[str]) -> Iterator[PowerTable]:
    """Of a table that has a number in every cell below its heading, if it has one."""
    whole = _open(path, replace(options, labels="none"))
    if whole.values.ndim != 2 or whole.labels[0] or not whole.values.size:
        yield whole
        return
    rows, columns = whole.values.shape
    first_column = whole.values[:, 0]
    heading = whole.labels[1]
    is_whole = bool((first_column == np.round(first_column)).all())
    if columns > 1 and heading and is_whole and _heads_an_index(heading[0], names):
        yield _open(path, replace(options, labels="first_column"))
        return
    yield whole
    if rows > 1 and not heading and _may_be_labels(whole.values[0], names):
        table = _open(path, replace(options, labels="first_row"))
        # Whoever writes 0.0 and 1.0 means powers.
        if columns > 2 or all(map(str.isdigit, table.labels[1])):
            yield table._replace(doubtful_labels=table.labels[1])
    heads_a_link = bool(heading) and (heading[0] in names or numbering(heading) is not None)
    if columns > 1 and not heads_a_link and _may_be_labels(first_column, names):
        table = _open(path, replace(options, labels="first_column"))
        if rows > 2 or all(map(str.isdigit, table.labels[0])):
            yield table._replace(doubtful_labels=table.labels[0])


def _are_labels(cells: Labels) -> bool:
    """All text or all whole numbers. Else they are powers with a damaged cell."""
    return all(map(str.isdigit, cells)) or all(cell and not is_gain(cell) for cell in cells)


def _tables_with_text(path: Path, options: ReadOptions, names: set[str]) -> Iterator[PowerTable]:
    """Of a table whose first column holds text, at least in its corner."""
    for labels in ("first_column", "both"):
        with suppress(InputError):
            table = _open(path, replace(options, labels=labels))
            rows, columns = table.labels if table.values.ndim == 2 else ((), ())
            if not (rows and _are_labels(rows) and _are_labels(columns)):
                continue
            numbered = numbering(columns)
            is_numbered = numbered is not None and not numbered.word
            if labels == "first_column" and (columns or not _heads_an_index(rows[0], names)):
                yield table
            elif labels == "both" and is_numbered:
                yield table._replace(doubtful_labels=columns)


def _tables_by_key(path: Path, options: ReadOptions, names: set[str]) -> Iterator[PowerTable]:
    """Of a JSON object, whose outer keys may be the rows or the columns."""
    by_column = replace(options, order="by_column")
    if open_array(path, by_column).keyed:
        table = _open(path, by_column)
        yield table
        yield PowerTable(table.values.T, table.labels[::-1])


def _without_advice_on_gains(message: str, name: str) -> str:
    """The keys of `[channel]` have no effect on powers."""
    message = message.replace("name one with variable in [channel]", f"name one as {name}#NAME")
    message = message.replace("leave out variable", "leave out #NAME")
    return re.sub(r"; [^;]*in \[channel\]", "", message)


def _with_heading_in_remarks(table: PowerTable, path: Path, names: set[str]) -> PowerTable:
    if table.form != "text" or table.values.ndim != 2 or table.labels[1]:
        return table
    for line in read_text(path, []).splitlines()[:_MOST_REMARKS]:
        has_numbers = any(map(is_gain, re.split(r"[\s,;|]+", line)))
        is_remark = line.startswith(("#", "%")) or not has_numbers
        labels = labels_in_remark(line, table.values.shape[1], names) if is_remark else ()
        if labels:
            return table._replace(labels=(table.labels[0], labels))
    return table


def _as_gains_are_read(path: Path, options: ReadOptions) -> PowerTable:
    """For a format that has no labels, a table with columns of remarks, or an error to report."""
    with suppress(InputError):
        return _open(path, options)
    table = _open(path, replace(options, cells=False))
    if table.variable is None or options.variable is not None:
        return table
    text = f"of several arrays, {table.variable} was taken; name one as {path}#NAME"
    return table._replace(notes=(Notice("axis_assumed", text),))


def _from_file(source: str, names: set[str]) -> Iterator[list[PowerTable]]:
    name, _, variable = source.partition("#")
    path = Path(name).expanduser()
    options = replace(_ANY_SHAPE, variable=variable or None)
    for tables_of in (_tables_of_numbers, _tables_with_text, _tables_by_key):
        try:
            tables = list(tables_of(path, options, names))
        except InputError:
            continue
        if tables:
            yield [_with_heading_in_remarks(table, path, names) for table in tables]
            break
    try:
        table = _as_gains_are_read(path, options)
    except InputError as error:
        raise InputError(_without_advice_on_gains(str(error), name)) from None
    yield [_with_heading_in_remarks(table, path, names)]


def power_tables(source: PowerSource, names: set[str]) -> Iterator[list[PowerTable]]:
    """The ways to read the source, in groups. A later group is for when no earlier table fits.

    `names` are the links' labels.
    """
    if isinstance(source, str | Path):
        yield from _from_file(str(source), names)
    elif is_pandas(source):
        yield [_from_pandas(source, names)]
    else:
        values = _real_numbers(source)
        yield [PowerTable(values, ((),) * values.ndim)]
