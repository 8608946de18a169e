"""Momentum for a link's power and price, which sets in once they have long moved one way.

Where interference dwarfs noise, best responses creep along directions in which the utility is
almost flat, and momentum speeds them up. Rings, steep utilities and late prices turn it into an
oscillation instead. Two entries of the state guard against that:

- "streak" counts the slots in which the proposed steps have agreed with the last moves. The first
  disagreement ends it, and the momentum with it.
- "trust", from 0 to 1, scales the momentum. It is cut when a streak ends, and recovers slowly.
"""

from ...base.numerics import Ops, Value
from ..base import State

# With more, a drift would go on gathering speed, and run through the limit at which it should stop.
_MOST_TRUST = 0.88
_TRUST_CUT = 0.63
# The fraction of the lost trust that comes back in a slot.
_RECOVERY = 0.005
# A streak longer than this is no oscillation, and each further slot of it speeds up the recovery.
_LONG_STREAK = 20.0
_EXTRA_RECOVERY_PER_SLOT = 0.002
# Shorter streaks are jitter, such as lost prices cause, and cost no trust.
_SHORT_STREAK = 6.0
_LONGEST_STREAK = 100.0
# Momentum waits for this many slots, within which most networks nearly converge without it.
_WARM_UP_SLOTS = 11.0
_SLOTS_TO_HALF_STRENGTH = 2.5
# A link that has converged has no streak, so momentum never amplifies the rounding in which the
# two engines differ.
_LEAST_AGREEMENT = 3e-9

MOMENTUM_START: State = {"streak": 0.0, "trust": _MOST_TRUST}


def trend_confidence(state: State) -> Value:
    """How far the link may count on a trend to go on, from 0 to 1."""
    return state["trust"] * state["streak"] / (state["streak"] + _SLOTS_TO_HALF_STRENGTH)


def momentum(ops: Ops, state: State, agreement: Value, next_state: State) -> Value:
    """The fraction of its last moves that the link repeats. Updates the streak and the trust.

    Args:
        agreement: The inner product of the last moves and the steps that are proposed now.
    """
    streak = state["streak"]
    trust = state["trust"]
    same_direction = agreement > _LEAST_AGREEMENT
    next_streak = ops.where(same_direction, ops.minimum(streak + 1.0, _LONGEST_STREAK), 0.0)

    keeps_trust = same_direction | (streak <= _SHORT_STREAK)
    recovery = _RECOVERY + _EXTRA_RECOVERY_PER_SLOT * ops.maximum(streak - _LONG_STREAK, 0.0)
    recovered_trust = trust + recovery * (_MOST_TRUST - trust)
    next_trust = ops.where(keeps_trust, recovered_trust, _TRUST_CUT * trust)

    next_state["streak"] = next_streak
    next_state["trust"] = next_trust
    slots_past_warm_up = ops.maximum(next_streak - _WARM_UP_SLOTS, 0.0)
    return next_trust * slots_past_warm_up / (slots_past_warm_up + _SLOTS_TO_HALF_STRENGTH)
