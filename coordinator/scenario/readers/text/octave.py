"""The text that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from ...parsing.numerals import parse_number, with_pairs_as_complex
from ..file_array import Deferred, FileArray, ReadOptions, Variables, scattered
from ..variables import check_nesting, choose, field_name

OCTAVE_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.MULTILINE)
_SIZE = re.compile(r"^[#%] (rows|columns|ndims|length|nnz): (\d{1,18}) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*", re.MULTILINE)


class _Saved(NamedTuple):
    """One variable. The members of a struct or cell are the variables that follow it."""

    name: str
    kind: str
    sizes: dict[str, int]
    words: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" not in self.sizes:
            return self.sizes.get("rows", 1), self.sizes.get("columns", 1)
        sizes = self.words[: self.sizes["ndims"]]
        if not (0 < len(sizes) <= 32 and all(re.fullmatch(r"[0-9]{1,18}", size) for size in sizes)):
            raise InputError(f"the sizes of {self.name} are damaged")
        return tuple(map(int, sizes))


def is_octave(text: str) -> bool:
    """Not so a table under comments such as "# name: office" and "# type: path loss"."""
    kinds = (found[2] for found in OCTAVE_VARIABLE.finditer(text))
    if any(kind.endswith(("scalar", "range")) for kind in kinds):
        return True
    return bool(OCTAVE_VARIABLE.search(text) and _SIZE.search(text))


def _saved(text: str) -> Iterator[_Saved]:
    parts = OCTAVE_VARIABLE.split(text)
    for name, kind, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        sizes = {key: int(size) for key, size in _SIZE.findall(body)}
        yield _Saved(
            name.strip(), kind.strip(), sizes, with_pairs_as_complex(_COMMENT.sub("", body)).split()
        )


def _values(saved: _Saved) -> Value:
    shape, words = saved.shape, saved.words[saved.sizes.get("ndims", 0) :]
    sparse, diagonal = "sparse" in saved.kind, "diagonal" in saved.kind
    expected = (
        3 * saved.sizes.get("nnz", 0) if sparse else min(shape) if diagonal else math.prod(shape)
    )
    if len(words) != expected:
        raise InputError(
            f"{saved.name} has {len(words):,} numbers where its heading promises {expected:,}"
        )
    try:
        numbers: Value = np.array(
            [np.nan if word == "NA" else parse_number(word) for word in words]
        )
    except ValueError as error:
        raise InputError(f"{saved.name}: {error}") from None
    if sparse:
        places: Value = np.real(numbers.reshape(-1, 3)[:, :2]).T
        if not ((places == places.round()) & (abs(places) < 2**31)).all():
            raise InputError(f"{saved.name} has a row or column that is not a whole number")
        return scattered(shape, tuple(places.astype(np.int64) - 1), numbers[2::3])
    if diagonal:
        return scattered(shape, (np.arange(expected),) * len(shape), numbers)
    return numbers.reshape(shape, order="F" if "ndims" in saved.sizes else "C")


def _read(saved: _Saved, name: str, rest: Iterator[_Saved], found: Variables, depth: int) -> None:
    check_nesting(depth, found)
    kind = saved.kind
    members = (
        math.prod(saved.shape)
        if kind == "cell"
        else 0
        if "string" in kind
        else saved.sizes.get("length", 0)
    )
    if not (members and (kind == "cell" or kind.endswith("struct"))):
        numeric = kind.endswith(("matrix", "scalar")) and not re.search("bool|permutation", kind)
        found[name] = (
            FileArray(Deferred(saved.shape, partial(_values, saved)), column_major=True)
            if numeric
            else None
        )
        found = {}  # What an object or a function holds is not offered.
    for number in range(1, members + 1):
        if (member := next(rest, None)) is None:
            raise InputError(f"it ends in the middle of {name}")
        _read(
            member,
            f"{name}{{{number}}}" if kind == "cell" else field_name(name, member.name),
            rest,
            found,
            depth + 1,
        )


def parse_octave(text: str, options: ReadOptions) -> FileArray:
    found: Variables = {}
    variables = _saved(text)
    top_level: set[str] = set()
    for saved in variables:
        if saved.name in found:
            raise InputError(f"it holds two variables called {saved.name}")
        top_level.add(saved.name)
        _read(saved, saved.name, variables, found, 0)
    return choose(found, options, "Octave text", top_level)
