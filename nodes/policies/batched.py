"""Calls a `batched` policy once for all links, on arrays that have one row for each."""

from functools import partial
from typing import Any

import numpy as np

from ..base.numerics import AnyArray, Array, Mask
from . import saved_memory
from .base import Policy
from .batch import START, ObservationBatch
from .mistakes import BadResult, check_memory, explain
from .observation import Inbox
from .runner import Request


class BatchRunner:
    """See `Runner` for its methods. A link that is asleep is left out of the batch."""

    def __init__(self, policy: Policy, row_count: int) -> None:
        self.policy = policy
        self._started: Mask = np.zeros(row_count, dtype=bool)
        self._memory: dict[str, AnyArray] = {}

    def run(
        self, request: Request, observations: ObservationBatch, inbox: Inbox | None, rows: AnyArray
    ) -> Array:
        if not self._started.all():
            self._start(observations, rows[~self._started[rows]])
        memory = {name: values[rows] for name, values in self._memory.items()}
        call = partial(
            getattr(self.policy, request.method),
            observations.many(rows, request.call),
            memory,
            None if inbox is None else inbox.rows(rows),
        )
        try:
            results = request.checked(call(), (len(rows),))
            self._store(memory, rows)
        except Exception as error:
            blamed = error.row if isinstance(error, BadResult) else 0
            link = observations.link_of(rows[blamed])
            explain(error, self.policy, request.method, link, observations.slot, call)
        return results

    def _start(self, observations: ObservationBatch, rows: AnyArray) -> None:
        if not len(rows):
            return
        call = partial(self.policy.start, observations.many(rows, START))
        try:
            memory = call()
            if not self._started.any():
                self._memory = self._blank_like(memory, len(rows))
            self._store(memory, rows)
        except Exception as error:
            link = observations.link_of(rows[0])
            explain(error, self.policy, "start", link, observations.slot, call)
        self._started[rows] = True

    def _blank_like(self, memory: dict[str, Any], row_count: int) -> dict[str, AnyArray]:
        """Room for the memories of all links."""
        check_memory(memory, row_count)
        blank: dict[str, AnyArray] = {}
        for name, values in memory.items():
            if np.shape(values)[:1] != (row_count,):
                raise BadResult(
                    f"must give memory[{name!r}] as an array with one row for each of the "
                    f"{row_count} links of the batch, but its shape is {np.shape(values)}"
                )
            array = np.asarray(values)
            blank[name] = np.zeros((len(self._started), *array.shape[1:]), array.dtype)
        return blank

    def _store(self, memory: dict[str, Any], rows: AnyArray) -> None:
        if memory.keys() != self._memory.keys():
            raise BadResult("must keep the entries of a batched `memory` that `start` has made")
        for name, stored in self._memory.items():
            values = memory[name]
            shape = (len(rows), *stored.shape[1:])
            if type(values) is not np.ndarray:
                check_memory(memory, len(rows))
                values = np.asarray(values)
            # A float would be cut short in an array of integers.
            if values.shape != shape or not np.can_cast(values.dtype, stored.dtype, "same_kind"):
                raise BadResult(
                    f"must keep memory[{name!r}] as {stored.dtype} of shape {shape}, but it is "
                    f"now {values.dtype} of shape {values.shape}"
                )
            stored[rows] = values

    def forget(self, rows: AnyArray) -> None:
        self._started[rows] = False

    def to_bytes(self) -> bytes:
        return saved_memory.to_bytes([self._started, self._memory])

    def load(self, saved: bytes) -> None:
        self._started, self._memory = saved_memory.from_bytes(saved)
