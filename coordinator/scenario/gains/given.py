"""From the value of `channel.gains` to linear gains `[channel, transmitter, receiver]`.

The steps are:

1. Open the file or value as an array of any shape.
2. Decide what its rows are, and select one network from it, or one series of samples.
3. Convert its numbers to linear gains, and check them all. Signal gains that are given apart take
   the place of the diagonal, which is then the self-interference.
4. In a cellular network, give each user its station.
5. Apply shadowing and fading.

Until the last step the gains are those of *paths*: `[channel, transmitter, receiver]`, or in a
cellular network `[channel, user, station]`.
"""

from collections.abc import Generator
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from functools import cached_property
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
from .series import Series
from .serving import assign_stations, orientation_of, station_labels
from .signal_gains import SignalGains, signal_gains
from .values import LARGEST_GAIN, PathStatistics, linear_gains, scale_of, scale_warnings


class Gains(NamedTuple):
    """A network's gains, and what else is known of them if they were given and not modelled."""

    first: Array
    """`[channel, transmitter, receiver]`, linear, at slot 0."""
    read: GainsRead | None = None
    cells: Cells | None = None
    recording: Recording | None = None
    picked: PickedLinks | None = None
    self_interference: Array | None = None
    """`[channel, link]`, linear, if the source of the gains has any."""
    paths: Array | None = None
    """`[channel, user, station]`, linear, if the gains were given in that form and are fixed."""


def read_options(spec: Channel) -> ReadOptions:
    """The options with which the readers open the gains of this `[channel]`."""
    names = [field.name for field in fields(ReadOptions) if field.name in Channel.model_fields]
    keys = {name: getattr(spec, name) for name in names}
    has_stations = spec.serving is not None or spec.model == "cell_free"
    return ReadOptions(**keys, cells=has_stations, series=spec.time_axis is not None)


def _row_side_of_edges(array: FileArray, spec: Channel) -> Side:
    """Whether the first axis of an edge list's array holds the transmitters or the receivers."""
    if array.rows_are is not None:
        return "transmitter"
    if array.users_in_rows:  # Its columns are headed as user and station.
        if spec.rows is not None:
            return spec.rows
        if spec.direction is None:
            raise InputError(
                'it does not show which end transmits; set direction = "uplink" or "downlink"'
            )
        return "transmitter" if spec.direction == "uplink" else "receiver"
    if spec.rows == "receiver":
        raise InputError(
            'an edge list starts with the transmitter, but rows = "receiver"; '
            "head its columns tx and rx"
        )
    return "transmitter"


def _row_side(array: FileArray, spec: Channel) -> Side:
    """Whether the array's rows are transmitters or receivers. Its labels must agree with `rows`."""
    if array.edges:
        return _row_side_of_edges(array, spec)
    assert spec.rows is not None
    if array.keyed and array.rows_are and spec.order is None:
        return array.rows_are  # A JSON object has no rows but by its labels.
    if array.rows_are not in (None, spec.rows):
        raise InputError(
            f'its labels say that each row is a {array.rows_are}, but rows = "{spec.rows}"'
        )
    return spec.rows


class _GivenNetwork:
    """One network of an array that was opened.

    Attributes:
        rows: Which end of a path a row of the array stands for.
        orientation: Which axis holds the users, if the network is cellular.
        transposed: Whether the array's rows are receivers or stations, and so have to be swapped.
        series: The samples, if the array has an axis of time.
        selection: The part of the array, or of each sample, that is this network.
        scale: The value of `channel.scale`, or the one that the file implies.
        signal: The signal gains, if they are given apart.
    """

    def __init__(
        self, array: FileArray, path: Path | None, spec: Channel, channels: int, folder: Path
    ) -> None:
        self._array = array
        self._path = path
        self._spec = spec
        self.orientation = None
        self.series = None
        with self._locating_errors():
            self.rows = _row_side(array, spec)
            if spec.serving is None:
                self.transposed = self.rows == "receiver"
            else:
                self.orientation = orientation_of(array, spec, self.rows)
                self.transposed = not self.orientation.users_in_rows
            if spec.time_axis is None:
                self.selection = select_network(array, spec, channels, self.transposed)
                self.scale = scale_of(array, spec, self.selection.values)
            else:
                options = read_options(spec)
                self.series = Series(array, path, options, spec, channels, self.transposed)
                self.selection = self.series.selection
                self.scale = self.series.scale
        self.signal: SignalGains | None = None
        if spec.has_signal_gains:
            self.signal = signal_gains(array, self.selection, self.scale, spec, folder)

    @contextmanager
    def _locating_errors(self) -> Generator[None]:
        variable = self._array.variable
        in_variable = located(f"variable {variable}") if variable else nullcontext()
        with located("channel.gains"), reading_file(self._path), in_variable:
            yield

    @cached_property
    def statistics(self) -> PathStatistics:
        """The linear gains of the paths. Every value is checked when this is first used."""
        if self.signal is None:
            return self._as_written
        gains = self._as_written.mean.copy()
        diagonal = np.arange(len(gains[0]))
        gains[:, diagonal, diagonal] = self.signal.linear
        return PathStatistics.of_one_sample(gains)

    @property
    def self_interference(self) -> Array | None:
        """`[channel, link]`, linear."""
        return None if self.signal is None else self._as_written.mean.diagonal(axis1=1, axis2=2)

    def _passed_over(self, array: FileArray) -> tuple[str, ...]:
        """What the file holds besides, except the variable that gave the signal gains."""
        items = array.passed_over + self.selection.passed_over
        if self.signal is None or self.signal.read.variable is None:
            return items
        return tuple(item for item in items if item.split(" (")[0] != self.signal.read.variable)

    def signal_warnings(self) -> list[Notice]:
        if self.signal is None or self.self_interference is None:
            return []
        notes = list(self.signal.notes)
        if np.allclose(self.self_interference, self.signal.linear, rtol=1e-6, atol=0):
            text = (
                "the diagonal of channel.gains equals the signal gains, and was taken as "
                "self-interference; if it is the signal, leave out the signal gains"
            )
            notes.append(Notice("scale_suspect", text))
        return notes

    @cached_property
    def _as_written(self) -> PathStatistics:
        is_whole = self.selection.links.is_whole
        among_picked = nullcontext() if is_whole else located("counting only the picked links")
        with self._locating_errors(), among_picked:
            if self.series is not None:
                return self.series.statistics()
            gains = linear_gains(self._array, self._spec, self.selection.values, self.scale)
        return PathStatistics.of_one_sample(gains.swapaxes(1, 2) if self.transposed else gains)

    def scale_warnings(self, cells: Cells | None) -> list[Notice]:
        gains = self.statistics.mean[0]
        if self.transposed and cells is None:
            gains = gains.T  # As the file has them.
        is_direct = self._direct_paths(cells)
        by_strength = self._spec.serving == "strongest"
        return scale_warnings(self._array.notes, gains, is_direct, self.scale, by_strength)

    def _direct_paths(self, cells: Cells | None) -> Mask:
        """For the paths of one channel, whether each is that between the two ends of a link."""
        if cells is None:
            return np.eye(len(self.selection.links.indices), dtype=bool)
        return cells.serving[:, None] == np.arange(cells.stations)

    def _cells_summary(self, cells: Cells) -> CellsRead:
        labels_fit = self._array.shape[-2:] == self.selection.whole_shape
        users_in_rows = not self.transposed
        return CellsRead(
            direction=cells.direction,
            users_in_rows=users_in_rows,
            stations=cells.stations,
            station_labels=station_labels(self._array, users_in_rows) if labels_fit else (),
            serving=tuple((cells.serving + 1).tolist()),
            strongest=self._spec.serving == "strongest",
        )

    def _series_summary(self, series: Series) -> SeriesRead:
        spec = self._spec
        assert spec.time_axis is not None
        return SeriesRead(
            time_axis=spec.time_axis,
            samples=series.samples,
            slots_per_sample=spec.slots_per_sample,
            past_end=spec.past_end,
            loaded_whole=not self._array.in_slices,
        )

    def summary(self, cells: Cells | None) -> GainsRead:
        array = self._array
        spec = self._spec
        picked = self.selection.links
        statistics = self.statistics
        is_direct = self._direct_paths(cells)
        return GainsRead(
            file=None if self._path is None else spec.gains,
            form=array.form,
            variable=array.variable,
            shape=array.shape,
            index=spec.index,
            index_axis=None if spec.index is None else spec.index_axis,
            channel_axis=self.selection.channel_axis,
            order=spec.order,
            links=len(picked.indices),
            link_labels=tuple(picked.take(picked.labels)),
            edges=array.edges,
            rows=self.rows,
            scale=self.scale,
            direct_db=statistics.range_db(is_direct),
            cross_db=statistics.range_db(~is_direct),
            no_path=statistics.greatest.size - int(np.count_nonzero(statistics.greatest)),
            passed_over=self._passed_over(array),
            cells=None if cells is None else self._cells_summary(cells),
            series=None if self.series is None else self._series_summary(self.series),
            picked_links=() if picked.is_whole else tuple(index + 1 for index in picked.indices),
            available_links=picked.available,
            signal=None if self.signal is None else self.signal.read,
        )


def _variation(spec: Channel, channels: int, links: int, cells: Cells | None) -> Array | None:
    """The linear factor of shadowing and fading on each path, or None if there is neither."""
    if not spec.shadowing_db and spec.fading == "none":
        return None
    with np.errstate(all="ignore"):
        if cells is None:
            return fixed_variation(spec.as_model(), channels, links)
        return station_variation(spec.as_model(), channels, links, cells.stations)


def _recording(
    series: Series,
    statistics: PathStatistics,
    spec: Channel,
    cells: Cells | None,
    variation: Array | None,
) -> Recording:
    with np.errstate(all="ignore"):
        if variation is not None and not (statistics.greatest * variation).max() <= LARGEST_GAIN:
            raise InputError(
                "channel: these settings give gains outside the range of 1e-40 to 1e40"
            )
    return Recording(
        read=series,
        samples=series.samples,
        slots_per_sample=spec.slots_per_sample,
        repeats=spec.past_end == "repeat",
        ever=statistics.greatest > 0,
        lowest=statistics.least,
        cells=cells,
        loaded_bytes=series.loaded_bytes,
        variation=1.0 if variation is None else variation,
    )


def given_gains(
    spec: Channel, channels: int, folder: Path, notes: list[Notice], links: int | None = None
) -> Gains:
    """The gains that `spec.gains` holds or names, with the shadowing and fading that `spec` adds.

    A file's name starts from `folder`, and warnings go to `notes`. `links` is the number of links
    that the scenario describes, if it describes any.
    """
    path = path_from(folder, spec.gains) if isinstance(spec.gains, str) else None
    with located("channel.gains"):
        array = open_gains(path or spec.gains, read_options(spec), folder)
    if spec.rows is None and not array.edges:
        raise InputError(
            'channel.rows: say what a row of gains is, "transmitter" or "receiver"; '
            "no default is safe"
        )
    network = _GivenNetwork(array, path, spec, channels, folder)
    picked = network.selection.links

    cells = None
    if network.orientation is not None:
        with located("channel.gains"):
            check_size(len(picked.indices), channels)
        cells, cell_notes = assign_stations(
            array,
            spec,
            network.orientation,
            network.selection,
            mean_gains=lambda: network.statistics.mean,
            described_links=links,
        )
        notes += cell_notes
    notes += network.selection.notes + network.scale_warnings(cells) + network.signal_warnings()
    read = network.summary(cells)

    variation = _variation(spec, channels, len(picked.indices), cells)
    if network.series is not None:
        recording = _recording(network.series, network.statistics, spec, cells, variation)
        return Gains(recording.at(0), read, cells, recording, picked)
    gains = network.statistics.mean
    if variation is not None:
        with np.errstate(all="ignore"):
            gains = gains * variation
    if cells is not None:
        return Gains(cells.between_links(gains), read, cells, picked=picked, paths=gains)
    return Gains(gains, read, cells, picked=picked, self_interference=network.self_interference)


def check_link_names(read: GainsRead | None, links: list[Link]) -> None:
    """Refuse links that are named like the gains' labels but are listed in another order.

    Links are matched to the gains by position, never by name.
    """
    names = [link.name or "" for link in links]
    if read is not None and sorted(names) == sorted(read.link_labels):
        both = f"their names and the labels of the gains ({first_few(read.link_labels)})"
        with located("links"):
            check_same_order(names, read.link_labels, both)
