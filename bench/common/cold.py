"""Queries on files that are not in the page cache. Linux only."""

import ctypes
import mmap
import os
import time
from pathlib import Path

import numpy as np

from common.corpora import Array
from common.measuring import Search, counter


def evict(folder: Path) -> None:
    """Drops the folder's files from the page cache, as a shortage of memory would, even if this process maps them."""
    madvise = ctypes.CDLL(None, use_errno=True).madvise
    for line in Path("/proc/self/maps").read_text().splitlines():
        if f"{folder}/" in line:
            start, end = (int(address, 16) for address in line.split()[0].split("-"))
            if madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED):
                raise OSError(ctypes.get_errno(), f"cannot unmap the pages of {line}")
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cold_queries(search: Search, queries: Array) -> dict[str, float]:
    before, times = counter("/proc/self/io", "read_bytes"), [time.perf_counter()]
    for query in queries:
        search(query)
        times.append(time.perf_counter())
    laps, read = 1e3 * np.diff(times), counter("/proc/self/io", "read_bytes") - before
    figures = {"first_ms": laps[0], "mean_ms": laps.mean(), "worst_ms": laps.max(), "mb": read / 1e6 / len(queries)}
    return {name: round(float(value), 2) for name, value in figures.items()}
