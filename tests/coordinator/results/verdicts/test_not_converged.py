"""Each remedy for a run that has not converged is followed as printed, and helps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from following import has_converged, network, on_networks, printed, result_of, run_command, warning
from support import ROOT, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.checks.remedies import Remedy


def follow(command, remedy, code="not_settled"):
    """The result of the command with the flags of the remedy that it prints."""
    before = result_of(*command)
    assert not has_converged(before)
    return result_of(*command, *printed(remedy, warning(before, code)))


def test_every_remedy_is_printed_somewhere_and_followed_by_a_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    sources = [*(ROOT / "coordinator").rglob("*.py"), *(ROOT / "launch").rglob("*.py")]
    source = "".join(path.read_text() for path in sources)
    names = {remedy.name for remedy in Remedy}
    assert names - set(re.findall(r"Remedy\.(\w+)", tests)) == set()
    assert names - set(re.findall(r"Remedy\.(\w+)", source)) == set()


@on_networks("matrix", "tiny-gains", "two-channels", "cells", "protected")
def test_advice_on_a_short_run(kind):
    assert has_converged(follow(run_command(network(kind), "--slots", 8), Remedy.MORE_SLOTS))


@on_networks("matrix", "two-channels", "application-2")
def test_advice_on_a_fault_that_outlasts_the_run(kind):
    fault = "bias:sinr:value=3,mode=db,links=[1,3],slots=[0,150]"
    command = run_command(network(kind), "--slots", 100, "--fault", fault)
    assert has_converged(follow(command, Remedy.OUTLAST_FAULTS))


@on_networks("matrix", "application-2", "channels")
@pytest.mark.parametrize("step", [0.001, 30.0])
def test_advice_on_a_step_far_from_the_default(kind, step):
    command = run_command(network(kind), "--slots", 100, step=step)
    assert has_converged(follow(command, Remedy.DEFAULT_STEP))


@on_networks("paper", "typical", "matrix")
def test_the_papers_method_is_slow(kind):
    command = run_command(network(kind), "--slots", 60, method="gradient", step=0.02)
    assert has_converged(follow(command, Remedy.FASTER_METHOD))


@on_networks("matrix", "tiny-gains", "application-2")
@pytest.mark.parametrize("method", ["adp", "water-filling"])
def test_advice_on_a_method_that_ignores_a_constraint(kind, method):
    command = run_command(network(kind), "--slots", 100, method=method)
    text = " ".join(result_of(*command)["warnings"])
    assert re.search(f"'{method}' does not enforce [^;]*more slots will not help", text)
    assert "run more slots" not in text
    after = result_of(*command, *printed(Remedy.CONSTRAINED_METHOD, text))
    assert has_converged(after)
    assert after["last"]["limits_broken"] == []


@on_networks("matrix", "application-2")
def test_advice_on_values_that_are_corrupt_now_and_then(kind):
    fault = "lie:senders=[1],factor=30,probability=0.02"
    command = run_command(network(kind), "--slots", 300, "--fault", fault, "--seed", 1)
    before = result_of(*command)
    text = warning(before, "not_settled")
    assert "fault 1 (lie on price)" in text
    after = result_of(*command, *printed(Remedy.REJECT_OUTLIERS, text))
    assert after["verdict"]["holds"]


@on_networks("matrix", "tiny-gains", "two-channels")
def test_advice_on_the_price_of_a_crashed_link(kind):
    command = run_command(network(kind), "--slots", 300, "--fault", "crash:links=[1],slots=[40]")
    assert has_converged(follow(command, Remedy.EXPIRE_PRICES))


@dataclass(frozen=True)
class Overshooting(sinrlab.Rule):
    """Steers the SINR to 3 dB, with a step that is too large."""

    objective = None
    publishes = ()
    default_step = 2.0

    def start(self):
        return {"y": self.link.y_init}

    def gradient(self, state, interference, price_sum):
        return {"y": state["y"] - self.ops.log(2.0 * interference / self.link.direct)}

    def step(self, state, gradient, interference, price_sum):
        return {"y": self.link.project_y(state["y"] - self.step_size * gradient["y"])}


@dataclass(frozen=True)
class Undeclared(Overshooting):
    objective = "utility"
    default_step = 0.5


@dataclass(frozen=True)
class Declared(Undeclared):
    objective = None


def unconstrained(kind):
    if kind != "pair":
        return network(kind)
    channel = {"gains": [[1.0, 0.1], [0.2, 0.8]], "rows": "transmitter"}
    return write({"channel": channel, "defaults": {"noise": "0.01 mW", "p_max": "1 mW"}})


@on_networks("pair", "two-channels")
def test_advice_on_a_rule_that_oscillates(kind):
    sinrlab.register("overshooting", Overshooting)
    command = run_command(unconstrained(kind), "--slots", 200, method="overshooting")
    assert has_converged(follow(command, Remedy.SMALLER_STEP))


@on_networks("pair", "two-channels")
def test_advice_on_a_rule_that_seeks_no_optimum(kind):
    sinrlab.register("undeclared", Undeclared)
    sinrlab.register("declared", Declared)
    command = run_command(unconstrained(kind), "--slots", 200)
    before = result_of(*command, "--set", "algorithm.method=undeclared")
    printed(Remedy.DECLARE_NO_OBJECTIVE, warning(before, "not_settled"))
    assert has_converged(result_of(*command, "--set", "algorithm.method=declared"))


@pytest.mark.long
@on_networks("matrix", "paper-errors")
def test_averages_need_the_optimum(kind):
    noise = ["--fault", "gaussian:sinr:std=0.02,mode=db"]
    command = run_command(network(kind), *noise, "--no-optimum")
    before = result_of(*command)
    printed(Remedy.JUDGE_AVERAGES, warning(before, "not_settled"))
    assert before["verdict"]["weighted"]["utility"] is None
    assert result_of(*command, "--optimum")["verdict"]["weighted"]["utility"] is not None


@pytest.mark.parametrize("channels", [1, 2])
def test_advice_on_a_flat_objective(channels):
    # Link 2 weighs next to nothing, so the utility is optimal before that link's SINR is.
    gains = np.array([[[1.0, 0.1], [0.1, 1.0]]] * channels)
    content = {
        "channels": channels,
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW"},
        "links": [{"p_init": f"{1 / channels} mW"}, {"weight": 1e-4, "p_init": "2e-5 mW"}],
    }
    run = result_of(*run_command(write(content), "--slots", 1, step=0.001))
    printed(Remedy.SOLVE_FOR_SINRS, warning(run, "sinr_far"))
    # By hand: w / p = 0.1 / (0.01 + 0.1 p) at the optimum.
    power = 1e-4 * 0.01 / (0.1 * (1 - 1e-4))
    expected_db = 10 * np.log10(power / (0.01 + 0.1 / channels))
    solved = result_of("solve", "scenario.toml")["optimum"]
    assert solved["sinr_db"][1] == pytest.approx(
        [expected_db] * 2 if channels > 1 else expected_db, abs=0.01
    )


@pytest.mark.parametrize(
    "gains", [[[1, 0.9], [0.9, 1]], (np.full((3, 3), 0.8) + 0.2 * np.eye(3)).tolist()]
)
def test_advice_on_a_local_optimum(gains):
    content = {
        "channel": {"gains": gains, "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW", "utility": "rate"},
    }
    run = result_of(*run_command(write(content), "--slots", 100, method="wmmse"))
    printed(Remedy.SOLVE_FOR_POWERS, warning(run, "below_optimum"))
    solved = result_of("solve", "scenario.toml")["optimum"]
    # One link alone at full power.
    assert solved["sum_rate"] == pytest.approx(np.log2(101), abs=1e-3)
    assert run["last"]["sum_rate"] < solved["sum_rate"] - 1


def test_after_a_crash_the_advice_to_solve_says_which_network():
    content = {
        "channel": {"gains": (np.full((3, 3), 0.8) + 0.2 * np.eye(3)).tolist(), "rows": "receiver"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW", "utility": "rate"},
    }
    command = run_command(write(content), "--slots", 100, method="wmmse")
    assert "as it is at the end" not in warning(result_of(*command), "below_optimum")
    crashed = result_of(*command, "--fault", "crash:links=3,slots=5")
    assert "as it is at the end" in warning(crashed, "below_optimum")


@pytest.mark.sampled
@on_networks("matrix", "application-2")
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("lie:senders=[1],factor=100", "no setting stops a steady Byzantine link"),
        ("partition:groups=[[1,2]]", "keeps some values from ever arriving"),
        ("bias:sinr:value=3,mode=db", "no setting undoes that"),
    ],
)
def test_where_nothing_helps_the_warning_says_so(kind, fault, words):
    command = run_command(network(kind), "--slots", 300, "--fault", fault)
    result = result_of(*command)
    text = warning(result, "not_settled")
    assert words in text
    assert "--" not in text
    assert ("stand still" in text) == ("stand still" in result["verdict"]["text"])
    tempting = "--slots", 900, "--set", "receiver.outlier_db=1", "--set", "algorithm.step=0.23"
    assert not has_converged(result_of(*command, *tempting))
