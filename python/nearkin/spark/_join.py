"""Near-duplicates among the rows of a DataFrame. The library signs and verifies; Spark only moves the data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame, Window, types
from pyspark.sql import functions as sql

from .._errors import InputError
from ._batches import Steps
from ._columns import check_ids, column, id_name
from ._components import components
from ._keep import Keep


def pairs(df: DataFrame, *, field: str | None = None, id_field: str | None = None, **settings: Any) -> DataFrame:
    """Each pair of texts or sets within the Jaccard `threshold` (0.8) once, as columns `a`, `b` and `distance`.

    `a` is the lower id. With `clusters=True` there is a row for each group of records that chains of pairs link
    instead: its least id as `cluster`, and all its `ids`. The settings, and `skip_bad`, are those of `nearkin.dedup`.
    The result has been computed and is cached.
    """
    wants_clusters = settings.pop("clusters", False)
    with joined(df, id_field, field, Keep.parse("first"), settings) as join:
        if wants_clusters:
            members = join.members.join(join.components().toDF("first", "linked"), "first", "left")
            groups = members.groupBy(sql.coalesce("linked", "first").alias("cluster"))
            return computed(groups.agg(sql.sort_array(sql.collect_list("id")).alias("ids")).where("size(ids) > 1"))

        a = join.members.toDF("a", "member_a")
        b = join.members.toDF("b", "member_b")
        # Every copy of an item is near every copy of its neighbours, and at no distance from its own other copies.
        across = join.near_pairs().join(a, "a").join(b, "b")
        across = across.select(sql.least("member_a", "member_b"), sql.greatest("member_a", "member_b"), "distance")
        within = a.join(b, sql.expr("a = b and member_a < member_b")).select("member_a", "member_b", sql.lit(0.0))
        return computed(across.union(within).toDF("a", "b", "distance"))


def dedup(df: DataFrame, *, field: str | None = None, id_field: str | None = None, **settings: Any) -> DataFrame:
    """The rows that `nearkin.dedup` would keep if it read them in the order of their ids.

    `keep` is "first", "longest", "max:COLUMN" or "min:COLUMN". With `clusters=True`, each kept row gains the column
    `duplicates`: the ids of the rows that were dropped for it.
    """
    wants_clusters = settings.pop("clusters", False)
    keep = Keep.parse(settings.pop("keep", None) or "first")
    if wants_clusters and "duplicates" in map(str.lower, df.columns):
        raise InputError("the DataFrame has a column duplicates already; rename it")

    with joined(df, id_field, field, keep, settings) as join:
        # No row is dropped for one of another cluster, so each task can settle its own clusters alone.
        contested = join.components().join(join.rows, "id").repartition("cluster").sortWithinPartitions(*keep.order())
        dropped = contested.select("id", "item").mapInArrow(join.steps.thin_out, join.pair_schema)
        # Rows that were skipped are no members, and so are not kept either.
        fates = join.members.join(dropped.select("b", "a").toDF("first", "stays"), "first", "left")
        stays = sql.coalesce("stays", "first").alias("_nearkin_kept")
        if wants_clusters:
            others = sql.collect_list(sql.when(sql.col("id") != sql.coalesce("stays", "first"), sql.col("id")))
            kept = computed(fates.groupBy(stays).agg(sql.sort_array(others).alias("duplicates")))
        else:
            kept = computed(fates.select(stays).distinct())
    return df.join(kept, column(id_name(df, id_field)) == kept["_nearkin_kept"]).drop("_nearkin_kept")


@dataclass(frozen=True)
class Join:
    """The rows of a DataFrame once they have met in their buckets. Of copies, only the first takes part."""

    steps: Steps
    # With id, item and rank.
    rows: DataFrame
    # Each id, after the first that has the same item.
    members: DataFrame
    # As `Steps.candidates` gives them.
    candidates: DataFrame
    pair_schema: str

    def near_pairs(self) -> DataFrame:
        in_crowds = self.crowds().mapInArrow(self.steps.pair_crowds, self.pair_schema)
        return self.verified().union(in_crowds).dropDuplicates(["a", "b"])

    def components(self) -> DataFrame:
        return components(self.verified().union(self.crowds().mapInArrow(self.steps.link_crowds, self.pair_schema)))

    def verified(self) -> DataFrame:
        pairs = self.candidates.where("b is not null").select("a", "b").distinct()
        return with_items(pairs, self.rows).mapInArrow(self.steps.verify, self.pair_schema)

    def crowds(self) -> DataFrame:
        """The items of each crowd, brought together in one task."""
        rows = self.candidates.where("b is null").select(sql.col("a").alias("id"), "key").join(self.rows, "id")
        return rows.repartition("key").sortWithinPartitions("id").select("id", "item")


@contextmanager
def joined(
    df: DataFrame, id_field: str | None, field: str | None, keep: Keep, settings: Mapping[str, object]
) -> Iterator[Join]:
    """Copies are set aside before any key is shuffled, because a flood of them would all go to one task."""
    rows = keep.with_ranks(df, id_field, field)
    of_bands = {name: value for name, value in settings.items() if name != "skip_bad"}
    steps = Steps(holds_texts(rows), of_bands, bool(settings.get("skip_bad")))
    # Bad settings should fail here, not in a task.
    steps.bands()

    id_type = rows.schema["id"].dataType.simpleString()
    rank_type = rows.schema["rank"].dataType.simpleString()
    schema = f"id {id_type}, rank {rank_type}, digest binary, sketch binary, keys array<long>"
    with cached(rows.mapInArrow(steps.sign, schema)) as signed:
        check_ids(signed)
        place = sql.row_number().over(Window.partitionBy("digest").orderBy(*keep.order()))
        distinct = signed.withColumn("place", place).where("place = 1")
        firsts = distinct.select("digest", sql.col("id").alias("first"))
        members = signed.select("digest", "id").join(firsts, "digest").select("first", "id")

        entries = distinct.select(sql.explode("keys").alias("key"), "id", "sketch")
        buckets = entries.repartition("key").sortWithinPartitions("key", "id")
        with cached(buckets.mapInArrow(steps.candidates, f"a {id_type}, b {id_type}, key long")) as candidates:
            yield Join(steps, rows, members, candidates, f"a {id_type}, b {id_type}, distance double")


@contextmanager
def cached(frame: DataFrame) -> Iterator[DataFrame]:
    try:
        yield frame.persist()
    finally:
        frame.unpersist()


def holds_texts(rows: DataFrame) -> bool:
    """Whether the items are texts or sets. Anything else is refused."""
    kind = rows.schema["item"].dataType
    if isinstance(kind, types.StringType):
        return True
    if isinstance(kind, types.ArrayType) and isinstance(kind.elementType, types.IntegralType | types.StringType):
        return False
    raise InputError(f"a join takes texts or sets, not {kind.simpleString()}; for vectors, use build and search")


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
