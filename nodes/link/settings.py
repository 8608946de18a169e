"""The settings of a run that reach the links.

They say nothing about any link but the one that gets them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from ..base.draws import keys_of, uniform
from ..base.numerics import Array, Mask
from ..faults.base import Placement
from ..faults.catalogue import changes_values, fault_of, target_of
from ..faults.receiver import ReceiverPolicy
from ..problem.limits import Problem
from ..problem.local import LocalProblem
from ..rules.base import RuleOptions
from ..rules.catalogue import Method, MethodFactory
from .local_csi import LocalCsi
from .permit_terms import PermitTerms


def receiver_depths_of(
    faults: list[Placement], policy: ReceiverPolicy, lossy: bool
) -> dict[str, int]:
    """The kinds of message that need a `Receiver`, each with its longest delay plus one."""
    targets = {target_of(fault) for fault in faults}
    prices = lossy or policy.outlier_db is not None or targets & {"price", "sent_price", "link"}
    return {
        kind: 1
        + sum(fault_of(fault).longest_delay() for fault in faults if target_of(fault) == kind)
        for kind, screened in (("sinr", "sinr" in targets), ("price", prices))
        if screened
    }


def is_sinr_noisy(faults: list[Placement]) -> bool:
    return any(fault.on == "sinr" and changes_values(fault) for fault in faults)


def _applied_by(links: list[int], fault: Placement, transmits: bool) -> Placement | None:
    """The fault as these links need it, if they do.

    A monitor hears no prices and follows no gradient.
    """
    target = target_of(fault)
    chosen = (fault.receivers, fault.senders) if target == "sent_price" else (fault.receivers,)
    if any(named is not None and not set(links) & set(named) for named in chosen):
        return None
    if not transmits and target not in ("sinr", "link", "sent_price"):
        return None
    if len(links) > 1:
        return fault
    return replace(fault, receivers=None, senders=None if target == "sent_price" else fault.senders)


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
    policy: ReceiverPolicy
    receiver_depths: dict[str, int]
    """See `receiver_depths_of`."""
    hears: Mask | None
    """`[own link, other link]`: whose price it needs. None on the reversed network."""
    absences: list[list[tuple[int, int]]]
    """For each own link, the spans of slots [first, end) in which it is not part of the network."""
    lossy: bool = False
    """Whether a link can miss a round for real."""
    protection: PermitTerms | None = None
    monitors: int = 0
    """How many of the network's last links are monitors, which send nothing."""
    measures_signal: bool = False
    """Whether a receiver measures its signal, since its direct gain changes between trainings."""
    fault_values: dict[int, dict[str, Array]] = field(default_factory=dict[int, dict[str, Array]])
    """In a batch of trials: by a fault's number, its parameters that differ between trials."""

    @property
    def transmitters(self) -> int:
        return self.network_size - self.monitors

    @property
    def transmits(self) -> bool:
        """A group is all links or all monitors."""
        return self.links[0] < self.transmitters

    @property
    def rule_factory(self) -> MethodFactory:
        return MethodFactory(self.method, self.transmits)

    @property
    def only_price_sum_is_disturbed(self) -> bool:
        """Whether every link steps in every slot, on its true SINR and its own gradient."""
        return (
            all(target_of(fault) in ("price", "cross_gain") for fault in self.faults)
            and not (self.protection or self.lossy or any(self.absences))
            and "sinr" not in self.receiver_depths
            and self.policy.missing != "skip"
        )

    def local_problem(self, csi: LocalCsi) -> LocalProblem:
        """What the links' rule is shown: their own gains and limits, less protection's margin."""
        params = csi.params
        if self.protection is not None:
            params = params.with_margin(self.protection.margin_db)
        problem = LocalProblem(params, self.problem)
        seeds = np.array(self.seeds, dtype=np.uint64)[:, None, None]
        channels = np.arange(params.channels)[:, None]
        # The gain takes part, so that the networks of a sweep do not all get the same draws.
        gains = np.rint(1e3 * np.log(params.direct) + 1e6)
        problem.chance = uniform(keys_of(seeds, channels, self.links, gains))[0]
        return problem

    @property
    def reconfiguration_slots(self) -> set[int]:
        """The slots in which the links go over to the settings `as_of` the next."""
        return {fault.first_slot - 1 for fault in self.faults if fault.injected}

    def as_of(self, slot: int) -> Self:
        """The settings without the faults that are injected after this slot."""
        faults = [fault for fault in self.faults if not fault.injected or fault.first_slot <= slot]
        if len(faults) == len(self.faults):
            return self
        terms = self.protection and replace(
            self.protection, noisy=self.protection.noisy and is_sinr_noisy(faults)
        )
        return replace(
            self,
            faults=faults,
            receiver_depths=receiver_depths_of(faults, self.policy, self.lossy),
            protection=terms,
        )

    def select(self, link: int, count: int = 1) -> Self:
        """The settings of `count` links, from this one on."""
        chosen = slice(link, link + count)
        links = self.links[chosen]
        transmits = self.links[link] < self.transmitters
        faults = [_applied_by(links, fault, transmits) for fault in self.faults]
        return replace(
            self,
            links=links,
            faults=[fault for fault in faults if fault is not None],
            receiver_depths={
                kind: depth
                for kind, depth in self.receiver_depths.items()
                if transmits or kind == "sinr"
            },
            hears=None if self.hears is None else self.hears[chosen],
            absences=self.absences[chosen],
            protection=self.protection and self.protection.select(chosen),
        )

    def to_wire(self) -> dict[str, Any]:
        """The message form of one link's settings."""
        return vars(self) | {
            "method": [self.method.name, self.method.parameters, vars(self.method.options)],
            "faults": [vars(fault) for fault in self.faults],
            "policy": vars(self.policy),
            "protection": self.protection and self.protection.to_wire(),
            "hears": None if self.hears is None else self.hears.tobytes(),
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        name, parameters, options = wire["method"]
        built: dict[str, Any] = {
            "method": Method(name, parameters, RuleOptions(**options)),
            "faults": [Placement(**fault) for fault in wire["faults"]],
            "policy": ReceiverPolicy(**wire["policy"]),
            "protection": wire["protection"] and PermitTerms.from_wire(wire["protection"]),
            "hears": None
            if wire["hears"] is None
            else np.frombuffer(wire["hears"], np.bool_).reshape(1, -1),
        }
        return cls(**{**wire, **built})
