"""A protected receiver's side: how much room is left under its limit, and the permit that hands it out."""

import numpy as np

from ...base.numerics import ARRAYS, Array, Value
from ...faults.base import LOST, FaultScope
from ...problem.limits import ReceiverLimit
from ...problem.params import LinkParams
from .smoothing import Smoother, chance_above
from .terms import PERMIT_PARTS, Protection, reserve

_MARGIN_STEP_DB, _MOST_MARGIN_DB = 0.6, 30.0
_STEERED_SHARE = 0.7
"""Of the outage target. Steering to the target itself would miss it half of the time."""
_ROUNDING = 1e-9
_PRESSED, _PRESSURE_STEP, _MOST_PRESSURE, _RELIEF = 0.4, 0.01, 0.3, 0.5
"""Permits hide how far over the limit the links would like to be, so a price would rise only slowly. While the load stays
this far into the margin, the rule is therefore shown a limit that sinks step by step."""


class Issuer:
    """For one kind of limit. Arrays are `[seed, channel or 1, link]`, in mW.

    Whatever the links have heard, `received + owed` stays under the limit, where `owed` is at least the credit that
    they hold or may yet get. `lag` is 1 if a permit is published in the slot after its measurement, and else 0.
    """

    def __init__(self, limit: ReceiverLimit, terms: Protection, scope: FaultScope, lag: int, depth: int) -> None:
        self._limit = limit
        self._terms = terms
        self._lag = lag
        shape = (scope.shape[0], scope.shape[1] if limit.per_channel else 1, scope.shape[2])

        def remember(name: str, initial: float, *lead: int) -> Array:
            return scope.remember(f"issuer {limit.key} {name}", (*lead, *shape), initial)

        self.permit = remember("permit", 0.0, len(PERMIT_PARTS))
        self._owed = remember("owed", 0.0)
        self._last = remember("last", np.inf)
        self._pressure = remember("pressure", 0.0)
        self._counted = remember("counted", LOST)
        self._margin_db = remember("margin", terms.margin_db)
        # For a measurement that comes late: each recent slot, its own signal, and all credit out then or granted since.
        self._slots, self._signals, self._out_since = (
            remember(name, -1.0, depth) for name in ("slot", "signal", "out")
        )
        self._smoother = Smoother(remember) if terms.noisy else None

    def learn(self, params: LinkParams) -> None:
        bound = params.bounds[self._limit.key]
        self._set = self._limit.is_set(bound)
        self._noise = self._rows(self._limit.of_interference * params.noise)
        self._headroom = np.where(self._set, np.maximum(bound.values - self._noise, 0.0), 0.0)
        self._reserve = reserve(self._headroom, self._terms.margin_db)

    def _rows(self, values: Value) -> Array:
        return values if self._limit.per_channel else ARRAYS.total(values)

    def announce(self) -> None:
        """Before any measurement, a permit only says whether there is a limit."""
        self.permit[0] = self._set * (1 + self._headroom)

    @property
    def aim(self) -> Array:
        """The limit that the rule is shown."""
        return np.where(
            self._set, self._noise + self._headroom * 10 ** (-self._margin_db / 10) / (1 + self._pressure), np.inf
        )

    def forget(self, links: Value) -> None:
        """A receiver that starts afresh must take it that all its room is handed out."""
        for array, value in ((self._owed, self._headroom), (self._slots, -1.0), (self._last, np.inf)):
            np.copyto(array, value, where=links)
        np.copyto(self._margin_db, self._terms.margin_db, where=links)
        if self._smoother is not None:
            self._smoother.forget(links)

    def measure(self, slot: int, elapsed: int, interference: Array, measured_in: Array, signal: Array) -> None:
        """Make the next permit. `measured_in` is the slot that `interference` is from, and `signal` is this slot's."""
        limit, now = self._limit, slot % len(self._slots)
        self._slots[now], self._signals[now] = slot, self._rows(signal)
        if not limit.per_channel:
            earliest = measured_in.min(axis=-2, keepdims=True)
            measured_in = np.where(earliest == measured_in.max(axis=-2, keepdims=True), earliest, LOST)
        place = (np.maximum(measured_in, 0).astype(np.intp) % len(self._slots))[None]

        def then(history: Array) -> Array:
            return history[0] if len(history) == 1 else np.take_along_axis(history, place, axis=0)[0]

        known, fresh = then(self._slots) == measured_in, measured_in == slot
        new = known & (measured_in > self._counted)
        np.copyto(self._counted, measured_in, where=new)
        received = self._rows(limit.of_interference * interference) + limit.of_signal * then(self._signals)
        breach, trust = received > self._noise + self._headroom, 1.0
        if self._smoother is not None:
            received, spread, trust = self._smoother.take(received, new)
            breach = chance_above(self._noise + self._headroom, received, spread)
        self._steer(new, breach)
        load = received - self._noise
        # A rise in the load was paid for with credit, but for what the reserve covers.
        spent = np.where(fresh & (elapsed == 1), np.maximum(load - self._last - self._reserve, 0.0), 0.0)
        self._last[...] = np.where(fresh, load, np.inf)
        self._owed[...] = self._terms.fade**elapsed * np.maximum(self._owed - spent, 0.0) + self._lag * self.permit[1]
        self._out_since[now] = self._owed
        promised = load + then(self._out_since)

        aim = self._headroom * 10 ** (-self._margin_db / 10)
        # Without `protect_outage` this is the limit itself.
        top = self._headroom * 10 ** ((self._terms.margin_db - self._margin_db) / 10)
        pressed = np.where(
            load > aim + _PRESSED * (top - aim),
            np.minimum(self._pressure + _PRESSURE_STEP, _MOST_PRESSURE),
            _RELIEF * self._pressure,
        )
        np.copyto(self._pressure, pressed, where=known)
        grant = np.where(known, trust * np.maximum(top - self._reserve - promised, 0.0), 0.0)
        bar = top * (1 + _ROUNDING)
        shared = np.maximum(np.where(fresh, load, promised), 0.0) + _ROUNDING * (self._noise + self._headroom)
        # Over the limit the links must cut back. Under it, with more credit out than room, they must hand that back.
        cap = np.where(load > bar, np.maximum(aim, _ROUNDING * shared), shared) * (known & (promised > bar))
        self.permit[...] = np.where(self._set, [np.where(known, shared, 1 + self._headroom), grant, cap], 0.0)
        if self._smoother is not None:
            self._smoother.scale(np.where(self._set & (cap > 0), (self._noise + cap) / (self._noise + shared), 1.0))
        self._out_since += self.permit[1]
        self._owed += (1 - self._lag) * self.permit[1]

    def _steer(self, new: Value, breach: Value) -> None:
        if (outage := self._terms.outage) is not None:
            moved = self._margin_db + np.where(new, _MARGIN_STEP_DB * (breach - _STEERED_SHARE * outage), 0.0)
            self._margin_db[...] = np.clip(moved, self._terms.margin_db, max(_MOST_MARGIN_DB, self._terms.margin_db))
