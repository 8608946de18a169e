"""The public Python API: the names in `__all__`. Every other module of sinrlab is internal.

Names load on first use, so that the command line starts without NumPy, and a plug-in's import stays light.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..coordinator.reference.bounds import Bounds as Bounds
    from ..coordinator.scenario.model import Scenario as Scenario
    from ..nodes.errors import DivergedError as DivergedError
    from ..nodes.errors import InfeasibleError as InfeasibleError
    from ..nodes.errors import InputError as InputError
    from ..nodes.errors import SinrlabError as SinrlabError
    from ..nodes.faults.base import DeliveryFault as DeliveryFault
    from ..nodes.faults.base import Site as Site
    from ..nodes.faults.base import ValueFault as ValueFault
    from ..nodes.rules.base import Rule as Rule
    from ..nodes.utilities import Utility as Utility
    from .api import check as check
    from .api import from_arrays as from_arrays
    from .api import load as load
    from .api import register as register
    from .api import resume as resume
    from .api import run as run
    from .api import scenario as scenario
    from .api import solve as solve
    from .reports.page import report as report
    from .results import Point as Point
    from .results import Run as Run
    from .results import Solution as Solution
    from .sweeps.breaking import BreakingPoint as BreakingPoint
    from .sweeps.breaking import breaking_point as breaking_point
    from .sweeps.grid import Sweep as Sweep
    from .sweeps.grid import sweep as sweep

_MODULES = {
    "..coordinator.reference.bounds": "Bounds",
    "..coordinator.scenario.model": "Scenario",
    "..nodes.errors": "DivergedError InfeasibleError InputError SinrlabError",
    "..nodes.faults.base": "DeliveryFault Site ValueFault",
    "..nodes.rules.base": "Rule",
    "..nodes.utilities": "Utility",
    ".api": "check from_arrays load register resume run scenario solve",
    ".reports.page": "report",
    ".results": "Point Run Solution",
    ".sweeps.breaking": "BreakingPoint breaking_point",
    ".sweeps.grid": "Sweep sweep",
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
