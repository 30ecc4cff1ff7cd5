"""Cutting what users have into blocks of rows. What a row means is decided by the library alone.

pandas, Arrow and SciPy are recognised by their methods, so none of them has to be installed.
"""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set, Sized
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._native import Cell, item_names
from ._progress import log
from ._results import Record
from ._tables import column_frames, frames, has, is_arrow_column, is_table

# The compiled module takes the GIL once for each block. Smaller blocks would take it often, and larger ones would hold
# more of the data in memory. A block has so many items of an iterable, or so many numbers of a matrix (4 MiB of them).
BLOCK_ROWS = 1024
BLOCK_NUMBERS = 1 << 20
# A message quotes so much of a string that names no file. That shows most paths whole, but not a whole document.
QUOTED_CHARACTERS = 200
# NumPy's codes for booleans, signed and unsigned integers, and floats.
NUMBER_KINDS = "biuf"
# Where only bits will do, an integer is a hash of so many bytes. Databases keep such hashes signed.
HASH_BYTES = 8


FIELD_NAMES = frozenset(["id", "ids", *item_names()])

DATA_FILE = re.compile(r"\.(jsonl?|ndjson|[ct]sv|txt|parquet|arrow|feather|np[yz]|[fbi]vecs|safetensors)(\.\w+)?$")


class Block(NamedTuple):
    """Some rows, with as many ids and payloads if those are given apart.

    The rows are a part of a table, a dense or sparse matrix, or a list of values.
    """

    rows: Any
    ids: list[Any] | None
    payloads: list[Any] | None


def paths(data: object) -> list[str] | None:
    """A str or a path names a file, and so does each of a list of paths. A list of str holds texts."""
    if isinstance(data, str) and data != "-" and not os.path.exists(data):
        raise InputError(f"there is no file {data[:QUOTED_CHARACTERS]!r}; to pass it as a text, put it in a list")
    if isinstance(data, str | os.PathLike):
        return [os.fspath(data)]
    if not isinstance(data, list | tuple) or not data:
        return None

    first = data[0]
    if isinstance(first, os.PathLike):
        return [os.fspath(path) for path in data]
    if isinstance(data, list) and all(map(is_data_file, data)):
        raise InputError(
            f"{first!r} names a file, but a list of str holds texts; "
            "to read the files pass a list of pathlib.Path, or to index their names a tuple"
        )
    return None


def is_data_file(text: object) -> bool:
    return isinstance(text, str) and DATA_FILE.search(text[-32:]) is not None and os.path.isfile(text)


def length(data: Any) -> int | None:
    """The number of rows, unless it is unknown, or it would take a run of DuckDB's query to find it."""
    if is_sparse(data):
        return int(data.shape[0])
    try:
        return len(data) if isinstance(data, Sized) and not has(data, "fetchone") else None
    except TypeError:
        return None


def as_table_of_one(query: Any, fields: list[str] | None) -> Any:
    """A query with named fields as a table; otherwise None. `fields` are those that the index was built from."""
    if isinstance(query, Mapping):
        return [query]
    if is_table(query):
        return query
    # The labels of a Series may as well be row numbers or anything else, so they count only if the index knows them.
    if fields and not {name.lower() for name in fields}.isdisjoint(str(label).lower() for label in query.index):
        return [query.to_dict()]
    return None


def blocks(data: Any, ids: Any, payloads: Any, only: str | None) -> Iterator[Block]:
    """Streams blocks of rows with their ids and payloads. Those that are given apart overrule a table's own.

    `only` is "bits" or "text" if no other kind of item would do.
    """
    if ids is None and is_table_of_ids(data):
        data, ids = list(data.values()), list(data)
    if isinstance(ids, str) or isinstance(payloads, Mapping):
        raise InputError("ids and payloads must each be a sequence, with one value for each item")
    id_column = SideColumn("ids", None if ids is None else values(ids))
    payload_column = SideColumn("payloads", None if payloads is None else map(Cell, values(payloads)))
    parts: Iterator[Any] = frames(data, with_index=ids is None) if is_table(data) else item_blocks(data, only)
    for rows in parts:
        count = rows.shape[0] if is_sparse(rows) else len(rows)
        yield Block(rows, id_column.take(count), payload_column.take(count))
    id_column.finish()
    payload_column.finish()


class SideColumn:
    """The ids or the payloads. If they are given, they must be exactly as many as the items."""

    def __init__(self, name: str, given: Iterator[Any] | None) -> None:
        self.name = name
        self.rest = given

    def take(self, count: int) -> list[Any] | None:
        if self.rest is None:
            return None
        taken = list(islice(self.rest, count))
        if len(taken) < count:
            raise InputError(f"there are fewer {self.name} than items")
        return taken

    def finish(self) -> None:
        if self.rest is not None and list(islice(self.rest, 1)):
            raise InputError(f"there are more {self.name} than items")


def item_blocks(data: Any, only: str | None) -> Iterator[Any]:
    """The rows of each block, for data that is no table."""
    if isinstance(data, Mapping) and only == "text" and all(isinstance(n, int | np.integer) for n in data.values()):
        data = ({"text": word, "count": count} for word, count in data.items())
    # A data set of Hugging Face's has the shape of a matrix, and a structured array that of one vector.
    if has(data, "column_names") or getattr(getattr(data, "dtype", None), "names", None):
        data = (row if isinstance(row, Mapping) else Cell(row) for row in data)

    is_sequence = isinstance(data, Iterable) or hasattr(data, "shape")
    if not is_sequence or isinstance(data, Mapping | Set | bytes):
        raise InputError(f"this {type(data).__name__} is not a sequence of items; for one item, put it in a list")
    shape = tuple(getattr(data, "shape", ()))
    # A column of objects, or one with no NumPy type, has an item in each cell.
    dtype_kind = getattr(getattr(data, "dtype", None), "kind", "O")
    if len(shape) == 1 and dtype_kind in NUMBER_KINDS and shape[0] and not are_hashes(data, only):
        raise InputError(f"an array of shape {shape} is one item, not several; pass [array] or array[None]")
    if only == "bits" and isinstance(data, list | tuple) and data and all(map(is_byte, data[:BLOCK_ROWS])):
        raise InputError("these small integers look like one item, and not like hashes; put them in a list")

    yield from matrix_blocks(data, shape) if len(shape) >= 2 else chunks(map(taken, values(data)))


def is_table_of_ids(data: Any) -> bool:
    """Whether it is a dict from ids to items, and not one record or a dict of columns."""
    if not isinstance(data, Mapping) or not data or not FIELD_NAMES.isdisjoint(str(key).lower() for key in data):
        return False
    return all(isinstance(item, Sized) and not isinstance(item, str | Mapping) for item in data.values())


def is_byte(value: Any) -> bool:
    return isinstance(value, int | np.integer) and 0 <= int(value) < 256


def are_hashes(column: Any, only: str | None) -> bool:
    """Whether a column of numbers has 64 bits in each, and is not the bits or the bytes of one item."""
    is_wide = column.dtype.kind in "iu" and column.dtype.itemsize == HASH_BYTES
    return only == "bits" and is_wide and not all(map(is_byte, np.asarray(column[:BLOCK_ROWS])))


def as_exported(record: Record) -> dict[str, Any]:
    """With the fields that the command line's export has."""
    if isinstance(record.item, np.ndarray):
        name = "vector" if record.item.dtype.kind == "f" else "bits"
    else:
        name = "text" if isinstance(record.item, str) else "set"
    item = record.item.tobytes() if name == "bits" and record.item.dtype == np.uint8 else record.item
    return {"id": record.id, name: item} | ({} if record.payload is None else {"payload": record.payload})


def taken(row: Any) -> Any:
    """A row as it is now, since a generator may yield one dict or array again and again with new contents."""
    if isinstance(row, str | bytes | frozenset | Cell):
        return row
    if isinstance(row, Record):
        return Cell(as_exported(row))
    return Cell(list(row) if isinstance(row, Iterator) else row)


def matrix_blocks(matrix: Any, shape: tuple[int, ...]) -> Iterator[Any]:
    """A slice at a time, so that a matrix on disk is never whole in memory."""
    if is_sparse(matrix):
        matrix = matrix.tocsr()
        yield from (matrix[start : start + BLOCK_ROWS] for start in range(0, shape[0], BLOCK_ROWS))
        return
    block_rows = max(1, BLOCK_NUMBERS // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], block_rows):
        part = np.asarray(matrix[start : start + block_rows])
        yield packed(part.reshape(len(part), -1))


def is_sparse(data: Any) -> bool:
    return hasattr(data, "tocsr")


def chunks(items: Iterator[Any]) -> Iterator[list[Any]]:
    while chunk := list(islice(items, BLOCK_ROWS)):
        yield chunk


def values(column: Any) -> Iterator[Any]:
    """The values of any column, or the rows of any table."""
    if is_table(column):
        for frame in frames(column, with_index=False):
            yield from frame.rows()
    elif is_arrow_column(column):
        for frame in column_frames(column):
            yield from frame.first_column()
    else:
        yield from column.to_pylist() if has(column, "to_pylist") else column


def packed(matrix: NDArray[Any]) -> NDArray[Any] | list[Any]:
    """A matrix of numbers in C order and aligned, as Rust needs it to be. One that already is so is not copied."""
    if matrix.dtype.kind not in NUMBER_KINDS:
        return list(matrix)
    # A number too large for float32 becomes infinite, and is then refused with its place.
    with np.errstate(over="ignore"):
        return np.require(matrix, matrix.dtype if matrix.dtype in (np.uint8, np.bool_) else np.float32, ["C", "A"])


def mend(text: str) -> str:
    """For a str that cannot be encoded as UTF-8."""
    log("half of a surrogate pair is not a character; it is read as U+FFFD")
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
