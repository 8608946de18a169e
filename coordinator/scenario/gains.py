"""From a matrix in any supported form to linear gains `[channel, transmitter, receiver]`."""

from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array, Mask, Value
from ...nodes.base.textfile import path_from
from .files.arrays import open_array
from .files.cells import MISSING_ADVICE
from .files.headings import check_same_order
from .files.inline import open_inline
from .files.inputs import GainsRead
from .files.opened import FileArray, ReadOptions, Side, reading, some
from .messages import located
from .schema import Channel, Link
from .selection import select_network


def _rows(array: FileArray, spec: Channel) -> Side:
    if array.edges:
        if spec.rows == "receiver" and array.rows_are is None:
            raise InputError(
                'an edge list starts with the transmitter, but rows = "receiver"; head its columns tx and rx'
            )
        return "transmitter"
    assert spec.rows is not None
    if array.keyed and array.rows_are and spec.order is None:
        return array.rows_are  # A JSON object has no rows but by its labels.
    if array.rows_are not in (None, spec.rows):
        raise InputError(f'its labels say that each row is a {array.rows_are}, but rows = "{spec.rows}"')
    return spec.rows


def _scale(array: FileArray, spec: Channel, written: Value) -> str:
    """The file's own unit stands in for a `scale` that is not given, and may not contradict one that is."""
    if array.decibels is None:
        return spec.scale
    positive = bool((written.real > 0).any())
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


def _refuse(wrong: Mask, written: Value, problem: str) -> None:
    if wrong.any():
        channel, row, column = np.unravel_index(wrong.argmax(), wrong.shape)
        place = f"channel {channel + 1}, " * (len(wrong) > 1) + f"row {row + 1}, column {column + 1}"
        value = written[channel, row, column]
        raise InputError(f"{place} is {'not listed' if value is np.ma.masked else value}: {problem}")


def _gains(array: FileArray, spec: Channel, written: Value) -> tuple[Array, str]:
    numbers, unlisted = np.ma.getdata(written), np.ma.getmaskarray(written)
    if numbers.dtype.kind not in "iufc":
        raise InputError(f"it holds {numbers.dtype} values, not numbers")
    gains = _linear(numbers, scale := _scale(array, spec, numbers))
    diagonal, missing = np.eye(gains.shape[-1], dtype=bool), np.isnan(numbers)
    _refuse(diagonal & (missing | unlisted), written, "a direct gain must be positive, and cannot be missing")
    if spec.missing == "refuse":
        _refuse(missing, written, f"a gain must be a finite number; {MISSING_ADVICE}")
        if scale.endswith("db") and not array.edges:
            _refuse(unlisted, written, f"in a sparse matrix that may be 0 dB; {MISSING_ADVICE}")
    gains[missing | unlisted] = 0.0
    _refuse(~(gains <= 1e40) | np.isinf(gains), written, "a gain must be a finite number, at most 1e40")
    _refuse(gains < 0, written, 'a gain cannot be negative (for dB, set scale = "db")')
    _refuse(diagonal & (gains < 1e-40), written, "a direct gain must be positive, at least 1e-40")
    return gains, scale


def _range_db(gains: Array, among: Mask) -> tuple[float, float]:
    least, greatest = 10 * np.log10([gains.min(where=among, initial=np.inf), gains.max(where=among, initial=0.0)])
    return float(least), float(greatest)


def _doubts(array: FileArray, gains: Array, scale: str) -> list[Notice]:
    question = f'is channel.scale = "{scale}" right for these values?'
    notes = [note for note in array.notes if note.code != "scale_suspect"]
    doubts = [note.text for note in array.notes if note.code == "scale_suspect" and not scale.endswith("db")]
    sample = gains[0, :200, :200]
    if (sample.diagonal() == sample.min(axis=1)).mean() > 0.5 and (sample.diagonal() < sample.max(axis=1)).all():
        doubts.append("most links' direct gain is their weakest")
    return notes + [Notice("scale_suspect", f"{doubt}; {question}") for doubt in doubts]


def given_gains(spec: Channel, channels: int, folder: Path, notes: list[Notice]) -> tuple[Array, GainsRead]:
    options = ReadOptions(**{own.name: getattr(spec, own.name) for own in fields(ReadOptions)})
    path = path_from(folder, spec.gains) if isinstance(spec.gains, str) else None
    with located("channel.gains"):
        array = open_inline(spec.gains, options) if path is None else open_array(path, options)
    if spec.rows is None and not array.edges:
        raise InputError('channel.rows: say what a row of gains is, "transmitter" or "receiver"; no default is safe')
    in_variable = located(f"variable {array.variable}") if array.variable else nullcontext()
    with located("channel.gains"), nullcontext() if path is None else reading(path), in_variable:
        selected = select_network(array, spec, channels)
        rows, (gains, scale) = _rows(array, spec), _gains(array, spec, selected.values)
    notes += selected.notes + _doubts(array, gains, scale)
    links = gains.shape[-1]
    diagonal = np.eye(links, dtype=bool)
    crossing = ~diagonal & (gains > 0)
    read = GainsRead(
        file=None if path is None else spec.gains,
        form=array.form,
        variable=array.variable,
        shape=array.shape,
        index=spec.index,
        index_axis=None if spec.index is None else spec.index_axis,
        channel_axis=selected.channel_axis,
        order=spec.order,
        links=links,
        link_labels=array.link_labels if array.shape[-2:] == (links, links) else (),
        edges=array.edges,
        rows=rows,
        scale=scale,
        direct_db=_range_db(gains, diagonal),
        cross_db=_range_db(gains, crossing) if crossing.any() else None,
        no_path=gains.size - int(np.count_nonzero(gains)),
        passed_over=array.passed_over,
    )
    return gains if rows == "transmitter" else gains.swapaxes(1, 2), read


def check_link_names(read: GainsRead | None, links: list[Link]) -> None:
    """Links are matched to the gains by position, so names that match the gains' labels must do so in order."""
    names = [link.name or "" for link in links]
    if read is not None and sorted(names) == sorted(read.link_labels):
        with located("links"):
            check_same_order(
                names, read.link_labels, f"their names and the labels of the gains ({some(list(read.link_labels))})"
            )
