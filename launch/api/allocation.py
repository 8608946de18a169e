"""`allocate`: a method's powers for one matrix of gains or for a batch, with no folder."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...coordinator.engines.setup import link_settings
from ...coordinator.engines.simulation import Simulation
from ...coordinator.engines.trials import DivergenceWatch
from ...coordinator.radio.network import Network
from ...coordinator.reference.objectives.catalogue import OBJECTIVES
from ...coordinator.reference.objectives.over_time import ObjectiveOverTime
from ...coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB, Allocation
from ...coordinator.scenario.gains.values import linear_gains
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.readers.file_array import ReadOptions, shape_text
from ...coordinator.scenario.readers.tables.nested_lists import open_inline
from ...coordinator.scenario.settings import without_tensor
from ...coordinator.scenario.store import Faults, Settings
from ...nodes.base.errors import DivergedError, InputError, no_exit
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import AnyArray, Array
from ...nodes.link.settings import LinkSettings
from ...nodes.rules.catalogue import RULES
from ..deploy import runner
from ..deploy.methods import MethodLike, method_name
from ..present import notebook
from ..sweeps.execution.batching import Batching
from .arrays import from_arrays

_SLOTS_BETWEEN_CHECKS = 10
_USE_A_SWEEP = "use sweep(from_arrays(gains, index_axis=0, ...), networks=N, keep_powers=True)"
_KEYS_OF_OTHER_SHAPES = ("serving", "channel_axis", "index_axis", "index", "time_axis")


@dataclass(frozen=True, eq=False)
class Powers:
    """The result of `allocate`: what the method transmits after its last slot.

    For one matrix of gains, the arrays have no network axis.

    Attributes:
        power_mw: `[network, link]`, or `[network, link, channel]` if there are several channels.
        sinr: Linear, in the same shape.
        rate: `[network, link]`, in bit/s/Hz.
        sum_rate: `[network]`.
        violation_db: `[network]`: the largest violation of a constraint, or 0.
        warnings: What to know before using these numbers.

    Example:
        >>> gains = [[1.0, 0.1], [0.1, 1.0]]
        >>> sinrlab.allocate(gains, rows="receiver", noise="0.9 mW", p_max="1 mW").rate.round(2)
        array([1., 1.])
    """

    power_mw: Array
    sinr: Array
    rate: Array
    sum_rate: Array
    violation_db: Array
    warnings: list[Notice]


def allocate(
    gains: ArrayLike,
    *,
    rows: Literal["transmitter", "receiver"],
    method: MethodLike | None = None,
    slots: int = 100,
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear",
    seed: int = 0,
    settings: Settings = None,
    faults: Faults = (),
    **links: Any,
) -> Powers:
    """Run a method on one network or on many, and return its last powers as arrays.

    It runs in this process, writes nothing, and does not test for convergence.

    Args:
        gains: `[row, column]` for one network, `[network, row, column]` for a batch, or
            `[network, channel, row, column]`.
        rows: Which end a row belongs to.
        method: As for `run`. By default the one for the objective: `"augmented"` for the utility.
        slots: How many steps the method takes.
        seed: Of the first network's random draws. Network n has this plus n.
        **links: Keys of a link, such as `noise` and `p_max`, and the other arguments of
            `from_arrays`. They hold for every network, but `weight` may be `[network, link]`.
            `signal_gains` has the shape of `gains` without its last axis.

    The arguments that are not listed are those of `from_arrays`.

    Raises:
        DivergedError: With the number of the first network on which the method diverged.

    Example:
        >>> gains = np.random.default_rng(0).exponential(size=(1000, 10, 10))
        >>> result = sinrlab.allocate(
        ...     gains, rows="transmitter", method="wmmse", noise="1 mW", p_max="1 mW"
        ... )
        >>> result.power_mw.shape, float(result.sum_rate.mean().round(1))
        ((1000, 10), 2.8)
    """
    gains = without_tensor(gains)
    links = {key: without_tensor(value) for key, value in links.items()}
    batch = _as_batch(gains)
    signal = _signal_by_network(links, batch)
    weights = _weights_by_network(links, batch)
    all_settings = {"algorithm.slots": slots, "seed": seed} | dict(settings or {})
    if method is not None:
        all_settings["algorithm.method"] = method_name(method)
    for key in _KEYS_OF_OTHER_SHAPES:
        if key in links:
            raise InputError(
                f"{key}: allocate takes square matrices, networks first; {_USE_A_SWEEP}"
            )
    first_gains = gains if batch is None else batch[0]
    if batch is not None and batch.ndim == 4:
        links["channel_axis"] = 0
    first = from_arrays(
        first_gains, rows=rows, scale=scale, settings=all_settings, faults=faults, **links
    )
    _refuse_what_depends_on_the_gains(first)
    if first.objective is not None and isinstance(OBJECTIVES[first.objective], ObjectiveOverTime):
        raise InputError(
            f"under {first.objective!r} the links take turns, so no single powers are the result; "
            "use run for each link's mean_rate, or compare for many networks"
        )

    linear = first.network.gains()[None] if batch is None else _linear_batch(batch, first)
    if signal is not None:
        signal = _linear_batch(signal[..., None], first, "signal_gains").reshape(linear.shape[:-1])
    link_setup = link_settings(first, [first.spec.seed])
    notices = first.notes + runner.locality_notices(first, link_setup)
    if "utility" not in links and first.spec.objective is None:
        # Nothing is judged here, so a utility that was never asked for is not being ignored.
        notices = [notice for notice in notices if notice.code != "utility_ignored"]
    parts = list(_allocations(first, link_setup, linear, signal, weights, notices))
    result = _joined(parts, notices, is_batch=batch is not None)
    notebook.issue_warnings(result.warnings)
    return result


def _as_batch(gains: ArrayLike) -> AnyArray | None:
    """The gains as an array with the networks first, or None if they are of one network."""
    if isinstance(gains, str | Path | Scenario):
        raise InputError(
            "allocate takes an array of gains. For a file or a scenario, use run, or sweep with "
            "keep_powers=True"
        )
    try:
        array = np.asanyarray(gains)
    except ValueError:
        raise InputError("gains: all networks must have one size, and square matrices") from None
    if array.ndim <= 2:
        return None
    if array.ndim > 4 or array.shape[-1] != array.shape[-2] or not len(array):
        raise InputError(
            f"gains: the shape is {shape_text(array.shape)}, but a batch is [network, K, K] or "
            "[network, channel, K, K]; move the axes with numpy.moveaxis"
        )
    return array


def _signal_by_network(links: dict[str, Any], batch: AnyArray | None) -> AnyArray | None:
    """A batch's signal gains as written, if it has any. `links` keeps the first network's."""
    if batch is None or links.get("signal_gains") is None:
        return None
    signal = np.asanyarray(links["signal_gains"])
    if signal.shape != batch.shape[:-1]:
        raise InputError(
            f"signal_gains: the shape is {shape_text(signal.shape)}, but this batch needs "
            f"{shape_text(batch.shape[:-1])}"
        )
    links["signal_gains"] = signal[0]
    return signal


def _weights_by_network(links: dict[str, Any], batch: AnyArray | None) -> Array | None:
    """`[network, 1, link]` if the weights differ by network. `links` keeps the first network's."""
    if batch is None:
        return None
    for key, value in links.items():
        # With several channels, two axes are those of the links and the channels.
        has_two_axes = getattr(value, "ndim", 0) == 2 and batch.ndim == 3
        if has_two_axes and key not in ("weight", "tx", "rx", "power_levels"):
            raise InputError(f"{key}: only weight may differ between the networks of one call")
    if np.ndim(links.get("weight", 1.0)) < 2:
        return None
    weights = np.asarray(links["weight"], dtype=float)
    if weights.shape != (len(batch), batch.shape[-1]):
        raise InputError(f"weight: the shape is {shape_text(weights.shape)}, not [network, link]")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("weight: each must be a finite number, and not negative")
    links["weight"] = weights[0]
    return weights[:, None]


def _refuse_what_depends_on_the_gains(scenario: Scenario) -> None:
    """These are worked out from one network's gains, so they would be wrong for the others."""
    spec = scenario.spec
    is_set = {
        "algorithm.protect": spec.algorithm.protect,
        "algorithm.compact": spec.algorithm.compact,
        "algorithm.multipliers": spec.algorithm.multipliers != "orthant",
        "dynamics.doppler": spec.dynamics.doppler is not None,
        "channel.links": spec.channel.links is not None,
        "changes": bool(spec.changes),
        "monitors": bool(spec.monitors),
        "budgets": bool(spec.budgets),
    }
    for key, is_in_use in is_set.items():
        if is_in_use:
            raise InputError(f"{key}: allocate does not take this key; {_USE_A_SWEEP}")
    if spec.algorithm.until_settled:
        raise InputError("algorithm.until_settled: allocate always runs all of its slots")


def _linear_batch(batch: AnyArray, first: Scenario, name: str = "gains") -> Array:
    """`[network, channel, transmitter, receiver]`, checked as the first network was."""
    channel = first.spec.channel
    written = batch if batch.ndim == 4 else batch[:, None]
    try:
        array = open_inline(np.ma.getdata(written[0]), ReadOptions())
        linear = linear_gains(array, channel, written, channel.scale)
    except InputError as error:
        raise InputError(f"{name}: {str(error).replace('sample', 'network', 1)}") from None
    return linear if channel.rows == "transmitter" else linear.swapaxes(-1, -2)


def _on_gains(
    first: Scenario, gains: Array, signal: Array | None, weights: Array | None
) -> Scenario:
    """The scenario with other gains, `[channel, ...]` or `[network, channel, ...]`."""
    diagonal, cross = Network.split(gains)
    if signal is None:
        params = first.network.links.with_gains(diagonal, first.network.links.self_interference)
    else:
        params = first.network.links.with_gains(signal, diagonal)
    if weights is not None:
        params = replace(params, weight=weights)
    network = replace(first.network, links=params, cross=cross)
    return replace(first, network=network, epochs=[replace(first.epochs[0], params=params)])


def _allocations(
    first: Scenario,
    setup: LinkSettings,
    gains: Array,
    signal: Array | None,
    weights: Array | None,
    notices: list[Notice],
) -> Iterator[Allocation]:
    """The last powers, for as many networks at a time as fit the processor's cache.

    `gains` is linear, `[network, channel, transmitter, receiver]`, and `first` is the scenario of
    its first network. A warning about clipped powers is added to `notices`.
    """
    if setup.hears is not None:
        # A path that the first network lacks may exist in another.
        setup = replace(setup, hears=~np.eye(first.size, dtype=bool))
    batching = Batching.of(first, setup, "inline", seeds=1)
    size = batching.most_trials if batching.across_networks else 1
    clipped = 0
    for start in range(0, len(gains), size):
        # An index, unlike a slice, leaves no network axis, which an unbatched method cannot take.
        part = slice(start, start + size) if batching.across_networks else start
        part_weights = None if weights is None else weights[part]
        if part_weights is not None and not batching.across_networks:
            part_weights = part_weights[0]
        scenario = _on_gains(
            first, gains[part], None if signal is None else signal[part], part_weights
        )
        numbers = range(start, min(start + size, len(gains)))
        seeds = [first.spec.seed + number for number in numbers]
        simulation = _simulated(scenario, replace(setup, seeds=seeds), start)
        if first.method.is_policy:
            clipped += int(np.sum(simulation.links.state("clipped")))
        network = scenario.network
        yield Allocation(network, network.transmitted(np.asarray(simulation.links.power)))
    if clipped:
        text = f"{clipped:,} of the policy's powers were outside the limits, and were clipped"
        notices.append(Notice("power_clipped", text))


@no_exit()
@np.errstate(all="ignore")
def _simulated(scenario: Scenario, setup: LinkSettings, first_network: int) -> Simulation:
    simulation = Simulation(scenario.timeline, setup)
    divergence = DivergenceWatch(simulation, [scenario] * len(setup.seeds))
    slots = scenario.spec.algorithm.slots
    # A user's rule may publish one wrong value and recover. A built-in one that diverges stays so.
    interval = _SLOTS_BETWEEN_CHECKS if RULES.is_built_in(scenario.method.name) else 1
    for slot in range(1, slots + 1):
        simulation.step()
        if slot % interval == 0 or slot == slots:
            divergence.check()
        if divergence.messages:
            trial, message = next(iter(divergence.messages.items()))
            raise DivergedError(f"network {first_network + trial} (from 0): {message}")
    return simulation


@np.errstate(all="ignore")
def _joined(parts: list[Allocation], notices: list[Notice], is_batch: bool) -> Powers:
    def by_link(values: list[Array]) -> Array:
        joined = np.concatenate(values).swapaxes(1, 2)
        return joined[..., 0] if joined.shape[-1] == 1 else joined

    rate = np.concatenate([part.rate for part in parts])
    violation_db = np.concatenate([part.worst_excess_db for part in parts])
    violating = np.count_nonzero(violation_db > LIMIT_TOLERANCE_DB)
    if violating:
        text = (
            f"the powers violate a constraint on {violating:,} of {len(rate):,} network(s), which "
            "may be infeasible or need more slots; violation_db says which"
        )
        notices = [*notices, Notice("limits_broken", text)]
    arrays = [
        by_link([part.power for part in parts]),
        by_link([part.sinr for part in parts]),
        rate,
        rate.sum(axis=-1),
        violation_db,
    ]
    if not is_batch:
        arrays = [array[0] for array in arrays]
    power, sinr, rate, sum_rate, violation_db = arrays
    return Powers(power, sinr, rate, sum_rate, violation_db, notices)
