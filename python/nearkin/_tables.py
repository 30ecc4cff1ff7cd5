"""Tables in memory: a DataFrame, an Arrow table or a list of dicts, whose fields are found as those of a file are."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

# Names that say which kind of item their field holds, in order of preference. The library has the same for files.
ITEM_NAMES = {"vector": "vector", "embedding": "vector", "bits": "bits", "set": "set", "text": "text"}
# NumPy's codes for booleans, signed and unsigned integers, and floats.
NUMBER_KINDS = "biuf"


@dataclass(frozen=True)
class Table:
    """One way to read the three sorts of table."""

    names: list[Any]
    column: Callable[[Any], Any]
    # The rows, with only these fields.
    select: Callable[[list[Any]], Any]

    def find(self, wanted: str) -> list[Any]:
        """The field with this very name, or else one that differs in case. It is a list of one name or of none."""
        exact = [name for name in self.names if name == wanted]
        found = exact or [name for name in self.names if str(name).lower() == wanted.lower()]
        return found[:1]

    def require(self, wanted: str) -> list[Any]:
        if found := self.find(wanted):
            return found
        raise InputError(f"the table has no field {wanted!r}; its fields are {self.names}")

    def find_item(self, kinds: list[str]) -> list[Any]:
        """The first field with a usual name for one of these kinds."""
        for wanted, kind in ITEM_NAMES.items():
            if kind in kinds and (found := self.find(wanted)):
                return found
        return []

    def matrix(self, names: list[Any]) -> NDArray[Any]:
        """These fields as the coordinates of vectors."""
        columns = [np.asarray(self.column(name)) for name in names]
        if not columns or any(column.ndim > 1 or column.dtype.kind not in NUMBER_KINDS for column in columns):
            raise InputError(f"name the field that holds the items, with field=; the table has {self.names}")
        return np.column_stack(columns)


@dataclass(frozen=True)
class Columns:
    """A table, parted by what its fields are for. It may have no ids, and no payloads."""

    items: Any
    ids: Any
    payloads: Any = None


def rows_of(frame: Any) -> Iterator[dict[Any, Any]]:
    """The rows of a DataFrame, one at a time."""
    return (dict(zip(frame.columns, row, strict=True)) for row in frame.itertuples(index=False, name=None))


def as_table(data: Any) -> Table | None:
    if hasattr(data, "itertuples"):  # pandas
        return Table(list(data.columns), column=data.__getitem__, select=data.__getitem__)
    if hasattr(data, "column_names") and hasattr(data, "to_pylist"):  # Arrow
        return Table(data.column_names, column=data.__getitem__, select=data.select)
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        return table_of_dicts(data)
    return None


def table_of_dicts(rows: list[Mapping[Any, Any]]) -> Table:
    """The first row says which fields there are."""

    def column(name: Any) -> list[Any]:
        return [row.get(name) for row in rows]

    def select(names: list[Any]) -> Iterator[dict[Any, Any]]:
        return ({name: row.get(name) for name in names} for row in rows)

    return Table(list(rows[0]), column, select)


def split_table(data: Any, kinds: list[str], field: str | None, id_field: str | None) -> Columns | None:
    """The items, ids and payloads of a table; None if `data` is not one."""
    table = as_table(data)
    if table is None:
        return None

    id_names = table.find("id") if id_field is None else table.require(id_field or "id")
    item_names = table.require(field) if field else table.find_item(kinds)
    others = [name for name in table.names if name not in id_names + item_names]
    ids = table.column(id_names[0]) if id_names else None

    if item_names:
        return Columns(table.column(item_names[0]), ids, table.select(others) if others else None)
    # No name tells, so all that is not the id makes the item.
    if len(others) == 1:
        return Columns(table.column(others[0]), ids)
    return Columns(table.matrix(others), ids)
