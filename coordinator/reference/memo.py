"""Feasibility and optima, worked out once for a network that many trials share."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

from ...nodes.base.errors import SinrlabError
from ..radio.batches import fingerprint
from ..radio.network import Network
from .feasibility.phase_one import Feasibility, feasibility
from .objectives.base import Objective
from .target import Target, target_of

_Option = TypeVar("_Option", bound=Hashable)
_Result = TypeVar("_Result")

# The trials of one network come one after another, so few results need be kept.
_MOST_RESULTS = 32
_LEAST_RESULTS = 3
_MOST_GAINS = 4_000_000
_MISSING = object()


class Memo:
    """A cache of the latest results and errors. The threads of a Dask worker share one."""

    def __init__(self) -> None:
        self._outcomes: dict[Hashable, Any] = {}
        self._lock = Lock()

    def feasibility(self, network: Network, most_powers: int) -> Feasibility:
        return self._cached(feasibility, network, most_powers)

    def target(self, network: Network, objective: Objective) -> Target | None:
        return self._cached(target_of, network, objective)

    def _cached(
        self, solve: Callable[[Network, _Option], _Result], network: Network, option: _Option
    ) -> _Result:
        key = (solve, fingerprint(network), option)
        outcome: Any = self._outcomes.get(key, _MISSING)
        if outcome is _MISSING:
            try:
                outcome = solve(network, option)
            except SinrlabError as error:
                outcome = error
            self._store(key, outcome, gains=network.cross.size)
        if isinstance(outcome, SinrlabError):
            raise outcome
        return outcome

    def _store(self, key: Hashable, outcome: object, gains: int) -> None:
        """Drops the oldest outcomes. A target holds its network, so large ones get fewer places."""
        capacity = min(_MOST_RESULTS, _LEAST_RESULTS + _MOST_GAINS // gains)
        with self._lock:
            self._outcomes[key] = outcome
            for old_key in list(self._outcomes)[:-capacity]:
                del self._outcomes[old_key]
