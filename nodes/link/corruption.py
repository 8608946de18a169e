"""The corruption layer: everything between what is true and what a link's rule is given.

Each part exists only if some fault or policy needs it, so a run pays for the faults that it has and no others.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from operator import mul

import numpy as np

from ..base.numerics import ARRAYS, FLOATS, SCALARS, Array, Mask, Value, through
from ..faults.base import DeliveryFault, Fault, FaultScope, Placement, Site
from ..faults.catalogue import fault_of, target_of
from ..faults.inbox import RECEIVER_COUNTS, Inbox
from ..faults.outages import Outage, Restart
from ..faults.stage import Stage
from ..rules.base import Rule, State
from ..rules.catalogue import published_by
from .knowledge import Knowledge
from .permit_terms import PERMIT_PARTS
from .settings import LinkSettings

_MOST_TERMS_WITHOUT_NUMPY = 200
_FIRST_PERMIT_PART = 1000


def _dot(row: Value, prices: Value) -> float:
    """After a scope switch, a NumPy call costs as much as hundreds of terms. `fsum` is also the same on any CPU."""
    if len(row) <= _MOST_TERMS_WITHOUT_NUMPY:
        return math.fsum(map(mul, row, prices))
    return float(np.frombuffer(row).dot(np.frombuffer(prices)))


def _all_sane(doubles: Value) -> bool:
    """From their highest bytes: none is negative, near overflow, or NaN."""
    highest = doubles.tobytes()[7::8]
    return highest.isascii() and 0x7F not in highest


def _interference_from(sinr: Value, signal: Value) -> Value:
    return signal / sinr


def _without_own_term(measured: Value, own_term: Value) -> Value:
    return np.maximum(measured - own_term, 0.0)


class CorruptionLayer:
    """For one group of links. With `floats`, the rule's values are floats; messages are still arrays in here."""

    def __init__(self, settings: LinkSettings, knowledge: Knowledge, rule: Rule, values: int, floats: bool) -> None:
        """The rule publishes this many `values`. They travel in one message, so they are lost or late together."""
        channels = knowledge.params.channels
        self.scope = scope = FaultScope(knowledge, channels, settings.links, settings.network_size, settings.seeds)
        self.counts = counts = [0.0] * (settings.fault_count + len(RECEIVER_COUNTS))
        self._settings = settings
        self._floats = floats
        self.learn(knowledge)
        shape, policy, depths = scope.shape, settings.policy, settings.inboxes
        self._link_shape = (shape[0], 1, shape[2])
        pairs = shape if settings.hears is None else (*shape, settings.network_size)
        heard: Value = True if settings.hears is None else settings.hears

        self.outages = self._stages("link", self._link_shape)
        self._lies = [self._stages("sent_price", shape, part=part) for part in range(values)]
        self._gain_errors = self._stages("cross_gain", pairs, heard)
        self._gradient_errors = self._gradient_stages(rule)
        sinr_faults = self._stages("sinr", shape)
        self._has_price = bool(published_by(rule))
        # Without a price, its place holds a 0. Losing that must neither count nor skip a step.
        price_faults: list[list[Stage]] = [[]]
        if self._has_price:
            price_faults = [self._stages("price", pairs, heard, part) for part in range(values)]
        self._sinr = None
        if "sinr" in depths:
            self._sinr = Inbox(
                "sinr", scope, depths["sinr"], shape, sinr_faults, policy, True, counts, _interference_from
            )
        convert = _without_own_term if settings.exchange == "reversed" else None
        self._prices = [
            Inbox(f"price {part}", scope, depths["price"], pairs, stages, policy, heard, counts, convert)
            for part, stages in enumerate(price_faults if "price" in depths else ())
        ]
        self._only_loses = bool(self._prices) and self._prices[0].only_loses and not self._gain_errors

    def _stage(self, fault: Fault, placement: Placement, site: Site, relevant: Value, counts: list[float]) -> Stage:
        """The values of a stack's trials have been checked one by one."""
        for name, values in self._settings.fault_values.get(placement.number, {}).items():
            shaped: Value = values.reshape(-1, *[1] * site.channel.ndim)
            if name == "probability":
                placement = replace(placement, probability=shaped)
            else:
                object.__setattr__(fault, name, shaped)
        return Stage(fault, placement, site, relevant, counts)

    def _stages(self, target: str, shape: tuple[int, ...], relevant: Value = True, part: int = 0) -> list[Stage]:
        floats = self._floats and "gradient" in target
        stages: list[Stage] = []
        for placement in self._settings.faults:
            if target_of(placement) == target:
                fault = fault_of(placement)
                site = Site(self.scope, placement.number, shape, part, floats, isinstance(fault, DeliveryFault))
                stages.append(self._stage(fault, placement, site, relevant, self.counts))
        return stages

    def permit_stages(self, kind: int, receivers: list[int] | None) -> list[Stage]:
        """The faults on prices, for the permits of these protected `receivers`; with None, those at the sender.

        A permit travels with its sender's price, and so is lost or late with it. It is counted
        only under a rule that has no price.
        """
        relevant: Value = True
        counts = [0.0] * self._settings.fault_count
        if receivers is not None and not self._has_price:
            relevant = self.scope.links[:, None] != np.array(receivers)
            counts = self.counts
        shape = self.scope.shape if receivers is None else (*self.scope.shape, len(receivers))
        stages: list[Stage] = []
        for placement in self._settings.faults:
            if target_of(placement) == ("sent_price" if receivers is None else "price"):
                fault, part = fault_of(placement), _FIRST_PERMIT_PART + kind
                delivery = isinstance(fault, DeliveryFault)
                site = Site(self.scope, placement.number, shape, part, False, delivery, receivers, len(PERMIT_PARTS))
                stages.append(self._stage(fault, placement, site, relevant, counts))
        return stages

    def measured_in(self, slot: int) -> Value:
        """The slot that the last `interference` is from."""
        return slot if self._sinr is None else self._sinr.stamps

    def _gradient_stages(self, rule: Rule) -> list[tuple[str, Stage]]:
        shape = self.scope.shape
        stages = [("y", stage) for stage in self._stages("gradient", shape)]
        stages += [("z", stage) for stage in self._stages("gradient_z", shape)]
        for part, name in enumerate(rule.dual):
            for stage in self._stages("dual_gradient", self._link_shape if name in rule.per_link else shape, part=part):
                # A multiplier that a link has once belongs to no channel.
                if stage.placement.channels is None or name not in rule.per_link or shape[1] == 1:
                    stages.append((name, stage))
        return stages

    @property
    def screens_prices(self) -> bool:
        """Whether a price that is missing or makes no sense is dealt with here."""
        return bool(self._prices)

    def _own(self, value: Value) -> Value:
        return value.item() if self._floats and hasattr(value, "item") else value

    def silence(self, slot: int) -> tuple[Value, Value, Value]:
        """Which links are silent in this slot, which have their radio off, and which start afresh in it."""
        silent, off, afresh = (np.zeros(self._link_shape, dtype=bool) for _ in range(3))
        for stage in self.outages:
            fault = stage.fault
            assert isinstance(fault, Outage)
            stage.aim(slot)
            hit = stage.site.hit
            silent |= hit
            off |= hit & (fault.radio == "off")
            if isinstance(fault, Restart) and not fault.memory and stage.placement.last_slot == slot - 1:
                afresh |= stage.selected
        return self._own(silent), self._own(off), self._own(afresh)

    def forget(self, links: Value) -> None:
        where: Mask = np.broadcast_to(links, self._link_shape)
        for inbox in (self._sinr, *self._prices):
            if inbox is not None:
                inbox.forget(where)

    def recall(self, remembered: Array) -> None:
        """Fill the memory from its flat form."""
        for array in self.scope.memory.values():
            array[...], remembered = remembered[: array.size].reshape(array.shape), remembered[array.size :]
        for inbox in self._prices:
            inbox.restamp()

    def published(self, value: Value, slot: int, part: int = 0) -> Value:
        for stage in self._lies[part]:
            value = self._own(stage.distort(value, slot))
        return value

    def interference(self, slot: int, signal: Value, sinr: Value, listening: Value) -> tuple[Value, Value]:
        """Interference plus noise as the link infers it, and whether it has a value to step on.

        What is held is the interference: an old SINR beside a new power would describe no real channel.
        """
        if self._sinr is None:
            return math.inf if self._floats and not sinr else signal / sinr, True
        held, usable = self._sinr.receive(slot, sinr, listening, signal)
        return self._own(np.where(usable, held, 1.0)), self._own(usable.all(axis=1, keepdims=True))

    def learn(self, knowledge: Knowledge) -> None:
        self.scope.knowledge = self.knowledge = knowledge
        self._row = knowledge.cross.ravel().data if self._floats and knowledge.cross is not None else None

    def broadcast_sum(self, slot: int, prices: Value, listening: Value, part: int = 0) -> tuple[Value, Value]:
        """`sum_j h[i,j] price_j`, or the same of another published value, and whether the policy allows a step.

        `prices` is `[seed, channel, sender]`, or with `floats` a flat buffer of doubles.
        """
        if self._row is not None:
            if not self._prices and not self._gain_errors:
                return _dot(self._row, prices), True
            if self._only_loses and listening is True and _all_sane(prices):
                return _dot(self._row, self._prices[part].hold_few_unless_lost(slot, prices)), True
            prices = np.frombuffer(prices).reshape(1, 1, -1)
        if part == 0:
            self._believed_gains: Value = self.knowledge.cross
            for stage in self._gain_errors:
                # An error in a gain lasts until the next training.
                wrong = stage.distort(self._believed_gains, slot, draw_slot=self.knowledge.trained_at)
                self._believed_gains = np.maximum(wrong, 0.0)
        cross, heard = self._believed_gains, prices
        complete: Value = True
        if self._only_loses and listening is True and prices.min() >= 0 and prices.max() < np.inf:
            heard = self._prices[part].hold_unless_lost(slot, prices[:, :, None, :])
        elif self._prices:
            audible = listening if self._floats or listening is True else listening[..., None]
            held, usable = self._prices[part].receive(slot, prices[:, :, None, :], audible)
            heard = np.where(usable, held, 0.0)
            if self._settings.policy.missing == "skip":
                needed: Value = self._settings.hears
                complete = self._own((usable | ~needed).all(axis=(1, 3))[:, None, :])
        if self._floats:
            return _dot(cross.ravel().data, heard.ravel().data), complete
        if not self._prices and not self._gain_errors and self.scope.shape[2] > 1:
            return through(prices, cross.swapaxes(-1, -2)), complete
        return np.vecdot(cross, heard if heard.ndim == 4 else heard[:, :, None, :]), complete

    def plain_sum(self) -> Callable[[int, Value], float]:
        """`broadcast_sum` for one link on floats that listens and always steps, by the shortest way."""
        row = self._row
        if row is None or self._prices or self._gain_errors:
            return lambda slot, prices: self.broadcast_sum(slot, prices, True)[0]
        if len(row) > _MOST_TERMS_WITHOUT_NUMPY:
            return lambda _, prices: _dot(row, prices)
        return lambda _, prices: math.fsum(map(mul, row, prices))

    def reversed_sum(
        self, slot: int, measured: Value, own_term: Value, listening: Value, part: int = 0
    ) -> tuple[Value, Value]:
        """The same from the power measured on the reversed network. Faults act before the link's own term goes."""
        if not self._prices:
            return (FLOATS if self._floats else ARRAYS).maximum(measured - own_term, 0.0), True
        held, usable = self._prices[part].receive(slot, measured, listening, own_term)
        complete = self._own(usable.all(axis=1, keepdims=True)) if self._settings.policy.missing == "skip" else True
        return self._own(np.where(usable, held, 0.0)), complete

    def gradient(self, slot: int, gradient: State, rule: Rule) -> None:
        """Corrupt the gradient in place. A value that is no longer finite becomes 0."""
        scalars = rule.ops is SCALARS
        for name, stage in self._gradient_errors:
            present = True if name in rule.primal else rule.constrained(name) > 0
            value = stage.distort(np.float64(gradient[name]) if scalars else gradient[name], slot, present)
            if self._floats:
                value = value if type(value) is float else self._own(value)
                gradient[name] = value if math.isfinite(value) or not math.isfinite(gradient[name]) else 0.0
            elif (finite := np.isfinite(value)).all():
                gradient[name] = value
            else:
                gradient[name] = np.where(finite | ~np.isfinite(gradient[name]), value, 0.0)
