"""The keys of a scenario file, with the checks that one key allows alone."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    create_model,
    model_validator,
)

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from ...nodes.problem.limits import LIMITS, Limit, ReceiverLimit
from ...nodes.rules.base import NEWEST_REVISION
from ...nodes.rules.catalogue import DEFAULT_METHOD
from ..radio.propagation import ChannelModel, random_positions
from .parsing.number_lists import link_groups, number_list, slot_window
from .parsing.size_limits import MOST_CHANNELS, MOST_LINKS, MOST_SLOTS
from .parsing.units import hertz, milliwatts, noise_level, ratio

FORMAT = 1
NO_LIMIT = "none"
_NEAREST_USER = 35.0


def _quantity(
    parse: Callable[[str, bool], object],
    example: str,
    *,
    optional: bool,
    per_channel: bool = False,
    may_be_zero: bool = False,
) -> Any:
    """A check of a number with its unit. The text is kept, so that a stored scenario reads as it was written."""

    def one(value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError(f'{value!r} needs a unit, as text: "{example}"')
        if optional and value.strip().lower() == NO_LIMIT:
            return NO_LIMIT
        try:
            parse(value, may_be_zero)
        except InputError as error:
            raise ValueError(str(error)) from None
        return value

    def check(value: Any) -> Any:
        return (
            [one(item) for item in cast(list[Any], value)]
            if per_channel and isinstance(value, list)
            else one(value)
        )

    return PlainValidator(check)


Powers: TypeAlias = Annotated[
    Any, _quantity(milliwatts, "-41 dBm", optional=False, per_channel=True)
]
Noise: TypeAlias = Annotated[
    Any, _quantity(noise_level, "-41 dBm", optional=False, per_channel=True)
]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
NotNegative: TypeAlias = Annotated[float, Field(ge=0)]
Position: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=3)]
Numbers: TypeAlias = Annotated[
    list[Annotated[int, Field(ge=1)]],
    Field(min_length=1),
    BeforeValidator(number_list),
]
Slot: TypeAlias = Annotated[int, Field(ge=0, le=MOST_SLOTS)]
Seed: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )

    def given(self) -> dict[str, Any]:
        """The keys that were written, with their checked values."""
        return {
            key: getattr(self, key)
            for key in type(self).model_fields
            if key in self.model_fields_set
        }


class Quality(Section):
    utility: str
    value: float
    alpha: Annotated[float, Field(lt=0)] | None = None


def _written_form(limit: Limit) -> Any:
    if limit.written_as == "quality":
        return Quality | Literal["none"] | None
    parse = milliwatts if limit.written_as == "power" else ratio
    check = _quantity(
        parse,
        limit.example,
        optional=not limit.required,
        per_channel=limit.per_channel,
        may_be_zero=limit.may_be_zero,
    )
    return Annotated[Any, check]


if TYPE_CHECKING:
    _LimitKeys = Section
else:
    _LimitKeys = create_model(
        "_LimitKeys",
        __base__=Section,
        **{key: (_written_form(limit), None) for key, limit in LIMITS.items()},
    )

UNITS = {"noise": "power", "p_init": "power"} | {
    key: limit.written_as for key, limit in LIMITS.items() if limit.written_as != "quality"
}
"""The link keys whose values have a unit, and whether that is of a "power" or a "ratio"."""


class Changeable(_LimitKeys):
    """The link keys that can change during a run: these, and every kind of limit."""

    weight: NotNegative = 1.0
    noise: Noise = None
    active: bool = True


class Link(Changeable):
    name: Annotated[str, Field(max_length=200)] | None = None
    role: Annotated[str, Field(max_length=200)] | None = None
    tx: Position | None = None
    rx: Position | None = None
    velocity: Position | None = None
    rx_velocity: Position | None = None
    utility: str = "log"
    alpha: float | None = None
    p_init: Powers = None


MONITORED = tuple(
    key for key, limit in LIMITS.items() if isinstance(limit, ReceiverLimit) and not limit.of_signal
)
"""The limits that a monitor can have."""

if TYPE_CHECKING:
    _MonitoredKeys = Section
else:
    _MonitoredKeys = create_model(
        "_MonitoredKeys",
        __base__=Section,
        **{key: (_written_form(LIMITS[key]), None) for key in MONITORED},
    )


class Monitor(_MonitoredKeys):
    name: Annotated[str, Field(max_length=200)] | None = None
    gains: list[Any] | None = None
    scale: Literal["linear", "db", "loss_db"] | None = None
    rx: Position | None = None
    noise: Noise = None
    active: bool = True


class Budget(Section):
    name: Annotated[str, Field(max_length=200)] | None = None
    links: Numbers
    p_max: Annotated[Any, _quantity(milliwatts, "40 dBm", optional=False)]


class Change(Changeable):
    slot: Annotated[int, Field(ge=1, le=MOST_SLOTS)]
    links: Numbers | None = None
    monitors: Numbers | None = None
    gain_db: Annotated[float, Field(ge=-400, le=400)] | None = None
    transmitters: Numbers | None = None
    receivers: Numbers | None = None
    channels: Numbers | None = None


def _serving(value: Any) -> Any:
    listed = cast(list[Any], value) if isinstance(value, list) else []
    if value != "strongest" and not (
        listed and all(type(item) is int and item >= 1 for item in listed)
    ):
        raise ValueError('give a list of each user\'s station, counted from 1, or "strongest"')
    return listed or "strongest"


def _picked_links(value: Any) -> Any:
    items = cast(list[Any], value) if isinstance(value, list) else [value]
    if not items or not all(
        isinstance(item, str) or (type(item) is int and item >= 1) for item in items
    ):
        raise ValueError(
            'give a number K for the first K links, a range such as "2-5", '
            "or a list of labels or of numbers counted from 1"
        )
    return cast(Any, value)


class Channel(Section):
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
    links: Annotated[int | str | list[int | str] | None, BeforeValidator(_picked_links)] = None
    decimal: Literal[".", ","] | None = None
    serving: Annotated[list[int] | Literal["strongest"] | None, BeforeValidator(_serving)] = None
    direction: Literal["uplink", "downlink"] | None = None
    station_p_max: Annotated[
        Any, _quantity(milliwatts, "46 dBm", optional=False, per_channel=True)
    ] = None
    time_axis: int | None = None
    slots_per_sample: Annotated[int, Field(ge=1, le=MOST_SLOTS)] = 1
    past_end: Literal["hold", "repeat"] = "hold"
    model: Literal["power_law", "itu_p1411", "3gpp_macro", "rayleigh"] | None = None
    direct: Positive = 0.5
    cross: NotNegative = 0.05
    exponent: Positive = 2.5
    frequency_ghz: Positive = 2.4
    antenna_height: Positive = 1.5
    direct_gain_db: float = 2.5
    loss_at_1km_db: float = 128.1
    loss_per_decade_db: Positive = 37.6
    min_distance: Positive | None = None
    shadowing_db: NotNegative = 0.0
    fading: Literal["none", "rayleigh"] = "none"
    seed: Seed = 0

    def as_model(self) -> ChannelModel:
        return ChannelModel(
            *(getattr(self, field.name) for field in dataclasses.fields(ChannelModel))
        )


class RandomLayout(Section):
    links: Annotated[int, Field(ge=1, le=MOST_LINKS)] | None = None
    cells: Annotated[int, Field(ge=1, le=MOST_LINKS)] | None = None
    users_per_cell: Annotated[int, Field(ge=1, le=MOST_LINKS)] = 1
    site_distance: Annotated[float, Field(gt=0, le=1e9)] = 500.0
    side: Positive | None = None
    shortest: Positive = 1.0
    longest: Positive = 3.0
    seed: Seed = 0
    kinds: list[Link] = Field(default_factory=list[Link])

    @property
    def nearest(self) -> float:
        """The least distance between the ends of a link."""
        return (
            _NEAREST_USER
            if self.cells and "shortest" not in self.model_fields_set
            else self.shortest
        )

    def positions(self) -> tuple[Array, Array]:
        assert self.links is not None
        assert self.side is not None
        return random_positions(self.links, self.side, self.shortest, self.longest, self.seed)


class Algorithm(Section):
    """Other keys are the rule's own parameters, and are checked against its class."""

    model_config = ConfigDict(extra="allow")

    method: str = DEFAULT_METHOD
    exchange: Literal["broadcast", "reversed"] = "broadcast"
    slots: Annotated[int, Field(ge=1, le=MOST_SLOTS)] = 3000
    step: Positive | None = None
    forgetting: Annotated[float, Field(gt=0, lt=1)] = 0.9
    multipliers: Literal["orthant", "box", "ball"] = "orthant"
    multiplier_bound: Positive | None = None
    compact: bool = False
    until_settled: bool = False
    protect: bool = False
    protect_margin_db: Annotated[float, Field(ge=0.001, le=30)] = 0.1
    protect_outage: Annotated[float, Field(gt=0, lt=1)] | None = None
    revision: Annotated[int, Field(ge=1, le=NEWEST_REVISION)] = NEWEST_REVISION


class Receiver(Section):
    missing: Literal["hold", "zero", "skip"] = "hold"
    max_age: Slot | None = None
    outlier_db: Positive | None = None
    late: Literal["discard", "accept"] = "discard"


class FaultEntry(Section):
    """Other keys are the fault's own, and are checked against its class."""

    model_config = ConfigDict(extra="allow")

    kind: str
    on: str | None = None
    probability: Annotated[float, Field(ge=0, le=1)] | None = None
    senders: Numbers | None = None
    receivers: Numbers | None = None
    links: Numbers | None = None
    monitors: Numbers | None = None
    channels: Numbers | None = None
    slots: Annotated[list[Slot], Field(min_length=1, max_length=2)] | None = None
    injected: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_lists_spelt_out(cls, given: Any) -> Any:
        """The two short forms whose meaning depends on the fault's kind."""
        if not isinstance(given, dict):
            return given
        entry = dict(cast(dict[str, Any], given))
        if "slots" in entry:
            entry["slots"] = slot_window(entry["slots"], entry.get("kind"))
        try:
            if "groups" in entry and entry.get("kind") == "partition":
                entry["groups"] = link_groups(entry["groups"])
        except ValueError as error:
            raise ValueError(f"groups: {error}") from None
        return entry


class Dynamics(Section):
    training_interval: Annotated[int, Field(ge=1)] | None = None
    doppler: Annotated[float, Field(gt=0, le=0.5)] | None = None
    rice_k: NotNegative = 0.0


class ClusterKeys(Section):
    topology: Literal["relay", "direct"] = "relay"
    deadline: Positive = 15.0
    on_missing: Literal["stop", "continue"] = "stop"
    silent_radio: Literal["hold", "off"] = "hold"
    restarts: Annotated[int, Field(ge=0)] = 5
    slot_time: Positive | None = None


class Document(Section):
    format: Annotated[int, Field(ge=1)] = FORMAT
    name: Annotated[str, Field(max_length=200)] | None = None
    description: str | None = None
    problem: Literal["sharing", "typical"] | None = None
    channels: Annotated[int, Field(ge=1, le=MOST_CHANNELS)] = 1
    bandwidth: Annotated[Any, _quantity(hertz, "10 MHz", optional=False)] = None
    seed: Seed = 0
    channel: Channel
    layout: RandomLayout | None = None
    defaults: Link = Field(default_factory=Link)
    links: Annotated[list[Link], Field(min_length=1, max_length=MOST_LINKS)] | None = None
    monitors: Annotated[list[Monitor], Field(max_length=MOST_LINKS)] = Field(
        default_factory=list[Monitor]
    )
    budgets: Annotated[list[Budget], Field(max_length=MOST_LINKS)] = Field(
        default_factory=list[Budget]
    )
    algorithm: Algorithm = Field(default_factory=Algorithm)
    receiver: Receiver = Field(default_factory=Receiver)
    faults: list[FaultEntry] = Field(default_factory=list[FaultEntry])
    dynamics: Dynamics = Field(default_factory=Dynamics)
    changes: list[Change] = Field(default_factory=list[Change])
    cluster: ClusterKeys = Field(default_factory=ClusterKeys)
