"""The summaries of `run`, `solve` and `check` as typed objects.

The names of the fields are the keys of the JSON, which `docs/reference/run-format.md` describes. A
point is one allocation of powers. "On air" means the powers as transmitted in each slot, and a
broken limit is a violated constraint. Links, monitors and budgets are numbered from 1.
"""

from typing import Any, Literal, TypeAlias, cast

from pydantic import BaseModel, ConfigDict

from ...nodes.base.notices import Code, Notice

Status: TypeAlias = Literal["finished", "interrupted", "diverged", "failed", "unfinished"]
Settling: TypeAlias = Literal["optimum", "rest", "mean_rates"]
"""The test of convergence: staying at the optimum, or reaching a plateau of the utility."""


class Part(BaseModel):
    """The base of all parts of a summary.

    A number that is not finite is None, as JSON demands. A field that was never set is left out of
    the JSON.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)


class Figures(Part):
    """A part that holds, beside its fields, a figure under the key of each metric."""

    model_config = ConfigDict(extra="allow")

    def figure(self, key: str) -> Any:
        return (self.model_extra or {}).get(key)


class Warned(Part):
    """A part with warnings: their texts and their codes, in two lists of one length."""

    warnings: list[str]
    warning_codes: list[str]

    @property
    def notices(self) -> list[Notice]:
        return [
            Notice(cast(Code, code), text)
            for code, text in zip(self.warning_codes, self.warnings, strict=True)
        ]


class Owned(Part):
    """A part about one link, one monitor or one budget. Only that one's field is set."""

    link: int | None = None
    monitor: int | None = None
    budget: int | None = None

    @property
    def owner(self) -> str:
        """Its name in words, such as "link 3"."""
        if self.link:
            return f"link {self.link}"
        if self.monitor:
            return f"monitor {self.monitor}"
        return f"budget {self.budget}"


class BrokenLimit(Owned):
    """A constraint that a point violates. `limit` is its key in the scenario."""

    limit: str
    by_db: float | None
    """None if the violation is infinite, as for the minimum SINR of a radio that is off."""


class PointSummary(Figures):
    """The figures of one allocation. Only an optimum has an `objective`."""

    limits_broken: list[BrokenLimit]
    objective: str | None = None


class Reference(Part):
    """The solution against which optimality gaps are measured."""

    status: Literal["certified", "best_known"]
    objective: str
    value: float | None
    """Of the objective, such as the utility, the total power in mW, or the smallest SINR."""
    bound: float | None
    """Where there are local optima, the best value that any powers could have."""

    @property
    def certified(self) -> bool:
        return self.status == "certified"


class TimeSharingSummary(Part):
    """The best schedule. A link that is not in the network has None."""

    patterns_of: str
    """In words, the patterns among which it is the best."""
    fractions: list[float]
    """Of the slots, for each pattern."""
    patterns_mw: list[list[float | None]]
    """`[pattern][link]`."""
    mean_rate: list[float | None]
    mean_rate_geometric: float | None


class OverTime(Part):
    """The figures of a run that is judged by its mean rates."""

    mean_rate_geometric: float | None
    mean_rate_gap_db: float | None
    mean_rate_shortfall: float | None
    fraction_of_optimum: float | None
    converged_at: int | None
    limits_broken: list[BrokenLimit]
    """Each `mean_rate_min` that is missed."""
    optimum: TimeSharingSummary | None


class LimitOnAir(Owned):
    """A constraint that the transmitted powers violated: how often, how far and for how long."""

    limit: str
    share_of_slots: float
    worst_db: float | None
    longest_slots: int


class RadioOff(Part):
    """The fraction of slots in which a link sent nothing."""

    link: int
    share_of_slots: float


class ReceiverOnAir(Owned, Figures):
    """The figures over all slots of a receiver with a constraint on what it receives."""


class OnAir(Figures):
    """The figures of the transmitted powers, over all slots."""

    receivers: list[ReceiverOnAir]
    limits_broken: list[LimitOnAir]
    radios_off: list[RadioOff]


class Period(Part):
    """The slots from one change of the network to the next. Distances are of the last slot."""

    slot: int
    feasible: bool | None
    """None if the solver could not decide."""
    optimal_utility: float | None
    gap_db: float | None
    sinr_distance_db: float | None
    slots_to_settle: int | None
    reference: Reference | None = None


class GapSamples(Part):
    """The optimality gap at sampled slots."""

    slot: list[int]
    gap_db: list[float | None]


class Tracking(Part):
    """How closely a run followed the optimum.

    A network that changes in steps, or not at all, has `periods`. One that changes all the time
    has the other fields.
    """

    periods: list[Period] = []
    samples: GapSamples | None = None
    mean_gap_db: float | None = None
    worst_gap_db: float | None = None
    infeasible_samples: int = 0
    undecided_samples: int = 0
    best_known_samples: int = 0
    mean_protection_cost_db: float | None = None


class PointVerdict(Part):
    """Whether a point has the optimal utility, meets the constraints, and has the optimal SINRs.

    Each is judged within its tolerance. None means unknown, since there is no optimum.
    """

    utility: bool | None
    limits: bool
    sinr: bool | None


class Verdict(Part):
    """Whether a run reached its aim, and the same in words."""

    judged: str
    """The allocation that `holds` and `text` speak of, or "mean_rate"."""
    holds: bool | None
    text: str
    last: PointVerdict
    mean: PointVerdict
    weighted: PointVerdict


class GradientErrors(Part):
    """The largest errors of the primal (`r`) and dual (`epsilon`) gradient, as in the paper."""

    r: float | None
    epsilon: float | None


class FaultCount(Part):
    """How often one fault acted."""

    kind: str
    on: str
    count: int | None


class Traffic(Part):
    """The messages of a run, and those that were dropped by reason."""

    sent: int
    bytes: int
    to_links: int
    from_links: int
    direct_prices: int
    dropped: dict[str, int]


class RunOutcome(Warned):
    """The part of a run's summary that cannot be computed from its trace."""

    status: Status
    error: str | None
    slots_per_second: float | None
    faults: list[FaultCount]
    receiver: dict[str, int | None]
    messages: Traffic
    missed_rounds: int
    engine: str
    folder: str
    bits_per_link_slot: float | None = None
    """What a link broadcasts. Earlier releases did not store it."""
    clipped_powers: int | None = None
    """How often a policy has asked for a power outside its link's limits. None for a rule."""


class Summary(RunOutcome):
    """A run's `summary.json`."""

    format: int
    name: str
    method: str
    seed: int
    slots: int
    digest: str
    last: PointSummary | None
    mean: PointSummary | None
    weighted: PointSummary | None
    optimum: PointSummary | None
    settled: bool
    verdict: Verdict | None
    tracking: Tracking | None
    on_air: OnAir
    gradient_errors: GradientErrors
    reference: Reference | None = None
    settling: Settling = "optimum"
    switched_off: list[int] = []
    mean_rate: list[float | None] | None = None
    """Each link's rate averaged over the slots, in bit/s/Hz. Earlier releases did not store it."""

    over_time: OverTime | None = None
    """Only under an objective of mean rates, for which `optimum` and `tracking` are None."""

    @property
    def points(self) -> dict[str, PointSummary]:
        """The allocations that the summary has, by name."""
        by_name = {
            "last": self.last,
            "mean": self.mean,
            "weighted": self.weighted,
            "optimum": self.optimum,
        }
        return {name: point for name, point in by_name.items() if point is not None}


class SolveSummary(Warned):
    """What `solve` reports."""

    status: Literal["optimal", "best_known", "slack"]
    objective: str
    solver: str
    relaxation: Literal["slack", "tight"]
    optimum: PointSummary | None
    min_sinr_db: float | None
    total_power_dbm: float | None
    reference: Reference | None
    switched_off: list[int]
    read: dict[str, Any]
    time_sharing: TimeSharingSummary | None = None
    """Only under an objective of mean rates. No single powers are optimal, so `optimum` is None."""


class Condition(Part):
    """One of the conditions under which the paper's method is proved to work."""

    name: str
    holds: bool | None
    detail: str


class SlaterSummary(Part):
    """Powers that meet every constraint with room to spare."""

    power_dbm: list[Any]
    margin: float
    multiplier_bound: float | None


class CheckSummary(Warned):
    """What `check` reports. An infeasible scenario adds the details of its `InfeasibleError`."""

    model_config = ConfigDict(extra="allow")

    status: Literal["feasible", "infeasible", "unknown"]
    problem: str
    links: int
    channels: int
    conditions: list[Condition]
    slater: SlaterSummary | None
    read: dict[str, Any]
    error: str | None = None
