"""Many trials at once on the inline engine, measured as they go instead of logged."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...nodes.link.settings import LinkSettings
from ..log.trace import AVERAGES
from ..results.allocation import POINTS, Snapshot
from ..results.averages import Averages
from ..results.meter import Meter
from ..scenario.model import Scenario
from .divergence import StateRange, divergence_of
from .inline import InlineEngine

_BLOCK_VALUES = 2**15


class TrialResult(NamedTuple):
    figures: dict[str, Any]
    divergence: str | None = None
    """If it diverged, the message; its figures then mean nothing."""


def run_trials(
    settings: LinkSettings, meter: Meter, scenarios: Sequence[Scenario], receivers: Sequence[str]
) -> list[TrialResult]:
    """One result for each of the settings' seeds, which has its own of the `scenarios`, over the meter's slots."""
    timeline = meter.yardstick.timeline
    engine = InlineEngine(timeline, settings)
    group, last = engine.group, meter.end - 1
    averaged, forgetting = ("y", "z") if group.rule.relaxed else ("y",), scenarios[0].spec.algorithm.forgetting
    averages = {name: Averages(forgetting, np.stack([group.state[name]] * 2)) for name in averaged}
    block = np.empty((max(1, min(256, _BLOCK_VALUES // math.prod(group.shape))), *group.shape))
    sane, table = StateRange(timeline.base, group.layout), np.empty((len(group.layout.state), *group.shape))
    diverged: dict[int, str] = {}

    def follow(slot: int) -> bool:
        group = engine.group
        if group.shape[1] == 1:
            np.concatenate([*map(group.state.__getitem__, group.layout.state)], out=table.reshape(-1, *group.shape[1:]))
        else:
            for row, name in zip(table, group.layout.state, strict=True):
                row[...] = group.state[name]
        for trial in sane.failing(table) - diverged.keys():
            diverged[trial] = str(divergence_of(scenarios[trial], sane.first_outside(table, trial), slot))
        place = slot % len(block)
        block[place] = group.power
        if place == len(block) - 1 or slot == last:
            meter.add(slot - place, timeline.transmitted(slot - place, block[: place + 1]))
        for name, average in averages.items() if slot < last else ():
            average.add(group.state[name])
        return slot < last and len(diverged) < len(settings.seeds)

    with np.errstate(all="ignore"):
        engine.run(follow)
    group = engine.group
    z = dict(zip(POINTS, (group.state["z"], *averages["z"].values), strict=True)) if group.rule.relaxed else {}
    on_air = timeline.network_at(last).transmitted(group.power)
    final = Snapshot(np.array(last), on_air, dict(zip(AVERAGES, averages["y"].values, strict=True)), z)
    return [
        TrialResult(figures, diverged.get(trial)) for trial, figures in enumerate(meter.trial_figures(final, receivers))
    ]
