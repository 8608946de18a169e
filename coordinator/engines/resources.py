"""The memory and disk that a run will take, worked out without building it."""

import math
from dataclasses import replace

import numpy as np

from ...nodes.link.group import LinkGroup
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.system.capacity import Need
from ..log.trace import TraceHeader
from ..scenario.model import Scenario

LINK_PROCESS_BYTES = 5e6
# Arrays of one value for each pair of links that are alive at once.
_PAIR_ARRAYS = {"changing gains": 4, "each price fault": 5}
# A fault's memory is copied on its way to a checkpoint, which in a cluster leads through the coordinator.
_COPIES = {"sweep": 1, "inline": 4, "cluster": 9}


def _fault_memory(scenario: Scenario, links: LinkSettings) -> list[Need]:
    """For one seed, from what a single link allocates."""
    with np.errstate(all="ignore"):
        settings = replace(links.select(0), faults=links.faults, seeds=[0])
        sample = LinkGroup(settings, scenario.timeline.csi_at(0).select(0), "cluster")
    sizes: dict[str, float] = {}
    for name, shape in sample.memory.shapes().items():
        key = f"faults.{int(float(name.split()[1])) + 1}" if name.startswith("fault") else "faults"
        sizes[key] = sizes.get(key, 0) + 8 * math.prod(shape) * scenario.size
    for fault in links.faults:
        if "delay" in fault.parameters and (key := f"faults.{fault.number + 1}") in sizes:
            sizes[f"{key}.delay"] = sizes.pop(key)
    return [Need(size, key) for key, size in sizes.items()]


def memory_needs(scenario: Scenario, links: LinkSettings, engine: str) -> list[Need]:
    """Beyond the scenario itself, for one seed. `engine` is "inline", "cluster", or "sweep" for no log."""
    pairs = scenario.network.cross.nbytes
    needs = [
        need._replace(size=need.size * _COPIES[engine]) for need in _fault_memory(scenario, links)
    ]
    pairwise = sum(fault.on in ("price", "cross_gain") for fault in links.faults) + (
        "price" in links.inboxes
    )
    pairwise += (
        4 * len(links.protection.kinds) * len(links.protection.receivers) / scenario.size
        if links.protection
        else 0
    )
    needs.append(
        Need(
            pairs * _PAIR_ARRAYS["each price fault"] * pairwise * (links.hears is not None),
            "faults",
        )
    )
    needs.append(
        Need(pairs * _PAIR_ARRAYS["changing gains"] * (not scenario.timeline.fixed), "links")
    )
    needs.append(
        Need(32 * ReportLayout(scenario.rule).rows * scenario.network.links.direct.size, "links")
    )
    if scenario.recording is not None:
        needs.append(Need(scenario.recording.memory_bytes, "channel.gains"))
    return needs


def disk_needs(scenario: Scenario, links: LinkSettings, slots_done: int = 0) -> list[Need]:
    rule = scenario.rule
    header = TraceHeader(
        scenario.size,
        scenario.channels,
        rule.primal,
        rule.dual,
        rule.relaxed,
        ReportLayout(rule).sent,
    )
    trace = header.dtype.itemsize * max(scenario.spec.algorithm.slots - slots_done, 0)
    checkpoints = [need._replace(size=2 * need.size) for need in _fault_memory(scenario, links)]
    return [
        Need(trace, "algorithm.slots"),
        Need(scenario.network.cross.nbytes * (not slots_done), "links"),
        Need(
            scenario.recording.stored_bytes if scenario.recording and not slots_done else 0,
            "channel.gains",
        ),
        *checkpoints,
    ]
