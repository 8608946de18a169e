"""A scenario from arrays of gains and limits."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from ...coordinator.scenario.caps import MOST_CHANNELS
from ...coordinator.scenario.files.frames import is_frame, is_pandas, row_labels
from ...coordinator.scenario.files.headings import check_same_order, word
from ...coordinator.scenario.files.inline import is_table, open_inline
from ...coordinator.scenario.files.opened import ReadOptions, from_sparse
from ...coordinator.scenario.messages import located
from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.schema import UNITS, Link
from ...coordinator.scenario.settings import plain
from ...coordinator.scenario.store import Faults, Settings
from ...nodes.base.errors import InputError
from ...nodes.base.registry import suggestion

_POINT_KEYS = ("tx", "rx", "velocity", "rx_velocity")


def _with_unit(value: Any, key: str, unit: str | None) -> Any:
    if isinstance(value, list):
        return [_with_unit(item, key, unit) for item in cast(list[Any], value)]
    if not isinstance(value, int | float):
        return value
    if unit is None:
        argument = "sinr_unit" if UNITS[key] == "ratio" else "power_unit"
        raise InputError(f"{key}: plain numbers need {argument}=, or write the unit in the value")
    return "none" if np.isinf(value) else f"{value!r} {unit}"


def _as_array(gains: ArrayLike) -> Any:
    try:
        array = np.asanyarray(gains)
    except ValueError:
        raise InputError("gains: its rows differ in length; a square links-by-links matrix is needed") from None
    return array.tolist() if array.dtype.kind == "O" else array


def _as_points(frame: Any) -> Any:
    """A DataFrame of positions, with its columns in the order x, y, z."""
    names = [word(str(column)) for column in frame.columns]
    if any(re.search(r"(^|_)(lat|lon|lng)", name) for name in names):
        raise InputError("positions are in metres; for degrees, give a table with tx_lat and so on as the key links")
    axes = [name[-1:] for name in names]
    return frame.iloc[:, np.argsort(axes)] if sorted(axes) in (["x", "y"], ["x", "y", "z"]) else frame


def _network(
    gains: ArrayLike, written: Any, channel: dict[str, Any], settings: Mapping[str, Any]
) -> tuple[dict[str, Any], int, Sequence[str]]:
    """A document with the channel alone, and the number and the labels of its links."""
    cells, time = (settings.get(f"channel.{key}", channel.get(key)) for key in ("serving", "time_axis"))
    with located("gains"):
        # The shape alone is wanted here, so a missing gain is left for the scenario to judge.
        opened = open_inline(written, ReadOptions(missing="no_path", cells=cells is not None, series=time is not None))
    shape = [size for axis, size in enumerate(opened.shape) if time not in (axis, axis - len(opened.shape))]
    stacked = len(shape) == 3 and (shape[1] == shape[2] or (cells is not None and "channel.index" not in settings))
    matrix = written if opened.form == "table" else np.array(opened.values)
    document = {"channels": min(shape[0], MOST_CHANNELS + 1) if stacked else 1, "channel": channel | {"gains": matrix}}
    if cells is None:
        size = ([size for size in shape if size != 1] or [1])[-1] if shape[-2:] != [1, 1] else 1
        return document, size, opened.link_labels or ([] if opened.edges else row_labels(gains))
    # Which side holds the users is for the scenario to say.
    of_gains = {key: value for key, value in settings.items() if key.startswith("channel")}
    bare = Scenario.build(document | {"defaults": {"noise": "1 mW", "p_max": "1 mW"}}, "arrays", Path.cwd(), of_gains)
    return document, bare.size, bare.read.gains.link_labels if bare.read.gains else ()


def from_arrays(
    gains: ArrayLike,
    *,
    rows: Literal["transmitter", "receiver"],
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear",
    serving: ArrayLike | Literal["strongest"] | None = None,
    direction: Literal["uplink", "downlink"] | None = None,
    station_p_max: Any = None,
    time_axis: int | None = None,
    slots_per_sample: int | None = None,
    power_unit: str | None = None,
    sinr_unit: str | None = None,
    settings: Settings = None,
    faults: Faults = (),
    **links: Any,
) -> Scenario:
    """Make a scenario from arrays.

    Args:
        gains: Power gains, `[row, column]` or `[channel, row, column]`: an array, nested lists, a sparse matrix or a
            DataFrame, whose labels are checked as a file's are.
        rows: Which end a row belongs to. It has no default, since a wrong guess would go unnoticed.
        scale: The gains are ratios of powers, those in dB, losses in dB, or ratios of amplitudes.
        serving: Makes the gains `[user, station]`, and gives each user's station, counted from 1.
        direction: With `serving`, whether the users transmit or the stations do.
        station_p_max: In a downlink, one power budget for all the users of a station.
        time_axis: The axis of a recorded series of gains, if they have one.
        slots_per_sample: For how many slots each sample of that series holds.
        power_unit: The unit of powers given as plain numbers: `"dBm"`, `"mW"` or `"W"`.
        sinr_unit: The same for SINRs: `"dB"` or `"linear"`.
        settings: As for `scenario`.
        faults: As for `scenario`.
        **links: Keys of a link, such as `noise`, `p_max`, `sinr_min` and `interference_max`. Each is one value for
            all, or `[link]`, or `[link, channel]`; text with a unit, or numbers. None or an infinity means no limit. A
            Series must list the links in the order of the gains.

    Example:
        >>> gains = [[1.0, 0.02], [0.03, 0.8]]
        >>> network = sinrlab.from_arrays(gains, rows="transmitter", noise=-20, p_max=[0, 3], power_unit="dBm")
        >>> network.size, network.gains.shape
        (2, (2, 2))
    """
    if hasattr(gains, "tocoo"):
        gains = np.ma.filled(from_sparse(gains), 0.0 if scale in ("linear", "amplitude") else np.nan)
    written = plain(gains if is_pandas(gains) or is_table(gains) else _as_array(gains), "gains")
    channel: dict[str, Any] = {"rows": rows, "scale": scale, "serving": serving, "direction": direction}
    channel |= {"time_axis": time_axis, "slots_per_sample": slots_per_sample}
    channel = plain(channel | {"station_p_max": _with_unit(plain(station_p_max), "p_max", power_unit)})
    document, size, labels = _network(gains, written, channel, settings or {})
    tables: list[dict[str, Any]] = [{} for _ in range(size)]
    for key, given in links.items():
        if key not in Link.model_fields:
            raise InputError(f"{key}: unknown link key; {suggestion(key, list(Link.model_fields))}")
        with located(key):
            check_same_order(row_labels(given), labels, "its labels and those of the gains")
            value = plain(_as_points(given) if key in _POINT_KEYS and is_frame(given) else given)
        if key in UNITS:
            value = _with_unit(value, key, sinr_unit if UNITS[key] == "ratio" else power_unit)
        shared = not isinstance(value, list) or (key in _POINT_KEYS and np.ndim(given) == 1)
        values = cast(list[Any], [value] * size if shared else value)
        if len(values) != size:
            raise InputError(f"{key}: it has {len(values)} values for {size} links")
        for table, own in zip(tables, values, strict=True):
            table[key] = own
    return Scenario.build(document | {"links": tables}, "arrays", Path.cwd(), settings, faults)
