"""What the words in headings and labels mean.

The patterns here apply to a heading in `snake_case`. The *corner* of a table is the cell above its
row labels. It may name both axes, rows first, with a backslash between: `tx\\rx`.
"""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from .....nodes.base.errors import InputError
from ..file_array import Decibels, Side

Party: TypeAlias = Literal["user", "station"]

SUMMARY_LABEL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
REMARK_WORDS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")

_LONGEST_HEADING = 100
# What may follow a noun in a heading, as in "tx_id" or "user_number".
_ID_SUFFIX = r"(?:_?(?:id|idx|index|no|nr|num|number|name|node|link))?"
_SIDE_WORDS: dict[Side, str] = {
    "transmitter": "tx|transmitter|from|source|src|sender",
    "receiver": "rx|receiver|to|target|dst|dest|destination",
}
_PARTY_WORDS: dict[Party, str] = {
    "user": "ue|user|ms|ut|mobile|terminal|device|client",
    "station": "bs|ap|cell|station|base_?station|site|sector|enb|gnb|enodeb|gnodeb",
}
_NETWORK_WORDS = "network|net|drop|sample|snapshot|reali[sz]ation|trial|layout|instance"
_CHANNEL_WORDS = "channel|ch|chan|subcarrier|subchannel|carrier|band|rb|prb"
_TIME_WORDS = "t|time|slot|step|frame|tti"
_LABEL_HEADING = re.compile(
    rf"(?:{'|'.join(_SIDE_WORDS.values())}|{_NETWORK_WORDS}"
    r"|ue|user|ms|sta|bs|ap|cell|station|node|link|pair|device|row|slot"
    rf"|id|idx|index|no|nr|number|name|label|unnamed_\d+|level_\d+)s?{_ID_SUFFIX}"
)
_SERVING_HEADING = re.compile(
    r"(?:serv(?:ing|ed|er)|assoc[a-z]*|assign[a-z]*|attach[a-z]*|best|home)(?:_?[a-z]+){0,2}"
)
_OTHER_QUANTITY = re.compile(
    r"(?:(?:tx|rx|ue|bs|pos)_?)?"
    r"(?:x|y|z|lat|latitude|lon|lng|longitude|height|dist|distance|noise|power|p_?max|weight"
    r"|sinr|sinr_m(?:in|ax)|snr|time|timestamp|freq|frequency)"
    r"(?:_(?:m|km|s|db|dbm|w|mw|hz|ghz|deg))?"
)
# The part of a label that names an end of its link, as in "tx_a" or "a_rx".
_LINK_END = re.compile(r"^(?:tx|rx|transmitter|receiver|from_|to_)_?(?=.)|_(?:tx|rx)$")
_NUMBERED_ENDS: dict[Side, str] = {
    "transmitter": r"(tx|transmitter)_?\d+",
    "receiver": r"(rx|receiver)_?\d+",
}


def snake_case(heading: str) -> str:
    """The heading in lower case, with one underscore between words: "Gain (dB)" is "gain_db"."""
    return re.sub(r"[\W_]+", "_", heading[:_LONGEST_HEADING].lower()).strip("_")


def _matches(pattern: str | re.Pattern[str], heading: str) -> bool:
    return re.fullmatch(pattern, snake_case(heading)) is not None


def side_named(heading: str) -> Side | None:
    """The end of a path that a heading such as "Tx", "source" or "receiver_id" names."""
    for side, words in _SIDE_WORDS.items():
        if _matches(f"(?:{words})s?{_ID_SUFFIX}", heading):
            return side
    return None


def party_named(*labels: str) -> Party | None:
    """Whether all labels are called like users, as "ue" or "UE 3", or all like stations."""
    for party, words in _PARTY_WORDS.items():
        pattern = rf"(?:{words})s?{_ID_SUFFIX}(?:_?\d+)*(?:_db)?"
        if labels and all(_matches(pattern, label) for label in labels):
            return party
    return None


def names_networks(heading: str) -> bool:
    """Whether it is a heading such as "drop" or "network_id"."""
    return _matches(f"(?:{_NETWORK_WORDS}){_ID_SUFFIX}", heading)


def names_times(heading: str) -> bool:
    """Whether it is a heading such as "t" or "slot"."""
    return _matches(f"(?:{_TIME_WORDS}){_ID_SUFFIX}", heading)


def names_channels(heading: str) -> bool:
    """Whether it is a heading such as "ch" or "subcarrier"."""
    return _matches(f"(?:{_CHANNEL_WORDS}){_ID_SUFFIX}", heading)


def names_rows(heading: str) -> bool:
    """Whether it is a heading of row labels, such as "#", "id", "ue" or the corner `tx\\rx`."""
    return heading == "#" or any(_matches(_LABEL_HEADING, part) for part in heading.split("\\"))


def names_serving_stations(heading: str) -> bool:
    """Whether it is a heading such as "serving" or "best_cell"."""
    return _matches(_SERVING_HEADING, heading)


def names_other_quantity(heading: str) -> bool:
    """Whether it is a heading of numbers that are not gains, such as "tx_x" or "noise (dBm)"."""
    return _matches(_OTHER_QUANTITY, heading)


def names_remarks(heading: str) -> bool:
    """Whether it is a heading such as "Notes"."""
    return snake_case(heading) in REMARK_WORDS


def is_keyword(heading: str) -> bool:
    """Whether a column under this heading may hold something other than gains."""
    return (
        names_remarks(heading)
        or names_rows(heading)
        or names_serving_stations(heading)
        or names_other_quantity(heading)
    )


def decibels_in(heading: str) -> Decibels | None:
    """The unit in a heading such as "value (dB)", "gain_db" or "Path loss [dB]"."""
    text = snake_case(heading)
    if not (text.endswith("db") or "db" in text.split("_")):
        return None
    if re.search(r"loss|atten|^pl(_|db)", text):
        return "loss_db"
    return "gain_db" if "gain" in text else "db"


def users_in_rows(corner: str, columns: Sequence[str], rows: Sequence[str]) -> bool | None:
    """Whether the labels say that the rows are users. None if they do not say, or disagree."""
    rows_name, _, columns_name = corner.partition("\\")
    of_rows = {party_named(*rows), party_named(rows_name)}
    of_columns = {party_named(*columns), party_named(columns_name)}
    rows_are_users = "user" in of_rows or "station" in of_columns
    rows_are_stations = "station" in of_rows or "user" in of_columns
    return None if rows_are_users == rows_are_stations else rows_are_users


def _side_of_labels(labels: Sequence[str]) -> Side | None:
    """The end that labels such as "Tx 1" and "Tx 2" all name."""
    for side, pattern in _NUMBERED_ENDS.items():
        if labels and all(_matches(pattern, label) for label in labels):
            return side
    return None


def other_side(side: Side | None) -> Side | None:
    if side is None:
        return None
    return "receiver" if side == "transmitter" else "transmitter"


def side_of_rows(corner: str, columns: Sequence[str], rows: Sequence[str]) -> Side | None:
    """Whether the labels, or else the corner, say that the rows are transmitters or receivers."""
    rows_name, _, columns_name = corner.partition("\\")
    return (
        _side_of_labels(rows)
        or other_side(_side_of_labels(columns))
        or side_named(rows_name)
        or other_side(side_named(columns_name))
    )


def link_key(label: str) -> str:
    """One spelling for a link's label: "Home" gives "home"; "Tx 1", "rx1" and "1.0" give "1"."""
    return _LINK_END.sub("", snake_case(label.removesuffix(".0")))


def _is_reordering(first: Sequence[str], second: Sequence[str]) -> bool:
    return list(first) != list(second) and sorted(first) == sorted(second)


def _digits_of(labels: Sequence[str]) -> list[str]:
    return [re.sub(r"\D", "", label) for label in labels]


def check_same_order(first: Sequence[str], second: Sequence[str], both: str) -> None:
    """Refuse two lists of labels that are in different orders, by their text or by their digits.

    `both` names the two lists in the message.
    """
    if _is_reordering(first, second) or _is_reordering(_digits_of(first), _digits_of(second)):
        raise InputError(f"{both} list the links in different orders")


def columns_by_label(rows: Sequence[str], columns: Sequence[str]) -> list[int]:
    """For each row's label, the index of the same label among the columns.

    It is empty if the labels do not pair up, either as they are or by their `link_key`.
    """
    for key in (str, link_key):
        index_of = {key(label): index for index, label in enumerate(columns)}
        if len(index_of) == len(columns) and sorted(index_of) == sorted(map(key, rows)):
            return [index_of[key(label)] for label in rows]
    check_same_order(columns, rows, "the row labels and the column labels")
    return []
