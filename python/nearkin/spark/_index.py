"""Building an index from a DataFrame, and searching one with it. The path must be the same on every executor."""

import json
import logging
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, functions

import nearkin

from .. import _options
from ._batches import Batches
from ._columns import check_ids, column, holds_sets, id_name, ids_and_items, item_column, item_name

# What stands for the shard of a partition whose rows were all skipped, and the shard that has no partition.
ALL_BAD = "all-bad"
EMPTY = "empty"

AS_JSON = {"ARROW:extension:name": "nearkin.variant"}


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
    path = local_path(path)
    id_field = id_name(df, id_field)
    field = item_name(df, field)
    as_sets = holds_sets(df, field, options.get("metric"))
    if as_sets:
        # Their places reach the shards as plain arrays, which would otherwise be taken for vectors.
        options["metric"] = "jaccard"
    rows = df.withColumn(field, item_column(df, field, as_sets=as_sets))
    if path.exists() and any(path.iterdir()) and not replace:
        raise nearkin.StorageError(f"{path} already holds something; choose a new path, or pass replace=True")

    if options.get("on_repeat") != "last":
        # A shard sees only its own, and a merge lets the last win.
        check_ids(df.select(column(id_field).alias("id")).dropna())
    rows, fields = for_arrow(rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{path.name}.shards-", dir=path.parent))
    try:
        # The executors may run as other users, who get the access that they have to the folder around this one.
        share_like(path.parent, folder)
        shards = Shards(folder, path, fields, {**options, "field": field, "id_field": id_field})
        # An empty index stands first, so that bad options fail here and an empty DataFrame still gives an index.
        nearkin.build(folder / EMPTY, [], **options).close()
        # Spark keeps the result of one attempt for each task, so a retried one adds nothing twice.
        built = rows.mapInArrow(shards.build, "partition int, name string")
        built = built.union(df.sparkSession.sql(f"select -1, '{EMPTY}'"))
        built.repartition(1).sortWithinPartitions("partition").mapInArrow(shards.merge, "done boolean").collect()
    finally:
        remove(folder)
    return nearkin.open(path)


def local_path(path: _options.Path) -> Path:
    """Spark's users write file:// before a path that is not on the cluster's own file system."""
    url = urlparse(os.fspath(path))
    if url.scheme != "file" and url.netloc:
        raise nearkin.OptionError(f"{path} is no folder that every executor can map; give one on a shared mount")
    return Path(unquote(url.path) if url.scheme == "file" else path).absolute()


def for_arrow(rows: DataFrame) -> tuple[DataFrame, list[tuple[str, bool]]]:
    """With numbers for names, since mapInArrow takes a dot for a path, and VARIANT as JSON. Also `Shards.fields`."""
    fields = [(field.name, field.dataType.typeName() == "variant") for field in rows.schema]
    columns = [functions.to_json(column(name)) if is_json else column(name) for name, is_json in fields]
    return rows.select(*(each.alias(f"c{place}") for place, each in enumerate(columns))), fields


def share_like(model: Path, folder: Path) -> None:
    """Without the sticky bit, as /tmp has it, which would keep one user from removing what another has made."""
    folder.chmod(stat.S_IMODE(model.stat().st_mode) & ~stat.S_ISVTX)


def remove(folder: Path) -> None:
    """What cannot be removed is only a warning, so that it neither hides an earlier error nor fails a whole index."""
    try:
        shutil.rmtree(folder)
    except OSError as error:
        logging.getLogger("nearkin").warning("cannot remove the shards in %s: %s", folder, error)


@dataclass(frozen=True)
class Shards:
    """What the executors run in a build: shards are made in `folder`, and merged at `path`."""

    folder: Path
    path: Path
    # The name of each column, and whether it holds JSON.
    fields: list[tuple[str, bool]]
    options: Mapping[str, Any]

    def build(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """Indexes one partition, and yields its number with the name of its shard."""
        task = current_task()
        # Two attempts at one task may run at once, so each has a folder of its own.
        name = f"{task.partitionId()}-{task.taskAttemptId()}"

        batches = iter(batches)
        first = next(batches, None)
        if first is None:
            return
        schema = pa.schema(
            field.with_name(name).with_metadata(AS_JSON if is_json else {})
            for field, (name, is_json) in zip(first.schema, self.fields, strict=True)
        )
        named = (pa.record_batch(batch.columns, schema=schema) for batch in chain([first], batches))
        rows = pa.RecordBatchReader.from_batches(schema, named)

        # Whoever may remove things from the folder of the shards, as the driver may, must be able to empty this one.
        shard = self.folder / name
        shard.mkdir()
        share_like(self.folder, shard)
        try:
            nearkin.build(shard, rows, **in_task(self.options))
        except nearkin.InputError as error:
            # That one partition has only bad rows says nothing of the others.
            if not (self.options.get("skip_bad") and "all its records" in str(error)):
                raise
            logging.getLogger("nearkin").warning("skipped partition %d: %s", task.partitionId(), error)
            name = ALL_BAD
        yield pa.record_batch([pa.array([task.partitionId()], pa.int32()), [name]], ["partition", "name"])

    def merge(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """It runs in a task, so that no data passes through the driver. A second attempt replaces the first."""
        names = [name for batch in batches for name in batch["name"].to_pylist()]
        if set(names) == {EMPTY, ALL_BAD}:
            raise nearkin.InputError("all the rows were bad, so nothing was done; the executors' logs name them")
        nearkin.merge(
            self.path, [self.folder / name for name in names if name != ALL_BAD], replace=True, progress=False
        )
        yield pa.record_batch([[True]], ["done"])


def search(
    df: DataFrame, path: _options.Path, *, field: str | None = None, id_field: str | None = None, **options: Any
) -> DataFrame:
    """A row for each hit of each query: `query` (its id), `id`, `distance`, and `payload` as JSON.

    The options are those of `Index.search_batch`, and `skip_bad`. With `count=True` the columns are `query`, `count`,
    `low` and `high`.
    """
    if options.get("related") is not None:
        raise nearkin.OptionError("related queries are one group, which partitions would split; use search_batch")
    skip_bad = options.pop("skip_bad", False)
    path = local_path(path)
    with nearkin.open(path) as index:
        # Bad options should fail here, not in a task.
        index.search_batch([], **options)
        has_string_ids = any(isinstance(record.id, str) for record in islice(index.export(), 1))
        metric = index.metric
    queries = ids_and_items(df, id_field, field, metric)

    is_count = bool(options.get("count"))
    if is_count:
        answer_schema = "count long, low long, high long"
    else:
        answer_schema = f"id {'string' if has_string_ids else 'long'}, distance double, payload string"
    query_type = queries.schema["id"].dataType.simpleString()

    def answer(batches: Batches) -> Iterator[pa.RecordBatch]:
        index = nearkin.open(path)
        for batch in batches:
            for ids, found in answers(index, batch, in_task(options), skip_bad):
                yield count_rows(ids, found) if is_count else hit_rows(ids, found, has_string_ids)

    return queries.mapInArrow(answer, f"query {query_type}, {answer_schema}")


def answers(index: nearkin.Index, batch: pa.RecordBatch, options: Any, skip_bad: bool) -> Iterator[tuple[Any, Any]]:
    """The ids of some queries, with their answers. To skip the bad ones, a batch is halved until they stand alone."""
    try:
        found = index.search_batch(batch["item"], **options)
    except nearkin.InputError as error:
        if not skip_bad:
            raise
        if len(batch) <= 1:
            logging.getLogger("nearkin").warning("skipped the query %s: %s", batch["id"].to_pylist(), error)
            return
        for half in (batch[: len(batch) // 2], batch[len(batch) // 2 :]):
            yield from answers(index, half, options, skip_bad)
    else:
        yield batch["id"], found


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
