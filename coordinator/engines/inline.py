"""The inline engine: every link, for any number of seeds, as arrays in this process."""

from ...nodes.link.group import LinkGroup
from ...nodes.link.settings import LinkSettings
from ..log.checkpoint import Checkpoint
from ..radio.timeline import Timeline
from .recorder import Recorder


class InlineEngine:
    def __init__(self, timeline: Timeline, config: LinkSettings) -> None:
        self._timeline = timeline
        self._knowledge = timeline.knowledge_at(0)
        self._network = timeline.network_at(0)
        self.group = LinkGroup(config, self._knowledge)

    def step(self, slot: int) -> None:
        """Play the medium for one slot."""
        group, timeline = self.group, self._timeline
        if not timeline.fixed:
            self._network = timeline.network_at(slot)
            if (knowledge := timeline.knowledge_at(slot)) is not self._knowledge:
                self._knowledge = knowledge
                group.learn(knowledge)
        sinr = self._network.sinr(group.power)
        for _ in range(group.rule.exchanges):
            prices = group.published
            group.advance(
                sinr, prices if group.config.exchange == "broadcast" else self._network.reversed_power(prices)
            )

    def checkpoint(self) -> Checkpoint:
        group = self.group
        return Checkpoint(group.round // group.rule.exchanges, [(group.report(), group.memory())], {})

    def run(self, recorder: Recorder, saved: Checkpoint | None) -> None:
        group = self.group
        if saved is not None:
            group.restore(saved.slot * group.rule.exchanges, *saved.groups[0])
        while True:
            table = recorder.next_table()
            group.fill(table[:, None])
            slot = group.round // group.rule.exchanges
            if not recorder.admit(table, slot, closes=True, checkpoint=self.checkpoint):
                return
            self.step(slot)
