"""What an optimality gap is measured against: a certified optimum, or the best powers known."""

from ....nodes.base.notices import Notice
from ....nodes.base.numerics import finite
from ...radio.network import Network
from ...reference.objectives.base import Objective
from ...reference.objectives.catalogue import OBJECTIVES
from ...reference.optimum import Optimum
from ..schema import Reference


def reference_of(network: Network, objective: Objective, optimum: Optimum) -> Reference:
    return Reference(
        status="certified" if optimum.certified else "best_known",
        objective=objective.name,
        value=finite(objective.value(network, optimum.power, network.sinr(optimum.power))),
        bound=None if optimum.bound is None else finite(optimum.bound),
    )


def bound_text(reference: Reference) -> str:
    """What the reference's bound proves, in words. A convex problem has no bound, and gives ""."""
    if reference.bound is None or reference.value is None:
        return ""
    proved = OBJECTIVES[reference.objective].describe_bound(reference.bound)
    text = f"no powers within the constraints {proved}"
    if reference.value > 0:
        text += f" ({reference.bound / reference.value - 1:+z.2%})"
    return text


def unproved_notices(reference: Reference | None) -> list[Notice]:
    """The warning that the reference is only the best solution known, if it is."""
    if reference is None or reference.certified:
        return []
    text = "the best of several starts is a local solution, not proved optimal"
    proved = bound_text(reference)
    if proved:
        text += f"; {proved}"
    return [Notice("best_known", text)]
