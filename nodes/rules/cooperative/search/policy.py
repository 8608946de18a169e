"""The weighted sum rate, by local moves and restarts.

A *pattern* is one power for each link. The links send many patterns, one in each trial
(`schedule.py`). A trial begins at random, and climbs by local moves (`best_response.py`). The links
then vote on whether it has beaten the best so far (`agreement.py`). In the end they hold the best,
until the network changes (`changes.py`).

A slot has two rounds of messages:

    1. signal, interference, weight, SINR cap, noise       -> each link finds its best move
    2. that gain, advantage, vote, last decision, alarm    -> it moves or yields, and counts votes
"""

from dataclasses import dataclass

import numpy as np

from ....base.numerics import Array, Mask
from ....policies.base import Policy, PolicyMemory
from ....policies.observation import Inbox, Observation
from ..local_moves import Receivers, own_rates
from . import agreement, best_response, changes
from .schedule import Schedule, TrialKind

_LEAST_TRIAL_SLOTS = 8
_MOST_TRIAL_SLOTS = 5000
# Moves ignore a link that has been silent for this many trials.
_TRIALS_UNTIL_STALE = 3
# Votes wait for it longer, since a vote without it could throw away the best pattern.
_TRIALS_UNTIL_GONE = 10
# The mean number of links that a restart switches on, and that a perturbation forces.
_LINKS_ON = 2.0
_LINKS_FORCED = 1.5
# A forced link stays so for this fraction of the trial. Else its own move would undo the change.
_FORCED_FRACTION = 0.3
# The pattern stands still for this fraction of a trial, so that a late SINR gives the true rate.
_STILL_FRACTION = 0.3
# A message cannot hold infinity, and a corrupted number is clipped so that it cannot overflow.
_LARGEST_NUMBER = 1e100


@dataclass
class Search(Policy):
    """Searches for the powers with the highest weighted sum rate, on one channel.

    Attributes:
        search_slots: How long a search lasts. The links then hold the best pattern.
        trial_slots: How long one trial lasts. It must be longer than the delay of a message.
    """

    search_slots: int = 880
    trial_slots: int = 10

    message_size = 5
    rounds = 2
    batched = True
    objective = "utility"
    maximises_rate = True
    most_channels = 1

    def __post_init__(self) -> None:
        if not _LEAST_TRIAL_SLOTS <= self.trial_slots <= _MOST_TRIAL_SLOTS:
            raise ValueError(
                f"trial_slots must be from {_LEAST_TRIAL_SLOTS} to {_MOST_TRIAL_SLOTS}"
            )
        if self.search_slots < 0:
            raise ValueError("search_slots must not be negative")
        self.exploring_slots = self.search_slots

    @property
    def _schedule(self) -> Schedule:
        return Schedule(self.trial_slots, self.search_slots)

    def start(self, obs: Observation) -> PolicyMemory:
        rows = len(obs.power)
        trial = self._schedule.trial_of(obs.slot)
        memory = {
            "trial": np.full(rows, trial),
            "kind": np.full(rows, int(TrialKind.TRACK)),
            "is_forced": np.zeros(rows, dtype=bool),
            # The least age of a message in this trial.
            "delay": np.full(rows, np.inf),
            # Indexed by the slot, modulo its length.
            "past_powers": np.tile(obs.power[:, None], _TRIALS_UNTIL_STALE * self.trial_slots),
            # Found in a slot's first round of messages, for its second.
            "move": obs.power.copy(),
            "gain": np.zeros(rows),
            "disturbs": np.zeros((rows, obs.links)),
        }
        memory |= agreement.first_memory(obs.power, obs.links)
        return memory | changes.first_memory(obs, trial)

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        if inbox is None:
            # This is for a link that slept through the end of a trial.
            self._enter_trial_of(obs.slot, obs, memory)
            past_powers = memory["past_powers"]
            past_powers[:, obs.slot % past_powers.shape[1]] = obs.power
            signal = obs.direct_gain * obs.power / obs.snr_gap
            sinr_cap = np.minimum(obs.sinr_cap / obs.snr_gap, _LARGEST_NUMBER)
            return np.column_stack([signal, obs.interference, obs.weight, sinr_cap, obs.noise])
        self._find_move(obs, memory, inbox)
        alarm = changes.raises_alarm(memory, self._schedule.trial_of(obs.slot))
        ballot = [agreement.advantage(memory), memory["vote"], agreement.last_decision(memory)]
        return np.column_stack([memory["gain"], *ballot, alarm.astype(float)])

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        schedule = self._schedule
        position = schedule.position_of(obs.slot)
        bids, advantages, votes, last_decisions, alarms = _numbers_of(inbox)
        # A decision is never 0, so it tells a message from the zeros that stand for a missing one.
        is_current = (inbox.age <= position) & (last_decisions != 0)
        is_member = inbox.age < _TRIALS_UNTIL_GONE * self.trial_slots
        agreement.catch_up(memory, last_decisions, is_current)
        agreement.tally(memory, advantages, votes, is_current, is_member)
        hears_alarm = np.any(is_current & (np.abs(alarms - 1) < 0.5), axis=1)
        changes.watch(obs, memory, schedule.trial_of(obs.slot), is_member, hears_alarm)
        ages = np.where(self._is_recent(inbox), inbox.age, np.inf)
        memory["delay"] = np.minimum(memory["delay"], ages.min(axis=1))

        moves = best_response.may_move(obs, memory["gain"], memory["disturbs"], bids, inbox.fresh)
        power = np.array(obs.power, dtype=float)
        power[moves] = memory["move"][moves]
        self._enter_trial_of(obs.slot + 1, obs, memory)
        if position == 0:
            is_tracking: Mask = memory["kind"] == TrialKind.TRACK
            power = np.where(is_tracking, power, _first_power(obs, memory))
        sends_best = (memory["kind"] == TrialKind.HOLD) | (schedule.position_of(obs.slot + 1) == 0)
        # The limits may have changed since the best pattern was found.
        return np.clip(np.where(sends_best, memory["best_power"], power), obs.p_min, obs.mask)

    def _is_recent(self, inbox: Inbox) -> Mask:
        return inbox.age < _TRIALS_UNTIL_STALE * self.trial_slots

    def _enter_trial_of(self, slot: int, obs: Observation, memory: PolicyMemory) -> None:
        """If the slot is of a new trial: end the vote, and put the last trial to the next vote."""
        trial = self._schedule.trial_of(slot)
        is_new = memory["trial"] < trial
        if not is_new.any():
            return
        power = obs.power
        # Only rates of one and the same slot add up. A link that slept in the trial's last slot
        # counts 0, which can make a candidate lose, but never win.
        is_last_slot = slot > obs.slot
        rate = obs.weight * own_rates(obs, power[:, None])[:, 0]
        has_held = is_new & (memory["kind"] == TrialKind.HOLD) & is_last_slot
        agreement.take_as_best(memory, has_held, memory["best_power"], rate)
        agreement.decide(memory, is_new)
        agreement.take_as_best(memory, is_new & (memory["kind"] == TrialKind.TRACK), power, rate)
        agreement.propose(memory, is_new, power, rate if is_last_slot else np.zeros_like(rate))

        kind = self._schedule.kind_of(trial, memory["search_began"], _delay_of(memory) > 0)
        # Trials cannot be compared if the gains drift, or if the votes come too late.
        kind[changes.is_fading(memory, trial) | agreement.is_failing(memory)] = TrialKind.TRACK
        memory["kind"] = np.where(is_new, kind, memory["kind"])
        memory["is_forced"][is_new] = False
        memory["delay"][is_new] = np.inf
        memory["trial"][is_new] = trial

    def _is_free_to_move(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Mask:
        position = self._schedule.position_of(obs.slot)
        kind = memory["kind"]
        # The others need one delay to hear of the change, and one more to be heard.
        forced_slots = _FORCED_FRACTION * self.trial_slots + 2 * _delay_of(memory)
        is_forced = memory["is_forced"] & (position <= forced_slots)
        # A message helps only if it is of this climb. One from position 0 is of the best pattern.
        is_recent = self._is_recent(inbox)
        resumes = (kind == TrialKind.RESUME)[:, None]
        helps = is_recent & np.where(resumes, inbox.age != position, inbox.age < position)
        is_informed = 2 * helps.sum(axis=1) >= is_recent.sum(axis=1)
        # If messages are late, there are too few moves to spare any.
        has_time = (position < (1 - _STILL_FRACTION) * self.trial_slots) | (_delay_of(memory) > 0)
        is_climbing = (
            (kind != TrialKind.HOLD) & (position > 0) & is_informed & has_time & ~is_forced
        )
        return is_climbing | (kind == TrialKind.TRACK)

    def _find_move(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> None:
        is_free = self._is_free_to_move(obs, memory, inbox)
        if not is_free.any():
            memory["gain"] = np.zeros(len(is_free))
            return
        is_recent = self._is_recent(inbox)
        signal, interference, weight, sinr_cap, noise = _numbers_of(inbox) * is_recent
        others = Receivers(signal, interference, weight, sinr_cap, noise)
        past_powers = memory["past_powers"]
        sent_in = obs.slot - np.where(is_recent, inbox.age, 0).astype(int)
        power_then = np.take_along_axis(past_powers, sent_in % past_powers.shape[1], axis=1)
        move, gain = best_response.best_move(obs, others, power_then)
        memory["move"] = np.where(is_free, move, memory["move"])
        memory["gain"] = np.where(is_free, gain, 0.0)
        disturbs = best_response.disturbance(obs, move, others)
        memory["disturbs"] = np.where(is_free[:, None], disturbs, memory["disturbs"])


def _numbers_of(inbox: Inbox) -> Array:
    """`[number, row, link]`."""
    return np.clip(np.moveaxis(inbox.values, -1, 0), -_LARGEST_NUMBER, _LARGEST_NUMBER, order="C")


def _delay_of(memory: PolicyMemory) -> Array:
    """The least delay of a message in this trial. A link that hears no one has none to wait for."""
    return np.where(np.isfinite(memory["delay"]), memory["delay"], 0.0)


def _first_power(obs: Observation, memory: PolicyMemory) -> Array:
    """The link's power in the first pattern of a trial. It notes whether the link is forced."""
    least, most = best_response.power_range(obs)
    draw = obs.rng.random()
    best = memory["best_power"]
    is_on = draw < min(_LINKS_ON / obs.links, 0.5)
    is_forced = (memory["kind"] == TrialKind.PERTURB) & (draw < min(_LINKS_FORCED / obs.links, 0.5))
    memory["is_forced"] = is_forced
    opposite = np.where(best > (least + most) / 2, least, most)
    return np.select(
        [is_forced, memory["kind"] == TrialKind.RESTART, memory["kind"] == TrialKind.RESUME],
        [opposite, np.where(is_on, most, least), memory["candidate_power"]],
        best,
    )
