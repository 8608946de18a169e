"""The best time sharing as a summary holds it."""

import numpy as np

from ....nodes.base.numerics import Array, finite
from ...radio.timeline import Span
from ...reference.objectives.over_time import ObjectiveOverTime, geometric_mean_rate
from ...reference.time_sharing.column_generation import TimeSharing
from ..schema import Reference, TimeSharingSummary


def reference_over_time(span: Span, objective: ObjectiveOverTime, best: TimeSharing) -> Reference:
    return Reference(
        status="certified" if best.certified else "best_known",
        objective=objective.name,
        value=finite(objective.value_of_rates(span.network, best.mean_rate)),
        bound=None,
    )


def describe_time_sharing(best: TimeSharing, span: Span, links: int) -> TimeSharingSummary:
    """The summary of a time sharing of the span's links, in a network of so many."""

    def by_link(values: Array) -> list[float | None]:
        of_all = np.full(links, np.nan)
        of_all[span.members] = values
        return [finite(value) for value in of_all.tolist()]

    return TimeSharingSummary(
        patterns_of=best.patterns_of,
        fractions=best.fractions.tolist(),
        patterns_mw=[by_link(power) for power in best.patterns.power],
        mean_rate=by_link(best.mean_rate),
        mean_rate_geometric=finite(geometric_mean_rate(span.network, best.mean_rate)),
    )
