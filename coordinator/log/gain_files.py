"""The gains that a run folder keeps, so that it needs no file outside itself."""

from pathlib import Path

import numpy as np

from ...nodes.system.atomic import writing
from ..scenario.model import Scenario
from ..scenario.store import stored_gains_name


def gain_file_names(scenario: Scenario) -> list[str]:
    return list(dict.fromkeys(["gains.npy", stored_gains_name(scenario)]))


def write_gain_files(folder: Path, scenario: Scenario) -> None:
    with writing(folder / "gains.npy") as file:
        np.save(file, scenario.gains)
    if (recording := scenario.recording) is not None:
        shape = (recording.samples, *recording.ever.shape[scenario.channels == 1 :])
        with writing(folder / stored_gains_name(scenario)) as file:
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
            for block in recording.blocks():
                file.write(block.astype("<f8", copy=False).tobytes())
    elif scenario.cells is not None:
        with writing(folder / stored_gains_name(scenario)) as file:
            np.save(file, scenario.cells.by_station(scenario.gains))
