"""Random rate problems, and their best powers by brute force. It imports nothing of sinrlab."""

import numpy as np
from scipy.optimize import minimize

FUNCTIONS = {
    "rate": np.log1p,
    "log": np.log,
    "loglog": lambda s: np.log(np.log1p(s)),
    "alpha": lambda s: -1 / s,
}
SHAPES = ("lognormal", "ring", "uplink", "one-way", "clusters", "equal")


def _gains(rng, shape, size):
    eye, apart = np.eye(size), np.abs(np.subtract.outer(*[np.arange(size)] * 2))
    if shape == "ring":
        return (10 ** rng.uniform(-1.5, 0.2)) ** np.minimum(apart, size - apart)
    if shape == "uplink":
        return 10 ** rng.uniform(-3, 0, (size, 1)) * (eye + (1 - eye) * 10 ** rng.uniform(-2, 0))
    if shape == "one-way":
        return eye + np.triu(10 ** rng.uniform(-2, 1, (size, size)), 1)
    if shape == "clusters":
        return np.where(apart % 2, 0.003, 1.0) * rng.uniform(0.3, 1, (size, size))
    if shape == "equal":
        return eye + (1 - eye) * 10 ** rng.uniform(-2.5, 0.3)
    return 10 ** (rng.normal(0, 1.2, (size, size)) + eye)


class Case:
    """Limits are drawn around what some random powers achieve, so that they bind and can be met."""

    def __init__(self, seed, size, channels=1):
        rng = np.random.default_rng([seed, size, channels])
        self.size, self.channels = size, channels
        self.gains = 1e-7 * np.array([_gains(rng, SHAPES[seed % 6], size) for _ in range(channels)])
        self.noise, self.p_max = (
            1e-7 * 10 ** rng.uniform(-7, 1.5),
            10 ** rng.uniform(-0.5, 0.5, size),
        )
        self.weight = rng.uniform(0.2, 3, size) if rng.random() < 0.5 else np.ones(size)
        self.names = [
            "rate",
            *rng.choice(list(FUNCTIONS) if seed % 5 == 4 else ["rate"], size - 1).tolist(),
        ]
        self.known = power = self.p_max * 10 ** rng.uniform(-2, -0.1, (channels, size)) / channels
        signal, heard = self.received(power)
        more, less = 10 ** rng.uniform(0.01, 0.5, size), 10 ** -rng.uniform(0.01, 0.5, size)
        offered = {
            "interference_max": heard.max(0) * more,
            "p_min": power.min(0) * less**4,
            "mask": power.max(0) * more,
        }
        if channels > 1:
            offered |= {
                "interference_total_max": heard.sum(0) * more,
                "qos_min": np.log1p(signal / heard * less).sum(0),
            }
            offered |= {"qos_max": np.log1p(signal / heard * more).sum(0)}
        elif seed % 7 == 3:
            offered |= {
                "sinr_min": (signal / heard)[0] * less,
                "received_max": (signal + heard)[0] * more,
            }
        else:
            offered |= {
                "sinr_min": (signal / heard)[0] * less,
                "sinr_max": (signal / heard)[0] * more,
            }
        share = rng.choice([0.0, 0.15, 0.4])
        self.limits = {
            key: np.where(rng.random(size) < share, values, np.nan)
            for key, values in offered.items()
        }
        self.watch = 1e-7 * rng.random(size) if rng.random() < share else None
        self.watch_max = (
            None if self.watch is None else self.noise + 1.5 * (power @ self.watch).max()
        )
        self.budget = 1.3 * power[:, :2].sum() if rng.random() < share else None

    def received(self, power):
        others = self.gains * (1 - np.eye(self.size))
        return np.einsum("fii,...fi->...fi", self.gains, power), self.noise + np.einsum(
            "fij,...fi->...fj", others, power
        )

    def utility(self, power):
        sinr = np.divide(*self.received(power))
        return sum(
            w * FUNCTIONS[n](sinr[..., i]).sum(-1)
            for i, (w, n) in enumerate(zip(self.weight, self.names, strict=True))
        )

    def room(self, power):
        """ln of each limit over its load, which must not be negative."""
        signal, heard = self.received(power)
        rate = np.log1p(signal / heard).sum(-2, keepdims=True)
        figures = {
            "interference_max": heard,
            "interference_total_max": heard.sum(-2, keepdims=True),
        }
        figures |= {
            "p_min": power,
            "mask": power,
            "received_max": signal + heard,
            "qos_min": rate,
            "qos_max": rate,
        }
        parts = [np.log(self.p_max / power.sum(-2))]
        for key, values in self.limits.items():
            ratio = np.log(values / figures.get(key, signal / heard))[..., ~np.isnan(values)]
            parts.append((-ratio if key.endswith("min") else ratio).reshape(*power.shape[:-2], -1))
        if self.watch is not None:
            parts.append(np.log(self.watch_max / (self.noise + power @ self.watch)))
        if self.budget is not None:
            parts.append(np.log(self.budget / power[..., :2].sum((-2, -1)))[..., None])
        return np.concatenate(parts, axis=-1)

    def document(self):
        def written(key, value):
            if key.startswith("qos"):
                return {"utility": "rate", "value": value}
            return f"{value!r} {'linear' if key.startswith('sinr') else 'mW'}"

        links = [
            {"utility": name, "weight": float(self.weight[i])}
            | ({"alpha": -1.0} if name == "alpha" else {})
            | {
                key: written(key, float(values[i]))
                for key, values in (self.limits | {"p_max": self.p_max}).items()
                if not np.isnan(values[i])
            }
            for i, name in enumerate(self.names)
        ]
        gains = self.gains if self.channels > 1 else self.gains[0]
        document = {
            "channels": self.channels,
            "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        }
        document |= {"defaults": {"noise": f"{self.noise!r} mW"}, "links": links}
        if self.watch is not None:
            document["monitors"] = [
                {"gains": self.watch.tolist(), "interference_max": f"{float(self.watch_max)!r} mW"}
            ]
        if self.budget is not None:
            document["budgets"] = [{"links": [1, 2], "p_max": f"{float(self.budget)!r} mW"}]
        return document

    @np.errstate(all="ignore")
    def best(self, score=None, samples=40_000, climbs=12):
        """The highest feasible score of many random powers, and of SLSQP from the best of them."""
        score, rng, shape = (
            score or self.utility,
            np.random.default_rng(1),
            (self.channels, self.size),
        )
        depth = rng.choice([0.0, 1.0, 4.0, 12.0, 30.0], (samples, *shape)) * rng.random(
            (samples, *shape)
        )
        points = np.concatenate([self.p_max / self.channels * np.exp(-depth), self.known[None]])
        order = np.argsort(-(score(points) + 20 * np.minimum(self.room(points), 0).sum(-1)))
        for start in [*points[order[: 8 * climbs : 8]], self.known]:
            found = minimize(
                lambda y: -score(np.exp(y).reshape(shape)) / abs(score(self.known)),
                np.log(start).ravel(),
                method="SLSQP",
                bounds=[(-50, 2)] * start.size,
                constraints={"type": "ineq", "fun": lambda y: self.room(np.exp(y).reshape(shape))},
                options={"ftol": 1e-10},
            )
            points = np.concatenate([points, np.exp(found.x).reshape(1, *shape)])
        return score(points[(self.room(points) > -1e-9).all(-1)]).max()
