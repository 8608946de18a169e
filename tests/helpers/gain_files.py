"""Helpers for the tests of the readers."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import scipy.sparse

import sinrlab.launch as sinrlab

MATRIX = np.array([[1.5, 0.02, 3e-5], [0.25, 2.0, 0.0], [0.125, 0.5, 12.0]])
LIMITS = {"noise": "0 dBm", "p_max": "0 dBm"}


def scenario_with(gains, channels=1, **keys):
    channel = {"gains": gains, "rows": "transmitter"} | keys
    return sinrlab.scenario({"channels": channels, "channel": channel, "defaults": LIMITS})


def gains_of(gains, channels=1, **keys):
    return scenario_with(gains, channels, **keys).gains


def saved(text, name="g.txt"):
    Path(name).write_text(text, "utf-8")
    return name


def codes(scenario):
    return [note.code for note in scenario.notes]


def workbook(name="g.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return name


def _store_v73(group, name, value):
    kind = "double"
    if isinstance(value, dict):
        item = group.create_group(name)
        kind = "struct"
        for field, member in value.items():
            _store_v73(item, field, member)
    elif isinstance(value, list):
        references = group.file.require_group("#refs#")
        column = [[_store_v73(references, str(len(references)), part).ref] for part in value]
        item = group.create_dataset(name, data=column, dtype=h5py.ref_dtype)
        kind = "cell"
    elif scipy.sparse.issparse(value):
        item = group.create_group(name)
        item.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    else:
        array = np.atleast_2d(value).T
        is_complex = array.dtype.kind == "c"
        stored = (
            np.rec.fromarrays([array.real, array.imag], names="real,imag") if is_complex else array
        )
        item = group.create_dataset(name, data=stored)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_v73(name, **variables):
    """Save as MATLAB v7.3 does, with dictionaries as structs and lists as cell arrays."""
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            _store_v73(file, key, value)
