#!/usr/bin/env python3
"""The recall measured against the recall asked, on every scene.

    python -m search.promise fresh|grown|merged|tuned [SCENE...]

Each line gives the recall at 0.90, 0.95 and 0.99 asked for k of 1, 10 and 100; the worst of those nine less what it
asked; and how many times faster than `exact=True` a search for ten at 0.95 and at 0.99 is.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import models
from common.corpora import Array, exact_distances
from common.measuring import microseconds, say, scratch
from common.scenes import SCENES, Scene, load

import nearkin

ASKED = (0.9, 0.95, 0.99)
# A hundred hits average out much of a query's luck, so they need fewer queries.
QUERIES_FOR = {1: 1000, 10: 1000, 100: 300}
TIMED = 40


def options(scene: Scene, rows: slice) -> dict[str, Any]:
    payloads = None
    if scene.by_filter and scene.hidden is not None:
        payloads = ({"hidden": bool(hidden)} for hidden in scene.hidden[rows])
    return {"payloads": payloads, "first_id": rows.start}


def build(path: Path, scene: Scene, rows: slice, **more: Any) -> None:
    nearkin.build(path, scene.rows[rows], metric=scene.metric, progress=False, **options(scene, rows), **more)


def fresh(path: Path, scene: Scene, _name: str) -> None:
    build(path, scene, slice(0, None))


def tuned(path: Path, scene: Scene, name: str) -> None:
    """Only a scene that is a whole set has spare queries."""
    build(path, scene, slice(0, None), queries=load(name, "spare"))


def grown(path: Path, scene: Scene, _name: str) -> None:
    """Half the rows arrive in a hundred commits."""
    half, step = len(scene.rows) // 2, len(scene.rows) // 200
    build(path, scene, slice(0, half))
    with nearkin.open(path, write=True, progress=False) as db:
        for start in range(half, len(scene.rows), step):
            rows = slice(start, start + step)
            db.add(scene.rows[rows], **options(scene, rows))


def merged(path: Path, scene: Scene, _name: str) -> None:
    """Four shards are built apart."""
    step = -(-len(scene.rows) // 4)
    shards = [path.with_suffix(f".{number}") for number in range(4)]
    for number, shard in enumerate(shards):
        build(shard, scene, slice(number * step, (number + 1) * step))
    nearkin.merge(path, shards, progress=False)


STATES: dict[str, Callable[[Path, Scene, str], None]] = {each.__name__: each for each in (fresh, grown, merged, tuned)}


def true_distances(scene: Scene, index: nearkin.Index) -> Array:
    """Each query's hundred least. They come from faiss, but for the metrics that it is slow at or lacks."""
    if scene.metric not in ("cosine", "euclidean", "dot", "hamming"):
        return np.array([hits.distances for hits in index.search_batch(scene.queries, 100, exact=True)])
    rows = scene.rows if scene.hidden is None else scene.rows[~scene.hidden]
    if scene.metric == "cosine":
        return exact_distances(models.unit(rows), models.unit(scene.queries), scene.metric)
    return exact_distances(rows, scene.queries.astype(rows.dtype), scene.metric)


def measure(path: Path, scene: Scene) -> dict[str, Any]:
    if scene.hidden is not None and not scene.by_filter:
        with nearkin.open(path, write=True, progress=False) as db:
            db.delete(np.flatnonzero(scene.hidden))
    index = nearkin.open(path)
    where = "hidden == false" if scene.by_filter else None
    truth = true_distances(scene, index)

    def recall(k: int, asked: float) -> float:
        answers = index.search_batch(scene.queries[: QUERIES_FOR[k]], k, recall=asked, where=where, progress=False)
        last = truth[: len(answers), k - 1 : k]
        # A hit that ties with the kth counts, to the precision of the truth.
        return round(float(np.mean([hits.distances for hits in answers] <= last + 1e-6 * (1 + abs(last)))), 3)

    table = {f"k={k}": [recall(k, asked) for asked in ASKED] for k in QUERIES_FOR}
    worst = min(found - asked for row in table.values() for found, asked in zip(row, ASKED, strict=True))
    search = partial(index.search, where=where)
    exact = microseconds(partial(search, exact=True), scene.queries[: TIMED // 4])
    gains = [
        round(exact / microseconds(partial(search, recall=asked), scene.queries[:TIMED]), 2) for asked in ASKED[1:]
    ]
    return {**table, "worst": round(worst, 3), "over_exact": gains}


def main(state: str, *names: str) -> None:
    for name in names or SCENES:
        scene = SCENES[name]()
        with scratch() as folder:
            STATES[state](folder / "index", scene, name)
            say(scene=name, state=state, **measure(folder / "index", scene))


if __name__ == "__main__":
    main(*sys.argv[1:])
