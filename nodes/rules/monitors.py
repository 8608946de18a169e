"""What a monitor runs: a receiver that sends nothing, and defends its limits with a price alone.

To the machinery it is a link whose signal is 1 mW, so that its SINR feedback gives its interference.
"""

from ..base.numerics import Value
from ..problem.limits import LIMITS, ReceiverLimit
from ..problem.local import LocalProblem
from .adaptive.one_channel import INTERFERENCE
from .adaptive.pi_multiplier import PiMultiplier, excess_over
from .adaptive.smoothing import SMOOTHING_STATE, smooth, start_smoothing
from .base import Rule, RuleOptions, State

_KINDS = {
    key: limit
    for key, limit in LIMITS.items()
    if isinstance(limit, ReceiverLimit) and not limit.of_signal
}
# A price of zero needs a seed to grow from, in utility for each neper of interference.

_SEED = 0.1


class _Monitor(Rule):
    def __init__(
        self, link: LocalProblem, options: RuleOptions, beside: Rule, publishes: tuple[str, ...]
    ) -> None:
        """It keeps step with the links' rule: the same exchanges, and 0 for any further published value."""
        super().__init__(link, options)
        self.exchanges, self.publishes, self.step_size = (
            beside.exchanges,
            publishes,
            beside.step_size,
        )

    def start(self) -> State:
        return dict.fromkeys(("y", *self.publishes, *self.private), 0.0)

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        return {"y": 0.0}

    def _received(self, limit: ReceiverLimit, values: Value) -> Value:
        return values if limit.per_channel else self.ops.total(values)


class AscendingMonitor(_Monitor):
    """Beside the paper's method: a multiplier for each limit, which takes the step (15)."""

    private = tuple(_KINDS)

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        moved = self.start()
        for key, limit in _KINDS.items():
            excess = self._received(limit, interference) / self.link.limit[key] - 1.0
            moved[key] = self.ops.maximum(state[key] + self.step_size * excess, 0.0)
            moved["price"] = moved["price"] + moved[key] / self.link.limit[key]
        return moved


class RegulatingMonitor(_Monitor):
    """Beside any other rule: a self-tuning multiplier for each limit, as a link of the default method has."""

    regulators = tuple(PiMultiplier(key, INTERFERENCE.tuning) for key in _KINDS)
    private = (
        "z",
        *SMOOTHING_STATE,
        *(name for own in regulators for name in (own.name, *own.private)),
    )

    def start(self) -> State:
        state = super().start() | start_smoothing(self.ops.log(self.link.noise))
        return state | {
            name: value for own in self.regulators for name, value in own.start().items()
        }

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link, ops, moved = self.link, self.ops, super().start()
        heard = smooth(ops, state, state["z"] - ops.log(interference), moved)
        for regulator, (key, kind) in zip(self.regulators, _KINDS.items(), strict=True):
            received, noise = (
                self._received(kind, ops.exp(heard.z)),
                self._received(kind, link.noise),
            )
            excess = excess_over(ops, received, link.limit[key], noise)
            scale = state[key] + _SEED / ops.maximum(
                ops.minimum(link.limit[key], 1e60) - noise, 1e-3 * noise
            )
            moved["price"] = moved["price"] + regulator.follow(
                ops, state, excess, scale, heard, 1.0, moved
            )
        return moved
