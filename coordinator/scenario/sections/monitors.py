"""`[[monitors]]` and `[[budgets]]` as receivers that send nothing. A budget is one with unit gains and no noise."""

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
from .budgets import members_of
from .links import is_set, link_params

_BUDGET_NOISE = 1e-14


def as_link(table: Monitor | Budget) -> Link:
    """With the signal of 1 mW that a monitor's process is given."""
    if isinstance(table, Budget):
        noise = f"{max(_BUDGET_NOISE * milliwatts(table.p_max), 1e-40)!r} mW"
        keys: dict[str, Any] = {"noise": noise, InterferenceTotalMax.key: table.p_max}
    else:
        keys = {
            key: value
            for key, value in table.given().items()
            if key in ("noise", "active", *MONITORED)
        }
    return Link().model_copy(update=keys | {"p_max": "1 mW"})


def with_default_noise(spec: Document) -> Document:
    """Of the keys in `[defaults]`, this one alone also goes for monitors."""
    noise = {} if spec.defaults.noise is None else {"noise": spec.defaults.noise}
    monitors = [own.model_copy(update=noise) if own.noise is None else own for own in spec.monitors]
    return spec.model_copy(update={"monitors": monitors}) if monitors else spec


def monitor_params(tables: Sequence[Link], channels: int, bandwidth: str | None) -> LinkParams:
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
        values = np.array(monitor.gains, dtype=np.float64)
    except (ValueError, TypeError):
        raise InputError("gains: give a list of plain numbers, or one list a channel") from None
    if values.shape not in ((links,), (spec.channels, links)):
        raise InputError(
            f"gains: give one gain from each of the {links} links"
            + ", or a list of them a channel" * (spec.channels > 1)
        )
    with np.errstate(over="ignore"):
        gains = {"db": 10 ** (values / 10), "loss_db": 10 ** (-values / 10)}.get(
            monitor.scale or "", values
        )
    if not ((gains >= 0) & (gains <= 1e40)).all():
        raise InputError('gains: a gain must be from 0 to 1e40 (for dB, set scale = "db")')
    return gains + np.zeros((spec.channels, 1))


def _gains(number: int, spec: Document, links: int, geometry: Geometry | None) -> Array:
    monitor = spec.monitors[number]
    if not any(
        is_set(getattr(table, key)) for table in (monitor, *spec.changes) for key in MONITORED
    ):
        raise InputError(f"{MONITORED[0]}: a monitor needs a limit")
    if monitor.gains is not None:
        return _given_gains(monitor, spec, links)
    if spec.channel.model == "rayleigh":
        return rayleigh_gains(spec.channel.as_model(), spec.channels, links, [number])[..., 0]
    if monitor.rx is None or geometry is None or spec.channel.model is None:
        raise InputError("gains: give the gain from each link, or rx with a channel.model")
    return geometry.gains_to(number, monitor.rx)


def monitors_of(spec: Document, links: int, geometry: Geometry | None) -> Monitors | None:
    """The monitors and then the budgets."""
    columns: list[Array] = []
    for number in range(len(spec.monitors)):
        try:
            columns.append(_gains(number, spec, links, geometry))
        except InputError as error:
            raise InputError(f"monitors.{number + 1}.{error}") from None
    columns += [
        np.isin(np.arange(links), own) + np.zeros((spec.channels, 1))
        for own in members_of(spec, links)
    ]
    if not columns:
        return None
    params = monitor_params(
        [*map(as_link, (*spec.monitors, *spec.budgets))], spec.channels, spec.bandwidth
    )
    places = {k: monitor.rx for k, monitor in enumerate(spec.monitors) if monitor.rx}
    modelled = [k for k in places if spec.monitors[k].gains is None]
    return Monitors(
        params,
        np.stack(columns, axis=-1),
        np.arange(len(columns)) < len(spec.monitors),
        places,
        modelled,
    )
