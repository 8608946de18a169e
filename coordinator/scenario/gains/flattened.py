"""Networks whose matrices are flattened, by row or by column as the key `order` says.

One network is then either a vector with all its gains, or a table with one vector for each channel.
"""

import math
from typing import Literal

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import AnyArray
from ..parsing.size_limits import check_size
from ..readers.file_array import FileArray, shape_text
from ..schema import Channel
from .shapes import WholeNetwork, cellular_axis_notes, it_has_shape, links_with, network_part


def is_flattened(array: FileArray, spec: Channel) -> bool:
    """Whether `order` is set, and is not meant for the keys of a JSON object."""
    return spec.order is not None and not array.keyed


def _is_vector(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) == max(shape, default=1)


def _not_a_vector_of(array: FileArray, channels: int, values: str) -> str:
    if channels > 1:
        values = f"channels times {values}"
    return f"{it_has_shape(array)}, but with order a network is one row or column of {values}"


def _cellular_shape(
    array: FileArray, spec: Channel, channels: int, shape: tuple[int, ...]
) -> tuple[int, int]:
    """The rows and columns of a flattened matrix of users and stations, by the list `serving`."""
    count = math.prod(shape)
    users = len(spec.serving) if isinstance(spec.serving, list) else 0
    if not (users and count and _is_vector(shape)) or count % (users * channels):
        problem = _not_a_vector_of(array, channels, "users times stations values")
        raise InputError(f"{problem}, and serving must list the users")
    stations = count // (users * channels)
    users_transmit = spec.direction == "uplink"
    if spec.direction is None or users_transmit == (spec.rows == "transmitter"):
        return users, stations
    return stations, users


def _from_vector(array: FileArray, spec: Channel, channels: int) -> WholeNetwork:
    """The network from one row or column, in which `channel_axis` places the channels."""
    part, shape = network_part(array, spec)
    notes: list[Notice] = []
    if spec.serving is None:
        rows = columns = links_with(math.prod(shape), channels)
        if not (_is_vector(shape) and rows):
            raise InputError(
                f"{_not_a_vector_of(array, channels, 'links squared values')}; check index and "
                "index_axis, set channels if each row is a channel, or leave out order"
            )
    else:
        rows, columns = _cellular_shape(array, spec, channels, shape)
        notes = cellular_axis_notes(array, spec, channels, [rows, columns])
    check_size(math.isqrt(rows * columns), channels)
    axis = spec.channel_axis % 3
    sizes = [rows, columns]
    sizes.insert(axis, channels)
    order: Literal["C", "F"] = "C" if spec.order == "by_row" else "F"
    values = array.read(part).reshape(-1).reshape(sizes, order=order)
    return WholeNetwork(np.moveaxis(values, axis, 0), axis if channels > 1 else None, notes)


def _numbers_channels(column: AnyArray) -> bool:
    """Whether a column holds rising whole numbers, as the indices or frequencies of tones are."""
    numbers = np.ma.filled(np.real(column).astype(float), np.nan)
    return bool((numbers == np.round(numbers)).all() and (np.diff(numbers) > 0).all())


def _starts_with_channel_numbers(table: AnyArray, spec: Channel) -> bool:
    """Whether the first column of `[channel, value]` holds no gains, but numbers the channels."""
    # For a series the table holds only the positions of the gains, which cannot be checked.
    if spec.serving is not None or spec.time_axis is not None:
        return False
    # No square number follows another, so the width shows whether there is an extra column.
    return links_with(table.shape[1] - 1) > 0 and _numbers_channels(table[:, 0])


def _table_channel_axis(
    array: FileArray, spec: Channel, channels: int, shape: tuple[int, ...]
) -> tuple[int, list[Notice]]:
    """The axis of a table along which the channels lie, and a warning if either axis could be."""
    fitting = [axis for axis, size in enumerate(shape) if size == channels]
    if "channel_axis" in spec.model_fields_set:
        axis = spec.channel_axis % len(shape)
        if axis not in fitting:
            raise InputError(
                f"{it_has_shape(array)}, which has no {channels} channels along channel_axis {axis}"
            )
        return axis, []
    if len(fitting) == 1:
        return fitting[0], []
    text = (
        f"shape {shape_text(array.shape)} was taken as one channel a row; set channel.channel_axis"
    )
    return fitting[0], [Notice("axis_assumed", text)]


def _from_table(array: FileArray, spec: Channel, channels: int) -> WholeNetwork:
    """The network from one row or column for each channel, which may start with its number."""
    part, shape = network_part(array, spec)
    axis, notes = _table_channel_axis(array, spec, channels, shape)
    width = math.prod(shape) // channels
    check_size(math.isqrt(width), channels)
    table = np.moveaxis(array.read(part), axis, 0).reshape(channels, width)
    passed_over: tuple[str, ...] = ()
    if _starts_with_channel_numbers(table, spec):
        table = table[:, 1:]
        passed_over = ("the channels' numbers",)
    if spec.serving is None:
        rows = columns = links_with(table.shape[1])
        if not rows:
            raise InputError(
                f"{it_has_shape(array)}, but {width} values a channel make no square matrix"
            )
    else:
        rows, columns = _cellular_shape(array, spec, 1, (width,))
    if spec.order == "by_row":
        values = table.reshape(channels, rows, columns)
    else:
        values = table.reshape(channels, columns, rows).swapaxes(1, 2)
    return WholeNetwork(values, axis, notes, passed_over)


def flattened_network(array: FileArray, spec: Channel, channels: int) -> WholeNetwork:
    _, shape = network_part(array, spec)
    long_axes = [size for size in shape if size != 1]
    if len(long_axes) == 2 and channels in long_axes:
        return _from_table(array, spec, channels)
    return _from_vector(array, spec, channels)
