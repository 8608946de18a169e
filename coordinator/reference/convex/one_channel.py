"""`Program` on one channel, with its constraints written out as matrices once. That makes it several times faster.

There every constraint is `ln(weights @ e^x + constant) + linear @ x`, less a level. The matrices are read off
`Program.rows`, so a new kind of limit needs nothing here.
"""

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.limits import SummedQualityLimit
from ...radio.network import Network
from .program import Derivatives, Program, Rows, second_derivative

_MOST_LINKS = 100
# So many nepers below the noise, each sum is its constant alone.
_SILENCE = 60.0


class OneChannelProgram(Program):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        with np.errstate(all="ignore"):
            self._origin = origin = Program(network).interior()
            rows, quiet = self.rows(origin, derivatives=True), origin.copy()
            quiet[:-1] -= np.log(
                network.interference(np.exp(self.split(origin)[0])) / network.links.noise
            ).max()
            quiet[:-1] -= _SILENCE
            quiet_rows = self.rows(quiet, derivatives=True)
        self._levels = np.concatenate([own.value for own in rows])
        self._linear = np.vstack([own.linear for own in rows if own.linear is not None])
        self._sums = np.flatnonzero(
            np.concatenate([np.full(len(own.value), own.shares is not None) for own in rows])
        )
        self._weights = np.vstack([own.shares for own in rows if own.shares is not None])
        change = (
            np.concatenate([own.value for own in quiet_rows])
            - self._levels
            - self._linear @ (quiet - origin)
        )
        quiet_shares = np.vstack([own.shares for own in quiet_rows if own.shares is not None]).sum(
            axis=1
        )
        self._constants = np.where(quiet_shares < 0.5, np.exp(change[self._sums]), 0.0)
        self._y_and_z = np.arange(self.count), np.arange(self.count) + self.count

    def split(self, x: Array) -> tuple[Array, Array]:
        return x[None, : self.count], x[None, self.count : -1]

    def sinr(self, x: Array) -> Array:
        return self.network.links.direct * np.exp(x[: self.count] - x[self.count : -1])

    def _growth(self, x: Array) -> Array:
        growth = np.exp(x - self._origin)
        growth[-1] = 0.0
        return growth

    def values(self, x: Array) -> Array:
        values = self._levels + self._linear @ (x - self._origin)
        values[self._sums] += np.log(self._weights @ self._growth(x) + self._constants)
        return values

    def derivatives(self, x: Array) -> Derivatives:
        sinr, local, growth = self.sinr(x), self.network.local, self._growth(x)
        shares = self._weights * growth / (self._weights @ growth + self._constants)[:, None]
        jacobian, marginal = self._linear.copy(), local.marginal(sinr)[0]
        jacobian[self._sums] += shares
        rows = [Rows("", self._sums, self._levels, shares=shares)]
        bend = -local.weight * second_derivative(local.utility, sinr)
        return Derivatives(np.concatenate([-marginal, marginal, [0.0]]), jacobian, rows, bend)

    def hessian(self, at: Derivatives, multipliers: Array, with_objective: bool) -> Array:
        shares, (y, z) = at.rows[0].shares, self._y_and_z
        assert shares is not None
        weighted = shares.T * multipliers[self._sums]
        hessian = np.diag(weighted.sum(axis=1)) - weighted @ shares
        if with_objective and (bend := np.maximum(at.bend[0], 0.0)).any():
            for first, second, sign in ((y, y, 1), (z, z, 1), (y, z, -1), (z, y, -1)):
                hessian[first, second] += sign * bend
        return hessian


def program_for(network: Network) -> Program:
    """A large network spends its time on linear algebra anyway."""
    simple = (
        network.channels == 1
        and network.size <= _MOST_LINKS
        and not network.links.limits(SummedQualityLimit)
    )
    return OneChannelProgram(network) if simple else Program(network)
