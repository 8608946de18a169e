"""Checks, made before work starts, that it fits this machine's memory and disk."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError

LEAST_REPORTED_BYTES = 10**9
"""The user is told of a need of more bytes than this, even if it fits."""
_ALWAYS_FITS = 20 * 10**6


class Need(NamedTuple):
    """An amount of memory or disk that some work will take."""

    size: float
    """In bytes."""
    key: str
    """The setting that drives it, which an error message names."""


def total(needs: Sequence[Need]) -> float:
    return sum(need.size for need in needs)


def size_text(size: float) -> str:
    """A number of bytes as text, such as "1.5 GB" or "250 MB"."""
    if size >= 1e12:
        amount, unit = size / 1e12, "TB"
    elif size >= 1e9:
        amount, unit = size / 1e9, "GB"
    else:
        amount, unit = size / 1e6, "MB"
    decimals = 1 if amount < 100 else 0
    return f"{amount:,.{decimals}f} {unit}"


def _read_proc_bytes(path: str, name: str) -> int:
    """The size in bytes from a line such as `MemAvailable: 123 kB` in a file under /proc."""
    for line in Path(path).read_text().splitlines():
        if line.startswith(name):
            return 1024 * int(line.split()[1])
    raise ValueError(f"{path} has no {name}")


def _control_group_limits() -> Iterator[int]:
    """The limits on memory, in bytes, that a batch system or a container has set by cgroups."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        is_version_1 = "memory" in controller
        root = "/sys/fs/cgroup/memory" if is_version_1 else "/sys/fs/cgroup"
        name = "memory.limit_in_bytes" if is_version_1 else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):
                yield int(Path(root, *folder.parts[1:], name).read_text())


def _free_under_process_limits() -> list[int]:
    """The bytes that this process may still take under each `ulimit` that is set."""
    if os.name != "posix":
        return []
    import resource

    free: list[int] = []
    for kind, usage_name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit == resource.RLIM_INFINITY:
            continue
        try:
            free.append(limit - _read_proc_bytes("/proc/self/status", usage_name))
        except (OSError, ValueError):
            free.append(limit)
    return free


def free_memory(one_process: bool = True) -> float:
    """The free memory in bytes, or infinity if the system does not say.

    Args:
        one_process: Whether this process will take it all, so that its own limits count too.
    """
    bounds: list[float] = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        bounds.append(_read_proc_bytes("/proc/meminfo", "MemAvailable"))
        in_use = _read_proc_bytes("/proc/self/status", "VmRSS")
        bounds += [limit - in_use for limit in _control_group_limits()]
    if one_process:
        bounds += _free_under_process_limits()
    return min(bounds)


def _require(needs: Sequence[Need], free: float, resource_name: str, advice: str = "") -> None:
    if total(needs) > free:
        largest = max(needs)
        raise InputError(
            f"{largest.key}: this needs about {size_text(total(needs))} of {resource_name}, "
            f"and {size_text(max(free, 0))} are free{advice}"
        )


def require_memory(*needs: Need, one_process: bool = True) -> None:
    """Raise an InputError if the needs together exceed the free memory."""
    if total(needs) > _ALWAYS_FITS:
        _require(needs, free_memory(one_process), "memory")


def require_disk(folder: Path, *needs: Need, advice: str = "") -> None:
    """Raise an InputError if the needs do not fit on the disk of a folder, which need not exist."""
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    _require(needs, shutil.disk_usage(existing).free, f"disk in {existing}", advice)
