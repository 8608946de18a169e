"""Picking a network from an array: its links, its channels and its axes."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli, inline, write

import sinrlab.launch as sinrlab

LIMITS = {"noise": "0.1 mW", "p_max": "1 mW"}
NAMES = ["North", "East", "South", "West", "Hub"]
# [network or channel or sample, transmitter, receiver]
BATCH = np.random.default_rng(0).uniform(0.01, 0.1, (3, 5, 5)) + np.eye(5)


def scenario(gains, tables=None, **channel):
    channel = {"gains": gains, "rows": "transmitter"} | channel
    return sinrlab.scenario({"channel": channel, "defaults": LIMITS} | (tables or {}))


def block(gains, indices):
    return gains[..., indices, :][..., indices]


@pytest.mark.parametrize(
    ("links", "indices"),
    [
        (3, [0, 1, 2]),
        ([3], [2]),
        ([4, 2], [3, 1]),
        ("2-4", [1, 2, 3]),
        ("1-2, 5", [0, 1, 4]),
        (["Hub", "1-2"], [4, 0, 1]),
        ("West,East", [3, 1]),
    ],
)
def test_links_are_picked_by_count_number_range_or_label(links, indices):
    pd.DataFrame(BATCH[0].T, NAMES, NAMES).to_csv("g.csv")
    picked = scenario("g.csv", rows="receiver", links=links)
    assert picked.gains == pytest.approx(block(BATCH[0], indices))
    assert f"picked as {', '.join(NAMES[index] for index in indices)}," in picked.read.line


def test_links_are_picked_from_a_batch_from_channels_and_from_a_series():
    np.save("g.npy", BATCH)
    expected = block(BATCH, [4, 1])
    assert np.array_equal(scenario("g.npy", index=2, links=[5, 2]).gains, expected[2])
    assert np.array_equal(scenario("g.npy", {"channels": 3}, links=[5, 2]).gains, expected)
    run = inline(scenario("g.npy", time_axis=0, links=[5, 2]), slots=2)
    assert np.array_equal(np.load(run.folder / "series.npy"), expected)
    assert inline(run.folder).digest == run.digest


@pytest.mark.parametrize("serving", [[1, 2, 2, 1, 2], "strongest"])
@pytest.mark.parametrize("rows", ["transmitter", "receiver"])
def test_in_cells_the_users_are_picked_and_the_stations_stay(serving, rows):
    paths = np.array([[9, 1], [2, 8], [3, 7], [6, 4], [0.5, 5]])
    written = paths if rows == "transmitter" else paths.T
    picked = scenario(written, rows=rows, direction="uplink", serving=serving, links=[5, 1])
    assert picked.serving == [2, 1]
    assert picked.gains.tolist() == [[5, 0.5], [1, 9]]


def test_link_tables_describe_all_links_or_the_picked_ones():
    every = [{"weight": float(number)} for number in range(1, 6)]
    for tables in (every, [every[3], every[1]]):
        picked = scenario(BATCH[0], {"links": tables}, links=[4, 2])
        assert [link.weight for link in picked.links] == [4, 2]
    with pytest.raises(sinrlab.InputError, match=r"5 links, of which channel\.links picks 2"):
        scenario(BATCH[0], {"links": every[:3]}, links=[4, 2])
    with pytest.raises(sinrlab.InputError, match="either order"):
        scenario(BATCH[0], {"links": every}, links=[5, 4, 3, 2, 1])


@pytest.mark.parametrize("listed", [NAMES, NAMES[::-1]])
def test_names_show_the_order_of_link_tables_when_all_links_are_reordered(listed):
    tables = {"links": [{"name": name} for name in listed]}
    picked = scenario(pd.DataFrame(BATCH[0], NAMES, NAMES), tables, links=NAMES[::-1])
    assert [link.name for link in picked.links] == NAMES[::-1]
    assert picked.gains == pytest.approx(BATCH[0, ::-1, ::-1])


def test_a_sweep_counts_through_the_leading_blocks_of_a_batch():
    weights = [1, 2, 3, 4, 5]
    batch = sinrlab.from_arrays(BATCH, rows="transmitter", index_axis=0, weight=weights, **LIMITS)
    options = {"networks": 3, "slots": 2, "workers": 1, "figures": (), "optimum": False}
    for row in sinrlab.compare(batch, ["full-power"], {"channel.links": [2, 4]}, **options).rows:
        size = row["channel.links"]
        gains = BATCH[row["network"], :size, :size]
        sinr = gains.diagonal() / (0.1 + gains.sum(axis=0) - gains.diagonal())
        assert row["last_utility"] == pytest.approx(weights[:size] @ np.log(sinr))


@pytest.mark.parametrize(
    ("links", "words"),
    [
        (6, "the first 6 links, but the gains have 5"),
        ([6], "no link 6"),
        ("0-2", "no link 0"),
        ("4-2", "backwards"),
        ([1, "1-2"], "twice"),
        ("North", "the gains have no labels"),
        ([], "give a number K"),
        (0, "give a number K"),
        (2.5, "give a number K"),
    ],
)
def test_a_bad_pick_is_named(links, words):
    with pytest.raises(sinrlab.InputError, match=rf"channel\.links: .*{words}"):
        scenario(BATCH[0], links=links)


def test_a_number_that_is_another_links_label_must_be_quoted():
    Path("g.csv").write_text("tx,rx,gain\n2,2,0.2\n3,3,0.3\n7,7,0.7\n")
    with pytest.raises(sinrlab.InputError, match="in quotes"):
        scenario("g.csv", links=[2, 3])
    assert scenario("g.csv", links=["2", "3"]).gains.diagonal().tolist() == [0.2, 0.3]


def test_the_command_line_picks_links():
    np.save("g.npy", BATCH[0])
    source = write({"channel": {"gains": "g.npy", "rows": "receiver"}, "defaults": LIMITS})
    said = cli("check", source, "--set", "channel.links=2-3,5").output
    assert "3 links, picked as 2, 3, 5" in " ".join(said.split())


@pytest.mark.parametrize("tones", [2, 4, 6])
@pytest.mark.parametrize("order", ["by_row", "by_column"])
@pytest.mark.parametrize("first_tone", [None, 0, 1, -26])
@pytest.mark.parametrize("name", ["tones.txt", "tones.npy"])
def test_one_flattened_channel_a_row(tones, order, first_tone, name):
    gains = np.random.default_rng(tones).uniform(0.1, 1, (tones, 2, 2))
    table = np.array([matrix.ravel("C" if order == "by_row" else "F") for matrix in gains])
    if first_tone is not None:
        table = np.column_stack([first_tone + np.arange(tones), table])
    if name.endswith("npy"):
        np.save(name, table)
    else:
        np.savetxt(name, table, fmt="%.17g", header="00 01 10 11")
    read = scenario(name, {"channels": tones}, order=order)
    assert np.array_equal(read.gains, gains)


def test_a_square_table_of_channels_warns_until_its_axis_is_named():
    table = np.random.default_rng(1).uniform(0.1, 1, (4, 4))
    assumed = scenario(table, {"channels": 4}, order="by_row")
    assert "axis_assumed" in [note.code for note in assumed.notes]
    named = scenario(table.T, {"channels": 4}, order="by_row", channel_axis=1)
    assert "axis_assumed" not in [note.code for note in named.notes]
    assert np.array_equal(named.gains, assumed.gains)


def test_flattened_channels_may_be_columns_and_part_of_a_batch_or_a_series():
    table = BATCH.reshape(3, 25)
    three = {"channels": 3}
    assert np.array_equal(scenario(table.T, three, order="by_row").gains, BATCH)
    both = np.array([table, 2 * table])
    assert np.array_equal(scenario(both, three, order="by_row", index=1).gains, 2 * BATCH)
    assert np.array_equal(
        scenario(both, three, order="by_row", time_axis=0).recording.at(1), 2 * BATCH
    )


def test_an_extra_column_that_numbers_no_channels_is_refused():
    table = np.column_stack([[0.5, 0.6, 0.7], BATCH.reshape(3, 25)])
    with pytest.raises(sinrlab.InputError, match="26 values a channel"):
        scenario(table, {"channels": 3}, order="by_row")
    with pytest.raises(
        sinrlab.InputError, match="one flattened channel a row or column, set order"
    ):
        scenario(table[:, 1:], {"channels": 3})


def test_from_arrays_warns_of_a_third_axis_that_has_no_name():
    with pytest.warns(
        sinrlab.SinrlabWarning, match="3 channels.*channel_axis=0.*index_axis"
    ) as caught:
        assert sinrlab.from_arrays(BATCH, rows="transmitter", **LIMITS).channels == 3
    assert caught[0].message.code == "axis_assumed"


@pytest.mark.parametrize(
    ("gains", "keys", "expected"),
    [
        (BATCH, {"channel_axis": 0}, BATCH),
        (BATCH, {"settings": {"channels": 3}}, BATCH),
        (BATCH.transpose(1, 2, 0), {"channel_axis": -1}, BATCH),
        (BATCH, {"index_axis": 0}, BATCH[0]),
        (BATCH, {"index": 2}, BATCH[2]),
        (BATCH, {"settings": {"channel.index": 1}}, BATCH[1]),
        (BATCH.transpose(1, 2, 0), {"index_axis": 2, "index": 1}, BATCH[1]),
        (BATCH, {"time_axis": 0}, BATCH[0]),
        (BATCH[:1], {}, BATCH[0]),
        (np.array([BATCH, 2 * BATCH]), {"index": 1, "channel_axis": 0}, 2 * BATCH),
    ],
)
def test_from_arrays_is_silent_once_the_axis_is_named(gains, keys, expected):
    with warnings.catch_warnings(action="error"):
        built = sinrlab.from_arrays(
            gains, rows="transmitter", weight=[1, 2, 3, 4, 5], **LIMITS, **keys
        )
    assert np.array_equal(built.gains, expected)
