"""The memory and the cores that this process may use, which a batch system may have narrowed."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _group_folders(controller: str) -> Iterator[Path]:
    """On Linux, those of the process's control group and of all above it, in either version."""
    lines = []
    with contextlib.suppress(OSError):
        lines = _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_GROUP_ROOT / controllers / part for part in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those in some files; none if a file is missing, or says that there is no limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


@functools.cache
def _installed_memory() -> int:
    import psutil

    groups = [
        _numbers(f, name)
        for f in _group_folders("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    ]
    return min([int(psutil.virtual_memory().total), *(numbers[0] for numbers in groups if numbers)])


def usable_memory() -> int:
    """The bytes of the machine or of the control group, or what `ulimit` leaves if that is less."""
    memory = _installed_memory()
    if os.name == "posix":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                import psutil

                memory = min(memory, limit - getattr(psutil.Process().memory_info(), used, 0))
    return memory


@functools.cache
def _quota() -> float:
    """The cores' worth of time that the control group may take."""
    files = ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    pairs = [_numbers(folder, *names) for folder in _group_folders("cpu") for names in files]
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))
