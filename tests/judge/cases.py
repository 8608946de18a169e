"""Seeded random scenarios for the judge, as plain documents with powers in mW and linear ratios.

Constraints are drawn around what some random powers achieve, so that they bind and a scenario is
mostly feasible.
"""

import numpy as np
from judge_model import MEASURES, gains_at

UTILITIES = [
    {"utility": "log"},
    {"utility": "loglog"},
    *({"utility": "alpha", "alpha": a} for a in (-0.5, -2.0)),
]
FAULTS = [
    {"kind": "gaussian", "on": "sinr", "std": 0.5, "mode": "db"},
    {"kind": "uniform", "on": "gradient", "low": -0.01, "high": 0.02, "mode": "relative"},
    {"kind": "bias", "on": "price", "value": 1.0, "mode": "db"},
    {"kind": "worst_case", "on": "dual_gradient", "bound": 0.01},
    {"kind": "quantise", "on": "price", "scale": "log", "step": 1.0},
    {"kind": "clip", "on": "price", "high": 30.0},
    {"kind": "stuck", "on": "sinr", "links": [1], "slots": [5, 8]},
    {"kind": "lie", "senders": [2], "factor": 2.0},
    {"kind": "bit_flip", "on": "price", "probability": 0.1, "bits": [40, 51]},
    {"kind": "drop", "on": "price", "probability": 0.3},
    {"kind": "burst", "on": "sinr", "to_bad": 0.1, "to_good": 0.4},
    {"kind": "delay", "on": "price", "delay": 1, "jitter": 2},
    {"kind": "duplicate", "on": "price"},
    {"kind": "partition", "groups": [[1]], "slots": [3, 9]},
    {"kind": "range", "distance": 9.0},
    {"kind": "gaussian", "on": "cross_gain", "std": 1.0, "mode": "db"},
]
OUTAGES = [
    [],
    [{"kind": "sleep", "links": [1], "radio": "off", "slots": [7]}],
    [{"kind": "restart", "links": [2], "slots": [4, 9]}],
    [{"kind": "sleep", "radio": "off", "probability": 0.15}],
    [{"kind": "crash", "links": [3], "slots": [6]}],
    [{"kind": "sleep", "links": [2], "slots": [2]}],
    [{"kind": "crash", "links": [1], "slots": [8], "radio": "hold"}],
]
FIRST_PROTECTED = 36
SHAPES = ("sharing", "typical", "channels")
DYNAMICS = ("fixed", "arriving", "moving", "steps", "fixed")


def mw(value):
    return [mw(entry) for entry in value] if np.ndim(value) else f"{float(value)!r} mW"


def _limits(rng, shape, power, signal, interference):
    """Of one link, from its values on each channel."""

    def eased(value, sign=1):
        return value * 10 ** (sign * rng.uniform(0.02, 0.4))

    def quality(names, sign):
        measure = names[rng.integers(len(names))]
        value = MEASURES[measure["utility"]](
            eased(signal / interference, sign), measure.get("alpha")
        ).sum()
        return measure | {"value": float(value)}

    sinr, caps = (
        float(signal[0] / interference[0]),
        [{"utility": name} for name in ("rate", "log", "linear")],
    )
    offered = {
        "interference_max": mw(eased(interference)),
        "p_min": mw(power / 30),
        "mask": mw(3 * power),
    }
    offered |= {
        "qos_min": quality(UTILITIES, -1),
        "interference_total_max": mw(eased(interference.sum())),
    }
    if shape != "channels":
        offered["sinr_min"] = f"{eased(sinr, -1)!r} linear"
    if shape == "sharing":
        offered["sinr_max"] = f"{eased(sinr)!r} linear"
    if shape == "typical":
        offered["received_max"] = mw(eased(signal[0] + interference[0]))
    else:
        offered["qos_max"] = quality(caps, 1)
    return {key: value for key, value in offered.items() if rng.random() < 0.3}


def _change(rng, document, kind):
    links = document["links"]
    if kind == "arriving":
        links[-1]["active"] = False
        document["changes"] = [{"slot": 5, "links": [len(links)], "active": True}]
        document["changes"] += [{"slot": 11, "links": [1], "active": False}] * int(rng.integers(2))
    elif kind == "moving":
        links[0]["velocity"], links[1]["rx_velocity"] = [0.004, -0.002], [0.0, 0.001]
    elif kind == "steps":
        document["changes"] = [
            {"slot": 4, "gain_db": -2.0, "transmitters": [1], "receivers": [2, 3]},
            {"slot": 9, "links": [2], "p_max": "0.5 mW", "weight": 2.0, "noise": "0.0009 mW"},
        ]


def draw_with_rate(seed):
    """A case in which most links seek their rate. On several channels, one has a minimum rate."""
    document = draw(seed)
    document["algorithm"] = {"method": "augmented", "slots": 90, "forgetting": 0.8}
    document["channel"]["cross"] = 0.05 if seed % 2 else 2.0
    document["faults"] = (
        document["faults"] if seed % 4 == 3 else OUTAGES[seed % 7] * (seed % 4 == 2)
    )
    for number, link in enumerate(document["links"]):
        if number != 2:
            link.pop("alpha", None)
            link["utility"] = "rate"
        for key in () if seed % 2 else [key for key in link if key.endswith(("_min", "_max"))]:
            del link[key]
    if document["channels"] > 1:
        document["links"][1]["qos_min"] = {"utility": "rate", "value": 0.5}
    return document


def draw_with_zeros(seed):
    """A case in which link 2 or 3 has no path, power or weight, from the start or from slot 3."""
    document = draw_with_rate(seed) if seed % 7 == 6 else draw(seed)
    channels = document["channels"]
    number = 2 + seed % 2
    link = document["links"][number - 1]
    for key in ("sinr_min", "qos_min"):
        if channels == 1 or seed % 4 != 1:
            link.pop(key, None)
    changes = document.setdefault("changes", [])
    if seed % 4 == 0:
        changes.append(
            {"slot": 3, "gain_db": -400.0, "transmitters": [number], "receivers": [number]}
        )
    elif seed % 4 == 1:
        link["mask"] = mw([0.0] + [1.0] * (channels - 1))
    elif seed % 4 == 2:
        link["weight"] = 0.0
    else:
        changes.append({"slot": 3, "links": [number], "p_max": mw(0.0)})
    changes.sort(key=lambda change: change["slot"])
    return document


def draw(seed):
    rng = np.random.default_rng(seed)
    shape, size = SHAPES[seed % 3], int(rng.integers(3, 6))
    channels = int(rng.integers(2, 4)) if shape == "channels" else 1
    tx = rng.uniform(0, 14, (size, 2))
    links = [
        {
            "tx": position.tolist(),
            "rx": (position + rng.uniform(0.7, 1.5, 2)).tolist(),
            "weight": float(rng.uniform(0.3, 2)),
        }
        | UTILITIES[rng.integers(4) if seed % 2 else seed // 2 % 4]
        | ({"role": "primary"} if seed % 4 == 0 and link == 1 else {})
        for link, position in enumerate(tx)
    ]
    method = "gradient" if seed % 4 == 3 else "augmented"
    document = {
        "problem": "typical" if shape == "typical" else "sharing",
        "channels": channels,
        "seed": seed,
        "channel": {
            "model": "power_law",
            "direct": 0.5,
            "cross": 0.05,
            "exponent": 2.5,
            "min_distance": 1.0,
        },
        "defaults": {"noise": "0.001 mW", "p_max": "1.0 mW"},
        "links": links,
        "algorithm": {"method": method, "slots": 120 if seed % 6 == 1 else 30, "forgetting": 0.8},
        "faults": [FAULTS[seed % 16]] * (seed % 8 != 1 or seed // 16 % 2) + OUTAGES[seed % 7],
    }
    if method == "gradient":
        document["algorithm"]["step"] = 0.002
    if seed % 16 in (2, 9, 11) and seed // 16 % 2:
        document["algorithm"]["exchange"] = "reversed"
    gains, power = gains_at(document, 0), rng.uniform(0.03, 0.3, (channels, size)) / channels
    signal = np.einsum("fii,fi->fi", gains, power)
    interference = 0.001 + np.einsum("fij,fi->fj", gains, power) - signal
    for link, keys in enumerate(links):
        keys |= _limits(rng, shape, power[:, link], signal[:, link], interference[:, link])
    _change(rng, document, DYNAMICS[seed % 5])
    if seed >= FIRST_PROTECTED:
        document["algorithm"]["protect"] = seed % 4 < 3 and "exchange" not in document["algorithm"]
        document["monitors"] = [
            {
                "gains": to_monitor.tolist(),
                "noise": "0.001 mW",
                "interference_max": mw(0.001 + 1.3 * power @ to_monitor),
            }
            for to_monitor in rng.uniform(0, 0.02, (seed % 2 + 1, size))
        ]
    return document
