"""The kinds of limit. Each is one class here, and everything else learns of it from `LIMITS`.

A kind belongs to one of three families: `ReceiverLimit`, `QualityLimit` or `TransmitLimit`. The
scenario keys, the readers, the solvers, the metrics and the tables work from what the family
declares. Only a rule that is to enforce a new kind has to name it.

A kind holds no numbers. Its methods take a `Bound`, which is the values that some links have set,
and a `Reception`, which is the powers to be judged.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..base.numerics import ARRAYS, Array, Mask, channel_total, to_db
from ..base.roots import rising_root
from .utilities import UtilitySpec, per_link

Problem: TypeAlias = Literal["sharing", "typical"]

_PROJECTION_ROUNDING = 1e-9


class Reception(NamedTuple):
    """The powers of some links, in mW, `[..., channel, link]`."""

    power: Array
    """What the link transmits."""
    signal: Array
    """What its receiver gets of that."""
    interference: Array
    """All else that its receiver gets, noise included."""
    usable: Mask | None = None
    """`[channel, link]`, as `LinkParams.usable`. None if every link can use every channel."""

    @property
    def sinr(self) -> Array:
        return self.signal / self.interference


class Bound(NamedTuple):
    """The values that some links have set for one kind of limit."""

    values: Array
    """`[channel, link]` or `[link]`, with the kind's `absent` where a link has no such limit."""
    measures: Sequence[UtilitySpec] = ()
    """For a limit on summed quality, each link's function of the SINR."""


class Limit:
    """A kind of limit.

    Attributes:
        key: Its key in a scenario.
        quantity: What tables call the limited quantity, with its unit.
        written_as: How a scenario gives its value.
        example: Such a value, for error messages.
        is_floor: Whether it is a minimum, rather than a maximum.
        per_channel: Whether it holds on each channel, rather than for their sum.
        absent: The value that stands for no limit.
        required: Whether every link must set it.
        on_one_channel: The key of the kind that it turns into if there is only one channel.
        problem: The problem that a scenario selects by using it.
    """

    key: ClassVar[str]
    quantity: ClassVar[str]
    written_as: ClassVar[Literal["power", "ratio", "quality"]] = "power"
    example: ClassVar[str] = "-38 dBm"
    is_floor: ClassVar[bool] = False
    per_channel: ClassVar[bool] = False
    absent: ClassVar[float] = math.inf
    required: ClassVar[bool] = False
    may_be_zero: ClassVar[bool] = False
    on_one_channel: ClassVar[str | None] = None
    problem: ClassVar[Problem | None] = None

    def refusal(self, problem: Problem, channels: int) -> str | None:
        """Why such a scenario cannot have this limit, or None if it can."""
        return None

    def is_set(self, bound: Bound) -> Mask:
        return bound.values != self.absent

    def achieved(self, bound: Bound, reception: Reception) -> Array:
        """The limited quantity in linear units, `[..., channel or 1, link]`."""
        raise NotImplementedError

    def load(self, bound: Bound, reception: Reception) -> Array:
        """The factor by which the limit is violated: at most 1 where it holds, 0 where not set."""
        achieved = self.achieved(bound, reception)
        if self.is_floor:
            return np.where(bound.values > 0, bound.values / achieved, 0.0)
        return achieved / bound.values

    def constraint(self, bound: Bound, reception: Reception) -> Array:
        """The paper's g(x), which must not be positive. It is 0 where the limit is not set."""
        return self.load(bound, reception) - self.is_set(bound)

    def shown(self, bound: Bound, reception: Reception) -> Array:
        """The limited quantity as tables show it, in the unit of `quantity`."""
        return to_db(self.achieved(bound, reception))

    def describe(self, bound: Bound, link: int) -> str:
        """One link's limit as text, such as "<= -38". Equal values of channels appear once."""
        levels_db = np.atleast_1d(to_db(bound.values[..., link]))
        distinct = dict.fromkeys(f"{level:.4g}" for level in levels_db)
        return f"{self._relation} {' '.join(distinct)}"

    @property
    def _relation(self) -> str:
        return ">=" if self.is_floor else "<="


class ReceiverLimit(Limit):
    """A maximum on `of_signal * signal + of_interference * interference` at a receiver."""

    of_signal: ClassVar[float] = 0.0
    of_interference: ClassVar[float] = 1.0

    def achieved(self, bound: Bound, reception: Reception) -> Array:
        received = self.of_interference * reception.interference
        if self.of_signal:
            received = received + self.of_signal * reception.signal
        return received if self.per_channel else channel_total(received)


class QualityLimit(Limit):
    """A minimum or a maximum of an increasing function of the SINR, summed over the channels."""

    def as_sum(self, bound: Bound) -> Bound:
        """The bound as a function and a value for its sum, which is not finite where not set."""
        raise NotImplementedError

    def refusal(self, problem: Problem, channels: int) -> str | None:
        if problem == "typical" and not self.is_floor:
            return 'problem "typical", to which received_max belongs, has no maximum on quality'
        return None


class TransmitLimit(Limit):
    """A limit on a link's transmit power. Rules project onto it, and it is never relaxed."""

    quantity = "Tx dBm"
    may_be_zero = True

    def achieved(self, bound: Bound, reception: Reception) -> Array:
        return reception.power if self.per_channel else channel_total(reception.power)

    def load(self, bound: Bound, reception: Reception) -> Array:
        load = super().load(bound, reception)
        load = np.where(load < 1 + _PROJECTION_ROUNDING, np.minimum(load, 1.0), load)
        if self.is_floor:
            # A minimum power binds only a radio that is on, and only on the channels it can use.
            load = np.where(channel_total(reception.power) > 0, load, 0.0)
            return load if reception.usable is None else np.where(reception.usable, load, 0.0)
        if reception.usable is None:
            return load
        # A power of zero meets a limit of zero, although their ratio is NaN.
        return np.where(self.achieved(bound, reception) == 0, 0.0, load)


LIMITS: dict[str, Limit] = {}
"""Every kind of limit, by its key."""
_Kind = TypeVar("_Kind", bound=Limit)


def kind_of_limit(kind: type[_Kind]) -> type[_Kind]:
    """A class decorator that adds a kind to `LIMITS`."""
    LIMITS[kind.key] = kind()
    return kind


class _SinrLimit(QualityLimit):
    """A minimum or a maximum of the SINR of a link that has one channel."""

    quantity = "SINR dB"
    written_as = "ratio"

    def refusal(self, problem: Problem, channels: int) -> str | None:
        if channels == 1:
            return super().refusal(problem, channels)
        if self.is_floor:
            return 'with many channels use qos_min = { utility = "log", value = ... }'
        return 'with many channels use qos_max = { utility = "rate", value = ... }'

    def achieved(self, bound: Bound, reception: Reception) -> Array:
        return reception.sinr

    def as_sum(self, bound: Bound) -> Bound:
        with np.errstate(divide="ignore"):
            return Bound(np.log(bound.values), (UtilitySpec("log"),) * len(bound.values))


class SummedQualityLimit(QualityLimit):
    """A limit on a function of the SINR, summed over the channels that the link can use.

    Its load is the factor by which all of the link's SINRs must change to meet it. For a link that
    can use no channel, a minimum is violated and a maximum holds.
    """

    quantity = "Summed quality"
    written_as = "quality"

    def as_sum(self, bound: Bound) -> Bound:
        return bound

    def achieved(self, bound: Bound, reception: Reception) -> Array:
        measure = per_link(bound.measures, reception.usable)
        return channel_total(np.asarray(measure.value(reception.sinr, ARRAYS)))

    def load(self, bound: Bound, reception: Reception) -> Array:
        limited: list[int] = np.flatnonzero(self.is_set(bound)).tolist()
        sinr = reception.sinr.take(limited, axis=-1)
        usable = None if reception.usable is None else reception.usable[..., limited]
        measure = per_link([bound.measures[link] for link in limited], usable)

        def surplus_and_slope(log_factor: Array) -> tuple[Array, Array]:
            scaled = sinr * np.exp(log_factor)
            slope = channel_total(measure.slope(scaled, ARRAYS) + np.zeros_like(scaled))
            quality = channel_total(np.asarray(measure.value(scaled, ARRAYS)))
            return quality - bound.values[limited], slope

        load = np.zeros((*sinr.shape[:-2], 1, len(bound.values)))
        log_factor = rising_root(surplus_and_slope, load[..., limited].shape)
        load[..., limited] = np.exp(log_factor if self.is_floor else -log_factor)
        return self._correct_unusable_links(load, bound, reception)

    def constraint(self, bound: Bound, reception: Reception) -> Array:
        surplus = self.achieved(bound, reception) - bound.values
        if self.is_floor:
            violation = -surplus
        else:
            # A maximum on a sum of SINRs is taken as a ratio, like that on one SINR.
            is_linear = [spec.name == "linear" for spec in bound.measures]
            violation = surplus / np.where(is_linear, bound.values, 1.0)
        violation = np.where(self.is_set(bound), violation, 0.0)
        return self._correct_unusable_links(violation, bound, reception)

    def _correct_unusable_links(self, values: Array, bound: Bound, reception: Reception) -> Array:
        """Loads or constraints `[..., 1, link]`, put right for links that can use no channel."""
        if reception.usable is None:
            return values
        has_no_channel = self.is_set(bound) & ~reception.usable.any(axis=-2, keepdims=True)
        return np.where(has_no_channel, np.inf if self.is_floor else 0.0, values)

    def shown(self, bound: Bound, reception: Reception) -> Array:
        return self.achieved(bound, reception)

    def describe(self, bound: Bound, link: int) -> str:
        return f"{bound.measures[link].name} {self._relation} {bound.values[link]:.4g}"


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
        if problem != "typical":
            return 'this limit belongs to problem = "typical", on one channel'
        return None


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
    is_floor = True
    per_channel = True
    absent = 0.0
