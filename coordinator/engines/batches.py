"""Trials on different networks and at different points of a grid, made into one group of links.

Each trial's arithmetic is its own, to the last bit, so a row does not depend on the trials beside it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...nodes.base.numerics import Value, stacked
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS
from ...nodes.kernels.choice import is_traceable
from ...nodes.link.settings import LinkSettings
from ...nodes.plugins.checks import plugin_faults, plugin_utilities
from ...nodes.problem.utilities import UTILITIES
from ...nodes.rules.catalogue import RULES
from ..radio.batches import BatchTimeline, course_of
from ..results.metrics.evaluator import BatchEvaluator, Evaluator
from ..scenario.model import Scenario


class BatchMember(NamedTuple):
    """The trials of one scenario, one for each of the settings' seeds."""

    scenario: Scenario
    settings: LinkSettings
    evaluator: Evaluator


def can_be_batched(scenario: Scenario, settings: LinkSettings) -> bool:
    """A user's fault or utility may count on a link's parameters having only two axes."""
    csi = scenario.timeline.csi_at(0)
    if csi.distance is not None or settings.reconfiguration_slots or plugin_faults(settings):
        return False
    if not all(is_traceable(UTILITIES[name]) for name in plugin_utilities(csi)):
        return False
    return RULES.is_built_in(settings.method.name) or not scenario.rule.nonlocal_setting()


def _fault_values(fault: Placement) -> dict[str, float]:
    """Those that may differ from trial to trial."""
    given = {name: fault.parameters.get(name) for name in FAULTS[fault.kind].by_trial}
    chance = {"probability": fault.probability} if fault.probability < 1 else {}
    return {name: value for name, value in given.items() if value is not None} | chance


def _placing(fault: Placement) -> str:
    free = _fault_values(fault)
    fixed = {
        name: None if name in free else value
        for name, value in (vars(fault) | fault.parameters).items()
    }
    return repr(fixed | {"parameters": None})


def batch_key(member: BatchMember) -> Hashable:
    """What the members of a stack have in common."""
    scenario, settings, evaluator = member
    method, terms, algorithm = settings.method, settings.protection, scenario.spec.algorithm
    any_step = method.options.step is not None and RULES.is_built_in(method.name)
    rule = (
        method.name,
        repr(method.parameters),
        replace(method.options, step=0.0) if any_step else method.options,
    )
    powers = ("first_power", "free_power")
    permits = terms and repr(
        [np.asarray(own).tolist() for name, own in vars(terms).items() if name not in powers]
    )
    return (
        (rule, tuple(map(_placing, settings.faults)), settings.policy, permits),
        (settings.exchange, None if settings.hears is None else settings.hears.tobytes()),
        (
            course_of(scenario.timeline),
            evaluator.kind(algorithm.slots),
            algorithm.slots,
            algorithm.forgetting,
        ),
    )


def _by_trial(values: Sequence[Value]) -> Value:
    return (
        values[0] if len(set(values)) == 1 else np.array(values, dtype=np.float64).reshape(-1, 1, 1)
    )


def merge_members(members: Sequence[BatchMember]) -> tuple[LinkSettings, Evaluator]:
    """For members of one kind. The trials are in their order."""
    trials = [member for member in members for _ in member.settings.seeds]
    first, alike = members[0].settings, [trial.settings for trial in trials]
    options = replace(
        first.method.options, step=_by_trial([own.method.options.step for own in alike])
    )
    fault_values: dict[int, dict[str, Value]] = {}
    for place, fault in enumerate(first.faults):
        given = [_fault_values(own.faults[place]) for own in alike]
        values = {name: _by_trial([own[name] for own in given]) for name in given[0]}
        fault_values[fault.number] = {name: own for name, own in values.items() if np.ndim(own)}
    terms = [own.protection for own in alike if own.protection is not None]
    settings = replace(
        first,
        seeds=[seed for member in members for seed in member.settings.seeds],
        method=replace(first.method, options=options),
        fault_values=fault_values,
        protection=first.protection
        and replace(
            first.protection,
            first_power=stacked([own.first_power for own in terms]),
            free_power=stacked([own.free_power for own in terms]),
        ),
    )
    timeline = BatchTimeline([trial.scenario.timeline for trial in trials])
    last = members[0].scenario.spec.algorithm.slots
    return settings, BatchEvaluator(timeline, [trial.evaluator for trial in trials], last)
