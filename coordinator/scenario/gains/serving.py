"""Reads a cellular matrix of gains: which axis has the users, who transmits, and who serves whom.

Each user is one link. `array` is the file as it was read, with its labels, and `spec` is the
scenario's `[channel]` table. That may pick only some of the file's users. Its key `serving` lists
every user's station, from 1; without such a list, each user gets its strongest station.
"""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ...radio.cells import Cells, strongest
from ...radio.propagation import station_shadowing
from ..readers.file_array import FileArray, Side, first_few, quoted
from ..schema import Channel
from .picked_links import PickedLinks
from .selection import Selection

Stations: TypeAlias = NDArray[np.intp]
"""`[user]`: each user's station, from 0."""


class Orientation(NamedTuple):
    """How a matrix of users and stations is to be read."""

    users_in_rows: bool
    uplink: bool
    is_assumed: bool
    """Whether nothing but the convention, users by stations, says so."""


def orientation_of(array: FileArray, spec: Channel, rows: Side) -> Orientation:
    """Whether the rows, which are transmitters or receivers, are users or stations.

    The key `direction` decides. Without it the labels do, and without those the rows are users.
    """
    rows_transmit = rows == "transmitter"
    if spec.direction is not None:
        uplink = spec.direction == "uplink"
        users_in_rows = uplink == rows_transmit
        if array.users_in_rows not in (None, users_in_rows):
            sender = "station" if uplink else "user"
            raise InputError(
                f'by its labels, each {sender} is a transmitter, but direction = "{spec.direction}"'
            )
        return Orientation(users_in_rows, uplink, is_assumed=False)
    if array.users_in_rows is not None:
        uplink = array.users_in_rows == rows_transmit
        return Orientation(array.users_in_rows, uplink, is_assumed=False)
    if array.edges:  # A list of paths has no rows and columns to which the convention could apply.
        raise InputError(
            'it does not show which end is the user; set direction = "uplink" or "downlink"'
        )
    return Orientation(users_in_rows=True, uplink=rows_transmit, is_assumed=True)


def station_labels(array: FileArray, users_in_rows: bool) -> tuple[str, ...]:
    return array.column_labels if users_in_rows else array.row_labels


def _number_in(label: str) -> int | None:
    """The one number in a label such as "bs2" or "2.0"."""
    match = re.fullmatch(r"\D*(\d{1,9})(?:\.0)?\D*", label)
    return int(match[1]) if match else None


def _check_numbering(serving: list[int], labels: tuple[str, ...]) -> None:
    """Refuse a station that is one by its position and another by its label, as 1 in `bs2,bs1`."""
    numbers = list(map(_number_in, labels))
    if numbers == list(range(len(numbers))):  # A program's own numbering misleads nobody.
        return
    for station in sorted(set(serving)):
        if station in numbers and numbers[station - 1] != station:
            by_position = quoted(labels[station - 1])
            by_label = quoted(labels[numbers.index(station)])
            raise InputError(
                f"channel.serving: station {station} may be {by_position}, by its place, or "
                f"{by_label}; number the stations in order and without gaps"
            )


def _column_agrees(cells: list[str], serving: Stations, labels: tuple[str, ...]) -> bool:
    """Whether the cells give these stations: from 0 or 1, by label, or by the label's number."""
    numbers = list(map(_number_in, cells))
    if numbers in (serving.tolist(), (serving + 1).tolist()):
        return True
    if not labels:
        return False
    serving_labels = [labels[int(station)] for station in serving]
    return cells == serving_labels or numbers == list(map(_number_in, serving_labels))


def _check_serving_column(
    array: FileArray, serving: Stations, labels: tuple[str, ...], picked: PickedLinks
) -> None:
    """Refuse a file whose own column of serving stations contradicts `serving`."""
    heading, *all_cells = array.assigned  # That column, with a cell for each user.
    cells = picked.take(all_cells)
    if not _column_agrees(cells, serving, labels):
        raise InputError(
            f"channel.serving: column {quoted(heading)} of the gains gives other stations "
            f"({first_few(cells)}); list those in serving, counted from 1, or remove the column"
        )


def listed_stations(serving: list[int], users: int, stations: int, hint: str = "") -> Stations:
    """The list `channel.serving`, checked. `hint` ends the message if its length is wrong."""
    if len(serving) != users:
        raise InputError(
            f"channel.serving: it lists {len(serving)} stations for {users} users{hint}"
        )
    if max(serving) > stations:
        raise InputError(
            f"channel.serving: it names station {max(serving)}, but there are {stations}"
        )
    return np.array(serving) - 1


def strongest_stations(spec: Channel, paths: Array) -> Stations:
    """Each user's strongest station, from linear gains `[channel, user, station]`.

    The shadowing that `spec` adds counts. Its fading does not: a user does not follow that.
    """
    _, users, stations = paths.shape
    return strongest(paths * station_shadowing(spec.as_model(), users, stations))


def assign_stations(
    array: FileArray,
    spec: Channel,
    orientation: Orientation,
    selection: Selection,
    mean_gains: Callable[[], Array],
    described_links: int | None,
) -> tuple[Cells, list[Notice]]:
    """The stations of the picked users, and any warning. `channel.serving` is for all users.

    `mean_gains` gives `[channel, picked user, station]`, and is called only if they are needed.
    `described_links` is the number of links that the scenario describes, if it describes any.
    """
    rows, columns = selection.whole_shape
    users, stations = (rows, columns) if orientation.users_in_rows else (columns, rows)
    labels = station_labels(array, orientation.users_in_rows)
    direction = "uplink" if orientation.uplink else "downlink"
    opposite = "downlink" if orientation.uplink else "uplink"
    advice = (
        f'set channel.direction = "{direction}" if each row is a user, '
        f'or "{opposite}" if each row is a station'
    )

    if isinstance(spec.serving, list):
        hint = ""
        if orientation.is_assumed and len(spec.serving) == stations:
            hint = f'; if each row is a station, set channel.direction = "{opposite}"'
        of_all_users = listed_stations(spec.serving, users, stations, hint)
        serving = of_all_users[list(selection.links.indices)]
        _check_numbering(spec.serving, labels)
    elif orientation.is_assumed and users < stations and described_links != users:
        raise InputError(
            f"channel.serving: {users}x{stations} gains may be stations by users; {advice}"
        )
    else:
        serving = strongest_stations(spec, mean_gains())
    if array.assigned:
        _check_serving_column(array, serving, labels, selection.links)

    notes: list[Notice] = []
    if orientation.is_assumed and users == stations > 1:
        text = f"the gains are square, and were taken as users by stations; {advice}"
        notes.append(Notice("axis_assumed", text))
    return Cells(serving, stations, orientation.uplink), notes
