"""A class for a policy that is a function or an instance, since registries hold classes."""

from collections.abc import Callable
from typing import Any

from .base import FunctionPolicy, Policy


def _name_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    return "function" if name == "<lambda>" else name


def _class_of_function(function: Callable[..., Any]) -> type[Policy]:
    members = {
        "function": staticmethod(function),
        "__module__": getattr(function, "__module__", None) or "__main__",
        "__doc__": function.__doc__,
    }
    return type(_name_of(function), (FunctionPolicy,), members)


def _class_of_instance(policy: Policy) -> type[Policy]:
    """Each instance of the class starts with the attributes of this one."""

    def copy_attributes(self: Any) -> None:
        self.__dict__.update(vars(self.prototype))

    kind = type(policy)
    members: dict[str, object] = {
        "prototype": policy,
        "__init__": copy_attributes,
        # The instance has its parameters already, so they are no keys of `[algorithm]`.
        "__dataclass_fields__": {},
        "__module__": kind.__module__,
        "__doc__": kind.__doc__,
    }
    return type(kind.__name__, (kind,), members)


def as_class(plugin: Any) -> Any:
    """A class as it is, or a `Policy` class for an instance of one or for a function of `obs`."""
    if isinstance(plugin, Policy):
        return _class_of_instance(plugin)
    if callable(plugin) and not isinstance(plugin, type):
        return _class_of_function(plugin)
    return plugin


def source_of(method_class: type) -> object:
    """What `as_class` has made this class from."""
    members = vars(method_class)
    if isinstance(members.get("prototype"), Policy):
        return members["prototype"]
    if FunctionPolicy in method_class.__bases__:
        return members["function"].__func__
    return method_class
