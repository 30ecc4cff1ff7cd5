"""Which records go, given the near pairs: one goes only for an earlier one that stays."""

from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame

from ._batches import Batches

# One task can settle this many pairs in a few hundred megabytes. A lower limit would cost more rounds of shuffles.
PAIRS_IN_ONE_TASK = 2_000_000


def dropped(pairs: DataFrame) -> DataFrame:
    """The ids that go. In each pair `a` is the earlier.

    While the pairs are too many for one task, rounds thin them out. A record with no earlier neighbour left is sure to
    stay, so its later neighbours go, and no pair of theirs matters any more.
    """
    gone = pairs.select("b").limit(0)
    pairs = pairs.persist()
    while pairs.count() > PAIRS_IN_ONE_TASK:
        has_earlier = pairs.select("b").toDF("a")
        going = detached(pairs.join(has_earlier, "a", "left_anti").select("b").distinct())
        rest = detached(pairs.join(going, "b", "left_anti").join(going.toDF("a"), "a", "left_anti").select("a", "b"))
        pairs.unpersist()
        gone = gone.union(going)
        pairs = rest

    in_order = pairs.repartition(1).sortWithinPartitions("b")
    return gone.union(in_order.mapInArrow(settle, gone.schema))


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


def settle(batches: Batches) -> Iterator[pa.RecordBatch]:
    """The pairs come by `b`, so the fate of each `a` is known by its turn."""
    gone: set[int | str] = set()
    for batch in batches:
        going = []
        for a, b in zip(batch["a"].to_pylist(), batch["b"].to_pylist(), strict=True):
            if a not in gone and b not in gone:
                gone.add(b)
                going.append(b)
        yield pa.record_batch([pa.array(going, batch["b"].type)], ["b"])
