"""The choice among a file's named arrays, the same for every format."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Value
from ....nodes.base.registry import suggestion
from .opened import FileArray, ReadOptions, Variables, shape_text, some

MOST_DEPTH = 32
MOST_VARIABLES = 500_000
_LAST_ELEMENT = re.compile(r"(.*)[({](\d{1,9})[)}]([^({]*)", re.DOTALL)


def check_nesting(depth: int, found: Variables) -> None:
    if depth > MOST_DEPTH or len(found) > MOST_VARIABLES:
        raise InputError(f"it is past the limit of {MOST_DEPTH} levels or {MOST_VARIABLES:,} variables")


def field_name(parent: str, field: str) -> str:
    return f"{parent}.{field}" if parent else field


def _dotted(name: str) -> str:
    return name.replace("/", ".").strip(". ")


def may_hold(top_name: str, variable: str | None) -> bool:
    """Whether a reader has to look inside this variable at the top of a file."""
    return variable is None or bool(re.match(rf"{re.escape(_dotted(top_name))}($|[.({{])", _dotted(variable)))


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


def _with_batches(found: Variables) -> Variables:
    """Cells `C{1}`, `C{2}` of one shape become the batch `C`, and `s(1).G`, `s(2).G` become `s.G`."""
    groups: dict[str, list[str]] = defaultdict(list)
    numbers: dict[str, int] = {}
    for name in found:
        if element := _LAST_ELEMENT.fullmatch(name):
            groups[(element[1] + element[3]).lstrip(".")].append(name)
            numbers[name] = int(element[2])
    merged = dict(found)
    for batch, names in groups.items():
        names.sort(key=numbers.__getitem__)
        parts = [part for name in names if (part := found[name]) is not None and len(_long_axes(part)) > 1]
        kinds = {
            (part.shape, part.rows_are, part.decibels, part.link_labels, part.axis_labels, part.edges) for part in parts
        }
        if len(kinds) == 1 and len(parts) == numbers[names[-1]] == len(names) and batch not in found:
            for name in names:
                del merged[name]
            merged[batch] = replace(parts[0], values=_Stack(parts), column_major=False)
    return merged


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
    return [name if array is None else f"{name} ({shape_text(array.shape)})" for name, array in found.items()]


def _only_candidate(found: Variables, options: ReadOptions) -> str:
    arrays = {name: array for name, array in found.items() if array is not None and 0 not in array.shape}
    fitting = [name for name, array in arrays.items() if _fits(array, options)]
    matrices = [name for name, array in arrays.items() if len(_long_axes(array)) > 1]
    # A lone number beside other things is a parameter far more often than a network of one link.
    candidates = fitting or matrices or (list(arrays) if len(found) == 1 else [])
    if len(candidates) == 1:
        return candidates[0]
    listing = some(_listed({name: found[name] for name in candidates or found}), 20)
    if fitting:
        raise InputError(f"it holds several candidates: {listing}; name one with variable in [channel]")
    if candidates:
        raise InputError(f"it holds {listing}, but a square links-by-links matrix is needed; name one with variable")
    raise InputError("it holds no numeric matrix" + f", only {listing}" * bool(found) + _why_not(found))


def _why_not(found: Variables) -> str:
    return "; objects, tables and pickled arrays are never loaded" * (None in found.values())


def choose(found: Variables, options: ReadOptions, form: str) -> FileArray:
    """The variable asked for, or the only one that could hold gains. All others are named as passed over."""
    merged = _with_batches(found)
    known = found | merged
    if (wanted := options.variable) is None:
        name = _only_candidate(merged, options)
    else:
        name = wanted if wanted in known else next((own for own in known if _dotted(own) == _dotted(wanted)), wanted)
    if (array := known.get(name)) is None:
        numeric = [own for own, array in merged.items() if array is not None]
        inside = [own for own in numeric if may_hold(name, own)]
        advice = f"it holds {some(_listed(merged), 20) or 'nothing'}{_why_not(found)}"
        if numeric and name not in known:
            advice = f"choose from {some(inside)}" if inside else suggestion(name, numeric[:50])
        raise InputError(f"it has no numeric variable {name!r}; {advice}")
    others = _listed({own: other for own, other in merged.items() if own != name})
    return replace(array, form=form, variable=name or None).passing_over(*others)
