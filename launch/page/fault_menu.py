"""The page's menu of faults: each built-in kind, with values for its keys that show its effect."""

import math
import statistics
from typing import Any, NamedTuple

import numpy as np

from ...coordinator.scenario.model import Scenario
from ...nodes.base.numerics import Array
from ...nodes.faults.catalogue import FAULTS


class _Kind(NamedTuple):
    """One entry of the menu.

    Attributes:
        on: The target that `keys` suit.
        keys: Each as `--fault` takes it. One that is blank is offered, and may be left out.
        duration: In slots, for a fault that must end.
    """

    title: str
    on: str
    keys: dict[str, str]
    duration: int | None = None


def _range_keys(scenario: Scenario) -> dict[str, str]:
    """A range within which about half of the pairs of links hear each other."""
    gains = scenario.network.gains()[0]
    cross: Array = gains[(gains > 0) & ~np.eye(scenario.size, dtype=bool)]
    median_db = 10 * math.log10(statistics.median(cross.tolist())) if cross.size else 0.0
    return {"min_gain_db": f"{median_db:.0f}", "distance": ""}


def _kinds(scenario: Scenario) -> dict[str, _Kind]:
    first_half = f"[[1-{math.ceil(scenario.size / 2)}]]"
    return {
        "drop": _Kind("Packet loss", "price", {"probability": "0.3"}),
        "burst": _Kind("Burst loss", "price", {"to_bad": "0.05", "to_good": "0.2"}),
        "delay": _Kind("Delay", "price", {"delay": "5", "jitter": "0"}),
        "duplicate": _Kind("Duplicates", "price", {"delay": "2"}),
        "bit_flip": _Kind("Bit errors", "price", {"probability": "0.01", "checksum": "true"}),
        "partition": _Kind("Partition", "price", {"groups": first_half}),
        "range": _Kind("Limited range", "price", _range_keys(scenario)),
        "lie": _Kind("Byzantine link", "price", {"senders": "1", "factor": "10"}),
        "gaussian": _Kind("Gaussian noise", "sinr", {"std": "1", "mode": "db"}),
        "uniform": _Kind("Uniform noise", "sinr", {"low": "-1", "high": "1", "mode": "db"}),
        "bias": _Kind("Bias", "sinr", {"value": "1", "mode": "db"}),
        "worst_case": _Kind("Worst-case error", "sinr", {"bound": "1", "mode": "db"}),
        "quantise": _Kind("Quantisation", "price", {"step": "3", "scale": "log"}),
        "clip": _Kind("Clipping", "sinr", {"low": "", "high": "10"}),
        "stuck": _Kind("Stuck value", "sinr", {"links": "1", "value": ""}),
        "sleep": _Kind("Sleeping link", "link", {"links": "1", "probability": "0.5"}),
        "crash": _Kind("Crash", "link", {"links": "1"}),
        "restart": _Kind("Restart", "link", {"links": "1"}, duration=50),
    }


def fault_menu(scenario: Scenario) -> list[dict[str, Any]]:
    """The entries as JSON. A kind whose name a plug-in has taken is left out."""
    return [
        {"kind": name, "targets": FAULTS[name].targets, **kind._asdict()}
        for name, kind in _kinds(scenario).items()
        if FAULTS.is_built_in(name)
    ]
