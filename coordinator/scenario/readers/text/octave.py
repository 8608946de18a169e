"""The text that Octave's `save` writes by default. Each variable is a record like this one:

    # name: G
    # type: matrix
    # rows: 2
    # columns: 2
    1 0.1
    0.2 1

An array with more axes has "# ndims: 3" instead, and its shape comes before its numbers. The
members of a struct or cell array are the records that follow it.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from ...parsing.numerals import parse_number, with_pairs_as_complex
from ..file_array import FileArray, LazyArray, ReadOptions, Variables, from_entries
from ..variables import check_nesting, choose_variable, field_name

_NAME_AND_TYPE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.MULTILINE)
_SIZE = re.compile(r"^[#%] (rows|columns|ndims|length|nnz): (\d{1,18}) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*", re.MULTILINE)
_MOST_AXES = 32


class _Record(NamedTuple):
    """One variable, or one member of a variable."""

    name: str
    kind: str
    """Its type, as "matrix", "sparse complex matrix" or "scalar struct"."""
    sizes: dict[str, int]
    """From its lines such as "# rows: 2"."""
    words: list[str]
    """All that is not a comment."""

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" not in self.sizes:
            return self.sizes.get("rows", 1), self.sizes.get("columns", 1)
        lengths = self.words[: self.sizes["ndims"]]
        are_whole = all(re.fullmatch(r"[0-9]{1,18}", length) for length in lengths)
        if not (are_whole and 0 < len(lengths) <= _MOST_AXES):
            raise InputError(f"the sizes of {self.name} are damaged")
        return tuple(map(int, lengths))

    @property
    def is_numeric(self) -> bool:
        is_array = self.kind.endswith(("matrix", "scalar"))
        return is_array and "bool" not in self.kind and "permutation" not in self.kind

    @property
    def member_count(self) -> int:
        if self.kind == "cell":
            return math.prod(self.shape)
        if "string" in self.kind:  # Its length counts characters.
            return 0
        return self.sizes.get("length", 0)


def is_octave(text: str) -> bool:
    """Whether it has records, unlike a table under "# name: office" and "# type: path loss"."""
    kinds = [match[2] for match in _NAME_AND_TYPE.finditer(text)]
    if any(kind.endswith(("scalar", "range")) for kind in kinds):  # These state no size.
        return True
    return bool(kinds and _SIZE.search(text))


def _records(text: str) -> Iterator[_Record]:
    _, *parts = _NAME_AND_TYPE.split(text)
    for name, kind, body in zip(parts[0::3], parts[1::3], parts[2::3], strict=True):
        sizes = {key: int(size) for key, size in _SIZE.findall(body)}
        words = with_pairs_as_complex(_COMMENT.sub("", body)).split()
        yield _Record(name.strip(), kind.strip(), sizes, words)


def _numbers(record: _Record, expected: int) -> AnyArray:
    words = record.words[record.sizes.get("ndims", 0) :]
    if len(words) != expected:
        raise InputError(
            f"{record.name} has {len(words):,} numbers where its heading promises {expected:,}"
        )
    try:
        return np.array([np.nan if word == "NA" else parse_number(word) for word in words])
    except ValueError as error:
        raise InputError(f"{record.name}: {error}") from None


def _load_sparse(record: _Record) -> AnyArray:
    """Each entry is a row and a column, both from 1, and a value."""
    entries = _numbers(record, 3 * record.sizes.get("nnz", 0)).reshape(-1, 3)
    indices = np.real(entries[:, :2]).T
    if not ((indices == indices.round()) & (abs(indices) < 2**31)).all():
        raise InputError(f"{record.name} has a row or column that is not a whole number")
    return from_entries(record.shape, tuple(indices.astype(np.int64) - 1), entries[:, 2])


def _load(record: _Record) -> AnyArray:
    shape = record.shape
    if "sparse" in record.kind:
        return _load_sparse(record)
    if "diagonal" in record.kind:
        diagonal = _numbers(record, min(shape))
        return from_entries(shape, (np.arange(len(diagonal)),) * len(shape), diagonal)
    # A matrix is written row by row, and any other array in Octave's own order.
    order = "F" if "ndims" in record.sizes else "C"
    return _numbers(record, math.prod(shape)).reshape(shape, order=order)


def _list_contents(
    record: _Record, name: str, following: Iterator[_Record], variables: Variables, depth: int
) -> None:
    """Add a record to `variables`, or all its members, which are taken from `following`."""
    check_nesting(depth, variables)
    is_cell = record.kind == "cell"
    member_count = record.member_count
    if member_count and (is_cell or record.kind.endswith("struct")):
        members = variables
    else:
        members: Variables = {}  # What an object or a function holds is skipped.
        variables[name] = None
        if record.is_numeric:
            values = LazyArray(record.shape, partial(_load, record))
            variables[name] = FileArray(values, column_major=True)
    for number in range(1, member_count + 1):
        member = next(following, None)
        if member is None:
            raise InputError(f"it ends in the middle of {name}")
        member_name = f"{name}{{{number}}}" if is_cell else field_name(name, member.name)
        _list_contents(member, member_name, following, members, depth + 1)


def parse_octave(text: str, options: ReadOptions) -> FileArray:
    variables: Variables = {}
    top_level: set[str] = set()
    records = _records(text)
    for record in records:
        if record.name in variables:
            raise InputError(f"it holds two variables called {record.name}")
        top_level.add(record.name)
        _list_contents(record, record.name, records, variables, 0)
    return choose_variable(variables, options, "Octave text", top_level)
