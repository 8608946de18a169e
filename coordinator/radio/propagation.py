"""Gains from positions: path loss, shadowing and fading. All draws are counter-based, so a seed is portable."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...nodes.base.numerics import Array, Value
from ...nodes.faults.draws import Keys, keys_of, normal, uniform
from .cells import Cells

_LIGHT_SPEED = 2.998e8
_SINUSOIDS = 16
# Each use of a seed has a number of its own, above those that faults use.
_LAYOUT, _SHADOWING, _STATIC_FADING, _MOVING_FADING = range(2**40, 2**40 + 4)
_FIRST_MONITOR, _FIRST_STATION = 2**32, 2**33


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
    min_distance: float | None
    shadowing_db: float
    fading: str
    seed: int


def distances(sources: Array, targets: Array) -> Array:
    squares = np.zeros((len(sources), len(targets)))
    for axis in range(sources.shape[1]):
        squares += (sources[:, axis, None] - targets[:, axis]) ** 2
    return np.sqrt(squares, out=squares)


def random_positions(
    links: int, side: float, shortest: float, longest: float, seed: int
) -> tuple[Array, Array]:
    """Transmitters uniform on a square, each receiver at a uniform distance and bearing from its own."""
    x, y, length, bearing = uniform(keys_of(seed, _LAYOUT, np.arange(links)), count=4)
    tx = side * np.stack([x, y], axis=1)
    length = shortest + (longest - shortest) * length
    return tx, tx + length[:, None] * np.stack(
        [np.cos(2 * np.pi * bearing), np.sin(2 * np.pi * bearing)], axis=1
    )


def places_in_hexagon(count: int, spacing: float, nearest: float, seed: int) -> Array:
    """`[user, xy]`, uniform on the cell of a station at the origin, outside a circle around it."""
    keys = keys_of(seed, _LAYOUT, np.arange(count))
    places = np.zeros((count, 2))
    waiting, attempt = np.arange(count), 0
    while waiting.size:
        # A hexagon is three rhombi, each spanned by two of its corners.
        rhombus, along, across = uniform(keys[waiting], 3 * attempt, 3)
        corner = (
            spacing / math.sqrt(3) * np.exp(1j * np.pi * (1 / 6 + 2 / 3 * np.floor(3 * rhombus)))
        )
        drawn: Value = corner * (along + across * np.exp(2j * np.pi / 3))
        places[waiting, 0], places[waiting, 1] = drawn.real, drawn.imag
        waiting, attempt = waiting[np.abs(drawn) < nearest], attempt + 1
    return places


def path_gains(spec: ChannelModel, distance: Array, own: Value = None) -> Array:
    """The model's gain over each distance in metres, `[transmitter, receiver]`. `own` indexes the direct paths."""
    if spec.model == "3gpp_macro":
        return 10 ** (
            -(spec.loss_at_1km_db + spec.loss_per_decade_db * np.log10(distance / 1000)) / 10
        )
    own = np.diag_indices(len(distance)) if own is None else own
    if spec.model == "power_law":
        gains = distance**-spec.exponent
        direct = spec.direct * gains[own]
        gains *= spec.cross
        gains[own] = direct
        return gains
    # ITU-R P.1411, line of sight: the median loss, 6 dB above the lower bound.
    wavelength = _LIGHT_SPEED / (spec.frequency_ghz * 1e9)
    beyond = distance * wavelength / (4 * spec.antenna_height**2)
    loss_db = 6 + abs(20 * math.log10(wavelength**2 / (8 * math.pi * spec.antenna_height**2)))
    gains = 10 ** (-loss_db / 10) * np.minimum(beyond**-2, beyond**-4)
    gains[own] *= 10 ** (spec.direct_gain_db / 10)
    return gains


def _paths(links: int, monitors: Value, cells: Cells | None) -> tuple[Value, Value]:
    """What names each path from a link to a link or monitor. Links that share a station share its paths and draws."""
    index = np.arange(links)
    stations = index if cells is None else _FIRST_STATION + cells.serving
    if monitors is not None:
        return (index if cells is None or cells.uplink else stations)[
            :, None
        ], _FIRST_MONITOR + np.array(monitors)
    return (
        (index[:, None], stations) if cells is None or cells.uplink else (index, stations[:, None])
    )


def _path_keys(seed: int, use: int, channels: int, paths: tuple[Value, Value]) -> Keys:
    return keys_of(seed, use, np.arange(channels)[:, None, None], *paths)


def _variation(spec: ChannelModel, channels: int, paths: tuple[Value, Value]) -> Array:
    factor = np.ones((channels, 1, 1))
    if spec.shadowing_db:
        factor = factor * 10 ** (
            spec.shadowing_db * normal(_path_keys(spec.seed, _SHADOWING, 1, paths))[0] / 10
        )
    if spec.fading == "rayleigh":
        factor = factor * -np.log(
            uniform(_path_keys(spec.seed, _STATIC_FADING, channels, paths))[0]
        )
    return factor


def fixed_variation(
    spec: ChannelModel,
    channels: int,
    links: int,
    monitors: Value = None,
    cells: Cells | None = None,
) -> Array:
    """Log-normal shadowing, the same on all channels, times Rayleigh fading drawn for each channel.

    It is that of the paths to the links' own receivers, or else to these `monitors`.
    """
    return _variation(spec, channels, _paths(links, monitors, cells))


def station_variation(spec: ChannelModel, channels: int, users: int, stations: int) -> Array:
    """The same as `[channel, user, station]`, for either direction."""
    return _variation(
        spec, channels, (np.arange(users)[:, None], _FIRST_STATION + np.arange(stations))
    )


def station_shadowing(spec: ChannelModel, users: int, stations: int) -> Array:
    return station_variation(replace(spec, fading="none"), 1, users, stations)


def rayleigh_gains(spec: ChannelModel, channels: int, links: int, monitors: Value = None) -> Array:
    """With no path loss: every gain is exponential with mean 1, and independent of the others."""
    return fixed_variation(replace(spec, fading="rayleigh"), channels, links, monitors)


class ClarkeFading:
    """Rician fading of unit mean power whose scattered part has the autocorrelation J0(2 pi doppler lag).

    It is a sum of sinusoids, so any slot can be evaluated without the slots before it.
    """

    def __init__(
        self,
        seed: int,
        channels: int,
        links: int,
        doppler: float,
        rice_k: float,
        monitors: Value = None,
        cells: Cells | None = None,
    ) -> None:
        keys = _path_keys(seed, _MOVING_FADING, channels, _paths(links, monitors, cells))
        # One angle of arrival in each equal sector makes few sinusoids go a long way.
        sectors = np.arange(_SINUSOIDS).reshape(-1, 1, 1, 1)
        self._rates = (
            2
            * np.pi
            * doppler
            * np.cos(np.pi * (sectors + uniform(keys, 0, _SINUSOIDS)) / _SINUSOIDS)
        )
        self._phases = 2 * np.pi * uniform(keys, _SINUSOIDS, _SINUSOIDS)
        self._steady = math.sqrt(rice_k / (rice_k + 1))
        self._scattered = math.sqrt(1 / ((rice_k + 1) * _SINUSOIDS))

    def at(self, slot: int) -> Array:
        angle = self._rates * slot + self._phases
        in_phase = self._steady + self._scattered * np.cos(angle).sum(axis=0)
        return in_phase**2 + (self._scattered * np.sin(angle).sum(axis=0)) ** 2
