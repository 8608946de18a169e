"""Results as tables of plain text cells, shared by the terminal and the HTML report."""

from typing import Any, NamedTuple, cast

import numpy as np

from ...coordinator.results.bounds import Bounds
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.units import to_db
from ...nodes.problem.params import LinkParams

POINT_TITLES = {"last": "Last iterate", "mean": "Mean (16)", "weighted": "Weighted (17)", "optimum": "Optimum"}
_SHORT_TITLES = {"last": "Last", "mean": "Mean", "weighted": "Weighted", "optimum": "Optimum"}


class Table(NamedTuple):
    title: str
    heading: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    """The columns after these hold numbers."""
    note: str = ""


def number(value: Any, form: str = ".3f") -> str:
    if isinstance(value, list):
        shown = [number(item, ".1f") for item in cast(list[Any], value)]
        return " ".join(shown if len(shown) <= 4 else [*shown[:3], "..."])
    return "-" if value is None else format(value, f"z{form}")


def _limits(params: LinkParams, link: int) -> list[tuple[str, str, str]]:
    """(what is limited, the limit, the point's key) for each limit of the link."""
    limits: list[tuple[str, str, str]] = []
    low, high = to_db(params.sinr_min[link]), to_db(params.sinr_max[link])
    if np.isfinite(low) and np.isfinite(high):
        limits.append(("SINR dB", f"{low:.4g} to {high:.4g}", "sinr_db"))
    elif np.isfinite(low) or np.isfinite(high):
        limits.append(("SINR dB", f">= {low:.4g}" if np.isfinite(low) else f"<= {high:.4g}", "sinr_db"))
    for sign, values, specs in (
        (">=", params.qos_min, params.qos_min_utility),
        ("<=", params.qos_max, params.qos_max_utility),
    ):
        if np.isfinite(values[link]):
            limits.append(("SINR dB", f"sum {specs[link].name} {sign} {values[link]:.4g}", "sinr_db"))
    if np.isfinite(each := to_db(params.interference_max[:, link])).any():
        limits.append(("Interf. dBm", "<= " + " ".join(dict.fromkeys(f"{x:.4g}" for x in each)), "interference_dbm"))
    if np.isfinite(total := params.interference_total_max[link]):
        limits.append(("Total interf. dBm", f"<= {to_db(total):.4g}", "total"))
    if np.isfinite(received := params.received_max[link]):
        limits.append(("Received dBm", f"<= {to_db(received):.4g}", "received"))
    return limits or [("SINR dB", "none", "sinr_db")]


def _achieved(point: dict[str, Any], key: str, link: int) -> Any:
    interference, sinr = point["interference_dbm"][link], point["sinr_db"][link]
    if key in point or interference is None:
        return point.get(key, point["sinr_db"])[link]
    if key == "total":
        return float(to_db((10 ** (np.array(interference) / 10)).sum()))
    return interference + (0.0 if sinr is None else float(to_db(1 + 10 ** (sinr / 10))))


def _points(result: dict[str, Any]) -> dict[str, Any]:
    return {name: result[name] for name in POINT_TITLES if result.get(name)}


def link_table(scenario: Scenario, result: dict[str, Any], most_links: int) -> Table:
    """The paper's Table III for a run's summary or a solution. Links that break a limit are never left out first."""
    points = _points(result)
    params = [epoch.params for epoch in scenario.epochs if epoch.first_slot <= result.get("slots", 0)][-1]
    main = next(iter(points.values()))
    broken = {name: {(b["link"] - 1, b["limit"]) for b in point["limits_broken"]} for name, point in points.items()}
    troubled = {link for name in points if name != "mean" for link, _ in broken[name]}
    shown = sorted(sorted(range(scenario.size), key=lambda link: link not in troubled)[:most_links])
    keys = {
        "sinr_db": ("sinr_", "qos_"),
        "interference_dbm": "interference_max",
        "total": "interference_t",
        "received": "rec",
    }
    rows: list[list[str]] = []
    for link in shown:
        own = scenario.links[link]
        for index, (what, limit, key) in enumerate(_limits(params, link)):
            cells = [f"{link + 1} {own.name or own.role or ''}".strip() if index == 0 else "", what, limit]
            for name, point in points.items():
                mark = "*" * any(at == link and kind.startswith(keys[key]) for at, kind in broken[name])
                cells.append(mark + number(_achieved(point, key, link)))
            rows.append([*cells, number(main["power_dbm"][link], ".2f") if index == 0 else ""])
    notes = ["* breaks its limit by more than 0.05 dB."] * any(cell[:1] == "*" for row in rows for cell in row[3:])
    notes += [f"{scenario.size - len(shown)} more links are in the JSON."] * (len(shown) < scenario.size)
    heading = ["Link", "Quantity", "Limit", *(_SHORT_TITLES[name] for name in points), "Tx dBm"]
    return Table("Limits and what was achieved", heading, rows, 3, " ".join(notes))


def point_table(result: dict[str, Any]) -> Table:
    rows = [
        [
            POINT_TITLES[name],
            number(point["utility"], ".4f" if abs(point["utility"] or 1) > 0.01 else ".4e"),
            number(point["violation"], ".2g"),
            number(point.get("gap_db"), ".4f"),
            str(len(point["limits_broken"])),
        ]
        for name, point in _points(result).items()
    ]
    return Table("Sum utility", ["Allocation", "Utility", "Violation", "Gap dB", "Limits broken"], rows)


def detail_lines(summary: dict[str, Any]) -> list[str]:
    """What the faults did, the traffic, and how the run followed the optimum."""
    lines = [
        f"Fault {index} ({fault['kind']} on {fault['on']}) acted {fault['count']:,} times."
        for index, fault in enumerate(summary["faults"], start=1)
        if fault["count"] is not None
    ]
    if counted := [f"{count:,} {name.replace('_', ' ')}" for name, count in summary["receiver"].items() if count]:
        lines.append(f"At the receivers: {', '.join(counted)}.")
    if any((errors := summary["gradient_errors"]).values()):
        lines.append(
            f"Realised gradient errors: r = {number(errors['r'], '.3g')}, epsilon = {number(errors['epsilon'], '.3g')}."
        )
    if (on_air := summary["on_air"])["share_of_slots_in_breach"]:
        share, worst = on_air["share_of_slots_in_breach"], number(on_air["worst_excess_db"], ".2f")
        lines.append(f"The powers on the air broke a limit in {share:.1%} of slots, by at most {worst} dB.")
    tracking: dict[str, Any] = summary["tracking"] or {}
    for period in tracking.get("periods", [])[:20]:
        took = period["slots_to_settle"]
        if took is not None or len(tracking["periods"]) > 1:
            outcome = "did not stay at the optimum" if took is None else f"reached the optimum in {took} slots"
            lines.append(f"From slot {period['slot']}: {outcome if period['feasible'] else 'infeasible'}.")
    if "samples" in tracking:
        gaps = f"mean {number(tracking['mean_gap_db'])} dB, worst {number(tracking['worst_gap_db'])} dB"
        counts = f"{len(tracking['samples']['slot'])} samples, {tracking['infeasible_samples']} infeasible"
        lines.append(f"Gap to the moving optimum: {gaps} ({counts}).")
    if (messages := summary["messages"])["sent"]:
        dropped = sum(messages["dropped"].values())
        lines.append(
            f"{messages['sent']:,} messages, {messages['bytes']:,} bytes"
            + f", {dropped:,} dropped" * bool(dropped)
            + "."
        )
    return lines


def bound_tables(bounds: Bounds) -> list[Table]:
    """The constants with their sources, and the six bounds at the last slot."""
    constants = [[name, source, f"{value:.4g}"] for name, (value, source) in bounds.constants.items()]
    end = {name: float(values[-1]) for name, values in bounds.series.items()}
    rows: list[list[str]] = []
    for average, equations in (("mean", (24, 25, 26)), ("weighted", (28, 29, 30))):
        for equation, claim, measured, bound in (
            (equations[0], "violation at most", "violation", "violation_bound"),
            (equations[1], "f - f* at most", "objective", "objective_upper"),
            (equations[2], "f - f* at least", "objective", "objective_lower"),
        ):
            figures = [f"{end[f'{average}_{name}']:.4g}" for name in (bound, measured)]
            rows.append([f"({equation})", POINT_TITLES[average], claim, *figures])
    factors = [
        end[f"{a}_violation_bound"] / end[f"{a}_violation"] for a in ("mean", "weighted") if end[f"{a}_violation"]
    ]
    looseness = (
        f"at least {min(factors):.2g} times the measured value" if factors else "positive, where none was measured"
    )
    note = f"The violation bounds are {looseness}. They show the form of the decay, and do not predict its size."
    heading = ["Bound", "Average", f"At slot {bounds.slots[-1]:.0f}", "Bound", "Measured"]
    return [Table("Constants", ["Constant", "From", "Value"], constants, 2), Table("Bounds", heading, rows, 3, note)]
