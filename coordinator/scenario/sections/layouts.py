"""From `[layout]` to links at random positions, and for a layout of cells also to gains."""

import itertools
from typing import Any, TypeAlias

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array
from ...radio.cells import Cells, can_wrap, cluster_periods, cluster_sites, hexagonal_sites
from ...radio.propagation import distances, path_gains, places_in_hexagon, station_variation
from ..gains.serving import listed_stations, strongest_stations
from ..parsing.size_limits import check_size
from ..schema import Channel, RandomLayout
from ..validation_messages import located

LinkKeys: TypeAlias = dict[str, Any]
"""The keys that one link has of its own, without those of `[defaults]`."""


_MIN_DISTANCE = 1.0
"""In metres: the default of `channel.min_distance`, since random terminals can fall anywhere."""


def _hexagonal_periods(cells: int, spacing: float) -> list[list[float]]:
    if not can_wrap(cells):
        fewer = next(filter(can_wrap, range(cells, 0, -1)))
        more = next(filter(can_wrap, itertools.count(cells)))
        raise InputError(
            f"layout.wrap_around: {cells} hexagonal cells do not tile the plane evenly; "
            f"{fewer} or {more} do, and 7, 19 and 37 make whole rings"
        )
    return cluster_periods(cells, spacing).tolist()


def _wrap_periods(layout: RandomLayout) -> list[list[float]] | None:
    if not layout.wrap_around:
        return None
    if layout.cells is not None:
        return _hexagonal_periods(layout.cells, layout.site_distance)
    assert layout.side is not None
    return [[layout.side, 0.0], [0.0, layout.side]]


def channel_in_layout(layout: RandomLayout, channel: Channel) -> Channel:
    """The channel with the keys that the layout decides: the least distance and the periods."""
    if "wrap_periods" in channel.model_fields_set:
        raise InputError("channel.wrap_periods: a layout has its own; set layout.wrap_around")
    min_distance = channel.min_distance or min(_MIN_DISTANCE, layout.nearest)
    return channel.model_copy(
        update={"min_distance": min_distance, "wrap_periods": _wrap_periods(layout)}
    )


def _keys_by_kind(layout: RandomLayout, links: int) -> list[LinkKeys]:
    """The links take the entries of `layout.kinds` in turn."""
    kinds: list[LinkKeys] = [kind.written_keys() for kind in layout.kinds] or [{}]
    return [kinds[link % len(kinds)] for link in range(links)]


def _placed_links(layout: RandomLayout, tx: Array, rx: Array) -> list[LinkKeys]:
    return [
        keys | {"tx": tx[link].tolist(), "rx": rx[link].tolist()}
        for link, keys in enumerate(_keys_by_kind(layout, len(tx)))
    ]


def scattered_links(layout: RandomLayout, channel: Channel) -> list[LinkKeys]:
    """The links of a layout without cells. Under "rayleigh" or "cell_free" none is placed."""
    assert layout.links is not None
    if channel.model in ("rayleigh", "cell_free"):
        return _keys_by_kind(layout, layout.links)
    assert layout.side is not None
    if layout.wrap_around and layout.longest > layout.side / 2:
        raise InputError(
            "layout.longest: with wrap_around it must be at most half of side, "
            f"{layout.side / 2:g} m, or a link could be shorter the other way round"
        )
    tx, rx = layout.positions()
    return _placed_links(layout, tx, rx)


def cellular_links(
    layout: RandomLayout, channel: Channel, channels: int
) -> tuple[list[LinkKeys], Cells, Array]:
    """The links of a layout of cells, the cells, and the gains `[channel, transmitter, receiver]`.

    Users are numbered cell by cell. Each is served by the station of its cell, unless
    `channel.serving` says otherwise.
    """
    assert layout.cells is not None
    count = layout.cells * layout.users_per_cell
    with located("layout.cells"):
        check_size(count, channels)
    if layout.nearest >= layout.site_distance / 2:
        raise InputError(
            f"layout.shortest: {layout.nearest:g} m must be less than half of site_distance"
        )
    if layout.wrap_around:
        sites = cluster_sites(layout.cells, layout.site_distance)
    else:
        sites = hexagonal_sites(layout.cells, layout.site_distance)
    serving = np.arange(count) // layout.users_per_cell
    offsets = places_in_hexagon(count, layout.site_distance, layout.nearest, layout.seed)
    users = sites[serving] + offsets

    model = channel.as_model()
    with np.errstate(all="ignore"):
        distance = np.maximum(distances(users, sites, model.torus), model.min_distance or 0.0)
        paths = path_gains(model, distance)[None]
        if isinstance(channel.serving, list):
            serving = listed_stations(channel.serving, count, layout.cells)
        elif channel.serving == "strongest":
            serving = strongest_stations(channel, paths)
        paths = paths * station_variation(model, channels, count, layout.cells)

    cells = Cells(serving, layout.cells, uplink=channel.direction == "uplink")
    if cells.uplink:
        links = _placed_links(layout, tx=users, rx=sites[serving])
    else:
        links = _placed_links(layout, tx=sites[serving], rx=users)
    return links, cells, cells.between_links(paths)
