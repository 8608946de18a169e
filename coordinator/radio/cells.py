"""Users served by base stations, with one link per user, and the hexagonal grid of stations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from ...nodes.base.numerics import Array

_TURN_BY_60_DEGREES = complex(0.5, math.sqrt(3) / 2)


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


def _as_xy(points: list[complex], spacing: float) -> Array:
    scaled = spacing * np.array(points)
    return np.stack([scaled.real, scaled.imag], axis=1)


def hexagonal_sites(cells: int, spacing: float) -> Array:
    """The stations' positions in metres, `[station, xy]`.

    The first is at the origin. The others follow ring after ring, anticlockwise from the east.
    """
    return _as_xy(list(islice(_hexagonal_grid(), cells)), spacing)


def _cluster_shift(cells: int) -> complex | None:
    """The shift, on the unit grid, from a cluster of so many cells to its next copy, if it tiles.

    As in frequency reuse, it is i cells along the grid and j more after a turn of 60 degrees, with
    i^2 + ij + j^2 cells in the cluster. The pair with the largest j <= i gives the whole rings.
    """
    for j in range(math.isqrt(cells // 3), -1, -1):
        i = (math.isqrt(4 * cells - 3 * j**2) - j) // 2
        if i**2 + i * j + j**2 == cells:
            return i + j * _TURN_BY_60_DEGREES
    return None


def can_wrap(cells: int) -> bool:
    """Whether copies of a cluster of so many cells fill the plane, each with six neighbours."""
    return _cluster_shift(cells) is not None


def cluster_periods(cells: int, spacing: float) -> Array:
    """The periods `[2, xy]` in metres with which a cluster that `can_wrap` repeats."""
    shift = _cluster_shift(cells)
    assert shift is not None
    return _as_xy([shift, shift * _TURN_BY_60_DEGREES], spacing)


def cluster_sites(cells: int, spacing: float) -> Array:
    """The `hexagonal_sites` of a cluster that `can_wrap`, skipping each copy of an earlier site.

    None is skipped in whole rings, such as 7 or 19 cells.
    """
    # Measured in periods over `cells`, a site has whole coordinates. Copies differ by `cells`.
    to_coordinates = cells * np.linalg.inv(cluster_periods(cells, 1.0))
    sites: dict[tuple[int, int], complex] = {}
    grid = _hexagonal_grid()
    while len(sites) < cells:
        point = next(grid)
        first, second = np.array([point.real, point.imag]) @ to_coordinates
        sites.setdefault((round(first) % cells, round(second) % cells), point)
    return _as_xy(list(sites.values()), spacing)
