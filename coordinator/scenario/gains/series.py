"""A recorded series of gains: an array with a `time_axis`, read a block of samples at a time.

The network is selected only once, from a stand-in for one sample whose values are their own
positions. The selection then says where in any sample each gain is, and can be applied to a whole
block of samples with one index.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import AnyArray, Array
from ....nodes.system.capacity import Need, require_memory
from ...radio.recording import block_length
from ..readers.file_array import FileArray, Index, ReadOptions, reading_file
from ..readers.gain_file import is_old_enough_to_cache
from ..schema import Channel
from ..stored_readings import open_gains
from ..validation_messages import located
from .selection import Selection, select_network
from .shapes import checked_axis, it_has_shape
from .values import PathStatistics, linear_gains, scale_of

_BYTES_PER_COMPLEX = 16
_MOST_STATISTICS_CACHED = 16
# A sweep builds its scenario again for each point, and should not read a long file each time.
_cached_statistics: dict[tuple[object, ...], PathStatistics] = {}


class _Positions:
    """Stands in for one sample. Any part of it holds 0, 1, 2 and so on, in NumPy's order."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __getitem__(self, key: Index) -> AnyArray:
        axes = zip(self.shape, key, strict=True)
        shape = [size for size, part in axes if isinstance(part, slice)]
        return np.arange(math.prod(shape)).reshape(shape)


def _time_and_index_axes(array: FileArray, spec: Channel) -> tuple[int, int | None]:
    """Both counted from 0 in the whole array. Without `index`, the second is None."""
    assert spec.time_axis is not None
    time_axis = checked_axis(array, "time_axis", spec.time_axis)
    index_axis = None if spec.index is None else checked_axis(array, "index_axis", spec.index_axis)
    if time_axis == index_axis:
        raise InputError(
            f"{it_has_shape(array)}, and axis {time_axis} cannot be both time_axis and index_axis"
        )
    axis_count = len(array.shape)
    is_one_matrix = axis_count < 3 and spec.order is None
    is_axis_of_links = array.edges and time_axis >= axis_count - 2
    if is_one_matrix or is_axis_of_links:
        raise InputError(
            f"{it_has_shape(array)}, which is no series along time_axis {time_axis}; "
            "for one sample a row, set order"
        )
    if array.shape[time_axis] == 0:
        raise InputError(f"{it_has_shape(array)}, so it has no sample along time_axis {time_axis}")
    return time_axis, index_axis


def _renumbered(axis: int, removed_axis: int | None) -> int:
    """The number that an axis has once another one is removed."""
    return axis - 1 if removed_axis is not None and removed_axis < axis else axis


def _size_and_time(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    return status.st_size, status.st_mtime_ns


class Series:
    """The samples of one network. Call it to read some of them.

    It is pickled for a sweep's workers without its file's content, and opens the file again there.

    Attributes:
        samples: Their number.
        selection: Its `values` are the position of each gain in a flattened sample.
        scale: The scale of the file's numbers.
        loaded_bytes: The memory that the file takes, if it can only be loaded whole.
    """

    def __init__(
        self,
        array: FileArray,
        path: Path | None,
        options: ReadOptions,
        spec: Channel,
        channels: int,
        transposed: bool,
    ) -> None:
        """`array` was opened from `path` with `options`. `transposed` swaps rows and columns."""
        self._path = None if path is None else path.absolute()
        self._size_and_time = None if path is None else _size_and_time(path)
        self._options = options
        self._spec = spec
        self._transposed = transposed
        self._time_axis, self._index_axis = _time_and_index_axes(array, spec)
        self.samples = array.shape[self._time_axis]
        self.selection = self._select_positions(array, channels)
        self.loaded_bytes = 0
        if path is not None and not array.in_slices:
            self.loaded_bytes = _BYTES_PER_COMPLEX * math.prod(array.shape)
        require_memory(Need(self.loaded_bytes, "this format is loaded whole, unlike .npy and HDF5"))
        self._block_length = block_length(self.selection.values.size)
        self.scale = scale_of(array, spec, self._written(array, 0, self._block_length))
        self._open_array = self._unless_mapped(array)

    def __getstate__(self) -> dict[str, object]:
        state: dict[str, object] = dict(vars(self))
        if self._path is not None:
            state["_open_array"] = None
        return state

    def _select_positions(self, array: FileArray, channels: int) -> Selection:
        time_axis = self._time_axis
        sample_shape = array.shape[:time_axis] + array.shape[time_axis + 1 :]
        sample = replace(array, values=_Positions(sample_shape))
        spec = self._spec
        # A default index_axis must stay unset, so that it can draw a warning.
        if self._index_axis is not None and spec.index_axis != 0:
            spec = spec.model_copy(update={"index_axis": _renumbered(self._index_axis, time_axis)})
        with located(f"one sample along time_axis {time_axis}"):
            return select_network(sample, spec, channels, self._transposed)

    def _unless_mapped(self, array: FileArray) -> FileArray | None:
        """The array, if it may be kept open.

        The pages of a memory map count as the process's memory, so a file is mapped for each block.
        """
        return None if self._path and isinstance(array.values, np.memmap) else array

    def _written(self, array: FileArray, first: int, end: int) -> AnyArray:
        """The samples [first, end) as they are written: `[sample, channel, row, column]`."""
        part: list[int | slice] = [slice(None)] * len(array.shape)
        part[self._time_axis] = slice(first, min(end, self.samples))
        if self._index_axis is not None:
            assert self._spec.index is not None
            part[self._index_axis] = self._spec.index
        time_axis = _renumbered(self._time_axis, self._index_axis)
        block = np.moveaxis(array.read(tuple(part)), time_axis, 0)
        return block.reshape(len(block), -1)[:, self.selection.values]

    def _gains(self, first: int, end: int) -> Array:
        if self._path is not None and _size_and_time(self._path) != self._size_and_time:
            raise InputError("it has changed since the scenario was read")
        array = self._open_array or open_gains(self._path, self._options, Path())
        self._open_array = self._unless_mapped(array)
        written = self._written(array, first, end)
        if scale_of(array, self._spec, written) != self.scale:
            raise InputError(
                f"from sample {first} on, its values in dB have another sign than before"
            )
        gains = linear_gains(array, self._spec, written, self.scale, first)
        return gains.swapaxes(-1, -2) if self._transposed else gains

    def __call__(self, first: int, end: int) -> Array:
        """The samples [first, end) as linear gains, `[sample, channel, transmitter, receiver]`.

        In a cellular network the last two axes are the user and the station.
        """
        with located("channel.gains"), reading_file(self._path):
            return self._gains(first, end)

    def _scan(self) -> PathStatistics:
        channels, rows, columns = self.selection.values.shape
        shape = (channels, columns, rows) if self._transposed else (channels, rows, columns)
        total = np.zeros(shape)
        least = np.full(shape, np.inf)
        least_positive = np.full(shape, np.inf)
        greatest = np.zeros(shape)
        for first in range(0, self.samples, self._block_length):
            gains = self._gains(first, first + self._block_length)
            total += gains.sum(axis=0)
            np.minimum(least, gains.min(axis=0), out=least)
            least_in_block = gains.min(axis=0, where=gains > 0, initial=np.inf)
            np.minimum(least_positive, least_in_block, out=least_positive)
            np.maximum(greatest, gains.max(axis=0), out=greatest)
        return PathStatistics(total / self.samples, least, least_positive, greatest)

    def statistics(self) -> PathStatistics:
        """The statistics of each path over all samples. Every value is checked on the way."""
        if self._path is None:
            return self._scan()
        key = (
            self._path,
            self._size_and_time,
            self._path.stat().st_ctime_ns,
            self._spec.model_dump_json(exclude_unset=True),
            self.selection.values.shape,
        )
        if key in _cached_statistics:
            return _cached_statistics[key]
        statistics = self._scan()
        is_small = self._block_length > 1  # A sample, and so its statistics, take little memory.
        if is_small and is_old_enough_to_cache(self._path):
            if len(_cached_statistics) == _MOST_STATISTICS_CACHED:
                oldest = next(iter(_cached_statistics))
                del _cached_statistics[oldest]
            _cached_statistics[key] = statistics
        return statistics
