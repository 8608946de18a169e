"""What a run achieved, in plain words, and the warnings that follow from it."""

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
from ..metrics.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, SINR_TOLERANCE_DB
from ..metrics.definitions import SETTLE_WINDOW, Excess, Gap, SinrDistance, Violation
from ..points import figure_of
from ..references import bound_text
from ..schema import OnAir, PointSummary, PointVerdict, Reference, Verdict
from .advice import Advisor, ignored_constraints
from .outage_target import outage_notices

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
    )
)
"""The warnings that `FinalState` gives."""
POINT_NAMES = {"last": "last iterate", "mean": "plain mean", "weighted": "weighted average"}


def _holds(point: PointSummary, reference: Reference | None) -> PointVerdict:
    def within(key: str, tolerance: float) -> bool | None:
        return (
            point.figure(key) is not None and abs(point.figure(key)) <= tolerance
            if reference
            else None
        )

    utility, sinr = within(Gap.key, GAP_TOLERANCE_DB), within(SinrDistance.key, SINR_TOLERANCE_DB)
    if reference and reference.bound is not None and (gap := point.figure(Gap.key)) is not None:
        # Powers within the limits can beat the best known, and by a hair even a certified optimum.
        utility = utility or (gap < 0 and not point.limits_broken)
    return PointVerdict(utility=utility, limits=not point.limits_broken, sinr=sinr)


def _db(value: float | None) -> str:
    return (
        "infinitely many dB"
        if value is None
        else f"{abs(value):.{4 if abs(value) < 0.1 else 2}f} dB"
    )


@dataclass(frozen=True, eq=False)
class FinalState:
    """A run at its last slot."""

    scenario: Scenario
    slot: int
    points: dict[str, PointSummary]
    reference: Reference | None
    settled: bool
    on_air: OnAir
    recent_y: Array
    """`[slot, channel, member]`, the last iterates."""
    has_local_optima: bool
    switched_off: list[int]
    infeasible: bool = False
    """Whether it was known at the start that no powers meet the constraints."""
    solver_failed: bool = False
    """Whether the optimum was sought and not found."""

    @property
    def solved(self) -> bool:
        return self.reference is not None

    @cached_property
    def _lasting_faults(self) -> list[Placement]:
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
    def verdict(self) -> Verdict:
        each = {name: _holds(point, self.reference) for name, point in self.points.items()}
        judged = "last"
        sentences: list[str] = []
        if self._lasting_faults and not self.settled:
            # The paper's result: errors keep the iterate moving, and its averages come close.
            judged = max(("weighted", "mean"), key=lambda name: _rank(each[name]))
            if self._advisor.stands_still:
                sentences.append("The powers stand still under faults that are still acting.")
            else:
                sentences.append(
                    "Faults are still acting and the powers move, so an average is judged."
                )
        point = each[judged]
        holds = point.limits and point.utility and point.sinr
        if self.scenario.objective is None:
            holds = point.limits and self.settled
            sentences.append("This method seeks no optimum.")
        elif self.has_local_optima:
            # Other SINRs may be as good, and to match a point that has no proof shows nothing.
            certified = True if self.reference and self.reference.certified else None
            holds = point.limits and point.utility and certified
        sentences.append(self._statement(judged))
        if judged != "last" and point.limits and self.on_air.limits_broken:
            sentences.append("The powers transmitted slot by slot did not always meet them.")
        if self.switched_off:
            sentences.append(f"Link(s) {format_links(self.switched_off)} switched off.")
        return Verdict(judged=judged, holds=holds, text=" ".join(sentences), **each)

    def _best(self) -> str:
        objective = OBJECTIVES[self.scenario.objective or "utility"]
        best = objective.best
        if self.reference and not self.reference.certified:
            best = objective.best_known
        elif self.reference and self.reference.bound is not None:
            best = f"certified {best}"
        if self.scenario.margin_db is not None and has_protected_receivers(self.scenario.timeline):
            best += " within the margin of protection"
        return best

    def _statement(self, name: str) -> str:
        point = self.points[name]
        subject = f"The {POINT_NAMES[name]}"
        limits = f"meets all constraints to within {LIMIT_TOLERANCE_DB} dB"
        if point.limits_broken:
            limits = f"violates {len(point.limits_broken)} constraint(s)"
            depth = point.figure(Excess.key)
            if depth is not None:
                limits += f" by up to {_db(depth)}"
        if not self.solved:
            return f"{subject} {limits}; its distance from the optimum is not known."
        best = self._best()
        gap = point.figure(Gap.key)
        if gap is None:
            return f"{subject} {limits}, and with a radio off no gain in SINR gives it the {best}."
        if self.reference and (proved := bound_text(self.reference)):
            side = "from" if abs(gap) <= GAP_TOLERANCE_DB else "short of" if gap > 0 else "beyond"
            return f"{subject} is {_db(gap)} {side} the {best} and {limits}; {proved}."
        distance = _db(point.figure(SinrDistance.key))
        return f"{subject} is {_db(gap)} from the {best}, with a largest SINR error of {distance}, and {limits}."

    @cached_property
    def _ignored_constraints(self) -> str | None:
        if self.infeasible:
            return None
        return ignored_constraints(self.scenario, self.points[self.verdict.judged])

    def _advice(self) -> str:
        if self.infeasible and (self.points["last"].limits_broken or not self.solved):
            return "no powers meet the constraints as they are set, so more slots will not help"
        if self._radios_off():
            return "a radio is off, and no setting makes up for that"
        # A run that is judged by its plateau may violate what its method ignores.
        if self._ignored_constraints and self.scenario.objective and not self.has_local_optima:
            return self._ignored_constraints
        return self._advisor.advice()

    @cached_property
    def _not_settled(self) -> Notice | None:
        averaged = self.verdict.judged != "last"
        point: PointVerdict = getattr(self.verdict, self.verdict.judged)
        seeks = self.scenario.objective is not None
        if self.settled or (averaged and (not seeks or (point.utility and point.limits))):
            return None
        if not seeks or (self.has_local_optima and not averaged):
            what = "the utility has not plateaued"
            if not point.limits:
                what += " within the constraints"
        elif averaged and self.solved:
            what = f"no iterate or average has the {self._best()} and meets the constraints"
        elif self.solved:
            what = "the iterates have not stayed at the optimum"
        else:
            what = f"the iterates have not met the optimality test for {SETTLE_WINDOW} slots"
        text = f"not converged: {what}; {self._advice()}"
        if averaged and not self.solved and not self.infeasible and not self.solver_failed:
            text += f"; {Remedy.JUDGE_AVERAGES.text()}"
        return Notice("not_settled", text)

    def _below_optimum(self) -> Notice | None:
        gap = self.points["last"].figure(Gap.key)
        if not (
            self.has_local_optima and self.settled and self.scenario.objective and self.reference
        ):
            return None
        if gap is None or gap <= GAP_TOLERANCE_DB:
            return None
        cause = "the problem has local optima"
        if self._lasting_faults:
            cause += ", and faults are still acting"
        return Notice(
            "below_optimum",
            f"the run plateaued {_db(gap)} short of the {self._best()}; {cause}, so no setting is "
            f"sure to close the gap; {Remedy.SOLVE_FOR_POWERS.text()}",
        )

    def _sinr_far(self) -> Notice | None:
        name = self.verdict.judged
        point: PointVerdict = getattr(self.verdict, name)
        if not (point.utility and point.limits and self.scenario.objective):
            return None
        if point.sinr or self.has_local_optima:
            return None
        distance = _db(self.points[name].figure(SinrDistance.key))
        return Notice(
            "sinr_far",
            f"the {POINT_NAMES[name]} is near the optimum in its objective alone: an SINR is "
            f"{distance} from its optimal value, since the objective is flat there; "
            f"{Remedy.SOLVE_FOR_SINRS.text()}",
        )

    def _limits_broken(self, name: str) -> Notice | None:
        broken = self.points[name].limits_broken
        if not broken:
            return None
        worst = max(broken, key=lambda entry: entry.by_db or np.inf)
        text = f"the {POINT_NAMES[name]} violates {len(broken)} constraint(s), "
        text += f"most of all {worst.owner}'s {worst.limit}"
        if worst.by_db is not None:
            text += f" by {worst.by_db:.2f} dB"
        ignored = self._ignored_constraints if name == self.verdict.judged else None
        if ignored and ignored not in str(self._not_settled):
            text += f"; {ignored}"
        return Notice("limits_broken", text)

    def _radios_off(self) -> Notice | None:
        """Those that are off at the end, or that a lasting fault may switch off again."""
        power: Array = figure_of(self.points["last"], "power_dbm")
        silent = np.isneginf(power.reshape(self.scenario.size, -1)).all(axis=1)
        by_chance = self.scenario.timeline.asleep_by_chance(np.array(self.slot))
        members = set(self.scenario.timeline.members(self.slot))
        off = {
            radio.link - 1: radio.share_of_slots
            for radio in self.on_air.radios_off
            if radio.link - 1 in members and (by_chance | silent)[radio.link - 1]
        }
        if not off:
            return None
        text = f"link(s) {format_links(list(off))} sent nothing in up to {max(off.values()):.1%} of slots"
        averages = "; the averages give the powers used while a radio is on" * bool(
            by_chance[list(off)].any()
        )
        return Notice("radio_off", text + averages)

    def _stopped_early(self) -> Notice | None:
        algorithm = self.scenario.spec.algorithm
        timeline = self.scenario.timeline
        causes = [fault_names(self._lasting_faults)] if self._lasting_faults else []
        if timeline.continuous:
            causes.append(timeline.changed_by)
        if not (
            algorithm.until_settled and self.settled and self.slot < algorithm.slots and causes
        ):
            return None
        return Notice(
            "lasting_faults",
            f"the run stopped at slot {self.slot} under {' and '.join(causes)}; a longer run may "
            "leave the optimum again, or diverge",
        )

    def _slack(self) -> Notice | None:
        last = self.points["last"]
        kinds = [LIMITS[entry.limit] for entry in last.limits_broken]
        over_cap = any(isinstance(kind, QualityLimit) and not kind.is_floor for kind in kinds)
        if not over_cap or (violation := last.figure(Violation.key)) is None or violation >= 1e-3:
            return None
        text = "the relaxation is slack: its constraints hold, yet a true SINR stands above its cap"
        return Notice("slack_relaxation", text)

    def notices(self) -> list[Notice]:
        judged = self.verdict.judged
        broken = [
            self._limits_broken(name)
            for name in (("last", "weighted") if judged == "last" else (judged,))
        ]
        aim = self._not_settled, self._below_optimum(), self._sinr_far()
        found = *aim, *broken, self._radios_off(), self._stopped_early(), self._slack()
        missed = outage_notices(self.scenario, self.on_air, self.slot + 1)
        return [notice for notice in found if notice is not None] + missed


def _rank(verdict: PointVerdict) -> tuple[bool, bool]:
    return verdict.limits and verdict.utility is not False, verdict.limits and bool(
        verdict.utility and verdict.sinr
    )
