"""The structure of a table decides what its labels are, before the words in them do."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gain_files import LIMITS, codes, gains_of, saved, scenario_with
from generated_files import generated_case

import sinrlab.launch as sinrlab

LOSSES = np.array([[60, 95, 88], [91, 62, 99], [85, 97, 58]])
GAINS = 10 ** (-LOSSES / 10)
ROWS = "60,95,88\n91,62,99\n85,97,58\n"
NAMES = [
    ["Home", "Office", "Lab"],
    ["X", "Y", "W"],
    ["Source", "Relay", "Destination"],
    ["user", "cell", "Noise"],
    ["Notes", "Server", "NA"],
    ["PAR1", "PAR2", "lon"],
]


def frame_of(losses, names):
    return pd.DataFrame(losses, index=names, columns=names)


def gains_from_losses(text):
    return gains_of(saved(text), scale="loss_db")


@pytest.mark.parametrize("names", NAMES)
def test_equal_labels_are_links_whatever_their_words(names):
    # No direct gain stands out here, so that the labels alone decide.
    losses = np.roll(LOSSES, 1, axis=1)
    frame = frame_of(losses, names)
    expected = pytest.approx(10 ** (-losses / 10), rel=1e-12, abs=0)
    for text in (frame.to_csv(), frame.to_string(), frame.to_json(orient="split")):
        assert gains_from_losses(text) == expected
    assert (
        sinrlab.from_arrays(frame, rows="transmitter", scale="loss_db", **LIMITS).gains == expected
    )


@pytest.mark.parametrize("names", NAMES)
def test_a_square_whose_diagonal_stands_out_is_gains_under_any_heading(names):
    assert gains_from_losses(",".join(names) + "\n" + ROWS) == pytest.approx(
        GAINS, rel=1e-12, abs=0
    )


def test_a_column_beside_the_links_is_still_judged_by_its_heading():
    frame = frame_of(LOSSES, NAMES[0])
    assert gains_from_losses(frame.assign(notes="ok").to_csv()) == pytest.approx(
        GAINS, rel=1e-12, abs=0
    )
    with pytest.raises(sinrlab.InputError, match="'noise' is not a gain"):
        gains_from_losses(frame.assign(noise=90).to_csv())
    with pytest.raises(sinrlab.InputError, match="shape 2x3"):
        gains_from_losses(frame[:2].to_csv())


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (NAMES[0], NAMES[0]),
        (["Home", "Office", "Lab"], ["home", "office", "lab"]),
        (["Tx 1", "Tx 2", "Tx 3"], ["Rx 1", "Rx 2", "Rx 3"]),
        (["tx_a", "tx_b", "tx_c"], ["rx_a", "rx_b", "rx_c"]),
        ([7, 30, 12], [7, 30, 12]),
    ],
)
def test_columns_are_matched_to_rows_by_label(rows, columns):
    frame = pd.DataFrame(LOSSES, index=rows, columns=columns).iloc[:, [2, 0, 1]]
    for text in (frame.to_csv(), frame.to_csv(index_label=False), "# " + frame.to_csv()):
        scenario = scenario_with(saved(text), scale="loss_db")
        assert scenario.gains == pytest.approx(GAINS, rel=1e-12, abs=0)
        assert "matched to the rows by label" in scenario.read.line


@pytest.mark.parametrize(
    "text", [",bs2,bs1\nue1,1,0.1\nue2,0.2,1", ",a,b,a\na,1,2,3\na,4,5,6\nb,7,8,9"]
)
def test_labels_that_pair_up_in_more_ways_than_one_are_refused(text):
    with pytest.raises(sinrlab.InputError, match="different orders"):
        gains_of(saved(text))


@pytest.mark.parametrize(
    "remark",
    [
        "# Spreading factor 1000",
        "Gains at 2.4 GHz",
        "1000 x 1000 m",
        "Area 500m x 1000m",
        "# Positions in units of 1000",
        "{draft}",
        "# name: office\n# type: path loss",
    ],
)
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("delimiter", ", ")
def test_words_in_a_title_or_comment_do_not_refuse_the_table(remark, size, delimiter):
    rows = [delimiter.join(map(str, row)) for row in LOSSES[:size, :size]]
    scenario = scenario_with(saved("\n".join([remark, *rows])), scale="loss_db")
    assert scenario.gains == pytest.approx(GAINS[:size, :size], rel=1e-12, abs=0)
    assert codes(scenario) == []


def test_a_factor_that_may_be_the_gains_is_never_passed_over_in_silence():
    rows = "\n1,0.1\n0.2,1"
    for remark in ("# scale factor 1e-6", "Gains of the office x 1e-6", "# all multiplied by 1000"):
        with pytest.raises(sinrlab.InputError, match="seems to give a factor"):
            gains_of(saved(remark + rows))
    assert codes(scenario_with(saved("# correction factor 1e-6" + rows))) == ["scale_suspect"]


@pytest.mark.parametrize("summary", ["sum", "mean", "max"])
def test_the_numbers_tell_a_summary_from_a_link_called_total(summary):
    scenario = scenario_with(
        saved(frame_of(LOSSES, ["Esso", "Shell", "Total"]).to_csv()), scale="loss_db"
    )
    assert scenario.gains == pytest.approx(GAINS, rel=1e-12, abs=0)
    assert codes(scenario) == ["summary_suspect"]
    frame = frame_of(LOSSES.astype(float), list("abc"))
    frame["Total"] = frame.agg(summary, axis=1)
    frame.loc["Total"] = frame.agg(summary)
    with pytest.raises(sinrlab.InputError, match="'Total' looks like a summary"):
        gains_from_losses(frame.to_csv())


def test_an_edge_list_may_have_a_footer_but_no_broken_last_row():
    paths = "tx,rx,gain\na,a,1\na,b,0.1\nb,b,2\n"
    assert gains_of(saved(paths + "Measured in May")).tolist() == [[1, 0.1], [0, 2]]
    for last in ("b,a", "b,a,", "c,c,", "b,a,x"):
        with pytest.raises(sinrlab.InputError):
            gains_of(saved(paths + last))


@pytest.mark.parametrize("first_seed", [0, pytest.param(150, marks=pytest.mark.long)])
def test_generated_files_are_never_misread_and_are_refused_only_in_doubt(first_seed):
    read = 0
    seeds = range(first_seed, 150 + 6 * first_seed)
    for case in map(generated_case, seeds):
        try:
            gains = gains_of(case.file, **case.channel)
        except sinrlab.InputError:
            assert not case.has_one_reading, case.file
        else:
            assert gains == pytest.approx(case.gains, rel=1e-9, abs=0), case.file
            read += 1
    assert read > 0.98 * len(seeds)


@pytest.mark.parametrize("cell", ["n/a", "", "#DIV/0!", "about 60"])
def test_a_damaged_first_row_of_whole_numbers_is_named(cell):
    Path("gains.csv").write_text(
        f",Home,Office,Lab\nHome,{cell},95,88\nOffice,91,62,99\nLab,85,97,58\n"
    )
    channel = {"gains": "gains.csv", "rows": "receiver", "scale": "loss_db"}
    with pytest.raises(sinrlab.InputError, match="line 2"):
        sinrlab.scenario({"channel": channel, "defaults": {"noise": "1 mW", "p_max": "1 mW"}})
