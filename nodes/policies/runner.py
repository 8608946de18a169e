"""What the two ways of calling a policy share."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.numerics import AnyArray, Array
from .base import Policy
from .batch import START, ObservationBatch
from .mistakes import BadResult, numbers_from
from .observation import Inbox


class Request(NamedTuple):
    """One call of `send` or `act` that the links are to make.

    Attributes:
        call: Its number within the slot, which enters `obs.rng`.
        size: The numbers that each link must give.
    """

    method: str
    call: int
    size: int

    @classmethod
    def to_send(cls, round_number: int, message_size: int) -> "Request":
        return cls("send", START + 2 + round_number, message_size)

    @classmethod
    def to_act(cls, channels: int) -> "Request":
        return cls("act", START + 1, channels)

    def checked(self, result: Any, batch_shape: tuple[int, ...]) -> Array:
        """The result as `[*batch_shape, size]`, or `BadResult`. An infinite power is let pass."""
        is_message = self.method == "send"
        what = "a message" if is_message else "a power in mW for each channel"
        numbers = numbers_from(result, (*batch_shape, self.size), what)
        wrong = ~np.isfinite(numbers) if is_message else np.isnan(numbers)
        if wrong.any():
            row = int(wrong.any(axis=-1).argmax())
            value = "NaN" if np.isnan(numbers[wrong][0]) else "an infinity"
            raise BadResult(f"gave {value}; look for a division by zero or the log of 0", row)
        return numbers


class Runner(Protocol):
    """Calls a policy for a group of links, and keeps their memories. Each link is one row."""

    policy: Policy

    def run(
        self, request: Request, observations: ObservationBatch, inbox: Inbox | None, rows: AnyArray
    ) -> Array:
        """`[len(rows), request.size]`. A link that has no memory yet calls `start` first."""
        ...

    def forget(self, rows: AnyArray) -> None:
        """Let these links start afresh."""
        ...

    def to_bytes(self) -> bytes:
        """All memories."""
        ...

    def load(self, saved: bytes) -> None: ...
