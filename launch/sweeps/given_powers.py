"""Powers that were computed elsewhere, as by a neural network, and that take part in a comparison."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...coordinator.reference.gate import require_feasible
from ...coordinator.results.allocation import Snapshot, Yardstick
from ...coordinator.results.meter import Meter
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.readers.file_array import ReadOptions, reading, shape_text
from ...coordinator.scenario.readers.gain_file import open_array
from ...nodes.base.errors import InfeasibleError, InputError
from ...nodes.base.numerics import Array
from .trials import Row, judging_columns, receiver_names, trial_row

UNITS = ("mW", "W", "dBm", "share")
_BLOCK_SLOTS = 256


def _numbers(source: str | Path | ArrayLike) -> Array:
    if not isinstance(source, str | Path):
        try:
            return np.asarray(source) + 0.0
        except (ValueError, TypeError):
            raise InputError("they must be an array of numbers") from None
    name, _, variable = str(source).partition("#")
    path = Path(name).expanduser()
    opened = open_array(path, ReadOptions(variable or None, "matrix"))
    with reading(path):
        return np.ma.filled(opened.values[(slice(None),) * len(opened.shape)] + 0.0, np.nan)


def read_powers(source: str | Path | ArrayLike, unit: str | None, base: Scenario, networks: int) -> Array:
    """`[network, channel, link]` in mW, or as shares of the budget. Rows count as `channel.index` does."""
    if unit not in UNITS:
        raise InputError(f"say what they are in, with --power-unit: {', '.join(UNITS)} (of p_max)")
    values, first = _numbers(source), base.spec.channel.index or 0
    shape = (base.size, base.channels)[: 1 + (base.channels > 1)]
    if networks == 1 and values.shape in (shape, (*shape, 1), (1, *shape)):
        values, first = values.reshape(1, *shape), 0
    if values.shape[1:] not in (shape, (base.size, base.channels)) or len(values) < first + networks:
        wanted = "networks by links" + " by channels" * (base.channels > 1)
        least = shape_text((first + networks, *shape))
        raise InputError(f"their shape is {shape_text(values.shape)}, where {wanted} is needed, at least {least}")
    if np.iscomplexobj(values):
        raise InputError("they are complex; give powers, not amplitudes")
    values = values[first : first + networks].reshape(networks, base.size, base.channels).swapaxes(1, 2)
    with np.errstate(over="ignore"):
        power = 10 ** (values.astype(float) / 10) if unit == "dBm" else values * (1e3 if unit == "W" else 1.0)
    if len(bad := np.argwhere(~((power >= 0) & (power <= 1e40)))):
        network, _, link = bad[0]
        raise InputError(f"{values[*bad[0]]} {unit}, for link {link + 1} in row {first + network + 1}, is no power")
    return power.astype(float)


def _held(scenario: Scenario, power: Array, optimum: bool | None) -> Row:
    end = scenario.spec.algorithm.slots + 1
    meter = Meter(Yardstick.of(scenario, optimum), 1, 0, end, detailed=True)
    for first in range(0, end, _BLOCK_SLOTS):
        meter.add(first, np.broadcast_to(power, (min(_BLOCK_SLOTS, end - first), 1, *power.shape)))
    with np.errstate(divide="ignore"):
        y = np.log(power[None])
    final = Snapshot(np.array(end - 1), power[None], {"mean": y, "weighted": y}, {})
    figures = meter.trial_figures(final, receiver_names(scenario))[0]
    return trial_row("finished", "", figures | judging_columns(meter.yardstick, end - 1))


def held_rows(
    scenario: Scenario, power: Array, shares: bool, seeds: Iterable[int], force: bool, optimum: bool | None
) -> list[Row]:
    """One row a seed, for links that send these powers in every slot. No fault touches them."""
    # They are judged as a method is that holds its power and seeks no optimum.
    unset = dict.fromkeys(("faults", "algorithm.protect", "algorithm.protect_outage"))
    scenario = scenario.changed(unset | {"algorithm.method": "sinrlab.full-power"})
    try:
        _ = force or require_feasible(scenario)
    except InfeasibleError as error:
        return [trial_row("infeasible", str(error).removeprefix(f"{scenario.source}: ")) for _ in seeds]
    power = power * scenario.network.links.p_max if shares else power
    if scenario.spec.dynamics.doppler is None:
        row = _held(scenario, power, optimum)
        return [row for _ in seeds]
    return [_held(scenario.changed({"seed": seed}), power, optimum) for seed in seeds]
