"""The network in one slot, as the page draws it."""

from typing import Any

import numpy as np

from ...coordinator.log.trace import Trace
from ...coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.scenario.model import Scenario
from ...nodes.base.numerics import Array, Value, to_db


def listed(values: Value, digits: int | None = None) -> list[Any]:
    """For JSON, with None for what is not finite."""
    shown: Value = (values if digits is None else values.round(digits)).astype(object)
    shown[~np.isfinite(values)] = None
    return shown.tolist()


def _places(scenario: Scenario, slot: int) -> tuple[Array, Array]:
    """Of the transmitters and the receivers, `[link, xy]`. Without positions, the links stand in a ring."""
    if (geometry := scenario.geometry) is not None:
        return (geometry.tx + slot * geometry.tx_velocity)[:, :2], (
            geometry.rx + slot * geometry.rx_velocity
        )[:, :2]
    angles = 2 * np.pi * np.arange(scenario.size) / scenario.size
    ring = np.column_stack([np.sin(angles), np.cos(angles)])
    return ring, 0.8 * ring


def network_at(scenario: Scenario, trace: Trace, slot: int) -> dict[str, Any]:
    record, size, span = trace.at([slot]), scenario.size, scenario.timeline.span_at(slot)
    power, price = (trace.header.column(record, name)[0] for name in ("power", "price"))
    sinr, excess = np.zeros((2, scenario.processes))
    if span.members:
        at = Evaluator.of(scenario).allocation(span, power)
        sinr[span.members], excess[span.receivers] = at.sinr.max(axis=0), at.link_excess_db()
    transmits = scenario.timeline.network_at(slot).links.transmits.any(axis=0)
    states = np.select(
        [
            ~(scenario.timeline.active(slot)[:size] & transmits),
            power.sum(axis=0) == 0,
            np.isnan(price).all(axis=0),
            excess[:size] > LIMIT_TOLERANCE_DB,
        ],
        ["switched off", "radio off", "silent", "breaks a limit"],
        "within its limits",
    )
    monitors = (
        scenario.network.monitors.places if scenario.network.monitors and scenario.geometry else {}
    )
    tx, rx = _places(scenario, slot)
    return {
        "slot": slot,
        "placed": scenario.geometry is not None,
        "tx": listed(tx.T, 3),
        "rx": listed(rx.T, 3),
        "power_dbm": listed(to_db(power.sum(axis=0)), 2),
        "sinr_db": listed(to_db(sinr[:size]), 2),
        "states": states.tolist(),
        "monitors": [
            {
                "index": size + own,
                "place": place[:2],
                "over": bool(excess[size + own] > LIMIT_TOLERANCE_DB),
            }
            for own, place in monitors.items()
        ],
    }
