"""What all ways to take a network from an array share: the key `index`, and the result."""

import math
from typing import NamedTuple

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import AnyArray
from ..readers.file_array import FileArray, Index, shape_text
from ..schema import Channel


class WholeNetwork(NamedTuple):
    """One network of an array, with all its links."""

    values: AnyArray
    """`[channel, row, column]`, as the numbers are written."""
    channel_axis: int | None
    """Which axis held the channels, not counting `index_axis`. None for a single channel."""
    notes: list[Notice]
    passed_over: tuple[str, ...] = ()


def it_has_shape(array: FileArray) -> str:
    """The start of a message about the array's shape."""
    return f"it has shape {shape_text(array.shape)}"


def links_with(gain_count: int, channels: int = 1) -> int:
    """The number of links that have so many gains on so many channels, or 0 if there is none."""
    links = math.isqrt(gain_count // channels)
    return links if channels * links**2 == gain_count else 0


def checked_axis(array: FileArray, key: str, axis: int) -> int:
    """The value of a key such as `index_axis`, which may count from the end, as counted from 0."""
    axis_count = len(array.shape)
    if not -axis_count <= axis < axis_count:
        raise InputError(f"{it_has_shape(array)}, so it has no {key} {axis}")
    return axis % axis_count


def network_part(array: FileArray, spec: Channel) -> tuple[Index, tuple[int, ...]]:
    """The part of the array that `index` selects, or else all of it, and that part's shape."""
    shape = array.shape
    part: list[int | slice] = [slice(None)] * len(shape)
    if spec.index is None:
        return tuple(part), shape
    axis = checked_axis(array, "index_axis", spec.index_axis)
    if spec.index >= shape[axis]:
        raise InputError(
            f"{it_has_shape(array)}: index must be from 0 to {shape[axis] - 1} "
            f"along index_axis {spec.index_axis}"
        )
    part[axis] = spec.index
    return tuple(part), shape[:axis] + shape[axis + 1 :]


def users_and_cells(shape: tuple[int, ...], spec: Channel, channels: int) -> tuple[int, int] | None:
    """The first two lengths, if one network is users by cells by users by cells.

    Massive MIMO code stores its interference so, beside signal gains of users by cells.
    """
    lengths = [length for length in shape if length != 1]
    fits = len(lengths) == 4 and lengths[:2] == lengths[2:] and 0 not in lengths
    return (lengths[0], lengths[1]) if fits and spec.has_signal_gains and channels == 1 else None


def assumed_axis_notes(array: FileArray, spec: Channel, unclear_keys: list[str]) -> list[Notice]:
    """A warning for each axis that the shape does not confirm and whose key was left at 0.

    Only a file from MATLAB or Octave gets one, since their users stack along the last axis.
    """
    notes: list[Notice] = []
    for key in unclear_keys:
        if array.column_major and key not in spec.model_fields_set:
            text = (
                f"shape {shape_text(array.shape)} does not show the {key}, and 0 was taken; "
                f"set channel.{key}"
            )
            notes.append(Notice("axis_assumed", text))
    return notes


def cellular_axis_notes(
    array: FileArray, spec: Channel, channels: int, matrix_shape: list[int]
) -> list[Notice]:
    """The `assumed_axis_notes` for users and stations, where no square shows a wrong axis."""
    unclear_keys: list[str] = []
    if spec.index is not None:
        unclear_keys.append("index_axis")
    if channels > 1 and channels in matrix_shape:
        unclear_keys.append("channel_axis")
    return assumed_axis_notes(array, spec, unclear_keys)
