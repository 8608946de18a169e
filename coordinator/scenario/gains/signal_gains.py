"""Signal gains that are stored beside a matrix of interference, as in massive MIMO.

The diagonal of `channel.gains` is then each link's self-interference. The signal gains have that
array's axes, but with the links only once.
"""

import math
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import AnyArray, Array
from ....nodes.system.textfile import path_from
from ..readers.file_array import FileArray, ReadOptions, reading_file, shape_text
from ..readers.read_summary import SignalRead
from ..readers.tables.headings import check_same_order
from ..schema import Channel
from ..stored_readings import open_gains
from ..validation_messages import located
from .selection import Selection
from .shapes import it_has_shape, network_part, users_and_cells
from .values import linear_gains, scale_of

_Role: TypeAlias = Literal["networks", "channels", "links", "users", "cells"]
_Axes: TypeAlias = dict[_Role, int]
"""The length of each axis of an array by what it counts, in the array's order."""

_ORDER_IN_A_NETWORK: tuple[_Role, ...] = ("channels", "links", "cells", "users")


class SignalGains(NamedTuple):
    """The signal gains of the picked links of one network."""

    linear: Array
    """`[channel, link]`."""
    read: SignalRead
    notes: list[Notice]


def signal_source(spec: Channel) -> Any:
    """The file's name or the values that hold the signal gains."""
    return spec.gains if spec.signal_gains is None else spec.signal_gains


def signal_options(spec: Channel) -> ReadOptions:
    """Like the gains of a cellular network, the signal gains need not be square."""
    return ReadOptions(
        variable=spec.signal_variable, decimal=spec.decimal, missing=spec.missing, cells=True
    )


def _opened(source: Any, spec: Channel, folder: Path) -> FileArray:
    try:
        array = open_gains(source, signal_options(spec), folder)
    except InputError as error:
        # The reader's advice names the key `variable`, but here the key is `signal_variable`.
        message = str(error).replace("with variable in", "with signal_variable in")
        message = message.replace("out variable", "out signal_variable")
        if "no numeric matrix, only" in message:
            message = f"{message.replace('no numeric matrix, only ', '')}; set signal_variable"
        raise InputError(message) from None
    is_a_guess = spec.signal_variable is None and array.variable and array.passed_over
    if is_a_guess:
        raise InputError("the file holds several variables; name one with signal_variable")
    if array.edges:
        raise InputError("it is an edge list, but one gain for each link is needed")
    return array


def _expected_axes(matrix: FileArray, spec: Channel, selection: Selection) -> _Axes:
    """The axes that the signal gains need, in the matrix's order, and without those of length 1."""
    channels = len(selection.values)
    _, shape = network_part(matrix, spec)
    by_cell = users_and_cells(shape, spec, channels)
    link_axes: _Axes = {"links": selection.links.available}
    if by_cell is not None:
        link_axes = {"users": by_cell[0], "cells": by_cell[1]}

    # Each of the matrix's axes stands for some of these. The links' first axis stands for them all.
    by_axis = [link_axes if length > 1 else {} for length in shape]
    if selection.channel_axis is not None:
        by_axis[selection.channel_axis : selection.channel_axis + 1] = [{"channels": channels}]
    if spec.index is not None:
        index_axis = spec.index_axis % len(matrix.shape)
        by_axis.insert(index_axis, {"networks": matrix.shape[index_axis]})
    axes: _Axes = {}
    for of_axis in (*by_axis, link_axes):
        axes |= of_axis
    return {role: length for role, length in axes.items() if length > 1}


def _axes_text(axes: _Axes) -> str:
    return f"{shape_text(tuple(axes.values()))} ({' by '.join(axes) or 'one link'})"


def _found_axes(array: FileArray, expected: _Axes) -> _Axes:
    """The expected axes in the array's order. It may differ only if their lengths show it."""
    lengths = [length for length in array.shape if length != 1]
    if lengths == list(expected.values()):
        return expected
    roles: dict[int, _Role] = {length: role for role, length in expected.items()}
    if len(roles) == len(expected) and sorted(lengths) == sorted(roles):
        return {roles[length]: length for length in lengths}
    problem = f"{it_has_shape(array)}, but channel.gains calls for {_axes_text(expected)}"
    if math.prod(lengths) == math.prod(expected.values()):
        problem += "; reshape it, since its numbers could be in either order"
    raise InputError(problem)


def _axis_notes(axes: _Axes) -> list[Notice]:
    """A warning if the lengths do not show which axis holds the networks or the channels."""
    lengths = list(axes.values())
    if all(lengths.count(axes.get(role, 0)) < 2 for role in ("networks", "channels")):
        return []
    text = f"the signal gains were taken as {_axes_text(axes)}, in the order of channel.gains"
    return [Notice("axis_assumed", text)]


def _of_one_network(array: FileArray, axes: _Axes, index: int | None) -> AnyArray:
    """`[channel, link]`, as the numbers are written. Only that network is read."""
    roles = iter(axes)
    part: list[int | slice] = []
    for length in array.shape:
        is_batch_axis = length > 1 and next(roles) == "networks"
        part.append(index if is_batch_axis and index is not None else slice(None))
    remaining: list[_Role] = [role for role in axes if role != "networks"]
    values = array.read(tuple(part)).reshape([axes[role] for role in remaining])
    wanted_order: list[_Role] = [role for role in _ORDER_IN_A_NETWORK if role in axes]
    values = values.transpose([remaining.index(role) for role in wanted_order])
    return values.reshape(axes.get("channels", 1), -1)


def signal_gains(
    matrix: FileArray, selection: Selection, scale: str, spec: Channel, folder: Path
) -> SignalGains:
    """The signal gains that belong to the `selection` of a `matrix`, which is in this `scale`."""
    source = signal_source(spec)
    path = path_from(folder, source) if isinstance(source, str) else None
    key = "channel.signal_variable" if spec.signal_gains is None else "channel.signal_gains"
    with located(key), reading_file(path):
        array = _opened(path or source, spec, folder)
        axes = _found_axes(array, _expected_axes(matrix, spec, selection))
        for labels in array.axis_labels:
            check_same_order(labels, selection.links.labels, "its labels and those of the gains")
        written = _of_one_network(array, axes, spec.index).take(selection.links.indices, axis=1)
        if scale_of(array, spec, written) != scale:
            raise InputError(
                "only one of it and channel.gains says that it is in dB; "
                "set channel.scale if both are"
            )
        linear = linear_gains(array, spec, written[..., None], scale)[..., 0]
    read = SignalRead(
        file=None if path is None else source,
        variable=array.variable,
        axes=tuple(axes),
        shape=tuple(axes.values()),
    )
    return SignalGains(linear, read, [*array.notes, *_axis_notes(axes)])
