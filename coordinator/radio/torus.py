"""Wrap-around: an area whose opposite edges are joined, so that no place lies at an edge.

Think of the area as repeated all over the plane. Each terminal then has endlessly many copies, and
a path leads to the nearest of them. Heights do not wrap.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...nodes.base.numerics import Array


@dataclass(frozen=True, eq=False)
class Torus:
    """An area that wraps around."""

    periods: Array
    """`[2, xy]`: two shifts in metres, each of which moves the area onto a neighbouring copy."""

    @property
    def has_shortest_periods(self) -> bool:
        """Whether the periods are far enough from parallel for `shortest` to be right."""
        first, second = self.periods
        return bool(abs(first @ second) < min(first @ first, second @ second))

    def shortest(self, offsets: Array) -> Array:
        """For offsets `[..., xy or xyz]` between points, the offsets to the nearest copies."""
        in_plane = offsets[..., :2]
        # The copies form a grid of parallelograms. The nearest is a corner of the one we are in.
        first_corner = np.floor(in_plane @ np.linalg.inv(self.periods))
        shortest = offsets.copy()
        least_square = np.full(offsets.shape[:-1], np.inf)
        for corner in product((0, 1), repeat=2):
            steps = first_corner + corner
            candidate = (
                in_plane - steps[..., :1] * self.periods[0] - steps[..., 1:] * self.periods[1]
            )
            square = candidate[..., 0] ** 2 + candidate[..., 1] ** 2
            np.copyto(shortest[..., :2], candidate, where=(square < least_square)[..., None])
            np.minimum(least_square, square, out=least_square)
        return shortest

    def nearest_copies(self, points: Array, anchors: Array) -> Array:
        """The copy of each point that is nearest to its anchor."""
        return anchors + self.shortest(points - anchors)
