"""The multipliers of `augmented`, revision 1. Stored runs resume on them, so no bit may change.

A multiplier is a proportional-integral controller of its limit's violation, and each change is a
fraction of a price. The integral gain is cut when the violation changes its sign, and grows once
a run of one sign has lasted clearly longer than the one before.
"""

from ...base.numerics import Condition, Ops, Value
from ..base import State

LARGEST_CHANGE = 0.7
"""Of a price in one slot, in nepers."""
_PROPORTIONAL_GAIN = 0.7
_NOMINAL_GAIN = 0.3
_LEAST_GAIN = 0.005
_MOST_GAIN = 300.0
_GAIN_GROWTH = 1.06
_GAIN_CUT = 0.5
# The fraction of the way back to its nominal value that an unused gain goes in a slot.
_GAIN_RECOVERY = 0.05
# The wait before the gain grows is this multiple of the last run's length.
_WAIT_PER_RUN = 1.5
_LEAST_WAIT = 8.0
# A run of this many slots was a steady state, not half of an oscillation.
_STEADY_RUN = 200.0
# Below this a sign may be rounding, and acting on it would set the two engines apart.
_LEAST_VIOLATION = 1e-5


class PiMultiplierV1:
    """The arithmetic of one multiplier. Its numbers are entries of a rule's state.

    Attributes:
        name: The entry that holds the multiplier's integral part.
        private: The entries for the integral gain, the length of the present run with the sign of
            its violation, and the wait before the gain grows.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._gain_key = f"{name}_gain"
        self._run_key = f"{name}_run"
        self._wait_key = f"{name}_wait"
        self.private = (self._gain_key, self._run_key, self._wait_key)

    def start(self) -> State:
        return {
            self.name: 0.0,
            self._gain_key: _NOMINAL_GAIN,
            self._run_key: -_STEADY_RUN,
            self._wait_key: _LEAST_WAIT,
        }

    def gains(self, state: State) -> tuple[Value, Value]:
        """The integral gain, and the sum of the integral and the proportional gain."""
        return state[self._gain_key], state[self._gain_key] + _PROPORTIONAL_GAIN

    def adapt_gain(
        self, ops: Ops, state: State, violation: Value, is_active: Condition, next_state: State
    ) -> None:
        """Write the `private` entries into `next_state`. The gain grows only if `is_active`."""
        gain = state[self._gain_key]
        signed_run = state[self._run_key]
        wait = state[self._wait_key]
        run_length = abs(signed_run)
        is_significant = abs(violation) > _LEAST_VIOLATION
        sign_changed = is_significant & (violation * signed_run < 0)
        oscillates = sign_changed & (run_length < _STEADY_RUN)

        recovered_gain = gain + _GAIN_RECOVERY * (_NOMINAL_GAIN - gain)
        gain_after_wait = ops.where(is_significant & is_active, _GAIN_GROWTH * gain, recovered_gain)
        uncut_gain = ops.where(run_length > wait, gain_after_wait, gain)
        next_gain = ops.where(oscillates, _GAIN_CUT * gain, uncut_gain)
        next_state[self._gain_key] = ops.clip(next_gain, _LEAST_GAIN, _MOST_GAIN)

        new_wait = ops.where(oscillates, _WAIT_PER_RUN * run_length, 0.0)
        new_wait = ops.clip(new_wait, _LEAST_WAIT, _STEADY_RUN - 1)
        next_state[self._wait_key] = ops.where(sign_changed, new_wait, wait)

        sign = ops.where(ops.where(is_significant, violation, signed_run) > 0, 1.0, -1.0)
        next_length = ops.where(sign_changed, 1.0, ops.minimum(run_length + 1.0, _STEADY_RUN))
        next_state[self._run_key] = sign * next_length

    def update(
        self, ops: Ops, state: State, violation: Value, price_scale: Value, next_state: State
    ) -> Value:
        """Take one step, and return the multiplier to use in this slot.

        That has both terms. The one that is written into `next_state` has only the integral term.

        Args:
            violation: In nepers; negative where the limit is slack.
            price_scale: The price that the multiplier is part of; negative if it is taken off it.
        """
        multiplier = state[self.name]
        self.adapt_gain(ops, state, violation, (multiplier > 0) | (violation > 0), next_state)
        change = ops.where(price_scale < 0, -violation, violation)

        def multiplier_with(gain: Value) -> Value:
            nepers = ops.clip(gain * change, -LARGEST_CHANGE, LARGEST_CHANGE)
            return ops.maximum(0.0, multiplier + price_scale * (ops.exp(nepers) - 1.0))

        integral_gain, total_gain = self.gains(next_state)
        next_state[self.name] = multiplier_with(integral_gain)
        return multiplier_with(total_gain)

    def skip_if_idle(self, ops: Ops, state: State, violation: Value, next_state: State) -> bool:
        """If `update` would give 0 and change nothing, copy the entries and return True."""
        was_idle = (
            (state[self.name] == 0)
            & (state[self._run_key] == -_STEADY_RUN)
            & (state[self._gain_key] == _NOMINAL_GAIN)
        )
        if not ops.all(was_idle & (violation < 0)):
            return False
        for name in (self.name, *self.private):
            next_state[name] = state[name]
        return True
