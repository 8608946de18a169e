"""Latitude and longitude to metres east and north."""

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Array

# The WGS 84 ellipsoid.
_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3
# Up to here the plane shortens no distance by more than 0.31%.
_FARTHEST_METRES = 500e3


def east_and_north(degrees: Array) -> Array:
    """From `[point, (latitude, longitude)]`, on the plane that touches the earth at the points' centre."""
    latitude, longitude = np.radians(degrees).T
    up = np.stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ],
        axis=1,
    )
    radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    points = radius[:, None] * up * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    points -= points.mean(axis=0)
    if (farthest := np.linalg.norm(points, axis=1).max()) > _FARTHEST_METRES:
        raise InputError(
            f"a position is {farthest / 1e3:,.0f} km from the centre, where at most {_FARTHEST_METRES / 1e3:.0f} "
            "km are allowed; are a latitude and a longitude swapped?"
        )
    vertical = up.mean(axis=0) / np.linalg.norm(up.mean(axis=0))
    bearing = np.arctan2(vertical[1], vertical[0])
    east = np.array([-np.sin(bearing), np.cos(bearing), 0.0])
    return np.stack([points @ east, points @ np.cross(vertical, east)], axis=1)
