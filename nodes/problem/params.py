"""What links know about themselves, as plain data. Powers are in mW and ratios are linear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from ..base.numerics import Array
from .utilities import UtilitySpec, wrong_shape

Problem: TypeAlias = Literal["sharing", "typical"]

PER_CHANNEL = {
    "direct": np.nan,
    "noise": np.nan,
    "mask": np.inf,
    "p_min": 0.0,
    "p_init": np.nan,
    "interference_max": np.inf,
    "q_min": 0.0,
    "q_max": np.inf,
}
PER_LINK = {
    "weight": 1.0,
    "p_max": np.nan,
    "sinr_min": 0.0,
    "sinr_max": np.inf,
    "received_max": np.inf,
    "interference_total_max": np.inf,
    "qos_min": -np.inf,
    "qos_max": np.inf,
}
_UTILITY_FIELDS = ("utility", "qos_min_utility", "qos_max_utility")


@dataclass(frozen=True, eq=False)
class LinkParams:
    """The own parameters of one link or many. `PER_CHANNEL` and `PER_LINK` give the value that means "no limit".

    With one channel, only `sinr_min`, `sinr_max` and `interference_max` limit quality and interference. With many,
    `qos_min` and `qos_max` take the place of the first two.
    """

    # Shape (channels, links).
    direct: Array
    noise: Array
    mask: Array
    p_min: Array
    p_init: Array
    interference_max: Array
    q_min: Array
    q_max: Array
    """With `q_min`, the range (35) of the auxiliary variable when compact sets are asked for."""
    # Shape (links,).
    weight: Array
    p_max: Array
    sinr_min: Array
    sinr_max: Array
    received_max: Array
    interference_total_max: Array
    qos_min: Array
    qos_max: Array
    utility: tuple[UtilitySpec, ...]
    qos_min_utility: tuple[UtilitySpec, ...]
    qos_max_utility: tuple[UtilitySpec, ...]

    @classmethod
    def build(cls, direct: Array, **given: Any) -> Self:
        """Broadcast what is given and leave out other limits. The first power defaults to 1% of the budget."""
        channels, links = direct.shape
        given["direct"] = direct
        values: dict[str, Any] = {name: tuple(given.pop(name, [UtilitySpec()] * links)) for name in _UTILITY_FIELDS}
        for defaults, shape in ((PER_CHANNEL, direct.shape), (PER_LINK, (links,))):
            for name, default in defaults.items():
                values[name] = np.array(np.broadcast_to(given.pop(name, default), shape), dtype=np.float64)
        usual = np.maximum(0.01 * np.minimum(values["p_max"] / channels, values["mask"]), values["p_min"])
        values["p_init"] = np.where(np.isnan(values["p_init"]), usual, values["p_init"])
        return cls(**values, **given)

    @property
    def channels(self) -> int:
        return self.direct.shape[0]

    @property
    def count(self) -> int:
        return self.direct.shape[1]

    def nonconvex_utilities(self) -> list[str]:
        """The names of those that break condition C1."""
        return wrong_shape(self.utility + self.qos_min_utility) + wrong_shape(self.qos_max_utility, concave=False)

    def select(self, links: Sequence[int]) -> Self:
        """The parameters of these links alone."""
        values: dict[str, Any] = {name: getattr(self, name)[..., links] for name in (*PER_CHANNEL, *PER_LINK)}
        values |= {name: tuple(getattr(self, name)[link] for link in links) for name in _UTILITY_FIELDS}
        return type(self)(**values)

    def to_wire(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value if name in _UTILITY_FIELDS else value.tolist() for name, value in values.items()}

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {name: np.array(wire[name], dtype=np.float64) for name in (*PER_CHANNEL, *PER_LINK)}
        values |= {name: tuple(UtilitySpec(*spec) for spec in wire[name]) for name in _UTILITY_FIELDS}
        return cls(**values)
