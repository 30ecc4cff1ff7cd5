"""What the benchmarks share: the data sets, the clock, and a line of JSON for each result."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from common.corpora import ROOT, Array, distances

K = 10
Search = Callable[..., Any]


@dataclass
class Dataset:
    name: str
    metric: str
    base: Array
    queries: Array
    truth: Array
    # More queries of the same kind, to tune on.
    spare: Array

    @classmethod
    def load(cls, name: str) -> "Dataset":
        arrays = (np.load(ROOT / name / f"{part}.npy") for part in ("base", "queries", "truth_distance", "spare"))
        return cls(name, (ROOT / name / "metric").read_text(), *arrays)

    def recall(self, answers: list[Any], k: int = K) -> float:
        """The share of each query's `k` nearest among its ids. A row that ties with the kth counts."""
        limits = self.truth[:, k - 1] + 1e-5 * abs(self.truth[:, k - 1]) + 1e-6
        hits = sum(
            (distances(self.base[[i for i in set(ids) if i >= 0]], query, self.metric) <= limit).sum()
            for ids, query, limit in zip(answers, self.queries, limits, strict=True)
        )
        return float(hits / k / len(answers))


def best_seconds(work: Callable[[], object], passes: int = 3) -> float:
    def lap() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(lap() for _ in range(passes))


def microseconds(search: Search, queries: Any) -> float:
    return round(1e6 * best_seconds(lambda: [search(query) for query in queries]) / len(queries), 1)


def median_ratio(first: Callable[[], float], second: Callable[[], float], rounds: int) -> float:
    """The two sides take turns, because a machine's speed drifts."""
    return round(median(first() / second() for _ in range(rounds)), 2)


def speed_ratio(ours: Search, theirs: Search, queries: Array) -> float:
    return median_ratio(lambda: microseconds(theirs, queries), lambda: microseconds(ours, queries), rounds=9)


def counter(file: str, name: str) -> int:
    return int(re.findall(rf"^{name}:\s+(\d+)", Path(file).read_text(), re.MULTILINE)[0])


def run_command(*arguments: str | Path) -> dict[str, float]:
    """The seconds that a `nearkin` command takes, and the peak of its memory apart from mapped files."""
    start, heap = time.perf_counter(), 0
    with subprocess.Popen(["nearkin", *arguments], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            # A process that has just ended has no such line.
            with suppress(IndexError):
                heap = max(heap, counter(f"/proc/{process.pid}/status", "RssAnon"))
            time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return {"seconds": round(time.perf_counter() - start, 1), "heap_mb": heap // 1024}


@contextmanager
def running_server(index: Path, *options: str) -> Iterator[tuple[int, str]]:
    """The process id and the address of `nearkin serve`, on a free port."""
    command = ["nearkin", "serve", str(index), "--listen", "127.0.0.1:0", "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            yield server.pid, json.loads(next(iter(server.stdout or [])))["listen"]
        finally:
            server.terminate()


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder on the disk that holds the data sets, since the system's own may be in memory."""
    with tempfile.TemporaryDirectory(dir=ROOT) as folder:
        yield Path(folder)


def say(**figures: object) -> None:
    print(json.dumps(figures), flush=True)
