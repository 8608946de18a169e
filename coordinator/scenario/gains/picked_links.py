"""`channel.links`: the links of a larger matrix that make the network."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from ....nodes.base.errors import InputError
from ..readers.file_array import first_few, quoted

_Item = TypeVar("_Item")
_NUMBER_OR_RANGE = re.compile(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?")


@dataclass(frozen=True)
class PickedLinks:
    """Which of the links in the gains make the network."""

    indices: tuple[int, ...]
    """Their positions in the gains, from 0, in the order that the network gives them."""
    available: int
    """The number of links in the gains."""
    labels: tuple[str, ...] = ()
    """Of all the available links, if the gains have labels."""

    @property
    def is_whole(self) -> bool:
        """Whether the network has every link of the gains, in their order."""
        return self.indices == tuple(range(self.available))

    def take(self, items: Sequence[_Item]) -> list[_Item]:
        """The picked entries of a list with one entry for each available link, or with none."""
        return [items[index] for index in self.indices] if items else []

    def entries(self, items: list[_Item], key: str, names: Sequence[str] = ()) -> list[_Item]:
        """The picked links' entries of the scenario's list `key`, which may be for all links.

        The length shows whether the list is for all available links or only for the picked ones.
        If every link is picked it cannot, and the entries' `names` must.
        """
        if len(items) != self.available:
            return items
        picked = self.take(items)
        if len(picked) < len(items) or picked == items:
            return picked
        if self.labels and list(names) == self.take(self.labels):
            return items
        if self.labels and tuple(names) == self.labels:
            return picked
        raise InputError(
            f"{key}: channel.links only reorders the links, so this list may be in either order; "
            "leave out channel.links, and list the links in the order of the gains"
        )


def _index_of_number(number: int, available: int, labels: tuple[str, ...]) -> int:
    """The index of the link with this number, from 1, unless it is also another link's label."""
    if not 1 <= number <= available:
        raise InputError(f"there is no link {number}; the gains have {available}, counted from 1")
    labels_another_link = str(number) in labels and labels[number - 1] != str(number)
    # Labels 0, 1, 2 and so on are a program's row numbers, which nobody takes for link numbers.
    if labels_another_link and labels != tuple(map(str, range(available))):
        raise InputError(
            f"{number} may be the link labelled {quoted(str(number))}, or the one in position "
            f'{number}; give labels in quotes, as in ["{labels[number - 1]}"]'
        )
    return number - 1


def _indices_of_text(text: str, available: int, labels: tuple[str, ...]) -> list[int]:
    """The indices for a label, a number or a range such as "2-5", or several between commas."""
    if text in labels:
        if labels.count(text) > 1:
            raise InputError(f"several links are labelled {quoted(text)}; give their numbers")
        return [labels.index(text)]
    if "," in text:
        parts = [part.strip() for part in text.split(",")]
        return [index for part in parts for index in _indices_of_text(part, available, labels)]
    match = _NUMBER_OR_RANGE.fullmatch(text)
    if match is None:
        known = f"the labels are {first_few(labels)}" if labels else "the gains have no labels"
        raise InputError(f'{quoted(text)} is no label, number or range such as "2-5"; {known}')
    first = int(match[1])
    last = int(match[2] or first)
    if last < first:
        raise InputError(f"the range {quoted(text)} runs backwards")
    return [_index_of_number(number, available, labels) for number in range(first, last + 1)]


def pick_links(
    wanted: int | str | list[int | str] | None, available: int, labels: tuple[str, ...]
) -> PickedLinks:
    """The links that `wanted`, the value of `channel.links`, picks. A bare K means the first K."""
    if wanted is None:
        return PickedLinks(tuple(range(available)), available, labels)
    if isinstance(wanted, int):
        if wanted > available:
            raise InputError(
                f"it asks for the first {wanted} links, but the gains have {available}"
            )
        return PickedLinks(tuple(range(wanted)), available, labels)
    indices: list[int] = []
    items = wanted if isinstance(wanted, list) else [wanted]
    for item in items:
        if isinstance(item, int):
            indices.append(_index_of_number(item, available, labels))
        else:
            indices += _indices_of_text(item, available, labels)
    if len(set(indices)) < len(indices):
        raise InputError("it names a link twice")
    return PickedLinks(tuple(indices), available, labels)
