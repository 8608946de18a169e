"""The default method on many channels, where a link's rate stops growing at an SINR `sinr_cap`.

`AugmentedChannels` steps each power towards where the marginal utility of ln SINR equals its cost.
It takes the utility as if there were no cap. So each channel gets one more multiplier, rho, for
`SINR / sinr_cap <= 1`. It rises above the cap and falls below it, within 0 to 1, and the fraction
`rho * SINR / sinr_cap` is taken off the marginal utility. That holds the link at its cap.

SINRs are linear. Each value is a float or an array `[..., channel, link]`, and `ops` has the
arithmetic that suits it.
"""

from ...base.numerics import Value
from ..base import State
from .many_channels import AugmentedChannels, QuadraticModel

# The change of rho in a slot, for each neper above the cap.
_GAIN = 0.3
# It stands for an infinite cap, whose logarithm would not be finite.
_NO_CAP = 1e30


class CappedChannels(AugmentedChannels):
    """It adds "rho" to the state that a link keeps from slot to slot."""

    heeds_sinr_cap = True
    private = (*AugmentedChannels.private, "rho")

    def start(self) -> State:
        return super().start() | {"rho": 0.0}

    def model_at(
        self, state: State, sinr: Value, gradient: State, next_state: State
    ) -> QuadraticModel:
        """The link's Lagrangian near this SINR, with the cap. It also sets `next_state["rho"]`."""
        ops = self.ops
        model = super().model_at(state, sinr, gradient, next_state)
        # `utility_cap` is `sinr_cap` for a link whose utility is the rate, and else infinite.
        sinr_over_cap = sinr / ops.minimum(self.link.utility_cap, _NO_CAP)
        change = _GAIN * ops.clip(ops.log(sinr_over_cap), -1.0, 1.0)
        next_state["rho"] = ops.clip(state["rho"] + change, 0.0, 1.0)
        model.fraction_above_cap = next_state["rho"] * sinr_over_cap
        return model
