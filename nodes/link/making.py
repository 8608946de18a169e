"""From what links are told to their rule."""

from typing import Any

import numpy as np

from ..base.numerics import Array, Ops, Value
from ..faults.catalogue import FAULTS
from ..faults.draws import keys_of, uniform
from ..problem.local import LocalProblem
from ..problem.utilities import UTILITIES
from ..rules.base import Rule
from ..rules.catalogue import RULES
from .knowledge import Knowledge
from .settings import LinkSettings


def uses_plugins(settings: LinkSettings, knowledge: Knowledge, utilities_only: bool = False) -> list[str]:
    """The names of the rule, faults and utilities at work that are not built in."""
    used: tuple[tuple[Any, list[str]], ...] = (
        (RULES, [settings.method.name]),
        (FAULTS, [fault.kind for fault in settings.faults]),
        (UTILITIES, [spec.name for spec in knowledge.params.utilities()]),
    )
    used = used[-1:] if utilities_only else used
    return sorted({name for registry, names in used for name in names if not registry.is_built_in(name)})


def _chance(settings: LinkSettings, direct: Array) -> Array:
    """The gain takes part, so that the networks of a sweep do not all get the same draws."""
    seeds = np.array(settings.seeds, dtype=np.uint64)[:, None, None]
    channels: Value = np.arange(int(direct.shape[-2]))[:, None]
    return uniform(keys_of(seeds, channels, settings.links, np.rint(1e3 * np.log(direct) + 1e6)))[0]


def problem_for(settings: LinkSettings, knowledge: Knowledge, ops: Ops) -> LocalProblem:
    params = knowledge.params.aimed(settings.protection.margin_db) if settings.protection else knowledge.params
    link, chance = LocalProblem(params, settings.problem, ops), _chance(settings, params.direct)
    link.chance = chance if ops.on_arrays else chance.item()
    return link


def rule_on(settings: LinkSettings, link: LocalProblem) -> Rule:
    return settings.method.build(link) if settings.transmits else settings.method.build_monitor(link)
