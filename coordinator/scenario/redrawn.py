"""A scenario on another of its random networks, without the checks that no draw can affect."""

from collections.abc import Mapping
from dataclasses import replace

from ..radio.network import Network
from .assembly import links_and_gains
from .gains.self_interference import self_interference_of
from .model import Scenario
from .sections.changes import epochs_of
from .validation_messages import located


def _with_keys_set(scenario: Scenario, draws: Mapping[str, int]) -> Scenario:
    """A copy with the new values in its document, and the old network."""
    spec = scenario.spec
    written = dict(scenario.written)
    for dotted_key, value in draws.items():
        table, _, key = dotted_key.rpartition(".")
        if table:
            section = getattr(spec, table).model_copy(update={key: value})
            spec = spec.model_copy(update={table: section})
            written[table] = {**written.get(table, {}), key: value}
        else:
            spec = spec.model_copy(update={key: value})
            written[key] = value
    return replace(scenario, spec=spec, written=written)


def redrawn(scenario: Scenario, draws: Mapping[str, int]) -> Scenario:
    """A faster `scenario.changed(draws)`, which may keep the old scenario's `notes`.

    The keys of `draws` are among `seed`, `layout.seed`, `channel.seed` and `channel.index`.
    """
    if not draws:
        return scenario
    if list(draws) == ["seed"]:
        return _with_keys_set(scenario, draws)
    # Their gains, members or first powers can depend on the draw.
    if scenario.spec.monitors or scenario.spec.budgets or scenario.recording:
        return scenario.changed(draws)
    copy = _with_keys_set(scenario, draws)
    with located(scenario.source):
        links, geometry, gains = links_and_gains(copy.spec, scenario.folder, notes=[])
        if len(links) != scenario.size:
            return scenario.changed(draws)
        direct, cross = Network.split(gains.first)
        self_interference = self_interference_of(links, scenario.channels)
        params = scenario.network.links.with_gains(direct, self_interference)
        network = replace(scenario.network, links=params, cross=cross)
        epochs = epochs_of(copy.spec, links, network)
    return replace(
        copy,
        links=links,
        network=network,
        geometry=geometry,
        epochs=epochs,
        read=replace(scenario.read, gains=gains.read),
        cells=gains.cells,
    )
