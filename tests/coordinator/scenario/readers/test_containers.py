"""Gains in binary files with names inside, and files that would not fit in memory."""

import gzip
import json
import os
import struct
import sys
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gain_files import MATRIX, codes, gains_of, save_v73, saved, scenario_with, workbook
from generated_files import octave_text, store_hdf5

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.readers import gain_file
from sinrlab.coordinator.scenario.readers.binary import matlab

SPARSE = scipy.sparse.csc_array(MATRIX)


def save_v7(name, **variables):
    def stored(value):
        if not isinstance(value, list):
            return value
        cell = np.empty(len(value), object)
        for index, item in enumerate(value):
            cell[index] = item
        return cell

    scipy.io.savemat(
        name, {key: stored(value) for key, value in variables.items()}, do_compression=True
    )


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_structs_cells_and_sparse_matrices(save):
    save("g.mat", K=2, net={"inner": {"G": MATRIX}, "noise": 1e-3})
    read = scenario_with("g.mat")
    assert (read.gains == MATRIX).all()
    assert (read.read.gains.variable, read.read.gains.passed_over) == (
        "net.inner.G",
        ("K (1x1)", "net.noise (1x1)"),
    )
    with pytest.raises(sinrlab.InputError, match=r"choose from net\.inner\.G"):
        gains_of("g.mat", variable="net")
    save("g.mat", K=2, C=[MATRIX, 2 * MATRIX])
    assert (gains_of("g.mat", index=1) == 2 * MATRIX).all()
    assert (gains_of("g.mat", variable="C{2}") == 2 * MATRIX).all()
    assert (gains_of("g.mat", 2) == [MATRIX, 2 * MATRIX]).all()
    save("g.mat", G=SPARSE, D=MATRIX + 9)
    with pytest.raises(sinrlab.InputError, match=r"candidates: (?=.*G \(3x3\))(?=.*D \(3x3\))"):
        gains_of("g.mat")
    assert (gains_of("g.mat", variable="G") == MATRIX).all()
    with pytest.raises(sinrlab.InputError, match="row 2, column 3 is not listed"):
        gains_of("g.mat", variable="G", scale="db")
    assert gains_of("g.mat", variable="G", scale="db", missing="no_path")[1, 2] == 0
    save("g.mat", K=2, N=3)
    with pytest.raises(sinrlab.InputError, match="no numeric matrix, only K"):
        gains_of("g.mat")


def save_hdf5(name, **variables):
    with h5py.File(name, "w") as file:
        store_hdf5(file, variables)


def save_json(name, **variables):
    saved(json.dumps(variables, default=np.ndarray.tolist), name)


def save_octave(name, **variables):
    saved(octave_text(variables), name)


@pytest.mark.parametrize("save", [save_v7, save_v73, save_hdf5, save_json, save_octave])
def test_the_one_matrix_at_the_top_level_wins(save):
    save("g.mat", params={"K": 3, "R": np.eye(2)}, G=MATRIX)
    scenario = scenario_with("g.mat")
    assert (scenario.gains == MATRIX).all()
    assert "params.R (2x2)" in scenario.read.line.replace("/", ".")
    assert gains_of("g.mat", variable="params.R").tolist() == [[1, 0], [0, 1]]
    for variables in ({"G": MATRIX, "D": MATRIX}, {"a": {"G": MATRIX}, "b": {"c": {"G": MATRIX}}}):
        save("g.mat", **variables)
        with pytest.raises(sinrlab.InputError, match="several candidates"):
            gains_of("g.mat")


def test_a_dot_in_a_name_does_not_make_it_a_field():
    for save in (np.savez, save_hdf5, save_json):
        save("g.npz", **{"D": MATRIX + 9, "gain_2.4GHz": MATRIX})
        with pytest.raises(sinrlab.InputError, match="several candidates"):
            gains_of("g.npz")


def test_a_cell_beside_the_matrix_is_passed_over_even_if_it_is_too_large(monkeypatch):
    save_v7("g.mat", G=MATRIX, history=[MATRIX + 1, MATRIX + 2])
    assert (gains_of("g.mat") == MATRIX).all()
    monkeypatch.setattr(matlab, "_MOST_BYTES_TO_LOOK_INTO", 100)
    assert scenario_with("g.mat").read.gains.passed_over == ("history",)
    save_v7("g.mat", history=[MATRIX + 1, MATRIX + 2])
    with pytest.raises(sinrlab.InputError, match="too large to unpack"):
        gains_of("g.mat")


def test_a_cell_of_rows_is_a_matrix_on_request():
    save_v7("g.mat", C=list(MATRIX))
    assert (gains_of("g.mat", variable="C") == MATRIX).all()


@pytest.mark.parametrize("kind", ["cell", "struct", "sparse matrix"])
@pytest.mark.parametrize("marks", [{"OCTAVE_EMPTY_MATRIX": 1}, {}])
def test_an_empty_or_unknown_octave_variable_is_passed_over(kind, marks):
    with h5py.File("g.h5", "w") as file:
        file.update({"G/type": np.bytes_("matrix"), "G/value": MATRIX.T})
        file.update({"c/type": np.bytes_(kind), "c/value": [0, 0]})
        file["G"].attrs["OCTAVE_NEW_FORMAT"] = 1
        file["c"].attrs.update({"OCTAVE_NEW_FORMAT": 1} | marks)
    assert (gains_of("g.h5") == MATRIX).all()


def test_a_compression_that_h5py_lacks_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("g.h5", "w") as file:
        blosc = {"compression": 32001, "allow_unknown_filter": True}
        dataset = file.create_dataset("G", (3, 3), "f8", chunks=(3, 3), **blosc)
        dataset.id.write_direct_chunk((0, 0), b"packed by Blosc")
    with pytest.raises(sinrlab.InputError, match=r"compressed with Blosc.*install hdf5plugin"):
        gains_of("g.h5")


def test_what_the_manual_says_to_set_for_matlabs_h5write():
    # In MATLAB, H(i, j, k) is the gain from transmitter i to receiver j in network k.
    in_matlab = np.stack([MATRIX, 2 * MATRIX], axis=2)
    save_hdf5("g.h5", H=in_matlab.T)
    assert (gains_of("g.h5", rows="receiver", index=1) == 2 * MATRIX).all()


def test_a_struct_array_is_a_batch():
    records = np.array([(MATRIX,), (2 * MATRIX,)], dtype=[("G", object)])
    scipy.io.savemat("g.mat", {"nets": records})
    assert (
        gains_of("g.mat", variable="nets.G", index=1) == gains_of("g.mat", variable="nets(2).G")
    ).all()
    assert (gains_of("g.mat", index=1) == 2 * MATRIX).all()


def test_a_matlab_string_beside_the_gains_is_passed_over():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    scipy.io.savemat("g.mat", {"G": MATRIX})
    data = Path("g.mat").read_bytes()
    opaque = element(6, struct.pack("<II", 17, 0)) + b"".join(
        element(1, text) for text in (b"label", b"MCOS", b"string")
    )
    Path("g.mat").write_bytes(data[:128] + element(14, opaque + data[128:]) + data[128:])
    assert (gains_of("g.mat") == MATRIX).all()
    assert scenario_with("g.mat", variable="G").read.gains.passed_over == ("label",)


@pytest.mark.parametrize(("place", "byte"), [(176, 99), (176, 14), (145, 8)])
def test_a_wrong_type_code_or_flag_in_a_mat_file_is_refused(place, byte):
    scipy.io.savemat("g.mat", {"G": MATRIX})
    data = bytearray(Path("g.mat").read_bytes())
    data[place] = byte
    Path("g.mat").write_bytes(data)
    with pytest.raises(sinrlab.InputError, match="damaged MATLAB file"):
        gains_of("g.mat")


def test_a_version_4_mat_file_is_read():
    scipy.io.savemat("g.mat", {"G": MATRIX, "name": "x"}, format="4")
    assert (gains_of("g.mat") == MATRIX).all()


def test_a_number_beside_a_pickled_array_is_not_a_network():
    np.savez("g.npz", K=2, nets=np.array([MATRIX, None], dtype=object))
    with pytest.raises(sinrlab.InputError, match="pickled arrays are never loaded"):
        gains_of("g.npz")


@pytest.mark.parametrize("name", ["g.h5", "g.mat"])
def test_plain_hdf5_is_by_rows_whatever_its_name(name):
    with h5py.File(name, "w") as file:
        file["runs/first/G"], file["K"] = [[1, 0.5], [0.01, 1]], 2
        file["runs/loop"], file["elsewhere"] = file["runs"], h5py.ExternalLink("other.h5", "G")
    for variable in (None, "runs/first/G", "/runs/first/G", "runs.first.G"):
        assert gains_of(name, variable=variable).tolist() == [[1, 0.5], [0.01, 1]]
    with h5py.File(name, "a") as file:
        file["runs/first/G"].attrs["scale_factor"] = 1e-6
    with pytest.raises(sinrlab.InputError, match="packed by the attribute scale_factor"):
        gains_of(name)


def test_octaves_and_pandas_hdf5():
    with h5py.File("g.h5", "w") as file:
        file.update({"G/type": np.bytes_("matrix"), "G/value": MATRIX.T})
        file["G"].attrs["OCTAVE_NEW_FORMAT"] = 1
        labels = np.array([b"a", b"b", b"c"])
        file.update(
            {f"df/{key}": labels for key in ("axis0", "axis1", "block0_items")}
            | {"df/block0_values": MATRIX}
        )
        file["df"].attrs["pandas_type"], file["df/block0_values"].attrs["transposed"] = "frame", 1
    assert (gains_of("g.h5", variable="G") == MATRIX).all()
    assert (gains_of("g.h5", variable="df") == MATRIX).all()


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipys_sparse_npz(layout):
    scipy.sparse.save_npz("g.npz", SPARSE.asformat(layout))
    assert (gains_of("g.npz") == MATRIX).all()


@pytest.mark.parametrize("shape", [(1, 3, 3), (3, 3, 1), (3, 1, 3), (1, 3, 1, 3, 1)])
def test_axes_of_length_one_are_ignored(shape):
    np.save("g.npy", MATRIX.reshape(shape))
    assert (gains_of("g.npy") == MATRIX).all()
    np.save("g.npy", [MATRIX.reshape(shape), 2 * MATRIX.reshape(shape)])
    assert (gains_of("g.npy", index=1) == 2 * MATRIX).all()
    assert (gains_of("g.npy", 2) == [MATRIX, 2 * MATRIX]).all()


def test_a_cube_from_matlab_does_not_show_its_axis():
    save_v7("g.mat", H=np.stack([MATRIX + 1] * 3, axis=2))
    assert "axis_assumed" in codes(scenario_with("g.mat", index=0))
    assert codes(scenario_with("g.mat", index=0, index_axis=2)) == []


def test_the_sheet_of_gains_is_found_or_named():
    labelled = [
        ["Survey"],
        [],
        [None, None, 1, 2, 3],
        *([None, k + 1, *row] for k, row in enumerate(MATRIX.tolist())),
    ]
    links = [["name", "weight", "alpha"], ["a", 1, -1], ["b", 2, -1]]
    read = scenario_with(workbook(About=[["noise", -90]], Gains=labelled, Links=links))
    assert (read.gains == MATRIX).all()
    assert {"line 1 'Survey'", "sheet 'About'", "sheet 'Links'"} <= set(read.read.gains.passed_over)
    workbook(Distances=(MATRIX + 9).tolist(), Gains=[[1.234, "0,5"], [None, 2]])
    with pytest.raises(sinrlab.InputError, match="candidates: the sheets Distances, Gains"):
        gains_of("g.xlsx")
    assert gains_of("g.xlsx", variable="Gains", decimal=",", missing="no_path").tolist() == [
        [1.234, 0.5],
        [0, 2],
    ]
    with pytest.raises(sinrlab.InputError, match="G!B1 is a formula with no stored value"):
        gains_of(workbook(G=[[1, "=A1/10"], [0.5, 1]]), missing="no_path")


def test_a_batch_is_parsed_once_and_again_after_a_change(monkeypatch):
    parsed, parse = [], gain_file.parse_text
    monkeypatch.setattr(gain_file, "parse_text", lambda *given: parsed.append(1) or parse(*given))
    for factor in (1, 2):
        np.savetxt("g.txt", [factor * k * MATRIX.ravel() for k in (1, 2, 3)])
        os.utime("g.txt", (factor, factor))
        assert [gains_of("g.txt", index=k, order="by_row")[1, 1] for k in range(3)] == [
            2 * factor,
            4 * factor,
            6 * factor,
        ]
    assert len(parsed) == 2


def test_one_network_of_a_huge_hdf5_batch_is_read_alone():
    with h5py.File("g.h5", "w") as file:
        file.create_dataset("G", (10**10, 3, 3), "f8", chunks=(1, 3, 3))[7] = MATRIX
    assert (gains_of("g.h5", index=7) == MATRIX).all()


def _huge_npz():
    with zipfile.ZipFile("g", "w") as archive, archive.open("G.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 3, 3)}
        )


def _huge_hdf5():
    with h5py.File("g", "w") as file:
        file.create_dataset("G", (2, 10**6, 10**6), "f8", chunks=(1, 9, 9))


def _huge_workbook():
    with zipfile.ZipFile(workbook("g", G=[[1]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", bytes(2**25))


def _huge_sparse():
    with open("g", "wb") as file:
        scipy.sparse.save_npz(file, scipy.sparse.coo_array(([1.0], ([0], [0])), (10**6, 10**6)))


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("write", "keys"),
    [
        (lambda: Path("g").write_bytes(gzip.compress(bytes(2**20)) * 600), {}),
        (
            lambda: saved(
                "%%MatrixMarket matrix coordinate real general\n90000 90000 1\n1 1 1", "g"
            ),
            {},
        ),
        (
            lambda: saved(
                "# name: G\n# type: sparse matrix\n# nnz: 1\n"
                "# rows: 90000\n# columns: 90000\n1 1 1",
                "g",
            ),
            {},
        ),
        (lambda: saved("(1,1) 1\n(900000,900000) 1", "g"), {}),
        (lambda: saved("tx,rx,g\n" + "".join(f"{k},{k},1\n" for k in range(10_001)), "g"), {}),
        (lambda: scipy.io.savemat("g", {"G": scipy.sparse.eye(50_000)}, appendmat=False), {}),
        (_huge_npz, {"index": 0}),
        (_huge_hdf5, {"index": 0}),
        (_huge_workbook, {}),
        (_huge_sparse, {}),
    ],
)
def test_a_small_file_that_would_fill_the_memory_is_refused_unexpanded(write, keys):
    write()
    tracemalloc.start()
    try:
        with pytest.raises(sinrlab.InputError, match="the limit of"):
            gains_of("g", **keys)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
