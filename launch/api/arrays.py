"""A scenario from arrays of gains and limits."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...coordinator.scenario.model import Scenario
from ...coordinator.scenario.parsing.size_limits import MOST_CHANNELS
from ...coordinator.scenario.readers.file_array import ReadOptions, from_sparse, shape_text
from ...coordinator.scenario.readers.pandas_objects import is_frame, is_pandas, row_labels
from ...coordinator.scenario.readers.tables.headings import check_same_order, snake_case
from ...coordinator.scenario.readers.tables.nested_lists import is_table, open_inline
from ...coordinator.scenario.schema import UNITS, Link
from ...coordinator.scenario.settings import plain
from ...coordinator.scenario.store import Faults, Settings
from ...coordinator.scenario.validation_messages import located
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.registry import suggestion
from ..present import notebook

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
        raise InputError(
            "gains: its rows differ in length; a square links-by-links matrix is needed"
        ) from None
    return array.tolist() if array.dtype.kind == "O" else array


def _as_points(frame: Any) -> Any:
    """A DataFrame of positions, with its columns in the order x, y, z."""
    names = [snake_case(str(column)) for column in frame.columns]
    if any(re.search(r"(^|_)(lat|lon|lng)", name) for name in names):
        raise InputError(
            "positions are in metres; for degrees, give a table with tx_lat and so on as the key links"
        )
    axes = [name[-1:] for name in names]
    return (
        frame.iloc[:, np.argsort(axes)] if sorted(axes) in (["x", "y"], ["x", "y", "z"]) else frame
    )


class _ArrayNetwork(NamedTuple):
    document: dict[str, Any]
    """With the channel alone."""
    links: int
    """Their number in the gains, before `channel.links` picks any."""
    labels: Sequence[str]
    notes: list[Notice]


def _channels_in(shape: tuple[int, ...], keys: Mapping[str, Any]) -> int:
    """How many channels gains of this shape have, under these keys of `[channel]`."""
    taken = [keys.get("time_axis")]
    if keys.get("index") is not None:
        taken.append(keys.get("index_axis") or 0)
    left = [
        size
        for axis, size in enumerate(shape)
        if axis not in taken and axis - len(shape) not in taken
    ]
    axis = keys.get("channel_axis")
    if axis is None:
        is_stack = len(left) == 3 and (left[1] == left[2] or keys.get("serving") is not None)
        return left[0] if is_stack else 1
    if len(left) < (2 if keys.get("order") else 3) or axis not in range(-len(left), len(left)):
        raise InputError(
            f"gains: shape {shape_text(shape)} has no channel_axis {axis!r} beside its matrix"
        )
    return left[int(axis)]


def _unnamed_axis(shape: tuple[int, ...], channels: int) -> Notice:
    text = (
        f"gains of shape {shape_text(shape)} were read as one network on {channels:,} channels; "
        "if that is meant, pass channel_axis=0. For a batch of networks, pass index_axis and then "
        f"networks={channels} to compare or sweep. For samples in time, pass time_axis"
    )
    return Notice("axis_assumed", text)


def _network(
    gains: ArrayLike, written: Any, channel: dict[str, Any], settings: Mapping[str, Any]
) -> _ArrayNetwork:
    of_gains = {key: value for key, value in settings.items() if key.startswith("channel")}
    of_gains.pop("channel.links", None)
    keys = channel | {key.removeprefix("channel."): plain(value) for key, value in of_gains.items()}
    is_cellular = keys.get("serving") is not None
    # The shape alone is wanted here, so a missing gain is left for the scenario to judge.
    options = ReadOptions(
        missing="no_path", cells=is_cellular, series=keys.get("time_axis") is not None
    )
    with located("gains"):
        opened = open_inline(written, options)
    channels = _channels_in(opened.shape, keys)
    notes: list[Notice] = []
    if channels > 1 and not opened.edges and "channel_axis" not in keys and "channels" not in keys:
        notes.append(_unnamed_axis(opened.shape, channels))
    if channels > MOST_CHANNELS and "channels" not in keys:
        raise InputError(
            f"gains: {channels:,} channels are past the limit of {MOST_CHANNELS:,}; "
            "for a batch of networks, pass index_axis"
        )
    matrix = written if opened.form == "table" else np.array(opened.values)
    document = {"channels": channels, "channel": channel | {"gains": matrix}}
    if (
        len(opened.shape) == 2
        and opened.shape[0] == opened.shape[1]
        and not is_cellular
        and "order" not in keys
    ):
        labels = opened.link_labels or ([] if opened.edges else row_labels(gains))
        return _ArrayNetwork(document, opened.shape[0], labels, notes)
    # Which axis holds the links is for the scenario to say.
    limits = {"noise": "1 mW", "p_max": "1 mW"}
    bare = Scenario.build(document | {"defaults": limits}, "arrays", Path.cwd(), of_gains)
    return _ArrayNetwork(
        document, bare.size, bare.read.gains.link_labels if bare.read.gains else (), notes
    )


def from_arrays(
    gains: ArrayLike,
    *,
    rows: Literal["transmitter", "receiver"],
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear",
    serving: ArrayLike | Literal["strongest"] | None = None,
    direction: Literal["uplink", "downlink"] | None = None,
    station_p_max: Any = None,
    channel_axis: int | None = None,
    index_axis: int | None = None,
    index: int | None = None,
    time_axis: int | None = None,
    slots_per_sample: int | None = None,
    bandwidth: str | None = None,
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
        channel_axis: The axis of the channels, once `index_axis` and `time_axis` are taken. If a third axis
            is not named, the first is read as channels, with the warning `axis_assumed`.
        index_axis: The axis of a batch of networks, which `networks=` of `compare` and `sweep` counts through.
        index: The network of that batch to use, or to start from. It counts from 0, the default.
        time_axis: The axis of a recorded series of gains, if they have one.
        slots_per_sample: For how many slots each sample of that series holds.
        bandwidth: Of one channel, such as `"10 MHz"`. With it, `noise` may be a density: `"-174 dBm/Hz"`.
        power_unit: The unit of powers given as plain numbers: `"dBm"`, `"mW"` or `"W"`.
        sinr_unit: The same for SINRs: `"dB"` or `"linear"`.
        settings: As for `scenario`. `{"channel.links": 4}` keeps the first four links, with their keys.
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
        gains = np.ma.filled(
            from_sparse(gains), 0.0 if scale in ("linear", "amplitude") else np.nan
        )
    written = plain(gains if is_pandas(gains) or is_table(gains) else _as_array(gains), "gains")
    channel: dict[str, Any] = {
        "rows": rows,
        "scale": scale,
        "serving": serving,
        "direction": direction,
    }
    channel |= {"time_axis": time_axis, "slots_per_sample": slots_per_sample}
    channel |= {"channel_axis": channel_axis, "index_axis": index_axis, "index": index}
    if index_axis is not None and index is None:
        channel["index"] = 0
    channel = plain(
        channel | {"station_p_max": _with_unit(plain(station_p_max), "p_max", power_unit)}
    )
    document, size, labels, notes = _network(gains, written, channel, settings or {})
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
    scenario = Scenario.build(
        document | {"links": tables, "bandwidth": bandwidth}, "arrays", Path.cwd(), settings, faults
    )
    scenario.notes.extend(notes)
    notebook.issue_warnings(notes)
    return scenario
