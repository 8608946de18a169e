"""The figures of one allocation. Outputs list them in the order in which they are defined here."""

import math
from typing import TypeVar

import numpy as np

from ....nodes.base.numerics import Array, to_db
from ....nodes.problem.energy import MW_PER_W, consumed_power
from ....nodes.problem.limits import QualityLimit, ReceiverLimit
from .allocation import Allocation
from .base import PointMetric

POINT_METRICS: dict[str, PointMetric] = {}
_Metric = TypeVar("_Metric", bound=PointMetric)


def point_metric(metric_class: type[_Metric]) -> type[_Metric]:
    """A decorator that adds a class to `POINT_METRICS`, and so to every output."""
    POINT_METRICS[metric_class.key] = metric_class()
    return metric_class


def network_metrics() -> list[PointMetric]:
    """The metrics that have one value for the whole network."""
    return [metric for metric in POINT_METRICS.values() if metric.along is None]


def figures_of(allocation: Allocation, per_link: bool = True) -> dict[str, Array]:
    """All figures of an allocation by key. Without `per_link`, only those of the whole network."""
    metrics = POINT_METRICS.values() if per_link else network_metrics()
    with np.errstate(all="ignore"):
        return {
            metric.key: metric.of(allocation) for metric in metrics if metric.applies(allocation)
        }


class _LevelInDb(PointMetric):
    """A level on each channel of each link. A null in JSON is a linear value of zero."""

    along = "links"
    least = -math.inf
    unbounded = -math.inf


@point_metric
class PowerDbm(_LevelInDb):
    key = "power_dbm"
    title = "Power (dBm)"

    def of(self, allocation: Allocation) -> Array:
        return to_db(allocation.power)


@point_metric
class SinrDb(_LevelInDb):
    key = "sinr_db"
    title = "SINR (dB)"

    def of(self, allocation: Allocation) -> Array:
        return to_db(allocation.sinr)


@point_metric
class InterferenceDbm(_LevelInDb):
    """Interference plus noise at each link's receiver."""

    key = "interference_dbm"
    title = "Interference (dBm)"

    def of(self, allocation: Allocation) -> Array:
        return to_db(allocation.reception.interference)


@point_metric
class MonitorLevel(_LevelInDb):
    """Interference plus noise at each monitor, and then the power that each budget's links send."""

    key = "monitor_dbm"
    title = "At the monitors (dBm)"
    along = "monitors"

    def applies(self, allocation: Allocation) -> bool:
        return allocation.network.monitors is not None

    def of(self, allocation: Allocation) -> Array:
        monitors = allocation.network.monitors
        assert monitors is not None
        return to_db(monitors.reception(allocation.power).interference)


@point_metric
class SumUtility(PointMetric):
    """The weighted sum of the links' utilities."""

    key = "utility"
    title = "Utility"
    form = ".6g"
    least = -math.inf
    unbounded = -math.inf

    def of(self, allocation: Allocation) -> Array:
        return allocation.network.utility(allocation.sinr)


@point_metric
class LinkRate(PointMetric):
    """Shannon's log2(1 + SINR), summed over a link's channels, in bit/s per Hz of one channel."""

    key = "rate"
    title = "Rate (bit/s/Hz)"
    along = "links"
    summed = True

    def of(self, allocation: Allocation) -> Array:
        return allocation.rate[..., None, :]


@point_metric
class SumRate(PointMetric):
    key = "sum_rate"
    title = "Sum rate, bit/s/Hz"

    def of(self, allocation: Allocation) -> Array:
        return allocation.rate.sum(axis=-1)


@point_metric
class LinkBitRate(LinkRate):
    key = "rate_bps"
    title = "Rate (bit/s)"
    needs_bandwidth = True

    def of(self, allocation: Allocation) -> Array:
        assert allocation.network.bandwidth is not None
        return super().of(allocation) * allocation.network.bandwidth


@point_metric
class SumBitRate(SumRate):
    key = "sum_rate_bps"
    title = "Sum rate, bit/s"
    form = ".5g"
    needs_bandwidth = True

    def of(self, allocation: Allocation) -> Array:
        assert allocation.network.bandwidth is not None
        return super().of(allocation) * allocation.network.bandwidth


@point_metric
class MinRate(PointMetric):
    """The least of the links' rates. It is 0 if a link in the network sends nothing."""

    key = "min_rate"
    title = "Least rate, bit/s/Hz"
    comes_last = True
    in_runs = False
    in_sweeps = False

    def of(self, allocation: Allocation) -> Array:
        return allocation.rate.min(axis=-1)


@point_metric
class Fairness(PointMetric):
    """Jain's index of the links' rates: 1 if all are equal, and 1 / links if one has everything."""

    key = "fairness"
    title = "Fairness"
    form = ".3f"
    most = 1.0
    in_runs = False
    in_sweeps = False

    def of(self, allocation: Allocation) -> Array:
        rate = allocation.rate
        denominator = allocation.network.size * (rate**2).sum(axis=-1)
        # Rates that are all zero are equal too.
        return np.where(denominator == 0, 1.0, rate.sum(axis=-1) ** 2 / denominator)


@point_metric
class PowerSent(PointMetric):
    """The sum of the powers of all links on all channels."""

    key = "power_sent_mw"
    title = "Total power, mW"
    form = ".4g"
    in_runs = False
    in_sweeps = False

    def of(self, allocation: Allocation) -> Array:
        return allocation.power.sum(axis=(-2, -1))


@point_metric
class EnergyEfficiency(PointMetric):
    """The unweighted sum rate divided by the power that all links consume, in bit/s/Hz per W."""

    key = "energy_efficiency"
    title = "Efficiency, bit/s/Hz per W"
    form = ".5g"
    needs_energy_model = True
    unbounded = math.nan

    def of(self, allocation: Allocation) -> Array:
        links, power = allocation.network.links, allocation.power
        efficiency = MW_PER_W * allocation.rate.sum(axis=-1) / consumed_power(links, power)
        # A trial without these keys has no figure, although others of its batch have one.
        has_model = np.broadcast_to(links.has_energy_model, power.shape).any(axis=(-2, -1))
        return np.where(has_model, efficiency, np.nan)


@point_metric
class Gap(PointMetric):
    """The optimality gap, as the objective defines it. Positive is worse than the optimum.

    For a utility it is the dB that every SINR would have to gain to reach the optimal utility. For
    minimum power it is the total power over the least. For energy efficiency it is the optimal
    efficiency over this one.
    """

    key = "gap_db"
    title = "Optimality gap dB"
    least = -math.inf
    needs_optimum = True
    is_distance = True

    def of(self, allocation: Allocation) -> Array:
        assert allocation.target is not None
        return allocation.target.gap_db(allocation.power, allocation.sinr)


@point_metric
class SinrDistance(PointMetric):
    """The most by which any SINR differs from its value at the optimum."""

    key = "sinr_distance_db"
    title = "Largest SINR error dB"
    needs_optimum = True
    is_distance = True

    def of(self, allocation: Allocation) -> Array:
        assert allocation.target is not None
        return allocation.target.sinr_distance_db(allocation.sinr)


@point_metric
class ProtectionCost(PointMetric):
    """Under protection, the gap to the optimum that has no margin."""

    key = "protection_cost_db"
    title = "Cost of protection dB"
    least = -math.inf
    needs_optimum = True

    def applies(self, allocation: Allocation) -> bool:
        return allocation.unprotected is not None

    def of(self, allocation: Allocation) -> Array:
        assert allocation.unprotected is not None
        return allocation.unprotected.gap_db(allocation.power, allocation.sinr)


@point_metric
class Violation(PointMetric):
    """The norm of the positive part of the constraints, as in the paper's Fig. 1."""

    key = "violation"
    title = "Violation"
    form = ".2g"
    in_sweeps = False

    def of(self, allocation: Allocation) -> Array:
        return allocation.network.violation(allocation.reception, allocation.z)


@point_metric
class Excess(PointMetric):
    """The worst violation of any constraint, and 0 if all hold."""

    key = "excess_db"
    title = "Worst violation dB"
    is_distance = True

    def of(self, allocation: Allocation) -> Array:
        return allocation.worst_excess_db


@point_metric
class Protection(PointMetric):
    """The worst violation of a primary user's constraints on quality and on received power."""

    key = "protection_db"
    title = "Primary users' worst violation dB"
    in_runs = False
    in_sweeps = False

    def of(self, allocation: Allocation) -> Array:
        return allocation.excess_db((QualityLimit, ReceiverLimit), allocation.protected)
