"""The innermost link: a rule's state, stepped on whatever measurements and messages reach it."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from ..base.broadcasting import ValueForm, both, choose, negated, on_all_channels, simplified
from ..base.memory import Memory
from ..base.numerics import Array, Condition, Value
from ..faults.receiver import SKIPPED
from ..kernels.base import GradientErrors
from ..kernels.choice import KernelChoice
from ..problem.local import LocalProblem
from ..problem.price_sum import price_sum
from ..rules.layout import Rows
from .interface import Exchange, Measurement
from .local_csi import LocalCsi
from .settings import LinkSettings


class RuleLink:
    """A `CoreLink` that follows a `Rule`."""

    def __init__(
        self,
        settings: LinkSettings,
        problem: LocalProblem,
        choice: KernelChoice,
        form: ValueForm,
        counts: list[float],
    ) -> None:
        self._settings = settings
        self._form = form
        self._counts = counts
        self._take_own_gains(problem)
        self.kernel = choice.build(settings.rule_factory, problem, form)
        self.layout = self.kernel.layout
        self._y_row = self.layout.state.index("y")
        self._message_rows = [self.layout.state.index(name) for name in self.layout.message.names]
        self.rows: Rows = self._first_rows()
        self._interference: Value = 0.0
        self._may_step: Condition = True
        self._sums: list[Value] = []
        self.memory = Memory()
        self._measured = None
        if self.layout.message.follows_sinr:
            # The step comes a round after the measurement, and a process can be lost in between.
            self._measured = self.memory.variables("measured", 2, form.shape, 0.0)

    def _take_own_gains(self, problem: LocalProblem) -> None:
        self._direct: Value = self._form.of(problem.direct)
        self._self_interference: Value | None = None
        if np.any(problem.self_interference):
            self._self_interference = self._form.of(problem.self_interference)

    def _first_rows(self) -> list[Value]:
        state = self.kernel.start()
        no_gradient: list[Value] = [0.0] * len(self.layout.variables)
        return [*state, *no_gradient, self._form.ops.exp(state[self._y_row])]

    @property
    def log_power(self) -> Value:
        return self.rows[self._y_row]

    def set_log_power(self, log_power: Value) -> None:
        rows = list(self.rows)
        rows[self._y_row] = log_power
        rows[self.layout.power] = self._form.ops.exp(log_power)
        self.rows = rows

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        self.kernel.aim_at(limits)

    def expected_signal(self) -> Value:
        return self._direct * self.rows[self.layout.power]

    def power(self, slot: int, radio_off: Condition) -> Value:
        return self.rows[self.layout.power]

    def observe(self, measurement: Measurement) -> None:
        self._interference = measurement.interference
        self._may_step = measurement.usable
        if self._measured is None:
            return
        self._measured[:] = [measurement.interference, 1.0 * measurement.usable]
        price_row = self._message_rows[0]
        price = self.kernel.reprice(self.rows, measurement.interference)
        rows = list(self.rows)
        rows[price_row] = self._form.full(choose(measurement.usable, price, rows[price_row]))
        self.rows = rows

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        return [self.rows[row] for row in self._message_rows]

    def exchange(self, exchange: Exchange) -> None:
        if self._measured is not None:
            self._interference, usable = self._measured
            self._may_step = on_all_channels(usable > 0)
        if exchange.complete is not True:
            self._may_step = both(self._may_step, exchange.complete)
        if exchange.gains is None:
            self._sums = cast(list[Value], exchange.values)
        else:
            self._sums = [price_sum(exchange.gains, values) for values in exchange.values]
        if self._self_interference is not None:
            # The link knows its own price, so no fault can touch this term.
            self._sums = [
                total + self._self_interference * self.rows[row]
                for total, row in zip(self._sums, self._message_rows, strict=True)
            ]

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        next_rows = self.kernel.step(self.rows, self._interference, self._sums, errors)
        if self._may_step is True and awake is True:
            self.rows = next_rows
            return
        stepping = simplified(both(self._may_step, awake))
        skipping = np.broadcast_to(both(awake, negated(stepping)), self._form.per_link_shape)
        self._counts[SKIPPED] += int(np.count_nonzero(skipping))
        unchanged = list(self.rows)
        unchanged[self.layout.applied] = [0.0] * len(self.layout.variables)
        self.rows = [choose(stepping, *pair) for pair in zip(next_rows, unchanged, strict=True)]

    def learn(self, csi: LocalCsi) -> None:
        problem = self._settings.local_problem(csi)
        self._take_own_gains(problem)
        self.kernel.learn(problem)

    def restart(self, slot: int, links: Condition) -> None:
        fresh = self._first_rows()
        # The report still shows the gradient of the last step.
        fresh[self.layout.applied] = self.rows[self.layout.applied]
        self.rows = [choose(links, *pair) for pair in zip(fresh, self.rows, strict=True)]

    def restore(self, table: Array) -> None:
        layout = self.layout
        form = self._form
        names = (*layout.state, *layout.variables)
        rows: list[Value] = [
            form.of(values[:, :1] if name in layout.per_link else values)
            for name, values in zip(names, table, strict=False)
        ]
        # The report has the power on the air, which is 0 while the radio is off.
        on_air = form.of(table[layout.power])
        self.rows = [*rows, choose(on_air > 0, on_air, form.ops.exp(rows[self._y_row]))]
