"""A user's rule for the first release, with names that a later base class might also want."""

import sinrlab.launch as sinrlab


class Climb(sinrlab.Rule):
    default_step = 0.3
    private = ("velocity",)

    def __init__(self, link, options):
        super().__init__(link, options)
        self.parameters = {"inertia": 0.2 if options.step is None else 0.0}

    def start(self):
        return {"y": self.link.y_init, "price": 0.0, "velocity": 0.0}

    def objective(self, state, interference):
        return self.link.marginal(self.link.direct * self.ops.exp(state["y"]) / interference)

    def gradient(self, state, interference, price_sum):
        return {"y": self.ops.exp(state["y"]) * price_sum - self.objective(state, interference)}

    def step(self, state, gradient, interference, price_sum):
        link, ops = self.link, self.ops
        velocity = self.parameters["inertia"] * state["velocity"] - self.step_size * gradient["y"]
        load = interference / link.interference_max + interference / link.interference_total_max
        load = (
            load
            + interference / link.received_max
            + link.sinr_min / link.sinr_max
            + link.noise / link.p_max
        )
        price = self.objective(state, interference) / interference * (1 + ops.sqrt(load) ** 3)
        return {"y": link.project_y(state["y"] + velocity), "price": price, "velocity": velocity}
