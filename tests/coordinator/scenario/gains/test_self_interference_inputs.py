"""Self-interference from the link key, from signal gains beside a matrix, and in link tables."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.redrawn import redrawn
from sinrlab.launch import InputError

DEFAULTS = {"noise": "1 mW", "p_max": "10 mW"}
MATRIX = [[0.3, 0.1], [0.2, 0.4]]
RNG = np.random.default_rng(0)
SIGNAL = RNG.uniform(5, 9, (2, 3, 4))
"""Users by cells by networks."""
INTERFERENCE = RNG.uniform(0, 1, (2, 3, 2, 3, 4))


def scenario(channel, links=None, channels=1, **defaults):
    if "model" not in channel:
        channel = {"gains": MATRIX, "rows": "transmitter"} | channel
    document = {"channels": channels, "channel": channel, "defaults": DEFAULTS | defaults}
    return sinrlab.scenario(document | {"links": links})


def own_gains(built):
    return built.network.links.self_interference


@pytest.mark.parametrize(
    ("scale", "written"),
    [
        ("linear", 0.01),
        ("db", -20),
        ("loss_db", 20),
        ("amplitude", 0.1),
        ("linear", "-20 dB"),
        ("loss_db", "0.01 linear"),
        ("db", [-20.0]),
    ],
)
def test_the_key_is_in_the_channels_scale(scale, written):
    links = [{}, {"self_interference": "none"}]
    built = scenario({"scale": scale}, links, self_interference=written)
    np.testing.assert_allclose(own_gains(built), [[0.01, 0.0]])


def test_with_a_model_the_key_is_linear_and_may_differ_by_channel():
    built = scenario({"model": "rayleigh"}, [{}], channels=2, self_interference=[0.5, 0])
    assert own_gains(built).tolist() == [[0.5], [0.0]]


@pytest.mark.parametrize(
    ("channel", "written", "words"),
    [
        ({}, -20, "cannot be negative"),
        ({}, [0.1, 0.2], "2 values for 1 channel"),
        ({}, True, "finite number"),
        ({}, float("nan"), "finite number"),
        ({}, "3 dBm", "unknown unit"),
        ({"scale": "db"}, 500, "at most 1e40"),
        ({"scale": "loss_db"}, "110 dB", "a loss"),
        ({"signal_gains": [1, 2]}, 0.1, "gives it already"),
        ({"gains": "db.csv"}, -10, "only the file says"),
    ],
)
def test_a_doubtful_key_is_refused(channel, written, words):
    Path("db.csv").write_text("-3 dB,-20 dB\n-20 dB,-3 dB\n")
    with pytest.raises(InputError, match=words):
        scenario(channel, self_interference=written)


def from_workspace(**keys):
    savemat("mimo.mat", {"signal": SIGNAL, "interference": INTERFERENCE, "Pmax": 10.0})
    channel = {"gains": "mimo.mat", "variable": "interference", "signal_variable": "signal"}
    return scenario(channel | {"index": 0, "index_axis": 4} | keys)


def massive_mimo_sinr(power, network):
    """`[user, cell]`. The first two axes of the interference are those of its source."""
    received = np.einsum("il,ilkj->kj", power, INTERFERENCE[..., network])
    return power * SIGNAL[..., network] / (received + 1)


def test_users_by_cells_are_numbered_cell_after_cell():
    power = RNG.uniform(0, 10, (2, 3))
    first = from_workspace()
    for network, built in ((0, first), (3, redrawn(first, {"channel.index": 3}))):
        sinr = built.network.sinr(power.T.reshape(1, 6))
        np.testing.assert_allclose(sinr[0], massive_mimo_sinr(power, network).T.ravel())
    assert "signal gains from mimo.mat variable signal (2x3x4" in first.read.line
    assert first.notes == []


def test_rows_and_picked_links_apply_to_it():
    whole = from_workspace().network
    picked = from_workspace(rows="receiver", links=[5, 2]).network
    np.testing.assert_array_equal(picked.coupling[0], whole.coupling[0].T[np.ix_([4, 1], [4, 1])])
    np.testing.assert_array_equal(picked.links.direct[0], whole.links.direct[0, [4, 1]])


@pytest.mark.parametrize("form", ["file", "arrays"])
def test_a_sweep_follows_it_and_its_folder_needs_no_other_file(form):
    np.save("matrix.npy", INTERFERENCE)
    savemat("signal.mat", {"signal": SIGNAL})
    keys = {"index": 0, "index_axis": 4, "rows": "transmitter"}
    if form == "file":
        built = scenario({"gains": "matrix.npy", "signal_gains": "signal.mat"} | keys)
    else:
        built = sinrlab.from_arrays(INTERFERENCE, signal_gains=SIGNAL, **keys, **DEFAULTS)
    options = {"networks": 4, "seeds": 1, "slots": 2, "workers": 1, "figures": (), "out": "sweep"}
    result = sinrlab.sweep(built, method="full-power", optimum=False, **options)
    rates = [np.log2(1 + massive_mimo_sinr(np.full((2, 3), 10.0), n)).sum() for n in range(4)]
    np.testing.assert_allclose(result.column("last_sum_rate"), rates)
    Path("signal.mat").unlink()
    shutil.move("sweep", "moved")
    np.testing.assert_array_equal(sinrlab.scenario("moved").gains, built.gains)


@pytest.mark.parametrize("text", ["5,7\n", "5\n7\n", "signal\n5\n7\n", "link,gain\na,5\nb,7\n"])
def test_signal_gains_may_be_a_row_or_column_of_text(text):
    Path("signal.csv").write_text(text)
    built = scenario({"signal_gains": "signal.csv", "decimal": "."})
    assert built.gains.tolist() == [[5, 0.1], [0.2, 7]]
    assert own_gains(built).tolist() == [[0.3, 0.4]]


def test_the_lengths_may_show_another_order_of_axes():
    matrices = RNG.uniform(0, 1, (2, 2, 5, 3))
    signal = RNG.uniform(5, 9, (2, 5, 3))
    keys = {"gains": matrices, "index": 1, "index_axis": 2, "channel_axis": 2}
    for written in (signal, signal.transpose(1, 2, 0)):
        built = scenario(keys | {"signal_gains": written}, channels=3)
        np.testing.assert_array_equal(built.network.links.direct, signal[:, 1].T)


@pytest.mark.parametrize(
    ("channel", "code"),
    [
        ({"signal_gains": [0.3, 0.4]}, "scale_suspect"),
        ({"gains": [MATRIX] * 2, "index": 0, "signal_gains": [[5, 6], [7, 8]]}, "axis_assumed"),
    ],
)
def test_doubtful_signal_gains_give_a_warning(channel, code):
    assert [note.code for note in scenario(channel).notes] == [code]


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"signal_gains": [1, 2, 3]}, "calls for 2"),
        ({"signal_gains": [1, -2]}, "row 2, column 1 is -2"),
        ({"gains": INTERFERENCE[..., 0], "signal_gains": [1] * 6}, "either order"),
        ({"gains": np.ones((6, 6)), "signal_gains": SIGNAL[..., 0]}, "either order"),
        ({"gains": INTERFERENCE[..., 0]}, "set signal_variable"),
        ({"signal_gains": "both.npz"}, "signal_variable"),
        ({"signal_variable": "signal"}, "leave out signal_variable"),
        ({"signal_gains": "db.csv"}, "only one of"),
        ({"signal_gains": [1, 2], "serving": [1, 2]}, "serving: it cannot"),
        ({"signal_gains": [1, 2], "time_axis": 0}, "time_axis: it cannot"),
    ],
)
def test_signal_gains_with_two_readings_or_none_are_refused(channel, words):
    np.savez("both.npz", signal=[1, 2], other=[3, 4])
    Path("db.csv").write_text("-3 dB,-4 dB\n")
    with pytest.raises(InputError, match=words):
        scenario(channel)


def assert_has_the_new_keys(built):
    params = built.network.links
    np.testing.assert_allclose(params.snr_gap, [[10, 1]])
    np.testing.assert_allclose(params.sinr_cap, [[1000, np.inf]])
    np.testing.assert_allclose(params.self_interference, [[0.01, 0]])
    np.testing.assert_allclose(params.circuit_power, [100, 0])
    np.testing.assert_allclose(params.amplifier_efficiency, [0.4, 0.5])
    np.testing.assert_allclose(params.mean_rate_min, [0.75, 0])
    assert params.power_levels == ((0, 1, 10), (0, 10))


def test_from_arrays_takes_every_new_key():
    built = sinrlab.from_arrays(
        10 * np.log10(MATRIX),
        rows="transmitter",
        scale="db",
        objective="proportional-fair",
        settings={"algorithm.method": "full-power"},
        snr_gap=[10, 0],
        sinr_cap=[30, np.inf],
        self_interference=np.array([-20, -np.inf]),
        circuit_power=[20, -np.inf],
        amplifier_efficiency=np.array([0.4, 0.5]),
        mean_rate_min=[0.75, None],
        power_levels=[[-np.inf, 0, 10], ["0 mW", 10]],
        power_unit="dBm",
        sinr_unit="dB",
        **DEFAULTS,
    )
    assert_has_the_new_keys(built)
    assert built.judged_by == "proportional-fair"


def test_one_list_of_power_levels_is_for_all_links():
    keys = {"power_levels": np.array([0, 10]), "power_unit": "mW"}
    built = sinrlab.from_arrays(MATRIX, rows="transmitter", **keys, **DEFAULTS)
    assert built.network.links.power_levels == ((0, 10), (0, 10))


def test_a_link_table_takes_every_new_key():
    Path("links.csv").write_text(
        "SNR gap (dB);sinr_cap_db;Self-interference [dB];circuit_power;"
        "amplifier_efficiency (%);mean_rate_min (bit/s/Hz);power_levels (mW)\n"
        "10;30;-20;0,1 W;40;0,75;0 | 1,0 | 10\n"
        "0;none;-inf;0 W;50;;off 10\n"
    )
    assert_has_the_new_keys(scenario({}, "links.csv"))


@pytest.mark.parametrize(
    "cell",
    ["0;0.5;2 mW", "0 mW, 500 uW, 2 mW", "[0, 0.5, 2] mW", "0,0.5,2 mW", "off/0.5 mW/2mW"],
)
def test_a_cell_may_list_levels_in_many_ways(cell):
    Path("links.csv").write_text(f'name,power_levels\na,"{cell}"\nb,\n')
    assert scenario({}, "links.csv").network.links.power_levels == ((0, 0.5, 2), ())


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("power_levels (mW)", "0,5", "one level or two"),
        ("power_levels (mW)", "0 1 000", "inside a number"),
        ("power_levels", "0; 1", "no unit"),
        ("mean_rate_min (Mbit/s)", "2", "use bit/s/"),
        ("self_interference (dBm)", "-3", "unknown unit"),
        ("objective", "max-min", "top of the scenario"),
    ],
)
def test_a_doubtful_cell_is_refused(heading, cell, words):
    Path("links.csv").write_text(f'name,{heading}\na,"{cell}"\nb,"{cell}"\n')
    with pytest.raises(InputError, match=words):
        scenario({}, "links.csv")


def test_a_title_or_a_sheet_that_names_the_new_keys_is_still_passed_over():
    Path("links.csv").write_text("snr_gap,6 dB,sinr_cap,30 dB\nweight\n2\n3\n")
    book = Workbook()
    for row in (["snr_gap", "sinr_cap"], ["6 dB", "30 dB"]):
        book.active.append(row)
    sheet = book.create_sheet("Links")
    for row in (["name", "weight"], ["a", 2], ["b", 3]):
        sheet.append(row)
    book.save("links.xlsx")
    for name in ("links.csv", "links.xlsx"):
        assert scenario({}, name).network.links.weight.tolist() == [2, 3]


def test_solve_says_nothing_of_the_signal_passed_over_or_of_what_a_run_would_ignore():
    np.savez(
        "both.npz", signal=[5.0, 6.0], coupling=[[0.1, 0.2], [0.3, 0.1]], spare=np.ones((3, 3))
    )
    keys = {"variable": "coupling", "signal_variable": "signal", "rows": "transmitter"}
    source = {
        "objective": "max-min",
        "channel": {"gains": "both.npz"} | keys,
        "defaults": {"noise": "1 mW"},
        "budgets": [{"links": "1-2", "p_max": "1 mW"}],
    }
    assert sinrlab.scenario(source).read.gains.passed_over == ("spare (3x3)",)
    assert "limit_ignored" in sinrlab.check(source)["warning_codes"]
    assert sinrlab.solve(source).summary["warning_codes"] == []
