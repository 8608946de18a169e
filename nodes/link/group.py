"""Links at work: a rule behind its corruption layer. A link process runs a group of one; the inline engine runs
every link, for many seeds, as one group."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..base.errors import exit_as_error, no_exit
from ..base.numerics import ARRAYS, FLOATS, SCALARS, Array, Ops, Value
from ..faults.inbox import SKIPPED
from ..rules.base import State
from ..rules.catalogue import published_by
from .corruption import CorruptionLayer
from .knowledge import Knowledge
from .making import problem_for, rule_on, uses_plugins
from .protection.guard import Guard
from .report import ReportLayout
from .settings import LinkSettings
from .traced import traced_parts


def _as_scalars(value: Value) -> Value:
    if isinstance(value, dict):
        return {name: np.float64(item) for name, item in cast(State, value).items()}
    return np.float64(value)


class LinkGroup:
    """Time passes in rounds; a slot is `rule.exchanges` rounds. In each, `power` and `published` go out, and
    `advance` takes in the answer. Arrays have shape (seed, channel, link). The caller silences NumPy's warnings."""

    @no_exit()
    def __init__(self, settings: LinkSettings, knowledge: Knowledge, floats: bool = False) -> None:
        self.settings = settings
        self.floats = floats
        self._traced: dict[str, Callable[..., State]] = {}
        self._build_rule(knowledge)
        self.layout = layout = ReportLayout(self.rule, settings.protection)
        self.layer = CorruptionLayer(settings, knowledge, self.rule, len(layout.sent), floats)
        self.shape = self.layer.scope.shape
        per_link = (self.shape[0], 1, self.shape[2])
        self._shapes = {name: per_link if name in self.rule.per_link else self.shape for name in layout.state}
        self._no_price: State = {} if published_by(self.rule) else {"price": 0.0}
        self._guard = None
        if settings.protection is not None:
            self._guard = Guard(settings, settings.protection, knowledge, self.layer, self.rule.exchanges)
        self.round: int = 0
        self.state = self._fresh_state()
        self.applied: State = dict.fromkeys(layout.variables, 0.0)
        self.power: Value = None
        self.published: list[Value] = []
        """One entry for each of the rows `layout.published`."""
        self._awake: Value = True
        self._off: Value = False
        self._can_be_silent = bool(self.layer.outages) or any(settings.absences)
        # A radio that is off measures no SINR, and NaN is a message that is not sent. Revision 1 sent 0 dB instead.
        screened = "sinr" in settings.inboxes and (settings.method.options.revision > 1 or settings.protection)
        self._no_sinr = math.nan if screened else 1.0
        # What the first of two exchanges measured: interference, and whether it is usable.
        self._measured = None
        if self.rule.exchanges == 2:
            self._measured = self.layer.scope.remember("measured", (2, *self.shape), 0.0)
        self._packer = struct.Struct(f"<{layout.rows + len(self.layer.counts)}d")
        self._open_round()

    def _build_rule(self, knowledge: Knowledge, ops: Ops | None = None) -> None:
        # Python's floats raise, or turn complex, where arrays give the infinity or NaN that a formula may rely on.
        ops = ops or (ARRAYS if not self.floats else SCALARS if uses_plugins(self.settings, knowledge) else FLOATS)
        self._knowledge = knowledge
        self.rule = rule_on(self.settings, problem_for(self.settings, knowledge, ops))

    def speed_up(self) -> None:
        """Put a trace in the rule's place, if that can be done, until the next training."""
        settings, terms = self.settings, self.settings.protection
        # Protection moves the limits that a protected receiver's rule is shown.
        steady = terms is None or not set(settings.links) & set(terms.receivers)
        if steady and (self.floats or (self.shape[1] == 1 and not uses_plugins(settings, self._knowledge))):
            self._traced = traced_parts(settings, self._knowledge, self.layout, None if self.floats else self.shape)

    def _ask(self, part: str, *inputs: Value) -> Value:
        """Call a part of the rule, with the arithmetic of arrays on either engine."""
        if part in self._traced:
            try:
                return self._traced[part](*inputs)
            except (ArithmeticError, ValueError):
                pass
        if self.rule.ops is FLOATS:
            try:
                return getattr(self.rule, part)(*inputs)
            except ArithmeticError:
                self._build_rule(self._knowledge, SCALARS)
        return getattr(self.rule, part)(*(map(_as_scalars, inputs) if self.floats else inputs))

    def _fresh_state(self) -> State:
        state = self._ask("start") | self._no_price
        if self.floats:
            return {name: float(state[name]) for name in self.layout.state}
        return self._shaped(state)

    def _shaped(self, state: State) -> State:
        """A rule may give a constant where an array is due."""
        return {
            name: state[name] if getattr(state[name], "shape", None) == shape else np.zeros(shape) + state[name]
            for name, shape in self._shapes.items()
        }

    @no_exit()
    def learn(self, knowledge: Knowledge) -> None:
        """Take new gains and limits, and keep the state."""
        self.layer.learn(knowledge)
        self._traced = {}
        self._build_rule(knowledge)
        if self._guard is not None:
            self._guard.learn(knowledge)

    def advance(self, sinr: Value, exchanged: Sequence[Value], signal: Value = None) -> None:
        """Take a round's SINR and each published value: every link's (broadcast), or their measured sum.

        `signal` is the power received from the link's own transmitter, if the settings say that it is measured.
        """
        try:
            self._take(*divmod(self.round, self.rule.exchanges), sinr, exchanged, signal)
            self.round += 1
            self._open_round()
        except SystemExit as leaving:
            raise exit_as_error(leaving) from None

    def _sum(self, slot: int, exchanged: Sequence[Value], part: int) -> tuple[Value, Value]:
        if self.settings.exchange == "broadcast":
            return self.layer.broadcast_sum(slot, exchanged[part], self._awake, part)
        own_term = self.rule.link.direct * self.published[part]
        return self.layer.reversed_sum(slot, exchanged[part], own_term, self._awake, part)

    def _take(self, slot: int, phase: int, sinr: Value, exchanged: Sequence[Value], signal: Value) -> None:
        rule, layer, state, awake = self.rule, self.layer, self.state, self._awake
        where, sent_sinr = rule.ops.where, sinr
        if self._measured is not None and phase == 1:
            interference, usable = (part.item() if self.floats else part for part in self._measured)
            usable = (usable if self.floats else usable[:, :1]) > 0
        else:
            on_air = True if awake is True and not self.settings.lossy else rule.ops.total(sinr) > 0
            sinr = sinr if on_air is True else where(on_air, sinr, self._no_sinr)
            signal = rule.link.direct * rule.ops.exp(state["y"]) if signal is None else signal
            interference, usable = layer.interference(slot, signal, sinr, awake & on_air)
            usable = usable & on_air
            if self._guard is not None:
                self._guard.measure(slot, interference, usable & awake, signal)
        if self._guard is not None and (aims := self._guard.aims()):
            rule.link.aim_at(aims)
        if self._measured is not None and phase == 0:
            self._measured[0], self._measured[1] = interference, usable
            price = self._ask("reprice", state, interference)
            self.state = state | {"price": where(usable & awake, price, state["price"])}
            return
        values = len(self.layout.sent)
        if self._guard is not None:
            # An SINR of 0 shows that the radio was off, as it may be in a round that the link has missed.
            self._guard.hear(slot, exchanged[values:], self.power * (sent_sinr > 0), awake)
        price_sum, complete = self._sum(slot, exchanged, 0)
        for part in range(1, values):
            further_sum, also_complete = self._sum(slot, exchanged, part)
            state, complete = state | {f"{self.layout.sent[part]}_sum": further_sum}, complete & also_complete
        stepping = usable & complete & awake
        gradient = self._ask("gradient", state, interference, price_sum)
        layer.gradient(slot, gradient, rule)
        moved = self._ask("step", state, gradient, interference, price_sum)
        if self._no_price:
            moved = moved | self._no_price
        if stepping is not True:
            moved = {name: where(stepping, moved[name], state[name]) for name in self.layout.state}
            gradient = {name: where(stepping, gradient[name], 0.0) for name in self.layout.variables}
            skipped = np.broadcast_to(awake & np.logical_not(stepping), (self.shape[0], 1, self.shape[2]))
            layer.counts[SKIPPED] += int(np.count_nonzero(skipped))
        self.state, self.applied = moved if self.floats else self._shaped(moved), gradient

    def _open_round(self) -> None:
        slot, phase = divmod(self.round, self.rule.exchanges)
        ops = self.rule.ops
        if self._can_be_silent and phase == 0:
            self._fall_silent(slot)
        if self._guard is not None and phase == 0 and self.settings.transmits:
            self.state = self.state | {"y": self._own(self._guard.allow(self.state["y"], self._off))}
        self.power = ops.exp(self.state["y"])
        published = [self.state[name] for name in self.layout.sent]
        if phase == self.rule.exchanges - 1:
            published = [self.layer.published(value, slot, part) for part, value in enumerate(published)]
        if self._guard is not None:
            published += map(self._own, self._guard.permits(slot, final=phase == self.rule.exchanges - 1))
        if self._can_be_silent:
            self.power = ops.where(self._off, 0.0, self.power)
            # A link that has left says so with a price of 0; a silent one says nothing.
            published = [ops.where(self._absent, 0.0, ops.where(self._awake, value, math.nan)) for value in published]
        self.published = published

    def _fall_silent(self, slot: int, restoring: bool = False) -> None:
        silent, off, afresh = self.layer.silence(slot)
        away = [any(first <= slot < end for first, end in spans) for spans in self.settings.absences]
        self._absent: Value = away[0] if self.floats else np.array(away)
        self._off = off | self._absent
        self._awake = (silent | self._absent) ^ True
        if not restoring and np.any(afresh):
            fresh = self._fresh_state()
            self.state = {name: self.rule.ops.where(afresh, fresh[name], self.state[name]) for name in fresh}
            self.layer.forget(afresh)
            if self._guard is not None:
                self._guard.forget(afresh, slot)

    def _own(self, values: Array) -> Value:
        return values.item() if self.floats else values

    def fill(self, table: Array) -> None:
        """Write this round's report into `table[row, seed, channel, link]`; see `ReportLayout`."""
        for row, value in enumerate(self._rows()):
            table[row] = value

    def _rows(self) -> list[Value]:
        state, applied, layout = self.state, self.applied, self.layout
        return [*map(state.get, layout.state), *map(applied.get, layout.variables), self.power, *self.published]

    def report(self) -> bytes:
        """The table of `fill`, then the layer's counts, as little-endian doubles."""
        if self.floats:
            return self._packer.pack(*self._rows(), *self.layer.counts)
        table = np.empty((self.layout.rows, *self.shape), dtype="<f8")
        self.fill(table)
        return table.tobytes() + np.array(self.layer.counts, dtype="<f8").tobytes()

    def memory(self) -> bytes:
        """What the corruption layer remembers. With `report`, it is all that a restart needs."""
        arrays = self.layer.scope.memory
        return b"".join(map(np.ndarray.tobytes, arrays.values())) if arrays else b""

    def restore(self, round_number: int, report: bytes, memory: bytes) -> None:
        """Go on from an earlier `report` and `memory`, as the state of this round."""
        layout, layer = self.layout, self.layer
        numbers, remembered = np.frombuffer(report, "<f8"), np.frombuffer(memory, "<f8")
        if remembered.size != sum(array.size for array in layer.scope.memory.values()):
            raise ValueError("the saved memory does not fit these faults")
        table = numbers[: -len(layer.counts)].reshape(layout.rows, *self.shape)

        def own(row: int, name: str) -> Value:
            return table[row].item() if self.floats else table[row][:, : 1 if name in self.rule.per_link else None]

        self.round = round_number
        self.state = {name: own(row, name) for row, name in enumerate(layout.state)}
        self.applied = {name: own(layout.applied.start + row, name) for row, name in enumerate(layout.variables)}
        self.power, *self.published = (own(row, "") for row in range(layout.power, layout.rows))
        if self._can_be_silent:
            self._fall_silent(round_number // self.rule.exchanges, restoring=True)
        layer.counts[:] = numbers[-len(layer.counts) :].tolist()
        layer.recall(remembered)
