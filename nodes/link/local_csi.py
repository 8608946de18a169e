"""Local channel state information (CSI): what links are told at the start and at each training."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.numerics import Array
from ..problem.params import LinkParams


@dataclass(frozen=True, eq=False)
class LocalCsi:
    """The parameters of one link or many, and the gains from their transmitters."""

    params: LinkParams
    cross: Array | None
    """`[channel, own link, receiver]`.

    None on the reversed network, where a link never learns a cross gain.
    """
    distance: Array | None = None
    """`[own link, other link]`, metres between transmitters.

    Present only for a `range` fault that needs it.
    """
    trained_at: int = 0

    def select(self, link: int, count: int = 1) -> Self:
        if count == self.params.count:
            return self
        cross = None if self.cross is None else self.cross[..., link : link + count, :]
        distance = None if self.distance is None else self.distance[link : link + count]
        return type(self)(
            self.params.select([*range(link, link + count)]), cross, distance, self.trained_at
        )

    def to_wire(self) -> dict[str, Any]:
        """The message form of one link's knowledge."""
        return {
            "params": self.params.to_wire(),
            "cross": None if self.cross is None else self.cross.astype("<f8").tobytes(),
            "distance": None if self.distance is None else self.distance.astype("<f8").tobytes(),
            "trained_at": self.trained_at,
        }

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        params = LinkParams.from_wire(wire["params"])
        cross = (
            None
            if wire["cross"] is None
            else np.frombuffer(wire["cross"], "<f8").reshape(params.channels, 1, -1)
        )
        distance = (
            None
            if wire["distance"] is None
            else np.frombuffer(wire["distance"], "<f8").reshape(1, -1)
        )
        return cls(params, cross, distance, int(wire["trained_at"]))
