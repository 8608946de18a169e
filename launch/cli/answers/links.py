"""Each link's power, SINR and rate, as the short table of a run or of an optimum."""

import numpy as np

from ....coordinator.results.metrics.point_metrics import EnergyEfficiency
from ....coordinator.results.points import figure_of
from ....coordinator.results.schema import PointSummary
from ....coordinator.scenario.model import Scenario
from ....nodes.base.numerics import Array, to_db
from ...present.tables import Table, format_number
from .screen import Listing

# A channel that carries less than this fraction of a link's power is not in use.
_UNUSED_CHANNEL = 1e-4


def _power_cell(power_mw: Array) -> str:
    """From the link's power on each channel."""
    return format_number(to_db(float(power_mw.sum())), ".2f") if power_mw.any() else "off"


def _sinr_cell(sinr_db: Array, power_mw: Array) -> str:
    """The SINR, or its range over the channels in use."""
    in_use = sinr_db[(power_mw > _UNUSED_CHANNEL * power_mw.sum()) & np.isfinite(sinr_db)]
    if not in_use.size:
        return "-"
    if in_use.size == 1:
        return format_number(float(in_use[0]), ".2f")
    return f"{in_use.min():z.1f} to {in_use.max():z.1f}"


def totals_text(point: PointSummary) -> str:
    """The sum rate, the total power and any energy efficiency of a point."""
    sum_rate = format_number(point.figure("sum_rate"))
    power = format_number(point.figure("power_sent_mw"), ".4g")
    text = f"sum rate {sum_rate} bit/s/Hz, total power {power} mW"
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
    # These two are `[link, channel]`, with NaN for a link that is not in the network.
    power_mw: Array = 10 ** (figure_of(point, "power_dbm").reshape(scenario.size, -1) / 10)
    sinr_db: Array = figure_of(point, "sinr_db").reshape(scenario.size, -1)
    rate: list[float | None] = point.figure("rate")
    violated: dict[int, str] = {}
    for entry in point.limits_broken:
        if entry.link:
            violated.setdefault(entry.link - 1, entry.limit)

    rows: list[list[str]] = []
    urgency: list[tuple[float, ...]] = []
    for link, spec in enumerate(scenario.links):
        row = [f"{link + 1} {spec.name or spec.role or ''}".strip()]
        is_absent = bool(np.isnan(power_mw[link]).all())
        if is_absent:
            row += ["absent", "-", "-"]
        else:
            row.append(_power_cell(power_mw[link]))
            row.append(_sinr_cell(sinr_db[link], power_mw[link]))
            row.append(format_number(rate[link]))
        if mean_rate:
            row.append(format_number(mean_rate[link]))
        if violated:
            row.append(violated.get(link, ""))
        rows.append(row)
        urgency.append((is_absent, link not in violated, (mean_rate or rate)[link] or 0.0))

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
