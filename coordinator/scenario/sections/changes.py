"""From `[[changes]]` to epochs: spans of slots in which the limits, the members and the steps of gain are fixed."""

from itertools import groupby

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Mask
from ...radio.epochs import Epoch, GainStep
from ...radio.network import Network
from ..schema import MONITORED, Change, Changeable, Document, Link
from ..validation_messages import located
from .budgets import started_within_budgets
from .faults import indices
from .links import link_params
from .monitors import as_link, monitor_params


def _change_limits(
    change: Change, links: list[Link], monitors: list[Link], watched: list[int] | None
) -> None:
    limits = {key: value for key, value in change.given().items() if key in Changeable.model_fields}
    if not limits and change.gain_db is None:
        raise InputError("slot: nothing changes; give gain_db, active or a limit")
    if bool(limits) != bool(change.links or (watched and limits)):
        raise InputError(
            "links: it names the links whose limits change; for gain_db use transmitters and receivers"
        )
    for key in sorted(limits.keys() - {"noise", "active", *MONITORED}) if watched else ():
        raise InputError(f"{key}: a monitor has no such key")
    for tables, chosen in (
        (links, indices("links", change.links, len(links))),
        (monitors, watched),
    ):
        for index in chosen or ():
            tables[index] = tables[index].model_copy(update=limits)


def _gain_step(
    change: Change, links: int, channels: int, watched: list[int] | None, monitors: int
) -> list[GainStep]:
    if change.gain_db is None:
        if change.transmitters or change.receivers or change.channels:
            raise InputError(
                "gain_db: transmitters, receivers and channels narrow this key, which is missing"
            )
        return []
    narrowed = change.receivers or watched
    return [
        GainStep(
            indices("channels", change.channels, channels, "channel") or [*range(channels)],
            indices("transmitters", change.transmitters, links) or [*range(links)],
            (indices("receivers", change.receivers, links) or []) if narrowed else [*range(links)],
            10 ** (change.gain_db / 10),
            (watched or []) if narrowed else [*range(monitors)],
        )
    ]


def epochs_of(spec: Document, links: list[Link], network: Network) -> list[Epoch]:
    links, monitors = list(links), [*map(as_link, (*spec.monitors, *spec.budgets))]
    steps: list[GainStep] = []

    def active() -> Mask:
        return np.array([table.active for table in (*links, *monitors)])

    epochs = [Epoch(0, network.links, active())]
    in_order = sorted(enumerate(spec.changes, start=1), key=lambda entry: entry[1].slot)
    for slot, together in groupby(in_order, key=lambda entry: entry[1].slot):
        for number, change in together:
            try:
                watched = indices("monitors", change.monitors, len(spec.monitors), "monitor")
                _change_limits(change, links, monitors, watched)
                steps += _gain_step(
                    change, len(links), network.channels, watched, len(spec.monitors)
                )
            except InputError as error:
                raise InputError(f"changes.{number}.{error}") from None
        with located(f"changes: from slot {slot}"):
            params = link_params(
                links, network.links.direct, network.problem, spec.bandwidth, at_start=False
            )
            params = started_within_budgets(spec, links, params)
            theirs = (
                monitor_params(monitors, network.channels, spec.bandwidth) if monitors else None
            )
        epochs.append(Epoch(slot, params, active(), tuple(steps), theirs))
    for epoch in epochs:
        if not epoch.active[: len(links)].any():
            raise InputError(f"links: no link is active from slot {epoch.first_slot}")
    return epochs
