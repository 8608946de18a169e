"""The x axis of a figure against a varied scenario key.

Numbers, and quantities such as "10 dBm", stand at their true places. Other values are categories,
evenly spaced in the order given.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np

from ...coordinator.scenario.parsing import units
from ...coordinator.scenario.settings import value_text
from .key_labels import KeyLabel
from .style import Axes, wrapped_label

# An axis can be logarithmic only if its largest value is this many times its smallest.
_LOG_AXIS_RATIO = 50
_LONGEST_TICK_LABEL = 20
# More characters than this do not fit side by side under one panel.
_CHARACTERS_ACROSS = 36
_MOST_VALUES_AS_TICKS = 7


def _noise_density(text: str, zero: bool) -> float:
    level, is_density = units.noise_level(text, zero)
    if not is_density:
        raise ValueError(f"{text!r} is no density")
    return level


# Each converts one kind of quantity to a linear number, and raises ValueError for other kinds.
_PARSERS: tuple[Callable[[str, bool], float], ...] = (
    units.milliwatts,
    units.ratio,
    units.hertz,
    _noise_density,
)


def _is_decibels(unit: str) -> bool:
    return unit.lower().startswith("db")


def _in_one_unit(texts: list[str]) -> tuple[list[float], str] | None:
    """Quantities as numbers in their commonest unit. None unless all are of one kind."""
    for parse in _PARSERS:
        try:
            linear = np.array([parse(text, True) for text in texts])
        except ValueError:
            continue
        written = [units.split_quantity(text)[1] for text in texts]
        if not linear.all():
            # Zero has no place on a scale in decibels.
            written = [unit for unit in written if not _is_decibels(unit)]
        unit = Counter(written).most_common(1)[0][0]
        if _is_decibels(unit):
            return (10 * np.log10(linear / parse(f"0 {unit}", True))).round(9).tolist(), unit
        return (linear / parse(f"1 {unit}", True)).tolist(), unit
    return None


def _numbers(values: Sequence[object]) -> tuple[list[float], str] | None:
    """The values as numbers, and their unit. None if they are categories."""
    texts = [value for value in values if isinstance(value, str)]
    if len(texts) == len(values):
        return _in_one_unit(texts)
    numbers = [
        float(value)
        for value in values
        if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    ]
    return (numbers, "") if len(numbers) == len(values) else None


def _spans_decades(numbers: list[float]) -> bool:
    """Whether the positive numbers lie far apart, and more evenly on a logarithmic axis."""
    positive = np.array(sorted(number for number in numbers if number > 0))
    if min(numbers) < 0 or len(positive) < 2 or positive[-1] < _LOG_AXIS_RATIO * positive[0]:
        return False
    logarithms = np.log(positive)
    widest_log_gap = np.diff(logarithms).max() / np.ptp(logarithms)
    return bool(widest_log_gap <= np.diff(positive).max() / np.ptp(positive))


def set_log_scale(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, without the slow exponents and minor ticks."""
    ticker: Any = import_module("matplotlib.ticker")
    if which == "x":
        axes.set_xscale("log")
        axis = axes.xaxis
    else:
        axes.set_yscale("log")
        axis = axes.yaxis
    axis.set(major_formatter=ticker.FormatStrFormatter("%g"), minor_locator=ticker.NullLocator())


class KeyAxis(NamedTuple):
    """Where each value of a key stands.

    Attributes:
        label: The key in plain words, with the unit of the places.
        places: By the text of each value.
    """

    label: str
    places: dict[str, float]
    is_numeric: bool
    is_logarithmic: bool

    @classmethod
    def of(cls, key: str, values: Sequence[object], label: KeyLabel | None = None) -> Self:
        """The axis for these values, which may repeat. Without a `label`, it shows the key."""
        label = label or KeyLabel(key)
        # A value may be a list or a table, which cannot be hashed, so they are told apart as text.
        distinct = {value_text(value): value for value in values}
        numeric = _numbers(list(distinct.values()))
        if numeric is None:
            places = {text: float(index) for index, text in enumerate(distinct)}
            return cls(label.text, places, False, False)
        numbers, unit = numeric
        in_decibels = _is_decibels(unit) or key.endswith(("_db", "_dbm"))
        return cls(
            label=KeyLabel(label.words, unit or label.unit).text,
            places=dict(zip(distinct, numbers, strict=True)),
            is_numeric=True,
            is_logarithmic=not in_decibels and _spans_decades(numbers),
        )

    def place(self, value: object) -> float:
        return self.places[value_text(value)]

    def set_scale(self, axes: Axes) -> None:
        """Set the scale and the ticks of the x axis."""
        places = sorted(set(self.places.values()))
        if not self.is_numeric:
            self._name_categories(axes)
        elif self.is_logarithmic and places[0] == 0:
            # Zero stands about a decade to the left of the least positive value.
            least_decade = 10 ** math.floor(math.log10(places[1]))
            axes.set_xscale("symlog", linthresh=least_decade, linscale=0.9)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.set_xlim(-0.2 * least_decade, 1.5 * places[-1])
        elif self.is_logarithmic:
            set_log_scale(axes, "x")
        elif len(places) <= _MOST_VALUES_AS_TICKS and np.allclose(np.diff(places, n=2), 0):
            axes.set_xticks(places)
        elif all(place == round(place) for place in places):
            axes.locator_params(axis="x", integer=True)

    def _name_categories(self, axes: Axes) -> None:
        line_length = _CHARACTERS_ACROSS // len(self.places)
        words = [word for text in self.places for word in re.split("(?<=-)| ", text)]
        if all(len(word) <= line_length for word in words):
            labels = [wrapped_label(text, line_length) for text in self.places]
            axes.set_xticks(range(len(labels)), labels)
        else:
            labels = [wrapped_label(text, _LONGEST_TICK_LABEL) for text in self.places]
            axes.set_xticks(range(len(labels)), labels, rotation=25, horizontalalignment="right")
        axes.set_xlim(-0.5, len(labels) - 0.5)
