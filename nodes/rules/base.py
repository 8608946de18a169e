"""What an update rule is: arithmetic on one link's state, with no input or output."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..base.numerics import Ops, Value
from ..problem.local import LocalProblem

State: TypeAlias = dict[str, Value]
Goal: TypeAlias = Literal[
    "utility", "min-power", "max-min", "energy-efficiency", "proportional-fair"
]

NEWEST_REVISION = 3
TRANSMIT_LIMITS = ("p_max", "mask", "p_min")
"""The keys of the limits that `project_y` enforces."""
_QUALITY_LIMITS = ("sinr_min", "sinr_max", "qos_min", "qos_max")
_RECEIVER_LIMITS = ("interference_max", "interference_total_max", "received_max")
PAPERS_LIMITS = _QUALITY_LIMITS + _RECEIVER_LIMITS + TRANSMIT_LIMITS
"""The keys of all the limits in the paper's problems."""


@dataclass(frozen=True)
class RuleOptions:
    """The scenario's `[algorithm]` keys that every rule is given."""

    step: float | None = None
    multipliers: Literal["orthant", "box", "ball"] = "orthant"
    multiplier_bound: float = float("inf")
    compact: bool = False
    revision: int = NEWEST_REVISION
    """The revision of the built-in methods' arithmetic. A stored run keeps the one that made it."""
    has_sinr_cap: bool = False
    """Whether any link has a `sinr_cap`. All links then run the same form of their method."""


class Rule:
    """The base class of an update rule: how one link chooses its next power and price.

    The state holds "price" and the names in `primal`, `dual` and `private`; "y" is ln of the
    transmit power in mW. In each slot the link learns `interference` (plus noise, from its SINR
    feedback) and `price_sum`, which is `sum_j h[i,j] price_j` over the other links. It calls
    `gradient`, lets the faults change the result, and calls `step`. All that a rule remembers must
    be in its state, since that is what a restarted link gets back.

    A rule with parameters is a dataclass. Its fields become keys of `[algorithm]`, and
    `__post_init__` may raise ValueError for values that make no sense.

    Powers and interference are in mW, and prices in 1/mW. Each value is a float, or an array
    `[trial, channel, link]`. A rule that uses `self.ops` and never branches on a value works on
    both, and can be `traceable`.

    Attributes:
        link: The link's own gain, noise and limits, with `marginal(sinr)` and `project_y(y)`.
        ops: `exp`, `log`, `where`, `clip` and other functions that take both floats and arrays.
        step_size: `algorithm.step`, or else `default_step`.

    Example:
        >>> class Target(sinrlab.Rule):
        ...     objective = None
        ...     publishes = ()
        ...     def start(self):
        ...         return {"y": self.link.y_init}
        ...     def gradient(self, state, interference, price_sum):
        ...         return {"y": state["y"] - self.ops.log(2.0 * interference / self.link.direct)}
        ...     def step(self, state, gradient, interference, price_sum):
        ...         return {"y": self.link.project_y(state["y"] - gradient["y"])}
        >>> sinrlab.register("target", Target)
        >>> gains = [[1, 0.1], [0.1, 1]]
        >>> network = sinrlab.from_arrays(gains, rows="transmitter", noise="-20 dBm", p_max="0 dBm")
        >>> run = sinrlab.run(network, settings={"algorithm.method": "target"}, slots=50)
        >>> run.last.sinr_db.round(1)
        array([3., 3.])
    """

    primal: tuple[str, ...] = ("y",)
    """The variables, which are logged and averaged. "z", if present, is ln of the link's estimate
    of its interference, or of its bound on it."""
    relaxed: bool = False
    """Whether z stands for the interference in the constraints, as in the paper's (4). It then
    counts in the violation."""
    dual: tuple[str, ...] = ()
    """The multipliers, which are logged."""
    private: tuple[str, ...] = ()
    """Any further state, such as momentum."""
    per_link: tuple[str, ...] = ()
    """The entries that a link has once, rather than once per channel."""
    exchanges: int = 1
    """2 if the price needs the same slot's SINR: `reprice` is then called between the exchanges."""
    default_step: float = 0.06
    objective: Goal | None = "utility"
    """The optimum that its runs are judged against. None for a rule that seeks none, such as
    open-loop control."""
    publishes: tuple[str, ...] = ("price",)
    """The entries of the state that go to the other links; empty for a rule without messages.

    They are never negative. For each name after "price", `gradient` and `step` find
    `sum_j h[i,j] value_j` in `state["NAME_sum"]`.
    """
    defends: tuple[str, ...] | None = None
    """The keys of the limits that it tries to meet. If set, any other limit draws a warning."""
    keeps_to_levels: bool = False
    """Whether it sends nothing but a link's `power_levels`. If not, a run with them is refused."""
    heeds_sinr_cap: bool = False
    """Whether it stops at `link.utility_cap`. If not, and it seeks the utility, a cap draws a
    warning."""
    covered_by_propositions: bool = False
    """Whether the paper's bounds are proved for it."""
    divergence_remedy: str | None = None
    """Advice for the error message of a run that diverges."""
    traceable: bool = False
    """Whether it only does element-wise arithmetic, the same on every call. It is then as fast as a
    built-in rule. Otherwise it runs as it is written, once for each link."""
    most_traced_channels: int = 12
    """With more channels, a link process runs a traceable rule on arrays, which is then quicker."""
    rounding_may_change: bool = False
    """Whether a small inline run may use the quicker `math` module in place of NumPy. For a rule
    that was released without it, this would change the digests of stored runs."""

    link: LocalProblem
    ops: Ops
    options: RuleOptions
    step_size: float

    def __init__(self, link: LocalProblem, options: RuleOptions) -> None:
        step_size = self.default_step if options.step is None else options.step
        # A subclass may be a frozen dataclass, which refuses a plain assignment.
        object.__setattr__(self, "link", link)
        object.__setattr__(self, "ops", link.ops)
        object.__setattr__(self, "options", options)
        object.__setattr__(self, "step_size", step_size)

    @classmethod
    def suits(cls, link: LocalProblem) -> bool:
        """For a method with several forms: whether this is the one for such links."""
        return True

    def unfit_setting(self) -> tuple[str, str] | None:
        """A key of `[algorithm]` that does not suit this rule on these links, and the reason."""
        return None

    def nonlocal_setting(self) -> tuple[str, str] | None:
        """A key that needs other links' state, and so the inline engine, and the reason."""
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
        """1 where the multiplier `name` has its limit set, else 0. Faults act only on those."""
        return 1.0

    def residual(
        self, state: State, gradient: State, interference: Value, price_sum: Value
    ) -> Value:
        """How far the state is from the optimality conditions, free of units and weights.

        It is 0 at a saddle point. For a rule that seeks no optimum, it is the next move in y.
        """
        link = self.link
        ops = self.ops
        if self.objective is None:
            return abs(self.step(state, gradient, interference, price_sum)["y"] - state["y"])
        power = ops.exp(state["y"])
        marginal = link.marginal(link.direct * power / interference) + link.nominal_marginal
        gradient_scale = marginal + power * price_sum
        worst: Value = 0.0
        for name, project in (("y", link.project_y), ("z", link.project_z)):
            if name in self.primal:
                stepped = state[name] - gradient[name] / gradient_scale
                projected = project(stepped, 1.0 / gradient_scale)
                worst = ops.maximum(worst, abs(projected - state[name]))
        for name in self.dual:
            violation = gradient[name]
            # A large multiplier turns a small violation into a large error in the utility.
            slackness_error = 0.5 * abs(state[name] * violation) / marginal
            worst = ops.maximum(worst, ops.maximum(violation, slackness_error))
        return worst


class WithoutMultiplierSets(Rule):
    """A built-in rule that refuses the paper's bounded sets for multipliers and variables."""

    def unfit_setting(self) -> tuple[str, str] | None:
        if self.options.multipliers != "orthant":
            return "multipliers", 'the box and the ball belong to method = "gradient"'
        if self.options.compact:
            return "compact", 'compact sets belong to method = "gradient"'
        return None
