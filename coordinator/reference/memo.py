"""Feasibility and optima, worked out once for a network that many trials share."""

from collections.abc import Callable, Hashable
from typing import Any

from ...nodes.base.errors import SinrlabError
from ...nodes.rules.base import Goal
from ..radio.network import Network
from ..radio.stacks import fingerprint
from .feasibility import Feasibility, feasibility
from .target import Target, target_of

# The trials of one network come one after another.
_MOST_KEPT = 32


class Memo:
    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def _once(self, work: Callable[[Network, Any], Any], network: Network, option: Hashable) -> Any:
        if (key := (work, fingerprint(network), option)) not in self._kept:
            if len(self._kept) >= _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            try:
                self._kept[key] = work(network, option)
            except SinrlabError as error:
                self._kept[key] = error
        if isinstance(found := self._kept[key], SinrlabError):
            raise found
        return found

    def feasibility(self, network: Network, most_powers: int) -> Feasibility:
        return self._once(feasibility, network, most_powers)

    def target(self, network: Network, objective: Goal) -> Target | None:
        return self._once(target_of, network, objective)
