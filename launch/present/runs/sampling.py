"""What a report needs from a run, in a size that does not grow with the run's length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....coordinator.engines.setup import method_of
from ....coordinator.results.bounds import Bounds, bounds_of, why_no_bounds
from ....coordinator.results.export import series_of
from ....coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.schema import Summary
from ....coordinator.results.stored import StoredRun
from ....nodes.base.errors import InputError, SinrlabError
from ....nodes.base.numerics import Array, to_db

_MOST_SAMPLES = 1200
_MOST_SAMPLED_POWERS = 200_000
_BINS = 600
_MOST_OPTIMA = 40
LONG_RUN = 20_000
"""Past this many slots the start of a run shows only on a logarithmic axis."""


@dataclass(frozen=True, eq=False)
class Breaches:
    """Of the powers really on the air, over every slot."""

    bin_starts: Array
    worst_in_bin: Array
    error_in_bin: Array
    """The largest realised gradient error."""
    share_by_link: Array
    worst_by_link: Array
    receiver_peaks: Array
    """`[bin, link or monitor]`: the highest level in dB over the limit, and -inf without one."""


class SampledRun:
    def __init__(self, run: StoredRun, label: str) -> None:
        self.run = run
        self.label = label
        self.scenario = scenario = run.scenario
        self.timeline = scenario.timeline
        self._trace = run.trace
        if not self._trace.count:
            raise InputError(f"{run.folder.path}: the run has no slot to draw yet")
        self.solvable = Evaluator.of(scenario, None).solves or run.summary.optimum is not None
        self.slots = self._spread(
            max(40, min(_MOST_SAMPLES, _MOST_SAMPLED_POWERS // (scenario.size * scenario.channels)))
        )
        self.series = series_of(Evaluator.of(scenario), self._trace, self._trace.at(self.slots))

    def _spread(self, count: int) -> list[int]:
        last = self._trace.count - 1
        spread = np.geomspace(1, last, count) if last > LONG_RUN else np.linspace(0, last, count)
        return np.unique(np.append(spread.round(), 0).astype(int)).tolist()

    @cached_property
    def summary(self) -> Summary:
        summary = self.run.summary
        return (
            self.run.measured(summary, solve=True)
            if self.solvable and summary.tracking is None
            else summary
        )

    @cached_property
    def judged(self) -> dict[str, Array]:
        """As `series`, with the metrics that need the optimum, at the slots for which there is time to solve."""
        by_span: dict[int, list[int]] = {}
        for slot in self.slots:
            by_span.setdefault(self.timeline.span_at(slot).first, []).append(slot)
        slots = [
            slot
            for own in list(by_span.values())[:: max(1, len(by_span) // _MOST_OPTIMA)]
            for slot in own
        ]
        return series_of(
            Evaluator.of(self.scenario, self.solvable), self._trace, self._trace.at(slots)
        )

    @cached_property
    def bounds(self) -> Bounds | str:
        """The bounds, or why there are none."""
        if reason := why_no_bounds(self.scenario):
            return reason
        if not self.solvable or len(self.slots) < 2:
            return "they need the optimum and a finished slot; try sinrlab bounds"
        try:
            return bounds_of(
                self.scenario, self._trace, method_of(self.scenario).options, self.slots[1:]
            )
        except SinrlabError as error:
            return str(error)

    @cached_property
    def breaches(self) -> Breaches:
        trace, size = self._trace, self.scenario.processes
        starts = np.array(self._spread(_BINS))
        worst, error = np.zeros((2, len(starts)))
        broken, deepest = np.zeros((2, size))
        peaks = np.zeros((len(starts), size))
        for records in trace.blocks():
            first = int(records["slot"][0])
            bins = np.searchsorted(starts, np.arange(first, first + len(records)), side="right") - 1
            np.maximum.at(error, bins, records["gradient_error"])
            for span, at in Evaluator.of(self.scenario).on_air(
                first, trace.header.column(records, "power")
            ):
                excess = at.link_excess_db()
                np.maximum.at(
                    worst, bins[span.first - first : span.end - first], excess.max(axis=1)
                )
                if at.receiver_loads is not None:
                    np.maximum.at(
                        peaks,
                        (
                            bins[span.first - first : span.end - first, None],
                            np.array(span.receivers),
                        ),
                        at.receiver_loads,
                    )
                broken[span.receivers] += (excess > LIMIT_TOLERANCE_DB).sum(axis=0)
                deepest[span.receivers] = np.maximum(deepest[span.receivers], excess.max(axis=0))
        return Breaches(
            starts,
            worst,
            error,
            broken / trace.count,
            np.where(broken > 0, deepest, 0.0),
            to_db(peaks),
        )
