"""The tables that give a network its gains."""

import dataclasses
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ....nodes.base.numerics import Array
from ...radio.propagation import ChannelModel, random_positions
from ...radio.torus import Torus
from ..parsing.size_limits import MOST_LINKS, MOST_SLOTS
from ..parsing.units import milliwatts
from .fields import NotNegative, Positive, Section, Seed, quantity
from .links import Link

_MOST_METRES = 1e9
_DEFAULT_METRES_TO_STATION = 35.0
"""The least distance from a user to its station, unless `layout.shortest` is given."""
_CELL_FREE_LOSS = {
    "loss_at_1km_db": 140.7,
    "loss_per_decade_db": 35.0,
    "min_distance": 10.0,
    "shadowing_db": 8.0,
}
"""The defaults of the model "cell_free", where they differ from those of the other models."""


def _is_number_from_one(value: object) -> bool:
    return type(value) is int and value >= 1


def _check_serving(value: object) -> object:
    if isinstance(value, list):
        stations = cast(list[object], value)
        if stations and all(_is_number_from_one(station) for station in stations):
            return stations
    elif value == "strongest":
        return value
    raise ValueError('give a list of each user\'s station, counted from 1, or "strongest"')


def _check_pilot_assignment(value: object) -> object:
    if isinstance(value, list):
        pilots = cast(list[object], value)
        if pilots and all(_is_number_from_one(pilot) for pilot in pilots):
            return pilots
    elif value in ("in_turn", "random"):
        return value
    raise ValueError('give "in_turn", "random", or a list of each user\'s pilot, counted from 1')


def _check_picked_links(value: object) -> object:
    is_list = isinstance(value, list)
    items = cast(list[object], value) if is_list else [value]
    if items and all(isinstance(item, str) or _is_number_from_one(item) for item in items):
        return items if is_list else items[0]
    raise ValueError(
        'give a number K for the first K links, a range such as "2-5", '
        "or a list of labels or of numbers counted from 1"
    )


def _check_periods(periods: list[list[float]]) -> list[list[float]]:
    if [len(period) for period in periods] != [2, 2]:
        raise ValueError("give two shifts [x, y] in metres, such as [[500, 0], [0, 500]]")
    if np.abs(periods).max() > _MOST_METRES:
        raise ValueError(f"a shift must be at most {_MOST_METRES:g} m")
    if not Torus(np.array(periods)).has_shortest_periods:
        raise ValueError("give the two shortest shifts to a copy of the area, not parallel ones")
    return periods


class Channel(Section):
    """`[channel]`: either given `gains` or a `model`, each with keys of its own."""

    # Given gains, and how to read them.
    gains: Any = None
    rows: Literal["transmitter", "receiver"] | None = None
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear"
    format: Literal["matrix", "edges"] | None = None
    variable: str | None = None
    labels: Literal["none", "first_row", "first_column", "both"] | None = None
    order: Literal["by_row", "by_column"] | None = None
    missing: Literal["refuse", "no_path"] = "refuse"
    index: Annotated[int, Field(ge=0)] | None = None
    index_axis: int = 0
    channel_axis: int = 0
    links: Annotated[int | str | list[int | str] | None, BeforeValidator(_check_picked_links)] = (
        None
    )
    decimal: Literal[".", ","] | None = None

    # Signal gains beside `gains`, whose diagonal is then the self-interference.
    signal_gains: Any = None
    signal_variable: str | None = None

    # Cells.
    serving: Annotated[list[int] | Literal["strongest"] | None, BeforeValidator(_check_serving)] = (
        None
    )
    direction: Literal["uplink", "downlink"] | None = None
    station_p_max: Annotated[Any, quantity(milliwatts, "46 dBm", may_be_list=True)] = None

    # A recorded series.
    time_axis: int | None = None
    slots_per_sample: Annotated[int, Field(ge=1, le=MOST_SLOTS)] = 1
    past_end: Literal["hold", "repeat"] = "hold"

    # A model of path loss.
    model: Literal["power_law", "itu_p1411", "3gpp_macro", "rayleigh", "cell_free"] | None = None
    direct: Positive = 0.5
    cross: NotNegative = 0.05
    exponent: Positive = 2.5
    frequency_ghz: Positive = 2.4
    antenna_height: Positive = 1.5
    direct_gain_db: float = 2.5
    loss_at_1km_db: float = 128.1
    loss_per_decade_db: Positive = 37.6
    min_distance: Positive | None = None

    # The model "cell_free".
    breakpoint_distance: Positive = 50.0
    pilots: Annotated[int, Field(ge=1, le=MOST_LINKS)] = 20
    pilot_power: Annotated[Any, quantity(milliwatts, "100 mW")] = None
    pilot_assignment: Annotated[
        list[int] | Literal["in_turn", "random"], BeforeValidator(_check_pilot_assignment)
    ] = "in_turn"

    # Wrap-around for links with positions of their own. A layout fills it in.
    wrap_periods: Annotated[list[list[float]], AfterValidator(_check_periods)] | None = None

    # Random factors on either kind of gains.
    shadowing_db: NotNegative = 0.0
    fading: Literal["none", "rayleigh"] = "none"
    seed: Seed = 0

    @model_validator(mode="before")
    @classmethod
    def _with_cell_free_defaults(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        keys = cast(dict[str, object], table)
        model = keys.get("model")
        if isinstance(model, str) and model == "cell_free" and keys.get("gains") is None:
            return _CELL_FREE_LOSS | keys
        return keys

    @property
    def has_signal_gains(self) -> bool:
        return self.signal_gains is not None or self.signal_variable is not None

    def as_model(self) -> ChannelModel:
        names = [field.name for field in dataclasses.fields(ChannelModel)]
        return ChannelModel(**{name: getattr(self, name) for name in names})


class RandomLayout(Section):
    """`[layout]`: random `links` on a square, or random users in hexagonal `cells`."""

    links: Annotated[int, Field(ge=1, le=MOST_LINKS)] | None = None
    cells: Annotated[int, Field(ge=1, le=MOST_LINKS)] | None = None
    users_per_cell: Annotated[int, Field(ge=1, le=MOST_LINKS)] = 1
    access_points: Annotated[int, Field(ge=1, le=MOST_LINKS)] = 30
    site_distance: Annotated[float, Field(gt=0, le=_MOST_METRES)] = 500.0
    side: Positive | None = None
    shortest: Positive = 1.0
    longest: Positive = 3.0
    wrap_around: bool = False
    seed: Seed = 0
    kinds: list[Link] = Field(default_factory=list[Link])

    @property
    def nearest(self) -> float:
        """The least distance in metres between the ends of a link."""
        if self.cells and "shortest" not in self.model_fields_set:
            return _DEFAULT_METRES_TO_STATION
        return self.shortest

    def positions(self) -> tuple[Array, Array]:
        """The transmitters and the receivers on the square, each `[link, xy]` in metres."""
        assert self.links is not None
        assert self.side is not None
        return random_positions(self.links, self.side, self.shortest, self.longest, self.seed)
