"""Gains from positions: path loss, shadowing and fading. All draws are counter-based, so a seed is portable."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...nodes.base.numerics import Array, Value
from ...nodes.faults.draws import Keys, keys_of, normal, uniform

_LIGHT_SPEED = 2.998e8
_SINUSOIDS = 16
# Each use of a seed has a number of its own, above those that faults use.
_LAYOUT, _SHADOWING, _STATIC_FADING, _MOVING_FADING = range(2**40, 2**40 + 4)
_FIRST_MONITOR = 2**32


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
    min_distance: float | None
    shadowing_db: float
    fading: str
    seed: int


def distances(sources: Array, targets: Array) -> Array:
    squares = np.zeros((len(sources), len(targets)))
    for axis in range(sources.shape[1]):
        squares += (sources[:, axis, None] - targets[:, axis]) ** 2
    return np.sqrt(squares, out=squares)


def random_positions(links: int, side: float, shortest: float, longest: float, seed: int) -> tuple[Array, Array]:
    """Transmitters uniform on a square, each receiver at a uniform distance and bearing from its own."""
    x, y, length, bearing = uniform(keys_of(seed, _LAYOUT, np.arange(links)), count=4)
    tx = side * np.stack([x, y], axis=1)
    length = shortest + (longest - shortest) * length
    return tx, tx + length[:, None] * np.stack([np.cos(2 * np.pi * bearing), np.sin(2 * np.pi * bearing)], axis=1)


def path_gains(spec: ChannelModel, distance: Array, own: Value = None) -> Array:
    """The model's gain over each distance in metres, `[transmitter, receiver]`. `own` indexes the direct paths."""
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


def _pair_keys(seed: int, use: int, channels: int, links: int, monitors: Value = None) -> Keys:
    index = np.arange(links)
    receivers = index if monitors is None else _FIRST_MONITOR + np.array(monitors)
    return keys_of(seed, use, np.arange(channels)[:, None, None], index[:, None], receivers)


def fixed_variation(spec: ChannelModel, channels: int, links: int, monitors: Value = None) -> Array:
    """Log-normal shadowing, the same on all channels, times Rayleigh fading drawn for each channel.

    It is that of the paths to the links' own receivers, or else to these `monitors`.
    """
    factor = np.ones((channels, 1, 1))
    if spec.shadowing_db:
        factor = factor * 10 ** (
            spec.shadowing_db * normal(_pair_keys(spec.seed, _SHADOWING, 1, links, monitors))[0] / 10
        )
    if spec.fading == "rayleigh":
        factor = factor * -np.log(uniform(_pair_keys(spec.seed, _STATIC_FADING, channels, links, monitors))[0])
    return factor


def rayleigh_gains(spec: ChannelModel, channels: int, links: int, monitors: Value = None) -> Array:
    """With no path loss: every gain is exponential with mean 1, and independent of the others."""
    return fixed_variation(replace(spec, fading="rayleigh"), channels, links, monitors)


class ClarkeFading:
    """Rician fading of unit mean power whose scattered part has the autocorrelation J0(2 pi doppler lag).

    It is a sum of sinusoids, so any slot can be evaluated without the slots before it.
    """

    def __init__(
        self, seed: int, channels: int, links: int, doppler: float, rice_k: float, monitors: Value = None
    ) -> None:
        keys = _pair_keys(seed, _MOVING_FADING, channels, links, monitors)
        # One angle of arrival in each equal sector makes few sinusoids go a long way.
        sectors = np.arange(_SINUSOIDS).reshape(-1, 1, 1, 1)
        self._rates = 2 * np.pi * doppler * np.cos(np.pi * (sectors + uniform(keys, 0, _SINUSOIDS)) / _SINUSOIDS)
        self._phases = 2 * np.pi * uniform(keys, _SINUSOIDS, _SINUSOIDS)
        self._steady = math.sqrt(rice_k / (rice_k + 1))
        self._scattered = math.sqrt(1 / ((rice_k + 1) * _SINUSOIDS))

    def at(self, slot: int) -> Array:
        angle = self._rates * slot + self._phases
        in_phase = self._steady + self._scattered * np.cos(angle).sum(axis=0)
        return in_phase**2 + (self._scattered * np.sin(angle).sum(axis=0)) ** 2
