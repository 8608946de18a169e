"""Matches the labels of given powers to a scenario's links: by name, by number or by position.

With `channel.links`, the scenario has only some links of its gains. The powers may then be given
for those *picked* links, or for all that are *available* in the gains.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.readers.file_array import first_few, quoted
from ....coordinator.scenario.readers.tables.headings import (
    link_key,
    names_networks,
    names_times,
    party_named,
    snake_case,
)
from ....nodes.base.errors import InputError

Labels: TypeAlias = tuple[str, ...]

_NUMBERED = re.compile(r"(?P<before>\D*)(?P<number>\d{1,9})(?:\.0*)?(?P<after>\D*)")
_POWER_WORDS = ("p", "power", "tx", "link", "in", "mw", "w", "dbm", "share")
_ADVICE_TO_NAME = "give every link a name, and label the powers with those names"


class Numbering(NamedTuple):
    """Labels that differ only in a number, as "UE 1" and "UE 2" do."""

    word: str
    """Their common text in lower case, as "ue". It is empty for bare numbers."""
    numbers: list[int]

    @property
    def is_count(self) -> bool:
        """Whether the numbers are 0 to n - 1 or 1 to n, in any order."""
        first = min(self.numbers)
        return first <= 1 and sorted(self.numbers) == list(range(first, first + len(self.numbers)))

    @property
    def rises(self) -> bool:
        return self.numbers == sorted(set(self.numbers))


def numbering_of(labels: Sequence[str]) -> Numbering | None:
    """The labels as a `Numbering`, or None if they are not one."""
    matches = [match for match in map(_NUMBERED.fullmatch, labels) if match]
    words = {snake_case(f"{match['before']} {match['after']}") for match in matches}
    if len(matches) < len(labels) or len(words) != 1:
        return None
    return Numbering(words.pop(), [int(match["number"]) for match in matches])


def are_bare_numbers(labels: Sequence[str]) -> bool:
    numbering = numbering_of(labels)
    return numbering is not None and not numbering.word


def are_text(labels: Labels) -> bool:
    """Whether there are labels, and they are more than bare numbers."""
    return bool(labels) and not are_bare_numbers(labels)


def link_namings(scenario: Scenario) -> list[Labels]:
    """The ways in which all links are labelled: by their key `name`, and in the gains."""
    names = tuple(link.name or "" for link in scenario.links)
    in_gains = scenario.read.gains.link_labels if scenario.read.gains else ()
    return [labels for labels in (names, in_gains) if labels and all(labels)]


class LinksInGains(NamedTuple):
    """Where a scenario's links are among those of its gains."""

    positions: list[int]
    """For each link, from 0."""
    available: int
    """The number of links in the gains."""


def links_in_gains(scenario: Scenario) -> LinksInGains:
    read = scenario.read.gains
    if read is None or not read.picked_links:
        return LinksInGains(list(range(scenario.size)), scenario.size)
    return LinksInGains([number - 1 for number in read.picked_links], read.available_links)


def _without_power_words(label: str) -> str:
    """The labels "North (mW)" and "p_north" both give "north"."""
    words = snake_case(label).split("_")
    return "_".join([word for word in words if word not in _POWER_WORDS] or words)


def _look_like_link_labels(cells: list[str], names: set[str]) -> bool:
    """Whether the cells count, as `p1 p2 p3`, or several of them are among the links' names."""
    numbering = numbering_of(cells)
    if numbering is not None and numbering.is_count:
        return True
    keys = set(map(_without_power_words, names))
    return sum(_without_power_words(cell) in keys for cell in cells) > 1


def _names_mentioned(line: str, names: set[str]) -> Labels:
    """The names that occur in the line as whole words, in the line's order."""
    mentions: list[tuple[int, str]] = []
    for name in names:
        match = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", line)
        if match:
            mentions.append((match.start(), name))
    return tuple(name for _, name in sorted(mentions))


def labels_in_remark(line: str, columns: int, names: set[str]) -> Labels:
    """The column labels in a title or comment, if it names one link for each column.

    NumPy's `savetxt` writes its heading as a comment. `names` are the links' labels.
    """
    line = line.lstrip("#% ")
    delimiter = r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", line) else r"\s+"
    cells = re.split(delimiter, line.strip())
    if len(cells) == columns and _look_like_link_labels(cells, names):
        return tuple(cells)
    mentioned = _names_mentioned(line, names)
    return mentioned if len(mentioned) == columns else ()


def unit_in(labels: Labels) -> str | None:
    """The unit with which every label ends, as in "North (dBm)"."""
    for unit in ("mW", "W", "dBm"):
        ending = re.compile(rf".+(_{unit}|[(\[]{unit}[)\]])", re.IGNORECASE)
        if labels and all(map(ending.fullmatch, labels)):
            return unit
    return None


def _positions(wanted: Sequence[str | int], among: Sequence[str | int]) -> list[int] | None:
    """Where each wanted item is in `among`. None if one is missing, or either list repeats one."""
    position_of = {item: position for position, item in enumerate(among)}
    has_repeats = len(position_of) < len(among) or len(set(wanted)) < len(wanted)
    if has_repeats or any(item not in position_of for item in wanted):
        return None
    return [position_of[item] for item in wanted]


def _order_by_name(labels: Labels, namings: list[Labels]) -> list[int] | None:
    """Each link's position among the labels. Exact names are tried before other spellings."""
    for spelling in (str, link_key, _without_power_words):
        for names in namings:
            order = _positions(list(map(spelling, names)), list(map(spelling, labels)))
            if order is not None:
                return order
    return None


def labelled_link_axis(labels_by_axis: Sequence[Labels], scenario: Scenario) -> int | None:
    """Which axis of a table is that of the links, if it has two axes and their labels show it."""
    if len(labels_by_axis) != 2:
        return None
    namings = link_namings(scenario)
    link_axes: set[int] = set()
    for axis, labels in enumerate(labels_by_axis):
        if not are_text(labels):
            continue
        numbering = numbering_of(labels)
        word = numbering.word if numbering else ""
        if names_networks(word) or names_times(word):
            # Labels such as "net1" leave the other axis to the links, unless those are so named.
            link_axes.add(axis if labels in namings else 1 - axis)
        elif word in _POWER_WORDS or party_named(word) == "user" or _order_by_name(labels, namings):
            link_axes.add(axis)
    return link_axes.pop() if len(link_axes) == 1 else None


def _order_by_position(count: int, scenario: Scenario) -> list[int]:
    """Each link's position among `count` powers, for all available links or the picked ones."""
    positions, available = links_in_gains(scenario)
    if available == scenario.size and positions != sorted(positions):
        raise InputError(
            "channel.links reorders the links, so the powers may be in either order; "
            f"{_ADVICE_TO_NAME}"
        )
    return positions if count == available else list(range(count))


def _order_by_number(labels: Numbering, scenario: Scenario) -> list[int] | None:
    """Each link's position, by the number in its name, as "p3" for "UE 3", or by its own number."""
    for names in filter(None, map(numbering_of, link_namings(scenario))):
        order = _positions(names.numbers, labels.numbers)
        if order is not None:
            return order
        if names.word and names.word == labels.word:
            return None  # "UE 1" and "UE 2" are not the links "UE 2" and "UE 7".
    numbers_in_gains = [position + 1 for position in links_in_gains(scenario).positions]
    order_in_gains = _positions(numbers_in_gains, labels.numbers)
    if not labels.is_count:
        return order_in_gains
    # The labels count the powers, so once sorted they are like powers with no labels.
    ascending = [labels.numbers.index(number) for number in sorted(labels.numbers)]
    order = [ascending[position] for position in _order_by_position(len(ascending), scenario)]
    if min(labels.numbers) == 1 and order_in_gains not in (None, order):
        raise InputError(
            f"their labels may count the picked links, or those of the gains; {_ADVICE_TO_NAME}"
        )
    return order


def _order_despite_labels(labels: Labels, count: int, scenario: Scenario) -> list[int]:
    """The order by position, for labels that match no link, unless they speak against it."""
    positions, available = links_in_gains(scenario)
    for names in link_namings(scenario):
        # Labels that only count the links, as pandas writes them, say nothing of who they are.
        if numbering_of(names) != Numbering("", positions):
            raise InputError(
                f"their labels ({first_few(labels)}) are not those of the links "
                f"({first_few(names)}); use those, or number the links from 1"
            )
    numbering = numbering_of(labels)
    if numbering is not None and not (numbering.rises and count == available):
        raise InputError(
            f"their labels ({first_few(labels)}) are not the numbers of the links; "
            "make them the links' names, or number the links from 1"
        )
    order = _order_by_position(count, scenario)
    for link, position in zip(scenario.links, order, strict=True):
        if link.name in labels and labels[position] != link.name:
            raise InputError(
                f"the label {quoted(link.name)} is not in the position of the link of that name; "
                "give every link a name, or put the powers in the links' order"
            )
    return order


def link_order(labels: Labels, count: int, scenario: Scenario) -> list[int]:
    """For each link, the position of its power among `count` powers, which may have no labels."""
    if not labels:
        return _order_by_position(count, scenario)
    order = _order_by_name(labels, link_namings(scenario))
    numbering = numbering_of(labels)
    if order is None and numbering is not None:
        order = _order_by_number(numbering, scenario)
    if order is None:
        order = _order_despite_labels(labels, count, scenario)
    return order


def require_in_order(labels: Labels, axis_name: str) -> None:
    """Refuse shuffled labels of networks, slots or channels, which are taken by position."""
    numbering = numbering_of(labels)
    if numbering is None or numbering.rises:
        return
    are_identifiers = len(set(numbering.numbers)) == len(labels) and not numbering.is_count
    if axis_name == "network" and are_identifiers:
        return  # They may come from a shuffled data set, whose gains are in the same order.
    raise InputError(
        f"the labels of their {axis_name}s ({first_few(labels)}) repeat or are out of order; "
        f"give each {axis_name} once, in the order of the gains, and label it so"
    )


def positions_in_base(scenario: Scenario, base: Scenario) -> list[int] | None:
    """The position in `base` of each link of a variant of it, or None if one is not there."""
    if scenario.read.gains and base.read.gains:
        labels = scenario.read.gains.link_labels
        order = _positions(labels, base.read.gains.link_labels)
        if labels and order is not None:
            return order
    links = links_in_gains(scenario)
    base_links = links_in_gains(base)
    if links.available != base_links.available:
        return None
    return _positions(links.positions, base_links.positions)
