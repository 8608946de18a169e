"""Which axis of given powers is the network, the slot, the link and the channel.

Axes that the user names come first, and then labels that show the links. Otherwise the axes follow
those of the gains or, where those do not fit, the order network, slot, link, channel. If another
order fits too and gives other powers, there is a warning, or a refusal if neither is likelier.
"""

from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np

from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.readers.file_array import shape_text
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.system.capacity import Need, require_memory
from ..seeds import network_keys
from .labels import are_text, labelled_link_axis, link_order, picked_links, require_in_order
from .tables import PowerTable

AxisNames: TypeAlias = tuple[str, ...]
_USUAL_ORDER = ("network", "sample", "slot", "link", "channel")
"""A sample is one of the gains' recorded series, and lasts `channel.slots_per_sample` slots."""
_OPTION = "--power-axes (power_axes= in Python)"


class ArrangedPowers(NamedTuple):
    values: Array
    """`[network, slot, channel, link]`, with one slot if they never change."""
    table: PowerTable
    axes: AxisNames
    """Of the table."""
    notes: tuple[Notice, ...] = ()

    def length(self, axis_name: str) -> int:
        """Of that axis in the table, or 0 if it has none."""
        return dict(zip(self.axes, self.table.values.shape, strict=True)).get(axis_name, 0)


def parse_axes(named: str | Sequence[str]) -> AxisNames:
    """From "network,link", or a list of such names."""
    words = named.split(",") if isinstance(named, str) else [str(word) for word in named]
    axes = tuple(word.strip().lower().removesuffix("s") for word in words)
    is_valid = set(axes) <= set(_USUAL_ORDER) and len(set(axes)) == len(axes) and "link" in axes
    if not is_valid or {"slot", "sample"} <= set(axes):
        raise InputError(
            f"{_OPTION} lists their axes in order, as in link,network; it needs link, and takes "
            f"network, channel, and slot or sample, once each, not {','.join(words)!r}"
        )
    return axes


def _axes_of_gains(scenario: Scenario) -> AxisNames:
    """Their order, with one axis of links in place of the matrix. Empty for a channel model."""
    read = scenario.read.gains
    if read is None:
        return ()
    count = len(read.shape)
    positions: dict[str, int] = {}
    if read.index_axis is not None:
        positions["network"] = read.index_axis % count
    if read.series is not None:
        positions["sample"] = read.series.time_axis % count
    matrix = min(set(range(count)) - set(positions.values()), default=count)
    inner = ("channel", "link") if read.channel_axis == 0 else ("link", "channel")
    positions |= dict.fromkeys(inner, matrix)
    return tuple(sorted(positions, key=positions.__getitem__))


def _without(axes: AxisNames, *names: str) -> AxisNames:
    return tuple(name for name in axes if name not in names)


def _renamed(axes: AxisNames, **new_names: str) -> AxisNames:
    return tuple(new_names.get(name, name) for name in axes)


def _keeps_order(axes: AxisNames, order: AxisNames) -> bool:
    return axes == tuple(name for name in order if name in axes)


class PowerArranger:
    """Brings a table of powers into the order of a scenario's networks, slots, channels, links."""

    def __init__(self, scenario: Scenario, networks: int) -> None:
        self._scenario = scenario
        self._networks = networks
        self._first = scenario.spec.channel.index or 0
        self._slots = scenario.spec.algorithm.slots
        self._of_gains = _axes_of_gains(scenario)
        read = scenario.read.gains
        self.batch = read.shape[read.index_axis] if read and read.index_axis is not None else None
        """The number of networks in the gains, if they are a batch."""
        self.needed = {
            "network": self._first + networks,
            "slot": self._slots,
            "sample": scenario.recording.samples if scenario.recording else -1,
            "link": scenario.size,
            "channel": scenario.channels,
        }
        """The length of each axis. There may be more networks and slots."""

    def _has_length(self, axis_name: str, length: int) -> bool:
        if axis_name == "network" and length == self._networks == 1:
            return True
        if axis_name == "link" and length == picked_links(self._scenario)[1]:
            return True
        if axis_name in ("network", "slot"):
            return length >= max(self.needed[axis_name], 1)
        return length == self.needed[axis_name]

    def _fitting(self, table: PowerTable, orders: Iterable[AxisNames]) -> list[AxisNames]:
        """Those orders that fit the table's shape and labels. One channel needs no axis."""
        shape = table.values.shape
        link_axis = labelled_link_axis(table.labels, self._scenario)
        fitting: list[AxisNames] = []
        for axes in orders:
            if self._scenario.channels == 1 and len(axes) > len(shape):
                axes = _without(axes, "channel")
            fits = len(axes) == len(shape) and all(map(self._has_length, axes, shape))
            if fits and link_axis in (None, axes.index("link")):
                fitting.append(axes)
        return list(dict.fromkeys(fitting))

    def _arranged(self, table: PowerTable, axes: AxisNames) -> ArrangedPowers:
        for name, labels in zip(axes, table.labels, strict=True):
            if name != "link":
                require_in_order(labels, name)
        wanted = ("network", "sample" if "sample" in axes else "slot", "channel", "link")
        missing = [name for name in wanted if name not in axes]
        values = table.values.reshape(*table.values.shape, *[1] * len(missing))
        values = values.transpose([[*axes, *missing].index(name) for name in wanted])
        if len(values) == 1:
            values = np.broadcast_to(values, (self._networks, *values.shape[1:]))
        else:
            values = values[self._first : self._first + self._networks]
        recording = self._scenario.recording
        if "sample" in axes and recording is not None:
            require_memory(Need(values[:, 0].nbytes * self._slots, "algorithm.slots"))
            values = values[:, [recording.sample_at(slot) for slot in range(self._slots + 1)]]
        order = link_order(table.labels[axes.index("link")], values.shape[-1], self._scenario)
        return ArrangedPowers(values[..., order], table, axes)

    def differ(self, one: ArrangedPowers, other: ArrangedPowers) -> bool:
        """Whether they give any link another power in any slot of the run."""
        slots = max(self._slots, 1)
        both = np.broadcast_arrays(one.values[:, :slots], other.values[:, :slots])
        return not np.array_equal(both[0], both[1], equal_nan=True)

    def _likely_orders(self, table: PowerTable) -> list[AxisNames]:
        """The orders that are taken without being named, the likeliest first."""
        like_gains = self._of_gains or ("link", "channel")
        if "network" not in like_gains:
            like_gains = ("network", *like_gains)
        with_channels_last = like_gains
        if like_gains.index("channel") < like_gains.index("link"):
            with_channels_last = _renamed(like_gains, channel="link", link="channel")
        usual = ("network", "sample", "link", "channel")
        layouts = [with_channels_last, usual, like_gains]
        if table.values.ndim == 2 and are_text(table.labels[1]):
            layouts.insert(0, usual)  # A heading names links more often than networks.
        if labelled_link_axis(table.labels, self._scenario) == 0:
            layouts.append(("link", "channel", "network"))
        orders: list[AxisNames] = []
        for axes in layouts:
            orders += [axes, _renamed(axes, sample="slot"), _without(axes, "sample")]
        if self._networks > 1:
            return orders
        if table.values.shape[-1:] == (1,):
            orders.append(("link", "channel", "network"))
        of_one_network = [_without(axes, "network") for axes in orders]
        if "sample" in self._of_gains and self.batch is None:
            return of_one_network + orders
        return orders + of_one_network

    def _is_as_likely(self, chosen: ArrangedPowers, rival: ArrangedPowers) -> bool:
        """Whether nothing speaks for the chosen order over its rival."""
        if "network" in rival.axes:
            is_moved = "network" in chosen.axes and rival.axes[0] != chosen.axes[0]
            return is_moved and chosen.table.column_major and self.batch is None
        if chosen.length("network") in (0, 1, self.batch):
            return False
        has_one_network = not network_keys(self._scenario.spec)
        fills_the_run = rival.length("slot") in (self._slots, self._slots + 1)
        return "sample" in rival.axes or (has_one_network and fills_the_run)

    def _is_beyond_doubt(self, chosen: ArrangedPowers) -> bool:
        """Whether the order of the gains and the usual order agree on it."""
        like_gains = _keeps_order(_renamed(chosen.axes, slot="sample"), self._of_gains)
        is_usual = _keeps_order(chosen.axes, _USUAL_ORDER)
        return like_gains and is_usual and not chosen.table.column_major

    def by_shape(self, table: PowerTable) -> ArrangedPowers | None:
        """None if no likely order fits."""
        orders = self._fitting(table, self._likely_orders(table))
        if not orders:
            return None
        chosen = self._arranged(table, orders[0])
        shape = table.values.shape
        # Axes of one length can also be swapped.
        swaps = [
            axes for axes in permutations(chosen.axes) if shape == (*map(chosen.length, axes),)
        ]
        for axes in self._fitting(table, orders + swaps)[1:]:
            try:
                rival = self._arranged(table, axes)
            except InputError:
                continue  # Its labels rule it out.
            if not self.differ(chosen, rival):
                continue
            taken, other = ",".join(chosen.axes), ",".join(axes)
            doubt = f"their shape is {shape_text(shape)}, which may be {taken} or {other}"
            if self._is_as_likely(chosen, rival):
                raise InputError(f"{doubt}; say which with {_OPTION}")
            if not (chosen.notes or self._is_beyond_doubt(chosen)):
                text = f"{doubt}, and {taken} was taken; say which with {_OPTION}"
                chosen = chosen._replace(notes=(Notice("axis_assumed", text),))
        return chosen

    def by_name(self, table: PowerTable, named: AxisNames) -> ArrangedPowers | None:
        """None if the named axes do not fit."""
        if "sample" in named and self._scenario.recording is None:
            raise InputError("the gains are no recorded series of samples; name that axis slot")
        if "channel" not in named and self._scenario.channels > 1:
            raise InputError(f"there are several channels, so {_OPTION} must name their axis")
        # MATLAB and text files give a vector two axes.
        for axis in reversed(range(table.values.ndim)):
            if table.values.ndim > len(named) and table.values.shape[axis] == 1:
                labels = table.labels[:axis] + table.labels[axis + 1 :]
                table = table._replace(values=table.values.squeeze(axis), labels=labels)
        fitting = self._fitting(table, [named])
        return self._arranged(table, fitting[0]) if fitting else None

    def misfit(self, table: PowerTable, named: AxisNames | None) -> InputError:
        """Why no order fits the table, and what to write."""
        shape = table.values.shape
        inner = ("link", "channel") if self._scenario.channels > 1 else ("link",)
        outer = ("network", "slot") if len(shape) == len(inner) + 2 else ("network",)
        axes = named or (*outer, *inner)
        other_orders = self._fitting(table, permutations(axes))
        needed = " by ".join(f"{name}s" for name in axes)
        least = shape_text(tuple(self.needed[name] for name in axes))
        text = f"their shape is {shape_text(shape)}, where {needed} is needed, at least {least}"
        if len(axes) == len(shape) and all(map(self._has_length, axes, shape)):
            text = f"their labels show that their axes are not {','.join(axes)}"
        slots = dict(zip(axes, shape, strict=False)).get("slot", self._slots)
        if len(axes) == len(shape) and 0 < slots < self._slots:
            text += f"; to run only their slots, set --slots {slots}"
        if other_orders:
            text += f"; if they are {','.join(other_orders[0])}, say so with {_OPTION}"
        return InputError(text)
