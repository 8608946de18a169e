"""Matching the labels of given powers to a scenario's links."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.readers.file_array import first_few, quoted
from ....coordinator.scenario.readers.tables import headings
from ....nodes.base.errors import InputError

Labels: TypeAlias = tuple[str, ...]
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(?:\.0*)?(\D*)")
_POWER_WORDS = ("p", "power", "tx", "link", "in", "mw", "w", "dbm", "share")


class Numbering(NamedTuple):
    """Labels that differ only in a number, as "UE 1" and "UE 2" do."""

    word: str
    numbers: list[int]

    @property
    def is_count(self) -> bool:
        """Whether the numbers are 0 to n - 1 or 1 to n, in any order."""
        first = min(self.numbers)
        return first <= 1 and sorted(self.numbers) == list(range(first, first + len(self.numbers)))

    @property
    def rises(self) -> bool:
        return self.numbers == sorted(set(self.numbers))


def numbering(labels: Sequence[str]) -> Numbering | None:
    parts = [found for found in map(_NUMBERED.fullmatch, labels) if found]
    words = {headings.snake_case(f"{found[1]} {found[3]}") for found in parts}
    if len(parts) < len(labels) or len(words) != 1:
        return None
    return Numbering(words.pop(), [int(found[2]) for found in parts])


def are_text(labels: Labels) -> bool:
    """Whether there are labels, and they are more than bare numbers."""
    numbered = numbering(labels)
    return bool(labels) and (numbered is None or bool(numbered.word))


def link_names(scenario: Scenario) -> list[Labels]:
    """The ways in which all links are labelled: by their `name`, and in the gains."""
    names = tuple(link.name or "" for link in scenario.links)
    of_gains = scenario.read.gains.link_labels if scenario.read.gains else ()
    return [labels for labels in (names, of_gains) if labels and all(labels)]


def picked_links(scenario: Scenario) -> tuple[list[int], int]:
    """The position of each link in the gains, from 0, and the number of links in the gains."""
    read = scenario.read.gains
    if read is None or not read.picked_links:
        return list(range(scenario.size)), scenario.size
    return [number - 1 for number in read.picked_links], read.available_links


def _without_power_words(label: str) -> str:
    """The labels "North (mW)" and "p_north" both give "north"."""
    words = headings.snake_case(label).split("_")
    return "_".join([word for word in words if word not in _POWER_WORDS] or words)


def labels_in_remark(line: str, columns: int, names: set[str]) -> Labels:
    """Those of a line that the readers took for a title or comment, if it names links.

    NumPy's `savetxt` writes its header as a comment.
    """
    line = line.lstrip("#% ")
    cells = re.split(r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", line) else r"\s+", line.strip())
    keys = set(map(_without_power_words, names))
    names_links = sum(_without_power_words(cell) in keys for cell in cells) > 1
    numbered = numbering(cells)
    if len(cells) == columns and (names_links or (numbered is not None and numbered.is_count)):
        return tuple(cells)
    places = {name: re.search(rf"(?<!\w){re.escape(name)}(?!\w)", line) for name in names}
    named = sorted((found.start(), name) for name, found in places.items() if found)
    return tuple(name for _, name in named) if len(named) == columns else ()


def unit_in(labels: Labels) -> str | None:
    """The unit with which every label ends, as in "North (dBm)"."""
    for unit in ("mW", "W", "dBm"):
        ending = re.compile(rf".+(_{unit}|[(\[]{unit}[)\]])", re.IGNORECASE)
        if labels and all(map(ending.fullmatch, labels)):
            return unit
    return None


def _positions(wanted: Sequence[str | int], given: Sequence[str | int]) -> list[int] | None:
    """Where each wanted item is among the given. None if one is missing, or any is there twice."""
    places = {item: place for place, item in enumerate(given)}
    if len(places) < len(given) or len(set(wanted)) < len(wanted) or set(wanted) - set(places):
        return None
    return [places[item] for item in wanted]


def _order_by_name(labels: Labels, known: list[Labels]) -> list[int] | None:
    for key in (str, headings.link_key, _without_power_words):
        for names in known:
            order = _positions(list(map(key, names)), list(map(key, labels)))
            if order is not None:
                return order
    return None


def labelled_link_axis(labels: Sequence[Labels], scenario: Scenario) -> int | None:
    """Which axis of a table is that of the links, if the labels of its two axes show it."""
    shown: set[int] = set()
    for axis, of_axis in enumerate(labels):
        if len(labels) != 2 or not are_text(of_axis):
            continue
        numbered = numbering(of_axis)
        word = numbered.word if numbered else ""
        are_names = _order_by_name(of_axis, link_names(scenario)) is not None
        if headings.names_networks(word) or headings.names_times(word):
            shown.add(axis if of_axis in link_names(scenario) else 1 - axis)
        elif are_names or word in _POWER_WORDS or headings.party_named(word) == "user":
            shown.add(axis)
    return shown.pop() if len(shown) == 1 else None


def _order_by_position(count: int, scenario: Scenario) -> list[int]:
    """Of `count` powers that are in the order of the gains' links, or of the picked ones."""
    picked, available = picked_links(scenario)
    if available == scenario.size and picked != sorted(picked):
        raise InputError(
            "channel.links reorders the links, so the powers may be in either order; "
            "give every link a name, and label the powers with those names"
        )
    return picked if count == available else list(range(count))


def _order_by_number(labels: Numbering, scenario: Scenario) -> list[int] | None:
    """By the numbers in the links' names, as "p3" for "UE 3", or else by the links' own numbers."""
    for names in map(numbering, link_names(scenario)):
        order = _positions(names.numbers, labels.numbers) if names else None
        if order is not None:
            return order
        if names and names.word and names.word == labels.word:
            return None  # "UE 1" and "UE 2" are not the links "UE 2" and "UE 7".
    picked, _ = picked_links(scenario)
    in_gains = _positions([position + 1 for position in picked], labels.numbers)
    if not labels.is_count:
        return in_gains
    rising = sorted(range(len(labels.numbers)), key=labels.numbers.__getitem__)
    order = [rising[position] for position in _order_by_position(len(rising), scenario)]
    if min(labels.numbers) == 1 and in_gains not in (None, order):
        raise InputError(
            "their labels may count the picked links, or those of the gains; "
            "give every link a name, and label the powers with those names"
        )
    return order


def link_order(labels: Labels, count: int, scenario: Scenario) -> list[int]:
    """For each link, the position of its power among `count` powers, which may have no labels."""
    if not labels:
        return _order_by_position(count, scenario)
    known = link_names(scenario)
    numbered = numbering(labels)
    order = _order_by_name(labels, known)
    if order is None and numbered is not None:
        order = _order_by_number(numbered, scenario)
    if order is not None:
        return order
    listed = first_few(list(labels))
    # Labels that only count the links, as pandas writes them, say nothing of who they are.
    counted = Numbering("", picked_links(scenario)[0])
    named = [names for names in known if numbering(names) != counted]
    if named:
        raise InputError(
            f"their labels ({listed}) are not those of the links ({first_few(list(named[0]))}); "
            "use those, or number the links from 1"
        )
    if numbered is not None and not (numbered.rises and count == picked_links(scenario)[1]):
        raise InputError(
            f"their labels ({listed}) are not the numbers of the links; "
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


def require_in_order(labels: Labels, axis_name: str) -> None:
    """Networks, slots and channels are taken by position, so labels must not say otherwise."""
    numbered = numbering(labels)
    if numbered is None or numbered.rises:
        return
    # Other numbers may identify the networks of a shuffled data set, whose gains are alike.
    if numbered.is_count or len(set(numbered.numbers)) < len(labels) or axis_name != "network":
        raise InputError(
            f"the labels of their {axis_name}s ({first_few(list(labels))}) repeat or are out of order; "
            f"give each {axis_name} once, in the order of the gains, and label it so"
        )


def same_links(scenario: Scenario, base: Scenario) -> list[int] | None:
    """The position in `base` of each link of a variant of it, or None if one is not there."""
    if scenario.read.gains and base.read.gains:
        labels = scenario.read.gains.link_labels
        order = _positions(labels, base.read.gains.link_labels)
        if labels and order is not None:
            return order
    picked, available = picked_links(scenario)
    picked_in_base, available_in_base = picked_links(base)
    return _positions(picked, picked_in_base) if available == available_in_base else None
