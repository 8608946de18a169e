"""What a report needs from a run, in a size that does not grow with the run's length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....coordinator.engines.setup import method_of
from ....coordinator.results.analysis.bounds import Bounds, bounds_of, why_no_bounds
from ....coordinator.results.analysis.export import series_of
from ....coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.evaluator import Evaluator
from ....coordinator.results.runs.stored import StoredRun
from ....coordinator.results.schema import Summary
from ....nodes.base.errors import InputError, SinrlabError
from ....nodes.base.numerics import Array, to_db
from ..objective_curve import ObjectiveCurve

_MIN_SAMPLES = 40
_MAX_SAMPLES = 1200
_MAX_SAMPLED_POWERS = 200_000
_BINS = 600
_MAX_OPTIMA_SOLVED = 40
LONG_RUN_SLOTS = 20_000
"""Past this many slots the start of a run shows only on a logarithmic axis."""


@dataclass(frozen=True, eq=False)
class BinnedViolations:
    """The violations by the transmitted powers. Every slot counts, so no short one can hide.

    A bin is a stretch of slots. The receivers are the links and then the monitors.

    Attributes:
        bin_starts: `[bin]`, the first slot of each.
        worst_db_by_bin: `[bin]`, the worst violation of any constraint.
        gradient_error_by_bin: `[bin]`, the largest realised gradient error.
        fraction_by_receiver: `[receiver]`, the fraction of slots with a constraint violated.
        worst_db_by_receiver: `[receiver]`, the worst violation; 0 if all were within the tolerance.
        peak_load_db: `[bin, receiver]`, the highest received power over its maximum; -inf for a
            receiver without a maximum.
    """

    bin_starts: Array
    worst_db_by_bin: Array
    gradient_error_by_bin: Array
    fraction_by_receiver: Array
    worst_db_by_receiver: Array
    peak_load_db: Array


class SampledRun:
    """A stored run, thinned out for drawing.

    Attributes:
        label: Its name in legends.
        slots: The sampled slots, from 0 to the last.
        series: The arrays of `Run.series` at those slots.
    """

    def __init__(self, stored: StoredRun, label: str) -> None:
        self.stored = stored
        self.label = label
        self.scenario = scenario = stored.scenario
        self.timeline = scenario.timeline
        self._trace = stored.trace
        if not self._trace.count:
            raise InputError(f"{stored.folder.path}: the run has no slot to draw yet")
        # A network that is too large to solve unasked is solved only if the run itself did so.
        self._may_solve = Evaluator.of(scenario, None).solves or stored.summary.optimum is not None
        affordable_samples = _MAX_SAMPLED_POWERS // (scenario.size * scenario.channels)
        self.slots = self._spaced_slots(max(_MIN_SAMPLES, min(_MAX_SAMPLES, affordable_samples)))
        self.series = series_of(Evaluator.of(scenario), self._trace, self._trace.at(self.slots))
        self.objective = ObjectiveCurve(Evaluator.of(scenario))

    def objective_values(self) -> dict[str, Array]:
        """The objective at the sampled slots, for the last iterate and both averages."""
        return self.objective.values(self._trace, self._trace.at(self.slots))

    @property
    def judged_point(self) -> str:
        """The one of those three that the verdict speaks of."""
        return self.summary.verdict.judged if self.summary.verdict else "last"

    def _spaced_slots(self, count: int) -> list[int]:
        """About `count` slots, evenly spaced along the axis that the run is drawn on."""
        last = self._trace.count - 1
        if last > LONG_RUN_SLOTS:
            positions = np.geomspace(1, last, count)
        else:
            positions = np.linspace(0, last, count)
        return np.unique(np.append(positions.round(), 0).astype(int)).tolist()

    @cached_property
    def summary(self) -> Summary:
        """The run's summary, with the optimality gaps added if it lacks them."""
        summary = self.stored.summary
        if self._may_solve and summary.tracking is None:
            return self.stored.measured(summary, solve=True)
        return summary

    @cached_property
    def series_with_optimum(self) -> dict[str, Array]:
        """As `series`, with the metrics that need the optimum.

        Each span of slots between two changes has another optimum. If there are too many spans to
        solve, only some are kept.
        """
        slots_by_span: dict[int, list[int]] = {}
        for slot in self.slots:
            slots_by_span.setdefault(self.timeline.span_at(slot).first, []).append(slot)
        stride = max(1, len(slots_by_span) // _MAX_OPTIMA_SOLVED)
        solved_spans = list(slots_by_span.values())[::stride]
        slots = [slot for span_slots in solved_spans for slot in span_slots]
        evaluator = Evaluator.of(self.scenario, self._may_solve)
        return series_of(evaluator, self._trace, self._trace.at(slots))

    @cached_property
    def bounds(self) -> Bounds | str:
        """The paper's error bounds, or the reason why there are none."""
        reason = why_no_bounds(self.scenario)
        if reason:
            return reason
        if not self._may_solve or len(self.slots) < 2:
            return "they need the optimum and a finished slot; try sinrlab bounds"
        try:
            options = method_of(self.scenario).options
            return bounds_of(self.scenario, self._trace, options, self.slots[1:])
        except SinrlabError as error:
            return str(error)

    @cached_property
    def violations(self) -> BinnedViolations:
        """One pass over the whole trace, a block of slots at a time."""
        trace = self._trace
        evaluator = Evaluator.of(self.scenario)
        bin_starts = np.array(self._spaced_slots(_BINS))
        worst_by_bin = np.zeros(len(bin_starts))
        error_by_bin = np.zeros(len(bin_starts))
        violated_slots = np.zeros(self.scenario.processes)
        worst_by_receiver = np.zeros(self.scenario.processes)
        peak_loads = np.zeros((len(bin_starts), self.scenario.processes))

        for records in trace.blocks():
            first = int(records["slot"][0])
            slots = np.arange(first, first + len(records))
            bins = np.searchsorted(bin_starts, slots, side="right") - 1
            np.maximum.at(error_by_bin, bins, records["gradient_error"])
            for span, allocation in evaluator.on_air(first, trace.header.column(records, "power")):
                span_bins = bins[span.first - first : span.end - first]
                receivers = np.array(span.receivers)
                violation_db = allocation.link_excess_db()  # [slot, receiver]
                np.maximum.at(worst_by_bin, span_bins, violation_db.max(axis=1))
                np.maximum.at(worst_by_receiver, receivers, violation_db.max(axis=0))
                violated_slots[receivers] += (violation_db > LIMIT_TOLERANCE_DB).sum(axis=0)
                loads = allocation.receiver_loads
                if loads is not None:
                    np.maximum.at(peak_loads, (span_bins[:, None], receivers), loads)

        return BinnedViolations(
            bin_starts=bin_starts,
            worst_db_by_bin=worst_by_bin,
            gradient_error_by_bin=error_by_bin,
            fraction_by_receiver=violated_slots / trace.count,
            worst_db_by_receiver=np.where(violated_slots > 0, worst_by_receiver, 0.0),
            peak_load_db=to_db(peak_loads),
        )
