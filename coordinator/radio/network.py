"""A whole network at one moment, and the radio medium: what given powers truly produce in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...nodes.base.numerics import ARRAYS, DB_PER_NEPER, Array, Value, through
from ...nodes.problem.local import LocalProblem
from ...nodes.problem.params import LinkParams, Problem

LIMIT_TOLERANCE_DB = 0.05


@dataclass(frozen=True, eq=False)
class Network:
    """Gains and limits. Powers are in mW, with shape (..., channels, links); links count from 0 in code."""

    problem: Problem
    links: LinkParams
    cross: Array
    """`cross[f, i, j]` is the gain from transmitter i to receiver j on channel f, with zeros on the diagonal."""

    @classmethod
    def from_gains(cls, problem: Problem, gains: Array, **params: Any) -> Self:
        """From `gains[f, transmitter, receiver]` and the fields of `LinkParams`."""
        cross = np.array(gains, dtype=np.float64, order="C")
        diagonal = np.arange(len(cross[0]))
        direct = np.ascontiguousarray(cross[:, diagonal, diagonal])
        cross[:, diagonal, diagonal] = 0.0
        return cls(problem, LinkParams.build(direct, **params), cross)

    @property
    def size(self) -> int:
        return self.links.count

    @property
    def channels(self) -> int:
        return self.links.channels

    @cached_property
    def local(self) -> LocalProblem:
        return LocalProblem(self.links, self.problem)

    def gains(self) -> Array:
        """The full matrices, `[channel, transmitter, receiver]`."""
        gains = self.cross.copy()
        diagonal = np.arange(self.size)
        gains[:, diagonal, diagonal] = self.links.direct
        return gains

    def select(self, links: Sequence[int]) -> Self:
        """The network of these links alone, which are in rising order."""
        if len(links) == self.size:
            return self
        return type(self)(self.problem, self.links.select(links), self.cross[:, links][:, :, links])

    def interference(self, power: Array) -> Array:
        """Interference plus noise at each receiver."""
        return self.links.noise + through(power, self.cross)

    def sinr(self, power: Array) -> Array:
        return self.links.direct * power / self.interference(power)

    def price_sums(self, prices: Array) -> Array:
        """`sum_j h[i,j] price_j` over the other links, for each link i."""
        return through(prices, self.cross.swapaxes(1, 2))

    def reversed_power(self, prices: Array) -> Array:
        """What each transmitter measures when every receiver sends its price as a power; NaN sends nothing."""
        prices = np.fmax(prices, 0.0)
        return self.price_sums(prices) + self.links.direct * prices

    def utility(self, sinr: Array) -> Value:
        """The weighted sum over channels and links."""
        return (self.links.weight * self.local.utility.value(sinr, ARRAYS)).sum(axis=(-2, -1))

    def constraints(self, y: Array, z: Array | None) -> dict[str, Array]:
        """The paper's g(x) by name, with 0 where a limit is not set. Without z, the limits on the true values."""
        power = np.exp(y)
        interference = self.interference(power)
        signal = self.links.direct * power
        local = self.local
        sinr = signal / (interference if z is None else np.exp(z))
        quality = {"floor": local.floor(sinr)[0], "cap": local.cap(sinr)[0]}
        if z is not None:
            return quality | {"bound": interference / np.exp(z) - 1.0}
        total_max = self.links.interference_total_max
        return quality | {
            "interference": interference / local.interference_max - local.has_interference_max,
            "interference_total": ARRAYS.total(interference) / total_max - np.isfinite(total_max),
            "received": (signal + interference) / local.received_max - local.has_received_max,
        }

    def violation(self, y: Array, z: Array | None) -> Value:
        """The norm of the positive part of g(x), as in the paper's Fig. 1."""
        parts = self.constraints(y, z).values()
        return np.sqrt(sum((np.maximum(part, 0.0) ** 2).sum(axis=(-2, -1)) for part in parts))

    def excess_db(self, power: Array) -> dict[str, Array]:
        """By how many dB these powers break each kind of limit in use, by its scenario key; negative is a margin.

        Each array has shape (..., channels or 1, links), with -inf for a link that has no such limit or is off the
        air. For a limit on summed quality it is the shift of all the link's SINRs that meets it, to first order.
        """
        links = self.links
        interference = self.interference(power)
        signal = links.direct * power
        on_air = ARRAYS.total(power) > 0
        nepers: dict[str, Array] = {}
        with np.errstate(divide="ignore", invalid="ignore"):
            sinr = signal / interference
            if links.sinr_min.any():
                nepers["sinr_min"] = np.log(links.sinr_min / sinr)
            for key, achieved in (
                ("sinr_max", sinr),
                ("interference_max", interference),
                ("interference_total_max", ARRAYS.total(interference)),
                ("received_max", signal + interference),
            ):
                if np.isfinite(limit := getattr(links, key)).any():
                    nepers[key] = np.log(achieved / limit)
            for key, constraint in (("qos_min", self.local.floor), ("qos_max", self.local.cap)):
                if (limited := np.isfinite(getattr(links, key))).any():
                    gap, slope = constraint(sinr)
                    nepers[key] = np.where(limited, gap / np.abs(ARRAYS.total(slope)), -np.inf)
        return {key: np.where(on_air, DB_PER_NEPER * value, -np.inf) for key, value in nepers.items()}

    def worst_excess_db(self, power: Array) -> Value:
        """The largest entry of `excess_db`, and 0 when no limit is broken."""
        worst: Value = np.zeros(power.shape[:-2])
        for excess in self.excess_db(power).values():
            worst = np.maximum(worst, excess.max(axis=(-2, -1)))
        return worst

    def gap_db(self, utility: Value, optimal_power: Array) -> Value:
        """A shortfall from the optimal utility, as the dB that every SINR would have to gain to make it up.

        For log utilities this is the difference per unit of weight; for others it is that to first order.
        """
        sinr = self.sinr(optimal_power)
        return DB_PER_NEPER * (self.utility(sinr) - utility) / self.local.marginal(sinr).sum()
