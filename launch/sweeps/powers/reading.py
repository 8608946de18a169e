"""Reading the powers that are given to a comparison, in the order of the scenario's links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.readers.file_array import first_few
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from .axes import ArrangedPowers, AxisNames, PowerArranger, parse_axes
from .labels import link_names, numbering, unit_in
from .tables import PowerSource, PowerTable, power_tables

UNITS = ("mW", "W", "dBm", "share")
_SERIES_KEYS = ("channel.time_axis", "channel.slots_per_sample", "channel.past_end")


class GivenPowers(NamedTuple):
    values: Array
    """In mW or as shares of `p_max`: `[network, channel, link]` or `[network, slot, channel, link]`."""
    notes: tuple[Notice, ...] = ()
    fixed_keys: tuple[str, ...] = ()
    """The scenario keys by which rows of the source were chosen, and which thus cannot be varied."""


def _is_turned_by_labels(reading: ArrangedPowers, whole: ArrangedPowers) -> bool:
    """Whether it fits only as a column, as any table of two links does without its first."""
    lost_a_column = len(reading.table.values) == len(whole.table.values)
    return bool(reading.table.doubtful_labels) and lost_a_column and reading.axes != whole.axes


def _likeliest(readings: list[ArrangedPowers], arranger: PowerArranger) -> ArrangedPowers:
    """Of several readings of one file, whose first row or column may be labels."""
    whole = readings[0]
    readings = [reading for reading in readings if not _is_turned_by_labels(reading, whole)]
    if not any(arranger.differ(whole, other) for other in readings[1:]):
        return whole
    labelled = max(readings, key=lambda reading: len(reading.table.doubtful_labels))
    labels = labelled.table.doubtful_labels
    if not labels:
        raise InputError("the outer keys of this JSON may be links or not; use the links' names")
    numbered = numbering(labels)
    counts_up = numbered is not None and numbered.is_count and numbered.rises
    is_long = len(labels) > 2
    rest = labelled.table.values
    is_on_off = bool(np.isin(rest, (0, 1)).all())
    # Whole numbers stand out among fractions, and numbers above 1 in an on/off schedule.
    stands_out = bool((rest != np.round(rest)).any()) or (is_on_off and set(labels) - {"0", "1"})
    if counts_up and stands_out and is_long:
        return labelled
    of_batch = [reading for reading in readings if reading.length("network") == arranger.batch]
    if len(of_batch) == 1:
        return of_batch[0]
    spare = [labelled.length(name) - arranger.needed[name] for name in ("network", "slot")]
    is_exact = 0 in spare
    if not (counts_up or is_exact or (stands_out and is_long)):
        return whole
    doubt = f"their first row or column ({first_few(list(labels))}) may be labels or powers"
    advice = "label the links with text, such as link1 and link2, or save the powers as .npy"
    if len(labels) == 1 and not stands_out:
        chosen, taken = whole, "powers"
    elif counts_up and (stands_out or is_long or (is_exact and not is_on_off)):
        chosen, taken = labelled, "labels"
    elif not (counts_up or stands_out):
        chosen, taken = whole, "powers"
    else:
        raise InputError(f"{doubt}; {advice}")
    note = Notice("axis_assumed", f"{doubt}, and was taken for {taken}; {advice}")
    return chosen._replace(notes=(*chosen.notes, note))


def _fitting_reading(
    tables: list[PowerTable], arranger: PowerArranger, named: AxisNames | None
) -> ArrangedPowers | None:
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
    if readings and not (errors and all(reading.table.doubtful_labels for reading in readings)):
        return _likeliest(readings, arranger)
    if errors:
        raise errors[0]
    return None


def _arranged(
    source: PowerSource, base: Scenario, networks: int, named: AxisNames | None
) -> ArrangedPowers:
    arranger = PowerArranger(base, networks)
    names = {name for names in link_names(base) for name in names}
    groups = power_tables(source, names)
    tables = next(groups)
    first_table = tables[0]
    while tables:
        found = _fitting_reading(tables, arranger, named)
        if found is not None:
            return found
        try:
            tables = next(groups, None)
        except InputError:
            break  # The shape of an earlier reading says more.
    reasons = [arranger.misfit(first_table, named), *first_table.notes]
    raise InputError("; ".join(map(str, reasons)))


def read_powers(
    source: PowerSource,
    unit: str | None,
    base: Scenario,
    networks: int,
    axes: str | Sequence[str] | None = None,
) -> GivenPowers:
    """Those of the scenario's next `networks` networks. Rows count as `channel.index` does."""
    if unit not in UNITS:
        raise InputError(f"say what they are in, with --power-unit: {', '.join(UNITS)} (of p_max)")
    arranged = _arranged(source, base, networks, None if axes is None else parse_axes(axes))
    labelled_unit = unit_in(arranged.table.labels[arranged.axes.index("link")])
    if labelled_unit not in (None, unit):
        raise InputError(f"their labels say {labelled_unit}, but --power-unit says {unit}")
    values = arranged.values
    with np.errstate(over="ignore"):
        power = 10 ** (values / 10) if unit == "dBm" else values * (1e3 if unit == "W" else 1.0)
    changes = values.shape[1] > 1
    bad = np.argwhere(~((power >= 0) & (power <= 1e40)))
    if len(bad):
        network, slot, _, link = bad[0]
        first = (base.spec.channel.index or 0) if arranged.length("network") > 1 else 0
        place = f"link {link + 1} in row {first + network + 1}"
        if changes:
            place = f"link {link + 1} in slot {slot} of network {first + network} (both from 0)"
        raise InputError(f"{values[*bad[0]]} {unit}, for {place}, is no power")
    fixed_keys: tuple[str, ...] = ()
    if arranged.length("network") > 1:
        fixed_keys += ("channel.index",)
    if "sample" in arranged.axes:
        fixed_keys += _SERIES_KEYS
    notes = arranged.table.notes + arranged.notes
    return GivenPowers(power if changes else power[:, 0], notes, fixed_keys)
