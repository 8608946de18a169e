"""What a policy sees and does in a slot, set against loops that share no code with sinrlab."""

from dataclasses import dataclass

import numpy as np
import pytest
from policies import BatchedPricing, Gossip, Pricing, network, powers
from support import cli_json, cluster, inline

import sinrlab.launch as sinrlab


def pricing_by_hand(gains, slots, delay=0):
    links = len(gains)
    cross = gains * (1 - np.eye(links))
    history = [np.full(links, 2.0)]
    cost = np.zeros(links)
    sent = []
    for slot in range(slots):
        power = history[-1]
        interference = 0.1 + power @ cross
        sent.append((np.diag(gains) * power / interference**2, power))
        price, heard_power = sent[slot - delay] if slot >= delay else np.zeros((2, links))
        cost = 0.5 * cost + cross @ price
        history.append(2 / (1 + cost + 0.1 * (heard_power.sum() - heard_power) ** 2))
    return np.array(history)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("policy", [Pricing, BatchedPricing])
@pytest.mark.parametrize("run", [inline, cluster])
def test_a_policy_gives_the_powers_of_a_plain_loop(run, policy, delay):
    faults = [f"delay:message:delay={delay}"] if delay else []
    result = run(network(), method=policy, slots=8, faults=faults)
    expected = pricing_by_hand(np.array(network()["channel"]["gains"]), 8, delay)
    np.testing.assert_allclose(powers(result), expected, rtol=1e-9)


def calls_of(source, faults=(), slots=3, **declared):
    """The observation and the inbox of every call, by (method, slot, link, round)."""
    calls = {}

    class Spy(sinrlab.Policy):
        message_size = 2
        rounds = 2

        def send(self, obs, memory, inbox):
            round_number = 0 if inbox is None else 1
            calls["send", obs.slot, obs.index, round_number] = obs, inbox
            return [-(obs.index + 1), 10 * obs.slot + round_number]

        def act(self, obs, memory, inbox):
            calls["act", obs.slot, obs.index] = obs, inbox
            return obs.power / 2

    run = inline(source, method=type("Spy", (Spy,), declared), slots=slots, faults=faults)
    return calls, run


def test_an_observation_holds_the_links_own_numbers():
    source = network()
    gains = np.array(source["channel"]["gains"])
    calls, _ = calls_of(source)
    obs, _ = calls["act", 1, 2]
    interference = 0.1 + gains[:, 2].sum() - gains[2, 2]
    expected = [1.0, gains[2, 2] / interference, interference, gains[2, 2], 0.1, 2.0, 1.0]
    names = ["power", "sinr", "interference", "direct_gain", "noise", "p_max", "weight"]
    values = [getattr(obs, name) for name in names]
    assert values == pytest.approx(expected)
    assert {type(value) for value in values} == {float}
    np.testing.assert_array_equal(obs.gains_out, gains[2] * [1, 1, 0, 1])
    with pytest.raises(AttributeError, match="needs_incoming_gains"):
        _ = obs.gains_in


def test_with_several_channels_the_channel_axis_leads():
    source = network(channels=3)
    calls, run = calls_of(source)
    obs, inbox = calls["act", 0, 1]
    np.testing.assert_allclose(obs.power, [2 / 3] * 3)
    np.testing.assert_array_equal(
        obs.gains_out, np.array(source["channel"]["gains"])[:, 1] * [1, 0, 1, 1]
    )
    assert inbox.values.shape == (4, 2)
    np.testing.assert_allclose(powers(run)[1], 1 / 3)


def test_incoming_gains_are_given_on_request_and_the_result_says_so():
    source = network()
    calls, run = calls_of(source, needs_incoming_gains=True)
    column = np.array(source["channel"]["gains"])[:, 1]
    np.testing.assert_array_equal(calls["act", 0, 1][0].gains_in, column * [1, 0, 1, 1])
    assert "incoming_gains" in run.summary["warning_codes"]
    assert "incoming_gains" not in calls_of(source)[1].summary["warning_codes"]


def test_each_round_has_an_inbox_by_sender_with_ages():
    faults = [
        "drop:message:probability=1,senders=[2],slots=[1,9]",
        "drop:probability=1,senders=[4]",
    ]
    calls, _ = calls_of(network(), faults)
    assert calls["send", 2, 0, 0][1] is None
    for key, round_number in ((("send", 2, 0, 1), 0), (("act", 2, 0), 1)):
        inbox = calls[key][1]
        expected = [[0, 0], [-2, round_number], [-3, 20 + round_number], [0, 0]]
        np.testing.assert_array_equal(inbox.values, expected)
        np.testing.assert_array_equal(inbox.fresh, [False, False, True, False])
        np.testing.assert_array_equal(inbox.age, [np.inf, 2, 0, np.inf])


def test_a_message_is_lost_whole_and_each_round_by_itself():
    calls, run = calls_of(network(), ["drop:message:probability=0.3"], slots=200)
    slots = range(200)
    first = np.array([calls["send", slot, 0, 1][1].fresh[1:] for slot in slots])
    second = np.array([calls["act", slot, 0][1].fresh[1:] for slot in slots])
    assert first.mean() == pytest.approx(0.7, abs=0.06)
    assert (first & second).mean() == pytest.approx(0.49, abs=0.06)
    assert run.summary["faults"][0]["count"] == pytest.approx(0.3 * 200 * 2 * 12, rel=0.1)


@pytest.mark.parametrize(
    "fault",
    [
        "gaussian:message:std=0.5,mode=additive",
        "gaussian:message:std=3,mode=db",
        "uniform:message:low=-0.2,high=0.2,mode=relative",
        "bias:message:value=1,mode=additive",
        "quantise:message:bits=3,low=-4,high=4",
        "clip:message:low=-0.1,high=0.1",
        "stuck:message:slots=[2]",
        "lie:factor=-3,senders=[1]",
        "bit_flip:message:probability=0.5,bits=[45,54]",
        "burst:message:to_bad=0.3,to_good=0.3",
        "delay:message:delay=1,jitter=2",
        "partition:groups=[[1,2]]",
        "range:min_gain_db=-2",
        "gaussian:sinr:std=2,mode=db",
        "drop:sinr:probability=0.5",
        "gaussian:cross_gain:std=3,mode=db",
        "sleep:links=[2],slots=[2,4]",
        "crash:links=[2],slots=[3]",
        "restart:links=[2],slots=[3,5]",
    ],
)
@pytest.mark.sampled
def test_each_fault_acts_and_acts_alike_on_both_engines(fault):
    options = {"method": Gossip, "slots": 10}
    faulty = inline(network(), faults=[fault], **options)
    assert not np.allclose(powers(faulty), powers(inline(network(), **options)))
    on_processes = cluster(network(), faults=[fault], **options)
    np.testing.assert_allclose(powers(on_processes), powers(faulty), rtol=1e-7, atol=1e-12)
    assert on_processes.summary["faults"] == faulty.summary["faults"]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"faults": ["gaussian:gradient:std=1"]}, "gradient"),
        ({"settings": {"algorithm.exchange": "reversed"}}, "reversed"),
        ({"settings": {"receiver.outlier_db": 10}}, "outlier_db"),
    ],
)
def test_what_has_no_meaning_for_a_vector_is_refused_by_name(options, named):
    with pytest.raises(sinrlab.InputError, match=named):
        inline(network(), method=Gossip, **options)


@pytest.mark.long
def test_random_draws_differ_by_link_slot_and_seed_and_repeat():
    def uniform(obs):
        return obs.p_max * obs.rng.random()

    drawn = powers(inline(network(), method=uniform, slots=300))[1:]
    assert len(np.unique(drawn)) == drawn.size
    assert drawn.mean() == pytest.approx(1.0, abs=0.06)
    np.testing.assert_array_equal(powers(cluster(network(), method=uniform, slots=300))[1:], drawn)
    assert not np.isin(powers(inline(network(), method=uniform, slots=300, seed=1)), drawn).any()


def test_a_power_outside_the_limits_is_clipped_and_counted():
    def wild(obs):
        return [5.0, -1.0, 1.0, np.inf][obs.index]

    for run in (inline, cluster):
        result = run(network(), method=wild, slots=5)
        np.testing.assert_allclose(powers(result)[-1], [2, 0, 1, 2], atol=1e-9)
        assert result.summary["clipped_powers"] == 15
        assert "power_clipped" in result.summary["warning_codes"]
    assert inline(network(), method=Pricing, slots=5).summary["clipped_powers"] == 0


def test_powers_past_the_budget_shrink_alike():
    result = inline(network(channels=2), method=lambda obs: [2.0, 1.0], slots=2)
    np.testing.assert_allclose(powers(result)[-1], [[4 / 3, 2 / 3]] * 4)
    assert result.summary["clipped_powers"] == 8


def test_a_link_that_is_off_goes_on_measuring():
    def listen_then_send(obs):
        return 0.0 if obs.power > 0 else obs.interference

    sent = powers(inline(network(), method=listen_then_send, slots=2))
    np.testing.assert_allclose(sent[1:], [[0] * 4, [0.1] * 4], atol=1e-6)


def test_a_dataclass_takes_keys_and_an_instance_keeps_its_own():
    @dataclass
    class Level(sinrlab.Policy):
        """One fraction of the budget."""

        fraction: float = 0.5

        def act(self, obs, memory, inbox):
            return self.fraction * obs.p_max

    sinrlab.register("level", Level)
    by_key = cluster(network(), method="level", settings={"algorithm.fraction": 0.1}, slots=1)
    np.testing.assert_allclose(powers(by_key)[-1], 0.2)
    for fraction in (0.2, 0.3):
        by_instance = cluster(network(), method=Level(fraction), slots=1)
        np.testing.assert_allclose(powers(by_instance)[-1], 2 * fraction)
    listed = {entry["name"]: entry for entry in cli_json("methods")["methods"]}
    assert listed["level"]["keys"] == {"fraction": 0.5}


def test_a_method_replaces_the_keys_that_tuned_the_scenarios_own():
    tuned = sinrlab.scenario("paper", {"algorithm.step": 0.01})
    assert inline(tuned, method="augmented", slots=5).scenario.spec.algorithm.step is None
    assert inline(tuned, method="gradient", slots=5).scenario.spec.algorithm.step == 0.01
    with pytest.raises(sinrlab.InputError, match="given twice"):
        inline("paper", method="wmmse", settings={"algorithm.method": "adp"})
    with pytest.raises(sinrlab.InputError, match="must be a name"):
        inline("paper", method=3)
