"""Epochs: the spans of slots between one of a scenario's scheduled changes and the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...nodes.base.numerics import Mask
from ...nodes.problem.params import LinkParams


class GainStep(NamedTuple):
    """A linear factor on the gains from some transmitters to some receivers and monitors.

    All of them, and the channels, count from 0.
    """

    channels: list[int]
    transmitters: list[int]
    receivers: list[int]
    factor: float
    monitors: Sequence[int] = ()

    @property
    def links(self) -> list[int]:
        """Those whose direct gain it changes, and with that their self-interference."""
        return sorted(set(self.transmitters) & set(self.receivers))


@dataclass(frozen=True, eq=False)
class Epoch:
    """The constraints, the active links and the gain steps from one slot until the next epoch."""

    first_slot: int
    params: LinkParams
    active: Mask
    """For each link and then each monitor, whether it is switched on."""
    gain_steps: tuple[GainStep, ...] = ()
    """Every step so far, to be applied to the scenario's gains."""
    monitor_params: LinkParams | None = None
    """None if they are those that the run began with, or if there are no monitors."""
