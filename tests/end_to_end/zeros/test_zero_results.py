"""What is read, printed and written for networks with zeros, and noise given as a density."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, inline, write
from zero_networks import GAINS, network_of, without_path

import sinrlab.launch as sinrlab

NETWORKS = {
    "one link": network_of(without_path(2)),
    "every link": network_of(without_path(1, 2, 3, 4), utility="rate"),
    "channels": network_of(
        [GAINS, without_path(2)], [{"mask": ["1 mW", "0 mW"]}, {}, {"weight": 0}, {}]
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", NETWORKS)
def test_no_command_prints_or_writes_a_nan(name):
    path = write(NETWORKS[name])
    commands = [
        ["check", path],
        ["solve", path],
        ["run", path, "--slots", 40, "--out", "run"],
        ["export", "run", "--out", "run.csv"],
        ["report", "run", "--out", "run.html"],
        [
            "compare",
            path,
            "--methods",
            "augmented,wmmse",
            "--slots",
            40,
            "--workers",
            1,
            "--out",
            "study",
        ],
    ]
    texts = [cli(*command).output for command in commands]
    texts += [cli("details", path.parent).output for path in Path().rglob("run.json")]
    texts += [cli("details", "study").output, cli("solve", path, "--details").output]
    texts += [
        file.read_text() for file in Path().rglob("*") if file.suffix in (".csv", ".json", ".html")
    ]
    for text in texts:
        assert not re.search(r"\bnan\b", re.sub(r"base64,[^\"']*", "", text), re.IGNORECASE)


@pytest.mark.parametrize("name", NETWORKS)
def test_no_figure_in_python_is_a_nan(name):
    run = inline(NETWORKS[name], slots=20, optimum=True)
    assert [key for key, values in run.series().items() if np.isnan(values).any()] == []
    for point in (run.last, run.mean, run.weighted, sinrlab.solve(NETWORKS[name]).optimum):
        assert np.isfinite([point.utility, point.fairness, *point.rate]).all()
        assert np.isneginf(point.power_dbm).any()
        assert not np.isnan(point.sinr_db).any()


@pytest.mark.parametrize(
    ("scale", "none"), [("db", "-inf"), ("loss_db", "inf"), ("db", "-999"), ("linear", "0")]
)
def test_the_ways_to_write_no_path(scale, none):
    direct, cross = {"db": (0, -10), "loss_db": (0, 10), "linear": (1, 0.1)}[scale]
    Path("gains.csv").write_text(f"{direct},{cross}\n{cross},{none}\n")
    channel = {"gains": "gains.csv", "rows": "transmitter", "scale": scale}
    summary = cli_json("solve", write(network_of(np.eye(2), channel=channel)))
    assert summary["optimum"]["sinr_db"] == [pytest.approx(20), None]
    assert summary["switched_off"] == [2]
    assert "no_path" in summary["warning_codes"]


def test_a_file_with_no_direct_gain_is_not_said_to_have_any():
    np.save("gains.npy", without_path(1, 2, 3, 4))
    printed = cli(
        "check", write(network_of(GAINS, channel={"gains": "gains.npy", "rows": "transmitter"}))
    ).output
    assert "no direct gain," in printed
    assert "check that the gains include the direct ones" in printed


@pytest.mark.long
def test_given_powers_on_a_link_with_no_path_still_interfere():
    np.save("powers.npy", np.ones((1, 2)))
    document = network_of([[1, 0.1], [0.09, 0]])
    study = sinrlab.compare(
        document,
        ["full-power"],
        powers={"given": "powers.npy"},
        power_unit="mW",
        seeds=1,
        figures=(),
    )
    rates = sorted(row["last_sum_rate"] for row in study.rows)
    assert rates == pytest.approx([np.log2(11), np.log2(101)])


@pytest.mark.parametrize("density", ["-170 dBm/Hz", "-200 dBW / hz", "1e-20 W/Hz"])
def test_a_density_of_noise_is_taken_over_one_channel(density):
    network = sinrlab.from_arrays(
        [[1e-9]], rows="receiver", noise=density, p_max="0 dBm", bandwidth="10 MHz"
    )
    assert sinrlab.solve(network).optimum.sinr_db == pytest.approx([10])


def test_a_density_in_a_link_table_a_monitor_and_a_change():
    Path("links.csv").write_text("name,noise (dBm/Hz)\na,-170\nb,-160\n")
    document = network_of(np.eye(2), bandwidth="1 MHz") | {"links": "links.csv"}
    document["monitors"] = [{"gains": [0, 0], "noise": "-150 dBm/Hz", "interference_max": "0 dBm"}]
    document["changes"] = [{"slot": 2, "links": [2], "noise": "-140 dBm/Hz"}]
    series = inline(document, slots=2).series()
    assert series["interference_dbm"][[0, 2]] == pytest.approx(
        np.array([[-110, -100], [-110, -80]])
    )
    assert series["monitor_dbm"][0] == pytest.approx([-90])


def test_a_density_needs_the_bandwidth_and_is_no_power():
    with pytest.raises(sinrlab.InputError, match=r"noise: .* is a density.*bandwidth"):
        sinrlab.scenario(network_of([[1]], [{"noise": "-174 dBm/Hz"}]))
    with pytest.raises(sinrlab.InputError, match=r"p_max: .*unknown unit"):
        sinrlab.scenario(network_of([[1]], [{"p_max": "-40 dBm/Hz"}], bandwidth="1 MHz"))
