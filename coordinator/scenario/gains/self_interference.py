"""Each link's self-interference as a linear gain, from its own key or from the source of the gains.

Either way it ends in the link's key, so a stored scenario keeps it whatever the source was.
"""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array
from ..parsing.units import ratio
from ..schema import NO_LIMIT, Channel, Link
from ..validation_messages import located
from .given import Gains
from .values import LARGEST_GAIN, to_linear


def _gain_with_unit(text: str, scale: str) -> float:
    gain = 0.0 if text == NO_LIMIT else ratio(text, zero=True)
    if scale == "loss_db" and gain > 1:
        raise InputError(
            f"{text!r} may be a gain or, like the channel's numbers, a loss; "
            "give a loss as a plain number"
        )
    return gain


def _linear_gain(written: float | str, channel: Channel, gains: Gains) -> float:
    """A plain number is in the channel's scale. One with a unit is a gain in that unit."""
    scale = channel.scale if gains.read is None else gains.read.scale
    if isinstance(written, str):
        gain = _gain_with_unit(written, scale)
    elif scale != channel.scale:
        raise InputError(
            f'only the file says that the gains are in dB; set channel.scale = "{scale}" '
            "if this number is too"
        )
    else:
        gain = float(to_linear(np.array(written), scale))
    if gain < 0:
        raise InputError(f'a gain cannot be negative; for dB, write "{written} dB"')
    if gain > LARGEST_GAIN:
        raise InputError("a gain must be at most 1e40")
    return gain


def _written_gains(link: Link, channel: Channel, gains: Gains) -> list[float] | None:
    """The link's own key as a linear gain for each channel."""
    written = link.self_interference
    if written is None:
        return None
    channels = len(gains.first)
    if not isinstance(written, list):
        return [_linear_gain(written, channel, gains)] * channels
    if len(written) != channels:
        raise InputError(f"it lists {len(written)} values for {channels} channel(s)")
    return [_linear_gain(value, channel, gains) for value in written]


def with_self_interference(links: list[Link], channel: Channel, gains: Gains) -> list[Link]:
    """The links, with any `self_interference` as a list of one linear gain for each channel."""
    converted: list[Link] = []
    for index, link in enumerate(links):
        with located(f"links.{index + 1}.self_interference"):
            linear = _written_gains(link, channel, gains)
            if gains.self_interference is not None:
                if linear is not None:
                    raise InputError("[channel] gives it already; leave out this key")
                linear = gains.self_interference[:, index].tolist()
        if linear is not None:
            link = link.model_copy(update={"self_interference": linear})
        converted.append(link)
    return converted


def self_interference_of(links: list[Link], channels: int) -> Array:
    """`[channel, link]`, of links that come from `with_self_interference`."""
    gains = np.zeros((channels, len(links)))
    for index, link in enumerate(links):
        if link.self_interference is not None:
            gains[:, index] = link.self_interference
    return gains
