"""The connected components of a graph that may be too large for one task."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from ._batches import Batches

# One task can join this many edges in a few hundred megabytes. A lower limit would cost more rounds of shuffles.
EDGES_IN_ONE_TASK = 2_000_000


def components(edges: DataFrame) -> DataFrame:
    """Each `id` that is in an edge from `a` to `b`, beside the least id of its `cluster`."""
    edges = edges.select(sql.least("a", "b").alias("a"), sql.greatest("a", "b").alias("b")).persist()
    while edges.count() > EDGES_IN_ONE_TASK:
        earlier, edges = edges, detached(small_star(large_star(edges)))
        earlier.unpersist()
        if are_stars(edges):
            break
    else:
        edges = edges.repartition(1).mapInArrow(into_stars, edges.schema)
    return edges.select(sql.explode(sql.array("a", "b")).alias("id"), sql.col("a").alias("cluster")).distinct()


# In every edge `a` is the lesser. The two steps keep the components, and in some log² n rounds make each a star around
# its least id (Kiveris et al. 2014).


def large_star(edges: DataFrame) -> DataFrame:
    """Links each id's greater neighbours to its least neighbour, or to itself."""
    least = edges.groupBy("b").agg(sql.min("a")).toDF("a", "least")
    return edges.join(least, "a", "left").select(sql.coalesce("least", "a").alias("a"), "b").distinct()


def small_star(edges: DataFrame) -> DataFrame:
    """Links each id and its lesser neighbours to the least of those."""
    least = edges.groupBy("b").agg(sql.min("a").alias("least"))
    others = edges.join(least, "b").where("a != least").select("least", "a")
    return least.select("least", "b").union(others).toDF("a", "b").distinct()


def are_stars(edges: DataFrame) -> bool:
    ends = edges.select("b").union(edges.select("a").distinct())
    return bool(ends.groupBy("b").count().where("count > 1").isEmpty())


def into_stars(batches: Batches) -> Iterator[pa.RecordBatch]:
    """The same in one task, by union and find."""
    parents: dict[Any, Any] = {}

    def root(id: Any) -> Any:
        while id in parents:
            parents[id] = parents.get(parents[id], parents[id])
            id = parents[id]
        return id

    schema = None
    for batch in batches:
        schema = batch.schema
        for a, b in zip(batch["a"].to_pylist(), batch["b"].to_pylist(), strict=True):
            lesser, greater = sorted((root(a), root(b)))
            if lesser != greater:
                parents[greater] = lesser
    if parents:
        yield pa.record_batch([[root(id) for id in parents], list(parents)], schema)


def detached(frame: DataFrame) -> DataFrame:
    """Computed, and with a plan that does not grow from round to round. Unlike a local checkpoint, it can be computed
    again if an executor is lost. Spark Connect has no RDDs, and must make do with such a checkpoint."""
    if is_remote(frame):
        return frame.localCheckpoint()
    frame = frame.sparkSession.createDataFrame(frame.rdd, frame.schema, verifySchema=False).persist()
    frame.count()
    return frame


def is_remote(frame: DataFrame) -> bool:
    return type(frame).__module__.startswith("pyspark.sql.connect")
