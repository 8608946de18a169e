"""From the links' positions and velocities to a `Geometry`."""

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from ..radio.geometry import Geometry
from ..radio.propagation import ChannelModel
from .schema import Link


def _points(points: list[list[float] | None]) -> Array:
    return np.array([[*(point or []), 0.0, 0.0, 0.0][:3] for point in points])


def geometry_of(spec: ChannelModel, channels: int, links: list[Link]) -> Geometry | None:
    """None unless every link has a position, which only a channel model demands."""
    for number, link in enumerate(links, start=1):
        if spec.model is None and (link.velocity or link.rx_velocity):
            raise InputError(f"links.{number}.velocity: moving terminals need channel.model, not given gains")
        if spec.model is not None and not (link.tx and link.rx):
            raise InputError(f"links.{number}.{'rx' if link.tx else 'tx'}: channel.model needs this position")
    if not all(link.tx and link.rx for link in links):
        return None
    return Geometry(
        spec,
        channels,
        _points([link.tx for link in links]),
        _points([link.rx for link in links]),
        _points([link.velocity for link in links]),
        _points([link.rx_velocity or link.velocity for link in links]),
    )
