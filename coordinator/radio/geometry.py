"""Where the terminals are, and the gains that a channel model gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from .propagation import ChannelModel, distances, fixed_variation, path_gains

_NEAREST_PASS = 1e-3


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions in metres at slot 0 and velocities in metres a slot, each `[link, xyz]`."""

    spec: ChannelModel
    channels: int
    tx: Array
    rx: Array
    tx_velocity: Array
    rx_velocity: Array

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
