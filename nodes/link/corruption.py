"""The corruption layer: everything between what is true and what a link's rule is given.

Each part exists only if some fault or policy needs it, so a run pays for the faults that it has and no others.
"""

import math
from operator import mul

import numpy as np

from ..base.numerics import ARRAYS, FLOATS, Mask, Value, through
from ..faults.base import FaultScope, Placement, Site
from ..faults.catalogue import FAULTS
from ..faults.inbox import RECEIVER_COUNTS, Inbox
from ..faults.outages import Outage, Restart
from ..faults.stage import Stage
from ..rules.base import Rule, State
from .knowledge import Knowledge
from .settings import LinkSettings

_MOST_TERMS_WITHOUT_NUMPY = 200


def _dot(row: Value, prices: Value) -> float:
    """After a scope switch, a NumPy call costs as much as hundreds of terms. `fsum` is also the same on any CPU."""
    if len(row) <= _MOST_TERMS_WITHOUT_NUMPY:
        return math.fsum(map(mul, row, prices))
    return float(np.frombuffer(row).dot(np.frombuffer(prices)))


def _interference_from(sinr: Value, signal: Value) -> Value:
    return signal / sinr


def _without_own_term(measured: Value, own_term: Value) -> Value:
    return np.maximum(measured - own_term, 0.0)


class CorruptionLayer:
    """For one group of links. With `floats`, the rule's values are floats; messages are still arrays in here."""

    def __init__(self, config: LinkSettings, knowledge: Knowledge, rule: Rule, floats: bool) -> None:
        self.scope = scope = FaultScope(knowledge, config.links, config.network_size, config.seeds)
        self.counts = [0.0] * (len(config.faults) + len(RECEIVER_COUNTS))
        self._config = config
        self._floats = floats
        self.learn(knowledge)
        shape = scope.shape
        self._link_shape = (shape[0], 1, shape[2])
        pairs = shape if config.hears is None else (*shape, config.network_size)
        heard: Value = True if config.hears is None else config.hears

        self.outages = self._stages("link", self._link_shape)
        self._lies = self._stages("sent_price", shape)
        self._gain_errors = self._stages("cross_gain", pairs, heard)
        self._gradient_errors = self._gradient_stages(rule)
        sinr_faults, price_faults = self._stages("sinr", shape), self._stages("price", pairs, heard)
        guarded = config.policy.outlier_db is not None
        self._sinr = self._prices = None
        if sinr_faults:
            self._sinr = Inbox(scope, shape, sinr_faults, config.policy, True, self.counts, _interference_from)
        if price_faults or self.outages or self._lies or guarded or config.lossy:
            convert = _without_own_term if config.exchange == "reversed" else None
            self._prices = Inbox(scope, pairs, price_faults, config.policy, heard, self.counts, convert)

    def _stages(self, target: str, shape: tuple[int, ...], relevant: Value = True, part: int = 0) -> list[Stage]:
        def target_of(placement: Placement) -> str:
            return "sent_price" if placement.kind == "lie" else placement.on

        floats = self._floats and "gradient" in target
        return [
            Stage(
                FAULTS[placement.kind](**placement.parameters),
                placement,
                Site(self.scope, number, shape, part, floats),
                relevant,
                self.counts,
                number,
            )
            for number, placement in enumerate(self._config.faults)
            if target_of(placement) == target
        ]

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
        return self._prices is not None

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
        for inbox in (self._sinr, self._prices):
            if inbox is not None:
                inbox.forget(where)

    def published(self, price: Value, slot: int) -> Value:
        for stage in self._lies:
            price = self._own(stage.distort(price, slot))
        return price

    def interference(self, slot: int, signal: Value, sinr: Value, listening: Value) -> tuple[Value, Value]:
        """Interference plus noise as the link infers it, and whether it has a value to step on.

        What is held is the interference: an old SINR beside a new power would describe no real channel.
        """
        if self._sinr is None:
            return signal / sinr, True
        held, usable = self._sinr.receive(slot, sinr, listening, signal)
        return self._own(np.where(usable, held, 1.0)), self._own(usable.all(axis=1, keepdims=True))

    def learn(self, knowledge: Knowledge) -> None:
        self.scope.knowledge = knowledge
        self._row = knowledge.cross.ravel().data if self._floats and knowledge.cross is not None else None

    def broadcast_sum(self, slot: int, prices: Value, listening: Value) -> tuple[Value, Value]:
        """`sum_j h[i,j] price_j`, and whether the policy allows a step.

        `prices` is `[seed, channel, sender]`, or with `floats` a flat buffer of doubles.
        """
        if self._row is not None:
            if self._prices is None and not self._gain_errors:
                return _dot(self._row, prices), True
            prices = np.frombuffer(prices).reshape(1, 1, -1)
        known = self.scope.knowledge
        cross: Value = known.cross
        for stage in self._gain_errors:
            # An error in a gain lasts until the next training.
            cross = np.maximum(stage.distort(cross, slot, draw_slot=known.trained_at), 0.0)
        complete: Value = True
        if self._prices is None:
            heard = prices
        else:
            audible = listening if self._floats or listening is True else listening[..., None]
            held, usable = self._prices.receive(slot, prices[:, :, None, :], audible)
            heard = np.where(usable, held, 0.0)
            if self._config.policy.missing == "skip":
                needed: Value = self._config.hears
                complete = self._own((usable | ~needed).all(axis=(1, 3))[:, None, :])
        if self._floats:
            return _dot(cross.ravel().data, heard.ravel().data), complete
        if self._prices is None and not self._gain_errors and self.scope.shape[2] > 1:
            return through(prices, cross.swapaxes(1, 2)), complete
        return np.vecdot(cross, heard if heard.ndim == 4 else heard[:, :, None, :]), complete

    def reversed_sum(self, slot: int, measured: Value, own_term: Value, listening: Value) -> tuple[Value, Value]:
        """The same from the power measured on the reversed network. Faults act before the link's own term goes."""
        if self._prices is None:
            return (FLOATS if self._floats else ARRAYS).maximum(measured - own_term, 0.0), True
        held, usable = self._prices.receive(slot, measured, listening, own_term)
        complete = self._own(usable.all(axis=1, keepdims=True)) if self._config.policy.missing == "skip" else True
        return self._own(np.where(usable, held, 0.0)), complete

    def gradient(self, slot: int, gradient: State, rule: Rule) -> None:
        """Corrupt the gradient in place. A value that is no longer finite becomes 0."""
        for name, stage in self._gradient_errors:
            present = True if name in rule.primal else rule.constrained(name) > 0
            value = stage.distort(gradient[name], slot, present)
            if self._floats:
                value = value if type(value) is float else self._own(value)
                gradient[name] = value if math.isfinite(value) or not math.isfinite(gradient[name]) else 0.0
            elif (finite := np.isfinite(value)).all():
                gradient[name] = value
            else:
                gradient[name] = np.where(finite | ~np.isfinite(gradient[name]), value, 0.0)
