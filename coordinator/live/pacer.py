"""When a steered run may go on to its next slot. Waiting here changes no number."""

import math
import time
from dataclasses import dataclass


@dataclass
class Pacer:
    """Slows a run down, or pauses it."""

    pace: float = 0.0
    """The least seconds that a slot takes."""
    pause_at: int | None = None
    """The run stands still at this slot, or at the first that it reaches after it."""
    _passed_at: float = -math.inf

    @property
    def holds_back(self) -> bool:
        """Whether the run may have to wait at all."""
        return self.pace > 0 or self.pause_at is not None

    def wait(self, slot: int) -> float:
        """The seconds until the run may leave this slot: 0 or less if it may now."""
        if self.pause_at is not None and slot >= self.pause_at:
            return math.inf
        return self._passed_at + self.pace - time.monotonic()

    def passed(self) -> None:
        """Notes that the run has just left a slot."""
        self._passed_at = time.monotonic()
