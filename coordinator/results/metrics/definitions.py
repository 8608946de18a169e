"""The figures that sinrlab reports. Each is one class here, and summaries, series, sweeps, tables and plots list them.

A `PointMetric` is a function of one allocation, and is given for the last iterate and both averages. A `RunMetric`
follows the powers on the air through all slots.
"""

import math
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from ....nodes.base.numerics import Array, Value, to_db
from ....nodes.problem.limits import QualityLimit, ReceiverLimit
from ...radio.network import Network
from ...radio.timeline import Span
from .allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, Allocation
from .plateau import PlateauDetector
from .slot_sums import SlotSum, counted_end
from .stretches import Stretches

SETTLE_WINDOW = 20
OUTAGE_DB = 0.001
"""A receiver is in breach from this excess on, which is well inside any margin of protection."""
_PROTECTED_KINDS = (QualityLimit, ReceiverLimit)


class Metric:
    key: ClassVar[str]
    title: ClassVar[str]
    form: ClassVar[str] = ".4f"
    least: ClassVar[float] = 0.0
    most: ClassVar[float] = math.inf
    """With `least`, the values that it can take, which an interval may not leave."""
    in_runs: ClassVar[bool] = True
    in_sweeps: ClassVar[bool] = True
    """Whether the tables and plots of runs, and of sweeps, show it. The JSON and CSV files hold every metric."""
    needs_optimum: ClassVar[bool] = False


class PointMetric(Metric):
    along: ClassVar[Literal["links", "monitors"] | None] = None
    """If it has a value for each channel of each link, or of each monitor and budget, rather than one in all."""
    summed: ClassVar[bool] = False
    """Whether a link's value is one for all its channels."""
    needs_bandwidth: ClassVar[bool] = False
    is_distance: ClassVar[bool] = False
    """Whether it is a distance in dB from what is wanted, so that its size is what counts."""
    unbounded: ClassVar[float] = math.inf
    """What a null in JSON stands for."""

    def applies(self, at: Allocation) -> bool:
        if self.needs_bandwidth:
            return at.network.bandwidth is not None
        return at.target is not None or not self.needs_optimum

    def of(self, at: Allocation) -> Value:
        raise NotImplementedError


class RunMetric(Metric):
    """One instance follows some trials side by side, over slots [first, end)."""

    summary_key: ClassVar[str | None] = None
    """Its name under a summary's `on_air`, if that is not `key`."""
    per_receiver: ClassVar[bool] = False
    """Whether it has a value for each receiver with a limit. The trial's own figure is then the largest."""
    counts_final_record: bool = True
    """Whether a mean or count takes in record N of a run of N slots. `Meter` sets it."""

    def __init__(self, shape: tuple[int, int], first: int, end: int, tolerance_db: float) -> None:
        """`shape` is the number of trials, and that of links and monitors."""
        self.total: Array = np.zeros(shape if self.per_receiver else shape[0])
        self.first = first
        self.end = end
        self.tolerance_db = tolerance_db

    @property
    def counted_end(self) -> int:
        """The record after the last one that a mean or count takes in."""
        return counted_end(self.first, self.end, self.counts_final_record)

    def add(self, span: Span, at: Allocation) -> None:
        """`at` is `[slot, trial, ...]` over the span's slots."""
        raise NotImplementedError

    def value(self) -> Array:
        """One a trial, and NaN for none."""
        return self.total


POINT_METRICS: dict[str, PointMetric] = {}
RUN_METRICS: dict[str, type[RunMetric]] = {}
_Listed = TypeVar("_Listed", bound=type[Metric])


def metric(kind: _Listed) -> _Listed:
    listed: Any = kind
    if issubclass(listed, RunMetric):
        RUN_METRICS[kind.key] = listed
    else:
        POINT_METRICS[kind.key] = listed()
    return kind


def network_metrics() -> list[PointMetric]:
    """Those with one value for the whole network."""
    return [own for own in POINT_METRICS.values() if own.along is None]


def figures_of(at: Allocation, per_link: bool = True) -> dict[str, Value]:
    """Every metric that can be had of this allocation."""
    wanted = POINT_METRICS.values() if per_link else network_metrics()
    with np.errstate(all="ignore"):
        return {own.key: own.of(at) for own in wanted if own.applies(at)}


class _Level(PointMetric):
    along = "links"
    least = unbounded = -math.inf


@metric
class PowerDbm(_Level):
    key, title = "power_dbm", "Power (dBm)"

    def of(self, at: Allocation) -> Value:
        return to_db(at.power)


@metric
class SinrDb(_Level):
    key, title = "sinr_db", "SINR (dB)"

    def of(self, at: Allocation) -> Value:
        return to_db(at.sinr)


@metric
class InterferenceDbm(_Level):
    key, title = "interference_dbm", "Interference (dBm)"

    def of(self, at: Allocation) -> Value:
        return to_db(at.reception.interference)


@metric
class MonitorLevel(_Level):
    """Interference plus noise at each monitor, and then the power that each budget's links send."""

    key, title = "monitor_dbm", "At the monitors (dBm)"
    along = "monitors"

    def applies(self, at: Allocation) -> bool:
        return at.network.monitors is not None

    def of(self, at: Allocation) -> Value:
        return at.network.monitors and to_db(at.network.monitors.reception(at.power).interference)


@metric
class SumUtility(PointMetric):
    key, title = "utility", "Utility"
    form = ".6g"
    least = unbounded = -math.inf

    def of(self, at: Allocation) -> Value:
        return at.network.utility(at.sinr)


@metric
class LinkRate(PointMetric):
    """Shannon's log2(1 + SINR), summed over the link's channels, in bit/s for each Hz of one channel."""

    key, title = "rate", "Rate (bit/s/Hz)"
    along, summed = "links", True

    def of(self, at: Allocation) -> Value:
        return at.rate[..., None, :]


@metric
class SumRate(PointMetric):
    key, title = "sum_rate", "Sum rate, bit/s/Hz"

    def of(self, at: Allocation) -> Value:
        return at.rate.sum(axis=-1)


@metric
class LinkBitRate(LinkRate):
    key, title = "rate_bps", "Rate (bit/s)"
    needs_bandwidth = True

    def of(self, at: Allocation) -> Value:
        return super().of(at) * at.network.bandwidth


@metric
class SumBitRate(SumRate):
    key, title = "sum_rate_bps", "Sum rate, bit/s"
    form = ".5g"
    needs_bandwidth = True

    def of(self, at: Allocation) -> Value:
        return super().of(at) * at.network.bandwidth


@metric
class Fairness(PointMetric):
    """Jain's index of the links' rates: 1 if all are equal, and 1 / links if one has everything."""

    key, title = "fairness", "Fairness"
    form, most = ".3f", 1.0
    in_runs = in_sweeps = False

    def of(self, at: Allocation) -> Value:
        squares = at.network.size * (at.rate**2).sum(axis=-1)
        # Rates that are all zero are equal too.
        return np.where(squares == 0, 1.0, at.rate.sum(axis=-1) ** 2 / squares)


@metric
class PowerSent(PointMetric):
    key, title = "power_sent_mw", "Total power, mW"
    form = ".4g"
    in_runs = in_sweeps = False

    def of(self, at: Allocation) -> Value:
        return at.power.sum(axis=(-2, -1))


@metric
class Gap(PointMetric):
    """The dB that every SINR would have to gain to reach the optimal utility; or the total power over the least."""

    key, title = "gap_db", "Gap dB"
    least = -math.inf
    needs_optimum = is_distance = True

    def of(self, at: Allocation) -> Value:
        return at.target and at.target.gap_db(at.power, at.sinr)


@metric
class SinrDistance(PointMetric):
    """The most by which any SINR differs from its value at the optimum."""

    key, title = "sinr_distance_db", "SINR off by dB"
    needs_optimum = is_distance = True

    def of(self, at: Allocation) -> Value:
        return at.target and at.target.sinr_distance_db(at.sinr)


@metric
class ProtectionCost(PointMetric):
    """Under protection, the gap to the optimum that has no margin."""

    key, title = "protection_cost_db", "Cost of protection dB"
    least = -math.inf
    needs_optimum = True

    def applies(self, at: Allocation) -> bool:
        return at.unprotected is not None

    def of(self, at: Allocation) -> Value:
        return at.unprotected and at.unprotected.gap_db(at.power, at.sinr)


@metric
class Violation(PointMetric):
    """The norm of the positive part of the constraints, as in the paper's Fig. 1."""

    key, title = "violation", "Violation"
    form = ".2g"
    in_sweeps = False

    def of(self, at: Allocation) -> Value:
        return at.network.violation(at.reception, at.z)


@metric
class Excess(PointMetric):
    key, title = "excess_db", "Worst broken limit dB"
    is_distance = True

    def of(self, at: Allocation) -> Value:
        return at.worst_excess_db


@metric
class Protection(PointMetric):
    """The worst broken limit among the primary users."""

    key, title = "protection_db", "Primary users' worst dB"
    in_runs = in_sweeps = False

    def of(self, at: Allocation) -> Value:
        return at.excess_db(_PROTECTED_KINDS, at.protected)


@metric
class SettledAt(RunMetric):
    """The slot from which the powers stay at the optimum, for long enough not to be a lucky spell of a noisy run.

    Where no one optimum is to be expected, the run's own last utility takes its place.
    """

    key, title = "settled_at", "Slot of settling"
    form = ".0f"
    needs_optimum = True

    def __init__(self, shape: tuple[int, int], first: int, end: int, tolerance_db: float) -> None:
        super().__init__(shape, first, end, tolerance_db)
        self._since: int | None = None
        self._rest: tuple[PlateauDetector, Network, Array] | None = None
        self._reached = first

    def add(self, span: Span, at: Allocation) -> None:
        if at.resting is not None:
            self._since, self._reached = max(at.resting.since, self.first), span.end
            goes_on = self._rest is not None and self._rest[0].since == self._since
            rest = (
                self._rest[0]
                if self._rest and goes_on
                else PlateauDetector(self._since, len(self.total))
            )
            allowed = at.keeps_limits(at.resting.undefended) & at.on_air.all(axis=-1)
            rest.add(span.first, at.network.utility(at.sinr), allowed)
            self._rest = rest, at.network, at.sinr[-1]
        elif at.target is not None:
            self._since = span.first if self._since is None else self._since
            following = np.arange(span.first, span.end)[:, None] + 1
            self.total = np.maximum(
                self.total, np.where(at.at_optimum, self._since, following).max(axis=0)
            )

    def value(self) -> Array:
        if self._rest is not None:
            (rest, network, sinr), factor = self._rest, 10 ** (GAP_TOLERANCE_DB / 10)
            with np.errstate(all="ignore"):
                self.total = rest.began(
                    network.utility(sinr / factor), network.utility(sinr * factor)
                )
            # The slots after every link has left are not at rest.
            self.total[:] = self.total if self._reached == self.end else self.end
        stayed = self._since is not None and self.end - self.total >= max(
            SETTLE_WINDOW, (self.end - self._since) // 10
        )
        return np.where(stayed, self.total, np.nan)


class _MeanOverSlots(RunMetric):
    def __init__(self, shape: tuple[int, int], first: int, end: int, tolerance_db: float) -> None:
        super().__init__(shape, first, end, tolerance_db)
        self._sum = SlotSum(shape[0])

    def counts(self, at: Allocation) -> Value:
        """What each slot adds, `[slot, trial]`."""
        raise NotImplementedError

    def add(self, span: Span, at: Allocation) -> None:
        self._sum.add(span, self.counts(at))

    def value(self) -> Array:
        return self._sum.before(self.counted_end) / (self.counted_end - self.first)


class _ShareOfSlots(_MeanOverSlots):
    form = ".2%"
    most = 1.0


@metric
class BreachShare(_ShareOfSlots):
    key, title = "breach_share", "Slots with a limit broken"
    summary_key = "share_of_slots_in_breach"
    in_runs = False

    def counts(self, at: Allocation) -> Value:
        return at.worst_excess_db > LIMIT_TOLERANCE_DB


@metric
class WorstExcess(RunMetric):
    key, title = "worst_excess_db", "Deepest breach dB"
    in_runs = in_sweeps = False

    def add(self, span: Span, at: Allocation) -> None:
        self.total = np.maximum(self.total, at.worst_excess_db.max(axis=0))


@metric
class SumRateOnAir(_MeanOverSlots):
    """The mean over all slots, the first ones included, in bit/s/Hz."""

    key, title = "air_sum_rate", "Sum rate over all slots"
    in_runs = in_sweeps = False

    def counts(self, at: Allocation) -> Value:
        return at.rate.sum(axis=-1)


@metric
class ProtectionOutage(_ShareOfSlots):
    key, title = "protection_outage", "Slots with a primary's limit broken"
    in_runs = in_sweeps = False

    def counts(self, at: Allocation) -> Value:
        broken = at.worst_excess_db > self.tolerance_db
        return (
            at.excess_db(_PROTECTED_KINDS, at.protected) > self.tolerance_db
            if broken.any()
            else broken
        )


@metric
class FloorBreachShare(_ShareOfSlots):
    key, title = "floor_breach_share", "Slots with an SINR floor missed"
    in_runs = False

    def counts(self, at: Allocation) -> Value:
        floors = [
            load
            for limit, load in at.loads.items()
            if isinstance(limit, QualityLimit) and limit.is_floor
        ]
        missed = [(load > 10 ** (LIMIT_TOLERANCE_DB / 10)).any(axis=-1) for load in floors]
        return np.any([np.zeros(at.power.shape[:2], dtype=bool), *missed], axis=0)


class _AtEachReceiver(RunMetric):
    """Over the slots in which a link or monitor has a limit on what it receives."""

    per_receiver = True
    in_runs = False

    def __init__(self, shape: tuple[int, int], first: int, end: int, tolerance_db: float) -> None:
        super().__init__(shape, first, end, tolerance_db)
        self._receiver_count = shape[1]
        self._limited_slots = SlotSum(shape[1])

    def follow(self, span: Span, receivers: Value, load: Array) -> None:
        """`load` is `[slot, trial, receiver]`."""
        raise NotImplementedError

    def add(self, span: Span, at: Allocation) -> None:
        if (load := at.receiver_loads) is not None:
            receivers = slice(None) if load.shape[-1] == self._receiver_count else span.receivers
            limited = np.broadcast_to((load[0] > 0).any(axis=0), (len(load), load.shape[-1]))
            self._limited_slots.add(span, limited, receivers)
            self.follow(span, receivers, load)

    def value(self) -> Array:
        return self.where_limited(self.total)

    def where_limited(self, values: Array) -> Array:
        """NaN for a receiver that never had a limit."""
        return np.where(self._limited_slots.before(self.end) > 0, values, np.nan)


@metric
class ReceiverOutage(_AtEachReceiver):
    key, title = "outage", "Outage"
    form = ".2%"
    most = 1.0

    def __init__(self, shape: tuple[int, int], first: int, end: int, tolerance_db: float) -> None:
        super().__init__(shape, first, end, tolerance_db)
        self._breaches = SlotSum(shape)

    def follow(self, span: Span, receivers: Value, load: Array) -> None:
        self._breaches.add(span, load > 10 ** (OUTAGE_DB / 10), receivers)

    def value(self) -> Array:
        slots = np.maximum(self._limited_slots.before(self.counted_end), 1)
        return self.where_limited(self._breaches.before(self.counted_end) / slots)


@metric
class PeakExcess(_AtEachReceiver):
    """Negative is the least margin that was kept."""

    key, title = "peak_excess_db", "Peak excess dB"
    least = -math.inf

    def follow(self, span: Span, receivers: Value, load: Array) -> None:
        self.total[:, receivers] = np.maximum(self.total[:, receivers], load.max(axis=0))

    def value(self) -> Array:
        return to_db(super().value())


@metric
class LongestBreach(_AtEachReceiver):
    key, title = "longest_breach", "Longest breach, slots"
    form = ".0f"

    def __init__(self, shape: tuple[int, int], first: int, end: int, tolerance_db: float) -> None:
        super().__init__(shape, first, end, tolerance_db)
        self._stretches = Stretches(shape)

    def follow(self, span: Span, receivers: Value, load: Array) -> None:
        self._stretches.add(span, receivers, load > 10 ** (OUTAGE_DB / 10))

    def value(self) -> Array:
        return self.where_limited(self._stretches.longest_before(self.counted_end))
