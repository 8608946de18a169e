"""Gains from positions: path loss, shadowing and fading.

Distances are in metres and gains are linear. Each random draw is a hash of the seed and of what
the draw is for (see `faults/draws.py`), so a seed gives the same network on every machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...nodes.base.draws import Keys, keys_of, normal, uniform
from ...nodes.base.numerics import Array
from .cells import Cells
from .torus import Torus

_LIGHT_SPEED = 2.998e8
_SINUSOIDS = 16
_PATHS_PER_BLOCK = 2**16
_ITU_MEDIAN_ABOVE_LOWER_BOUND_DB = 6
# Each use of a seed has a number of its own, above those that faults use.
_LAYOUT, _SHADOWING, _STATIC_FADING, _MOVING_FADING, _PILOTS = range(2**40, 2**40 + 5)
# In the key of a draw, links count from 0, and monitors and stations from these numbers.
_FIRST_MONITOR = 2**32
_FIRST_STATION = 2**33

_PathEnds: TypeAlias = tuple[NDArray[np.intp], NDArray[np.intp]]
"""The numbers of the two ends of some paths. They broadcast to the shape of a gain matrix."""


@dataclass(frozen=True)
class ChannelModel:
    """The keys of `[channel]` that make gains."""

    model: str | None
    direct: float
    cross: float
    exponent: float
    frequency_ghz: float
    antenna_height: float
    direct_gain_db: float
    loss_at_1km_db: float
    loss_per_decade_db: float
    breakpoint_distance: float
    min_distance: float | None
    wrap_periods: list[list[float]] | None
    shadowing_db: float
    fading: str
    seed: int

    @property
    def torus(self) -> Torus | None:
        """How the area wraps around, or None if it does not."""
        return None if self.wrap_periods is None else Torus(np.array(self.wrap_periods))


def _wrapped_distances(sources: Array, targets: Array, torus: Torus) -> Array:
    distance = np.empty((len(sources), len(targets)))
    # In blocks, since the search for the nearest copy takes many arrays of the result's size.
    rows = max(1, _PATHS_PER_BLOCK // len(targets))
    for first in range(0, len(sources), rows):
        block = slice(first, first + rows)
        offsets = torus.shortest(sources[block, None] - targets)
        distance[block] = np.linalg.norm(offsets, axis=-1)
    return distance


def distances(sources: Array, targets: Array, torus: Torus | None = None) -> Array:
    """The distances `[source, target]` between two sets of points, each `[point, coordinate]`."""
    if torus is not None:
        return _wrapped_distances(sources, targets, torus)
    squares = np.zeros((len(sources), len(targets)))
    for axis in range(sources.shape[1]):
        squares += (sources[:, axis, None] - targets[:, axis]) ** 2
    return np.sqrt(squares, out=squares)


def random_positions(
    links: int, side: float, shortest: float, longest: float, seed: int
) -> tuple[Array, Array]:
    """The positions `[link, xy]` of random transmitters, and those of their receivers.

    Transmitters are uniform on a square. Each has its receiver at a uniform distance and bearing.
    """
    x, y, length, turn = uniform(keys_of(seed, _LAYOUT, np.arange(links)), count=4)
    tx = side * np.stack([x, y], axis=1)
    length = shortest + (longest - shortest) * length
    bearing = 2 * np.pi * turn
    direction = np.stack([np.cos(bearing), np.sin(bearing)], axis=1)
    return tx, tx + length[:, None] * direction


def places_on_square(users: int, stations: int, side: float, seed: int) -> tuple[Array, Array]:
    """The positions `[user, xy]` and `[station, xy]`, all uniform on a square."""
    numbers = np.concatenate([np.arange(users), _FIRST_STATION + np.arange(stations)])
    x, y = uniform(keys_of(seed, _LAYOUT, numbers), count=2)
    positions = side * np.stack([x, y], axis=1)
    return positions[:users], positions[users:]


def random_pilots(users: int, pilots: int, seed: int) -> NDArray[np.intp]:
    """For each user a pilot, from 0, drawn without regard to the other users."""
    draws = uniform(keys_of(seed, _PILOTS, np.arange(users)))[0]
    return (pilots * draws).astype(np.intp)


def places_in_hexagon(count: int, spacing: float, nearest: float, seed: int) -> Array:
    """Positions `[user, xy]`, uniform on the cell of a station at the origin.

    Stations are `spacing` apart. A user nearer to the station than `nearest` is drawn again.
    """
    keys = keys_of(seed, _LAYOUT, np.arange(count))
    radius = spacing / math.sqrt(3)
    positions = np.zeros((count, 2))
    unplaced = np.arange(count)
    attempt = 0
    while unplaced.size:
        # A hexagon is three rhombi, each spanned by two corners that are 120 degrees apart.
        rhombus, along, across = uniform(keys[unplaced], 3 * attempt, 3)
        corner = radius * np.exp(1j * np.pi * (1 / 6 + 2 / 3 * np.floor(3 * rhombus)))
        points = corner * (along + across * np.exp(2j * np.pi / 3))
        positions[unplaced, 0] = points.real
        positions[unplaced, 1] = points.imag
        unplaced = unplaced[np.abs(points) < nearest]
        attempt += 1
    return positions


def path_gains(spec: ChannelModel, distance: Array, has_direct_paths: bool = True) -> Array:
    """The model's gain over each distance, `[transmitter, receiver]`.

    With `has_direct_paths`, the diagonal holds the links' own paths, which some models favour.
    """
    if spec.model == "3gpp_macro":
        loss_db = spec.loss_at_1km_db + spec.loss_per_decade_db * np.log10(distance / 1000)
        return 10 ** (-loss_db / 10)
    direct_paths = np.diag_indices(len(distance) if has_direct_paths else 0)
    if spec.model == "power_law":
        gains = distance**-spec.exponent
        direct = spec.direct * gains[direct_paths]
        gains *= spec.cross
        gains[direct_paths] = direct
        return gains
    gains = _itu_p1411_gains(spec, distance)
    gains[direct_paths] *= 10 ** (spec.direct_gain_db / 10)
    return gains


def _itu_p1411_gains(spec: ChannelModel, distance: Array) -> Array:
    """The median line-of-sight gain of ITU-R P.1411.

    It falls with the square of the distance up to the breakpoint, and then with the fourth power.
    """
    wavelength = _LIGHT_SPEED / (spec.frequency_ghz * 1e9)
    height = spec.antenna_height
    in_breakpoints = distance * wavelength / (4 * height**2)
    breakpoint_loss_db = abs(20 * math.log10(wavelength**2 / (8 * math.pi * height**2)))
    loss_db = _ITU_MEDIAN_ABOVE_LOWER_BOUND_DB + breakpoint_loss_db
    return 10 ** (-loss_db / 10) * np.minimum(in_breakpoints**-2, in_breakpoints**-4)


def _path_ends(links: int, monitors: Sequence[int] | None, cells: Cells | None) -> _PathEnds:
    """The ends of the paths from the transmitters to the receivers, or else to these monitors.

    Links that share a station share its paths, and so its draws. The user is always the first end,
    which gives a path the same draw on the uplink and on the downlink.
    """
    users = np.arange(links)
    stations = users if cells is None else _FIRST_STATION + cells.serving
    is_downlink = cells is not None and not cells.uplink
    if monitors is not None:
        transmitters = stations if is_downlink else users
        return transmitters[:, None], _FIRST_MONITOR + np.array(monitors)
    if is_downlink:
        return users, stations[:, None]
    return users[:, None], stations


def _path_keys(seed: int, use: int, channels: int, ends: _PathEnds) -> Keys:
    first_end, second_end = ends
    return keys_of(seed, use, np.arange(channels)[:, None, None], first_end, second_end)


def _variation(spec: ChannelModel, channels: int, ends: _PathEnds) -> Array:
    factor = np.ones((channels, 1, 1))
    if spec.shadowing_db:
        draws = normal(_path_keys(spec.seed, _SHADOWING, 1, ends))[0]
        factor = factor * 10 ** (spec.shadowing_db * draws / 10)
    if spec.fading == "rayleigh":
        draws = uniform(_path_keys(spec.seed, _STATIC_FADING, channels, ends))[0]
        factor = factor * -np.log(draws)
    return factor


def fixed_variation(
    spec: ChannelModel,
    channels: int,
    links: int,
    monitors: Sequence[int] | None = None,
    cells: Cells | None = None,
) -> Array:
    """The random factor on each gain that does not change in time.

    It is log-normal shadowing, the same on all channels, times Rayleigh fading drawn for each.

    Returns:
        An array that broadcasts to `[channel, transmitter, receiver]`. If `monitors` are given,
        they are the receivers.
    """
    return _variation(spec, channels, _path_ends(links, monitors, cells))


def station_variation(spec: ChannelModel, channels: int, users: int, stations: int) -> Array:
    """The `fixed_variation` of the paths `[channel, user, station]`, in either direction."""
    ends = (np.arange(users)[:, None], _FIRST_STATION + np.arange(stations))
    return _variation(spec, channels, ends)


def station_shadowing(spec: ChannelModel, users: int, stations: int) -> Array:
    """The shadowing alone of the paths `[1, user, station]`."""
    return station_variation(replace(spec, fading="none"), 1, users, stations)


def rayleigh_gains(
    spec: ChannelModel, channels: int, links: int, monitors: Sequence[int] | None = None
) -> Array:
    """Gains with no path loss: each is exponential with mean 1, and independent of the others."""
    return fixed_variation(replace(spec, fading="rayleigh"), channels, links, monitors)


class ClarkeFading:
    """Rician fading of unit mean power that varies in time, by Clarke's model.

    The scattered part has the autocorrelation J0(2 pi doppler lag), with `doppler` in cycles per
    slot. It is a sum of sinusoids, so any slot can be evaluated without the slots before it.
    `rice_k` is the linear ratio of the steady power to the scattered power.
    """

    def __init__(
        self,
        seed: int,
        channels: int,
        links: int,
        doppler: float,
        rice_k: float,
        monitors: Sequence[int] | None = None,
        cells: Cells | None = None,
    ) -> None:
        keys = _path_keys(seed, _MOVING_FADING, channels, _path_ends(links, monitors, cells))
        # The links of a station share its paths, so each distinct path is worked out only once.
        self._path_of_gain: NDArray[np.intp] | None = None
        if cells is not None:
            distinct, places = np.unique(keys, return_inverse=True)
            self._path_of_gain = places.reshape(keys.shape)
            keys = distinct[None, None]
        # With one angle of arrival in each equal sector, few sinusoids are enough.
        sectors = np.arange(_SINUSOIDS).reshape(-1, 1, 1, 1)
        arrival_angles = np.pi * (sectors + uniform(keys, 0, _SINUSOIDS)) / _SINUSOIDS
        self._radians_per_slot = 2 * np.pi * doppler * np.cos(arrival_angles)
        self._phases = 2 * np.pi * uniform(keys, _SINUSOIDS, _SINUSOIDS)
        self._steady_amplitude = math.sqrt(rice_k / (rice_k + 1))
        self._sinusoid_amplitude = math.sqrt(1 / ((rice_k + 1) * _SINUSOIDS))

    def at(self, slot: int) -> Array:
        """The factor on each gain in a slot, `[channel, transmitter, receiver or monitor]`."""
        angles = self._radians_per_slot * slot + self._phases
        in_phase = self._steady_amplitude + self._sinusoid_amplitude * np.cos(angles).sum(axis=0)
        quadrature = self._sinusoid_amplitude * np.sin(angles).sum(axis=0)
        factor = in_phase**2 + quadrature**2
        return factor if self._path_of_gain is None else factor[0, 0, self._path_of_gain]
