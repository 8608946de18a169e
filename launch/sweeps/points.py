"""The scenario at each point of a study's grid, on each of its networks."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from ...coordinator.engines.setup import link_settings
from ...coordinator.results.runs.signalling import bits_per_link_slot
from ...coordinator.scenario.model import Scenario
from ...nodes.base.errors import InputError
from ..deploy.plugins import packed_plugins
from .execution.batching import Batching
from .options import Options
from .seeds import network_keys
from .storage.inputs import StudyInputs

Point: TypeAlias = Mapping[str, Any]
"""The value of each varied scenario key."""

_POINTS_CACHED = 256


class BuiltPoint(NamedTuple):
    """A point's scenario on the study's last network, with what is needed to run it."""

    scenario: Scenario
    batching: Batching
    packed_plugins: str | None
    bits_per_link_slot: float


class PointScenarios:
    """Builds scenarios from the base scenario, a point and the number of a network, from 0."""

    def __init__(self, base: Scenario, inputs: StudyInputs, options: Options) -> None:
        self._base = base
        self._inputs = inputs
        self._options = options
        # Points are not hashable, so these three are keyed by a point's JSON.
        self._network_keys: dict[str, dict[str, int]] = {}
        self._inline_only: set[str] = set()
        self._cached_build = lru_cache(_POINTS_CACHED)(self._build)

    def settings(self, point: Point, network: int) -> dict[str, Any]:
        """The point's settings, together with those that choose the network."""
        if self._options.networks == 1:
            return dict(point)
        point_json = json.dumps(point)
        if point_json not in self._network_keys:
            self._network_keys[point_json] = self._network_keys_at(point)
        settings = {key: first + network for key, first in self._network_keys[point_json].items()}
        settings.update(point)
        # Settings apply in order, so a whole table must come before the keys inside it.
        tables = {key: settings[key] for key in ("channel", "layout") if key in settings}
        return tables | settings

    def scenario(self, point: Point, network: int) -> Scenario:
        return self._base.changed(self._inputs.with_paths(self.settings(point, network)))

    def built(self, point: Point) -> BuiltPoint:
        return self._cached_build(json.dumps(point))

    def needs_inline_engine(self, point: Point) -> bool:
        """Whether the method at a point that was `built` needs more than a link can know."""
        return json.dumps(point) in self._inline_only

    def _build(self, point_json: str) -> BuiltPoint:
        options = self._options
        # On the last network, so that a file with too few networks is refused at once.
        scenario = self.scenario(json.loads(point_json), options.networks - 1)
        links = link_settings(scenario, [0])
        batching = Batching.of(scenario, links, options.engine, options.seeds)
        if scenario.rule.nonlocal_setting():
            self._inline_only.add(point_json)
        return BuiltPoint(
            scenario, batching, packed_plugins(scenario), bits_per_link_slot(scenario)
        )

    def _network_keys_at(self, point: Point) -> dict[str, int]:
        """The keys that count through the networks at a point, with their values for network 0."""
        settings = self._inputs.with_paths(point)
        spec = self._base.spec
        if any(key.startswith(("channel", "layout")) for key in settings):
            spec = self._base.changed(settings).spec
        keys = network_keys(spec)
        if not keys:
            raise InputError(
                "--networks needs [layout], shadowing, fading, or a file of networks with "
                "channel.index; sinrlab new --layout writes the first"
            )
        if keys.keys() <= settings.keys():
            raise InputError(
                f"--networks counts through {', '.join(keys)}, so --vary cannot; use one of the two"
            )
        return keys
