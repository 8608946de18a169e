"""A whole network in this process, which its caller steps through the slots.

Runs on the inline engine, sweeps and benchmarks are all callers:

    simulation = Simulation(timeline, settings)
    while simulation.slot < slots:
        ...                     # simulation.links.power is transmitted
        simulation.observe()    # each receiver measures its SINR
        simulation.exchange()   # the links' messages reach each other, through the faults
        simulation.act()        # each link takes its step, and the next slot begins

`step` does all three. The simulation plays the radio medium, as the coordinator does for a cluster.
The links are the same `LinkGroup` that a link process runs, with one entry for each link and trial.
"""

import numpy as np

from ...nodes.base.numerics import Array, Doubles, Value
from ...nodes.kernels.choice import Engine
from ...nodes.link.group import LinkGroup
from ...nodes.link.local_csi import LocalCsi
from ...nodes.link.reconfigure import carried_memory
from ...nodes.link.settings import LinkSettings
from ..log.checkpoint import Checkpoint
from ..radio.timeline import Timeline


class Simulation:
    """One trial for each of the settings' seeds. The caller silences NumPy's warnings.

    Attributes:
        links: All links. Its values are `[trial, channel, link]`.
        network: The true gains and constraints of the slot that was last observed.
        sinr: The true linear SINR in that slot, of the links and then of the monitors.
    """

    def __init__(
        self,
        timeline: Timeline,
        settings: LinkSettings,
        engine: Engine = "sweep",
        saved: Checkpoint | None = None,
    ) -> None:
        """`engine` enters the choice of a kernel. With `saved`, it goes on from that checkpoint."""
        self.timeline = timeline
        self._settings = settings
        self._engine: Engine = engine
        self._reconfiguration_slots = settings.reconfiguration_slots
        self._measures_signal = settings.measures_signal
        # Monitors run another rule than the links, so they are a group of their own.
        self._ranges = [range(settings.transmitters)]
        if settings.monitors:
            self._ranges.append(range(settings.transmitters, settings.network_size))
        self.network = timeline.network_at(0)
        self.sinr: Array = np.empty(0)
        self._build_groups(0 if saved is None else saved.slot)
        if saved is not None:
            for group, (report, memory) in zip(self._groups, saved.groups, strict=True):
                group.restore(saved.slot * group.rounds_per_slot, report, memory)

    def _build_groups(self, slot: int) -> None:
        """Fresh groups, which know of the faults that have been injected by this slot."""
        settings = self._settings.as_of(slot)
        self._csi: LocalCsi = self.timeline.csi_at(0)
        is_fixed = self.timeline.fixed and not self._reconfiguration_slots
        self._groups = [
            LinkGroup(
                settings.select(members.start, len(members)),
                self._csi.select(members.start, len(members)),
                self._engine,
                is_fixed,
            )
            for members in self._ranges
        ]
        self.links = self._groups[0]

    @property
    def slot(self) -> int:
        return self.links.slot

    def step(self) -> None:
        self.observe()
        self.exchange()
        self.act()

    def observe(self) -> None:
        """Bring the network up to this slot, and give each receiver the SINR that it has."""
        slot = self.slot
        if slot in self._reconfiguration_slots:
            self._reconfigure(slot)
        if not self.timeline.fixed:
            self.network = self.timeline.network_at(slot)
            self._train(self.timeline.csi_at(slot))
        self.sinr, signal = self.network.feedback(np.asarray(self.links.power))
        for group, members in zip(self._groups, self._ranges, strict=True):
            measured_signal = self._part(signal, members) if self._measures_signal else None
            group.observe(self._part(self.sinr, members), measured_signal)

    def exchange(self) -> None:
        """Let every link hear the others' messages, in each round of the slot."""
        for _ in range(self.links.layout.message.rounds):
            self._exchange_round()

    def _exchange_round(self) -> None:
        sent = self.links.message
        if len(self._groups) > 1:
            by_group = zip(*(group.message for group in self._groups), strict=True)
            sent = [np.concatenate(values, axis=-1) for values in by_group]
        is_reversed = self._settings.exchange == "reversed"
        if is_reversed:
            sent = [self.network.medium.reversed_power(np.asarray(prices)) for prices in sent]
        for group, members in zip(self._groups, self._ranges, strict=True):
            heard: list[Value | Doubles] = list(sent)
            if is_reversed:
                heard = [self._part(sums, members) for sums in sent]
            group.exchange(heard, self._part(self.sinr, members))

    def act(self) -> None:
        for group in self._groups:
            group.act()

    def _part(self, values: Value, members: range) -> Value:
        """One group's part of values that are given for the links and the monitors."""
        if len(self._ranges) == 1:
            return values
        return np.asarray(values)[..., members.start : members.stop]

    def _train(self, csi: LocalCsi) -> None:
        if csi is not self._csi:
            self._csi = csi
            for group, members in zip(self._groups, self._ranges, strict=True):
                group.learn(csi.select(members.start, len(members)))

    def _reconfigure(self, slot: int) -> None:
        """Go over to groups that know of a fault that was injected in the next slot."""
        old_groups = self._groups
        self._build_groups(slot + 1)
        for old, new in zip(old_groups, self._groups, strict=True):
            memory = carried_memory(old.memory.to_bytes(), old.memory.shapes(), new.memory, slot)
            new.restore(old.round, old.report(), memory)

    def monitor_prices(self) -> Array:
        """In 1/mW, `[trial, channel, monitor]`."""
        if len(self._groups) == 1:
            return np.empty((*self.links.shape[:2], 0))
        return np.asarray(self._groups[1].message[0])

    def checkpoint(self) -> Checkpoint:
        saved = [(group.report(), group.memory.to_bytes()) for group in self._groups]
        return Checkpoint(self.slot, saved, {})
