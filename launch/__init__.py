"""The public Python API: the names in `__all__`. Every other module of sinrlab is internal.

Names load on first use, so that the command line starts without NumPy, and a plug-in's import stays
light.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..coordinator.live.actions import Reply as Reply
    from ..coordinator.results.analysis.bounds import Bounds as Bounds
    from ..coordinator.scenario.model import Scenario as Scenario
    from ..nodes.base.errors import DivergedError as DivergedError
    from ..nodes.base.errors import InfeasibleError as InfeasibleError
    from ..nodes.base.errors import InputError as InputError
    from ..nodes.base.errors import SinrlabError as SinrlabError
    from ..nodes.base.notices import Notice as Notice
    from ..nodes.base.notices import SinrlabWarning as SinrlabWarning
    from ..nodes.faults.base import DeliveryFault as DeliveryFault
    from ..nodes.faults.base import Site as Site
    from ..nodes.faults.base import ValueFault as ValueFault
    from ..nodes.policies.base import Policy as Policy
    from ..nodes.policies.observation import Inbox as Inbox
    from ..nodes.policies.observation import Observation as Observation
    from ..nodes.problem.utilities import Utility as Utility
    from ..nodes.rules.base import Rule as Rule
    from .api.allocation import Powers as Powers
    from .api.allocation import allocate as allocate
    from .api.arrays import from_arrays as from_arrays
    from .api.conformance import check_policy as check_policy
    from .api.environments import gym_env as gym_env
    from .api.environments import parallel_env as parallel_env
    from .api.environments import vector_env as vector_env
    from .api.functions import check as check
    from .api.functions import load as load
    from .api.functions import register as register
    from .api.functions import report as report
    from .api.functions import resume as resume
    from .api.functions import run as run
    from .api.functions import scenario as scenario
    from .api.functions import solve as solve
    from .api.live import LiveRun as LiveRun
    from .api.live import attach as attach
    from .api.live import start as start
    from .api.live import watch as watch
    from .api.points import Point as Point
    from .api.points import Solution as Solution
    from .api.results import Run as Run
    from .environments.task import SlotResult as SlotResult
    from .page.process import WatchPage as WatchPage
    from .sweeps.breaking import BreakingPoint as BreakingPoint
    from .sweeps.breaking import breaking_point as breaking_point
    from .sweeps.compare.comparison import Comparison as Comparison
    from .sweeps.compare.run import compare as compare
    from .sweeps.grid import sweep as sweep
    from .sweeps.results import Sweep as Sweep
    from .sweeps.stored import load_sweep as load_sweep
    from .sweeps.stored import resume_sweep as resume_sweep

_MODULES = {
    "..coordinator.results.analysis.bounds": "Bounds",
    "..coordinator.scenario.model": "Scenario",
    "..nodes.base.errors": "DivergedError InfeasibleError InputError SinrlabError",
    "..nodes.faults.base": "DeliveryFault Site ValueFault",
    "..nodes.rules.base": "Rule",
    "..nodes.policies.base": "Policy",
    "..nodes.policies.observation": "Inbox Observation",
    ".api.conformance": "check_policy",
    "..nodes.problem.utilities": "Utility",
    ".api.functions": "check load register report resume run scenario solve",
    "..nodes.base.notices": "Notice SinrlabWarning",
    "..coordinator.live.actions": "Reply",
    ".api.allocation": "Powers allocate",
    ".api.arrays": "from_arrays",
    ".api.environments": "gym_env parallel_env vector_env",
    ".environments.task": "SlotResult",
    ".api.live": "LiveRun attach start watch",
    ".page.process": "WatchPage",
    ".api.points": "Point Solution",
    ".api.results": "Run",
    ".sweeps.breaking": "BreakingPoint breaking_point",
    ".sweeps.compare.run": "compare",
    ".sweeps.compare.comparison": "Comparison",
    ".sweeps.grid": "sweep",
    ".sweeps.results": "Sweep",
    ".sweeps.stored": "load_sweep resume_sweep",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return __all__
