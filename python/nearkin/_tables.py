"""Tables in memory: a DataFrame, an Arrow table or a list of dicts, whose fields are found as those of a file are."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ._errors import InputError

ITEM_NAMES = {"vector": "vector", "embedding": "vector", "bits": "bits", "set": "set", "text": "text"}


def rows_of(frame: Any) -> Iterator[dict[Any, Any]]:
    return (dict(zip(frame.columns, row, strict=True)) for row in frame.itertuples(index=False, name=None))


def split_table(data: Any, kinds: list[str], field: str | None, id_field: str | None) -> tuple[Any, Any, Any] | None:
    """The items, ids and payloads of a table; None if `data` is not one."""
    if hasattr(data, "itertuples"):
        names, column, select = list(data.columns), data.__getitem__, data.__getitem__
    elif hasattr(data, "column_names") and hasattr(data, "to_pylist"):
        names, column, select = data.column_names, data.__getitem__, data.select
    elif isinstance(data, list) and data and isinstance(data[0], Mapping):
        names = list(data[0])

        def column(name: Any) -> Any:
            return [row.get(name) for row in data]

        def select(wanted: list[Any]) -> Any:
            return ({name: row.get(name) for name in wanted} for row in data)
    else:
        return None

    def find(wanted: str, is_needed: bool = False) -> list[Any]:
        found = [name for name in names if name == wanted] or [
            name for name in names if str(name).lower() == wanted.lower()
        ]
        if is_needed and not found:
            raise InputError(f"the table has no field {wanted!r}; its fields are {names}")
        return found[:1]

    id = find(id_field or "id", id_field is not None)
    usual = [name for wanted, kind in ITEM_NAMES.items() if kind in kinds for name in find(wanted)]
    item = (find(field, True) if field else usual)[:1]
    others = [name for name in names if name not in id + item]
    ids = column(id[0]) if id else None
    if item:
        return column(item[0]), ids, select(others) if others else None
    if len(others) == 1:
        return column(others[0]), ids, None
    columns = [np.asarray(column(name)) for name in others]
    if not columns or any(each.ndim > 1 or each.dtype.kind not in "biuf" for each in columns):
        raise InputError(f"name the field that holds the items, with field=; the table has {names}")
    return np.column_stack(columns), ids, None
