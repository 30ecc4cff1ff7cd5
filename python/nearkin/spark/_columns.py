"""Finding a DataFrame's ids and items."""

from pyspark.sql import Column, DataFrame, functions, types

from .._errors import InputError
from .._tables import ITEM_NAMES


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
    return find(frame, [field] if field else list(ITEM_NAMES), "field")


def item_column(frame: DataFrame, name: str) -> Column:
    """MLlib's vectors become arrays, which Arrow can carry."""
    if isinstance(frame.schema[name].dataType, types.UserDefinedType):
        from pyspark.ml.functions import vector_to_array

        return vector_to_array(column(name), "float32")
    return column(name)


def ids_and_items(frame: DataFrame, id_field: str | None, field: str | None) -> DataFrame:
    """Just those two columns, named `id` and `item`."""
    item = item_column(frame, item_name(frame, field))
    return frame.select(column(id_name(frame, id_field)).alias("id"), item.alias("item"))
