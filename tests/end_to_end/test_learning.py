"""Policies and agents that hold real models: PyTorch, ONNX and Stable-Baselines3."""

import os
import runpy
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from policies import network, powers
from support import ROOT, cluster, inline

import sinrlab.launch as sinrlab

EXAMPLE = ROOT / "docs/examples/learned"
UNIT = {"rows": "transmitter", "noise": "1 mW", "p_max": "1 mW"}


def require(package):
    """Where all long tests must run, a missing package is a failure."""
    if os.environ.get("SINRLAB_REQUIRE_HOSTS"):
        return __import__(package)
    return pytest.importorskip(package)


@pytest.fixture
def learned(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    yield __import__("policy").Learned
    del sys.modules["policy"]


def test_the_learned_policy_runs_on_real_processes_as_it_does_in_a_batch(learned):
    gains = np.random.default_rng(1).exponential(size=(6, 6))
    options = {"method": learned, "slots": 5, "faults": ["drop:probability=0.3"]}
    run = cluster(sinrlab.from_arrays(gains, utility="rate", **UNIT), **options)
    batched = sinrlab.allocate(gains, **options, **UNIT)
    np.testing.assert_allclose(run.last.power_mw, batched.power_mw, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("links", [10, 20])
def test_after_five_slots_the_learned_policy_has_what_wmmse_has_after_a_hundred(learned, links):
    gains = np.random.default_rng(99).exponential(size=(1000, links, links))

    def mean(**options):
        return sinrlab.allocate(gains, **options, **UNIT).sum_rate.mean()

    wmmse = mean(method="wmmse", slots=100)
    assert mean(method=learned, slots=5) >= wmmse
    assert mean(method=learned, slots=5, faults=["drop:probability=0.3"]) >= 0.99 * wmmse


@pytest.mark.long
def test_the_examples_scripts_run_and_numpy_gives_what_pytorch_trained(learned, start):
    torch = require("torch")
    start(EXAMPLE / "train.py", "few.npz", 10, program=sys.executable).ends()
    assert (
        "20 links, 30% lost" in start(EXAMPLE / "study.py", 5, program=sys.executable).ends().stdout
    )

    model = runpy.run_path(str(EXAMPLE / "train.py"))["Model"]()
    with np.load("few.npz") as weights:
        model.load_state_dict({name: torch.from_numpy(weights[name]) for name in weights})
    gains = np.random.default_rng(0).exponential(size=(8, 7, 7))
    in_torch = model(torch.from_numpy(gains).float(), loss=0.0)[4].detach().numpy()
    in_numpy = sinrlab.allocate(gains, method=learned("few.npz"), slots=5, **UNIT).sum_rate
    np.testing.assert_allclose(in_numpy, in_torch, rtol=1e-4)


TORCH_POLICY = """
import os, torch, sinrlab.launch as sinrlab

# A module that asks for threads and uses them when it is imported, as a training script does.
torch.set_num_threads(4)
torch.manual_seed(0)
MODEL = torch.nn.Sequential(torch.nn.Linear(2, 600), torch.nn.Tanh(), torch.nn.Linear(600, 1))
torch.rand(600, 600) @ torch.rand(600, 600)

class Torch(sinrlab.Policy):
    message_size = 1

    def send(self, obs, memory, inbox):
        return MODEL(torch.tensor([obs.sinr, obs.power]))

    def act(self, obs, memory, inbox):
        (torch.ones(600, 600) @ torch.ones(600, 600)).sum()
        if os.getpid() != int(os.environ["FIRST_PROCESS"]):
            assert torch.get_num_threads() == 1
        inputs = torch.tensor([inbox.values.sum(), obs.sinr], dtype=torch.float32)
        return obs.p_max * torch.sigmoid(MODEL(inputs))[0]
"""


@pytest.mark.long
@pytest.mark.parametrize("is_imported", [True, False])
def test_a_torch_module_runs_on_link_processes_with_one_thread_each(start, is_imported):
    require("torch")
    Path("with_torch.py").write_text(TORCH_POLICY)
    script = f"""
        import os, numpy as np, sinrlab.launch as sinrlab
        os.environ["FIRST_PROCESS"] = str(os.getpid())
        {"from with_torch import Torch" if is_imported else "exec(open('with_torch.py').read())"}
        runs = [
            sinrlab.run({network(3)!r}, method=Torch, slots=4, engine=engine, optimum=False)
            for engine in ("inline", "cluster")
        ]
        np.testing.assert_allclose(runs[0].last.power_mw, runs[1].last.power_mw, rtol=1e-4)
        assert np.ptp(runs[1].last.power_mw) > 0
    """
    Path("script.py").write_text(textwrap.dedent(script))
    start("script.py", program=sys.executable).ends()


@pytest.mark.long
def test_an_onnx_session_runs_on_link_processes():
    onnx = require("onnx")
    onnxruntime = require("onnxruntime")
    text = """
        <ir_version: 8, opset_import: ["" : 17]>
        squash (double[1] x) => (double[1] y) { y = Tanh(x) }
    """
    onnx.save(onnx.parser.parse_model(text), "model.onnx")

    class Squash(sinrlab.Policy):
        def __init__(self):
            self.session = onnxruntime.InferenceSession("model.onnx")

        def act(self, obs, memory, inbox):
            return self.session.run(None, {"x": np.array([obs.sinr])})[0]

    run = cluster(network(), method=Squash, slots=3)
    sinr = 10 ** (run.series()["sinr_db"][2] / 10)
    np.testing.assert_allclose(powers(run)[3], np.tanh(sinr), rtol=1e-6)


@pytest.mark.long
def test_stable_baselines_trains_an_agent_that_then_runs_on_the_cluster():
    baselines = require("stable_baselines3")
    # The best that the two links can do is for the second to be silent.
    source = network(2) | {"channel": {"gains": [[4.0, 1.0], [4.0, 0.3]], "rows": "transmitter"}}
    env = sinrlab.gym_env(source, slots=4)
    model = baselines.PPO("MlpPolicy", env, n_steps=256, learning_rate=3e-3, gamma=0, seed=0)
    trained = model.learn(2560).policy

    def predict(observation):
        return trained.predict(observation, deterministic=True)[0]

    observation, _ = env.reset()
    for _ in range(4):
        observation, reward, *_ = env.step(predict(observation))
    assert reward > 0.9 * np.log2(81) > 3 * inline(source, method="full-power").last.sum_rate
    run = cluster(env.scenario, method=env.policy(predict))
    assert run.last.sum_rate == pytest.approx(reward, rel=1e-4)
