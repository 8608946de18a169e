"""Stand-ins for a user's plug-ins, so that a run folder can be read without their code.

A folder keeps what its rule declared, and a table of each of the user's utilities. Where such a
utility is missing or has changed, a spline through the table takes its place.
"""

import hashlib
import io
from collections.abc import Iterable
from importlib import import_module
from typing import Any, cast

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import ARRAYS, Array, Ops, Value
from ...nodes.problem.utilities import UTILITIES, Utility, UtilitySpec
from ...nodes.rules.base import Goal

_LOG_SINRS = np.arange(-70 * 32, 70 * 32 + 1) / 32
"""About -300 to 300 dB. A quintic spline through these points is good to about 1e-10."""
_TABULATED_SINRS = np.append(np.exp(_LOG_SINRS), 0.0)[None]


def _table_of(spec: UtilitySpec) -> Array:
    """A row of the utility's values and a row of its slopes, at the `_TABULATED_SINRS`."""
    utility = spec.build()
    zeros = np.zeros_like(_TABULATED_SINRS)
    with np.errstate(all="ignore"):
        # Either may be a constant, and the zeros give it the shape of a row.
        values = utility.value(_TABULATED_SINRS, ARRAYS) + zeros
        slopes = utility.slope(_TABULATED_SINRS, ARRAYS) + zeros
    return np.vstack([values, slopes])


def _table_name(spec: UtilitySpec) -> str:
    return hashlib.sha256(repr((spec.name, spec.alpha)).encode()).hexdigest()[:16]


def tabulate(specs: Iterable[UtilitySpec]) -> bytes | None:
    """An .npz file with the tables of those utilities that are not built in, if there are any."""
    plugins = [spec for spec in specs if not UTILITIES.is_built_in(spec.name)]
    if not plugins:
        return None
    tables: dict[str, Any] = {_table_name(spec): _table_of(spec) for spec in plugins}
    file = io.BytesIO()
    np.savez_compressed(file, **tables)
    return file.getvalue()


def _utility_from(table: Array) -> type[Utility]:
    """A utility that interpolates a table, and is linear in ln SINR beyond its ends."""
    make_spline = import_module("scipy.interpolate").make_interp_spline
    values, slopes = table[:, :-1]
    value_at_zero = table[0, -1]
    finite = np.isfinite(values) & np.isfinite(slopes)
    knots = _LOG_SINRS[finite]
    value_spline = make_spline(knots, values[finite], k=5)
    slope_spline = make_spline(knots, slopes[finite], k=5)

    # Indexing by () turns an array with no axes into a number.
    class Tabulated(Utility):
        def value(self, sinr: Value, ops: Ops) -> Value:
            with np.errstate(all="ignore"):
                inside = np.clip(np.log(sinr), knots[0], knots[-1])
                beyond = slope_spline(inside) * (np.log(sinr) - inside)
                value: Array = value_spline(inside) + beyond
                return np.where(sinr > 0, value, value_at_zero)[()]

        def slope(self, sinr: Value, ops: Ops) -> Value:
            with np.errstate(all="ignore"):
                return slope_spline(np.clip(np.log(sinr), knots[0], knots[-1]))[()]

    return Tabulated


def _is_unchanged(spec: UtilitySpec, table: Array) -> bool:
    """Whether the plug-in is here, and is still the function in its stored table."""
    try:
        # Only plug-ins have tables, so a built-in utility of this name came later.
        if UTILITIES.is_built_in(spec.name):
            return False
        return np.allclose(_table_of(spec), table, rtol=1e-12, atol=0, equal_nan=True)
    except InputError:
        return False


def _register_stand_in(spec: UtilitySpec, table: Array) -> str:
    """Registers the tabulated utility under a new name, and returns that."""
    name = f"{spec.name} as stored ({hashlib.sha256(table.tobytes()).hexdigest()[:8]})"
    UTILITIES.register(name, _utility_from(table))
    return name


class StandIns:
    """What a run folder keeps in place of its plug-ins.

    Attributes:
        objective: What the rule declared that it seeks.
        undefended: The keys of the constraints that the rule did not enforce.
    """

    def __init__(
        self, objective: Goal | None, tables: dict[str, Array], undefended: Iterable[str] = ()
    ) -> None:
        """`tables` is the content of the file that `tabulate` made."""
        self.objective: Goal | None = objective
        self.undefended = tuple(undefended)
        self._tables = tables
        self._names: dict[UtilitySpec, str] = {}

    def substituted_in(self, written: Any) -> Any:
        """A document, or a part of one, that names a stand-in for each utility that needs one."""
        if not self._tables:
            return written
        if isinstance(written, list):
            return [self.substituted_in(item) for item in cast(list[Any], written)]
        if not isinstance(written, dict):
            return written
        entries = cast(dict[str, Any], written).items()
        section = {key: self.substituted_in(value) for key, value in entries}
        if "utility" in section:
            section["utility"] = self._name_for(
                UtilitySpec(section["utility"], section.get("alpha"))
            )
        return section

    def _name_for(self, spec: UtilitySpec) -> str:
        if spec not in self._names:
            table = self._tables.get(_table_name(spec))
            if table is None or _is_unchanged(spec, table):
                self._names[spec] = spec.name
            else:
                self._names[spec] = _register_stand_in(spec, table)
        return self._names[spec]
