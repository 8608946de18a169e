"""Users served by base stations, with one link per user, and the hexagonal grid of stations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from ...nodes.base.numerics import Array


@dataclass(frozen=True, eq=False)
class Cells:
    """Which station serves each user. Link i is that between user i and its station."""

    serving: NDArray[np.intp]
    """`[user]`: each user's station, from 0."""
    stations: int
    uplink: bool

    @property
    def direction(self) -> str:
        return "uplink" if self.uplink else "downlink"

    def between_links(self, paths: Array) -> Array:
        """The gains `[..., transmitter, receiver]` of links, from those `[..., user, station]`."""
        gains = paths[..., self.serving]
        return gains if self.uplink else gains.swapaxes(-1, -2)

    def by_station(self, gains: Array) -> Array:
        """The inverse of `between_links`. A station that serves nobody gets gains of 0."""
        paths = np.zeros((*gains.shape[:-1], self.stations))
        paths[..., self.serving] = gains if self.uplink else gains.swapaxes(-1, -2)
        return paths


def strongest(paths: Array) -> NDArray[np.intp]:
    """Each user's station of the highest mean gain, from gains `[channel, user, station]`.

    A tie goes to the first station.
    """
    return paths.mean(axis=0).argmax(axis=-1)


def _hexagonal_grid() -> Iterator[complex]:
    """The points of an endless grid of unit spacing, as x + iy, in `hexagonal_sites`' order."""
    yield 0j
    corners = np.exp(1j * math.pi / 3 * np.arange(8))
    for ring in count(1):
        for side in range(6):
            # A side starts at one corner, and is parallel to the direction of the next but one.
            for step in range(ring):
                yield ring * corners[side] + step * corners[side + 2]


def hexagonal_sites(cells: int, spacing: float) -> Array:
    """The stations' positions in metres, `[station, xy]`.

    The first is at the origin. The others follow ring after ring, anticlockwise from the east.
    """
    sites = spacing * np.array(list(islice(_hexagonal_grid(), cells)))
    return np.stack([sites.real, sites.imag], axis=1)
