"""`[layout]` as links, and for a layout of cells also as gains."""

from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array
from ...radio.cells import Cells, hexagonal_sites
from ...radio.propagation import distances, path_gains, places_in_hexagon, station_variation
from ..gains.serving import listed_stations, strongest_stations
from ..parsing.size_limits import check_size
from ..schema import Channel, RandomLayout
from ..validation_messages import located


def _links(
    layout: RandomLayout, count: int, ends: tuple[Array, Array] | None
) -> list[dict[str, Any]]:
    kinds = [kind.given() for kind in layout.kinds or ()] or [dict[str, Any]()]
    own = [kinds[i % len(kinds)] for i in range(count)]
    if ends is None:
        return own
    return [
        keys | {"tx": tx, "rx": rx}
        for keys, tx, rx in zip(own, ends[0].tolist(), ends[1].tolist(), strict=True)
    ]


def scattered_links(layout: RandomLayout, channel: Channel) -> list[dict[str, Any]]:
    assert layout.links is not None
    return _links(layout, layout.links, None if channel.model == "rayleigh" else layout.positions())


def cellular_links(
    layout: RandomLayout, channel: Channel, channels: int
) -> tuple[list[dict[str, Any]], Cells, Array]:
    """The links' own keys, the cells, and the gains. Users are numbered cell by cell."""
    assert layout.cells is not None
    with located("layout.cells"):
        check_size(count := layout.cells * layout.users_per_cell, channels)
    if layout.nearest >= layout.site_distance / 2:
        raise InputError(
            f"layout.shortest: {layout.nearest:g} m must be less than half of site_distance"
        )
    sites, serving = (
        hexagonal_sites(layout.cells, layout.site_distance),
        np.arange(count) // layout.users_per_cell,
    )
    users = sites[serving] + places_in_hexagon(
        count, layout.site_distance, layout.nearest, layout.seed
    )
    model = channel.as_model()
    with np.errstate(all="ignore"):
        paths = path_gains(model, np.maximum(distances(users, sites), model.min_distance or 0.0))[
            None
        ]
        if isinstance(channel.serving, list):
            serving = listed_stations(channel.serving, count, layout.cells)
        elif channel.serving is not None:
            serving = strongest_stations(channel, paths)
        paths = paths * station_variation(model, channels, count, layout.cells)
    cells = Cells(serving, layout.cells, channel.direction == "uplink")
    ends = (users, sites[serving]) if cells.uplink else (sites[serving], users)
    return _links(layout, count, ends), cells, cells.between_links(paths)
