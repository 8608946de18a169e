"""Whether a run fits this machine, and a word beforehand if it is large."""

from pathlib import Path

from ...coordinator.engines.resources import LINK_PROCESS_BYTES, disk_needs, memory_needs
from ...coordinator.scenario.model import Scenario
from ...nodes.link.settings import LinkSettings
from ...nodes.system.capacity import (
    WORTH_TELLING,
    Need,
    require_disk,
    require_memory,
    size_text,
    total,
)
from .launchers import Deployment


def estimate_text(memory: float, disk: float) -> str | None:
    """None for work too small to speak of."""
    if max(memory, disk) < WORTH_TELLING:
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
    done: int = 0,
) -> str | None:
    """Refuses a run that cannot fit. One that may stop early, or is forced, may plan more slots than the disk holds."""
    memory, disk = memory_needs(scenario, links, engine), disk_needs(scenario, links, done)
    # The coordinator of a cluster holds about half of the copies.
    require_memory(
        *(need._replace(size=need.size / (1 + (engine == "cluster"))) for need in memory)
    )
    if engine == "cluster" and not (deployment.hosts or deployment.bind):
        memory.append(Need(scenario.processes * LINK_PROCESS_BYTES, "links"))
        require_memory(*memory, one_process=False)
    open_ended = force or scenario.spec.algorithm.until_settled
    advice = "" if open_ended else "; --force starts a run that is to be stopped by hand"
    require_disk(
        out,
        *(need for need in disk if not (open_ended and need.key == "algorithm.slots")),
        advice=advice,
    )
    return estimate_text(total(memory), total(disk))
