"""Momentum for a link's power and price, which it earns by moving one way for a long time.

Where interference dwarfs noise, best responses creep along directions in which the utility is almost flat, and
momentum is what speeds them up. Rings, steep utilities and late prices turn it into an oscillation instead. So it ends
as soon as the link's wishes oppose its motion, and each such reversal lowers the link's trust, which scales it.
"""

from ...base.numerics import Ops, Value
from ..base import State

# With more, a drift would go on gathering speed, and run through the limit at which it should stop.
_MOST_TRUST = 0.88
MOMENTUM_START: State = {"streak": 0.0, "trust": _MOST_TRUST}
_HALF_STREAK, _LONGEST_STREAK = 2.5, 100.0
# Momentum waits for this many slots, within which most networks are nearly settled without it.
_WAIT = 11.0
# Shorter streaks are jitter, such as lost prices cause, and cost no trust.
_SHORT_STREAK = 6.0
_TRUST_CUT, _TRUST_RETURN = 0.63, 0.005
# A streak longer than this is no oscillation, and each further slot of it brings trust back faster.
_LONG_STREAK, _RETURN_PER_SLOT = 20.0, 0.002
# A link at rest has no streak, so momentum never amplifies the rounding in which the two engines differ.
_CLEAR_AGREEMENT = 3e-9


def foresight(state: State) -> Value:
    """From 0 to 1: how far the link may count on a trend to go on."""
    return state["trust"] * state["streak"] / (state["streak"] + _HALF_STREAK)


def momentum(ops: Ops, state: State, agreement: Value, moved: State) -> Value:
    """From 0 to 1: the share of its last moves that the link repeats. `agreement` is those moves times its wishes."""
    streak, trust = state["streak"], state["trust"]
    onward = agreement > _CLEAR_AGREEMENT
    moved["streak"] = ops.where(onward, ops.minimum(streak + 1.0, _LONGEST_STREAK), 0.0)
    kept = onward | (streak <= _SHORT_STREAK)
    regained = _TRUST_RETURN + _RETURN_PER_SLOT * ops.maximum(streak - _LONG_STREAK, 0.0)
    moved["trust"] = trust = ops.where(
        kept, trust + regained * (_MOST_TRUST - trust), _TRUST_CUT * trust
    )
    earned = ops.maximum(moved["streak"] - _WAIT, 0.0)
    return trust * earned / (earned + _HALF_STREAK)
