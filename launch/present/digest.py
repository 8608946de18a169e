"""What a report needs from a run, in a size that does not grow with the run's length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...coordinator.engines.setup import rule_options
from ...coordinator.log.trace import Trace
from ...coordinator.radio.network import LIMIT_TOLERANCE_DB
from ...coordinator.radio.timeline import Timeline
from ...coordinator.results.bounds import Bounds, bounds_of, why_no_bounds
from ...coordinator.results.export import series_of
from ...coordinator.results.summary import POINTS, with_optimum
from ...coordinator.results.tracking import MOST_POWERS_UNASKED, target_of
from ...nodes.base.errors import InputError, SinrlabError
from ...nodes.base.numerics import DB_PER_NEPER, Array
from ..api.results import Run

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


class RunDigest:
    def __init__(self, run: Run, label: str) -> None:
        self.run = run
        self.label = label
        self.scenario = scenario = run.scenario
        self.timeline = Timeline(scenario)
        self._trace = Trace(run.folder / "trace.bin")
        self._trace.count = min(self._trace.count, run.slots + 1)
        if not self._trace.count:
            raise InputError(f"{run.folder}: the run has no slot to draw yet")
        self.solvable = scenario.size * scenario.channels <= MOST_POWERS_UNASKED or run.summary["optimum"] is not None
        self.slots = self._spread(
            max(40, min(_MOST_SAMPLES, _MOST_SAMPLED_POWERS // (scenario.size * scenario.channels)))
        )
        self.series = series_of(self.timeline, self._trace, self._trace.at(self.slots))

    def _spread(self, count: int) -> list[int]:
        last = self._trace.count - 1
        spread = np.geomspace(1, last, count) if last > LONG_RUN else np.linspace(0, last, count)
        return np.unique(np.append(spread.round(), 0).astype(int)).tolist()

    @cached_property
    def summary(self) -> dict[str, Any]:
        summary = self.run.summary
        return (
            with_optimum(summary, self.timeline, self._trace) if self.solvable and not summary["optimum"] else summary
        )

    @cached_property
    def gaps(self) -> dict[str, Array]:
        """By point, at `slots`; NaN where no optimum was solved."""
        gaps = {point: np.full(len(self.slots), np.nan) for point in POINTS}
        by_span: dict[int, list[int]] = {}
        for index, slot in enumerate(self.slots if self.solvable else ()):
            by_span.setdefault(self.timeline.span_at(slot).first, []).append(index)
        for first, indices in list(by_span.items())[:: max(1, len(by_span) // _MOST_OPTIMA)]:
            span = self.timeline.span_at(first)
            try:
                target = target_of(span.network, self.scenario.spec.algorithm.method)
            except SinrlabError:
                continue
            for point, prefix in POINTS.items() if target else ():
                y = np.atleast_3d(self.series[f"{prefix}power_dbm"][indices]).swapaxes(1, 2) / DB_PER_NEPER
                gaps[point][indices] = target and target.gap_db(y[..., span.members])
        return gaps

    @cached_property
    def bounds(self) -> Bounds | str:
        """The bounds, or why there are none."""
        if reason := why_no_bounds(self.scenario):
            return reason
        if not self.solvable or len(self.slots) < 2:
            return "they need the optimum and a finished slot; try sinrlab bounds"
        try:
            return bounds_of(self.scenario, self._trace, rule_options(self.scenario), self.slots[1:])
        except SinrlabError as error:
            return str(error)

    @cached_property
    def breaches(self) -> Breaches:
        trace, size = self._trace, self.scenario.size
        starts = np.array(self._spread(_BINS))
        worst, error = np.zeros((2, len(starts)))
        broken, deepest = np.zeros((2, size))
        for records in trace.blocks():
            first = int(records["slot"][0])
            bins = np.searchsorted(starts, np.arange(first, first + len(records)), side="right") - 1
            np.maximum.at(worst, bins, records["excess_db"])
            np.maximum.at(error, bins, records["gradient_error"])
            # The trace knows in which slots a limit was broken, which spares the others a second look.
            if records["excess_db"].max() <= LIMIT_TOLERANCE_DB:
                continue
            for span in self.timeline.spans(first, first + len(records)):
                power = trace.header.column(records, "power")[span.first - first : span.end - first][..., span.members]
                if span.members and (kinds := span.network.excess_db(power)):
                    excess = np.max([kind.max(axis=1) for kind in kinds.values()], axis=0)
                    broken[span.members] += (excess > LIMIT_TOLERANCE_DB).sum(axis=0)
                    deepest[span.members] = np.maximum(deepest[span.members], excess.max(axis=0))
        return Breaches(starts, worst, error, broken / trace.count, np.where(broken > 0, deepest, 0.0))
