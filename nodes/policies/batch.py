"""The observations of a group of links, with one row for each link and trial."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base import draws
from ..base.numerics import AnyArray, Array
from .observation import Observation

START = 0
"""The number of the call of `start`. Those of `send` and `act` count on from it."""
# It keeps a policy's draws apart from those of faults, fading and layouts.
_POLICY_STREAM = 0x706F6C


class BatchRandom:
    """Like NumPy's `Generator`, but each row of a result comes from that row's link alone."""

    def __init__(self, keys: draws.Keys) -> None:
        self._keys = keys
        self._count = 0

    def _draw(self, size: int | tuple[int, ...], is_normal: bool) -> Array:
        shape = (size,) if isinstance(size, int) else tuple(size)
        count = int(np.prod(shape))
        distribution = draws.normal if is_normal else draws.uniform
        values = distribution(self._keys, self._count, count)
        self._count += count
        return values.T.reshape(len(self._keys), *shape)

    def random(self, size: int | tuple[int, ...] = ()) -> Array:
        return self._draw(size, is_normal=False)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: int | tuple[int, ...] = ()) -> Array:
        return low + (high - low) * self.random(size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: int | tuple[int, ...] = ()) -> Array:
        return loc + scale * self._draw(size, is_normal=True)

    def integers(self, low: Any, high: Any = None, size: int | tuple[int, ...] = ()) -> AnyArray:
        if high is None:
            return self.integers(0, low, size)
        return np.floor(self.uniform(low, high, size)).astype(np.int64)


def _with_python_numbers(columns: dict[str, AnyArray]) -> dict[str, Any]:
    """A column with one number in each row becomes a list."""
    return {
        name: column.tolist() if column.ndim == 1 else column for name, column in columns.items()
    }


def _row_of(columns: dict[str, Any], row: int) -> dict[str, Any]:
    return {
        name: column[row] if type(column) is list else column[row].copy()
        for name, column in columns.items()
    }


@dataclass(frozen=True, eq=False)
class ObservationBatch:
    """One slot's observations. The policy gets copies, so it cannot change them for a later call.

    Attributes:
        seeds: `[row]`: the seed of each row's trial.
        columns: The other fields of an `Observation`, each with the rows as its first axis.
        limits: The same for `Observation.limits`.
    """

    slot: int
    links: int
    seeds: AnyArray
    columns: dict[str, AnyArray]
    limits: dict[str, AnyArray]
    gains_in: Array | None

    @cached_property
    def _python_columns(self) -> dict[str, Any]:
        return _with_python_numbers(self.columns)

    @cached_property
    def _python_limits(self) -> dict[str, Any]:
        return _with_python_numbers(self.limits)

    def link_of(self, row: int) -> int:
        return int(self.columns["index"][row])

    def one(self, row: int, call: int) -> Observation:
        """For one link. `call` numbers the calls of a slot, so that each has its own draws."""
        fields = _row_of(self._python_columns, row)
        levels = fields["power_levels"]
        if len(levels):
            fields["power_levels"] = levels[~np.isnan(levels)]
        users = fields["station_links"]
        if len(users):
            fields["station_links"] = users[users >= 0]
        entropy = [_POLICY_STREAM, int(self.seeds[row]), fields["index"], self.slot, call]
        return Observation(
            slot=self.slot,
            links=self.links,
            limits=_row_of(self._python_limits, row),
            _gains_in=None if self.gains_in is None else self.gains_in[row].copy(),
            _make_rng=partial(np.random.default_rng, entropy),
            **fields,
        )

    def many(self, rows: AnyArray | slice, call: int) -> Observation:
        """For the links in these rows, as one batch. A slice gives views instead of copies."""

        def make_rng() -> BatchRandom:
            indices = self.columns["index"][rows]
            keys = draws.keys_of(_POLICY_STREAM, self.seeds[rows], indices, self.slot, call)
            return BatchRandom(keys)

        return Observation(
            slot=self.slot,
            links=self.links,
            limits={key: values[rows] for key, values in self.limits.items()},
            _gains_in=None if self.gains_in is None else self.gains_in[rows],
            _make_rng=make_rng,
            **{name: column[rows] for name, column in self.columns.items()},
        )
