"""When unanswered feedback is sent again. It follows the time that rounds take, so that load cannot feed on itself."""

_LEAST = 0.1
_ROUNDS_WAITED = 3.0
_KEPT_A_ROUND = 0.8
# Before any round is measured. It is many times what an idle machine needs.
_FIRST_GUESS_A_LINK = 0.002


class RepeatTimer:
    """Times are seconds in which no awaited report has come."""

    def __init__(self, links: int, deadline: float) -> None:
        self._longest_round = links * _FIRST_GUESS_A_LINK
        self._most = max(_LEAST, deadline / 3)

    def measured(self, seconds: float) -> None:
        """A round that had to wait for a repeat counts only up to it."""
        self._longest_round = max(min(seconds, self.first), _KEPT_A_ROUND * self._longest_round)

    @property
    def first(self) -> float:
        return min(max(_ROUNDS_WAITED * self._longest_round, _LEAST), self._most)

    def after(self, pause: float) -> float:
        """The pause that follows this one."""
        return min(2 * pause, max(self.first, 1.0), self._most)
