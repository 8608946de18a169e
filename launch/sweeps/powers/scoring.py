"""Measures given powers as if the links transmitted them, for the rows of a comparison."""

from collections.abc import Iterable

import numpy as np

from ....coordinator.reference.feasibility.feasibility_check import require_feasible
from ....coordinator.results.metrics.allocation import Snapshot
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.metrics.meter import Meter
from ....coordinator.scenario.checks.levels import require_given_levels
from ....coordinator.scenario.model import Scenario
from ....nodes.base.errors import InfeasibleError, InputError
from ....nodes.base.numerics import Array
from ..execution.rows import Row, judging_columns, receiver_names, trial_row
from .labels import positions_in_base

_BLOCK_SLOTS = 256


def powers_at(power: Array, base: Scenario, scenario: Scenario) -> Array:
    """One network's powers for the links of `base`, as `[slot, channel, link]` of `scenario`.

    `scenario` is `base` at some point of the grid. `power` lacks the axis of slots if it never
    changes, and the result then has one slot.
    """
    power = power.reshape(-1, *power.shape[-2:])
    order = positions_in_base(scenario, base)
    if order is None or scenario.channels != power.shape[1]:
        raise InputError("they do not fit the network")
    slots = scenario.spec.algorithm.slots
    if 1 < len(power) < slots:
        raise InputError(f"they cover {len(power):,} of the {slots:,} slots")
    return power[: slots + 1, :, order]


def _final_snapshot(power: Array, last_slot: int) -> Snapshot:
    # Averaged iterates belong to a method. Powers that never change are their own average.
    averaged_y: dict[str, Array] = {}
    if len(power) == 1:
        with np.errstate(divide="ignore"):
            averaged_y = {"mean": np.log(power), "weighted": np.log(power)}
    return Snapshot(np.array(last_slot), power[-1:], averaged_y, z={})


def _measure(
    scenario: Scenario, power: Array, optimum: bool | None, counts_final_record: bool | None
) -> Row:
    """The row of one trial in which the links transmit `power[slot, channel, link]`, in mW."""
    last_slot = scenario.spec.algorithm.slots
    end = last_slot + 1
    if len(power) > 1:
        # Powers for N slots have no entry for record N.
        counts_final_record = False
    evaluator = Evaluator.of(scenario, optimum)
    meter = Meter(
        evaluator,
        trials=1,
        first=0,
        end=end,
        detailed=True,
        counts_final_record=counts_final_record,
    )
    for first in range(0, end, _BLOCK_SLOTS):
        slots = np.arange(first, min(first + _BLOCK_SLOTS, end))
        block = power[np.minimum(slots, len(power) - 1)]  # The last powers hold to the end.
        meter.add(first, block[:, None])  # With an axis for the one trial.
    (figures,) = meter.trial_figures(_final_snapshot(power, last_slot), receiver_names(scenario))
    return trial_row("finished", "", figures | judging_columns(evaluator, last_slot))


def score_powers(
    scenario: Scenario,
    power: Array,
    are_fractions: bool,
    seeds: Iterable[int],
    force: bool,
    optimum: bool | None,
    counts_final_record: bool | None,
) -> list[Row]:
    """One row for each seed, for links that transmit the given powers, untouched by faults.

    Args:
        scenario: One network at one point of the grid.
        power: `[slot, channel, link]`, as `powers_at` returns it.
        are_fractions: Whether the powers are fractions of `p_max`, and not in mW.
        seeds: They matter only if the gains fade over time.
        force: Whether to measure even if the constraints cannot be met.
        optimum: Whether to compare with the optimum, as in `Evaluator.of`.
        counts_final_record: As in `Meter`.
    """
    # They are judged like a method that holds its power and seeks no optimum.
    scenario = scenario.changed(
        {
            "faults": None,
            "algorithm.protect": None,
            "algorithm.protect_outage": None,
            "algorithm.method": "sinrlab.full-power",
        }
    )
    if not force:
        try:
            require_feasible(scenario)
        except InfeasibleError as error:
            reason = str(error).removeprefix(f"{scenario.source}: ")
            return [trial_row("infeasible", reason) for _ in seeds]
    if are_fractions:
        power = power * scenario.network.links.p_max
    if scenario.network.links.has_levels:
        require_given_levels(scenario.network.links, power)
    if scenario.spec.dynamics.doppler is None:
        row = _measure(scenario, power, optimum, counts_final_record)
        return [row for _ in seeds]
    return [
        _measure(scenario.changed({"seed": seed}), power, optimum, counts_final_record)
        for seed in seeds
    ]
