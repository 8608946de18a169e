"""Edge lists: one row for each path, with its transmitter, its receiver and its gain.

    tx,rx,gain
    1,1,0.9
    1,2,0.02

In a cellular network the two *ends* of a path may be headed as user and station instead. Further
columns may number the networks, the channels or the times, and each becomes a leading axis. In the
examples here, " / " separates the lines of a file.
"""

import re
from typing import NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.registry import suggestion
from ...parsing.size_limits import check_size
from ..file_array import Decibels, FileArray, ReadOptions, first_few, from_entries, quoted
from .cells import MISSING_ADVICE, Line, is_gain, is_missing, numbers_in
from .headings import (
    decibels_in,
    names_channels,
    names_networks,
    names_other_quantity,
    names_rows,
    names_times,
    party_named,
    side_named,
    snake_case,
    users_in_rows,
)
from .labels import (
    counts_up,
    diagonal_stands_out,
    label_pattern,
    repeats_row_labels,
    whole_numbers,
)

_GAIN_HEADING = re.compile(r"gain|loss|atten|^(g|h|pl|value|weight)(_?db)?$")
_POWER_HEADING = re.compile(r"(^|_)db[mw]$")
_TOO_MANY_COLUMNS = 100


class _Axis(NamedTuple):
    """One axis of the array, made from one column of the list."""

    labels: list[str]
    indices: list[int]
    """For each row of the list, the index of its label."""


def _names_gains(heading: str) -> bool:
    return _GAIN_HEADING.search(snake_case(heading)) is not None


def _user_and_station_columns(heading: list[str]) -> tuple[int, int] | None:
    """The two columns in a heading such as `ue,bs,gain`. In `ue,bs1,bs2` there are none."""
    parties = [None if re.search(r"\d", cell) else party_named(cell) for cell in heading]
    if parties.count("user") != 1 or parties.count("station") != 1:
        return None
    if any(map(side_named, heading)) or not any(map(_names_gains, heading)):
        return None
    return parties.index("user"), parties.index("station")


def names_both_ends(heading: list[str], options: ReadOptions) -> bool:
    """Whether the heading is like `tx,rx,gain`, or in a cellular network like `ue,bs,gain`."""
    if not 3 <= len(heading) < _TOO_MANY_COLUMNS:
        return False
    sides = list(map(side_named, heading))
    if sides.count("transmitter") == sides.count("receiver") == 1:
        return True
    return options.cells and _user_and_station_columns(heading) is not None


def _are_names_or_whole(cells: list[str]) -> bool:
    """Whether the cells could be labels: names or whole numbers, but nothing like 0.5."""
    return whole_numbers(list(filter(is_gain, cells))) is not None


def are_paths(heading: list[str], body: list[Line], options: ReadOptions) -> bool:
    """Whether the rows below a heading that names both ends are paths.

    They may also be a matrix, if two of its links are called "Source" and "Target".
    """
    first = body[0].cells
    if len(first) - len(heading) not in (0, 1):  # Row labels may have no heading.
        return False
    headed_cells = zip(reversed(heading), reversed(first), strict=False)
    if not _are_names_or_whole([cell for name, cell in headed_cells if side_named(name)]):
        return False
    if options.format == "edges" or options.cells:
        return True
    is_all_text = all(first) and not any(map(is_gain, first))
    if is_all_text and options.missing != "no_path":
        return False  # The "heading" was a title, and this row is the true one.
    if len(body) > len(heading):
        return True
    rows = [row.cells for row in body]
    return not (repeats_row_labels(heading, body) or diagonal_stands_out(rows))


def could_be_edges(body: list[Line], options: ReadOptions) -> bool:
    """Whether rows with no heading could be paths, as in `1,1,0.9 / 1,2,0.02 / 2,2,0.8`.

    They must start with distinct pairs of whole numbers, among them every link's direct path.
    """
    if len(body) < 3 or any(len(row.cells) != 3 for row in body):
        return False
    firsts = whole_numbers([row.cells[0] for row in body])
    seconds = whole_numbers([row.cells[1] for row in body])
    if firsts is None or seconds is None:
        return False
    pairs = set(zip(firsts, seconds, strict=True))
    if len(pairs) < len(body):
        return False
    if options.cells:  # Users and stations are numbered apart, each from 0 or 1.
        return min(firsts) <= 1 and min(seconds) <= 1
    return all((link, link) in pairs for link in {*firsts, *seconds})


def _end_columns(heading: list[str], columns: list[int]) -> tuple[int, int]:
    """The transmitters' and the receivers' column: by their headings, or else the first two."""
    sides = [side_named(heading[column]) for column in columns]
    if sides.count("transmitter") == sides.count("receiver") == 1:
        return columns[sides.index("transmitter")], columns[sides.index("receiver")]
    if len(columns) != 3 or sides[2]:
        raise InputError(
            "an edge list has the three columns transmitter, receiver and gain, "
            "or headings tx and rx"
        )
    if sides[0] == "receiver" or sides[1] == "transmitter":
        return columns[1], columns[0]
    return columns[0], columns[1]


def _gain_column(heading: list[str], columns: list[int], variable: str | None) -> int:
    """Of `columns`, the one named `variable`, or else the only one that could hold the gains."""
    names = [heading[column] for column in columns]
    if variable is not None:
        if variable not in names:
            raise InputError(
                f"it has no column of gains called {variable!r}; {suggestion(variable, names)}"
            )
        return columns[names.index(variable)]
    likely = [name for name in names if _names_gains(name)]
    if not likely:
        likely = [name for name in names if not (names_rows(name) or names_other_quantity(name))]
    if len(likely) == 1:
        return columns[names.index(likely[0])]
    advice = f"; name one of {first_few(names)} with variable in [channel]" if names else ""
    raise InputError(f"an edge list needs one column of gains{advice}")


class _Roles(NamedTuple):
    """What the columns of an edge list hold. Each entry is a column's position."""

    ends: tuple[int, int]
    """The transmitter and the receiver, or the user and the station."""
    leading_axes: list[int]
    gain: int


def _roles(heading: list[str], cells_by_column: list[list[str]], options: ReadOptions) -> _Roles:
    columns = list(range(len(heading)))
    if any(heading):  # Then a column with no heading holds row labels.
        columns = [column for column in columns if heading[column].strip("\\")]
    ends = _user_and_station_columns(heading) if options.cells else None
    if ends is None:
        ends = _end_columns(heading, columns)
    columns = [column for column in columns if column not in ends]

    axis_tests = [names_networks, names_channels]
    if options.series:
        axis_tests.insert(0, names_times)
    leading_axes: list[int] = []
    for names_axis in axis_tests:
        for column in columns:
            if names_axis(heading[column]) and _are_names_or_whole(cells_by_column[column]):
                leading_axes.append(column)
    columns = [column for column in columns if column not in leading_axes]
    return _Roles(ends, leading_axes, _gain_column(heading, columns, options.variable))


def _check_labels(body: list[Line], column: int) -> None:
    for row in body:
        cell = row.cells[column]
        if is_missing(cell) or not (cell.isdigit() or _are_names_or_whole([cell])):
            raise InputError(
                f"line {row.number}: {quoted(cell)} is neither a whole number nor a name"
            )


def _unit_of_gains(heading: str) -> Decibels | None:
    """The unit in the heading of the gains. A loss is in dB even if its heading does not say so."""
    if _POWER_HEADING.search(snake_case(heading)):
        raise InputError(
            f"column {quoted(heading)} holds powers; subtract the transmit power to get gains in dB"
        )
    if "loss" in snake_case(heading):
        return decibels_in(heading) or decibels_in(f"{heading} dB")
    return decibels_in(heading)


def _axis_of(cells: list[str]) -> _Axis:
    """The axis of a column, with numbers in rising order, or names as they first appear."""
    numbers = whole_numbers(cells)
    keys = numbers or cells
    distinct = sorted(set(numbers)) if numbers else list(dict.fromkeys(cells))
    index_of = {key: index for index, key in enumerate(distinct)}
    return _Axis(list(map(str, distinct)), [index_of[key] for key in keys])


def _natural_order(label: str) -> list[tuple[int, str]]:
    """A key that sorts "bs2" before "bs10"."""
    return [(len(digits), digits) for digits in re.findall(r"\d+", label)]


def _cellular_axis(cells: list[str]) -> _Axis:
    """The axis of the users or of the stations. Names that differ in a number are sorted by it."""
    axis = _axis_of(cells)
    if len(set(map(label_pattern, axis.labels))) > 1:
        return axis
    labels = sorted(axis.labels, key=_natural_order)
    index_of = {label: index for index, label in enumerate(labels)}
    return _Axis(labels, [index_of[axis.labels[index]] for index in axis.indices])


def _without_prefixes(transmitters: list[str], receivers: list[str]) -> tuple[list[str], list[str]]:
    """Both columns as link numbers if they are like "tx1" and "rx1", and else as they are."""
    if set(transmitters) & set(receivers):
        return transmitters, receivers
    tx_numbers = [re.sub(r"^\D+", "", label) for label in transmitters]
    rx_numbers = [re.sub(r"^\D+", "", label) for label in receivers]
    links = set(tx_numbers)
    stay_distinct = len(links) == len(set(transmitters)) == len(set(receivers))
    if stay_distinct and links == set(rx_numbers) and whole_numbers(tx_numbers):
        return tx_numbers, rx_numbers
    return transmitters, receivers


def _link_axes(
    transmitters: list[str], receivers: list[str], allows_missing: bool
) -> tuple[_Axis, _Axis]:
    """The axes of the transmitters and of the receivers, which have the same labels.

    Every link needs its direct gain. With `allows_missing`, one link that has it is enough.
    """
    transmitters, receivers = _without_prefixes(transmitters, receivers)
    labels, indices = _axis_of(transmitters + receivers)
    tx_indices = indices[: len(transmitters)]
    rx_indices = indices[len(transmitters) :]
    with_direct_gain = {tx for tx, rx in zip(tx_indices, rx_indices, strict=True) if tx == rx}
    lacking = [quoted(label) for link, label in enumerate(labels) if link not in with_direct_gain]
    if lacking and not (allows_missing and with_direct_gain):
        advice = "give both ends of a link the same number or name"
        if with_direct_gain:
            advice += f", or {MISSING_ADVICE}"
        raise InputError(
            f"it has {len(set(transmitters))} transmitter(s) and {len(set(receivers))} "
            f"receiver(s), and no direct gain for {first_few(lacking, 3)}; {advice}"
        )
    return _Axis(labels, tx_indices), _Axis(labels, rx_indices)


def _check_paths_are_distinct(body: list[Line], axes: list[_Axis]) -> None:
    first_rows: dict[tuple[int, ...], Line] = {}
    paths = zip(*(axis.indices for axis in axes), strict=True)
    for row, path in zip(body, paths, strict=True):
        if path in first_rows:
            raise InputError(
                f"lines {first_rows[path].number} and {row.number} give a gain for the same path"
            )
        first_rows[path] = row


def _unused_columns(heading: list[str], roles: _Roles) -> tuple[str, ...]:
    used = {*roles.ends, *roles.leading_axes, roles.gain}
    unused = [name for column, name in enumerate(heading) if column not in used]
    return tuple(f"column {quoted(name)}" if name else "row labels" for name in unused)


def edge_matrix(heading: list[str], body: list[Line], options: ReadOptions) -> FileArray:
    """The list as `[..., transmitter, receiver]` or `[..., user, station]`.

    The leading axes are time, network and channel, as far as the list has such columns. A heading
    that is too short belongs to the last columns, and it may be empty.
    """
    heading = [""] * (len(body[0].cells) - len(heading)) + heading
    for row in body:
        if len(row.cells) != len(heading):
            raise InputError(
                f"line {row.number} has {len(row.cells)} cells where {len(heading)} are expected"
            )
    cells_by_column = [[row.cells[column] for row in body] for column in range(len(heading))]
    roles = _roles(heading, cells_by_column, options)
    for column in (*roles.ends, *roles.leading_axes):
        _check_labels(body, column)
    unit = _unit_of_gains(heading[roles.gain])

    row_cells, column_cells = (cells_by_column[end] for end in roles.ends)
    if options.cells:
        rows = _cellular_axis(row_cells)
        columns = _cellular_axis(column_cells)
    else:
        rows, columns = _link_axes(row_cells, column_cells, options.missing == "no_path")
    check_size(max(len(rows.labels), len(columns.labels)), 1)
    axes = [*(_axis_of(cells_by_column[column]) for column in roles.leading_axes), rows, columns]
    _check_paths_are_distinct(body, axes)

    gain_cells = [Line(row.number, [row.cells[roles.gain]]) for row in body]
    gains, cells_say_db = numbers_in(gain_cells, options)
    shape = tuple(len(axis.labels) for axis in axes)
    end_headings = [heading[end] for end in roles.ends]
    return FileArray(
        from_entries(shape, tuple(np.array(axis.indices) for axis in axes), gains[:, 0]),
        passed_over=_unused_columns(heading, roles),
        rows_are="transmitter" if any(map(side_named, end_headings)) else None,
        decibels=unit or ("db" if cells_say_db else None),
        link_labels=() if counts_up(rows.labels) else tuple(rows.labels),
        variable=options.variable,
        edges=True,
        axis_labels=(tuple(rows.labels), tuple(columns.labels)),
        users_in_rows=users_in_rows("\\".join(end_headings), columns.labels, rows.labels),
    )
