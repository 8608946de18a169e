"""From the numbers that a file holds to linear gains, with one error for the first that cannot be a gain."""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Mask, Value
from ..readers.file_array import FileArray
from ..readers.tables.cells import MISSING_ADVICE
from ..schema import Channel


def scale_of(array: FileArray, spec: Channel, written: Value) -> str:
    """The file's own unit stands in for a `scale` that is not given, and may not contradict one that is."""
    if written.dtype.kind not in "iufc":
        raise InputError(f"it holds {written.dtype} values, not numbers")
    if array.decibels is None:
        return spec.scale
    positive = bool((np.ma.getdata(written).real > 0).any())
    # Losses are also written as negative numbers, which makes them gains.
    fitting = {
        "gain_db": ["db"],
        "loss_db": ["loss_db"] if positive else ["db"],
        "db": ["db", "loss_db"] if positive or spec.scale == "loss_db" else ["db"],
    }[array.decibels]
    if spec.scale in fitting:
        return spec.scale
    if len(fitting) == 1 and "scale" not in spec.model_fields_set:
        return fitting[0]
    choices = " or ".join(f'"{scale}"' for scale in fitting)
    said = {"db": "in dB", "gain_db": "gains in dB", "loss_db": "losses in dB"}[array.decibels]
    raise InputError(f"it says that its values are {said}; set scale = {choices}")


def _linear(array: Value, scale: str) -> Array:
    if array.dtype.kind == "c" and scale != "amplitude":
        raise InputError('it holds complex numbers; set scale = "amplitude" to take |h|^2')
    with np.errstate(over="ignore", invalid="ignore"):
        if scale == "amplitude":
            return np.abs(array.astype(np.complex128)) ** 2
        array = np.array(array, dtype=np.float64)
        return array if scale == "linear" else 10.0 ** (array / (10.0 if scale == "db" else -10.0))


def linear_gains(
    array: FileArray, spec: Channel, written: Value, scale: str, first_sample: int = 0
) -> Array:
    """`written` is `[channel, row, column]`, behind an axis of samples in a series."""

    def refuse(wrong: Mask, problem: str) -> None:
        if wrong.any():
            *sample, channel, row, column = at = np.unravel_index(wrong.argmax(), wrong.shape)
            place = "".join(f"sample {first_sample + own} (from 0), " for own in sample)
            place += (
                f"channel {channel + 1}, " * (wrong.shape[-3] > 1)
                + f"row {row + 1}, column {column + 1}"
            )
            raise InputError(
                f"{place} is {'not listed' if written[at] is np.ma.masked else written[at]}: {problem}"
            )

    numbers, unlisted = np.ma.getdata(written), np.ma.getmaskarray(written)
    gains, missing = _linear(numbers, scale), np.isnan(numbers)
    if spec.missing == "refuse":
        refuse(missing, f"a gain must be a finite number; {MISSING_ADVICE}")
        if scale.endswith("db") and not array.edges:
            refuse(unlisted, f"in a sparse matrix that may be 0 dB; {MISSING_ADVICE}")
    gains[missing | unlisted] = 0.0
    refuse(~(gains <= 1e40) | np.isinf(gains), "a gain must be a finite number, at most 1e40")
    refuse(gains < 0, 'a gain cannot be negative (for dB, set scale = "db")')
    return gains
