"""Revision 1 of `augmented`, on many channels. Stored runs resume on this arithmetic, so no bit of it may change."""

import math

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import State
from .augmented_one_channel import INTERFERENCE, SEED, FirstBestResponse
from .pi_multiplier import FirstPiMultiplier

FLOOR, CAP, TOTAL = FirstPiMultiplier("nu"), FirstPiMultiplier("lambda"), FirstPiMultiplier("tau")
_NUDGE = 0.01
_LEAST_CURVATURE = 1e-3
# Keeps 0 / 0 out of the formulas of links that lack a limit.
_TINY = 1e-300


class FirstAugmentedChannels(FirstBestResponse):
    regulators = (FLOOR, CAP, TOTAL, INTERFERENCE)
    dual = tuple(regulator.name for regulator in regulators)
    private = (*FLOOR.private, *CAP.private, *TOTAL.private, *INTERFERENCE.private, "pace", "wish")
    per_link = (FLOOR.name, CAP.name, TOTAL.name, *FLOOR.private, *CAP.private, *TOTAL.private)

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        return link.channels > 1

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link, total = self.link, self.ops.total
        power = self.ops.exp(state["y"])
        sinr = link.direct * power / interference
        (shortfall, floor_slope), (surplus, cap_slope) = link.floor(sinr), link.cap(sinr)
        return {
            "y": power * price_sum - link.marginal(sinr),
            "z": state["z"] - self.ops.log(interference),
            FLOOR.name: shortfall / (_TINY - total(floor_slope)),
            CAP.name: surplus / (_TINY + total(cap_slope)),
            TOTAL.name: self.excess(
                total(interference), link.interference_total_max, total(link.noise)
            ),
            INTERFERENCE.name: self.excess(interference, link.interference_max, link.noise),
        }

    def constrained(self, name: str) -> Value:
        link = self.link
        per_link = {
            FLOOR.name: link.has_floor,
            CAP.name: link.has_cap,
            TOTAL.name: link.interference_total_max < math.inf,
        }
        return per_link.get(name, link.has_interference_max)

    def _slopes(self, sinr: Value) -> tuple[Value, Value, Value]:
        """Of the utility, the floor's measure and the cap's measure, in ln SINR."""
        return self.link.marginal(sinr), -self.link.floor(sinr)[1], self.link.cap(sinr)[1]

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        link, ops, total = self.link, self.ops, self.ops.total
        y, z = state["y"], state["z"] - gradient["z"]
        moved = {"z": z}
        sinr = link.direct * ops.exp(y) / interference
        marginal, floor_slope, cap_slope = self._slopes(sinr)
        next_marginal, next_floor_slope, next_cap_slope = self._slopes(math.exp(_NUDGE) * sinr)
        cost = gradient["y"] + marginal

        def model(nu: Value, lam: Value) -> tuple[Value, Value, Value]:
            """What a neper of SINR is worth, how fast that falls, and the curvature of the link's own problem."""
            worth = marginal + nu * floor_slope - lam * cap_slope
            fall = (
                marginal
                - next_marginal
                + nu * (floor_slope - next_floor_slope)
                + lam * (next_cap_slope - cap_slope)
            )
            size = ops.maximum(ops.maximum(cost, abs(worth)), _LEAST_CURVATURE * marginal)
            return worth, fall / _NUDGE, size + fall / _NUDGE

        curvature = model(state[FLOOR.name], state[CAP.name])[2]
        floor_scale, cap_scale = (
            total(s) / (_TINY + total(s * s / curvature)) for s in (floor_slope, cap_slope)
        )
        nu = FLOOR.follow(ops, state, gradient[FLOOR.name], floor_scale, moved)
        lam = CAP.follow(ops, state, gradient[CAP.name], -cap_scale, moved)
        worth, fall, curvature = model(nu, lam)
        newton = (worth - cost) / curvature
        share = self.paced_step(state, link.project_y(y + newton, 1.0 / curvature) - y, moved)
        moved["y"] = link.project_y(y + share * newton, share / curvature)
        move = moved["y"] - y

        # Under a cap the worth is a small difference of large terms. What the link pays, with the push of its budget,
        # has the same value at the optimum and no such noise.
        paid = ops.maximum(
            ops.exp(moved["y"]) * price_sum + curvature * (newton - move / share), 0.0
        )
        capped = ops.minimum(2.0 * lam * cap_slope / (marginal + nu * floor_slope), 1.0)
        worth = capped * paid + (1.0 - capped) * ops.maximum(worth - fall * move, 0.0)
        heard = ops.exp(z)
        price = state["price"] + SEED * marginal / heard
        kappa = INTERFERENCE.follow(ops, state, gradient[INTERFERENCE.name], price, moved)
        tau = TOTAL.follow(
            ops, state, gradient[TOTAL.name], total(heard) / total(heard / price), moved
        )
        moved["price"] = worth / heard + kappa + tau
        return moved
