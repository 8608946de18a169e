"""The power that a link draws from its supply."""

from ..base.errors import InputError
from ..base.numerics import Array
from .params import LinkParams

MW_PER_W = 1000.0


def consumed_power(links: LinkParams, power: Array) -> Array:
    """`[...]`: the mW that all links consume to send `power[..., channel, link]`.

    A link's circuits draw their power once, whatever its number of channels, and even if it is off.
    """
    sent = power.sum(axis=-2, keepdims=True)
    return (sent / links.amplifier_efficiency + links.circuit_power).sum(axis=(-2, -1))


def require_circuit_power(links: LinkParams) -> None:
    """Raises InputError unless some link has a circuit power."""
    if not links.circuit_power.any():
        raise InputError(
            "the objective energy-efficiency needs circuit_power on at least one link, such as "
            'circuit_power = "0.1 W"; without it, less power is always more efficient'
        )
