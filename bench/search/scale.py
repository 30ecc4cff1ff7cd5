#!/usr/bin/env python3
"""Many millions of rows against one million. The `nearkin` command must be on PATH.

python -m search.scale          # ten million, with --memory 512M
python -m search.scale 100      # so many millions, with --memory 1G and no compact; each takes 0.4 GB of disk

The rows are `sift` and copies of it with noise, which leaves a copy about as far from its row as a row usually is
from its nearest neighbour.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from common.cold import cold_queries, evict
from common.corpora import Array
from common.measuring import Dataset, microseconds, run_command, say, scratch, speed_ratio

import nearkin

CHECKED_QUERIES = 300
ASKED = (0.8, 0.85, 0.9, 0.93, 0.95, 0.97)


def enlarge(data: Dataset, copies: int, path: Path) -> None:
    rows, dimension = data.base.shape
    out = np.lib.format.open_memmap(path, "w+", np.uint8, (copies * rows, dimension))
    random, spread = np.random.default_rng(0), np.median(data.truth[:, 0]) / np.sqrt(dimension)
    out[:rows] = data.base
    # Drawing is slow, so each copy takes the same noise from a later start.
    noise = (np.float32(spread) * random.standard_normal((rows + copies, dimension), np.float32)).round().astype("i2")
    base = data.base.astype("i2")
    for copy in range(1, copies):
        out[copy * rows : (copy + 1) * rows] = (base + noise[copy : copy + rows]).clip(0, 255)
    out.flush()


def recalls(index: nearkin.Index, queries: Array) -> list[float]:
    """The recall measured for each that is asked."""
    last = np.array([[hits.distances[-1]] for hits in index.search_batch(queries, exact=True)])
    found = ([hits.distances for hits in index.search_batch(queries, recall=asked)] for asked in ASKED)
    return [round(float(np.mean(np.array(distances) <= last)), 3) for distances in found]


def measure(data: Dataset, copies: int, folder: Path) -> tuple[nearkin.Index, float]:
    """The index, and the recall to ask of it to get 0.95."""
    rows, path = folder / "rows.npy", folder / f"{copies}.nk"
    enlarge(data, copies, rows)
    built = run_command("build", path, rows, "--metric", "euclidean", "--replace", "--memory", "512M")
    # With nothing to drop or merge, compacting would do nothing.
    with nearkin.open(path, write=True) as db:
        db.delete([0])
    compacted = run_command("compact", path, "--memory", "512M")
    evict(path)
    with nearkin.open(path) as index:
        cold = cold_queries(index.search, data.queries)
    # Reading the files whole leaves the page cache as a build does.
    evict(path)
    nearkin.verify(path)
    index = nearkin.open(path)
    measured = recalls(index, data.queries[:CHECKED_QUERIES])
    figures = {"build": built, "compact": compacted, "cold": cold, "recall": measured[ASKED.index(0.95)]}
    say(rows=len(index), **figures)
    return index, float(np.interp(0.95, measured, ASKED))


def far(data: Dataset, copies: int) -> None:
    """The index may be larger than the memory, so a query counts as warm when it has just been asked."""
    with scratch() as folder:
        rows, path = folder / "rows.npy", folder / "far.nk"
        enlarge(data, copies, rows)
        built = run_command("build", path, rows, "--metric", "euclidean", "--memory", "1G")
        rows.unlink()
        say(rows=copies * len(data.base), build=built, bytes=sum(file.stat().st_size for file in path.iterdir()))
        evict(path)
        index = nearkin.open(path)
        say(cold=cold_queries(index.search, data.queries), warm_us=microseconds(index.search, data.queries))
        million = nearkin.build(folder / "million.nk", data.base, metric="euclidean")
        say(query_time_ratio=speed_ratio(million.search, index.search, data.queries))
        say(recall=dict(zip(ASKED, recalls(index, data.queries[:CHECKED_QUERIES]), strict=True)))


def ten_million(data: Dataset) -> None:
    with scratch() as folder:
        # The million is measured before and after, to show how far the machine's speed has drifted.
        _, (large, for_large), (small, for_small) = (measure(data, copies, folder) for copies in (1, 10, 1))
        asked = speed_ratio(small.search, large.search, data.queries)
        measured = speed_ratio(
            partial(small.search, recall=for_small), partial(large.search, recall=for_large), data.queries
        )
        say(query_time_ratio={"0.95 asked": asked, "0.95 measured": measured})


if __name__ == "__main__":
    sift = Dataset.load("sift")
    if len(sys.argv) > 1:
        far(sift, int(sys.argv[1]))
    else:
        ten_million(sift)
