"""Every reported figure, computed again from a scenario's document and the logged powers.

It is written from the manual, slot by slot and link by link, and imports nothing of sinrlab. Its only inputs from the
product are the logged y, z and powers on the air, and the powers of the optimum, which it checks as far as it can.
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
POINTS = {"last": "", "mean": "mean_", "weighted": "weighted_"}
FLOORS = ("sinr_min", "qos_min")
BUDGETS = ("p_max", "mask", "p_min")
AT_RECEIVERS = ("interference_max", "interference_total_max", "received_max")
LIMIT_DB, GAP_DB, SINR_DB, OUTAGE_DB = 0.05, 0.01, 0.25, 0.001


def db(ratio):
    return 10 * np.log10(ratio)


def number(text):
    return (
        np.array([number(own) for own in text])
        if isinstance(text, list)
        else float(text.split()[0])
    )


def shift_db(function, level):
    """On ever finer grids, the dB at which an increasing function, of an array of factors, has this level."""
    low, high = -900.0, 900.0
    for _ in range(7):
        grid = np.linspace(low, high, 65)
        short = np.count_nonzero(function(10 ** (grid / 10)) < level)
        if short in (0, len(grid)) and high - low == 1800:
            return math.inf if short else -math.inf
        low, high = grid[max(short, 1) - 1], grid[min(short, 64)]
    return low


def summed(measure, sinr, factor=1.0):
    return MEASURES[measure["utility"]](np.multiply.outer(factor, sinr), measure.get("alpha")).sum(
        axis=-1
    )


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
            self.signal[:, j] = moment.gains[:, j, j] * power[:, j]
        self.sinr = self.signal / self.interference
        self.monitored = [
            number(monitor["noise"])
            + sum(monitor["gains"][i] * power[:, i] for i in moment.members)
            for monitor in moment.monitors
        ]

    def radio_off(self, link):
        return self.moment.sends[:, link].any() and not self.power[:, link].any()

    def utility(self, factor=1.0):
        return sum(
            link["weight"] * summed(link, self.sinr[self.moment.counted[:, i], i], factor)
            for i, link in enumerate(self.moment.links)
            if i in self.moment.members
        )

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
        return levels | {"rate": np.log2(1 + self.sinr).sum(axis=0)}

    @cached_property
    def figures(self):
        protected = [
            excess
            for (link, key), excess in self.excess.items()
            if (link < 0 or link - 1 in self.moment.protected) and key not in BUDGETS
        ]
        rates = [np.log2(1 + self.sinr[:, i]).sum() for i in self.moment.members]
        return {
            "sum_rate": sum(rates),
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
            self.moment.counted, np.abs(db((one + self.sinr) / (one + best.sinr))), 0.0
        )
        distance = errors[:, self.moment.members].max()
        return {"gap_db": shift_db(self.utility, best.utility()), "sinr_distance_db": distance}

    def cost(self, best):
        """The gap to the optimum that keeps no margin."""
        return (
            {}
            if best.unprotected is None
            else {"protection_cost_db": shift_db(self.utility, best.unprotected)}
        )


def longest_stretch(flags):
    return max(map(len, "".join("x" if flag else " " for flag in flags).split(" ")))


class Judge:
    """Each `check_` method adds what it disagrees with to `faults`. With `only_given`, a missing key is no fault."""

    def __init__(self, document, series, only_given=False):
        self.document, self.series, self.only_given, self.faults = document, series, only_given, []
        self.slots = range(len(series["slot"]))
        self.moments = [Moment(document, slot) for slot in self.slots]
        self.points = [self._points(slot) for slot in self.slots]
        self.sent = [points["last"] for points in self.points]

    def _logged(self, name):
        return np.atleast_3d(np.array(self.series[name], dtype=float)).swapaxes(1, 2)

    def _points(self, slot):
        document, moment, sent = self.document, self.moments[slot], self._logged("on_air_mw")[slot]
        earlier = np.arange(max(slot, 1))
        weights = {
            "mean": np.ones(len(earlier)),
            "weighted": document["algorithm"]["forgetting"] ** earlier[::-1],
        }
        relaxed = document["algorithm"]["method"] == "gradient" and document["problem"] == "sharing"
        chances = [switch_offs(document, link, slot) for link in range(sent.shape[1])]
        counted = sent.any(axis=0) | np.array([bool(own) and max(own) < 1 for own in chances])
        for link in moment.members:
            on = np.exp(self._logged("y")[slot, :, link]) * moment.sends[:, link]
            allowed = [on] * (1 not in chances[link]) + [0 * on] * bool(chances[link])
            if not any(np.allclose(sent[:, link], own, rtol=1e-12, atol=0) for own in allowed):
                self.faults.append(f"on_air_mw of link {link + 1} in slot {slot}")
        points = {"last": Air(moment, sent, self._logged("z")[slot] if relaxed else None)}
        for name, own in weights.items():
            y, z = (
                np.average(self._logged(key)[earlier], 0, own) if key == "y" or relaxed else None
                for key in "yz"
            )
            points[name] = Air(moment, counted * moment.sends * np.exp(y), z)
        return points

    def same(self, where, given, key, expected, in_json=True):
        if key not in given:
            self.faults += [f"{where} {key} is missing"] * (not self.only_given)
            return
        expected = np.array(expected, dtype=float)
        expected = np.where(np.isfinite(expected), expected, np.nan) if in_json else expected
        reported = given[key]
        if expected.ndim == 2 and isinstance(reported, list):
            reported = [[None] * expected.shape[1] if own is None else own for own in reported]
        if not np.allclose(
            np.array(reported, dtype=float), expected, rtol=1e-7, atol=1e-7, equal_nan=True
        ):
            self.faults.append(f"{where} {key} is {str(reported)[:200]}, not {str(expected)[:200]}")

    def check_series(self):
        for name, prefix in POINTS.items():
            rows = [points[name].figures | points[name].levels() for points in self.points]
            for key in rows[0]:
                self.same(
                    "series", self.series, prefix + key, [row[key] for row in rows], in_json=False
                )

    def _check_point(self, where, given, air, best):
        for key, expected in (
            air.figures | air.levels() | (air.distances(best) | air.cost(best) if best else {})
        ).items():
            self.same(where, given, key, expected)
        broken = {
            (owner(entry), entry["limit"]): entry["by_db"] for entry in given["limits_broken"]
        }
        self.faults += [f"{where} limits_broken names {sorted(broken)}"] * (
            broken.keys() != air.broken.keys()
        )
        for key in broken.keys() & air.broken.keys():
            self.same(f"{where} limits_broken", broken, key, air.broken[key])

    def best(self, summary):
        """The product's optimum, which must keep every limit and beat every slot that does."""
        if summary["optimum"] is None:
            return None
        listed = [
            [None] * self.moments[-1].channels if p is None else p
            for p in summary["optimum"]["power_dbm"]
        ]
        best = Air(
            self.moments[-1],
            np.nan_to_num(10 ** (np.array([np.ravel(p) for p in listed], dtype=float).T / 10)),
        )
        rivals = [air for air in self.sent[self.last_change :] if air.figures["excess_db"] == 0]
        best.unprotected = None
        if (cost := summary["optimum"].get("protection_cost_db")) is not None:
            best.unprotected = best.utility(10 ** (cost / 10))
        most = best.utility() if cost is None else best.unprotected
        if self.local_optima:
            most = summary["reference"]["bound"] if cost is None else math.inf
        if best.figures["excess_db"] > 1e-4 or any(air.utility(1 - 1e-6) > most for air in rivals):
            self.faults.append("the optimum is none")
        return best

    @cached_property
    def local_optima(self):
        return any(has_rate(link, self.document["channels"]) for link in self.moments[0].links)

    def _check_reference(self, where, status, value, bound, best):
        """A certificate is a bound within 0.1% of the sizes of the links' utilities."""
        self.same(where, {"reference value": value}, "reference value", best.utility())
        links = best.moment.links
        sinrs = {i: best.sinr[best.moment.counted[:, i], i, None] for i in best.moment.members}
        terms = np.concatenate(
            [links[i]["weight"] * summed(links[i], sinr) for i, sinr in sinrs.items()]
        )
        close = bound is None or bound - value <= 1e-3 * np.abs(terms).sum()
        if (
            (bound is None) == self.local_optima
            or (status == "certified") != close
            or (bound or value) < value - 1e-9
        ):
            self.faults.append(f"{where} reference is {status} at {value} with the bound {bound}")

    @cached_property
    def moving(self):
        return any(link.keys() & {"velocity", "rx_velocity"} for link in self.document["links"])

    @cached_property
    def change_slots(self):
        crashes = [
            f["slots"][0]
            for f in self.document["faults"]
            if f["kind"] == "crash" and "radio" not in f
        ]
        return sorted(
            {0, *crashes, *(change["slot"] for change in self.document.get("changes", []))}
        )

    @property
    def last_change(self):
        return self.slots[-1] if self.moving else self.change_slots[-1]

    def settled_at(self, first, end, optimal_utility):
        slot, last = end, self.sent[end - 1]
        while slot > first:
            air = self.sent[slot - 1]
            if self.local_optima:
                silent = any(air.radio_off(link) for link in air.moment.members)
                astray = silent or abs(shift_db(last.utility, air.utility())) > GAP_DB
            else:
                astray = abs(shift_db(air.utility, optimal_utility)) > GAP_DB
            if air.broken or astray:
                break
            slot -= 1
        return slot if end - slot >= max(20, (end - first) // 10) else None

    def on_air(self):
        return {
            "breach_share": np.mean([bool(air.broken) for air in self.sent]),
            "worst_excess_db": max(air.figures["excess_db"] for air in self.sent),
            "protection_outage": np.mean(
                [air.figures["protection_db"] > LIMIT_DB for air in self.sent]
            ),
            "air_sum_rate": np.mean([air.figures["sum_rate"] for air in self.sent]),
            "floor_breach_share": np.mean(
                [any(key in FLOORS for _, key in air.broken) for air in self.sent]
            ),
        } | {
            key: max((own[key] for own in self.receivers().values()), default=None)
            for key in ("outage", "peak_excess_db", "longest_breach")
        }

    def receivers(self):
        slots, found = [air.receiver_excess() for air in self.sent], {}
        for who in {who for excesses in slots for who in excesses}:
            excess = np.array([excesses.get(who, np.nan) for excesses in slots])
            found[who] = {
                "outage": np.mean(excess[~np.isnan(excess)] > OUTAGE_DB),
                "peak_excess_db": np.nanmax(excess),
                "longest_breach": longest_stretch(excess > OUTAGE_DB),
            }
        return found

    def _check_air(self, given):
        for key, expected in self.on_air().items():
            self.same(
                "on_air",
                given,
                "share_of_slots_in_breach" if key == "breach_share" else key,
                expected,
            )
        if "limits_broken" not in given and self.only_given:
            return
        receivers, expected = (
            {owner(entry): entry for entry in given["receivers"]},
            self.receivers(),
        )
        self.faults += [f"on_air receivers are {sorted(receivers)}"] * (
            receivers.keys() != expected.keys()
        )
        for who in receivers.keys() & expected.keys():
            for key, value in expected[who].items():
                self.same(f"on_air receiver {who}", receivers[who], key, value)
        listed = {(owner(entry), entry["limit"]): entry for entry in given["limits_broken"]}
        ever = {key for air in self.sent for key in air.broken}
        self.faults += [f"on_air limits_broken names {sorted(listed)}"] * (listed.keys() != ever)
        for key in listed.keys() & ever:
            flags = [key in air.broken for air in self.sent]
            self.same(f"on_air {key}", listed[key], "share_of_slots", np.mean(flags))
            self.same(f"on_air {key}", listed[key], "longest_slots", longest_stretch(flags))
            self.same(
                f"on_air {key}",
                listed[key],
                "worst_db",
                max(air.broken.get(key, 0) for air in self.sent),
            )
        off = {entry["link"] - 1: entry["share_of_slots"] for entry in given["radios_off"]}
        for link in range(len(self.document["links"])):
            share = np.mean(
                [link in air.moment.members and air.radio_off(link) for air in self.sent]
            )
            self.same("on_air radios_off", {link: 0} | off, link, share)

    def _check_periods(self, periods):
        self.same(
            "periods", {"slot": [period["slot"] for period in periods]}, "slot", self.change_slots
        )
        for period, end in zip(periods, [*self.change_slots[1:], len(self.slots)], strict=True):
            if period["feasible"]:
                where, first, optimal = (
                    f"period {period['slot']}",
                    period["slot"],
                    period["optimal_utility"],
                )
                settled_at = self.settled_at(first, end, optimal)
                self.same(where, period, "gap_db", shift_db(self.sent[end - 1].utility, optimal))
                self.same(
                    where,
                    period,
                    "slots_to_settle",
                    None if settled_at is None else settled_at - first,
                )

    def _check_verdict(self, summary, best):
        verdict, codes = summary["verdict"], summary["warning_codes"]
        for name, air in self.points[-1].items():
            gap, distance = air.distances(best).values()
            holds = {
                "utility": abs(gap) <= GAP_DB,
                "limits": not air.broken,
                "sinr": distance <= SINR_DB,
            }
            holds["utility"] |= self.local_optima and gap < 0 and not air.broken
            self.faults += [f"the verdict on {name} is {verdict[name]}"] * (verdict[name] != holds)
        lasting = any(
            in_force(fault, self.slots[-1]) and fault["kind"] != "crash"
            for fault in self.document["faults"]
        )
        own, unproved = (
            verdict[verdict["judged"]],
            self.local_optima and summary["reference"]["status"] != "certified",
        )
        holds = own["utility"] and own["limits"] and (self.local_optima or own["sinr"])
        self.same("verdict", verdict, "holds", None if holds and unproved else holds)
        below = (
            self.local_optima
            and summary["settled"]
            and self.sent[-1].distances(best)["gap_db"] > GAP_DB
        )
        if (unproved, below) != ("best_known" in codes, "below_optimum" in codes):
            self.faults.append(f"the warnings are {codes}")
        if (verdict["judged"] != "last") != (lasting and not summary["settled"]):
            self.faults.append(f"the verdict judges {verdict['judged']}")
        if not verdict["holds"] and not {
            "not_settled",
            "sinr_far",
            "below_optimum",
            "best_known",
        } & set(codes):
            self.faults.append("the verdict fails with no warning")

    def switched_off(self):
        air, off = self.sent[-1], []
        for i in air.moment.members:
            link = air.moment.links[i]
            most = np.minimum(number(link["p_max"]), number(link.get("mask", "inf")))
            sends = air.moment.sends[:, i]
            low = (air.sinr[:, i] < 1e-4) & (air.power[:, i] < 1e-4 * most)
            faint = air.power[:, i].any() and low[sends].all()
            if not sends.any() or (faint and link["utility"] == "rate" and "p_min" not in link):
                off.append(i + 1)
        return off

    def check_summary(self, summary):
        best = self.best(summary)
        for name, air in self.points[-1].items():
            self._check_point(name, summary[name], air, best)
        self._check_air(summary["on_air"])
        if summary.get("switched_off", []) != self.switched_off():
            self.faults.append(f"switched_off is {summary['switched_off']}")
        if best is None:
            return
        self._check_point("optimum", summary["optimum"], best, None)
        if "reference" in summary or not self.only_given:
            self._check_reference(
                "summary",
                *(summary["reference"][key] for key in ("status", "value", "bound")),
                best,
            )
        if not self.moving:
            self._check_periods(summary["tracking"]["periods"])
            held = self.settled_at(self.last_change, len(self.slots), best.utility()) is not None
            there = (
                not self.sent[-1].broken and abs(self.sent[-1].distances(best)["gap_db"]) <= GAP_DB
            )
            there = held if self.local_optima else there
            self.faults += [f"settled is {summary['settled']}"] * (
                not held <= summary["settled"] <= there
            )
        else:
            self.same(
                "tracking",
                {"gap": summary["tracking"]["samples"]["gap_db"][-1]},
                "gap",
                summary["last"]["gap_db"],
            )
        if "verdict" in summary or not self.only_given:
            self._check_verdict(summary, best)

    def check_row(self, row, summary):
        best = self.best(summary)
        expected = self.on_air()
        judged = best or self.local_optima or None
        expected["settled_at"] = judged and self.settled_at(
            self.last_change, len(self.slots), best and best.utility()
        )
        if "settling" in row or not self.only_given:
            if row["settling"] != ("rest" if self.local_optima else "optimum") or bool(
                row["reference"]
            ) != bool(best):
                self.faults.append(
                    f"the row settles by {row['settling']}, with the reference {row['reference']}"
                )
            elif best:
                self._check_reference(
                    "row", row["reference"], row["reference_value"], row["reference_bound"], best
                )
        for name, air in self.points[-1].items():
            distances = (
                air.distances(best) if best else dict.fromkeys(("gap_db", "sinr_distance_db"))
            )
            cost = air.cost(best) if best else {}
            expected |= {
                f"{name}_{key}": value for key, value in (air.figures | distances | cost).items()
            }
        for who, own in self.receivers().items():
            expected |= {
                f"{key}_{'link' if who > 0 else 'monitor'}_{abs(who)}": value
                for key, value in own.items()
            }
        for key, value in expected.items():
            self.same("row", row, key, value, in_json=self.only_given)
        unjudged = (
            {key for key, value in row.items() if value is not None}
            - expected.keys()
            - {"network", "seed", "status", "message", "repeat"}
            - {"settling", "reference", "reference_value", "reference_bound"}
        )
        self.faults += [f"the judge does not know the row's {key}" for key in unjudged]


def disagreements(document, summary, series, row, only_given=False):
    with np.errstate(all="ignore"):
        judge = Judge(document, series, only_given)
        judge.check_series()
        judge.check_summary(summary)
        judge.check_row(row, summary)
    return judge.faults
