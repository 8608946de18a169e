"""Titles, footers and comments. They are passed over, unless they change what the numbers mean."""

import re
from collections.abc import Sequence
from dataclasses import replace

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from ..file_array import FileArray
from .cells import Line
from .headings import snake_case

_MOST_CHARACTERS = 1000
# The start of "1e-6", "10^-9", 10 with a superscript, "0.001" or "1000".
_POWER_OF_TEN = (
    r"(?:\d[\d.,]{0,20}e[+-]?\d"
    r"|10\s?(?:\^|\*\*|[\u207b\u00b2\u00b3\u2074-\u2079])"
    r"|0[.,]0*1\b"
    r"|1000+\b)"
)
_OPERATOR = r"[x\u00d7*]|times|units? of|(?:scaled?|multipl\w+|divided?)(?: by)?|factor"
_NOT_IN_A_WORD_OR_AFTER_A_NUMBER = r"(?<![^\W_])(?<!\d )"
_NO_UNIT_FOLLOWS = r"(?!\d* ?[kmg]?(?:m|hz|w|s)\b)"
# A factor, as in "x 1e-6" or a leading "1e-6 *", but not in "500 x 1000 m".
_FACTOR = re.compile(
    rf"{_NOT_IN_A_WORD_OR_AFTER_A_NUMBER}(?:{_OPERATOR})[\s:=(]{{0,4}}"
    rf"{_POWER_OF_TEN}{_NO_UNIT_FOLLOWS}"
    rf"|^\W{{0,4}}{_POWER_OF_TEN}\d*\s?[*x\u00d7](?!\w| \d)",
    re.IGNORECASE,
)
_SUBJECT_IS_GAINS = re.compile(
    r"gain|loss|atten|value|entr|number|matrix|data|scal|common|normal|^(in|all|g|h)?$"
)
_SAYS_DB = re.compile(r"\bin db\b|[(\[]db[)\]]|_db\b|units?\W{1,3}db\b", re.IGNORECASE)


def _applies_to_the_gains(factor: re.Match[str]) -> bool:
    """Whether the words before a factor are of the gains, or there are none.

    "Gains x 1e-6" and "scale factor 1e-6" apply to them. "Spreading factor 1000" does not.
    """
    clauses_before = re.split(r"[,;.] |[(\[]", factor.string[: factor.start()])
    subject = snake_case(clauses_before[-1])
    if snake_case(factor[0]).startswith("factor"):
        subject = subject.rpartition("_")[2]  # The last word says what kind of factor it is.
    return _SUBJECT_IS_GAINS.search(subject) is not None


def _scale_warning(remark: Line) -> Notice | None:
    """A warning if the remark names a factor or dB. A factor for the gains is refused."""
    text = remark.text[:_MOST_CHARACTERS]
    factor = _FACTOR.search(text)
    if factor and _applies_to_the_gains(factor):
        raise InputError(
            f"{remark} seems to give a factor for the numbers; multiply the gains and remove it, "
            'or put "1e-6 *" alone on a line above them'
        )
    if factor:
        return Notice("scale_suspect", f"{remark} names a factor, which was not applied")
    if _SAYS_DB.search(text):
        return Notice("scale_suspect", f"{remark} speaks of dB")
    return None


def with_remarks(array: FileArray, remarks: Sequence[Line], heading_line: int = 0) -> FileArray:
    """The array with these lines listed as passed over, and with a warning for the first in doubt.

    The line numbered `heading_line` was used as the heading, and so is only checked.
    """
    remarks = sorted(remarks)
    warnings = [warning for warning in map(_scale_warning, remarks) if warning is not None]
    passed_over = [str(remark) for remark in remarks if remark.number != heading_line]
    return replace(array, notes=(*array.notes, *warnings[:1])).passing_over(*passed_over)
