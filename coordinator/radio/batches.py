"""Networks of one build as a single network, with a leading axis of trials wherever their numbers differ."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ...nodes.base.numerics import Array, stacked
from ...nodes.problem.params import LinkParams
from .network import Network
from .timeline import Timeline


def build_of(network: Network) -> Hashable:
    """What networks must share to be stacked."""
    monitors = network.monitors and (
        network.monitors.params.build_key,
        network.monitors.on_air.tobytes(),
    )
    return network.problem, network.links.build_key, monitors, network.bandwidth


def fingerprint(network: Network) -> bytes:
    """The same only for networks that pose the same problem."""
    found = hashlib.blake2b(repr(build_of(network)).encode())
    parts = [(network.cross, network.links)]
    parts += [(network.monitors.gains, network.monitors.params)] if network.monitors else []
    for gains, params in parts:
        for array in (gains, *params.arrays()):
            found.update(array.tobytes())
    return found.digest()


def stacked_networks(networks: Sequence[Network]) -> Network:
    """Gains always get the axis, so that each trial's sums are formed alone, whatever stands beside it."""
    first = networks[0]
    if all(network is first for network in networks):
        networks = [first]
    watching = [network.monitors for network in networks if network.monitors is not None]
    monitors = first.monitors and replace(
        first.monitors,
        params=LinkParams.stacked([own.params for own in watching]),
        gains=_with_axis([own.gains for own in watching]),
    )
    links = LinkParams.stacked([network.links for network in networks])
    return replace(
        first,
        links=links,
        cross=_with_axis([network.cross for network in networks]),
        monitors=monitors,
    )


def _with_axis(gains: Sequence[Array]) -> Array:
    return found if (found := stacked(gains)).ndim == 4 else np.ascontiguousarray(found[None])


def course_of(timeline: Timeline) -> Hashable:
    """What timelines must share to be stacked."""
    epochs = [
        (
            own.first_slot,
            own.params.build_key,
            own.active.tobytes(),
            own.monitor_params and own.monitor_params.build_key,
        )
        for own in timeline.epochs
    ]
    return build_of(timeline.base), tuple(epochs), timeline.pace


class BatchTimeline(Timeline):
    """One timeline for each trial. They share their `course_of` and the placing of their faults."""

    def __init__(self, timelines: Sequence[Timeline]) -> None:
        first = timelines[0]
        vars(self).update(vars(first))
        self.forget()
        self._timelines = timelines
        self.is_ordinary = all(timeline.is_ordinary for timeline in timelines)
        self.base = stacked_networks([own.base for own in timelines])
        self.epochs = [
            replace(
                epoch,
                params=LinkParams.stacked([own.params for own in alike]),
                monitor_params=epoch.monitor_params
                and LinkParams.stacked([own.monitor_params for own in alike if own.monitor_params]),
            )
            for epoch, *alike in zip(first.epochs, *(own.epochs for own in timelines), strict=True)
        ]

    def planned_at(self, slot: int, fading: bool = False) -> Network:
        if self._epoch_index(slot) == 0 and not self.continuous:
            return self.base
        networks = {own: own.planned_at(slot, fading) for own in dict.fromkeys(self._timelines)}
        return stacked_networks([networks[own] for own in self._timelines])
