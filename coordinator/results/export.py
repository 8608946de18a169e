"""A trace as arrays in a user's units, and as CSV, .npz or .mat."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, BinaryIO

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array, Value
from ...nodes.system.atomic import remove_abandoned_partials, writing
from ...nodes.system.capacity import Need, require_disk, require_memory
from ..log.trace import Trace, TraceHeader
from .metrics.allocation import POINTS, Evaluator, Snapshot
from .metrics.definitions import POINT_METRICS, figures_of

_DISK_PER_BYTE = {"csv": 2.5, "npz": 2, "mat": 1}
FORMATS = tuple(_DISK_PER_BYTE)
_MOST_MAT_BYTES = 2**31
# Columns keep their places from release to release, so any others come last.
_FIRST_COLUMNS = ("power_dbm", "sinr_db", "interference_dbm", "utility", "violation")


def _figures(evaluator: Evaluator, header: TraceHeader, records: Value) -> dict[str, Value]:
    slots, monitors = (
        records["slot"].astype(np.int64),
        len(evaluator.timeline.active(0)) - header.links,
    )
    shapes = {
        None: (),
        "links": (header.channels, header.links),
        "monitors": (header.channels, monitors),
    }
    has_bandwidth = evaluator.timeline.planned_at(0).bandwidth is not None
    series: dict[str, Value] = {
        prefix + own.key: np.full(
            (len(slots), *((1, header.links) if own.summed else shapes[own.along])), np.nan
        )
        for prefix in POINTS.values()
        for own in POINT_METRICS.values()
        if (evaluator.solves or not own.needs_optimum)
        and 0 not in shapes[own.along]
        and (has_bandwidth or not own.needs_bandwidth)
    }
    first = 0
    while first < len(slots):
        span = evaluator.timeline.span_at(int(slots[first]))
        part = slice(first, first := int(np.searchsorted(slots, span.end)))
        for point, at in (
            evaluator.points(span, Snapshot.of(header, records[part])).items()
            if span.members
            else ()
        ):
            for key, values in figures_of(at).items():
                chosen = {
                    "links": span.members,
                    "monitors": [own - header.links for own in span.monitors],
                }
                place = (
                    part
                    if (along := POINT_METRICS[key].along) is None
                    else (part, slice(None), chosen[along])
                )
                series[POINTS[point] + key][place] = values
    return series


def series_of(evaluator: Evaluator, trace: Trace, records: Value) -> dict[str, Array]:
    """`[slot]` or `[slot, link]` arrays, with a last axis for many channels. NaN marks a link that is not a member."""
    header, figures = trace.header, _figures(evaluator, trace.header, records)
    series: dict[str, Value] = {"slot": records["slot"].astype(np.int64)}
    series |= {
        prefix + key: figures[prefix + key] for prefix in POINTS.values() for key in _FIRST_COLUMNS
    }
    series |= {name: header.column(records, name) for name in header.columns if name != "power"}
    series |= {"on_air_mw": header.column(records, "power"), "excess_db": figures["excess_db"]}
    series |= {
        name: records[name] for name in ("residual", "gradient_error", "dual_gradient_error")
    }
    # A rule's own variable keeps its name, should a later metric have the same.
    series |= {name: values for name, values in figures.items() if name not in series}
    return {
        name: np.ascontiguousarray(
            array
            if array.ndim == 1
            else array[:, 0]
            if array.shape[1] == 1
            else array.swapaxes(1, 2)
        )
        for name, array in series.items()
    }


def series_blocks(evaluator: Evaluator, trace: Trace, every: int) -> Iterator[dict[str, Array]]:
    for records in trace.blocks():
        if len(chosen := records[records["slot"] % every == 0]):
            yield series_of(evaluator, trace, chosen)


def _size(evaluator: Evaluator, trace: Trace, every: int) -> int:
    """Of the series, in bytes."""
    if not trace.count:
        raise InputError(f"{trace.path}: the trace has no record yet")
    return -(-trace.count // every) * sum(
        array.nbytes for array in series_of(evaluator, trace, trace.at([0])).values()
    )


def all_series(evaluator: Evaluator, trace: Trace, every: int = 1) -> dict[str, Array]:
    require_memory(Need(2 * _size(evaluator, trace, every), "every"))
    blocks = list(series_blocks(evaluator, trace, every))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _write_csv(file: BinaryIO, blocks: Iterator[dict[str, Array]]) -> None:
    for number, block in enumerate(blocks):
        if number == 0:
            names = [
                "_".join([name, *(str(index + 1) for index in place)])
                for name, array in block.items()
                for place in np.ndindex(array.shape[1:])
            ]
            file.write(f"{','.join(names)}\n".encode())
        rows = np.column_stack([array.reshape(len(array), -1) for array in block.values()]).tolist()
        file.writelines(
            f"{row[0]:.0f},{','.join(map(repr, row[1:]))}\n".replace("nan", "").encode()
            for row in rows
        )


def _write_npz(
    out: BinaryIO, folder: Path, blocks: Iterator[dict[str, Array]], length: int
) -> None:
    """Each array goes through a file of its own, so that memory does not grow with the run."""
    header: Any = np.lib.format
    with ExitStack() as scratch, zipfile.ZipFile(out, "w") as archive:
        parts: dict[str, IO[bytes]] = {}
        for block in blocks:
            for name, array in block.items():
                if name not in parts:
                    # It has no name, so not even a killed export leaves it behind.
                    parts[name] = scratch.enter_context(TemporaryFile(dir=folder))
                    layout = header.header_data_from_array_1_0(array)
                    layout["shape"] = (length, *array.shape[1:])
                    header.write_array_header_1_0(parts[name], layout)
                parts[name].write(array.tobytes())
        for name, part in parts.items():
            part.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(part, member)


def export(
    evaluator: Evaluator, trace: Trace, path: Path, kind: str, every: int, overwrite: bool
) -> None:
    size, length = _size(evaluator, trace, every), -(-trace.count // every)
    if kind == "mat" and length * trace.header.links * trace.header.channels * 8 >= _MOST_MAT_BYTES:
        raise InputError("this run is too long for a .mat file; thin it with --every, or use .npz")
    remove_abandoned_partials(path.parent)  # They may hold the space that is needed.
    require_disk(path.parent, Need(size * _DISK_PER_BYTE[kind], "every"))
    with writing(path, overwrite) as file:
        if kind == "csv":
            _write_csv(file, series_blocks(evaluator, trace, every))
        elif kind == "npz":
            _write_npz(file, path.parent, series_blocks(evaluator, trace, every), length)
        else:
            import_module("scipy.io").savemat(
                file, all_series(evaluator, trace, every), oned_as="column"
            )
