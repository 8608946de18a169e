"""Where the terminals are, and the gains that a channel model gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from .cells import Cells
from .network import Monitors
from .propagation import ChannelModel, distances, fixed_variation, path_gains

_NEAREST_PASS = 1e-3


def _point(place: list[float]) -> Array:
    return np.array([[*place, 0.0][:3]])


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions in metres at slot 0 and velocities in metres a slot, each `[link, xyz]`."""

    spec: ChannelModel
    channels: int
    tx: Array
    rx: Array
    tx_velocity: Array
    rx_velocity: Array
    cells: Cells | None = None

    @cached_property
    def moving(self) -> bool:
        return bool(self.tx_velocity.any() or self.rx_velocity.any())

    @cached_property
    def _variation(self) -> Array:
        return fixed_variation(self.spec, self.channels, len(self.tx))

    def transmitter_distances(self, slot: int, monitors: Monitors | None) -> Array:
        """Between the senders of messages. A monitor with no position counts as near."""
        tx = self.tx + slot * self.tx_velocity
        between = np.pad(distances(tx, tx), (0, monitors.params.count if monitors else 0))
        for monitor, place in monitors.places.items() if monitors else ():
            between[: len(tx), len(tx) + monitor] = distances(tx, _point(place))[:, 0]
        return between

    def gains_to(self, monitor: int, place: list[float], slot: int = 0) -> Array:
        """`[channel, transmitter]`, over cross paths."""
        distance = distances(self.tx + slot * self.tx_velocity, _point(place))
        if slot == 0 and self.spec.min_distance is None and distance.min() < _NEAREST_PASS:
            raise InputError(
                f"rx: it is at the place of link {distance.argmin() + 1}'s transmitter; "
                "move one, or set channel.min_distance"
            )
        gains = path_gains(
            self.spec, np.maximum(distance, self.spec.min_distance or _NEAREST_PASS), own=slice(0)
        )
        return (
            gains * fixed_variation(self.spec, self.channels, len(self.tx), [monitor], self.cells)
        )[..., 0]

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
