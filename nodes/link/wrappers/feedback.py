"""Faults on what a link works out for itself: its SINR feedback, and its gradient."""

import math

import numpy as np

from ...base.broadcasting import ValueForm, both, choose, on_all_channels
from ...base.numerics import Condition, Value
from ...faults.placed import PlacedFault
from ...faults.receiver import Receiver
from ...kernels.base import GradientErrors, Kernel
from ..interface import Link, Measurement, Wrapper


def interference_from(sinr: Value, signal: Value) -> Value:
    """Interference plus noise in mW, from a linear SINR and the link's own signal in mW."""
    if not isinstance(sinr, np.ndarray) and sinr == 0.0:
        return math.inf
    return signal / sinr


class SinrFaults(Wrapper):
    """The SINR passes through a `Receiver`, which holds it as an interference.

    An old SINR beside a new power would describe no real channel, so each arrival is set against
    the signal of the slot in which it was measured.
    """

    def __init__(self, inner: Link, form: ValueForm, receiver: Receiver) -> None:
        super().__init__(inner)
        self._form = form
        self._receiver = receiver

    def observe(self, measurement: Measurement) -> None:
        held, usable = self._receiver.receive(
            measurement.slot, measurement.sinr, measurement.listening, measurement.signal
        )
        measurement.interference = self._form.full(choose(usable, held, 1.0))
        measurement.measured_in = self._form.of(self._receiver.stamps)
        measurement.usable = both(on_all_channels(usable), measurement.listening)
        self.inner.observe(measurement)

    def restart(self, slot: int, links: Condition) -> None:
        self._receiver.forget(links)
        self.inner.restart(slot, links)


class GradientFaults(Wrapper):
    """Errors in the gradient, as in the paper's Assumption 3. One that is not finite becomes 0."""

    def __init__(
        self, inner: Link, form: ValueForm, kernel: Kernel, faults: list[tuple[str, PlacedFault]]
    ) -> None:
        """Each of the `faults` comes with the name of the variable whose gradient it changes."""
        super().__init__(inner)
        self._form = form
        self._kernel = kernel
        self._faults = faults
        self._slot = 0

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        self._slot = slot
        self.inner.act(slot, awake, self._distort)

    def _distort(self, gradient: list[Value]) -> list[Value]:
        layout = self._kernel.layout
        for name, fault in self._faults:
            row = layout.variables.index(name)
            exists = True if name in layout.primal else self._kernel.constrained(name) > 0
            wrong = self._form.of(fault.distort(gradient[row], self._slot, exists))
            gradient[row] = _zero_if_made_infinite(wrong, gradient[row])
        return gradient


def _zero_if_made_infinite(wrong: Value, true: Value) -> Value:
    """A gradient that was not finite before the fault stays so, and shows a divergence."""
    if isinstance(wrong, float) and math.isfinite(wrong):
        return wrong
    finite = np.isfinite(wrong)
    if finite.all():
        return wrong
    return choose(finite | ~np.isfinite(true), wrong, 0.0)
