"""The inline engine: every link, for any number of seeds, as arrays in this process."""

from collections.abc import Callable

import numpy as np

from ...nodes.base.numerics import Array
from ...nodes.link.group import LinkGroup
from ...nodes.link.hand_over import carried_memory
from ...nodes.link.settings import LinkSettings
from ...nodes.link.unrolled import UnrolledGroup
from ..log.checkpoint import Checkpoint
from ..radio.network import Network
from ..radio.timeline import Timeline
from .recorder import Recorder

# A trace does not pay in a short run, or between frequent trainings.
_SLOTS_UNTRACED = 40


class InlineEngine:
    def __init__(self, timeline: Timeline, settings: LinkSettings) -> None:
        self._timeline = timeline
        self._parts = [
            (0, settings.transmitters),
            *[(settings.transmitters, settings.monitors)] * bool(settings.monitors),
        ]
        self._settings = settings
        self._build(0)
        self._broadcast = settings.exchange == "broadcast"
        self._measures_signal = settings.protection is not None and settings.protection.measures_signal

    def _build(self, slot: int) -> None:
        settings, knowledge = self._settings.as_of(slot), self._timeline.knowledge_at(0)
        self.groups = [LinkGroup(settings.select(*part), knowledge.select(*part)) for part in self._parts]
        """The links, and then the monitors if there are any."""
        self.group = self.groups[0]

    def _hand_over(self, slot: int) -> None:
        earlier = self.groups
        self._build(slot + 1)
        for old, new in zip(earlier, self.groups, strict=True):
            new.restore(old.round, old.report(), carried_memory(old.memory(), old.layer.scope.memory, new, slot))

    def run(self, goes_on: Callable[[int], bool]) -> None:
        """The one slot loop of runs, sweeps and benchmarks. `goes_on` is given each slot, before the links step."""
        group, timeline, hand_overs = self.group, self._timeline, self._settings.hand_overs
        network, known = timeline.network_at(0), timeline.knowledge_at(0)
        trace_at = group.round // group.rule.exchanges + _SLOTS_UNTRACED
        while goes_on(slot := group.round // group.rule.exchanges):
            if slot in hand_overs:
                self._hand_over(slot)
                group, known, trace_at = self.group, None, slot + _SLOTS_UNTRACED
            if slot == trace_at:
                group.speed_up()
            if not timeline.fixed:
                network = timeline.network_at(slot)
                if (knowledge := timeline.knowledge_at(slot)) is not known:
                    known, trace_at = knowledge, slot + _SLOTS_UNTRACED
                    for own, part in zip(self.groups, self._parts, strict=True):
                        own.learn(knowledge.select(*part))
            sinr, signal = network.feedback(group.power)
            for _ in range(group.rule.exchanges):
                self._exchange(network, sinr, signal if self._measures_signal else None)

    def _exchange(self, network: Network, sinr: Array, signal: Array | None) -> None:
        published = self.group.published
        if len(self.groups) > 1:
            published = [
                np.concatenate(both, axis=-1) for both in zip(*(own.published for own in self.groups), strict=True)
            ]
        exchanged = published if self._broadcast else [*map(network.medium.reversed_power, published)]
        if len(self.groups) == 1:
            self.group.advance(sinr, exchanged, signal)
            return
        for group, (first, count) in zip(self.groups, self._parts, strict=True):
            own = (..., slice(first, first + count))
            heard = exchanged if self._broadcast else [sums[own] for sums in exchanged]
            group.advance(sinr[own], heard, None if signal is None else signal[own])

    def monitor_prices(self) -> Array:
        """`[seed, channel, monitor]`."""
        return self.groups[1].published[0] if len(self.groups) > 1 else np.empty((*self.group.shape[:2], 0))

    def checkpoint(self) -> Checkpoint:
        slot = self.group.round // self.group.rule.exchanges
        return Checkpoint(slot, [(group.report(), group.memory()) for group in self.groups], {})

    def record(self, recorder: Recorder, saved: Checkpoint | None) -> None:
        """Run one seed into a trace."""
        if self._settings.hand_overs:
            self._build(0 if saved is None else saved.slot)
        elif UnrolledGroup.suits(self.group, self._timeline.fixed):
            self.group = self.groups[0] = UnrolledGroup(self.group.settings, self.group.layer.knowledge)
        if saved is not None:
            for group, own in zip(self.groups, saved.groups, strict=True):
                group.restore(saved.slot * group.rule.exchanges, *own)

        def admit(slot: int) -> bool:
            table, monitor_prices = recorder.next_table()
            self.group.fill(table[:, None])
            if monitor_prices.size:
                monitor_prices[...] = self.monitor_prices()[0]
            goes_on = recorder.admit(table, slot, closes=True, checkpoint=self.checkpoint)
            recorder.flush_if_due()
            return goes_on

        self.run(admit)
