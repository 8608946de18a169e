"""Revision 1 of `augmented`, its multipliers. Stored runs resume on this arithmetic, so no bit of it may change."""

from ...base.numerics import Ops, Value
from ..base import State

LARGEST_CHANGE = 0.7
"""Of a price in one slot, in nepers."""
_PROPORTIONAL = 0.7
_USUAL_GAIN, _LEAST_GAIN, _MOST_GAIN = 0.3, 0.005, 300.0
_GROWTH, _CUT, _RETURN = 1.06, 0.5, 0.05
_PATIENCE, _LEAST_WAIT = 1.5, 8.0
# A sign that has lasted this long was a steady state, not half of an oscillation.
_STEADY = 200.0
# Below this a sign may be rounding, and acting on it would set the two engines apart.
_CLEAR_EXCESS = 1e-5


class FirstPiMultiplier:
    """Besides the multiplier it keeps the gain, the signed length of the present run of one sign, and the wait."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._gain, self._run, self._wait = self.private = (
            f"{name}_gain",
            f"{name}_run",
            f"{name}_wait",
        )

    def start(self) -> State:
        return {
            self.name: 0.0,
            self._gain: _USUAL_GAIN,
            self._run: -_STEADY,
            self._wait: _LEAST_WAIT,
        }

    def gains(self, state: State) -> tuple[Value, Value]:
        """For the multiplier that is kept, and for the one that is used in this slot."""
        return state[self._gain], state[self._gain] + _PROPORTIONAL

    def adapt(self, ops: Ops, state: State, excess: Value, active: Value, moved: State) -> None:
        gain, run, wait = state[self._gain], state[self._run], state[self._wait]
        clear = abs(excess) > _CLEAR_EXCESS
        turned = clear & (excess * run < 0)
        length = abs(run)
        overdue = ops.where(clear & active, _GROWTH * gain, gain + _RETURN * (_USUAL_GAIN - gain))
        swung = turned & (length < _STEADY)
        gain = ops.where(swung, _CUT * gain, ops.where(length > wait, overdue, gain))
        moved[self._gain] = ops.clip(gain, _LEAST_GAIN, _MOST_GAIN)
        moved[self._wait] = ops.where(
            turned, ops.clip(swung * _PATIENCE * length, _LEAST_WAIT, _STEADY - 1), wait
        )
        sign = ops.where(ops.where(clear, excess, run) > 0, 1.0, -1.0)
        moved[self._run] = sign * ops.where(turned, 1.0, ops.minimum(length + 1.0, _STEADY))

    def follow(self, ops: Ops, state: State, excess: Value, scale: Value, moved: State) -> Value:
        """Put the next multiplier into `moved`, and return the one to use now.

        `excess` is in nepers. `scale` is the price that the multiplier is part of; negative if it is taken off it.
        """
        held = state[self.name]
        self.adapt(ops, state, excess, (held > 0) | (excess > 0), moved)
        change = ops.where(scale < 0, -excess, excess)
        moved[self.name], used = (
            ops.maximum(
                0.0,
                held
                + scale * (ops.exp(ops.clip(gain * change, -LARGEST_CHANGE, LARGEST_CHANGE)) - 1.0),
            )
            for gain in self.gains(moved)
        )
        return used

    def rests(self, ops: Ops, state: State, excess: Value, moved: State) -> bool:
        """A short cut for a limit that has long been slack: if `follow` would change nothing and give 0, do that."""
        idle = (
            (state[self.name] == 0)
            & (state[self._run] == -_STEADY)
            & (state[self._gain] == _USUAL_GAIN)
        )
        if not ops.all(idle & (excess < 0)):
            return False
        for name in (self.name, *self.private):
            moved[name] = state[name]
        return True
