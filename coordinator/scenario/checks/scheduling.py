"""What `mean_rate_min` and the methods that schedule links need of a scenario."""

from ....nodes.base.errors import InputError
from ....nodes.policies.base import MOST_MESSAGE_SIZE, Policy
from ...radio.cells import Cells
from ...radio.epochs import Epoch
from ..parsing.units import milliwatts
from ..schema import Budget, Document

MEAN_RATE_MIN = "mean_rate_min"
STATION_P_MAX = "station_p_max"
_FAIR = "proportional-fair"
_ROUNDING = 1e-9


def has_mean_rate_min(spec: Document) -> bool:
    kinds = spec.layout.kinds if spec.layout is not None else ()
    return any(keys.mean_rate_min for keys in (spec.defaults, *(spec.links or ()), *kinds))


def with_implied_objective(spec: Document) -> Document:
    """A minimum mean rate is met by taking turns, which only proportional fairness does."""
    if not has_mean_rate_min(spec):
        return spec
    if spec.objective not in (None, _FAIR):
        raise InputError(
            f"{MEAN_RATE_MIN}: it needs the objective {_FAIR!r}, since {spec.objective!r} is one "
            "of fixed powers"
        )
    return spec.model_copy(update={"objective": _FAIR})


def is_station_budget(spec: Document, budget: Budget) -> bool:
    return spec.channel.station_p_max is not None and (budget.name or "").startswith("station ")


def check_mean_rate_minima(epochs: list[Epoch]) -> None:
    """Raises InputError for a link that needs a mean rate but has no weight."""
    for epoch in epochs:
        has_no_weight = (epoch.params.mean_rate_min > 0) & (epoch.params.weight == 0)
        if has_no_weight.any():
            raise InputError(
                f"links.{has_no_weight.argmax() + 1}.{MEAN_RATE_MIN}: a link of weight 0 sends "
                "nothing; give it a small weight"
            )


def check_policy_fits(
    spec: Document, policy: Policy, epochs: list[Epoch], cells: Cells | None
) -> None:
    """Checks the policy's declarations against the network."""
    method = f"the method {spec.algorithm.method!r}"
    most_channels = policy.most_channels or spec.channels
    if policy.message_per_channel and policy.message_size:
        most_channels = min(most_channels, MOST_MESSAGE_SIZE // policy.message_size)
    if spec.channels > 1 and policy.most_channels == 1:
        raise InputError(f"channels: {method} works on one channel")
    if spec.channels > most_channels:
        raise InputError(f"channels: {method} takes at most {most_channels}")
    if policy.needs_cells and cells is None:
        raise InputError(
            f"algorithm.method: {method} schedules the users of stations, and so needs "
            "layout.cells or channel.serving"
        )
    if policy.silent_unless_told and any(epoch.params.p_min.any() for epoch in epochs):
        raise InputError(f"p_min: under {method} a link that is not served sends nothing")
    has_no_off_level = any(levels and 0.0 not in levels for levels in epochs[0].params.power_levels)
    if policy.silent_unless_told and has_no_off_level:
        raise InputError(
            f'power_levels: under {method} a link that is not served sends nothing; add "0 mW"'
        )
    if STATION_P_MAX in policy.defends:
        _check_within_station_budgets(spec, epochs, method)


def _check_within_station_budgets(spec: Document, epochs: list[Epoch], method: str) -> None:
    """A user knows only its own `p_max`, and sends that when it is served."""
    for budget in spec.budgets:
        if not is_station_budget(spec, budget):
            continue
        most = milliwatts(budget.p_max) * (1 + _ROUNDING)
        for user in budget.links:
            if any(epoch.params.p_max[user - 1] > most for epoch in epochs):
                raise InputError(
                    f"links.{user}.p_max: it is above the budget of {budget.name}, and {method} "
                    "serves a user with its p_max; leave it out, and it is that budget"
                )
