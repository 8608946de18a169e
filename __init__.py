"""Distributed wireless power control on real processes, with fault injection.

The public interface is the names in `__all__`. They are those of `sinrlab.launch`, and load on
first use. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .launch import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("sinrlab.nodes").VERSION
        launch = import_module("sinrlab.launch")
        if name == "__all__" or name in launch.__all__:
            return getattr(launch, name)
        if name in ("nodes", "coordinator", "launch"):
            return import_module(f"sinrlab.{name}")
        raise AttributeError(f"module 'sinrlab' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return import_module("sinrlab.launch").__all__
