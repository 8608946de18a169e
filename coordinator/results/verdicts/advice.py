"""Why a run has not converged, and what helps. Where nothing does, it says so."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.faults.base import Placement
from ....nodes.faults.catalogue import built_in_fault
from ....nodes.faults.delivery import Delay
from ....nodes.faults.outages import Crash
from ....nodes.rules.catalogue import DEFAULT_METHOD, RULES
from ...scenario.checks.consistency import MONITORS
from ...scenario.checks.fault_effects import Effect, effect_of, fault_names
from ...scenario.checks.remedies import OUTLIER_DB, Remedy, default_method_settings, quarter_step
from ...scenario.model import Scenario
from ...scenario.parsing.size_limits import MOST_SLOTS
from ..metrics.run_metrics import SETTLE_WINDOW
from ..schema import PointSummary

# Powers stand still if their logarithms vary by less than this.
_STILL_NEPERS = 1e-7
# Powers oscillate if they end nearer to their start than this fraction of the path that they took.
_OSCILLATION = 0.2
# The default method converges within this many slots on nearly all benchmark networks.
_AMPLE_SLOTS = 1000
_PRICE_LIFETIME_SLOTS = 50
# A plateau must last for a tenth of the run, so a run must be this many times its exploration.
_AFTER_EXPLORATION = 1.13
# A step counts as small if the default is more than this many times as large.
_SMALL_STEP_RATIO = 20
_NO_REMEDY = {
    Effect.LIE: "no setting stops a steady Byzantine link, which looks like a link of great weight",
    Effect.DISTORTION: "no setting undoes that",
    Effect.CUT_OFF: (
        "links do not back off for a price that they never hear, so it can grow without bound, "
        "and no setting makes up for that"
    ),
    Effect.SILENCE: "no setting makes up for that",
}


def ignored_constraints(scenario: Scenario, point: PointSummary) -> str | None:
    """If the point violates constraints that the method does not enforce: which, and the remedy."""
    keys: list[str] = []
    for entry in point.limits_broken:
        # A method enforces either all the constraints of monitors and budgets, or none.
        constraint = entry.limit if entry.link else MONITORS
        if constraint in scenario.undefended and entry.limit not in keys:
            keys.append(entry.limit)
    if not keys:
        return None
    finding = (
        f"the method {scenario.method.name!r} does not enforce {', '.join(keys)}, "
        "so more slots will not help"
    )
    if scenario.network.links.has_levels:
        return f"{finding}; {Remedy.SOLVE_FOR_POWERS.text()}"
    settings = default_method_settings(scenario.spec.algorithm)
    if scenario.spec.algorithm.slots < _AMPLE_SLOTS:
        settings["algorithm.slots"] = _AMPLE_SLOTS
    return f"{finding}; {Remedy.CONSTRAINED_METHOD.text(settings)}"


@dataclass(frozen=True, eq=False)
class Advisor:
    """Looks for the cause of a run's failure to converge.

    Attributes:
        slot: The run's last slot.
        recent_y: ln of the powers in mW, `[slot, channel, link]`, in the last slots. It starts
            after the last change of the network, and after the last fault that has ended.
    """

    scenario: Scenario
    slot: int
    recent_y: Array

    @property
    def stands_still(self) -> bool:
        if len(self.recent_y) <= SETTLE_WINDOW:
            return False
        return bool(np.ptp(self.recent_y[-SETTLE_WINDOW:], axis=0).max() < _STILL_NEPERS)

    @property
    def _oscillates(self) -> bool:
        y = self.recent_y
        if len(y) <= SETTLE_WINDOW:
            return False
        longest_path = np.abs(np.diff(y, axis=0)).sum(axis=0).max()
        largest_net_change = np.abs(y[-1] - y[0]).max()
        return bool(largest_net_change < _OSCILLATION * longest_path)

    def advice(self) -> str:
        """The cause and its remedy, as clauses that follow "not converged: ...; "."""
        if self.scenario.timeline.continuous:
            return "the network keeps changing, and no setting makes the powers converge on it"
        return self._about_faults() or self._about_exploration() or self._about_method()

    def _with_slots(self, settings: dict[str, Any], needed: int) -> dict[str, Any]:
        """The settings, and a longer run if this one has fewer slots than they need."""
        if self.slot >= needed:
            return settings
        return settings | {"algorithm.slots": min(MOST_SLOTS, 100 * math.ceil(needed / 100))}

    @property
    def _last_change(self) -> int:
        return self.scenario.timeline.span_at(self.slot).first

    def _about_faults(self) -> str | None:
        """The advice if the faults that still act are the cause, and otherwise None."""
        acting = [
            fault
            for fault in self.scenario.faults
            if fault.covers(self.slot) and fault.probability > 0
        ]
        crashes = [fault for fault in acting if self._removes_links(fault)]
        others = [fault for fault in acting if fault not in crashes]
        harmful = [fault for fault in others if effect_of(fault) is not Effect.SLOWDOWN]
        if harmful:
            return self._about_harmful_faults(harmful)
        holds_prices = self.scenario.spec.receiver.max_age is None
        if crashes and holds_prices and not self.scenario.timeline.reversed_network:
            return self._about_stale_prices(crashes)
        return None

    def _removes_links(self, placement: Placement) -> bool:
        """Whether it is a crash that takes links, and no monitor, out of the network."""
        fault = built_in_fault(placement)
        if not isinstance(fault, Crash) or fault.radio != "off":
            return False
        return all(index < self.scenario.size for index in placement.receivers or ())

    def _about_harmful_faults(self, faults: list[Placement]) -> str:
        endless = [fault for fault in faults if fault.last_slot is None]
        if not endless:
            end = max(fault.last_slot or 0 for fault in faults)
            remedy = Remedy.OUTLAST_FAULTS.text(self._with_slots({}, end + 2 * _AMPLE_SLOTS))
            return f"{fault_names(faults)} will act until slot {end:,}; {remedy}"
        # Effects are listed from the one that is hardest to mend.
        worst = min(endless, key=lambda fault: list(Effect).index(effect_of(fault)))
        effect = effect_of(worst)
        cause = f"{fault_names([worst])} {effect.value}"
        if self.stands_still:
            cause += ", and the powers stand still, so more slots will not help"
        if effect in _NO_REMEDY:
            return f"{cause}; {_NO_REMEDY[effect]}"
        outlier_db = self.scenario.spec.receiver.outlier_db or math.inf
        only_outliers = all(effect_of(fault) is Effect.OUTLIERS for fault in endless)
        if only_outliers and outlier_db > 3 * OUTLIER_DB:
            settings = self._with_slots({"receiver.outlier_db": OUTLIER_DB}, _AMPLE_SLOTS)
            remedy = Remedy.REJECT_OUTLIERS.text(settings)
            return f"{cause}; {remedy}, though small errors, and two alike in a row, still pass"
        # After an outlier the powers drift back, but a longer run only meets the next one.
        is_short = self.slot - self._last_change < _AMPLE_SLOTS
        drifts = not (self.stands_still or self._oscillates)
        if drifts and (is_short or effect is Effect.NOISE):
            cause += ", so some error may remain, but the powers are still drifting"
            return f"{cause}; {self._more_slots()}"
        return f"{cause}; no setting is known to remove the error that is left"

    def _about_stale_prices(self, crashes: list[Placement]) -> str:
        # A price that is merely late must not expire.
        faults = map(built_in_fault, self.scenario.faults)
        delay = sum(fault.longest_delay() for fault in faults if isinstance(fault, Delay))
        needed = max(fault.first_slot for fault in crashes) + _AMPLE_SLOTS
        settings = self._with_slots({"receiver.max_age": _PRICE_LIFETIME_SLOTS + delay}, needed)
        cause = f"links still pay the last price of a link lost to {fault_names(crashes)}"
        return f"{cause}; {Remedy.EXPIRE_PRICES.text(settings)}"

    def _more_slots(self) -> str:
        needed = max(4 * self.slot, self._last_change + 2 * _AMPLE_SLOTS)
        return Remedy.MORE_SLOTS.text(self._with_slots({}, needed))

    def _about_exploration(self) -> str | None:
        """The advice if the run ended before the method had held its result for long enough."""
        scenario = self.scenario
        if not (RULES.is_built_in(scenario.method.name) and scenario.exploring_slots):
            return None
        needed = math.ceil(_AFTER_EXPLORATION * (self._last_change + scenario.exploring_slots))
        needed = max(needed, self._last_change + scenario.exploring_slots + 2 * SETTLE_WINDOW)
        if self.slot >= needed:
            return None
        remedy = Remedy.MORE_SLOTS.text(self._with_slots({}, needed))
        return f"the method explores for {scenario.exploring_slots:,} slots; {remedy}"

    def _about_method(self) -> str:
        scenario = self.scenario
        if not RULES.is_built_in(scenario.method.name) or scenario.method.is_policy:
            return self._about_plugin()
        rule = scenario.rule
        needed = self._last_change + _AMPLE_SLOTS
        if rule.covered_by_propositions:
            settings = self._with_slots(default_method_settings(scenario.spec.algorithm), needed)
            cause = "the paper's method needs a step that suits the network, and thousands of slots"
            return f"{cause}; {Remedy.FASTER_METHOD.text(settings)}"
        default_step = self._with_slots({"algorithm.step": rule.default_step}, needed)
        if rule.step_size > rule.default_step:
            return f"the step is large; {Remedy.DEFAULT_STEP.text(default_step)}"
        if rule.step_size < rule.default_step / _SMALL_STEP_RATIO:
            return f"the step is small; {Remedy.DEFAULT_STEP.text(default_step)}"
        if self.stands_still:
            return "the powers stand still, so more slots will not help, and no remedy is known"
        # The default method damps its own oscillations, given time.
        if self._oscillates and scenario.method.name != DEFAULT_METHOD:
            return self._about_oscillation(rule.step_size)
        return self._more_slots()

    def _about_plugin(self) -> str:
        """The advice for a policy or a user's own rule, whose working is unknown."""
        scenario = self.scenario
        if self.stands_still:
            cause = "the powers stand still, so more slots will not help"
            if scenario.objective is None:
                return cause
            return f"{cause}; {Remedy.DECLARE_NO_OBJECTIVE.text()}"
        if not self._oscillates:
            return self._more_slots()
        # A stored run is read without the rule's code, so its default step may be unknown.
        step = scenario.spec.algorithm.step
        if not scenario.for_reading:
            step = None if scenario.method.is_policy else scenario.rule.step_size
        return "the powers oscillate" if step is None else self._about_oscillation(step)

    def _about_oscillation(self, step: float) -> str:
        settings = self._with_slots(quarter_step(step), self._last_change + _AMPLE_SLOTS)
        return f"the powers oscillate; {Remedy.SMALLER_STEP.text(settings)}"
