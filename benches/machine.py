"""What Linux says about the machine and its processes."""

import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CORES = len(os.sched_getaffinity(0))


def kilobytes(path: str, key: str) -> int:
    return next(int(line.split()[1]) for line in Path(path).read_text().splitlines() if line.startswith(key))


def peak_memory(pid: int) -> int:
    """The most bytes that the process ever had resident."""
    return kilobytes(f"/proc/{pid}/status", "VmHWM:") * 1024


@contextmanager
def on_core(core: int) -> Iterator[None]:
    """Processes that start inside this stay on that core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = kilobytes("/proc/meminfo", "MemTotal:") / 2**20
    return f"{CORES} cores of {model[1] if model else platform.machine()}, {memory:.0f} GiB"
