"""What links are told about protection at the start of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.numerics import Array, Mask, Value

PERMIT_PARTS = ("load", "grant", "cap")
"""The numbers of a permit, in mW.

The load is what the links add at the receiver, or 0 if it has no limit. The grant is the new
credit. The cap, unless it is 0, is the load that the links must cut back to.
"""
_RESERVED_FRACTION = 0.05


def reserve(headroom: Value, margin_db: float) -> Value:
    """The part of the headroom, in mW, that lets a link start to transmit without a permit."""
    return _RESERVED_FRACTION * headroom * (1 - 10 ** (-margin_db / 10))


@dataclass(frozen=True, eq=False)
class PermitTerms:
    """The settings of protection, which are the same for all links but for the two powers."""

    margin_db: float
    outage: float | None
    """The fraction of slots with a violation, to which each receiver steers its margin."""
    fade: float
    """The fraction of unspent credit that is left after one slot."""
    kinds: list[str]
    """The keys of the limits that are protected."""
    receivers: list[int]
    """Those that have such a limit at some time."""
    limited: Mask
    """`[kind, channel, receiver]`: which of them have one at slot 0."""
    first_power: Array
    free_power: Array
    """`[channel, own link]`: the most to start with, and the link's share of the reserves."""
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
