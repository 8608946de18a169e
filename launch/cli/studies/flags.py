"""Reads and checks the texts of the flags of `sweep` and `compare`."""

from pathlib import Path
from typing import Any

import click

from ....nodes.base.errors import InputError

SEARCH_FLAGS = ("criterion", "allocation", "tolerance_db", "outage")
"""The flags of `sweep` that describe the search for a breaking point."""


def parse_grid(vary: tuple[str, ...]) -> dict[str, list[Any]]:
    """The values to try for each key, from the texts of `--vary`."""
    from ....coordinator.scenario.settings import parse_value, split_outside_brackets, split_setting

    grid: dict[str, list[Any]] = {}
    for text in vary:
        key, values = split_setting(text)
        if key in grid:
            raise InputError("--vary names a key twice; list all its values in one")
        grid[key] = [parse_value(value) for value in split_outside_brackets(values, ",")]
    return grid


def parse_range(text: str) -> tuple[str, float, float]:
    key, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--breaking-point {text!r} must have the form KEY=LOW:HIGH") from None
    return key.strip(), low, high


def parse_powers(texts: tuple[str, ...]) -> dict[str, str]:
    """The file for each label, from `--powers`. A file without a label has its stem as one."""
    files: dict[str, str] = {}
    for text in texts:
        if "=" in text:
            label, file = text.split("=", 1)
        else:
            label = Path(text).stem
            file = text
        if label in files:
            raise click.UsageError(
                "two files of --powers have one name; label them, as in mine=powers.npy"
            )
        files[label] = file
    return files


def parse_power_axes(texts: tuple[str, ...], labels: list[str]) -> dict[str, str]:
    """The axes for each label, from `--power-axes`. Axes without a label are those of all files."""
    axes: dict[str, str] = {}
    # The labelled ones come last, so that they win.
    for text in sorted(texts, key=lambda text: "=" in text):
        label, _, names = text.rpartition("=")
        if label or not labels:
            axes[label] = names
        else:
            axes |= dict.fromkeys(labels, names)
    return axes


def figure_formats(figures: tuple[str, ...]) -> list[str]:
    return [suffix for suffix in figures if suffix != "none"]


def check_search_flags(search: dict[str, Any], is_search: bool, has_grid: bool) -> None:
    """Refuse flags that contradict each other. `search` holds the `SEARCH_FLAGS` that are set."""
    if not is_search and search.keys() - {"outage"}:
        raise click.UsageError(
            "--criterion, --allocation and --tolerance-db go with --breaking-point"
        )
    judges_outage = search.get("criterion") == "air"
    if "outage" in search and not judges_outage:
        raise click.UsageError("--outage goes with --criterion air")
    if "allocation" in search and judges_outage:
        raise click.UsageError(
            "--criterion air judges the transmitted powers, so it takes no --allocation"
        )
    if is_search and has_grid:
        raise click.UsageError("--breaking-point searches along one key; fix the others with --set")
