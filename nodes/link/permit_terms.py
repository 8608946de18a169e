"""What links are told about protection at the start of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.numerics import Array, Mask, Value

PERMIT_PARTS = ("load", "grant", "cap")
"""In mW: what the links add at the receiver, 0 if it has no limit; the new credit; and if not 0, a level to cut to."""
_RESERVED_SHARE = 0.05


def reserve(headroom: Value, margin_db: float) -> Value:
    """A small part of the margin that is never handed out, so that a link can come on the air without a permit."""
    return _RESERVED_SHARE * headroom * (1 - 10 ** (-margin_db / 10))


@dataclass(frozen=True, eq=False)
class PermitTerms:
    margin_db: float
    outage: float | None
    """The share of slots in breach to which each receiver steers a further margin."""
    fade: float
    """The share of unspent credit that is left after one slot."""
    kinds: list[str]
    """The keys of the limits that are protected."""
    receivers: list[int]
    """Those that have such a limit at some time."""
    limited: Mask
    """`[kind, channel, receiver]`: which of them have one at slot 0."""
    first_power: Array
    free_power: Array
    """`[channel, own link]`: the most to start with, and the link's share of the reserves."""
    measures_signal: bool = False
    """Whether a receiver measures its own signal in each slot, since its direct gain changes between trainings."""
    noisy: bool = False
    """Whether a receiver smooths what it measures."""

    def select(self, links: slice) -> Self:
        return replace(
            self, first_power=self.first_power[..., links], free_power=self.free_power[..., links]
        )

    def to_wire(self) -> dict[str, Any]:
        return {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in vars(self).items()
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        arrays: dict[str, Any] = {
            name: np.array(wire[name]) for name in ("limited", "first_power", "free_power")
        }
        return cls(**{**wire, **arrays})
