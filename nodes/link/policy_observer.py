"""From the arrays of a group of links to what each link's policy may see.

A group's values are `[trial, channel, link]`. A policy's have one row for each link of each trial,
and no channel axis if there is one channel.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..base.numerics import AnyArray, Array, Condition, Value
from ..policies.batch import ObservationBatch
from ..problem.levels import level_table
from ..problem.limits import LIMITS, TransmitLimit
from .local_csi import LocalCsi
from .settings import LinkSettings


def as_rows(values: Value | Condition, shape: tuple[int, ...]) -> AnyArray:
    """`[row, channel, ...]`, from values that broadcast to `[trial, channel, link, ...]`.

    It may be a view of the values.
    """
    trials, channels, links, *further_axes = shape
    array = np.asarray(values)
    if array.shape != shape:
        array = np.full(shape, array)
    return array.swapaxes(1, 2).reshape(trials * links, channels, *further_axes)


def from_rows(rows: AnyArray, trials: int) -> AnyArray:
    """`[trial, n, link]`, from `[row, n]`."""
    return rows.reshape(trials, -1, rows.shape[1]).swapaxes(1, 2)


def _stations_of(csi: LocalCsi, links: Sequence[int], trials: int) -> tuple[AnyArray, AnyArray]:
    """For each of these links of each trial, `Observation.station` and `station_links`."""
    rows = trials * len(links)
    if csi.serving is None or max(links) >= csi.serving.shape[-1]:
        return np.full(rows, -1), np.zeros((rows, 0), dtype=np.intp)
    serving = np.broadcast_to(csi.serving, (trials, csi.serving.shape[-1]))
    station = serving[:, links, None]
    is_same = ((serving[:, None] == station) & (station >= 0)).reshape(rows, -1)
    width = max(int(is_same.sum(axis=1).max()), 1)
    same_first = np.argsort(~is_same, axis=1, kind="stable")[:, :width]
    users = np.where(np.take_along_axis(is_same, same_first, axis=1), same_first, -1)
    return station.ravel(), users


class PolicyObserver:
    """Makes the observations of a group, for as long as its gains and constraints stay the same.

    A *muted* channel is one on which a link cannot send. The group holds a tiny gain and power
    there, to keep logarithms finite. A policy is shown zeros in place of those placeholders.

    Attributes:
        off_power: The power in mW that stands for none. A link sends it to go on measuring.
        least_power, most_power: The true range on each channel, in mW.
        budget: The true `p_max` in mW, `[trial, 1, link]`.
    """

    def __init__(self, settings: LinkSettings, csi: LocalCsi, shape: tuple[int, int, int]) -> None:
        params = csi.params
        self._shape = shape
        self._links = settings.transmitters
        self._in_use = params.muted == 0
        placeholders = np.where(self._in_use, 0.0, params.p_min).sum(axis=-2, keepdims=True)
        self.off_power = np.maximum(params.p_min, params.p_off)
        self.least_power = params.p_min * self._in_use
        self.most_power = params.ceiling * self._in_use
        self.budget = np.maximum(params.p_max - placeholders, 0.0)
        self._shown_as_off = np.where(self.least_power > 0, 0.0, self.off_power * (1 + 1e-9))
        self._seeds = np.repeat(np.array(settings.seeds, dtype=np.uint64), shape[2])
        station, station_links = _stations_of(csi, settings.links, shape[0])
        self._constants = {
            "station": station,
            "station_links": station_links,
            "is_uplink": np.full(len(station), csi.is_uplink),
            "index": self._by_link(np.array(settings.links)),
            "self_interference": self._by_channel(params.self_interference),
            "noise": self._by_channel(params.noise),
            "p_max": self._by_link(self.budget),
            "p_min": self._by_channel(self.least_power),
            "mask": self._by_channel(self.most_power),
            "weight": self._by_link(params.weight),
            "snr_gap": self._by_channel(params.snr_gap),
            "sinr_cap": self._by_channel(params.sinr_cap),
            "power_levels": np.tile(level_table(params.power_levels), (shape[0], 1)),
            "mean_rate_min": self._by_link(params.mean_rate_min),
            "circuit_power": self._by_link(params.circuit_power),
            "amplifier_efficiency": self._by_link(params.amplifier_efficiency),
        }
        self._limits = {
            key: self._as_limit(key, params.bounds[key].values)
            for key, limit in LIMITS.items()
            if not isinstance(limit, TransmitLimit)
        }
        # An environment hands these out without copying them.
        for values in (*self._constants.values(), *self._limits.values()):
            values.flags.writeable = False
        self._gains_in = None if csi.incoming is None else self._by_other_link(csi.incoming)
        self._known_gains = csi.cross
        self._known_gains_out = self._by_other_link(0.0 if csi.cross is None else csi.cross)

    def _by_link(self, values: AnyArray) -> AnyArray:
        trials, _, links = self._shape
        return as_rows(values, (trials, 1, links))[:, 0]

    def _by_channel(self, values: Value) -> AnyArray:
        rows = as_rows(values, self._shape)
        return rows.ravel() if self._shape[1] == 1 else rows

    def _as_limit(self, key: str, values: Value) -> AnyArray:
        if LIMITS[key].per_channel:
            return self._by_channel(values)
        return self._by_link(np.asarray(values))

    def _by_other_link(self, gains: Value) -> Array:
        """Monitors, which follow the links on the last axis, are left out."""
        of_links = gains[..., : self._links] if isinstance(gains, np.ndarray) else gains
        rows = as_rows(of_links, (*self._shape, self._links))
        rows.flags.writeable = False
        return rows[:, 0] if self._shape[1] == 1 else rows

    def observations(
        self,
        slot: int,
        power: Value,
        direct_gain: Value,
        interference: Value,
        gains_out: Value,
        aims: Mapping[str, Value],
    ) -> ObservationBatch:
        """From the values of this slot, in mW or linear. `aims` take the place of limits."""
        power = np.where(power <= self._shown_as_off, 0.0, power)
        direct_gain = direct_gain * self._in_use
        is_unchanged = gains_out is self._known_gains
        columns = self._constants | {
            "power": self._by_channel(power),
            "sinr": self._by_channel(direct_gain * power / interference),
            "interference": self._by_channel(interference),
            "direct_gain": self._by_channel(direct_gain),
            "gains_out": self._known_gains_out if is_unchanged else self._by_other_link(gains_out),
        }
        limits = self._limits | {key: self._as_limit(key, aim) for key, aim in aims.items()}
        return ObservationBatch(slot, self._links, self._seeds, columns, limits, self._gains_in)
