"""A matrix of users and stations: which side is which, who transmits, and who serves whom."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array, Value
from ...radio.cells import Cells, strongest
from ...radio.propagation import station_shadowing
from ..readers.file_array import FileArray, Side, first_few, quoted
from ..schema import Channel
from .picked_links import PickedLinks


class Orientation(NamedTuple):
    users_in_rows: bool
    uplink: bool
    assumed: bool
    """Whether nothing but the convention, users by stations, says so."""


def orientation(array: FileArray, spec: Channel, rows: Side) -> Orientation:
    """`rows` and `direction` together say what a row is. Without `direction`, the labels do, or else it is a user."""
    if spec.direction is None:
        if array.edges and array.users_in_rows is None:
            raise InputError(
                'it does not show which end is the user; set direction = "uplink" or "downlink"'
            )
        in_rows = array.users_in_rows is not False
        return Orientation(in_rows, in_rows == (rows == "transmitter"), array.users_in_rows is None)
    uplink = spec.direction == "uplink"
    in_rows = uplink == (rows == "transmitter")
    if array.users_in_rows not in (None, in_rows):
        sender = "station" if uplink else "user"
        raise InputError(
            f'by its labels, each {sender} is a transmitter, but direction = "{spec.direction}"'
        )
    return Orientation(in_rows, uplink, False)


def _number_in(label: str) -> int | None:
    found = re.fullmatch(r"\D*(\d{1,9})(?:\.0)?\D*", label)
    return int(found[1]) if found else None


def _check_numbering(serving: list[int], labels: tuple[str, ...]) -> None:
    """`serving` counts places, which must not be mistaken for the numbers in the stations' labels."""
    numbers = list(map(_number_in, labels))
    for station in sorted(set(serving)) if numbers != list(range(len(numbers))) else ():
        if station in numbers and numbers[station - 1] != station:
            raise InputError(
                f"channel.serving: station {station} may be {quoted(labels[station - 1])}, by its place, or "
                f"{quoted(labels[numbers.index(station)])}; number the stations in order and without gaps"
            )


def _check_assignment(
    array: FileArray, serving: Value, labels: tuple[str, ...], picked: PickedLinks
) -> None:
    """A column that gives each user's station, by label or counted from 0 or 1, must agree with `serving`."""
    heading = array.assigned[0]
    cells = picked.take(array.assigned[1:])
    numbers = list(map(_number_in, cells))
    named: list[str] = [labels[int(station)] for station in serving] if labels else []
    if cells != named and numbers not in (
        serving.tolist(),
        (serving + 1).tolist(),
        named and [*map(_number_in, named)],
    ):
        raise InputError(
            f"channel.serving: column {quoted(heading)} of the gains gives other stations ({first_few(cells)}); "
            "list those in serving, counted from 1, or remove the column"
        )


def listed_stations(serving: list[int], users: int, stations: int, hint: str = "") -> Value:
    if len(serving) != users:
        raise InputError(
            f"channel.serving: it lists {len(serving)} stations for {users} users{hint}"
        )
    if max(serving) > stations:
        raise InputError(
            f"channel.serving: it names station {max(serving)}, but there are {stations}"
        )
    return np.array(serving) - 1


def strongest_stations(spec: Channel, paths: Array) -> Value:
    """With the shadowing, but not the fading, which a choice of station does not follow."""
    return strongest(paths * station_shadowing(spec.as_model(), *paths.shape[1:]))


def cells_of(
    array: FileArray,
    spec: Channel,
    facing: Orientation,
    sides: tuple[int, ...],
    mean_paths: Callable[[], Array],
    links: int | None,
    picked: PickedLinks,
) -> tuple[Cells, list[Notice]]:
    """The stations of the picked users. `channel.serving` lists those of all users.

    `sides` are the whole matrix's, `mean_paths` gives `[channel, picked user, station]`, and `links`
    counts the link tables.
    """
    users, stations = sides if facing.users_in_rows else sides[::-1]
    own, other = ("uplink", "downlink") if facing.uplink else ("downlink", "uplink")
    choice = f'set channel.direction = "{own}" if each row is a user, or "{other}" if each row is a station'
    labels = array.axis_labels[facing.users_in_rows]
    if isinstance(spec.serving, list):
        turned = facing.assumed and len(spec.serving) == stations
        hint = f'; if each row is a station, set channel.direction = "{other}"' * turned
        serving = listed_stations(spec.serving, users, stations, hint)[list(picked.indices)]
        _check_numbering(spec.serving, labels)
    elif facing.assumed and users < stations and links != users:
        raise InputError(
            f"channel.serving: {users}x{stations} gains may be stations by users; {choice}"
        )
    else:
        serving = strongest_stations(spec, mean_paths())
    if array.assigned:
        _check_assignment(array, serving, labels, picked)
    unclear = facing.assumed and users == stations > 1
    notes = [
        Notice(
            "axis_assumed", f"the gains are square, and were taken as users by stations; {choice}"
        )
    ] * unclear
    return Cells(serving, stations, facing.uplink), notes
