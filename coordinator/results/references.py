"""What a gap refers to, a certified optimum or the best point known, as figures and in words."""

from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array, finite
from ..radio.network import Network
from ..reference.optimum import Optimum
from .schema import Reference


def least_sinr(network: Network, sinr: Array) -> float:
    """Among the links and channels that count in the utility, and 0 if none does."""
    counted = sinr[network.links.counted]
    return float(counted.min()) if counted.size else 0.0


def reference_of(network: Network, objective: str, optimum: Optimum) -> Reference:
    sinr = network.sinr(optimum.power)
    value = optimum.power.sum() if objective == "min-power" else least_sinr(network, sinr)
    return Reference(
        status="certified" if optimum.certified else "best_known",
        objective=objective,
        value=finite(network.utility(sinr) if objective == "utility" else value),
        bound=None if optimum.bound is None else finite(optimum.bound),
    )


def bound_text(reference: Reference) -> str:
    """What has been proved. It is empty for a convex problem, whose optimum is exact."""
    if reference.bound is None or reference.value is None:
        return ""
    share = f" ({reference.bound / reference.value - 1:+z.2%})" if reference.value > 0 else ""
    if reference.objective == "min-power":
        return f"no powers within the constraints total less than {reference.bound:.6g} mW{share}"
    return f"no powers within the constraints have a utility above {reference.bound:.6g}{share}"


def unproved_notices(reference: Reference | None) -> list[Notice]:
    if reference is None or reference.certified:
        return []
    text = "the best of several starts is a local solution, not proved optimal"
    return [Notice("best_known", "; ".join(filter(None, (text, bound_text(reference)))))]
