"""Many trials at once on the inline engine, measured as they go instead of logged."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...nodes.base.errors import no_exit
from ...nodes.base.numerics import Array
from ...nodes.link.settings import LinkSettings
from ..log.trace import AVERAGES
from ..results.metrics.allocation import POINTS, Snapshot
from ..results.metrics.averages import Averages
from ..results.metrics.meter import Meter
from ..scenario.model import Scenario
from .divergence import StateRange, divergence_error
from .simulation import Simulation

_MOST_BLOCK_VALUES = 2**15
_MOST_BLOCK_SLOTS = 256


class TrialResult(NamedTuple):
    """A trial's metrics, by key."""

    figures: dict[str, Any]
    divergence: str | None = None
    """If it diverged, the message; its figures then mean nothing."""
    power: Array | None = None
    """In mW, `[channel, link]`, as transmitted in the last slot."""


class DivergenceWatch:
    """Notes the first slot in which each trial's state leaves every sensible range.

    Attributes:
        messages: For each trial that has diverged, what to tell the user.
    """

    def __init__(self, simulation: Simulation, scenarios: Sequence[Scenario]) -> None:
        self._simulation = simulation
        self._scenarios = scenarios
        links = simulation.links
        self._range = StateRange(simulation.timeline.base, links.layout)
        self._table = np.empty((len(links.layout.state), *links.shape))
        self.messages: dict[int, str] = {}

    def check(self) -> None:
        if self._range.surely_contains(self._simulation.links.core.rows):
            return
        self._simulation.links.fill(self._table)
        for trial in self._range.diverged_trials(self._table) - self.messages.keys():
            outlier = self._range.first_outlier(self._table, trial)
            error = divergence_error(self._scenarios[trial], outlier, self._simulation.slot)
            self.messages[trial] = str(error)


@no_exit()
@np.errstate(all="ignore")
def run_trials(
    settings: LinkSettings, meter: Meter, scenarios: Sequence[Scenario], receivers: Sequence[str]
) -> list[TrialResult]:
    """One result for each of the settings' seeds, over the meter's slots.

    Args:
        scenarios: One for each seed.
        receivers: The names of the links and monitors, for the figures.
    """
    timeline = meter.evaluator.timeline
    simulation = Simulation(timeline, settings)
    last_slot = meter.end - 1
    averaged_names = ("y", "z") if scenarios[0].rule.relaxed else ("y",)
    forgetting = scenarios[0].spec.algorithm.forgetting
    averages = {
        name: Averages(forgetting, np.stack([simulation.links.state(name)] * len(AVERAGES)))
        for name in averaged_names
    }
    shape = simulation.links.shape
    block_slots = max(1, min(_MOST_BLOCK_SLOTS, _MOST_BLOCK_VALUES // math.prod(shape)))
    # The meter takes the powers a block of slots at a time.
    powers = np.empty((block_slots, *shape))
    divergence = DivergenceWatch(simulation, scenarios)
    for slot in range(last_slot + 1):
        divergence.check()
        index = slot % block_slots
        powers[index] = simulation.links.power
        if index == block_slots - 1 or slot == last_slot:
            block_start = slot - index
            meter.add(block_start, timeline.transmitted(block_start, powers[: index + 1]))
        if slot == last_slot or len(divergence.messages) == len(scenarios):
            break
        for name, average in averages.items():
            average.add(simulation.links.state(name))
        simulation.step()

    final = _final_snapshot(simulation, averages, last_slot)
    results: list[TrialResult] = []
    for trial, figures in enumerate(meter.trial_figures(final, receivers)):
        if settings.method.is_policy:
            figures["clipped_powers"] = int(
                np.asarray(simulation.links.state("clipped"))[trial].sum()
            )
        results.append(TrialResult(figures, divergence.messages.get(trial), final.power[trial]))
    return results


def _final_snapshot(simulation: Simulation, averages: dict[str, Averages], slot: int) -> Snapshot:
    """The transmitted powers, and the averages of y and of any z, as a trace would hold them."""
    links = simulation.links
    transmitted = simulation.timeline.network_at(slot).transmitted(np.asarray(links.power))
    average_y: dict[str, Array] = dict(zip(AVERAGES, averages["y"].values, strict=True))
    z: dict[str, Array] = {}
    if "z" in averages:
        values = [np.asarray(links.state("z")), *averages["z"].values]
        z = dict(zip(POINTS, values, strict=True))
    return Snapshot(np.array(slot), transmitted, average_y, z)
