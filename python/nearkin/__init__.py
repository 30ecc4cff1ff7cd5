"""A persistent similarity index: state the recall, get exact distances.

    index = nearkin.build("docs.nk", vectors, metric="cosine")
    hits = index.search(vectors[0], k=10, recall=0.95)

Options have the names that they have on the command line.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from . import _native, _options
from ._errors import (
    DamagedError,
    Error,
    InputError,
    InUseError,
    OptionError,
    StorageError,
    TimedOutError,
    UnknownOptionError,
    WriterFailedError,
)
from ._native import Hits, Index, __version__
from ._results import Cluster, Commit, Count, Deduplication, Duplicate, Hit, Pair, Record

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = [
    "Cluster", "Commit", "Count", "DamagedError", "Deduplication", "Duplicate", "Error", "Hit", "Hits", "InUseError",
    "Index", "InputError", "OptionError", "Pair", "Record", "StorageError", "TimedOutError", "UnknownOptionError",
    "WriterFailedError", "__version__", "build", "create", "dedup", "merge", "open", "plan", "salvage", "verify",
]  # fmt: skip


def build(path: _options.Path, data: Any, **options: Unpack[_options.Build]) -> Index:
    """Creates an index of `data` in the folder `path`, and returns it open for reading.

    `data` is a matrix (NumPy, a memmap, SciPy sparse); a table or a column of pandas, Polars, PyArrow or DuckDB; any
    iterable of dicts, vectors, sets or strings; or the path of a file or folder. It is streamed, so it need not fit in
    memory. A table's fields are chosen as those of a file are, or by `field` and `id_field`. `ids` (integers or
    strings) and `payloads` (dicts, or a table) may run beside it; without ids, rows count up from 0.

    `metric` is "cosine" for vectors and "jaccard" for sets and text unless given. The index appears only when whole,
    and `replace=True` lets it take the place of an old one.

    `queries` is a sample of real queries, as for `Index.tune`. Of the options for reading only `skip_bad` applies to
    it; `queries_field` names its field.
    """
    if data is None:
        raise InputError("the data is None; for an empty index, use nearkin.create")
    return _native.build(path, data, options)


def create(path: _options.Path, **options: Unpack[_options.Create]) -> Index:
    """Creates an empty index, and returns it open for writing."""
    return _native.build(path, None, options)


def open(path: _options.Path, write: bool = False, **options: Unpack[_options.Open]) -> Index:
    """Opens an index. Reading creates nothing and needs no write access.

    There is one writer at a time. Another fails at once with `InUseError`, or after `wait` seconds.
    """
    if not isinstance(write, bool):
        raise OptionError(f"write is {write!r}; leave it out to read, or pass write=True")
    return Index(path, write, **options)


def merge(path: _options.Path, others: Iterable[Index | _options.Path], **options: Unpack[_options.Write]) -> Commit:
    """`Index.merge` into the index at `path`, which is created if there is none, or with `replace=True`."""
    return _native.merge(path, others, options)


def dedup(
    data: Any, *, against: Index | _options.Path | None = None, **options: Unpack[_options.Dedup]
) -> Deduplication:
    """Finds the near-duplicates in `data`, which is whatever `build` takes.

    A record is dropped only if one that is kept, or one in the index `against`, is within `threshold` or `radius`.
    For sets and texts the threshold is 0.8 unless given. `keep` says which stays: "first", "longest", "max:FIELD" or
    "min:FIELD". With `containment`, a record is dropped only if it holds that share of the shingles of one in
    `against`.

    Where `data` names files, `output` writes the kept records in the same format: to one file, or to a "folder/" with
    a kept file for each input file.
    """
    if against is not None and not isinstance(against, Index):
        against = Index(against)
    return _native.dedup(data, against, options)


def plan(sample: Any = None, **options: Unpack[_options.Plan]) -> dict[str, Any]:
    """The tables that a data-oblivious family would get, with their S-curve. It builds nothing."""
    return _native.plan(sample, options)


def verify(path: _options.Path, **options: Unpack[_options.Resources]) -> None:
    """Checks every byte of an index against its checksum, and raises `DamagedError` for all that is wrong."""
    if problems := _native.verify(path, options):
        raise DamagedError("\n".join(problems))


def salvage(path: _options.Path) -> Iterator[Record | DamagedError]:
    """Yields the records of a damaged index that can still be read, and a `DamagedError` for each part that cannot."""
    return (DamagedError(found) if isinstance(found, str) else found for found in _native.salvage(path))
