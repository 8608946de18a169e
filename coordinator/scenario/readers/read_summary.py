"""What was read for a scenario, so that a person can see that it is what they meant."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from .file_array import shape_text, some


def _passed_over(items: tuple[str, ...]) -> str:
    return f"passed over {some(list(items)) or 'nothing'}"


@dataclass(frozen=True)
class CellsRead:
    direction: str
    users_in_rows: bool
    stations: int
    station_labels: tuple[str, ...]
    serving: tuple[int, ...]
    """From 1."""
    strongest: bool

    def __str__(self) -> str:
        users, stations = f"{len(self.serving)} users", f"{self.stations} stations"
        stations += f" ({some(list(self.station_labels), 4)})" * bool(self.station_labels)
        sides = f"{users} by {stations}" if self.users_in_rows else f"{stations} by {users}"
        serving = some(list(map(str, self.serving)), 12)
        return (
            f"{self.direction} of {sides}, served by {'the strongest: ' * self.strongest}{serving}"
        )


@dataclass(frozen=True)
class SeriesRead:
    time_axis: int
    samples: int
    slots_per_sample: int
    past_end: str
    loaded_whole: bool

    def __str__(self) -> str:
        then = "repeated" if self.past_end == "repeat" else "the last held"
        played = f"{self.samples:,} samples along axis {self.time_axis} of {self.slots_per_sample:,} slot(s) each"
        return (
            f"{played} and then {then}, {'loaded whole' if self.loaded_whole else 'read in slices'}"
        )


@dataclass(frozen=True)
class GainsRead:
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
    """The least and the greatest, among the paths that exist."""
    no_path: int
    passed_over: tuple[str, ...]
    cells: CellsRead | None = None
    series: SeriesRead | None = None
    picked_links: tuple[int, ...] = ()
    """The numbers, from 1, that the links have in the gains; empty if all are used as they are."""
    available_links: int = 0
    """The number of links in the gains, before any are picked."""

    def __str__(self) -> str:
        shape = shape_text(self.shape)
        picked = list(self.link_labels or map(str, self.picked_links))
        parts = [
            f"{self.file or 'channel.gains'} ({self.form})",
            self.variable and f"variable {self.variable}",
            f"an edge list of {shape}" if self.edges else shape,
            self.edges
            and self.link_labels
            and f"links in the order {some(list(self.link_labels), 4)}",
            self.index is not None and f"network {self.index} along axis {self.index_axis}",
            self.series and str(self.series),
            self.order and f"stored {self.order.replace('_', ' ')}",
            self.channel_axis is not None and f"channels along axis {self.channel_axis}",
            str(self.cells)
            if self.cells
            else self.shape[-2:] != (self.links,) * 2 and f"{self.links} links",
            self.picked_links and f"picked as {some(picked, 12)}",
            "from transmitter to receiver"
            if self.edges and not self.cells
            else f"each row a {self.rows}",
            f"scale {self.scale}",
            "direct gains {:.1f} to {:.1f} dB".format(*self.direct_db)
            if self.direct_db
            else "no direct gain",
            self.cross_db and "cross gains {:.1f} to {:.1f} dB".format(*self.cross_db),
            self.no_path and f"{self.no_path:,} with no path",
        ]
        return f"{', '.join(part for part in parts if isinstance(part, str))}; {_passed_over(self.passed_over)}"


@dataclass(frozen=True)
class LinksRead:
    file: str | None
    sheet: str | None
    links: int
    columns: tuple[str, ...]
    from_degrees: bool
    passed_over: tuple[str, ...]

    def __str__(self) -> str:
        source = f"{self.file}, sheet {self.sheet}" if self.sheet else self.file
        columns = ", ".join(self.columns) + ", with degrees converted to metres" * self.from_degrees
        return (
            f"{source}, {self.links} link(s), columns {columns}; {_passed_over(self.passed_over)}"
        )


@dataclass(frozen=True)
class Inputs:
    gains: GainsRead | None
    links: LinksRead | None

    @property
    def line(self) -> str:
        """Empty if the scenario names no file, and holds a plain square matrix or none."""
        gains, links = self.gains, self.links
        told = (
            gains and (gains.file or gains.cells or gains.series or gains.picked_links) and gains,
            links and links.file and links,
        )
        return " ".join(f"Read {part}." for part in told if part)

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))
