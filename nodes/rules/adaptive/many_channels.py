"""The method that needs no tuning, on many channels: problem (7).

The budget and the limits on summed quality tie a link's channels together, so there is no closed best response.
The link takes a Newton step on each channel, projects it onto the budget in the same metric, and leaves every other
limit to a `PiMultiplier`.
"""

import math

from ...base.numerics import Value
from ...problem.local import LocalProblem
from ..base import State
from .one_channel import BestResponse
from .pi_multiplier import PiMultiplier, Tuning, excess_over
from .smoothing import SMOOTHING_STATE, smooth, smoothed_interference

_TUNING = Tuning(
    usual_gain=0.3,
    growth=0.06,
    cut=0.5,
    patience=1.5,
    wait_kept=0.0,
    proportional=0.7,
    doubling_wait=math.inf,
    look_ahead=0.0,
    largest_change=0.7,
)
FLOOR, CAP, TOTAL, INTERFERENCE = (
    PiMultiplier(name, _TUNING) for name in ("nu", "lambda", "tau", "kappa")
)
_NUDGE = 0.01
_LEAST_CURVATURE = 1e-3
# Keeps 0 / 0 out of the formulas of links that lack a limit.
_TINY = 1e-300


class AugmentedChannels(BestResponse):
    default_step = 0.75
    pace_cut, pace_growth = 0.6, 1.15
    regulators = (FLOOR, CAP, TOTAL, INTERFERENCE)
    dual = tuple(regulator.name for regulator in regulators)
    private = (
        *FLOOR.private,
        *CAP.private,
        *TOTAL.private,
        *INTERFERENCE.private,
        *SMOOTHING_STATE,
        "pace",
        "wish",
    )
    per_link = (FLOOR.name, CAP.name, TOTAL.name, *FLOOR.private, *CAP.private, *TOTAL.private)

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        return link.channels > 1

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        link, ops, total = self.link, self.ops, self.ops.total
        surprise = state["z"] - ops.log(interference)
        interference = smoothed_interference(ops, state, surprise)
        power = ops.exp(state["y"])
        sinr = link.direct * power / interference
        (shortfall, floor_slope), (surplus, cap_slope) = link.floor(sinr), link.cap(sinr)
        return {
            "y": power * (price_sum + link.power_cost) - link.marginal(sinr),
            "z": surprise,
            FLOOR.name: shortfall / (_TINY - total(floor_slope)),
            CAP.name: surplus / (_TINY + total(cap_slope)),
            TOTAL.name: excess_over(
                self.ops, total(interference), link.interference_total_max, total(link.noise)
            ),
            INTERFERENCE.name: excess_over(
                self.ops, interference, link.interference_max, link.noise
            ),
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
        moved: State = {}
        heard = smooth(ops, state, gradient["z"], moved)
        # A limit on all channels together goes by their mean noise.
        overall = heard._replace(
            rate=total(heard.rate) / link.channels, doubt=total(heard.doubt) / link.channels
        )
        y, interference = state["y"], ops.exp(heard.z)
        sinr = link.direct * ops.exp(y) / interference
        marginal, floor_slope, cap_slope = self._slopes(sinr)
        next_marginal, next_floor_slope, next_cap_slope = self._slopes(math.exp(_NUDGE) * sinr)
        cost = gradient["y"] + marginal
        # A rate is convex in ln SINR. It is taken as straight, since Newton's step would lead away from its maximum.
        utility_fall, floor_fall = (
            ops.maximum(marginal - next_marginal, 0.0),
            ops.maximum(floor_slope - next_floor_slope, 0.0),
        )

        def model(nu: Value, lam: Value) -> tuple[Value, Value, Value]:
            """What a neper of SINR is worth, how fast that falls, and the curvature of the link's own problem."""
            worth = marginal + nu * floor_slope - lam * cap_slope
            fall = utility_fall + nu * floor_fall + lam * (next_cap_slope - cap_slope)
            size = ops.maximum(ops.maximum(cost, abs(worth)), _LEAST_CURVATURE * marginal)
            return worth, fall / _NUDGE, size + fall / _NUDGE

        curvature = model(state[FLOOR.name], state[CAP.name])[2]
        floor_scale, cap_scale = (
            total(s) / (_TINY + total(s * s / curvature)) for s in (floor_slope, cap_slope)
        )
        nu = FLOOR.follow(ops, state, gradient[FLOOR.name], floor_scale, overall, 1.0, moved)
        lam = CAP.follow(ops, state, gradient[CAP.name], -cap_scale, overall, 1.0, moved)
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
        price = state["price"] + self.price_seed(marginal, interference)
        kappa = INTERFERENCE.follow(
            ops, state, gradient[INTERFERENCE.name], price, heard, 1.0, moved
        )
        total_scale = total(interference) / total(interference / price)
        tau = TOTAL.follow(ops, state, gradient[TOTAL.name], total_scale, overall, 1.0, moved)
        moved["price"] = worth / interference + kappa + tau
        return moved
