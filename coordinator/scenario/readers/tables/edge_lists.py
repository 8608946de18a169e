"""Edge lists: one row for each path, with its transmitter, its receiver and its gain."""

import re

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.registry import suggestion
from ...parsing.size_limits import check_size
from ..file_array import FileArray, ReadOptions, quoted, scattered, some
from .cells import MISSING_ADVICE, Line, is_gain, is_missing, numbers_in
from .headings import (
    decibels_in,
    names_channels,
    names_networks,
    names_other_quantity,
    names_rows,
    names_times,
    names_user,
    side_named,
    users_in_rows,
    word,
)
from .labels import counts_up, diagonal_stands_out, repeats_row_labels, stem, whole_numbers

_GAIN_WORD = re.compile(r"gain|loss|atten|^(g|h|pl|value|weight)(_?db)?$")


def _user_and_station(heading: list[str]) -> tuple[int, int] | None:
    """The columns of a list headed like `ue, bs, gain`."""
    kinds = [None if re.search(r"\d", own) else names_user(own) for own in heading]
    listed = kinds.count(True) == kinds.count(False) == 1 and sum(
        bool(_GAIN_WORD.search(word(own))) for own in heading
    )
    return (
        (kinds.index(True), kinds.index(False))
        if listed and not any(map(side_named, heading))
        else None
    )


def names_both_ends(heading: list[str], options: ReadOptions) -> bool:
    if not 2 < len(heading) < 100:
        return False
    sides = list(map(side_named, heading))
    return sides.count("transmitter") == sides.count("receiver") == 1 or bool(
        options.cells and _user_and_station(heading)
    )


def are_links(cells: list[str]) -> bool:
    """Whether the cells could name links: whole numbers or names, but no measurements."""
    return whole_numbers(list(filter(is_gain, cells))) is not None


def are_paths(heading: list[str], body: list[Line], options: ReadOptions) -> bool:
    """Whether the rows below a heading that names both ends are paths.

    They may also be a matrix, if its links are called "Source" and "Target".
    """
    first = body[0].cells
    pairs = zip(first[::-1], heading[::-1], strict=False)
    ends = [cell for cell, name in pairs if side_named(name)]
    if len(first) - len(heading) not in (0, 1) or not are_links(ends):
        return False
    if options.format == "edges" or options.cells:
        return True
    if all(first) and not any(map(is_gain, first)) and options.missing != "no_path":
        return False
    if len(body) > len(heading):
        return True
    rows = [row.cells for row in body]
    return not (repeats_row_labels(heading, body) or diagonal_stands_out(rows))


def could_be_edges(body: list[Line], options: ReadOptions) -> bool:
    """Whether rows of three cells list distinct pairs of link numbers, with every link's own pair among them."""
    if any(len(row.cells) != 3 for row in body):
        return False
    first, second = (whole_numbers([row.cells[column] for row in body]) for column in (0, 1))
    pairs = set(zip(first or [], second or [], strict=False))
    if options.cells:  # Users and stations are numbered apart, each from 0 or 1.
        return len(pairs) == len(body) > 2 and max(map(min, zip(*pairs, strict=True))) <= 1
    return len(pairs) == len(body) > 2 and all(
        (link, link) in pairs for pair in pairs for link in pair
    )


def _ends(heading: list[str], columns: list[int]) -> tuple[int, int]:
    sides = [side_named(heading[column]) for column in columns]
    if sides.count("transmitter") == sides.count("receiver") == 1:
        return columns[sides.index("transmitter")], columns[sides.index("receiver")]
    if len(columns) != 3 or sides[2]:
        raise InputError(
            "an edge list has the three columns transmitter, receiver and gain, or headings tx and rx"
        )
    return (
        (columns[1], columns[0])
        if sides[0] == "receiver" or sides[1] == "transmitter"
        else (columns[0], columns[1])
    )


def _gain_column(heading: list[str], columns: list[int], variable: str | None) -> int:
    names = [heading[column] for column in columns]
    if variable is not None:
        if variable not in names:
            raise InputError(
                f"it has no column of gains called {variable!r}; {suggestion(variable, names)}"
            )
        return columns[names.index(variable)]
    likely = [column for column in columns if _GAIN_WORD.search(word(heading[column]))]
    likely = likely or [
        own
        for own in columns
        if not (names_rows(heading[own]) or names_other_quantity(heading[own]))
    ]
    if len(likely) != 1:
        listing = f"; name one of {some(names)} with variable in [channel]" * bool(names)
        raise InputError(f"an edge list needs one column of gains{listing}")
    return likely[0]


def _keys(cells: list[str]) -> list[int] | list[str]:
    return whole_numbers(cells) or cells


def _numbered(keys: list[int] | list[str]) -> tuple[list[str], list[int]]:
    """The distinct keys, numbers in rising order and names as they first come, and each key's place among them."""
    distinct = list(dict.fromkeys(keys))
    if isinstance(distinct[0], int):
        distinct.sort()
    places = {key: place for place, key in enumerate(distinct)}
    return list(map(str, distinct)), [places[key] for key in keys]


def _links(senders: list[str], hearers: list[str], no_path: bool) -> tuple[list[str], list[int]]:
    """The links' labels, and the link of each transmitter and then of each receiver.

    With `no_path`, some links may lack their direct gain.
    """
    if not set(senders) & set(hearers):
        # "tx1" and "rx1" are the two ends of link 1.
        numbers = [
            [re.sub(r"^\D+", "", label) for label in labels] for labels in (senders, hearers)
        ]
        one_kind = all(
            len(set(own)) == len(set(labels))
            for own, labels in zip(numbers, (senders, hearers), strict=True)
        )
        if one_kind and set(numbers[0]) == set(numbers[1]) and whole_numbers(numbers[0]):
            senders, hearers = numbers
    labels, places = _numbered(_keys(senders + hearers))
    direct = {
        one
        for one, other in zip(places[: len(senders)], places[len(senders) :], strict=True)
        if one == other
    }
    lacking = [quoted(label) for place, label in enumerate(labels) if place not in direct]
    if lacking and not (no_path and direct):
        ends = f"{len(set(senders))} transmitter(s) and {len(set(hearers))} receiver(s)"
        advice = "give both ends of a link the same number or name"
        if direct:
            advice += f", or {MISSING_ADVICE}"
        raise InputError(f"it has {ends}, and no direct gain for {some(lacking, 3)}; {advice}")
    return labels, places


def _one_side(cells: list[str]) -> tuple[list[str], list[int]]:
    """The users or the stations. Names such as "bs2" and "bs10" go by their numbers."""
    labels, places = _numbered(_keys(cells))
    if len(set(map(stem, labels))) > 1:
        return labels, places
    in_order = sorted(
        labels, key=lambda label: [(len(digits), digits) for digits in re.findall(r"\d+", label)]
    )
    moved = {label: place for place, label in enumerate(in_order)}
    return in_order, [moved[labels[place]] for place in places]


def edge_matrix(heading: list[str], body: list[Line], options: ReadOptions) -> FileArray:
    """`[transmitter, receiver]` or `[user, station]`, behind axes of time, networks and channels if it has these."""
    width = len(body[0].cells)
    heading = [""] * (width - len(heading)) + heading
    for row in body:
        if len(row.cells) != len(heading):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells where {len(heading)} are expected"
            )
    cells = [[row.cells[column] for row in body] for column in range(width)]
    columns = [column for column in range(width) if heading[column].strip("\\") or not any(heading)]
    by_user = _user_and_station(heading) if options.cells else None
    ends = by_user or _ends(heading, columns)
    kinds = [names_times] * options.series + [names_networks, names_channels]
    axes = [own for names in kinds for own in columns if names(heading[own])]
    axes = [column for column in axes if column not in ends and are_links(cells[column])]
    gain = _gain_column(
        heading, [column for column in columns if column not in (*ends, *axes)], options.variable
    )
    for column in (*ends, *axes):
        for row, cell in zip(body, cells[column], strict=True):
            if is_missing(cell) or not (cell.isdigit() or are_links([cell])):
                raise InputError(
                    f"line {row.line}: {quoted(cell)} is neither a whole number nor a name"
                )
    if re.search(r"(^|_)db[mw]$", word(heading[gain])):
        raise InputError(
            f"column {quoted(heading[gain])} holds powers; subtract the transmit power to get gains in dB"
        )
    if "loss" in word(heading[gain]) and not decibels_in(heading[gain]):
        heading[gain] += " dB"
    if options.cells:
        (labels, senders), (across, hearers) = (_one_side(cells[end]) for end in ends)
        links = senders + hearers
    else:
        labels, links = _links(cells[ends[0]], cells[ends[1]], options.missing == "no_path")
        across = labels
    check_size(max(len(labels), len(across)), 1)
    outer = [_numbered(_keys(cells[axis])) for axis in axes]
    places = [*(own for _, own in outer), links[: len(body)], links[len(body) :]]
    first_lines: dict[tuple[int, ...], Line] = {}
    for row, place in zip(body, zip(*places, strict=True), strict=True):
        if (earlier := first_lines.setdefault(place, row)) is not row:
            raise InputError(f"lines {earlier.line} and {row.line} give a gain for the same path")
    values, in_db = numbers_in([Line(row.line, [row.cells[gain]]) for row in body], options)
    shape = (*(len(own) for own, _ in outer), len(labels), len(across))
    unused = [column for column in range(width) if column not in (*ends, *axes, gain)]
    return FileArray(
        scattered(shape, tuple(map(np.array, places)), values[:, 0]),
        passed_over=tuple(
            f"column {quoted(heading[own])}" if heading[own] else "row labels" for own in unused
        ),
        rows_are="transmitter" if any(side_named(heading[end]) for end in ends) else None,
        decibels=decibels_in(heading[gain]) or ("db" if in_db else None),
        link_labels=() if counts_up(labels) else tuple(labels),
        variable=options.variable,
        edges=True,
        axis_labels=(tuple(labels), tuple(across)),
        users_in_rows=users_in_rows("\\".join(heading[end] for end in ends), across, labels),
    )
