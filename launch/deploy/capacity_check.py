"""Whether a run fits this machine's memory and disk, and an estimate to print if it is large."""

from pathlib import Path

from ...coordinator.engines.resources import LINK_PROCESS_BYTES, disk_needs, memory_needs
from ...coordinator.scenario.model import Scenario
from ...nodes.link.settings import LinkSettings
from ...nodes.system.capacity import (
    LEAST_REPORTED_BYTES,
    Need,
    require_disk,
    require_memory,
    size_text,
    total,
)
from .launchers import Deployment


def estimate_text(memory: float, disk: float) -> str | None:
    """A sentence on the bytes that some work needs, or None if they are too few to mention."""
    if max(memory, disk) < LEAST_REPORTED_BYTES:
        return None
    return (
        f"This will take about {size_text(memory)} of memory and up to {size_text(disk)} of disk."
    )


def require_room(
    scenario: Scenario,
    links: LinkSettings,
    engine: str,
    deployment: Deployment,
    out: Path,
    force: bool,
    slots_done: int = 0,
) -> str | None:
    """Refuse a run that cannot fit. For one that does, return its `estimate_text`."""
    memory = memory_needs(scenario, links, engine)
    disk = disk_needs(scenario, links, slots_done)

    if engine == "inline":
        require_memory(*memory)
    else:
        # The coordinator's process holds about half of the copies, and the links hold the rest.
        require_memory(*(Need(need.size / 2, need.key) for need in memory))
        if deployment.is_local:
            memory.append(Need(scenario.processes * LINK_PROCESS_BYTES, "links"))
            require_memory(*memory, one_process=False)

    if force or scenario.spec.algorithm.until_settled:
        # Such a run may stop early, so it may plan more slots than the disk holds.
        require_disk(out, *(need for need in disk if need.key != "algorithm.slots"))
    else:
        require_disk(out, *disk, advice="; --force starts a run that is to be stopped by hand")
    return estimate_text(total(memory), total(disk))
