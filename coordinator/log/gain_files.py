"""The gains that a run folder keeps, so that it needs no file outside itself."""

from pathlib import Path

import numpy as np

from ...nodes.system.atomic import writing
from ..radio.recording import Recording
from ..scenario.model import Scenario
from ..scenario.store import stored_gains_name

_FIRST_GAINS = "gains.npy"
"""The gains between the links at slot 0, which every run folder has."""


def gain_file_names(scenario: Scenario) -> list[str]:
    """The files that `write_gain_files` writes."""
    stored = stored_gains_name(scenario)
    return [_FIRST_GAINS] if stored == _FIRST_GAINS else [_FIRST_GAINS, stored]


def write_gain_files(folder: Path, scenario: Scenario) -> None:
    """Writes the gains at slot 0, and also a recorded series or the gains to stations, if any."""
    with writing(folder / _FIRST_GAINS) as file:
        np.save(file, scenario.gains)
    if scenario.recording is not None:
        _write_series(folder / stored_gains_name(scenario), scenario.recording)
    elif scenario.cells is not None:
        with writing(folder / stored_gains_name(scenario)) as file:
            np.save(file, scenario.cells.by_station(scenario.gains))


def _write_series(path: Path, recording: Recording) -> None:
    """Writes a .npy file block by block, since a series may not fit into memory."""
    channels, rows, columns = recording.ever.shape
    sample_shape = (rows, columns) if channels == 1 else (channels, rows, columns)
    header = {"descr": "<f8", "fortran_order": False, "shape": (recording.samples, *sample_shape)}
    with writing(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in recording.blocks():
            file.write(block.astype("<f8", copy=False).tobytes())
