"""The environments, set against their libraries' own tests and against arithmetic by hand."""

import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from pettingzoo.test import parallel_api_test, parallel_seed_test
from policies import network, powers
from support import cluster, document, inline

import sinrlab.launch as sinrlab

RAYLEIGH = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": 4},
    "defaults": {"noise": "0.1 mW", "p_max": "2 mW", "utility": "rate"},
}
FADING = RAYLEIGH | {"dynamics": {"doppler": 0.05, "training_interval": 3}}
FAULTS = ["gaussian:sinr:std=1,mode=db", "drop:sinr:probability=0.3", "sleep:links=[2],slots=[3,5]"]


def rates_of(gains, power):
    signal = np.diag(gains) * power
    return np.log2(1 + signal / (0.1 + power @ gains - signal))


def actions_of(env, fractions):
    return {agent: [fraction] for agent, fraction in zip(env.agents, fractions, strict=True)}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (FADING, {"faults": [*FAULTS, "drop:probability=0.3"], "neighbours": 2}),
        (network(channels=2), {}),
        ("protected", {}),
        ("primary-arrives", {}),
        ("paper-errors", {}),
        ("downlink", {"neighbours": 50}),
    ],
)
def test_the_libraries_own_tests_pass(source, options):
    parallel_api_test(sinrlab.parallel_env(source, slots=8, **options), num_cycles=20)
    parallel_seed_test(lambda: sinrlab.parallel_env(source, slots=8, **options), num_cycles=8)
    options.pop("neighbours", None)
    check_env(sinrlab.gym_env(source, slots=8, **options), skip_render_check=True)


def test_rewards_and_infos_are_the_true_rates_of_the_actions():
    gains = np.array(network()["channel"]["gains"])
    fractions = np.array([1.0, 0.5, 0.0, 0.25])
    rates = rates_of(gains, 2 * fractions)
    expected = {"sum_rate": [rates.sum()] * 4, "own_rate": rates}
    expected[lambda result: result.rate - result.power_mw] = rates - 2 * fractions
    for reward, values in expected.items():
        env = sinrlab.parallel_env(network(), reward=reward, faults=FAULTS[:1])
        env.reset()
        _, rewards, _, _, infos = env.step(actions_of(env, fractions))
        np.testing.assert_allclose(list(rewards.values()), values, atol=1e-6)
        assert infos["link_2"]["rate"] == pytest.approx(rates[1])
        assert infos["link_2"]["sinr"] == pytest.approx(2 ** rates[1] - 1)
    central = sinrlab.gym_env(network())
    central.reset()
    assert central.step(fractions)[1] == pytest.approx(rates.sum())


def test_an_observation_is_local_and_has_the_stated_numbers():
    gains = np.array(network()["channel"]["gains"])
    observations, _ = sinrlab.parallel_env(network(), neighbours=1).reset()
    interference = 0.1 + 2 * gains[1:, 0].sum()
    ratios = [2 * gains[0, 0] / interference, 10 * interference, 20 * gains[0, 0]]
    victim = 1 + gains[0, 1:].argmax()
    own = [1, *np.log10(1 + np.array([*ratios, 20 * gains[0, victim]])), 1]
    heard = [own[4], 1, *observations[f"link_{victim + 1}"][:6]]
    np.testing.assert_allclose(observations["link_1"], own + heard, rtol=1e-6)


def test_a_seed_draws_the_network_of_that_number():
    env = sinrlab.gym_env(RAYLEIGH, slots=2)
    env.reset(seed=5)
    np.testing.assert_array_equal(
        env.scenario.gains, sinrlab.scenario(RAYLEIGH, {"channel.seed": 5}).gains
    )
    assert env.step(np.ones(4))[1] == pytest.approx(
        rates_of(env.scenario.gains, 2 * np.ones(4)).sum()
    )
    later = [env.reset()[0].tobytes() for _ in range(3)]
    assert len(set(later)) == 3
    fixed = sinrlab.gym_env(RAYLEIGH, new_networks=False)
    np.testing.assert_array_equal(fixed.reset(seed=1)[0], fixed.reset(seed=2)[0])


def test_a_file_of_networks_is_gone_through_in_a_ring():
    gains = np.random.default_rng(0).exponential(size=(3, 4, 4))
    np.save("many.npy", gains)
    source = network() | {"channel": {"gains": "many.npy", "rows": "transmitter", "index": 0}}
    env = sinrlab.gym_env(source)
    env.reset(seed=7)
    np.testing.assert_array_equal(env.scenario.gains, gains[1])


def test_protection_holds_the_agents_within_the_constraint():
    source = document([{"interference_max": "0.02 mW"}, {}, {}], algorithm={"protect": True})
    env = sinrlab.gym_env(source, faults=["drop:probability=0.3"])
    env.reset()
    sent = np.array([env.step(np.ones(3))[4]["power_mw"] for _ in range(60)])
    at_primary = 0.01 + sent[:, 1:] @ np.array(source["channel"]["gains"])[1:, 0]
    assert 0.018 < at_primary.max() <= 0.02


def predict(observation):
    """It depends on every number of an observation."""
    weights = np.cos(np.arange(len(observation)))
    return np.array([0.55 + 0.4 * np.sin(weights @ observation)])


@pytest.mark.sampled
@pytest.mark.parametrize("run", [inline, cluster])
def test_agents_do_on_real_processes_what_they_did_in_the_environment(run):
    faults = [*FAULTS, "drop:probability=0.3", "delay:message:delay=2,probability=0.5"]
    env = sinrlab.parallel_env(FADING, slots=12, faults=faults, neighbours=2)
    observations, _ = env.reset(seed=3)
    sent = []
    while env.agents:
        actions = {agent: predict(seen) for agent, seen in observations.items()}
        observations, _, _, _, infos = env.step(actions)
        sent.append([info["power_mw"] for info in infos.values()])
    result = run(env.scenario, method=env.policy(predict))
    np.testing.assert_allclose(powers(result)[1:], sent, rtol=1e-4)


def test_the_central_agent_does_on_real_processes_what_it_did_in_the_environment():
    def predict_all(observation):
        return [predict(np.roll(observation, part))[0] / 2 for part in range(8)]

    env = sinrlab.gym_env(network(channels=2, dynamics={"doppler": 0.05}), slots=6)
    observation, _ = env.reset(seed=1)
    sent = []
    for _ in range(6):
        observation, _, _, _, info = env.step(predict_all(observation))
        sent.append(info["power_mw"])
    result = cluster(env.scenario, method=env.policy(predict_all))
    np.testing.assert_allclose(powers(result)[1:], sent, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"faults": FAULTS}, {"settings": {"channels": 2}}])
def test_the_vector_form_steps_as_single_environments_do(options):
    envs = RecordEpisodeStatistics(sinrlab.vector_env(FADING, 3, slots=6, **options))
    single = sinrlab.gym_env(FADING, slots=6, **options)
    envs.action_space.seed(0)
    np.testing.assert_allclose(envs.reset(seed=10)[0][2], single.reset(seed=12)[0], rtol=1e-5)
    for _ in range(6):
        actions = envs.action_space.sample()
        observations, rewards, _, truncated, info = envs.step(actions)
        observation, reward, _, is_over, _ = single.step(actions[2])
        np.testing.assert_allclose(observations[2], observation, rtol=1e-5)
        assert (rewards[2], truncated[2]) == (pytest.approx(reward), is_over)
    assert info["episode"]["l"].tolist() == [6, 6, 6]
    np.testing.assert_allclose(envs.step(actions)[0][2], single.reset()[0], rtol=1e-5)


def test_own_features_replace_the_usual_ones():
    env = sinrlab.gym_env(network(), features=lambda obs: np.stack([obs.index, obs.power], axis=1))
    np.testing.assert_array_equal(env.reset()[0], [0, 2, 1, 2, 2, 2, 3, 2])


def test_a_fault_that_cannot_reach_the_agents_is_named():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sinrlab.parallel_env("paper-errors", faults=["drop:probability=0.3"])
    first, second = (str(warning.message) for warning in caught)
    assert "faults.1" in first and "no gradient" in first
    assert "faults.2" in second and "neighbours" in second


def test_mistakes_are_explained():
    env = sinrlab.parallel_env(network(), slots=1)
    with pytest.raises(sinrlab.InputError, match="reset"):
        env.step({})
    env.reset()
    for actions, cause in [
        ({"link_1": [1.0]}, "one action for each"),
        (actions_of(env, [1, 1, np.nan, 1]), "link 3 in slot 0 is NaN"),
        ({agent: [1, 1] for agent in env.agents}, r"1 fraction\(s\)"),
    ]:
        with pytest.raises(sinrlab.InputError, match=cause):
            env.step(actions)
    env.step(actions_of(env, [1] * 4))
    with pytest.raises(sinrlab.InputError, match="over"):
        env.step({})
    with pytest.raises(sinrlab.InputError, match="own_rate"):
        sinrlab.gym_env(network(), reward="rate")
    with pytest.raises(sinrlab.InputError, match=r"env\.policy"):
        inline(env.scenario)
