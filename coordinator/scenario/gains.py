"""From a matrix in any supported form to linear gains `[channel, transmitter, receiver]`."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array, Value
from ...nodes.base.textfile import read_text
from .caps import check_size
from .files.arrays import READERS, read_array, shape_text
from .files.text_matrix import parse_matrix
from .messages import located
from .schema import Channel

_NEVER_READ = {".pkl": "a pickle is never loaded", ".pickle": "a pickle is never loaded", ".xlsx": "save it as CSV"}


def _from_file(path: Path, spec: Channel, notes: list[Notice]) -> Value:
    suffix = path.suffix.lower()
    if suffix in READERS:
        return read_array(path, spec.variable)
    if suffix in _NEVER_READ:
        raise InputError(f"{path}: {_NEVER_READ[suffix]}; gains come as CSV, TSV, text, .npy, .npz or .mat")
    text = read_text(path, notes)
    with located(str(path)):
        if spec.variable is not None:
            raise InputError("a text file holds one matrix with no name; leave out variable")
        matrix = parse_matrix(text, spec.decimal)
        if matrix.rows_are not in (None, spec.rows):
            raise InputError(f'its labels say that each row is a {matrix.rows_are}, but rows = "{spec.rows}"')
    return matrix.values


def _only_numbers(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_only_numbers, cast(list[Any], value)))
    return isinstance(value, int | float | complex) and not isinstance(value, bool)


def _from_table(value: Any) -> Value:
    if isinstance(value, np.ndarray):
        return cast(Value, value)
    if not _only_numbers(value):
        raise InputError("it must be a file name, or a matrix of plain numbers")
    try:
        return np.array(value)
    except ValueError:
        raise InputError("its rows differ in length; a square links-by-links matrix is needed") from None


def _one_network(array: Value, spec: Channel, channels: int) -> Value:
    described = f"it has shape {shape_text(array.shape)}"
    needed = "a square links-by-links matrix is needed" + (f" for each of {channels} channels" if channels > 1 else "")
    if array.ndim >= 2 and len(set(array.shape)) == array.ndim:
        raise InputError(f"{described}, but {needed}")
    if spec.index is not None:
        if array.ndim < 3:
            raise InputError(f"{described}, which is one network, not a batch; leave out index")
        if not -array.ndim <= spec.index_axis < array.ndim:
            raise InputError(f"{described}, so it has no index_axis {spec.index_axis}")
        if spec.index >= (count := array.shape[spec.index_axis]):
            raise InputError(f"{described}: index must be from 0 to {count - 1} along index_axis {spec.index_axis}")
        array = np.moveaxis(array, spec.index_axis, 0)[spec.index]
        needed += "; check index_axis"
    elif array.ndim == 4 or (array.ndim == 3 and channels == 1 and array.shape[spec.channel_axis % 3] > 1):
        raise InputError(f"{described}; pick one network with index (and index_axis), or set channels")
    if array.ndim == 3:
        array = np.moveaxis(array, spec.channel_axis % 3, 0)
        needed += "; check channel_axis"
    elif array.ndim == 2 or array.size == 1:
        array = array.reshape(1, *(array.shape if array.ndim == 2 else (1, 1)))
    if array.ndim != 3 or array.shape[0] != channels or array.shape[1] != array.shape[2] or not array.size:
        raise InputError(f"{described}, but {needed}")
    check_size(array.shape[1], channels)
    return array


def _linear(array: Value, scale: str) -> Array:
    if array.dtype.kind not in "iufc":
        raise InputError(f"it holds {array.dtype} values, not numbers")
    if array.dtype.kind == "c" and scale != "amplitude":
        raise InputError('it holds complex numbers; set scale = "amplitude" to take |h|^2')
    with np.errstate(over="ignore", invalid="ignore"):
        if scale == "amplitude":
            return np.abs(array.astype(np.complex128)) ** 2
        array = np.asarray(array, dtype=np.float64)
        return array if scale == "linear" else 10.0 ** (array / (10.0 if scale == "db" else -10.0))


def _check_entries(gains: Array, written: Value) -> None:
    diagonal = np.eye(gains.shape[-1], dtype=bool)
    for wrong, problem in (
        (lambda: ~np.isfinite(gains) | (gains > 1e40), "a gain must be a finite number, at most 1e40"),
        (lambda: gains < 0, 'a gain cannot be negative (for dB, set scale = "db")'),
        (lambda: diagonal & (gains < 1e-40), "a direct gain must be positive, at least 1e-40"),
    ):
        if (found := wrong()).any():
            channel, row, column = np.unravel_index(found.argmax(), found.shape)
            place = f"channel {channel + 1}, " * (len(gains) > 1) + f"row {row + 1}, column {column + 1}"
            raise InputError(f"{place} is {written[channel, row, column]}: {problem}")


def given_gains(spec: Channel, channels: int, folder: Path, notes: list[Notice]) -> Array:
    if spec.rows is None:
        raise InputError('channel.rows: say what a row of gains is, "transmitter" or "receiver"; no default is safe')
    path = folder / Path(spec.gains).expanduser() if isinstance(spec.gains, str) else None
    with located("channel.gains"):
        array = _from_table(spec.gains) if path is None else _from_file(path, spec, notes)
    with located("channel.gains" if path is None else f"channel.gains: {path}"):
        written = _one_network(array, spec, channels)
        gains = _linear(written, spec.scale)
        _check_entries(gains, written)
    sample = gains[0, :200, :200]
    if (sample.diagonal() == sample.min(axis=1)).mean() > 0.5 and (sample.diagonal() < sample.max(axis=1)).all():
        doubt = f'most links\' direct gain is their weakest; is channel.scale = "{spec.scale}" right for these values?'
        notes.append(Notice("scale_suspect", doubt))
    return gains if spec.rows == "transmitter" else gains.swapaxes(1, 2)
