"""From `[[monitors]]` and `[[budgets]]` to receivers that send nothing.

A budget becomes a monitor with a gain of 1 from each of its links and next to no noise. What it
receives is then their total power.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array
from ....nodes.problem.limits import InterferenceTotalMax
from ....nodes.problem.params import LinkParams
from ...radio.geometry import Geometry
from ...radio.network import Monitors
from ...radio.propagation import rayleigh_gains
from ..parsing.units import milliwatts
from ..schema import MONITORED, Budget, Document, Link, Monitor
from ..validation_messages import in_table
from .budgets import members_of
from .links import MOST_GAIN, is_set, link_params

CHANGEABLE_IN_MONITOR = ("noise", "active", *MONITORED)
_NOISE_FRACTION_OF_BUDGET = 1e-14
_LEAST_NOISE_MW = 1e-40


def _as_link(table: Monitor | Budget) -> Link:
    keys: dict[str, Any]
    if isinstance(table, Budget):
        noise = max(_NOISE_FRACTION_OF_BUDGET * milliwatts(table.p_max), _LEAST_NOISE_MW)
        keys = {"noise": f"{noise!r} mW", InterferenceTotalMax.key: table.p_max}
    else:
        written = table.written_keys()
        keys = {key: written[key] for key in CHANGEABLE_IN_MONITOR if key in written}
    # A monitor's process is given a signal of 1 mW.
    return Link().model_copy(update=keys | {"p_max": "1 mW"})


def monitors_as_links(spec: Document) -> list[Link]:
    """The monitors and then the budgets, each as the table of the link that its process runs."""
    return [_as_link(table) for table in (*spec.monitors, *spec.budgets)]


def with_default_noise(spec: Document) -> Document:
    """The document with the noise of `[defaults]` in each monitor that has none.

    No other key of `[defaults]` applies to monitors.
    """
    if spec.defaults.noise is None or not spec.monitors:
        return spec
    default = {"noise": spec.defaults.noise}
    monitors = [
        monitor.model_copy(update=default) if monitor.noise is None else monitor
        for monitor in spec.monitors
    ]
    return spec.model_copy(update={"monitors": monitors})


def monitor_params(tables: Sequence[Link], channels: int, bandwidth: str | None) -> LinkParams:
    """The checked numbers of `monitors_as_links`, each with a direct gain of 1."""
    try:
        return link_params(list(tables), np.ones((channels, len(tables))), "sharing", bandwidth)
    except InputError as error:
        raise InputError(str(error).replace("links.", "monitors.", 1)) from None


def _given_gains(monitor: Monitor, spec: Document, links: int) -> Array:
    if monitor.scale is None and spec.channel.scale != "linear":
        raise InputError(
            f'scale: channel.scale is "{spec.channel.scale}", so say what these gains are in'
        )
    try:
        gains = np.array(monitor.gains, dtype=np.float64)
    except (ValueError, TypeError):
        raise InputError("gains: give a list of plain numbers, or one list per channel") from None
    if gains.shape not in ((links,), (spec.channels, links)):
        alternative = ", or such a list per channel" if spec.channels > 1 else ""
        raise InputError(f"gains: give one gain from each of the {links} links{alternative}")
    with np.errstate(over="ignore"):
        if monitor.scale == "db":
            gains = 10 ** (gains / 10)
        elif monitor.scale == "loss_db":
            gains = 10 ** (-gains / 10)
    if not ((gains >= 0) & (gains <= MOST_GAIN)).all():
        raise InputError('gains: a gain must be from 0 to 1e40 (for dB, set scale = "db")')
    return gains + np.zeros((spec.channels, 1))


def _monitor_gains(index: int, spec: Document, links: int, geometry: Geometry | None) -> Array:
    """The linear gains `[channel, link]` to one monitor. Errors start with the key."""
    monitor = spec.monitors[index]
    tables = (monitor, *spec.changes)
    if not any(is_set(getattr(table, key)) for table in tables for key in MONITORED):
        raise InputError(f"{MONITORED[0]}: a monitor needs a constraint")
    if monitor.gains is not None:
        return _given_gains(monitor, spec, links)
    if spec.channel.model == "rayleigh":
        return rayleigh_gains(spec.channel.as_model(), spec.channels, links, [index])[..., 0]
    if monitor.rx is None or geometry is None or spec.channel.model is None:
        raise InputError("gains: give the gain from each link, or rx with a channel.model")
    return geometry.gains_to(index, monitor.rx)


def _budget_gains(members: list[int], channels: int, links: int) -> Array:
    gains = np.zeros((channels, links))
    gains[:, members] = 1.0
    return gains


def monitors_of(spec: Document, links: int, geometry: Geometry | None) -> Monitors | None:
    """The monitors and then the budgets of a network of so many links, or None if it has none."""
    gains: list[Array] = []
    for index in range(len(spec.monitors)):
        with in_table(f"monitors.{index + 1}"):
            gains.append(_monitor_gains(index, spec, links, geometry))
    gains += [_budget_gains(members, spec.channels, links) for members in members_of(spec, links)]
    if not gains:
        return None
    places = {index: monitor.rx for index, monitor in enumerate(spec.monitors) if monitor.rx}
    return Monitors(
        params=monitor_params(monitors_as_links(spec), spec.channels, spec.bandwidth),
        gains=np.stack(gains, axis=-1),
        on_air=np.arange(len(gains)) < len(spec.monitors),
        places=places,
        modelled=[index for index in places if spec.monitors[index].gains is None],
    )
