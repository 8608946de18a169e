"""The tables that say how a run goes: its method, its faults, and its processes."""

from typing import Annotated, Any, Literal, cast

from pydantic import ConfigDict, Field, model_validator

from ....nodes.rules.base import NEWEST_REVISION
from ....nodes.rules.catalogue import DEFAULT_METHOD
from ..parsing.number_lists import link_groups, slot_window
from ..parsing.size_limits import MOST_SLOTS
from .fields import NotNegative, Numbers, Positive, Section, Slot


class Algorithm(Section):
    """`[algorithm]`. Other keys are the rule's parameters, and are checked against its class."""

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
    """`[receiver]`: what a link does about missing, late and implausible messages."""

    missing: Literal["hold", "zero", "skip"] = "hold"
    max_age: Slot | None = None
    outlier_db: Positive | None = None
    late: Literal["discard", "accept"] = "discard"


class FaultEntry(Section):
    """An entry of `[[faults]]`. Other keys are the fault's, and are checked against its class."""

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
    def _with_lists_spelt_out(cls, value: Any) -> Any:
        """Expands the short forms of `slots` and `groups`, whose meaning depends on the kind."""
        if not isinstance(value, dict):
            return value
        entry = dict(cast(dict[str, Any], value))
        if "slots" in entry:
            entry["slots"] = slot_window(entry["slots"], entry.get("kind"))
        try:
            if "groups" in entry and entry.get("kind") == "partition":
                entry["groups"] = link_groups(entry["groups"])
        except ValueError as error:
            raise ValueError(f"groups: {error}") from None
        return entry


class Dynamics(Section):
    """`[dynamics]`: fast fading, and how often the links measure their gains."""

    training_interval: Annotated[int, Field(ge=1)] | None = None
    doppler: Annotated[float, Field(gt=0, le=0.5)] | None = None
    rice_k: NotNegative = 0.0


class ClusterKeys(Section):
    """`[cluster]`: how the link processes are connected, and what is done if one is silent."""

    topology: Literal["relay", "direct"] = "relay"
    deadline: Positive = 15.0
    on_missing: Literal["stop", "continue"] = "stop"
    silent_radio: Literal["hold", "off"] = "hold"
    restarts: Annotated[int, Field(ge=0)] = 5
    slot_time: Positive | None = None
