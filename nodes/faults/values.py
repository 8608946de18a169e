"""Faults that change a number: noise, bias, quantisation, clipping, a stuck value, a false one."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ..base.numerics import Value
from .base import Site, ValueFault, require


@dataclass(frozen=True, kw_only=True)
class _Error(ValueFault):
    """Applies an error e as `value + e`, `value (1 + e)` or `value 10^(e / 10)`."""

    mode: Literal["additive", "relative", "db"] = "additive"

    def error(self, value: Value, site: Site) -> Value:
        raise NotImplementedError

    def distort(self, value: Value, site: Site) -> Value:
        error = self.error(value, site)
        if self.mode == "additive":
            return value + error
        return value * (1.0 + error if self.mode == "relative" else np.power(10.0, error / 10.0))


@dataclass(frozen=True, kw_only=True)
class Uniform(_Error):
    """Noise that is uniform from `low` to `high`."""

    by_trial: ClassVar[tuple[str, ...]] = ("low", "high")
    low: float
    high: float

    def __post_init__(self) -> None:
        require(self.low <= self.high, "low must not be above high")

    def error(self, value: Value, site: Site) -> Value:
        return self.low + (self.high - self.low) * site.uniform()


@dataclass(frozen=True, kw_only=True)
class Gaussian(_Error):
    """Normal noise."""

    by_trial: ClassVar[tuple[str, ...]] = ("std", "mean")
    std: float
    mean: float = 0.0

    def __post_init__(self) -> None:
        require(self.std >= 0, "std must not be negative")

    def error(self, value: Value, site: Site) -> Value:
        return self.mean + self.std * site.normal()


@dataclass(frozen=True, kw_only=True)
class Bias(_Error):
    """A constant error."""

    value: float

    def error(self, value: Value, site: Site) -> Value:
        return self.value


@dataclass(frozen=True, kw_only=True)
class WorstCase(_Error):
    """The largest error allowed, against the value: it opposes a gradient, and lowers a price."""

    bound: float

    def __post_init__(self) -> None:
        require(self.bound >= 0, "bound must not be negative")

    def error(self, value: Value, site: Site) -> Value:
        return -self.bound * np.sign(value) if self.mode == "additive" else -self.bound


@dataclass(frozen=True, kw_only=True)
class Quantise(ValueFault):
    """Rounds to a grid: multiples of `step`, or `2^bits` levels from `low` to `high`.

    On the log scale the grid is even in dB, `step` is in dB, the sign is kept and zero stays zero.
    Stochastic rounding goes up with the probability that leaves no bias on the grid's scale.
    """

    by_trial: ClassVar[tuple[str, ...]] = ("step",)
    scale: Literal["uniform", "log"] = "uniform"
    stochastic: bool = False
    step: float | None = None
    bits: int | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if self.step is not None:
            require(
                (self.bits, self.low, self.high) == (None,) * 3,
                "give step, or bits with low and high, not both",
            )
            require(self.step > 0, "step must be positive")
        elif self.bits is None or self.low is None or self.high is None:
            raise ValueError("give step, or bits with low and high")
        else:
            require(1 <= self.bits <= 52, "bits must be from 1 to 52")
            require(self.low < self.high, "low must be below high")
            require(
                self.scale == "uniform" or self.low > 0, "low must be positive on the log scale"
            )

    def _on_scale(self, value: Value) -> Value:
        return value if self.scale == "uniform" else 10.0 * np.log10(np.abs(value))

    def distort(self, value: Value, site: Site) -> Value:
        position = self._on_scale(value)
        nudge = site.uniform() if self.stochastic else 0.5
        if self.step is not None:
            level = self.step * np.floor(position / self.step + nudge)
        else:
            assert self.bits is not None and self.low is not None and self.high is not None
            low = self._on_scale(self.low)
            top = 2**self.bits - 1
            step = (self._on_scale(self.high) - low) / top
            level = low + step * np.clip(np.floor((position - low) / step + nudge), 0, top)
        return level if self.scale == "uniform" else np.sign(value) * np.power(10.0, level / 10.0)


@dataclass(frozen=True, kw_only=True)
class Clip(ValueFault):
    """Keeps a value from `low` to `high`."""

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        require(self.low is not None or self.high is not None, "give low, high or both")
        require(
            self.low is None or self.high is None or self.low <= self.high,
            "low must not be above high",
        )

    def distort(self, value: Value, site: Site) -> Value:
        return np.clip(value, self.low, self.high)


@dataclass(frozen=True, kw_only=True)
class Stuck(ValueFault):
    """Repeats `value`, or else the first value that the fault met."""

    value: float | None = None

    def prepare(self, site: Site) -> None:
        if self.value is None:
            site.remember("first", np.nan)

    def distort(self, value: Value, site: Site) -> Value:
        if self.value is not None:
            return np.full(site.shape, self.value)
        first = site.arrays["first"]
        np.copyto(first, value, where=np.isnan(first) & site.hit)
        return first.copy()


@dataclass(frozen=True, kw_only=True)
class Lie(ValueFault):
    """A Byzantine sender publishes `factor * price + offset` to every listener alike."""

    targets: ClassVar[tuple[str, ...]] = ("price",)
    by_trial: ClassVar[tuple[str, ...]] = ("factor", "offset")
    factor: float = 1.0
    offset: float = 0.0

    def distort(self, value: Value, site: Site) -> Value:
        return self.factor * value + self.offset
