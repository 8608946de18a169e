"""The method `dinkelbach`, and what runs, sweeps and comparisons say of energy efficiency."""

import numpy as np
import pytest
from support import cluster, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.nodes.base.errors import InputError

LOSS = "drop:message:probability=0.3"
MESSAGE_FAULTS = [
    LOSS,
    "delay:message:delay=2,jitter=2",
    "gaussian:message:std=1e6",
    "bit_flip:message:probability=0.3",
    "gaussian:sinr:std=10,mode=db",
    "sleep:probability=0.2",
    "restart:links=[2],slots=[12,17]",
]


def network(seed=0, channels=1, links=4, **keys):
    """Rayleigh gains at an SNR of 20 dB. The utility stays the default, and must play no part."""
    usual = {
        "noise": "0.01 mW",
        "p_max": "1 mW",
        "circuit_power": "0.2 mW",
        "amplifier_efficiency": 0.3,
    }
    return {
        "objective": "energy-efficiency",
        "channels": channels,
        "channel": {"model": "rayleigh", "seed": seed},
        "layout": {"links": links},
        "defaults": usual | keys,
        "algorithm": {"slots": 200},
    }


def test_the_example_reaches_its_certified_optimum_without_a_warning():
    run = inline("energy-efficiency", optimum=True)
    assert (run.summary["verdict"]["holds"], run.summary["warning_codes"]) == (True, [])
    assert "optimal energy efficiency" in run.summary["verdict"]["text"]
    assert run.series()["energy_efficiency"][-1] == pytest.approx(run.last.energy_efficiency)


@pytest.mark.long
def test_it_is_within_one_percent_of_the_solver_under_loss():
    sweep = sinrlab.sweep(
        network(links=10), networks=20, seeds=1, faults=[LOSS], workers=1, figures=()
    )
    assert np.mean(10 ** (-sweep.column("last_gap_db") / 10)) > 0.99
    assert "last_energy_efficiency" in {row["metric"] for row in sweep.summary}


@pytest.mark.sampled
@pytest.mark.parametrize(
    "keys",
    [
        {"sinr_min": "-12 dB"},
        {"sinr_max": "3 dB"},
        {"snr_gap": "3 dB", "sinr_cap": "6 dB"},
        {"self_interference": 0.1},
        {"p_min": "0.01 mW"},
        {"channels": 3},
        {"channels": 3, "p_max": "0.02 mW", "seed": 1},
        {"sinr_min": "-12 dB", "p_max": "0.02 mW", "seed": 4},
        {"sinr_min": "-6 dB", "noise": "0.0001 mW", "links": 3, "seed": 1},
    ],
    ids=str,
)
def test_it_reaches_the_optimum_of_each_model(keys):
    run = inline(network(**keys), slots=300, faults=[LOSS], optimum=True)
    assert abs(run.last.gap_db) < 0.05
    assert run.last.limits_broken == []
    assert (run.summary["settled"], run.summary["clipped_powers"]) == (True, 0)


@pytest.mark.long
def test_a_link_that_has_crashed_consumes_nothing_and_is_forgotten():
    run = inline(network(), faults=["crash:links=[1],slots=[100]"], slots=250, optimum=True)
    watts = (run.last.power_mw[1:].sum() / 0.3 + 3 * 0.2) / 1000
    assert run.last.energy_efficiency == pytest.approx(run.last.sum_rate / watts)
    assert run.last.gap_db < 0.01


def test_the_plateau_is_that_of_the_efficiency_and_not_of_the_utility():
    def same_sinr_at_two_powers(obs):
        return 1.0 if obs.slot % 2 else 0.5

    run = inline(network(noise="1e-9 mW"), method=same_sinr_at_two_powers, slots=40)
    assert np.ptp(run.series()["utility"]) < 1e-5
    assert not run.summary["settled"]


def test_no_fault_makes_it_fail():
    run = inline(network(channels=2), faults=MESSAGE_FAULTS, slots=120)
    assert run.summary["status"] == "finished"
    assert np.isfinite(run.series()["on_air_mw"]).all()


@pytest.mark.long
def test_it_is_the_same_on_real_processes_and_after_resuming():
    sinrlab.check_policy("dinkelbach")
    options = {"faults": [LOSS, "restart:links=[2],slots=[12,17]"], "slots": 100}
    whole = cluster(network(channels=2), **options)
    same_iterates(whole, inline(network(channels=2), **options), 1e-6)
    part = cluster(network(channels=2), **options | {"slots": 40})
    assert sinrlab.resume(part.folder, slots=100).digest == whole.digest


@pytest.mark.long
def test_a_comparison_ranks_methods_by_their_efficiency():
    methods = ["full-power", "dinkelbach"]
    result = sinrlab.compare(network(), methods, networks=8, workers=1, optimum=False, figures=())
    assert "energy efficiency" in result.conclusion
    assert result.conclusion.index("dinkelbach") < result.conclusion.index("full-power")


@pytest.mark.long
def test_only_a_scenario_with_the_keys_has_the_figure():
    options = {"seeds": 1, "slots": 2, "workers": 1, "optimum": False, "figures": ()}
    sweep = sinrlab.sweep("paper", **options)
    assert "efficiency" not in str([*sweep.rows[0], [row["metric"] for row in sweep.summary]])
    assert inline("paper", slots=2).last.energy_efficiency is None
    varied = sinrlab.sweep("paper", {"defaults.circuit_power": ["0 mW", "1 mW"]}, **options)
    assert np.isnan(varied.column("last_energy_efficiency")).tolist() == [True, False]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"defaults.power_levels": ["0 mW", "1 mW"]}, "needs continuous powers"),
        ({"algorithm.damping": 0}, "damping must be"),
        ({"algorithm.starts": 0}, "starts must be"),
    ],
)
def test_what_it_cannot_do_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        sinrlab.run(sinrlab.scenario(network(), settings), engine="inline", slots=1)


def test_check_does_not_call_the_problem_convex():
    report = sinrlab.check(network())
    assert report["conditions"][0]["holds"] is False
    assert report["slater"]["multiplier_bound"] is None
