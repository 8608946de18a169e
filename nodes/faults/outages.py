"""Faults of a whole link. A silent link publishes no price, hears nothing and takes no step."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from .base import Fault


@dataclass(frozen=True, kw_only=True)
class Outage(Fault):
    """`radio` says whether the silent link goes on transmitting at its last power."""

    targets: ClassVar[tuple[str, ...]] = ("link",)
    radio: Literal["hold", "off"] = "off"


@dataclass(frozen=True, kw_only=True)
class Sleep(Outage):
    """The link is silent and takes no step, in its slots or by chance."""

    radio: Literal["hold", "off"] = "hold"


@dataclass(frozen=True, kw_only=True)
class Crash(Outage):
    """Silent from its first slot to the end of the run."""


@dataclass(frozen=True, kw_only=True)
class Restart(Outage):
    """Silent through its slots.

    Without memory it then starts afresh, having also lost the values that it held.
    """

    memory: bool = False
