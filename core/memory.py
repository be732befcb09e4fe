"""How much more memory this process can take."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path


def free_memory() -> float:
    """In bytes: the least that the machine, a container and a `ulimit` leave. inf if unknown."""
    room = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        room.append(1024 * _number("/proc/meminfo", "MemAvailable:"))
    with suppress(OSError):
        used = _number("/sys/fs/cgroup/memory.stat", "anon")
        room.append(_number("/sys/fs/cgroup/memory.max", "") - used)
    for limit, counted in (("Max address space", "VmSize:"), ("Max data size", "VmData:")):
        with suppress(OSError):
            used = 1024 * _number("/proc/self/status", counted)
            room.append(_number("/proc/self/limits", limit) - used)
    return max(0, min(room))


def _number(path: str, label: str) -> int:
    found = re.search(rf"^{label}[ \t]*(\d+)", Path(path).read_text(), re.MULTILINE)
    if not found:
        raise OSError(f"{path} states no {label}")
    return int(found[1])
