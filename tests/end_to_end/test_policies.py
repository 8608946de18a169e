"""Policies with all that a run, a sweep and a comparison can do."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from policies import BatchedPricing, Gossip, Pricing, network, powers
from support import cluster, document, events, inline, link_pids, wait_for

import sinrlab.launch as sinrlab

FAULTS = ["drop:message:probability=0.3", "delay:message:delay=1,jitter=1,probability=0.5"]
RAYLEIGH = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": 4},
    "defaults": {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"},
}


@pytest.mark.parametrize("channels", [1, 2])
def test_both_topologies_and_both_engines_agree(channels):
    options = {"method": Gossip, "slots": 15, "faults": FAULTS}
    relayed = cluster(network(channels=channels), **options)
    direct = cluster(network(channels=channels, cluster={"topology": "direct"}), **options)
    assert direct.digest == relayed.digest
    in_process = inline(network(channels=channels), **options)
    np.testing.assert_allclose(powers(in_process), powers(relayed), rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("run", [inline, cluster])
@pytest.mark.parametrize("policy", [Gossip, BatchedPricing])
def test_a_resumed_run_has_the_digest_of_an_unbroken_one(run, policy):
    source = network(dynamics={"doppler": 0.02, "training_interval": 4})
    short = run(source, method=policy, slots=7, faults=FAULTS)
    whole = run(source, method=policy, slots=20, faults=FAULTS)
    assert sinrlab.resume(short.folder, slots=20).digest == whole.digest


@pytest.mark.long
@pytest.mark.parametrize("topology", ["relay", "direct"])
def test_a_killed_link_changes_no_digest(topology):
    source = network(cluster={"topology": topology})
    options = {"method": Gossip, "slots": 120, "faults": FAULTS}
    with sinrlab.start(source, paused=True, optimum=False, **options) as live:
        for kills, slots in enumerate((5, 60), start=1):
            live.step(slots)
            os.kill(link_pids(live.folder)[2], signal.SIGKILL)
            wait_for(lambda kills=kills: len(events(live.folder, "link_rejoined")) == kills)
        live.play()
        killed = live.wait()
    assert killed.digest == cluster(source, **options).digest


@pytest.mark.long
def test_an_injected_fault_acts_as_a_planned_one():
    with sinrlab.start(network(), method=Gossip, slots=30, paused=True, optimum=False) as live:
        live.step(10)
        slot = live.inject("delay:message:delay=2").slot
        live.play()
        injected = live.wait()
    planned = inline(
        network(), method=Gossip, slots=30, faults=[f"delay:message:delay=2,slots=[{slot}]"]
    )
    np.testing.assert_allclose(powers(injected), powers(planned), rtol=1e-7)
    assert cluster(injected.folder).digest == injected.digest


@pytest.mark.sampled
@pytest.mark.parametrize("run", [inline, cluster])
@pytest.mark.parametrize("policy", [Gossip, lambda obs: obs.p_max])
def test_protection_holds_a_policy_within_the_constraint_in_every_slot(run, policy):
    source = document([{"interference_max": "0.02 mW"}, {}, {}])
    gains = np.array(source["channel"]["gains"])
    faults = ["drop:probability=0.3"]

    def at_primary(protect):
        settings = {"algorithm.protect": protect}
        result = run(source, method=policy, slots=60, settings=settings, faults=faults * protect)
        return 0.01 + powers(result)[:, 1:] @ gains[1:, 0]

    assert at_primary(False).max() > 0.03
    assert 0.018 < at_primary(True).max() <= 0.02


def test_a_monitor_is_protected_from_a_policy():
    monitor = {"gains": [0.1, 0.2, 0.3], "scale": "linear", "interference_max": "0.05 mW"}
    source = document([{}, {}, {}], monitors=[monitor], algorithm={"protect": True})
    first, second = (run(source, method=Gossip, slots=40) for run in (inline, cluster))
    np.testing.assert_allclose(powers(first), powers(second), rtol=1e-7)
    assert 0.02 < (powers(first) @ monitor["gains"]).max() <= 0.05


@pytest.mark.long
def test_a_new_process_resumes_with_the_same_code_and_refuses_other_weights():
    script = """
import sys, numpy as np, sinrlab.launch as sinrlab

class Weighted(sinrlab.Policy):
    def __init__(self, weight):
        self.weights = np.array([weight])
    def act(self, obs, memory, inbox):
        return obs.p_max * self.weights[0] * obs.rng.random()

policy = Weighted(float(sys.argv[2]))
if sys.argv[1] == "run":
    sinrlab.run("application-2", method=policy, engine="inline", slots=3, out="stored")
else:
    print(sinrlab.resume("stored", method=policy, slots=6).slots)
"""

    def python(*arguments):
        command = [sys.executable, "-c", script, *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert python("run", "0.5").returncode == 0
    assert sinrlab.load("stored").last.power_mw.shape == (10,)
    assert "plug-in code has changed" in python("resume", "0.6").stderr
    assert python("resume", "0.5").stdout.strip() == "6"


def test_a_sweeps_row_is_the_run_that_it_names_and_batching_changes_nothing():
    options = {"networks": 6, "seeds": 2, "slots": 8, "faults": FAULTS, "figures": ()}
    one_by_one = sinrlab.sweep(RAYLEIGH, method=Pricing, optimum=False, **options)
    batched = sinrlab.sweep(RAYLEIGH, method=BatchedPricing, optimum=False, **options)
    np.testing.assert_allclose(batched.column("last_sum_rate"), one_by_one.column("last_sum_rate"))
    row = one_by_one.rows[7]
    settings = {"channel.seed": row["network"]}
    run = inline(
        RAYLEIGH, method=Pricing, slots=8, faults=FAULTS, settings=settings, seed=row["seed"]
    )
    assert run.last.sum_rate == pytest.approx(row["last_sum_rate"])


def test_a_sweep_counts_clipped_powers():
    study = sinrlab.sweep(RAYLEIGH, method=lambda obs: 3.0, seeds=2, slots=5, figures=())
    assert study.column("clipped_powers").tolist() == [20, 20]
    assert "power_clipped" in [notice.code for notice in study.warnings]


@pytest.mark.parametrize(
    ("method", "faults", "bits"),
    [
        ("full-power", [], 0),
        ("wmmse", [], 64),
        ("wmmse", ["quantise:price:bits=6,low=0.001,high=10"], 6),
        ("wmmse", ["quantise:price:bits=6,low=0.001,high=10,slots=[0,4]"], 35),
        ("wmmse", ["quantise:price:bits=8,low=0.001,high=10,senders=[1]"], 50),
        (Gossip, [], 3 * 2 * 64),
        (Gossip, ["quantise:message:bits=4,low=-2,high=2"], 3 * 2 * 4),
        (Gossip, ["quantise:message:bits=4,low=0.01,high=2,scale=log"], 3 * 2 * 5),
        (Gossip, ["drop:probability=0.5"], 3 * 2 * 64),
    ],
)
def test_a_result_gives_the_bits_broadcast(method, faults, bits):
    run = inline(RAYLEIGH, method=method, faults=faults, slots=10)
    assert run.summary["bits_per_link_slot"] == bits


@pytest.mark.long
def test_a_comparison_takes_code_and_draws_the_sum_rate_against_bits():
    def half(obs):
        return obs.p_max / 2

    methods = {"WMMSE": "wmmse", "gossip": Gossip, "half": half}
    result = sinrlab.compare(RAYLEIGH, methods, networks=3, slots=10, figures=["png"])
    bits = [result.column("bits_per_link_slot", label)[0] for label in methods]
    assert bits == [64, 384, 0]
    gossip = result.plot("bits").axes[0].lines[1]
    assert gossip.get_xdata()[-1] == 3840
    assert gossip.get_ydata()[-1] == pytest.approx(result.column("last_sum_rate", "gossip").mean())
    assert Path(result.folder, "bits.png").exists()
    listed = sinrlab.compare(RAYLEIGH, ["wmmse", half], seeds=1, slots=2, figures=())
    assert listed.methods == ["wmmse", "half"]
