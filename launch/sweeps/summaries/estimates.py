"""One point's estimates, taken from its rows as they stream by."""

import math
from collections.abc import Iterator

import numpy as np

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.base import Metric, PointMetric
from ....coordinator.results.metrics.point_metrics import Gap, network_metrics
from ....coordinator.results.metrics.run_metrics import RUN_METRICS, SettledAt
from ....nodes.base.numerics import Array
from ..execution.trials import Row
from .statistics import Estimate, Moments

_SHARES = ("infeasible", "diverged", "settled")


def estimate_key(point: str, metric: PointMetric) -> str:
    """The estimate that tables and plots show of a metric: for a distance that has a sign, its size."""
    return (
        f"{point}_abs_{metric.key}"
        if metric.is_distance and metric.least < 0
        else f"{point}_{metric.key}"
    )


def has_settled(row: Row) -> bool | None:
    """Whether a finished trial settled, or None without the optimum that it is judged by."""
    # Rows of format 1 have no such column, and were judged by the optimum.
    settling = row.get("settling", "optimum")
    if settling == "rest" or (settling == "optimum" and row[f"last_{Gap.key}"] is not None):
        return row[SettledAt.key] is not None
    return None


def _outcome(row: Row) -> tuple[bool, bool | None, bool | None]:
    """Of `_SHARES`; None where the question does not arise."""
    if row["status"] == "infeasible":
        return True, None, None
    if row["status"] == "diverged":
        return False, True, False
    return False, False, has_settled(row)


def _of_one_receiver(name: str) -> type[Metric] | None:
    own = RUN_METRICS.get(name.rsplit("_", 2)[0])
    return own if own is not None and own.per_receiver and name != own.key else None


class _Samples:
    """One figure, by trial and by network. Seeds of one network are alike, so with many networks each counts once."""

    def __init__(self) -> None:
        self.trials, self.networks = Moments(), Moments()
        self._open = 0.0, 0.0

    def add(self, values: Array, networks: Array) -> None:
        """NaN is no value. `networks` counts up from 0, which is the network of the last call's last trial."""
        known = ~np.isnan(values)
        self.trials.add(values[known])
        places = networks.astype(np.intp)
        sums, counts = (np.bincount(places, np.where(known, own, 0.0)) for own in (values, 1.0))
        sums[0], counts[0] = sums[0] + self._open[0], counts[0] + self._open[1]
        self._open, closed = (sums[-1], counts[-1]), counts[:-1] > 0
        self.networks.add(sums[:-1][closed] / counts[:-1][closed])


class PointEstimates:
    """The trials of one network must come one after another."""

    def __init__(self) -> None:
        self._figures: dict[str, _Samples] = {}
        self._receivers: dict[str, type[Metric]] = {}
        self._network: int | None = None
        self._many_networks = False
        self._settling_of_finished: set[bool | None] = set()

    def _means(self) -> Iterator[tuple[str, str, float, float]]:
        """Each one's name, its column, and its range."""
        for key, own in (*RUN_METRICS.items(), *self._receivers.items()):
            yield key, key, own.least, own.most
        for point, metric in ((point, metric) for point in POINTS for metric in network_metrics()):
            key = f"{point}_{metric.key}"
            yield key, key, metric.least, metric.most
            if (size := estimate_key(point, metric)) != key:
                yield size, key, 0.0, metric.most

    def add(self, rows: list[Row]) -> None:
        numbers = [
            rows[0]["network"] if self._network is None else self._network,
            *(row["network"] for row in rows),
        ]
        networks, self._network = np.cumsum(np.diff(numbers) != 0), numbers[-1]
        self._many_networks |= bool(networks[-1])
        self._settling_of_finished |= {
            has_settled(row) for row in rows if row["status"] == "finished"
        }
        names = {name: None for keys in dict.fromkeys(map(tuple, rows)) for name in keys}
        self._receivers |= {name: own for name in names if (own := _of_one_receiver(name))}
        columns: dict[str, Array] = dict(
            zip(_SHARES, np.array([*map(_outcome, rows)], dtype=float).T, strict=True)
        )
        for name, key, *_ in self._means():
            values = np.array([row.get(key) for row in rows], dtype=float)
            columns[name] = values if name == key else np.abs(values)
        for name, values in columns.items():
            self._figures.setdefault(name, _Samples()).add(values, networks)

    def concluded(self) -> dict[str, Estimate]:
        for own in self._figures.values():
            own.add(np.array([math.nan]), np.ones(1))
        moments = {
            name: own.networks if self._many_networks else own.trials
            for name, own in self._figures.items()
        }
        estimates = {name: moments[name].share() for name in _SHARES}
        if self._settling_of_finished == {None}:
            # The diverged trials alone would make it 0%.
            estimates["settled"] = Estimate(0, None, None, None)
        return estimates | {
            name: moments[name].mean(least, most) for name, _, least, most in self._means()
        }
