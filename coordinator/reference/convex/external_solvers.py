"""The optimum by a library, as a check on `newton.py`.

The problem is that of `program.py`, in y = ln power and z = ln of a bound on interference plus
noise. It is stated afresh for CVXPY with Clarabel. Where a utility has no conic form, SciPy's SLSQP
is given the `Program` itself.

Both return powers in mW, `[channel, link]`. Their tolerances are partly absolute, so they take the
`objective_scale` of `Program` near the optimum. CVXPY is slow to import, so it is imported on use
and passed around as `cp`.
"""

import warnings
from importlib import import_module
from typing import Any

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.limits import QualityLimit, ReceiverLimit
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Monitors, Network
from .newton import SolverError, solve_phase_one
from .program import Program

_CONIC_UTILITIES = ("log", "alpha", "rate", "linear")


def is_conic(network: Network) -> bool:
    """Whether CVXPY can express all of the network's utilities."""
    return all(spec.name in _CONIC_UTILITIES for spec in network.links.utilities())


def _summed_utility(cp: Any, spec: UtilitySpec, log_sinr: Any) -> Any:
    if spec.name == "log":
        return cp.sum(log_sinr)
    if spec.name == "alpha":
        return cp.sum(cp.exp(spec.alpha * log_sinr) / spec.alpha)
    if spec.name == "rate":
        return cp.sum(cp.logistic(log_sinr - np.log(spec.snr_gap)))
    return cp.sum(cp.exp(log_sinr))


# In these three functions `link` holds one link, and y, z and `log_sinr` are its own, `[channel]`.


def _power_constraints(cp: Any, link: LinkParams, y: Any) -> list[Any]:
    constraints = [y <= np.log(link.ceiling[:, 0])]
    if link.channels > 1:
        constraints.append(cp.log_sum_exp(y) <= np.log(link.p_max[0]))
    for channel in np.flatnonzero(link.p_min):
        constraints.append(y[channel] >= np.log(link.p_min[channel, 0]))
    return constraints


def _quality_constraints(cp: Any, link: LinkParams, log_sinr: Any) -> list[Any]:
    constraints: list[Any] = []
    for limit, bound in link.limits(QualityLimit):
        levels, measures = limit.as_sum(bound)
        quality = _summed_utility(cp, measures[0], log_sinr)
        constraints.append(quality >= levels[0] if limit.is_floor else quality <= levels[0])
    return constraints


def _receiver_constraints(cp: Any, link: LinkParams, z: Any, log_sinr: Any) -> list[Any]:
    constraints: list[Any] = []
    for limit, bound in link.limits(ReceiverLimit):
        parts = ((limit.of_signal, log_sinr + z), (limit.of_interference, z))
        for row in np.flatnonzero(limit.is_set(bound)):
            channels = slice(row, row + 1) if limit.per_channel else slice(None)
            terms = cp.hstack([np.log(factor) + part[channels] for factor, part in parts if factor])
            log_received = terms if terms.size == 1 else cp.log_sum_exp(terms)
            constraints.append(log_received <= np.log(bound.values.flat[row]))
    return constraints


def _interference_constraint(
    cp: Any, network: Network, channel: int, link: int, y: Any, z: Any
) -> Any:
    """That exp(z) is at least the interference plus noise at one receiver."""
    sources = np.flatnonzero(network.coupling[channel, :, link])
    terms = [np.log(network.links.noise[channel, link : link + 1])]
    if len(sources):
        terms.append(np.log(network.coupling[channel, sources, link]) + y[channel, sources])
    return cp.sum(cp.exp(cp.hstack(terms) - z[channel, link])) <= 1


def _monitor_constraints(cp: Any, monitors: Monitors, y: Any) -> list[Any]:
    constraints: list[Any] = []
    for limit, bound in monitors.limits():
        # An index is [channel, monitor], or [monitor] for a constraint on the sum over channels.
        for index in np.argwhere(limit.is_set(bound)).tolist():
            monitor = index[-1]
            channels = [index[0]] if limit.per_channel else range(monitors.params.channels)
            gains = monitors.gains[..., monitor]
            noise = monitors.params.noise[channels, monitor].sum()
            room = bound.values[tuple(index)] / limit.of_interference - noise
            terms = [
                np.log(gains[channel, link]) + y[channel, link]
                for channel in channels
                for link in np.flatnonzero(gains[channel])
            ]
            if terms:
                constraints.append(cp.log_sum_exp(cp.hstack(terms)) <= np.log(room))
    return constraints


def by_clarabel(network: Network, objective_scale: float) -> Array:
    """The optimal powers of a network that `is_conic`."""
    cp: Any = import_module("cvxpy")
    links = network.links
    # Offsets from full power keep the variables near 0, whatever the size of the gains.
    y_max = np.log(links.ceiling)
    y = cp.Variable(y_max.shape) + y_max
    z = cp.Variable(y_max.shape) + np.log(network.interference(np.exp(y_max)))
    log_sinr = np.log(links.direct) + y - z

    constraints = [] if network.monitors is None else _monitor_constraints(cp, network.monitors, y)
    utility: Any = 0.0
    for link in range(network.size):
        params = links.select([link])
        constraints += _power_constraints(cp, params, y[:, link])
        constraints += _quality_constraints(cp, params, log_sinr[:, link])
        constraints += _receiver_constraints(cp, params, z[:, link], log_sinr[:, link])
        for channel in range(network.channels):
            constraints.append(_interference_constraint(cp, network, channel, link, y, z))
        utility += links.weight[link] * _summed_utility(cp, links.utility[link], log_sinr[:, link])

    problem = cp.Problem(cp.Maximize(utility * links.direct.size / objective_scale), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    except cp.SolverError as error:
        raise SolverError(f"Clarabel failed: {error}") from None
    if y.value is None:
        raise SolverError(f"Clarabel ended with status {problem.status}")
    return np.exp(y.value)


def by_scipy(network: Network, objective_scale: float) -> Array:
    """The optimal powers by SLSQP. Its variables are y and z, and the program's t is held at 0."""
    optimize: Any = import_module("scipy.optimize")
    program = Program(network)
    factor = program.powers / objective_scale

    def objective_and_gradient(y_and_z: Array) -> tuple[float, Array]:
        x = np.append(y_and_z, 0.0)
        return factor * program.objective(x), factor * program.derivatives(x).gradient[:-1]

    def slack(y_and_z: Array) -> Array:
        return -program.values(np.append(y_and_z, 0.0))

    def slack_jacobian(y_and_z: Array) -> Array:
        return -program.derivatives(np.append(y_and_z, 0.0)).jacobian[:, :-1]

    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(
            objective_and_gradient,
            solve_phase_one(program).x[:-1],
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
            options={"maxiter": 500, "ftol": 1e-13},
        )
        y, _ = program.split(result.x)
        return np.exp(y)
