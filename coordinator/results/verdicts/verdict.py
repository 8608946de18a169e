"""What a run achieved, in plain words, and the warnings that follow from it.

One of the run's three allocations is judged. That is the last iterate, unless faults still act at
the end and keep it from converging. Then, as in the paper, it is the better of the two averages.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....nodes.base.notices import Code, Notice
from ....nodes.base.numerics import Array
from ....nodes.faults.base import Placement
from ....nodes.faults.catalogue import built_in_fault
from ....nodes.faults.outages import Crash
from ....nodes.problem.limits import LIMITS, QualityLimit
from ....nodes.wire.addresses import format_links
from ...reference.objectives.catalogue import OBJECTIVES
from ...scenario.checks.fault_effects import fault_names
from ...scenario.checks.protection import has_protected_receivers
from ...scenario.checks.remedies import Remedy
from ...scenario.model import Scenario
from ..metrics.allocation import GAP_TOLERANCE_DB
from ..metrics.point_metrics import Gap, SinrDistance, Violation
from ..metrics.run_metrics import SETTLE_WINDOW
from ..parts.points import figure_of
from ..schema import OnAir, PointSummary, PointVerdict, Reference, Verdict
from .advice import Advisor, ignored_constraints
from .outage_target import outage_notices
from .point_verdict import POINT_NAMES, db_text, judge_point, point_sentence, rank

RESULT_CODES: frozenset[Code] = frozenset(
    (
        "not_settled",
        "sinr_far",
        "limits_broken",
        "radio_off",
        "lasting_faults",
        "slack_relaxation",
        "below_optimum",
        "outage_missed",
        "mean_rate_missed",
        "links_starved",
    )
)
"""The warnings that `FinalState` and `FinalMeanRates` give."""
# Below this norm of their violation, the constraints of the relaxed problem count as met.
_RELAXED_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class FinalState:
    """A run at its last slot, which gives the run's `verdict` and its `notices`.

    Attributes:
        points: The last iterate and both averages, under the keys of `POINT_NAMES`.
        reference: The optimum that they were compared with, if any.
        recent_y: ln of the powers in mW, `[slot, channel, link]`, in the last slots.
        switched_off: The links that chose to send next to nothing, from 0.
        infeasible: Whether it is known that no powers meet the constraints.
        solver_failed: Whether the optimum was sought and the solver failed.
    """

    scenario: Scenario
    slot: int
    points: dict[str, PointSummary]
    reference: Reference | None
    converged: bool
    on_air: OnAir
    recent_y: Array
    has_local_optima: bool
    switched_off: list[int]
    infeasible: bool
    solver_failed: bool

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(
            judged=self._judged, holds=self._holds(), text=self._text(), **self._point_verdicts
        )

    def notices(self) -> list[Notice]:
        checked_points = [self._judged]
        if self._judged == "last" and not self.scenario.network.links.has_levels:
            checked_points.append("weighted")
        notices = [
            self._not_converged,
            self._below_optimum(),
            self._sinr_far(),
            *(self._constraints_violated(name) for name in checked_points),
            self._radios_off(),
            self._stopped_early(),
            self._slack_relaxation(),
            *outage_notices(self.scenario, self.on_air, self.slot + 1),
        ]
        return [notice for notice in notices if notice is not None]

    @property
    def _solved(self) -> bool:
        return self.reference is not None

    @property
    def _seeks_optimum(self) -> bool:
        return self.scenario.objective is not None

    @cached_property
    def _lasting_faults(self) -> list[Placement]:
        """The faults that still act in the last slot. A crash acts once, so it is not one."""
        return [
            fault
            for fault in self.scenario.faults
            if fault.covers(self.slot)
            and fault.probability > 0
            and not isinstance(built_in_fault(fault), Crash)
        ]

    @cached_property
    def _advisor(self) -> Advisor:
        return Advisor(self.scenario, self.slot, self.recent_y)

    @cached_property
    def _point_verdicts(self) -> dict[str, PointVerdict]:
        return {name: judge_point(point, self.reference) for name, point in self.points.items()}

    @cached_property
    def _judged(self) -> str:
        """The name of the allocation that the verdict speaks of."""
        # An average over levels was never transmitted, and says little about the run.
        if self.converged or not self._lasting_faults or self.scenario.network.links.has_levels:
            return "last"
        return max(("weighted", "mean"), key=lambda name: rank(self._point_verdicts[name]))

    def _holds(self) -> bool | None:
        """Whether the run reached its aim. None if that cannot be known."""
        point = self._point_verdicts[self._judged]
        if not point.limits:
            return False
        if not self._seeks_optimum:
            return self.converged
        if self.reference is None:
            return None
        if not point.utility:
            return False
        if self.has_local_optima:
            # Other SINRs may be as good, and to match a reference that has no proof shows nothing.
            return True if self.reference.certified else None
        return point.sinr

    def _text(self) -> str:
        name = self._judged
        sentences: list[str] = []
        if name != "last" and self._advisor.stands_still:
            sentences.append("The powers stand still under faults that are still acting.")
        elif name != "last":
            sentences.append(
                "Faults are still acting and the powers move, so an average is judged."
            )
        if not self._seeks_optimum:
            sentences.append("This method seeks no optimum.")
        sentences.append(point_sentence(name, self.points[name], self.reference, self._aim()))
        if name != "last" and self._point_verdicts[name].limits and self.on_air.limits_broken:
            sentences.append("The powers transmitted slot by slot did not always meet them.")
        if self.switched_off:
            sentences.append(f"Link(s) {format_links(self.switched_off)} switched off.")
        return " ".join(sentences)

    def _aim(self) -> str:
        """The reference's value in words, such as "optimal utility"."""
        objective = OBJECTIVES[self.scenario.judged_by]
        aim = objective.best
        if self.reference and not self.reference.certified:
            aim = objective.best_known
        elif self.reference and self.reference.bound is not None:
            aim = f"certified {aim}"
        if self.scenario.margin_db is not None and has_protected_receivers(self.scenario.timeline):
            aim += " within the margin of protection"
        return aim

    @cached_property
    def _ignored_constraints(self) -> str | None:
        """Which violated constraints the method does not enforce, and the remedy, if any."""
        if self.infeasible:
            return None
        return ignored_constraints(self.scenario, self.points[self._judged])

    def _advice(self) -> str:
        """Why the run has not converged, and what helps."""
        if self.infeasible and (self.points["last"].limits_broken or not self._solved):
            return "no powers meet the constraints as they are set, so more slots will not help"
        if self._radios_off():
            return "a radio is off, and no setting makes up for that"
        # A run that is judged by its plateau may violate what its method ignores.
        if self._ignored_constraints and self._seeks_optimum and not self.has_local_optima:
            return self._ignored_constraints
        return self._advisor.advice()

    @cached_property
    def _not_converged(self) -> Notice | None:
        if self.converged:
            return None
        averaged = self._judged != "last"
        point = self._point_verdicts[self._judged]
        # Under lasting faults the iterates cannot converge, so a good average is enough.
        if averaged and (not self._seeks_optimum or (point.utility and point.limits)):
            return None
        if not self._seeks_optimum or (self.has_local_optima and not averaged):
            finding = f"the {OBJECTIVES[self.scenario.judged_by].quantity} has not plateaued"
            if not point.limits:
                finding += " within the constraints"
        elif averaged and self._solved:
            finding = f"no iterate or average has the {self._aim()} and meets the constraints"
        elif self._solved:
            finding = "the iterates have not stayed at the optimum"
        else:
            finding = f"the iterates have not met the optimality test for {SETTLE_WINDOW} slots"
        text = f"not converged: {finding}; {self._advice()}"
        if averaged and not (self._solved or self.infeasible or self.solver_failed):
            text += f"; {Remedy.JUDGE_AVERAGES.text()}"
        return Notice("not_settled", text)

    def _solve_advice(self, remedy: Remedy) -> str:
        """`solve` takes the network of slot 0, which is another after a change or a crash."""
        if self.scenario.timeline.span_at(self.slot).first == 0:
            return remedy.text()
        return f"{remedy.text()}, but only if you give it the network as it is at the end"

    def _below_optimum(self) -> Notice | None:
        """The warning that the run converged to a local optimum that is not the best."""
        if not (self.has_local_optima and self.converged and self._seeks_optimum and self._solved):
            return None
        gap = self.points["last"].figure(Gap.key)
        if gap is None or gap <= GAP_TOLERANCE_DB:
            return None
        cause = "the problem has local optima"
        if self._lasting_faults:
            cause += ", and faults are still acting"
        return Notice(
            "below_optimum",
            f"the run plateaued {db_text(gap)} short of the {self._aim()}; {cause}, so no setting "
            f"is sure to close the gap; {self._solve_advice(Remedy.SOLVE_FOR_POWERS)}",
        )

    def _sinr_far(self) -> Notice | None:
        """The warning that the objective is optimal while some SINR is not."""
        point = self._point_verdicts[self._judged]
        if not (point.utility and point.limits and self._seeks_optimum):
            return None
        if point.sinr or self.has_local_optima:
            return None
        distance = db_text(self.points[self._judged].figure(SinrDistance.key))
        return Notice(
            "sinr_far",
            f"the {POINT_NAMES[self._judged]} is near the optimum in its objective alone: an SINR "
            f"is {distance} from its optimal value, since the objective is flat there; "
            f"{self._solve_advice(Remedy.SOLVE_FOR_SINRS)}",
        )

    def _constraints_violated(self, name: str) -> Notice | None:
        violated = self.points[name].limits_broken
        if not violated:
            return None
        worst = max(violated, key=lambda entry: entry.by_db or np.inf)
        text = f"the {POINT_NAMES[name]} violates {len(violated)} constraint(s), "
        text += f"most of all {worst.owner}'s {worst.limit}"
        if worst.by_db is not None:
            text += f" by {worst.by_db:.2f} dB"
        remedy = self._ignored_constraints if name == self._judged else None
        # The warning about convergence may have given this remedy already.
        if remedy and remedy not in str(self._not_converged):
            text += f"; {remedy}"
        return Notice("limits_broken", text)

    def _radios_off(self) -> Notice | None:
        """The warning about radios that are off at the end, or that a fault may turn off again."""
        power_dbm: Array = figure_of(self.points["last"], "power_dbm")
        by_chance = self.scenario.timeline.asleep_by_chance(np.array(self.slot))
        members = set(self.scenario.timeline.members(self.slot))
        fractions: dict[int, float] = {}
        for radio in self.on_air.radios_off:
            link = radio.link - 1
            is_silent = np.max(power_dbm[link]) == -np.inf
            if link in members and (is_silent or by_chance[link]):
                fractions[link] = radio.share_of_slots
        if not fractions:
            return None
        links = list(fractions)
        largest = max(fractions.values())
        text = f"link(s) {format_links(links)} sent nothing in up to {largest:.1%} of slots"
        if by_chance[links].any():
            text += "; the averages give the powers used while a radio is on"
        return Notice("radio_off", text)

    def _stopped_early(self) -> Notice | None:
        """The warning that the run stopped on convergence while something still disturbs it."""
        algorithm = self.scenario.spec.algorithm
        if not (algorithm.until_settled and self.converged and self.slot < algorithm.slots):
            return None
        causes: list[str] = []
        if self._lasting_faults:
            causes.append(fault_names(self._lasting_faults))
        if self.scenario.timeline.continuous:
            causes.append(self.scenario.timeline.changed_by)
        if not causes:
            return None
        return Notice(
            "lasting_faults",
            f"the run stopped at slot {self.slot} under {' and '.join(causes)}; a longer run may "
            "leave the optimum again, or diverge",
        )

    def _slack_relaxation(self) -> Notice | None:
        last = self.points["last"]
        violated = [LIMITS[entry.limit] for entry in last.limits_broken]
        if not any(isinstance(limit, QualityLimit) and not limit.is_floor for limit in violated):
            return None
        relaxed_violation = last.figure(Violation.key)
        if relaxed_violation is None or relaxed_violation >= _RELAXED_TOLERANCE:
            return None
        return Notice(
            "slack_relaxation",
            "the relaxation is slack: its constraints hold, yet a true SINR is above its maximum",
        )
