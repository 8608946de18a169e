"""Tests on a row or column of cells that help to tell labels from gains."""

import re

import numpy as np

from .....nodes.base.errors import InputError
from ..file_array import ReadOptions
from .cells import Line, is_gain, numbers_in
from .headings import link_key

SAMPLE_SIZE = 100
"""So many rows and columns are enough to judge a table by."""
# Whole numbers this far from all others are of another kind, as row numbers beside losses in dB.
_WIDE_GAP = 20
_LARGEST_EXACT_FLOAT = 2**53


def whole_numbers(cells: list[str]) -> list[int] | None:
    """The cells as whole numbers from 0 on, also if written "2.0" or "2e0". None if any is not."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    if all(0 <= value < _LARGEST_EXACT_FLOAT and value.is_integer() for value in values):
        return list(map(int, values))
    return None


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ... A mere "1.0, 2.0" is too little proof."""
    if len(cells) <= 2 and not all(map(str.isdigit, cells)):
        return False
    return whole_numbers(cells) in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def are_identifiers(cells: list[str]) -> bool:
    """Whether the cells are distinct whole numbers, as 7, 30, 12."""
    are_written_whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)
    return (are_written_whole and len(set(cells)) == len(cells)) or counts_up(cells)


def is_measured(cell: str) -> bool:
    """Whether the cell is a number that is more than digits, as 0.5, -70 or 60 dB."""
    return is_gain(cell) and not cell.isdigit()


def could_be_labels(cells: list[str]) -> bool:
    """Whether the cells hold only text and digits, or are identifiers such as 1.0, 2.0, 3.0."""
    return not any(map(is_measured, cells)) or are_identifiers(cells)


def label_pattern(label: str) -> str:
    """The label with "#" in place of each number: "bs12" gives "bs#"."""
    return re.sub(r"\d+", "#", label)


def are_numbered_alike(labels: list[str]) -> bool:
    """Whether the labels differ only in a number, as "bs1" and "bs2". A lone "Run 7" is a title."""
    if len(labels) == 1 and " " in labels[0]:
        return False
    return len(set(map(label_pattern, labels))) == 1 and "#" in label_pattern(labels[0])


def stand_apart(cells: list[str], rest: list[str]) -> bool:
    """Whether the cells are unlike the rest of their table, as 1, 2, 3 beside 70, 95 or 0.5.

    They are alike only if both are whole numbers, with no wide gap between their ranges.
    """
    numbers = whole_numbers(cells)
    others = whole_numbers(rest)
    if not (numbers and others):
        return True
    return max(min(numbers) - max(others), min(others) - max(numbers)) > _WIDE_GAP


def repeats_row_labels(cells: list[str], rows: list[Line]) -> bool:
    """Whether the cells end with the labels of the rows in any order, as `id,b,a` above a and b."""
    labels = sorted(link_key(row.cells[0]) for row in rows)
    return len(rows) > 1 and labels == sorted(map(link_key, cells[-len(rows) :]))


def diagonal_stands_out(rows: list[list[str]]) -> bool:
    """Whether the rows are square, and each has its greatest, or each its least, on the diagonal.

    Direct gains usually do that, and a column of labels or positions would break the pattern.
    """
    if len(rows) < 2 or any(len(row) != len(rows) for row in rows):
        return False
    sample = [Line(0, row[:SAMPLE_SIZE]) for row in rows[:SAMPLE_SIZE]]
    try:
        values, _ = numbers_in(sample, ReadOptions(missing="no_path"))
    except InputError:
        return False
    magnitudes = abs(values)
    diagonal = magnitudes.diagonal()[:, None]
    # Each diagonal entry counts itself, so a count of one a row means that no other entry does.
    return len(magnitudes) in (np.sum(magnitudes >= diagonal), np.sum(magnitudes <= diagonal))
