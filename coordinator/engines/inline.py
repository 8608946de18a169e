"""The inline engine: every link, for any number of seeds, as arrays in this process."""

from collections.abc import Callable

from ...nodes.link.group import LinkGroup
from ...nodes.link.settings import LinkSettings
from ..log.checkpoint import Checkpoint
from ..radio.timeline import Timeline
from .recorder import Recorder


class InlineEngine:
    def __init__(self, timeline: Timeline, settings: LinkSettings) -> None:
        self._timeline = timeline
        self.group = LinkGroup(settings, timeline.knowledge_at(0))

    def run(self, goes_on: Callable[[int], bool]) -> None:
        """The one slot loop of runs, sweeps and benchmarks. `goes_on` is given each slot, before the links step."""
        group, timeline = self.group, self._timeline
        network, known = timeline.network_at(0), timeline.knowledge_at(0)
        broadcast = group.settings.exchange == "broadcast"
        while goes_on(slot := group.round // group.rule.exchanges):
            if not timeline.fixed:
                network = timeline.network_at(slot)
                if (knowledge := timeline.knowledge_at(slot)) is not known:
                    group.learn(known := knowledge)
            sinr = network.sinr(group.power)
            for _ in range(group.rule.exchanges):
                group.advance(sinr, group.published if broadcast else [*map(network.reversed_power, group.published)])

    def checkpoint(self) -> Checkpoint:
        group = self.group
        return Checkpoint(group.round // group.rule.exchanges, [(group.report(), group.memory())], {})

    def record(self, recorder: Recorder, saved: Checkpoint | None) -> None:
        """Run one seed into a trace."""
        group = self.group
        if saved is not None:
            group.restore(saved.slot * group.rule.exchanges, *saved.groups[0])

        def admit(slot: int) -> bool:
            table = recorder.next_table()
            group.fill(table[:, None])
            return recorder.admit(table, slot, closes=True, checkpoint=self.checkpoint)

        self.run(admit)
