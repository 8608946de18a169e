"""The method proportional-fair, and how its runs are judged."""

import numpy as np
import pytest
from support import cli, cluster, inline, same_iterates

import sinrlab.launch as sinrlab

LOSS = "drop:message:probability=0.3"
HOSTILE = [
    "burst:message:to_bad=0.1,to_good=0.3",
    "delay:message:delay=1,jitter=2",
    "gaussian:message:std=50",
    "gaussian:sinr:std=3,mode=db",
    "sleep:links=[2],probability=0.3",
    "restart:links=[3],slots=[10,14]",
    "crash:links=[4],slots=[25]",
]


def rayleigh(links=8, **keys):
    return {
        "objective": "proportional-fair",
        "channel": {"model": "rayleigh", "seed": 3},
        "layout": {"links": links},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW", **keys},
    }


def rivals(*floors):
    """Two links that get 1 bit/s/Hz each at once, and 6.66 alone."""
    return {
        "channel": {"gains": [[1, 1], [1, 1]], "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW"},
        "links": [{"mean_rate_min": floor} for floor in floors],
    }


@pytest.mark.long
def test_it_is_near_the_best_time_sharing_with_and_without_loss():
    vary = {"faults.1.probability": [0.001, 0.3]}
    options = {"networks": 6, "seeds": 1, "slots": 1000, "workers": 1, "figures": ()}
    result = sinrlab.sweep(rayleigh(), vary, faults=[LOSS], **options)
    fractions = 10 ** (-result.column("mean_rate_gap_db") / 10)
    assert 0.95 < fractions.min() < fractions.max() < 1 + 1e-6
    assert result.warnings == []


def test_minima_that_only_taking_turns_can_meet_are_met():
    run = inline(rivals(5.0, 1.2), slots=500, optimum=True)
    assert (run.mean_rate >= [5.0, 1.2]).all()
    assert run.summary["warnings"] == []
    assert run.summary["verdict"]["judged"] == "mean_rate"
    assert run.summary["verdict"]["holds"] is True
    assert run.summary["settled"]


def test_a_method_that_ignores_minima_warns_and_is_seen_to_miss_them():
    summary = inline(rivals(5.0, 1.2), method="full-power", slots=30, optimum=True).summary
    assert summary["warning_codes"] == ["mean_rate_missed", "limit_ignored"]
    assert summary["verdict"]["holds"] is False
    assert summary["over_time"]["mean_rate_shortfall"] == pytest.approx(0.8, abs=0.01)


def test_a_method_that_starves_a_link_is_not_told_to_run_longer():
    def first_only(obs):
        return obs.p_max if obs.index == 0 else 0.0

    summary = inline(rayleigh(2, p_init="1e-12 mW"), method=first_only, slots=30).summary
    assert summary["warning_codes"] == ["links_starved"]


def test_a_comparison_ranks_by_the_geometric_mean_rate():
    options = {"networks": 3, "slots": 60, "workers": 1, "figures": ()}
    result = sinrlab.compare(rayleigh(4), ["full-power", "proportional-fair"], **options)
    assert "proportional-fair has the highest geometric mean rate" in result.conclusion
    for row in result.rows:
        expected = np.exp(np.log(row["mean_rates"]).mean())
        assert row["mean_rate_geometric"] == pytest.approx(expected, rel=1e-6)


def test_no_fault_makes_a_power_leave_its_levels():
    scenario = rayleigh(5, power_levels=["0 mW", "0.1 mW", "1 mW"], sinr_cap="15 dB")
    run = inline(scenario, faults=HOSTILE, slots=60)
    assert set(run.series()["on_air_mw"].round(9).ravel()) <= {0.0, 0.1, 1.0}
    assert run.summary["clipped_powers"] == 0


def test_allocate_refuses_powers_that_take_turns():
    keys = {"rows": "transmitter", "noise": "1 mW", "p_max": "1 mW"}
    with pytest.raises(sinrlab.InputError, match="take turns"):
        sinrlab.allocate(np.eye(2), method="proportional-fair", **keys)


@pytest.mark.long
def test_it_conforms_and_runs_alike_on_real_processes():
    sinrlab.check_policy("proportional-fair")
    options = {"faults": HOSTILE, "slots": 40}
    whole = cluster(rayleigh(4), **options)
    same_iterates(whole, inline(rayleigh(4), **options))
    half = cluster(rayleigh(4), faults=HOSTILE, slots=20)
    assert sinrlab.resume(half.folder, slots=40, optimum=False).digest == whole.digest


@pytest.mark.long
def test_the_commands_speak_of_mean_rates():
    assert (
        "time sharing of on/off patterns" in cli("solve", "proportional-fair", "--details").stdout
    )
    printed = cli("run", "proportional-fair", "--engine", "inline", "--slots", 300, "--out", "r")
    assert "geometric mean rate" in printed.stdout
    assert printed.stderr.lower().count("warning") == 0
    assert "geometric mean rate" in sinrlab.report("r").read_text()
    sweep = cli("sweep", "proportional-fair", "--seeds", 2, "--slots", 50, "--workers", 1)
    assert "geometric mean rate" in sweep.stdout.lower()


@pytest.mark.long
def test_under_a_steady_delay_no_two_groups_discard_each_others_bids():
    # In this chain only some links gain by a move before the first message has come.
    gains = np.diag([22, 8300, 17, 4.2, 180, 2700]) + np.diag([95, 20, 5.8, 250000, 98], 1)
    chain = sinrlab.from_arrays(
        gains,
        rows="transmitter",
        noise="1 mW",
        p_max="1 mW",
        self_interference=[0.058, 510, 0.18, 0.45, 0.21, 3.4],
        weight=[0.91, 2.3, 2.1, 1.2, 3.0, 0.74],
        objective="proportional-fair",
    )
    run = sinrlab.run(chain, engine="inline", slots=400, faults=["delay:message:delay=2"])
    assert run.summary["over_time"]["fraction_of_optimum"] > 0.85
