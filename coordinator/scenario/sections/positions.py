"""From the links' positions and velocities to a `Geometry`, and warnings about it."""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ...radio.cells import Cells
from ...radio.geometry import Geometry
from ...radio.propagation import ChannelModel
from ..schema import Link
from ..validation_messages import in_table

# The formula is that of ITU-R P.1411 for UHF, and the recommendation is for paths of up to 1 km.
_ITU_LOWEST_GHZ = 0.3
_ITU_HIGHEST_GHZ = 3.0
_ITU_LONGEST_METRES = 1000.0
_LONGEST_LINK_IN_DEGREES = 0.2


def _has_path_loss(spec: ChannelModel) -> bool:
    return spec.model not in (None, "rayleigh")


def _as_xyz(vectors: list[list[float] | None]) -> Array:
    """`[link, xyz]`, with 0 for whatever is missing."""
    xyz = np.zeros((len(vectors), 3))
    for link, vector in enumerate(vectors):
        if vector is not None:
            xyz[link, : len(vector)] = vector
    return xyz


def _check_link(link: Link, spec: ChannelModel, cells: Cells | None) -> None:
    moves = link.velocity or link.rx_velocity
    if moves and not _has_path_loss(spec):
        instead = 'with a path loss, not "rayleigh"' if spec.model else "not given gains"
        raise InputError(f"velocity: moving terminals need channel.model, {instead}")
    if moves and cells is not None:
        raise InputError("velocity: users in cells do not move; dynamics.doppler makes them fade")
    if _has_path_loss(spec) and not (link.tx and link.rx):
        missing = "rx" if link.tx else "tx"
        raise InputError(f"{missing}: channel.model needs this position")


def geometry_of(
    spec: ChannelModel, channels: int, links: list[Link], cells: Cells | None
) -> Geometry | None:
    """The links' geometry, or None if one has no position, which only a path loss requires."""
    for number, link in enumerate(links, start=1):
        with in_table(f"links.{number}"):
            _check_link(link, spec, cells)
    if not all(link.tx and link.rx for link in links):
        if spec.wrap_periods is not None:
            raise InputError("channel.wrap_periods: it needs tx and rx for every link")
        return None
    return Geometry(
        spec=spec,
        channels=channels,
        tx=_as_xyz([link.tx for link in links]),
        rx=_as_xyz([link.rx for link in links]),
        tx_velocity=_as_xyz([link.velocity for link in links]),
        rx_velocity=_as_xyz([link.rx_velocity or link.velocity for link in links]),
        cells=cells,
    )


def _looks_like_degrees(geometry: Geometry) -> bool:
    """Whether the network is tiny and far from the origin, but within the range of longitudes."""
    points = np.concatenate([geometry.tx, geometry.rx])[:, :2]
    offsets = geometry.tx - geometry.rx
    median_length = np.median(np.hypot(offsets[:, 0], offsets[:, 1]))
    extent = np.ptp(points, axis=0).max()
    farthest = np.abs(points).max()
    return bool(0 < median_length < _LONGEST_LINK_IN_DEGREES and 3 * extent < farthest <= 360)


def _itu_range_notes(frequency_ghz: float, lengths: Array) -> list[Notice]:
    texts: list[str] = []
    if not _ITU_LOWEST_GHZ <= frequency_ghz <= _ITU_HIGHEST_GHZ:
        texts.append(
            f"channel.frequency_ghz: {frequency_ghz:g} GHz is outside the range of itu_p1411's "
            f"UHF formula, {_ITU_LOWEST_GHZ:g} to {_ITU_HIGHEST_GHZ:g} GHz"
        )
    if lengths.max() > _ITU_LONGEST_METRES:
        texts.append(
            f"link {lengths.argmax() + 1} is {lengths.max():,.0f} m long, outside the range of "
            f"itu_p1411, up to {_ITU_LONGEST_METRES:,.0f} m"
        )
    return [Notice("model_range", text) for text in texts]


@np.errstate(all="ignore")
def geometry_notes(geometry: Geometry | None) -> list[Notice]:
    """The warnings that the positions do not suit the model of path loss."""
    if geometry is None or not _has_path_loss(geometry.spec):
        return []
    notes: list[Notice] = []
    lengths = geometry.link_lengths()
    if _looks_like_degrees(geometry):
        text = (
            "the positions look like degrees of longitude and latitude, but were read as metres, "
            f"so a link is {np.median(lengths):.2g} m long; for degrees, use a link table with "
            "tx_lat, tx_lon, rx_lat and rx_lon"
        )
        notes.append(Notice("degrees_suspect", text))
    if geometry.spec.model == "itu_p1411":
        notes += _itu_range_notes(geometry.spec.frequency_ghz, lengths)
    return notes
