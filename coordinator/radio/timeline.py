"""The network through time: what is true in each slot, and what the links have been told of it.

Gains and constraints change in two ways. A scenario's scheduled changes divide the run into
epochs. Fading, movement and a recorded series change the gains continuously. The links learn new
constraints at once, but new gains only at a training, which comes at a fixed interval.
"""

import sys
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...nodes.base.numerics import AnyArray, Array, Mask
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import built_in_fault
from ...nodes.faults.delivery import Range
from ...nodes.link.local_csi import LocalCsi
from ...nodes.problem.params import LEAST_DIRECT_GAIN
from .cells import Cells
from .epochs import Epoch
from .geometry import Geometry
from .network import Monitors, Network
from .propagation import ClarkeFading
from .recording import Recording
from .switch_offs import SwitchOffs

_DEFAULT_TRAINING_INTERVAL = 10
_NEVER = sys.maxsize
# With 150 dB to spare, neither fading nor movement takes a link's path away.
_SAFE_DIRECT_GAIN = 1e15 * LEAST_DIRECT_GAIN
_MOST_CACHED_NETWORKS = 256
_MOST_CACHED_GAINS = 1_000_000


class Span(NamedTuple):
    """Slots [first, end) in which nothing changes."""

    first: int
    end: int
    members: list[int]
    """The links that count in these slots."""
    network: Network
    """It holds only the `members` and the `monitors`."""
    monitors: Sequence[int] = ()
    """The active monitors, numbered on from the last link."""

    @property
    def receivers(self) -> list[int]:
        return [*self.members, *self.monitors]


def _needs_distances(placement: Placement) -> bool:
    fault = built_in_fault(placement)
    return isinstance(fault, Range) and fault.distance is not None


class Timeline:
    """The network in every slot of a run.

    Every answer is a function of the slot alone, so a run can resume, and a report can look, at
    any slot.

    Attributes:
        base: The network at slot 0, without fast fading.
        recorded: Whether the gains come from a recorded series.
        continuous: Whether fading, movement or a recorded series changes the gains.
        changed_by: In words, what changes a `continuous` network.
        gains_change: Whether they ever change, continuously or by a scheduled step.
        change_slots: The slots after 0 in which an epoch begins or a link crashes.
        ever_changes: Whether the network is `continuous` or has `change_slots`.
        fixed: Whether the links are told everything at the start.
        schedule_key: With the epochs and the faults, it decides when the gains change and when
            the links are told. It is only for comparing timelines.
    """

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
        tells_incoming_gains: bool = False,
        cells: Cells | None = None,
    ) -> None:
        """With `cells`, the links are told each other's stations."""
        self.base = network
        self.reversed_network = reversed_network
        if not epochs:
            all_active = np.ones(network.size + network.monitor_count, dtype=bool)
            epochs = [Epoch(0, network.links, all_active)]
        self.epochs = epochs
        self.epoch_starts = [epoch.first_slot for epoch in epochs]

        self._geometry = geometry
        self._fading = fading
        self._monitor_fading = monitor_fading
        self._recording = recording
        self._moving = geometry is not None and geometry.moving
        self._changes_every_slot = self._moving or fading is not None
        self.recorded = recording is not None
        self.continuous = self._changes_every_slot or self.recorded
        self.changed_by = "a recorded series" if self.recorded else "fading or movement"
        self.gains_change = self.continuous or bool(epochs[-1].gain_steps)

        self.faults = list(faults)
        self._switch_offs = SwitchOffs(faults, len(epochs[0].active))
        self._tells_incoming_gains = tells_incoming_gains
        self.serving: AnyArray | None = None if cells is None else cells.serving
        self._is_uplink = cells is not None and cells.uplink
        self._tells_distances = any(_needs_distances(fault) for fault in faults)
        self.change_slots = sorted({*self.epoch_starts, *self._switch_offs.crash_slots} - {0})

        if not training_interval and self.gains_change:
            training_interval = _DEFAULT_TRAINING_INTERVAL
        self._training_interval = training_interval
        has_gain_errors = any(fault.on == "cross_gain" for fault in faults)
        self._every_training_differs = self.continuous or has_gain_errors
        self.ever_changes = self.continuous or bool(self.change_slots)
        self.fixed = not (self.ever_changes or training_interval)
        self.schedule_key = (
            training_interval,
            self._every_training_differs,
            self._changes_every_slot,
            id(recording),
            None if cells is None else cells.uplink,
        )
        self.clear_caches()

    def clear_caches(self) -> None:
        self._networks: dict[tuple[int, int], Network] = {}
        self._last_csi: tuple[tuple[int, int, int | None], LocalCsi] | None = None
        self._last_span: Span | None = None

    def _epoch_index(self, slot: int) -> int:
        return bisect_right(self.epoch_starts, slot) - 1

    # The true network.

    def network_at(self, slot: int) -> Network:
        """The true network, with all its links, whether they are active or not."""
        steady_since, _ = self._slots_of_steady_gains(slot)
        key = (self._epoch_index(slot), steady_since)
        if key not in self._networks:
            count = len(self._networks)
            if count > _MOST_CACHED_NETWORKS or count * self.base.cross.size > _MOST_CACHED_GAINS:
                self._networks.clear()
            self._networks[key] = self.planned_at(slot, fading=True)
        return self._networks[key]

    def planned_at(self, slot: int, fading: bool = False) -> Network:
        """The network as scheduled, by default without its fast fading."""
        index = self._epoch_index(slot)
        if index == 0 and not self.continuous:
            return self.base
        epoch = self.epochs[index]
        gains = self._gains_before_steps(slot)
        self_interference = epoch.params.self_interference.copy()
        for step in epoch.gain_steps:
            gains[np.ix_(step.channels, step.transmitters, step.receivers)] *= step.factor
            self_interference[np.ix_(step.channels, step.links)] *= step.factor
        if fading and self._fading is not None:
            gains *= self._fading.at(slot)
        direct = gains.diagonal(axis1=1, axis2=2).copy()
        links = replace(epoch.params, direct=direct, self_interference=self_interference)
        diagonal = np.arange(self.base.size)
        gains[:, diagonal, diagonal] = 0.0
        monitors = self._monitors_at(epoch, slot, fading)
        return replace(self.base, links=links, cross=gains, monitors=monitors)

    def _gains_before_steps(self, slot: int) -> Array:
        """`[channel, transmitter, receiver]`, as a new array."""
        if self._recording is not None:
            return self._recording.at(slot)
        if self._geometry is not None and self._moving:
            return self._geometry.gains(slot)
        return self.base.gains()

    def _monitors_at(self, epoch: Epoch, slot: int, fading: bool) -> Monitors | None:
        monitors = self.base.monitors
        if monitors is None:
            return None
        gains = monitors.gains.copy()
        if self._geometry is not None and self._moving:
            for index in monitors.modelled:
                gains[..., index] = self._geometry.gains_to(index, monitors.places[index], slot)
        for step in epoch.gain_steps:
            gains[np.ix_(step.channels, step.transmitters, list(step.monitors))] *= step.factor
        if fading and self._monitor_fading is not None:
            gains[..., monitors.on_air] *= self._monitor_fading.at(slot)
        return replace(monitors, params=epoch.monitor_params or monitors.params, gains=gains)

    def _slots_of_steady_gains(self, slot: int) -> tuple[int, int]:
        """The slots [first, end) around this one in which only a new epoch changes the gains."""
        if self._changes_every_slot:
            return slot, slot + 1
        if self._recording is not None:
            return self._recording.slots_of_same_sample(slot)
        return 0, _NEVER

    def reach(self) -> Mask:
        """`[transmitter, receiver]` of the `medium`: the cross paths that ever have a gain."""
        reach = np.any(self.planned_at(0).medium.cross, axis=0)
        if self._recording is not None:
            size = self.base.size
            ever = self._recording.between_links(self._recording.ever.astype(np.float64))
            reach[:size, :size] = ever.any(axis=0) & ~np.eye(size, dtype=bool)
        return reach

    @cached_property
    def has_local_optima(self) -> bool:
        """Whether the problem is non-convex in any epoch."""
        in_epochs = any(epoch.params.has_local_optima for epoch in self.epochs)
        return self.base.links.has_local_optima or in_epochs

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether every link surely has a path, power and a weight on all channels in all slots."""
        lowest = self.base.links.direct
        if self._recording is not None:
            lowest = self._recording.direct_of(self._recording.lowest * self._recording.variation)
        for epoch in self.epochs:
            direct = lowest.copy()
            for step in epoch.gain_steps:
                direct[np.ix_(step.channels, step.links)] *= step.factor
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

    # Who takes part.

    def active(self, slot: int) -> Mask:
        """For each link and then each monitor, whether the scenario has it switched on.

        Faults do not count here: a monitor whose process is silent is still to be protected.
        """
        return self.epochs[self._epoch_index(slot)].active

    def members(self, slot: int) -> list[int]:
        """The links that count in this slot: active, and not crashed with the radio off."""
        present = self.active(slot) & ~self._switch_offs.crashed(slot)
        return np.flatnonzero(present[: self.base.size]).tolist()

    def absences(self) -> list[list[tuple[int, int]]]:
        """For each link and then each monitor, the slots [first, end) in which it is not active."""
        absences: list[list[tuple[int, int]]] = [[] for _ in self.active(0)]
        epoch_ends = [*self.epoch_starts[1:], _NEVER]
        for epoch, end in zip(self.epochs, epoch_ends, strict=True):
            for link in np.flatnonzero(~epoch.active):
                absences[link].append((epoch.first_slot, end))
        return absences

    def asleep_by_chance(self, slots: int | NDArray[np.integer]) -> Mask:
        """`[..., link]`: whose radio a fault may switch off in these slots, with none sure to."""
        return self._switch_offs.by_chance(slots)[..., : self.base.size]

    def span_of(self, network: Network, first: int, end: int) -> Span:
        """A span with that part of a network which counts in the slot `first`."""
        size = self.base.size
        members = self.members(first)
        monitors: list[int] = np.flatnonzero(self.active(first)[size:]).tolist()
        after_links = [size + monitor for monitor in monitors]
        return Span(first, end, members, network.select(members, monitors), after_links)

    def span_at(self, slot: int) -> Span:
        """The longest span around a slot."""
        span = self._last_span
        if span is None or not span.first <= slot < span.end:
            changes = [0, *self.change_slots, _NEVER]
            next_change = bisect_right(changes, slot)
            first, end = self._slots_of_steady_gains(slot)
            first = max(first, changes[next_change - 1])
            end = min(end, changes[next_change])
            span = self.span_of(self.network_at(slot), first, end)
            self._last_span = span
        return span

    def spans(self, first: int, end: int) -> Iterator[Span]:
        """The spans that make up the slots [first, end)."""
        while first < end:
            span = self.span_at(first)
            yield span._replace(first=first, end=min(span.end, end))
            first = span.end

    # What the links know.

    def csi_at(self, slot: int) -> LocalCsi:
        """What the links know in a slot: its constraints, with the gains of the last training.

        It is the same object until something changes. A link learns at once, and not at the next
        training, that it has lost or regained its path.
        """
        interval = self._training_interval
        trained = slot - slot % interval if interval else 0
        training_key = trained if self._every_training_differs else self._epoch_index(trained)
        key = (self._epoch_index(slot), training_key, self._path_change_key(trained, slot))
        if self._last_csi is None or self._last_csi[0] != key:
            medium = self._network_as_known(trained, slot).for_rules.medium
            cross = None if self.reversed_network else medium.cross
            distance = None
            if self._geometry is not None and self._tells_distances:
                distance = self._geometry.transmitter_distances(trained, self.base.monitors)
            incoming = medium.cross.swapaxes(-1, -2) if self._tells_incoming_gains else None
            serving = self.serving
            if serving is not None:
                serving = np.where(self.active(slot)[: self.base.size], serving, -1)
            csi = LocalCsi(
                medium.links, cross, distance, trained, incoming, serving, self._is_uplink
            )
            self._last_csi = (key, csi)
        return self._last_csi[1]

    def _path_change_key(self, trained: int, slot: int) -> int | None:
        """The first slot of the present gains, if a path has come or gone since slot `trained`."""
        if self.is_ordinary:
            return None
        had_path = self.network_at(trained).links.has_path
        if (had_path == self.network_at(slot).links.has_path).all():
            return None
        return self._slots_of_steady_gains(slot)[0]

    def _network_as_known(self, trained: int, slot: int) -> Network:
        """The constraints of `slot` with the gains of `trained`, unless a path came or went."""
        measured = self.network_at(trained)
        direct = measured.links.direct
        if not self.is_ordinary:
            now = self.network_at(slot).links
            direct = np.where(measured.links.has_path & now.has_path, direct, now.direct)
        index = self._epoch_index(slot)
        epoch = self.epochs[index]
        links = self.base.links if index == 0 else epoch.params
        monitors = self.base.monitors
        if monitors is not None and measured.monitors is not None:
            monitors = replace(measured.monitors, params=epoch.monitor_params or monitors.params)
        links = replace(links, direct=direct, self_interference=measured.links.self_interference)
        return replace(measured, links=links, monitors=monitors)
