"""Feasibility and optima, worked out once for a network that many trials share."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any

from ...nodes.base.errors import SinrlabError
from ..radio.batches import fingerprint
from ..radio.network import Network
from .feasibility.phase_one import Feasibility, feasibility
from .objectives.base import Objective
from .target import Target, target_of

# The trials of one network come one after another, so few need be kept.
_MOST_KEPT, _MOST_GAINS_KEPT = 32, 4_000_000


class Memo:
    """The threads of a Dask worker share one."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._lock = Lock()

    def _once(self, work: Callable[[Network, Any], Any], network: Network, option: Hashable) -> Any:
        if (found := self._kept.get(key := (work, fingerprint(network), option), self)) is self:
            try:
                found = work(network, option)
            except SinrlabError as error:
                found = error
            with self._lock:
                self._kept[key] = found
                for old in [*self._kept][
                    : -min(_MOST_KEPT, 3 + _MOST_GAINS_KEPT // network.cross.size)
                ]:
                    del self._kept[old]
        if isinstance(found, SinrlabError):
            raise found
        return found

    def feasibility(self, network: Network, most_powers: int) -> Feasibility:
        return self._once(feasibility, network, most_powers)

    def target(self, network: Network, objective: Objective) -> Target | None:
        return self._once(target_of, network, objective)
