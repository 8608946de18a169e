"""From the links' positions and velocities to a `Geometry`."""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ...radio.cells import Cells
from ...radio.geometry import Geometry
from ...radio.propagation import ChannelModel
from ..schema import Link

# The formula is that of ITU-R P.1411 for UHF, and the recommendation is for paths of up to 1 km.
_ITU_GHZ, _ITU_METRES = (0.3, 3.0), 1000.0


def _points(points: list[list[float] | None]) -> Array:
    return np.array([[*(point or []), 0.0, 0.0, 0.0][:3] for point in points])


def geometry_of(
    spec: ChannelModel, channels: int, links: list[Link], cells: Cells | None
) -> Geometry | None:
    """None unless every link has a position, which only a channel model demands."""
    by_distance = spec.model not in (None, "rayleigh")
    for number, link in enumerate(links, start=1):
        if not by_distance and (link.velocity or link.rx_velocity):
            instead = 'with a path loss, not "rayleigh"' if spec.model else "not given gains"
            raise InputError(
                f"links.{number}.velocity: moving terminals need channel.model, {instead}"
            )
        if cells is not None and (link.velocity or link.rx_velocity):
            raise InputError(
                f"links.{number}.velocity: users in cells do not move; dynamics.doppler makes them fade"
            )
        if by_distance and not (link.tx and link.rx):
            raise InputError(
                f"links.{number}.{'rx' if link.tx else 'tx'}: channel.model needs this position"
            )
    if not all(link.tx and link.rx for link in links):
        return None
    return Geometry(
        spec,
        channels,
        _points([link.tx for link in links]),
        _points([link.rx for link in links]),
        _points([link.velocity for link in links]),
        _points([link.rx_velocity or link.velocity for link in links]),
        cells,
    )


def _looks_like_degrees(geometry: Geometry) -> bool:
    """A speck of a network, far from the origin but within the range of longitudes."""
    points = np.concatenate([geometry.tx, geometry.rx])[:, :2]
    lengths = np.hypot(*(geometry.tx - geometry.rx)[:, :2].T)
    extent, farthest = np.ptp(points, axis=0).max(), np.abs(points).max()
    return bool(0 < np.median(lengths) < 0.2 and 3 * extent < farthest <= 360)


def geometry_notes(geometry: Geometry | None) -> list[Notice]:
    if geometry is None or geometry.spec.model in (None, "rayleigh"):
        return []
    notes: list[Notice] = []
    with np.errstate(all="ignore"):
        lengths, in_degrees = (
            np.linalg.norm(geometry.tx - geometry.rx, axis=1),
            _looks_like_degrees(geometry),
        )
    if in_degrees:
        text = (
            f"the positions look like degrees of longitude and latitude, but were read as metres, so a link is "
            f"{np.median(lengths):.2g} m long; for degrees, use a link table with tx_lat, tx_lon, rx_lat and rx_lon"
        )
        notes.append(Notice("degrees_suspect", text))
    if geometry.spec.model == "itu_p1411":
        (low, high), frequency = _ITU_GHZ, geometry.spec.frequency_ghz
        if not low <= frequency <= high:
            text = f"channel.frequency_ghz: {frequency:g} GHz is outside the range of itu_p1411's UHF formula"
            notes.append(Notice("model_range", f"{text}, {low:g} to {high:g} GHz"))
        if lengths.max() > _ITU_METRES:
            text = f"link {lengths.argmax() + 1} is {lengths.max():,.0f} m long, outside the range of itu_p1411"
            notes.append(Notice("model_range", f"{text}, up to {_ITU_METRES:,.0f} m"))
    return notes
