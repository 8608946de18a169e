"""Runs with a gap, a cap or power levels against the independent judge."""

import judge
import pytest
from cases import draw_with_rate, mw
from judge_model import number
from test_judge import reported


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_every_figure_with_a_gap_and_a_cap_is_the_judges(seed):
    document = draw_with_rate(seed)
    for index, link in enumerate(document["links"]):
        link["snr_gap"] = f"{1 + index / 2} linear"
        if "qos_max" not in link and link["utility"] != "loglog":
            link["sinr_cap"] = f"{5 + 10 * index} linear"
    assert judge.disagreements(document, *reported(document, "inline")) == []


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 6])
def test_every_figure_with_levels_is_the_judges(seed):
    document = draw_with_rate(seed)
    document["algorithm"] |= {"method": "fplinq", "iterations": 20}
    document["faults"] = [{"kind": "drop", "on": "price", "probability": 0.3}] * (seed > 0)
    for link in document["links"]:
        for key in ("alpha", "p_init", "p_min", "mask"):
            link.pop(key, None)
        link["utility"] = "rate"
        p_max = number((document["defaults"] | link)["p_max"])
        link["power_levels"] = mw([0, p_max / 20, p_max])
    assert judge.disagreements(document, *reported(document, "inline")) == []
