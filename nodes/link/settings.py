"""The settings of a run that reach the links. They say nothing about any link but the one that gets them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from ..base.numerics import Mask
from ..faults.base import Placement
from ..faults.catalogue import fault_of, target_of
from ..faults.inbox import Policy
from ..problem.limits import Problem
from ..rules.base import RuleOptions
from ..rules.catalogue import Method


def inbox_depths(faults: list[Placement], policy: Policy, lossy: bool) -> dict[str, int]:
    """The kinds of message that every receiver must screen, each with its longest delay plus one."""
    targets = {target_of(fault) for fault in faults}
    prices = lossy or policy.outlier_db is not None or targets & {"price", "sent_price", "link"}
    return {
        kind: 1 + sum(fault_of(fault).longest_delay() for fault in faults if target_of(fault) == kind)
        for kind, screened in (("sinr", "sinr" in targets), ("price", prices))
        if screened
    }


def _applied_by(link: int, fault: Placement) -> Placement | None:
    at_sender = target_of(fault) == "sent_price"
    chosen = (fault.receivers, fault.senders) if at_sender else (fault.receivers,)
    if any(links is not None and link not in links for links in chosen):
        return None
    return replace(fault, receivers=None, senders=None if at_sender else fault.senders)


@dataclass(frozen=True, eq=False)
class LinkSettings:
    """For one link or for all. `links` are indices into a network of `network_size` links."""

    links: list[int]
    network_size: int
    seeds: list[int]
    problem: Problem
    method: Method
    exchange: Literal["broadcast", "reversed"]
    faults: list[Placement]
    """Those that these links apply."""
    fault_count: int
    """Of the whole scenario: a report has a count for each."""
    policy: Policy
    inboxes: dict[str, int]
    """See `inbox_depths`."""
    hears: Mask | None
    """`[own link, other link]`: whose price it needs. None on the reversed network."""
    absences: list[list[tuple[int, int]]]
    """For each own link, the spans of slots [first, end) in which it is not part of the network."""
    lossy: bool = False
    """Whether a link can miss a round for real."""

    def select(self, link: int) -> Self:
        hears = None if self.hears is None else self.hears[link : link + 1]
        faults = [own for fault in self.faults if (own := _applied_by(self.links[link], fault))]
        return replace(self, links=[self.links[link]], faults=faults, hears=hears, absences=[self.absences[link]])

    def to_wire(self) -> dict[str, Any]:
        """The message form of one link's settings."""
        return vars(self) | {
            "method": [self.method.name, self.method.parameters, vars(self.method.options)],
            "faults": [vars(fault) for fault in self.faults],
            "policy": vars(self.policy),
            "hears": None if self.hears is None else self.hears.tobytes(),
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        name, parameters, options = wire["method"]
        built: dict[str, Any] = {
            "method": Method(name, parameters, RuleOptions(**options)),
            "faults": [Placement(**fault) for fault in wire["faults"]],
            "policy": Policy(**wire["policy"]),
            "hears": None if wire["hears"] is None else np.frombuffer(wire["hears"], np.bool_).reshape(1, -1),
        }
        return cls(**{**wire, **built})
