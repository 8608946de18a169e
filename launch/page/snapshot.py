"""The network in one slot, as the page draws it."""

from typing import Any

import numpy as np

from ...coordinator.log.trace import Trace
from ...coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.scenario.model import Scenario
from ...nodes.base.numerics import Array, Mask, to_db
from ...nodes.faults.catalogue import built_in_fault
from ...nodes.faults.delivery import Partition
from ..present.text import printable


def json_list(values: Array, digits: int | None = None) -> list[Any]:
    """The array as nested lists for JSON, rounded to `digits`, with None for what is not finite."""
    rounded = values if digits is None else values.round(digits)
    items = rounded.astype(object)
    items[~np.isfinite(values)] = None
    return items.tolist()


def _positions(scenario: Scenario, slot: int) -> tuple[Array, Array]:
    """The transmitters' and the receivers' positions, each `[link, xy]` in metres.

    If the scenario has none, the links stand in a ring.
    """
    geometry = scenario.geometry
    if geometry is None:
        angles = 2 * np.pi * np.arange(scenario.size) / scenario.size
        ring = np.column_stack([np.sin(angles), np.cos(angles)])
        return ring, 0.8 * ring
    return geometry.places_on_map(slot)


def _link_states(
    scenario: Scenario, slot: int, power: Array, price: Array, is_violated: Mask
) -> list[str]:
    """A few words on each link, which plots.js knows. `power` and `price` are `[channel, link]`."""
    is_active = scenario.timeline.active(slot)[: scenario.size]
    transmits = scenario.timeline.network_at(slot).links.transmits.any(axis=0)
    # The first that holds is the link's state.
    conditions = {
        "switched off": ~(is_active & transmits),
        "radio off": power.sum(axis=0) == 0,
        "silent": np.isnan(price).all(axis=0),
        "violates a constraint": is_violated[: scenario.size],
    }
    return np.select(list(conditions.values()), list(conditions), "meets its constraints").tolist()


def _monitors(scenario: Scenario, is_violated: Mask) -> list[dict[str, Any]]:
    """The monitors that have a position. Among all receivers they are numbered after the links."""
    if not (scenario.network.monitors and scenario.geometry):
        return []
    entries: list[dict[str, Any]] = []
    for monitor, position in scenario.network.monitors.places.items():
        index = scenario.size + monitor
        entries.append({"index": index, "place": position[:2], "over": bool(is_violated[index])})
    return entries


def _faults_in_force(scenario: Scenario, slot: int) -> dict[str, Any]:
    """The faults of this slot, as the map shows them. Links count from 0.

    "groups" are the sides of the partitions: links of one group still hear each other. "by_link"
    names the faults that single each link out, and "everywhere" those that single none out.
    """
    by_link: list[list[str]] = [[] for _ in range(scenario.size)]
    everywhere: list[str] = []
    # For each link, its side of each partition. Those not listed share the side -1.
    sides: list[list[int]] = [[] for _ in range(scenario.size)]
    for fault in scenario.faults:
        if not fault.covers(slot) or fault.probability == 0:
            continue
        partition = built_in_fault(fault)
        name = printable(f"{fault.kind} on {fault.on}")
        if isinstance(partition, Partition):
            side_of = {
                link - 1: side for side, links in enumerate(partition.groups) for link in links
            }
            for link in range(scenario.size):
                sides[link].append(side_of.get(link, -1))
        elif fault.senders is None and fault.receivers is None:
            everywhere.append(name)
        else:
            for link in {*(fault.senders or ()), *(fault.receivers or ())}:
                # The monitors are numbered after the links.
                if link < scenario.size:
                    by_link[link].append(name)
    groups: dict[tuple[int, ...], list[int]] = {}
    for link, of_link in enumerate(sides):
        groups.setdefault(tuple(of_link), []).append(link)
    return {
        "groups": list(groups.values()) if len(groups) > 1 else [],
        "by_link": by_link,
        "everywhere": everywhere,
    }


def network_at(scenario: Scenario, trace: Trace, slot: int) -> dict[str, Any]:
    """Each link's position, total power, best SINR over its channels and state, for JSON."""
    records = trace.at([slot])
    power = trace.header.column(records, "power")[0]
    price = trace.header.column(records, "price")[0]
    sinr = np.zeros(scenario.size)
    violation_db = np.zeros(scenario.processes)
    span = scenario.timeline.span_at(slot)
    if span.members:
        allocation = Evaluator.of(scenario).allocation(span, power)
        sinr[span.members] = allocation.sinr.max(axis=0)
        violation_db[span.receivers] = allocation.link_excess_db()
    is_violated = violation_db > LIMIT_TOLERANCE_DB
    total_power: Array = power.sum(axis=0)
    tx, rx = _positions(scenario, slot)
    return {
        "slot": slot,
        "placed": scenario.geometry is not None,
        "wraps": scenario.geometry is not None and scenario.geometry.torus is not None,
        "tx": json_list(tx.T, digits=3),
        "rx": json_list(rx.T, digits=3),
        "power_dbm": json_list(to_db(total_power), digits=2),
        "sinr_db": json_list(to_db(sinr), digits=2),
        "states": _link_states(scenario, slot, power, price, is_violated),
        "monitors": _monitors(scenario, is_violated),
        "faults": _faults_in_force(scenario, slot),
    }
