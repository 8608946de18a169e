"""Small gains that were saved with too few decimals."""

import json

import numpy as np
import pandas as pd
import pytest
from gain_files import codes, saved, scenario_with, workbook


def network(seed, links=4):
    """Direct gains of -90 to -80 dB, and cross gains of -120 to -95 dB."""
    generator = np.random.default_rng(seed)
    gains_db = generator.uniform(-120, -95, (links, links))
    np.fill_diagonal(gains_db, generator.uniform(-90, -80, links))
    return 10 ** (gains_db / 10)


def fixed(gains, form, between=","):
    return "\n".join(between.join(form % gain for gain in row) for row in gains)


def paths(gains):
    return pd.DataFrame(gains).rename_axis(index="tx", columns="rx").stack().rename("gain")


ROUNDED = {
    "to_json": lambda gains: saved(pd.DataFrame(gains).to_json(orient="split")),
    "to_json of paths": lambda gains: saved(paths(gains).reset_index().to_json(orient="records")),
    "round and dumps": lambda gains: saved(json.dumps({"G": gains.round(10).tolist()})),
    "round and to_csv": lambda gains: saved(pd.DataFrame(gains).round(10).to_csv()),
    "decimal commas": lambda gains: saved(fixed(gains, "%.10f", ";").replace(".", ",")),
    "an edge list": lambda gains: saved(paths(gains).to_csv(float_format="%.10f")),
    "savetxt with %f": lambda gains: saved(fixed(gains * 1e4, "%f", " ")),
    "a script": lambda gains: saved(f"G = [{fixed(gains, '%.10f', ' ')}];"),
    "a workbook": lambda gains: workbook(G=gains.round(10).tolist()),
}


@pytest.mark.parametrize("form", ROUNDED)
def test_gains_on_a_coarse_decimal_grid_draw_a_warning(form):
    for seed in range(5):
        assert codes(scenario_with(ROUNDED[form](network(seed)))) == ["rounded_to_zero"]


def test_the_warning_says_what_was_lost_and_its_advice_helps():
    gains = np.diag([3.2e-9, 1.6e-9, 1e-9]) + 1.234567e-11
    [note] = scenario_with(ROUNDED["to_json"](gains)).notes
    assert "rounded to 10 decimals, and 6 of 9 are 0" in note.text
    in_db = scenario_with(ROUNDED["to_json"](10 * np.log10(gains)), scale="db")
    with_exponent = scenario_with(saved(fixed(gains, "%.6e")))
    for scenario in (in_db, with_exponent):
        assert scenario.notes == []
        assert scenario.gains == pytest.approx(gains, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "[[1, 0.1], [0, 1]]",
        "1.000000 0.100000\n0.000000 1.000000",
        "1,0.00001,0\n0.00002,1,0\n0,0.00001,1",
        "0.005,0.001\n0,0.004",
        "1e-6,1e-8\n0,2e-6",
        "0.000001,0.00000001\n0,0.000002",
        "2.5e-6,1e-7\n0,1.8e-6",
        "1e-9,0,0\n0,1e-9,0\n0,0,1e-9",
        "3.2e-9,1e-11,0\n2.5e-11,1.6e-9,0\n0,4e-12,1e-9",
    ],
)
def test_typed_gains_draw_no_warning(text):
    assert codes(scenario_with(saved(text))) == []


@pytest.mark.parametrize("form", ["%.1e", "%.3e", "%g", "%.18e", "%.18f"])
def test_enough_digits_draw_no_warning(form):
    for seed in range(10):
        gains = network(seed)
        gains[0, 1] = 0
        assert codes(scenario_with(saved(fixed(gains, form)))) == []
