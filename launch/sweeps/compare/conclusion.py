"""A comparison's result in one sentence.

An `Entry` holds the trials of one method at one point of the grid of settings. At each point, the
leader is the method with the best mean. It is the winner only if its paired 95% interval against
every other method lies on the better side of zero.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ....coordinator.scenario.settings import value_text
from ...present.tables import format_number
from ..summaries.statistics import Estimate
from .entries import Entry, Measure, difference_of, paired_rows

# A lead under this fraction of the value is no lead. Without random faults an interval has no
# width, and two methods that converge to one optimum would be ranked by their last digits.
_NEGLIGIBLE = 1e-4
_MOST_NAMED = 3


class Ranking(NamedTuple):
    """The methods at one point of the grid.

    Attributes:
        entries: Those that have a value, the best first.
        leads: For each after the first, by how much the first is better, trial by trial.
        tied: Those whose interval does not show that the first is better.
    """

    entries: list[Entry]
    leads: dict[str, Estimate]
    tied: list[Entry]

    @property
    def winner(self) -> Entry | None:
        return self.entries[0] if self.leads and not self.tied else None


def _listed(words: Sequence[str]) -> str:
    """Joins names for a sentence, as in "a, b and c", or "a, b, c and 4 more"."""
    if len(words) > _MOST_NAMED + 1:
        words = [*words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _failures(entries: Sequence[Entry]) -> str:
    """What makes one method's means look too good, such as "diverges in 2 of 9 trials"."""
    trials = sum(len(entry.rows) + entry.diverged for entry in entries)
    counts = {
        "violates constraints": sum(entry.violating for entry in entries),
        "diverges": sum(entry.diverged for entry in entries),
    }
    return " and ".join(
        f"{failure} in {count:,} of {trials:,} trials" for failure, count in counts.items() if count
    )


class Judge(NamedTuple):
    """Ranks methods by the measure `name`, and words the result."""

    name: str
    measure: Measure
    one_network: bool

    def rank(self, entries: Sequence[Entry]) -> Ranking:
        """The ranking of the entries of one point."""
        means: dict[str, float] = {}
        for entry in entries:
            mean = entry.estimates[self.name].mean
            if mean is not None and not math.isnan(mean):
                means[entry.method] = mean
        ranked = [entry for entry in entries if entry.method in means]
        ranked.sort(key=lambda entry: means[entry.method], reverse=not self.measure.is_cost)

        leads: dict[str, Estimate] = {}
        tied: list[Entry] = []
        for other in ranked[1:]:
            leader = ranked[0]
            higher, lower = (other, leader) if self.measure.is_cost else (leader, other)
            lead = difference_of(paired_rows(higher.rows, lower.rows), self.name, self.one_network)
            leads[other.method] = lead
            if not _is_clear(lead, means[leader.method]):
                tied.append(other)
        return Ranking(ranked, leads, tied)

    def conclusion(self, points: Sequence[Sequence[Entry]]) -> str:
        """One sentence on the entries of all points."""
        if not any(entry.rows for entries in points for entry in entries):
            return "No trial finished: each diverged, or its network is infeasible."
        rankings = [self.rank(entries) for entries in points]
        if not any(ranking.entries for ranking in rankings):
            return f"No method has a {self.measure.words}, so the data do not separate them."
        if len({entry.method for ranking in rankings for entry in ranking.entries}) == 1:
            return self._of_lone_method(points, rankings)
        if len(rankings) == 1:
            return self._of_one_point(rankings[0])
        return self._of_grid(rankings)

    @property
    def _best(self) -> str:
        return f"the {'lowest' if self.measure.is_cost else 'highest'} {self.measure.words}"

    def _amount(self, value: float | None) -> str:
        return f"{format_number(value, self.measure.form)} {self.measure.unit}".strip()

    def _interval(self, lead: Estimate) -> str:
        samples = f"{lead.samples:,} {'trials on one network' if self.one_network else 'networks'}"
        if lead.low is None or lead.high is None:
            return samples
        if f"{lead.low:z.3g}" == f"{lead.high:z.3g}":
            return f"the same in {samples}"
        return f"paired 95% interval {lead.low:z.3g} to {lead.high:z.3g}, {samples}"

    def _of_lone_method(self, points: Sequence[Sequence[Entry]], rankings: list[Ranking]) -> str:
        entries = [entry for ranking in rankings for entry in ranking.entries]
        means = [entry.estimates[self.name].mean or 0.0 for entry in entries]
        amount = self._amount(max(means))
        if len(means) > 1:
            amount = f"{format_number(min(means), self.measure.form)} to {amount}"
        text = f"The {self.measure.words} of {entries[0].method} is {amount}"
        failures = _failures(entries)
        if failures:
            text += f", but it {failures}"
        if len(points[0]) > 1:
            text += "; no other method finished a trial"
        return f"{text}."

    def _of_one_point(self, ranking: Ranking) -> str:
        leader = ranking.entries[0]
        amount = self._amount(leader.estimates[self.name].mean)
        if ranking.winner is None:
            return self._of_tie(ranking, amount)
        second = ranking.entries[1].method
        lead = ranking.leads[second]
        text = f"{leader.method} has {self._best}, {amount}"
        failures = _failures([leader])
        if not failures:
            return f"{text}, and beats {second} by {lead.mean:.3g} ({self._interval(lead)})."
        text += f", but it {failures}"
        sound = self.rank([entry for entry in ranking.entries if not _failures([entry])])
        if sound.winner is not None:
            text += f"; {sound.winner.method} is the best of those that never do"
        elif len(sound.entries) == 1:
            text += f"; only {sound.entries[0].method} never does"
        return f"{text}."

    def _of_tie(self, ranking: Ranking, amount: str) -> str:
        group = [ranking.entries[0], *ranking.tied]
        others = _listed([entry.method for entry in ranking.tied])
        text = f"The data do not separate {group[0].method} from {others} on {self.measure.words}"
        lead = ranking.leads[ranking.tied[0].method]
        if lead.samples < 2:
            text += ", since an interval needs several trials (--networks or --seeds)"
        elif lead.low is None or lead.low > 0 or lead.low == lead.high:
            text += f", which is about {amount}"
        else:
            text += f", which is about {amount} (the first two differ by {lead.mean:z.3g}; "
            text += f"{self._interval(lead)})"
        failing = [entry.method for entry in group if entry.violating]
        if failing:
            text += f"; constraints are violated by {_listed(failing)}"
        return f"{text}."

    def _of_grid_without_winner(self, rankings: list[Ranking]) -> str:
        text = (
            f"The data do not separate the best methods on {self.measure.words} at any of the "
            f"{len(rankings)} points"
        )
        beaten = [
            ranking.leads.keys() - {entry.method for entry in ranking.tied} for ranking in rankings
        ]
        always_beaten = sorted(beaten[0].intersection(*beaten))
        if always_beaten:
            text += f", but at each the best beats {_listed(always_beaten)}"
        return f"{text}."

    def _of_grid(self, rankings: list[Ranking]) -> str:
        wins: dict[str, list[Entry]] = {}
        for ranking in rankings:
            if ranking.winner is not None:
                wins.setdefault(ranking.winner.method, []).append(ranking.winner)
        total = len(rankings)
        if not wins:
            return self._of_grid_without_winner(rankings)
        clauses: list[str] = []
        for method, won in sorted(wins.items(), key=lambda item: -len(item[1])):
            subject = method if clauses else f"{method} has {self._best}"
            clause = f"{subject} {_where(won, total)}"
            failures = _failures(won)
            if failures:
                clause += f" (but it {failures} there)"
            clauses.append(clause)
        text = ", and ".join(clauses)
        if sum(len(won) for won in wins.values()) < total:
            return f"{text}; elsewhere the data do not separate the best methods."
        return f"{text}, by paired 95% intervals."


def _is_clear(lead: Estimate, value: float) -> bool:
    """Whether this lead of a method with this value is beyond chance and beyond rounding."""
    if lead.samples < 2 or lead.mean is None:
        return False
    if lead.low is None:
        # The other's utility is minus infinity, as when it switches a link off under "log".
        return lead.mean == math.inf
    return lead.low > 0 and lead.mean > _NEGLIGIBLE * abs(value)


def _where(won: list[Entry], total: int) -> str:
    """The points of these entries, of `total`, such as "at defaults.p_max = 0 dBm and 5 dBm"."""
    keys = list(won[0].point)
    if len(keys) == 1 and len(won) < total and len(won) <= _MOST_NAMED:
        return f"at {keys[0]} = {_listed([value_text(entry.point[keys[0]]) for entry in won])}"
    points = f"values of {keys[0]}" if len(keys) == 1 else "points"
    if len(won) < total:
        return f"at {len(won)} of {total} {points}"
    return f"at both {points}" if total == 2 else f"at all {total} {points}"
