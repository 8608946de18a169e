"""A trace as arrays in a user's units, and as CSV, .npz or .mat."""

import zipfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import DB_PER_NEPER, Array, Value
from ..log.trace import Trace
from ..radio.timeline import Timeline
from ..scenario.units import to_db
from .summary import POINTS, point_of

FORMATS = ("csv", "npz", "mat")
_MOST_MAT_BYTES = 2**31


def series_of(timeline: Timeline, trace: Trace, records: Value) -> dict[str, Array]:
    """`[slot]` or `[slot, link]` arrays, with a last axis for many channels. NaN marks a link that is not a member."""
    header, slots = trace.header, records["slot"].astype(np.int64)
    own = header.column(records, "y")
    series: dict[str, Value] = {"slot": slots}
    for prefix in POINTS.values():
        series |= {
            f"{prefix}{name}": np.full(own.shape, np.nan) for name in ("power_dbm", "sinr_db", "interference_dbm")
        }
        series |= {f"{prefix}{name}": np.full(len(slots), np.nan) for name in ("utility", "violation")}
    first = 0
    while first < len(slots):
        span = timeline.span_at(int(slots[first]))
        part = slice(first, first := int(np.searchsorted(slots, span.end)))
        for point, prefix in POINTS.items() if span.members else ():
            y, z = point_of(header, records[part], point, span)
            with np.errstate(all="ignore"):
                sinr = span.network.sinr(np.exp(y))
                series[f"{prefix}power_dbm"][part, :, span.members] = DB_PER_NEPER * y
                series[f"{prefix}sinr_db"][part, :, span.members] = to_db(sinr)
                series[f"{prefix}interference_dbm"][part, :, span.members] = to_db(span.network.interference(np.exp(y)))
                series[f"{prefix}utility"][part] = span.network.utility(sinr)
                series[f"{prefix}violation"][part] = span.network.violation(y, z)
    series |= {name: header.column(records, name) for name in header.columns if name != "power"}
    series["on_air_mw"] = header.column(records, "power")
    series |= {name: records[name] for name in ("excess_db", "residual", "gradient_error", "dual_gradient_error")}
    return {
        name: np.ascontiguousarray(
            array if array.ndim == 1 else array[:, 0] if header.channels == 1 else array.swapaxes(1, 2)
        )
        for name, array in series.items()
    }


def series_blocks(timeline: Timeline, trace: Trace, every: int) -> Iterator[dict[str, Array]]:
    for records in trace.blocks():
        if len(chosen := records[records["slot"] % every == 0]):
            yield series_of(timeline, trace, chosen)


def all_series(timeline: Timeline, trace: Trace, every: int = 1) -> dict[str, Array]:
    if not (blocks := list(series_blocks(timeline, trace, every))):
        raise InputError(f"{trace.path}: the trace has no record yet")
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _write_csv(path: Path, blocks: Iterator[dict[str, Array]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, block in enumerate(blocks):
            if number == 0:
                names = [
                    "_".join([name, *(str(index + 1) for index in place)])
                    for name, array in block.items()
                    for place in np.ndindex(array.shape[1:])
                ]
                file.write(",".join(names) + "\n")
            rows = np.column_stack([array.reshape(len(array), -1) for array in block.values()]).tolist()
            file.writelines(f"{row[0]:.0f},{','.join(map(repr, row[1:]))}\n".replace("nan", "") for row in rows)


def _write_npz(path: Path, blocks: Iterator[dict[str, Array]], length: int) -> None:
    """Each array goes through a file of its own, so that memory does not grow with the run."""
    header: Any = np.lib.format
    with TemporaryDirectory(dir=path.parent) as scratch, zipfile.ZipFile(path, "w") as archive:
        parts: dict[str, Path] = {}
        for block in blocks:
            for name, array in block.items():
                new = name not in parts
                with parts.setdefault(name, Path(scratch, str(len(parts)))).open("ab") as file:
                    if new:
                        layout = header.header_data_from_array_1_0(array) | {"shape": (length, *array.shape[1:])}
                        header.write_array_header_1_0(file, layout)
                    file.write(array.tobytes())
        for name, part in parts.items():
            archive.write(part, f"{name}.npy")


def export(timeline: Timeline, trace: Trace, path: Path, kind: str, every: int = 1) -> None:
    """The file appears whole or not at all."""
    if not trace.count:
        raise InputError(f"{trace.path}: the trace has no record yet")
    length = -(-trace.count // every)
    if kind == "mat" and length * trace.header.links * trace.header.channels * 8 >= _MOST_MAT_BYTES:
        raise InputError("this run is too long for a .mat file; thin it with --every, or use .npz")
    partial = path.with_name(f"{path.name}.partial")
    try:
        if kind == "csv":
            _write_csv(partial, series_blocks(timeline, trace, every))
        elif kind == "npz":
            _write_npz(partial, series_blocks(timeline, trace, every), length)
        else:
            with partial.open("wb") as file:
                import_module("scipy.io").savemat(file, all_series(timeline, trace, every), oned_as="column")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
