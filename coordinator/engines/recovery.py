"""Finding a remedy for a run that has diverged, by trying the likely ones on the inline engine.

The same symptom has many causes: a step, a method, or any one of the faults. A trial tells them
apart, so no remedy is printed that has not worked on this very scenario.
"""

from collections.abc import Iterator
from enum import Enum
from typing import Any

from ...nodes.base.errors import no_exit
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import built_in_fault
from ...nodes.faults.delivery import BitFlip
from ...nodes.faults.outages import Crash, Restart
from ...nodes.rules.catalogue import DEFAULT_METHOD
from ..results.metrics.evaluator import Evaluator
from ..results.metrics.meter import Meter
from ..results.metrics.point_metrics import Excess, Gap
from ..results.metrics.run_metrics import SettledAt
from ..scenario.checks.fault_effects import Effect, effect_of, fault_names
from ..scenario.checks.remedies import OUTLIER_DB, Remedy, default_method_settings, quarter_step
from ..scenario.model import Scenario
from .divergence import faults_before
from .setup import link_settings
from .trials import run_trials

_SPARE_SLOTS = 50
_USUAL_TRIAL_SLOTS = 3000
_MOST_TRIAL_SLOTS = 20_000
# Slots times gains. It keeps one trial to a few seconds.
_MOST_TRIAL_WORK = 200_000_000
_MOST_FAULTS_TRIED_ALONE = 4
_NEAR_DB = 0.1

Overrides = dict[str, Any]
"""New values for some keys of a scenario, as `--set` gives them."""


class TrialOutcome(Enum):
    """How a trial went. Each value completes the sentence "With these flags it ..."."""

    FAILS = "fails"
    STAYS_IN_RANGE = "does not diverge"
    NEARLY_OPTIMAL = f"averages within {_NEAR_DB} dB of the optimum"
    CONVERGES = "converges"


def remedy_for_divergence(scenario: Scenario, slot: int) -> str:
    """Sentences that say what helps a run that diverged at `slot`, or that nothing tried does."""
    faults = faults_before(scenario, slot)
    candidates = list(_candidates(scenario, faults))
    # A trial shows nothing unless it goes well past the slot at which the run diverged.
    least_slots = min(scenario.spec.algorithm.slots, 2 * slot + _SPARE_SLOTS)
    slots = _trial_length(scenario, least_slots)
    if slots < least_slots:
        if not candidates:
            return "No setting is known to help."
        return f"{Remedy.UNTRIED_SETTINGS.text(candidates[0])}."

    stays_in_range: Overrides | None = None
    for settings in candidates:
        outcome = _run_trial(scenario, settings, slots)
        if outcome in (TrialOutcome.CONVERGES, TrialOutcome.NEARLY_OPTIMAL):
            return _describe_trial(settings, outcome, slots)
        if outcome is TrialOutcome.STAYS_IN_RANGE and stays_in_range is None:
            stays_in_range = settings
    if stays_in_range is not None:
        sentences = [_describe_trial(stays_in_range, TrialOutcome.STAYS_IN_RANGE, slots)]
    else:
        sentences = [
            "No setting that was tried prevents it.",
            *_blame_faults(scenario, faults, slots),
        ]
    if any(effect_of(fault) is Effect.LIE for fault in faults):
        sentences.append(
            "No setting stops a steady Byzantine link, which looks like a link of great weight."
        )
    return " ".join(sentences)


def _trial_length(scenario: Scenario, least_slots: int) -> int:
    """The slots of each trial. They are fewer than `least_slots` if those would take too long."""
    gain_count = scenario.channels * scenario.processes**2
    affordable_slots = min(_MOST_TRIAL_SLOTS, _MOST_TRIAL_WORK // gain_count)
    wanted_slots = min(scenario.spec.algorithm.slots, max(_USUAL_TRIAL_SLOTS, least_slots))
    return min(wanted_slots, affordable_slots)


def _describe_trial(settings: Overrides, outcome: TrialOutcome, slots: int) -> str:
    remedy = Remedy.TRIED_SETTINGS.text(settings, outcome=outcome.value)
    return f"{remedy}, in a trial of {slots:,} slots."


def _may_send_outliers(fault: Placement) -> bool:
    effect = effect_of(fault)
    if effect in (Effect.LIE, Effect.DISTORTION):
        return fault.probability < 1
    return effect in (Effect.OUTLIERS, Effect.NOISE, Effect.UNKNOWN)


def _candidates(scenario: Scenario, faults: list[Placement]) -> Iterator[Overrides]:
    """The settings worth a trial, the likeliest first."""
    # These guard the receivers against corrupted values.
    guards: list[Overrides] = []
    if any(_may_send_outliers(fault) for fault in faults):
        guards.append({"receiver.outlier_db": OUTLIER_DB})
    checksums = {
        f"faults.{fault.number + 1}.checksum": True
        for fault in faults
        if isinstance(built_in_fault(fault), BitFlip) and effect_of(fault) is Effect.OUTLIERS
    }
    if checksums:
        guards.append(checksums)
    yield from guards

    rule = scenario.rule
    if rule.step_size > rule.default_step:
        yield {"algorithm.step": rule.default_step}
    if scenario.method.name != DEFAULT_METHOD:
        # The paper's method diverges from its start on many networks, whatever its step.
        if not rule.covered_by_propositions:
            yield quarter_step(rule.step_size)
        default_method = default_method_settings(scenario.spec.algorithm)
        yield default_method
        for guard in guards:
            yield default_method | guard


def _blame_faults(scenario: Scenario, faults: list[Placement], slots: int) -> list[str]:
    """The sentence that names the faults without which the run does not diverge, if any do."""
    removable = [
        fault for fault in faults if not isinstance(built_in_fault(fault), Crash | Restart)
    ]
    suspects = [[fault] for fault in removable[:_MOST_FAULTS_TRIED_ALONE]]
    if len(removable) > 1:
        suspects.append(removable)
    for suspect in suspects:
        settings = {f"faults.{fault.number + 1}.probability": 0 for fault in suspect}
        if _run_trial(scenario, settings, slots) is not TrialOutcome.FAILS:
            return [f"{Remedy.WITHOUT_FAULTS.text(settings, faults=fault_names(suspect))}."]
    return []


def _run_trial(scenario: Scenario, settings: Overrides, slots: int) -> TrialOutcome:
    """Run the scenario with these settings changed, for so many slots."""
    try:
        with no_exit():
            changed = scenario.changed(settings | {"algorithm.slots": slots})
            meter = Meter(Evaluator.of(changed, solve=None), 1, 0, slots + 1)
            links = link_settings(changed, [changed.spec.seed])
            (result,) = run_trials(links, meter, [changed], receivers=[])
    except Exception:
        # The scenario may refuse these settings, or a plug-in fail under them. Neither may hide
        # the divergence that is being reported.
        return TrialOutcome.FAILS
    if result.divergence is not None:
        return TrialOutcome.FAILS
    if result.figures[SettledAt.key] is not None:
        return TrialOutcome.CONVERGES
    distances = [result.figures.get(f"weighted_{metric.key}") for metric in (Gap, Excess)]
    if all(distance is not None and abs(distance) <= _NEAR_DB for distance in distances):
        return TrialOutcome.NEARLY_OPTIMAL
    return TrialOutcome.STAYS_IN_RANGE
