"""Reads the powers that are given to a comparison, in the order of the scenario's links.

One file can have several *readings*, because a first row or column such as `0,1` may be labels or
powers. Each reading is tried against the scenario. If several fit and give different powers, the
likeliest is taken, with a warning if it is in doubt, or the file is refused.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.readers.file_array import first_few
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from .axes import ArrangedPowers, AxisNames, PowerArranger, parse_axes
from .labels import link_namings, numbering_of, unit_in
from .tables import PowerSource, PowerTable, power_tables

UNITS = ("mW", "W", "dBm", "share")
_LARGEST_POWER = 1e40
_SERIES_KEYS = ("channel.time_axis", "channel.slots_per_sample", "channel.past_end")


class GivenPowers(NamedTuple):
    """Powers from elsewhere, matched to a scenario."""

    values: Array
    """In mW or as fractions of `p_max`: `[network, channel, link]`, or with an axis of slots after
    that of the networks."""
    notes: tuple[Notice, ...] = ()
    fixed_keys: tuple[str, ...] = ()
    """The scenario keys by which rows of the source were chosen, which thus cannot be varied."""


def _fits_only_as_a_column(reading: ArrangedPowers, whole: ArrangedPowers) -> bool:
    """Whether it fits by dropping a column and swapping axes, as any table of two links does."""
    lost_a_column = len(reading.table.values) == len(whole.table.values)
    return bool(reading.table.doubtful_labels) and lost_a_column and reading.axes != whole.axes


class _Evidence(NamedTuple):
    """What speaks for a first row or column being labels."""

    counts_up: bool
    """It is 0, 1, 2 and so on, or 1, 2, 3."""
    is_long: bool
    """It has more than two cells, so that this is hardly by chance."""
    stands_out: bool
    """It is whole numbers among fractions, or has numbers above 1 in an on/off schedule."""
    leaves_exact_size: bool
    """Without it there are just as many networks or slots as are needed."""
    rest_is_on_off: bool
    """The other numbers are all 0 or 1, so that `0,1` may well be powers."""


def _evidence_for_labels(labelled: ArrangedPowers, arranger: PowerArranger) -> _Evidence:
    labels = labelled.table.doubtful_labels
    numbering = numbering_of(labels)
    rest = labelled.table.values
    rest_is_on_off = bool(np.isin(rest, (0, 1)).all())
    rest_has_fractions = bool((rest != np.round(rest)).any())
    return _Evidence(
        counts_up=numbering is not None and numbering.is_count and numbering.rises,
        is_long=len(labels) > 2,
        stands_out=rest_has_fractions or (rest_is_on_off and not set(labels) <= {"0", "1"}),
        leaves_exact_size=any(
            labelled.length(name) == arranger.needed[name] for name in ("network", "slot")
        ),
        rest_is_on_off=rest_is_on_off,
    )


def _guess_with_warning(
    whole: ArrangedPowers, labelled: ArrangedPowers, evidence: _Evidence
) -> ArrangedPowers:
    """The likelier of the two readings, with a warning. If neither is likelier, it raises."""
    labels = labelled.table.doubtful_labels
    doubt = f"their first row or column ({first_few(labels)}) may be labels or powers"
    advice = "label the links with text, such as link1 and link2, or save the powers as .npy"
    size_speaks_for_labels = evidence.leaves_exact_size and not evidence.rest_is_on_off
    if not evidence.stands_out and (len(labels) == 1 or not evidence.counts_up):
        chosen = whole
        taken_for = "powers"
    elif evidence.counts_up and (evidence.stands_out or evidence.is_long or size_speaks_for_labels):
        chosen = labelled
        taken_for = "labels"
    else:
        raise InputError(f"{doubt}; {advice}")
    note = Notice("axis_assumed", f"{doubt}, and was taken for {taken_for}; {advice}")
    return chosen._replace(notes=(*chosen.notes, note))


def _likeliest(readings: list[ArrangedPowers], arranger: PowerArranger) -> ArrangedPowers:
    """The likeliest of the readings of one file that fit. The first sets the least aside."""
    whole = readings[0]
    readings = [reading for reading in readings if not _fits_only_as_a_column(reading, whole)]
    if not any(arranger.differ(whole, other) for other in readings[1:]):
        return whole
    labelled = max(readings, key=lambda reading: len(reading.table.doubtful_labels))
    if not labelled.table.doubtful_labels:
        raise InputError("the outer keys of this JSON may be links or not; use the links' names")

    evidence = _evidence_for_labels(labelled, arranger)
    looks_like_labels = evidence.stands_out and evidence.is_long
    if evidence.counts_up and looks_like_labels:
        return labelled
    as_long_as_batch = [
        reading for reading in readings if reading.length("network") == arranger.batch_size
    ]
    if len(as_long_as_batch) == 1:
        return as_long_as_batch[0]
    if evidence.counts_up or evidence.leaves_exact_size or looks_like_labels:
        return _guess_with_warning(whole, labelled, evidence)
    return whole


def _fitting_reading(
    tables: list[PowerTable], arranger: PowerArranger, named: AxisNames | None
) -> ArrangedPowers | None:
    """The likeliest of the tables that fit the scenario, or None if none has a fitting shape."""
    readings: list[ArrangedPowers] = []
    errors: list[InputError] = []
    for table in tables:
        try:
            reading = arranger.by_shape(table) if named is None else arranger.by_name(table, named)
        except InputError as error:
            errors.append(error)
        else:
            if reading is not None:
                readings.append(reading)
    # A reading that rests on doubtful labels must not hide what is wrong with another.
    if errors and all(reading.table.doubtful_labels for reading in readings):
        raise errors[0]
    return _likeliest(readings, arranger) if readings else None


def _arranged_powers(
    source: PowerSource, base: Scenario, networks: int, named: AxisNames | None
) -> ArrangedPowers:
    arranger = PowerArranger(base, networks)
    names = {name for naming in link_namings(base) for name in naming}
    groups = power_tables(source, names)
    tables = next(groups)
    first_table = tables[0]
    while tables:
        reading = _fitting_reading(tables, arranger, named)
        if reading is not None:
            return reading
        try:
            tables = next(groups, None)
        except InputError:
            break  # The shape of an earlier reading says more.
    reasons = [arranger.why_nothing_fits(first_table, named), *map(str, first_table.notes)]
    raise InputError("; ".join(reasons))


def _linear_powers(values: Array, unit: str) -> Array:
    """The values in mW, as a new array. Fractions of `p_max` stay fractions."""
    with np.errstate(over="ignore"):
        if unit == "dBm":
            return 10 ** (values / 10)
        return values * (1e3 if unit == "W" else 1.0)


def _check_range(power: Array, arranged: ArrangedPowers, unit: str, base: Scenario) -> None:
    """Refuse the first entry of `[network, slot, channel, link]` that is no power."""
    wrong = np.argwhere(~((power >= 0) & (power <= _LARGEST_POWER)))
    if len(wrong) == 0:
        return
    network, slot, channel, link = wrong[0]
    written = arranged.values[network, slot, channel, link]
    if arranged.length("network") > 1:
        network += base.spec.channel.index or 0
    if power.shape[1] > 1:
        place = f"link {link + 1} in slot {slot} of network {network} (both from 0)"
    else:
        place = f"link {link + 1} in row {network + 1}"
    raise InputError(f"{written} {unit}, for {place}, is no power")


def read_powers(
    source: PowerSource,
    unit: str | None,
    base: Scenario,
    networks: int,
    axes: str | Sequence[str] | None = None,
) -> GivenPowers:
    """The powers for `networks` networks of a scenario, from that of its `channel.index` on.

    The source's networks are numbered as the gains' are. `unit` is one of `UNITS`, and `axes` names
    the source's axes in order, as "network,link".
    """
    if unit not in UNITS:
        raise InputError(f"say what they are in, with --power-unit: {', '.join(UNITS)} (of p_max)")
    arranged = _arranged_powers(source, base, networks, None if axes is None else parse_axes(axes))
    labelled_unit = unit_in(arranged.table.labels[arranged.axes.index("link")])
    if labelled_unit not in (None, unit):
        raise InputError(f"their labels say {labelled_unit}, but --power-unit says {unit}")
    power = _linear_powers(arranged.values, unit)
    _check_range(power, arranged, unit, base)
    if power.shape[1] == 1:
        power = power[:, 0]
    fixed_keys: tuple[str, ...] = ()
    if arranged.length("network") > 1:
        fixed_keys += ("channel.index",)
    if "sample" in arranged.axes:
        fixed_keys += _SERIES_KEYS
    notes = arranged.table.notes + arranged.notes
    given = arranged.length("network")
    # One network is the default, so the option was probably forgotten. A later index is a choice.
    only_first = networks == 1 and given > 1 and not base.spec.channel.index
    if only_first and not any(note.code == "axis_assumed" for note in notes):
        text = (
            f"they are for {given:,} networks, but only the first is scored; for all, give "
            f"--networks {given} (networks={given} in Python)"
        )
        notes += (Notice("ignored_setting", text),)
    return GivenPowers(power, notes, fixed_keys)
