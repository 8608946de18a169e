"""A policy's mistake is reported with its link, its slot and its line."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
from policies import BatchedPricing, Gossip, network
from support import cluster, inline

import sinrlab.launch as sinrlab

LATE = 7
"""A slot that the check before a run does not reach."""
GLOBAL_COUNT = [0]


def is_due(obs):
    return obs.index == 2 and obs.slot == LATE


class WrongShape(sinrlab.Policy):
    message_size = 2

    def send(self, obs, memory, inbox):
        if is_due(obs):
            return [1, 2, 3]  # here: WrongShape
        return [1, 2]

    def act(self, obs, memory, inbox):
        return 1.0


class NotANumber(sinrlab.Policy):
    def act(self, obs, memory, inbox):
        if is_due(obs):
            return np.log(-1.0)  # here: NotANumber
        return 1.0


class Raises(sinrlab.Policy):
    def act(self, obs, memory, inbox):
        return memory["absent"] if is_due(obs) else 1.0  # here: Raises


class ReturnsNothing(sinrlab.Policy):
    def act(self, obs, memory, inbox):
        return None if is_due(obs) else 1.0  # here: ReturnsNothing


class SetsAttribute(sinrlab.Policy):
    last = 0.0

    def act(self, obs, memory, inbox):
        if is_due(obs):
            self.last = obs.sinr  # here: SetsAttribute
        return 1.0


class Hoards(sinrlab.Policy):
    def act(self, obs, memory, inbox):
        if is_due(obs):
            memory["all"] = np.zeros(200_000)
        return 1.0  # here: Hoards


class RemembersAnObject(sinrlab.Policy):
    def act(self, obs, memory, inbox):
        if is_due(obs):
            memory["obs"] = obs
        return 1.0  # here: RemembersAnObject


class BatchedNaN(sinrlab.Policy):
    batched = True

    def act(self, obs, memory, inbox):
        return np.where((obs.index == 2) & (obs.slot == LATE), np.nan, 1.0)  # here: BatchedNaN


class AppendsToAttribute(sinrlab.Policy):
    def __init__(self):
        self.history = []

    def act(self, obs, memory, inbox):
        self.history.append(obs.sinr)  # here: AppendsToAttribute
        return 1.0 / len(self.history)


def counts_in_a_global(obs):
    GLOBAL_COUNT[0] += 1  # here: counts_in_a_global
    return 1.0 / (1 + GLOBAL_COUNT[0] % 7)


def line_of(policy):
    lines = Path(__file__).read_text().splitlines()
    marked = [line.endswith(f"# here: {policy.__name__}") for line in lines]
    return f"{Path(__file__).name}:{marked.index(True) + 1}"


@pytest.mark.parametrize("run", [inline, pytest.param(cluster, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (WrongShape, r"of shape \(2,\), but its shape is \(3,\)"),
        (NotANumber, "gave NaN"),
        (Raises, "raised KeyError"),
        (ReturnsNothing, "not None"),
        (SetsAttribute, "outside `memory`, in self.last"),
        (Hoards, "the limit is 1,048,576"),
        (RemembersAnObject, "has put a value of type Observation into `memory`"),
        (BatchedNaN, "gave NaN"),
    ],
)
def test_a_mistake_in_a_slot_names_the_link_the_slot_and_the_line(run, policy, cause):
    with pytest.raises(sinrlab.SinrlabError, match=cause) as raised:
        run(network(), method=policy, slots=20)
    assert f"link 3, slot {LATE}, at " in str(raised.value)
    assert line_of(policy) in str(raised.value)


@pytest.mark.parametrize("policy", [AppendsToAttribute, counts_in_a_global])
def test_memory_that_is_changed_in_place_elsewhere_is_refused_before_the_run(policy):
    with pytest.raises(sinrlab.InputError, match="outside `memory`") as raised:
        cluster(network(), method=policy, slots=20)
    assert re.search(r"link \d, slot \d+, at ", str(raised.value))
    assert line_of(policy) in str(raised.value)
    assert not Path("logs").exists()


def test_draws_from_elsewhere_are_warned_of_and_fail_the_conformance_test():
    def unseeded(obs):
        return random.random()

    run = inline(network(), method=unseeded, slots=5)
    assert "unrepeatable_code" in run.summary["warning_codes"]
    with pytest.raises(sinrlab.InputError, match=r"obs\.rng"):
        sinrlab.check_policy(unseeded)


def test_a_batched_policy_that_looks_across_links_is_refused():
    class Peeks(sinrlab.Policy):
        batched = True

        def act(self, obs, memory, inbox):
            return obs.p_max * obs.sinr / obs.sinr.max()

    with pytest.raises(sinrlab.InputError, match="not local"):
        inline(network(), method=Peeks, slots=5)


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ({"message_size": 257}, "message_size must be a whole number from 0 to 256"),
        ({"message_size": 1.5}, "message_size must be a whole number"),
        ({"rounds": 17}, "rounds must be a whole number from 1 to 16"),
        ({"rounds": 0}, "rounds must be"),
        ({"act": sinrlab.Policy.act}, "no method act"),
        ({"send": sinrlab.Policy.send}, "no method send"),
    ],
)
def test_declarations_beyond_the_limits_are_refused(declared, cause):
    with pytest.raises(sinrlab.InputError, match=cause):
        inline(network(), method=type("Odd", (Gossip,), declared))


def test_a_send_that_would_never_be_called_is_refused_unless_the_size_is_set_to_zero():
    class Forgetful(sinrlab.Policy):
        def send(self, obs, memory, inbox):
            return [1.0]

        def act(self, obs, memory, inbox):
            return obs.p_max

    with pytest.raises(sinrlab.InputError, match="a method send, but no message_size"):
        inline(network(), method=Forgetful, slots=2)
    muted = type("Muted", (Forgetful,), {"message_size": 0})
    assert inline(network(), method=muted, slots=2).summary["bits_per_link_slot"] == 0


@pytest.mark.long
def test_the_largest_message_and_memory_pass_on_real_processes():
    class Largest(sinrlab.Policy):
        message_size = 256
        rounds = 16

        def start(self, obs):
            return {"table": np.zeros(130_000)}

        def send(self, obs, memory, inbox):
            return np.full(256, -1.0)

        def act(self, obs, memory, inbox):
            memory["table"][obs.slot] = -inbox.values.mean()
            return memory["table"].sum() / 4

    first = cluster(network(), method=Largest, slots=2)
    np.testing.assert_allclose(sinrlab.resume(first.folder, slots=4).last.power_mw, 0.75)


@pytest.mark.sampled
@pytest.mark.parametrize(("policy", "channels"), [(Gossip, 2), (BatchedPricing, 1)])
def test_a_sound_policy_passes_the_conformance_test_and_leaves_no_folder(policy, channels):
    assert sinrlab.check_policy(policy, channels=channels) is None
    assert not list(Path().iterdir())


def test_the_conformance_test_finds_a_mistake_that_only_a_lost_message_shows():
    class Trusting(Gossip):
        def act(self, obs, memory, inbox):
            return 1 / (int(inbox.fresh.sum()) // (obs.links - 1))

    inline(network(), method=Trusting, slots=12)
    with pytest.raises(sinrlab.InputError, match="ZeroDivisionError"):
        sinrlab.check_policy(Trusting)
