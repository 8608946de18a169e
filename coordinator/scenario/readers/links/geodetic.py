"""Latitude and longitude to metres east and north."""

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Array

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS_METRES = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
# Up to here the plane shortens no distance by more than 0.31%.
_FARTHEST_METRES = 500e3


def east_and_north(degrees: Array) -> Array:
    """Project points on the plane that touches the earth at their centre.

    `degrees` is `[point, (latitude, longitude)]`. The result is `[point, (east, north)]`, in metres
    from that centre.
    """
    latitude, longitude = np.radians(degrees).T
    # Each point's vertical and its position, in earth-centred, earth-fixed coordinates.
    normals = np.stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ],
        axis=1,
    )
    radius = _EQUATORIAL_RADIUS_METRES / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    points = radius[:, None] * normals * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    points -= points.mean(axis=0)
    farthest = np.linalg.norm(points, axis=1).max()
    if farthest > _FARTHEST_METRES:
        raise InputError(
            f"a position is {farthest / 1e3:,.0f} km from the centre, where at most "
            f"{_FARTHEST_METRES / 1e3:.0f} km are allowed; are a latitude and a longitude swapped?"
        )
    up = normals.mean(axis=0) / np.linalg.norm(normals.mean(axis=0))
    centre_longitude = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(centre_longitude), np.cos(centre_longitude), 0.0])
    north = np.cross(up, east)
    return np.stack([points @ east, points @ north], axis=1)
