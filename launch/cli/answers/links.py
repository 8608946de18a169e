"""Each link's power, SINR and rate, as the short table of a run or of an optimum."""

from collections.abc import Collection

import numpy as np

from ....coordinator.results.metrics.point_metrics import EnergyEfficiency
from ....coordinator.results.parts.points import figure_of
from ....coordinator.results.schema import PointSummary
from ....coordinator.scenario.model import Scenario
from ....nodes.base.numerics import Array, to_db
from ....nodes.problem.energy import MW_PER_W
from ...present.tables import Table, format_number
from .screen import Listing

# A channel that carries less than this fraction of a link's power is not in use.
_UNUSED_CHANNEL = 1e-4
# A method cannot send a power of exactly 0. A link is off if it sends no more than this fraction of
# its maximum, and has no SINR to speak of.
_OFF_FRACTION = 1e-12
_NO_SINR_DB = -60.0
_OFF = "off"
_ABSENT = "absent"


def _sinr_cell(sinr_db: Array, power_mw: Array) -> str:
    """The SINR, or its range over the channels in use."""
    in_use = sinr_db[(power_mw > _UNUSED_CHANNEL * power_mw.sum()) & np.isfinite(sinr_db)]
    if not in_use.size:
        return "-"
    if in_use.size == 1:
        return format_number(float(in_use[0]), ".2f")
    return f"{in_use.min():z.1f} to {in_use.max():z.1f}"


def _level_cells(scenario: Scenario, point: PointSummary) -> list[tuple[str, str]]:
    """Each link's power and SINR."""
    # Both are `[link, channel]`, with NaN for a link that is not in the network.
    power_mw: Array = 10 ** (figure_of(point, "power_dbm").reshape(scenario.size, -1) / 10)
    sinr_db: Array = figure_of(point, "sinr_db").reshape(scenario.size, -1)
    total_mw: Array = power_mw.sum(axis=1)
    is_tiny = total_mw <= _OFF_FRACTION * scenario.network.links.p_max
    cells: list[tuple[str, str]] = []
    for link in range(scenario.size):
        if np.isnan(power_mw[link]).all():
            cells.append((_ABSENT, "-"))
        elif is_tiny[link] and not (sinr_db[link] > _NO_SINR_DB).any():
            cells.append((_OFF, "-"))
        else:
            power = format_number(to_db(float(total_mw[link])), ".2f")
            cells.append((power, _sinr_cell(sinr_db[link], power_mw[link])))
    return cells


def _label(scenario: Scenario, link: int) -> str:
    spec = scenario.links[link]
    return f"{link + 1} {spec.name or spec.role or ''}".strip()


def totals_text(point: PointSummary) -> str:
    """The sum rate, the total power and any energy efficiency of a point."""
    sum_rate = format_number(point.figure("sum_rate"))
    power_mw: float = point.figure("power_sent_mw") or 0.0
    power = f"{power_mw:.4g} mW" if power_mw < MW_PER_W else f"{power_mw / MW_PER_W:.4g} W"
    text = f"sum rate {sum_rate} bit/s/Hz, total power {power}"
    efficiency = point.figure(EnergyEfficiency.key)
    if efficiency is not None:
        text += f", energy efficiency {efficiency:.5g} bit/s/Hz per W"
    return text


def link_listing(
    scenario: Scenario, point: PointSummary, title: str, mean_rate: list[float | None] | None = None
) -> Listing:
    """A row for each link. The worst are those that violate a constraint, then the slowest.

    With `mean_rate`, each link's rate over all slots is shown too, and ranks the links.
    """
    levels = _level_cells(scenario, point)
    rate: list[float | None] = point.figure("rate")
    violated: dict[int, str] = {}
    for entry in point.limits_broken:
        if entry.link:
            violated.setdefault(entry.link - 1, entry.limit)

    rows: list[list[str]] = []
    urgency: list[tuple[float, ...]] = []
    for link in range(scenario.size):
        row = [_label(scenario, link), *levels[link], format_number(rate[link])]
        if mean_rate:
            row.append(format_number(mean_rate[link]))
        if violated:
            row.append(violated.get(link, ""))
        rows.append(row)
        is_absent = levels[link][0] == _ABSENT
        urgency.append((is_absent, link not in violated, (mean_rate or rate)[link] or 0.0))

    off_count = sum(power == _OFF for power, _ in levels)
    if off_count:
        title += f"; {off_count:,} of {scenario.size:,} links off"
    heading = ["Link", "Power dBm", "SINR dB", "Rate bit/s/Hz"]
    if scenario.channels > 1:
        heading[1:3] = ["Total dBm", "SINRs dB"]
    if mean_rate:
        heading.append("Mean rate")
    order = "lowest mean rate" if mean_rate else "lowest rate"
    if violated:
        heading.append("Violates")
        order = "violations, then rate"
    selection = f"the worst {{shown}} of {{total}} links, by {order}"
    return Listing(Table(title, heading, rows), urgency, selection)


def mean_rate_listing(
    scenario: Scenario,
    rates: dict[str, list[float | None]],
    title: str,
    missed: Collection[int] = (),
    last: PointSummary | None = None,
) -> Listing:
    """A row for each link, with its mean rate under each heading of `rates`. The first ranks them.

    Args:
        missed: The links that miss their `mean_rate_min`, from 0.
        last: The last slot, whose powers and SINRs are shown too.
    """
    minima: list[float] = scenario.network.links.mean_rate_min.tolist()
    if any(minima):
        rates = rates | {"Minimum": [minimum or None for minimum in minima]}
    heading = ["Link", *rates]
    rows = [
        [_label(scenario, link), *(format_number(column[link]) for column in rates.values())]
        for link in range(scenario.size)
    ]
    if last is not None:
        heading += ["Last power dBm", "Last SINR dB"]
        for row, cells in zip(rows, _level_cells(scenario, last), strict=True):
            row += cells
    ranking = next(iter(rates.values()))
    urgency = [(link not in missed, rate or 0.0) for link, rate in enumerate(ranking)]
    order = "missed minimum, then rate" if missed else "lowest mean rate"
    selection = f"the worst {{shown}} of {{total}} links, by {order}"
    return Listing(Table(title, heading, rows), urgency, selection)
