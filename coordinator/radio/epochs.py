"""Spans of slots in which the limits, the members and the steps of gain are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...nodes.base.numerics import Mask
from ...nodes.problem.params import LinkParams


class GainStep(NamedTuple):
    channels: list[int]
    transmitters: list[int]
    receivers: list[int]
    factor: float
    monitors: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Epoch:
    first_slot: int
    params: LinkParams
    active: Mask
    """Of the links and then the monitors."""
    gain_steps: tuple[GainStep, ...] = ()
    """Every step so far, to be applied to the scenario's gains."""
    monitor_params: LinkParams | None = None
