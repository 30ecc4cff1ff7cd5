"""Turning what users have into the few forms that the compiled module takes.

An item is a contiguous array of float32 (a vector), of uint8 or bool (bits), bytes, a frozenset or a str. `kinds` names
the kinds of item that would do, the likeliest first. pandas, Arrow and SciPy are recognised by their methods, so none
of them has to be installed.
"""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._progress import log
from ._tables import NUMBER_KINDS, rows_of, split_table

# The compiled module takes the GIL once for each block. Smaller blocks would take it often, and larger ones would hold
# more of the data in memory. A block has so many items of an iterable, or so many numbers of a matrix (4 MiB of them).
BLOCK_ROWS = 1024
BLOCK_NUMBERS = 1 << 20
# A message quotes so much of a string that names no file. That shows most paths whole, but not a whole document.
QUOTED_CHARACTERS = 200


class Block(NamedTuple):
    """Some items, with as many ids and payloads if there are any. A bad item or payload stands as its exception."""

    items: NDArray[Any] | list[Any]
    ids: list[Any] | None
    payloads: list[str | InputError | None] | None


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
    if not hasattr(data, "iloc"):
        return
    if any(str(name).lower() == "id" for name in getattr(data, "columns", [])):
        return
    labels = np.asarray(data.index)
    if labels.dtype.kind not in "iu" or (labels != np.arange(len(labels))).any():
        log("the records are numbered, and the pandas index is not used; to make it the ids, pass ids=data.index")


def blocks(
    data: Any, ids: Any, payloads: Any, kinds: list[str], field: str | None, id_field: str | None
) -> Iterator[Block]:
    """Streams blocks of items with their ids and payloads. Those that are given apart overrule a table's own."""
    if isinstance(ids, str) or isinstance(payloads, Mapping):
        raise InputError("ids and payloads must each be a sequence, with one value for each item")
    if table := split_table(data, kinds, field, id_field):
        data = table.items
        if ids is None:
            ids = table.ids
        if payloads is None:
            payloads = table.payloads
    if hasattr(payloads, "itertuples"):
        payloads = rows_of(payloads)

    id_column = SideColumn("ids", ids)
    payload_column = SideColumn("payloads", payloads)
    for items in item_blocks(data, kinds):
        block_ids = id_column.take(len(items))
        block_payloads = payload_column.take(len(items))
        if block_payloads is not None:
            block_payloads = [attempt(payload_json, payload) for payload in block_payloads]
        yield Block(items, block_ids, block_payloads)
    id_column.finish()
    payload_column.finish()


class SideColumn:
    """The ids or the payloads. If they are given, they must be exactly as many as the items."""

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        self.rest = None if given is None else values(given)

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
    """The items of each block: a matrix, or a list."""
    is_sequence = isinstance(data, Iterable) or hasattr(data, "shape")
    if not is_sequence or isinstance(data, Mapping | Set | bytes):
        raise InputError(f"a {type(data).__name__} is not a sequence of items; for one item, put it in a list")
    shape = tuple(getattr(data, "shape", ()))
    # A column of objects, or one with no NumPy type, has an item in each cell.
    dtype_kind = getattr(getattr(data, "dtype", None), "kind", "O")
    if len(shape) == 1 and dtype_kind in NUMBER_KINDS and shape[0]:
        raise InputError(f"an array of shape {shape} is one item, not several; pass [array] or array[None]")

    if is_sparse(data) and "set" in kinds:
        yield from chunks(sparse_sets(data.tocsr()))
    elif len(shape) >= 2:
        yield from matrix_blocks(data, shape, kinds)
    else:
        yield from chunks(attempt(one, item, kinds) for item in values(data))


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
    """The values of any column, Arrow's as plain Python or NumPy."""
    if not hasattr(column, "to_pylist"):
        yield from column
        return
    for start in range(0, len(column), BLOCK_ROWS):
        part = column.slice(start, BLOCK_ROWS)
        arrow_type = getattr(part, "type", "")
        if hasattr(arrow_type, "list_size") or "list" in str(arrow_type):
            # Each list becomes an array, and not a Python object for each of its numbers.
            yield from part.to_numpy(zero_copy_only=False)
        else:
            yield from part.to_pylist()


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
    if isinstance(item, str | bytes):
        return item
    if isinstance(item, Set):
        return frozenset(item)
    if is_sparse(item) and (len(item.shape) == 1 or item.shape[0] == 1):
        row = item.reshape(1, -1).tocsr()
        return next(sparse_sets(row)) if "set" in kinds else numbers(row.toarray()[0], kinds)

    if isinstance(item, float) and not math.isnan(item):
        raise InputError(f"the item is the one number {item}; to pass a single vector, put it in a list")
    # pandas marks a missing cell with NaN.
    if item is None or isinstance(item, float):
        raise InputError(f"the item is {item}; drop the rows that are missing, or pass skip_bad=True")
    if isinstance(item, Mapping) or not isinstance(item, Iterable):
        raise InputError(f"a {type(item).__name__} cannot be an item; give numbers, bits, a set or a text")

    # It is about to be looked at twice, which an iterator would not survive.
    if not hasattr(item, "__array__"):
        item = list(item)
    if "set" in kinds and is_set(item, kinds):
        return as_set(item)
    return numbers(as_row(item, kinds), kinds)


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
    except ValueError as error:
        raise InputError(f"the item is not a row of numbers: {error}") from None
    if array.ndim == 2 and len(array) == 1:
        array = array[0]
    is_several_texts = array.dtype.kind == "U" and "text" in kinds
    if array.ndim != 1 or is_several_texts:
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


def payload_json(payload: Any) -> str | None:
    if payload is None:
        return None
    try:
        return json.dumps(plain(payload), allow_nan=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the payload is not JSON: {error}") from None


def plain(value: Any) -> Any:
    """With NumPy's values as Python's, dates as ISO text, and NaN, which pandas uses for missing, as None."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    # These are pandas's other marks for a missing value.
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return value
