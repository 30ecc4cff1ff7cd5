#!/usr/bin/env python3
"""Measurements that do not fit the peers' loop.

python -m search.extras families             # the recall and size of every family, on parts of the sets
python -m search.extras radius               # orb: every hit within 31 bits, beside an exact scan
python -m search.extras threads DATASET      # two Python threads against one, and Python against Rust
python -m search.extras heap DATASET         # the memory of a process that serves, apart from mapped files
"""

import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common.corpora import ROOT, Array
from common.measuring import Dataset, best_seconds, say, scratch

import nearkin

FAMILIES = [
    ("glosses", "cosine", "learned hyperplane sign cross-polytope"),
    ("glosses", "dot", "learned hyperplane"),
    ("sift", "euclidean", "learned p-stable"),
    ("sift", "manhattan", "learned grid p-stable"),
    ("sift", "lp:0.5", "learned p-stable"),
    ("orb", "hamming", "learned bit-sampling multi-index"),
    ("orb", "jaccard", "minhash one-bit-minhash"),
]


def families(path: Path) -> None:
    """At 0.95, on 30,000 rows. Queries unlike the data are the usual ones with their columns shuffled."""

    def tenth_distances(index: nearkin.Index, queries: Array) -> Array:
        return np.array([[hits.distances[-1]] for hits in index.search_batch(queries, exact=True)])

    def found(index: nearkin.Index, queries: Array, tenth: Array) -> float:
        return round(float(np.mean(np.array([hits.distances for hits in index.search_batch(queries)]) <= tenth)), 3)

    for dataset, metric, names in FAMILIES:
        data, truth = Dataset.load(dataset), None
        base, shuffled = data.base[:30_000], np.random.default_rng(0).permutation(data.base.shape[1])
        asked = {"usual": data.queries, "unlike": data.queries[:200, shuffled]}
        for family in names.split():
            index = nearkin.build(path, base, metric=metric, family=family, replace=True)
            truth = truth or {kind: tenth_distances(index, queries) for kind, queries in asked.items()}
            recalls = {kind: found(index, queries, truth[kind]) for kind, queries in asked.items()}
            say(metric=metric, family=family, **recalls, bytes_per_item=index.info()["bytes"] // len(base))


def radius(path: Path) -> None:
    import faiss

    data, flat = Dataset.load("orb"), faiss.IndexBinaryFlat(256)
    index = nearkin.build(path, data.base, metric=data.metric, family="multi-index")
    flat.add(data.base)
    faiss.omp_set_num_threads(1)

    def ours() -> list[Array]:
        return [index.search(query, radius=31).ids for query in data.queries]

    def theirs() -> list[Array]:
        # faiss leaves the boundary out.
        return [flat.range_search(query[None], 32)[2] for query in data.queries]

    truth, (rate, flat_rate) = theirs(), (round(len(data.queries) / best_seconds(each)) for each in (ours, theirs))
    same = list(map(set, truth)) == list(map(set, ours()))
    say(hits=sum(map(len, truth)), same=same, qps=rate, faiss_flat_qps=flat_rate)


def threads(path: Path, dataset: str) -> None:
    data = Dataset.load(dataset)
    base, queries, metric = data.base, data.queries, data.metric
    index, rows = nearkin.build(path, base, metric=metric), list(queries) * 5

    def serve(_: int) -> None:
        for row in rows:
            index.search(row)

    with ThreadPoolExecutor(2) as pool:
        one = best_seconds(lambda: list(pool.map(serve, range(1))), 5)
        two = best_seconds(lambda: list(pool.map(serve, range(2))), 5)
    say(dataset=dataset, two_threads=round(2 * one / two, 2))

    # `eval` times the same calls in Rust. On an index this small the search itself cannot hide the difference.
    index, rows = nearkin.build(path, base[:100], metric=metric, replace=True), list(queries)
    in_rust = in_python = float("inf")
    for _ in range(20):
        in_rust = min(in_rust, 1 / index.eval(queries, recall=0.95)["measurements"][0]["queries_per_second"])
        lap = best_seconds(lambda: [index.search(row, k=10, recall=0.95) for row in rows])
        in_python = min(in_python, lap / len(rows))
    say(dataset=dataset, python_us=round(in_python * 1e6, 1), rust_us=round(in_rust * 1e6, 1))


def heap(path: Path, dataset: str) -> None:
    data = Dataset.load(dataset)
    nearkin.build(path, data.base, metric=data.metric)
    serving = f"""
import numpy, nearkin, re
queries = numpy.load({str(ROOT / dataset / "spare.npy")!r})
anonymous = lambda: int(re.search(r"RssAnon:\\s+(\\d+)", open("/proc/self/status").read())[1])
before = anonymous()
index = nearkin.open({str(path)!r})
for query in queries:
    index.search(query)
print(round((anonymous() - before) / 1024, 1), "MB")
"""
    subprocess.run([sys.executable, "-c", serving], check=True)


if __name__ == "__main__":
    jobs: dict[str, Callable[..., None]] = {
        "families": families,
        "radius": radius,
        "threads": threads,
        "heap": heap,
    }
    with scratch() as folder:
        jobs[sys.argv[1]](folder / "index", *sys.argv[2:])
