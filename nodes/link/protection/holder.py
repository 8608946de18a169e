"""A transmitter's side: the credit that it holds with each protected receiver.

A permit states the receiver's load and a grant. Each link takes its share of the grant as credit.
The shares add up to at most 1, so the links need not agree on them. A rise in power costs the
interference that it adds at each receiver, and may go as far as the scarcest credit pays for.
"""

import math

import numpy as np

from ...base.broadcasting import ValueForm, both, choose, from_ring, simplified, with_last_axis
from ...base.memory import Memory
from ...base.numerics import Array, Condition, Value
from ...faults.base import LOST
from ...faults.placed import PlacedFault
from ...faults.receiver import carry, is_valid
from ...problem.limits import ReceiverLimit
from ..local_csi import LocalCsi
from ..permit_terms import PERMIT_PARTS, PermitTerms
from ..settings import LinkSettings

# This fraction of a grant is dealt evenly, so that a quiet link can grow. The rest goes by what
# each link adds to the load.
_EVEN_FRACTION = 0.5


class Holder:
    """For one kind of limit.

    Arrays are `[trial, channel or 1, link, protected receiver]`, in mW at the receiver.
    """

    def __init__(
        self,
        limit: ReceiverLimit,
        terms: PermitTerms,
        settings: LinkSettings,
        form: ValueForm,
        memory: Memory,
        faults: list[PlacedFault],
    ) -> None:
        self._limit = limit
        self._terms = terms
        self._form = form
        self._faults = faults
        self._transmitters = settings.transmitters
        self._is_own_receiver = np.array(settings.links)[:, None] == np.array(terms.receivers)
        trials, channels, links = form.shape
        self._message_shape = (len(PERMIT_PARTS), trials, channels, links, len(terms.receivers))
        self._sums_channels = channels > 1 and not limit.per_channel
        shape = (trials, 1 if self._sums_channels else channels, links, len(terms.receivers))
        prefix = f"holder {limit.key}"
        self._credit = memory.array(f"{prefix} credit", shape, 0.0)
        self._newest_slot = memory.variable(f"{prefix} newest", shape, LOST)
        limited_at_first = terms.limited[terms.kinds.index(limit.key), : shape[1], None]
        self._has_limit = memory.variable(f"{prefix} limited", shape, 1.0 * limited_at_first)

    def learn(self, csi: LocalCsi) -> None:
        assert csi.cross is not None
        limit = self._limit
        own_gain = (
            limit.of_signal * csi.params.direct
            + limit.of_interference * csi.params.self_interference
        )
        self._loads_own_receiver = bool(own_gain.any())
        to_own_receiver = own_gain[..., None] * self._is_own_receiver
        to_others = limit.of_interference * csi.cross[..., self._terms.receivers]
        self._gains: Array = to_others + to_own_receiver

    def forget(self, links: Condition, slot: int) -> None:
        """Drop the credit, and refuse permits sent so far, since a copy would now pass for new."""
        where = with_last_axis(links)
        np.copyto(self._credit, 0.0, where=where)
        self._newest_slot.value = choose(where, slot - 1.0, self._newest_slot.value)

    def _load_of(self, power: Array | float) -> Array:
        """What this power, with a last axis for the receivers, adds at each of them."""
        load = self._gains * power
        return load.sum(axis=-3, keepdims=True) if self._sums_channels else load

    def _arrivals(self, slot: int, sent: Array, listening: Condition) -> tuple[Array, Value]:
        """The permits that arrive, `[part, ...]`, and the slots in which they were sent."""
        sent = sent[..., None, :]
        valid = is_valid(sent)
        permits, stamp = carry(self._faults, sent, slot, valid)
        if self._faults and self._loads_own_receiver:
            # A link's own receiver needs no message to reach it.
            permits = np.where(self._is_own_receiver, sent, permits)
            own_stamp = np.where(np.isnan(sent), LOST, slot)
            stamp = np.where(self._is_own_receiver, own_stamp, stamp)
        if permits is not sent:
            permits = np.broadcast_to(permits, self._message_shape)
            valid = is_valid(permits)
        stamp = choose(both(valid, with_last_axis(listening)), stamp, LOST)
        assert isinstance(permits, np.ndarray)
        if not isinstance(stamp, np.ndarray):
            return permits[:, :, :1] if self._sums_channels else permits, stamp
        # A permit counts only if all its parts do.
        stamp = np.broadcast_to(stamp, self._message_shape).min(axis=0)
        if not self._sums_channels:
            return permits, stamp
        # A permit for a sum over the channels is sent on each, and the newest copy is taken.
        newest = stamp.argmax(axis=1, keepdims=True)
        permits = np.broadcast_to(permits, self._message_shape)
        permits = np.take_along_axis(permits, newest[None], axis=2)
        return permits, np.take_along_axis(stamp, newest, axis=1)

    def hear(
        self,
        slot: int,
        elapsed: int,
        sent: Array,
        listening: Condition,
        powers: list[Value],
        lag: int,
    ) -> Value:
        """Take in a slot's permits, `[part, trial, channel, receiver]`.

        Args:
            elapsed: The slots since the last exchange.
            powers: A ring buffer of the link's own recent powers in mW.
            lag: The slots from a permit's measurement to its sending.

        Returns:
            The most that the link may send next, which is infinite unless it must cut back.
        """
        (load, grant, cut_to), stamp = self._arrivals(slot, sent, listening)
        is_new = simplified(stamp > self._newest_slot.value)
        sent_in = choose(is_new, stamp, slot)
        power_then = from_ring(powers, sent_in - lag, last_axis=True)
        part_of_load = np.minimum(self._load_of(power_then) / load, 1.0)
        share = (1 - _EVEN_FRACTION) * part_of_load + _EVEN_FRACTION / self._transmitters
        fade = self._terms.fade
        if isinstance(sent_in, np.ndarray) or sent_in != slot:
            grant = fade ** np.full(self._credit.shape, slot - sent_in) * grant
        has_limit = load > 0
        self._credit *= fade**elapsed
        self._credit += choose(both(is_new, has_limit), grant * share, 0.0)
        self._newest_slot.value = choose(is_new, stamp, self._newest_slot.value)
        self._has_limit.value = choose(is_new, has_limit, self._has_limit.value)

        must_cut = both(is_new, cut_to > 0)
        if not np.count_nonzero(must_cut):
            return math.inf
        np.copyto(self._credit, 0.0, where=must_cut)
        # The deeper the cut, the more of what remains is dealt evenly.
        even = np.clip(1 - cut_to / load, 0.0, _EVEN_FRACTION)
        factor = cut_to / load * (1 - even + even / (self._transmitters * part_of_load))
        concerned = must_cut & (self._gains > 0) & (part_of_load > 0)
        return self._form.of(np.where(concerned, power_then * factor, np.inf).min(axis=-1))

    def affordable(self, change: Value) -> Value:
        """As much of a wanted change in power, in mW, as the credit pays for."""
        ops = self._form.ops
        rise = ops.maximum(change, 0.0)
        fall = ops.minimum(change, 0.0)
        cost = self._load_of(with_last_axis(rise))
        means = self._credit
        if self._sums_channels:
            # A fall on one channel pays for a rise on another.
            means = means - self._load_of(with_last_axis(fall))
        too_dear = cost > means
        if not np.count_nonzero(too_dear):
            return change
        too_dear &= self._has_limit.value > 0
        fraction = np.where(too_dear, means / cost, 1.0).min(axis=-1)
        return fall + rise * self._form.of(fraction)

    def spend(self, change: Value) -> None:
        """Pay for a change in power. A fall earns nothing."""
        if np.count_nonzero(change > 0):
            self._credit -= np.maximum(self._load_of(with_last_axis(change)), 0.0)
            np.maximum(self._credit, 0.0, out=self._credit)
