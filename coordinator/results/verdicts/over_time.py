"""The verdict and the warnings of a run that is judged by its mean rates over time.

Its powers take turns, so neither the last ones nor their averages are judged. The constraints on
powers and SINRs must hold in every slot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array, finite, to_db
from ....nodes.wire.addresses import format_links
from ...reference.objectives.catalogue import OBJECTIVES
from ...scenario.checks.fault_effects import fault_names
from ...scenario.checks.remedies import Remedy
from ...scenario.model import Scenario
from ...scenario.parsing.size_limits import MOST_SLOTS
from ..metrics.over_time import PLATEAU_TOLERANCE, shortfalls
from ..schema import BrokenLimit, OnAir, OverTime, PointSummary, Reference, Verdict
from .outage_target import outage_notices
from .point_verdict import judge_point

NEAR_OPTIMUM = 0.95
"""A run has reached its aim with this fraction of the value of the best time sharing."""
# A link is starved if its mean rate is below this fraction of the highest.
_STARVED = 1e-6
_AMPLE_SLOTS = 6000


def missed_minima(scenario: Scenario, mean_rate: Array, last_slot: int) -> list[BrokenLimit]:
    """Each `mean_rate_min` that is missed by a link that was ever in the network."""
    timeline = scenario.timeline
    change_slots = [slot for slot in (0, *timeline.change_slots) if slot <= last_slot]
    ever_present = sorted({link for slot in change_slots for link in timeline.members(slot)})
    missed_by: list[float] = shortfalls(scenario.network, mean_rate).tolist()
    return [
        BrokenLimit(link=link + 1, limit="mean_rate_min", by_db=finite(-to_db(1 - missed_by[link])))
        for link in ever_present
        if missed_by[link] > 0
    ]


@dataclass(frozen=True, eq=False)
class FinalMeanRates:
    """A run at its last slot, which gives the run's `verdict` and its `notices`.

    Attributes:
        mean_rate: `[link]`, in bit/s/Hz.
        points: The last iterate and both averages.
        infeasible: Whether it is known that the constraints cannot be met.
    """

    scenario: Scenario
    slot: int
    mean_rate: Array
    figures: OverTime
    reference: Reference | None
    on_air: OnAir
    points: dict[str, PointSummary]
    infeasible: bool

    @property
    def verdict(self) -> Verdict:
        of_points = {name: judge_point(point, None) for name, point in self.points.items()}
        return Verdict(judged="mean_rate", holds=self._holds(), text=self._text(), **of_points)

    def notices(self) -> list[Notice]:
        notices = [
            self._not_converged(),
            self._below_optimum(),
            self._minima_missed(),
            self._constraints_violated(),
            self._links_starved(),
            *outage_notices(self.scenario, self.on_air, self.slot + 1),
        ]
        return [notice for notice in notices if notice is not None]

    @property
    def _seeks_objective(self) -> bool:
        return self.scenario.objective is not None

    @property
    def _converged(self) -> bool:
        return self.figures.converged_at is not None

    @cached_property
    def _starved(self) -> list[int]:
        span = self.scenario.timeline.span_at(self.slot)
        counted = span.network.links.counted.any(axis=0)
        rates = self.mean_rate[span.members]
        starved: list[int] = np.flatnonzero(counted & (rates <= _STARVED * rates.max())).tolist()
        return [span.members[link] for link in starved]

    def _holds(self) -> bool | None:
        if self.figures.limits_broken or self.on_air.limits_broken or self._starved:
            return False
        fraction = self.figures.fraction_of_optimum
        if self.reference is None or fraction is None:
            return None
        if fraction < NEAR_OPTIMUM:
            return False
        return True if self.reference.certified else None

    @property
    def _aim(self) -> str:
        """The reference in words."""
        assert self.reference is not None and self.figures.optimum is not None
        best = "optimal" if self.reference.certified else "best known"
        return f"the {best} time sharing of {self.figures.optimum.patterns_of}"

    def _text(self) -> str:
        figures = self.figures
        quantity = OBJECTIVES[self.scenario.judged_by].quantity
        text = f"Over all slots the {quantity} is {figures.mean_rate_geometric or 0:.4g} bit/s/Hz"
        if figures.fraction_of_optimum is not None:
            text += f", which is {figures.fraction_of_optimum:.1%} of that of {self._aim}."
        elif self.scenario.timeline.ever_changes:
            text += "; no optimum is known on a network that changes."
        else:
            text += "; its distance from the optimum is not known."
        if figures.limits_broken:
            text += f" {len(figures.limits_broken)} link(s) miss their mean_rate_min."
        elif self.scenario.network.links.mean_rate_min.any():
            text += " Every mean_rate_min is met."
        if self.on_air.limits_broken:
            text += f" {len(self.on_air.limits_broken)} constraint(s) were violated in some slots."
        if not self._seeks_objective:
            text = f"This method does not seek proportional fairness. {text}"
        return text

    def _more_slots(self) -> str:
        slots = min(MOST_SLOTS, max(4 * self.slot, _AMPLE_SLOTS))
        return Remedy.MORE_SLOTS.text({"algorithm.slots": slots})

    def _not_converged(self) -> Notice | None:
        # More slots do nothing for a link that the method never serves.
        if self._converged or not self._seeks_objective or self._starved:
            return None
        return Notice(
            "not_settled",
            f"not converged: the mean rates still move by more than {PLATEAU_TOLERANCE:.0%} "
            f"towards the end; {self._more_slots()}",
        )

    def _below_optimum(self) -> Notice | None:
        fraction = self.figures.fraction_of_optimum
        if fraction is None or fraction >= NEAR_OPTIMUM:
            return None
        if not (self._converged and self._seeks_objective):
            return None
        text = f"the mean rates reach only {fraction:.1%} of {self._aim}"
        if self.scenario.faults:
            text += f", under {fault_names(self.scenario.faults)}"
        return Notice("below_optimum", f"{text}; sinrlab solve gives that schedule")

    def _minima_missed(self) -> Notice | None:
        missed = self.figures.limits_broken
        if not missed:
            return None
        worst = max(missed, key=lambda entry: entry.by_db or np.inf)
        link = (worst.link or 0) - 1
        text = (
            f"{len(missed)} link(s) miss their mean_rate_min, most of all {worst.owner}, with "
            f"{self.mean_rate[link]:.4g} of {self.scenario.network.links.mean_rate_min[link]:g} "
            "bit/s/Hz"
        )
        if self.infeasible:
            text += "; the constraints cannot all be met, so more slots will not help"
        elif "mean_rate_min" in self.scenario.undefended:
            text += f"; the method {self.scenario.method.name!r} does not enforce it"
        return Notice("mean_rate_missed", text)

    def _constraints_violated(self) -> Notice | None:
        violated = self.on_air.limits_broken
        if not violated:
            return None
        worst = max(violated, key=lambda entry: entry.share_of_slots)
        return Notice(
            "limits_broken",
            f"the transmitted powers violated {len(violated)} constraint(s), most often "
            f"{worst.owner}'s {worst.limit}, in {worst.share_of_slots:.1%} of slots",
        )

    def _links_starved(self) -> Notice | None:
        if not self._starved:
            return None
        text = f"link(s) {format_links(self._starved)} got next to no rate in the whole run"
        return Notice("links_starved", text)
