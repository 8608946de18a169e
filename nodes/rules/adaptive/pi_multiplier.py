"""A self-tuning multiplier, for limits that a link can meet only by raising a price until others give way.

The multiplier follows its limit's excess with a proportional and an integral term, as in the augmented Lagrangian
method, but each change is a share of a price, so that weights and units drop out. How strongly the network answers
a price is unknown to a link and spans orders of magnitude, so both gains adapt. The integral gain falls when the excess
changes sign, and grows once a sign has lasted clearly longer than those before; a lasting oscillation, such as late
prices cause, can therefore only lower it. The proportional gain grows with the length of the swings, since slow swings
mean a weak answer and too little damping.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...base.numerics import Ops, Value
from ..base import State
from .smoothing import Smoothed

_LEAST_GAIN, _MOST_GAIN = 0.005, 300.0
_RETURN, _LEAST_WAIT = 0.05, 8.0
# A sign that has lasted this long was a steady state, not half of an oscillation.
_STEADY = 200.0
# The integral term may run this many times as fast as the filter that feeds it.
_LEAD = 3.0


class Tuning(NamedTuple):
    """Gains are per neper of excess, and times are in slots."""

    usual_gain: float
    growth: float
    cut: float
    patience: float
    """The wait before the gain grows, as a multiple of the last swing's length."""
    wait_kept: float
    """The share of the wait that outlasts a short swing."""
    proportional: float
    doubling_wait: float
    """The wait at which the proportional gain is twice as high."""
    look_ahead: float
    """An excess that would be gone within this time at its present speed is not integrated."""
    largest_change: float
    """Of a price in one slot, in nepers."""


class PiMultiplier:
    """Besides the multiplier it keeps the gain, the signed length of the present run of one sign, the wait, and the
    last excess."""

    def __init__(self, name: str, tuning: Tuning) -> None:
        self.name, self.tuning = name, tuning
        self.private = tuple(f"{name}_{part}" for part in ("gain", "run", "wait", "excess"))
        self._gain, self._run, self._wait, self._excess = self.private

    def start(self) -> State:
        values = (0.0, self.tuning.usual_gain, -_STEADY, _LEAST_WAIT, -1.0)
        return dict(zip((self.name, *self.private), values, strict=True))

    def gains(
        self, ops: Ops, state: State, heard: Smoothed, boldness: Value
    ) -> tuple[Value, Value]:
        """The integral and the proportional one."""
        proportional = self.tuning.proportional * (
            1.0 + state[self._wait] / self.tuning.doubling_wait
        )
        return state[self._gain] * ops.minimum(_LEAD * heard.rate, 1.0), boldness * proportional

    def adapt(
        self, ops: Ops, state: State, excess: Value, active: Value, heard: Smoothed, moved: State
    ) -> None:
        tuning = self.tuning
        gain, run, wait = state[self._gain], state[self._run], state[self._wait]
        clear = abs(excess) > heard.doubt
        turned = clear & (excess * run < 0)
        length = abs(run)
        growth = tuning.growth * ops.minimum(_LEAD * heard.rate, 1.0)
        overdue = gain + ops.where(
            clear & active, growth * gain, _RETURN * (tuning.usual_gain - gain)
        )
        swung = turned & (length < _STEADY)
        gain = ops.where(swung, tuning.cut * gain, ops.where(length > wait, overdue, gain))
        moved[self._gain] = ops.clip(gain, _LEAST_GAIN, _MOST_GAIN)
        next_wait = swung * ops.maximum(tuning.patience * length, tuning.wait_kept * wait)
        moved[self._wait] = ops.where(turned, ops.clip(next_wait, _LEAST_WAIT, _STEADY - 1), wait)
        sign = ops.where(ops.where(clear, excess, run) > 0, 1.0, -1.0)
        moved[self._run] = sign * ops.where(turned, 1.0, ops.minimum(length + 1.0, _STEADY))
        moved[self._excess] = excess

    def follow(
        self,
        ops: Ops,
        state: State,
        excess: Value,
        scale: Value,
        heard: Smoothed,
        boldness: Value,
        moved: State,
    ) -> Value:
        """Put the next multiplier into `moved`, and return the one to use now.

        `excess` is in nepers. `scale` is the price that the multiplier is part of; negative if it is taken off it.
        """
        held, largest = state[self.name], self.tuning.largest_change
        self.adapt(ops, state, excess, (held > 0) | (excess > 0), heard, moved)
        integral, proportional = self.gains(ops, moved, heard, boldness)
        expected = excess + self.tuning.look_ahead * heard.rate * (excess - state[self._excess])
        lasting = integral * ops.clip(expected, ops.minimum(excess, 0.0), ops.maximum(excess, 0.0))
        sign = ops.where(scale < 0, -1.0, 1.0)
        moved[self.name], used = (
            ops.maximum(
                0.0, held + scale * (ops.exp(ops.clip(sign * change, -largest, largest)) - 1.0)
            )
            for change in (lasting, lasting + proportional * excess)
        )
        return used

    def follow_unless_idle(
        self,
        ops: Ops,
        state: State,
        excess: Value,
        scale: Callable[[], Value],
        heard: Smoothed,
        boldness: Value,
        moved: State,
    ) -> Value:
        """`follow`, with a short cut for a limit that has long been slack, where it gives 0 and adapts nothing."""

        def rest() -> State:
            return {name: state[name] for name in (self.name, *self.private)} | {
                self._excess: excess,
                "used": 0.0,
            }

        def work() -> State:
            own: State = {}
            own["used"] = self.follow(ops, state, excess, scale(), heard, boldness, own)
            return own

        idle = (
            (state[self.name] == 0)
            & (state[self._run] == -_STEADY)
            & (state[self._gain] == self.tuning.usual_gain)
        )
        moved |= ops.either(idle & (excess < 0), rest, work)
        return moved.pop("used")


def excess_over(ops: Ops, received: Value, limit: Value, noise: Value) -> Value:
    """How far a power is over its limit, as a share of the part that others can lower; in nepers when over."""
    limit = ops.minimum(limit, 1e60)
    share = (received - limit) / ops.maximum(limit - noise, 1e-3 * limit)
    return ops.minimum(share, ops.log1p(abs(share)))
