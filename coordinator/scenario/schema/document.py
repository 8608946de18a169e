"""A whole scenario file."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ....nodes.rules.base import Goal
from ..parsing.size_limits import MOST_CHANNELS, MOST_LINKS
from ..parsing.units import hertz
from .channel import Channel, RandomLayout
from .fields import Name, Section, Seed, quantity
from .links import Budget, Change, Link, Monitor
from .run import Algorithm, ClusterKeys, Dynamics, FaultEntry, Receiver

FORMAT = 1
"""The newest version of the scenario format that this release reads."""


class Document(Section):
    """The top-level keys and the tables."""

    format: Annotated[int, Field(ge=1)] = FORMAT
    name: Name | None = None
    description: str | None = None
    problem: Literal["sharing", "typical"] | None = None
    objective: Goal | None = None
    channels: Annotated[int, Field(ge=1, le=MOST_CHANNELS)] = 1
    bandwidth: Annotated[Any, quantity(hertz, "10 MHz")] = None
    seed: Seed = 0
    channel: Channel
    layout: RandomLayout | None = None
    defaults: Link = Field(default_factory=Link)
    links: Annotated[list[Link], Field(min_length=1, max_length=MOST_LINKS)] | None = None
    monitors: list[Monitor] = Field(default_factory=list[Monitor], max_length=MOST_LINKS)
    budgets: list[Budget] = Field(default_factory=list[Budget], max_length=MOST_LINKS)
    algorithm: Algorithm = Field(default_factory=Algorithm)
    receiver: Receiver = Field(default_factory=Receiver)
    faults: list[FaultEntry] = Field(default_factory=list[FaultEntry])
    allow_idle_faults: bool | None = None
    dynamics: Dynamics = Field(default_factory=Dynamics)
    changes: list[Change] = Field(default_factory=list[Change])
    cluster: ClusterKeys = Field(default_factory=ClusterKeys)
