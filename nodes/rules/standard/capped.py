"""The forms of WMMSE and of distributed pricing for a scenario with a `sinr_cap`.

A link sends no more than reaches its cap. At the cap, more interference costs it no rate: it only
has to send `sinr_cap / h` mW more for each mW. So its price is at most that much of what it pays:

    price <= sinr_cap * cost / h

Here h is its direct gain, and the cost is what it pays for one mW of its own power.

A link that is at its cap and at its greatest power at once has a price between that and the usual
one. Only the others' response can tell which, so its price moves until its greatest power just
reaches the cap.
"""

from ...base.numerics import Value
from ..base import State
from .pricing import Adp, PricedResponse, Wmmse

_NO_CAP = 1e30
_NO_PRICE_LIMIT = 1e100
# The nepers by which the price limit moves in a slot, for each neper of power that the link lacks.
_PRICE_GAIN = 0.5
# Changes are factors, so the limit stays above this fraction of the usual price.
_LEAST_PRICE_FRACTION = 1e-6


class _Capped(PricedResponse):
    """The state's "price_limit" is the most that the link will publish next, in 1/mW."""

    heeds_sinr_cap = True

    def sinr_cap(self) -> Value:
        """The linear cap on each channel, or infinity."""
        raise NotImplementedError

    def _power_at_cap(self, interference: Value) -> Value:
        return self.ops.minimum(self.sinr_cap(), _NO_CAP) * interference / self.link.direct

    def useful_part(self, power: Value, interference: Value) -> Value:
        return self.ops.minimum(power, self._power_at_cap(interference))

    def log_useful_part(self, log_power: Value, interference: Value) -> Value:
        return self.ops.minimum(log_power, self.ops.log(self._power_at_cap(interference)))

    def start(self) -> State:
        return super().start() | {"price_limit": _NO_PRICE_LIMIT}

    def reprice(self, state: State, interference: Value) -> Value:
        return self.ops.minimum(self.usual_price(state, interference), state["price_limit"])

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link = self.link
        ops = self.ops
        needed = self._power_at_cap(interference)
        cost = price_sum + self.budget_multiplier(self.demand(state, interference, price_sum))
        price_at_cap = needed * cost / interference
        least_price = _LEAST_PRICE_FRACTION * self.usual_price(state, interference)
        needed_over_most = needed / ops.exp(link.y_max)
        moved = ops.maximum(state["price"], least_price) * needed_over_most**_PRICE_GAIN
        price_limit = ops.minimum(ops.maximum(price_at_cap, moved), _NO_PRICE_LIMIT)
        return super().step(state, gradient, interference, price_sum) | {"price_limit": price_limit}


class CappedWmmse(_Capped, Wmmse):
    """It seeks the sum rate whatever the utility, so every link heeds its cap."""

    private = (*Wmmse.private, "price_limit")

    def sinr_cap(self) -> Value:
        return self.link.sinr_cap

    def own_price(self, state: State, interference: Value) -> Value:
        # The published price may be lower, but WMMSE's step needs the usual one.
        return self.usual_price(state, interference)


class CappedAdp(_Capped, Adp):
    """Only a link whose utility is the rate heeds its cap."""

    private = ("price_limit",)

    def sinr_cap(self) -> Value:
        return self.link.utility_cap
