"""Seeded networks with zeros among their direct gains, masks, budgets and weights.

Their figures and optima are computed here with NumPy and SciPy alone, on the problem that is left
when the powers which must be zero are struck out.
"""

import numpy as np
from scipy.optimize import minimize

NOISE = 0.01
GAINS = np.array(
    [[1.0, 0.2, 0.05, 0.1], [0.03, 0.8, 0.4, 0.2], [0.3, 0.01, 0.9, 0.1], [0.2, 0.1, 0.3, 0.7]]
)
UTILITIES = {
    "log": np.log,
    "loglog": lambda sinr: np.log(np.log1p(sinr)),
    "alpha": lambda sinr: -0.5 / sinr**2,
    "rate": np.log1p,
}
ZEROS = ("no path", "no path on a channel", "mask", "p_max", "weight", "weight with a floor")


def network_of(gains, links=None, utility="log", **tables):
    gains = np.asarray(gains)
    return {
        "channels": len(gains) if gains.ndim == 3 else 1,
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW", "utility": utility},
        "links": links or [{}] * gains.shape[-1],
    } | tables


def without_path(*links):
    """`GAINS`, with no direct gain for these links, which count from 1."""
    gains = GAINS.copy()
    for link in links:
        gains[link - 1, link - 1] = 0
    return gains


def mw(value):
    return [mw(item) for item in value] if np.ndim(value) else f"{float(value)!r} mW"


class ZeroNetwork:
    """Arrays are `[channel, link]` or `[link]`, in mW. Link 1 is always an ordinary one.

    With `limits`, some receivers, a monitor and a shared budget have limits that some powers keep.
    """

    def __init__(self, seed, channels, utility="log", limits=True):
        rng = np.random.default_rng(seed)
        size = 5
        self.utility_name = utility
        self.gains = rng.uniform(0.005, 0.08, (channels, size, size))
        self.gains[:, range(size), range(size)] = rng.uniform(0.5, 1.5, (channels, size))
        self.weight = rng.uniform(0.5, 2, size)
        self.p_max = np.ones(size)
        self.mask = np.ones((channels, size))
        has_floor = np.zeros(size, dtype=bool)
        for link, zero in zip(
            rng.permutation(size - 1)[:3] + 1, rng.permutation(ZEROS), strict=False
        ):
            channel = rng.integers(channels)
            if zero == "no path":
                self.gains[:, link, link] = 0
            elif zero == "no path on a channel":
                self.gains[channel, link, link] = 0
            elif zero == "mask":
                self.mask[channel, link] = 0
            elif zero == "p_max":
                self.p_max[link] = 0
            else:
                self.weight[link] = 0
                has_floor[link] = limits and zero == "weight with a floor"
        self.direct = np.einsum("fii->fi", self.gains).copy()
        self.usable = (self.direct > 0) & (self.mask > 0) & (self.p_max > 0)
        self.counted = self.usable & (self.weight > 0)
        self.sends = self.usable & ((self.weight > 0) | has_floor)
        self.feasible_power = self.sends * rng.uniform(0.1, 0.3, (channels, size)) / channels

        self.log_floor = np.full(size, -np.inf)
        self.interference_max = np.full((channels, size), np.inf)
        self.monitor_gains = rng.uniform(0.01, 0.05, size)
        self.monitor_max = np.inf
        self.budget = np.inf
        if limits:
            self._draw_limits(rng, has_floor)

    def _draw_limits(self, rng, has_floor):
        power = self.feasible_power
        has_floor = has_floor | (self.counted.any(axis=0) & (rng.random(len(has_floor)) < 0.4))
        has_floor[0] = True
        self.log_floor = np.where(has_floor, self.summed_log_sinr(power) - 0.5, -np.inf)
        protected = ~self.counted.all(axis=0) & (rng.random(len(has_floor)) < 0.6)
        self.interference_max = np.where(protected, 1.3 * self.interference(power), np.inf)
        if rng.random() < 0.4:
            self.monitor_max = 1.5 * self.monitored(power).max()
        if rng.random() < 0.4:
            self.budget = 2 * power.sum()

    def document(self, **algorithm):
        links = []
        for link, weight in enumerate(self.weight):
            table = {
                "weight": float(weight),
                "p_max": mw(self.p_max[link]),
                "mask": mw(self.mask[:, link]),
            }
            if np.isfinite(self.log_floor[link]):
                table["qos_min"] = {"utility": "log", "value": float(self.log_floor[link])}
            if np.isfinite(self.interference_max[0, link]):
                table["interference_max"] = mw(self.interference_max[:, link])
            links.append(table)
        document = {
            "channels": len(self.gains),
            "channel": {"gains": self.gains.tolist(), "rows": "transmitter"},
            "defaults": {"noise": mw(NOISE), "utility": self.utility_name},
            "links": links,
            "algorithm": algorithm,
        }
        if self.utility_name == "alpha":
            document["defaults"]["alpha"] = -2.0
        if np.isfinite(self.monitor_max):
            document["monitors"] = [
                {"gains": self.monitor_gains.tolist(), "interference_max": mw(self.monitor_max)}
            ]
        if np.isfinite(self.budget):
            document["budgets"] = [
                {"links": list(range(1, len(links) + 1)), "p_max": mw(self.budget)}
            ]
        return document

    def interference(self, power):
        return NOISE + np.einsum("fij,fi->fj", self.gains, power) - self.direct * power

    def monitored(self, power):
        return NOISE + power @ self.monitor_gains

    def sinr(self, power):
        return self.direct * power / self.interference(power)

    def summed_log_sinr(self, power):
        return np.log(np.where(self.usable & (power > 0), self.sinr(power), 1)).sum(axis=0)

    def utility(self, power):
        weight = np.broadcast_to(self.weight, power.shape)[self.counted]
        return weight @ UTILITIES[self.utility_name](self.sinr(power)[self.counted])

    def room(self, power):
        """In nepers, under each limit; negative where it is broken."""
        sending = power.any(axis=0)
        ratios = [
            self.p_max[sending] / power.sum(axis=0)[sending],
            self.interference_max / self.interference(power),
            self.monitor_max / self.monitored(power),
            self.budget / power.sum(),
        ]
        room = np.concatenate([np.log(np.ravel(ratio)) for ratio in ratios])
        room = np.append(room, self.summed_log_sinr(power) - self.log_floor)
        return room[room < np.inf]

    def best_power(self, objective="utility"):
        """By SLSQP in the logarithms of the powers that are sent."""

        def power_of(x):
            power = np.zeros(self.sends.shape)
            power[self.sends] = np.exp(x[:-1])
            return power

        def loss(x):
            if objective == "max-min":
                return -x[-1]
            if objective == "min-power":
                return np.log(power_of(x).sum())
            return -self.utility(power_of(x)) / scale

        def room(x):
            above_least = np.log(self.sinr(power_of(x))[self.counted]) - x[-1]
            return np.append(self.room(power_of(x)), above_least if objective == "max-min" else [])

        scale = max(abs(self.utility(self.feasible_power)), 1e-3)
        start = np.append(np.log(self.feasible_power[self.sends]), -5)
        result = minimize(
            loss,
            start,
            method="SLSQP",
            bounds=[(-25, 0)] * (len(start) - 1) + [(-30, 30)],
            constraints={"type": "ineq", "fun": room},
            options={"maxiter": 1000, "ftol": 1e-13},
        )
        assert room(result.x).min() > -1e-6
        return power_of(result.x)


def power_of(point):
    """A result's powers in mW, `[channel, link]`."""
    return np.atleast_2d(10 ** (point.power_dbm.T / 10))
