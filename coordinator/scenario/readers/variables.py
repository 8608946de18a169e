"""The choice among a file's named arrays, the same for every format."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Value
from ....nodes.base.registry import suggestion
from .file_array import FileArray, ReadOptions, Unreadable, Variables, shape_text, some

MOST_DEPTH = 32
MOST_VARIABLES = 500_000
_LAST_ELEMENT = re.compile(r"(.*)[({](\d{1,9})[)}]([^({]*)", re.DOTALL)


def check_nesting(depth: int, found: Variables) -> None:
    if depth > MOST_DEPTH or len(found) > MOST_VARIABLES:
        raise InputError(
            f"it is past the limit of {MOST_DEPTH} levels or {MOST_VARIABLES:,} variables"
        )


def field_name(parent: str, field: str) -> str:
    return f"{parent}.{field}" if parent else field


def _dotted(name: str) -> str:
    return name.replace("/", ".").strip(". ")


def may_hold(top_name: str, variable: str | None) -> bool:
    """Whether a reader has to look inside this variable at the top of a file."""
    return variable is None or bool(
        re.match(rf"{re.escape(_dotted(top_name))}($|[.({{])", _dotted(variable))
    )


class _Stack:
    """Arrays of one shape as a batch along a new first axis."""

    def __init__(self, parts: list[FileArray]) -> None:
        self._parts = [part.values for part in parts]
        self.shape = (len(parts), *parts[0].shape)
        self.in_slices = all(part.in_slices for part in parts)

    def __getitem__(self, key: tuple[Any, ...]) -> Value:
        if isinstance(key[0], int):
            return self._parts[key[0]][key[1:]]
        return np.ma.MaskedArray(np.ma.stack([part[key[1:]] for part in self._parts[key[0]]]))


def _long_axes(array: FileArray) -> list[int]:
    return [size for size in array.shape if size != 1]


def _batches(found: Variables) -> dict[str, tuple[FileArray, list[str]]]:
    """Each batch, and the names of its parts.

    Cells `C{1}`, `C{2}` of one shape make the batch `C`, and `s(1).G`, `s(2).G` make `s.G`.
    """
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for name in found:
        element = _LAST_ELEMENT.fullmatch(name)
        if element:
            groups[(element[1] + element[3]).lstrip(".")][int(element[2])] = name
    batches: dict[str, tuple[FileArray, list[str]]] = {}
    for batch, numbered in groups.items():
        names = [numbered[number] for number in sorted(numbered)]
        parts = [part for part in map(found.get, names) if part is not None and _long_axes(part)]
        kinds = {
            (
                part.shape,
                part.rows_are,
                part.decibels,
                part.link_labels,
                part.axis_labels,
                part.edges,
            )
            for part in parts
        }
        if len(kinds) == 1 and len(parts) == max(numbered) and batch not in found:
            batches[batch] = replace(parts[0], values=_Stack(parts), column_major=False), names
    return batches


def _fits(array: FileArray, options: ReadOptions) -> bool:
    axes = _long_axes(array)
    if options.format == "edges":
        return array.edges or axes[1:] == [3]
    if options.cells:
        return len(axes) > (0 if options.order and not array.keyed else 1)
    if options.order and not array.keyed:
        return any(size > 1 and math.isqrt(size) ** 2 == size for size in axes)
    return len(set(axes)) < len(axes)


def _listed(found: Variables) -> list[str]:
    return [
        name
        if array is None or isinstance(array.values, Unreadable)
        else f"{name} ({shape_text(array.shape)})"
        for name, array in found.items()
    ]


def _only_candidate(found: Variables, top_level: Collection[str], options: ReadOptions) -> str:
    arrays = {name: array for name, array in found.items() if array and 0 not in array.shape}
    fitting = [name for name, array in arrays.items() if _fits(array, options)]
    at_top = [name for name in fitting if name in top_level]
    matrices = [name for name, array in arrays.items() if len(_long_axes(array)) > 1]
    # A lone number beside other things is a parameter far more often than a network of one link.
    candidates = fitting or matrices or (list(arrays) if len(found) == 1 else [])
    if len(at_top) == 1 or len(candidates) == 1:
        return (at_top or candidates)[0]
    listing = some(_listed({name: found[name] for name in candidates or found}), 20)
    advice = "name one with variable in [channel]"
    if fitting:
        raise InputError(f"it holds several candidates: {listing}; {advice}")
    if candidates:
        raise InputError(
            f"it holds {listing}, but a square links-by-links matrix is needed; {advice}"
        )
    if any(map(_LAST_ELEMENT.fullmatch, arrays)):
        listing += '; if s(1).g, s(2).g, ... are its rows, set variable = "s.g" in [channel]'
    only = f", only {listing}" if found else ""
    raise InputError(f"it holds no numeric matrix{only}{_why_not(found)}")


def _why_not(found: Variables) -> str:
    return "; objects, tables and pickled arrays are never loaded" if None in found.values() else ""


def _named(wanted: str, known: Variables, offered: Variables) -> str:
    """The numeric variable of that name, whether its path is written with dots or slashes."""
    spellings = [name for name in known if _dotted(name) == _dotted(wanted)]
    name = spellings[0] if spellings and wanted not in known else wanted
    if known.get(name) is not None:
        return name
    numeric = [other for other, array in offered.items() if array is not None]
    inside = [other for other in numeric if may_hold(name, other)]
    advice = f"it holds {some(_listed(offered), 20) or 'nothing'}{_why_not(known)}"
    if numeric and name not in known:
        advice = f"choose from {some(inside)}" if inside else suggestion(name, numeric[:50])
    raise InputError(f"it has no numeric variable {name!r}; {advice}")


def choose(
    found: Variables, options: ReadOptions, form: str, top_level: Collection[str]
) -> FileArray:
    """The variable asked for, or the only one that could hold gains, or the only such at the top.

    `top_level` names those that lie in no struct, cell, group or object. All variables but the
    chosen one are named as passed over.
    """
    offered = dict(found)
    for batch, (array, names) in _batches(found).items():
        # Vectors, such as the nodes' positions, are taken for a matrix's rows only on request.
        holds_matrices = len(_long_axes(array)) > 1 + (len(names) > 1)
        if holds_matrices or _dotted(batch) == _dotted(options.variable or ""):
            for name in names:
                del offered[name]
            offered[batch] = array
    known = found | offered
    if options.variable is None:
        name = _only_candidate(offered, top_level, options)
    else:
        name = _named(options.variable, known, offered)
    chosen = known[name]
    assert chosen is not None
    others = _listed({other: array for other, array in offered.items() if other != name})
    return replace(chosen, form=form, variable=name or None).passing_over(*others)
