"""Merges the trials of a sweep into batches, which NumPy steps much faster than one at a time.

A *trial* is one run of one scenario with one seed. A *batch* is one simulation whose arrays are
`[trial, channel, link]`. Trials can share a batch, even on other networks or with other settings,
if they differ only in numbers: gains, constraints, the step size and some parameters of faults.
Each trial's arithmetic is its own, to the last bit, so its result does not depend on its batch.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...nodes.base.numerics import Array, stacked
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS
from ...nodes.kernels.choice import is_traceable
from ...nodes.link.permit_terms import PermitTerms
from ...nodes.link.settings import LinkSettings
from ...nodes.plugins.checks import plugin_faults, plugin_utilities
from ...nodes.problem.utilities import UTILITIES
from ...nodes.rules.catalogue import RULES, Method
from ..radio.batches import BatchTimeline, timeline_batch_key
from ..results.metrics.evaluator import BatchEvaluator, Evaluator
from ..scenario.model import Scenario


class BatchMember(NamedTuple):
    """The trials of one scenario, one for each of the settings' seeds.

    Attributes:
        settings: The method, faults and protection that the links run with.
        evaluator: It scores their powers against the optimum.
    """

    scenario: Scenario
    settings: LinkSettings
    evaluator: Evaluator


def can_be_batched(scenario: Scenario, settings: LinkSettings) -> bool:
    """Whether a scenario's trials may share a batch with those of others."""
    csi = scenario.timeline.csi_at(0)
    # Distances between links, and settings that change during a run, have no trial axis.
    if csi.distance is not None or settings.reconfiguration_slots:
        return False
    # A user's fault or utility may count on a link's parameters having only two axes. A utility
    # that declares itself `traceable` has promised to work element by element.
    if plugin_faults(settings):
        return False
    if not all(is_traceable(UTILITIES[name]) for name in plugin_utilities(csi)):
        return False
    # A user's rule that looks across links may look across trials too.
    return RULES.is_built_in(settings.method.name) or not scenario.rule.nonlocal_setting()


def batch_key(member: BatchMember) -> Hashable:
    """All that the members of one batch must have in common."""
    scenario, settings, evaluator = member
    algorithm = scenario.spec.algorithm
    return (
        simulation_key(scenario, settings),
        evaluator.kind(algorithm.slots),
        algorithm.slots,
        algorithm.forgetting,
    )


def simulation_key(scenario: Scenario, settings: LinkSettings) -> Hashable:
    """All that the trials of one `Simulation` must have in common."""
    return (
        _method_key(settings.method),
        tuple(_fault_key(fault) for fault in settings.faults),
        settings.policy,
        _protection_key(settings.protection),
        settings.exchange,
        None if settings.hears is None else settings.hears.tobytes(),
        timeline_batch_key(scenario.timeline),
    )


def _method_key(method: Method) -> Hashable:
    options = method.options
    if options.step is not None and RULES.is_built_in(method.name):
        # A built-in rule can take a step size for each trial.
        options = replace(options, step=0.0)
    return method.name, repr(method.parameters), options


def _varying_values(fault: Placement) -> dict[str, float]:
    """A fault's numbers that may differ between the trials of a batch, by name."""
    values: dict[str, float] = {}
    for name in FAULTS[fault.kind].by_trial:
        if fault.parameters.get(name) is not None:
            values[name] = fault.parameters[name]
    if fault.probability < 1:
        values["probability"] = fault.probability
    return values


def _fault_key(fault: Placement) -> str:
    """A fault's fields and parameters, with those that may vary blanked out."""
    fields = vars(fault) | fault.parameters
    for name in (*_varying_values(fault), "parameters"):
        fields[name] = None
    return repr(fields)


def _protection_key(terms: PermitTerms | None) -> str | None:
    """The terms of protection without their powers, which may vary."""
    if terms is None:
        return None
    shared = [
        np.asarray(value).tolist()
        for name, value in vars(terms).items()
        if name not in ("first_power", "free_power")
    ]
    return repr(shared)


def merge_members(members: Sequence[BatchMember]) -> tuple[LinkSettings, Evaluator]:
    """The settings and evaluator for members of one `batch_key`. The trials keep their order."""
    trials = [member for member in members for _ in member.settings.seeds]
    settings = merge_settings([member.settings for member in members])
    timeline = BatchTimeline([trial.scenario.timeline for trial in trials])
    last_slot = members[0].scenario.spec.algorithm.slots
    return settings, BatchEvaluator(timeline, [trial.evaluator for trial in trials], last_slot)


def merge_settings(all_settings: Sequence[LinkSettings]) -> LinkSettings:
    """One group's settings, with a trial for each seed of each of these."""
    by_trial = [settings for settings in all_settings for _ in settings.seeds]
    return replace(
        all_settings[0],
        seeds=[seed for settings in all_settings for seed in settings.seeds],
        method=_merge_methods([settings.method for settings in by_trial]),
        fault_values=_merge_fault_values([settings.faults for settings in by_trial]),
        protection=_merge_protection([settings.protection for settings in by_trial]),
    )


def _varies(values: Sequence[float | None]) -> bool:
    return len(set(values)) > 1


def _trial_array(values: Sequence[float | None]) -> Array:
    """One number for each trial, shaped to broadcast against `[trial, channel, link]`."""
    return np.array(values, dtype=np.float64).reshape(-1, 1, 1)


def _merge_methods(methods: Sequence[Method]) -> Method:
    first = methods[0]
    steps = [method.options.step for method in methods]
    if not _varies(steps):
        return first
    return replace(first, options=replace(first.options, step=_trial_array(steps)))


def _merge_fault_values(faults_by_trial: Sequence[list[Placement]]) -> dict[int, dict[str, Array]]:
    """By a fault's number, those of its values that differ between the trials."""
    merged: dict[int, dict[str, Array]] = {}
    for versions in zip(*faults_by_trial, strict=True):
        by_trial = [_varying_values(fault) for fault in versions]
        arrays: dict[str, Array] = {}
        for name in by_trial[0]:
            numbers = [values[name] for values in by_trial]
            if _varies(numbers):
                arrays[name] = _trial_array(numbers)
        merged[versions[0].number] = arrays
    return merged


def _merge_protection(terms_by_trial: Sequence[PermitTerms | None]) -> PermitTerms | None:
    # Either all trials of a batch have protection, or none has.
    all_terms = [terms for terms in terms_by_trial if terms is not None]
    if not all_terms:
        return None
    return replace(
        all_terms[0],
        first_power=stacked([terms.first_power for terms in all_terms]),
        free_power=stacked([terms.free_power for terms in all_terms]),
    )
