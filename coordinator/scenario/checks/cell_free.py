"""What the model "cell_free" takes, and why it refuses the rest."""

from ....nodes.base.errors import InputError
from ....nodes.problem.limits import LIMITS, ReceiverLimit
from ..schema import NO_LIMIT, Changeable, Channel, Document, Link, RandomLayout

_MODEL = 'model "cell_free"'
PILOT_KEYS = {"pilots", "pilot_power", "pilot_assignment"}
LOSS_KEYS = {"loss_at_1km_db", "loss_per_decade_db", "breakpoint_distance", "min_distance"}
_COMMON_KEYS = {"model", "direction", "shadowing_db", "seed", "decimal", *PILOT_KEYS}
_GIVEN_GAINS_KEYS = {
    "gains",
    "rows",
    "scale",
    "format",
    "variable",
    "labels",
    "missing",
    "index",
    "index_axis",
    "links",
}
_LAYOUT_KEYS = {"links", "access_points", "side", "wrap_around", "seed", "kinds"}

_NO_FAST_FADING = f"the SINR of {_MODEL} is already an average over the fast fading"
_NO_MOTION = f"users do not move in {_MODEL}"
_NO_POSITIONS = f"{_MODEL} takes [layout] or channel.gains, and no positions"
_REFUSED_LINK_KEYS = {
    "velocity": _NO_MOTION,
    "rx_velocity": _NO_MOTION,
    "tx": _NO_POSITIONS,
    "rx": _NO_POSITIONS,
    "self_interference": f"{_MODEL} computes it",
}


def check_cell_free(spec: Document) -> None:
    """Checks all of a cell-free scenario but its links' keys."""
    _check_channel(spec.channel)
    if spec.layout is not None:
        _check_layout(spec.layout)
    if (spec.layout is None) == (spec.channel.gains is None):
        raise InputError(
            f"channel: {_MODEL} needs either [layout], or gains between users and access points"
        )
    if spec.channels > 1:
        raise InputError(f"channels: {_MODEL} has one channel")
    if spec.dynamics.doppler is not None:
        raise InputError(f"dynamics.doppler: {_NO_FAST_FADING}")
    for number, monitor in enumerate(spec.monitors, start=1):
        if monitor.gains is None:
            raise InputError(f"monitors.{number}.gains: {_MODEL} needs the gain from each user")
    _check_changes(spec)


def _check_channel(channel: Channel) -> None:
    if channel.fading != "none":
        raise InputError(f"channel.fading: {_NO_FAST_FADING}")
    if channel.direction == "downlink":
        raise InputError(f"channel.direction: {_MODEL} is an uplink")
    if channel.gains is None:
        suitable, source = LOSS_KEYS, _MODEL
    else:
        suitable, source = _GIVEN_GAINS_KEYS, f"{_MODEL} with given gains"
    unsuitable = channel.model_fields_set - _COMMON_KEYS - suitable - {"fading"}
    if unsuitable:
        raise InputError(f"channel.{min(unsuitable)}: {source} does not take this key")


def _check_layout(layout: RandomLayout) -> None:
    unsuitable = layout.model_fields_set - _LAYOUT_KEYS
    if unsuitable:
        raise InputError(f"layout.{min(unsuitable)}: it has no effect on {_MODEL}")
    for key in ("links", "side"):
        if getattr(layout, key) is None:
            raise InputError(f"layout.{key}: this key is required")


def _check_changes(spec: Document) -> None:
    reason = f"it would change the channel estimates, which {_MODEL} makes once"
    for number, change in enumerate(spec.changes, start=1):
        if change.gain_db is not None:
            raise InputError(f"changes.{number}.gain_db: {reason}")
        if change.links:
            if change.noise is not None:
                raise InputError(f"changes.{number}.noise: {reason}")
            _refuse_receiver_constraints(f"changes.{number}", change)


def _refuse_receiver_constraints(table: str, keys: Changeable) -> None:
    for key, limit in LIMITS.items():
        if isinstance(limit, ReceiverLimit) and getattr(keys, key) not in (None, NO_LIMIT):
            raise InputError(
                f"{table}.{key}: in {_MODEL} a user has no receiver of its own; to protect "
                "another system's receiver, add [[monitors]] with gains"
            )


def check_cell_free_links(links: list[Link]) -> None:
    """Raises InputError if a link sets, or takes from `[defaults]`, a key that cell-free lacks."""
    for number, link in enumerate(links, start=1):
        for key, reason in _REFUSED_LINK_KEYS.items():
            if getattr(link, key) is not None:
                raise InputError(f"links.{number}.{key}: {reason}")
        _refuse_receiver_constraints(f"links.{number}", link)
