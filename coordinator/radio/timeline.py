"""The network through time: what is true in each slot, and what the links have been told of it."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...nodes.base.numerics import Mask
from ...nodes.link.knowledge import Knowledge
from ..scenario.caps import MOST_SLOTS
from ..scenario.links import with_compact_sets
from ..scenario.model import Scenario
from .network import Network
from .propagation import ClarkeFading

USUAL_TRAINING_INTERVAL = 10


class Span(NamedTuple):
    """Slots [first, end) in which nothing changes. `network` holds only the `members`."""

    first: int
    end: int
    members: list[int]
    network: Network


class Timeline:
    """Every answer is a function of the slot alone, so runs resume and reports sample at any slot."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        spec = scenario.spec
        self._base = with_compact_sets(scenario.network) if spec.algorithm.compact else scenario.network
        self._moving = scenario.geometry is not None and scenario.geometry.moving
        self._fading = None
        if spec.dynamics.doppler is not None:
            shape = scenario.channels, scenario.size
            self._fading = ClarkeFading(spec.seed, *shape, spec.dynamics.doppler, spec.dynamics.rice_k)
        self.continuous = self._moving or self._fading is not None
        self._epoch_starts = [epoch.first_slot for epoch in scenario.epochs]
        self._crashes = [
            fault for fault in scenario.faults if fault.kind == "crash" and fault.parameters.get("radio") != "hold"
        ]
        self.change_slots = sorted({*self._epoch_starts, *(fault.first_slot for fault in self._crashes)} - {0})
        gains_change = self.continuous or bool(scenario.epochs[-1].gain_steps)
        self._interval = spec.dynamics.training_interval or (USUAL_TRAINING_INTERVAL if gains_change else None)
        self.fixed = not (self.continuous or self.change_slots or self._interval)
        """Whether the links are told everything at the start."""
        self._retrain_always = self.continuous or any(fault.on == "cross_gain" for fault in scenario.faults)
        self._networks: dict[int, Network] = {}
        self._told: tuple[tuple[int, int], Knowledge] | None = None
        self._span: Span | None = None

    def _epoch_index(self, slot: int) -> int:
        return bisect_right(self._epoch_starts, slot) - 1

    def planned_at(self, slot: int, fading: bool = False) -> Network:
        """The network as scheduled, by default without its fast fading."""
        index = self._epoch_index(slot)
        epoch, geometry = self.scenario.epochs[index], self.scenario.geometry
        if index == 0 and not self.continuous:
            return self._base
        gains = geometry.gains(slot) if geometry is not None and self._moving else self._base.gains()
        for step in epoch.gain_steps:
            gains[np.ix_(step.channels, step.transmitters, step.receivers)] *= step.factor
        if fading and self._fading is not None:
            gains *= self._fading.at(slot)
        direct = gains.diagonal(axis1=1, axis2=2).copy()
        gains[:, *np.diag_indices(self.scenario.size)] = 0.0
        return Network(self._base.problem, replace(epoch.params, direct=direct), gains)

    def network_at(self, slot: int) -> Network:
        """The true network, with all its links, whether they are on the air or not."""
        key = slot if self.continuous else self._epoch_index(slot)
        if key not in self._networks:
            if len(self._networks) * self._base.cross.size > 1_000_000 or len(self._networks) > 256:
                self._networks.clear()
            self._networks[key] = self.planned_at(slot, fading=True)
        return self._networks[key]

    def members(self, slot: int) -> list[int]:
        """The links that count in this slot: active, and not crashed with the radio off."""
        present: Mask = self.scenario.epochs[self._epoch_index(slot)].active.copy()
        for fault in self._crashes:
            if fault.first_slot <= slot:
                present[slice(None) if fault.receivers is None else fault.receivers] = False
        return np.flatnonzero(present).tolist()

    def span_at(self, slot: int) -> Span:
        if self._span is None or not self._span.first <= slot < self._span.end:
            bounds = [0, *self.change_slots, MOST_SLOTS + 1]
            index = bisect_right(bounds, slot)
            first, end = (slot, slot + 1) if self.continuous else (bounds[index - 1], bounds[index])
            members, network = self.members(slot), self.network_at(slot)
            self._span = Span(first, end, members, network.select(members))
        return self._span

    def spans(self, first: int, end: int) -> Iterator[Span]:
        while first < end:
            span = self.span_at(first)
            yield span._replace(first=first, end=min(span.end, end))
            first = span.end

    def knowledge_at(self, slot: int) -> Knowledge:
        """Current limits, with the gains of the last training. It is the same object until something changes."""
        trained = slot - slot % self._interval if self._interval else 0
        key = self._epoch_index(slot), trained if self._retrain_always else self._epoch_index(trained)
        if self._told is None or self._told[0] != key:
            scenario, measured = self.scenario, self.network_at(trained)
            limits = self._base.links if key[0] == 0 else scenario.epochs[key[0]].params
            cross = measured.cross if scenario.spec.algorithm.exchange == "broadcast" else None
            distance = None
            if scenario.geometry and any(f.kind == "range" and "distance" in f.parameters for f in scenario.faults):
                distance = scenario.geometry.transmitter_distances(trained)
            self._told = key, Knowledge(replace(limits, direct=measured.links.direct), cross, distance, trained)
        return self._told[1]

    def absences(self) -> list[list[tuple[int, int]]]:
        """For each link, the spans of slots in which it is not active."""
        spans: list[list[tuple[int, int]]] = [[] for _ in range(self.scenario.size)]
        for epoch, end in zip(self.scenario.epochs, [*self._epoch_starts[1:], MOST_SLOTS + 1], strict=True):
            for link in np.flatnonzero(~epoch.active):
                spans[link].append((epoch.first_slot, end))
        return spans
