"""Tables in memory, cut into frames for the library, which alone decides what their fields are for.

Typed columns go through the Arrow C stream interface. Columns of Python objects go one value at a time, as do all of
pandas's where PyArrow is not installed. The packages are recognised by their methods, so none has to be installed.
"""

import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._native import Frame, arrow_frames

# A pandas table is converted in slices of so many cells, but of at least so many rows. Each slice costs something for
# every column, and a larger one holds more of the data in memory twice.
SLICE_CELLS = 1 << 21
LEAST_SLICE_ROWS = 1024
# Polars gives these to Arrow as addresses, or in a form of its own.
POLARS_TYPES_BEYOND_ARROW = ("Object", "Int128", "UInt128")

# The place of a column in its table, its name, and its values.
LooseColumn = tuple[int, str, list[Any]]


def has(data: object, method: str) -> bool:
    """The class is asked, because a table answers for the names of its columns too."""
    return hasattr(type(data), method)


def is_table(data: object) -> bool:
    is_arrow_table = has(data, "__arrow_c_stream__") and not is_column(data)
    return is_arrow_table or any(has(data, method) for method in ("itertuples", "collect_schema", "scanner"))


def is_column(data: object) -> bool:
    """A Series, or an array of Arrow's."""
    return has(data, "to_frame") or (has(data, "to_pylist") and has(data, "type"))


def is_arrow_column(data: object) -> bool:
    return is_column(data) and type(data).__module__.split(".")[0] in ("polars", "pyarrow")


def frames(table: Any, *, with_index: bool) -> Iterator[Frame]:
    """`with_index` says whether the named levels of a pandas index count as fields."""
    if has(table, "itertuples"):
        yield from pandas_frames(table, with_index)
    elif has(table, "iter_slices"):
        yield from polars_frames(table)
    elif has(table, "collect_schema"):
        parts = table.collect_batches() if has(table, "collect_batches") else [table.collect()]
        for part in parts:
            yield from polars_frames(part)
    elif has(table, "scanner"):
        yield from arrow_frames(table.scanner().to_reader())
    else:
        yield from arrow_frames(table)


def column_frames(column: Any) -> Iterator[Frame]:
    """A column of Polars or PyArrow, as a table of that alone."""
    if has(column, "to_frame"):
        return polars_frames(column.to_frame())
    import pyarrow

    return arrow_frames(pyarrow.table({"": column}))


def polars_frames(table: Any) -> Iterator[Frame]:
    loose = [name for name, dtype in table.schema.items() if str(dtype) in POLARS_TYPES_BEYOND_ARROW]
    for part in table.iter_slices(slice_rows(table.width)):
        columns = [(part.get_column_index(name), name, part[name].to_list()) for name in loose]
        yield from joined(part.drop(loose) if len(loose) < table.width else None, columns, [], len(part))


def pandas_frames(table: Any, with_index: bool) -> Iterator[Frame]:
    names = [str(name) for name in table.columns]
    has_pyarrow = importlib.util.find_spec("pyarrow") is not None
    typed = [place for place, dtype in enumerate(table.dtypes) if has_pyarrow and suits_arrow(dtype)]
    loose = sorted(set(range(len(names))) - set(typed))
    levels = [(level, str(name)) for level, name in enumerate(table.index.names) if with_index and name is not None]

    step = slice_rows(len(names))
    for start in range(0, len(table), step):
        part = table.iloc[start : start + step]
        columns = [column for _, column in part.items()]
        loose_columns = [(place, names[place], pandas_values(columns[place])) for place in loose]
        labels = [(name, pandas_values(part.index.get_level_values(at))) for at, name in levels if name not in names]
        typed_part = arrow_table([columns[place] for place in typed], [names[place] for place in typed])
        yield from joined(typed_part, loose_columns, labels, len(part))


def slice_rows(columns: int) -> int:
    """One column may hold a whole vector or document, so few columns do not make a slice long."""
    return max(LEAST_SLICE_ROWS, SLICE_CELLS // max(columns, 128))


def suits_arrow(dtype: Any) -> bool:
    """Arrow would give all the dicts of a column the same keys, and a period as its number."""
    if hasattr(dtype, "pyarrow_dtype") or getattr(dtype, "storage", None) == "pyarrow":
        return True
    is_interval_or_sparse = hasattr(dtype, "subtype")
    return dtype.kind in "biufmM" and getattr(dtype, "isnative", True) and not is_interval_or_sparse


def arrow_table(columns: list[Any], names: list[str]) -> Any:
    if not columns:
        return None
    import pyarrow

    return pyarrow.table([pyarrow.array(column, from_pandas=True) for column in columns], names=names)


def pandas_values(column: Any) -> list[Any]:
    """A float32 or a byte keeps its type, which says how it is written."""
    for narrow in (np.float16, np.float32, np.uint8):
        if column.dtype == narrow:
            return list(column.to_numpy())
    return list(column)


def joined(typed: Any, loose: list[LooseColumn], labels: list[tuple[str, list[Any]]], rows: int) -> Iterator[Frame]:
    """The frames of an Arrow table, if there is one, with the other columns in their places."""
    start = 0
    for frame in [Frame()] if typed is None else arrow_frames(typed):
        end = rows if typed is None else start + len(frame)
        for place, name, values in loose:
            frame.insert(place, name, values[start:end])
        for name, values in labels:
            frame.insert_index(name, values[start:end])
        start = end
        yield frame
