"""Powers that were computed elsewhere, as by a neural network, and that take part in a comparison."""

from collections.abc import Iterable

import numpy as np

from ....coordinator.reference.feasibility.feasibility_check import require_feasible
from ....coordinator.results.metrics.allocation import Snapshot
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.metrics.meter import Meter
from ....coordinator.scenario.model import Scenario
from ....nodes.base.errors import InfeasibleError, InputError
from ....nodes.base.numerics import Array
from ..execution.rows import Row, judging_columns, receiver_names, trial_row
from .labels import same_links

_BLOCK_SLOTS = 256


def powers_at(power: Array, base: Scenario, scenario: Scenario) -> Array:
    """One network's powers for the links of `base`, as `[slot, channel, link]` of `scenario`.

    That is `base` at some point of the grid. Powers that never change have one slot.
    """
    power = power.reshape(-1, *power.shape[-2:])
    order = same_links(scenario, base)
    if order is None or scenario.channels != power.shape[1]:
        raise InputError("they do not fit the network")
    slots = scenario.spec.algorithm.slots
    if 1 < len(power) < slots:
        raise InputError(f"they cover {len(power):,} of the {slots:,} slots")
    return power[: slots + 1, :, order]


def _held(
    scenario: Scenario, power: Array, optimum: bool | None, counts_final_record: bool | None
) -> Row:
    end = scenario.spec.algorithm.slots + 1
    if len(power) > 1:
        # Powers for N slots have no entry for record N.
        counts_final_record = False
    meter = Meter(
        Evaluator.of(scenario, optimum),
        1,
        0,
        end,
        detailed=True,
        counts_final_record=counts_final_record,
    )
    for first in range(0, end, _BLOCK_SLOTS):
        slots = np.arange(first, min(first + _BLOCK_SLOTS, end))
        # The last powers hold to the end.
        meter.add(first, power[np.minimum(slots, len(power) - 1), None])
    # Averaged iterates belong to a method. Powers that never change are their own average.
    averages: dict[str, Array] = {}
    if len(power) == 1:
        with np.errstate(divide="ignore"):
            averages = {"mean": np.log(power), "weighted": np.log(power)}
    final = Snapshot(np.array(end - 1), power[-1:], averages, {})
    figures = meter.trial_figures(final, receiver_names(scenario))[0]
    return trial_row("finished", "", figures | judging_columns(meter.evaluator, end - 1))


def held_rows(
    scenario: Scenario,
    power: Array,
    shares: bool,
    seeds: Iterable[int],
    force: bool,
    optimum: bool | None,
    counts_final_record: bool | None,
) -> list[Row]:
    """One row a seed, for links that send `power[slot, channel, link]`, untouched by faults."""
    # They are judged as a method is that holds its power and seeks no optimum.
    unset = dict.fromkeys(("faults", "algorithm.protect", "algorithm.protect_outage"))
    scenario = scenario.changed(unset | {"algorithm.method": "sinrlab.full-power"})
    try:
        _ = force or require_feasible(scenario)
    except InfeasibleError as error:
        return [
            trial_row("infeasible", str(error).removeprefix(f"{scenario.source}: ")) for _ in seeds
        ]
    power = power * scenario.network.links.p_max if shares else power
    if scenario.spec.dynamics.doppler is None:
        row = _held(scenario, power, optimum, counts_final_record)
        return [row for _ in seeds]
    return [
        _held(scenario.changed({"seed": seed}), power, optimum, counts_final_record)
        for seed in seeds
    ]
