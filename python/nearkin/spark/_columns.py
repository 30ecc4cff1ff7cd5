"""Finding a DataFrame's ids and items."""

from pyspark.sql import Column, DataFrame, functions, types

from .._errors import InputError
from .._native import item_names

# The most numbers that the library takes for one vector.
LARGEST_DIMENSION = 65_536
# How MLlib's struct for a vector says that it is a sparse one.
SPARSE = 0


def column(name: str) -> Column:
    """Dots and spaces in the name mean nothing."""
    return functions.col("`" + name.replace("`", "``") + "`")


def find(frame: DataFrame, wanted: list[str], option: str) -> str:
    """The first of the wanted columns that is there, in any case. `option` is how the user can name another."""
    names: dict[str, str] = {name.lower(): name for name in frame.columns}
    for name in wanted:
        if name.lower() in names:
            return names[name.lower()]
    raise InputError(f"the DataFrame has no column {' or '.join(wanted)}; choose from {frame.columns} with {option}=")


def id_name(frame: DataFrame, id_field: str | None) -> str:
    name = find(frame, [id_field or "id"], "id_field")
    kind = frame.schema[name].dataType
    if not isinstance(kind, types.IntegralType | types.StringType):
        raise InputError(f"the ids in {name} are of type {kind.simpleString()}; cast them to integers or strings")
    return name


def item_name(frame: DataFrame, field: str | None) -> str:
    return find(frame, [field] if field else item_names(), "field")


def item_column(frame: DataFrame, name: str, *, as_sets: bool) -> Column:
    """MLlib's vectors become arrays: of their numbers, or for sets of the places that are not zero."""
    if not is_from_mllib(frame, name):
        return column(name)
    vector = functions.unwrap_udt(column(name))
    if as_sets:
        places = functions.coalesce(vector["indices"], functions.transform(vector["values"], lambda _, place: place))
        return functions.filter(places, lambda _, at: vector["values"][at] != 0)

    from pyspark.ml.functions import vector_to_array

    return functions.when(column(name).isNotNull(), vector_to_array(column(name), "float32"))


def is_from_mllib(frame: DataFrame, name: str) -> bool:
    return isinstance(frame.schema[name].dataType, types.UserDefinedType)


def holds_sets(frame: DataFrame, name: str, metric: object) -> bool:
    """Sparse vectors are sets under Jaccard, and also where no metric is named and they are too long for any other."""
    if metric not in (None, "jaccard") or not is_from_mllib(frame, name):
        return False
    vector = functions.unwrap_udt(column(name))
    sizes = frame.where(vector["type"] == SPARSE).select(vector["size"]).take(1)
    return bool(sizes) and (metric == "jaccard" or sizes[0][0] > LARGEST_DIMENSION)


def ids_and_items(
    frame: DataFrame, id_field: str | None, field: str | None, metric: object, *more: Column
) -> DataFrame:
    """Just those two columns, named `id` and `item`, and any `more`."""
    name = item_name(frame, field)
    item = item_column(frame, name, as_sets=holds_sets(frame, name, metric))
    return frame.select(column(id_name(frame, id_field)).alias("id"), item.alias("item"), *more)


def check_ids(rows: DataFrame) -> None:
    faults = rows.groupBy("id").count().where("count > 1 or id is null").take(1)
    if faults:
        raise InputError(f"{faults[0]['count']} rows have the id {faults[0].id!r}; each needs one of its own")
