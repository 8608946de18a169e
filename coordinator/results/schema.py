"""A run's summary as typed objects. Their JSON is `summary.json`, which `docs/run-format.md` describes."""

from typing import Any, Literal, TypeAlias, cast

from pydantic import BaseModel, ConfigDict

from ...nodes.base.notices import Code, Notice

Status: TypeAlias = Literal["finished", "interrupted", "diverged", "failed", "unfinished"]
Settling: TypeAlias = Literal["optimum", "rest"]


class Part(BaseModel):
    """A number that is not finite is None, as JSON demands. A field that was never given is left out of the JSON."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)


class Figures(Part):
    """Beside its fields, it holds a figure for each metric, by the metric's key."""

    model_config = ConfigDict(extra="allow")

    def figure(self, key: str) -> Any:
        return (self.model_extra or {}).get(key)


class Warned(Part):
    warnings: list[str]
    warning_codes: list[str]

    @property
    def notices(self) -> list[Notice]:
        return [
            Notice(cast(Code, code), text)
            for code, text in zip(self.warning_codes, self.warnings, strict=True)
        ]


class Owned(Part):
    """It has one of these three, as a number from 1."""

    link: int | None = None
    monitor: int | None = None
    budget: int | None = None

    @property
    def owner(self) -> str:
        return next(
            f"{kind} {getattr(self, kind)}" for kind in Owned.model_fields if getattr(self, kind)
        )


class BrokenLimit(Owned):
    limit: str
    by_db: float | None
    """None where no number of dB would do, as for a floor of a radio that is off."""


class PointSummary(Figures):
    limits_broken: list[BrokenLimit]
    objective: str | None = None


class Reference(Part):
    """What gaps refer to."""

    status: Literal["certified", "best_known"]
    objective: str
    value: float | None
    """The utility, the total power in mW, or the smallest SINR."""
    bound: float | None
    """Where there are local optima, the best value that any powers could have."""

    @property
    def certified(self) -> bool:
        return self.status == "certified"


class LimitOnAir(Owned):
    limit: str
    share_of_slots: float
    worst_db: float | None
    longest_slots: int


class RadioOff(Part):
    link: int
    share_of_slots: float


class ReceiverOnAir(Owned, Figures):
    """A receiver with a limit."""


class OnAir(Figures):
    receivers: list[ReceiverOnAir]
    limits_broken: list[LimitOnAir]
    radios_off: list[RadioOff]


class Period(Part):
    """The slots from one change to the next. The distances are those of its last slot."""

    slot: int
    feasible: bool | None
    """None is undecided."""
    optimal_utility: float | None
    gap_db: float | None
    sinr_distance_db: float | None
    slots_to_settle: int | None
    reference: Reference | None = None


class GapSamples(Part):
    slot: list[int]
    gap_db: list[float | None]


class Tracking(Part):
    """`periods` for a network that changes in steps or not at all; the rest for one that changes all the time."""

    periods: list[Period] = []
    samples: GapSamples | None = None
    mean_gap_db: float | None = None
    worst_gap_db: float | None = None
    infeasible_samples: int = 0
    undecided_samples: int = 0
    best_known_samples: int = 0
    mean_protection_cost_db: float | None = None


class PointVerdict(Part):
    """What holds of one allocation, within the tolerances. None is unknown, for want of an optimum."""

    utility: bool | None
    limits: bool
    sinr: bool | None


class Verdict(Part):
    judged: str
    """The allocation that `holds` and `text` speak of."""
    holds: bool | None
    text: str
    last: PointVerdict
    mean: PointVerdict
    weighted: PointVerdict


class GradientErrors(Part):
    r: float | None
    epsilon: float | None


class FaultCount(Part):
    kind: str
    on: str
    count: int | None


class Traffic(Part):
    sent: int
    bytes: int
    to_links: int
    from_links: int
    direct_prices: int
    dropped: dict[str, int]


class RunOutcome(Warned):
    """How a run went, which its trace cannot tell."""

    status: Status
    error: str | None
    slots_per_second: float | None
    faults: list[FaultCount]
    receiver: dict[str, int | None]
    messages: Traffic
    missed_rounds: int
    engine: str
    folder: str


class Summary(RunOutcome):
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

    @property
    def points(self) -> dict[str, PointSummary]:
        """Those that it has."""
        named = {
            "last": self.last,
            "mean": self.mean,
            "weighted": self.weighted,
            "optimum": self.optimum,
        }
        return {name: point for name, point in named.items() if point is not None}


class SolveSummary(Warned):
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


class Condition(Part):
    name: str
    holds: bool | None
    detail: str


class SlaterSummary(Part):
    power_dbm: list[Any]
    margin: float
    multiplier_bound: float | None


class CheckSummary(Warned):
    """An infeasible scenario adds the details of its `InfeasibleError`."""

    model_config = ConfigDict(extra="allow")

    status: Literal["feasible", "infeasible", "unknown"]
    problem: str
    links: int
    channels: int
    conditions: list[Condition]
    slater: SlaterSummary | None
    read: dict[str, Any]
    error: str | None = None
