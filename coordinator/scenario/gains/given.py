"""From a matrix in any supported form to linear gains `[channel, transmitter, receiver]`."""

from collections.abc import Generator
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array, Mask
from ....nodes.system.textfile import path_from
from ...radio.cells import Cells
from ...radio.propagation import fixed_variation, station_variation
from ...radio.recording import Recording
from ..parsing.size_limits import check_size
from ..readers.file_array import FileArray, ReadOptions, Side, first_few, reading_file
from ..readers.read_summary import CellsRead, GainsRead, SeriesRead
from ..readers.tables.headings import check_same_order
from ..schema import Channel, Link
from ..stored_readings import open_gains
from ..validation_messages import located
from .picked_links import PickedLinks
from .selection import select_network
from .series import Series, Survey
from .serving import cells_of, orientation
from .values import linear_gains, scale_of

# Numbers that all lie here are path losses in dB far more often than gains.
_LIKE_LOSSES = (30.0, 250.0)


class Gains(NamedTuple):
    first: Array
    """At slot 0."""
    read: GainsRead | None = None
    cells: Cells | None = None
    recording: Recording | None = None
    picked: PickedLinks | None = None


def _rows(array: FileArray, spec: Channel) -> Side:
    if (
        array.edges and array.users_in_rows and array.rows_are is None
    ):  # Headed by user and station.
        if spec.rows is None and spec.direction is None:
            raise InputError(
                'it does not show which end transmits; set direction = "uplink" or "downlink"'
            )
        return spec.rows or ("transmitter" if spec.direction == "uplink" else "receiver")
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
        raise InputError(
            f'its labels say that each row is a {array.rows_are}, but rows = "{spec.rows}"'
        )
    return spec.rows


def _range_db(survey: Survey, among: Mask) -> tuple[float, float] | None:
    among = among & (survey.greatest > 0)
    least, greatest = (
        survey.least.min(where=among, initial=np.inf),
        survey.greatest.max(where=among, initial=0.0),
    )
    return (float(10 * np.log10(least)), float(10 * np.log10(greatest))) if greatest else None


def _doubts(
    array: FileArray, gains: Array, direct: Mask, scale: str, by_strength: bool
) -> list[Notice]:
    """`gains` has one link a row."""
    question = f'is channel.scale = "{scale}" right for these values?'
    notes = [note for note in array.notes if note.code != "scale_suspect"]
    doubts = [
        note.text
        for note in array.notes
        if note.code == "scale_suspect" and not scale.endswith("db")
    ]
    sample = gains[0, :200]
    own = sample[direct[:200]]
    if ((own > 0) & (own == sample.min(axis=1))).mean() > 0.5 and (own < sample.max(axis=1)).all():
        doubts.append("most links' direct gain is their weakest")
    elif by_strength and scale in ("linear", "db") and sample.min() > 0:
        written = sample if scale == "linear" else 10 * np.log10(sample)
        doubts += ["they look like losses in dB"] * bool(
            _LIKE_LOSSES[0] < written.min() <= written.max() < _LIKE_LOSSES[1]
        )
    return notes + [Notice("scale_suspect", f"{doubt}; {question}") for doubt in doubts]


def read_options(spec: Channel) -> ReadOptions:
    keys = {
        own.name: getattr(spec, own.name)
        for own in fields(ReadOptions)
        if own.name in Channel.model_fields
    }
    return ReadOptions(**keys, cells=spec.serving is not None, series=spec.time_axis is not None)


@contextmanager
def _inside(path: Path | None, array: FileArray) -> Generator[None]:
    in_variable = located(f"variable {array.variable}") if array.variable else nullcontext()
    with located("channel.gains"), reading_file(path), in_variable:
        yield


def _variation(spec: Channel, channels: int, links: int, cells: Cells | None) -> Array | None:
    if not spec.shadowing_db and spec.fading == "none":
        return None
    with np.errstate(all="ignore"):
        if cells is None:
            return fixed_variation(spec.as_model(), channels, links)
        return station_variation(spec.as_model(), channels, links, cells.stations)


def given_gains(
    spec: Channel, channels: int, folder: Path, notes: list[Notice], links: int | None = None
) -> Gains:
    """With the shadowing and fading that `spec` adds. `links` is the number of link tables, if there are any."""
    options = read_options(spec)
    path = path_from(folder, spec.gains) if isinstance(spec.gains, str) else None
    with located("channel.gains"):
        array = open_gains(path or spec.gains, options, folder)
    if spec.rows is None and not array.edges:
        raise InputError(
            'channel.rows: say what a row of gains is, "transmitter" or "receiver"; no default is safe'
        )
    with _inside(path, array):
        rows = _rows(array, spec)
        facing = orientation(array, spec, rows) if options.cells else None
        # From here on a matrix is by transmitter, or by user.
        turned = rows == "receiver" if facing is None else not facing.users_in_rows
        series = Series(array, path, options, spec, channels, turned) if options.series else None
        selected = series.selection if series else select_network(array, spec, channels, turned)
        picked = selected.links
        scale = series.scale if series else scale_of(array, spec, selected.values)

    def surveyed() -> Survey:
        among = nullcontext() if picked.is_whole else located("counting only the picked links")
        with _inside(path, array), among:
            if series is not None:
                return series.survey()
            gains = linear_gains(array, spec, selected.values, scale)
        return Survey(*[gains.swapaxes(1, 2) if turned else gains] * 4)

    cells = None
    count = len(picked.indices)
    if facing is not None:
        with located("channel.gains"):
            check_size(count, channels)
        cells, said = cells_of(
            array, spec, facing, selected.sides, lambda: surveyed().mean, links, picked
        )
        notes += said
    direct = (
        np.eye(count, dtype=bool)
        if cells is None
        else cells.serving[:, None] == np.arange(cells.stations)
    )
    survey = surveyed()
    as_written = survey.mean.swapaxes(1, 2) if turned and cells is None else survey.mean
    notes += selected.notes + _doubts(array, as_written, direct, scale, spec.serving == "strongest")
    read = GainsRead(
        file=None if path is None else spec.gains,
        form=array.form,
        variable=array.variable,
        shape=array.shape,
        index=spec.index,
        index_axis=None if spec.index is None else spec.index_axis,
        channel_axis=selected.channel_axis,
        order=spec.order,
        links=count,
        link_labels=tuple(picked.take(picked.labels)),
        edges=array.edges,
        rows=rows,
        scale=scale,
        direct_db=_range_db(survey, direct),
        cross_db=_range_db(survey, ~direct),
        no_path=survey.greatest.size - int(np.count_nonzero(survey.greatest)),
        passed_over=(*array.passed_over, *selected.passed_over),
        picked_links=() if picked.is_whole else tuple(index + 1 for index in picked.indices),
        available_links=picked.available,
    )
    if cells is not None:
        stations = array.axis_labels[not turned] if array.shape[-2:] == selected.sides else ()
        serving = tuple((cells.serving + 1).tolist())
        served = CellsRead(
            cells.direction,
            not turned,
            cells.stations,
            stations,
            serving,
            spec.serving == "strongest",
        )
        read = replace(read, cells=served)
    variation = _variation(spec, channels, count, cells)
    if series is None:
        with np.errstate(all="ignore"):
            paths = survey.mean if variation is None else survey.mean * variation
        return Gains(
            paths if cells is None else cells.between_links(paths), read, cells, picked=picked
        )
    assert spec.time_axis is not None
    played = series.samples, spec.slots_per_sample, spec.past_end == "repeat"
    recording = Recording(
        series, *played, survey.greatest > 0, survey.lowest, cells, series.loaded_bytes
    )
    if variation is not None:
        with np.errstate(all="ignore"):
            if not (survey.greatest * variation).max() <= 1e40:
                raise InputError(
                    "channel: these settings give gains outside the range of 1e-40 to 1e40"
                )
        recording = replace(recording, variation=variation)
    about = SeriesRead(
        spec.time_axis, series.samples, spec.slots_per_sample, spec.past_end, not array.in_slices
    )
    return Gains(recording.at(0), replace(read, series=about), cells, recording, picked)


def check_link_names(read: GainsRead | None, links: list[Link]) -> None:
    """Links are matched to the gains by position, so names that match the gains' labels must do so in order."""
    names = [link.name or "" for link in links]
    if read is not None and sorted(names) == sorted(read.link_labels):
        with located("links"):
            check_same_order(
                names,
                read.link_labels,
                f"their names and the labels of the gains ({first_few(list(read.link_labels))})",
            )
