#!/usr/bin/env python3
"""Filters and the other questions, against brute force: `python -m search.questions [JOB...]`.

Times are in microseconds.
"""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common.corpora import ROOT, Array, distances
from common.measuring import Dataset, best_seconds, microseconds, say, scratch
from scipy import stats

import nearkin

Figures = Iterator[dict[str, object]]
random = np.random.default_rng(0)


def build(data: Dataset, folder: Path, rows: Array | None = None, **options: Any) -> nearkin.Index:
    return nearkin.build(folder, data.base if rows is None else rows, metric=data.metric, replace=True, **options)


def micros(index: nearkin.Index, queries: Any, **options: Any) -> float:
    return microseconds(lambda query: index.search(query, **options), queries)


def against_exact(index: nearkin.Index, queries: Any, **options: Any) -> dict[str, object]:
    """The tests hold exact searches to brute force, so here they stand for it."""
    pairs = [(index.search(each, recall=0.9, **options), index.search(each, exact=True, **options)) for each in queries]
    recall = float(np.mean([found.distances <= true.distances[-1] for found, true in pairs]))
    ours, exact = micros(index, queries, recall=0.9, **options), micros(index, queries[:10], exact=True, **options)
    return {"recall": round(recall, 3), "us": ours, "exact_us": exact, "gain": round(exact / ours, 1)}


def ball(data: Dataset, query: Array, size: int) -> tuple[Array, float]:
    """The ids of the nearest rows in order, and a radius that holds just those."""
    rough = (data.base @ query * -2 + np.einsum("ij,ij->i", data.base, data.base)).argpartition(size + 99)[: size + 99]
    exact = distances(data.base[rough], query, data.metric)
    return rough[exact.argsort()[:size]], float(np.sort(exact)[size - 1 : size + 1].mean())


def filters(folder: Path) -> Figures:
    """`far` ranks the rows by their distance from one place, and the queries are those nearest to it."""
    data = Dataset.load("sift")
    far = np.linalg.norm(data.base - data.queries[0], axis=1).argsort()[::-1].argsort()
    columns = {"any": random.permutation(len(far)), "far": far}
    rows = zip(columns["any"].tolist(), far.tolist(), strict=True)
    index = build(data, folder, payloads=({"any": a, "far": b} for a, b in rows))
    near = data.queries[np.linalg.norm(data.queries - data.queries[0], axis=1).argsort()[:100]]
    for (field, column), passing in itertools.product(columns.items(), (500_000, 10_000, 10)):
        where, queries = f"{field} < {passing}", near if field == "far" else data.queries[:200]
        first = best_seconds(lambda: index.search(queries[0], where=where), 1)  # noqa: B023
        alone = build(data, folder.with_name("passing"), data.base[column < passing], tables=1)
        pairs = zip(index.search_batch(queries, where=where), alone.search_batch(queries, exact=True), strict=True)
        recall = np.mean([found.distances <= true.distances[-1] for found, true in pairs])
        times = {
            "us": micros(index, queries, where=where),
            "exact_us": micros(index, queries[:20], where=where, exact=True),
        }
        yield {"where": where, "recall": round(float(recall), 3), "first_ms": round(1e3 * first), **times}


def diverse(folder: Path) -> Figures:
    for data in map(Dataset.load, ("fashion", "glosses")):
        index, ratios, radii = build(data, folder), [], []

        def least_gap(ids: Any, data: Dataset = data) -> float:
            return float(
                min(distances(data.base[ids[:at]], data.base[ids[at]], data.metric).min() for at in range(1, 10))
            )

        for query in data.queries[:100]:
            ids, radius = ball(data, query, 500)
            greedy, gaps = [ids[0]], np.full(len(ids), np.inf)
            while len(greedy) < 10:
                gaps = np.minimum(gaps, distances(data.base[ids], data.base[greedy[-1]], data.metric))
                greedy.append(ids[gaps.argmax()])
            ratios.append(least_gap(index.search(query, 10, radius=radius, diverse=True).ids) / least_gap(greedy))
            radii.append(radius)
        cost = micros(index, data.queries[:1], radius=radii[0], diverse=True)
        yield {"set": data.name, "mean": round(np.mean(ratios), 3), "least": round(min(ratios), 3), "us": cost}


def fair(folder: Path) -> Figures:
    for data, size in itertools.product(map(Dataset.load, ("fashion", "glosses")), (200, 10_000)):
        index, query = build(data, folder), data.queries[:1]
        ids, radius = ball(data, query[0], size)
        at_once = index.search(query[0], radius=radius, sample=30 * size, seed=0).ids
        few = [index.search(query[0], radius=radius, sample=50, seed=seed).ids for seed in range(size // 5)]
        counts = [np.bincount(each, minlength=len(data.base))[ids] for each in (at_once, np.concatenate(few))]
        yield {
            "set": data.name,
            "ball": size,
            "p": [round(float(stats.chisquare(each).pvalue), 3) for each in counts],
            "edge_tenth": [round(float(each[-size // 10 :].sum() / each.sum()), 4) for each in counts],
            "draw_us": micros(index, query.repeat(50, 0), radius=radius, sample=1),
            "list_us": micros(index, query, radius=radius),
        }


def count(folder: Path) -> Figures:
    for data, size in itertools.product(map(Dataset.load, ("fashion", "glosses")), (1000, 10_000)):
        index = build(data, folder)
        asked = [(query, ball(data, query, size)[1]) for query in data.queries[:200]]
        counts = [index.search(query, radius=radius, count=True) for query, radius in asked]
        counting, listing = (
            np.mean([micros(index, [query], radius=radius, count=count) for query, radius in asked[:20]]).round()
            for count in (True, False)
        )
        error = np.mean([abs(each.count / size - 1) for each in counts]).round(3)
        covered = np.mean([each.low <= size <= each.high for each in counts])
        yield {"set": data.name, "ball": size, "error": error, "covered": covered, "us": counting, "list_us": listing}


def flawed(folder: Path) -> Figures:
    data = Dataset.load("fashion")
    index, masked = build(data, folder), data.queries[:100].reshape(-1, 2, 14, 2, 14).copy()
    for number, image in enumerate(masked):
        image[number % 2, :, number // 2 % 2] = np.nan
    yield {"masked": against_exact(index, masked.reshape(-1, 784), missing=True)}
    corrupt = data.base[:200].copy()
    for row in corrupt:
        row[random.choice(784, 39, replace=False)] = 10_000
    first = np.mean([index.search(query, ignore_worst=39).ids[0] == id for id, query in enumerate(corrupt)])
    yield {"robust": against_exact(index, corrupt[:100], ignore_worst=39), "original_first": first}
    yield {"plain_exact_us": micros(index, data.queries[:10], exact=True)}


def related(folder: Path) -> Figures:
    """Three queries among 200 rows, so that all eight million choices can be tried."""
    data = Dataset.load("fashion")
    rows, ratios = data.base[:200], []
    index, between = build(data, folder, rows), np.array([distances(rows, row, data.metric) for row in rows])
    apart = between[:, :, None] + between[:, None, :] + between[None, :, :]
    for group, weight in itertools.product(data.queries[:60].reshape(-1, 3, 784), (0.1, 0.3, 0.6, 2)):
        a, b, c = (distances(rows, query, data.metric) for query in group)
        costs = a[:, None, None] + b[None, :, None] + c[None, None, :] + weight * apart
        ratios.append(costs[tuple(hits.ids[0] for hits in index.search_batch(group, related=weight))] / costs.min())
    index = build(data, folder)
    seconds = best_seconds(lambda: index.search_batch(data.queries[:10], related=0.05))
    yield {"cases": len(ratios), "worst": round(max(ratios), 4), "ten_queries_us": round(1e6 * seconds)}


def subspaces(folder: Path) -> Figures:
    for data, flat in itertools.product(map(Dataset.load, ("fashion", "glosses")), (1, 2)):
        data.metric, spanning = "euclidean", data.queries[: 100 * (flat + 1)].reshape(100, flat + 1, -1)
        as_query = against_exact(build(data, folder), spanning, flat=True)
        stored = against_exact(build(data, folder, data.base[:60_000], flat=flat), data.queries[:100])
        yield {"set": data.name, "flat": flat, "as_query": as_query, "stored": stored}


def classify(folder: Path) -> Figures:
    import gzip

    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline

    from nearkin.sklearn import NeighborsTransformer

    def read(name: str, header: int) -> Array:
        path = ROOT / f"debs/dataset-fashion-mnist/usr/share/datasets/fashion-mnist/{name}-ubyte.gz"
        return np.frombuffer(gzip.decompress(path.read_bytes())[header:], "u1")

    train, test = (
        (read(f"{part}-images-idx3", 16).reshape(-1, 784).astype("f4"), read(f"{part}-labels-idx1", 8))
        for part in ("train", "t10k")
    )
    ours = make_pipeline(NeighborsTransformer(), KNeighborsClassifier(metric="precomputed"))
    for name, model in {"nearkin": ours, "exact": KNeighborsClassifier()}.items():
        model.fit(*train)
        start, accuracy = time.perf_counter(), model.score(*test)
        yield {"model": name, "accuracy": accuracy, "predict_s": round(time.perf_counter() - start, 2)}


JOBS: list[Callable[[Path], Figures]] = [filters, diverse, fair, count, flawed, related, subspaces, classify]

if __name__ == "__main__":
    for job in JOBS:
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            with scratch() as place:
                for figures in job(place / "index"):
                    say(job=job.__name__, **figures)
