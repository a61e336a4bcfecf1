"""The memory and cores that this process may use. They can be less than the machine's.

`ulimit` bounds one process. A container or a batch job is a Linux control group (cgroup), which is
bound by its own limits and by the limits of every group above it.
"""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from abm.errors import Unfinished

PROCESS = Path("/proc/self")
# The bytes that Python, the libraries and the compiler take once loaded: address space, and data.
LIBRARIES_ADDRESSED = 1_000_000_000
LIBRARIES_WRITABLE = 550_000_000
# For control groups of version 2 and 1: the files of the limits and of the use, and the prefix of
# the entries in memory.stat that count the groups below.
MEMORY_FILES = (
    (("memory.max", "memory.high"), "memory.current", ""),
    (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
)


class FreeMemory(NamedTuple):
    """The memory that one limit leaves available."""

    bytes: float
    bound_by: str  # a phrase that names the limit, for error messages


def free_memory() -> FreeMemory:
    """Return the tightest bound on memory: the machine's total, or any limit less its usage."""
    import psutil

    machine = FreeMemory(psutil.virtual_memory().total, "this machine's memory")
    return min([machine, *_free_in_cgroups(), *_free_under_ulimits()])


def _free_under_ulimits() -> list[FreeMemory]:
    """Return the memory left under each `ulimit`; negative if the libraries alone do not fit."""
    bounds: list[FreeMemory] = []
    if sys.platform == "linux":  # Windows has no such limits, and macOS does not enforce them
        import resource

        for kind, flag, field, libraries in (
            (resource.RLIMIT_AS, "-v", "vms", LIBRARIES_ADDRESSED),
            (resource.RLIMIT_DATA, "-d", "data", LIBRARIES_WRITABLE),
        ):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                import psutil

                used = max(getattr(psutil.Process().memory_info(), field), libraries)
                bound_by = f"the limit of {limit / 1e6:,.0f} MB from `ulimit {flag}`"
                bounds.append(FreeMemory(limit - used, bound_by))
    return bounds


def available_cores() -> int:
    """Return the number of cores that this process may use, given its affinity and CPU quotas."""
    return max(1, math.ceil(min([_cores_to_run_on(), *_cpu_quotas()])))


def fit_libraries() -> None:
    """Limit OpenBLAS's threads, and stop if the libraries cannot load within a `ulimit`.

    Call this before NumPy is imported. OpenBLAS reserves memory for every core of the machine. It
    and the compiler abort or hang when they get none, so no error could be caught later.
    """
    bounds = _free_under_ulimits()
    if bounds and (least := min(bounds)).bytes <= 0:
        raise Unfinished(
            f"hantasim cannot start within {least.bound_by}: its libraries alone need "
            f"{-least.bytes / 1e6:,.0f} MB more. Raise the limit."
        )
    threads = 1 if bounds else available_cores()
    if threads < (os.cpu_count() or 1) and "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(threads))


def _cores_to_run_on() -> int:
    """Return the number of cores in this process's CPU affinity, or else in the machine."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    import psutil

    with suppress(AttributeError, psutil.Error):  # macOS has no affinity
        return len(psutil.Process().cpu_affinity())
    return os.cpu_count() or 1


def _cpu_quotas() -> Iterator[float]:
    """Yield the CPU quota, in cores, of each control group that bounds this process."""
    for group in _cgroup_folders(PROCESS, "cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            match " ".join(_text_of(group / name) for name in names).split():
                case [quota, period] if quota.isdigit() and period.isdigit() and int(period):
                    yield int(quota) / int(period)


def _free_in_cgroups() -> Iterator[FreeMemory]:
    """Yield the memory left in each control group that bounds this process.

    Cached files count as free, since the system drops them when the memory is needed.
    """
    for group in _cgroup_folders(PROCESS, "memory"):
        for names, usage, prefix in MEMORY_FILES:
            limits = [int(text) for name in names if (text := _text_of(group / name)).isdigit()]
            if limits and (limit := min(limits)) < 2**60:  # version 1's "no limit" is huge
                entries = rf"(?m)^{prefix}(?:in)?active_file (\d+)"
                cached = sum(map(int, re.findall(entries, _text_of(group / "memory.stat"))))
                used = max(0, int(_text_of(group / usage) or 0) - cached)
                bound_by = f"the limit of {limit / 1e6:,.0f} MB on this container or job"
                yield FreeMemory(limit - used, bound_by)


@cache
def _cgroup_folders(process: Path, controller: str) -> list[Path]:
    """Return the folders of the process's control group, and of its visible ancestors."""
    cgroup_paths = {}
    for controllers, place in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _text_of(process / "cgroup")):
        if not controllers or controller in controllers.split(","):
            cgroup_paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(place)
    folders = []
    mounts = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(mounts, _text_of(process / "mountinfo")):
        if kind in cgroup_paths and (kind == "cgroup2" or controller in options.split(",")):
            root, mount, place = _unescaped(root), _unescaped(mount), cgroup_paths[kind]
            inside = place.relative_to(root) if place.is_relative_to(root) else PurePosixPath()
            folders += [Path(mount, level) for level in (inside, *inside.parents)]
    return folders


def _unescaped(path: str) -> str:
    """Decode the octal escapes in a path from /proc/self/mountinfo."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text_of(path: Path) -> str:
    """Return a file's stripped text, or "" if it cannot be read."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape").strip()
    except OSError:
        return ""
