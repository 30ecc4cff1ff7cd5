#!/usr/bin/env python3
"""Many queries at once on every core, and commits to an index as it grows.

python -m search.batches batches   # beside faiss's exact search, which is one matrix product
python -m search.batches writes    # beside a bulk load
python -m search.batches halves    # float16 beside float32
"""

import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from common.measuring import Dataset, K, best_seconds, median_ratio, say, scratch, speed_ratio

import nearkin

PRODUCT_QUERIES = 2000
ROUNDS = 5


def batches(folder: Path) -> None:
    data = Dataset.load("glosses")
    index = nearkin.build(folder / "x.nk", data.base)
    queries = data.spare[:PRODUCT_QUERIES]
    product = partial(best_seconds, lambda: faiss.knn(queries, data.base, K, faiss.METRIC_INNER_PRODUCT), 1)

    def all_pairs() -> float:
        """The time that such a product would take for every pair of rows, once."""
        return product() * len(data.base) / PRODUCT_QUERIES / 2

    exact = partial(best_seconds, lambda: index.search_batch(queries, exact=True), 1)
    say(job="exact batch", over_product=median_ratio(product, exact, ROUNDS))

    single = partial(best_seconds, lambda: [index.search(query) for query in data.spare], 1)
    together = partial(best_seconds, lambda: index.search_batch(data.spare), 1)
    recall = data.recall([hits.ids for hits in index.search_batch(data.queries)])
    say(job="batch", recall=recall, over_single=median_ratio(single, together, ROUNDS))

    farthest = index.knn(exact=True)[1][:, -1:]
    recall = round(float((index.knn()[1] <= farthest).mean()), 3)
    say(job="knn", recall=recall, over_product=median_ratio(all_pairs, partial(best_seconds, index.knn, 1), ROUNDS))

    def count_pairs(**options: Any) -> int:
        return sum(1 for _ in index.pairs(**options))

    for threshold in (0.9, 0.7):
        join = partial(count_pairs, threshold=threshold)
        ratio = median_ratio(all_pairs, partial(best_seconds, join, 1), ROUNDS)
        say(job=f"pairs at {threshold}", recall=round(join() / join(exact=True), 4), over_product=ratio)


def writes(folder: Path) -> None:
    for name, batch, total in (("glosses", 1, 30_000), ("sift", 1000, 1_000_000)):
        data = Dataset.load(name)
        start = time.perf_counter()
        bulk = nearkin.build(folder / f"{name}-bulk.nk", data.base[:total], metric=data.metric)
        middle = time.perf_counter()
        with nearkin.create(folder / f"{name}.nk", metric=data.metric) as db:
            laps = [best_seconds(partial(db.add, data.base[at : at + batch]), 1) for at in range(0, total, batch)]
            segments = len(db.info()["segments"])
            closing = time.perf_counter()
        end = time.perf_counter()
        say(
            job=f"{name} in commits of {batch}",
            median_and_slowest_ms=(1e3 * np.quantile(laps, (0.5, 1))).round(2).tolist(),
            segments_before_closing=segments,
            closing_seconds=round(end - closing, 1),
            load_over_bulk=round((end - middle) / (middle - start), 1),
            speed_over_bulk=speed_ratio(nearkin.open(db.path).search, bulk.search, data.queries),
        )


def halves(folder: Path) -> None:
    data = Dataset.load("glosses")
    half, full = (nearkin.build(folder / store, data.base, store=store) for store in ("float16", "float32"))
    say(
        size=round(half.info()["bytes"] / full.info()["bytes"], 2),
        speed=speed_ratio(half.search, full.search, data.queries),
        exact_speed=speed_ratio(partial(half.search, exact=True), partial(full.search, exact=True), data.queries[:5]),
    )


if __name__ == "__main__":
    with scratch() as path:
        {"batches": batches, "writes": writes, "halves": halves}[sys.argv[1]](path)
