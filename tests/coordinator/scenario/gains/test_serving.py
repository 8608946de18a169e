"""Gains between users and stations."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from gain_files import LIMITS, codes, gains_of, save_v73, saved, scenario_with, workbook
from support import cli, cli_json, inline, write

import sinrlab.launch as sinrlab

PATHS = np.array([[0.9, 0.01], [0.5, 0.04], [0.02, 0.7]])
SERVING = [1, 1, 2]
UPLINK = np.array([[0.9, 0.9, 0.01], [0.5, 0.5, 0.04], [0.02, 0.02, 0.7]])
FRAME = pd.DataFrame(PATHS, index=["ue1", "ue2", "ue3"], columns=["bs1", "bs2"])
EDGES = [(user + 1, station + 1, float(gain)) for (user, station), gain in np.ndenumerate(PATHS)][
    ::-1
]


@pytest.mark.parametrize("serving", [SERVING, "strongest"])
@pytest.mark.parametrize(
    ("matrix", "rows", "direction", "said"),
    [
        (PATHS, "transmitter", None, "uplink of 3 users by 2 stations"),
        (PATHS, "receiver", None, "downlink of 3 users by 2 stations"),
        (PATHS.T, "receiver", "uplink", "uplink of 2 stations by 3 users"),
        (PATHS.T, "transmitter", "downlink", "downlink of 2 stations by 3 users"),
    ],
)
def test_each_orientation(matrix, rows, direction, said, serving):
    scenario = scenario_with(matrix.tolist(), rows=rows, direction=direction, serving=serving)
    assert np.array_equal(scenario.gains, UPLINK if "uplink" in said else UPLINK.T)
    assert said in scenario.read.line
    assert (scenario.serving, codes(scenario)) == (SERVING, [])
    arrays = sinrlab.from_arrays(
        matrix, rows=rows, direction=direction, serving=serving, weight=[1, 2, 3], **LIMITS
    )
    assert np.array_equal(arrays.gains, scenario.gains)
    run = inline(scenario, slots=5)
    assert inline(run.folder).digest == run.digest


def _hdf5(name):
    with h5py.File(name, "w") as file:
        file["G"] = PATHS


WRITERS = {
    "plain.csv": lambda name: np.savetxt(name, PATHS, delimiter=","),
    "labelled.csv": FRAME.to_csv,
    "counted.csv": pd.DataFrame(PATHS).to_csv,
    "assigned.csv": FRAME.assign(serving=["bs1", "bs1", "bs2"]).to_csv,
    "german.csv": lambda name: FRAME.to_csv(name, sep=";", decimal=","),
    "printed.txt": lambda name: saved(repr(PATHS), name),
    "matlab.txt": lambda name: saved("G = [0.9 0.01; 0.5 0.04; 0.02 0.7]", name),
    "g.json": lambda name: saved(json.dumps({"G": PATHS.tolist(), "noise": 1}), name),
    "split.json": lambda name: FRAME.to_json(name, orient="split"),
    "g.npy": lambda name: np.save(name, PATHS),
    "g.npz": lambda name: np.savez(name, G=PATHS, serving=SERVING),
    "g.mtx": lambda name: scipy.io.mmwrite(name, scipy.sparse.coo_array(PATHS)),
    "g.mat": lambda name: scipy.io.savemat(name, {"G": PATHS, "K": 3}),
    "v73.mat": lambda name: save_v73(name, G=PATHS),
    "g.h5": _hdf5,
    "g.xlsx": lambda name: workbook(
        name, gains=[["", "bs1", "bs2"], *map(list, FRAME.itertuples())]
    ),
    "edges.csv": lambda name: saved(
        "bs,ue,gain\n" + "".join(f"{s},{u},{g}\n" for u, s, g in EDGES), name
    ),
    "ends.csv": lambda name: saved(
        "tx,rx,gain\n" + "".join(f"ue{u},bs{s},{g}\n" for u, s, g in EDGES), name
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file_gives_the_uplink(name):
    WRITERS[name](name)
    for serving in (SERVING, "strongest"):
        assert gains_of(name, serving=serving) == pytest.approx(UPLINK)


def test_labels_say_which_side_the_users_are():
    FRAME.T.to_csv("g.csv")
    assert gains_of("g.csv", serving="strongest") == pytest.approx(UPLINK.T)
    assert sinrlab.from_arrays(
        FRAME.T, rows="receiver", serving=SERVING, **LIMITS
    ).gains == pytest.approx(UPLINK)
    with pytest.raises(sinrlab.InputError, match="each station is a transmitter"):
        gains_of("g.csv", serving=SERVING, direction="uplink")


def test_batches_of_many_channels():
    batch = np.random.default_rng(0).uniform(0.1, 1, (4, 2, 5, 3))
    best = batch[2].sum(axis=0).argmax(axis=1)
    expected = batch[2][:, :, best].swapaxes(1, 2)  # [channel, serving station, user]
    keys = {"rows": "receiver", "serving": "strongest", "index": 2}
    assert np.array_equal(gains_of(batch, 2, **keys), expected)
    assert np.array_equal(
        gains_of(batch.transpose(2, 3, 1, 0), 2, index_axis=3, channel_axis=2, **keys), expected
    )
    assert np.array_equal(
        gains_of(batch.reshape(4, -1), 2, order="by_row", **keys | {"serving": best + 1}), expected
    )
    assert np.array_equal(
        sinrlab.from_arrays(batch[2], rows="receiver", serving=best + 1, **LIMITS).gains, expected
    )
    np.save("batch.npy", batch)
    scenario = scenario_with("batch.npy", 2, **keys | {"index": 0, "station_p_max": "1 mW"})
    rows = sinrlab.sweep(
        scenario, networks=4, seeds=1, slots=5, workers=1, optimum=False, figures=()
    ).rows
    assert rows[2]["last_utility"] == pytest.approx(
        inline(scenario, slots=5, settings={"channel.index": 2}).summary["last"]["utility"]
    )


def test_one_station():
    assert gains_of([[0.5], [0.25]], serving="strongest").tolist() == [[0.5, 0.5], [0.25, 0.25]]


@pytest.mark.parametrize(
    ("gains", "keys", "message"),
    [
        (
            PATHS,
            {"serving": [1, 2]},
            'serving: it lists 2 stations for 3 users; .*direction = "downlink"',
        ),
        (PATHS, {"serving": [1, 2, 3]}, "serving: it names station 3, but there are 2"),
        (PATHS, {"serving": [0, 0, 1]}, "serving: .*counted from 1"),
        (PATHS, {"serving": "nearest"}, "serving: .*strongest"),
        (PATHS.T, {}, "may be stations by users"),
        (PATHS, {"station_p_max": "1 W"}, "station_p_max: this is an uplink"),
        (
            PATHS,
            {"rows": "receiver", "station_p_max": ["1 W"]},
            "station_p_max: it lists 1 values for 2",
        ),
        (UPLINK, {"serving": None, "direction": "uplink"}, "direction: it needs serving"),
        (
            [[1, 0.1], [0.1, -1], [0.2, 1]],
            {"serving": [1, 2, 2]},
            "row 2, column 2 is -1.0: a gain cannot",
        ),
        ("101,0.9,0.01\n205,0.5,0.04\n307,0.02,0.7", {}, "first column may be labels"),
        ("1,0.9\n2,0.5\n3,0.02", {}, "first column may be labels"),
        ("ue,bs\n1,1\n1,2\n2,1", {}, "column 'bs' may hold labels"),
        ("1,2\n5,3\n4,9", {}, "first row may be labels"),
        ("1,1,0.9\n1,2,0.1\n2,1,0.5\n3,2,0.7", {}, "set format"),
        ("tx,rx,gain\n1,1,0.9\n1,2,0.1\n2,1,0.5\n3,2,0.7", {}, "which end is the user"),
        ("80,95\n82,99\n97,8l", {"scale": "loss_db"}, "line 3"),
        (
            "ue,bs2,bs1\n1,0.9,0.01\n2,0.5,0.04\n3,0.02,0.7",
            {"serving": SERVING},
            "station 1 may be 'bs2'",
        ),
        (
            "bs1,bs2,serving\n0.9,0.01,1\n0.5,0.04,2\n0.02,0.7,2",
            {},
            "column 'serving' .* other stations",
        ),
    ],
)
def test_bad_or_doubtful_users_and_stations_are_refused(gains, keys, message):
    with pytest.raises(sinrlab.InputError, match=message):
        gains_of(
            saved(gains) if isinstance(gains, str) else gains, **{"serving": "strongest"} | keys
        )


def test_a_square_matrix_and_losses_read_as_gains_draw_warnings():
    assert codes(scenario_with(PATHS[1:], serving="strongest")) == ["axis_assumed"]
    assert codes(scenario_with(PATHS[1:], serving="strongest", direction="uplink")) == []
    assert codes(scenario_with(60 - 10 * np.log10(PATHS), serving="strongest")) == ["scale_suspect"]


def test_a_square_variable_is_not_preferred():
    np.savez("g.npz", G=PATHS, between_stations=np.eye(2))
    with pytest.raises(sinrlab.InputError, match="several candidates"):
        gains_of("g.npz", serving=SERVING)


def test_the_commands_say_what_they_read():
    Path("g.csv").write_text(FRAME.to_csv())
    name = write(
        {
            "channel": {"gains": "g.csv", "rows": "receiver", "serving": "strongest"},
            "defaults": LIMITS,
        }
    )
    assert (
        "downlink of 3 users by 2 stations (bs1, bs2), served by the strongest: 1, 1, 2"
        in cli("check", name).stdout
    )
    assert cli_json("solve", name)["read"]["gains"]["cells"]["serving"] == SERVING
