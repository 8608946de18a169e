"""Links that are asleep, crashed, restarting, or not part of the network at present."""

import math

import numpy as np

from ...base.broadcasting import ValueForm, both, choose, negated, simplified
from ...base.numerics import Condition, Mask, Value
from ...faults.outages import Outage, Restart
from ...faults.placed import PlacedFault
from ...kernels.base import GradientErrors
from ..interface import Exchange, Link, Measurement, Wrapper


class Absence(Wrapper):
    """A silent link sends no message, hears nothing and takes no step. Its radio may stay on.

    A link that has left the network is silent with its radio off. It says so with a price of 0,
    so that the others do not hold its last one. A policy's vector has no such neutral value, so
    it just stops.
    """

    def __init__(
        self,
        inner: Link,
        form: ValueForm,
        outages: list[PlacedFault],
        absences: list[list[tuple[int, int]]],
        sinr_when_off: float,
        vector_size: int,
    ) -> None:
        """`absences` has, for each link, the slots [first, end) in which it has left."""
        super().__init__(inner)
        self._form = form
        self._outages = outages
        self._absences = absences if any(absences) else []
        self._sinr_when_off = sinr_when_off
        self._vector_size = vector_size
        self._awake: Condition = True
        self._radio_off: Condition = False
        self._left: Condition = False

    def _condition(self, links: Mask) -> Condition:
        """An array stays one if it holds anywhere, so that what it selects has the full shape."""
        return self._form.of(links) if np.count_nonzero(links) else False

    def find_silent(self, slot: int) -> Condition:
        """Work out who is silent in this slot. Returns the links that start afresh in it."""
        if not self._outages and not self._absences:
            return False
        left, silent, radio_off, restarting = np.zeros((4, *self._form.per_link_shape), dtype=bool)
        if self._absences:
            left |= [any(first <= slot < end for first, end in spans) for spans in self._absences]
        for placed in self._outages:
            outage = placed.fault
            assert isinstance(outage, Outage)
            hit = placed.find_hits(slot)
            silent |= hit
            if outage.radio == "off":
                radio_off |= hit
            has_just_ended = placed.placement.last_slot == slot - 1
            if has_just_ended and isinstance(outage, Restart) and not outage.memory:
                restarting |= placed.selected
        self._left = self._condition(left)
        self._radio_off = self._condition(radio_off | left)
        self._awake = negated(self._condition(silent | left))
        return self._condition(restarting)

    def power(self, slot: int, radio_off: Condition) -> Value:
        restarting = self.find_silent(slot)
        if restarting is not False:
            self.inner.restart(slot, restarting)
        return choose(self._radio_off, 0.0, self.inner.power(slot, self._radio_off))

    def observe(self, measurement: Measurement) -> None:
        # A link that missed the last round in real time may have been off without knowing it.
        on_air = simplified(self._form.ops.total(measurement.sinr) > 0)
        if on_air is not True:
            measurement.sinr = choose(on_air, measurement.sinr, self._sinr_when_off)
            measurement.interference = measurement.signal / measurement.sinr
        measurement.listening = both(self._awake, on_air)
        measurement.usable = measurement.listening
        self.inner.observe(measurement)

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        message = self.inner.message(slot, round_number)
        if self._awake is True:
            return message
        message = [choose(self._awake, value, math.nan) for value in message]
        for place in range(self._vector_size, len(message)):
            message[place] = choose(self._left, 0.0, message[place])
        return message

    def exchange(self, exchange: Exchange) -> None:
        exchange.listening = self._awake
        self.inner.exchange(exchange)

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        self.inner.act(slot, self._awake, errors)
