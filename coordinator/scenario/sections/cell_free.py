"""From `channel.model = "cell_free"` to the gains of the users' links.

The large-scale gains between users and access points are drawn or given. They become the gains of
links only once the users' keys are known, since the channel estimates depend on noise and power.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ...radio.cell_free import combined, large_scale_gains
from ...radio.propagation import places_on_square, random_pilots
from ..gains.given import Gains, given_gains
from ..parsing.units import milliwatts
from ..readers.read_summary import CellFreeRead, CellsRead
from ..schema import Channel, Document, Link, RandomLayout
from .budgets import with_default_p_max
from .layouts import channel_in_layout
from .links import link_params


@np.errstate(all="ignore")
def drawn_paths(layout: RandomLayout, channel: Channel) -> Array:
    """The large-scale gains `[user, access point]` of a drop, in which both are uniform."""
    assert layout.links is not None
    assert layout.side is not None
    users, access_points = places_on_square(
        layout.links, layout.access_points, layout.side, layout.seed
    )
    return large_scale_gains(channel_in_layout(layout, channel).as_model(), users, access_points)


def given_paths(channel: Channel, folder: Path, notes: list[Notice], links: int | None) -> Gains:
    """`channel.gains`, read as the cellular uplink that has the same `paths`."""
    as_cells = channel.model_copy(update={"serving": "strongest", "direction": "uplink"})
    gains = given_gains(as_cells, 1, folder, notes, links)
    read = gains.read
    assert read is not None
    assert isinstance(read.cells, CellsRead)
    summary = CellFreeRead(read.links, read.cells.stations, read.cells.users_in_rows)
    return gains._replace(read=replace(read, cells=summary))


def _pilot_of_each(channel: Channel, users: int) -> NDArray[np.intp]:
    """Each user's pilot, from 0."""
    assignment = channel.pilot_assignment
    if assignment == "in_turn":
        return np.arange(users) % channel.pilots
    if assignment == "random":
        return random_pilots(users, channel.pilots, channel.seed)
    if len(assignment) != users:
        raise InputError(
            f"channel.pilot_assignment: it lists {len(assignment)} pilots for {users} users"
        )
    if max(assignment) > channel.pilots:
        raise InputError(
            f"channel.pilot_assignment: it names pilot {max(assignment)}, "
            f"but channel.pilots is {channel.pilots}"
        )
    return np.array(assignment) - 1


def _pilot_snr(spec: Document, links: list[Link]) -> Array:
    """For each user, the pilot's length times its power over the noise."""
    links = with_default_p_max(spec, links)
    params = link_params(links, np.ones((1, len(links))), "sharing", spec.bandwidth, at_start=False)
    noise = params.noise[0]
    differs = ~np.isclose(noise, noise[0], rtol=1e-9, atol=0.0)
    if differs.any():
        raise InputError(
            f'links.{differs.argmax() + 1}.noise: in model "cell_free" it is the noise at the '
            "access points, so all users must have the same"
        )
    written = spec.channel.pilot_power
    power = params.p_max if written is None else milliwatts(written)
    return spec.channel.pilots * power / noise


def cell_free_gains(spec: Document, links: list[Link], paths: Array) -> Gains:
    """The gains of the users' links, from the large-scale gains `[user, access point]`."""
    pilot_of = _pilot_of_each(spec.channel, len(links))
    pilot_snr = _pilot_snr(spec, links)
    with np.errstate(all="ignore"):
        signal, coupling = combined(paths, pilot_of, pilot_snr)
    between_links = coupling.copy()
    np.fill_diagonal(between_links, signal)
    return Gains(between_links[None], self_interference=coupling.diagonal()[None])
