"""From `[[changes]]` to epochs: spans of slots in which the limits, the members and the steps of gain are fixed."""

from itertools import groupby

import numpy as np

from ...nodes.base.errors import InputError
from ..radio.epochs import Epoch, GainStep
from ..radio.network import Network
from .faults import indices
from .links import link_params
from .messages import located
from .schema import Change, Changeable, Link


def _apply(change: Change, links: list[Link], steps: list[GainStep], channels: int) -> None:
    limits = {key: value for key, value in change.given().items() if key in Changeable.model_fields}
    if not limits and change.gain_db is None:
        raise InputError("slot: nothing changes; give gain_db, active or a limit")
    if bool(limits) != (change.links is not None):
        raise InputError("links: it names the links whose limits change; for gain_db use transmitters and receivers")
    if change.gain_db is None and (change.transmitters or change.receivers or change.channels):
        raise InputError("gain_db: transmitters, receivers and channels narrow this key, which is missing")
    for link in indices("links", change.links, len(links)) or []:
        links[link] = links[link].model_copy(update=limits)
    if change.gain_db is not None:
        everyone = list(range(len(links)))
        steps.append(
            GainStep(
                indices("channels", change.channels, channels, "channel") or list(range(channels)),
                indices("transmitters", change.transmitters, len(links)) or everyone,
                indices("receivers", change.receivers, len(links)) or everyone,
                10 ** (change.gain_db / 10),
            )
        )


def epochs_of(changes: list[Change], links: list[Link], network: Network) -> list[Epoch]:
    links = list(links)
    steps: list[GainStep] = []
    epochs = [Epoch(0, network.links, np.array([link.active for link in links]), ())]
    in_order = sorted(enumerate(changes, start=1), key=lambda entry: entry[1].slot)
    for slot, together in groupby(in_order, key=lambda entry: entry[1].slot):
        for number, change in together:
            try:
                _apply(change, links, steps, network.channels)
            except InputError as error:
                raise InputError(f"changes.{number}.{error}") from None
        with located(f"changes: from slot {slot}"):
            params = link_params(links, network.links.direct, network.problem, at_start=False)
        epochs.append(Epoch(slot, params, np.array([link.active for link in links]), tuple(steps)))
    for epoch in epochs:
        if not epoch.active.any():
            raise InputError(f"links: no link is active from slot {epoch.first_slot}")
    return epochs
