"""Where the terminals are, and the gains that a channel model gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from .cells import Cells
from .network import Monitors
from .propagation import ChannelModel, distances, fixed_variation, path_gains
from .torus import Torus

_DEFAULT_MIN_DISTANCE = 1e-3
"""In metres. It keeps a gain finite when a moving terminal passes through another."""


def _as_point(position: list[float]) -> Array:
    """`[1, xyz]`, from two or three coordinates."""
    point = np.zeros((1, 3))
    point[0, : len(position)] = position
    return point


@dataclass(frozen=True, eq=False)
class Geometry:
    """The links' positions in metres at slot 0 and velocities in metres per slot, `[link, xyz]`."""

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
    def torus(self) -> Torus | None:
        """How the area wraps around, or None if it does not."""
        return self.spec.torus

    def link_lengths(self) -> Array:
        """The metres `[link]` from each transmitter to its receiver, at slot 0."""
        offsets = self.rx - self.tx
        if self.torus is not None:
            offsets = self.torus.shortest(offsets)
        return np.linalg.norm(offsets, axis=1)

    def places_on_map(self, slot: int) -> tuple[Array, Array]:
        """Where to draw the transmitters and the receivers in a slot, each `[link, xy]`.

        With wrap-around, a line between the two is the link's true path. Stations stay in place,
        and a transmitter that has left the area comes back in at the opposite edge.
        """
        tx = self._tx_at(slot)[:, :2]
        rx = self._rx_at(slot)[:, :2]
        if self.torus is None:
            return tx, rx
        if self.cells is not None and self.cells.uplink:
            return self.torus.nearest_copies(tx, rx), rx
        if self.moving:
            centre = (self.tx.min(axis=0) + self.tx.max(axis=0)) / 2
            tx = self.torus.nearest_copies(tx, centre[:2])
        return tx, self.torus.nearest_copies(rx, tx)

    def gains(self, slot: int = 0) -> Array:
        """The linear gains in a slot, `[channel, transmitter, receiver]`."""
        distance = distances(self._tx_at(slot), self._rx_at(slot), self.torus)
        if self._starts_too_near(distance, slot):
            tx, rx = np.unravel_index(distance.argmin(), distance.shape)
            raise InputError(
                f"links.{tx + 1}.tx: it is at the place of link {rx + 1}'s receiver, where the "
                "model has no gain; move one, or set channel.min_distance"
            )
        np.maximum(distance, self._min_distance, out=distance)
        return path_gains(self.spec, distance) * self._variation

    def gains_to(self, monitor: int, position: list[float], slot: int = 0) -> Array:
        """The linear gains to a monitor at this position, `[channel, transmitter]`."""
        distance = distances(self._tx_at(slot), _as_point(position), self.torus)
        if self._starts_too_near(distance, slot):
            raise InputError(
                f"rx: it is at the place of link {distance.argmin() + 1}'s transmitter; "
                "move one, or set channel.min_distance"
            )
        distance = np.maximum(distance, self._min_distance)
        gains = path_gains(self.spec, distance, has_direct_paths=False)
        variation = fixed_variation(self.spec, self.channels, len(self.tx), [monitor], self.cells)
        return (gains * variation)[..., 0]

    def transmitter_distances(self, slot: int, monitors: Monitors | None) -> Array:
        """The metres between the senders of messages: the transmitters, and then the monitors.

        Returns:
            `[listener, sender]`. It is 0 for a monitor that listens or has no position.
        """
        tx = self._tx_at(slot)
        between = distances(tx, tx, self.torus)
        if monitors is None:
            return between
        links = len(tx)
        between = np.pad(between, (0, monitors.params.count))
        for monitor, position in monitors.places.items():
            between[:links, links + monitor] = distances(tx, _as_point(position), self.torus)[:, 0]
        return between

    def _tx_at(self, slot: int) -> Array:
        return self.tx + slot * self.tx_velocity

    def _rx_at(self, slot: int) -> Array:
        return self.rx + slot * self.rx_velocity

    @cached_property
    def _variation(self) -> Array:
        return fixed_variation(self.spec, self.channels, len(self.tx))

    @property
    def _min_distance(self) -> float:
        return self.spec.min_distance or _DEFAULT_MIN_DISTANCE

    def _starts_too_near(self, distance: Array, slot: int) -> bool:
        """Whether two terminals start in one place, and the scenario does not say what to do."""
        if slot != 0 or self.spec.min_distance is not None:
            return False
        return bool(distance.min() < _DEFAULT_MIN_DISTANCE)
