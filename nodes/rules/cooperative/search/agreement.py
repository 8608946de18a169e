"""How the links agree on whether a trial has beaten the best pattern.

No link knows a whole pattern. Each keeps its own power and weighted rate in the best pattern, and
in the candidate, which is the pattern that the last trial ended on. The difference of its two rates
is its *advantage*. The candidate is better if the advantages of all links sum to more than 0.

A link repeats its advantage in every slot of the next trial. One that has heard all the others
votes. From then on each link repeats the majority of the votes that it hears. That relays the
result to links that have missed an advantage, and unites links that noise has set at odds.

A message's age tells which trial it speaks of, so no fault can corrupt a trial's number. Nothing
that was heard outlives its trial, so a wrong message can spoil one decision and no more.
"""

import numpy as np

from ....base.numerics import Array, Mask
from ....policies.base import PolicyMemory

ACCEPT = 1.0
REJECT = -1.0
UNDECIDED = 0.0


def first_memory(power: Array, links: int) -> PolicyMemory:
    rows = len(power)
    return {
        "best_power": power.copy(),
        "best_rate": np.zeros(rows),
        "candidate_power": power.copy(),
        "candidate_rate": np.zeros(rows),
        "advantages": np.zeros((rows, links)),
        "has_heard": np.zeros((rows, links), dtype=bool),
        "opinion": np.full(rows, REJECT),
        "vote": np.full(rows, UNDECIDED),
    }


def advantage(memory: PolicyMemory) -> Array:
    return memory["candidate_rate"] - memory["best_rate"]


def tally(
    memory: PolicyMemory, advantages: Array, votes: Array, is_current: Mask, is_present: Mask
) -> None:
    """Take in one slot's messages. The arrays are `[row, link]`.

    `is_current` marks the messages of this trial, and `is_present` the links to wait for.
    """
    memory["advantages"] = np.where(is_current, advantages, memory["advantages"])
    memory["has_heard"] = memory["has_heard"] | is_current
    missing = (is_present & ~memory["has_heard"]).sum(axis=1)
    is_better = advantage(memory) + memory["advantages"].sum(axis=1) > 0
    has_heard_most = missing <= memory["has_heard"].sum(axis=1)
    memory["opinion"] = np.where(is_better & has_heard_most, ACCEPT, REJECT)

    # Rounding takes the noise off a vote, and clipping gives each link one vote.
    heard_votes = np.where(is_current, np.clip(np.round(votes), REJECT, ACCEPT), UNDECIDED)
    all_votes = np.column_stack([memory["vote"], heard_votes])
    majority = np.where(all_votes.sum(axis=1) > 0, ACCEPT, REJECT)
    first_vote = np.where(missing == 0, memory["opinion"], UNDECIDED)
    memory["vote"] = np.where((all_votes != UNDECIDED).any(axis=1), majority, first_vote)


def take_as_best(memory: PolicyMemory, rows: Mask, power: Array, rate: Array) -> None:
    memory["best_power"] = np.where(rows, power, memory["best_power"])
    memory["best_rate"] = np.where(rows, rate, memory["best_rate"])


def decide(memory: PolicyMemory, rows: Mask) -> None:
    """End the vote in these rows. A link that has no vote yet goes by what it has heard."""
    decision = np.where(memory["vote"] == UNDECIDED, memory["opinion"], memory["vote"])
    accepts = rows & (decision == ACCEPT)
    take_as_best(memory, accepts, memory["candidate_power"], memory["candidate_rate"])


def propose(memory: PolicyMemory, rows: Mask, power: Array, rate: Array) -> None:
    """Begin a vote on a new candidate in these rows."""
    memory["candidate_power"] = np.where(rows, power, memory["candidate_power"])
    memory["candidate_rate"] = np.where(rows, rate, memory["candidate_rate"])
    memory["advantages"][rows] = 0.0
    memory["has_heard"][rows] = False
    memory["opinion"][rows] = REJECT
    memory["vote"][rows] = UNDECIDED
