"""How long the coordinator waits before it sends unanswered feedback again.

The wait follows the time that rounds take. With a fixed one, a slow cluster would get repeats that
slow it further.
"""

_SHORTEST_WAIT = 0.1
_BACKOFF_LIMIT = 1.0
_ROUNDS_WAITED = 3.0
_LEAST_REPEATS_BEFORE_DEADLINE = 3
# The factor by which the longest recent round is forgotten in each round.
_DECAY = 0.8
# The guess before any round is measured. It is many times what an idle machine needs.
_FIRST_SECONDS_PER_LINK = 0.002


class RepeatTimer:
    """A retransmission timeout with exponential backoff.

    All times are in seconds. A wait is counted from the last awaited report that came.
    """

    def __init__(self, links: int, deadline: float) -> None:
        """`deadline` is the silence after which a link counts as failed."""
        self._longest_round = links * _FIRST_SECONDS_PER_LINK
        self._longest_wait = max(_SHORTEST_WAIT, deadline / _LEAST_REPEATS_BEFORE_DEADLINE)

    def add_round(self, seconds: float) -> None:
        """Note how long a round took. One that needed a repeat counts only up to that repeat."""
        seconds = min(seconds, self.first_wait)
        self._longest_round = max(seconds, _DECAY * self._longest_round)

    @property
    def first_wait(self) -> float:
        """The wait before a round's first repeat."""
        wait = max(_ROUNDS_WAITED * self._longest_round, _SHORTEST_WAIT)
        return min(wait, self._longest_wait)

    def next_wait(self, wait: float) -> float:
        """The wait that follows this one, if the repeat is not answered either."""
        return min(2 * wait, max(self.first_wait, _BACKOFF_LIMIT), self._longest_wait)
