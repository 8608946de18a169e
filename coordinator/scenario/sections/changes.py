"""From `[[changes]]` to epochs: the spans of slots between one change and the next."""

from collections import defaultdict

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Mask
from ...radio.epochs import Epoch, GainStep
from ...radio.network import Network
from ..schema import Change, Changeable, Document, Link
from ..validation_messages import in_table, located
from .budgets import started_within_budgets
from .faults import indices
from .links import link_params
from .monitors import CHANGEABLE_IN_MONITOR, monitor_params, monitors_as_links


class _Schedule:
    """The keys of the links and monitors, and the gain steps, after the changes applied so far."""

    def __init__(self, spec: Document, links: list[Link], network: Network) -> None:
        self._spec = spec
        self._network = network
        self._links = list(links)
        self._monitors = monitors_as_links(spec)
        self._gain_steps: list[GainStep] = []

    def apply(self, change: Change) -> None:
        """Errors start with the change's key."""
        monitors = indices("monitors", change.monitors, len(self._spec.monitors), "monitor") or []
        self._change_keys(change, monitors)
        if change.gain_db is not None:
            self._gain_steps.append(self._gain_step(change, change.gain_db, monitors))
        elif change.transmitters or change.receivers or change.channels:
            raise InputError(
                "gain_db: transmitters, receivers and channels narrow this key, which is missing"
            )

    def _change_keys(self, change: Change, monitors: list[int]) -> None:
        written = change.written_keys()
        new_keys = {key: written[key] for key in written if key in Changeable.model_fields}
        if not new_keys and change.gain_db is None:
            raise InputError("slot: nothing changes; give gain_db, active or a constraint")
        keys_without_owner = new_keys and not (change.links or monitors)
        links_without_keys = change.links and not new_keys
        if keys_without_owner or links_without_keys:
            raise InputError(
                "links: it names the links whose constraints change; for gain_db use transmitters "
                "and receivers"
            )
        only_for_links = new_keys.keys() - CHANGEABLE_IN_MONITOR
        if monitors and only_for_links:
            raise InputError(f"{min(only_for_links)}: a monitor has no such key")
        for link in indices("links", change.links, len(self._links)) or []:
            self._links[link] = self._links[link].model_copy(update=new_keys)
        for monitor in monitors:
            self._monitors[monitor] = self._monitors[monitor].model_copy(update=new_keys)

    def _gain_step(self, change: Change, gain_db: float, monitors: list[int]) -> GainStep:
        """A step on all paths, as far as the change does not narrow it."""
        size, channel_count = self._network.size, self._network.channels
        channels = indices("channels", change.channels, channel_count, "channel")
        transmitters = indices("transmitters", change.transmitters, size)
        receivers = indices("receivers", change.receivers, size) or []
        if not receivers and not monitors:
            receivers = list(range(size))
            monitors = list(range(len(self._spec.monitors)))
        return GainStep(
            channels=channels or list(range(channel_count)),
            transmitters=transmitters or list(range(size)),
            receivers=receivers,
            factor=10 ** (gain_db / 10),
            monitors=monitors,
        )

    def active(self) -> Mask:
        return np.array([table.active for table in (*self._links, *self._monitors)])

    def epoch_from(self, slot: int) -> Epoch:
        network, bandwidth = self._network, self._spec.bandwidth
        direct = network.links.direct
        params = link_params(self._links, direct, network.problem, bandwidth, at_start=False)
        params = started_within_budgets(self._spec, self._links, params)
        of_monitors = None
        if self._monitors:
            of_monitors = monitor_params(self._monitors, network.channels, bandwidth)
        return Epoch(slot, params, self.active(), tuple(self._gain_steps), of_monitors)


def epochs_of(spec: Document, links: list[Link], network: Network) -> list[Epoch]:
    """The epoch of slot 0, and one for each slot in which something changes."""
    changes_by_slot: defaultdict[int, list[tuple[int, Change]]] = defaultdict(list)
    for number, change in enumerate(spec.changes, start=1):
        changes_by_slot[change.slot].append((number, change))

    schedule = _Schedule(spec, links, network)
    epochs = [Epoch(0, network.links, schedule.active())]
    for slot in sorted(changes_by_slot):
        for number, change in changes_by_slot[slot]:
            with in_table(f"changes.{number}"):
                schedule.apply(change)
        with located(f"changes: from slot {slot}"):
            epochs.append(schedule.epoch_from(slot))
    for epoch in epochs:
        if not epoch.active[: len(links)].any():
            raise InputError(f"links: no link is active from slot {epoch.first_slot}")
    return epochs
