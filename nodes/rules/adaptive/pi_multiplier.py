"""A self-tuning multiplier, for a limit that a link can meet only by raising its price.

The multiplier is a proportional-integral (PI) controller of its limit's violation, as in the
augmented Lagrangian method. Each change is a fraction of a price, so weights and units drop out.
A violation is in nepers, and negative where the limit is slack.

How strongly the network responds to a price is unknown to a link, and spans orders of magnitude,
so both gains adapt to the *runs* of slots in which the violation keeps its sign:

- The integral gain is cut when the sign changes, and grows once a run has lasted clearly longer
  than those before. A lasting oscillation, such as late prices cause, can therefore only lower it.
- The proportional gain grows with the length of the runs, since slow swings mean a weak response
  and too little damping.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...base.numerics import Condition, Ops, Value
from ..base import State
from .smoothing import FilterOutput

LARGEST_LIMIT = 1e60
"""Stands for a limit that is not set, where an infinity would give NaN."""
LEAST_HEADROOM = 1e-3
"""The room between the noise and a limit counts as at least this fraction of them."""

_LEAST_GAIN = 0.005
_MOST_GAIN = 300.0
# The fraction of the way back to its nominal value that an unused gain goes in a slot.
_GAIN_RECOVERY = 0.05
_LEAST_WAIT = 8.0
# A run of this many slots was a steady state, not half of an oscillation.
_STEADY_RUN = 200.0
# The integral term may be this many times as fast as the filter that feeds it.
_SPEED_OVER_FILTER = 3.0


class Tuning(NamedTuple):
    """The constants of a `PiMultiplier`. Gains are per neper of violation, and times in slots."""

    nominal_gain: float
    """The integral gain at the start, and while the limit is slack."""
    gain_growth: float
    """The fraction by which the integral gain grows in a slot, once the wait is over."""
    gain_cut: float
    """The factor on the integral gain when the sign changes."""
    wait_per_run: float
    """The wait before the gain grows, as a multiple of the last run's length."""
    wait_retained: float
    """The fraction of the wait that outlasts a short run."""
    proportional_gain: float
    doubling_wait: float
    """The wait at which the proportional gain is twice as high."""
    look_ahead: float
    """A violation that would be gone within this time, at its present speed, is not integrated."""
    largest_change: float
    """Of a price in one slot, in nepers."""


class PiMultiplier:
    """The arithmetic of one multiplier. Its numbers are entries of a rule's state.

    Attributes:
        name: The entry that holds the multiplier's integral part.
        private: The entries for the integral gain, the length of the present run with the sign of
            its violation, the wait before the gain grows, and the last violation.
    """

    def __init__(self, name: str, tuning: Tuning) -> None:
        self.name = name
        self.tuning = tuning
        self._gain_key = f"{name}_gain"
        self._run_key = f"{name}_run"
        self._wait_key = f"{name}_wait"
        self._violation_key = f"{name}_violation"
        self.private = (self._gain_key, self._run_key, self._wait_key, self._violation_key)

    def start(self) -> State:
        """The entries for a limit that has long been slack."""
        return {
            self.name: 0.0,
            self._gain_key: self.tuning.nominal_gain,
            self._run_key: -_STEADY_RUN,
            self._wait_key: _LEAST_WAIT,
            self._violation_key: -1.0,
        }

    def gains(
        self, ops: Ops, state: State, filtered: FilterOutput, gain_scale: Value
    ) -> tuple[Value, Value]:
        """The integral gain, and the proportional gain times `gain_scale`."""
        tuning = self.tuning
        integral = state[self._gain_key] * ops.minimum(_SPEED_OVER_FILTER * filtered.weight, 1.0)
        boost = 1.0 + state[self._wait_key] / tuning.doubling_wait
        return integral, gain_scale * (tuning.proportional_gain * boost)

    def adapt_gains(
        self,
        ops: Ops,
        state: State,
        violation: Value,
        is_active: Condition,
        filtered: FilterOutput,
        next_state: State,
    ) -> None:
        """Write the `private` entries into `next_state`. The gain grows only if `is_active`."""
        tuning = self.tuning
        gain = state[self._gain_key]
        signed_run = state[self._run_key]
        wait = state[self._wait_key]
        run_length = abs(signed_run)
        is_significant = abs(violation) > filtered.uncertainty
        sign_changed = is_significant & (violation * signed_run < 0)
        oscillates = sign_changed & (run_length < _STEADY_RUN)

        growth = tuning.gain_growth * ops.minimum(_SPEED_OVER_FILTER * filtered.weight, 1.0)
        recovery = _GAIN_RECOVERY * (tuning.nominal_gain - gain)
        gain_after_wait = gain + ops.where(is_significant & is_active, growth * gain, recovery)
        uncut_gain = ops.where(run_length > wait, gain_after_wait, gain)
        next_gain = ops.where(oscillates, tuning.gain_cut * gain, uncut_gain)
        next_state[self._gain_key] = ops.clip(next_gain, _LEAST_GAIN, _MOST_GAIN)

        new_wait = ops.maximum(tuning.wait_per_run * run_length, tuning.wait_retained * wait)
        new_wait = ops.clip(ops.where(oscillates, new_wait, 0.0), _LEAST_WAIT, _STEADY_RUN - 1)
        next_state[self._wait_key] = ops.where(sign_changed, new_wait, wait)

        sign = ops.where(ops.where(is_significant, violation, signed_run) > 0, 1.0, -1.0)
        next_length = ops.where(sign_changed, 1.0, ops.minimum(run_length + 1.0, _STEADY_RUN))
        next_state[self._run_key] = sign * next_length
        next_state[self._violation_key] = violation

    def update(
        self,
        ops: Ops,
        state: State,
        violation: Value,
        price_scale: Value,
        filtered: FilterOutput,
        gain_scale: Value,
        next_state: State,
    ) -> Value:
        """Take one step, and return the multiplier to use in this slot.

        That has both terms. The one that is written into `next_state` has only the integral term.

        Args:
            price_scale: The price that the multiplier is part of; negative if it is taken off it.
            gain_scale: A factor on the proportional gain.
        """
        tuning = self.tuning
        multiplier = state[self.name]
        is_active = (multiplier > 0) | (violation > 0)
        self.adapt_gains(ops, state, violation, is_active, filtered, next_state)
        integral_gain, proportional_gain = self.gains(ops, next_state, filtered, gain_scale)

        speed = violation - state[self._violation_key]
        predicted = violation + tuning.look_ahead * filtered.weight * speed
        lasting = ops.clip(predicted, ops.minimum(violation, 0.0), ops.maximum(violation, 0.0))
        integral_term = integral_gain * lasting
        sign = ops.where(price_scale < 0, -1.0, 1.0)

        def multiplier_after(change: Value) -> Value:
            nepers = ops.clip(sign * change, -tuning.largest_change, tuning.largest_change)
            return ops.maximum(0.0, multiplier + price_scale * (ops.exp(nepers) - 1.0))

        next_state[self.name] = multiplier_after(integral_term)
        return multiplier_after(integral_term + proportional_gain * violation)

    def update_unless_idle(
        self,
        ops: Ops,
        state: State,
        violation: Value,
        price_scale: Callable[[], Value],
        filtered: FilterOutput,
        gain_scale: Value,
        next_state: State,
    ) -> Value:
        """`update`, with a shortcut for a limit that has long been slack.

        There `update` would give 0 and adapt nothing, so `price_scale` is not even computed.
        """

        def stay_idle() -> State:
            entries = {name: state[name] for name in (self.name, *self.private)}
            return entries | {self._violation_key: violation, "result": 0.0}

        def take_step() -> State:
            entries: State = {}
            entries["result"] = self.update(
                ops, state, violation, price_scale(), filtered, gain_scale, entries
            )
            return entries

        was_idle = (
            (state[self.name] == 0)
            & (state[self._run_key] == -_STEADY_RUN)
            & (state[self._gain_key] == self.tuning.nominal_gain)
        )
        next_state |= ops.either(was_idle & (violation < 0), stay_idle, take_step)
        return next_state.pop("result")


def violation_of(ops: Ops, received: Value, limit: Value, noise: Value) -> Value:
    """How far a received power is over its limit. All three powers are in mW.

    It is relative to the room between the noise and the limit, which is the part that other links
    can lower. Over the limit it grows as a logarithm, and so is in nepers.
    """
    limit = ops.minimum(limit, LARGEST_LIMIT)
    fraction = (received - limit) / ops.maximum(limit - noise, LEAST_HEADROOM * limit)
    return ops.minimum(fraction, ops.log1p(abs(fraction)))
