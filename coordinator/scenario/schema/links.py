"""The tables of links, monitors and budgets, and of scheduled changes to them.

Each kind of constraint in `LIMITS` is a key, so a new kind needs no change here.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import Field, create_model

from ....nodes.problem.limits import LIMITS, Limit, ReceiverLimit
from ..parsing.size_limits import MOST_SLOTS
from ..parsing.units import milliwatts, noise_level, ratio
from .fields import Gain, Name, NotNegative, Numbers, Position, Section, quantity

Powers: TypeAlias = Annotated[Any, quantity(milliwatts, "-41 dBm", may_be_list=True)]
Noise: TypeAlias = Annotated[Any, quantity(noise_level, "-41 dBm", may_be_list=True)]
PowerOrZero: TypeAlias = Annotated[Any, quantity(milliwatts, "0.1 W", may_be_zero=True)]
Ratios: TypeAlias = Annotated[Any, quantity(ratio, "6 dB", may_be_list=True)]
RatiosOrNone: TypeAlias = Annotated[Any, quantity(ratio, "30 dB", optional=True, may_be_list=True)]

_MOST_LEVELS = 256

UNITS = {
    "noise": "power",
    "p_init": "power",
    "circuit_power": "power",
    "snr_gap": "ratio",
    "sinr_cap": "ratio",
} | {key: limit.written_as for key, limit in LIMITS.items() if limit.written_as != "quality"}
"""The link keys whose values have a unit, and whether that is of a "power" or a "ratio"."""
MONITORED = tuple(
    key for key, limit in LIMITS.items() if isinstance(limit, ReceiverLimit) and not limit.of_signal
)
"""The keys of the constraints that a monitor can have."""


class Quality(Section):
    """The `value` that a utility of the SINR, summed over a link's channels, is held to."""

    utility: str
    value: float
    alpha: Annotated[float, Field(lt=0)] | None = None


def _type_of_key(limit: Limit) -> Any:
    if limit.written_as == "quality":
        return Quality | Literal["none"] | None
    check = quantity(
        milliwatts if limit.written_as == "power" else ratio,
        limit.example,
        optional=not limit.required,
        may_be_list=limit.per_channel,
        may_be_zero=limit.may_be_zero,
    )
    return Annotated[Any, check]


def table_of_limits(name: str, keys: Iterable[str]) -> type[Section]:
    """A table with these keys of `LIMITS`, each None by default."""
    fields: dict[str, Any] = {key: (_type_of_key(LIMITS[key]), None) for key in keys}
    return create_model(name, __base__=Section, **fields)


# A type checker cannot follow a base class that is made at run time.
if TYPE_CHECKING:
    _LimitKeys = Section
    _MonitoredKeys = Section
else:
    _LimitKeys = table_of_limits("_LimitKeys", LIMITS)
    _MonitoredKeys = table_of_limits("_MonitoredKeys", MONITORED)


class Changeable(_LimitKeys):
    """The link keys that can change during a run: these, and every kind of constraint."""

    weight: NotNegative = 1.0
    noise: Noise = None
    active: bool = True


class Link(Changeable):
    """An entry of `[[links]]`, or `[defaults]`."""

    name: Name | None = None
    role: Name | None = None
    tx: Position | None = None
    rx: Position | None = None
    velocity: Position | None = None
    rx_velocity: Position | None = None
    utility: str = "log"
    alpha: float | None = None
    p_init: Powers = None
    self_interference: Gain = None
    snr_gap: Ratios = None
    sinr_cap: RatiosOrNone = None
    power_levels: (
        Annotated[list[PowerOrZero], Field(min_length=1, max_length=_MOST_LEVELS)] | None
    ) = None
    mean_rate_min: NotNegative | None = None
    circuit_power: PowerOrZero = None
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1)] | None = None


class Monitor(_MonitoredKeys):
    """An entry of `[[monitors]]`: a receiver that sends nothing, with a constraint of its own."""

    name: Name | None = None
    gains: list[Any] | None = None
    scale: Literal["linear", "db", "loss_db"] | None = None
    rx: Position | None = None
    noise: Noise = None
    active: bool = True


class Budget(Section):
    """An entry of `[[budgets]]`: a maximum on the total power of some links."""

    name: Name | None = None
    links: Numbers
    p_max: Annotated[Any, quantity(milliwatts, "40 dBm")]


class Change(Changeable):
    """An entry of `[[changes]]`: new keys for some links or monitors, or a step in some gains."""

    slot: Annotated[int, Field(ge=1, le=MOST_SLOTS)]
    links: Numbers | None = None
    monitors: Numbers | None = None
    gain_db: Annotated[float, Field(ge=-400, le=400)] | None = None
    transmitters: Numbers | None = None
    receivers: Numbers | None = None
    channels: Numbers | None = None
