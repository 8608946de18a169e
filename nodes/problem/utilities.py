"""Functions of the SINR: utilities to maximise, and measures of quality for the paper's (7b)."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.numerics import ARRAYS, Condition, Mask, Ops, Value
from ..base.registry import Registry

_SLOPE_ROUNDING = 1e-9


class Utility:
    """The base class of a link's utility: an increasing function u of its linear SINR.

    The SINR is a float or an array, so use `ops.log`, `ops.exp` and the like, which take both.
    The problem is convex if u is concave in ln SINR.

    Attributes:
        alpha: The link's key of that name, for a parameter; None if it is not set.

    Example:
        >>> class Inverse(sinrlab.Utility):
        ...     def value(self, sinr, ops):
        ...         return -1 / sinr
        ...     def slope(self, sinr, ops):
        ...         return 1 / sinr
        >>> sinrlab.register("inverse", Inverse)
        >>> solution = sinrlab.solve("paper", settings={"defaults.utility": "inverse"})
        >>> bool(solution.optimum.utility < 0)
        True
    """

    traceable: bool = False
    """Whether it only does element-wise arithmetic. A link process then runs much faster."""

    def __init__(self, alpha: float | None = None) -> None:
        self.alpha = alpha

    def value(self, sinr: Value, ops: Ops) -> Value:
        """u(SINR)."""
        raise NotImplementedError

    def slope(self, sinr: Value, ops: Ops) -> Value:
        """du / d ln SINR, which is u'(SINR) SINR."""
        raise NotImplementedError


class Log(Utility):
    """ln SINR."""

    def value(self, sinr: Value, ops: Ops) -> Value:
        return ops.log(sinr)

    def slope(self, sinr: Value, ops: Ops) -> Value:
        # This is 1, in the shape of `sinr`.
        return ops.where(True, 1.0, sinr)


class AlphaFair(Utility):
    """SINR^alpha / alpha, with alpha < 0."""

    def value(self, sinr: Value, ops: Ops) -> Value:
        assert self.alpha is not None
        return sinr**self.alpha / self.alpha

    def slope(self, sinr: Value, ops: Ops) -> Value:
        assert self.alpha is not None
        return sinr**self.alpha


class LogLog(Utility):
    """ln ln(1 + SINR)."""

    def value(self, sinr: Value, ops: Ops) -> Value:
        return ops.log(ops.log1p(sinr))

    def slope(self, sinr: Value, ops: Ops) -> Value:
        return sinr / ((1.0 + sinr) * ops.log1p(sinr))


class Rate(Utility):
    """ln(1 + SINR). It is convex in ln SINR, so it has local optima and switches links off."""

    def value(self, sinr: Value, ops: Ops) -> Value:
        return ops.log1p(sinr)

    def slope(self, sinr: Value, ops: Ops) -> Value:
        return sinr / (1.0 + sinr)


class _RateWithGapAndCap(Utility):
    """ln(1 + min(SINR, sinr_cap) / snr_gap), which is `rate_of` in nats."""

    def __init__(self, snr_gap: float, sinr_cap: float) -> None:
        super().__init__()
        self._snr_gap = snr_gap
        self._sinr_cap = sinr_cap

    def value(self, sinr: Value, ops: Ops) -> Value:
        if self._sinr_cap < math.inf:
            sinr = ops.minimum(sinr, self._sinr_cap)
        return ops.log1p(sinr / self._snr_gap)

    def slope(self, sinr: Value, ops: Ops) -> Value:
        slope = sinr / (self._snr_gap + sinr)
        if self._sinr_cap < math.inf:
            return ops.where(sinr <= self._sinr_cap, slope, 0.0)
        return slope


class _LogLogWithGap(LogLog):
    """ln ln(1 + SINR / snr_gap)."""

    def __init__(self, snr_gap: float) -> None:
        super().__init__()
        self._snr_gap = snr_gap

    def value(self, sinr: Value, ops: Ops) -> Value:
        return super().value(sinr / self._snr_gap, ops)

    def slope(self, sinr: Value, ops: Ops) -> Value:
        return super().slope(sinr / self._snr_gap, ops)


class Linear(Utility):
    """The SINR itself. Convex in ln SINR, like `Rate`."""

    def value(self, sinr: Value, ops: Ops) -> Value:
        return sinr

    def slope(self, sinr: Value, ops: Ops) -> Value:
        return sinr


UTILITIES = Registry[Utility](
    "utility",
    "sinrlab.utilities",
    {"log": Log, "alpha": AlphaFair, "loglog": LogLog, "rate": Rate, "linear": Linear},
)


class UtilitySpec(NamedTuple):
    """A utility by name, as scenarios and messages hold it.

    Attributes:
        snr_gap, sinr_cap: Linear. `LinkParams` fills them in: both for "rate", and the gap for
            "loglog", whose solvers cannot take a corner.
    """

    name: str = "log"
    alpha: float | None = None
    snr_gap: float = 1.0
    sinr_cap: float = math.inf

    def for_link(self, snr_gap: float, sinr_cap: float) -> "UtilitySpec":
        """The same utility at a link with this gap and cap."""
        if self.name == "rate":
            return self._replace(snr_gap=snr_gap, sinr_cap=sinr_cap)
        return self._replace(snr_gap=snr_gap) if self.name == "loglog" else self

    def build(self) -> Utility:
        if self.name == "loglog" and self.snr_gap != 1:
            return _LogLogWithGap(self.snr_gap)
        if self.snr_gap != 1 or self.sinr_cap < math.inf:
            return _RateWithGapAndCap(self.snr_gap, self.sinr_cap)
        return UTILITIES[self.name](self.alpha)


class _Mixed(Utility):
    """Applies a different utility to each link of an array `[..., link]`."""

    def __init__(self, specs: Sequence[UtilitySpec]) -> None:
        super().__init__()
        links: dict[UtilitySpec, list[int]] = {}
        for link, spec in enumerate(specs):
            links.setdefault(spec, []).append(link)
        self._groups = [(spec.build(), np.array(members)) for spec, members in links.items()]

    def _by_group(self, sinr: Value, evaluate: Callable[[Utility, Value], Value]) -> Value:
        sinr = np.asarray(sinr)
        result = np.empty_like(sinr)
        for utility, members in self._groups:
            result[..., members] = evaluate(utility, sinr[..., members])
        return result

    def value(self, sinr: Value, ops: Ops) -> Value:
        return self._by_group(sinr, lambda utility, part: utility.value(part, ops))

    def slope(self, sinr: Value, ops: Ops) -> Value:
        return self._by_group(sinr, lambda utility, part: utility.slope(part, ops))


class Masked(Utility):
    """A utility that is 0, whatever the SINR, on the channels that do not count."""

    def __init__(self, utility: Utility, counted: Condition) -> None:
        super().__init__(utility.alpha)
        self._utility = utility
        self._counted = counted

    def value(self, sinr: Value, ops: Ops) -> Value:
        value = self._utility.value(ops.where(self._counted, sinr, 1.0), ops)
        return ops.where(self._counted, value, 0.0)

    def slope(self, sinr: Value, ops: Ops) -> Value:
        slope = self._utility.slope(ops.where(self._counted, sinr, 1.0), ops)
        return ops.where(self._counted, slope, 0.0)


def per_link(specs: Sequence[UtilitySpec], counted: Mask | None = None) -> Utility:
    """One function that applies each link's utility, and is 0 outside `counted[channel, link]`."""
    utility = specs[0].build() if len(set(specs)) == 1 else _Mixed(specs)
    return utility if counted is None or counted.all() else Masked(utility, counted)


def names_with_wrong_shape(specs: Iterable[UtilitySpec], concave: bool = True) -> list[str]:
    """The utilities that are not increasing and concave (or else convex) in ln SINR.

    They are sampled from -80 to 80 dB, in steps of 0.5 dB.
    """
    sinr = np.logspace(-8, 8, 321)[None, :]
    names: list[str] = []
    for spec in set(specs):
        with np.errstate(all="ignore"):
            slope = np.broadcast_to(spec.build().slope(sinr, ARRAYS), sinr.shape)[0]
            slope_growth = slope[1:] / slope[:-1] - 1
        wrong_bend = slope_growth if concave else -slope_growth
        if (slope < 0).any() or not slope.any() or (wrong_bend > _SLOPE_ROUNDING).any():
            names.append(spec.name)
    return names
