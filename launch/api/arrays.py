"""`from_arrays`, which writes a user's arrays out as the keys of a scenario, and builds that."""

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
from ...coordinator.scenario.settings import plain, without_tensor
from ...coordinator.scenario.store import Faults, Settings
from ...coordinator.scenario.validation_messages import located
from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import AnyArray
from ...nodes.base.registry import suggestion
from ...nodes.rules.base import Goal
from ..present import notebook

# Link keys whose value for one link is itself a list, of coordinates.
_VECTOR_KEYS = ("tx", "rx", "velocity", "rx_velocity")
_KEYS_OF_POWERS_FROM_ZERO = ("power_levels", "circuit_power")


def _with_unit(value: Any, key: str, unit: str | None) -> Any:
    """The value of a link's key, with each plain number in it turned into text with the unit."""
    if isinstance(value, list):
        return [_with_unit(item, key, unit) for item in cast(list[Any], value)]
    if not isinstance(value, int | float):
        return value
    if unit is None:
        argument = "sinr_unit" if UNITS.get(key) == "ratio" else "power_unit"
        raise InputError(f"{key}: plain numbers need {argument}=, or write the unit in the value")
    if value == -np.inf and key in _KEYS_OF_POWERS_FROM_ZERO and unit.lower().startswith("db"):
        return "0 mW"
    return "none" if np.isinf(value) else f"{value!r} {unit}"


def _without_infinities(value: Any, scale: str) -> Any:
    """A value of `self_interference`, with "none" for an infinity that means a gain of 0."""
    if isinstance(value, list):
        return [_without_infinities(item, scale) for item in cast(list[Any], value)]
    return "none" if (scale, value) in (("db", -np.inf), ("loss_db", np.inf)) else value


def _is_for_all_links(key: str, value: Any) -> bool:
    """Whether the value is that of one link, and not a list with one for each."""
    if not isinstance(value, list):
        return True
    has_lists = any(isinstance(item, list) for item in cast(list[Any], value))
    return key in (*_VECTOR_KEYS, "power_levels") and not has_lists


def _plain_gains(gains: ArrayLike) -> Any:
    """The gains as the key `channel.gains` takes them: an array, or the lists of a table."""
    if is_pandas(gains) or is_table(gains):
        return plain(gains, "gains")
    try:
        array = np.asanyarray(without_tensor(gains))
    except ValueError:
        raise InputError(
            "gains: its rows differ in length; a square links-by-links matrix is needed"
        ) from None
    return plain(array.tolist() if array.dtype.kind == "O" else array, "gains")


def _plain_signal_gains(signal_gains: ArrayLike) -> AnyArray:
    """A copy, so that a later change to the caller's array does not reach the scenario."""
    with located("signal_gains"):
        return np.array(open_inline(plain(signal_gains, "signal_gains"), ReadOptions()).values)


def _in_xyz_order(frame: notebook.DataFrame) -> notebook.DataFrame:
    """A frame of positions with its columns sorted as x, y, z, if their names end in those."""
    names = [snake_case(str(column)) for column in frame.columns]
    if any(re.search(r"(^|_)(lat|lon|lng)", name) for name in names):
        raise InputError(
            "positions are in metres; "
            "for degrees, give a table with tx_lat and so on as the key links"
        )
    axes = [name[-1:] for name in names]
    if sorted(axes) in (["x", "y"], ["x", "y", "z"]):
        return frame.iloc[:, np.argsort(axes)]
    return frame


class _ArrayNetwork(NamedTuple):
    """What the gains alone say about the scenario."""

    document: dict[str, Any]
    """The scenario's keys `channels` and `channel`."""
    links: int
    """The number of links in the gains, before `channel.links` picks any."""
    labels: Sequence[str]
    """The links' names, if the gains have any."""
    notes: list[Notice]


def _count_channels(shape: tuple[int, ...], keys: Mapping[str, Any]) -> int:
    """How many channels gains of this shape have, under these keys of `[channel]`."""
    removed_axes = [keys.get("time_axis")]
    if keys.get("index") is not None:
        removed_axes.append(keys.get("index_axis") or 0)
    # The shape of one network in one slot. An axis may have been named from the end.
    sizes = [
        size
        for axis, size in enumerate(shape)
        if axis not in removed_axes and axis - len(shape) not in removed_axes
    ]
    channel_axis = keys.get("channel_axis")
    if channel_axis is None:
        is_cellular = keys.get("serving") is not None
        has_channels = len(sizes) == 3 and (sizes[1] == sizes[2] or is_cellular)
        return sizes[0] if has_channels else 1
    # With the key `order`, the matrix is flattened into one axis.
    matrix_axes = 1 if keys.get("order") else 2
    if len(sizes) <= matrix_axes or channel_axis not in range(-len(sizes), len(sizes)):
        raise InputError(
            f"gains: shape {shape_text(shape)} has no channel_axis {channel_axis!r} "
            "beside its matrix"
        )
    return sizes[int(channel_axis)]


def _axis_assumed_notice(shape: tuple[int, ...], channels: int) -> Notice:
    text = (
        f"gains of shape {shape_text(shape)} were read as one network on {channels:,} channels; "
        "if that is meant, pass channel_axis=0. For a batch of networks, pass index_axis and then "
        f"networks={channels} to compare or sweep. For samples in time, pass time_axis"
    )
    return Notice("axis_assumed", text)


def _read_network(
    gains: ArrayLike, plain_gains: Any, channel: dict[str, Any], settings: Mapping[str, Any]
) -> _ArrayNetwork:
    """Find the channels and links in the gains. `channel` holds the other keys of `[channel]`."""
    channel_settings = {
        key: value
        for key, value in settings.items()
        if key.startswith("channel") and key != "channel.links"
    }
    keys = dict(channel)
    for key, value in channel_settings.items():
        keys[key.removeprefix("channel.")] = plain(value)
    is_cellular = keys.get("serving") is not None
    is_series = keys.get("time_axis") is not None

    # The shape alone is wanted here, so a missing gain is left for the scenario to judge.
    options = ReadOptions(missing="no_path", cells=is_cellular, series=is_series)
    with located("gains"):
        array = open_inline(plain_gains, options)
    channels = _count_channels(array.shape, keys)
    notes: list[Notice] = []
    if "channels" not in keys:
        if channels > MOST_CHANNELS:
            raise InputError(
                f"gains: {channels:,} channels are past the limit of {MOST_CHANNELS:,}; "
                "for a batch of networks, pass index_axis"
            )
        if channels > 1 and not array.edges and "channel_axis" not in keys:
            notes.append(_axis_assumed_notice(array.shape, channels))

    matrix = plain_gains if array.form == "table" else np.array(array.values)
    document = {"channels": channels, "channel": channel | {"gains": matrix}}
    is_square = len(array.shape) == 2 and array.shape[0] == array.shape[1]
    if is_square and not is_cellular and "order" not in keys:
        labels = array.link_labels
        if not labels and not array.edges:
            labels = row_labels(gains)
        return _ArrayNetwork(document, array.shape[0], labels, notes)

    # Which axis holds the links is for a scenario to say, so build one with any noise and budget.
    defaults = {"noise": "1 mW", "p_max": "1 mW"}
    trial_document = document | {"defaults": defaults}
    trial = Scenario.build(trial_document, "arrays", Path.cwd(), channel_settings)
    labels = trial.read.gains.link_labels if trial.read.gains else ()
    return _ArrayNetwork(document, trial.size, labels, notes)


def _link_tables(
    arguments: dict[str, Any], network: _ArrayNetwork, power_unit: str | None, sinr_unit: str | None
) -> list[dict[str, Any]]:
    """One `[[links]]` table for each link, from keys that have a value for each or one for all."""
    tables: list[dict[str, Any]] = [{} for _ in range(network.links)]
    for key, argument in arguments.items():
        if key not in Link.model_fields:
            raise InputError(f"{key}: unknown link key; {suggestion(key, list(Link.model_fields))}")
        is_vector = key in _VECTOR_KEYS
        with located(key):
            subject = "its labels and those of the gains"
            check_same_order(row_labels(argument), network.labels, subject)
            value = plain(_in_xyz_order(argument) if is_vector and is_frame(argument) else argument)
        if key in UNITS or key == "power_levels":
            value = _with_unit(value, key, sinr_unit if UNITS.get(key) == "ratio" else power_unit)
        elif key == "self_interference":
            value = _without_infinities(value, network.document["channel"]["scale"])
        is_shared = _is_for_all_links(key, value)
        values = cast(list[Any], [value] * network.links if is_shared else value)
        if len(values) != network.links:
            raise InputError(f"{key}: it has {len(values)} values for {network.links} links")
        for table, link_value in zip(tables, values, strict=True):
            table[key] = link_value
    return tables


def from_arrays(
    gains: ArrayLike,
    *,
    rows: Literal["transmitter", "receiver"],
    scale: Literal["linear", "db", "loss_db", "amplitude"] = "linear",
    signal_gains: ArrayLike | None = None,
    serving: ArrayLike | Literal["strongest"] | None = None,
    direction: Literal["uplink", "downlink"] | None = None,
    station_p_max: Any = None,
    channel_axis: int | None = None,
    index_axis: int | None = None,
    index: int | None = None,
    time_axis: int | None = None,
    slots_per_sample: int | None = None,
    bandwidth: str | None = None,
    objective: Goal | None = None,
    power_unit: str | None = None,
    sinr_unit: str | None = None,
    settings: Settings = None,
    faults: Faults = (),
    **links: Any,
) -> Scenario:
    """Make a scenario from arrays.

    Args:
        gains: Power gains, `[row, column]` or `[channel, row, column]`: an array, nested lists, a
            sparse matrix or a DataFrame, whose labels are checked as a file's are.
        rows: Which end a row belongs to. It has no default, since a wrong guess would go unnoticed.
        scale: The gains are ratios of powers, those in dB, losses in dB, or ratios of amplitudes.
        signal_gains: Each link's direct gain, if `gains` holds only interference. The diagonal of
            `gains` is then the self-interference. Its axes are those of `gains`, with the links
            once: `[user, cell]` goes with `[user, cell, user, cell]`.
        serving: Makes the gains `[user, station]`, and gives each user's station, counted from 1.
        direction: With `serving`, whether the users transmit or the stations do.
        station_p_max: In a downlink, one power budget for all the users of a station.
        channel_axis: The axis of the channels, once `index_axis` and `time_axis` are taken. If a
            third axis is not named, the first is read as channels, with the warning `axis_assumed`.
        index_axis: The axis of a batch of networks, which `networks=` of `compare` and `sweep`
            counts through.
        index: The network of that batch to use, or to start from. It counts from 0, the default.
        time_axis: The axis of a recorded series of gains, if they have one.
        slots_per_sample: For how many slots each sample of that series holds.
        bandwidth: The width of one channel, such as `"10 MHz"`. With it, `noise` may be a density:
            `"-174 dBm/Hz"`.
        objective: What the powers are judged by, such as `"max-min"`. It also picks the method.
        power_unit: The unit of powers given as plain numbers: `"dBm"`, `"mW"` or `"W"`.
        sinr_unit: The same for SINRs: `"dB"` or `"linear"`.
        settings: As for `scenario`. `{"channel.links": 4}` keeps the first four links, with their
            keys.
        faults: As for `scenario`.
        **links: Keys of a link, such as `noise`, `p_max`, `sinr_min` and `interference_max`. Each
            is one value for all, or `[link]`, or `[link, channel]`; text with a unit, or numbers.
            None or an infinity means no constraint. A Series must list the links in the order of
            the gains. `self_interference` is in the `scale` of the gains, and `power_levels` is one
            list for all links or a list for each.

    Example:
        >>> gains = [[1.0, 0.02], [0.03, 0.8]]
        >>> network = sinrlab.from_arrays(
        ...     gains, rows="transmitter", noise=-20, p_max=[0, 3], power_unit="dBm"
        ... )
        >>> network.size, network.gains.shape
        (2, (2, 2))
    """
    is_sparse = hasattr(gains, "tocoo")
    if is_sparse:
        # On a scale in dB, 0 would be a gain and not the lack of one.
        absent_gain = 0.0 if scale in ("linear", "amplitude") else np.nan
        gains = np.ma.filled(from_sparse(gains), absent_gain)
    plain_gains = _plain_gains(gains)
    if index_axis is not None and index is None:
        index = 0
    channel = {
        "rows": rows,
        "scale": scale,
        "signal_gains": None if signal_gains is None else _plain_signal_gains(signal_gains),
        "serving": serving,
        "direction": direction,
        "time_axis": time_axis,
        "slots_per_sample": slots_per_sample,
        "channel_axis": channel_axis,
        "index_axis": index_axis,
        "index": index,
        "station_p_max": _with_unit(plain(station_p_max), "p_max", power_unit),
    }
    network = _read_network(gains, plain_gains, plain(channel), settings or {})
    with located("signal_gains"):
        subject = "its labels and those of the gains"
        check_same_order(row_labels(signal_gains), network.labels, subject)
    link_tables = _link_tables(links, network, power_unit, sinr_unit)
    document = network.document | {
        "links": link_tables,
        "bandwidth": bandwidth,
        "objective": objective,
    }
    scenario = Scenario.build(document, "arrays", Path.cwd(), settings, faults)
    scenario.notes.extend(network.notes)
    notebook.issue_warnings(network.notes)
    return scenario
