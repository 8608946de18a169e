"""What the words in headings, labels and titles mean."""

import re
from collections.abc import Sequence
from dataclasses import replace

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from ..file_array import Decibels, FileArray, Side
from .cells import Line

SUMMARY_LABEL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
REMARK_WORDS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_NUMBERING = r"(?:_?(?:id|idx|index|no|nr|num|number|name|node|link))?"
_SIDES: dict[Side, str] = {
    "transmitter": "tx|transmitter|from|source|src|sender",
    "receiver": "rx|receiver|to|target|dst|dest|destination",
}
_BATCH = "network|net|drop|sample|snapshot|reali[sz]ation|trial|layout|instance"
_CHANNEL = "channel|ch|chan|subcarrier|subchannel|carrier|band|rb|prb"
_IDENTIFIER = re.compile(
    rf"(?:{'|'.join(_SIDES.values())}|{_BATCH}|ue|user|ms|sta|bs|ap|cell|station|node|link|pair|device|row|slot"
    rf"|id|idx|index|no|nr|number|name|label|unnamed_\d+|level_\d+)s?{_NUMBERING}"
)
_USER = "ue|user|ms|ut|mobile|terminal|device|client"
_STATION = "bs|ap|cell|station|base_?station|site|sector|enb|gnb|enodeb|gnodeb"
_TIME = "t|time|slot|step|frame|tti"
_ASSIGNMENT = re.compile(
    r"(?:serv(?:ing|ed|er)|assoc[a-z]*|assign[a-z]*|attach[a-z]*|best|home)(?:_?[a-z]+){0,2}"
)
_OTHER_QUANTITY = re.compile(
    r"(?:(?:tx|rx|ue|bs|pos)_?)?(?:x|y|z|lat|latitude|lon|lng|longitude|height|dist|distance|noise|power|p_?max|weight"
    r"|sinr|sinr_m(?:in|ax)|snr|time|timestamp|freq|frequency)(?:_(?:m|km|s|db|dbm|w|mw|hz|ghz|deg))?"
)
_POWER_OF_TEN = r"(?:\d[\d.,]{0,20}e[+-]?\d|10\s?(?:\^|\*\*|[\u207b\u00b2\u00b3\u2074-\u2079])|0[.,]0*1\b|1000+\b)"
_OPERATOR = r"[x\u00d7*]|times|units? of|(?:scaled?|multipl\w+|divided?)(?: by)?|factor"
# A power of ten with no unit of its own, as in "x 1e-6" or "1e-6 *", but not in "500 x 1000 m".
_FACTOR = re.compile(
    rf"(?<![^\W_])(?<!\d )(?:{_OPERATOR})[\s:=(]{{0,4}}{_POWER_OF_TEN}(?!\d* ?[kmg]?(?:m|hz|w|s)\b)"
    rf"|^\W{{0,4}}{_POWER_OF_TEN}\d*\s?[*x\u00d7](?!\w| \d)",
    re.IGNORECASE,
)
# What stands before a factor that is meant for the gains, and not for spreading or for positions.
_OF_THE_GAINS = re.compile(
    r"gain|loss|atten|value|entr|number|matrix|data|scal|common|normal|^(in|all|g|h)?$"
)
_LINK_END = re.compile(r"^(?:tx|rx|transmitter|receiver|from_|to_)_?(?=.)|_(?:tx|rx)$")
_SAYS_DB = re.compile(r"\bin db\b|[(\[]db[)\]]|_db\b|units?\W{1,3}db\b", re.IGNORECASE)


def word(heading: str) -> str:
    """A heading in lower case, with one underscore between its words."""
    return re.sub(r"[\W_]+", "_", heading[:100].lower()).strip("_")


def side_named(heading: str) -> Side | None:
    return next(
        (
            side
            for side, words in _SIDES.items()
            if re.fullmatch(f"(?:{words})s?{_NUMBERING}", word(heading))
        ),
        None,
    )


def names_networks(heading: str) -> bool:
    return bool(re.fullmatch(f"(?:{_BATCH}){_NUMBERING}", word(heading)))


def names_times(heading: str) -> bool:
    return bool(re.fullmatch(f"(?:{_TIME}){_NUMBERING}", word(heading)))


def names_user(*labels: str) -> bool | None:
    """True if all are called like users, as "ue" or "UE 3", and False if like stations."""
    for words, answer in ((_USER, True), (_STATION, False)):
        if labels and all(
            re.fullmatch(rf"(?:{words})s?{_NUMBERING}(?:_?\d+)*(?:_db)?", word(own))
            for own in labels
        ):
            return answer
    return None


def users_in_rows(corner: str, columns: Sequence[str], rows: Sequence[str]) -> bool | None:
    """None unless the labels say so with one voice."""
    down, _, across = corner.partition("\\")
    said = {names_user(*rows), names_user(down)} - {None}
    said |= {not own for own in (names_user(*columns), names_user(across)) if own is not None}
    return said.pop() if len(said) == 1 else None


def names_channels(heading: str) -> bool:
    return bool(re.fullmatch(f"(?:{_CHANNEL}){_NUMBERING}", word(heading)))


def names_rows(heading: str) -> bool:
    """Whether a column under this heading holds labels. A corner may name both axes, with a backslash between."""
    return heading == "#" or any(_IDENTIFIER.fullmatch(word(part)) for part in heading.split("\\"))


def names_stations(heading: str) -> bool:
    return bool(_ASSIGNMENT.fullmatch(word(heading)))


def names_other_quantity(heading: str) -> bool:
    return bool(_OTHER_QUANTITY.fullmatch(word(heading)))


def is_keyword(heading: str) -> bool:
    """Whether a column under this heading may hold something else than gains."""
    kinds = (names_rows, names_stations, names_other_quantity)
    return word(heading) in REMARK_WORDS or any(names(heading) for names in kinds)


def link_key(label: str) -> str:
    """The same for all ways to write one link's label: "Home" and "home", "Tx 1", "rx1" and "1.0"."""
    return _LINK_END.sub("", word(label.removesuffix(".0")))


def columns_by_label(rows: Sequence[str], columns: Sequence[str]) -> list[int]:
    """The place of each row's link among the columns. Empty if the labels do not pair up."""
    for key in (str, link_key):
        places = {key(label): place for place, label in enumerate(columns)}
        if len(places) == len(columns) and sorted(places) == sorted(map(key, rows)):
            return [places[key(label)] for label in rows]
    check_same_order(columns, rows, "the row labels and the column labels")
    return []


def _side_of(labels: Sequence[str]) -> Side | None:
    patterns: dict[Side, str] = {
        "transmitter": r"(tx|transmitter)_?\d+",
        "receiver": r"(rx|receiver)_?\d+",
    }
    fitting: list[Side] = [
        side for side in patterns if all(re.fullmatch(patterns[side], word(own)) for own in labels)
    ]
    return fitting[0] if labels and fitting else None


def side_of_rows(corner: str, columns: Sequence[str], rows: Sequence[str]) -> Side | None:
    opposite: dict[Side | None, Side | None] = {
        "transmitter": "receiver",
        "receiver": "transmitter",
        None: None,
    }
    down, _, across = corner.partition("\\")
    return (
        _side_of(rows)
        or opposite[_side_of(columns)]
        or side_named(down)
        or opposite[side_named(across)]
    )


def check_same_order(first: Sequence[str], second: Sequence[str], both: str) -> None:
    """Two lists of labels for the same links must agree, by their text or by the numbers in it."""
    numbered = [[re.sub(r"\D", "", label) for label in labels] for labels in (first, second)]
    for one, other in ((list(first), list(second)), numbered):
        if one != other and sorted(one) == sorted(other):
            raise InputError(f"{both} list the links in different orders")


def decibels_in(heading: str) -> Decibels | None:
    words = word(heading).split("_")
    if not (words[-1].endswith("db") or "db" in words):
        return None
    return (
        "loss_db"
        if re.search(r"loss|atten|^pl(_|db)", word(heading))
        else "gain_db"
        if "gain" in word(heading)
        else "db"
    )


def _is_of_the_gains(factor: re.Match[str]) -> bool:
    subject = word(re.split(r"[,;.] |[(\[]", factor.string[: factor.start()])[-1])
    if word(factor[0]).startswith("factor"):
        subject = subject.rpartition("_")[2]
    return _OF_THE_GAINS.search(subject) is not None


def with_remarks(array: FileArray, remarks: Sequence[Line], but: int = 0) -> FileArray:
    """Titles, footers and comments are passed over by name, unless they change what the numbers mean.

    The line `but` was taken for a heading, and is only checked.
    """
    doubts: list[Notice] = []
    for remark in sorted(remarks):
        text = remark.text[:1000]
        factor = _FACTOR.search(text)
        if factor and _is_of_the_gains(factor):
            advice = 'multiply the gains and remove it, or put "1e-6 *" alone on a line above them'
            raise InputError(f"{remark} seems to give a factor for the numbers; {advice}")
        if factor:
            doubts.append(
                Notice("scale_suspect", f"{remark} names a factor, which was not applied")
            )
        elif _SAYS_DB.search(text):
            doubts.append(Notice("scale_suspect", f"{remark} speaks of dB"))
    array = replace(array, notes=(*array.notes, *doubts[:1]))
    return array.passing_over(*(str(remark) for remark in sorted(remarks) if remark.line != but))
