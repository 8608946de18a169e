"""A diverged run names its cause, and the remedy that it prints works."""

import csv
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest
from following import has_converged, network, on_networks, printed, result_of, run_command, warning
from support import cli

import sinrlab.launch as sinrlab
from sinrlab.coordinator.engines import recovery
from sinrlab.coordinator.scenario.checks.remedies import Remedy


def error_of(command):
    result = result_of(*command)
    assert result["status"] == "diverged"
    return result["error"]


@on_networks("outdoor", "sparse-outdoor")
def test_advice_on_the_papers_method_on_small_gains(kind):
    command = run_command(network(kind), "--slots", 300, method="gradient", protect="false")
    error = error_of(command)
    assert "it converges" in error
    assert has_converged(result_of(*command, *printed(Remedy.TRIED_SETTINGS, error)))


@on_networks("matrix", "paper", "typical")
def test_advice_on_a_large_step(kind):
    command = run_command(network(kind), "--slots", 300, method="gradient", step=5)
    error = error_of(command)
    after = result_of(*command, *printed(Remedy.TRIED_SETTINGS, error))
    assert after["status"] == "finished"
    assert after["settled"] == ("it converges" in error)


@on_networks("matrix", "paper")
def test_advice_on_flipped_bits(kind):
    fault = "bit_flip:price:probability=0.02"
    command = run_command(network(kind), "--slots", 300, "--fault", fault, method="gradient")
    error = error_of(command)
    assert "under fault 1 (bit_flip on price)" in error
    flags = printed(Remedy.TRIED_SETTINGS, error)
    assert "receiver.outlier_db=1.0" in flags
    assert result_of(*command, *flags)["status"] == "finished"


@on_networks("matrix", "application-2")
def test_advice_on_a_fault_that_no_setting_stops(kind):
    command = run_command(network(kind), "--slots", 200, "--fault", "lie:senders=[1],offset=1e90")
    error = error_of(command)
    assert "No setting stops a steady Byzantine link" in error
    assert "algorithm.step" not in error
    assert has_converged(result_of(*command, *printed(Remedy.WITHOUT_FAULTS, error)))


@on_networks("outdoor", "paper")
def test_advice_on_a_run_too_large_for_trials(kind, monkeypatch):
    monkeypatch.setattr(recovery, "_MOST_TRIAL_WORK", 100)
    step = {"step": 5} if kind == "paper" else {}
    command = run_command(network(kind), "--slots", 300, method="gradient", **step)
    flags = printed(Remedy.UNTRIED_SETTINGS, error_of(command))
    assert result_of(*command, *flags)["status"] == "finished"


@pytest.mark.long
def test_a_large_network_gets_a_short_trial():
    cli("new", "large.toml", "--links", 500, "--model", "itu_p1411")
    command = run_command("large.toml", "--slots", 1000, method="gradient", protect="false")
    error = error_of(command)
    assert "in a trial of 800 slots" in error
    assert result_of(*command, *printed(Remedy.TRIED_SETTINGS, error))["status"] == "finished"


@dataclass(frozen=True)
class Negative(sinrlab.Rule):
    objective = None
    clipped: bool = False

    def start(self):
        return {"y": self.link.y_init, "price": 0.0 * self.link.y_init}

    def gradient(self, state, interference, price_sum):
        return {"y": 0.0 * state["y"]}

    def step(self, state, gradient, interference, price_sum):
        value = 0.0 * state["y"] - 0.5
        return {"y": state["y"], "price": self.ops.maximum(value, 0.0) if self.clipped else value}


@on_networks("matrix", "two-channels")
@pytest.mark.parametrize("engine", ["inline", pytest.param("cluster", marks=pytest.mark.long)])
def test_advice_on_a_negative_published_value(kind, engine):
    sinrlab.register("negative", Negative)
    command = run_command(network(kind), "--engine", engine, "--slots", 30, method="negative")
    error = error_of(command)
    assert "published price = -0.5" in error
    assert "must not be negative" in error
    assert "step" not in error
    printed(Remedy.CLIP_PUBLISHED, error)
    assert result_of(*command, "--set", "algorithm.clipped=true")["status"] == "finished"


@pytest.mark.long
@on_networks("outdoor", "sparse-outdoor")
def test_advice_on_a_diverged_trial_of_a_sweep(kind, monkeypatch):
    sweep = [
        "sweep",
        network(kind),
        "--vary",
        "algorithm.method=gradient,augmented",
        "--slots",
        300,
    ]
    result = result_of(*sweep, "--seeds", 1, "--workers", 1, "--figures", "none", "--out", "sweep")
    printed(Remedy.REPEAT_TRIAL, warning(result, "diverged"))
    rows = csv.DictReader(Path("sweep/trials.csv").read_text().splitlines())
    (repeat,) = [row["repeat"] for row in rows if row["status"] == "diverged"]
    command = shlex.split(repeat)[1:]
    monkeypatch.chdir("sweep")
    flags = printed(Remedy.TRIED_SETTINGS, error_of(command))
    assert has_converged(result_of(*command, *flags))
