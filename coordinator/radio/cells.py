"""Users served by stations, with one link a user, and the hexagonal grid of stations."""

import math
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from ...nodes.base.numerics import Array, Value


@dataclass(frozen=True, eq=False)
class Cells:
    serving: Value
    """Each user's station, from 0."""
    stations: int
    uplink: bool

    @property
    def direction(self) -> str:
        return "uplink" if self.uplink else "downlink"

    def between_links(self, paths: Array) -> Array:
        """From `[..., user, station]` to `[..., transmitter, receiver]`."""
        gains = paths[..., self.serving]
        return gains if self.uplink else gains.swapaxes(-1, -2)

    def by_station(self, gains: Array) -> Array:
        """The way back. A station that serves nobody gets gains of 0."""
        paths = np.zeros((*gains.shape[:-1], self.stations))
        paths[..., self.serving] = gains if self.uplink else gains.swapaxes(-1, -2)
        return paths


def strongest(paths: Array) -> Value:
    """From `[channel, user, station]`, by the mean over the channels. Of equals, the first."""
    return paths.mean(axis=0).argmax(axis=-1)


def hexagonal_sites(cells: int, spacing: float) -> Array:
    """`[station, xy]`: the origin, and then ring after ring, anticlockwise from the east."""
    corners = np.exp(1j * math.pi / 3 * np.arange(8))
    rings = (
        ring * corners[side] + step * corners[side + 2]
        for ring in count(1)
        for side in range(6)
        for step in range(ring)
    )
    sites = spacing * np.array([0j, *islice(rings, cells - 1)])
    return np.stack([sites.real, sites.imag], axis=1)
