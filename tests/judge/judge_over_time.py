"""The figures of a run that is judged by its mean rates, computed again from its logged powers.

Like `judge.py`, it imports nothing of sinrlab.
"""

import itertools
import math

import numpy as np
from judge_model import Air, Moment, number


@np.errstate(all="ignore")
def rates_of(moment, power):
    """`[link]`, and 0 for a link that is not in the network."""
    return np.nan_to_num(np.array(Air(moment, np.atleast_2d(power)).levels()["rate"], dtype=float))


@np.errstate(all="ignore")
def geometric_mean(moment, mean_rate):
    counted = [link for link in moment.members if moment.counted[:, link].any()]
    weights = [moment.links[link]["weight"] for link in counted]
    return math.exp(np.average(np.log(mean_rate[counted]), weights=weights))


def expected_figures(document, series):
    """The mean rates, and the figures that need no optimum."""
    moments = [Moment(document, slot) for slot in range(len(series["slot"]))]
    powers = np.array(series["on_air_mw"], dtype=float)
    rates = [rates_of(moment, power) for moment, power in zip(moments, powers, strict=True)]
    running = np.cumsum(rates, axis=0) / np.arange(1, len(rates) + 1)[:, None]
    values = [geometric_mean(moment, mean) for moment, mean in zip(moments, running, strict=True)]
    began = len(values)
    while began and abs(values[began - 1] / values[-1] - 1) <= 0.01:
        began -= 1
    shortfalls = {
        link + 1: 1 - running[-1, link] / keys["mean_rate_min"]
        for link, keys in enumerate(moments[0].links)
        if running[-1, link] < keys.get("mean_rate_min", 0)
    }
    return {
        "mean_rate": running[-1],
        "mean_rate_geometric": values[-1],
        "mean_rate_shortfall": max(shortfalls.values(), default=0.0),
        "converged_at": began if len(values) - began >= max(20, len(values) // 10) else None,
        "missed": sorted(shortfalls),
    }


def schedule_faults(document, schedule):
    """What is wrong with a time sharing of on/off patterns that claims to be optimal.

    Without minima, it is optimal if no pattern has a sum of w * rate / mean rate above that of w.
    """
    moment = Moment(document, 0)
    mean_rate = np.array(schedule["fractions"]) @ [
        rates_of(moment, pattern) for pattern in schedule["patterns_mw"]
    ]
    floors = np.array([link.get("mean_rate_min", 0) for link in moment.links])
    weights = np.array([link["weight"] for link in moment.links])
    checks = {
        "fractions": math.isclose(sum(schedule["fractions"]), 1),
        "mean_rate": np.allclose(mean_rate, schedule["mean_rate"]),
        "value": math.isclose(geometric_mean(moment, mean_rate), schedule["mean_rate_geometric"]),
        "minima": (mean_rate >= floors * (1 - 1e-6)).all(),
    }
    if not floors.any():
        patterns = itertools.product(*((0, number(link["p_max"])) for link in moment.links))
        best = max(rates_of(moment, pattern) @ (weights / mean_rate) for pattern in patterns)
        checks["optimality"] = best <= weights.sum() * (1 + 1e-4)
    return [name for name, holds in checks.items() if not holds]
