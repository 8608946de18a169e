"""One network, `[channel, row, column]`, out of an array of any shape. Only that part is read."""

import math
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Value
from ..parsing.size_limits import check_size
from ..readers.file_array import FileArray, first_few, quoted, shape_text
from ..schema import Channel
from ..validation_messages import located
from .picked_links import PickedLinks, pick_links

_ORDER_ADVICE = 'order = "by_row" (as NumPy flattens) or "by_column" (as MATLAB does)'


class _Matrices(NamedTuple):
    """One network with all its links. The fields are those of `Selection`."""

    values: Value
    channel_axis: int | None
    notes: list[Notice]
    passed_over: tuple[str, ...] = ()


class Selection(NamedTuple):
    values: Value
    """`[channel, row, column]`, as the numbers are written, of the picked links alone."""
    channel_axis: int | None
    notes: list[Notice]
    passed_over: tuple[str, ...]
    sides: tuple[int, ...]
    """The numbers of rows and of columns before links are picked."""
    links: PickedLinks


def _links_in(count: int, channels: int) -> int:
    """How many links have that many gains, or 0 if none do."""
    links = math.isqrt(count // channels)
    return links if channels * links**2 == count else 0


def _not_square(array: FileArray, spec: Channel, channels: int) -> InputError:
    shape, advice = array.shape, list[str]()
    sides = f", {shape[0]} by {shape[1]}" if len(shape) == 2 else ""
    needed = "a square links-by-links matrix is needed" + f" for each of {channels} channels" * (
        channels > 1
    )
    if len(shape) > 2 and len(set(shape)) < len(shape):
        advice += ["check index_axis"] * (spec.index is not None) + ["check channel_axis"] * (
            channels > 1
        )
    else:
        if len(shape) < 3 and (
            flat := [axis for axis, size in enumerate(shape) if _links_in(size, channels) > 1]
        ):
            index = f"index, index_axis = {1 - flat[-1]} and " * (
                math.prod(shape) > shape[flat[-1]]
            )
            advice.append(
                f"for networks flattened to one a {'row' if flat[-1] else 'column'}, set {index}{_ORDER_ADVICE}"
            )
        if len(shape) == 2 and channels > 1 and channels in shape:
            advice = [f"for one flattened channel a row or column, set {_ORDER_ADVICE}"]
        if shape[1:] == (3,):
            advice.append('for rows of transmitter, receiver and gain, set format = "edges"')
        if len(shape) > 1 and min(shape) > 1 and shape[0] != shape[1]:
            advice.append("for users by stations, set serving")
    if array.passed_over:
        advice.append(f"passed over {first_few(list(array.passed_over))}")
    return InputError(
        "; ".join([f"it has shape {shape_text(shape)}{sides}, but {needed}", *advice])
    )


def _key(array: FileArray, spec: Channel) -> tuple[tuple[int | slice, ...], tuple[int, ...]]:
    """What to index the array with, and the shape that this gives."""
    shape, described = array.shape, f"it has shape {shape_text(array.shape)}"
    if spec.index is None:
        return (slice(None),) * len(shape), shape
    if not -len(shape) <= spec.index_axis < len(shape):
        raise InputError(f"{described}, so it has no index_axis {spec.index_axis}")
    axis = spec.index_axis % len(shape)
    if spec.index >= shape[axis]:
        raise InputError(
            f"{described}: index must be from 0 to {shape[axis] - 1} along index_axis {spec.index_axis}"
        )
    return tuple(spec.index if own == axis else slice(None) for own in range(len(shape))), shape[
        :axis
    ] + shape[axis + 1 :]


def _is_channel_table(shape: tuple[int, ...], channels: int) -> bool:
    """Whether a network of this shape can hold one flattened matrix for each channel."""
    long_axes = [size for size in shape if size != 1]
    return len(long_axes) == 2 and channels in long_axes


def _numbers_channels(column: Value) -> bool:
    """Whether a column holds rising whole numbers, as the indices or frequencies of tones are."""
    numbers = np.ma.filled(np.real(column).astype(float), np.nan)
    return bool((numbers == np.round(numbers)).all() and (np.diff(numbers) > 0).all())


def _from_channel_table(array: FileArray, spec: Channel, channels: int) -> _Matrices:
    """From one flattened matrix a row or a column, each of which may start with its channel's number."""
    key, shape = _key(array, spec)
    described = f"it has shape {shape_text(array.shape)}"
    long_axes = [axis for axis, size in enumerate(shape) if size != 1]
    fitting = [axis for axis in long_axes if shape[axis] == channels]
    axis = spec.channel_axis % len(shape) if "channel_axis" in spec.model_fields_set else fitting[0]
    if axis not in fitting:
        raise InputError(f"{described}, which has no {channels} channels along channel_axis {axis}")
    width = math.prod(shape) // channels
    check_size(math.isqrt(width), channels)
    table = np.moveaxis(np.asanyarray(array.values[key]), axis, 0).reshape(channels, width)
    passed_over: tuple[str, ...] = ()
    if spec.serving is not None:
        rows, columns = _flat_cells(array, spec, 1, (width,))
    else:
        # No square follows another, so the width shows whether there is an extra column.
        # A series has only the positions of its gains here, which cannot be checked.
        if _links_in(width - 1, 1) and spec.time_axis is None and _numbers_channels(table[:, 0]):
            table = table[:, 1:]
            passed_over = ("the channels' numbers",)
        rows = columns = _links_in(table.shape[1], 1)
        if not rows:
            raise InputError(f"{described}, but {width} values a channel make no square matrix")
    if spec.order == "by_row":
        values = table.reshape(channels, rows, columns)
    else:
        values = table.reshape(channels, columns, rows).swapaxes(1, 2)
    notes: list[Notice] = []
    if len(fitting) > 1 and "channel_axis" not in spec.model_fields_set:
        text = f"shape {shape_text(array.shape)} was taken as one channel a row; set channel.channel_axis"
        notes.append(Notice("axis_assumed", text))
    return _Matrices(values, axis, notes, passed_over)


def _unflattened(array: FileArray, spec: Channel, channels: int) -> _Matrices:
    key, shape = _key(array, spec)
    count = math.prod(shape)
    links = _links_in(count, channels)
    if count != max(shape, default=1) or not links:
        raise InputError(
            f"it has shape {shape_text(array.shape)}, but with order a network is one row or column of "
            f"{'channels times ' if channels > 1 else ''}links squared values; check index and index_axis, "
            "set channels if each row is a channel, or leave out order"
        )
    check_size(links, channels)
    sizes, axis = [links, links], spec.channel_axis % 3
    sizes.insert(axis, channels)
    values = (
        np.asanyarray(array.values[key])
        .reshape(-1)
        .reshape(sizes, order="C" if spec.order == "by_row" else "F")
    )
    return _Matrices(np.moveaxis(values, axis, 0), axis if channels > 1 else None, [])


def _channel_axis(shape: tuple[int, ...], spec: Channel) -> int:
    """Axes of length 1 before the channels do not have to be counted."""
    if len(shape) > 3 and "channel_axis" not in spec.model_fields_set:
        return next((axis for axis, size in enumerate(shape) if size > 1), 0)
    return spec.channel_axis % max(len(shape), 1)


def _assumed_axes(array: FileArray, spec: Channel, channels: int, links: int) -> list[Notice]:
    """MATLAB's habit is to stack along the last axis. Any other shape would show a wrong default."""
    keys = ["index_axis"] * (spec.index is not None and array.shape[0] == links) + [
        "channel_axis"
    ] * (channels == links)
    return _assumed(array, spec, keys if links > 1 else [])


def _assumed(array: FileArray, spec: Channel, keys: list[str]) -> list[Notice]:
    return [
        Notice(
            "axis_assumed",
            f"shape {shape_text(array.shape)} does not show the {key}, and 0 was taken; set channel.{key}",
        )
        for key in keys
        if array.column_major and key not in spec.model_fields_set
    ]


def _flat_cells(
    array: FileArray, spec: Channel, channels: int, shape: tuple[int, ...]
) -> list[int]:
    """The rows and columns of a flattened matrix of users and stations."""
    count, users = math.prod(shape), len(spec.serving) if isinstance(spec.serving, list) else 0
    if not (users and count) or count != max(shape, default=1) or count % (users * channels):
        raise InputError(
            f"it has shape {shape_text(array.shape)}, but with order a network is one row or column of "
            f"{'channels times ' * (channels > 1)}users times stations values, and serving must list the users"
        )
    in_rows = spec.direction is None or (spec.direction == "uplink") == (spec.rows == "transmitter")
    return [users, count // (users * channels)][:: 1 if in_rows else -1]


def _select_cells(array: FileArray, spec: Channel, channels: int) -> _Matrices:
    """A matrix of users and stations, either of which may be one."""
    key, shape = _key(array, spec)
    described = f"it has shape {shape_text(array.shape)}"
    if flat := spec.order is not None and not array.keyed:
        sizes = _flat_cells(array, spec, channels, shape)
        sizes.insert(spec.channel_axis % 3, channels)
        shape = tuple(sizes)
    axis = _channel_axis(shape, spec) if channels > 1 or flat else None
    sides = [size for own, size in enumerate(shape) if own != axis]
    while len(sides) > 2 and 1 in sides:
        sides.remove(1)
    if len(sides) != 2 or 0 in sides or (axis is not None and shape[axis] != channels):
        needed = (
            "a matrix of users and stations is needed"
            + f" for each of {channels} channels" * (channels > 1)
        )
        raise InputError(
            f"{described}, but {needed}; check index, index_axis, channels and channel_axis"
        )
    check_size(math.isqrt(math.prod(sides)), channels)
    values = np.asanyarray(array.values[key])
    values = (
        values.reshape(-1).reshape(shape, order="C" if spec.order == "by_row" else "F")
        if flat
        else values
    )
    values = values if axis is None else np.moveaxis(values, axis, 0)
    # No square shape shows a wrong axis here.
    keys = ["index_axis"] * (spec.index is not None) + ["channel_axis"] * (1 < channels in sides)
    return _Matrices(
        values.reshape(channels, *sides),
        axis if channels > 1 else None,
        _assumed(array, spec, keys),
    )


def _whole_network(array: FileArray, spec: Channel, channels: int) -> _Matrices:
    flattened = spec.order is not None and not array.keyed
    if flattened and _is_channel_table(_key(array, spec)[1], channels):
        return _from_channel_table(array, spec, channels)
    if spec.serving is not None:
        return _select_cells(array, spec, channels)
    if flattened:
        return _unflattened(array, spec, channels)
    described = f"it has shape {shape_text(array.shape)}"
    if len(set(array.shape)) == len(array.shape) > 1:
        raise _not_square(array, spec, channels)
    if spec.index is not None and len(array.shape) < 3:
        or_flattened = f", or for one network a row or column, set {_ORDER_ADVICE}"
        could_be_flat = _links_in(max(array.shape, default=0), channels) > 1 and not array.edges
        raise InputError(
            f"{described}, which is one network, not a batch; leave out index{or_flattened * could_be_flat}"
        )
    key, shape = _key(array, spec)
    axis = _channel_axis(shape, spec) if channels > 1 else None
    sides = [size for own, size in enumerate(shape) if size != 1 and own != axis] or [1, 1]
    if (
        spec.index is None
        and (len(sides) > 2 or (len(shape) > 2 and len(sides) == 1))
        and len(set(shape)) < len(shape)
    ):
        raise InputError(
            f"{described}; pick one network with index (and index_axis), or set channels"
        )
    if (
        sides != sides[:1] * 2
        or not sides[0]
        or (axis is not None and shape[axis : axis + 1] != (channels,))
    ):
        raise _not_square(array, spec, channels)
    if array.assignment:
        advice = "for users by stations, set serving; or put each row's station on the diagonal, and remove that column"
        raise InputError(
            f"column {quoted(array.assignment)} pairs rows and columns otherwise than the diagonal; {advice}"
        )
    check_size(links := sides[0], channels)
    values = np.asanyarray(array.values[key])
    values = values if axis is None else np.moveaxis(values, axis, 0)
    return _Matrices(
        values.reshape(channels, links, links), axis, _assumed_axes(array, spec, channels, links)
    )


def select_network(array: FileArray, spec: Channel, channels: int, turned: bool) -> Selection:
    """The network that `spec` picks. With `serving`, `turned` says that the users are the columns."""
    whole = _whole_network(array, spec, channels)
    sides = whole.values.shape[1:]
    is_cellular = spec.serving is not None
    labels = array.axis_labels[turned] if is_cellular else array.link_labels
    with located("channel.links"):
        picked = pick_links(spec.links, sides[turned], labels if array.shape[-2:] == sides else ())
        is_flattened = spec.order is not None and not array.keyed
        if spec.links and is_cellular and is_flattened and len(picked.indices) == picked.available:
            # The length of serving gives the matrix its shape, so a short list would scramble it.
            raise InputError(
                "it picks every user that serving lists; serving must list all users of the gains"
            )
    values = whole.values
    if not picked.is_whole:
        link_axes = (2 if turned else 1,) if is_cellular else (1, 2)
        for axis in link_axes:
            values = values.take(picked.indices, axis=axis)
    return Selection(values, whole.channel_axis, whole.notes, whole.passed_over, sides, picked)
