"""Whether work fits this machine's memory and disk, which is asked before it starts."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError

WORTH_TELLING = 10**9
_ALWAYS_FITS = 20 * 10**6


class Need(NamedTuple):
    size: float
    """In bytes."""
    key: str
    """The setting that drives it."""


def size_text(size: float) -> str:
    unit, name = next(
        ((unit, name) for unit, name in ((1e12, "TB"), (1e9, "GB")) if size >= unit), (1e6, "MB")
    )
    return f"{size / unit:,.{1 if size < 100 * unit else 0}f} {name}"


def _kilobytes(path: str, name: str) -> int:
    return next(
        1024 * int(line.split()[1])
        for line in Path(path).read_text().splitlines()
        if line.startswith(name)
    )


def _control_group_limits() -> Iterator[int]:
    """As a batch system or a container sets them."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        root, name = (
            ("memory", "memory.limit_in_bytes") if "memory" in controller else ("", "memory.max")
        )
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):
                yield int(Path("/sys/fs/cgroup", root, *folder.parts[1:], name).read_text())


def free_memory(one_process: bool = True) -> float:
    """In bytes, and infinite where the system does not say. A limit on one process does not bind several."""
    known: list[float] = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, StopIteration):
        known.append(_kilobytes("/proc/meminfo", "MemAvailable"))
        known += [
            limit - _kilobytes("/proc/self/status", "VmRSS") for limit in _control_group_limits()
        ]
    if one_process and os.name == "posix":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                known.append(limit)
                with suppress(OSError, ValueError, StopIteration):
                    known.append(limit - _kilobytes("/proc/self/status", used))
    return min(known)


def total(needs: list[Need]) -> float:
    return sum(need.size for need in needs)


def _require(needs: list[Need], free: float, what: str, advice: str = "") -> None:
    if total(needs) > free:
        raise InputError(
            f"{max(needs).key}: this needs about {size_text(total(needs))} of {what}, "
            f"and {size_text(max(free, 0))} are free{advice}"
        )


def require_memory(*needs: Need, one_process: bool = True) -> None:
    if total([*needs]) > _ALWAYS_FITS:
        _require([*needs], free_memory(one_process), "memory")


def require_disk(folder: Path, *needs: Need, advice: str = "") -> None:
    """The folder need not exist yet."""
    folder = folder.absolute()
    existing = next(place for place in (folder, *folder.parents) if os.path.exists(place))
    _require([*needs], shutil.disk_usage(existing).free, f"disk in {existing}", advice)
