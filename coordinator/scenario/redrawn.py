"""A scenario on another of its random networks, without checking again what the draw cannot change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...nodes.base.notices import Notice
from ..radio.network import Network
from .model import Scenario, links_and_gains
from .sections.changes import epochs_of
from .validation_messages import located


def _with_draws(scenario: Scenario, draws: Mapping[str, int]) -> Scenario:
    spec, written = scenario.spec, dict(scenario.written)
    for key, value in draws.items():
        table, _, name = key.rpartition(".")
        own: Any = getattr(spec, table).model_copy(update={name: value}) if table else value
        spec = spec.model_copy(update={table or name: own})
        written[table or name] = {**written.get(table, {}), name: value} if table else value
    return replace(scenario, spec=spec, written=written)


def redrawn(scenario: Scenario, draws: Mapping[str, int]) -> Scenario:
    """As `changed`, for `seed`, `layout.seed`, `channel.seed` and `channel.index`, but it has no `notes` of its own."""
    spec = scenario.spec
    if not draws or [*draws] == ["seed"]:
        return _with_draws(scenario, draws) if draws else scenario
    # Their gains, members or first powers can depend on the draw.
    if spec.monitors or spec.budgets or scenario.recording:
        return scenario.changed(draws)
    new = _with_draws(scenario, draws)
    with located(scenario.source):
        links, geometry, gains = links_and_gains(new.spec, scenario.folder, list[Notice]())
        if len(links) != scenario.size:
            return scenario.changed(draws)
        direct, cross = Network.split(gains.first)
        network = replace(
            scenario.network, links=scenario.network.links.with_direct(direct), cross=cross
        )
        epochs = epochs_of(new.spec, links, network)
    read = replace(scenario.read, gains=gains.read)
    return replace(
        new,
        links=links,
        network=network,
        geometry=geometry,
        epochs=epochs,
        read=read,
        cells=gains.cells,
    )
