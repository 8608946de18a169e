"""What an update rule is: arithmetic on a link's own state, with no input or output of its own."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..base.numerics import Ops, Value
from ..problem.local import LocalProblem

State: TypeAlias = dict[str, Value]
Goal: TypeAlias = Literal["utility", "min-power"]

NEWEST_REVISION = 3
OWN_POWER = ("p_max", "mask", "p_min")
"""The limits that `project_y` keeps."""
PAPERS_LIMITS = (
    *("sinr_min", "sinr_max", "qos_min", "qos_max"),
    *("interference_max", "interference_total_max", "received_max", *OWN_POWER),
)


@dataclass(frozen=True)
class RuleOptions:
    """The scenario's `[algorithm]` keys that every rule is given."""

    step: float | None = None
    multipliers: Literal["orthant", "box", "ball"] = "orthant"
    multiplier_bound: float = float("inf")
    compact: bool = False
    revision: int = NEWEST_REVISION
    """Of the built-in methods' arithmetic. A stored run keeps the one that made it."""


class Rule:
    """One link's method. The same code runs on floats and on arrays, so it uses `self.ops` and never branches on data.

    The state holds "price" and the names in `primal`, `dual` and `private`; "y" is ln of the transmit power in mW.
    In each slot the link learns `interference` (plus noise, from its SINR feedback) and `price_sum`, which is
    `sum_j h[i,j] price_j` over the other links. It calls `gradient`, lets the faults change the result, and calls
    `step`. All that a rule remembers must be in its state: that is what a restarted link gets back.

    A rule with parameters is a dataclass. Its fields become keys of `[algorithm]`, and `__post_init__` may raise
    ValueError for values that make no sense.

    Powers and interference are in mW, and prices in 1/mW. Each value is a float, or an array `[trial, channel, link]`.

    Attributes:
        link: The link's own gain, noise and limits, with `marginal(sinr)` and `project_y(y)`.
        ops: `exp`, `log`, `where`, `clip` and other functions that take both floats and arrays.
        step_size: `algorithm.step`, or else `default_step`.

    Example:
        >>> class Target(sinrlab.Rule):
        ...     objective, publishes = None, ()
        ...     def start(self):
        ...         return {"y": self.link.y_init}
        ...     def gradient(self, state, interference, price_sum):
        ...         return {"y": state["y"] - self.ops.log(2.0 * interference / self.link.direct)}
        ...     def step(self, state, gradient, interference, price_sum):
        ...         return {"y": self.link.project_y(state["y"] - gradient["y"])}
        >>> sinrlab.register("target", Target)
        >>> network = sinrlab.from_arrays([[1, 0.1], [0.1, 1]], rows="transmitter", noise="-20 dBm", p_max="0 dBm")
        >>> sinrlab.run(network, settings={"algorithm.method": "target"}, slots=50).last.sinr_db.round(1)
        array([3., 3.])
    """

    primal: tuple[str, ...] = ("y",)
    """Logged and averaged. "z", if present, is ln of the link's figure for its interference."""
    relaxed: bool = False
    """Whether z stands for the interference in the constraints, as in (4). It then counts in the violation."""
    dual: tuple[str, ...] = ()
    """Multipliers; logged."""
    private: tuple[str, ...] = ()
    """Any further state, such as momentum."""
    per_link: tuple[str, ...] = ()
    """The multipliers that a link has once, not once a channel."""
    exchanges: int = 1
    """2 if the price needs the same slot's SINR: `reprice` is then called between the exchanges."""
    default_step: float = 0.06
    objective: Goal | None = "utility"
    """The optimum that its runs are judged against. None for a rule that seeks none, such as open-loop control."""
    publishes: tuple[str, ...] = ("price",)
    """Entries of the state, never negative, that go to the other links; empty for a rule that needs no messages.

    For each name after "price", `gradient` and `step` find `sum_j h[i,j] value_j` in `state["NAME_sum"]`.
    """
    defends: tuple[str, ...] | None = None
    """The keys of the limits that it tries to keep. If it says so, a run with any other limit draws a warning."""
    covered_by_propositions: bool = False
    """Whether the paper's bounds are proved for it."""
    divergence_remedy: str | None = None
    traceable: bool = False
    """Whether it only does element-wise arithmetic, the same on every call. It is then as fast as a
    built-in rule. Otherwise it runs as it is written, once for each link."""
    most_traced_channels: int = 12
    """With more, a link process runs a traceable rule on arrays, which is then quicker."""
    rounding_may_change: bool = False
    """Whether a small inline run may use a link's arithmetic, on floats. It would change a released rule's digests."""

    link: LocalProblem
    ops: Ops
    options: RuleOptions
    step_size: float

    def __init__(self, link: LocalProblem, options: RuleOptions) -> None:
        step_size = self.default_step if options.step is None else options.step
        for name, value in (
            ("link", link),
            ("ops", link.ops),
            ("options", options),
            ("step_size", step_size),
        ):
            object.__setattr__(self, name, value)  # A frozen dataclass refuses the usual way.

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        """For a method with several forms: whether this is the one for such links."""
        return True

    def unfit_setting(self) -> tuple[str, str] | None:
        """A key of `[algorithm]` that does not go with this rule on these links, and the reason."""
        return None

    def nonlocal_setting(self) -> tuple[str, str] | None:
        """The same for a key that needs other links' state, and so works on the inline engine alone."""
        return None

    def start(self) -> State:
        """The state before the first slot."""
        raise NotImplementedError

    def reprice(self, state: State, interference: Value) -> Value:
        """The price to publish in this slot, once its interference is known."""
        return state["price"]

    def gradient(self, state: State, interference: Value, price_sum: Value) -> State:
        """The Lagrangian's derivative for every name in `primal` and `dual`."""
        raise NotImplementedError

    def step(self, state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        """The next state, as a new dictionary."""
        raise NotImplementedError

    def constrained(self, name: str) -> Value:
        """1 where the multiplier `name` belongs to a limit that is set, else 0. Faults leave the others alone."""
        return 1.0

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        """How far the state is from the optimality conditions, free of units and weights; 0 at a saddle point."""
        link, ops = self.link, self.ops
        if self.objective is None:
            return abs(self.step(state, gradient, interference, price_sum)["y"] - state["y"])
        power = ops.exp(state["y"])
        marginal = link.marginal(link.direct * power / interference) + link.nominal_marginal
        pressure = marginal + power * price_sum
        worst: Value = 0.0
        for name, project in (("y", link.project_y), ("z", link.project_z)):
            if name in self.primal:
                moved = project(state[name] - gradient[name] / pressure, 1.0 / pressure)
                worst = ops.maximum(worst, abs(moved - state[name]))
        for name in self.dual:
            # A large multiplier turns a small excess into a large error in the utility.
            worst = ops.maximum(
                worst,
                ops.maximum(gradient[name], 0.5 * abs(state[name] * gradient[name]) / marginal),
            )
        return worst


class WithoutMultiplierSets(Rule):
    """A built-in rule to which the paper's sets for the multipliers and the variables mean nothing."""

    def unfit_setting(self) -> tuple[str, str] | None:
        if self.options.multipliers != "orthant":
            return "multipliers", 'the box and the ball belong to method = "gradient"'
        return (
            ("compact", 'compact sets belong to method = "gradient"')
            if self.options.compact
            else None
        )
