"""Chooses the gains among a file's named arrays, in the same way for every format.

A reader lists all that its file holds, under names as MATLAB writes them: `net.G` for a field,
`C{2}` for an element of a cell array, and `s(2).G` for a field of a struct array. Numbered arrays
of one shape are also offered as one batch, `C` or `s.G`.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import AnyArray
from ....nodes.base.registry import suggestion
from .file_array import FileArray, Index, ReadOptions, Unreadable, Variables, first_few, shape_text

MOST_DEPTH = 32
MOST_VARIABLES = 500_000
_NAMES_SHOWN = 20
_MOST_NAMES_SUGGESTED = 50
# Splits a name at its last subscript: "s(2).G" into "s", "2" and ".G".
_SUBSCRIPTED = re.compile(r"(?P<before>.*)[({](?P<number>\d{1,9})[)}](?P<after>[^({]*)", re.DOTALL)


def check_nesting(depth: int, variables: Variables) -> None:
    """Stop a reader's recursion in a file that is nested too deeply or holds too much."""
    if depth > MOST_DEPTH or len(variables) > MOST_VARIABLES:
        raise InputError(
            f"it is past the limit of {MOST_DEPTH} levels or {MOST_VARIABLES:,} variables"
        )


def field_name(parent: str, field: str) -> str:
    return f"{parent}.{field}" if parent else field


def _dotted(name: str) -> str:
    """HDF5's "/run/G" gives "run.G"."""
    return name.replace("/", ".").strip(". ")


def may_hold(name: str, wanted: str | None) -> bool:
    """Whether the variable `name` is, or holds, the wanted one. With none wanted, any may."""
    if wanted is None:
        return True
    return re.match(rf"{re.escape(_dotted(name))}($|[.({{])", _dotted(wanted)) is not None


def _long_axes(array: FileArray) -> list[int]:
    """The array's shape without its axes of length 1."""
    return [size for size in array.shape if size != 1]


class _StackedArrays:
    """Arrays of one shape along a new first axis. Only those that are indexed are read."""

    def __init__(self, parts: list[FileArray]) -> None:
        self._parts = [part.values for part in parts]
        self.shape = (len(parts), *parts[0].shape)
        self.in_slices = all(part.in_slices for part in parts)

    def __getitem__(self, key: Index) -> AnyArray:
        which, inside = key[0], key[1:]
        if isinstance(which, int):
            return self._parts[which][inside]
        return np.ma.MaskedArray(np.ma.stack([part[inside] for part in self._parts[which]]))


class _Batch(NamedTuple):
    """Numbered variables as one array."""

    name: str
    array: FileArray
    part_names: list[str]

    @property
    def holds_matrices(self) -> bool:
        axes_of_a_part = len(_long_axes(self.array))
        if len(self.part_names) > 1:
            axes_of_a_part -= 1
        return axes_of_a_part > 1


def _are_alike(arrays: list[FileArray]) -> bool:
    """Whether there are arrays, and they agree in shape, labels and unit."""
    descriptions = {
        (part.shape, part.rows_are, part.decibels, part.link_labels, part.axis_labels, part.edges)
        for part in arrays
    }
    return len(descriptions) == 1


def _batches(variables: Variables) -> list[_Batch]:
    """The batch `C` of `C{1}` and `C{2}`, the batch `s.G` of `s(1).G` and `s(2).G`, and so on."""
    names_by_batch: dict[str, dict[int, str]] = defaultdict(dict)
    for name in variables:
        match = _SUBSCRIPTED.fullmatch(name)
        if match:
            batch_name = (match["before"] + match["after"]).lstrip(".")
            names_by_batch[batch_name][int(match["number"])] = name
    batches: list[_Batch] = []
    for batch_name, by_number in names_by_batch.items():
        names = [by_number[number] for number in sorted(by_number)]
        parts = [part for part in map(variables.get, names) if part and _long_axes(part)]
        is_complete = len(parts) == max(by_number)
        if is_complete and _are_alike(parts) and batch_name not in variables:
            array = replace(parts[0], values=_StackedArrays(parts), column_major=False)
            batches.append(_Batch(batch_name, array, names))
    return batches


def _with_batches(variables: Variables, wanted: str | None) -> Variables:
    """The variables, with each batch in place of its parts."""
    offered = dict(variables)
    for batch in _batches(variables):
        # Vectors, such as the nodes' positions, are taken for a matrix's rows only on request.
        if batch.holds_matrices or _dotted(batch.name) == _dotted(wanted or ""):
            for name in batch.part_names:
                del offered[name]
            offered[batch.name] = batch.array
    return offered


def _has_shape_of_gains(array: FileArray, options: ReadOptions) -> bool:
    axes = _long_axes(array)
    is_flattened = options.order is not None and not array.keyed
    if options.format == "edges":
        return array.edges or axes[1:] == [3]
    if options.cells:
        return len(axes) >= (1 if is_flattened else 2)
    if is_flattened:
        return any(size > 1 and math.isqrt(size) ** 2 == size for size in axes)
    return len(set(axes)) < len(axes)  # Two axes are equally long.


def _described(variables: Variables) -> list[str]:
    """Each variable's name, with its shape if that is known, as "G (3x3)"."""
    descriptions: list[str] = []
    for name, array in variables.items():
        if array is None or isinstance(array.values, Unreadable):
            descriptions.append(name)
        else:
            descriptions.append(f"{name} ({shape_text(array.shape)})")
    return descriptions


def _remark_on_objects(variables: Variables) -> str:
    if None in variables.values():
        return "; objects, tables and pickled arrays are never loaded"
    return ""


def _only_candidate(variables: Variables, top_level: Collection[str], options: ReadOptions) -> str:
    """The name of the one variable that can hold the gains, or of the one such at the top level."""
    arrays = {name: array for name, array in variables.items() if array and 0 not in array.shape}
    fitting = [name for name, array in arrays.items() if _has_shape_of_gains(array, options)]
    fitting_at_top = [name for name in fitting if name in top_level]
    if len(fitting_at_top) == 1:
        return fitting_at_top[0]
    candidates = fitting or [name for name, array in arrays.items() if len(_long_axes(array)) > 1]
    # A lone number beside other things is a parameter far more often than a network of one link.
    if not candidates and len(variables) == 1:
        candidates = list(arrays)
    if len(candidates) == 1:
        return candidates[0]

    shown = {name: variables[name] for name in candidates or variables}
    listing = first_few(_described(shown), _NAMES_SHOWN)
    advice = "name one with variable in [channel]"
    if fitting:
        raise InputError(f"it holds several candidates: {listing}; {advice}")
    if candidates:
        raise InputError(
            f"it holds {listing}, but a square links-by-links matrix is needed; {advice}"
        )
    if any(map(_SUBSCRIPTED.fullmatch, arrays)):
        listing += '; if s(1).g, s(2).g, ... are its rows, set variable = "s.g" in [channel]'
    only = f", only {listing}" if variables else ""
    raise InputError(f"it holds no numeric matrix{only}{_remark_on_objects(variables)}")


def _find_named(wanted: str, known: Variables, offered: Variables) -> str:
    """The name in `known` of the wanted variable, whose path may be written with dots or slashes.

    If it is not there or is not numeric, the error suggests some of `offered`.
    """
    name = wanted
    if wanted not in known:
        name = next((other for other in known if _dotted(other) == _dotted(wanted)), wanted)
    if known.get(name) is not None:
        return name
    numeric = [other for other, array in offered.items() if array is not None]
    inside = [other for other in numeric if may_hold(name, other)]
    if name in known or not numeric:
        listing = first_few(_described(offered), _NAMES_SHOWN) or "nothing"
        advice = f"it holds {listing}{_remark_on_objects(known)}"
    elif inside:
        advice = f"choose from {first_few(inside)}"
    else:
        advice = suggestion(name, numeric[:_MOST_NAMES_SUGGESTED])
    raise InputError(f"it has no numeric variable {name!r}; {advice}")


def choose_variable(
    variables: Variables, options: ReadOptions, form: str, top_level: Collection[str]
) -> FileArray:
    """The variable asked for, or the only one that could hold gains, or the only such at the top.

    `form` names the file's format, and `top_level` the variables that lie in no struct, cell array,
    group or object. All variables but the chosen one are listed as passed over.
    """
    offered = _with_batches(variables, options.variable)
    known = variables | offered  # A part of a batch can still be asked for by its name.
    if options.variable is None:
        name = _only_candidate(offered, top_level, options)
    else:
        name = _find_named(options.variable, known, offered)
    chosen = known[name]
    assert chosen is not None
    others = _described({other: array for other, array in offered.items() if other != name})
    return replace(chosen, form=form, variable=name or None).passing_over(*others)
