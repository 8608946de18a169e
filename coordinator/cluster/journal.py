"""What the coordinator keeps so that it can bring any link back: a checkpoint, and the feedback since.

A link's report leaves out the memory of its corruption layer, which grows with the network and with any delay. The link
is deterministic, so it can rebuild that memory by taking the same rounds again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...nodes.link.local_csi import LocalCsi
from ...nodes.wire.messages import Restore

_FEWEST_ROUNDS, _MOST_ROUNDS = 128, 4096
# Checkpoints are so far apart that they add about this much to a round, for each link.
_BYTES_A_ROUND = 256


class Round(NamedTuple):
    """The feedback on one round, for all links."""

    number: int
    sinr: bytes
    exchanged: bytes
    own_sums: bool
    """Whether `exchanged` is by link, as `sinr` is."""
    csi: LocalCsi | None
    links: int

    def of(self, link: int) -> tuple[bytes, bytes]:
        """A link's `exchanged` and `sinr`."""

        def part(data: bytes) -> bytes:
            return data[link * len(data) // self.links : (link + 1) * len(data) // self.links]

        return part(self.exchanged) if self.own_sums else self.exchanged, part(self.sinr)

    def told(self, link: int) -> dict[str, Any]:
        return self.csi.select(link).to_wire() if self.csi else {}


class Journal:
    def __init__(self, memory_bytes: list[int]) -> None:
        self.interval = min(max(max(memory_bytes) // _BYTES_A_ROUND, _FEWEST_ROUNDS), _MOST_ROUNDS)
        """In rounds, between checkpoints."""
        self.memories = [b""] * len(memory_bytes)
        """Of each link's last checkpoint. Before the first, a link starts over from its setup."""
        self._numbers = [b""] * len(memory_bytes)
        self.taken: dict[int, list[Round]] = {
            link: [] for link, size in enumerate(memory_bytes) if size
        }
        """Since then, for the links that have a memory."""
        self._stored_rounds: dict[int, list[Any]] = {}

    def keep(self, link: int, numbers: bytes, memory: bytes) -> None:
        self._numbers[link], self.memories[link] = numbers, memory
        if link in self.taken:
            self.taken[link] = []
            self._stored_rounds.pop(link, None)

    def behind(self) -> list[Any]:
        """As a `Checkpoint` holds it."""
        lagging = [
            link for link, taken in self.taken.items() if taken or link in self._stored_rounds
        ]
        return [[link, self._numbers[link], self._rounds(link)] for link in lagging]

    def take_up(self, behind: Sequence[Any]) -> None:
        for link, numbers, rounds in behind:
            self._numbers[link], self._stored_rounds[link] = numbers, [*rounds]

    def is_overdue(self, link: int) -> bool:
        return len(self.taken.get(link, ())) >= self.interval

    def restore(self, link: int, numbers: bytes, reported_in: int, new_process: bool) -> Restore:
        """A process that has only missed a round still has its memory."""
        if not new_process:
            return Restore(numbers, reported_in, b"", b"", [])
        return Restore(
            numbers, reported_in, self._numbers[link], self.memories[link], self._rounds(link)
        )

    def _rounds(self, link: int) -> list[Any]:
        taken = self.taken.get(link, [])
        return self._stored_rounds.get(link, []) + [
            [own.number, {} if before and own.csi is before.csi else own.told(link), *own.of(link)]
            for before, own in zip([None, *taken], taken, strict=False)
        ]
