"""Figures over all slots on a channel that varies."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import cli, cluster, inline, write

import sinrlab.launch as sinrlab
from sinrlab.launch.sweeps.storage import folder

QUICK = {"seeds": 1, "workers": 1, "figures": (), "optimum": False}
DEFAULTS = {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"}
# `[sample, link]`, in bit/s/Hz at full power. The links do not interfere.
RATES = np.array([[4.0, 1.0], [3.0, 1.0], [2.0, 1.0], [1.0, 3.0]])


def recorded(slots=4, gains=None, **channel):
    np.save("series.npy", (2**RATES - 1)[:, :, None] * np.eye(2) if gains is None else gains)
    return {
        "channel": {"gains": "series.npy", "rows": "receiver", "time_axis": 0} | channel,
        "defaults": DEFAULTS,
        "algorithm": {"method": "full-power", "slots": slots},
    }


def figures(result, method):
    return {row["metric"]: row["mean"] for row in result.summary if row["method"] == method}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("slots", "channel", "samples"),
    [
        (4, {}, [0, 1, 2, 3]),
        (2, {}, [0, 1]),
        (1200, {"slots_per_sample": 300}, [0, 1, 2, 3]),
        (8, {"past_end": "repeat"}, [0, 1, 2, 3]),
        (6, {"past_end": "hold"}, [0, 1, 2, 3, 3, 3]),
    ],
)
def test_each_slot_of_a_series_counts_once(slots, channel, samples):
    scenario = recorded(slots, **channel)
    means = RATES[samples].mean(axis=0)
    run = inline(scenario)
    np.testing.assert_allclose(run.mean_rate, means)
    assert run.summary["on_air"]["air_sum_rate"] == pytest.approx(means.sum())
    assert sinrlab.sweep(scenario, **QUICK).rows[0]["air_sum_rate"] == pytest.approx(means.sum())
    given = {"powers": {"given": np.ones(2)}, "power_unit": "share"}
    result = sinrlab.compare(scenario, ["full-power"], **given, **QUICK)
    for method in result.methods:
        found = figures(result, method)
        assert found["air_sum_rate"] == pytest.approx(means.sum())
        assert found["mean_rate_p5"] == pytest.approx(np.percentile(means, 5))
        assert found["mean_rate_p50"] == pytest.approx(np.median(means))


def test_fractions_and_streaks_count_each_sample_once():
    # Link 1 hears too much of link 2 in the last of four samples alone.
    gains = np.tile(np.eye(2), (4, 1, 1))
    gains[3, 0, 1] = 9.0
    links = [{"interference_max": "2 mW"}, {}]
    scenario = recorded(gains=gains) | {"links": links}
    on_air = inline(scenario, force=True).summary["on_air"]
    assert (on_air["share_of_slots_in_breach"], on_air["outage"]) == (0.25, 0.25)
    assert on_air["longest_breach"] == 1
    (broken,) = on_air["limits_broken"]
    assert (broken["share_of_slots"], broken["longest_slots"]) == (0.25, 1)
    (row,) = sinrlab.sweep(scenario, force=True, **QUICK).rows
    assert (row["breach_share"], row["outage"], row["longest_breach"]) == (0.25, 0.25, 1)


def test_a_cluster_gives_the_same_means():
    np.testing.assert_allclose(cluster(recorded()).mean_rate, RATES.mean(axis=0))


@pytest.mark.long
def test_mean_rates_under_fading_are_those_of_the_logged_rates():
    scenario = {
        "channel": {"model": "rayleigh"},
        "layout": {"links": 3},
        "defaults": DEFAULTS,
        "dynamics": {"doppler": 0.05},
        "algorithm": {"slots": 30},
    }
    run = inline(scenario)
    np.testing.assert_allclose(run.mean_rate, run.series()["rate"].mean(axis=0))
    assert run.mean_rate.sum() == pytest.approx(run.summary["on_air"]["air_sum_rate"])
    (row,) = sinrlab.compare(scenario, ["augmented"], **QUICK).rows
    np.testing.assert_allclose(row["mean_rates"], run.mean_rate, rtol=1e-6)


def test_a_link_has_no_rate_before_it_arrives():
    scenario = recorded() | {"links": [{}, {"active": False}]}
    scenario["changes"] = [{"slot": 2, "links": [2], "active": True}]
    np.testing.assert_allclose(inline(scenario).mean_rate, [2.5, 1.0])


@pytest.mark.sampled
@pytest.mark.parametrize("varies", [True, False])
def test_mean_rates_are_shown_only_when_the_channel_varies(varies):
    scenario = recorded()
    if not varies:
        scenario["channel"] = {"gains": "series.npy", "rows": "receiver", "index": 0}
    command = "run", write(scenario), "--engine", "inline", "--no-optimum"
    assert ("Mean rate" in cli(*command).stdout) == varies
    assert ("Mean rate, bit/s/Hz" in cli(*command, "--details").stdout) == varies
    result = sinrlab.compare(scenario, ["full-power"], **QUICK)
    assert ("5% mean rate" in result.page.read_text()) == varies
    assert "mean_rates" not in (result.folder / "trials.csv").read_text()


def test_a_series_run_that_release_0_2_0_stored_is_measured_again():
    path = inline(recorded(slots=2)).folder / "summary.json"
    written = json.loads(path.read_text())
    del written["mean_rate"]
    written["on_air"]["air_sum_rate"] = 4.0
    path.write_text(json.dumps(written))
    summary = sinrlab.load(path.parent).summary
    assert summary["on_air"]["air_sum_rate"] == pytest.approx(4.5)
    assert summary["mean_rate"] == pytest.approx([3.5, 1.0])
    assert "earlier_release" in summary["warning_codes"]


@pytest.mark.long
def test_a_series_comparison_begun_in_format_2_goes_on_counting_as_it_began(monkeypatch):
    scenario = recorded(slots=2)
    given = {"powers": {"given": np.ones(2)}, "power_unit": "share"}
    with monkeypatch.context() as earlier:
        earlier.setattr(folder, "FORMAT", 2)
        sinrlab.compare(scenario, ["full-power"], out="old", **given, **QUICK)
    Path("old/batches.jsonl").write_text("")
    result = sinrlab.resume_sweep("old")
    rows = csv.DictReader(Path("old/trials.csv").read_text().splitlines())
    assert [float(row["air_sum_rate"]) for row in rows] == pytest.approx([RATES[:3].sum() / 3] * 2)
    assert any("one sample of the series too many" in notice.text for notice in result.warnings)
