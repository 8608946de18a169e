"""The inline engine: every link, for any number of seeds, as arrays in this process."""

from ...nodes.config import LinkConfig
from ...nodes.group import LinkGroup
from ..environment import Environment
from ..log.checkpoint import Checkpoint
from ..log.recorder import Recorder


class InlineEngine:
    def __init__(self, environment: Environment, config: LinkConfig) -> None:
        self._environment = environment
        self._knowledge = environment.knowledge_at(0)
        self._network = environment.network_at(0)
        self.group = LinkGroup(config, self._knowledge)

    def step(self, slot: int) -> None:
        """Play the medium for one slot."""
        group, environment = self.group, self._environment
        if not environment.fixed:
            self._network = environment.network_at(slot)
            if (knowledge := environment.knowledge_at(slot)) is not self._knowledge:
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
