"""Objectives by name."""

from ....nodes.base.errors import InputError
from .base import Objective
from .energy_efficiency import EnergyEfficiency
from .max_min import MaxMin
from .min_power import MinPower
from .over_time import ProportionalFair
from .utility import SumUtility

OBJECTIVES: dict[str, Objective] = {
    objective.name: objective
    for objective in (SumUtility(), MinPower(), MaxMin(), EnergyEfficiency(), ProportionalFair())
}


def objective_named(name: str) -> Objective:
    if name not in OBJECTIVES:
        raise InputError(f"the objective must be one of {', '.join(OBJECTIVES)}, not {name!r}")
    return OBJECTIVES[name]
