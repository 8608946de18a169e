"""A group of links, stepped by its caller. The order of events in a slot is written here, once.

A link process runs a group of one. The inline engine runs all links, for any number of trials, as
one group. In each slot the caller does this:

    1. It reads `power`, and works out each link's SINR.
    2. `observe(sinr)`
    3. It reads `message`, and collects those of all links.
    4. `exchange(messages)`. A policy may send several messages, so 3 and 4 are repeated.
    5. `act()`, which steps the links and begins the next slot.

Between processes, a link reports and the coordinator answers; that is one *round*. If a message
does not need its slot's SINR, it is reported with the power, and the slot is one round. Otherwise
it has one more for each message. `advance` does the part of a slot that belongs to a round.
"""

import struct

import numpy as np

from ..base.broadcasting import ValueForm
from ..base.errors import no_exit
from ..base.numerics import Array, Doubles, Value, flat_doubles
from ..faults.base import FaultScope
from ..faults.receiver import RECEIVER_COUNTS
from ..kernels.choice import Engine, choose_kernel
from ..rules.policy_rule import PolicyRule
from .interface import CoreLink, Exchange, Measurement
from .local_csi import LocalCsi
from .policy_link import PolicyLink
from .report import ReportLayout
from .rule_link import RuleLink
from .settings import LinkSettings
from .wrappers.absence import Absence
from .wrappers.feedback import interference_from
from .wrapping import Wrapping


class LinkGroup:
    """The caller silences NumPy's warnings, since formulas may pass through an infinity.

    Attributes:
        shape: `(trial, channel, link)`, of every value. With `floats`, a value is one float.
        core: The links inside all wrappers.
        round: The number of the present round, from 0.
        power: On the air in this slot, in mW.
        message: One value for each of the rows `layout.published`.
        counts: How often each fault has acted, and then the `RECEIVER_COUNTS`.
        memory: All that the links remember besides their report.
    """

    @no_exit()
    def __init__(
        self, settings: LinkSettings, csi: LocalCsi, engine: Engine, is_fixed: bool = False
    ) -> None:
        """`engine`, and whether the network never changes, enter the choice of a kernel."""
        self.settings = settings
        problem = settings.local_problem(csi)
        rule = settings.rule_factory(problem)
        is_plain = is_fixed and settings.only_price_sum_is_disturbed
        self.kernel_choice = kernel = choose_kernel(rule, engine, is_plain)
        channels = csi.params.channels
        self.shape = (len(settings.seeds), channels, len(settings.links))
        self.floats = kernel.floats
        self._form = form = ValueForm(self.shape, self.floats)
        self.counts = [0.0] * (settings.fault_count + len(RECEIVER_COUNTS))
        self.core: CoreLink
        if isinstance(rule, PolicyRule):
            self.core = PolicyLink(settings, csi, rule, form, self.counts)
        else:
            self.core = RuleLink(settings, problem, kernel, form, self.counts)
        self.layout = ReportLayout(rule, settings.protection)
        self.rounds_per_slot = self.layout.message.rounds_per_slot
        self._follows_sinr = self.layout.message.follows_sinr
        self._scope = FaultScope(
            csi, channels, settings.links, settings.network_size, settings.seeds
        )
        self._link = Wrapping(settings, csi, form, self._scope, self.counts).around(self.core)
        self.memory = self._scope.memory
        self.memory.extend(self.core.memory)
        self._packer = struct.Struct(f"<{self.layout.rows + len(self.counts)}d")
        self._take_gains(csi)
        self.round = 0
        self.slot = 0
        self._begin_slot()

    def _take_gains(self, csi: LocalCsi) -> None:
        self._gains: Array | Doubles | None = csi.cross
        if self.floats and csi.cross is not None:
            self._gains = flat_doubles(csi.cross)

    @no_exit()
    def learn(self, csi: LocalCsi) -> None:
        """Take new gains and limits, and keep the state."""
        self._scope.csi = csi
        self._take_gains(csi)
        self._link.learn(csi)

    def _begin_slot(self) -> None:
        self.power: Value = self._link.power(self.slot, False)
        self.message: list[Value] = self._link.message(self.slot, None if self._follows_sinr else 0)

    def observe(self, sinr: Value, signal: Value | None = None) -> None:
        """Take the slot's linear SINR, and the link's own `signal` in mW if that is measured."""
        if signal is None:
            signal = self.core.expected_signal()
        slot = self.slot
        self._link.observe(Measurement(slot, sinr, signal, interference_from(sinr, signal), slot))
        if self._follows_sinr:
            self.round += 1
            self.message = self._link.message(slot, 0)

    def exchange(self, values: list[Value | Doubles], sinr: Value) -> None:
        """Take every link's message, as in `Exchange.values`, and the slot's SINR again."""
        phase = self.round % self.rounds_per_slot
        message_round = phase - 1 if self._follows_sinr else 0
        self._link.exchange(
            Exchange(self.slot, message_round, values, self._gains, self.message, self.power, sinr)
        )
        if phase < self.rounds_per_slot - 1:
            self.round += 1
            self.message = self._link.message(self.slot, message_round + 1)

    def act(self) -> None:
        self._link.act(self.slot, True, None)
        self.round += 1
        self.slot += 1
        self._begin_slot()

    def advance(
        self, sinr: Value, values: list[Value | Doubles], signal: Value | None = None
    ) -> None:
        """Take the answer to one round's report."""
        phase = self.round % self.rounds_per_slot
        if phase == 0:
            self.observe(sinr, signal)
        if phase > 0 or not self._follows_sinr:
            self.exchange(values, sinr)
        if phase == self.rounds_per_slot - 1:
            self.act()

    def state(self, name: str) -> Value:
        """One entry of the rule's state, such as "y"."""
        return self.core.rows[self.layout.state.index(name)]

    def fill(self, table: Array) -> None:
        """Write the first rows of this round's report into `table[row, trial, channel, link]`."""
        rows = self.core.rows
        count = min(len(table), self.layout.power)
        if isinstance(rows, np.ndarray):
            table[:count] = rows[:count]
        else:
            for row in range(count):
                table[row] = rows[row]
        for row, value in zip(range(count, len(table)), (self.power, *self.message), strict=False):
            table[row] = value

    def report(self) -> bytes:
        """The whole table of `fill`, and then the counts, as little-endian doubles."""
        if self.floats:
            return self._packer.pack(*self.core.rows[:-1], self.power, *self.message, *self.counts)
        table = np.empty((self.layout.rows, *self.shape), dtype="<f8")
        self.fill(table)
        return table.tobytes() + np.array(self.counts, dtype="<f8").tobytes()

    def restore(self, round_number: int, report: bytes, memory: bytes) -> None:
        """Go on from an earlier `report` and `memory.to_bytes()`, as the state of this round."""
        layout = self.layout
        numbers = np.frombuffer(report, "<f8")
        table = numbers[: -len(self.counts)].reshape(layout.rows, *self.shape)
        self.round = round_number
        self.slot = round_number // self.rounds_per_slot
        self.core.restore(table)
        self.power = self._form.of(table[layout.power])
        self.message = [self._form.of(values) for values in table[layout.published]]
        if isinstance(self._link, Absence):
            # This counts hits, so it comes before the counts are restored.
            self._link.find_silent(self.slot)
        self.counts[:] = numbers[-len(self.counts) :].tolist()
        self.memory.load(memory)
