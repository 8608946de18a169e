"""Given powers as numbers with the labels of their axes, from a file, an array or pandas.

The readers of gains open the file. They take a first row or column that counts up for labels, but
an on/off schedule may start with 0, 1 too. So a table is offered here in each way that it can be
read, and `reading.py` finds the one that fits the scenario.

Throughout, `names` are the labels of the scenario's links.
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
from ....coordinator.scenario.settings import without_tensor
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.system.textfile import read_text
from .labels import Labels, are_bare_numbers, labels_in_remark, numbering_of

PowerSource: TypeAlias = str | Path | ArrayLike
"""A file's name, perhaps with "#VARIABLE", or an array, or a pandas object."""

# As with users by stations, no square shape can confirm a reading.
_ANY_SHAPE = ReadOptions(format="matrix", cells=True)
_MOST_REMARKS = 20


class PowerTable(NamedTuple):
    """One way to read a source of powers. It may have any number of axes."""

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
        numbers = np.ma.filled(np.asanyarray(values) + 0.0, np.nan)  # The sum fails for text.
        if not np.iscomplexobj(numbers):
            return numbers.astype(float)
    except (ValueError, TypeError):
        raise InputError("they must be an array of numbers") from None
    raise InputError("they are complex; give powers, not amplitudes")


def _no_labels(values: Array) -> tuple[Labels, ...]:
    return ((),) * values.ndim


def _is_index_heading(heading: str, names: set[str]) -> bool:
    """Whether a first column under this heading labels the rows, as under "", "id" or "slot"."""
    return heading not in names and (not heading or names_rows(heading) or names_times(heading))


def _pandas_labels(axis: Any) -> Labels:
    """The labels of a pandas index. Its default labels, which only count, are left out."""
    if axis.nlevels > 1:
        varying = [level for level in range(axis.nlevels) if len(axis.unique(level)) > 1]
        if len(varying) > 1:
            raise InputError(
                "their labels have several levels; give an array with an axis for each"
            )
        axis = axis.get_level_values(varying[0] if varying else -1)
    if list(axis) == list(range(len(axis))):
        return ()
    return tuple(map(cell_text, axis))


def _from_pandas(source: Any, names: set[str]) -> PowerTable:
    if source.ndim == 2 and source.shape[1] > 1:
        # `read_csv` and `reset_index` make the row labels a first column.
        first = source.columns[0]
        is_index = isinstance(first, str) and _is_index_heading(first, names)
        if is_index and source.dtypes.iloc[0].kind != "f":
            source = source.set_index(first)
    labels = tuple(map(_pandas_labels, source.axes)) if hasattr(source, "axes") else ((),)
    return PowerTable(_real_numbers(values_of(source)), labels)


def _open(path: Path, options: ReadOptions) -> PowerTable:
    array = open_array(path, options)
    if array.shape == (1, 1) and array.form == "text" and options.labels:
        # The readers prefer a square table, for which they take the cells "0,1" for one number.
        array = open_array(path, replace(options, decimal="."))
    with reading_file(path):
        values = _real_numbers(array.read_all())
    return PowerTable(
        values,
        labels=array.axis_labels if values.ndim == 2 else _no_labels(values),
        column_major=array.column_major,
        form=array.form,
        variable=array.variable,
    )


def _may_be_labels(numbers: Array, names: set[str]) -> bool:
    """Whether a row or column holds 0 to n - 1 or 1 to n in some order, or the links' labels."""
    cells = [f"{number:.17g}" for number in numbers]
    numbering = numbering_of(cells)
    counts = numbering is not None and not numbering.word and numbering.is_count
    return counts or set(cells) == names


def _are_digits(cells: Labels) -> bool:
    return all(map(str.isdigit, cells))


def _tables_of_numbers(path: Path, options: ReadOptions, names: set[str]) -> Iterator[PowerTable]:
    """The readings of a table with a number in every cell, below a heading if it has one."""
    whole = _open(path, replace(options, labels="none"))
    if whole.values.ndim != 2 or whole.labels[0] or not whole.values.size:
        yield whole
        return
    rows, columns = whole.values.shape
    heading = whole.labels[1]
    first_row = whole.values[0]
    first_column = whole.values[:, 0]
    has_index_heading = bool(heading) and _is_index_heading(heading[0], names)
    if columns > 1 and has_index_heading and (first_column == np.round(first_column)).all():
        yield _open(path, replace(options, labels="first_column"))
        return
    yield whole
    if rows > 1 and not heading and _may_be_labels(first_row, names):
        table = _open(path, replace(options, labels="first_row"))
        # Whoever writes just 0.0 and 1.0 means powers.
        if columns > 2 or _are_digits(table.labels[1]):
            yield table._replace(doubtful_labels=table.labels[1])
    starts_with_a_link = bool(heading) and (
        heading[0] in names or numbering_of(heading) is not None
    )
    if columns > 1 and not starts_with_a_link and _may_be_labels(first_column, names):
        table = _open(path, replace(options, labels="first_column"))
        if rows > 2 or _are_digits(table.labels[0]):
            yield table._replace(doubtful_labels=table.labels[0])


def _are_labels(cells: Labels) -> bool:
    """Whether the cells are all text or all digits. A mixture is powers with a damaged cell."""
    return _are_digits(cells) or all(cell and not is_gain(cell) for cell in cells)


def _with_row_labels(path: Path, options: ReadOptions) -> PowerTable | None:
    """The table, if it can be read with these options, and then has row labels that look right."""
    try:
        table = _open(path, options)
    except InputError:
        return None
    has_row_labels = table.values.ndim == 2 and bool(table.labels[0])
    return table if has_row_labels and all(map(_are_labels, table.labels)) else None


def _tables_with_text(path: Path, options: ReadOptions, names: set[str]) -> Iterator[PowerTable]:
    """The readings of a table whose first column holds text, at least in its corner."""
    table = _with_row_labels(path, replace(options, labels="first_column"))
    if table is not None:
        row_labels, column_labels = table.labels
        # Below no heading, a first row such as `id,1,2` is itself the heading.
        if column_labels or not _is_index_heading(row_labels[0], names):
            yield table
    table = _with_row_labels(path, replace(options, labels="both"))
    if table is not None and are_bare_numbers(table.labels[1]):
        yield table._replace(doubtful_labels=table.labels[1])


def _tables_by_key(path: Path, options: ReadOptions, names: set[str]) -> Iterator[PowerTable]:
    """The readings of a JSON object, whose outer keys may be the rows or the columns."""
    by_column = replace(options, order="by_column")
    if open_array(path, by_column).keyed:
        table = _open(path, by_column)
        yield table
        yield PowerTable(table.values.T, table.labels[::-1])


def _without_advice_on_gains(message: str, file_name: str) -> str:
    """A reader's message without its advice on `[channel]`, whose keys do not apply to powers."""
    for_gains = "name one with variable in [channel]"
    message = message.replace(for_gains, f"name one as {file_name}#NAME")
    message = message.replace("leave out variable", "leave out #NAME")
    return re.sub(r"; [^;]*in \[channel\]", "", message)


def _is_remark(line: str) -> bool:
    return line.startswith(("#", "%")) or not any(map(is_gain, re.split(r"[\s,;|]+", line)))


def _with_heading_from_remarks(table: PowerTable, path: Path, names: set[str]) -> PowerTable:
    """Give a table in text with no heading the column labels of a title or comment, if any."""
    if table.form != "text" or table.values.ndim != 2 or table.labels[1]:
        return table
    first_lines = read_text(path, []).splitlines()[:_MOST_REMARKS]
    for remark in filter(_is_remark, first_lines):
        labels = labels_in_remark(remark, table.values.shape[1], names)
        if labels:
            return table._replace(labels=(table.labels[0], labels))
    return table


def _as_gains_are_read(path: Path, options: ReadOptions) -> PowerTable:
    """The readers' own choice: for a format with no labels, or a table with columns of remarks."""
    with suppress(InputError):
        return _open(path, options)
    # The rules for a square matrix refuse less, and prefer a square among several variables.
    table = _open(path, replace(options, cells=False))
    if table.variable is None or options.variable is not None:
        return table
    text = f"of several arrays, {table.variable} was taken; name one as {path}#NAME"
    return table._replace(notes=(Notice("axis_assumed", text),))


def _from_file(source: str, names: set[str]) -> Iterator[list[PowerTable]]:
    file_name, _, variable = source.partition("#")
    path = Path(file_name).expanduser()
    options = replace(_ANY_SHAPE, variable=variable or None)
    for readings_of in (_tables_of_numbers, _tables_with_text, _tables_by_key):
        try:
            tables = list(readings_of(path, options, names))
        except InputError:
            continue
        if tables:
            yield [_with_heading_from_remarks(table, path, names) for table in tables]
            break
    try:
        table = _as_gains_are_read(path, options)
    except InputError as error:
        raise InputError(_without_advice_on_gains(str(error), file_name)) from None
    yield [_with_heading_from_remarks(table, path, names)]


def power_tables(source: PowerSource, names: set[str]) -> Iterator[list[PowerTable]]:
    """The ways to read the source, in groups. A later group is for when no earlier table fits."""
    if isinstance(source, str | Path):
        yield from _from_file(str(source), names)
    elif is_pandas(source):
        yield [_from_pandas(source, names)]
    else:
        values = _real_numbers(without_tensor(source))
        yield [PowerTable(values, _no_labels(values))]
