"""Building an index from a DataFrame, and searching one with it. The path must be the same on every executor."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, tee
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

import nearkin

from .. import _options
from .._inputs import values
from ._batches import Batches
from ._columns import column, id_name, ids_and_items, item_column, item_name


def build(
    df: DataFrame,
    path: _options.Path,
    *,
    field: str | None = None,
    id_field: str | None = None,
    replace: bool = False,
    **options: Any,
) -> nearkin.Index:
    """Builds a shard of each partition, merges them at `path`, and returns the index open for reading.

    The other columns become the payloads, and the options are those of `nearkin.build`. The shards lie beside `path`
    until the end. Each becomes a segment, so give a partition a million rows or more.
    """
    path = Path(path).absolute()
    rows = as_records(df, id_name(df, id_field), item_name(df, field))
    if path.exists() and any(path.iterdir()) and not replace:
        raise nearkin.StorageError(f"{path} already holds something; choose a new path, or pass replace=True")

    folder = Path(tempfile.mkdtemp(prefix=f"{path.name}.shards-", dir=path.parent))
    try:
        # The executors may run as other users, who get the access that they have to the folder around this one.
        shutil.copymode(path.parent, folder)
        shards = Shards(folder, path, options)
        # An empty index stands first, so that bad options fail here and an empty DataFrame still gives an index.
        nearkin.create(folder / "empty", **options).close()
        # Spark keeps the result of one attempt for each task, so a retried one adds nothing twice.
        built = rows.mapInArrow(shards.build, "partition int, name string")
        built = built.union(df.sparkSession.sql("select -1, 'empty'"))
        built.repartition(1).sortWithinPartitions("partition").mapInArrow(shards.merge, "done boolean").collect()
    finally:
        shutil.rmtree(folder)
    return nearkin.open(path)


def as_records(df: DataFrame, id: str, item: str) -> DataFrame:
    """The columns `id` and `item`, and all the others as JSON in `payload`."""
    others = [column(name) for name in df.columns if name not in (id, item)]
    payload = (
        sql.to_json(sql.struct(*others), {"ignoreNullFields": "false"}) if others else sql.lit(None).cast("string")
    )
    return df.select(column(id).alias("id"), item_column(df, item).alias("item"), payload.alias("payload"))


@dataclass(frozen=True)
class Shards:
    """What the executors run in a build: shards are made in `folder`, and merged at `path`."""

    folder: Path
    path: Path
    options: Mapping[str, Any]

    def build(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Indexes one partition, and yields its number with the name of its shard."""
        task = current_task()
        # Two attempts at one task may run at once, so each has a folder of its own.
        name = f"{task.partitionId()}-{task.taskAttemptId()}"

        # The three columns are read side by side, so `tee` holds only the batches between them.
        for_items, for_ids, for_payloads = tee(batches, 3)
        items = cells(for_items, "item")
        ids = cells(for_ids, "id")
        payloads = (None if text is None else json.loads(text) for text in cells(for_payloads, "payload"))
        nearkin.build(self.folder / name, items, ids=ids, payloads=payloads, **in_task(self.options))
        yield pa.record_batch([pa.array([task.partitionId()], pa.int32()), [name]], ["partition", "name"])

    def merge(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """It runs in a task, so that no data passes through the driver. A second attempt replaces the first."""
        names = [name for batch in batches for name in batch["name"].to_pylist()]
        nearkin.merge(self.path, [self.folder / name for name in names], replace=True, progress=False)
        yield pa.record_batch([[True]], ["done"])


def cells(batches: Batches, name: str) -> Iterator[Any]:
    return (cell for batch in batches for cell in values(batch[name]))


def search(
    df: DataFrame, path: _options.Path, *, field: str | None = None, id_field: str | None = None, **options: Any
) -> DataFrame:
    """A row for each hit of each query: `query` (its id), `id`, `distance`, and `payload` as JSON.

    The options are those of `Index.search_batch`. With `count=True` the columns are `query`, `count`, `low` and `high`.
    """
    if options.get("related") is not None:
        raise nearkin.OptionError("related queries are one group, which partitions would split; use search_batch")
    queries = ids_and_items(df, id_field, field)
    path = os.path.abspath(path)
    with nearkin.open(path) as index:
        # Bad options should fail here, not in a task.
        index.search_batch([], **options)
        has_string_ids = any(isinstance(record.id, str) for record in islice(index.export(), 1))

    is_count = bool(options.get("count"))
    if is_count:
        answer_schema = "count long, low long, high long"
    else:
        answer_schema = f"id {'string' if has_string_ids else 'long'}, distance double, payload string"
    query_type = queries.schema["id"].dataType.simpleString()

    def answer(batches: Batches) -> Iterator[pa.RecordBatch]:
        index = nearkin.open(path)
        for batch in batches:
            found: Any = index.search_batch(batch["item"], **in_task(options))
            yield count_rows(batch["id"], found) if is_count else hit_rows(batch["id"], found, has_string_ids)

    return queries.mapInArrow(answer, f"query {query_type}, {answer_schema}")


def hit_rows(queries: pa.Array, answers: list[nearkin.Hits], has_string_ids: bool) -> pa.RecordBatch:
    rows = pa.array([row for row, hits in enumerate(answers) for _ in range(len(hits))], pa.int64())
    ids = pa.array([id for hits in answers for id in hits.ids], pa.string() if has_string_ids else pa.int64())
    distances = pa.array([distance for hits in answers for distance in hits.distances], pa.float64())
    payloads = [None if payload is None else json.dumps(payload) for hits in answers for payload in hits.payloads]
    columns = [queries.take(rows), ids, distances, pa.array(payloads, pa.string())]
    return pa.record_batch(columns, ["query", "id", "distance", "payload"])


def count_rows(queries: pa.Array, answers: list[nearkin.Count]) -> pa.RecordBatch:
    counts = pa.array([answer.count for answer in answers], pa.int64())
    lows = pa.array([answer.low for answer in answers], pa.int64())
    highs = pa.array([answer.high for answer in answers], pa.int64())
    return pa.record_batch([queries, counts, lows, highs], ["query", "count", "low", "high"])


def in_task(options: Mapping[str, Any]) -> Any:
    """Unless told otherwise, a task keeps to the cores that Spark gave it, and draws no progress."""
    return {"threads": current_task().cpus(), "progress": False, **options}


def current_task() -> TaskContext:
    if task := TaskContext.get():
        return task
    raise nearkin.Error("this runs only inside a Spark task")
