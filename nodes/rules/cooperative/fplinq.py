"""FPLinQ, the on/off scheduler of Shen and Yu (2017), with no central knowledge of the gains.

It runs fractional programming (FP) on *virtual* powers x, from full power, and switches a link on
if `sqrt(x / p_max) > 0.5`. The virtual powers are never transmitted, so no receiver can measure
their interference. It has to add it up from messages. A slot is one iteration, in two rounds:

    1. Each link sends x, and forms its virtual interference I and its price.
    2. Each link sends the price, and takes the step of `Wmmse`.

The sum needs the gains from the other transmitters. Each link knows only its gains to the other
receivers, so it puts a few of those in every message, and goes through them in a ring.

A *pass* is the slots in which the gains go round once, and then `iterations` slots of FP. In the
first pass a link transmits what its x says in each slot. From then on it holds the result of the
last whole pass, while the next one starts afresh on the newest gains.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.numerics import Array
from ...policies.base import MOST_MESSAGE_SIZE, Policy, PolicyMemory
from ...policies.observation import Inbox, Observation
from ...problem.levels import is_in_range

_ROUNDS = 2
_THRESHOLD = 0.5
# Faults can put any number in a message. Within these, no formula here overflows.
_SMALLEST = 1e-100
_LARGEST = 1e60


def _in_range(values: Array) -> Array:
    return np.fmin(np.fmax(values, 0.0), _LARGEST)


def _on_power(obs: Observation) -> Array:
    """`[row]`: the highest level in mW that the link may send, or without levels its mask."""
    levels = obs.power_levels
    allowed = np.where(is_in_range(levels, 0.0, obs.mask[:, None]), levels, 0.0)
    highest: Array = allowed.max(axis=1, initial=0.0)
    mask: Array = obs.mask
    return np.where(highest > 0, highest, mask)


@dataclass
class FpLinQ(Policy):
    """Switches each link on or off for the weighted sum rate, by fractional programming.

    Attributes:
        iterations: Of FP, in each pass.
        gains_per_message: More make a message longer, and the start of a pass shorter.
        heeds_gap: Whether FP seeks the rate with the links' `snr_gap`. Otherwise it seeks Shannon's
            rate, whatever the gap. It never heeds a `sinr_cap`.
    """

    iterations: int = 100
    gains_per_message: int = 5
    heeds_gap: bool = False

    rounds = _ROUNDS
    batched = True
    most_channels = 1
    maximises_rate = True
    objective = "utility"

    def __post_init__(self) -> None:
        if self.iterations < 1:
            raise InputError("iterations must be at least 1")
        if not 1 <= self.gains_per_message < MOST_MESSAGE_SIZE:
            raise InputError(f"gains_per_message must be from 1 to {MOST_MESSAGE_SIZE - 1}")
        self.message_size = 1 + self.gains_per_message

    def start(self, obs: Observation) -> PolicyMemory:
        rows = len(obs.power)
        return {
            "virtual_power": _on_power(obs),
            "virtual_interference": np.ones(rows),
            "price": np.zeros(rows),
            # Until a gain arrives, that in the other direction is a better guess than 0.
            "gains_in": obs.gains_out.copy(),
            "ready_at": np.full(rows, obs.slot + self._slots_per_ring(obs)),
            "is_on": np.ones(rows, dtype=bool),
            "has_result": np.zeros(rows, dtype=bool),
            "pass_number": np.full(rows, self._place_in_pass(obs)[0]),
        }

    def _gain(self, obs: Observation) -> Array:
        return obs.direct_gain / obs.snr_gap if self.heeds_gap else obs.direct_gain

    def _slots_per_ring(self, obs: Observation) -> int:
        return math.ceil(obs.links / (_ROUNDS * self.gains_per_message))

    def _place_in_pass(self, obs: Observation) -> tuple[int, int]:
        """Which pass this slot is in, and which iteration of fractional programming, from 0.

        The iteration is negative at the start of a pass, while the links still exchange gains.
        """
        ring = self._slots_per_ring(obs)
        pass_number, slot = divmod(obs.slot, ring + self.iterations)
        return pass_number, slot - ring

    def _gains_to_send(self, obs: Observation, round_number: int) -> Array:
        """`[row, gains_per_message]`. Past the last link, the gains are 0."""
        part = _ROUNDS * (obs.slot % self._slots_per_ring(obs)) + round_number
        gains = obs.gains_out[:, part * self.gains_per_message :][:, : self.gains_per_message]
        return np.pad(gains, ((0, 0), (0, self.gains_per_message - gains.shape[1])))

    def _note_gains(
        self, obs: Observation, memory: PolicyMemory, inbox: Inbox, round_number: int
    ) -> None:
        """Keeps the gain to this link's receiver from each message that has it."""
        part, place = np.divmod(obs.index, self.gains_per_message)
        was_heard = np.isfinite(inbox.age)
        sent_in = obs.slot - np.where(was_heard, inbox.age, 0.0)
        sent_part = _ROUNDS * (sent_in % self._slots_per_ring(obs)) + round_number
        gains = inbox.values[np.arange(len(place)), :, 1 + place]
        has_gain = was_heard & (sent_part == part[:, None])
        memory["gains_in"] = np.where(has_gain, _in_range(gains), memory["gains_in"])

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        if inbox is None:
            self._begin_slot(obs, memory)
            return np.column_stack([memory["virtual_power"], self._gains_to_send(obs, 0)])
        self._note_gains(obs, memory, inbox, 0)
        power = memory["virtual_power"]
        from_others = (memory["gains_in"] * _in_range(inbox.values[:, :, 0])).sum(axis=1)
        interference = obs.noise + from_others + obs.self_interference * power
        signal = self._gain(obs) * power
        price = obs.weight * signal / (interference * (interference + signal))
        memory["virtual_interference"] = interference
        # A price from too few gains could be far too high, and would switch off the whole network.
        memory["price"] = np.where(obs.slot >= memory["ready_at"], _in_range(price), 0.0)
        return np.column_stack([memory["price"], self._gains_to_send(obs, 1)])

    def _begin_slot(self, obs: Observation, memory: PolicyMemory) -> None:
        """At a new pass, FP starts afresh. A link that slept through its start does so late."""
        pass_number, _ = self._place_in_pass(obs)
        is_new = memory["pass_number"] != pass_number
        memory["pass_number"] = np.full(len(is_new), pass_number)
        memory["has_result"] = memory["has_result"] | is_new
        on_power = _on_power(obs)
        virtual_power = np.minimum(memory["virtual_power"], on_power)
        memory["virtual_power"] = np.where(is_new, on_power, virtual_power)

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        self._note_gains(obs, memory, inbox, 1)
        _, iteration = self._place_in_pass(obs)
        on_power = _on_power(obs)
        if iteration >= 0:
            stepped = np.minimum(self._fp_step(obs, memory, inbox), on_power)
            memory["virtual_power"] = np.where(obs.slot >= memory["ready_at"], stepped, on_power)
            is_above = memory["virtual_power"] > _THRESHOLD**2 * on_power
            decides = ~memory["has_result"] | (iteration == self.iterations - 1)
            memory["is_on"] = np.where(decides, is_above, memory["is_on"])
        return np.where(memory["is_on"], on_power, obs.p_min)

    def _fp_step(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        """The next virtual power in mW, before the budget."""
        gain = self._gain(obs)
        price_sum = (obs.gains_out * _in_range(inbox.values[:, :, 0])).sum(axis=1)
        cost = price_sum + (gain + obs.self_interference) * memory["price"]
        benefit = obs.weight * gain / memory["virtual_interference"]
        factor = _in_range(benefit / np.fmax(cost, _SMALLEST)) ** 2
        return np.fmax(memory["virtual_power"] * factor, _SMALLEST)
