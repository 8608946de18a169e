"""A conformance test for policies."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import ScenarioLike
from ...coordinator.session import Observer
from ...nodes.base.errors import InputError
from ...nodes.rules.catalogue import RULES
from ...nodes.rules.layout import StateLayout
from ..deploy import runner
from ..deploy.launchers import Deployment
from ..deploy.methods import MethodLike, method_name, scenario_with_method
from .results import Run

_SLOTS = 12
# It is wide enough for a model in single precision.
_TOLERANCE = 1e-3
_LINK_FAULTS = ("sleep:links=[1],slots=[2,3]", "restart:links=[2],slots=[5,6]")
_MESSAGE_FAULTS = ("drop:message:probability=0.5", "delay:message:delay=1,jitter=1,probability=0.5")


def _small_network(channels: int) -> dict[str, Any]:
    return {
        "channels": channels,
        "channel": {"model": "rayleigh"},
        "layout": {"links": 5},
        "defaults": {
            "noise": "0.1 mW",
            "p_max": "1 mW",
            "utility": "rate",
            "circuit_power": "1 mW",
        },
    }


def _default_network(policy: MethodLike, channels: int) -> dict[str, Any]:
    network = _small_network(channels)
    if getattr(RULES[method_name(policy)], "needs_cells", False):
        network["channel"] = {"model": "3gpp_macro", "direction": "uplink"}
        network["layout"] = {"cells": 2, "users_per_cell": 3}
        network["defaults"] |= {"noise": "-100 dBm", "p_max": "23 dBm"}
    return network


def check_policy(
    policy: MethodLike, source: ScenarioLike | None = None, *, channels: int = 1
) -> None:
    """Test that a policy keeps the rules that make its results right, and raise if it does not.

    It takes a dozen slots in this process and on real processes, with and without lost messages,
    late messages, a sleeping link and a restart. It must give results of the right shape with no
    NaN, keep all memory in `memory`, repeat itself, and give the same powers on both engines.

    Args:
        policy: A subclass or an instance of `Policy`, a function, or a registered name.
        source: The scenario to try it on. By default five links with Rayleigh gains, or two
            cells for a policy that `needs_cells`.
        channels: The channels of that default network.

    Raises:
        InputError: With the link, the slot, the line and the cause.

    Example:
        >>> sinrlab.check_policy(lambda obs: obs.p_max * obs.rng.random())
    """
    network = _default_network(policy, channels) if source is None else source
    plain = scenario_with_method(network, policy, {"algorithm.slots": _SLOTS}, ())
    if not plain.method.is_policy:
        raise InputError(f"{plain.method.name!r} is a Rule; check_policy is for a Policy")
    faults: list[str] = list(_LINK_FAULTS[: plain.size])
    if StateLayout(plain.rule).has_messages:
        faults += _MESSAGE_FAULTS
    faulty = plain.changed(faults=faults)

    runs: list[tuple[Scenario, runner.Engine]] = [
        (plain, "inline"),
        (faulty, "inline"),
        (faulty, "cluster"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        powers: list[Any] = []
        for scenario, engine in runs:
            out = Path(folder, str(len(powers)))
            summary = runner.start(
                scenario, engine, Deployment(), out, force=True, optimum=False, observer=Observer()
            )
            if summary.status == "interrupted":
                raise KeyboardInterrupt
            if summary.error is not None:
                raise InputError(summary.error)
            for notice in summary.notices:
                if notice.code == "unrepeatable_code":
                    raise InputError(notice.text)
            powers.append(10 ** (Run(summary.folder).series()["power_dbm"] / 10))

    _, inline, cluster = np.nan_to_num(powers)
    differs = abs(inline - cluster) > _TOLERANCE * inline.max()
    if differs.any():
        slot, link = np.argwhere(differs)[0][:2].tolist()
        raise InputError(
            f"the policy {plain.method.name} gives link {link + 1} another power in slot {slot} on "
            "real processes than in this one; keep all memory in `memory`, and draw from obs.rng"
        )
