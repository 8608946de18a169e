"""A comparison as tables of text."""

from functools import cached_property
from typing import Protocol

from ....coordinator.scenario.settings import value_text
from ...present.tables import Table
from ..summaries.tables import CONVERGED_ONLY, NOT_JUDGED, estimate_cell
from .entries import Entry, Measure

_UNITS_NOTE = (
    "Rates are in bit/s/Hz, at the last slot unless said otherwise. "
    "The 5% rate is over all links of all trials. "
    "Messages are those broadcast until the run converged or ended. "
    "Bits are those that one link broadcasts. "
    "95% intervals, over the networks if there are several."
)
_MEAN_RATES_NOTE = "A link's mean rate is its rate averaged over the slots."


class Compared(Protocol):
    """What this module needs of a `Comparison`, which cannot be imported since it imports this."""

    @property
    def methods(self) -> list[str]: ...

    @property
    def keys(self) -> list[str]: ...

    @property
    def measures(self) -> dict[str, Measure]: ...

    @property
    def channel_varies(self) -> bool: ...

    @cached_property
    def entries(self) -> list[Entry]: ...


def shown_measures(result: Compared) -> dict[str, Measure]:
    """The measures that tables and figures show. `summary.csv` has them all."""
    return {
        name: measure
        for name, measure in result.measures.items()
        if result.channel_varies or not measure.for_varying_channel
    }


def comparison_tables(result: Compared) -> list[Table]:
    """The table of the methods and, if there are several, that of their differences."""
    notes = [_UNITS_NOTE, CONVERGED_ONLY]
    if result.channel_varies:
        notes.append(_MEAN_RATES_NOTE)
    if any(entry.rows and not entry.estimates["settled"].samples for entry in result.entries):
        notes.append(NOT_JUDGED)
    differences_note = (
        f"Each method minus {result.methods[0]}, trial by trial, on the same networks and fault "
        "draws."
    )
    tables = [
        _table(result, "Methods", " ".join(notes), of_differences=False),
        _table(
            result, f"Differences from {result.methods[0]}", differences_note, of_differences=True
        ),
    ]
    return [table for table in tables if table.rows]


def _table(result: Compared, title: str, note: str, of_differences: bool) -> Table:
    measures = shown_measures(result)
    rows: list[list[str]] = []
    for entry in result.entries:
        estimates = entry.differences if of_differences else entry.estimates
        if not estimates:
            continue
        count = max(estimate.samples for estimate in estimates.values())
        row = [value_text(value) for value in entry.point.values()]
        row += [entry.method, str(count)]
        for name, measure in measures.items():
            row.append(estimate_cell(estimates[name], measure.form, count))
        rows.append(row)
    heading = [*result.keys, "Method", "n", *(measure.title for measure in measures.values())]
    return Table(title, heading, rows, len(result.keys) + 1, note)
