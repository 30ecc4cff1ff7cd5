#!/usr/bin/env python3
"""Queries that each have a filter of their own, and changes to records.

python -m search.filters qdrant    # beside embedded Qdrant, which is told which fields to index
python -m search.filters scale     # one tenant of a small index and of a large one
python -m search.filters records   # builds, updates, groups and pages
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from common.corpora import Array
from common.measuring import Dataset, K

import nearkin

QUERIES = 200
# Each round has new filters, so that no engine gains by a cache. The engines take turns, and the median counts.
ROUNDS = 5
TOPICS = 20
RECALL = 0.95
QDRANT_EFFORTS = (10, 16, 24, 32, 64, 128, 256, 512)

random = np.random.default_rng(0)


@dataclass
class Condition:
    """One filter, in terms that either engine can be given."""

    equals: dict[str, Any]
    least_price: float | None = None
    price_below: float | None = None

    def for_nearkin(self) -> str:
        tests = [f"{field} = {json.dumps(value)}" for field, value in self.equals.items()]
        bounds = [(">=", self.least_price), ("<", self.price_below)]
        return " and ".join(tests + [f"price {order} {price}" for order, price in bounds if price is not None])

    def for_qdrant(self, qdrant: Any) -> Any:
        tests = [qdrant.FieldCondition(field, qdrant.MatchValue(value)) for field, value in self.equals.items()]
        if self.least_price is not None:
            prices = qdrant.RangeFloat(gte=self.least_price, lt=self.price_below)
            tests.append(qdrant.FieldCondition("price", range=prices))
        return qdrant.Filter(must=tests)


class Shop:
    """Rows with a random tenant and price, and a topic that follows from where they lie."""

    def __init__(self, rows: Array, tenants: int) -> None:
        self.rows = rows
        self.tenants = tenants
        self.landmarks = rows[random.choice(len(rows), TOPICS, replace=False)]
        self.columns = {
            "tenant": np.char.add("t", random.integers(0, tenants, len(rows)).astype(str)),
            "price": random.random(len(rows)),
            "topic": (rows @ self.landmarks.T).argmax(axis=1),
        }
        cells = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        self.payloads = [dict(zip(self.columns, row, strict=True), title="some words " * 10) for row in cells]

    def one_tenant(self, _: Array) -> Condition:
        return Condition({"tenant": f"t{random.integers(self.tenants)}"})

    def by_price(self, share: float, _: Array) -> Condition:
        least = random.uniform(0, 1 - share)
        return Condition({}, least, least + share)

    def another_topic(self, query: Array) -> Condition:
        return Condition({"topic": int((self.landmarks @ query).argsort()[TOPICS // 2])}, random.uniform(0, 0.1))

    def nearest(self, query: Array, condition: Condition) -> Array:
        prices = self.columns["price"]
        passes = (prices >= (condition.least_price or 0)) & (prices < (condition.price_below or 1))
        for field, value in condition.equals.items():
            passes &= self.columns[field] == value
        rows = np.flatnonzero(passes)
        return rows[np.argsort(-(self.rows[rows] @ query))[:K]]


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def share_found(found: list[Any], true: list[Any]) -> float:
    return round(sum(len(set(a) & set(b)) for a, b in zip(found, true, strict=True)) / sum(map(len, true)), 3)


def show(**figures: Any) -> None:
    print(json.dumps(figures), flush=True)


def ask_nearkin(index: nearkin.Index, queries: Array, conditions: list[Condition]) -> tuple[list[Any], float]:
    asked = [(query, condition.for_nearkin()) for query, condition in zip(queries, conditions, strict=True)]
    return timed(lambda: [index.search(query, where=text).ids for query, text in asked])


class Qdrant:
    def __init__(self, shop: Shop, folder: Path) -> None:
        import qdrant_edge as qdrant

        self.module = qdrant
        vectors = qdrant.EdgeVectorParams(shop.rows.shape[1], qdrant.Distance.Cosine)
        config = qdrant.EdgeConfig(vectors=vectors, optimizers=qdrant.EdgeOptimizersConfig(default_segment_number=1))
        self.shard = qdrant.EdgeShard.create(tempfile.mkdtemp(dir=folder), config)
        for field, kind in (("tenant", "Keyword"), ("price", "Float"), ("topic", "Integer")):
            self.shard.update(qdrant.UpdateOperation.create_field_index(field, getattr(qdrant.PayloadSchemaType, kind)))
        for rows in np.array_split(np.arange(len(shop.rows)), 20):
            points = [qdrant.Point(row, shop.rows[row].tolist(), shop.payloads[row]) for row in rows.tolist()]
            self.shard.update(qdrant.UpdateOperation.upsert_points(points))
        self.shard.optimize()

    def ask(self, queries: Array, conditions: list[Condition], effort: int) -> tuple[list[Any], float]:
        qdrant = self.module
        params = qdrant.SearchParams(hnsw_ef=effort)
        requests = [
            qdrant.SearchRequest(qdrant.Query.Nearest(query.tolist()), K, filter=each.for_qdrant(qdrant), params=params)
            for query, each in zip(queries, conditions, strict=True)
        ]
        answers, seconds = timed(lambda: [self.shard.search(request) for request in requests])
        return [[hit.id for hit in hits] for hits in answers], seconds


def beside_qdrant(folder: Path) -> None:
    data = Dataset.load("glosses")
    shop = Shop(data.base, tenants=300)
    queries = data.queries[:QUERIES]
    ours, our_build = timed(nearkin.build, folder / "x.nk", shop.rows, payloads=shop.payloads)
    theirs, their_build = timed(Qdrant, shop, folder)
    show(job="build", seconds=round(our_build, 1), qdrant=round(their_build, 1))

    jobs: dict[str, Callable[[Array], Condition]] = {
        "one tenant of 300": shop.one_tenant,
        "3% by price": partial(shop.by_price, 0.03),
        "40% by price": partial(shop.by_price, 0.4),
        "another topic": shop.another_topic,
    }
    for job, draw in jobs.items():
        rounds = [[draw(query) for query in queries] for _ in range(ROUNDS)]
        true = [shop.nearest(query, condition) for query, condition in zip(queries, rounds[0], strict=True)]
        # Qdrant gets the least effort that reaches the recall.
        for effort in QDRANT_EFFORTS:
            their_recall = share_found(theirs.ask(queries, rounds[0], effort)[0], true)
            if their_recall >= RECALL:
                break
        laps = [(ask_nearkin(ours, queries, each), theirs.ask(queries, each, effort)) for each in rounds]
        our_seconds = [seconds for (_, seconds), _ in laps]
        their_seconds = [seconds for _, (_, seconds) in laps]
        show(
            job=job,
            recall=share_found(laps[0][0][0], true),
            first_round_qps=round(QUERIES / our_seconds[0]),
            qps=round(QUERIES / median(our_seconds)),
            qdrant_recall=their_recall,
            qdrant_qps=round(QUERIES / median(their_seconds)),
            ratio=round(median(b / a for a, b in zip(our_seconds, their_seconds, strict=True)), 1),
        )


def scale(folder: Path) -> None:
    """In both indexes a tenant has about 333 rows. The first round meets pages that have yet to be checked."""
    data = Dataset.load("sift")
    shops = [Shop(data.base[:100_000], tenants=300), Shop(data.base, tenants=3000)]
    indexes = [
        nearkin.build(folder / f"{shop.tenants}.nk", shop.rows, payloads=shop.payloads, metric=data.metric)
        for shop in shops
    ]
    laps = [
        [
            ask_nearkin(index, data.queries, [shop.one_tenant(query) for query in data.queries])[1]
            for shop, index in zip(shops, indexes, strict=True)
        ]
        for _ in range(2 * ROUNDS)
    ]
    show(job="one tenant", ratio_by_round=[round(large / small, 1) for small, large in laps])
    show(job="one tenant", microseconds=(1e6 * np.median(laps, axis=0) / len(data.queries)).round().tolist())
    opening = [min(timed(nearkin.open, index.path)[1] for _ in range(100)) for index in indexes]
    show(job="opening", microseconds=[round(1e6 * seconds) for seconds in opening])


def records(folder: Path) -> None:
    data = Dataset.load("glosses")
    shop = Shop(data.base, tenants=300)
    path = folder / "x.nk"
    builds = [
        [timed(nearkin.build, path, shop.rows, payloads=given, replace=True)[1] for given in (None, shop.payloads)]
        for _ in range(3)
    ]
    show(job="build with payloads", over_without=round(median(full / bare for bare, full in builds), 2))
    payload_bytes = sum(len(json.dumps(payload, separators=(",", ":"))) for payload in shop.payloads)
    column_bytes = nearkin.open(path).info()["segments"][0]["column_bytes"]
    show(job="columns", share_of_payloads=round(column_bytes / payload_bytes, 2))

    with nearkin.open(path, write=True) as db:
        ids = random.integers(len(shop.rows), size=3000).tolist()
        updating = timed(lambda: [db.update({"price": 0.5}, [id]) for id in ids])[1]
        adding = timed(lambda: [db.add(data.spare[[at]], payloads=[shop.payloads[at]]) for at in range(len(ids))])[1]
        show(job="single updates", over_single_adds=round(updating / adding, 2))
        show(job="update of every row", seconds=round(timed(db.update, {"seen": True}, where="id != null")[1], 2))

    # Each document is a thousand rows that lie near each other, or ten that do not.
    documents = {
        "near": (data.base @ data.base[random.choice(len(data.base), 100)].T).argmax(axis=1),
        "scattered": np.arange(len(data.base)) // 10,
    }
    payloads = ({name: column[row] for name, column in documents.items()} for row in range(len(data.base)))
    index = nearkin.build(path, data.base, payloads=payloads, replace=True)
    queries = data.queries[:QUERIES]
    ranked = [np.argsort(-(data.base @ query)) for query in queries]
    for name, column in documents.items():
        true = [column[rows][np.sort(np.unique(column[rows], return_index=True)[1])[:K]] for rows in ranked]
        found, seconds = timed(lambda field: [index.search(query, group_by=field).ids for query in queries], name)
        recall = share_found([column[ids] for ids in found], true)
        show(job=f"groups, {name}", recall=recall, qps=round(QUERIES / seconds))
    found, seconds = timed(lambda: [index.search(query, offset=K).ids for query in queries])
    show(
        job="second page", recall=share_found(found, [rows[K : 2 * K] for rows in ranked]), qps=round(QUERIES / seconds)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"qdrant": beside_qdrant, "scale": scale, "records": records}[sys.argv[1]](Path(scratch))
