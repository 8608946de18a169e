"""What was read for a scenario, so that a person can see that it is what they meant.

Each class prints as a part of the line "Read g.mat (MATLAB), variable G, ...". Its fields are the
keys under "read" in JSON output.
"""

import json
from dataclasses import asdict, dataclass
from typing import Any

from .file_array import first_few, shape_text

_LABELS_SHOWN = 4
_NUMBERS_SHOWN = 12


def _passed_over(items: tuple[str, ...]) -> str:
    return f"passed over {first_few(items) or 'nothing'}"


def _range_text(range_db: tuple[float, float]) -> str:
    least, greatest = range_db
    return f"{least:.1f} to {greatest:.1f} dB"


@dataclass(frozen=True)
class CellsRead:
    """How a matrix of users and stations was understood."""

    direction: str
    users_in_rows: bool
    stations: int
    station_labels: tuple[str, ...]
    serving: tuple[int, ...]
    """Each user's station, from 1."""
    strongest: bool
    """Whether each user was given its strongest station, and not one from a list."""

    def __str__(self) -> str:
        users = f"{len(self.serving)} users"
        stations = f"{self.stations} stations"
        if self.station_labels:
            stations += f" ({first_few(self.station_labels, _LABELS_SHOWN)})"
        sides = f"{users} by {stations}" if self.users_in_rows else f"{stations} by {users}"
        serving = first_few(list(map(str, self.serving)), _NUMBERS_SHOWN)
        if self.strongest:
            serving = f"the strongest: {serving}"
        return f"{self.direction} of {sides}, served by {serving}"


@dataclass(frozen=True)
class CellFreeRead:
    """How the large-scale gains of a cell-free network were understood."""

    users: int
    access_points: int
    users_in_rows: bool

    def __str__(self) -> str:
        users = f"{self.users} users"
        access_points = f"{self.access_points} access points"
        if self.users_in_rows:
            return f"cell-free uplink of {users} by {access_points}"
        return f"cell-free uplink of {access_points} by {users}"


@dataclass(frozen=True)
class SeriesRead:
    """How a recorded series of gains is played."""

    time_axis: int
    samples: int
    slots_per_sample: int
    past_end: str
    loaded_whole: bool

    def __str__(self) -> str:
        afterwards = "repeated" if self.past_end == "repeat" else "the last held"
        loading = "loaded whole" if self.loaded_whole else "read in slices"
        return (
            f"{self.samples:,} samples along axis {self.time_axis} "
            f"of {self.slots_per_sample:,} slot(s) each and then {afterwards}, {loading}"
        )


@dataclass(frozen=True)
class SignalRead:
    """Where the signal gains came from, if the matrix holds only interference."""

    file: str | None
    variable: str | None
    axes: tuple[str, ...]
    """What each axis counts, without those of length 1."""
    shape: tuple[int, ...]

    def __str__(self) -> str:
        source = self.file or "channel.signal_gains"
        if self.variable:
            source += f" variable {self.variable}"
        axes = " by ".join(self.axes) or "one link"
        if "cells" in self.axes:
            axes += ", numbered cell after cell"
        return (
            f"self-interference on the diagonal, signal gains from {source} "
            f"({shape_text(self.shape)}, {axes})"
        )


@dataclass(frozen=True)
class GainsRead:
    """Where the gains came from, which part of the array was taken, and their range."""

    file: str | None
    """As the scenario names it; None for gains that it holds itself."""
    form: str
    variable: str | None
    shape: tuple[int, ...]
    """Of the whole array, before a network is picked."""
    index: int | None
    index_axis: int | None
    channel_axis: int | None
    order: str | None
    links: int
    link_labels: tuple[str, ...]
    edges: bool
    rows: str
    scale: str
    direct_db: tuple[float, float] | None
    cross_db: tuple[float, float] | None
    """Like `direct_db`, the least and the greatest gain among the paths that exist."""
    no_path: int
    """The number of gains that are 0."""
    passed_over: tuple[str, ...]
    cells: CellsRead | CellFreeRead | None = None
    series: SeriesRead | None = None
    picked_links: tuple[int, ...] = ()
    """The numbers, from 1, that the links have in the gains; empty if all are used as they are."""
    available_links: int = 0
    """The number of links in the gains, before any are picked."""
    signal: SignalRead | None = None

    def _source_phrases(self) -> list[str]:
        phrases = [f"{self.file or 'channel.gains'} ({self.form})"]
        if self.variable:
            phrases.append(f"variable {self.variable}")
        shape = shape_text(self.shape)
        phrases.append(f"an edge list of {shape}" if self.edges else shape)
        if self.edges and self.link_labels:
            phrases.append(f"links in the order {first_few(self.link_labels, _LABELS_SHOWN)}")
        return phrases

    def _selection_phrases(self) -> list[str]:
        phrases: list[str] = []
        if self.index is not None:
            phrases.append(f"network {self.index} along axis {self.index_axis}")
        if self.series:
            phrases.append(str(self.series))
        if self.order:
            phrases.append(f"stored {self.order.replace('_', ' ')}")
        if self.channel_axis is not None:
            phrases.append(f"channels along axis {self.channel_axis}")
        if self.cells:
            phrases.append(str(self.cells))
        elif self.shape[-2:] != (self.links, self.links):
            phrases.append(f"{self.links} links")
        if self.picked_links:
            picked = self.link_labels or list(map(str, self.picked_links))
            phrases.append(f"picked as {first_few(picked, _NUMBERS_SHOWN)}")
        return phrases

    def _value_phrases(self) -> list[str]:
        if self.edges and not self.cells:
            phrases = ["from transmitter to receiver"]
        else:
            phrases = [f"each row a {self.rows}"]
        phrases.append(f"scale {self.scale}")
        if self.signal:
            phrases.append(str(self.signal))
        is_cell_free = isinstance(self.cells, CellFreeRead)
        direct = "each user's strongest gain" if is_cell_free else "direct gains"
        cross = "other gains" if is_cell_free else "cross gains"
        if self.direct_db:
            phrases.append(f"{direct} {_range_text(self.direct_db)}")
        else:
            phrases.append("no direct gain")
        if self.cross_db:
            phrases.append(f"{cross} {_range_text(self.cross_db)}")
        if self.no_path:
            phrases.append(f"{self.no_path:,} with no path")
        return phrases

    def __str__(self) -> str:
        phrases = self._source_phrases() + self._selection_phrases() + self._value_phrases()
        return f"{', '.join(phrases)}; {_passed_over(self.passed_over)}"


@dataclass(frozen=True)
class LinksRead:
    """Where a table of links came from, and which keys its columns gave."""

    file: str | None
    sheet: str | None
    links: int
    columns: tuple[str, ...]
    from_degrees: bool
    """Whether the positions were latitudes and longitudes."""
    passed_over: tuple[str, ...]

    def __str__(self) -> str:
        source = f"{self.file}, sheet {self.sheet}" if self.sheet else self.file
        columns = ", ".join(self.columns)
        if self.from_degrees:
            columns += ", with degrees converted to metres"
        passed_over = _passed_over(self.passed_over)
        return f"{source}, {self.links} link(s), columns {columns}; {passed_over}"


@dataclass(frozen=True)
class Inputs:
    """All that was read for one scenario."""

    gains: GainsRead | None
    links: LinksRead | None

    @property
    def line(self) -> str:
        """The line to print. It is empty if no file was read and no choice was made."""
        sentences: list[str] = []
        gains = self.gains
        has_signal_file = gains and gains.signal and gains.signal.file
        if gains and (
            gains.file or has_signal_file or gains.cells or gains.series or gains.picked_links
        ):
            sentences.append(f"Read {gains}.")
        if self.links and self.links.file:
            sentences.append(f"Read {self.links}.")
        return " ".join(sentences)

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))  # This turns the tuples into lists.
