"""How sweeps that were begun in folder formats 1 and 2 differ from new ones.

Such a sweep goes on as it began, so that its table never mixes two kinds of trial. These functions
read only the stored plan and scenario, since loading a sweep must not need its plug-ins.
"""

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ....coordinator.scenario.settings import apply_setting
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ..methods import scenario_settings

# The faults of those formats' releases that draw nothing, unless one of their keys asks for it.
_DETERMINISTIC_FAULTS = (
    "bias",
    "worst_case",
    "quantise",
    "clip",
    "stuck",
    "lie",
    "drop",
    "delay",
    "duplicate",
    "partition",
    "range",
    "sleep",
    "crash",
    "restart",
)
_RANDOM_METHODS = ("random-power",)


def first_format(plan: dict[str, Any]) -> int:
    """The format in which a sweep was begun. Resuming rewrites `format`, but not this."""
    return plan.get("first_format", plan["format"])


def shares_seeds(plan: dict[str, Any]) -> bool:
    """Whether all networks of the sweep have the same seeds."""
    return plan["networks"] > 1 and first_format(plan) < 3


def _varied_settings(plan: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each method's settings, and each varied value on its own."""
    for _, keys in plan.get("compare", {}).get("methods", ()):
        yield scenario_settings(keys)
    for key, values in plan.get("vary", {}).items():
        for value in values:
            yield {key: value}
    if "breaking_point" in plan:
        low, high = plan["breaking_point"]["range"]
        yield {plan["breaking_point"]["key"]: (low + high) / 2}


def _documents(plan: dict[str, Any], document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The stored scenario, and its variants in this sweep."""
    yield document
    for settings in _varied_settings(plan):
        variant = copy.deepcopy(document)
        # A key may name an entry that only another varied key adds.
        with suppress(InputError):
            for key, value in settings.items():
                apply_setting(variant, key, value)
        yield variant


def _is_random(fault: dict[str, Any]) -> bool:
    if fault.get("kind") not in _DETERMINISTIC_FAULTS:
        return True
    acts_by_chance = 0 < fault.get("probability", 1) < 1
    return acts_by_chance or bool(fault.get("jitter") or fault.get("stochastic"))


def _depends_on_seed(document: dict[str, Any]) -> bool:
    """Whether trials of this scenario that share a seed also share random draws."""
    if "doppler" in document.get("dynamics", {}):
        return True
    if any(_is_random(fault) for fault in document.get("faults", ())):
        return True
    # A random method's draws also depend on the direct gains, and only Rayleigh networks are
    # sure to differ in those.
    random_power = document.get("algorithm", {}).get("method") in _RANDOM_METHODS
    return random_power and document["channel"].get("model") != "rayleigh"


def old_format_notices(plan: dict[str, Any], document: dict[str, Any]) -> list[Notice]:
    """What is wrong with the sweep's figures. `document` is its stored scenario, parsed."""
    notices: list[Notice] = []
    remedy = "for right figures, run the sweep again into a new folder (--out)"
    if shares_seeds(plan) and any(map(_depends_on_seed, _documents(plan, document))):
        text = (
            "an earlier release began this sweep and gave all its networks the same fault and "
            "fading draws, so its intervals are too narrow and its means may be far off"
        )
        notices.append(Notice("shared_draws", f"{text}; {remedy}"))
    if first_format(plan) == 2 and "time_axis" in document["channel"]:
        text = (
            "an earlier release began this sweep, whose figures over all slots, such as "
            "air_sum_rate, count one sample of the series too many"
        )
        notices.append(Notice("earlier_release", f"{text}; {remedy}"))
    return notices
