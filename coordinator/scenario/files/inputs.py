"""What was read for a scenario, so that a person can see that it is what they meant."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from .opened import shape_text, some


def _passed_over(items: tuple[str, ...]) -> str:
    return f"passed over {some(list(items)) or 'nothing'}"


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
    direct_db: tuple[float, float]
    cross_db: tuple[float, float] | None
    """The least and the greatest, among the paths that exist."""
    no_path: int
    passed_over: tuple[str, ...]

    def __str__(self) -> str:
        shape = shape_text(self.shape)
        parts = [
            f"{self.file} ({self.form})",
            self.variable and f"variable {self.variable}",
            f"an edge list of {shape}" if self.edges else shape,
            self.edges and self.link_labels and f"links in the order {some(list(self.link_labels), 4)}",
            self.index is not None and f"network {self.index} along axis {self.index_axis}",
            self.order and f"stored {self.order.replace('_', ' ')}",
            self.channel_axis is not None and f"channels along axis {self.channel_axis}",
            self.shape[-2:] != (self.links,) * 2 and f"{self.links} links",
            "from transmitter to receiver" if self.edges else f"each row a {self.rows}",
            f"scale {self.scale}",
            "direct gains {:.1f} to {:.1f} dB".format(*self.direct_db),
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
        return f"{source}, {self.links} link(s), columns {columns}; {_passed_over(self.passed_over)}"


@dataclass(frozen=True)
class Inputs:
    gains: GainsRead | None
    links: LinksRead | None

    @property
    def line(self) -> str:
        """Empty if the scenario names no file."""
        return " ".join(f"Read {part}." for part in (self.gains, self.links) if part is not None and part.file)

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))
