"""A run's trace as series in a user's units, in memory or as a CSV, .npz or .mat file."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, BinaryIO

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import AnyArray, Array
from ....nodes.system.atomic import remove_abandoned_partials, writing
from ....nodes.system.capacity import Need, require_disk, require_memory
from ...log.trace import Trace, TraceHeader
from ...radio.timeline import Span
from ..metrics.allocation import POINTS, Snapshot
from ..metrics.evaluator import Evaluator
from ..metrics.point_metrics import POINT_METRICS, figures_of

# The disk space that each format needs while it is written, per byte of the series in memory.
_DISK_PER_BYTE = {"csv": 2.5, "npz": 2, "mat": 1}
FORMATS = tuple(_DISK_PER_BYTE)
_MOST_BYTES_PER_MAT_ARRAY = 2**31
# Columns keep their places from release to release, so any other figures come last.
_FIRST_FIGURES = ("power_dbm", "sinr_db", "interference_dbm", "utility", "violation")


def _empty_figures(evaluator: Evaluator, header: TraceHeader, length: int) -> dict[str, Array]:
    """An array of NaN for each figure that this run can have, for each of its three allocations."""
    monitors = len(evaluator.timeline.active(0)) - header.links
    has_bandwidth = evaluator.timeline.planned_at(0).bandwidth is not None
    has_energy_model = evaluator.timeline.base.links.has_energy_model.any()
    shapes: dict[str, tuple[int, ...]] = {}
    for key, metric in POINT_METRICS.items():
        if metric.needs_optimum and not evaluator.solves:
            continue
        if metric.needs_bandwidth and not has_bandwidth:
            continue
        if metric.needs_energy_model and not has_energy_model:
            continue
        if metric.along is None:
            shapes[key] = (length,)
        elif metric.along == "links":
            shapes[key] = (length, 1 if metric.summed else header.channels, header.links)
        elif monitors:
            shapes[key] = (length, header.channels, monitors)
    return {
        prefix + key: np.full(shape, np.nan)
        for prefix in POINTS.values()
        for key, shape in shapes.items()
    }


def _spans_of(evaluator: Evaluator, slots: AnyArray) -> Iterator[tuple[Span, slice]]:
    """The spans in which these rising slots lie, each with the part of `slots` that it holds."""
    start = 0
    while start < len(slots):
        span = evaluator.timeline.span_at(int(slots[start]))
        stop = int(np.searchsorted(slots, span.end))
        yield span, slice(start, stop)
        start = stop


def _figures(evaluator: Evaluator, header: TraceHeader, records: AnyArray) -> dict[str, Array]:
    """Every figure of these records, `[slot]` or `[slot, channel or 1, link or monitor]`."""
    figures = _empty_figures(evaluator, header, len(records))
    for span, rows in _spans_of(evaluator, records["slot"].astype(np.int64)):
        if not span.members:
            continue
        present = {
            "links": span.members,
            "monitors": [monitor - header.links for monitor in span.monitors],
        }
        allocations = evaluator.points(span, Snapshot.of(header, records[rows]))
        for point, allocation in allocations.items():
            for key, values in figures_of(allocation).items():
                along = POINT_METRICS[key].along
                if along is None:
                    figures[POINTS[point] + key][rows] = values
                else:
                    figures[POINTS[point] + key][rows, :, present[along]] = values
    return figures


def _channels_last(array: AnyArray) -> AnyArray:
    """`[slot, link, channel]` from `[slot, channel, link]`, without the axis of a lone channel."""
    if array.ndim == 1:
        return array
    if array.shape[1] == 1:
        return array[:, 0]
    return array.swapaxes(1, 2)


def series_of(evaluator: Evaluator, trace: Trace, records: AnyArray) -> dict[str, Array]:
    """The series of these records by name, in the order of the exported columns.

    Each is `[slot]` or `[slot, link]`, with a last axis of channels if there are several. A figure
    is NaN for a link that is not in the network.
    """
    header = trace.header
    figures = _figures(evaluator, header, records)
    series: dict[str, AnyArray] = {"slot": records["slot"].astype(np.int64)}
    for prefix in POINTS.values():
        for key in _FIRST_FIGURES:
            series[prefix + key] = figures[prefix + key]
    for name in header.columns:
        if name != "power":
            series[name] = header.column(records, name)
    series["on_air_mw"] = header.column(records, "power")
    series["excess_db"] = figures["excess_db"]
    for name in ("residual", "gradient_error", "dual_gradient_error"):
        series[name] = records[name]
    last_keys = [key for key, metric in POINT_METRICS.items() if metric.comes_last]
    last_names = {prefix + key for prefix in POINTS.values() for key in last_keys}
    for name in sorted(figures, key=lambda name: name in last_names):
        # A rule's variable keeps its name, should a later metric have the same.
        series.setdefault(name, figures[name])
    return {name: np.ascontiguousarray(_channels_last(array)) for name, array in series.items()}


def series_blocks(evaluator: Evaluator, trace: Trace, every: int) -> Iterator[dict[str, Array]]:
    """The series at the slots that are multiples of `every`, one block of the trace at a time."""
    for records in trace.blocks():
        chosen = records[records["slot"] % every == 0]
        if len(chosen):
            yield series_of(evaluator, trace, chosen)


def _series_length(trace: Trace, every: int) -> int:
    return len(range(0, trace.count, every))


def _series_bytes(evaluator: Evaluator, trace: Trace, every: int) -> int:
    if not trace.count:
        raise InputError(f"{trace.path}: the trace has no record yet")
    one_slot = series_of(evaluator, trace, trace.at([0]))
    return _series_length(trace, every) * sum(array.nbytes for array in one_slot.values())


def all_series(evaluator: Evaluator, trace: Trace, every: int = 1) -> dict[str, Array]:
    """The series of the whole run, at the slots that are multiples of `every`."""
    # The blocks and the joined arrays are in memory at the same time.
    require_memory(Need(2 * _series_bytes(evaluator, trace, every), "every"))
    blocks = list(series_blocks(evaluator, trace, every))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _csv_columns(block: dict[str, Array]) -> list[str]:
    """The names of the series, numbered from 1 by link and channel, such as `power_dbm_3_1`."""
    columns: list[str] = []
    for name, array in block.items():
        for indices in np.ndindex(array.shape[1:]):
            columns.append(name + "".join(f"_{index + 1}" for index in indices))
    return columns


def _write_csv(file: BinaryIO, blocks: Iterator[dict[str, Array]]) -> None:
    """Write one row for each slot, with an empty cell for NaN."""
    for number, block in enumerate(blocks):
        if number == 0:
            file.write(f"{','.join(_csv_columns(block))}\n".encode())
        table = np.column_stack([array.reshape(len(array), -1) for array in block.values()])
        for slot, *values in table.tolist():
            cells = ",".join(map(repr, values)).replace("nan", "")
            file.write(f"{slot:.0f},{cells}\n".encode())


def _write_npy_header(file: IO[bytes], first_block: Array, length: int) -> None:
    """Start a .npy file for `length` rows like those of `first_block`."""
    npy_format: Any = np.lib.format
    layout = npy_format.header_data_from_array_1_0(first_block)
    layout["shape"] = (length, *first_block.shape[1:])
    npy_format.write_array_header_1_0(file, layout)


def _write_npz(
    file: BinaryIO, folder: Path, blocks: Iterator[dict[str, Array]], length: int
) -> None:
    """Write a zip archive of .npy files, each of `length` slots.

    Each series is first gathered in a temporary file in `folder`, so that memory does not grow with
    the run. Those files have no names, so not even a killed export leaves them behind.
    """
    with ExitStack() as open_files, zipfile.ZipFile(file, "w") as archive:
        temporary: dict[str, IO[bytes]] = {}
        for block in blocks:
            for name, array in block.items():
                if name not in temporary:
                    temporary[name] = open_files.enter_context(TemporaryFile(dir=folder))
                    _write_npy_header(temporary[name], array, length)
                temporary[name].write(array.tobytes())
        for name, npy_file in temporary.items():
            npy_file.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(npy_file, member)


def export(
    evaluator: Evaluator, trace: Trace, path: Path, kind: str, every: int, overwrite: bool
) -> None:
    """Write the series to a file. `kind` is one of `FORMATS`."""
    size = _series_bytes(evaluator, trace, every)
    length = _series_length(trace, every)
    bytes_per_array = 8 * length * trace.header.links * trace.header.channels
    if kind == "mat" and bytes_per_array >= _MOST_BYTES_PER_MAT_ARRAY:
        raise InputError("this run is too long for a .mat file; thin it with --every, or use .npz")
    remove_abandoned_partials(path.parent)  # They may hold the space that is needed.
    require_disk(path.parent, Need(size * _DISK_PER_BYTE[kind], "every"))
    with writing(path, overwrite) as file:
        if kind == "csv":
            _write_csv(file, series_blocks(evaluator, trace, every))
        elif kind == "npz":
            _write_npz(file, path.parent, series_blocks(evaluator, trace, every), length)
        else:
            series = all_series(evaluator, trace, every)
            import_module("scipy.io").savemat(file, series, oned_as="column")
