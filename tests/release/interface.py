"""The public interface of the installed sinrlab as plain data, to compare two releases by."""

import dataclasses
import inspect
import json

import click
from click.testing import CliRunner

import sinrlab.launch as sinrlab
from sinrlab.launch.cli import main

MEMBERS = {
    "Scenario": "name size channels gains changed",
    "Run": (
        "status slots digest settled summary folder scenario last mean weighted "
        "series events export bounds"
    ),
    "Point": "utility violation gap_db limits_broken power_dbm power_mw sinr_db interference_dbm",
    "Solution": "optimum summary",
    "Bounds": "slots series constants",
    "Sweep": "rows column summary folder keys points",
    "BreakingPoint": "key level interval failed sweep note summary",
}
CLASSES = (
    *("Scenario", "Run", "Sweep", "Rule", "Utility", "Site", "ValueFault", "DeliveryFault"),
    *("LiveRun", "Comparison", "WatchPage"),
)
INFEASIBLE = ("paper", "--set", "links.7.sinr_min=19 dB")
FADING = ("--set", "dynamics.doppler=0.001")
SHORT = ("--slots", "30", "--seeds", "2", "--workers", "1", "--figures", "none")
COMMANDS = {
    "run": ("run", "paper-errors", "--slots", "5", "--out", "made"),
    "run with fading": ("run", "channels", "--slots", "2", "--engine", "inline", *FADING),
    "run infeasible": ("run", *INFEASIBLE),
    "resume": ("resume", "made", "--slots", "6"),
    "bounds": ("bounds", "made"),
    "solve": ("solve", "foschini-miljanic", "--objective", "min-power"),
    "check": ("check", "paper"),
    "check infeasible": ("check", *INFEASIBLE),
    "sweep": ("sweep", "paper", "--vary", "algorithm.step=0.01,0.02", *SHORT),
    "compare": ("compare", "downlink", "--methods", "augmented,full-power", *SHORT),
    "run protected": ("run", "protected", "--slots", "5", "--engine", "inline"),
    "breaking point": ("sweep", "paper", "--breaking-point", "algorithm.step=0.01:0.02", *SHORT),
}


def arguments(function):
    return [
        [
            name,
            parameter.kind.name,
            "required" if parameter.default is parameter.empty else repr(parameter.default),
        ]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def signatures():
    public = {name: getattr(sinrlab, name) for name in sinrlab.__all__}
    found = {name: arguments(thing) for name, thing in public.items() if inspect.isfunction(thing)}
    for owner in CLASSES:
        for name, method in inspect.getmembers(public[owner], inspect.isfunction):
            if name in MEMBERS.get(owner, name).split() and not name.startswith("_"):
                found[f"{owner}.{name}"] = arguments(method)
    return found


def flags():
    return {
        f"{name} {flag}": list(parameter.type.choices)
        if isinstance(parameter.type, click.Choice)
        else []
        for name, command in main.commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def paths(value, path=""):
    """Each place in a JSON value that is not null, with its kind."""
    if isinstance(value, dict):
        return {
            found
            for key, item in value.items()
            for found in (f"{path}.{key}", *paths(item, f"{path}.{key}"))
        }
    if isinstance(value, list):
        return {found for item in value for found in paths(item, f"{path}[]")}
    return set() if value is None else {f"{path}: {type(value).__name__.replace('int', 'float')}"}


def outputs():
    """It writes into the current folder."""
    printed = {
        name: CliRunner().invoke(main, [*words, "--json"]).stdout
        for name, words in COMMANDS.items()
    }
    found = {name: sorted(paths(json.loads(text))) for name, text in printed.items()}
    run = sinrlab.load("made")
    swept = sinrlab.sweep("paper", slots=5, seeds=2, workers=1, figures=())
    broken = sinrlab.breaking_point(
        "paper", "algorithm.step", 0.01, 0.02, slots=5, seeds=2, workers=1, figures=()
    )
    objects = run.scenario, run, run.last, sinrlab.solve("paper"), run.bounds(), swept, broken
    members = [
        f"{owner}.{name}"
        for (owner, names), thing in zip(MEMBERS.items(), objects, strict=True)
        for name in names.split()
        if hasattr(thing, name)
    ]
    return found | {
        "names": sinrlab.__all__,
        "members": members,
        "point fields": [
            f"{index} {field.name}" for index, field in enumerate(dataclasses.fields(sinrlab.Point))
        ],
        "series": [f"{index} {name}" for index, name in enumerate(run.series())],
        "trial columns": [f"{index} {name}" for index, name in enumerate(swept.rows[0])],
        "sweep metrics": [row["metric"] for row in swept.summary],
        "events": sorted(paths(run.events())),
    }
