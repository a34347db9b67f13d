"""How much memory this process can still take."""

import ctypes
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_CGROUP_FILES = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))
_SHARE = 0.7  # of the free memory, for one array


def fits_in_memory(size: int) -> bool:
    return size < 2**24 or size < _SHARE * available_memory()


def available_memory() -> int:
    """Bytes, under the machine's memory and any container's or process's limit."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, whose third word is the free memory
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(status[2])
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        limits.append(1024 * _field("/proc/meminfo", "MemAvailable:"))
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                limit -= 1024 * _field("/proc/self/status", used)
            limits.append(limit)
    return max(min(limits + _container_limits()), 0)


def _container_limits() -> list[int]:
    """What is left in this process's control group and those above it, as under Docker or Slurm."""
    limits = []
    for controller, limit_file, used in _CGROUP_FILES:
        with suppress(OSError):
            own = re.search(
                rf"^\d+:{controller}:/(.*)$", Path("/proc/self/cgroup").read_text(), re.M
            )
            group = Path(own[1] if own else "")
            for folder in (
                Path("/sys/fs/cgroup", controller, part) for part in (group, *group.parents)
            ):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    limit = int((folder / limit_file).read_text())
                    limits.append(limit - _field(folder / "memory.stat", used))
    return limits


def _field(path: str | Path, name: str) -> int:
    found = re.search(rf"^{name}\s+(\d+)", Path(path).read_text(), re.M)
    if not found:
        raise OSError(f"{path} has no {name}")
    return int(found[1])
