"""What calls return. Those that are tuples can be unpacked, and so will never gain a field."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Id = int | str


class Hit(NamedTuple):
    """A record that is near the query, with its exact distance."""

    id: Id
    distance: float
    payload: dict[str, Any] | None


class Count(NamedTuple):
    """About how many records lie within a radius, with a 95% interval."""

    # The name hides the method `tuple.count`.
    count: int  # type: ignore[assignment]
    low: int
    high: int


class Record(NamedTuple):
    """A stored record. Its item is a float32 array (a matrix for a flat), bits, a frozenset or a str.

    Bits come as a uint8 array if they fill whole bytes, and as a bool array if not.
    """

    id: Id
    item: Any
    payload: dict[str, Any] | None


class Pair(NamedTuple):
    """Two records that are near each other; `a` was added first."""

    a: Id
    b: Id
    distance: float


class Cluster(NamedTuple):
    """Two or more records that chains of near pairs link, in the order in which they were added."""

    cluster: int
    ids: list[Id]


@dataclass(frozen=True)
class Commit:
    """What a commit did. `added` includes the records that replaced another."""

    added: int
    replaced: int
    deleted: int
    absent: list[Id]
    skipped: int
    updated: int = 0


@dataclass(frozen=True)
class Duplicate:
    """A dropped record, and the one that it matches: a kept one, or one of the index if `against`.

    If the input is several files or a folder of shards, `file` and `row` say where the dropped record lies.
    """

    id: Id
    duplicate_of: Id
    distance: float
    against: bool
    file: str | None = None
    row: int | None = None


class Summary(dict[str, Any]):
    """The records and bytes kept, a histogram of distances, and the largest clusters. It prints as a report."""

    def __init__(self, figures: dict[str, Any], report: str) -> None:
        super().__init__(figures)
        self._report = report

    def __str__(self) -> str:
        return f"kept {self['kept']:,} of {self['records']:,} records\n{self._report}"


@dataclass(frozen=True, eq=False)
class Deduplication:
    """The rows of the input that were kept, in order, and why each other one was dropped.

    It unpacks as `kept, duplicates`.
    """

    kept: NDArray[np.int64]
    duplicates: list[Duplicate]
    summary: Summary

    def __iter__(self) -> Iterator[Any]:
        return iter((self.kept, self.duplicates))

    def __repr__(self) -> str:
        return f"<nearkin.Deduplication: {len(self.kept)} kept, {len(self.duplicates)} dropped>"
