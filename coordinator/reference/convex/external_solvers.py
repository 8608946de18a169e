"""The optimum by CVXPY with Clarabel, or by SciPy's SLSQP where a utility has no conic form."""

import warnings
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.limits import QualityLimit, ReceiverLimit
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Monitors, Network
from .newton import SolverError, solve_phase_one
from .program import Program

_CONIC = ("log", "alpha", "rate", "linear")


def is_conic(network: Network) -> bool:
    return all(spec.name in _CONIC for spec in network.links.utilities())


def _expression(cp: Any, spec: UtilitySpec, log_sinr: Any) -> Any:
    if spec.name == "alpha":
        return cp.exp(spec.alpha * log_sinr) / spec.alpha
    return (
        log_sinr
        if spec.name == "log"
        else cp.logistic(log_sinr)
        if spec.name == "rate"
        else cp.exp(log_sinr)
    )


def _link_constraints(
    cp: Any, network: Network, link: int, y: Any, z: Any, log_sinr: Any
) -> list[Any]:
    own = network.links.select([link])
    constraints = [y <= network.local.y_max[:, link]]
    if network.channels > 1:
        constraints.append(cp.log_sum_exp(y) <= np.log(own.p_max[0]))
    constraints += [
        y[channel] >= np.log(own.p_min[channel, 0]) for channel in np.flatnonzero(own.p_min)
    ]
    for quality, bound in own.limits(QualityLimit):
        (level,), (measure,) = quality.as_sum(bound)
        summed = cp.sum(_expression(cp, measure, log_sinr))
        constraints.append(summed >= level if quality.is_floor else summed <= level)
    for limit, bound in own.limits(ReceiverLimit):
        shares = ((limit.of_signal, log_sinr + z), (limit.of_interference, z))
        for row in np.flatnonzero(limit.is_set(bound)):
            channels = slice(row, row + 1) if limit.per_channel else slice(None)
            terms = cp.hstack([np.log(share) + term[channels] for share, term in shares if share])
            constraints.append(
                (terms if terms.size == 1 else cp.log_sum_exp(terms))
                <= np.log(bound.values.flat[row])
            )
    return constraints


def _monitor_constraints(cp: Any, monitors: Monitors, y: Any) -> Iterator[Any]:
    for limit, bound in monitors.limits():
        for place in np.argwhere(limit.is_set(bound)).tolist():
            channels = [place[0]] if limit.per_channel else range(len(monitors.gains))
            gains, room = (
                monitors.gains[..., place[-1]],
                bound.values[*place] / limit.of_interference,
            )
            room -= monitors.params.noise[channels, place[-1]].sum()
            terms = [
                np.log(gains[f, i]) + y[f, i] for f in channels for i in np.flatnonzero(gains[f])
            ]
            if terms:
                yield cp.log_sum_exp(cp.hstack(terms)) <= np.log(room)


def by_clarabel(network: Network, worth: float) -> Array:
    """The optimal powers. `worth` scales the objective, since the solver's tolerances are partly absolute."""
    cp: Any = import_module("cvxpy")
    links, shape = network.links, network.links.direct.shape
    # Offsets from full power keep the variables near 0, whatever the size of the gains.
    y = cp.Variable(shape) + network.local.y_max
    z = cp.Variable(shape) + np.log(network.interference(np.exp(network.local.y_max)))
    log_sinr = np.log(links.direct) + y - z
    constraints = [*_monitor_constraints(cp, network.monitors, y)] if network.monitors else []
    utility: Any = 0.0
    for link in range(network.size):
        constraints += _link_constraints(
            cp, network, link, y[:, link], z[:, link], log_sinr[:, link]
        )
        utility += links.weight[link] * cp.sum(
            _expression(cp, links.utility[link], log_sinr[:, link])
        )
        for channel in range(network.channels):
            sources = np.flatnonzero(network.coupling[channel, :, link])
            terms = [np.log(links.noise[channel, link : link + 1])]
            if len(sources):
                terms.append(np.log(network.coupling[channel, sources, link]) + y[channel, sources])
            constraints.append(cp.sum(cp.exp(cp.hstack(terms) - z[channel, link])) <= 1)
    problem = cp.Problem(cp.Maximize(utility * links.direct.size / worth), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    except cp.SolverError as error:
        raise SolverError(f"Clarabel failed: {error}") from None
    if y.value is None:
        raise SolverError(f"Clarabel ended with status {problem.status}")
    return np.exp(y.value)


def by_scipy(network: Network, worth: float) -> Array:
    optimize: Any = import_module("scipy.optimize")
    program = Program(network)
    scale = program.count / worth

    def objective(x: Array) -> tuple[float, Array]:
        whole = np.append(x, 0.0)
        return scale * program.objective(whole), scale * program.derivatives(whole).objective[:-1]

    def room(x: Array) -> Array:
        return -program.values(np.append(x, 0.0))

    def room_jacobian(x: Array) -> Array:
        return -program.derivatives(np.append(x, 0.0)).jacobian[:, :-1]

    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(
            objective,
            solve_phase_one(program).x[:-1],
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room, "jac": room_jacobian},
            options={"maxiter": 500, "ftol": 1e-13},
        )
        return np.exp(program.split(result.x)[0])
