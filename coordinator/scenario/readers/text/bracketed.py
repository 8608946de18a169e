"""Matrices in brackets, as NumPy and PyTorch print them and as `mat2str` and scripts write them.

    G = 1e-3 * [1 0.1; 0.2 1];
    array([[1. , 0.1], [0.2, 1. ]], dtype=float32)

Such a *literal* starts a line. Nothing is evaluated but a factor before or after it, so any other
code that could change the matrix is refused.
"""

import re
from typing import NamedTuple, TypeAlias

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from ...parsing.numerals import REAL, is_number, parse_number, without_blanks_in_complex
from ..file_array import FileArray, ReadOptions, Variables, quoted
from ..tables.cells import Line
from ..tables.nested_lists import numeric_array
from ..tables.remarks import with_remarks
from ..variables import MOST_DEPTH, choose_variable

_Nested: TypeAlias = "float | complex | list[_Nested] | None"

# All that may stand before the first bracket. Each part is optional.
_OPENING = re.compile(
    r"[ \t]*(?:>>>? ?|Out\[\d+\]: ?)?"  # A prompt.
    r"(?:(?P<name>[A-Za-z_][\w.]{0,99}) *=\s{0,20})?"  # G =
    rf"(?:(?P<factor>{REAL}) *\.?\* *)?"  # 1e-3 *
    r"(?:(?:\w{1,20}\.)?(?i:array|asarray|matrix|tensor|double|single)\(\s{0,20})?"  # np.array(
    r"(?P<quote>['\"]?)(?=\[)"
)
# All that may follow the last bracket: ", dtype=float32)", "* 1e-3" and ";". Each is optional.
_CLOSING = re.compile(
    r"(?:(?:,\s{0,99}(?:dtype|shape|device|requires_grad|grad_fn) ?= ?"
    r"(?:\([\d, ]*\)|[\w.:'\"<>]+)){0,5}\))?"
    rf"(?: *\.?\* *(?P<factor>{REAL}))?"
    r" *[;,]? *"
)
_COMMENT = re.compile(r"[%#].*")
_BRACKET = re.compile(r"[\[\]]")
_WORD = re.compile(r"[^\s,;\[\]]+")
_TOKEN = re.compile(rf"[\[\];\n]|{_WORD.pattern}")
_MISSING = ("None", "NA")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int|complex)\d+\(([^()]{1,99})\)")
# At the end of a line with more on it, "..." is MATLAB's way to continue that line.
_OMISSION = re.compile(r"\.\.\.(?! *\n)|^ *\.\.\.,? *$", re.MULTILINE)
_CONTINUATION = re.compile(r"\.\.\. *\n")
# As "G =", "G(1,2) =" or "G *=".
_ASSIGNMENT = re.compile(r"(?P<name>[\w.]+) ?(?:[(\[].*[)\]])? ?[-+*/]?=")
# So many characters are enough to judge a line, and a pair of brackets.
_LINE_SAMPLE = 200
_BRACKETS_SAMPLE = 2000


class _Literal(NamedTuple):
    """Where a matrix in brackets lies in the text."""

    line_number: int
    opening: re.Match[str]
    end: int
    """The offset after its last bracket."""

    @property
    def brackets(self) -> str:
        """Its text, from the first bracket to the last."""
        return self.opening.string[self.opening.end() : self.end]


def _end_of_brackets(text: str, start: int) -> int | None:
    """The offset after the bracket that closes the one at `start`, unless they nest too deeply."""
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if depth == 0:
            return bracket.end()
        if depth > MOST_DEPTH:
            break
    return None


def _holds_numbers(brackets: str) -> bool:
    """Whether they hold mostly numbers, unlike a title's "[run 3]" and R's label "[1,]"."""
    words = _WORD.findall(_NUMPY_SCALAR.sub(r"\1", brackets[:_BRACKETS_SAMPLE]))
    number_count = sum(is_number(word) or word in _MISSING for word in words)
    fewest_words = 1 if brackets.startswith("[[") else 2
    return len(words) >= fewest_words and 2 * number_count > len(words)


def _literal_at(text: str, start: int, line_number: int) -> _Literal | None:
    """The literal with which the line at the offset `start` begins, if any."""
    opening = _OPENING.match(text, start)
    if opening is None:
        return None
    end = _end_of_brackets(text, opening.end())
    if end is None:
        if _holds_numbers(text[opening.end() : opening.end() + _LINE_SAMPLE]):
            raise InputError(
                f"line {line_number}: its brackets are not closed, or are nested too deeply"
            )
        return None
    literal = _Literal(line_number, opening, end)
    return literal if _holds_numbers(literal.brackets) else None


def _find_literals(text: str) -> tuple[list[_Literal], list[Line]]:
    """The literals, and the other lines, split at their blanks. The text ends with a newline."""
    literals: list[_Literal] = []
    other_lines: list[Line] = []
    start = 0
    line_number = 1
    while start < len(text):
        literal = _literal_at(text, start, line_number)
        next_start = text.index("\n", literal.end if literal else start) + 1
        if literal:
            literals.append(literal)
        elif text[start:next_start].strip():
            other_lines.append(Line(line_number, text[start:next_start].split()))
        line_number += text.count("\n", start, next_start)
        start = next_start
    return literals, other_lines


def _nested_lists(brackets: str) -> _Nested:
    """The numbers as lists: "[1 2; 3 4]" and "[[1, 2], [3, 4]]" both give `[[1, 2], [3, 4]]`."""
    # Within one pair of brackets a newline starts a row, as in MATLAB. Within nested ones it is
    # NumPy wrapping a long row.
    row_ends = (";", "\n") if brackets.count("[") == 1 else (";",)
    # For each bracket that is open, its rows so far. The first entry only collects the result.
    stack: list[list[list[_Nested]]] = [[[]]]
    for token in _TOKEN.findall(brackets):
        if token == "[":
            stack.append([[]])
        elif token == "]":
            rows: list[_Nested] = [row for row in stack.pop() if row]
            stack[-1][-1].append(rows[0] if len(rows) == 1 else rows)
        elif token in row_ends:
            stack[-1].append([])
        elif token != "\n":
            stack[-1][-1].append(None if token in _MISSING else parse_number(token))
    return stack[0][0][0]


def _parse_brackets(brackets: str) -> AnyArray:
    if _OMISSION.search(brackets):
        raise InputError(
            'it was printed with "..." in place of some values; save the array, or print it in full'
        )
    if re.search(r",\s*,|\[\s*,", brackets):
        raise InputError("a value is missing between two commas")
    brackets = _CONTINUATION.sub(" ", _NUMPY_SCALAR.sub(r"\1", brackets))
    numbers = _nested_lists(without_blanks_in_complex(brackets))
    if ";" in brackets and re.search(r"\][ ,]*\[", brackets):  # MATLAB's [[1 2] [3 4]; ...]
        raise InputError("it joins blocks in brackets; write the matrix out")
    array = numeric_array(numbers)
    if array is None:
        raise InputError("its brackets are nested too deeply")
    return array


def _value_of(literal: _Literal, text: str) -> AnyArray:
    """The literal's numbers, times any factors before and after it."""
    array = _parse_brackets(literal.brackets)
    end = literal.end
    quote = literal.opening["quote"]
    if text.startswith(quote, end):
        end += len(quote)
    closing = _CLOSING.match(text, end)
    assert closing is not None
    rest_of_line = text[closing.end() : text.index("\n", closing.end())]
    if rest_of_line:
        raise InputError(
            f"{quoted(rest_of_line)} after the brackets may change the matrix; write the result out"
        )
    with np.errstate(all="ignore"):
        return array * float(literal.opening["factor"] or 1) * float(closing["factor"] or 1)


def _variables(text: str, literals: list[_Literal], other_lines: list[Line]) -> Variables:
    """The literals by their names. Those with no name are called ""."""
    arrays: dict[str, list[AnyArray]] = {}
    for literal in literals:
        try:
            arrays.setdefault(literal.opening["name"] or "", []).append(_value_of(literal, text))
        except ValueError as error:
            raise InputError(f"line {literal.line_number}: {error}") from None
    for line in other_lines:
        assignment = _ASSIGNMENT.match(line.text[:_LINE_SAMPLE])
        if (assignment and assignment["name"] in arrays) or all(map(is_number, line.cells)):
            raise InputError(f"{line} may change the matrix in brackets; write the result out")
    variables: Variables = {}
    for name, parts in arrays.items():
        # Rows or networks that were printed one after another make one array.
        values = parts[0] if len(parts) == 1 else numeric_array(parts)
        assert values is not None
        variables[name] = FileArray(values)
    return variables


def _is_table_with_brackets(literals: list[_Literal], other_lines: list[Line]) -> bool:
    """Whether the numbers are a plain table, with a line such as "[1, 2]" as a remark."""
    if any("\n" in literal.brackets for literal in literals):
        return False
    counts = [sum(map(is_number, re.split(r"[\s,;|]+", line.text))) for line in other_lines]
    rows_of_numbers = sum(count > 1 for count in counts)
    return rows_of_numbers > 1


def _comments(text: str) -> list[Line]:
    matches = enumerate(map(_COMMENT.search, text.split("\n")), start=1)
    return [Line(number, [match[0]]) for number, match in matches if match]


def parse_literals(text: str, options: ReadOptions) -> FileArray | None:
    """The gains in brackets, or None if the text's numbers are not in brackets."""
    if "[" not in text:
        return None
    code = _COMMENT.sub("", text) + "\n"
    literals, other_lines = _find_literals(code)
    if not literals or _is_table_with_brackets(literals, other_lines):
        return None
    variables = _variables(code, literals, other_lines)
    top_level = [name for name in variables if "." not in name]
    array = choose_variable(variables, options, "pasted output", top_level)
    return with_remarks(array, _comments(text) + other_lines)
