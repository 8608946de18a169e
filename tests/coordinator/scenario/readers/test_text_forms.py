"""Gains as text: pasted output, Octave's files, JSON, labelled tables and edge lists."""

import bz2
import gzip
import json
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from gain_files import MATRIX, codes, gains_of, saved, scenario_with

import sinrlab.launch as sinrlab

ROWS = "1.5 0.02 3e-5\n0.25 2 0\n0.125 0.5 12\n"
MILLI = "1500 20 0.03\n250 2000 0\n125 500 12000\n"
PATHS = [(tx + 1, rx + 1, gain) for (tx, rx), gain in np.ndenumerate(MATRIX) if gain]
EDGES = pd.DataFrame(PATHS, columns=["tx", "rx", "gain"])
PIVOT = EDGES.pivot_table(index="tx", columns="rx", values="gain", fill_value=0)
FRAME = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc"))


def octave(name, kind, body="", **sizes):
    return (
        f"# name: {name}\n# type: {kind}\n"
        + "".join(f"# {key}: {size}\n" for key, size in sizes.items())
        + body
        + "\n"
    )


def listed(form, paths=PATHS):
    return "".join(form.format(*path) + "\n" for path in paths)


OCTAVE_G = octave("G", "matrix", ROWS, rows=3, columns=3)
FORMS = {
    "MATLAB's factor": f">> G\n\nG =\n\n   1.0e-03 *\n\n{MILLI}",
    "a factor alone": f"1e-3 *\n{MILLI}",
    "old Octave's factor": f"G =\n\nCommon scale factor is 1e-03\n\n{MILLI}",
    "blocks of columns": (
        "G =\n 1.0e-03 *\n Columns 1 through 2\n1500 20\n250 2000\n125 500\n"
        " Column 3\n0.03\n0\n12000"
    ),
    "a display beside a scalar": f"K =\n\n 3\n\nG =\n\n  3x3 single matrix\n\n{ROWS}",
    "MATLAB's sparse display": "G =\n\n" + listed("   ({},{})    {}"),
    "Octave's sparse display": "Compressed Column Sparse (rows = 3, cols = 3, nnz = 8)\n"
    + listed(" ({}, {}) -> {}"),
    "SciPy's sparse display": str(scipy.sparse.coo_array(MATRIX)),
    "SciPy 1.13's sparse display": listed(
        "  (np.int32({}), np.int32({}))\t{}", [(tx - 1, rx - 1, gain) for tx, rx, gain in PATHS]
    ),
    "pivot_table with its columns reversed": PIVOT.iloc[:, ::-1].to_csv(),
    "print": str(MATRIX),
    "wrapped print": np.array2string(MATRIX, max_line_width=22),
    "repr": repr(MATRIX).replace("]])", "]], dtype=float32)"),
    "rows printed one by one": "\n".join(map(str, MATRIX)),
    "lists of NumPy scalars": str([list(row) for row in MATRIX]),
    "PyTorch": f"tensor({MATRIX.tolist()}, device='cuda:0')",
    "mat2str": "ans =\n\n    '[1.5 0.02 3e-05;0.25 2 0;0.125 0.5 12]'",
    "a script": f"% gains\nK = 3;\nnoise = [1 1 1];\nG = 1e-3 * [ ...\n{MILLI}];  % by transmitter",
    "R's print": "     [,1] [,2] [,3]\n" + listed("[{},] {}", enumerate(ROWS.splitlines(), 1)),
    "Octave text": "# Created by Octave\n" + octave("K", "scalar", "3") + OCTAVE_G,
    "Octave struct": octave("net", "scalar struct", "1 1\n# length: 2", ndims=2)
    + OCTAVE_G
    + octave("K", "scalar", "3"),
    "Octave cell": octave("C", "cell", rows=1, columns=2)
    + octave("<c>", "string", "ab", length=2)
    + OCTAVE_G,
    "Octave sparse": octave("S", "sparse matrix", listed("{} {} {}"), nnz=8, rows=3, columns=3),
    "Octave pages": octave(
        "B", "matrix", " 3 3 1\n" + "\n".join(map(str, MATRIX.ravel("F"))), ndims=3
    ),
    "JSON": json.dumps(MATRIX.tolist()),
    "JSON object": json.dumps(
        {"K": 3, "name": "x", "net": {"noise": [1, 1, 1], "G": MATRIX.tolist()}}
    ),
    "JSON split": FRAME.to_json(orient="split"),
    "JSON records": FRAME.to_json(orient="records"),
    "JSON table": FRAME.to_json(orient="table"),
    "JSON edges": EDGES.to_json(orient="records"),
    "JSON columns of edges": EDGES.to_json(),
    "JSON graph": json.dumps({"nodes": [{"id": 1}], "links": EDGES.to_dict("records")}),
    "pivot_table": PIVOT.to_csv(),
    "pivot_table printed": PIVOT.to_string(),
    "pivot_table of a list": EDGES.pivot_table(
        index="tx", columns="rx", values=["gain"], fill_value=0
    ).to_csv(),
    "links called x, y and z": FRAME.set_axis(list("xyz"), axis=1).to_csv(),
    "a title in brackets, and numbers in a comment": f"[run 3]\n{ROWS}# 1 2",
    "labels on the right": FRAME.assign(**{"": list("abc")}).to_csv(index=False),
    "fenced": f"```json\n{EDGES.to_json()}\n```\n",
    "DataFrame printed": FRAME.to_string(),
    "an index and a ue column": FRAME.reset_index(drop=True)
    .assign(ue=[7, 3, 9], serving=[1, 2, 3])
    .to_csv(),
    "edges": EDGES.to_csv(index=False),
    "edges shuffled, with more columns": EDGES.assign(distance=9.5)[
        ["rx", "distance", "gain", "tx"]
    ][::-1].to_csv(),
    "edges under savetxt's header": "# tx rx gain\n" + listed("{:.6e} {:.6e} {}"),
    "edges by name": "From;To;Gain\n" + listed("Tx {};Rx {};{}").replace(".", ","),
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n% a\n3 3 8\n"
    + listed("{} {} {}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_matrix(form):
    assert gains_of(saved(FORMS[form], "g.mat")) == pytest.approx(MATRIX, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "(3,4) (0,-0.1)\n(0.2,0) (1,0)",
        "(3, 4),(0, -0.1)\n(0.2, 0),(1, 0)",
        "H =\n 1.0e+01 *\n 0.3 + 0.4i   0 - 0.01i\n 0.02 + 0i   0.1 + 0i",
        str(np.array([[3 + 4j, -0.1j], [0.2, 1]])),
        "[3+4i 0-0.1i;0.2+0i 1+0i]",
        octave("H", "complex matrix", "(3,4) (0,-0.1)\n(0.2,0) (1,0)", rows=2, columns=2),
    ],
)
def test_complex_forms_give_the_same_amplitudes(text):
    assert gains_of(saved(text), scale="amplitude") == pytest.approx(
        np.array([[25, 0.01], [0.04, 1]])
    )


@pytest.mark.parametrize(
    "text",
    [
        "-60 dB,-80 dB\n-90dB,-50 DB",
        "-60 dB  -80 dB\n-90 dB  -50 dB",
        "tx,rx,gain (dB)\n0,0,-60\n0,1,-80\n1,0,-90\n1,1,-50",
        "tx,rx,path_loss_db\n0,0,60\n0,1,80\n1,0,90\n1,1,50",
    ],
)
def test_a_file_that_names_its_unit_needs_no_scale_and_takes_no_other(text):
    assert gains_of(saved(text)) == pytest.approx(
        np.array([[1e-6, 1e-8], [1e-9, 1e-5]]), abs=0, rel=1e-12
    )
    with pytest.raises(sinrlab.InputError, match="in dB; set scale"):
        gains_of("g.txt", scale="linear")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",bs1,bs2\n0,-70,-90\n1,-72,-95\n2,-93,-71", "shape 3x2.*users by stations"),
        ("ue,bs1,bs2\n7,70,90\n3,72,95\n9,93,71", "shape 3x2"),
        ("bs1,bs2,serving\n70,90,1\n72,95,1\n93,71,2", "shape 3x2.*'serving'"),
        ("bs1 bs2\n1 70 90\n2 72 95\n3 93 71", "shape 3x2"),
        ("bs1,bs2\n1,2\n3,4\n5,6", "shape 3x2"),
        ("ue,bs1,bs2,serving\n1,70,90,2\n2,72,95,1", "'serving' pairs rows and columns"),
        (",bs1,bs2\nue1,70,90\nue2,72,95\nue3,93,", "line 4: the cell is empty"),
        ("x,bs1,bs2\n5.5,70,90\n3.5,72,95\n9.5,93,71", "'x' is not a gain"),
        ("imsi,bs1,bs2\n501,70,90\n733,72,95\n629,93,71", "first column may be labels"),
        ("1,0.7,0.9\n2,0.2,0.5\n3,0.3,0.1", "first column may be labels"),
        ("0,1,2\n-70,-90,-80\n-72,-95,-60", "first row may be labels"),
        ("1,1,1.0\n1,2,0.02\n2,2,0.8", 'format = "edges" or "matrix"'),
        (
            EDGES.pivot_table(
                index="tx", columns="rx", fill_value=0, margins=True, values="gain"
            ).to_csv(),
            "summary",
        ),
        (PIVOT.T.to_csv(), "each row is a receiver"),
        (PIVOT.T.to_string(), "each row is a receiver"),
        ("  (0, 0)\t1.0\n  :\t:\n  (8, 8)\t1.0", "SciPy left entries out"),
        (f"Path gains of May (x 1e-6)\n{ROWS}", "seems to give a factor"),
        (f"{ROWS}# in units of 10^-9", "seems to give a factor"),
        (f"{ROWS}1e-6 *", "a factor must stand once, above"),
        (f"G =\n{ROWS}H =\n{ROWS}", r"candidates: G \(3x3\), H"),
        ("G =\nColumns 2 through 3\n1 0\n0 1", "block of columns from 1 on"),
        ("G = [1 0.1; 0.2 1]';", "may change the matrix"),
        ("G = [1 0.1; 0.2 1];\nG = G / 10;", "may change the matrix"),
        ("[1 0.1; 0.2 3 - 2]", "'-' is not a number"),
        ("[[1 0.1]\n [0.2 1]", "not closed"),
        (str(np.ones((40, 40))), "in place of some values"),
        ("-60 dBm,-80 dBm\n-90 dBm,-50 dBm", "is a power"),
        ("-60 dB,0.5\n-90 dB,-50 dB", "write all cells alike"),
        ("60 dB,80 dB\n90 dB,50 dB", 'scale = "db" or "loss_db"'),
        ("tx,rx,gain\n1,1,1\n1,1,2", "lines 2 and 3 give a gain for the same path"),
        ("tx,rx,gain\n1,1,1\n1,2,2", "no direct gain for '2'"),
        ("tx,rx,a,b\n1,1,1,2", "name one of a, b with variable"),
        (FRAME.to_json(), "outer keys may be the rows or the columns"),
        ('{"G": [[1]], "G": [[2]]}', "twice"),
        ('{"G": [[1, 2], [3]], "K": 2}', "rows differ in length"),
        (OCTAVE_G.replace(" 12", ""), "8 numbers where its heading promises 9"),
        (FORMS["Matrix Market"].replace("0.25", "0,25"), "line 7"),
        (
            "%%MatrixMarket matrix coordinate pattern general\n2 2 2\n1 1\n2 2",
            "real or complex values",
        ),
    ],
)
def test_a_second_reading_or_a_lost_meaning_is_refused(text, message):
    with pytest.raises(sinrlab.InputError, match=message):
        gains_of(saved(text))


@pytest.mark.parametrize("heading", ["macro,cell,user", "PU,SU1,SU2"])
def test_whole_numbers_under_the_names_of_links_are_gains(heading):
    assert gains_of(saved(f"{heading}\n51,90,102\n99,57,96\n105,92,64"))[0].tolist() == [
        51,
        90,
        102,
    ]


def test_one_gain_with_a_decimal_comma_is_not_a_label_and_a_gain():
    assert gains_of(saved("a\n1,6")).tolist() == [[1.6]]


def test_keys_decide_what_the_file_leaves_open():
    assert gains_of(saved("1,1,1.0\n1,2,0.02\n2,2,0.8"), format="edges", rows=None).tolist() == [
        [1, 0.02],
        [0, 0.8],
    ]
    assert gains_of("g.txt", format="matrix").shape == (3, 3)
    with pytest.raises(sinrlab.InputError, match="starts with the transmitter"):
        gains_of("g.txt", format="edges", rows="receiver")
    assert (gains_of(saved(EDGES.to_csv()), rows="receiver") == MATRIX).all()
    assert (gains_of([list(path) for path in PATHS], format="edges") == MATRIX).all()
    assert gains_of(saved("1,0.7,0.9\n2,0.2,0.5\n3,0.3,0.1"), labels="none")[:, 0].tolist() == [
        1,
        2,
        3,
    ]
    assert gains_of(saved("0,1,2\n1,5,0.1\n2,0.2,5"), labels="both").tolist() == [
        [5, 0.1],
        [0.2, 5],
    ]
    assert gains_of(saved("1,2,3\n4,5,6\n7,8,9"))[0].tolist() == [1, 2, 3]
    assert (gains_of(saved(FRAME.to_json()), order="by_column") == MATRIX).all()
    assert (gains_of(saved(FRAME.to_json(orient="index")), order="by_row") == MATRIX).all()


@pytest.mark.parametrize("blank", ["", "NaN", "NA", "#N/A", "-"])
def test_a_blank_is_no_path_only_when_that_is_said(blank):
    saved("-10,?,?\n?,0,-20\n?,?,10".replace("?", blank))
    expected = np.array([[0.1, 0, 0], [0, 1, 0.01], [0, 0, 10]])
    assert gains_of("g.txt", scale="db", missing="no_path") == pytest.approx(expected)
    with pytest.raises(sinrlab.InputError, match='missing = "no_path"'):
        gains_of("g.txt", scale="db")
    assert gains_of(saved(f"1,0.5\n0.5,{blank}"), missing="no_path").tolist() == [
        [1, 0.5],
        [0.5, 0],
    ]


def test_one_row_of_the_matrix_in_each_json_node():
    rows = MATRIX.tolist()
    by_name = FRAME[list("cab")].to_dict("index")
    for nodes in (
        [{"gain": row} for row in rows],
        [{"id": number, "gain": row, "position": [1, 2, 3]} for number, row in enumerate(rows)],
        [{"id": number, "gain": row[::-1]} for number, row in zip((3, 2, 1), rows, strict=True)],
        [{"id": name, "gain": row} for name, row in by_name.items()],
        {name: {"gain": row} for name, row in by_name.items()},
    ):
        saved(json.dumps({"nodes": nodes, "links": []}))
        assert (gains_of("g.txt", variable="nodes.gain") == MATRIX).all()
    with pytest.raises(sinrlab.InputError, match="are its rows, set variable"):
        gains_of(saved(json.dumps({"nodes": [{"gain": row} for row in rows]})))


def test_batches_in_text():
    batch = np.array([MATRIX * k for k in range(1, 10)])
    pd.DataFrame(batch.reshape(9, 9)).to_csv("rows.csv")
    np.savetxt("columns.txt", batch.transpose(0, 2, 1).reshape(9, 9).T)
    assert (gains_of("rows.csv", index=4, order="by_row") == batch[4]).all()
    assert (gains_of("columns.txt", index=4, index_axis=1, order="by_column") == batch[4]).all()
    with pytest.raises(sinrlab.InputError, match='order = "by_row"'):
        gains_of("rows.csv", index=4)
    saved(f"G(:,:,1) =\n{ROWS}G(:,:,2) =\n1.0e+03 *\n{ROWS}")
    assert gains_of("g.txt", index=1, index_axis=2) == pytest.approx(1e3 * MATRIX)
    pd.concat(
        [
            EDGES.assign(channel=channel, drop=k, gain=EDGES.gain * channel * k)
            for channel in (1, 2)
            for k in (1, 3)
        ]
    ).to_csv("e.csv")
    assert gains_of("e.csv", 2, index=1) == pytest.approx(np.array([3 * MATRIX, 6 * MATRIX]))


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_text_is_unpacked(packer):
    Path("g.csv.z").write_bytes(packer.compress(ROWS.encode("utf-16")))
    assert (gains_of("g.csv.z") == MATRIX).all()
    Path("g.csv.z").write_bytes(packer.compress(ROWS.encode())[:-9])
    with pytest.raises(sinrlab.InputError, match="damaged"):
        gains_of("g.csv.z")


def test_matrix_market_as_scipy_writes_it():
    for matrix in (MATRIX, MATRIX + MATRIX.T, 1j * MATRIX):
        for stored in (matrix, scipy.sparse.coo_array(matrix)):
            scipy.io.mmwrite("g.mtx", stored)
            assert gains_of("g.mtx", scale="amplitude") == pytest.approx(abs(matrix) ** 2)


def test_what_may_mislead_draws_a_warning():
    assert codes(scenario_with(saved("G =\n1.0e-06 *\n1.0000 0.0000\n0.0200 1.0000"))) == [
        "rounded_to_zero"
    ]
    assert codes(scenario_with(saved("G =\n1.0e-06 *\n1.0000 0\n0.0200 1.0000"))) == []
    assert codes(scenario_with(saved(f"Gains in dB\n{ROWS}"))) == ["scale_suspect"]
    assert codes(scenario_with("g.txt", scale="db")) == []
