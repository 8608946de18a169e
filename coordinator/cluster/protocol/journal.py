"""What the coordinator keeps to restore any link: its last checkpoint, and the feedback since.

A link's report leaves out the memory of its fault layer, which grows with the network and with any
delay. The memory is sent only at checkpoints. A link is deterministic, so a new process rebuilds
the memory by starting from the checkpoint and replaying the rounds that followed.
"""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple, TypeAlias

from ....nodes.link.local_csi import LocalCsi
from ....nodes.wire.messages import Restore

_SHORTEST_INTERVAL = 128
_LONGEST_INTERVAL = 4096
# Checkpoints are spaced so that they add about this much traffic per link per round.
_BYTES_PER_ROUND = 256

ReplayedRound: TypeAlias = tuple[int, dict[str, Any], bytes, bytes]
"""An entry of `Restore.rounds`: the round, the CSI if it has changed, `exchanged` and `sinr`."""
LaggingLink: TypeAlias = tuple[int, bytes, Sequence[ReplayedRound]]
"""An entry of `Checkpoint.behind`: a link, its checkpoint's report, and the rounds since."""


class RoundFeedback(NamedTuple):
    """The feedback on one round, for all links. The bytes are little-endian doubles.

    Attributes:
        sinr: Each link's measurements, one link after another.
        exchanged: All links' published values. With `is_exchanged_per_link`, each link's sums on
            the reversed network instead, one link after another.
        csi: What the links know of their gains and constraints. None if that never changes.
    """

    number: int
    sinr: bytes
    exchanged: bytes
    is_exchanged_per_link: bool
    csi: LocalCsi | None
    link_count: int

    def sinr_for(self, link: int) -> bytes:
        return self._part(self.sinr, link)

    def exchanged_for(self, link: int) -> bytes:
        return self._part(self.exchanged, link) if self.is_exchanged_per_link else self.exchanged

    def csi_for(self, link: int) -> dict[str, Any]:
        return {} if self.csi is None else self.csi.select(link).to_wire()

    def _part(self, data: bytes, link: int) -> bytes:
        width = len(data) // self.link_count
        return data[link * width : (link + 1) * width]


class Journal:
    """Each link's last checkpoint, and the rounds that it has stepped through since.

    Attributes:
        interval: The number of rounds between checkpoints.
        memories: By link, the memory at its last checkpoint. It is empty before the first one, and
            a new process then replays from its setup.
    """

    def __init__(self, memory_sizes: list[int]) -> None:
        """`memory_sizes` are in bytes, by link."""
        interval = max(memory_sizes) // _BYTES_PER_ROUND
        self.interval = min(max(interval, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self.memories = [b""] * len(memory_sizes)
        self._checkpoint_reports = [b""] * len(memory_sizes)
        # A link without a memory has nothing to replay, and no entry here.
        self._rounds_since: dict[int, list[RoundFeedback]] = {
            link: [] for link, size in enumerate(memory_sizes) if size
        }
        # In a resumed run, these come before `_rounds_since`.
        self._loaded_rounds: dict[int, list[ReplayedRound]] = {}

    @property
    def has_links_with_memory(self) -> bool:
        return bool(self._rounds_since)

    def add_round(self, feedback: RoundFeedback, answered: Container[int]) -> None:
        """Note that the links that `answered` have stepped on this feedback."""
        for link, rounds in self._rounds_since.items():
            if link in answered:
                rounds.append(feedback)

    def set_checkpoint(self, link: int, report: bytes, memory: bytes) -> None:
        self._checkpoint_reports[link] = report
        self.memories[link] = memory
        if link in self._rounds_since:
            self._rounds_since[link] = []
            self._loaded_rounds.pop(link, None)

    def is_checkpoint_overdue(self, link: int) -> bool:
        return len(self._rounds_since.get(link, ())) >= self.interval

    def lagging_links(self) -> list[LaggingLink]:
        """The links whose checkpoint is older than their last report, for the checkpoint file."""
        return [
            (link, self._checkpoint_reports[link], self._rounds_to_replay(link))
            for link, rounds in self._rounds_since.items()
            if rounds or link in self._loaded_rounds
        ]

    def load_lagging_link(self, link: int, report: bytes, rounds: Sequence[ReplayedRound]) -> None:
        """Take back an entry of `lagging_links`, when a run is resumed."""
        self._checkpoint_reports[link] = report
        self._loaded_rounds[link] = list(rounds)

    def restore(self, link: int, report: bytes, reported_in: int, is_new_process: bool) -> Restore:
        """What brings a link back to its `report` of the round `reported_in`."""
        if not is_new_process:
            # It has only missed a round, and still has its memory.
            return Restore(report, reported_in, b"", b"", [])
        rounds = self._rounds_to_replay(link)
        return Restore(
            report, reported_in, self._checkpoint_reports[link], self.memories[link], rounds
        )

    def _rounds_to_replay(self, link: int) -> list[ReplayedRound]:
        rounds = list(self._loaded_rounds.get(link, ()))
        previous: RoundFeedback | None = None
        for feedback in self._rounds_since.get(link, ()):
            is_same_csi = previous is not None and feedback.csi is previous.csi
            csi = {} if is_same_csi else feedback.csi_for(link)
            exchanged = feedback.exchanged_for(link)
            rounds.append((feedback.number, csi, exchanged, feedback.sinr_for(link)))
            previous = feedback
        return rounds
