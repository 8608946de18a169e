"""The paper's Propositions 1 and 2, set beside what a run measured.

They bound the constraint violation and the objective of the running and the weighted average, for
a gradient method whose gradients have errors. The constants that the paper assumes to exist are
taken from the run itself. Numbers in brackets are the paper's equations.

(24) and (28) are printed without the square on ||x(0) - x*||. Their proof, at (51), has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array
from ....nodes.rules.base import RuleOptions
from ....nodes.rules.catalogue import RULES
from ...log.trace import AVERAGES, Trace
from ...radio.network import Network
from ...reference.feasibility.slater import multiplier_bound, relaxed_utility, slater_point
from ...reference.objectives.utility import quick_optimum
from ...scenario.checks.remedies import Remedy
from ...scenario.model import Scenario


class Constant(NamedTuple):
    """A constant of the bounds, with words that say where its value comes from."""

    value: float
    source: str


@dataclass(frozen=True, eq=False)
class Bounds:
    """The paper's Propositions 1 and 2: how far its averages can be from optimal under errors.

    Attributes:
        slots: `[slot]`, those at which they were worked out.
        series: Arrays `[slot]`, without a unit. A key starts with `mean_` or `weighted_`. It ends
            in `violation` or `objective` (the optimal utility minus the run's) as measured, or in
            their bounds: `violation_bound`, `objective_upper` or `objective_lower`.
        constants: Each constant of the bounds by its name in the paper, with its `value` and
            `source`.

    Example:
        >>> series = sinrlab.run("paper-errors", engine="inline", slots=50).bounds().series
        >>> bool((series["mean_violation"] <= series["mean_violation_bound"]).all())
        True
    """

    slots: Array
    series: dict[str, Array]
    constants: dict[str, Constant]


def why_no_bounds(scenario: Scenario) -> str | None:
    """Why the propositions do not cover this scenario, or None if they do."""
    links = scenario.network.links
    if links.has_local_optima:
        return (
            "the bounds are proved only for a convex problem, and the rate violates condition C1 "
            "(concave in ln SINR)"
        )
    if not (RULES.is_built_in(scenario.method.name) and scenario.rule.covered_by_propositions):
        return 'the bounds are proved only for method = "gradient"'
    if scenario.spec.changes or scenario.timeline.continuous:
        return "the bounds are proved only for a network that does not change"
    loses_state = any(fault.kind in ("crash", "restart") for fault in scenario.faults)
    if loses_state or not scenario.epochs[0].active.all():
        return (
            "the bounds are proved only while every link keeps its state and its place in the "
            "network"
        )
    if not links.is_ordinary:
        return (
            "the bounds are proved only if every direct gain, power limit and weight is above zero"
        )
    return None


def bounds_of(
    scenario: Scenario, trace: Trace, options: RuleOptions, slots: Sequence[int]
) -> Bounds:
    """The bounds and the measured values at these slots, each of which is at least 1."""
    reason = why_no_bounds(scenario)
    if reason is not None:
        raise InputError(reason)
    network = scenario.network
    optimum = quick_optimum(network)
    if not optimum.valid:
        raise InputError("the bounds need an optimum, and the relaxation is slack")
    optimal_y_and_z = np.log([optimum.power, network.interference(optimum.power)])
    constants = _constants(scenario, trace, options, optimal_y_and_z[: len(trace.header.primal)])
    t = np.array(slots, dtype=float)
    series = _measured_series(network, trace, slots, optimum.power)
    for average in AVERAGES:
        violation_bound, objective_upper = _upper_bounds(constants, average, t)
        objective_lower = -constants["B_zeta*"].value * series[f"{average}_violation"]
        series[f"{average}_violation_bound"] = violation_bound
        series[f"{average}_objective_upper"] = objective_upper
        series[f"{average}_objective_lower"] = objective_lower
    return Bounds(t, dict(sorted(series.items())), constants)


def _realised_norms(trace: Trace, optimal_x: Array) -> tuple[dict[str, float], dict[str, float]]:
    """The norms that the paper assumes to be bounded: in the first slot, and the largest of all.

    `optimal_x` is the optimum in the primal variables, `[variable, channel, link]`.
    """
    header = trace.header
    primal = len(header.primal)
    first: dict[str, float] = {}
    largest: dict[str, float] = {}
    for records in trace.blocks():
        x = records["table"][:, :primal]
        multipliers = records["table"][:, primal : primal + len(header.dual)].copy()
        # The first two, nu and lambda, are stored for each channel but exist once per link.
        multipliers[:, :2, 1:] = 0.0
        norms: dict[str, Array] = {
            "distance": np.sqrt(((x - optimal_x) ** 2).sum(axis=(1, 2, 3))),
            "multipliers": np.sqrt((multipliers**2).sum(axis=(1, 2, 3))),
            "gradient_norm": records["gradient_norm"],
            "gradient_error": records["gradient_error"],
            "dual_gradient_error": records["dual_gradient_error"],
        }
        for name, norm in norms.items():
            first.setdefault(name, float(norm[0]))
            largest[name] = max(largest.get(name, 0.0), float(norm.max()))
    return first, largest


def _multiplier_margin(options: RuleOptions, at_optimum: float, in_run: float) -> Constant:
    """rho: how far the set of multipliers reaches beyond the bound on the optimal ones."""
    if options.multipliers == "orthant":
        margin = max(at_optimum, in_run - at_optimum)
        return Constant(margin, "B_zeta*, or more if the iterates need it")
    if options.multiplier_bound > at_optimum:
        margin = options.multiplier_bound - at_optimum
        return Constant(margin, f"the {options.multipliers}'s size minus B_zeta*")
    larger = {"algorithm.multiplier_bound": float(f"{2 * at_optimum:.2g}")}
    raise InputError(
        f"the bounds need algorithm.multiplier_bound above {at_optimum:.6g}, the most that the "
        f"optimum may need; {Remedy.LARGER_MULTIPLIER_SET.text(larger)}"
    )


def _constants(
    scenario: Scenario, trace: Trace, options: RuleOptions, optimal_x: Array
) -> dict[str, Constant]:
    """The constants of the bounds, by their names in the paper."""
    slater = slater_point(scenario.network)
    if slater is None:
        raise InputError(
            "the bounds need powers that meet every constraint with room (a Slater point); "
            "there are none"
        )
    b_zeta_star = multiplier_bound(scenario.network, slater)
    first, largest = _realised_norms(trace, optimal_x)
    rho = _multiplier_margin(options, b_zeta_star, largest["multipliers"])
    b_zeta = max(b_zeta_star + rho.value, largest["multipliers"])
    return {
        "alpha": Constant(scenario.rule.step_size, "the scenario"),
        "beta": Constant(scenario.spec.algorithm.forgetting, "the scenario"),
        "r": Constant(largest["gradient_error"], "the run's realised errors"),
        "epsilon": Constant(largest["dual_gradient_error"], "the run's realised errors"),
        "B_L": Constant(largest["gradient_norm"], "true gradients at the run's iterates"),
        "B_d": Constant(largest["distance"], "the run's iterates and the optimum"),
        "|x(0) - x*|": Constant(first["distance"], "the first iterate and the optimum"),
        "|zeta(0)|": Constant(first["multipliers"], "the first iterate"),
        "B_zeta*": Constant(b_zeta_star, "(22) and (37), at a Slater point"),
        "rho": rho,
        "B_zeta": Constant(b_zeta, "B_zeta* + rho, or the run's iterates if larger"),
    }


def _upper_bounds(constants: dict[str, Constant], average: str, t: Array) -> tuple[Array, Array]:
    """The upper bounds on the violation and on the objective of one average, at the slots `t`.

    Each is a term from the starting point that decays, plus a floor due to the errors and the step
    size, plus, for the weighted average, a term due to forgetting.
    """
    alpha = constants["alpha"].value
    beta = constants["beta"].value
    r = constants["r"].value
    epsilon = constants["epsilon"].value
    b_l = constants["B_L"].value
    b_d = constants["B_d"].value
    b_zeta = constants["B_zeta"].value
    x_0 = constants["|x(0) - x*|"].value
    zeta_0 = constants["|zeta(0)|"].value

    if average == "mean":
        decay = 1 / t
        forgetting = np.zeros_like(t)
    else:
        # 1 / S_t, in a form that cannot overflow.
        decay = beta ** (t - 1) * (1 - beta) / (1 - beta**t)
        forgetting = (1 - beta) * (1 - beta ** (t - 1)) / (1 - beta**t)
    start_factor = decay / (2 * alpha)
    forgetting_factor = forgetting / (2 * alpha)
    floor = b_d * r + b_zeta * epsilon + alpha * (np.square(b_l + epsilon) + np.square(b_l + r)) / 2

    violation = (
        ((zeta_0 + b_zeta) ** 2 + x_0**2) * start_factor
        + floor
        + b_zeta * epsilon
        + (2 * b_zeta**2 + b_d**2) * forgetting_factor
    )
    objective = (
        (x_0**2 + zeta_0**2) * start_factor + floor + (b_zeta**2 + b_d**2) * forgetting_factor
    )
    return violation / constants["rho"].value, objective


def _measured_series(
    network: Network, trace: Trace, slots: Sequence[int], optimal_power: Array
) -> dict[str, Array]:
    """The violation of both averages, and their utility's shortfall from the optimum, `[slot]`."""
    header = trace.header
    optimal_utility = network.utility(network.sinr(optimal_power))
    blocks: dict[str, list[Array]] = {}
    for first in range(0, len(slots), trace.block_length):
        records = trace.at(slots[first : first + trace.block_length])
        for average in AVERAGES:
            y = header.column(records, f"{average}_y")
            z = header.column(records, f"{average}_z") if "z" in header.primal else None
            violation = network.violation(network.reception(np.exp(y)), z)
            shortfall = optimal_utility - relaxed_utility(network, y, z)
            blocks.setdefault(f"{average}_violation", []).append(violation)
            blocks.setdefault(f"{average}_objective", []).append(shortfall)
    return {name: np.concatenate(parts) for name, parts in blocks.items()}
