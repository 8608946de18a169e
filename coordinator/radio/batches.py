"""Batches: many trials' networks held as one network, so that NumPy steps them together.

An array that differs between the trials gets a leading trial axis. Only networks with the same
batch key, which covers all but their numbers, can be in one batch.
"""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ...nodes.base.numerics import Array, stacked
from ...nodes.problem.params import LinkParams
from .epochs import Epoch
from .network import Network
from .timeline import Timeline


def network_batch_key(network: Network) -> Hashable:
    """What networks must share to be in one batch."""
    monitors_key = None
    if network.monitors is not None:
        monitors_key = (network.monitors.params.build_key, network.monitors.on_air.tobytes())
    return network.problem, network.links.build_key, monitors_key, network.bandwidth


def timeline_batch_key(timeline: Timeline) -> Hashable:
    """What timelines must share to be in one batch."""
    epoch_keys = tuple(_epoch_batch_key(epoch) for epoch in timeline.epochs)
    return network_batch_key(timeline.base), epoch_keys, timeline.schedule_key


def _epoch_batch_key(epoch: Epoch) -> Hashable:
    monitors_key = None if epoch.monitor_params is None else epoch.monitor_params.build_key
    return epoch.first_slot, epoch.params.build_key, epoch.active.tobytes(), monitors_key


def fingerprint(network: Network) -> bytes:
    """A hash that is the same only for networks that pose the same problem."""
    arrays = [network.cross, *network.links.arrays()]
    if network.monitors is not None:
        arrays += [network.monitors.gains, *network.monitors.params.arrays()]
    digest = hashlib.blake2b(repr(network_batch_key(network)).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.digest()


def stacked_networks(networks: Sequence[Network]) -> Network:
    """One network that holds a batch of networks with the same `network_batch_key`."""
    first = networks[0]
    if all(network is first for network in networks):
        networks = [first]
    monitors = None
    if first.monitors is not None:
        of_trials = [network.monitors for network in networks if network.monitors is not None]
        monitors = replace(
            first.monitors,
            params=LinkParams.stacked([trial.params for trial in of_trials]),
            gains=_batched_gains([trial.gains for trial in of_trials]),
        )
    links = LinkParams.stacked([network.links for network in networks])
    cross = _batched_gains([network.cross for network in networks])
    return replace(first, links=links, cross=cross, monitors=monitors)


def _batched_gains(gains: Sequence[Array]) -> Array:
    """Gains `[trial or 1, channel, transmitter, receiver]`.

    Even gains that all trials share get the trial axis. Each trial's sums are then formed alone,
    so its rounding does not depend on the rest of the batch.
    """
    batch = stacked(gains)
    return batch if batch.ndim == 4 else np.ascontiguousarray(batch[None])


def _batched_epoch(epochs: Sequence[Epoch]) -> Epoch:
    """One epoch from the same epoch of every trial."""
    params = LinkParams.stacked([epoch.params for epoch in epochs])
    of_monitors = [epoch.monitor_params for epoch in epochs if epoch.monitor_params is not None]
    monitor_params = LinkParams.stacked(of_monitors) if of_monitors else None
    return replace(epochs[0], params=params, monitor_params=monitor_params)


class BatchTimeline(Timeline):
    """The timelines of a batch of trials, as one timeline of batched networks.

    They must have the same `timeline_batch_key`, and faults on the same links in the same slots.
    """

    def __init__(self, timelines: Sequence[Timeline]) -> None:
        # All that is not batched below is the same in every trial.
        vars(self).update(vars(timelines[0]))
        self.clear_caches()
        self._timelines = timelines
        self.is_ordinary = all(timeline.is_ordinary for timeline in timelines)
        self.base = stacked_networks([timeline.base for timeline in timelines])
        if self.serving is not None:
            self.serving = np.array([timeline.serving for timeline in timelines])
        by_epoch = zip(*(timeline.epochs for timeline in timelines), strict=True)
        self.epochs = [_batched_epoch(epochs) for epochs in by_epoch]

    def planned_at(self, slot: int, fading: bool = False) -> Network:
        if self._epoch_index(slot) == 0 and not self.continuous:
            return self.base
        # Trials that differ only in their faults' draws share a timeline.
        distinct = dict.fromkeys(self._timelines)
        networks = {timeline: timeline.planned_at(slot, fading) for timeline in distinct}
        return stacked_networks([networks[timeline] for timeline in self._timelines])
