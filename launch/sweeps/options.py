"""The options that sweeps, comparisons and breaking-point searches have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.store import Faults, ScenarioLike, Settings
from ...nodes.base.errors import InputError
from ..deploy.methods import MethodLike, scenario_with_method
from ..present.notebook import Progress

PLANNED_OPTIONS = ("seeds", "networks", "engine", "force", "optimum")
"""The options that decide the results, and so are stored in a study's plan."""


@dataclass(frozen=True)
class Options:
    """How to run a study. The attributes that are not listed are the arguments of `sweep`.

    Attributes:
        tolerance_db: The violation above which a slot counts as a primary user's outage.
        resumed: Whether `out` is the folder of this very study, so that no other will do.
        announce: Called before the first trial with an estimate of the memory and disk needed.
        detailed: Whether rows also keep the curve of the sum rate, and each link's rate.
    """

    seeds: int = 10
    networks: int = 1
    engine: str = "inline"
    force: bool = False
    optimum: bool | None = None
    workers: int | None = None
    scheduler: str | None = None
    out: Path | None = None
    progress: Progress | None = None
    tolerance_db: float = LIMIT_TOLERANCE_DB
    resumed: bool = False
    announce: Callable[[str], None] | None = None
    detailed: bool = False
    keep_powers: bool = False

    def __post_init__(self) -> None:
        if min(self.seeds, self.networks, self.workers or 1) < 1:
            raise InputError("seeds, networks and workers must be at least 1")
        engines = ("inline",) if self.scheduler else ("inline", "cluster")
        if self.engine not in engines:
            raise InputError(
                'the engine is "inline" or "cluster", and a Dask scheduler takes only "inline"'
            )

    @property
    def trials_per_point(self) -> int:
        return self.networks * self.seeds


def base_scenario(
    source: ScenarioLike,
    method: MethodLike | None,
    settings: Settings,
    faults: Faults,
    slots: int | None,
) -> Scenario:
    """The scenario that a study starts from, given the arguments of its public function."""
    all_settings = dict(settings or {})
    if slots is not None:
        all_settings["algorithm.slots"] = slots
    return scenario_with_method(source, method, all_settings, faults)
