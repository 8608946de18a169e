"""Where the terminals are, and the gains that a channel model gives them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from ..scenario.schema import Channel, Link
from .propagation import distances, fixed_variation, path_gains

_NEAREST_PASS = 1e-3


def _points(points: list[list[float] | None]) -> Array:
    return np.array([[*(point or []), 0.0, 0.0, 0.0][:3] for point in points])


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions in metres at slot 0 and velocities in metres a slot, each `[link, xyz]`."""

    spec: Channel
    channels: int
    tx: Array
    rx: Array
    tx_velocity: Array
    rx_velocity: Array

    @classmethod
    def of(cls, spec: Channel, channels: int, links: list[Link]) -> Self | None:
        """None unless every link has a position, which only a channel model demands."""
        for number, link in enumerate(links, start=1):
            if spec.model is None and (link.velocity or link.rx_velocity):
                raise InputError(f"links.{number}.velocity: moving terminals need channel.model, not given gains")
            if spec.model is not None and not (link.tx and link.rx):
                raise InputError(f"links.{number}.{'rx' if link.tx else 'tx'}: channel.model needs this position")
        if not all(link.tx and link.rx for link in links):
            return None
        return cls(
            spec,
            channels,
            _points([link.tx for link in links]),
            _points([link.rx for link in links]),
            _points([link.velocity for link in links]),
            _points([link.rx_velocity or link.velocity for link in links]),
        )

    @cached_property
    def moving(self) -> bool:
        return bool(self.tx_velocity.any() or self.rx_velocity.any())

    @cached_property
    def _variation(self) -> Array:
        return fixed_variation(self.spec, self.channels, len(self.tx))

    def transmitter_distances(self, slot: int) -> Array:
        tx = self.tx + slot * self.tx_velocity
        return distances(tx, tx)

    def gains(self, slot: int = 0) -> Array:
        distance = distances(self.tx + slot * self.tx_velocity, self.rx + slot * self.rx_velocity)
        if slot == 0 and self.spec.min_distance is None and distance.min() < _NEAREST_PASS:
            tx, rx = np.unravel_index(distance.argmin(), distance.shape)
            raise InputError(
                f"links.{tx + 1}.tx: it is at the place of link {rx + 1}'s receiver, where the model has no gain; "
                "move one, or set channel.min_distance"
            )
        np.maximum(distance, self.spec.min_distance or _NEAREST_PASS, out=distance)
        return path_gains(self.spec, distance) * self._variation
