"""The rules of a monitor: a receiver that sends nothing, and enforces its limits by a price alone.

To the engines it is a link whose signal is 1 mW, so its SINR feedback gives its interference.
"""

from ..base.numerics import Value
from ..problem.limits import LIMITS, ReceiverLimit
from ..problem.local import LocalProblem
from .adaptive.one_channel import TUNING
from .adaptive.pi_multiplier import LARGEST_LIMIT, LEAST_HEADROOM, PiMultiplier, violation_of
from .adaptive.smoothing import SMOOTHING_STATE, smooth, start_smoothing
from .base import Rule, RuleOptions, State

# A monitor has no signal of its own, so it can set only the limits that count none.
_MONITOR_LIMITS = {
    key: limit
    for key, limit in LIMITS.items()
    if isinstance(limit, ReceiverLimit) and not limit.of_signal
}
_PI_MULTIPLIERS = {key: PiMultiplier(key, TUNING) for key in _MONITOR_LIMITS}
_PI_STATE = tuple(name for multiplier in _PI_MULTIPLIERS.values() for name in multiplier.start())
# A price of zero needs a seed to grow from, in utility per neper of interference.
_PRICE_SEED = 0.1


class _Monitor(Rule):
    """A rule that keeps step with the links' rule, and publishes 0 for all but the price."""

    def __init__(
        self, link: LocalProblem, options: RuleOptions, links_rule: Rule, publishes: tuple[str, ...]
    ) -> None:
        super().__init__(link, options)
        self.exchanges = links_rule.exchanges
        self.step_size = links_rule.step_size
        self.publishes = publishes

    def start(self) -> State:
        return self._zero_state()

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        return {"y": 0.0}

    def _zero_state(self) -> State:
        return dict.fromkeys(("y", *self.publishes, *self.private), 0.0)

    def _as_limited(self, limit: ReceiverLimit, power: Value) -> Value:
        """A power as the limit counts it: on each channel, or summed over them."""
        return power if limit.per_channel else self.ops.total(power)


class GradientMonitor(_Monitor):
    """A monitor for the paper's method. Each limit has a multiplier, which takes the step (15)."""

    private = tuple(_MONITOR_LIMITS)

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        next_state = self._zero_state()
        for key, limit in _MONITOR_LIMITS.items():
            maximum = self.link.limit[key]
            violation = self._as_limited(limit, interference) / maximum - 1.0
            next_state[key] = self.ops.maximum(state[key] + self.step_size * violation, 0.0)
            next_state["price"] = next_state["price"] + next_state[key] / maximum
        return next_state


class PiMonitor(_Monitor):
    """A monitor for any other rule. Each limit has a `PiMultiplier`, as in the default method."""

    private = ("z", *SMOOTHING_STATE, *_PI_STATE)

    def start(self) -> State:
        state = self._zero_state() | start_smoothing(self.ops.log(self.link.noise))
        for multiplier in _PI_MULTIPLIERS.values():
            state |= multiplier.start()
        return state

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        ops = self.ops
        next_state = self._zero_state()
        filtered = smooth(ops, state, state["z"] - ops.log(interference), next_state)
        for key, limit in _MONITOR_LIMITS.items():
            maximum = self.link.limit[key]
            received = self._as_limited(limit, ops.exp(filtered.z))
            noise = self._as_limited(limit, self.link.noise)
            violation = violation_of(ops, received, maximum, noise)
            headroom = ops.minimum(maximum, LARGEST_LIMIT) - noise
            price_scale = state[key] + _PRICE_SEED / ops.maximum(headroom, LEAST_HEADROOM * noise)
            multiplier = _PI_MULTIPLIERS[key].update(
                ops, state, violation, price_scale, filtered, 1.0, next_state
            )
            next_state["price"] = next_state["price"] + multiplier
        return next_state
