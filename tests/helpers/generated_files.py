"""Random files of gains as people save them, each with the gains that it is meant to hold."""

import csv
import io
import json
import random
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import openpyxl
import pandas as pd
import scipy.io
import scipy.sparse
from gain_files import save_v73

PLAIN_NAMES = [
    ["north", "south", "east", "west", "centre", "roof"],
    list("ABCDEF"),
    list("UVWXYZ"),
    [f"L{number}" for number in range(1, 7)],
    ["PU", "SU1", "SU2", "SU3", "SU4", "SU5"],
    ["Link 1", "Link 2", "Link 3", "Link 4", "Link 5", "Link 6"],
    ["Küche", "Büro", "Flur", "Bad", "Hof", "Dach"],
]
# Ordinary names that are also words which the readers know.
KEYWORD_NAMES = [
    ["Home", "Office", "Lab", "Garage", "Garden", "Attic"],
    ["Source", "Relay", "Destination", "Jammer", "Eve", "Sink"],
    ["macro", "cell", "user", "device", "node", "AP"],
    ["Server", "Client", "Best", "Station", "Net", "Label"],
    ["Power", "Noise", "Time", "Height", "Weight", "X"],
    ["Notes", "Name", "Target", "Sender", "Channel", "Gain"],
    ["NA", "EU", "None", "DB", "No", "To"],
    ["Total", "Mean", "All", "Sum", "Shell", "Esso"],
    ["Home", "AP1", "AP2", "AP3", "AP4", "AP5"],
    ["PAR1", "PAR2", "LON1", "LON2", "lat", "lon"],
]
SUMMARY_NAMES = {"Total", "Mean", "All", "Sum"}
CORNERS = ["", "", "", "link", "name", "id", "Tx/Rx", "from/to", "G", "site", "#", "dB"]
REMARKS = [
    *("Gains at 2.4 GHz", "Spreading factor 1000", "Experiment 3", "Path loss table", "Run 7"),
    *("Area 1000 x 1000 m", "1000 x 1000 m square", "Averaged 1000 times", "Home network"),
    *("Noise power measured", "Roll-off factor 0.1", "Measured on 2024-05-03", "Map scale 1000"),
    *("Positions in units of 1000 m", "Bandwidth 2*10^7 Hz", "From source to target", "seed=42"),
    *("[draft]", "{site A}", "*** results ***", "Floor 2", "Serving cell", "v1.2", "tx rx gain"),
]


class Case(NamedTuple):
    file: str
    channel: dict
    """The keys of `[channel]` beside the file's name."""
    gains: np.ndarray
    """Linear, `[transmitter, receiver]`."""
    has_one_reading: bool
    """Whether its structure leaves no doubt, so that it must be read."""


def _numbers(chance):
    """A matrix as it is written, its scale, its linear gains, and whether the direct gains lead."""
    size = chance.choice([2, 2, 3, 3, 3, 4, 5, 6])
    generator = np.random.default_rng(chance.getrandbits(32))
    losses = generator.uniform(80, 115, (size, size))
    direct_gains_lead = chance.random() < 0.7
    np.fill_diagonal(losses, generator.uniform(50, 75 if direct_gains_lead else 100, size))
    scale = chance.choice(["loss_db", "loss_db", "db", "linear"])
    if scale == "linear":
        gains = 10 ** (-losses / 10) * chance.choice([1, 1e6])
        written = np.array([[float(f"{gain:.4e}") for gain in row] for row in gains])
        return written, scale, written, direct_gains_lead
    losses = losses.round().astype(int) if chance.random() < 0.6 else losses.round(1)
    written = losses if scale == "loss_db" else -losses
    return written, scale, 10 ** (-losses / 10), direct_gains_lead


def _labels(chance, size, numbers_allowed):
    kind = chance.random()
    if numbers_allowed and kind < 0.15:
        first = chance.choice([0, 1])
        return [str(first + step) for step in range(size)], False
    if numbers_allowed and kind < 0.25:
        return [str(number) for number in chance.sample(range(2, 400), size)], False
    if kind < 0.55:
        return chance.choice(PLAIN_NAMES)[-size:], False
    return chance.sample(chance.choice(KEYWORD_NAMES), size), True


def _table(chance, written, direct_gains_lead):
    """Rows of cells, and whether they have only one reading."""
    size = len(written)
    rows = written.tolist()
    layout = chance.choice(["bare", "both", "both", "both", "reordered", "columns", "rows", "R"])
    labels, has_keywords = _labels(chance, size, layout in ("both", "reordered", "R"))
    if layout == "bare":
        return rows, True
    if layout == "columns":
        return [labels, *rows], direct_gains_lead or not has_keywords
    order = chance.sample(range(size), size) if layout == "reordered" else range(size)
    heading = [labels[column] for column in order]
    body = [
        [label, *(row[column] for column in order)] for label, row in zip(labels, rows, strict=True)
    ]
    might_be_summary = bool({labels[-1], heading[-1]} & SUMMARY_NAMES)
    has_one_reading = direct_gains_lead or not might_be_summary
    if layout == "rows":
        return body, has_one_reading
    corner = [] if layout == "R" else [chance.choice(CORNERS)]
    return [[*corner, *heading], *body], has_one_reading


def _save_text(chance, stem, rows):
    delimiter = chance.choice([",", ",", ";", "\t", " "])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    has_decimal_commas = delimiter == ";" and chance.random() < 0.5
    padding = delimiter * (len(rows[-1]) - 1) if chance.random() < 0.3 else ""
    if chance.random() < 0.35:
        text.write(chance.choice(REMARKS) + padding + "\n" + chance.choice(["", "", "\n"]))
    if chance.random() < 0.3:
        text.write(chance.choice(["# ", "% ", "#"]) + chance.choice(REMARKS) + "\n")
    if chance.random() < 0.02:
        text.write("# name: office\n# type: path loss\n")
    for row in rows:
        writer.writerow(
            [str(cell).replace(".", ",") if has_decimal_commas else cell for cell in row]
        )
    if chance.random() < 0.15:
        text.write(chance.choice(["", "# "]) + chance.choice(REMARKS) + "\n")
    name = f"{stem}.csv"
    Path(name).write_text(text.getvalue(), chance.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return name


def _save_workbook(chance, stem, rows):
    book = openpyxl.Workbook()
    if chance.random() < 0.4:
        book.active.append([chance.choice(REMARKS)])
    margin = [None] * chance.choice([0, 0, 1])
    for row in rows:
        book.active.append(margin + [None] * (len(rows[-1]) - len(row)) + row)
    if chance.random() < 0.3:
        book.create_sheet("About").append(["noise", -90])
    book.save(f"{stem}.xlsx")
    return f"{stem}.xlsx"


def _save_frame(chance, stem, written):
    labels, _ = _labels(chance, len(written), True)
    frame = pd.DataFrame(written, index=labels, columns=labels)
    if chance.random() < 0.3:
        frame = frame[chance.sample(labels, len(labels))]
    if chance.random() < 0.5:
        content = frame.to_dict("split")
        Path(f"{stem}.json").write_text(json.dumps(content))
        return f"{stem}.json", labels
    frame = frame.rename(index=lambda label: label.replace(" ", "_"))
    frame = frame.rename(columns=lambda label: label.replace(" ", "_"))
    frame.index.name = chance.choice([None, "link", "site"])
    Path(f"{stem}.txt").write_text(frame.to_string(float_format=str), "utf-8")
    return f"{stem}.txt", labels


def _save_edges(chance, stem, written):
    labels = chance.choice([*PLAIN_NAMES, *KEYWORD_NAMES[:6], list("123456")])
    rows = [[labels[tx], labels[rx], gain.item()] for (tx, rx), gain in np.ndenumerate(written)]
    heading = chance.choice([["tx", "rx", "value"], ["source", "target", "weight"]])
    return _save_text(chance, stem, [heading, *rows])


def store_hdf5(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            store_hdf5(group.create_group(name), value)
        else:
            group[name] = value


def octave_text(variables):
    text = ""
    for name, value in variables.items():
        text += f"# name: {name}\n"
        if isinstance(value, dict):
            text += f"# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
            text += octave_text(value)
        else:
            rows = np.atleast_2d(value).tolist()
            text += f"# type: matrix\n# rows: {len(rows)}\n# columns: {len(rows[0])}\n"
            text += "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return text


def _save_variables(chance, stem, written):
    """The gains at the top level of a file, beside parameters that may hold square matrices."""
    others = {
        "K": len(written),
        "noise": np.ones(len(written)),
        "params": {"K": 3, "R": np.eye(2) + 0.5},
        "setup": {"antenna": {"R": np.eye(len(written)) + 0.25}},
    }
    variables = {name: others[name] for name in chance.sample(list(others), chance.randint(0, 3))}
    variables[chance.choice(["G", "H", "gains", "zeta"])] = written.astype(float)
    kind = chance.choice(["v5", "v5", "v73", "h5", "json", "octave", "npz"])
    name = stem + {"v5": ".mat", "v73": ".mat", "octave": ".txt"}.get(kind, f".{kind}")
    if kind == "v5":
        scipy.io.savemat(name, variables, do_compression=chance.random() < 0.5)
    elif kind == "v73":
        save_v73(name, **variables)
        with open(name, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")
    elif kind == "h5":
        with h5py.File(name, "w") as file:
            store_hdf5(file, variables)
    elif kind == "json":
        Path(name).write_text(json.dumps(variables, default=np.ndarray.tolist))
    elif kind == "octave":
        Path(name).write_text(octave_text(variables))
    else:
        np.savez(name, **variables)
    return name


def _save_plain(chance, stem, written):
    kind = chance.choice(["npy", "mtx", "sparse", "printed"])
    if kind == "npy":
        np.save(f"{stem}.npy", written)
        return f"{stem}.npy"
    if kind == "mtx":
        scipy.io.mmwrite(f"{stem}.mtx", scipy.sparse.coo_array(written))
        return f"{stem}.mtx"
    if kind == "sparse":
        scipy.io.savemat(f"{stem}.mat", {"G": scipy.sparse.csc_array(written.astype(float))})
        return f"{stem}.mat"
    Path(f"{stem}.txt").write_text(f"# {chance.choice(REMARKS)}\nG = {written.tolist()}\n")
    return f"{stem}.txt"


def generated_case(seed):
    """Writes one file into the current folder."""
    chance = random.Random(seed)
    stem = f"case{seed}"
    written, scale, gains, direct_gains_lead = _numbers(chance)
    has_one_reading = True
    kind = chance.random()
    if kind < 0.72:
        rows, has_one_reading = _table(chance, written, direct_gains_lead)
        name = (_save_text if kind < 0.64 else _save_workbook)(chance, stem, rows)
    elif kind < 0.8:
        name, labels = _save_frame(chance, stem, written)
        has_one_reading = direct_gains_lead or not SUMMARY_NAMES & set(labels)
    elif kind < 0.85:
        name = _save_edges(chance, stem, written)
    elif kind < 0.96:
        name = _save_variables(chance, stem, written)
    else:
        name = _save_plain(chance, stem, written)
    return Case(name, {"rows": "transmitter", "scale": scale}, gains, has_one_reading)
