"""A protected receiver's side: the room that is left under its limit, and the permit for it.

In each slot the receiver measures its load, which is the power that the links add to its noise. It
also keeps a bound on the credit that is outstanding. It grants what the two leave of its headroom,
the limit minus the noise. If they add up to more, it tells the links to cut back.
"""

import math

import numpy as np

from ...base.broadcasting import ValueForm, both, choose, from_ring
from ...base.memory import Memory, Variable
from ...base.numerics import Condition, Value
from ...faults.base import LOST
from ...problem.limits import ReceiverLimit
from ...problem.params import LinkParams
from ..permit_terms import PERMIT_PARTS, PermitTerms, reserve
from .smoothing import Smoother, chance_above

_MARGIN_STEP_DB = 0.6
_LARGEST_MARGIN_DB = 30.0
# Steering to the outage target itself would miss it half of the time.
_FRACTION_OF_TARGET = 0.7
_ROUNDING = 1e-9
# Permits hide how far over the limit the links would like to be, so a price would rise only
# slowly. While the load stays this far into the margin, the rule is shown a limit that is
# tightened step by step.
_DEPTH_THAT_TIGHTENS = 0.4
_TIGHTENING_STEP = 0.01
_LARGEST_TIGHTENING = 0.3
_TIGHTENING_KEPT = 0.5


class Issuer:
    """For one kind of limit. Values are in mW, `[trial, channel or 1, link]` or floats.

    Attributes:
        permit: The values of `PERMIT_PARTS` to publish next.
    """

    def __init__(
        self,
        limit: ReceiverLimit,
        terms: PermitTerms,
        form: ValueForm,
        memory: Memory,
        lag: int,
        depth: int,
    ) -> None:
        """A permit goes out `lag` slots, 0 or 1, after its measurement. None is `depth` old."""
        self._limit = limit
        self._terms = terms
        self._form = form
        self._lag = lag
        self._shape = shape = form.shape if limit.per_channel else form.per_link_shape
        prefix = f"issuer {limit.key}"

        def variable(name: str, initial: float) -> Variable:
            return memory.variable(f"{prefix} {name}", shape, form.full(initial, shape))

        self.permit = memory.variables(f"{prefix} permit", len(PERMIT_PARTS), shape, 0.0)
        self._outstanding = variable("owed", 0.0)
        self._last_load = variable("last", math.inf)
        self._tightening = variable("pressure", 0.0)
        self._newest_slot = variable("counted", LOST)
        self._margin_db = variable("margin", terms.margin_db)
        # Ring buffers for measurements that come late: each recent slot, the link's own signal in
        # it, and all credit that was outstanding then or has been granted since.
        self._slots = memory.variables(f"{prefix} slot", depth, shape, -1.0)
        self._signals = memory.variables(f"{prefix} signal", depth, shape, -1.0)
        self._credit_since = memory.variables(f"{prefix} out", depth, shape, -1.0)
        self._smoother = Smoother(memory, prefix, shape) if terms.noisy else None

    def learn(self, params: LinkParams) -> None:
        form = self._form
        bound = params.bounds[self._limit.key]
        is_set = self._limit.is_set(bound)
        noise = self._limit.of_interference * params.noise
        if not self._limit.per_channel:
            noise = noise.sum(axis=-2, keepdims=True)
        self._is_set: Condition = form.of(is_set)
        self._noise: Value = form.of(noise)
        self._headroom: Value = form.of(
            np.where(is_set, np.maximum(bound.values - noise, 0.0), 0.0)
        )
        self._reserve = reserve(self._headroom, self._terms.margin_db)

    def announce(self) -> None:
        """Before any measurement, a permit only says whether there is a limit."""
        self.permit[0] = choose(self._is_set, 1 + self._headroom, 0.0)

    def _as_limited(self, values: Value) -> Value:
        """By channel, or summed over the channels if that is what the limit is on."""
        return values if self._limit.per_channel else self._form.ops.total(values)

    def _fraction_of_headroom(self, level_db: Value) -> Value:
        return self._headroom * self._form.of(np.power(10.0, level_db / 10))

    def aim(self) -> Value:
        """The limit that the rule is shown."""
        aimed_load = self._fraction_of_headroom(-self._margin_db.value)
        return choose(self._is_set, self._noise + aimed_load / (1 + self._tightening.value), np.inf)

    def forget(self, links: Condition) -> None:
        """A receiver that starts afresh must assume that all its room is handed out."""
        self._outstanding.value = choose(links, self._headroom, self._outstanding.value)
        self._last_load.value = choose(links, math.inf, self._last_load.value)
        self._margin_db.value = choose(links, self._terms.margin_db, self._margin_db.value)
        self._slots[:] = [choose(links, -1.0, slot) for slot in self._slots]
        if self._smoother is not None:
            self._smoother.forget(links)

    def measure(
        self, slot: int, elapsed: int, interference: Value, measured_in: Value, signal: Value
    ) -> None:
        """Make the next permit.

        Args:
            elapsed: The slots since the last exchange; more than 1 after a missed round.
            measured_in: The slot that `interference` is from, or `LOST`.
            signal: The power from the link's own transmitter, in this slot.
        """
        limit = self._limit
        ops = self._form.ops
        now = slot % len(self._slots)
        self._slots[now] = float(slot)
        self._signals[now] = self._as_limited(signal)
        if not limit.per_channel and isinstance(measured_in, np.ndarray):
            # A sum over the channels needs them all from one slot.
            earliest = measured_in.min(axis=-2, keepdims=True)
            measured_in = np.where(
                earliest == measured_in.max(axis=-2, keepdims=True), earliest, LOST
            )
        then = choose(measured_in > 0, measured_in, 0.0) if len(self._slots) > 1 else 0.0
        is_known = from_ring(self._slots, then) == measured_in
        is_fresh = measured_in == slot
        is_new = both(is_known, measured_in > self._newest_slot.value)
        self._newest_slot.value = choose(is_new, measured_in, self._newest_slot.value)

        received = self._as_limited(limit.of_interference * interference)
        received = received + limit.of_signal * from_ring(self._signals, then)
        received, confidence = self._estimate(received, is_new)
        load = received - self._noise
        self._update_outstanding(load, is_fresh, elapsed)
        self._credit_since[now] = self._outstanding.value
        committed = load + from_ring(self._credit_since, then)

        aimed_load = self._fraction_of_headroom(-self._margin_db.value)
        # Without an outage target the margin never moves, and this is the whole headroom.
        ceiling = self._fraction_of_headroom(self._terms.margin_db - self._margin_db.value)
        self._update_tightening(load, aimed_load, ceiling, is_known)
        room = ops.maximum(ceiling - self._reserve - committed, 0.0)
        grant = choose(is_known, confidence * room, 0.0)

        # The load that the permit states is never 0, which would mean that there is no limit.
        stated_load = ops.maximum(choose(is_fresh, load, committed), 0.0)
        stated_load = stated_load + _ROUNDING * (self._noise + self._headroom)
        # Over the limit, the links must cut back to the aim. Under it, with more credit out than
        # room, they must stay where they are and give up their credit.
        threshold = ceiling * (1 + _ROUNDING)
        cut_to = choose(
            load > threshold, ops.maximum(aimed_load, _ROUNDING * stated_load), stated_load
        )
        cut_to = cut_to * both(is_known, committed > threshold)
        parts = (choose(is_known, stated_load, 1 + self._headroom), grant, cut_to)
        self.permit[:] = [choose(self._is_set, part, 0.0) for part in parts]

        if self._smoother is not None:
            expected_fall = np.divide(self._noise + cut_to, self._noise + stated_load)
            self._smoother.scale(choose(both(self._is_set, cut_to > 0), expected_fall, 1.0))
        granted = self.permit[1]
        self._credit_since[:] = [credit + granted for credit in self._credit_since]
        self._outstanding.value = self._outstanding.value + (1 - self._lag) * granted

    def _estimate(self, received: Value, is_new: Condition) -> tuple[Value, Value]:
        """The received power to believe, and the weight of one measurement in it.

        With an outage target, the margin also moves.
        """
        limit_mw = self._noise + self._headroom
        violation: Value = 1.0 * (received > limit_mw)
        confidence: Value = 1.0
        if self._smoother is not None:
            level, spread, weight = self._smoother.take(received, is_new)
            violation = self._form.of(chance_above(limit_mw, level, spread))
            received = self._form.of(level)
            confidence = self._form.of(weight)
        if self._terms.outage is not None:
            step_db = _MARGIN_STEP_DB * (violation - _FRACTION_OF_TARGET * self._terms.outage)
            least_db = self._terms.margin_db
            self._margin_db.value = self._form.ops.clip(
                self._margin_db.value + choose(is_new, step_db, 0.0),
                least_db,
                max(_LARGEST_MARGIN_DB, least_db),
            )
        return received, confidence

    def _update_outstanding(self, load: Value, is_fresh: Condition, elapsed: int) -> None:
        """A rise in the load was paid for with credit, but for what the reserve covers."""
        ops = self._form.ops
        rise = ops.maximum(load - self._last_load.value - self._reserve, 0.0)
        spent = choose(both(is_fresh, elapsed == 1), rise, 0.0)
        self._last_load.value = choose(is_fresh, load, math.inf)
        unspent = ops.maximum(self._outstanding.value - spent, 0.0)
        self._outstanding.value = self._terms.fade**elapsed * unspent + self._lag * self.permit[1]

    def _update_tightening(
        self, load: Value, aimed_load: Value, ceiling: Value, is_known: Condition
    ) -> None:
        before = self._tightening.value
        after = choose(
            load > aimed_load + _DEPTH_THAT_TIGHTENS * (ceiling - aimed_load),
            self._form.ops.minimum(before + _TIGHTENING_STEP, _LARGEST_TIGHTENING),
            _TIGHTENING_KEPT * before,
        )
        self._tightening.value = choose(is_known, after, before)
