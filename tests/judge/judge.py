"""Every reported figure, computed again from a scenario's document and the logged powers.

It is written from the manual, slot by slot and link by link, and imports nothing of sinrlab. Its
only inputs from the product are the logged y, z and transmitted powers, and the powers of the
optimum, which it checks as far as it can.
"""

import math
from functools import cached_property

import numpy as np
from judge_model import (
    AT_RECEIVERS,
    FLOORS,
    LIMIT_DB,
    Air,
    Moment,
    has_rate,
    in_force,
    number,
    on_levels,
    owner,
    shift_db,
    summed,
    switch_offs,
)

POINTS = {"last": "", "mean": "mean_", "weighted": "weighted_"}
GAP_DB = 0.01
SINR_DB = 0.25
OUTAGE_DB = 0.001


def longest_stretch(flags):
    return max(map(len, "".join("x" if flag else " " for flag in flags).split(" ")))


class Judge:
    """Each `check_` method adds what it disagrees with to `faults`.

    With `only_given`, a missing key is no fault.
    """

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
        counted = sent.any(axis=0) | np.array([bool(odds) and max(odds) < 1 for odds in chances])
        for link in moment.members:
            on = np.exp(self._logged("y")[slot, :, link]) * moment.sends[:, link]
            allowed = [on] * (1 not in chances[link]) + [0 * on] * bool(chances[link])
            if not any(np.allclose(sent[:, link], power, rtol=1e-12, atol=0) for power in allowed):
                self.faults.append(f"on_air_mw of link {link + 1} in slot {slot}")
        points = {"last": Air(moment, sent, self._logged("z")[slot] if relaxed else None)}
        for name, weight in weights.items():
            y, z = (
                np.average(self._logged(key)[earlier], 0, weight) if key == "y" or relaxed else None
                for key in "yz"
            )
            points[name] = Air(moment, counted * moment.sends * on_levels(moment, np.exp(y)), z)
        return points

    def same(self, where, given, key, expected, in_json=True):
        if key not in given:
            self.faults += [f"{where} {key} is missing"] * (not self.only_given)
            return
        expected = np.array(expected, dtype=float)
        expected = np.where(np.isfinite(expected), expected, np.nan) if in_json else expected
        reported = given[key]
        if expected.ndim == 2 and isinstance(reported, list):
            reported = [[None] * expected.shape[1] if row is None else row for row in reported]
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
            best.unprotected = best.value(10 ** (cost / 10))
        most = best.value() if cost is None else best.unprotected
        if self.local_optima:
            most = summary["reference"]["bound"] if cost is None else math.inf
        if best.figures["excess_db"] > 1e-4 or any(air.value(1 - 1e-6) > most for air in rivals):
            self.faults.append("the optimum is none")
        return best

    @cached_property
    def local_optima(self):
        return any(has_rate(link, self.document["channels"]) for link in self.moments[0].links)

    def _check_reference(self, where, status, value, bound, best):
        """A certificate is a bound within 0.1% of the sizes of the links' utilities."""
        self.same(where, {"reference value": value}, "reference value", best.value())
        links = best.moment.links
        sinrs = {i: best.sinr[best.moment.counted[:, i], i, None] for i in best.moment.members}
        terms = np.concatenate(
            [links[i]["weight"] * summed(links[i], sinr) for i, sinr in sinrs.items()]
        )
        if self.document.get("objective") == "energy-efficiency":
            terms = value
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

    def settled_at(self, first, end, optimal_value):
        slot, last = end, self.sent[end - 1]
        while slot > first:
            air = self.sent[slot - 1]
            if self.local_optima:
                silent = any(air.radio_off(link) for link in air.moment.members)
                astray = silent or abs(shift_db(last.value, air.value())) > GAP_DB
            else:
                astray = abs(shift_db(air.value, optimal_value)) > GAP_DB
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
            key: max((figures[key] for figures in self.receivers().values()), default=None)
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
        receivers = {owner(entry): entry for entry in given["receivers"]}
        expected = self.receivers()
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
                first = period["slot"]
                where = f"period {first}"
                optimal = period["optimal_utility"]
                if self.document.get("objective") == "energy-efficiency":
                    optimal = period["reference"]["value"]
                settled_at = self.settled_at(first, end, optimal)
                self.same(where, period, "gap_db", shift_db(self.sent[end - 1].value, optimal))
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
        judged = verdict[verdict["judged"]]
        unproved = self.local_optima and summary["reference"]["status"] != "certified"
        holds = judged["utility"] and judged["limits"] and (self.local_optima or judged["sinr"])
        self.same("verdict", verdict, "holds", None if holds and unproved else holds)
        below = (
            self.local_optima
            and summary["settled"]
            and self.sent[-1].distances(best)["gap_db"] > GAP_DB
        )
        if (unproved, below) != ("best_known" in codes, "below_optimum" in codes):
            self.faults.append(f"the warnings are {codes}")
        has_levels = any("power_levels" in link for link in self.moments[0].links)
        if (verdict["judged"] != "last") != (lasting and not summary["settled"] and not has_levels):
            self.faults.append(f"the verdict judges {verdict['judged']}")
        explanations = {"not_settled", "sinr_far", "below_optimum", "best_known"}
        if not verdict["holds"] and not explanations & set(codes):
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
        self.same("summary", summary, "bits_per_link_slot", self.bits_per_link_slot())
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
            held = self.settled_at(self.last_change, len(self.slots), best.value()) is not None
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

    def bits_per_link_slot(self):
        """A price on each channel from each link and monitor, and three numbers for a permit."""
        document = self.document
        channels = document["channels"]
        links = [document["defaults"] | link for link in document["links"]]
        monitors = [dict(monitor) for monitor in document.get("monitors", [])]
        numbers = channels * (len(links) + len(monitors))
        if document["algorithm"]["method"] == "dinkelbach":
            numbers = 5 * len(links)
        if document["algorithm"]["method"] == "fplinq":
            numbers = 2 * (1 + 5) * len(links)
        if document["algorithm"].get("protect"):
            versions = [*enumerate(links, 1), *((-n, one) for n, one in enumerate(monitors, 1))]
            for change in document.get("changes", []):
                versions += [(link, change) for link in change.get("links", [])]
                versions += [(-monitor, change) for monitor in change.get("monitors", [])]
            constraints = {
                (who, "interference_max" if channels == 1 and "total" in key else key)
                for who, keys in versions
                for key in AT_RECEIVERS
                if keys.get(key, "none") != "none"
            }
            numbers += sum(3 * (1 if "total" in key else channels) for _, key in constraints)
        return 64 * numbers / len(links)

    def check_row(self, row, summary):
        best = self.best(summary)
        expected = self.on_air() | {"bits_per_link_slot": self.bits_per_link_slot()}
        if summary.get("clipped_powers") is not None:
            # No built-in policy asks for a power outside its limits.
            expected["clipped_powers"] = 0
        judged = best or self.local_optima or None
        expected["settled_at"] = judged and self.settled_at(
            self.last_change, len(self.slots), best and best.value()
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
        for who, figures in self.receivers().items():
            expected |= {
                f"{key}_{'link' if who > 0 else 'monitor'}_{abs(who)}": value
                for key, value in figures.items()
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
