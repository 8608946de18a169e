"""Random networks with self-interference, and their optimum by SciPy, straight from the formula."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import sinrlab.launch as sinrlab

NOISE = 0.01


class Coupled(NamedTuple):
    """Arrays are `[channel, link]`, but `coupling`, which is `[channel, transmitter, receiver]`."""

    signal: np.ndarray
    coupling: np.ndarray
    p_max: np.ndarray
    weight: np.ndarray
    limits: dict

    def interference(self, power):
        return NOISE + np.einsum("...fi,fij->...fj", power, self.coupling)

    def sinr(self, power):
        return self.signal * power / self.interference(power)

    def scenario(self, **keys):
        channels = len(self.signal)
        limits = {
            key: values.T if channels > 1 else values[0] for key, values in self.limits.items()
        }
        return sinrlab.from_arrays(
            self.coupling if channels > 1 else self.coupling[0],
            signal_gains=self.signal,
            rows="transmitter",
            channel_axis=0 if channels > 1 else None,
            noise=NOISE,
            p_max=self.p_max,
            weight=self.weight,
            power_unit="mW",
            sinr_unit="linear",
            **limits,
            **keys,
        )

    def slack(self, power):
        """In nepers, for every constraint."""
        interference = self.interference(power)
        achieved = {
            "sinr_min": self.sinr(power),
            "sinr_max": self.sinr(power),
            "interference_max": interference,
            "received_max": interference + self.signal * power,
        }
        parts = [np.log(self.p_max / power.sum(axis=0))]
        for key, values in self.limits.items():
            is_set = np.isfinite(values)
            sign = -1 if key == "sinr_min" else 1
            parts.append(sign * np.log(values[is_set] / achieved[key][is_set]))
        return np.concatenate(parts)

    def best_log_utility(self):
        def power_of(y):
            return np.exp(y).reshape(self.signal.shape)

        found = minimize(
            lambda y: -(self.weight * np.log(self.sinr(power_of(y)))).sum(),
            np.full(self.signal.size, -3.0),
            constraints={"type": "ineq", "fun": lambda y: self.slack(power_of(y))},
            method="SLSQP",
            options={"ftol": 1e-11, "maxiter": 500},
        )
        assert self.slack(power_of(found.x)).min() > -1e-6
        return -found.fun


def draw(seed, keys=(), links=4, channels=1):
    """Self-interference is 0 to 20 dB below the signal. Half of the links have each constraint."""
    rng = np.random.default_rng(seed)
    shape = (channels, links)
    signal = rng.uniform(0.5, 2, shape)
    coupling = rng.exponential(size=(*shape, links)) * 10 ** rng.uniform(-2.5, -0.5)
    np.einsum("fii->fi", coupling)[...] = signal * 10 ** rng.uniform(-2, 0, shape)
    p_max = 10 ** rng.uniform(-0.5, 1, links)
    network = Coupled(signal, coupling, p_max, rng.uniform(0.3, 2, links), {})

    # The constraints are met, with a little room, by some random powers.
    power = p_max * rng.uniform(0.05, 0.6, shape) / channels
    interference = network.interference(power)
    levels = {
        "sinr_min": 0.9 * network.sinr(power),
        "interference_max": 1.2 * interference,
        "received_max": 1.2 * (interference + signal * power),
    }
    for key in keys:
        has_limit = rng.permutation(links) < links // 2
        network.limits[key] = np.where(has_limit, levels[key], np.inf)
    return network
