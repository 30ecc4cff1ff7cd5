"""Near-duplicates among the rows of a DataFrame. The library signs and verifies; Spark only moves the data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as sql

from .._errors import InputError
from ._batches import Steps
from ._columns import column, id_name, ids_and_items
from ._greedy import dropped


def pairs(df: DataFrame, *, field: str | None = None, id_field: str | None = None, **settings: Any) -> DataFrame:
    """Each pair of texts or sets within the Jaccard `threshold` (0.8) once, as columns `a`, `b` and `distance`.

    `a` is the lower id. The settings, and `skip_bad`, are those of `nearkin.dedup`. The result has been computed
    and is cached.
    """
    with near_pairs(ids_and_items(df, id_field, field, "jaccard"), settings) as (members, near):
        a = members.toDF("a", "member_a")
        b = members.toDF("b", "member_b")
        # Every copy of an item is near every copy of its neighbours, and at no distance from its own other copies.
        across = near.join(a, "a").join(b, "b")
        across = across.select(sql.least("member_a", "member_b"), sql.greatest("member_a", "member_b"), "distance")
        within = a.join(b, sql.expr("a = b and member_a < member_b")).select("member_a", "member_b", sql.lit(0.0))
        return computed(across.union(within).toDF("a", "b", "distance"))


def dedup(df: DataFrame, *, field: str | None = None, id_field: str | None = None, **settings: Any) -> DataFrame:
    """The rows that `nearkin.dedup` would keep if it read them in the order of their ids."""
    with near_pairs(ids_and_items(df, id_field, field, "jaccard"), settings) as (members, near):
        copies = members.where("first != id").select("id")
        gone = copies.union(dropped(near.select("a", "b"))).toDF("id")
        # Rows that were skipped are no members, and so are not kept either.
        kept = computed(members.select("id").join(gone, "id", "left_anti").toDF("_nearkin_kept"))
    return df.join(kept, column(id_name(df, id_field)) == kept["_nearkin_kept"], "left_semi")


@contextmanager
def near_pairs(rows: DataFrame, settings: Mapping[str, object]) -> Iterator[tuple[DataFrame, DataFrame]]:
    """Each `id` beside the `first` with the same item; and the near pairs among those firsts.

    Copies are set aside before any key is shuffled, because a flood of them would all go to one task.
    """
    of_bands = {name: value for name, value in settings.items() if name != "skip_bad"}
    steps = Steps(holds_texts(rows), of_bands, bool(settings.get("skip_bad")))
    # Bad settings should fail here, not in a task.
    steps.bands()

    id_type = rows.schema["id"].dataType.simpleString()
    pair_schema = f"a {id_type}, b {id_type}"
    signed = rows.mapInArrow(steps.sign, f"id {id_type}, digest binary, sketch binary, keys array<long>").persist()
    try:
        check_ids(signed)
        firsts = signed.groupBy("digest").agg(sql.min("id").alias("first"))
        members = signed.select("digest", "id").join(firsts, "digest").select("first", "id")

        distinct = signed.join(firsts.select(sql.col("first").alias("id")), "id", "left_semi")
        entries = distinct.select(sql.explode("keys").alias("key"), "id", "sketch")
        buckets = entries.repartition("key").sortWithinPartitions("key", "id")
        candidates = buckets.mapInArrow(steps.candidates, pair_schema).distinct()
        near = with_items(candidates, rows).mapInArrow(steps.verify, f"{pair_schema}, distance double")
        yield members, near
    finally:
        signed.unpersist()


def holds_texts(rows: DataFrame) -> bool:
    """Whether the items are texts or sets. Anything else is refused."""
    kind = rows.schema["item"].dataType
    if isinstance(kind, types.StringType):
        return True
    if isinstance(kind, types.ArrayType) and isinstance(kind.elementType, types.IntegralType | types.StringType):
        return False
    raise InputError(f"a join takes texts or sets, not {kind.simpleString()}; for vectors, use build and search")


def check_ids(rows: DataFrame) -> None:
    faults = rows.groupBy("id").count().where("count > 1 or id is null").take(1)
    if faults:
        raise InputError(f"{faults[0]['count']} rows have the id {faults[0].id!r}; each needs one of its own")


def with_items(candidates: DataFrame, rows: DataFrame) -> DataFrame:
    """One join fetches both ends, so the items are shuffled once."""
    ends = candidates.withColumn("id", sql.explode(sql.array("a", "b"))).join(rows, "id")
    return ends.groupBy("a", "b").agg(item_of("a"), item_of("b"))


def item_of(end: str) -> Column:
    """Of a pair's two rows, the item in the one for this end."""
    own_item = sql.when(sql.col("id") == sql.col(end), sql.col("item"))
    return sql.first(own_item, ignorenulls=True).alias(f"item_{end}")


def computed(frame: DataFrame) -> DataFrame:
    """Cached now, while what it is made from still is."""
    frame.persist().count()
    return frame
