"""Which of some near rows stays, as an order that Spark can sort by."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as sql

from .._errors import InputError, OptionError
from ._columns import column, find, ids_and_items


@dataclass(frozen=True)
class Keep:
    way: str
    # For max and min.
    field: str

    @classmethod
    def parse(cls, text: str) -> "Keep":
        way, _, field = str(text).partition(":")
        if way not in (("max", "min") if field else ("first", "longest")):
            raise OptionError(f"there is no way to keep {text!r}; choose from first, longest, max:FIELD, min:FIELD")
        return cls(way, field)

    def with_ranks(self, df: DataFrame, id_field: str | None, field: str | None) -> DataFrame:
        """The columns `id`, `item` and `rank`."""
        rank = self.value_in(df) if self.field else sql.lit(0)
        rows = ids_and_items(df, id_field, field, "jaccard", rank.alias("rank"))
        if self.way != "longest":
            return rows
        is_text = isinstance(rows.schema["item"].dataType, types.StringType)
        return rows.withColumn("rank", sql.length("item") if is_text else sql.size(sql.array_distinct("item")))

    def value_in(self, df: DataFrame) -> Column:
        """A name that no column has may be a path into a struct."""
        first, *rest = [self.field] if self.field in df.columns else self.field.split(".")
        value = column(find(df, [first], "keep"))
        for name in rest:
            value = value.getField(name)

        kind = df.select(value).schema[0].dataType
        if not isinstance(kind, types.AtomicType):
            raise InputError(f"{self.field} is of type {kind.simpleString()}, which has no order; name a value in it")
        # Spark takes NaN for the greatest number, but a row that has no score is the worst.
        return sql.when(~sql.isnan(value), value) if isinstance(kind, types.FloatType | types.DoubleType) else value

    def order(self) -> list[Column]:
        """The best first."""
        rank = sql.col("rank")
        return [rank.asc_nulls_last() if self.way == "min" else rank.desc_nulls_last(), sql.col("id")]
