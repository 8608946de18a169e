"""What a gap refers to, a certified optimum or the best point known, as figures and in words."""

from ...nodes.base.notices import Notice
from ...nodes.base.numerics import finite
from ..radio.network import Network
from ..reference.objectives.base import Objective
from ..reference.objectives.catalogue import OBJECTIVES
from ..reference.optimum import Optimum
from .schema import Reference


def reference_of(network: Network, objective: Objective, optimum: Optimum) -> Reference:
    return Reference(
        status="certified" if optimum.certified else "best_known",
        objective=objective.name,
        value=finite(objective.value(network, optimum.power, network.sinr(optimum.power))),
        bound=None if optimum.bound is None else finite(optimum.bound),
    )


def bound_text(reference: Reference) -> str:
    """What has been proved. It is empty for a convex problem, whose optimum is exact."""
    if reference.bound is None or reference.value is None:
        return ""
    share = f" ({reference.bound / reference.value - 1:+z.2%})" if reference.value > 0 else ""
    proved = OBJECTIVES[reference.objective].describe_bound(reference.bound)
    return f"no powers within the constraints {proved}{share}"


def unproved_notices(reference: Reference | None) -> list[Notice]:
    if reference is None or reference.certified:
        return []
    text = "the best of several starts is a local solution, not proved optimal"
    return [Notice("best_known", "; ".join(filter(None, (text, bound_text(reference)))))]
