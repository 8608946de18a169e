"""Runs that are judged by their mean rates, against the independent judge."""

import math

import numpy as np
import pytest
from cases import OUTAGES
from judge_over_time import expected_figures, schedule_faults

import sinrlab.launch as sinrlab


def draw(seed):
    """Four unequal links, which lose messages and may sleep, restart or crash."""
    random = np.random.default_rng(seed)
    links = [
        {
            "tx": place.tolist(),
            "rx": (place + random.uniform(1, 2, 2)).tolist(),
            "weight": random.uniform(0.5, 2),
        }
        for place in random.uniform(0, 6, (4, 2))
    ]
    if seed % 2:
        links[0]["mean_rate_min"] = 3.0
    channel = {"direct": 1.0, "cross": 1.0, "exponent": 3.0, "min_distance": 1.0}
    return {
        "objective": "proportional-fair",
        "channels": 1,
        "channel": {"model": "power_law", **channel},
        "defaults": {"noise": "0.001 mW", "p_max": "1 mW", "utility": "rate"},
        "links": links,
        "algorithm": {"method": "wmmse" if seed == 3 else "proportional-fair", "slots": 120},
        "faults": [{"kind": "drop", "on": "price", "probability": 0.3}, *OUTAGES[seed]],
    }


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(len(OUTAGES)))
def test_every_figure_over_time_is_the_judges(seed):
    document = draw(seed)
    run = sinrlab.run(document, engine="inline")
    row = sinrlab.sweep(document, seeds=1, workers=1, figures=()).rows[0]
    reported = run.summary["over_time"]
    expected = expected_figures(document, run.series())

    np.testing.assert_allclose(run.mean_rate, expected["mean_rate"])
    for key in ("mean_rate_geometric", "mean_rate_shortfall"):
        assert [reported[key], row[key]] == pytest.approx([expected[key]] * 2)
    assert reported["converged_at"] == row["settled_at"] == expected["converged_at"]
    assert [entry["link"] for entry in reported["limits_broken"]] == expected["missed"]
    assert ("mean_rate_missed" in run.summary["warning_codes"]) == bool(expected["missed"])
    assert "gap_db" not in run.summary["last"]
    assert row["last_gap_db"] is None

    best = reported["optimum"]
    if best is None:
        assert "crash" in [fault["kind"] for fault in document["faults"]]
        assert reported["mean_rate_gap_db"] is row["mean_rate_gap_db"] is None
        return
    assert schedule_faults(document, best) == []
    fraction = expected["mean_rate_geometric"] / best["mean_rate_geometric"]
    assert reported["fraction_of_optimum"] == pytest.approx(fraction)
    gaps = [reported["mean_rate_gap_db"], row["mean_rate_gap_db"]]
    assert gaps == pytest.approx([-10 * math.log10(fraction)] * 2)
    assert run.summary["verdict"]["holds"] == (fraction >= 0.95 and not expected["missed"])
