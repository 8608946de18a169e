"""The kinds of limit. Each is one class here, and everything else learns of it from `LIMITS`.

A kind belongs to one of three families, and the scenario keys, the readers, the solvers, the metrics and the tables
work from what the family declares. Only a rule that is to defend a new kind has to name it.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..base.numerics import ARRAYS, Array, Mask, Value, to_db
from ..base.roots import rising_root
from .utilities import UtilitySpec, per_link

Problem: TypeAlias = Literal["sharing", "typical"]

_ROUNDING = 1e-9


class Reception(NamedTuple):
    """In mW, `[..., channel, link]`: what a link sends, and what its receiver gets from it and from all else."""

    power: Array
    signal: Array
    interference: Array
    usable: Mask | None = None
    """`[channel, link]`, as `LinkParams.usable`. None if every link can use every channel."""

    @property
    def sinr(self) -> Array:
        return self.signal / self.interference


class Bound(NamedTuple):
    """One kind of limit as some links set it."""

    values: Array
    """`[channel, link]` or `[link]`, with the kind's `absent` where a link has no such limit."""
    measures: Sequence[UtilitySpec] = ()
    """For a limit on summed quality, each link's function of the SINR."""


class Limit:
    key: ClassVar[str]
    quantity: ClassVar[str]
    """What tables call the limited figure, with its unit."""
    written_as: ClassVar[Literal["power", "ratio", "quality"]] = "power"
    example: ClassVar[str] = "-38 dBm"
    is_floor: ClassVar[bool] = False
    per_channel: ClassVar[bool] = False
    """Whether it holds on each channel, rather than for their sum."""
    absent: ClassVar[float] = math.inf
    required: ClassVar[bool] = False
    may_be_zero: ClassVar[bool] = False
    on_one_channel: ClassVar[str | None] = None
    """The kind that it turns into where there is only one channel."""
    problem: ClassVar[Problem | None] = None
    """The problem that using it selects."""

    def refusal(self, problem: Problem, channels: int) -> str | None:
        """Why a scenario of this kind cannot have this limit."""
        return None

    def is_set(self, bound: Bound) -> Value:
        return bound.values != self.absent

    def achieved(self, bound: Bound, at: Reception) -> Array:
        """The limited figure, `[..., channel or 1, link]`."""
        raise NotImplementedError

    def load(self, bound: Bound, at: Reception) -> Array:
        """The factor by which the limit is broken; at most 1 where it holds, and 0 where it is not set."""
        achieved = self.achieved(bound, at)
        return (
            np.where(bound.values > 0, bound.values / achieved, 0.0)
            if self.is_floor
            else achieved / bound.values
        )

    def constraint(self, bound: Bound, at: Reception) -> Array:
        """The paper's g(x), which must not be positive."""
        return self.load(bound, at) - self.is_set(bound)

    def shown(self, bound: Bound, at: Reception) -> Array:
        """`achieved`, in the unit of `quantity`."""
        return to_db(self.achieved(bound, at))

    def describe(self, bound: Bound, link: int) -> str:
        levels = dict.fromkeys(
            f"{level:.4g}" for level in np.atleast_1d(to_db(bound.values[..., link]))
        )
        return f"{'>=' if self.is_floor else '<='} {' '.join(levels)}"


class ReceiverLimit(Limit):
    """A cap on a power that a receiver gets: so much of its own signal, plus so much of interference and noise."""

    of_signal: ClassVar[float] = 0.0
    of_interference: ClassVar[float] = 1.0

    def achieved(self, bound: Bound, at: Reception) -> Array:
        received = self.of_interference * at.interference
        if self.of_signal:
            received = received + self.of_signal * at.signal
        return received if self.per_channel else ARRAYS.total(received)


class QualityLimit(Limit):
    """A floor or a cap on an increasing function of the SINR, summed over a link's channels."""

    def as_sum(self, bound: Bound) -> Bound:
        """In that general form, with a value that is not finite where the limit is not set."""
        raise NotImplementedError

    def refusal(self, problem: Problem, channels: int) -> str | None:
        no_cap = 'problem "typical", to which received_max belongs, has no cap on quality'
        return no_cap if problem == "typical" and not self.is_floor else None


class TransmitLimit(Limit):
    """A bound on a link's own power. It is part of the feasible set: rules project onto it, and it is never eased."""

    quantity = "Tx dBm"
    may_be_zero = True

    def achieved(self, bound: Bound, at: Reception) -> Array:
        return at.power if self.per_channel else ARRAYS.total(at.power)

    def load(self, bound: Bound, at: Reception) -> Array:
        load = super().load(bound, at)
        # A projection is exact only to rounding, and a least power binds only a radio that is on.
        load = np.where(load < 1 + _ROUNDING, np.minimum(load, 1.0), load)
        if self.is_floor:
            load = np.where(ARRAYS.total(at.power) > 0, load, 0.0)
            return load if at.usable is None else np.where(at.usable, load, 0.0)
        if at.usable is None:
            return load
        # No power keeps a limit of zero.
        return np.where(self.achieved(bound, at) == 0, 0.0, load)


LIMITS: dict[str, Limit] = {}
_Kind = TypeVar("_Kind", bound=type[Limit])


def kind_of_limit(kind: _Kind) -> _Kind:
    made: Any = kind()
    LIMITS[kind.key] = made
    return kind


class _SinrLimit(QualityLimit):
    quantity = "SINR dB"
    written_as = "ratio"

    def refusal(self, problem: Problem, channels: int) -> str | None:
        instead = 'qos_min = { utility = "log"' if self.is_floor else 'qos_max = { utility = "rate"'
        return (
            f"with many channels use {instead}, value = ... }}"
            if channels > 1
            else super().refusal(problem, 1)
        )

    def achieved(self, bound: Bound, at: Reception) -> Array:
        return at.sinr

    def as_sum(self, bound: Bound) -> Bound:
        with np.errstate(divide="ignore"):
            return Bound(np.log(bound.values), (UtilitySpec(),) * len(bound.values))


class SummedQualityLimit(QualityLimit):
    """Its load is the factor by which all the link's SINRs must change to meet it.

    The sum is over the channels that the link can use. With none, a floor is broken and a cap holds.
    """

    quantity = "Summed quality"
    written_as = "quality"

    def as_sum(self, bound: Bound) -> Bound:
        return bound

    def achieved(self, bound: Bound, at: Reception) -> Array:
        return ARRAYS.total(per_link(bound.measures, at.usable).value(at.sinr, ARRAYS))

    def load(self, bound: Bound, at: Reception) -> Array:
        limited: list[int] = np.flatnonzero(self.is_set(bound)).tolist()
        sinr = at.sinr.take(limited, axis=-1)
        usable = None if at.usable is None else at.usable[..., limited]
        measure = per_link([bound.measures[link] for link in limited], usable)

        def surplus(shift: Array) -> tuple[Array, Array]:
            moved = sinr * np.exp(shift)
            slope = ARRAYS.total(measure.slope(moved, ARRAYS) + np.zeros_like(moved))
            return ARRAYS.total(measure.value(moved, ARRAYS)) - bound.values[limited], slope

        load = np.zeros((*sinr.shape[:-2], 1, len(bound.values)))
        shift = rising_root(surplus, load[..., limited].shape)
        load[..., limited] = np.exp(shift if self.is_floor else -shift)
        return self._unless_unusable(load, bound, at)

    def _unless_unusable(self, values: Array, bound: Bound, at: Reception) -> Array:
        """Loads or constraints `[..., 1, link]`, put right for links that can use no channel."""
        if at.usable is None:
            return values
        stranded = self.is_set(bound) & ~at.usable.any(axis=-2, keepdims=True)
        return np.where(stranded, np.inf if self.is_floor else 0.0, values)

    def constraint(self, bound: Bound, at: Reception) -> Array:
        surplus = self.achieved(bound, at) - bound.values
        # A cap on a sum of SINRs is taken as a ratio, like the cap on one SINR.
        scale = np.where([spec.name == "linear" for spec in bound.measures], bound.values, 1.0)
        values = np.where(self.is_set(bound), -surplus if self.is_floor else surplus / scale, 0.0)
        return self._unless_unusable(values, bound, at)

    def shown(self, bound: Bound, at: Reception) -> Array:
        return self.achieved(bound, at)

    def describe(self, bound: Bound, link: int) -> str:
        return f"{bound.measures[link].name} {'>=' if self.is_floor else '<='} {bound.values[link]:.4g}"


@kind_of_limit
class SinrMin(_SinrLimit):
    key = "sinr_min"
    example = "0 dB"
    may_be_zero = True
    is_floor = True
    absent = 0.0


@kind_of_limit
class SinrMax(_SinrLimit):
    key = "sinr_max"
    example = "10 dB"


@kind_of_limit
class InterferenceMax(ReceiverLimit):
    key = "interference_max"
    quantity = "Interf. dBm"
    per_channel = True


@kind_of_limit
class InterferenceTotalMax(ReceiverLimit):
    key = "interference_total_max"
    quantity = "Total interf. dBm"
    on_one_channel = InterferenceMax.key


@kind_of_limit
class ReceivedMax(ReceiverLimit):
    key = "received_max"
    quantity = "Received dBm"
    of_signal = 1.0
    problem = "typical"

    def refusal(self, problem: Problem, channels: int) -> str | None:
        return (
            None
            if problem == "typical"
            else 'this limit belongs to problem = "typical", on one channel'
        )


@kind_of_limit
class QosMin(SummedQualityLimit):
    key = "qos_min"
    is_floor = True
    absent = -math.inf
    on_one_channel = SinrMin.key


@kind_of_limit
class QosMax(SummedQualityLimit):
    key = "qos_max"
    on_one_channel = SinrMax.key


@kind_of_limit
class PowerMax(TransmitLimit):
    key = "p_max"
    example = "6 dBm"
    required = True


@kind_of_limit
class PowerMask(TransmitLimit):
    key = "mask"
    per_channel = True


@kind_of_limit
class PowerMin(TransmitLimit):
    key = "p_min"
    example = "0 dBm"
    is_floor = per_channel = True
    absent = 0.0
