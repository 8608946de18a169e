"""One network, `[channel, row, column]`, out of an array of any shape. Only that part is read.

The key `index` selects a network of a batch, `channel_axis` says where its channels are, and
`links` picks some of its links. Axes of length 1 are ignored. The shape is checked before any
number is read, and an error advises on the keys that could make it fit.
"""

import math
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import AnyArray
from ..parsing.size_limits import check_size
from ..readers.file_array import FileArray, Index, first_few, quoted
from ..schema import Channel
from ..validation_messages import located
from .flattened import flattened_network, is_flattened
from .picked_links import PickedLinks, pick_links
from .shapes import (
    WholeNetwork,
    assumed_axis_notes,
    cellular_axis_notes,
    it_has_shape,
    links_with,
    network_part,
    users_and_cells,
)

_ORDER_ADVICE = 'order = "by_row" (as NumPy flattens) or "by_column" (as MATLAB does)'


class Selection(NamedTuple):
    """One network of an array, with only the picked links. The rest is as in `WholeNetwork`."""

    values: AnyArray
    """`[channel, row, column]`, as the numbers are written."""
    channel_axis: int | None
    notes: list[Notice]
    passed_over: tuple[str, ...]
    whole_shape: tuple[int, ...]
    """The numbers of rows and of columns before links are picked."""
    links: PickedLinks


def _has_equal_axes(shape: tuple[int, ...]) -> bool:
    return len(set(shape)) < len(shape)


def _for_each_channel(channels: int) -> str:
    return f" for each of {channels} channels" if channels > 1 else ""


def _advice_on_flattening(shape: tuple[int, ...], channels: int) -> str | None:
    """What to set if a vector or table of this shape could hold flattened matrices."""
    if len(shape) == 2 and channels > 1 and channels in shape:
        return f"for one flattened channel a row or column, set {_ORDER_ADVICE}"
    fitting = [axis for axis, size in enumerate(shape) if links_with(size, channels) > 1]
    if len(shape) > 2 or not fitting:
        return None
    axis = fitting[-1]
    keys = _ORDER_ADVICE
    if math.prod(shape) > shape[axis]:
        keys = f"index, index_axis = {1 - axis} and {keys}"
    return f"for networks flattened to one a {'row' if axis == 1 else 'column'}, set {keys}"


def _advice_on_shape(shape: tuple[int, ...], spec: Channel, channels: int) -> list[str]:
    advice: list[str] = []
    if len(shape) > 2 and _has_equal_axes(shape):  # It holds square matrices along other axes.
        if spec.index is not None:
            advice.append("check index_axis")
        if channels > 1:
            advice.append("check channel_axis")
        return advice
    on_flattening = _advice_on_flattening(shape, channels)
    if on_flattening:
        advice.append(on_flattening)
    if shape[1:] == (3,):
        advice.append('for rows of transmitter, receiver and gain, set format = "edges"')
    if len(shape) > 1 and min(shape) > 1 and shape[0] != shape[1]:
        advice.append("for users by stations, set serving")
    return advice


def _not_square(array: FileArray, spec: Channel, channels: int) -> InputError:
    problem = it_has_shape(array)
    if len(array.shape) == 2:
        problem += f", {array.shape[0]} by {array.shape[1]}"
    problem += f", but a square links-by-links matrix is needed{_for_each_channel(channels)}"
    advice = _advice_on_shape(array.shape, spec, channels)
    if array.passed_over:
        advice.append(f"passed over {first_few(array.passed_over)}")
    return InputError("; ".join([problem, *advice]))


def _not_a_batch(array: FileArray, channels: int) -> InputError:
    advice = "leave out index"
    if links_with(max(array.shape, default=0), channels) > 1 and not array.edges:
        advice += f", or for one network a row or column, set {_ORDER_ADVICE}"
    return InputError(f"{it_has_shape(array)}, which is one network, not a batch; {advice}")


def _channel_axis(shape: tuple[int, ...], spec: Channel, channels: int) -> int | None:
    """The axis of the channels in a network of this shape, or None for a single channel."""
    if channels == 1:
        return None
    if len(shape) > 3 and "channel_axis" not in spec.model_fields_set:
        # Axes of length 1 before the channels do not have to be counted.
        return next((axis for axis, size in enumerate(shape) if size > 1), 0)
    return spec.channel_axis % max(len(shape), 1)


def _has_channels(shape: tuple[int, ...], channel_axis: int | None, channels: int) -> bool:
    return channel_axis is None or (len(shape) > 0 and shape[channel_axis] == channels)


def _read_channels_first(array: FileArray, part: Index, channel_axis: int | None) -> AnyArray:
    values = array.read(part)
    return values if channel_axis is None else np.moveaxis(values, channel_axis, 0)


def _cellular_network(array: FileArray, spec: Channel, channels: int) -> WholeNetwork:
    """A matrix of users and stations for each channel. There may be only one of either."""
    part, shape = network_part(array, spec)
    channel_axis = _channel_axis(shape, spec, channels)
    matrix_shape = [size for axis, size in enumerate(shape) if axis != channel_axis]
    while len(matrix_shape) > 2 and 1 in matrix_shape:
        matrix_shape.remove(1)
    is_matrix = len(matrix_shape) == 2 and 0 not in matrix_shape
    if not (is_matrix and _has_channels(shape, channel_axis, channels)):
        raise InputError(
            f"{it_has_shape(array)}, but a matrix of users and stations is needed"
            f"{_for_each_channel(channels)}; check index, index_axis, channels and channel_axis"
        )
    check_size(math.isqrt(math.prod(matrix_shape)), channels)
    values = _read_channels_first(array, part, channel_axis).reshape(channels, *matrix_shape)
    notes = cellular_axis_notes(array, spec, channels, matrix_shape)
    return WholeNetwork(values, channel_axis, notes)


def _square_axis_notes(array: FileArray, spec: Channel, channels: int, links: int) -> list[Notice]:
    """The `assumed_axis_notes` for a cube. Any other shape would show a wrong axis."""
    unclear_keys: list[str] = []
    if spec.index is not None and array.shape[0] == links > 1:
        unclear_keys.append("index_axis")
    if channels == links > 1:
        unclear_keys.append("channel_axis")
    return assumed_axis_notes(array, spec, unclear_keys)


def _network_by_cell(
    array: FileArray, spec: Channel, part: Index, by_cell: tuple[int, int]
) -> WholeNetwork:
    """From users by cells by users by cells. The links are the users of one cell after another."""
    links = math.prod(by_cell)
    check_size(links, 1)
    by_user = array.read(part).reshape(*by_cell, *by_cell)
    values = by_user.transpose(1, 0, 3, 2).reshape(1, links, links)
    is_unclear = spec.index is not None and array.shape[0] == array.shape[-1]
    notes = assumed_axis_notes(array, spec, ["index_axis"] if is_unclear else [])
    return WholeNetwork(values, None, notes)


def _square_network(array: FileArray, spec: Channel, channels: int) -> WholeNetwork:
    """A matrix of links by links for each channel."""
    if len(array.shape) > 1 and not _has_equal_axes(array.shape):
        raise _not_square(array, spec, channels)
    if spec.index is not None and len(array.shape) < 3:
        raise _not_a_batch(array, channels)
    part, shape = network_part(array, spec)
    by_cell = users_and_cells(shape, spec, channels)
    if by_cell is not None:
        return _network_by_cell(array, spec, part, by_cell)
    channel_axis = _channel_axis(shape, spec, channels)
    long_axes = [size for axis, size in enumerate(shape) if size != 1 and axis != channel_axis]
    # A shape such as 5x1x1 is a batch of single links.
    has_spare_axis = len(long_axes) > 2 or (len(shape) > 2 and len(long_axes) == 1)
    if spec.index is None and has_spare_axis and _has_equal_axes(shape):
        advice = "pick one network with index (and index_axis), or set channels"
        if len(shape) == 4 and shape[:2] == shape[2:] and not spec.has_signal_gains:
            advice += "; for users by cells by users by cells, set signal_variable or signal_gains"
        raise InputError(f"{it_has_shape(array)}; {advice}")
    links = long_axes[0] if long_axes else 1
    is_square = links > 0 and long_axes in ([], [links, links])
    if not (is_square and _has_channels(shape, channel_axis, channels)):
        raise _not_square(array, spec, channels)
    if array.assignment:
        raise InputError(
            f"column {quoted(array.assignment)} pairs rows and columns otherwise than the "
            "diagonal; for users by stations, set serving; or put each row's station on the "
            "diagonal, and remove that column"
        )
    check_size(links, channels)
    values = _read_channels_first(array, part, channel_axis).reshape(channels, links, links)
    return WholeNetwork(values, channel_axis, _square_axis_notes(array, spec, channels, links))


def _picked_links(
    array: FileArray, spec: Channel, whole_shape: tuple[int, ...], transposed: bool
) -> PickedLinks:
    is_cellular = spec.serving is not None
    link_axis = 1 if transposed else 0
    labels = array.axis_labels[link_axis] if is_cellular else array.link_labels
    if array.shape[-2:] != whole_shape:  # Then the labels are those of other axes.
        labels = ()
    picked = pick_links(spec.links, whole_shape[link_axis], labels)
    picks_all = bool(spec.links) and len(picked.indices) == picked.available
    if picks_all and is_cellular and is_flattened(array, spec):
        # The length of serving gives the matrix its shape, so a short list would scramble it.
        raise InputError(
            "it picks every user that serving lists; serving must list all users of the gains"
        )
    return picked


def select_network(array: FileArray, spec: Channel, channels: int, transposed: bool) -> Selection:
    """The network that `spec` selects. With `serving`, `transposed` says that users are columns."""
    if is_flattened(array, spec):
        whole = flattened_network(array, spec, channels)
    elif spec.serving is not None:
        whole = _cellular_network(array, spec, channels)
    else:
        whole = _square_network(array, spec, channels)
    whole_shape = whole.values.shape[1:]
    with located("channel.links"):
        picked = _picked_links(array, spec, whole_shape, transposed)
    values = whole.values
    if not picked.is_whole:
        user_axis = 2 if transposed else 1
        link_axes = (1, 2) if spec.serving is None else (user_axis,)  # All stations stay.
        for axis in link_axes:
            values = values.take(picked.indices, axis=axis)
    return Selection(
        values, whole.channel_axis, whole.notes, whole.passed_over, whole_shape, picked
    )
