"""What the commands say they read; positions in degrees; pandas objects; absurd settings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from gain_files import LIMITS, MATRIX, codes, saved, workbook
from support import cli, cli_json, document, write

import sinrlab.launch as sinrlab

FRAME = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc"))


def test_the_commands_say_in_one_line_what_they_read():
    scipy.io.savemat("g.mat", {"K": 2, "net": {"G": [[1, 0.01], [0.1, 0.5]]}})
    saved("Site\nweight,notes\n1,x\n2,y", "l.csv")
    write({"links": "l.csv", "channel": {"gains": "g.mat", "rows": "receiver"}, "defaults": LIMITS})
    line = (
        "Read g.mat (MATLAB), variable net.G, 2x2, each row a receiver, scale linear, "
        "direct gains -3.0 to 0.0 dB, "
        "cross gains -20.0 to -10.0 dB; passed over K (1x1). "
        "Read l.csv, 2 link(s), columns weight; passed over line 1 'Site', column 'notes'."
    )
    for command in (["check"], ["solve"], ["run", "--engine", "inline", "--slots", 300]):
        result = cli(*command, "scenario.toml")
        assert (line in result.stdout.splitlines(), result.stderr) == (True, "")
    for command in ("check", "solve"):
        read = cli_json(command, "scenario.toml")["read"]
        assert (read["gains"]["variable"], read["gains"]["cross_db"]) == ("net.G", [-20, -10])
    assert sinrlab.scenario("scenario.toml").changed({"seed": 1}).read.line == line


@pytest.mark.parametrize(
    ("text", "rows", "noise", "sinr_db"),
    [
        (
            "G =\n\n 1.0e-06 *\n\n1 .02 .05\n.03 .8 .04\n.06 .01 .9",
            "receiver",
            "-30 dBm",
            [-30, -30.969, -30.458],
        ),
        ("tx,rx,gain\n1,1,1.0\n1,2,0.02\n2,2,0.8", "transmitter", "-20 dBm", [20, 14.260]),
    ],
)
def test_the_optimum_of_a_file(text, rows, noise, sinr_db):
    content = {
        "channel": {"gains": saved(text), "rows": rows},
        "defaults": LIMITS | {"noise": noise},
    }
    assert sinrlab.solve(content).optimum.sinr_db == pytest.approx(sinr_db, abs=1e-3)


def modelled(links, **channel):
    return sinrlab.scenario(
        {"links": links, "channel": {"model": "itu_p1411"} | channel, "defaults": LIMITS}
    )


PLACES = [[2.35, 48.85, 2.352, 48.851], [2.36, 48.86, 2.362, 48.861]]


@pytest.mark.parametrize(
    "heading",
    [
        ["tx_lon", "tx_lat", "rx_lon", "rx_lat"],
        ["Tx Longitude (deg)", "Tx Latitude (\u00b0)", "lng_rx", "lat_rx"],
        ["lon", "lat", "rx_lon", "rx_lat"],
    ],
)
def test_degrees_become_metres(heading):
    table = pd.DataFrame(PLACES, columns=heading)
    table.to_csv("l.csv")
    for links in (
        "l.csv",
        table,
        workbook(Notes=[["May"]], Links=[heading, *PLACES]),
        "g.xlsx#Links",
    ):
        scenario = modelled(links)
        # At this latitude a degree is 73,390 m to the east and 111,207 m to the north.
        assert np.subtract(scenario.links[0].rx, scenario.links[0].tx) == pytest.approx(
            [146.78, 111.21], abs=0.03
        )
        assert scenario.notes == []


def test_degrees_across_the_date_line_and_with_letters():
    link = modelled(
        saved("tx_lat,tx_lon,rx_lat,rx_lon\n0.001 N,179.999 E,0.001\u00b0S,179.999 W")
    ).links[0]
    assert np.subtract(link.rx, link.tx) == pytest.approx([222.64, -221.15], abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n48,2", "say whose lat and lon"),
        ("tx_lat,tx_lon,rx_x,rx_y\n48,2,0,0", "every link needs"),
        ("tx_lat,tx_lon,rx_lat,rx_lon\n148,2,48,2", "from -90 to 90"),
        ("tx_lat,tx_lon,rx_lat,rx_lon\n48,2,2,48", "swapped"),
    ],
)
def test_bad_degrees_are_refused(text, message):
    with pytest.raises(sinrlab.InputError, match=message):
        modelled(saved(text))


def test_degrees_taken_for_metres_and_a_model_outside_its_range_draw_warnings():
    in_degrees = [{"tx": place[:2], "rx": place[2:]} for place in PLACES]
    assert codes(modelled(in_degrees)) == ["degrees_suspect"]
    near = [{"tx": [0, 0], "rx": [0.1, 0]}, {"tx": [1, 1], "rx": [0.9, 1]}]
    assert [codes(modelled(near, frequency_ghz=ghz)) for ghz in (0.1, 2.4, 60)] == [
        ["model_range"],
        [],
        ["model_range"],
    ]
    assert codes(modelled([{"tx": [0, 0], "rx": [2000, 0]}])) == ["model_range"]


def test_pandas_objects_serve_as_lists():
    noise = pd.Series([1.0, 2.0, 3.0], index=list("abc"))
    places = pd.DataFrame({"y": [4, 5, 6], "x": [1, 2, 3]})
    keys = {
        "power_unit": "mW",
        "noise": noise,
        "p_max": pd.array([1, 2, 3]),
        "name": FRAME.index,
        "tx": places,
    }
    built = sinrlab.from_arrays(FRAME, rows="transmitter", **keys)
    assert (built.gains == MATRIX).all()
    assert (built.network.links.noise.tolist(), built.links[2].name, built.links[0].tx) == (
        [[1, 2, 3]],
        "c",
        [1, 4],
    )
    vary = {"defaults.weight": pd.Series([1.0, 2.0])}
    swept = sinrlab.sweep(built, vary, seeds=1, slots=5, workers=1, figures=(), optimum=False)
    assert list(swept.column("defaults.weight")) == [1, 2]
    assert (sinrlab.scenario(swept.folder).gains == MATRIX).all()
    faults = pd.DataFrame({"kind": ["drop", "delay"], "on": "price", "probability": [0.5, None]})[
        :1
    ]
    assert sinrlab.scenario(document(), {"faults": faults}).faults[0].probability == 0.5


def test_the_labels_of_pandas_objects_carry_meaning():
    edges = FRAME.rename_axis(index="tx", columns="rx").stack().rename("gain")
    for gains in (
        pd.DataFrame(MATRIX),
        FRAME.reset_index(),
        FRAME[list("cab")],
        edges,
        edges.reset_index(),
        scipy.sparse.csr_array(MATRIX),
    ):
        assert (sinrlab.from_arrays(gains, rows="transmitter", **LIMITS).gains == MATRIX).all()
    for gains, keys, message in (
        (FRAME.rename_axis(index="rx"), {}, "each row is a receiver"),
        (FRAME, {"weight": pd.Series([1, 2, 3], index=list("cba"))}, "weight: .*different orders"),
        (FRAME, {"name": list("bac")}, "names and the labels .*different orders"),
        (FRAME, {"tx": pd.DataFrame({"lat": [1, 2, 3], "lon": 0})}, "positions are in metres"),
        (pd.DataFrame({"ue": [1, 2, 3], "bs1": 0.5, "bs2": 0.1}), {}, "shape 3x2"),
        (np.ma.masked_equal(MATRIX, 0.5), {}, "row 3, column 2 is nan"),
    ):
        with pytest.raises(sinrlab.InputError, match=message):
            sinrlab.from_arrays(gains, rows="transmitter", **LIMITS, **keys)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (".".join("a" * 3000), "1", "nested past the limit"),
        (".".join("a" * 50), "1", "nested past the limit"),
        ("seed", "9" * 5000, "integer is too large"),
        ("seed", "0x" + "f" * 5000, "integer is too large"),
        ("seed", "[" * 3000 + "]" * 3000, "nested past the limit"),
        ("seed", "{a=" * 100 + "1" + "}" * 100, "nested past the limit"),
    ],
    ids=range(6),
)
def test_absurd_keys_and_values_end_in_one_message(key, value, message):
    Path("bad.toml").write_text(f"{key} = {value}\n" + Path(write()).read_text())
    for arguments in (["bad.toml"], ["scenario.toml", "--set", f"{key}={value}"]):
        assert message in cli("check", *arguments, status=2).stderr
