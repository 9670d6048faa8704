"""Timing that benchmarks share."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

from napari_fuzzy_denoise.engine.threads import core_count


def best_seconds(call: Callable[[], object], repeats: int = 9) -> float:
    """The shortest of `repeats` calls, after one that warms up."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor()
    )
    return f"{name}, {core_count()} cores, {platform.system()}, Python {platform.python_version()}"
