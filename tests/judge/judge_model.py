"""The judge's model of a network: its gains, SINRs, utilities and constraints in one slot.

It is written from the manual, link by link, and imports nothing of sinrlab.
"""

import math
from functools import cached_property, partial

import numpy as np

MEASURES = {
    "log": lambda sinr, alpha: np.log(sinr),
    "loglog": lambda sinr, alpha: np.log(np.log1p(sinr)),
    "alpha": lambda sinr, alpha: sinr**alpha / alpha,
    "rate": lambda sinr, alpha: np.log1p(sinr),
    "linear": lambda sinr, alpha: sinr,
}
FLOORS = ("sinr_min", "qos_min")
BUDGETS = ("p_max", "mask", "p_min")
AT_RECEIVERS = ("interference_max", "interference_total_max", "received_max")
LIMIT_DB = 0.05


def db(ratio):
    return 10 * np.log10(ratio)


def number(text):
    if isinstance(text, list):
        return np.array([number(entry) for entry in text])
    return float(text.split()[0])


def shift_db(function, level):
    """The dB at which an increasing function of factors has this level, on ever finer grids."""
    low, high = -900.0, 900.0
    for _ in range(7):
        grid = np.linspace(low, high, 65)
        short = np.count_nonzero(function(10 ** (grid / 10)) < level)
        if short in (0, len(grid)) and high - low == 1800:
            return math.inf if short else -math.inf
        low, high = grid[max(short, 1) - 1], grid[min(short, 64)]
    return low


def summed(measure, sinr, factor=1.0):
    function = MEASURES[measure["utility"]]
    raised = np.multiply.outer(factor, sinr)
    if measure["utility"] in ("rate", "loglog"):
        raised = useful(measure, raised) / number(measure.get("snr_gap", "1"))
    return function(raised, measure.get("alpha")).sum(axis=-1)


def useful(measure, sinr):
    """A rate gains nothing above its cap."""
    is_rate = measure["utility"] == "rate"
    return np.minimum(sinr, number(measure.get("sinr_cap", "inf"))) if is_rate else sinr


def on_levels(moment, power):
    """Averaged powers on one channel, rounded to the levels. Level 0 stays a tiny power."""
    rounded = power.copy()
    for i, link in enumerate(moment.links):
        if "power_levels" in link:
            levels = number(link["power_levels"])
            tiny = min(1e-15 * levels.max(), 1e-12 * number(link["noise"]) / moment.gains[0, i, i])
            rounded[0, i] = max(
                levels[np.abs(levels - power[0, i]).argmin()], min(tiny, power[0, i])
            )
    return rounded


def changes_until(document, slot):
    return [change for change in document.get("changes", []) if change["slot"] <= slot]


def owner(entry):
    """Links count up from 1, and monitors down from -1."""
    return entry.get("link") or -entry["monitor"]


def gains_at(document, slot):
    """`[channel, transmitter, receiver]`."""
    links, model = document["links"], document["channel"]
    gains = np.empty((document["channels"], len(links), len(links)))
    for i, sender in enumerate(links):
        for j, hearer in enumerate(links):
            tx = np.array(sender["tx"]) + slot * np.array(sender.get("velocity", [0, 0]))
            rx = np.array(hearer["rx"]) + slot * np.array(
                hearer.get("rx_velocity", hearer.get("velocity", [0, 0]))
            )
            distance = max(math.dist(tx, rx), model["min_distance"])
            gains[:, i, j] = model["direct" if i == j else "cross"] * distance ** -model["exponent"]
            for change in changes_until(document, slot):
                if (
                    "gain_db" in change
                    and i + 1 in change["transmitters"]
                    and j + 1 in change["receivers"]
                ):
                    gains[:, i, j] *= 10 ** (change["gain_db"] / 10)
    return gains


def self_interference_at(document, links, slot):
    """`[channel, link]`. A step on a link's own path scales it."""
    gains = np.zeros((document["channels"], len(links)))
    for i, link in enumerate(links):
        gains[:, i] = link.get("self_interference", 0.0)
        for change in changes_until(document, slot):
            if "gain_db" in change and i + 1 in {*change["transmitters"]} & {*change["receivers"]}:
                gains[:, i] *= 10 ** (change["gain_db"] / 10)
    return gains


def switch_offs(document, link, slot):
    """The probabilities of the faults that may turn this radio off now."""
    return [
        fault.get("probability", 1.0)
        for fault in document["faults"]
        if fault["kind"] in ("sleep", "crash", "restart")
        and fault.get("radio", "hold" if fault["kind"] == "sleep" else "off") == "off"
        and link + 1 in fault.get("links", [link + 1])
        and in_force(fault, slot)
    ]


def in_force(fault, slot):
    first, last = [*fault.get("slots", [0]), math.inf][:2]
    return first <= slot <= last


class Moment:
    """The network in one slot."""

    def __init__(self, document, slot):
        self.gains, self.channels = gains_at(document, slot), document["channels"]
        self.links = [document["defaults"] | link for link in document["links"]]
        for change in changes_until(document, slot):
            for link in change.get("links", []):
                self.links[link - 1] = self.links[link - 1] | change
        for link in self.links:
            modem = {key: link[key] for key in link.keys() & {"snr_gap", "sinr_cap"}}
            link.update({key: link[key] | modem for key in link.keys() & {"qos_min", "qos_max"}})
        self.self_interference = self_interference_at(document, self.links, slot)
        crashed = [
            link - 1
            for fault in document["faults"]
            if fault["kind"] == "crash"
            and fault.get("radio") != "hold"
            and fault["slots"][0] <= slot
            for link in fault["links"]
        ]
        self.members = [
            i for i, link in enumerate(self.links) if link.get("active", True) and i not in crashed
        ]
        self.protected = protected_links(document)
        self.objective = document.get("objective")
        self.monitors = document.get("monitors", [])
        most = [
            np.minimum(number(link["p_max"]), number(link.get("mask", "inf")))
            for link in self.links
        ]
        allowed = np.array([np.broadcast_to(power > 0, self.channels) for power in most]).T
        self.usable = allowed & (np.einsum("fii->fi", self.gains) >= 1e-40)
        self.counted = self.usable & [link["weight"] > 0 for link in self.links]
        has_floor = [bool(link.keys() & {*FLOORS, "p_min"}) for link in self.links]
        self.sends = self.counted | (self.usable & has_floor)


def has_rate(link, channels):
    return link["utility"] == "rate" or (
        channels > 1 and link.get("qos_min", {}).get("utility") == "rate"
    )


def protected_links(document):
    links = document["links"]
    by_role = [i for i, link in enumerate(links) if link.get("role") == "primary"]
    by_limit = [
        i
        for i, link in enumerate(links)
        if link.keys() & {"interference_max", "interference_total_max"}
    ]
    return by_role or by_limit or ([] if "monitors" in document else list(range(len(links))))


class Air:
    """What powers `[channel, link]` give in a `Moment`."""

    def __init__(self, moment, power, z=None):
        self.moment, self.power, self.z = moment, power, z
        self.signal, self.interference = np.full((2, *power.shape), np.nan)
        for j in moment.members:
            others = sum(moment.gains[:, i, j] * power[:, i] for i in moment.members if i != j)
            self.interference[:, j] = number(moment.links[j]["noise"]) + others
            self.interference[:, j] += moment.self_interference[:, j] * power[:, j]
            self.signal[:, j] = moment.gains[:, j, j] * power[:, j]
        self.sinr = self.signal / self.interference
        self.monitored = [
            number(monitor["noise"])
            + sum(monitor["gains"][i] * power[:, i] for i in moment.members)
            for monitor in moment.monitors
        ]

    def radio_off(self, link):
        return self.moment.sends[:, link].any() and not self.power[:, link].any()

    @cached_property
    def useful(self):
        return np.array(
            [useful(*pair) for pair in zip(self.moment.links, self.sinr.T, strict=True)]
        ).T

    @cached_property
    def rates(self):
        """In bit/s/Hz, by link."""
        pairs = zip(self.moment.links, self.sinr.T, strict=True)
        return np.array(
            [summed(link | {"utility": "rate"}, sinr) for link, sinr in pairs]
        ) / math.log(2)

    def utility(self, factor=1.0):
        """The factor comes after any cap."""
        return sum(
            link["weight"]
            * summed(link | {"sinr_cap": "inf"}, self.useful[self.moment.counted[:, i], i], factor)
            for i, link in enumerate(self.moment.links)
            if i in self.moment.members
        )

    def efficiency(self, weighted=False):
        """In bit/s/Hz per W."""
        rate = watts = 0.0
        for i in self.moment.members:
            link = self.moment.links[i]
            rate += (link["weight"] if weighted else 1) * self.levels()["rate"][i]
            watts += self.power[:, i].sum() / link.get("amplifier_efficiency", 1) / 1000
            watts += number(link.get("circuit_power", "0 mW")) / 1000
        return rate / watts

    def value(self, factor=1.0):
        """The objective, made better by a factor in the sense of its gap."""
        if self.moment.objective == "energy-efficiency":
            return factor * self.efficiency(weighted=True)
        return self.utility(factor)

    def _ratios(self, i, sinr):
        """By how much each limit that is a ratio is exceeded, on each channel."""
        link, power, interference = self.moment.links[i], self.power[:, i], self.interference[:, i]
        usable = self.moment.usable[:, i]
        achieved = {"sinr_min": sinr, "sinr_max": sinr, "interference_max": interference}
        achieved |= {
            "interference_total_max": interference.sum(),
            "received_max": interference + self.signal[:, i],
        }
        achieved |= {"p_max": power.sum(), "mask": power} | (
            {"p_min": np.where(usable, power, np.inf)} if power.any() else {}
        )
        ratios = {
            key: np.atleast_1d(
                number(link[key]) / value if key.endswith("_min") else value / number(link[key])
            )
            for key, value in achieved.items()
            if key in link
        }
        for key in ratios.keys() & {"p_max", "mask"}:
            ratios[key] = np.where(achieved[key] == 0, 0.0, ratios[key])
        for key, sign in (("qos_min", 1), ("qos_max", -1)):
            if key in link:
                needed = shift_db(partial(summed, link[key], sinr[usable]), link[key]["value"])
                ratios[key] = np.array([10 ** (sign * needed / 10)])
        if self.moment.channels == 1:
            same = {
                "qos_min": "sinr_min",
                "qos_max": "sinr_max",
                "interference_total_max": "interference_max",
            }
            for key in same.keys() & ratios.keys():
                ratios[same[key]] = np.maximum(ratios.pop(key), ratios.get(same[key], 0))
        return ratios

    @cached_property
    def excess(self):
        """In dB, by link from 1 and limit."""
        members = self.moment.members
        links = {
            (i + 1, key): db(r.max())
            for i in members
            for key, r in self._ratios(i, self.sinr[:, i]).items()
        }
        return links | {
            (-k, "interference_max"): db(r.max())
            for k, r in enumerate(self._monitor_ratios(), start=1)
        }

    def _monitor_ratios(self):
        pairs = zip(self.monitored, self.moment.monitors, strict=True)
        return [level / number(monitor["interference_max"]) for level, monitor in pairs]

    def receiver_excess(self):
        at_receivers = [
            (who, excess) for (who, key), excess in self.excess.items() if key in AT_RECEIVERS
        ]
        return dict(sorted(at_receivers, key=lambda pair: pair[1]))

    @cached_property
    def broken(self):
        return {key: excess for key, excess in self.excess.items() if excess > LIMIT_DB}

    def violation(self):
        terms = [term - 1 for ratio in self._monitor_ratios() for term in ratio]
        for i in self.moment.members:
            link, relaxed = self.moment.links[i], self.z is not None
            sinr = self.signal[:, i] / np.exp(self.z[:, i]) if relaxed else self.sinr[:, i]
            for key, ratio in self._ratios(i, sinr).items():
                if key.startswith("qos"):
                    measure, level = link[key]["utility"], link[key]["value"]
                    over = summed(link[key], sinr[self.moment.usable[:, i]]) - level
                    terms.append(
                        -over if key == "qos_min" else over / (level if measure == "linear" else 1)
                    )
                elif key.startswith("sinr") or not (relaxed or key in BUDGETS):
                    terms += [*(ratio - 1)]
            terms += [*(self.interference[:, i] / np.exp(self.z[:, i]) - 1)] if relaxed else []
        return math.sqrt(sum(max(term, 0) ** 2 for term in terms))

    def levels(self):
        power = np.where(np.isnan(self.signal), np.nan, self.power)
        named = {"power_dbm": power, "sinr_db": self.sinr, "interference_dbm": self.interference}
        named |= {"monitor_dbm": np.array(self.monitored).T} if self.monitored else {}
        levels = {key: db(value[0] if len(value) == 1 else value.T) for key, value in named.items()}
        return levels | {"rate": self.rates}

    @cached_property
    def figures(self):
        protected = [
            excess
            for (link, key), excess in self.excess.items()
            if (link < 0 or link - 1 in self.moment.protected) and key not in BUDGETS
        ]
        rates = [self.rates[i] for i in self.moment.members]
        keys = {key for i in self.moment.members for key in self.moment.links[i]}
        has_efficiency = keys & {"circuit_power", "amplifier_efficiency"}
        optional = {"energy_efficiency": self.efficiency()} if has_efficiency else {}
        return optional | {
            "sum_rate": sum(rates),
            "min_rate": min(rates),
            "fairness": np.mean(rates) ** 2 / np.mean(np.square(rates)) if any(rates) else 1.0,
            "power_sent_mw": self.power[:, self.moment.members].sum(),
            "utility": self.utility(),
            "violation": self.violation(),
            "excess_db": max([0, *self.excess.values()]),
            "protection_db": max([0, *protected]),
        }

    def distances(self, best):
        one = np.array([has_rate(link, self.moment.channels) for link in self.moment.links])
        errors = np.where(
            self.moment.counted, np.abs(db((one + self.useful) / (one + best.useful))), 0.0
        )
        distance = errors[:, self.moment.members].max()
        return {"gap_db": shift_db(self.value, best.value()), "sinr_distance_db": distance}

    def cost(self, best):
        """The gap to the optimum that keeps no margin."""
        return (
            {}
            if best.unprotected is None
            else {"protection_cost_db": shift_db(self.value, best.unprotected)}
        )
