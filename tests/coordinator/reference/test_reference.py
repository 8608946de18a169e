"""The central optimum, the baselines, and the diagnosis of a scenario."""

import math
from pathlib import Path

import numpy as np
import pytest
from convergence import TRIALS, evaluator_if_tight, outcome_of
from networks import draw
from support import GAINS, cli, cli_json, cluster, document, inline, same_iterates, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference.convex import external_solvers
from sinrlab.coordinator.reference.convex.one_channel import OneChannelProgram
from sinrlab.coordinator.reference.convex.program import Program
from sinrlab.coordinator.reference.feasibility.phase_one import feasibility
from sinrlab.coordinator.reference.feasibility.slater import slater_point
from sinrlab.coordinator.reference.objectives.utility import quick_optimum


def pair(cross, **links):
    return sinrlab.from_arrays(
        [[1, cross], [cross, 1]], rows="transmitter", **{"noise": "0.1 mW", "p_max": "1 mW"} | links
    )


def test_the_papers_optimum():
    solved = cli_json("solve", "paper")
    assert (solved["status"], solved["solver"], solved["relaxation"]) == (
        "optimal",
        "clarabel",
        "tight",
    )
    assert solved["optimum"]["utility"] == pytest.approx(26.6315, abs=1e-4)
    exactly = sinrlab.solve("paper", settings={"defaults.noise": "-41 dBm"})
    assert exactly.optimum.utility == pytest.approx(26.6813, abs=1e-4)


def test_an_optimum_known_in_closed_form():
    # Link 1 sends at its budget, and 0.25 / p = 1 / (0.1 + p) for link 2.
    optimum = sinrlab.solve(
        sinrlab.from_arrays(
            [[1, 0], [1, 1]], rows="transmitter", noise="0.1 mW", p_max="1 mW", weight=[1, 0.25]
        )
    ).optimum
    assert optimum.power_mw == pytest.approx([1, 0.1 / 3], rel=1e-4)


@pytest.mark.parametrize("scale", [1e-15, 1e6])
@pytest.mark.parametrize("objective", ["utility", "min-power", "max-min"])
def test_the_size_of_the_gains_does_not_matter(scale, objective):
    def powers(factor):
        limits = {
            "noise": 0.01 * factor,
            "interference_max": 0.03 * factor,
            "p_max": 1,
            "sinr_min": "3 dB",
        }
        network = sinrlab.from_arrays(
            np.array(GAINS) * factor, rows="transmitter", power_unit="mW", **limits
        )
        return sinrlab.solve(network, objective).optimum.power_dbm

    assert powers(scale) == pytest.approx(powers(1.0), abs=1e-3)


@pytest.mark.sampled
@pytest.mark.parametrize("family", ["sharing (3)", "typical (2)", "channels (7)"])
@pytest.mark.parametrize("seed", [0, 1, 2, 13])
def test_the_interior_point_method_agrees_with_the_libraries(family, seed):
    network = draw(family, seed)
    power = quick_optimum(network).power
    sinr = network.sinr(power)
    is_conic = external_solvers.is_conic(network)
    solve = external_solvers.by_clarabel if is_conic else external_solvers.by_scipy
    library_power = solve(network, network.local.marginal(sinr).sum())
    assert abs(network.gain_needed_db(network.sinr(library_power), network.utility(sinr))) < 1e-4
    assert network.worst_excess_db(power) < 1e-5
    assert slater_point(network).margin > 0


def test_a_utility_with_no_conic_form_goes_to_scipy():
    assert (
        sinrlab.solve(document(), settings={"defaults.utility": "loglog"}).summary["solver"]
        == "scipy"
    )


def test_baselines_of_a_symmetric_pair():
    assert sinrlab.solve(
        pair(0.2, sinr_min="2 linear"), "min-power"
    ).optimum.power_mw == pytest.approx([1 / 3] * 2)
    assert sinrlab.solve(pair(0.2), "max-min").summary["min_sinr_db"] == pytest.approx(
        10 * math.log10(1 / 0.3)
    )
    assert sinrlab.solve(
        pair(0.2, interference_max="0.2 mW"), "max-min"
    ).optimum.power_mw == pytest.approx([0.5] * 2)
    assert (
        "needs sinr_min"
        in cli("solve", write(document([{}] * 3)), "--objective", "min-power", status=2).output
    )


FORMULATIONS = {
    "sharing": ({}, 20_000),
    "box": ({"algorithm.multipliers": "box", "algorithm.compact": True}, 20_000),
    "typical": ({"links.2.sinr_max": None, "links.2.received_max": "0.04 mW"}, 20_000),
    "alpha": ({"defaults.utility": "alpha", "defaults.alpha": -1}, 20_000),
    "loglog": ({"defaults.utility": "loglog"}, 20_000),
}


@pytest.mark.long
@pytest.mark.parametrize("exchange", ["broadcast", "reversed"])
@pytest.mark.parametrize("name", FORMULATIONS)
def test_the_papers_method_reaches_every_optimum(name, exchange):
    settings, slots = FORMULATIONS[name]
    settings = settings | {"algorithm.method": "gradient", "algorithm.exchange": exchange}
    run = inline(settings=settings, slots=slots, optimum=True, until_settled=True)
    assert run.last.power_dbm == pytest.approx(run.summary["optimum"]["power_dbm"], abs=0.05)
    assert run.settled
    same_iterates(inline(run.folder, slots=40), cluster(run.folder, slots=40))


@pytest.mark.long
@pytest.mark.parametrize("method", ["gradient", "augmented"])
@pytest.mark.parametrize("exchange", ["broadcast", "reversed"])
def test_many_channels_reach_the_optimum_with_every_kind_of_limit(method, exchange):
    links = [
        {"qos_max": {"utility": "rate", "value": 3.0}},
        {
            "qos_min": {"utility": "log", "value": 4.6},
            "weight": 0.2,
            "interference_max": ["0.015 mW", "none"],
        },
        {"interference_total_max": "0.03 mW", "mask": ["0.1 mW", "1 mW"], "p_max": "0.3 mW"},
    ]
    content = document(links, channels=2, algorithm={"method": method, "exchange": exchange})
    content["channel"] = content["channel"] | {"gains": np.array([GAINS, np.transpose(GAINS)])}
    run = inline(content, slots=20_000, until_settled=True, optimum=True)
    assert run.last.power_dbm == pytest.approx(
        np.array(run.summary["optimum"]["power_dbm"]), abs=0.05
    )
    assert run.settled


@pytest.mark.sampled
@pytest.mark.parametrize(
    "example", ["application-1", "application-2", "application-3", "foschini-miljanic"]
)
def test_the_examples_reach_their_optimum(example):
    run = inline(example, slots=300, optimum=True)
    best = sinrlab.solve(example, "min-power" if "foschini" in example else "utility").optimum
    assert run.last.power_dbm == pytest.approx(best.power_dbm, abs=0.02)


def test_the_ball_is_inline_only_and_holds_the_multipliers():
    settings = {"algorithm.method": "gradient", "algorithm.multiplier_bound": 1.0}
    series = inline(settings=settings | {"algorithm.multipliers": "ball"}, slots=200).series()
    assert np.sqrt(
        sum(series[name][1:] ** 2 for name in ("nu", "lambda", "mu")).sum(axis=1)
    ).max() == pytest.approx(1)
    assert (
        inline(settings=settings | {"algorithm.multipliers": "box"}, slots=200).series()["mu"].max()
        == 1
    )
    with pytest.raises(sinrlab.InputError, match="not local"):
        cluster(settings=settings | {"algorithm.multipliers": "ball"})


def test_an_infeasible_scenario_is_refused_with_its_conflict_and_the_remedy_works():
    def content(relax):
        return document(
            [{"interference_max": f"{-17 + relax} dBm"}, {}, {"sinr_min": f"{14 - relax} dB"}]
        )

    refusal = cli_json("run", write(content(0)), status=3)
    assert not Path("logs").exists()
    assert {(c["link"], c["limit"]) for c in refusal["conflicts"]} == {
        (1, "interference_max"),
        (3, "sinr_min"),
    }
    assert "link 1 interference_max by " in cli("check", "scenario.toml", status=3).output
    assert cli_json("solve", "scenario.toml", status=3)["status"] == "infeasible"
    assert sinrlab.check(content(refusal["relax_db"] + 0.001))["status"] == "feasible"
    assert sinrlab.check(content(refusal["relax_db"] - 0.001))["status"] == "infeasible"
    forced = cli_json("run", "scenario.toml", "--force", "--slots", 50, "--engine", "inline")
    assert forced["last"]["limits_broken"]
    assert any("infeasible" in warning for warning in forced["warnings"])


def test_separate_conflicts_are_all_named_with_their_own_amounts():
    content = document([{"interference_max": "-23 dBm"}, {"interference_max": "-21 dBm"}, {}])
    assert [tuple(conflict.values()) for conflict in sinrlab.check(content)["conflicts"]] == [
        (1, "interference_max", pytest.approx(3, abs=0.002)),
        (2, "interference_max", pytest.approx(1, abs=0.002)),
    ]


def test_targets_beyond_the_spectral_radius_name_both_links():
    verdict = feasibility(pair(0.5, sinr_min="10 dB").network)
    assert verdict.relax_db == pytest.approx(10 * math.log10(10 * 0.6), abs=1e-4)
    assert {(c.link, c.key) for c in verdict.conflicts} >= {(0, "sinr_min"), (1, "sinr_min")}


@pytest.mark.long
def test_a_large_network_is_decided_to_a_hundredth_of_a_db():
    gains = np.full((1100, 1100), 1e-4) + np.eye(1100) * (1 - 1e-4)
    network = sinrlab.from_arrays(
        gains, rows="receiver", noise="1e-4 mW", p_max="1 mW", sinr_min="10 dB"
    ).network
    assert feasibility(network).relax_db == pytest.approx(10 * math.log10(1.1), abs=0.01)


def test_an_infeasible_network_on_many_channels_is_refused():
    alone = sinrlab.from_arrays(
        np.ones((2, 1, 1)),
        rows="receiver",
        noise="1 mW",
        p_max="2 mW",
        qos_min={"utility": "log", "value": 2},
    )
    report = sinrlab.check(alone)
    assert report["relax_db"] == pytest.approx(10 / math.log(10), abs=1e-4)
    assert {conflict["limit"] for conflict in report["conflicts"]} == {"qos_min", "p_max"}


def test_check_reports_which_operating_conditions_fail():
    def holding(source):
        return [condition["holds"] for condition in sinrlab.check(source)["conditions"]]

    assert holding("paper") == holding("channels") == [True, True, True]
    assert holding(pair(0.0)) == [True, False, True]
    assert holding(pair(0.01, sinr_max="3 dB")) == [True, True, False]

    class Greedy(sinrlab.Utility):
        value = slope = staticmethod(lambda sinr, ops: sinr)

    sinrlab.register("greedy", Greedy)
    assert holding(pair(0.1, utility="greedy")) == [False, True, True]
    with pytest.raises(sinrlab.InputError, match="breaks condition C1"):
        sinrlab.solve(pair(0.1, utility="greedy"))


def test_a_slack_relaxation_is_reported_and_never_passed_off():
    slack = pair(0.01, sinr_max="3 dB", p_init="1 mW")
    solved = sinrlab.solve(slack)
    assert solved.summary["relaxation"] == "slack"
    assert solved.optimum.sinr_db == pytest.approx([3, 3], abs=1e-4)
    run = inline(slack, settings={"algorithm.method": "gradient"}, optimum=True)
    assert any("slack" in warning for warning in run.summary["warnings"])
    assert not run.settled
    assert inline(slack, slots=100).last.sinr_db == pytest.approx([3, 3], abs=1e-4)
    with pytest.raises(sinrlab.SinrlabError, match="slack"):
        sinrlab.solve(pair(0.01, sinr_max="3 dB", p_min="0.9 mW"))


@pytest.mark.parametrize(
    "limits", [{"sinr_min": ["5 dB", None], "sinr_max": ["5 dB", None]}, {"p_min": ["1 mW", None]}]
)
def test_constraints_that_leave_no_interior_are_solved(limits):
    network = pair(0.3, **limits)
    assert inline(network, slots=300).last.power_dbm == pytest.approx(
        sinrlab.solve(network).optimum.power_dbm, abs=0.01
    )


@pytest.mark.sampled
@pytest.mark.parametrize("gains", [[[2.0]], np.eye(3)])
@pytest.mark.parametrize("engine", ["inline", "cluster"])
def test_a_single_link_and_zero_cross_gains_are_valid(gains, engine):
    network = sinrlab.from_arrays(gains, rows="receiver", noise="-20 dBm", p_max="3 dBm")
    run = sinrlab.run(network, engine=engine, slots=60, settings={"cluster.topology": "direct"})
    assert run.last.power_dbm == pytest.approx([3] * len(gains))
    assert run.settled


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(8))
def test_propositions_one_and_two_hold(seed):
    rng = np.random.default_rng(seed)
    size, channels = int(rng.integers(2, 6)), 1 + (seed % 4 == 3)
    gains = rng.uniform(0.002, 0.04, (channels, size, size)) + np.eye(size)
    limits = [
        {"sinr_min": "2 dB", "sinr_max": ["8 dB"] * (size - 1) + [None]},
        {"received_max": "0.3 mW", "sinr_min": "2 dB"},
    ]
    keys = {"qos_min": {"utility": "log", "value": 1.0}} if channels > 1 else limits[seed % 2]
    network = sinrlab.from_arrays(
        gains, rows="receiver", noise="0.01 mW", p_max="1 mW", interference_max="0.03 mW", **keys
    )
    faults = [
        f"uniform:gradient:low={-rng.random() / 5},high=0.1",
        "worst_case:dual_gradient:bound=0.02",
        "drop:probability=0.2",
    ]
    settings = {"algorithm.method": "gradient", "algorithm.step": rng.uniform(0.005, 0.08)}
    settings |= {
        "algorithm.forgetting": rng.uniform(0.5, 0.99),
        "algorithm.multipliers": ("orthant", "box", "ball")[seed % 3],
    }
    series = inline(network, settings=settings, faults=faults, slots=300, seed=seed).bounds().series
    for average in ("mean", "weighted"):
        assert (series[f"{average}_violation"] <= series[f"{average}_violation_bound"]).all()
        assert (series[f"{average}_objective"] <= series[f"{average}_objective_upper"]).all()
        assert (series[f"{average}_objective"] >= series[f"{average}_objective_lower"] - 1e-7).all()


def test_the_bounds_follow_the_printed_formulas_with_the_missing_square():
    run = inline("paper-errors", slots=30)
    found = run.bounds()
    a, b, r, e, b_l, b_d, x0, z0, _, rho, b_z = (
        constant.value for constant in found.constants.values()
    )
    t, s_t = 30, sum(b**-i for i in range(30))
    lasting = (2 * b_z * e + b_d * r) / rho + a * ((b_l + e) ** 2 + (b_l + r) ** 2) / (2 * rho)
    start = (z0**2 + 2 * z0 * b_z + b_z**2 + x0**2) / (2 * a * rho)
    forgetting = (2 * b_z**2 + b_d**2) / (2 * a * rho) * (1 - b ** (t - 1)) / (1 - b**t) * (1 - b)
    assert found.series["mean_violation_bound"][-1] == pytest.approx(start / t + lasting)
    assert found.series["weighted_violation_bound"][-1] == pytest.approx(
        start / s_t + lasting + forgetting
    )
    printed = cli("bounds", run.folder).output
    assert "(22) and (37)" in printed
    assert "forgetting factor of the weighted average" in printed
    assert (
        len(cli_json("bounds", run.folder)["slot"])
        == len(Path(run.folder, "bounds.csv").read_text().splitlines()) - 1
    )
    assert "proved only for" in cli("bounds", inline(slots=5).folder, status=2).output


@pytest.mark.parametrize("example", ["paper", "typical", "protected", "downlink"])
def test_the_matrices_of_one_channel_are_the_programs_own_constraints(example):
    network, rng = sinrlab.scenario(example).network, np.random.default_rng(0)
    general, quick = Program(network), OneChannelProgram(network)
    for spread in (0.1, 3, 15):
        x = general.interior() + rng.normal(0, spread, general.variables)
        multipliers = rng.random(len(general.values(x)))
        expected, actual = general.derivatives(x), quick.derivatives(x)
        assert quick.values(x) == pytest.approx(general.values(x), abs=1e-11)
        assert actual.jacobian == pytest.approx(expected.jacobian, abs=1e-11)
        assert quick.hessian(actual, multipliers, True) == pytest.approx(
            general.hessian(expected, multipliers, True), abs=1e-9
        )


@pytest.mark.parametrize("utility", ["log", "rate"])
def test_a_network_past_the_solvers_size_limit_is_bad_input(utility):
    wide = {
        "channels": 1001,
        "channel": {"model": "rayleigh"},
        "layout": {"links": 3},
        "defaults": {"noise": "1 mW", "p_max": "1 mW", "utility": utility},
    }
    assert "limited to 3,000 powers" in cli("solve", write(wide), status=2).stderr
    with pytest.raises(sinrlab.InputError, match="limited to 3,000 powers"):
        sinrlab.solve(wide)


@pytest.mark.long
def test_an_optimum_whose_last_digits_come_slowly_is_still_given():
    evaluator = evaluator_if_tight(draw("sharing (3)", 10_042))
    assert evaluator is not None
    # The distributed method shares no code with the solver, and ends at the same SINRs.
    outcome = outcome_of(evaluator, TRIALS["augmented"], 700)
    assert outcome.settled_at is not None
    assert outcome.sinr_distance_db < 0.25
