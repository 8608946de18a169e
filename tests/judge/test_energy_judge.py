"""Runs that seek energy efficiency, against the independent judge."""

import judge
import numpy as np
import pytest
from cases import OUTAGES

import sinrlab.launch as sinrlab


def draw(seed):
    """Four unequal links, which lose messages and may sleep, restart or crash."""
    random = np.random.default_rng(seed)
    links = []
    for place in random.uniform(0, 12, (4, 2)):
        links.append(
            {
                "tx": place.tolist(),
                "rx": (place + random.uniform(1, 2, 2)).tolist(),
                "weight": random.uniform(0.5, 2),
                "circuit_power": f"{random.uniform(0, 0.5)!r} mW",
                "amplifier_efficiency": random.uniform(0.2, 1),
            }
        )
    loss = {"kind": "drop", "on": "price", "probability": 0.3}
    return {
        "objective": "energy-efficiency",
        "problem": "sharing",
        "channels": 1 + seed % 3 // 2,
        "channel": {
            "model": "power_law",
            "direct": 1.0,
            "cross": 1.0,
            "exponent": 3.0,
            "min_distance": 1.0,
        },
        "defaults": {"noise": "0.001 mW", "p_max": "1 mW", "utility": "rate"},
        "links": links,
        "algorithm": {"method": "dinkelbach", "slots": 70, "forgetting": 0.9, "starts": 2},
        "faults": [loss, *OUTAGES[seed]],
    }


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(len(OUTAGES)))
def test_every_figure_of_an_efficiency_run_is_the_judges(seed):
    document = draw(seed)
    run = sinrlab.run(document, engine="inline", optimum=True)
    row = sinrlab.sweep(document, seeds=1, optimum=True, workers=1, figures=()).rows[0]
    assert row["last_energy_efficiency"] == pytest.approx(run.last.energy_efficiency)
    assert judge.disagreements(document, run.summary, run.series(), row) == []
