"""From the numbers that a file holds to linear gains, with checks that they can be gains."""

from typing import NamedTuple, Self

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import AnyArray, Array, Mask
from ..readers.file_array import NUMERIC_KINDS, Decibels, FileArray
from ..readers.tables.cells import MISSING_ADVICE
from ..schema import Channel

LARGEST_GAIN = 1e40
_UNIT_NAMES: dict[Decibels, str] = {
    "db": "in dB",
    "gain_db": "gains in dB",
    "loss_db": "losses in dB",
}
# So many links are enough to judge the scale by.
_SAMPLE_LINKS = 200
# Numbers that all lie between these are path losses in dB far more often than gains.
_LEAST_LOSS_DB = 30.0
_GREATEST_LOSS_DB = 250.0


class PathStatistics(NamedTuple):
    """Each path's linear gain over all samples, as `[channel, transmitter, receiver]`.

    In a cellular network the shape is `[channel, user, station]`.
    """

    mean: Array
    least: Array
    least_positive: Array
    """It has no meaning for a path whose gain is always 0."""
    greatest: Array

    @classmethod
    def of_one_sample(cls, gains: Array) -> Self:
        return cls(mean=gains, least=gains, least_positive=gains, greatest=gains)

    def range_db(self, paths: Mask) -> tuple[float, float] | None:
        """The least and the greatest gain above 0 on these paths, or None if they have none."""
        existing = paths & (self.greatest > 0)
        if not existing.any():
            return None
        least = self.least_positive.min(where=existing, initial=np.inf)
        greatest = self.greatest.max(where=existing, initial=0.0)
        return float(10 * np.log10(least)), float(10 * np.log10(greatest))


def _fitting_scales(unit: Decibels, written: AnyArray, scale: str) -> list[str]:
    """The values of `channel.scale` that agree with the unit that a file names."""
    has_positive = (np.real(np.ma.getdata(written)) > 0).any()
    # Losses are also written as negative numbers, which makes them gains.
    if unit == "loss_db" and has_positive:
        return ["loss_db"]
    if unit == "db" and (has_positive or scale == "loss_db"):
        return ["db", "loss_db"]
    return ["db"]


def scale_of(array: FileArray, spec: Channel, written: AnyArray) -> str:
    """The scale of the numbers `written`, which are a part of `array`.

    A unit that the file names stands in for `channel.scale`, and must not contradict it.
    """
    if written.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"it holds {written.dtype} values, not numbers")
    if array.decibels is None:
        return spec.scale
    fitting = _fitting_scales(array.decibels, written, spec.scale)
    if spec.scale in fitting:
        return spec.scale
    if len(fitting) == 1 and "scale" not in spec.model_fields_set:
        return fitting[0]
    choices = " or ".join(f'"{scale}"' for scale in fitting)
    unit = _UNIT_NAMES[array.decibels]
    raise InputError(f"it says that its values are {unit}; set scale = {choices}")


def to_linear(numbers: AnyArray, scale: str) -> Array:
    """The linear power gains, as a new array."""
    if numbers.dtype.kind == "c" and scale != "amplitude":
        raise InputError('it holds complex numbers; set scale = "amplitude" to take |h|^2')
    with np.errstate(over="ignore", invalid="ignore"):
        if scale == "amplitude":
            return np.abs(numbers.astype(np.complex128)) ** 2
        values = np.array(numbers, dtype=np.float64)
        if scale == "linear":
            return values
        db_per_decade = 10.0 if scale == "db" else -10.0
        return 10.0 ** (values / db_per_decade)


def _first_wrong_entry(written: AnyArray, is_wrong: Mask, first_sample: int) -> str:
    """Where it is and what it holds, as "row 1, column 2 is nan"."""
    position = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
    channel, row, column = position[-3:]
    place = f"row {row + 1}, column {column + 1}"
    if is_wrong.shape[-3] > 1:
        place = f"channel {channel + 1}, {place}"
    if is_wrong.ndim > 3:
        place = f"sample {first_sample + position[0]} (from 0), {place}"
    value = written[position]
    return f"{place} is {'not listed' if value is np.ma.masked else value}"


def linear_gains(
    array: FileArray, spec: Channel, written: AnyArray, scale: str, first_sample: int = 0
) -> Array:
    """The numbers `written` as linear gains of the same shape, with 0 where there is no path.

    `written` is a part of `array`: `[channel, row, column]`, or `[sample, channel, row, column]`
    from the sample `first_sample` on. The first number that cannot be a gain is refused.
    """

    def refuse(is_wrong: Mask, problem: str) -> None:
        if is_wrong.any():
            raise InputError(f"{_first_wrong_entry(written, is_wrong, first_sample)}: {problem}")

    numbers = np.ma.getdata(written)
    gains = to_linear(numbers, scale)
    is_nan = np.isnan(numbers)
    is_unlisted = np.ma.getmaskarray(written)
    if spec.missing == "refuse":
        refuse(is_nan, f"a gain must be a finite number; {MISSING_ADVICE}")
        if scale.endswith("db") and not array.edges:
            refuse(is_unlisted, f"in a sparse matrix that may be 0 dB; {MISSING_ADVICE}")
    gains[is_nan | is_unlisted] = 0.0
    is_too_large = ~(gains <= LARGEST_GAIN) | np.isinf(gains)
    refuse(is_too_large, "a gain must be a finite number, at most 1e40")
    refuse(gains < 0, 'a gain cannot be negative (for dB, set scale = "db")')
    return gains


def _direct_gains_are_weakest(gains: Array, is_direct: Mask) -> bool:
    """Whether most rows have their least gain on the direct path, and none its greatest."""
    direct = gains[is_direct]
    is_weakest = (direct > 0) & (direct == gains.min(axis=1))
    return bool(is_weakest.mean() > 0.5 and (direct < gains.max(axis=1)).all())


def _look_like_losses(gains: Array, scale: str) -> bool:
    if scale not in ("linear", "db") or gains.min() <= 0:
        return False
    written = gains if scale == "linear" else 10 * np.log10(gains)
    return bool(written.min() > _LEAST_LOSS_DB and written.max() < _GREATEST_LOSS_DB)


def scale_warnings(
    file_notes: tuple[Notice, ...], gains: Array, is_direct: Mask, scale: str, by_strength: bool
) -> list[Notice]:
    """The file's own warnings, followed by any signs that `scale` is wrong.

    Args:
        file_notes: From the reader. Those about the scale are dropped if it is in dB.
        gains: The linear gains of one channel, with one row for each link.
        is_direct: Which of them is the direct gain of its row.
        scale: The scale in which they were read.
        by_strength: Whether each user was given its strongest station, so that its direct gain is
            the greatest in any scale.
    """
    warnings = [note for note in file_notes if note.code != "scale_suspect"]
    doubts: list[str] = []
    if not scale.endswith("db"):
        doubts += [note.text for note in file_notes if note.code == "scale_suspect"]
    sample = gains[:_SAMPLE_LINKS]
    if _direct_gains_are_weakest(sample, is_direct[:_SAMPLE_LINKS]):
        doubts.append("most links' direct gain is their weakest")
    elif by_strength and _look_like_losses(sample, scale):
        doubts.append("they look like losses in dB")
    question = f'is channel.scale = "{scale}" right for these values?'
    return warnings + [Notice("scale_suspect", f"{doubt}; {question}") for doubt in doubts]
