"""Turning what users have into the few forms that the compiled module takes.

An item is a contiguous array of float32 (a vector), of uint8 or bool (bits), bytes, a frozenset or a str. `kinds` names
the kinds of item that would do, the likeliest first. pandas, Arrow and SciPy are recognised by their methods, so none
of them has to be installed.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Set, Sized
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._native import Cell, Frame, vector_of_floats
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


class Block(NamedTuple):
    """Some rows, with as many ids and payloads if those are given apart.

    The rows are a part of a table, a matrix, a list of items, or a tuple of values that may have named fields. A bad
    item stands as its exception.
    """

    rows: Frame | NDArray[Any] | list[Any] | tuple[Any, ...]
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
    if isinstance(data, list) and isinstance(first, str) and "." in first and os.path.isfile(first):
        log(f"{first!r} is read as a text; to read files, pass a list of pathlib.Path")
    return None


def warn_of_unused_index(data: Any) -> None:
    """pandas labels that look like ids are not taken for them, since a clash would replace records."""
    if not has(data, "iloc"):
        return
    if has(data, "columns") and any(str(name).lower() == "id" for name in [*data.columns, *data.index.names]):
        return
    labels = np.asarray(data.index)
    if labels.dtype.kind not in "iu" or (labels != np.arange(len(labels))).any():
        log("the records are numbered, and the pandas index is not used; to make it the ids, pass ids=data.index")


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


def blocks(data: Any, ids: Any, payloads: Any, kinds: list[str]) -> Iterator[Block]:
    """Streams blocks of rows with their ids and payloads. Those that are given apart overrule a table's own."""
    if isinstance(ids, str) or isinstance(payloads, Mapping):
        raise InputError("ids and payloads must each be a sequence, with one value for each item")
    id_column = SideColumn("ids", None if ids is None else values(ids))
    payload_column = SideColumn("payloads", None if payloads is None else map(Cell, values(payloads)))
    for rows in frames(data, with_index=ids is None) if is_table(data) else item_blocks(data, kinds):
        yield Block(rows, id_column.take(len(rows)), payload_column.take(len(rows)))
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


def item_blocks(data: Any, kinds: list[str]) -> Iterator[Any]:
    """The rows of each block, for data that is no table."""
    if isinstance(data, Mapping) and kinds == ["text"] and all(isinstance(n, int | np.integer) for n in data.values()):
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
    if len(shape) == 1 and dtype_kind in NUMBER_KINDS and shape[0] and not are_hashes(data, kinds):
        raise InputError(f"an array of shape {shape} is one item, not several; pass [array] or array[None]")
    if kinds == ["bits"] and isinstance(data, list | tuple) and data and all(map(is_byte, data[:BLOCK_ROWS])):
        raise InputError("these small integers look like one item, and not like hashes; put them in a list")

    if is_sparse(data) and "set" in kinds:
        yield from chunks(sparse_sets(data.tocsr()))
    elif len(shape) >= 2:
        yield from matrix_blocks(data, shape, kinds)
    else:
        for chunk in chunks(taken(row, kinds) for row in values(data)):
            yield tuple(chunk) if any(isinstance(row, Cell) for row in chunk) else chunk


def is_byte(value: Any) -> bool:
    return isinstance(value, int | np.integer) and 0 <= int(value) < 256


def are_hashes(column: Any, kinds: list[str]) -> bool:
    """Whether a column of numbers has 64 bits in each, and is not the bits or the bytes of one item."""
    is_wide = column.dtype.kind in "iu" and column.dtype.itemsize == HASH_BYTES
    return kinds == ["bits"] and is_wide and not all(map(is_byte, np.asarray(column[:BLOCK_ROWS])))


def as_exported(record: Record) -> dict[str, Any]:
    """With the fields that the command line's export has."""
    if isinstance(record.item, np.ndarray):
        name = "vector" if record.item.dtype.kind == "f" else "bits"
    else:
        name = "text" if isinstance(record.item, str) else "set"
    item = record.item.tobytes() if name == "bits" and record.item.dtype == np.uint8 else record.item
    return {"id": record.id, name: item} | ({} if record.payload is None else {"payload": record.payload})


def taken(row: Any, kinds: list[str]) -> Any:
    """A row as it is now, since a generator may yield one dict or array again and again with new contents."""
    if isinstance(row, Record):
        return Cell(as_exported(row))
    if isinstance(row, Mapping | Cell):
        return Cell(row)
    item = attempt(one, row, kinds)
    return item.copy() if isinstance(item, np.ndarray) else item


def matrix_blocks(matrix: Any, shape: tuple[int, ...], kinds: list[str]) -> Iterator[Any]:
    """A slice at a time, so that a matrix on disk or a sparse one is never whole in memory."""
    must_densify = is_sparse(matrix)
    if must_densify:
        matrix = matrix.tocsr()
    row_numbers = max(1, math.prod(shape[1:]))
    block_rows = max(1, BLOCK_NUMBERS // row_numbers)

    for start in range(0, shape[0], block_rows):
        part = matrix[start : start + block_rows]
        part = np.asarray(part.toarray() if must_densify else part)
        block = attempt(numbers, part.reshape(len(part), -1), kinds)
        if isinstance(block, InputError):
            # Row by row, a fault gets its place.
            block = [attempt(one, row, kinds) for row in part]
        yield block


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


def sparse_sets(matrix: Any) -> Iterator[frozenset[int]]:
    """For each row of a CSR matrix, the columns that are not zero. It may store zeros too."""
    for start, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        columns = matrix.indices[start:end]
        yield frozenset(columns[matrix.data[start:end] != 0].tolist())


def attempt(convert: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or the `InputError` in its place, so that the library can name the row or skip it."""
    try:
        return convert(*arguments)
    except InputError as error:
        return error


def one(item: Any, kinds: list[str]) -> Any:
    """One item in a form that the compiled module takes."""
    if type(item) is list and kinds[0] == "vector" and (vector := vector_of_floats(item)) is not None:
        return vector
    if isinstance(item, str | bytes):
        return item
    if isinstance(item, Set):
        return frozenset(item)
    if is_sparse(item) and (len(item.shape) == 1 or item.shape[0] == 1):
        row = item.reshape(1, -1).tocsr()
        return next(sparse_sets(row)) if "set" in kinds else numbers(row.toarray()[0], kinds)

    if kinds == ["bits"] and isinstance(item, int | np.int64 | np.uint64) and not isinstance(item, bool):
        return as_hash(int(item))
    if isinstance(item, float) and not math.isnan(item):
        raise InputError(f"the item is the one number {item}; to pass a single vector, put it in a list")
    # pandas marks a missing cell with NaN.
    if item is None or isinstance(item, float):
        raise InputError(f"the item is {item}; drop the rows that are missing, or pass skip_bad=True")
    if isinstance(item, Mapping) or not isinstance(item, Iterable):
        raise InputError(f"this {type(item).__name__} cannot be an item; give numbers, bits, a set or a text")

    # It is about to be looked at twice, which an iterator would not survive.
    if not hasattr(item, "__array__"):
        item = list(item)
    if "set" in kinds and is_set(item, kinds):
        return as_set(item)
    return numbers(as_row(item, kinds), kinds)


def as_hash(number: int) -> bytes:
    try:
        return number.to_bytes(HASH_BYTES, "big", signed=number < 0)
    except OverflowError:
        raise InputError("an integer is a hash of 64 bits, and this one is larger; give it as bytes") from None


def is_set(item: Any, kinds: list[str]) -> bool:
    """Strings are always elements. Whole numbers are where sets come first, unless they are packed or plain bits."""
    if isinstance(next(iter(item), None), str):
        return True
    is_bits = "bits" in kinds and getattr(item, "dtype", None) in (np.uint8, np.bool_)
    return kinds[0] == "set" and not is_bits


def as_set(item: Any) -> frozenset[Any]:
    try:
        return frozenset(item if isinstance(item, list) else np.asarray(item).tolist())
    except TypeError as error:
        raise InputError(f"the elements of a set must be integers or strings: {error}") from None


def as_row(item: Any, kinds: list[str]) -> NDArray[Any]:
    """An array with one axis. A matrix of one row will do, as models return for one input."""
    try:
        array: NDArray[Any] = np.asarray(item)
        if array.dtype == object and isinstance(item, list) and "vector" in kinds:
            # As in JSON, null marks a missing coordinate.
            array = np.asarray([math.nan if number is None else number for number in item])
    except ValueError as error:
        raise InputError(f"the item is not a row of numbers: {error}") from None
    if array.ndim == 2 and len(array) == 1:
        array = array[0]
    if array.ndim == 1 and array.dtype.kind == "U" and "text" in kinds:
        raise InputError(
            f"a list of {len(array)} strings is not one item; join them into a text, "
            "or for several queries use search_batch"
        )
    if array.ndim != 1:
        raise InputError(f"an array of shape {array.shape} is not one item; for several queries use search_batch")
    return array


def numbers(array: NDArray[Any], kinds: list[str]) -> NDArray[Any]:
    """A row or a matrix as vectors or as bits. One that is already as needed is not copied."""
    if array.dtype.kind not in NUMBER_KINDS:
        raise InputError(f"the values are of type {array.dtype}, not numbers")

    # Where either would do, only booleans are bits.
    is_bits = "bits" in kinds and (array.dtype == np.bool_ or "vector" not in kinds)
    if not is_bits:
        # A number too large for float32 becomes infinite, and is then refused with its place.
        with np.errstate(over="ignore"):
            return contiguous(array, np.float32)
    if array.dtype == np.uint8:
        return contiguous(array, np.uint8)
    if array.dtype != np.bool_ and not np.isin(array, (0, 1)).all():
        raise InputError("bits must be 0 and 1, or packed as uint8; for sets, give Python sets or a sparse matrix")
    return contiguous(array, np.bool_)


def contiguous(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """In C order and aligned, as Rust needs it to be to read it in place."""
    return np.require(array, dtype, ["C", "A"])


def mend(text: str) -> str:
    """For a str that cannot be encoded as UTF-8."""
    log("half of a surrogate pair is not a character; it is read as U+FFFD")
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
