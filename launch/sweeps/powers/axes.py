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
from .labels import are_text, labelled_link_axis, link_order, links_in_gains, require_in_order
from .tables import PowerTable

AxisNames: TypeAlias = tuple[str, ...]
"""An order of axes, as `("network", "link")`."""

_USUAL_ORDER = ("network", "sample", "slot", "link", "channel")
"""A sample is one of the gains' recorded series, and lasts `channel.slots_per_sample` slots."""
_LINKS_FIRST = ("link", "channel", "network")
_OPTION = "--power-axes (power_axes= in Python)"


class ArrangedPowers(NamedTuple):
    """A table of powers, under one assumption about the order of its axes."""

    values: Array
    """`[network, slot, channel, link]`, with one slot if they never change."""
    table: PowerTable
    axes: AxisNames
    """The order that the table is assumed to have."""
    notes: tuple[Notice, ...] = ()

    def length(self, axis_name: str) -> int:
        """The length of that axis in the table, or 0 if it has none."""
        if axis_name not in self.axes:
            return 0
        return self.table.values.shape[self.axes.index(axis_name)]


def parse_axes(named: str | Sequence[str]) -> AxisNames:
    """The order in "network,link", or in a list of such names. A name may be in the plural."""
    words = named.split(",") if isinstance(named, str) else [str(word) for word in named]
    axes = tuple(word.strip().lower().removesuffix("s") for word in words)
    are_known_and_distinct = set(axes) <= set(_USUAL_ORDER) and len(set(axes)) == len(axes)
    has_time_twice = "slot" in axes and "sample" in axes
    if not are_known_and_distinct or "link" not in axes or has_time_twice:
        raise InputError(
            f"{_OPTION} lists their axes in order, as in link,network; it needs link, and takes "
            f"network, channel, and slot or sample, once each, not {','.join(words)!r}"
        )
    return axes


def _order_of_gains(scenario: Scenario) -> AxisNames:
    """The axes of the gains, with one of links in place of the matrix. Empty for a model."""
    read = scenario.read.gains
    if read is None:
        return ()
    axis_count = len(read.shape)
    positions: dict[str, int] = {}
    if read.index_axis is not None:
        positions["network"] = read.index_axis % axis_count
    if read.series is not None:
        positions["sample"] = read.series.time_axis % axis_count
    # Link and channel both take the first free position. The sort keeps them in this order.
    first_free = min(set(range(axis_count)) - set(positions.values()), default=axis_count)
    inner = ("channel", "link") if read.channel_axis == 0 else ("link", "channel")
    for name in inner:
        positions[name] = first_free
    return tuple(sorted(positions, key=lambda name: positions[name]))


def _without(axes: AxisNames, axis_name: str) -> AxisNames:
    return tuple(name for name in axes if name != axis_name)


def _renamed(axes: AxisNames, **new_names: str) -> AxisNames:
    return tuple(new_names.get(name, name) for name in axes)


def _is_subsequence(axes: AxisNames, order: AxisNames) -> bool:
    return axes == tuple(name for name in order if name in axes)


def _without_spare_axes(table: PowerTable, axis_count: int) -> PowerTable:
    """Drop axes of length 1 from the end on, down to `axis_count`. MATLAB gives a vector two."""
    for axis in reversed(range(table.values.ndim)):
        if table.values.ndim > axis_count and table.values.shape[axis] == 1:
            labels = table.labels[:axis] + table.labels[axis + 1 :]
            table = table._replace(values=table.values.squeeze(axis), labels=labels)
    return table


def _transposed_to(values: Array, axes: AxisNames, wanted: AxisNames) -> Array:
    """The values with their axes in the wanted order. An axis that they lack gets the length 1."""
    for name in wanted:
        if name not in axes:
            values = values[..., None]
            axes = (*axes, name)
    return values.transpose([axes.index(name) for name in wanted])


class PowerArranger:
    """Brings a table of powers into the order of a scenario's networks, slots, channels and links.

    Attributes:
        batch_size: The number of networks in the gains, or None if they are not a batch.
        needed: The length that each axis needs. There may be more networks and slots.
    """

    def __init__(self, scenario: Scenario, networks: int) -> None:
        """The powers are for `networks` networks, from that of `channel.index` on."""
        self._scenario = scenario
        self._networks = networks
        self._first_network = scenario.spec.channel.index or 0
        self._slots = scenario.spec.algorithm.slots
        self._order_of_gains = _order_of_gains(scenario)
        read = scenario.read.gains
        self.batch_size: int | None = None
        if read is not None and read.index_axis is not None:
            self.batch_size = read.shape[read.index_axis]
        self.needed = {
            "network": self._first_network + networks,
            "slot": self._slots,
            "sample": scenario.recording.samples if scenario.recording else -1,  # -1 never fits.
            "link": scenario.size,
            "channel": scenario.channels,
        }

    def _length_fits(self, axis_name: str, length: int) -> bool:
        if axis_name == "network" and length == self._networks == 1:
            return True
        if axis_name == "link" and length == links_in_gains(self._scenario).available:
            return True
        if axis_name in ("network", "slot"):
            return length >= max(self.needed[axis_name], 1)
        return length == self.needed[axis_name]

    def _shape_fits(self, axes: AxisNames, shape: tuple[int, ...]) -> bool:
        return len(axes) == len(shape) and all(map(self._length_fits, axes, shape))

    def _fitting_orders(self, table: PowerTable, orders: Iterable[AxisNames]) -> list[AxisNames]:
        """Those orders that fit the table's shape and labels. One channel needs no axis."""
        shape = table.values.shape
        link_axis = labelled_link_axis(table.labels, self._scenario)
        fitting: list[AxisNames] = []
        for axes in orders:
            if self._scenario.channels == 1 and len(axes) > len(shape):
                axes = _without(axes, "channel")
            fits = self._shape_fits(axes, shape) and link_axis in (None, axes.index("link"))
            if fits and axes not in fitting:
                fitting.append(axes)
        return fitting

    def _arrange(self, table: PowerTable, axes: AxisNames) -> ArrangedPowers:
        """The table under an order that fits it. Labels that contradict the order are refused."""
        for name, labels in zip(axes, table.labels, strict=True):
            if name != "link":
                require_in_order(labels, name)
        time = "sample" if "sample" in axes else "slot"
        values = _transposed_to(table.values, axes, ("network", time, "channel", "link"))
        if len(values) == 1:
            values = np.broadcast_to(values, (self._networks, *values.shape[1:]))
        else:
            values = values[self._first_network : self._first_network + self._networks]
        recording = self._scenario.recording
        if "sample" in axes and recording is not None:
            require_memory(Need(values[:, 0].nbytes * self._slots, "algorithm.slots"))
            values = values[:, [recording.sample_at(slot) for slot in range(self._slots + 1)]]
        order = link_order(table.labels[axes.index("link")], values.shape[-1], self._scenario)
        return ArrangedPowers(values[..., order], table, axes)

    def differ(self, one: ArrangedPowers, other: ArrangedPowers) -> bool:
        """Whether they give any link another power in any slot of the run."""
        slots = max(self._slots, 1)
        first, second = np.broadcast_arrays(one.values[:, :slots], other.values[:, :slots])
        return not np.array_equal(first, second, equal_nan=True)

    def _likely_full_orders(self, table: PowerTable) -> list[AxisNames]:
        """The likely orders with an axis of networks, the likeliest first."""
        like_gains = self._order_of_gains or ("link", "channel")
        if "network" not in like_gains:
            like_gains = ("network", *like_gains)
        with_channels_last = like_gains
        if like_gains.index("channel") < like_gains.index("link"):
            with_channels_last = _renamed(like_gains, channel="link", link="channel")
        usual = _without(_USUAL_ORDER, "slot")
        orders = [with_channels_last, usual, like_gains]
        if table.values.ndim == 2 and are_text(table.labels[1]):
            orders.insert(0, usual)  # A heading names links more often than networks.
        if labelled_link_axis(table.labels, self._scenario) == 0:
            orders.append(_LINKS_FIRST)
        return orders

    def _likely_orders(self, table: PowerTable) -> list[AxisNames]:
        """The orders that are taken without being named, the likeliest first."""
        orders: list[AxisNames] = []
        for axes in self._likely_full_orders(table):
            # The powers may change with each sample, with each slot, or never.
            orders += [axes, _renamed(axes, sample="slot"), _without(axes, "sample")]
        if self._networks > 1:
            return orders
        if table.values.shape[-1:] == (1,):  # A column vector.
            orders.append(_LINKS_FIRST)
        without_networks = [_without(axes, "network") for axes in orders]
        if "sample" in self._order_of_gains and self.batch_size is None:
            return without_networks + orders
        return orders + without_networks

    def _is_as_likely(self, chosen: ArrangedPowers, rival: ArrangedPowers) -> bool:
        """Whether nothing speaks for the chosen order over its rival."""
        if "network" in rival.axes:
            # MATLAB's users put the networks last. Only a batch of gains would show their habit.
            moves_first_axis = "network" in chosen.axes and rival.axes[0] != chosen.axes[0]
            return moves_first_axis and chosen.table.column_major and self.batch_size is None
        # The rival takes for time what the chosen order takes for networks.
        if chosen.length("network") in (0, 1, self.batch_size):
            return False
        has_one_network = not network_keys(self._scenario.spec)
        fills_the_run = rival.length("slot") in (self._slots, self._slots + 1)
        return "sample" in rival.axes or (has_one_network and fills_the_run)

    def _is_beyond_doubt(self, chosen: ArrangedPowers) -> bool:
        """Whether the order of the gains and the usual order agree on it."""
        is_like_gains = _is_subsequence(_renamed(chosen.axes, slot="sample"), self._order_of_gains)
        is_usual = _is_subsequence(chosen.axes, _USUAL_ORDER)
        return is_like_gains and is_usual and not chosen.table.column_major

    def by_shape(self, table: PowerTable) -> ArrangedPowers | None:
        """The table in the likeliest order that fits it, or None if no likely order does."""
        orders = self._fitting_orders(table, self._likely_orders(table))
        if not orders:
            return None
        chosen = self._arrange(table, orders[0])
        shape = table.values.shape
        # Axes of equal length can also be swapped.
        for axes in permutations(chosen.axes):
            if tuple(map(chosen.length, axes)) == shape:
                orders.append(axes)
        for axes in self._fitting_orders(table, orders)[1:]:
            try:
                rival = self._arrange(table, axes)
            except InputError:
                continue  # Its labels rule it out.
            if not self.differ(chosen, rival):
                continue
            taken = ",".join(chosen.axes)
            doubt = f"their shape is {shape_text(shape)}, which may be {taken} or {','.join(axes)}"
            if self._is_as_likely(chosen, rival):
                raise InputError(f"{doubt}; say which with {_OPTION}")
            if not (chosen.notes or self._is_beyond_doubt(chosen)):
                text = f"{doubt}, and {taken} was taken; say which with {_OPTION}"
                chosen = chosen._replace(notes=(Notice("axis_assumed", text),))
        return chosen

    def by_name(self, table: PowerTable, named: AxisNames) -> ArrangedPowers | None:
        """The table in the order that the user named, or None if that does not fit it."""
        if "sample" in named and self._scenario.recording is None:
            raise InputError("the gains are no recorded series of samples; name that axis slot")
        if "channel" not in named and self._scenario.channels > 1:
            raise InputError(f"there are several channels, so {_OPTION} must name their axis")
        table = _without_spare_axes(table, len(named))
        fitting = self._fitting_orders(table, [named])
        return self._arrange(table, fitting[0]) if fitting else None

    def _default_order(self, axis_count: int) -> AxisNames:
        inner = ("link", "channel") if self._scenario.channels > 1 else ("link",)
        outer = ("network", "slot") if axis_count == len(inner) + 2 else ("network",)
        return outer + inner

    def why_nothing_fits(self, table: PowerTable, named: AxisNames | None) -> str:
        """A message for a table that no order fits, with advice."""
        shape = table.values.shape
        axes = named or self._default_order(len(shape))
        if self._shape_fits(axes, shape):
            text = f"their labels show that their axes are not {','.join(axes)}"
        else:
            needed = " by ".join(f"{name}s" for name in axes)
            least = shape_text(tuple(self.needed[name] for name in axes))
            text = f"their shape is {shape_text(shape)}, where {needed} is needed, at least {least}"
        if "slot" in axes and len(axes) == len(shape):
            slots = shape[axes.index("slot")]
            if 0 < slots < self._slots:
                text += f"; to run only their slots, set --slots {slots}"
        other_orders = self._fitting_orders(table, permutations(axes))
        if other_orders:
            text += f"; if they are {','.join(other_orders[0])}, say so with {_OPTION}"
        return text
