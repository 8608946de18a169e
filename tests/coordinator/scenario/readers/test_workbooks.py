"""Workbooks with formulas and merged cells."""

import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from gain_files import LIMITS, MATRIX, gains_of, workbook

import sinrlab.launch as sinrlab

ON_LOAD = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'
MANUAL = '<calcPr calcId="124519" calcMode="manual" calcOnSave="0"/>'
CALCULATED = '<calcPr calcId="191029"/>'
FORMULAS = [["=-30*2", "=-45*2"], ["=-40*2", -50]]


def with_results(name, results, calculation):
    """Stores a result with each formula in turn, and says how the workbook was calculated."""
    with zipfile.ZipFile(name) as archive:
        parts = {part: archive.read(part).decode() for part in archive.namelist()}
    results = iter(results)
    with zipfile.ZipFile(name, "w") as archive:
        for part, text in parts.items():
            text = re.sub(r"</f><v ?/>|</f><v></v>", lambda _: f"</f><v>{next(results)}</v>", text)
            archive.writestr(part, re.sub(r"<calcPr[^>]*>", calculation, text))
    assert next(results, None) is None
    return name


def merged(name, *spans):
    book = openpyxl.load_workbook(name)
    for span in spans:
        book.active.merge_cells(span)
    book.save(name)
    return name


def links_of(name):
    return sinrlab.scenario({"links": name, "channel": {"model": "power_law"}, "defaults": LIMITS})


@pytest.mark.parametrize(
    ("results", "calculation"),
    [
        ([0, 0, 0], ON_LOAD),
        ([0, -90, -80], ON_LOAD),
        ([0, 0, 0], MANUAL),
        ([0, 0, 0], CALCULATED),
        (["", "", ""], ""),
    ],
)
def test_formulas_that_were_never_calculated_are_refused(results, calculation):
    with_results(workbook(G=FORMULAS), results, calculation)
    with pytest.raises(sinrlab.InputError, match=r"G!A1 is a formula .*spreadsheet program"):
        gains_of("g.xlsx", scale="db", missing="no_path")


@pytest.mark.parametrize(
    ("first", "calculation"), [(-60, ON_LOAD), (-60, CALCULATED), (0, CALCULATED), (0, "")]
)
def test_calculated_formulas_are_read(first, calculation):
    with_results(workbook(G=FORMULAS), [first, -90, -80], calculation)
    expected = [10 ** (first / 10), 1e-9, 1e-8, 1e-5]
    assert gains_of("g.xlsx", scale="db").ravel() == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_formula_that_is_not_needed_does_no_harm():
    rows = [*MATRIX.tolist(), [], ["Largest", "=MAX(A1:C3)"]]
    with_results(workbook(G=rows, About=[["Links", "=ROWS(G!A1:C3)"]]), [0, 0], ON_LOAD)
    assert (gains_of("g.xlsx") == MATRIX).all()


@pytest.mark.parametrize("column", range(3))
def test_a_formula_in_a_link_table_must_be_calculated(column):
    rows = [["name", "p_max (dBm)", "tx_x", "tx_y", "rx_x", "rx_y"], ["a", 3, 1, 0, 5, 5]]
    rows[1][column] = "=1+2"
    with_results(workbook(Links=rows), [0], ON_LOAD)
    with pytest.raises(sinrlab.InputError, match=f"Links!{'ABC'[column]}2 is a formula"):
        links_of("g.xlsx")


def test_merged_headings_over_and_beside_a_matrix():
    rows = [[None, None, "Receiver"], [None, None, "c", "a", "b"]]
    rows += [
        ["Transmitter", name, *row] for name, row in zip("abc", MATRIX[:, [2, 0, 1]], strict=True)
    ]
    merged(workbook(G=rows), "C1:E1", "A3:A5", "A1:B2")
    assert (gains_of("g.xlsx") == MATRIX).all()
    with pytest.raises(sinrlab.InputError, match="each row is a transmitter"):
        gains_of("g.xlsx", rows="receiver")


def test_the_merged_headings_that_pandas_writes():
    rows, columns = (pd.MultiIndex.from_product([[end], list("abc")]) for end in ("rx", "tx"))
    pd.DataFrame(MATRIX.T, index=rows, columns=columns).to_excel("g.xlsx")
    assert (gains_of("g.xlsx", rows="receiver") == MATRIX).all()
    paths = pd.DataFrame(MATRIX).rename_axis(index="tx", columns="rx").stack().rename("gain")
    paths.to_excel("g.xlsx")
    assert (gains_of("g.xlsx") == MATRIX).all()


def test_merged_headings_and_values_in_a_link_table():
    rows = [
        ["name", "Transmitter", None, "Receiver", None, "p_max"],
        [None, "x", "y", "x", "y", "(mW)"],
        ["a", 0, 1, 2, 3, 7],
        ["b", 4, 5, 6, 7],
    ]
    scenario = links_of(merged(workbook(Links=rows), "A1:A2", "B1:C1", "D1:E1", "F3:F4"))
    assert [(link.name, link.tx, link.rx) for link in scenario.links] == [
        ("a", [0, 1], [2, 3]),
        ("b", [4, 5], [6, 7]),
    ]
    assert scenario.network.links.p_max.tolist() == [7, 7]


def test_links_called_like_link_keys_do_not_make_a_link_table():
    rows = [[None, "Noise", "Weight"], ["Noise", 1, 0.1], ["Weight", 0.2, 1]]
    assert gains_of(workbook(G=rows, About=[["seed", 3]])).tolist() == [[1, 0.1], [0.2, 1]]
