"""Remedies for constraints that cannot be met, and for settings that do not fit together."""

import re

import numpy as np
import pytest
from following import network, on_networks, printed, result_of, run_command, warning
from support import cli, write

from sinrlab.coordinator.scenario.checks.remedies import Remedy


def two_links(links, channels=1, **tables):
    gains = [[[1.0, 0.3], [0.2, 0.8]]] * channels
    return {
        "channels": channels,
        "channel": {"gains": gains if channels > 1 else gains[0], "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW"},
        "links": links,
    } | tables


@pytest.mark.parametrize(
    "limits_db",
    [
        [{"sinr_min": 12}, {"sinr_min": 9}],
        [{"interference_max": -18}, {"sinr_min": 10}],
    ],
)
def test_advice_on_infeasible_constraints(limits_db):
    def written():
        units = {"sinr_min": "dB", "interference_max": "dBm"}
        links = [{key: f"{db} {units[key]}" for key, db in link.items()} for link in limits_db]
        return write(two_links(links))

    limits_db = [dict(link) for link in limits_db]
    command = run_command(written(), "--slots", 100)
    error = result_of(*command)["error"]

    printed(Remedy.FORCE, error)
    forced = result_of(*command, "--force")
    assert forced["slots"] > 0
    explanation = forced["error"] or warning(forced, "not_settled")
    assert re.search("[Nn]o powers meet", explanation)
    assert "--" not in explanation

    printed(Remedy.RELAX_CONSTRAINTS, error)
    for link, key, db in re.findall(r"link (\d+) (\w+) by ([\d.]+) dB", error):
        limits_db[int(link) - 1][key] += -float(db) if key == "sinr_min" else float(db)
    assert result_of("solve", written())["status"] == "optimal"


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 2])
def test_advice_on_a_margin_that_leaves_no_room(channels):
    links = [{"interference_max": "0.05 mW"}, {"sinr_min": "11 dB"}]
    if channels == 2:
        qos_min = {"utility": "log", "value": 2 * 1.1 * np.log(10)}
        links = [{"interference_total_max": "0.1 mW"}, {"qos_min": qos_min}]
    source = write(two_links(links, channels))
    command = run_command(source, "--slots", 600, protect="true", protect_margin_db=10)
    flags = printed(Remedy.NARROWER_MARGIN, warning(result_of(*command), "margin_infeasible"))
    after = result_of(*command, *flags)
    assert "margin_infeasible" not in after["warning_codes"]
    assert after["last"]["limits_broken"] == []


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("method", ["full-power", "water-filling"])
def test_advice_on_a_monitor_that_a_method_cannot_hear(method, channels):
    monitors = [{"gains": [0.1, 0.2], "interference_max": "0.05 mW"}]
    source = write(two_links([{}, {}], channels, monitors=monitors))
    command = run_command(source, "--slots", 60, method=method)
    before = result_of(*command)
    after = result_of(*command, *printed(Remedy.PROTECT, warning(before, "limit_ignored")))
    assert before["on_air"]["outage"] > 0.9
    assert after["on_air"]["outage"] == 0


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 2])
def test_advice_on_a_method_for_the_sum_rate(channels):
    command = run_command(write(two_links([{}, {}], channels)), "--slots", 200, method="wmmse")
    printed(Remedy.RATE_UTILITY, warning(result_of(*command), "utility_ignored"))
    after = result_of(*command, "--set", "defaults.utility=rate")
    assert "utility_ignored" not in after["warning_codes"]
    assert after["last"]["utility"] == pytest.approx(np.log(2) * after["last"]["sum_rate"])


@pytest.mark.parametrize(("past_end", "last_gain"), [("hold", 2.0), ("repeat", 1.0)])
def test_advice_on_a_series_that_ends_early(past_end, last_gain):
    np.save("series.npy", [np.eye(3) + 1e-9, 2 * np.eye(3) + 1e-9])
    channel = {"gains": "series.npy", "rows": "transmitter", "time_axis": 0}
    source = write({"channel": channel, "defaults": {"noise": "1 mW", "p_max": "1 mW"}})
    command = run_command(source, "--slots", 4, method="full-power")
    printed(Remedy.PAST_END, warning(result_of(*command), "series_ended"))
    after = result_of(*command, "--set", f"channel.past_end={past_end}")
    assert "series_ended" not in after["warning_codes"]
    assert after["last"]["sinr_db"][0] == pytest.approx(10 * np.log10(last_gain), abs=1e-6)


@on_networks("paper", "matrix")
def test_advice_on_a_box_too_small_for_the_bounds(kind):
    keys = {"method": "gradient", "step": 0.02, "multipliers": "box", "multiplier_bound": 0.01}
    command = run_command(network(kind), "--slots", 30, **keys)
    cli(*command, "--out", "small")
    flags = printed(Remedy.LARGER_MULTIPLIER_SET, cli("bounds", "small", status=2).stderr)
    cli(*command, *flags, "--out", "large")
    assert "violation at most" in cli("bounds", "large").stdout


BALL = ["--set", "algorithm.method=gradient", "--set", "algorithm.multipliers=ball"]
BOX = ["--set", "algorithm.method=gradient", "--set", "algorithm.multipliers=box"]
REVERSED = ["--set", "algorithm.protect=true", "--set", "algorithm.exchange=reversed"]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["matrix", "application-2"])
@pytest.mark.parametrize(
    ("flags", "words", "remedy"),
    [
        (BALL, 'use "box"', "--set algorithm.multipliers=box"),
        (BALL, "or --engine inline", "--engine inline"),
        (REVERSED, 'use exchange = "broadcast"', "--set algorithm.exchange=broadcast"),
        (
            ["--set", "algorithm.protect_outage=0.1"],
            "needs protect = true",
            "--set algorithm.protect=true",
        ),
        (["--engine", "inline", "--slot-time", 1], "needs the cluster engine", "--engine cluster"),
    ],
)
def test_advice_on_settings_that_are_refused_together(kind, flags, words, remedy):
    command = ["run", network(kind), "--slots", 2, *flags]
    assert words in cli(*command, status=2).stderr
    assert result_of(*command, *remedy.split())["status"] == "finished"


def test_advice_on_a_box_whose_size_cannot_be_derived():
    content = two_links([{"sinr_min": "3 dB", "sinr_max": "3 dB"}, {}])
    command = run_command(write(content), "--slots", 2, *BOX)
    assert re.search("multiplier_bound: .*; give it", cli(*command, status=2).stderr)
    assert result_of(*command, "--set", "algorithm.multiplier_bound=10")["status"] == "finished"
