"""What the links are told at the start of a run, on either engine."""

import math

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.faults.inbox import Policy
from ...nodes.link.settings import LinkSettings
from ...nodes.rules.base import RuleOptions
from ..radio.timeline import Timeline
from ..reference.feasibility import slater_point
from ..results.bounds import multiplier_bound
from ..scenario.model import Scenario


def rule_options(scenario: Scenario) -> RuleOptions:
    algorithm = scenario.spec.algorithm
    bound = algorithm.multiplier_bound or math.inf
    if algorithm.multipliers != "orthant" and algorithm.multiplier_bound is None:
        if (slater := slater_point(scenario.network)) is None:
            raise InputError(
                f"{scenario.source}: algorithm.multiplier_bound: there is no Slater point to take it from by (22); "
                "give it"
            )
        # The margin in (21) and (31) is taken equal to the bound, which makes (24) smallest.
        bound = 2 * multiplier_bound(scenario.network, slater)
    return RuleOptions(algorithm.step, algorithm.multipliers, bound)


def link_settings(timeline: Timeline, seeds: list[int], lossy: bool = False) -> LinkSettings:
    scenario = timeline.scenario
    spec = scenario.spec
    return LinkSettings(
        links=list(range(scenario.size)),
        network_size=scenario.size,
        seeds=seeds,
        problem=scenario.network.problem,
        method=spec.algorithm.method,
        options=rule_options(scenario),
        exchange=spec.algorithm.exchange,
        faults=scenario.faults,
        policy=Policy(**spec.receiver.model_dump()),
        hears=np.any(scenario.network.cross, axis=0) if spec.algorithm.exchange == "broadcast" else None,
        absences=timeline.absences(),
        lossy=lossy,
    )
