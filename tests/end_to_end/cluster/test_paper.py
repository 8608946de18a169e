"""The paper's results, on real processes."""

import numpy as np
import pytest
from support import cli, cli_json, cluster, inline, same_iterates

import sinrlab.launch as sinrlab

PRIMARY, SECONDARY = [0, 1, 4, 5, 7], [2, 3, 6, 8, 9]
WITHOUT_ERRORS = [-38.402, -39.684, -38.132, -37.997, -38.002, 10.000, 10.000, -0.001, 10.00, 20.00]
WITH_ERRORS = [-38.392, -39.679, -38.129, -37.995, -37.995, 10.040, 9.958, 0.012, 9.975, 19.989]


def table_three(point):
    return [*point.interference_dbm[PRIMARY], *point.sinr_db[SECONDARY]]


@pytest.mark.long
def test_one_command_redraws_table_three_and_figure_one(tmp_path):
    output = cli("reproduce", "--out", "out").stdout
    exact, disturbed = sinrlab.load("out/paper"), sinrlab.load("out/paper-errors")
    assert (exact.slots, exact.summary["engine"]) == (3000, "cluster")
    assert exact.last.utility == pytest.approx(26.635, abs=0.003)
    assert table_three(exact.last) == pytest.approx(WITHOUT_ERRORS, abs=0.003)
    assert table_three(disturbed.weighted) == pytest.approx(WITH_ERRORS, abs=0.15)
    assert exact.settled
    series = disturbed.series()
    assert (series["weighted_violation"][500:2000] < series["mean_violation"][500:2000]).all()
    assert series["mean_violation"][[500, 1000]] == pytest.approx([0.11, 0.064], rel=0.15)
    assert series["weighted_violation"][[500, 1000]] == pytest.approx([0.035, 0.02], rel=0.35)
    assert "26.634" in output
    assert (tmp_path / "out/report-figures/violation.pdf").read_bytes().startswith(b"%PDF")
    same_iterates(disturbed, inline("paper-errors"))


@pytest.mark.long
def test_the_digest_follows_the_seed_and_not_the_transport():
    options = {"slots": 150, "faults": ["drop:price:probability=0.3"]}
    over_ipc = cluster("paper-errors", transport="ipc", seed=7, **options)
    assert cluster("paper-errors", transport="tcp", seed=7, **options).digest == over_ipc.digest
    assert cluster("paper-errors", transport="ipc", seed=8, **options).digest != over_ipc.digest
    assert (
        len({event["pid"] for event in over_ipc.events() if event["event"] == "link_joined"}) == 10
    )


def test_json_output_is_the_summary_file():
    printed = cli_json("run", "paper", "--slots", 20, "--out", "run")
    assert printed == sinrlab.load("run").summary
    assert printed["messages"]["sent"] >= 2 * 10 * 20
    assert not printed["settled"]
    assert any("not converged" in warning for warning in printed["warnings"])


def test_averages_are_those_of_the_paper():
    series = inline("paper-errors", slots=50).series()
    weights = 0.9 ** np.arange(49, -1, -1)
    for name in "yz":
        assert series[f"mean_{name}"][50] == pytest.approx(
            series[name][:50].mean(axis=0), abs=1e-12
        )
        assert series[f"weighted_{name}"][50] == pytest.approx(
            weights @ series[name][:50] / weights.sum(), abs=1e-12
        )


def test_the_weighted_average_outlives_the_overflow_of_its_printed_form():
    assert inline("paper", slots=8000).weighted.utility == pytest.approx(26.6315, abs=1e-3)
