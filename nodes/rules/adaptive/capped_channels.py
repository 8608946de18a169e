"""The default method on many channels, for a scenario with a `sinr_cap`.

Each channel gets one more multiplier, rho, for `SINR / sinr_cap <= 1`. It takes away as much of
the worth of a higher SINR as keeps the link at its cap, and never more than all of it.
"""

from ...base.numerics import Value
from ..base import State
from .many_channels import AugmentedChannels, QuadraticModel

# The change of rho in a slot, as a fraction of the worth, for each neper above the cap.
_GAIN = 0.3
_NO_CAP = 1e30


class CappedChannels(AugmentedChannels):
    """The state's "rho" is that multiplier, as a fraction of the worth of a neper of SINR."""

    heeds_sinr_cap = True
    private = (*AugmentedChannels.private, "rho")

    def start(self) -> State:
        return super().start() | {"rho": 0.0}

    def model_at(
        self, state: State, sinr: Value, gradient: State, next_state: State
    ) -> QuadraticModel:
        ops = self.ops
        model = super().model_at(state, sinr, gradient, next_state)
        load = sinr / ops.minimum(self.link.utility_cap, _NO_CAP)
        change = _GAIN * ops.clip(ops.log(load), -1.0, 1.0)
        next_state["rho"] = ops.clip(state["rho"] + change, 0.0, 1.0)
        model.fraction_above_cap = next_state["rho"] * load
        return model
