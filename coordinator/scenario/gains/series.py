"""An array with a `time_axis`, read a block of samples at a time, and the survey of all its values."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Value
from ....nodes.system.capacity import Need, require_memory
from ...radio.recording import block_length
from ..readers.file_array import FileArray, ReadOptions, reading_file, shape_text
from ..readers.gain_file import is_old_enough_to_cache
from ..schema import Channel
from ..stored_readings import open_gains
from ..validation_messages import located
from .selection import select_network
from .values import linear_gains, scale_of

_SURVEYS_KEPT = 16


class Survey(NamedTuple):
    """Of each path, over all samples."""

    mean: Array
    least: Array
    """Among the gains above 0."""
    greatest: Array
    lowest: Array
    """Unlike `least`, it is 0 for a path that has no gain in some sample."""


_surveys: dict[tuple[Any, ...], Survey] = {}


class _Places:
    """Stands in for one sample, so that picking a network from it shows where in a sample each gain is."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __getitem__(self, key: tuple[int | slice, ...]) -> Value:
        shape = [
            size for size, part in zip(self.shape, key, strict=True) if isinstance(part, slice)
        ]
        return np.arange(math.prod(shape)).reshape(shape)


def _axes(array: FileArray, spec: Channel) -> tuple[int, int | None]:
    """Of the time and of the index, both among the axes of the whole array."""
    assert spec.time_axis is not None
    count, described = len(array.shape), f"it has shape {shape_text(array.shape)}"
    for key in ("time_axis", "index_axis")[: 1 + (spec.index is not None)]:
        if not -count <= getattr(spec, key) < count:
            raise InputError(f"{described}, so it has no {key} {getattr(spec, key)}")
    time, index = spec.time_axis % count, None if spec.index is None else spec.index_axis % count
    if time == index:
        raise InputError(f"{described}, and axis {time} cannot be both time_axis and index_axis")
    if (count < 3 and spec.order is None) or (array.edges and time >= count - 2):
        raise InputError(
            f"{described}, which is no series along time_axis {time}; for one sample a row, set order"
        )
    if not array.shape[time]:
        raise InputError(f"{described}, so it has no sample along time_axis {time}")
    return time, index


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    return status.st_size, status.st_mtime_ns


class Series:
    """Called with [first, end), it gives those samples. It travels to a sweep's workers without the file's content."""

    def __init__(
        self,
        array: FileArray,
        path: Path | None,
        options: ReadOptions,
        spec: Channel,
        channels: int,
        turned: bool,
    ) -> None:
        """`turned` swaps each sample's rows and columns."""
        self._path, self._options, self._spec, self._turned = (
            path and path.absolute(),
            options,
            spec,
            turned,
        )
        self._stamp = path and _stamp(path)
        self._time, self._index = time, index = _axes(array, spec)
        self.samples = array.shape[time]
        sample = replace(array, values=_Places(array.shape[:time] + array.shape[time + 1 :]))
        of_sample = spec
        if index is not None and spec.index_axis != 0:
            of_sample = spec.model_copy(update={"index_axis": index - (index > time)})
        with located(f"one sample along time_axis {time}"):
            self.selection = select_network(sample, of_sample, channels, turned)
        self.loaded_bytes = 0 if array.in_slices or path is None else 16 * math.prod(array.shape)
        require_memory(Need(self.loaded_bytes, "this format is loaded whole, unlike .npy and HDF5"))
        self._kept: FileArray | None = array
        self.scale = scale_of(
            array, spec, self._written(array, 0, block_length(self.selection.values.size))
        )
        self._keep(array)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_kept": None} if self._path else {})

    def _keep(self, array: FileArray) -> None:
        # The pages of a map that stays open count as the process's memory, so a file is mapped anew for each block.
        self._kept = None if self._path and isinstance(array.values, np.memmap) else array

    def _written(self, array: FileArray, first: int, end: int) -> Value:
        key: list[Any] = [slice(None)] * len(array.shape)
        key[self._time] = slice(first, min(end, self.samples))
        if self._index is not None:
            key[self._index] = self._spec.index
        time = self._time - (self._index is not None and self._index < self._time)
        block = np.moveaxis(np.asanyarray(array.values[tuple(key)]), time, 0)
        return block.reshape(len(block), -1)[:, self.selection.values]

    def _gains(self, first: int, end: int) -> Array:
        if self._path is not None and _stamp(self._path) != self._stamp:
            raise InputError("it has changed since the scenario was read")
        array = self._kept or open_gains(self._path, self._options, Path())
        self._keep(array)
        written = self._written(array, first, end)
        if scale_of(array, self._spec, written) != self.scale:
            raise InputError(
                f"from sample {first} on, its values in dB have another sign than before"
            )
        gains = linear_gains(array, self._spec, written, self.scale, first)
        return gains.swapaxes(-1, -2) if self._turned else gains

    def __call__(self, first: int, end: int) -> Array:
        with located("channel.gains"), reading_file(self._path):
            return self._gains(first, end)

    def survey(self) -> Survey:
        """Checks every value."""
        shape = self.selection.values.shape
        key = (
            self._path,
            self._stamp,
            self._spec.model_dump_json(exclude_unset=True) if self._path else "",
            shape,
        )
        key += (self._path and self._path.stat().st_ctime_ns,)
        if key in _surveys:
            return _surveys[key]
        shape = (shape[0], *shape[:0:-1]) if self._turned else shape
        total, least, greatest = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
        lowest = np.full(shape, np.inf)
        for first in range(0, self.samples, length := block_length(total.size)):
            gains = self._gains(first, first + length)
            total += gains.sum(axis=0)
            np.minimum(least, gains.min(axis=0, where=gains > 0, initial=np.inf), out=least)
            np.minimum(lowest, gains.min(axis=0), out=lowest)
            np.maximum(greatest, gains.max(axis=0), out=greatest)
        survey = Survey(total / self.samples, least, greatest, lowest)
        # A sweep builds the scenario again for each point.
        if self._path is not None and is_old_enough_to_cache(self._path) and length > 1:
            if len(_surveys) == _SURVEYS_KEPT:
                del _surveys[next(iter(_surveys))]
            _surveys[key] = survey
        return survey
