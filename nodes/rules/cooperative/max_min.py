"""Max-min fairness on one channel: the greatest SINR that all links can have at once.

Each link publishes its *need*: one over the SINR that it would have at its highest power. The
greatest need sets the common target, and each link moves half way towards that in dB. This is a
damped power iteration, which converges to the optimum for any budgets and noise.

Two things are added. Momentum speeds up groups of links that hardly hear each other. And a link
whose minimum SINR or whose receiver's constraint is violated raises its need, so that the others
aim lower. Arrays have one row for each link. Powers are in mW, and y is ln of the power.
"""

from dataclasses import dataclass

import numpy as np

from ...base.numerics import Array
from ...policies.base import Policy, PolicyMemory
from ...policies.observation import Inbox, Observation

# With a full step, two links that disturb each other would swap their errors for ever.
_STEP = 0.5
_STEP_TIMES_DELAY = 0.7
"""The largest product of the step and the delay in slots. It keeps the loop well damped."""
_LONGEST_STEP = 3.0
"""In nepers. It limits the harm of one false message."""
_MOST_MOMENTUM = 0.9
_MOMENTUM_RAMP_SLOTS = 3.0
# Momentum would keep a wave going round a ring of links. So each time that it overshoots, the link
# waits longer before it uses momentum again.
_EXTRA_WAIT_SLOTS = 6.0
_LONGEST_WAIT_SLOTS = 60.0
_WAIT_KEPT = 0.998
"""The fraction of the wait that is left after a slot."""
# The multiplier's gain is cut whenever its constraint goes from violated to met, and grows back.
_MOST_GAIN = 0.2
_LEAST_GAIN = 0.02
_GAIN_CUT = 0.4
_GAIN_GROWTH = 1.005
_IDLE_FRACTION = 0.5
"""A multiplier rests at this fraction of the greatest need, where it has no effect."""
_SMALLEST = 1e-60
_LARGEST = 1e60


def _in_range(values: Array) -> Array:
    """Positive and finite, whatever faults have done to the values."""
    return np.fmin(np.fmax(values, _SMALLEST), _LARGEST)


def _best_sinr(obs: Observation) -> Array:
    """The SINR at the link's highest power, if the others keep theirs."""
    interference = obs.interference + obs.self_interference * (obs.mask - obs.power)
    return _in_range(obs.direct_gain * obs.mask / interference)


def _load(obs: Observation) -> Array:
    """The worst ratio among the constraints that only other links can mend. Over 1 is violated."""
    limits = obs.limits
    added = obs.interference - obs.noise
    received = added + obs.direct_gain * obs.power
    loads = [
        limits["sinr_min"] / _best_sinr(obs),
        added / _in_range(limits["interference_max"] - obs.noise),
        received / _in_range(limits["received_max"] - obs.noise),
    ]
    return _in_range(np.max(loads, axis=0))


@dataclass
class MaxMin(Policy):
    """The greatest SINR that all links can have at once, with one number a message.

    Attributes:
        forget_after: The age in slots past which a message counts no more, since its sender may
            have left.
    """

    forget_after: int = 50

    message_size = 1
    batched = True
    most_channels = 1
    # Half a step would mostly be rounded back to the same level.
    needs_continuous_powers = True
    objective = "max-min"
    defends = ("sinr_min", "sinr_max", "interference_max", "received_max")

    def __post_init__(self) -> None:
        if self.forget_after < 0:
            raise ValueError("forget_after cannot be negative")

    def start(self, obs: Observation) -> PolicyMemory:
        # "multiplier" raises the need while a constraint is violated, at the rate "gain". "streak"
        # counts the slots of moving one way, and momentum sets in once it exceeds "wait".
        names = ("need", "greatest_need", "multiplier", "last_load", "streak", "wait")
        memory = {name: np.zeros(len(obs.power)) for name in names}
        memory["gain"] = np.full(len(obs.power), _MOST_GAIN)
        return memory | {"last_plain_y": np.log(_in_range(obs.power))}

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        counts = (obs.weight > 0) & (obs.mask > 0)
        best_sinr = np.minimum(_best_sinr(obs), obs.limits["sinr_max"])
        need = np.where(counts, 1 / best_sinr, 0.0)

        load = _load(obs)
        _update_multiplier(memory, load)
        memory["need"] = _in_range(np.maximum(need, memory["multiplier"] * load))
        return memory["need"]

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        heard = np.where(inbox.age <= self.forget_after, inbox.values[:, :, 0], 0.0)
        greatest_need = _in_range(np.fmax(np.fmax.reduce(heard, axis=1), memory["need"]))
        memory["greatest_need"] = greatest_need
        target = np.maximum(
            np.where(obs.weight > 0, 1 / greatest_need, 0.0), obs.limits["sinr_min"]
        )

        # At no power, as after an outage, the link starts from the power that it needs.
        wanted = target * obs.interference / _in_range(obs.direct_gain)
        wanted_y = np.log(_in_range(np.clip(wanted, obs.p_min, obs.mask)))
        y = np.where(obs.power > 0, np.log(_in_range(obs.power)), wanted_y)
        # With a late target, the usual step and the momentum would make all powers swing together.
        delay = self._delay(inbox)
        step_size = np.minimum(_STEP, _STEP_TIMES_DELAY / np.maximum(delay, 1.0))
        step = np.clip(step_size * (wanted_y - y), -_LONGEST_STEP, _LONGEST_STEP)
        momentum = _momentum(memory, y + step, step)
        next_y = y + step + np.where(delay > 1, 0.0, momentum)
        return np.where(target > 0, np.clip(np.exp(next_y), obs.p_min, obs.mask), obs.p_min)

    def _delay(self, inbox: Inbox) -> Array:
        """`[row]`: the age in slots of the newest message, or 0 if none counts."""
        age = inbox.age.min(axis=1)
        return np.where(age <= self.forget_after, age, 0.0)


def _update_multiplier(memory: PolicyMemory, load: Array) -> None:
    """The multiplier integrates the violation, so it rests only when idle or at a load of 1."""
    has_crossed = (memory["last_load"] > 1) & (load <= 1)
    gain = memory["gain"] * np.where(has_crossed, _GAIN_CUT, _GAIN_GROWTH)
    memory["gain"] = np.clip(gain, _LEAST_GAIN, _MOST_GAIN)
    memory["last_load"] = load
    idle = _IDLE_FRACTION * memory["greatest_need"] / np.maximum(load, 1.0)
    multiplier = memory["multiplier"] * np.minimum(load, np.e) ** memory["gain"]
    memory["multiplier"] = _in_range(np.maximum(multiplier, idle))


def _momentum(memory: PolicyMemory, plain_y: Array, step: Array) -> Array:
    """Nesterov's addition in nepers to `plain_y`, which is ln of the power after a plain `step`.

    It grows with the streak of slots in which the link has moved one way, and ends at a reversal.
    """
    velocity = np.clip(plain_y - memory["last_plain_y"], -_LONGEST_STEP, _LONGEST_STEP)
    memory["last_plain_y"] = plain_y
    goes_on = step * velocity > 0
    has_overshot = ~goes_on & (memory["streak"] > memory["wait"] + _MOMENTUM_RAMP_SLOTS)
    wait = _WAIT_KEPT * memory["wait"] + np.where(has_overshot, _EXTRA_WAIT_SLOTS, 0.0)
    memory["wait"] = np.minimum(wait, _LONGEST_WAIT_SLOTS)
    memory["streak"] = np.where(goes_on, memory["streak"] + 1, 0.0)

    slots = np.maximum(memory["streak"] - memory["wait"], 0.0)
    return np.minimum(slots / (slots + _MOMENTUM_RAMP_SLOTS), _MOST_MOMENTUM) * velocity
