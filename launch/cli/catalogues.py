"""The commands that list what a scenario can name, plug-ins included: faults and methods."""

import dataclasses
import inspect
import json
from collections.abc import Collection
from typing import Any

import click

from ...nodes.base.registry import BUILT_IN
from . import options
from .display import print_lines, say
from .wrapping import wrapped

# Each is a list of a name and its paragraph. A paragraph without a name takes the whole width.
_FAULTS_FOOTER = [
    ("", "Write one as KIND:ON:KEY=VALUE,... after --fault, or as [[faults]] in a scenario."),
    ("", "Every fault also takes:"),
    ("  probability=P", "act on each value in each slot with this chance (not crash and restart)"),
    ("  slots=[A,B]", "act from slot A to slot B, or with [A] from A on"),
    ("  senders=[1,2]", "act on the prices from these links"),
    ("  receivers=[1,2]", "act on the prices that these links hear"),
    (
        "  links=[1,2]",
        "act on these links' own SINR, gradient or process; likewise channels=[...] and "
        "monitors=[...]",
    ),
    ("", "ON is one of:"),
    ("  price", "what a link charges for interference, or a policy's message"),
    ("  sinr", "the link's feedback"),
    ("  gradient", "the slope that it follows; likewise gradient_z and dual_gradient"),
    ("  cross_gain", "what it knows of its gains to others"),
    ("  link", "the link itself"),
    ("", "For noise, mode is additive, relative or db."),
]
_METHODS_FOOTER = [
    ("", "Choose one with --method NAME, and its keys with --set algorithm.KEY=VALUE."),
    (
        "",
        "With --set algorithm.protect=true, any of them meets the constraints on interference in "
        "every slot.",
    ),
]
_REQUIRED = "required"
_NAME_WIDTH = 18


def _key_defaults(plugin: type, names: Collection[str] | None = None) -> dict[str, object]:
    """The keys that a class takes, or only these, each with its default.

    A key without a default has "required", and one whose default is computed has None.
    """
    if not dataclasses.is_dataclass(plugin):
        return {}
    defaults: dict[str, object] = {}
    for field in dataclasses.fields(plugin):
        if names is not None and field.name not in names:
            continue
        if field.default is not dataclasses.MISSING:
            defaults[field.name] = field.default
        elif field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = None
        else:
            defaults[field.name] = _REQUIRED
    return defaults


def _summary(plugin: type) -> str:
    """The first paragraph of the class's docstring, not counting an inherited one."""
    paragraph = inspect.cleandoc(vars(plugin).get("__doc__") or "").partition("\n\n")[0]
    # A dataclass without a docstring is given its signature as one.
    if paragraph.startswith(f"{plugin.__name__}("):
        return ""
    return " ".join(paragraph.split()).replace("`", "")


def _key_text(name: str, default: object) -> str:
    if default is None:
        return name
    if default == _REQUIRED:
        return f"{name} (required)"
    return f"{name}={default if isinstance(default, str) else json.dumps(default, default=str)}"


def _print_entry(entry: dict[str, Any]) -> None:
    """Print the entry's name, and beside it its paragraphs."""
    is_plugin = entry["origin"] != BUILT_IN
    paragraphs: list[str] = []
    if entry["summary"] or not is_plugin:
        paragraphs.append(entry["summary"])
    if "on" in entry:
        paragraphs.append(f"on: {', '.join(entry['on'])}")
    if is_plugin:
        paragraphs.append(f"plug-in: {entry['origin']}")
    if entry["keys"]:
        keys = [_key_text(name, default) for name, default in entry["keys"].items()]
        paragraphs.append(f"keys: {', '.join(keys)}")

    name = entry["name"]
    for paragraph in paragraphs:
        _print_paragraph(name, paragraph)
        name = ""


def _print_paragraph(name: str, paragraph: str) -> None:
    indent = " " * (_NAME_WIDTH + 1)
    print_lines(wrapped(paragraph, f"{name:<{_NAME_WIDTH}} ", indent))


def _print_catalogue(
    entries: list[dict[str, Any]], title: str, footer: list[tuple[str, str]], as_json: bool
) -> None:
    if as_json:
        # A plug-in's default may be of any type. The round trip turns odd ones into text.
        options.print_json({title: json.loads(json.dumps(entries, default=str))})
        return
    for entry in entries:
        _print_entry(entry)
    say("")
    for name, paragraph in footer:
        if name:
            _print_paragraph(name, paragraph)
        else:
            say(paragraph)


@click.command()
@options.as_json
def faults(as_json: bool) -> None:
    """List the faults, what they act on, and their keys."""
    from ...nodes.faults.catalogue import FAULTS

    entries: list[dict[str, Any]] = []
    for name in FAULTS.names():
        fault = FAULTS[name]
        keys = {"probability": _REQUIRED} if fault.needs_probability else {}
        entries.append(
            {
                "name": name,
                "summary": _summary(fault),
                "origin": FAULTS.origin(name),
                "on": list(fault.targets),
                "keys": keys | _key_defaults(fault),
            }
        )
    _print_catalogue(entries, "faults", _FAULTS_FOOTER, as_json)


@click.command()
@options.as_json
def methods(as_json: bool) -> None:
    """List the power-control methods and their keys."""
    from ...nodes.rules.base import Rule
    from ...nodes.rules.catalogue import RULES, parameters_of

    entries: list[dict[str, Any]] = []
    for name in RULES.names():
        rule = RULES[name]
        step = {"step": rule.default_step} if issubclass(rule, Rule) else {}
        entries.append(
            {
                "name": name,
                "summary": _summary(rule),
                "origin": RULES.origin(name),
                "keys": step | _key_defaults(rule, parameters_of(rule)),
            }
        )
    _print_catalogue(entries, "methods", _METHODS_FOOTER, as_json)
