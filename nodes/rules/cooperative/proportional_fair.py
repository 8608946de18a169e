"""Proportional fairness by taking turns: in each slot, the link with the most to gain moves.

The links climb the weighted sum rate, with the weights of `fair_weights.py`. A link that is served
loses weight and one that waits gains some, so the best pattern keeps changing. A slot has three
rounds of messages:

1. Each link publishes its signal, interference and weight.
2. Each bids what its best move would add to the weighted sum rate. A move is another level of its
   own power, or a takeover: it goes to full power, and all others go to their lowest level.
   Without takeovers, links that interfere strongly could swap only through a slot with both on.
3. Each repeats the best bid that it knows of, which makes up for lost bids.

The best bid is carried out. A link then bids again only when it has heard from the others since.
If all bids come late, it compares them with the bid that it made in the same slot as they did.
A takeover does harm unless all agree on it, so none is bid while bids are distorted, or late by
unequal delays.

A *pattern* is the links' present powers, in mW. A *row* of an array is one link of a batch.
"""

from dataclasses import dataclass

import numpy as np

from ...base.numerics import AnyArray, Array, Mask
from ...policies.base import Policy, PolicyMemory
from ...policies.observation import Inbox, Observation
from ...problem.rates import rate_of
from . import fair_weights
from .fair_weights import LARGEST_NUMBER, bounded
from .local_moves import Receivers, weighted_sum_rates

_HISTORY = 32
"""The slots for which a link remembers its powers and bids. An older message counts as none."""
_MOST_WAIT = 5
"""The slots for which a link waits to hear from everyone after a move, beyond their delay."""
_TAKEOVER_MARGIN = 1.1
"""A takeover undoes the whole pattern, so it must gain this factor."""
_CHANCE_TO_BID = 0.1
"""Under unequal delays a bid misses most rivals. Rare bids keep links from moving together."""
_LEAST_GAIN = 1e-9
# After its takeover, a link sees what interference the others cannot switch off. That may have
# come from a lost message, so it is forgotten by this factor in each slot.
_FORGETTING = 0.97
# The places in the message of a bid.
_GAIN, _IS_TAKEOVER, _BIDDER, _PATTERN_SINCE = range(4)


def _levels(obs: Observation) -> Array:
    """`[row, level]` in mW: the link's `power_levels`, or else off and full power."""
    lowest: Array = np.fmin.reduce(obs.power_levels, axis=1, initial=np.nan)
    highest: Array = np.fmax.reduce(obs.power_levels, axis=1, initial=np.nan)
    has_no_levels = np.isnan(lowest)
    lowest[has_no_levels] = obs.p_min[has_no_levels]
    highest[has_no_levels] = obs.mask[has_no_levels]
    between = obs.power_levels[:, 1:-1]
    levels = np.column_stack(
        [lowest, np.where(np.isnan(between), lowest[:, None], between), highest]
    )
    return np.clip(levels, obs.p_min[:, None], obs.mask[:, None])


def _slots_sent(obs: Observation, inbox: Inbox) -> AnyArray:
    """`[row, link]`: the slot of each message, and -1 where there is none that is recent."""
    return np.where(inbox.age < _HISTORY, obs.slot - inbox.age, -1).astype(np.intp)


def _best_bid(bids: Array) -> Array:
    """`[row, number]`, from `[row, link, number]`. A tie goes to the first link."""
    return bids[np.arange(len(bids)), bids[:, :, _GAIN].argmax(axis=1)]


def _resynchronise(obs: Observation, memory: PolicyMemory, bids: Array, is_late: Mask) -> None:
    """Voids all pending bids if equally late ones disagree on the slot of the last move.

    Otherwise two groups of links could each discard, for ever, the bids that the other accepts.
    `bids` is `[row, link, number]`, with the link's own of the same slot, and `is_late` is
    `[row, link]`.
    """
    since = bids[:, :, _PATTERN_SINCE]
    own_since = since[np.arange(len(since)), obs.index]
    is_split = memory["bids_agree"] & (is_late & (since != own_since[:, None])).any(axis=1)
    memory["pattern_since"] = np.where(is_split, obs.slot + 1, memory["pattern_since"])


@dataclass
class ProportionalFair(Policy):
    """Seeks the greatest weighted sum of ln(mean rate), within each link's `mean_rate_min`.

    Attributes:
        window: The slots over which a link averages its rate. With fewer, turns are shorter.
    """

    window: int = 500

    message_size = 4
    rounds = 3
    batched = True
    objective = "proportional-fair"
    defends = ("mean_rate_min",)
    most_channels = 1

    def __post_init__(self) -> None:
        fair_weights.check_window(self.window)

    def start(self, obs: Observation) -> PolicyMemory:
        rows = len(obs.index)
        return fair_weights.first_memory(obs) | {
            "round": np.zeros(rows),
            "weight": np.zeros(rows),
            # The power that the link has chosen, and the first slot after anyone's last move.
            "level": np.array(obs.power, dtype=float),
            "pattern_since": np.zeros(rows) + obs.slot,
            # Whether it has just taken over, and the interference that it then still heard.
            "took_over": np.zeros(rows, dtype=bool),
            "least_interference": np.zeros(rows),
            # By slot, modulo `_HISTORY`: its power, its bid, and the power that the bid was for.
            "powers": np.repeat(obs.power[:, None], _HISTORY, axis=1),
            "bids": np.zeros((rows, _HISTORY, self.message_size)),
            "bid_levels": np.zeros((rows, _HISTORY)),
            # From the second round: the best bid, its slot, whether the bids were undistorted and
            # equally late, and whose were of this slot.
            "best_bid": np.zeros((rows, self.message_size)),
            "best_bid_slot": np.zeros(rows, dtype=np.intp),
            "bids_agree": np.ones(rows, dtype=bool),
            "heard_bids": np.zeros((rows, obs.links), dtype=bool),
        }

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        if inbox is None:
            memory["round"][:] = 0
            return self._state(obs, memory)
        memory["round"] += 1
        if memory["round"][0] == 1:
            return self._bid(obs, memory, inbox)
        return self._relay(obs, memory, inbox)

    def _state(self, obs: Observation, memory: PolicyMemory) -> Array:
        """The first round's message: signal, interference, weight and 1 / SINR cap."""
        rate = rate_of(obs.sinr, obs.snr_gap, obs.sinr_cap)
        memory["weight"] = fair_weights.updated_weight(obs, memory, rate, self.window)
        memory["powers"][:, obs.slot % _HISTORY] = obs.power
        from_others = bounded(obs.interference - obs.self_interference * obs.power)
        remembered = np.minimum(_FORGETTING * memory["least_interference"], from_others)
        memory["least_interference"] = np.where(memory["took_over"], from_others, remembered)
        signal = obs.direct_gain * obs.power / obs.snr_gap
        # The cap is sent as its inverse, so that having none is a finite number.
        state = [signal, obs.interference, memory["weight"], obs.snr_gap / obs.sinr_cap]
        return bounded(np.column_stack(state))

    def _bid(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        """The second round's message: the gain of the link's best move, or 0 for no bid."""
        rows = np.arange(len(obs.index))
        sent_in = _slots_sent(obs, inbox)
        signal, interference, weight, inverse_cap = np.moveaxis(bounded(inbox.values), 2, 0)
        sinr_cap = 1 / np.maximum(inverse_cap, 1 / LARGEST_NUMBER)
        others = Receivers(signal, interference, np.where(sent_in >= 0, weight, 0.0), sinr_cap)
        power_then = np.take_along_axis(memory["powers"], sent_in % _HISTORY, axis=1)
        levels = _levels(obs)
        powers = np.column_stack([obs.power, levels])
        sums = bounded(weighted_sum_rates(obs, powers, memory["weight"], others, power_then))
        # Protection may keep the power below the link's level. To ask for it again gains nothing.
        gains = np.where(levels == memory["level"][:, None], 0.0, sums[:, 1:] - sums[:, :1])
        gain = gains.max(axis=1)
        gain_alone = self._value_alone(obs, memory, levels[:, -1]) - _TAKEOVER_MARGIN * sums[:, 0]
        is_takeover = (gain_alone > gain) & memory["bids_agree"]
        gain = np.where(is_takeover, gain_alone, gain)
        may_bid = self._knows_pattern(obs, memory, sent_in) & (gain > _LEAST_GAIN * sums[:, 0])
        is_staggered = ~memory["bids_agree"] & (sent_in.max(axis=1) < obs.slot)
        if is_staggered.any():
            may_bid &= ~is_staggered | (obs.rng.random() < _CHANCE_TO_BID)

        bid = np.zeros((len(rows), self.message_size))
        bid[:, _GAIN] = np.where(may_bid, gain, 0.0)
        bid[:, _IS_TAKEOVER] = is_takeover
        bid[:, _BIDDER] = obs.index
        bid[:, _PATTERN_SINCE] = memory["pattern_since"]
        now = obs.slot % _HISTORY
        memory["bids"][:, now] = bid
        best_level = levels[rows, gains.argmax(axis=1)]
        memory["bid_levels"][:, now] = np.where(is_takeover, levels[:, -1], best_level)
        return bid

    def _value_alone(self, obs: Observation, memory: PolicyMemory, highest: Array) -> Array:
        """The link's weighted rate after a takeover."""
        power = np.where(memory["level"] == highest, obs.power, highest)
        from_others = np.maximum(memory["least_interference"], obs.noise)
        sinr = obs.direct_gain * power / (from_others + obs.self_interference * power)
        return bounded(memory["weight"] * rate_of(sinr, obs.snr_gap, obs.sinr_cap))

    def _knows_pattern(self, obs: Observation, memory: PolicyMemory, sent_in: AnyArray) -> Mask:
        """Whether all recent messages are from after the last move, or the wait is over."""
        since = memory["pattern_since"]
        is_outdated = (sent_in >= 0) & (sent_in < since[:, None])
        return ~is_outdated.any(axis=1) | (sent_in.max(axis=1) >= since + _MOST_WAIT)

    def _relay(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        """The best of the newest bids that the link holds, and its own of the same slot."""
        rows = np.arange(len(obs.index))
        sent_in = _slots_sent(obs, inbox)
        newest = np.where((sent_in >= 0).any(axis=1), sent_in.max(axis=1), obs.slot)
        is_newest = sent_in == newest[:, None]
        bids = np.where(is_newest[:, :, None], bounded(inbox.values), 0.0)
        is_distorted = is_newest & (bids[:, :, _BIDDER] != np.arange(obs.links))
        is_staggered = (newest < obs.slot)[:, None] & (sent_in >= 0) & ~is_newest
        memory["bids_agree"] = ~(is_distorted | is_staggered).any(axis=1)
        bids[:, :, _BIDDER] = np.arange(obs.links)
        bids[rows, obs.index] = memory["bids"][rows, newest % _HISTORY]
        _resynchronise(obs, memory, bids, is_newest & (newest < obs.slot)[:, None])
        best = _best_bid(bids)
        best[newest < memory["pattern_since"], _GAIN] = 0.0
        memory["best_bid"] = best
        memory["best_bid_slot"] = newest
        memory["heard_bids"] = inbox.fresh
        return np.where((newest == obs.slot)[:, None], best, memory["bids"][:, obs.slot % _HISTORY])

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        rows = np.arange(len(obs.index))
        # A link that has lost all of this slot's bids learns from a relayed one that they are on
        # time. It then goes by this slot after all.
        was_late = inbox.fresh.any(axis=1) & (memory["best_bid_slot"] < obs.slot)
        bid_slot = np.where(was_late, obs.slot, memory["best_bid_slot"])
        known: Array = memory["best_bid"].copy()
        known[was_late] = memory["bids"][was_late, obs.slot % _HISTORY]
        best = _best_bid(np.concatenate([known[:, None], self._news(obs, memory, inbox)], axis=1))

        has_winner = best[:, _GAIN] > 0
        wins = has_winner & (best[:, _BIDDER] == obs.index)
        is_takeover = has_winner & (best[:, _IS_TAKEOVER] > 0.5)
        levels = _levels(obs)
        level = np.where(is_takeover, levels[:, 0], memory["level"])
        level = np.where(wins, memory["bid_levels"][rows, bid_slot % _HISTORY], level)
        memory["level"] = np.clip(level, levels[:, 0], levels[:, -1])
        memory["took_over"] = wins & is_takeover
        memory["pattern_since"] = np.where(has_winner, obs.slot + 1, memory["pattern_since"])
        return memory["level"]

    def _news(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        """`[row, link, number]`: the relayed bids of this slot that the link had not heard.

        Under noise, a copy of a bid that it has would now and then outbid the original.
        """
        relayed = bounded(inbox.values)
        bidders = np.minimum(np.rint(relayed[:, :, _BIDDER]), obs.links - 1).astype(np.intp)
        was_heard = np.take_along_axis(memory["heard_bids"], bidders, axis=1)
        is_news = inbox.fresh & ~was_heard & (bidders != obs.index[:, None])
        relayed[:, :, _BIDDER] = bidders
        return np.where(is_news[:, :, None], relayed, 0.0)
