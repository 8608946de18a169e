"""Estimates the memory and disk space that a run will take, before it is built.

Each `Need` is a number of bytes, with the scenario key that drives it.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ...nodes.link.group import LinkGroup
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.system.capacity import Need
from ..scenario.model import Scenario
from .trace_writer import trace_header

LINK_PROCESS_BYTES = 5e6
_DOUBLE_BYTES = 8
# How many arrays of one value per pair of links are alive at once.
_PAIR_ARRAYS_FOR_CHANGING_GAINS = 4
_PAIR_ARRAYS_PER_PRICE_FAULT = 5
# One kind of protected constraint at every receiver costs as much as this many price faults.
_PRICE_FAULTS_PER_PROTECTED_KIND = 4
_REPORT_COPIES = 4
# A fault's memory is copied on its way to a checkpoint, in a cluster through the coordinator.
_FAULT_MEMORY_COPIES = {"sweep": 1, "inline": 4, "cluster": 9}
# The old checkpoint stays on disk until the new one is complete.
_CHECKPOINTS_ON_DISK = 2


def memory_needs(scenario: Scenario, settings: LinkSettings, engine: str) -> list[Need]:
    """The memory for one seed, beyond that of the scenario itself.

    `engine` is "inline", "cluster", or "sweep" for a trial that writes no trace.
    """
    needs = _fault_memory(scenario, settings, copies=_FAULT_MEMORY_COPIES[engine])
    pair_array_bytes = scenario.network.cross.nbytes
    # On the reversed network a link hears one sum, and nothing is held per pair.
    if settings.hears is not None:
        arrays = _PAIR_ARRAYS_PER_PRICE_FAULT * _price_fault_equivalents(scenario, settings)
        needs.append(Need(arrays * pair_array_bytes, "faults"))
    if not scenario.timeline.fixed:
        needs.append(Need(_PAIR_ARRAYS_FOR_CHANGING_GAINS * pair_array_bytes, "links"))
    report_values = ReportLayout(scenario.rule).rows * scenario.network.links.direct.size
    needs.append(Need(_REPORT_COPIES * _DOUBLE_BYTES * report_values, "links"))
    if scenario.recording is not None:
        needs.append(Need(scenario.recording.memory_bytes, "channel.gains"))
    return needs


def disk_needs(scenario: Scenario, settings: LinkSettings, slots_done: int = 0) -> list[Need]:
    """The disk space that a run's folder will take, beyond what it holds after `slots_done`."""
    slots_left = max(scenario.spec.algorithm.slots - slots_done, 0)
    needs = [Need(trace_header(scenario).dtype.itemsize * slots_left, "algorithm.slots")]
    if not slots_done:
        needs.append(Need(scenario.network.cross.nbytes, "links"))
        if scenario.recording is not None:
            needs.append(Need(scenario.recording.stored_bytes, "channel.gains"))
    return needs + _fault_memory(scenario, settings, copies=_CHECKPOINTS_ON_DISK)


def _price_fault_equivalents(scenario: Scenario, settings: LinkSettings) -> float:
    """The work on each pair of links, counted in price faults."""
    count: float = sum(fault.on in ("price", "cross_gain") for fault in settings.faults)
    if "price" in settings.receiver_depths:
        count += 1
    protection = settings.protection
    if protection is not None:
        constraints = len(protection.kinds) * len(protection.receivers)
        count += _PRICE_FAULTS_PER_PROTECTED_KIND * constraints / scenario.size
    return count


def _fault_memory(scenario: Scenario, settings: LinkSettings, copies: int) -> list[Need]:
    """So many copies of all links' memories for one seed, scaled up from a single link's."""
    with np.errstate(all="ignore"):
        with_all_faults = replace(settings.select(0), faults=settings.faults, seeds=[0])
        sample = LinkGroup(with_all_faults, scenario.timeline.csi_at(0).select(0), "cluster")
    sizes: Counter[str] = Counter()
    for name, shape in sample.memory.shapes().items():
        sizes[_scenario_key_of(name)] += _DOUBLE_BYTES * math.prod(shape) * scenario.size
    for fault in settings.faults:
        key = f"faults.{fault.number + 1}"
        if "delay" in fault.parameters and key in sizes:
            sizes[f"{key}.delay"] = sizes.pop(key)
    return [Need(copies * size, key) for key, size in sizes.items()]


def _scenario_key_of(memory_entry: str) -> str:
    """The key that an entry of a link's memory is charged to.

    A fault's entry is named "fault N ...", with N from 0 and perhaps a decimal part.
    """
    if not memory_entry.startswith("fault"):
        return "faults"
    number = int(float(memory_entry.split()[1]))
    return f"faults.{number + 1}"
