"""The settings of a run that reach the links. They say nothing about any link but the one that gets them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from ..base.numerics import Mask
from ..faults.base import Placement
from ..faults.inbox import Policy
from ..problem.params import Problem
from ..rules.base import RuleOptions


@dataclass(frozen=True, eq=False)
class LinkSettings:
    """For one link or for all. `links` are indices into a network of `network_size` links."""

    links: list[int]
    network_size: int
    seeds: list[int]
    problem: Problem
    method: str
    options: RuleOptions
    exchange: Literal["broadcast", "reversed"]
    faults: list[Placement]
    policy: Policy
    hears: Mask | None
    """`[own link, other link]`: whose price it needs. None on the reversed network."""
    absences: list[list[tuple[int, int]]]
    """For each own link, the spans of slots [first, end) in which it is not part of the network."""
    lossy: bool = False
    """Whether prices can be missing for real, so that the last ones must be kept even with no fault injected."""

    def select(self, link: int) -> Self:
        hears = None if self.hears is None else self.hears[link : link + 1]
        return replace(self, links=[self.links[link]], hears=hears, absences=[self.absences[link]])

    def to_wire(self) -> dict[str, Any]:
        """The message form of one link's settings."""
        return vars(self) | {
            "options": vars(self.options),
            "faults": [vars(fault) for fault in self.faults],
            "policy": vars(self.policy),
            "hears": None if self.hears is None else self.hears.tobytes(),
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        built: dict[str, Any] = {
            "options": RuleOptions(**wire["options"]),
            "faults": [Placement(**fault) for fault in wire["faults"]],
            "policy": Policy(**wire["policy"]),
            "hears": None if wire["hears"] is None else np.frombuffer(wire["hears"], np.bool_).reshape(1, -1),
        }
        return cls(**{**wire, **built})
