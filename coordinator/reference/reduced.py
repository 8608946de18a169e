"""A network without the links and channels that send nothing, as the central solvers need it."""

from dataclasses import replace

import numpy as np

from ...nodes.base.numerics import Array
from ...nodes.problem.muting import power_scale
from ..radio.network import Monitors, Network

_NEGLIGIBLE = 1e-30
"""A placeholder's fraction of p_max and of the noise. It adds nothing to a total or a rate."""


def with_negligible_placeholders(network: Network) -> Network:
    """The same links, with every channel on which one sends nothing muted at next to no power."""
    links = network.links
    if links.is_ordinary:
        return network
    return network.with_placeholders(_NEGLIGIBLE * power_scale(links), _NEGLIGIBLE * links.noise)


def _with_receivers_as_monitors(network: Network, sending: list[int], silent: list[int]) -> Network:
    """The `sending` links, with a monitor that keeps the constraints of each `silent` receiver."""
    reduced = network.select(sending)
    params = network.links.select(silent)
    gains = network.cross[:, sending][:, :, silent]
    on_air = np.ones(len(silent), dtype=bool)
    if reduced.monitors is not None:
        params = reduced.monitors.params.joined(params)
        gains = np.concatenate([reduced.monitors.gains, gains], axis=-1)
        on_air = np.concatenate([reduced.monitors.on_air, on_air])
    return replace(reduced, monitors=Monitors(params, gains, on_air))


class ReducedNetwork:
    """An equivalent problem with no zero among its direct gains and budgets.

    Attributes:
        links: The links of the whole network that send on some channel, from 0. It may be empty.
        network: The network of those links, with their other channels muted.
    """

    def __init__(self, whole: Network) -> None:
        self._transmits = whole.links.transmits
        sends = self._transmits.any(axis=0)
        self.links: list[int] = np.flatnonzero(sends).tolist()
        if not sends.all():
            whole = _with_receivers_as_monitors(whole, self.links, np.flatnonzero(~sends).tolist())
        self.network = with_negligible_placeholders(whole)

    def whole_power(self, power: Array) -> Array:
        """From the reduced network's powers to the whole one's, both `[channel, link]` in mW."""
        whole = np.zeros(self._transmits.shape)
        whole[:, self.links] = power
        return np.where(self._transmits, whole, 0.0)
