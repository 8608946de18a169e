"""The tables of a result that is judged by each link's rate averaged over the slots, in bit/s/Hz.

The optimum is then a *time sharing*: a few *patterns*, each of which is one power in mW for every
link, and the fraction of the slots in which each is sent.
"""

from ....coordinator.results.schema import Summary, TimeSharingSummary
from ....coordinator.scenario.model import Scenario
from ....nodes.wire.addresses import format_links
from ..tables import Table, format_number

_RATE_FORM = ".4f"


def mean_rate_table(
    scenario: Scenario, columns: dict[str, list[float | None]], max_rows: int
) -> Table:
    """A row for each link, or for those that are worst off in the first of the columns.

    `columns` has a rate for each link under each heading, and None for a link that is absent.
    """
    minima: list[float] = scenario.network.links.mean_rate_min.tolist()
    first_column = [rate or 0.0 for rate in next(iter(columns.values()))]
    if any(minima):
        columns = columns | {"mean_rate_min": [minimum or None for minimum in minima]}
    # Links that miss their minimum come first, and then the slowest.
    worst_first = sorted(
        range(scenario.size),
        key=lambda link: (first_column[link] >= minima[link], first_column[link]),
    )
    rows = [
        [str(link + 1), *(format_number(rates[link], _RATE_FORM) for rates in columns.values())]
        for link in sorted(worst_first[:max_rows])
    ]
    note = "In bit/s/Hz, averaged over all slots."
    if len(rows) < scenario.size:
        note += f" These are the worst {len(rows)} of {scenario.size} links."
    return Table("Mean rates", ["Link", *columns], rows, note=note)


def run_mean_rate_table(scenario: Scenario, summary: Summary, max_rows: int) -> Table:
    """Each link's mean rate in a proportional-fair run, beside that of the best schedule."""
    assert summary.over_time is not None and summary.mean_rate is not None
    columns = {"Mean rate": summary.mean_rate}
    best = summary.over_time.optimum
    if best is not None and summary.reference is not None:
        columns["Optimum" if summary.reference.certified else "Best known"] = best.mean_rate
    return mean_rate_table(scenario, columns, max_rows)


def pattern_table(scenario: Scenario, best: TimeSharingSummary, max_rows: int) -> Table:
    """A row for each pattern, from the most used."""
    full_power: list[float] = scenario.network.links.ceiling[0].tolist()
    rows: list[list[str]] = []
    for fraction, pattern in list(zip(best.fractions, best.patterns_mw, strict=True))[:max_rows]:
        powers = {link: power for link, power in enumerate(pattern) if power}
        if all(power == full_power[link] for link, power in powers.items()):
            links = format_links(list(powers))
        else:
            links = ", ".join(f"{link + 1} at {power:.3g} mW" for link, power in powers.items())
        rows.append([links, f"{fraction:.2%}"])
    note = ""
    if len(rows) < len(best.fractions):
        note = f"{len(best.fractions) - len(rows)} more patterns are in the JSON."
    return Table("Patterns", ["Links that are on", "Slots"], rows, note=note)


def time_sharing_tables(scenario: Scenario, best: TimeSharingSummary, max_rows: int) -> list[Table]:
    """What `solve` shows of a schedule."""
    rates = mean_rate_table(scenario, {"Mean rate": best.mean_rate}, max_rows)
    return [pattern_table(scenario, best, max_rows), rates]


def time_sharing_claim(best: TimeSharingSummary, certified: bool) -> str:
    """The result as a sentence. `patterns_of` is a phrase such as "on/off patterns"."""
    rank = "The optimal" if certified else "The best known"
    return (
        f"{rank} time sharing of {best.patterns_of} has a geometric mean rate of "
        f"{format_number(best.mean_rate_geometric, '.4g')} bit/s/Hz."
    )
