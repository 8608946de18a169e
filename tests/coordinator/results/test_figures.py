"""Figures and verdicts off the paper's ground, against values worked out by hand."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, document, inline, write

import sinrlab.launch as sinrlab
from sinrlab.nodes.base.roots import rising_root

OFF = {"kind": "sleep", "links": [1], "radio": "off", "slots": [100]}
FROZEN = {"kind": "sleep", "links": [1]}


def pair(links, cross=0.1, noise="-20 dBm", channels=1, **tables):
    gains = [[1, cross], [cross, 1]]
    channel = {"gains": gains if channels == 1 else [gains] * channels, "rows": "transmitter"}
    return (
        document(
            links, channel=channel, channels=channels, defaults={"noise": noise, "p_max": "0 dBm"}
        )
        | tables
    )


def codes(run):
    return [warning.code for warning in run.warnings]


@pytest.mark.sampled
@pytest.mark.parametrize("engine", ["inline", "cluster"])
def test_a_radio_that_is_off_sends_nothing(engine):
    run = sinrlab.run(pair([{"sinr_min": "5 dB"}, {}], faults=[OFF]), engine=engine, slots=1000)
    for point in (run.last, run.mean, run.weighted):
        assert (point.power_mw[0], point.sinr_db[0], point.utility) == (0, -math.inf, -math.inf)
        assert point.limits_broken == [{"link": 1, "limit": "sinr_min", "by_db": None}]
    assert run.last.sinr_db[1] == pytest.approx(20)
    assert run.summary["on_air"]["share_of_slots_in_breach"] == pytest.approx(0.9, abs=0.005)
    assert (run.settled, run.summary["verdict"]["holds"]) == (False, False)
    assert codes(run) == ["not_settled", "limits_broken", "radio_off"]


@pytest.mark.long
def test_an_off_radio_shows_in_tables_reports_sweeps_and_stops_no_run_early():
    name = write(pair([{}, {}], faults=[OFF | {"slots": [10]}], algorithm={"slots": 80}))
    flags = "--until-settled", "--no-optimum", "--details"
    printed = cli("run", name, "--engine", "inline", *flags, "--out", "run").output
    assert "after 80 slots" in printed
    assert any(line.split()[-4:] == ["off"] * 4 for line in printed.splitlines())
    assert "off in 87.7% of slots" in sinrlab.report("run").read_text()
    swept = cli_json("sweep", name, "--seeds", 2, "--figures", "png")
    gap = next(row for row in swept["summary"] if row["metric"] == "last_gap_db")
    assert (gap["samples"], gap["mean"]) == (2, None)
    assert ",-inf,inf," in Path(swept["folder"], "trials.csv").read_text()


def test_a_receiver_is_protected_while_its_own_radio_is_off():
    run = inline(
        pair([{"interference_max": "-15 dBm"}, {}], faults=[OFF], receiver={"max_age": 2}),
        slots=150,
    )
    assert run.last.limits_broken == [
        {"link": 1, "limit": "interference_max", "by_db": pytest.approx(10 * math.log10(0.11) + 15)}
    ]


def test_the_optimal_utility_with_other_sinrs_is_not_called_the_optimum():
    content = pair([{"p_init": "-5 dBm"}, {"p_init": "-20 dBm"}], cross=0.5, noise="-40 dBm")
    content["algorithm"] = {
        "revision": 1
    }  # It has no momentum to carry it along the flat direction.
    run = inline(content, slots=200, optimum=True)
    assert run.summary["optimum"]["sinr_db"] == pytest.approx([3.01] * 2, abs=0.002)
    assert run.last.sinr_distance_db == pytest.approx(
        abs(run.last.sinr_db - 3.009).max(), abs=0.002
    )
    assert run.last.sinr_distance_db > 2
    assert run.summary["verdict"]["last"] == {"utility": True, "limits": True, "sinr": False}
    assert (run.summary["verdict"]["holds"], codes(run)) == (False, ["sinr_far"])
    assert codes(sinrlab.sweep(content, seeds=1, slots=200, figures=())) == ["sinr_far"]


def test_distances_in_db_are_exact_for_steep_functions():
    floor = {"qos_min": {"utility": "alpha", "alpha": -2, "value": -0.1}, "p_init": "-40 dBm"}
    run = inline(pair([floor, {}], channels=2, faults=[FROZEN]), slots=100)
    # Two channels at an SINR of 1e-4 / 0.06 must each reach sqrt(10).
    assert run.last.limits_broken[0]["by_db"] == pytest.approx(
        10 * math.log10(10**0.5 * 600), abs=1e-6
    )
    steep = {"utility": "alpha", "alpha": -2}
    run = inline(
        pair([steep | {"p_init": "-30 dBm"}, steep], faults=[FROZEN]), slots=100, optimum=True
    )
    assert run.last.gap_db == pytest.approx(28.49, abs=0.01)


def test_the_root_finder_handles_near_far_and_missing_roots():
    levels = np.array([-1.0, -1e-30, -1e60, 1.0, np.nan])
    roots = rising_root(lambda x: (-np.exp(-2 * x) - levels, 2 * np.exp(-2 * x)), levels.shape)
    assert roots == pytest.approx(
        [*(-np.log(-levels[:3]) / 2), np.inf, np.nan], abs=1e-9, nan_ok=True
    )


def test_a_lower_budget_counts_as_violated_until_the_link_has_stepped():
    run = inline(pair([{}, {}], changes=[{"slot": 30, "links": [1], "p_max": "-3 dBm"}]), slots=40)
    (entry,) = run.summary["on_air"]["limits_broken"]
    assert (entry["limit"], entry["longest_slots"], entry["worst_db"]) == (
        "p_max",
        1,
        pytest.approx(3, abs=1e-4),
    )


def test_under_lasting_noise_the_averages_are_judged_and_the_demo_has_no_warning():
    printed = cli("run", "paper-errors", "--engine", "inline", "--out", "run", "--details")
    assert printed.stderr == ""
    (sentences,) = [line for line in printed.stdout.splitlines() if "is judged" in line]
    assert "The weighted average is 0.0009 dB from the optimal utility" in sentences
    assert "meets all constraints to within 0.05 dB" in sentences
    verdict = sinrlab.load("run").summary["verdict"]
    assert (verdict["judged"], verdict["holds"], verdict["mean"]["limits"]) == (
        "weighted",
        True,
        False,
    )
    assert "--optimum" in inline("paper-errors", slots=100).warnings[0].text


@pytest.mark.parametrize(("window", "expected"), [("", ["lasting_faults"]), (",slots=[0,30]", [])])
def test_stopping_early_while_faults_act_draws_a_warning(window, expected):
    run = inline(
        "application-2",
        faults=[f"bit_flip:price:probability=1e-4{window}"],
        seed=3,
        until_settled=True,
    )
    assert (run.settled, codes(run)) == (True, expected)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"slots": 5}, "run more slots"),
        ({"faults": ["drop:probability=1"]}, "more slots will not help"),
        ({"faults": ["gaussian:sinr:std=9,mode=db"]}, "fault 1 (gaussian on sinr) adds noise"),
        ({"settings": {"dynamics.doppler": 0.01}, "force": True}, "the network keeps changing"),
    ],
)
def test_the_advice_fits_the_run(options, advice):
    assert (
        advice
        in inline(document([{"weight": 0.1}, {}, {}]), **{"slots": 90, "optimum": True} | options)
        .warnings[0]
        .text
    )


def test_a_link_with_no_power_has_zero_milliwatts():
    content = pair([{"sinr_min": "3 dB"}, {}], noise="0.1 W") | {
        "defaults": {"noise": "0.1 W", "p_max": "1 W"}
    }
    solved = sinrlab.solve(content, "min-power")
    assert solved.optimum.power_mw == pytest.approx([199.526, 0], abs=1e-3)
    assert solved.summary["warning_codes"] == ["silent_links"]


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("alpha", [-8.0, -20.0])
def test_steep_utilities_are_solved(seed, alpha):
    # Floors that leave little room drive the search for a start to starve the links that have none.
    content = {
        "channel": {"model": "power_law"},
        "layout": {"links": 8, "side": 22.0, "seed": seed},
    }
    gains = sinrlab.scenario(content | {"defaults": {"noise": "8e-5 mW", "p_max": "1 mW"}}).gains
    limited = np.arange(8) % 2
    witness = np.where(limited, 1.0, 1e-3)
    sinr = gains.diagonal() * witness / (8e-5 + witness @ gains - gains.diagonal() * witness)
    keys = {
        "noise": "8e-5 mW",
        "p_max": "1 mW",
        "sinr_min": 0.98 * sinr * limited,
        "sinr_unit": "linear",
    }
    best = sinrlab.solve(
        sinrlab.from_arrays(gains, rows="transmitter", utility="alpha", alpha=alpha, **keys)
    ).optimum
    assert best.limits_broken == []
    assert (sinr**alpha / alpha).sum() < best.utility < 0


@pytest.mark.parametrize(
    "flags", [("--topology", "relay"), ("--transport", "tcp"), ("--deadline", 3), ("--wait", 3)]
)
def test_the_inline_engine_says_what_it_ignores(flags):
    summary = cli_json("run", write(), "--engine", "inline", "--slots", 200, *flags)
    assert summary["warning_codes"] == ["ignored_setting"]
    assert flags[0][2:] in summary["warnings"][0]


def test_compact_sets_with_moving_terminals_draw_a_warning():
    moving = {"algorithm.compact": True, "links.1.velocity": [0.01, 0]}
    assert "compact_sets_stale" in codes(inline("paper", settings=moving, slots=2))


def test_a_stored_summary_with_the_first_releases_mistakes_is_measured_again():
    stored = Path(__file__).parents[2] / "stored/e316661/runs"
    run = sinrlab.load(stored / "inline-radio-off")
    assert (run.last.power_mw[2], codes(run)[-1]) == (0, "earlier_release")
    assert "earlier_release" not in codes(sinrlab.load(stored / "cluster-gradient-one"))


def test_recovery_from_a_fault_is_not_taken_for_an_oscillation():
    run = inline(
        document([{"interference_max": "0.02 mW"}, {}, {}]),
        slots=200,
        faults=["lie:senders=[1],factor=0.2,slots=[102,151]"],
    )
    assert "; run more slots, with" in dict(run.warnings)["not_settled"]
