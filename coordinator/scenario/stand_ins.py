"""Tables of a user's utilities, which let a run folder be read where their code is missing or has changed."""

import hashlib
import io
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any, cast

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import ARRAYS, Array, Ops, Value
from ...nodes.problem.utilities import UTILITIES, Utility, UtilitySpec
from ...nodes.rules.base import Goal

# ln SINR from -300 to 300 dB, and then an SINR of 0. A quintic spline through it is good to about 1e-10.
_GRID = np.arange(-70 * 32, 70 * 32 + 1) / 32
_SINRS = np.append(np.exp(_GRID), 0.0)[None]


def _table(spec: UtilitySpec) -> Array:
    utility = spec.build()
    with np.errstate(all="ignore"):
        return np.vstack(
            [utility.value(_SINRS, ARRAYS) + 0 * _SINRS, utility.slope(_SINRS, ARRAYS) + 0 * _SINRS]
        )


def _key(spec: UtilitySpec) -> str:
    return hashlib.sha256(repr(tuple(spec)).encode()).hexdigest()[:16]


def tabulate(specs: Iterable[UtilitySpec]) -> bytes | None:
    """An .npz file of those that are not built in, if there are any."""
    tables: dict[str, Any] = {
        _key(spec): _table(spec) for spec in specs if not UTILITIES.is_built_in(spec.name)
    }
    np.savez_compressed(file := io.BytesIO(), **tables)
    return file.getvalue() if tables else None


def _tabulated(table: Array) -> type[Utility]:
    known = np.isfinite(table[:, :-1]).all(axis=0)
    value, slope = (
        import_module("scipy.interpolate").make_interp_spline(_GRID[known], row[:-1][known], k=5)
        for row in table
    )
    low, high = _GRID[known][[0, -1]]

    class Tabulated(Utility):
        def value(self, sinr: Value, ops: Ops) -> Value:
            with np.errstate(all="ignore"):
                inside = np.clip(np.log(sinr), low, high)
                beyond: Value = slope(inside) * (np.log(sinr) - inside)
                return ARRAYS.where(sinr > 0, value(inside) + beyond, table[0, -1])[()]

        def slope(self, sinr: Value, ops: Ops) -> Value:
            with np.errstate(all="ignore"):
                return slope(np.clip(np.log(sinr), low, high))[()]

    return Tabulated


class Reading:
    """What a run folder keeps in place of its plug-ins: the rule's declarations, and the utilities' tables."""

    def __init__(
        self, objective: Goal | None, tables: dict[str, Array], undefended: Iterable[str] = ()
    ) -> None:
        self.objective: Goal | None = objective
        self.undefended = tuple(undefended)
        self._tables = tables
        self._names: dict[UtilitySpec, str] = {}

    def document(self, written: Any) -> Any:
        """With each utility under a name by which it can be had: its own, if that is still the same function."""
        if isinstance(written, list):
            return [self.document(item) for item in cast(list[Any], written)]
        if not isinstance(written, dict) or not self._tables:
            return cast(Any, written)
        table = {key: self.document(value) for key, value in cast(dict[str, Any], written).items()}
        if "utility" in table:
            spec = UtilitySpec(table["utility"], table.get("alpha"))
            if spec not in self._names and _key(spec) in self._tables:
                self._names[spec] = self._find(spec, self._tables[_key(spec)])
            table["utility"] = self._names.get(spec, spec.name)
        return table

    def _find(self, spec: UtilitySpec, table: Array) -> str:
        with suppress(InputError):
            # Only plug-ins have tables, so a built-in utility of this name came later.
            is_plugin = not UTILITIES.is_built_in(spec.name)
            if is_plugin and np.allclose(_table(spec), table, rtol=1e-12, atol=0, equal_nan=True):
                return spec.name
        name = f"{spec.name} as stored ({hashlib.sha256(table.tobytes()).hexdigest()[:8]})"
        UTILITIES.register(name, _tabulated(table))
        return name
