"""A table of plain text cells, which the terminal, notebooks and HTML pages all show."""

from typing import NamedTuple

POINT_TITLES = {
    "last": "Last iterate",
    "mean": "Running average",
    "weighted": "Weighted average",
    "optimum": "Optimum",
    "best_known": "Best known",
}
"""What tables and figures call each point, that is, each choice of powers that a result holds."""
VIOLATION_MARK = "*"
"""A cell that starts with it holds a figure which violates its constraint."""
MAX_CHANNELS_SHOWN = 4


class Table(NamedTuple):
    title: str
    heading: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    """How many columns hold text. The columns after these hold numbers."""
    note: str = ""


def format_number(
    value: float | list[float | None] | None,
    form: str = ".3f",
    max_channels: int = MAX_CHANNELS_SHOWN,
) -> str:
    """A number in the format `form`, "-" for None, or in short for a list with one per channel."""
    if value is None:
        return "-"
    if not isinstance(value, list):
        # "z" drops the minus sign of a number that rounds to zero.
        return format(value, f"z{form}")
    cells = [format_number(item, ".1f") for item in value]
    if len(cells) > max_channels:
        cells = [*cells[: max_channels - 1], "..."]
    return " ".join(cells)
