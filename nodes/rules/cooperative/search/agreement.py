"""How the links agree on whether a trial has beaten the best pattern.

No link knows a whole pattern. Each keeps its own power and weighted rate in the best pattern, and
in the candidate, which is the pattern that the last trial ended on. The difference of its two rates
is its *advantage*. The candidate is better if the advantages of all links sum to more than 0.

A link repeats its advantage in every slot of the next trial. One that has heard all the others
votes. From then on each link repeats the majority of the votes that it hears. That relays the
result to links that have missed an advantage, and unites links that noise has set at odds. The
decision is then repeated through one more trial, for links that have missed the votes too.

A message's age tells which trial it speaks of, so no fault can corrupt a trial's number. No score
is stored beyond its trial, so a wrong message can spoil one decision and no more.
"""

import numpy as np

from ....base.numerics import Array, Mask
from ....policies.base import PolicyMemory

ACCEPT = 1.0
REJECT = -1.0
UNDECIDED = 0.0
# A link gives up after this many trials without a vote. It must be rare by chance, since a link
# that gives up alone spoils the best pattern.
_FAILED_VOTES = 10


def first_memory(power: Array, links: int) -> PolicyMemory:
    rows = len(power)
    return {
        "best_power": power.copy(),
        "best_rate": np.zeros(rows),
        "candidate_power": power.copy(),
        "candidate_rate": np.zeros(rows),
        "advantages": np.zeros((rows, links)),
        "has_heard": np.zeros((rows, links), dtype=bool),
        "undecided_trials": np.full(rows, _FAILED_VOTES),
        "has_accepted": np.zeros(rows, dtype=bool),
        "previous_power": power.copy(),
        "previous_rate": np.zeros(rows),
        "vote": np.full(rows, UNDECIDED),
    }


def advantage(memory: PolicyMemory) -> Array:
    return memory["candidate_rate"] - memory["best_rate"]


def tally(
    memory: PolicyMemory, advantages: Array, votes: Array, is_current: Mask, is_member: Mask
) -> None:
    """Take in one slot's messages. The arrays are `[row, link]`.

    `is_current` marks the messages of this trial, and `is_member` the links to wait for.
    """
    memory["advantages"] = np.where(is_current, advantages, memory["advantages"])
    memory["has_heard"] = memory["has_heard"] | is_current
    has_heard_all = (memory["has_heard"] | ~is_member).all(axis=1) & is_member.any(axis=1)
    is_better = advantage(memory) + memory["advantages"].sum(axis=1) > 0
    first_vote = np.where(has_heard_all, np.where(is_better, ACCEPT, REJECT), UNDECIDED)

    # Rounding takes the noise off a vote, and clipping gives each link one vote.
    heard_votes = np.where(is_current, np.clip(np.round(votes), REJECT, ACCEPT), UNDECIDED)
    all_votes = np.column_stack([memory["vote"], heard_votes])
    majority = np.where(all_votes.sum(axis=1) > 0, ACCEPT, REJECT)
    memory["vote"] = np.where((all_votes != UNDECIDED).any(axis=1), majority, first_vote)


def take_as_best(memory: PolicyMemory, rows: Mask, power: Array, rate: Array) -> None:
    memory["best_power"] = np.where(rows, power, memory["best_power"])
    memory["best_rate"] = np.where(rows, rate, memory["best_rate"])


def decide(memory: PolicyMemory, rows: Mask) -> None:
    """End the vote in these rows. A link with no vote rejects, since most candidates are worse."""
    undecided = np.where(memory["vote"] == UNDECIDED, memory["undecided_trials"] + 1, 0)
    memory["undecided_trials"] = np.where(rows, undecided, memory["undecided_trials"])
    accepts = rows & (memory["vote"] == ACCEPT)
    take_as_best(memory, accepts, memory["candidate_power"], memory["candidate_rate"])
    memory["has_accepted"] = np.where(rows, accepts, memory["has_accepted"])
    memory["previous_power"] = np.where(rows, memory["candidate_power"], memory["previous_power"])
    memory["previous_rate"] = np.where(rows, memory["candidate_rate"], memory["previous_rate"])


def last_decision(memory: PolicyMemory) -> Array:
    return np.where(memory["has_accepted"], ACCEPT, REJECT)


def catch_up(memory: PolicyMemory, last_decisions: Array, is_current: Mask) -> None:
    """A link that missed the last vote accepts its candidate after all, if another link has."""
    hears_accept = (is_current & (np.round(last_decisions) == ACCEPT)).any(axis=1)
    accepts = hears_accept & (memory["undecided_trials"] > 0)
    take_as_best(memory, accepts, memory["previous_power"], memory["previous_rate"])
    memory["has_accepted"][accepts] = True
    memory["undecided_trials"][accepts] = 0


def is_failing(memory: PolicyMemory) -> Mask:
    """Whether messages are too late or too few for a vote to end within a trial."""
    return memory["undecided_trials"] >= _FAILED_VOTES


def propose(memory: PolicyMemory, rows: Mask, power: Array, rate: Array) -> None:
    """Begin a vote on a new candidate in these rows."""
    memory["candidate_power"] = np.where(rows, power, memory["candidate_power"])
    memory["candidate_rate"] = np.where(rows, rate, memory["candidate_rate"])
    memory["advantages"][rows] = 0.0
    memory["has_heard"][rows] = False
    memory["vote"][rows] = UNDECIDED
