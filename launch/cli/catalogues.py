"""The commands that list what a scenario can name: faults and methods, installed plug-ins included."""

import dataclasses
import inspect
import json
from collections.abc import Iterable
from typing import Any

import click

from ...nodes.base.registry import BUILT_IN
from . import options
from .display import say

_FAULT_KEYS = """
Write one as KIND:ON:KEY=VALUE,... after --fault, or as [[faults]] in a scenario. Every fault also takes:
  probability=P     act on each value in each slot with this chance (not crash and restart)
  slots=[A,B]       act from slot A to slot B, or with [A] from A on
  senders=[1,2]     act on the prices from these links; receivers=[...] on those that these links hear
  links=[1,2]       act on these links' own SINR, gradient or process; likewise channels=[...] and monitors=[...]
ON is price (what a link charges for interference), sinr (its feedback), gradient, gradient_z or dual_gradient (the
slopes that it follows), cross_gain (what it knows of its gains to others), or link. For noise, mode is additive,
relative or db."""
_METHOD_KEYS = """
Choose one with --set algorithm.method=NAME, and its keys with --set algorithm.KEY=VALUE. With
algorithm.protect=true, any of them keeps the limits on interference in every slot."""


def _keys(kind: Any, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Each key's default: None if it may be left out, and "required" if it may not."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    unset = dataclasses.MISSING
    return {
        own.name: own.default
        if own.default is not unset
        else "required"
        if own.default_factory is unset
        else None
        for own in fields
        if names is None or own.name in names
    }


def _summary(kind: type) -> str:
    """The first paragraph of its own docstring. A dataclass without one is given its signature."""
    text = inspect.cleandoc(vars(kind).get("__doc__") or "").partition("\n\n")[0]
    return "" if text.startswith(f"{kind.__name__}(") else " ".join(text.split()).replace("`", "")


def _key_text(name: str, default: Any) -> str:
    if default is None:
        return name
    if default == "required":
        return f"{name} (required)"
    return f"{name}={default if isinstance(default, str) else json.dumps(default, default=str)}"


def _show(entries: list[dict[str, Any]], title: str, footer: str, as_json: bool) -> None:
    if as_json:
        options.print_json({title: json.loads(json.dumps(entries, default=str))})
        return
    for entry in entries:
        keys = [_key_text(*pair) for pair in entry["keys"].items()]
        lines = [entry["summary"], *([f"on: {', '.join(entry['on'])}"] if "on" in entry else [])]
        if entry["origin"] != BUILT_IN:
            lines = [*filter(None, lines), f"plug-in: {entry['origin']}"]
        for place, line in enumerate([*lines, *[f"keys: {', '.join(keys)}"] * bool(keys)]):
            for part, text in enumerate(click.wrap_text(line, 90).split("\n")):
                say(f"{'' if place or part else entry['name']:<18} {text}")
    for line in footer.split("\n"):
        say(line)


@click.command()
@options.as_json
def faults(as_json: bool) -> None:
    """List the faults, what they act on, and their keys."""
    from ...nodes.faults.catalogue import FAULTS

    entries = [
        {
            "name": name,
            "summary": _summary(kind),
            "origin": FAULTS.origin(name),
            "on": list(kind.targets),
            "keys": ({"probability": "required"} if kind.needs_probability else {}) | _keys(kind),
        }
        for name, kind in ((name, FAULTS[name]) for name in FAULTS.names())
    ]
    _show(entries, "faults", _FAULT_KEYS, as_json)


@click.command()
@options.as_json
def methods(as_json: bool) -> None:
    """List the power-control methods and their keys."""
    from ...nodes.rules.catalogue import RULES, parameters_of

    entries = [
        {
            "name": name,
            "summary": _summary(kind),
            "origin": RULES.origin(name),
            "keys": {"step": kind.default_step} | _keys(kind, parameters_of(kind)),
        }
        for name, kind in ((name, RULES[name]) for name in RULES.names())
    ]
    _show(entries, "methods", _METHOD_KEYS, as_json)
