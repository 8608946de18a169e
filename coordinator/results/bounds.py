"""Propositions 1 and 2: bounds on the violation and the objective of both averages, beside what a run measured.

(24) and (28) are printed without the square on ||x(0) - x*||; their proof, at (51), has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from ...nodes.rules.base import RuleOptions
from ...nodes.rules.catalogue import RULES
from ..log.trace import AVERAGES, Trace
from ..reference.feasibility.phase_one import multiplier_bound, relaxed_utility, slater_point
from ..reference.objectives.utility import quick_optimum
from ..scenario.checks.remedies import Remedy
from ..scenario.model import Scenario


class Constant(NamedTuple):
    value: float
    source: str


@dataclass(frozen=True, eq=False)
class Bounds:
    """The paper's Propositions 1 and 2: how far its two averages can be from the limits and the optimum under errors.

    Attributes:
        slots: `[slot]`, those at which they were worked out.
        series: Arrays `[slot]`, without a unit. A key starts with `mean_` or `weighted_`. It ends in `violation` or
            `objective` (the optimal utility less the run's) as measured, or in their bounds: `violation_bound`,
            `objective_upper` or `objective_lower`.
        constants: Each constant of the bounds by its name in the paper, with its `value` and `source`.

    Example:
        >>> series = sinrlab.run("paper-errors", engine="inline", slots=50).bounds().series
        >>> bool((series["mean_violation"] <= series["mean_violation_bound"]).all())
        True
    """

    slots: Array
    series: dict[str, Array]
    constants: dict[str, Constant]


def why_no_bounds(scenario: Scenario) -> str | None:
    spec = scenario.spec
    if scenario.network.links.has_local_optima:
        return "the bounds are proved only for a convex problem, and the rate breaks condition C1 (concave in ln SINR)"
    if not (RULES.is_built_in(scenario.method.name) and scenario.rule.covered_by_propositions):
        return 'the bounds are proved only for method = "gradient"'
    if spec.changes or scenario.timeline.continuous:
        return "the bounds are proved only for a network that does not change"
    if not scenario.epochs[0].active.all() or any(
        fault.kind in ("crash", "restart") for fault in scenario.faults
    ):
        return "the bounds are proved only while every link keeps its state and its place in the network"
    if not scenario.network.links.is_ordinary:
        return (
            "the bounds are proved only if every direct gain, power limit and weight is above zero"
        )
    return None


def _realised(trace: Trace, best: Array) -> dict[str, float]:
    """The largest value, over the run, of each quantity that the assumptions bound."""
    header = trace.header
    largest: dict[str, float] = {}
    for records in trace.blocks():
        table = records["table"]
        duals = table[:, len(header.primal) : len(header.primal) + len(header.dual)].copy()
        if header.channels > 1:
            duals[:, :2, 1:] = 0.0  # nu and lambda are stored for each channel but exist once.
        sizes = {
            "distance": np.sqrt(((table[:, : len(best)] - best) ** 2).sum(axis=(1, 2, 3))),
            "multipliers": np.sqrt((duals**2).sum(axis=(1, 2, 3))),
        }
        if not largest:
            largest = {f"first_{name}": float(size[0]) for name, size in sizes.items()}
        sizes |= {
            name: records[name]
            for name in ("gradient_norm", "gradient_error", "dual_gradient_error")
        }
        largest |= {
            name: max(largest.get(name, 0.0), float(size.max())) for name, size in sizes.items()
        }
    return largest


def _constants(
    scenario: Scenario, trace: Trace, options: RuleOptions, best: Array
) -> dict[str, Constant]:
    if (slater := slater_point(scenario.network)) is None:
        raise InputError(
            "the bounds need powers that keep every limit with room (a Slater point); there are none"
        )
    optimal = multiplier_bound(scenario.network, slater)
    seen = _realised(trace, best)
    if options.multipliers == "orthant":
        margin = Constant(
            max(optimal, seen["multipliers"] - optimal), "B_zeta*, or more if the iterates need it"
        )
    elif options.multiplier_bound > optimal:
        margin = Constant(
            options.multiplier_bound - optimal, f"the {options.multipliers}'s size less B_zeta*"
        )
    else:
        larger = {"algorithm.multiplier_bound": float(f"{2 * optimal:.2g}")}
        raise InputError(
            f"the bounds need algorithm.multiplier_bound above {optimal:.6g}, the most that the "
            f"optimum may need; {Remedy.LARGER_MULTIPLIER_SET.text(larger)}"
        )
    iterates = "the run's iterates"
    return {
        "alpha": Constant(scenario.rule.step_size, "the scenario"),
        "beta": Constant(scenario.spec.algorithm.forgetting, "the scenario"),
        "r": Constant(seen["gradient_error"], "the run's realised errors"),
        "epsilon": Constant(seen["dual_gradient_error"], "the run's realised errors"),
        "B_L": Constant(seen["gradient_norm"], f"true gradients at {iterates}"),
        "B_d": Constant(seen["distance"], f"{iterates} and the optimum"),
        "|x(0) - x*|": Constant(seen["first_distance"], "the first iterate and the optimum"),
        "|zeta(0)|": Constant(seen["first_multipliers"], "the first iterate"),
        "B_zeta*": Constant(optimal, "(22) and (37), at powers with room under every limit"),
        "rho": margin,
        "B_zeta": Constant(
            max(optimal + margin.value, seen["multipliers"]),
            f"B_zeta* + rho, or {iterates} if larger",
        ),
    }


def bounds_of(
    scenario: Scenario, trace: Trace, options: RuleOptions, slots: Sequence[int]
) -> Bounds:
    """At these slots, each at least 1."""
    if reason := why_no_bounds(scenario):
        raise InputError(reason)
    network, header = scenario.network, trace.header
    optimum = quick_optimum(network)
    if not optimum.valid:
        raise InputError("the bounds need an optimum, and the relaxation is slack")
    best = np.log([optimum.power, network.interference(optimum.power)])[: len(header.primal)]
    constants = _constants(scenario, trace, options, best)
    alpha, beta, r, epsilon, b_l, b_d, x_0, zeta_0, b_star, rho, b_zeta = (
        c.value for c in constants.values()
    )
    t = np.array(slots, dtype=float)
    # 1 / S_t, in a form that cannot overflow.
    decay = {"mean": 1 / t, "weighted": beta ** (t - 1) * (1 - beta) / (1 - beta**t)}
    memory = {"mean": 0.0, "weighted": (1 - beta) * (1 - beta ** (t - 1)) / (1 - beta**t)}
    floor = b_d * r + b_zeta * epsilon + alpha * (np.square(b_l + epsilon) + np.square(b_l + r)) / 2
    series: dict[str, Array] = {}
    for average in AVERAGES:
        start, kept = decay[average] / (2 * alpha), memory[average] / (2 * alpha)
        violation = (
            ((zeta_0 + b_zeta) ** 2 + x_0**2) * start
            + floor
            + b_zeta * epsilon
            + (2 * b_zeta**2 + b_d**2) * kept
        )
        series[f"{average}_violation_bound"] = violation / rho
        series[f"{average}_objective_upper"] = (
            (x_0**2 + zeta_0**2) * start + floor + (b_zeta**2 + b_d**2) * kept
        )
    measured: dict[str, list[Array]] = {}
    optimal_value = -network.utility(network.sinr(optimum.power))
    for first in range(0, len(slots), trace.block_length):
        records = trace.at(slots[first : first + trace.block_length])
        for average in AVERAGES:
            y = header.column(records, f"{average}_y")
            z = header.column(records, f"{average}_z") if "z" in header.primal else None
            measured.setdefault(f"{average}_violation", []).append(
                network.violation(network.reception(np.exp(y)), z)
            )
            measured.setdefault(f"{average}_objective", []).append(
                -relaxed_utility(network, y, z) - optimal_value
            )
    series |= {name: np.concatenate(parts) for name, parts in measured.items()}
    series |= {
        f"{average}_objective_lower": -b_star * series[f"{average}_violation"]
        for average in AVERAGES
    }
    return Bounds(t, dict(sorted(series.items())), constants)
