"""What a run achieved, in plain words, and the warnings that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...nodes.base.notices import Code, Notice
from ...nodes.base.numerics import Array
from ...nodes.faults.catalogue import built_in_fault
from ...nodes.faults.outages import Crash
from ...nodes.problem.limits import LIMITS, QualityLimit
from ...nodes.rules.catalogue import RULES
from ...nodes.wire.addresses import format_links
from ..scenario.model import Scenario
from .allocation import GAP_TOLERANCE_DB, SINR_TOLERANCE_DB
from .metrics import SETTLE_WINDOW, Excess, Gap, SinrDistance, Violation
from .points import figure_of
from .references import bound_text
from .schema import OnAir, PointSummary, PointVerdict, Reference, Verdict

RESULT_CODES: frozenset[Code] = frozenset(
    ("not_settled", "sinr_far", "limits_broken", "radio_off", "lasting_faults", "slack_relaxation", "below_optimum")
)
"""The warnings that `Ending` gives."""
POINT_NAMES = {"last": "last iterate", "mean": "plain mean", "weighted": "weighted average"}
_STILL_NEPERS = 1e-7
_SWING = 0.2


def _holds(point: PointSummary, reference: Reference | None) -> PointVerdict:
    def within(key: str, tolerance: float) -> bool | None:
        return point.figure(key) is not None and abs(point.figure(key)) <= tolerance if reference else None

    utility, sinr = within(Gap.key, GAP_TOLERANCE_DB), within(SinrDistance.key, SINR_TOLERANCE_DB)
    if reference and reference.bound is not None and (gap := point.figure(Gap.key)) is not None:
        # Powers within the limits can beat the best known, and by a hair even a certified optimum.
        utility = utility or (gap < 0 and not point.limits_broken)
    return PointVerdict(utility=utility, limits=not point.limits_broken, sinr=sinr)


def _db(value: float | None) -> str:
    return "infinitely many dB" if value is None else f"{abs(value):.{4 if abs(value) < 0.1 else 2}f} dB"


@dataclass(frozen=True, eq=False)
class Ending:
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

    @property
    def solved(self) -> bool:
        return self.reference is not None

    @cached_property
    def _lasting_faults(self) -> list[str]:
        return [
            f"{fault.kind} on {fault.on}"
            for fault in self.scenario.faults
            if fault.covers(self.slot) and fault.probability > 0 and not isinstance(built_in_fault(fault), Crash)
        ]

    @cached_property
    def verdict(self) -> Verdict:
        each = {name: _holds(point, self.reference) for name, point in self.points.items()}
        judged, opening = "last", ""
        if self._lasting_faults and not self.settled:
            # The paper's result: errors keep the iterate moving, and its averages come close.
            judged = max(("weighted", "mean"), key=lambda name: _rank(each[name]))
            opening = "Lasting faults keep the iterates from settling, so the averages are judged. "
        own = each[judged]
        holds = own.limits and own.utility and own.sinr
        if self.scenario.objective is None:
            holds = own.limits and self.settled
            opening += "This method seeks no optimum. "
        elif self.has_local_optima:
            # Other SINRs may be as good, and to match a point that has no proof shows nothing.
            holds = own.limits and own.utility and (True if self.reference and self.reference.certified else None)
        off = f" Link(s) {format_links(self.switched_off)} switched off." if self.switched_off else ""
        return Verdict(judged=judged, holds=holds, text=opening + self._statement(judged) + off, **each)

    def _best(self) -> str:
        saving = self.scenario.objective == "min-power"
        best = "least total power" if saving else "optimal utility"
        if self.reference and not self.reference.certified:
            best = "least total power known" if saving else "best known utility"
        elif self.reference and self.reference.bound is not None:
            best = f"certified {best}"
        return best + " within the margin of protection" * (self.scenario.margin_db is not None)

    def _statement(self, name: str) -> str:
        point = self.points[name]
        limits = "keeps every limit"
        if point.limits_broken:
            depth = point.figure(Excess.key)
            limits = f"breaks {len(point.limits_broken)} limit(s)" + (
                "" if depth is None else f" by up to {_db(depth)}"
            )
        if not self.solved:
            return f"The {POINT_NAMES[name]} {limits}; its distance from the optimum is not known."
        best = self._best()
        if (gap := point.figure(Gap.key)) is None:
            return f"The {POINT_NAMES[name]} {limits}, and with a radio off no gain in SINR gives it the {best}."
        if self.reference and (proved := bound_text(self.reference)):
            side = "from" if abs(gap) <= GAP_TOLERANCE_DB else "short of" if gap > 0 else "beyond"
            return f"The {POINT_NAMES[name]} is {_db(gap)} {side} the {best} and {limits}; {proved}."
        distance = _db(point.figure(SinrDistance.key))
        return (
            f"The {POINT_NAMES[name]} is {_db(gap)} from the {best} and {limits}; "
            f"its SINRs are at most {distance} from the optimum's."
        )

    def _advice(self) -> str:
        scenario, y = self.scenario, self.recent_y
        path = np.abs(np.diff(y, axis=0)).sum(axis=0)
        if self._radios_off():
            return "a radio is off"
        if scenario.spec.algorithm.protect_outage and not scenario.timeline.continuous:
            return "protect_outage keeps a wider margin; see the cost of protection"
        if scenario.timeline.continuous:
            return "the network keeps changing; see the gap to the moving optimum"
        if len(y) > SETTLE_WINDOW and np.ptp(y[-SETTLE_WINDOW:], axis=0).max() < _STILL_NEPERS:
            causes = "weaken the faults" if scenario.faults else "check algorithm.step"
            own_rule = ", or declare objective = None if the rule seeks no optimum" * (
                not RULES.is_built_in(scenario.method.name)
            )
            return f"the powers stand still, so more slots will not help; {causes}{own_rule}"
        if self._lasting_faults:
            return f"faults are still acting ({', '.join(self._lasting_faults)})"
        if len(y) > SETTLE_WINDOW and np.abs(y[-1] - y[0]).max() < _SWING * path.max():
            return "the powers swing back and forth; lower algorithm.step"
        return "run more slots"

    def _not_settled(self) -> Notice | None:
        verdict = self.verdict
        own: PointVerdict = getattr(verdict, verdict.judged)
        seeks = self.scenario.objective is not None
        if self.settled or (verdict.judged != "last" and (not seeks or (own.utility and own.limits))):
            return None
        if not seeks or (self.has_local_optima and verdict.judged == "last"):
            what = "the utility has not come to rest" + " within the limits" * (not own.limits)
        elif verdict.judged != "last" and self.solved:
            what = f"neither the iterates nor an average has the {self._best()} within the limits"
        elif self.solved:
            what = "the iterates have not stayed at the optimum within the limits"
        else:
            what = f"the iterates have not met the optimality test for {SETTLE_WINDOW} slots"
        unjudged = "; the optimum (--optimum) would judge the averages" * (verdict.judged != "last" and not self.solved)
        return Notice("not_settled", f"not settled: {what}; {self._advice()}{unjudged}")

    def _below_optimum(self) -> Notice | None:
        gap = self.points["last"].figure(Gap.key)
        if not (self.has_local_optima and self.settled and self.scenario.objective and self.reference):
            return None
        if gap is None or gap <= GAP_TOLERANCE_DB:
            return None
        causes = (
            "weaker faults or another start (p_init)" if self.scenario.faults else "another start (p_init) or method"
        )
        return Notice(
            "below_optimum",
            f"the run came to rest {_db(gap)} short of the {self._best()}; the problem has local optima, so "
            f"{causes} may do better",
        )

    def _sinr_far(self) -> Notice | None:
        name = self.verdict.judged
        own: PointVerdict = getattr(self.verdict, name)
        if not (own.utility and own.limits and self.scenario.objective) or own.sinr or self.has_local_optima:
            return None
        distance = _db(self.points[name].figure(SinrDistance.key))
        return Notice(
            "sinr_far",
            f"the {POINT_NAMES[name]} is near the optimum in its objective alone: an SINR is {distance} from its "
            "optimal value, since the objective is flat there; take the optimal SINRs from sinrlab solve",
        )

    def _limits_broken(self, name: str) -> Notice | None:
        if not (broken := self.points[name].limits_broken):
            return None
        worst = max(broken, key=lambda entry: entry.by_db or np.inf)
        amount = "" if worst.by_db is None else f" by {worst.by_db:.2f} dB"
        where = f"most of all {worst.owner}'s {worst.limit}{amount}"
        return Notice("limits_broken", f"the {POINT_NAMES[name]} breaks {len(broken)} limit(s), {where}")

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
        averages = "; the averages give the powers used while a radio is on" * bool(by_chance[list(off)].any())
        return Notice("radio_off", text + averages)

    def _stopped_early(self) -> Notice | None:
        algorithm = self.scenario.spec.algorithm
        causes = [*self._lasting_faults, *[self.scenario.timeline.changed_by] * self.scenario.timeline.continuous]
        if not (algorithm.until_settled and self.settled and self.slot < algorithm.slots and causes):
            return None
        return Notice(
            "lasting_faults",
            f"the run stopped at slot {self.slot} while faults were still acting ({', '.join(causes)}); a longer run "
            "may leave the optimum again, or diverge",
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
        broken = [self._limits_broken(name) for name in (("last", "weighted") if judged == "last" else (judged,))]
        aim = self._not_settled(), self._below_optimum(), self._sinr_far()
        found = *aim, *broken, self._radios_off(), self._stopped_early(), self._slack()
        return [notice for notice in found if notice is not None]


def _rank(verdict: PointVerdict) -> tuple[bool, bool]:
    return verdict.limits and verdict.utility is not False, verdict.limits and bool(verdict.utility and verdict.sinr)
