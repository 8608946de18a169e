"""The network through time: what is true in each slot, and what the links have been told of it."""

import sys
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...nodes.base.numerics import Array, Mask, Value
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS, built_in_fault
from ...nodes.faults.delivery import Range
from ...nodes.faults.outages import Crash, Outage
from ...nodes.link.local_csi import LocalCsi
from ...nodes.problem.params import LEAST_DIRECT_GAIN
from .epochs import Epoch
from .geometry import Geometry
from .network import Monitors, Network
from .propagation import ClarkeFading
from .recording import Recording

USUAL_TRAINING_INTERVAL = 10
_NEVER = sys.maxsize
# With 150 dB to spare, neither fading nor movement takes a link's path away.
_SAFE_DIRECT_GAIN = 1e15 * LEAST_DIRECT_GAIN


class Span(NamedTuple):
    """Slots [first, end) in which nothing changes. `network` holds only the `members`."""

    first: int
    end: int
    members: list[int]
    network: Network
    monitors: Sequence[int] = ()
    """Those that are active, numbered on from the links."""

    @property
    def receivers(self) -> list[int]:
        return [*self.members, *self.monitors]


class Timeline:
    """Every answer is a function of the slot alone, so runs resume and reports sample at any slot."""

    def __init__(
        self,
        network: Network,
        epochs: Sequence[Epoch] = (),
        faults: Sequence[Placement] = (),
        geometry: Geometry | None = None,
        fading: ClarkeFading | None = None,
        training_interval: int | None = None,
        reversed_network: bool = False,
        monitor_fading: ClarkeFading | None = None,
        recording: Recording | None = None,
    ) -> None:
        self.base = network
        self.epochs = epochs = epochs or [
            Epoch(0, network.links, np.ones(network.size + network.monitor_count, dtype=bool))
        ]
        self._monitor_fading = monitor_fading
        self.faults = list(faults)
        self.reversed_network = reversed_network
        self._geometry = geometry
        self._moving = geometry is not None and geometry.moving
        self._fading = fading
        self._recording = recording
        self.recorded = recording is not None
        self.continuous = self._moving or fading is not None or recording is not None
        self.changed_by = "fading or movement" if recording is None else "a recorded series"
        """What changes a `continuous` network."""
        self.epoch_starts = [epoch.first_slot for epoch in epochs]
        kinds = [(placement, built_in_fault(placement)) for placement in faults]
        self._switch_offs = [
            own for own, fault in kinds if isinstance(fault, Outage) and fault.radio == "off"
        ]
        self._crashes = [own for own in self._switch_offs if FAULTS[own.kind] is Crash]
        self._tells_distances = any(
            isinstance(fault, Range) and fault.distance is not None for _, fault in kinds
        )
        self.change_slots = sorted(
            {*self.epoch_starts, *(fault.first_slot for fault in self._crashes)} - {0}
        )
        self.gains_change = gains_change = self.continuous or bool(epochs[-1].gain_steps)
        self._interval = training_interval or (USUAL_TRAINING_INTERVAL if gains_change else None)
        self.fixed = not (self.continuous or self.change_slots or self._interval)
        """Whether the links are told everything at the start."""
        self._retrain_always = self.continuous or any(fault.on == "cross_gain" for fault in faults)
        self.pace = (
            self._interval,
            self._retrain_always,
            self._moving or fading is not None,
            id(recording),
        )
        """With the epochs and the faults, it decides when gains change and when the links are told."""
        self.forget()

    def forget(self) -> None:
        self._networks: dict[tuple[int, int], Network] = {}
        self._told: tuple[tuple[int, int, int | None], LocalCsi] | None = None
        self._span: Span | None = None

    def _epoch_index(self, slot: int) -> int:
        return bisect_right(self.epoch_starts, slot) - 1

    def planned_at(self, slot: int, fading: bool = False) -> Network:
        """The network as scheduled, by default without its fast fading."""
        index = self._epoch_index(slot)
        epoch, geometry = self.epochs[index], self._geometry
        if index == 0 and not self.continuous:
            return self.base
        if self._recording is not None:
            gains = self._recording.at(slot)
        else:
            gains = (
                geometry.gains(slot) if geometry is not None and self._moving else self.base.gains()
            )
        for step in epoch.gain_steps:
            gains[np.ix_(step.channels, step.transmitters, step.receivers)] *= step.factor
        if fading and self._fading is not None:
            gains *= self._fading.at(slot)
        direct = gains.diagonal(axis1=1, axis2=2).copy()
        gains[:, *np.diag_indices(self.base.size)] = 0.0
        monitors = self.base.monitors and self._monitors_at(self.base.monitors, epoch, slot, fading)
        return replace(
            self.base, links=replace(epoch.params, direct=direct), cross=gains, monitors=monitors
        )

    def _monitors_at(self, monitors: Monitors, epoch: Epoch, slot: int, fading: bool) -> Monitors:
        gains = monitors.gains.copy()
        for monitor in monitors.modelled if self._moving else ():
            gains[..., monitor] = cast(Geometry, self._geometry).gains_to(
                monitor, monitors.places[monitor], slot
            )
        for step in epoch.gain_steps:
            gains[np.ix_(step.channels, step.transmitters, [*step.monitors])] *= step.factor
        if fading and self._monitor_fading is not None:
            gains[..., monitors.on_air] *= self._monitor_fading.at(slot)
        return replace(monitors, params=epoch.monitor_params or monitors.params, gains=gains)

    def _steady_gains(self, slot: int) -> tuple[int, int]:
        """The slots [first, end) around this one in which only the scheduled changes can alter the gains."""
        if self._moving or self._fading is not None:
            return slot, slot + 1
        return (0, _NEVER) if self._recording is None else self._recording.stretch(slot)

    def reach(self) -> Mask:
        """`[transmitter, receiver]` of the medium: the cross paths that ever have a gain."""
        reach = np.any(self.planned_at(0).medium.cross, axis=0)
        if (recording := self._recording) is not None:
            size = self.base.size
            reach[:size, :size] = recording.between_links(recording.ever.astype(np.float64)).any(
                axis=0
            ) & ~np.eye(size, dtype=bool)
        return reach

    def network_at(self, slot: int) -> Network:
        """The true network, with all its links, whether they are on the air or not."""
        key = self._epoch_index(slot), self._steady_gains(slot)[0]
        if (network := self._networks.get(key)) is None:
            if len(self._networks) * self.base.cross.size > 1_000_000 or len(self._networks) > 256:
                self._networks.clear()
            self._networks[key] = network = self.planned_at(slot, fading=True)
        return network

    def members(self, slot: int) -> list[int]:
        """The links that count in this slot: active, and not crashed with the radio off."""
        present: Mask = self.epochs[self._epoch_index(slot)].active.copy()
        for fault in self._crashes:
            if fault.first_slot <= slot:
                present[slice(None) if fault.receivers is None else fault.receivers] = False
        return np.flatnonzero(present[: self.base.size]).tolist()

    def active(self, slot: int) -> Mask:
        """Of the links and then the monitors. A monitor whose process is silent is still to be protected."""
        return self.epochs[self._epoch_index(slot)].active

    @cached_property
    def has_local_optima(self) -> bool:
        """In any epoch."""
        return any(
            links.has_local_optima
            for links in (self.base.links, *(epoch.params for epoch in self.epochs))
        )

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether every link is sure to have a path, power and a weight on every channel in every slot."""
        lowest = self.base.links.direct
        if (recording := self._recording) is not None:
            lowest = recording.direct_of(recording.lowest * recording.variation)
        for epoch in self.epochs:
            direct = lowest.copy()
            for step in epoch.gain_steps:
                links = sorted({*step.transmitters} & {*step.receivers})
                direct[np.ix_(step.channels, links)] *= step.factor
            if direct.min() < _SAFE_DIRECT_GAIN or not epoch.params.is_ordinary:
                return False
        return True

    def transmitted(self, first: int, power: Array) -> Array:
        """`Network.transmitted` for powers `[slot, ..., channel, link]` from slot `first` on."""
        if self.is_ordinary:
            return power
        sent = np.empty_like(power)
        for span in self.spans(first, first + len(power)):
            slots = slice(span.first - first, span.end - first)
            sent[slots] = self.network_at(span.first).transmitted(power[slots])
        return sent

    def span_of(self, network: Network, first: int, end: int) -> Span:
        """That part of a network which counts at the first slot."""
        members, size = self.members(first), self.base.size
        monitors: list[int] = np.flatnonzero(self.active(first)[size:]).tolist()
        return Span(
            first,
            end,
            members,
            network.select(members, monitors),
            [size + monitor for monitor in monitors],
        )

    def asleep_by_chance(self, slots: Value) -> Mask:
        """`[..., link]`: whose radio a fault may switch off in these slots, with none sure to."""
        maybe, surely = np.zeros((2, *np.shape(slots), len(self.active(0))), dtype=bool)
        for fault in self._switch_offs:
            acts = (slots >= fault.first_slot) & (
                slots <= (_NEVER if fault.last_slot is None else fault.last_slot)
            )
            links = slice(None) if fault.receivers is None else fault.receivers
            (surely if fault.probability == 1 else maybe)[..., links] |= np.asarray(acts)[..., None]
        return (maybe & ~surely)[..., : self.base.size]

    def span_at(self, slot: int) -> Span:
        if (span := self._span) is None or not span.first <= slot < span.end:
            bounds = [0, *self.change_slots, _NEVER]
            index = bisect_right(bounds, slot)
            first, end = self._steady_gains(slot)
            first, end = max(first, bounds[index - 1]), min(end, bounds[index])
            self._span = span = self.span_of(self.network_at(slot), slot, end)._replace(first=first)
        return span

    def spans(self, first: int, end: int) -> Iterator[Span]:
        while first < end:
            span = self.span_at(first)
            yield span._replace(first=first, end=min(span.end, end))
            first = span.end

    def csi_at(self, slot: int) -> LocalCsi:
        """Current limits, with the gains of the last training. It is the same object until something changes.

        A link learns at once, and not at the next training, that it has lost or regained its path.
        """
        trained = slot - slot % self._interval if self._interval else 0
        epoch = self._epoch_index(slot)
        training = trained if self._retrain_always else self._epoch_index(trained)
        key = epoch, training, self._sample_with_other_paths(trained, slot)
        if self._told is None or self._told[0] != key:
            medium = self._as_known(trained, slot).for_rules.medium
            cross = None if self.reversed_network else medium.cross
            distance = None
            if self._geometry and self._tells_distances:
                distance = self._geometry.transmitter_distances(trained, self.base.monitors)
            self._told = key, LocalCsi(medium.links, cross, distance, trained)
        return self._told[1]

    def _sample_with_other_paths(self, trained: int, slot: int) -> int | None:
        """The first slot of the present gains, if some path has come or gone since slot `trained`."""
        if self.is_ordinary:
            return None
        then = self.network_at(trained).links
        now = self.network_at(slot).links
        return self._steady_gains(slot)[0] if (then.has_path != now.has_path).any() else None

    def _as_known(self, trained: int, slot: int) -> Network:
        """The limits of `slot` with the gains of slot `trained`, but for paths that have come or gone."""
        measured = self.network_at(trained)
        direct = measured.links.direct
        if not self.is_ordinary:
            now = self.network_at(slot).links
            direct = np.where(measured.links.has_path & now.has_path, direct, now.direct)
        index = self._epoch_index(slot)
        epoch = self.epochs[index]
        limits = self.base.links if index == 0 else epoch.params
        monitors = self.base.monitors
        if monitors is not None and measured.monitors is not None:
            monitors = replace(measured.monitors, params=epoch.monitor_params or monitors.params)
        return replace(measured, links=replace(limits, direct=direct), monitors=monitors)

    def absences(self) -> list[list[tuple[int, int]]]:
        """For each link, the spans of slots in which it is not active."""
        spans: list[list[tuple[int, int]]] = [[] for _ in self.active(0)]
        for epoch, end in zip(self.epochs, [*self.epoch_starts[1:], _NEVER], strict=True):
            for link in np.flatnonzero(~epoch.active):
                spans[link].append((epoch.first_slot, end))
        return spans
