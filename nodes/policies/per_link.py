"""Calls a policy once for each link, on that link's own numbers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..base.numerics import AnyArray, Array
from . import saved_memory
from .base import Policy, PolicyMemory
from .batch import START, ObservationBatch
from .mistakes import check_memory, explain
from .observation import Inbox
from .runner import Request


class PerLinkRunner:
    """See `Runner` for its methods."""

    def __init__(self, policy: Policy, row_count: int) -> None:
        self.policy = policy
        self._memories: list[PolicyMemory | None] = [None] * row_count

    def run(
        self, request: Request, observations: ObservationBatch, inbox: Inbox | None, rows: AnyArray
    ) -> Array:
        method = getattr(self.policy, request.method)
        results = np.empty((len(rows), request.size))
        for place, row in enumerate(map(int, rows)):
            memory = self._memories[row]
            if memory is None:
                memory = self._start(observations, row)
            observation = observations.one(row, request.call)
            call: Callable[[], object] = partial(
                method, observation, memory, None if inbox is None else inbox.rows(row)
            )
            try:
                results[place] = request.checked(call(), ())
                check_memory(memory)
            except Exception as error:
                link = observations.link_of(row)
                explain(error, self.policy, request.method, link, observations.slot, call)
        return results

    def _start(self, observations: ObservationBatch, row: int) -> PolicyMemory:
        call = partial(self.policy.start, observations.one(row, START))
        try:
            memory = call()
            check_memory(memory)
        except Exception as error:
            explain(error, self.policy, "start", observations.link_of(row), observations.slot, call)
        # `start` may give every link the same array, which they must not share.
        memory = saved_memory.from_bytes(saved_memory.to_bytes(memory))
        self._memories[row] = memory
        return memory

    def forget(self, rows: AnyArray) -> None:
        for row in rows.tolist():
            self._memories[row] = None

    def to_bytes(self) -> bytes:
        return saved_memory.to_bytes(self._memories)

    def load(self, saved: bytes) -> None:
        self._memories = saved_memory.from_bytes(saved)
