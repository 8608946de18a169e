"""The innermost link of a `Policy`: it fits `send` and `act` into the order of a slot.

A link takes part in a slot if it has a usable SINR and is awake. Otherwise it sends no message and
keeps its power. All that it has measured is kept in `Memory`, since a slot has several rounds, and
a process can be lost between any two.

One object serves a whole group of links. Its powers are in mW, `[trial, channel, link]`. The policy
sees them as *rows*, with one for each link of each trial.
"""

from collections.abc import Mapping

import numpy as np

from ..base.broadcasting import ValueForm, both
from ..base.memory import Memory
from ..base.numerics import AnyArray, Array, Condition, Value
from ..faults.receiver import SKIPPED
from ..kernels.base import GradientErrors
from ..policies.base import freeze
from ..policies.batch import ObservationBatch
from ..policies.batched import BatchRunner
from ..policies.observation import Inbox
from ..policies.per_link import PerLinkRunner
from ..policies.runner import Request, Runner
from ..problem.levels import Levels
from ..rules.layout import Rows, StateLayout
from ..rules.policy_rule import PolicyRule
from .interface import Exchange, Measurement
from .local_csi import LocalCsi
from .policy_observer import PolicyObserver, as_rows, from_rows
from .settings import LinkSettings

# A power that rounding has put this far outside its limits is clipped, but not counted.
_ROUNDING = 1e-6


class PolicyLink:
    """A `CoreLink` that follows a `Policy`. A monitor has one too, which never takes part."""

    def __init__(
        self,
        settings: LinkSettings,
        csi: LocalCsi,
        rule: PolicyRule,
        form: ValueForm,
        counts: list[float],
    ) -> None:
        self._settings = settings
        self._form = form
        self._counts = counts
        self._is_silent_unless_told = rule.declared.silent_unless_told
        self._defended = rule.declared.defends
        self._aims: dict[str, Value] = {}
        self.layout = StateLayout(rule)
        self.learn(csi)
        self._power = self._first_power()
        self._clipped: Array = np.zeros(form.per_link_shape)
        self._change: Array = np.ones(form.shape)
        self._zeros: Array = np.zeros(form.shape)
        self._inbox: Inbox | None = None
        self._observations: ObservationBatch | None = None
        trials, _, links = form.shape
        self._all_rows = np.arange(trials * links)
        others = (trials * links, settings.transmitters)
        self._empty_inbox = Inbox(
            np.zeros((*others, 0)), np.zeros(others, dtype=bool), np.full(others, np.inf)
        )

        self.memory = Memory()
        self._observed_slot = self.memory.variable("observed slot", (), -1.0)
        self._takes_part = self.memory.variable("takes part", form.per_link_shape, 0.0)
        self._has_heard_enough = self.memory.variable("heard enough", form.per_link_shape, 0.0)
        self._measured = self.memory.variables("measured", 2, form.shape, 1.0)
        gains_shape = (*form.shape, settings.network_size)
        self._gains_out = self.memory.variable("gains out", gains_shape, np.zeros(gains_shape))
        self.runner: Runner | None = None
        if settings.transmits:
            policy = rule.new_policy()
            freeze(policy)
            runner_class = BatchRunner if policy.batched else PerLinkRunner
            self.runner = runner_class(policy, trials * links)
            self.memory.appendix = self.runner

    def learn(self, csi: LocalCsi) -> None:
        self._csi = csi
        self._observer = PolicyObserver(self._settings, csi, self._form.shape)
        self._levels = Levels(csi.params) if csi.params.has_levels else None

    def _first_power(self) -> Array:
        """`p_init`, or else the whole budget, spread evenly."""
        if not self._settings.transmits:
            return np.ones(self._form.shape)
        if self._is_silent_unless_told:
            return self._observer.off_power + np.zeros(self._form.shape)
        params = self._csi.params
        channels_in_use = np.maximum((self._observer.most_power > 0).sum(axis=-2, keepdims=True), 1)
        even = self._observer.budget / channels_in_use
        wanted = np.where(params.has_p_init > 0, params.p_init, even) + np.zeros(self._form.shape)
        power = self._within_limits(wanted)
        if self._levels is not None:
            # An even split of the budget could be nearest to the level 0 on every channel.
            power = self._on_levels(np.where(params.has_p_init > 0, wanted, np.inf), power)
        return np.maximum(power, self._observer.off_power)

    def _on_levels(self, wanted: Array, continuous: Array) -> Array:
        """The levels that are nearest to `wanted`. Links without any send `continuous`."""
        if self._levels is None:
            return continuous
        in_range = np.clip(wanted, self._observer.least_power, self._observer.most_power)
        return np.where(self._levels.is_discrete, self._levels.nearest(in_range), continuous)

    def _within_limits(self, wanted: Array) -> Array:
        """Clipped on each channel. Past the budget, the parts above `p_min` shrink alike."""
        observer = self._observer
        power = np.minimum(np.maximum(wanted, observer.least_power), observer.most_power)
        if self._form.shape[1] == 1:
            return power
        total = power.sum(axis=-2, keepdims=True)
        least_total = observer.least_power.sum(axis=-2, keepdims=True)
        fraction = (observer.budget - least_total) / (total - least_total)
        shrunk = observer.least_power + fraction * (power - observer.least_power)
        return np.where(total > observer.budget, shrunk, power)

    @property
    def log_power(self) -> Value:
        return np.log(self._power)

    def set_log_power(self, log_power: Value) -> None:
        self._power = np.where(log_power == self.log_power, self._power, np.exp(log_power))

    @property
    def rows(self) -> Rows:
        """The state that `PolicyRule` names, with a price and a gradient of 0, and the power."""
        return [self.log_power, self._clipped, self._power, self._change, 0.0, 0.0, self._power]

    def aim_at(self, limits: Mapping[str, Value]) -> None:
        """Show the policy the constraints that it defends as protection has tightened them."""
        self._aims = {key: aim for key, aim in limits.items() if key in self._defended}

    def expected_signal(self) -> Value:
        return self._csi.params.direct * self._power

    def power(self, slot: int, radio_off: Condition) -> Value:
        return self._power

    def observe(self, measurement: Measurement) -> None:
        self._observed_slot.value = float(measurement.slot)
        self._takes_part.value = 1.0 * both(measurement.usable, self._settings.transmits)
        self._has_heard_enough.value = 1.0
        direct_gain: Value = self._csi.params.direct
        if self._settings.measures_signal:
            direct_gain = measurement.signal / self._power
        self._measured[:] = [direct_gain, measurement.interference]
        gains = self._csi.cross if measurement.gains is None else measurement.gains
        self._gains_out.value = np.zeros(self._settings.network_size) if gains is None else gains
        self._observations = None
        self._inbox = None

    def observations(self) -> ObservationBatch:
        """What the policy sees of the slot that was last observed."""
        if self._observations is None:
            direct_gain, interference = self._measured
            slot = int(self._observed_slot.value)
            self._observations = self._observer.observations(
                slot, self._power, direct_gain, interference, self._gains_out.value, self._aims
            )
        return self._observations

    @property
    def inbox(self) -> Inbox:
        """The messages of the last round."""
        return self._inbox or self._empty_inbox

    def rows_taking_part(self, slot: int, condition: Condition = True) -> AnyArray:
        """The rows of the links that take part in this slot, and of which the condition holds."""
        # In real time a link can miss the round in which it would have measured.
        takes_part = both(self._takes_part.value > 0, self._observed_slot.value == slot)
        return self._rows_where(both(takes_part, condition))

    def _rows_where(self, condition: Condition) -> AnyArray:
        if condition is True:
            return self._all_rows
        return np.flatnonzero(as_rows(condition, self._form.per_link_shape))

    def message(self, slot: int, round_number: int | None) -> list[Value]:
        size = self.layout.message.vector_size
        if round_number is None or not size:
            return [self._zeros] * self.layout.message.size
        trials, _, links = self._form.shape
        messages = np.full((trials * links, size), np.nan)
        rows = self.rows_taking_part(slot)
        if self.runner is not None and len(rows):
            request = Request.to_send(round_number, size)
            messages[rows] = self.runner.run(request, self.observations(), self._inbox, rows)
        # A report has a column for each channel, so each number is repeated across them.
        by_number = np.empty((size, *self._form.shape))
        by_number[...] = from_rows(messages, trials).swapaxes(0, 1)[:, :, None]
        return list(by_number)

    def exchange(self, exchange: Exchange) -> None:
        self._inbox = exchange.inbox
        if exchange.complete is not True:
            self._has_heard_enough.value = self._has_heard_enough.value * exchange.complete

    def act(self, slot: int, awake: Condition, errors: GradientErrors | None) -> None:
        if self.runner is None:
            return
        trials, channels, _ = self._form.shape
        rows = self.rows_taking_part(slot, both(awake, self._has_heard_enough.value > 0))
        self._counts[SKIPPED] += len(self._rows_where(awake)) - len(rows)
        if not len(rows):
            if self._is_silent_unless_told:
                self._take_powers(self._zeros)
            return
        wanted_rows = self.runner.run(
            Request.to_act(channels), self.observations(), self.inbox, rows
        )
        if len(rows) < len(self._all_rows):
            of_some = wanted_rows
            of_others = self._zeros if self._is_silent_unless_told else self._power
            wanted_rows = as_rows(of_others, self._form.shape).copy()
            wanted_rows[rows] = of_some
        self._take_powers(from_rows(wanted_rows, trials))

    def _take_powers(self, wanted: Array) -> None:
        """Set the next powers, within the limits and on the levels, and count those clipped."""
        observer = self._observer
        power = self._within_limits(wanted)
        if np.count_nonzero(power != wanted):
            is_outside = abs(power - wanted) > _ROUNDING * observer.budget
            # Nothing is sent on a muted channel, so no power is wrong there.
            is_outside &= observer.most_power > 0
            self._clipped = self._clipped + is_outside.any(axis=-2, keepdims=True)
        power = np.maximum(self._on_levels(wanted, power), observer.off_power)
        self._change = np.abs(np.log(power / self._power))
        self._power = power

    def restart(self, slot: int, links: Condition) -> None:
        self._power = np.where(links, self._first_power(), self._power)
        if self.runner is not None:
            self.runner.forget(np.flatnonzero(as_rows(links, self._form.per_link_shape)))

    def restore(self, table: Array) -> None:
        _, clipped, held_power, change, *_ = table
        self._change = change.copy()
        self._power = held_power.copy()
        self._clipped = clipped[:, :1].copy()
        self._observations = None
