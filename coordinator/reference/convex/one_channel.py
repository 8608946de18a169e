"""`Program` on one channel, made several times faster by writing out its constraints once.

On one channel, with d = x - origin for any fixed origin, every constraint has the form

    g(x) = g(origin) + linear @ d + ln(weights @ exp(d) + constant),

where some rows have no logarithm. The matrices are read off `Program.rows` at the origin, so a new
kind of constraint needs nothing here.
"""

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.limits import SummedQualityLimit
from ...radio.network import Network
from .program import Derivatives, Program, Rows

_MOST_LINKS = 100
"""A larger network spends its time on linear algebra anyway."""
_NEPERS_BELOW_NOISE = 60.0
"""With every term this small, a sum is its constant alone."""


def _all_values(rows: list[Rows]) -> Array:
    return np.concatenate([kind.value for kind in rows])


def _all_shares(rows: list[Rows]) -> Array:
    return np.vstack([kind.shares for kind in rows if kind.shares is not None])


class OneChannelProgram(Program):
    """It needs one channel, and no constraint on summed quality."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        with np.errstate(all="ignore"):
            self._origin = Program(network).interior()
            rows = self.rows(self._origin, derivatives=True)
        self._values_at_origin = _all_values(rows)
        self._linear = np.vstack([kind.linear for kind in rows if kind.linear is not None])
        has_sum = [np.full(len(kind.value), kind.shares is not None) for kind in rows]
        self._rows_with_sum = np.flatnonzero(np.concatenate(has_sum))
        self._weights = _all_shares(rows)
        self._constants = self._measured_constants()

    def _measured_constants(self) -> Array:
        """Each sum's constant, from its value at a point where all its terms are negligible.

        It is 1 minus the sum of the row's weights, but a small one would round away in that form.
        """
        network = self.network
        y, _ = self.split(self._origin)
        quiet = self._origin.copy()
        with np.errstate(all="ignore"):
            quiet[:-1] -= np.log(network.interference(np.exp(y)) / network.links.noise).max()
            quiet[:-1] -= _NEPERS_BELOW_NOISE
            rows = self.rows(quiet, derivatives=True)
        log_sums = (
            _all_values(rows) - self._values_at_origin - self._linear @ (quiet - self._origin)
        )
        # Without a constant, the terms are still the whole sum.
        has_constant = _all_shares(rows).sum(axis=1) < 0.5
        return np.where(has_constant, np.exp(log_sums[self._rows_with_sum]), 0.0)

    def split(self, x: Array) -> tuple[Array, Array]:
        return x[None, : self.powers], x[None, self.powers : -1]

    def _growth(self, x: Array) -> Array:
        """exp(x - origin), but 0 for t, which is in no sum."""
        growth = np.exp(x - self._origin)
        growth[-1] = 0.0
        return growth

    def values(self, x: Array) -> Array:
        values = self._values_at_origin + self._linear @ (x - self._origin)
        values[self._rows_with_sum] += np.log(self._weights @ self._growth(x) + self._constants)
        return values

    def derivatives(self, x: Array) -> Derivatives:
        growth = self._growth(x)
        shares = self._weights * growth / (self._weights @ growth + self._constants)[:, None]
        jacobian = self._linear.copy()
        jacobian[self._rows_with_sum] += shares
        # These rows only carry the shares to `hessian`.
        sums = Rows("sums", self._rows_with_sum, self._values_at_origin, shares=shares)
        return self._with_objective(x, jacobian, [sums])

    def hessian(self, derivatives: Derivatives, multipliers: Array, with_objective: bool) -> Array:
        shares = derivatives.rows[0].shares
        assert shares is not None
        weighted = shares.T * multipliers[self._rows_with_sum]
        hessian = np.diag(weighted.sum(axis=1)) - weighted @ shares
        if not with_objective:
            return hessian
        curvature = np.maximum(derivatives.curvature[0], 0.0)
        if curvature.any():
            y, z = self._y_index[0], self._z_index[0]
            hessian[y, y] += curvature
            hessian[z, z] += curvature
            hessian[y, z] -= curvature
            hessian[z, y] -= curvature
        return hessian


def program_for(network: Network) -> Program:
    """The fastest form of the network's program."""
    is_simple = network.channels == 1 and not network.links.limits(SummedQualityLimit)
    if is_simple and network.size <= _MOST_LINKS:
        return OneChannelProgram(network)
    return Program(network)
