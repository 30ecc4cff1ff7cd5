"""The keyword arguments, for type checkers. They have the command line's names."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from ._progress import Progress

Path = str | os.PathLike[str]
Filter = str | Mapping[str, Any]


class Resources(TypedDict, total=False):
    threads: int | None
    memory: int | str | None
    progress: Progress


class Parsing(TypedDict, total=False):
    format: str | None
    field: str | Sequence[str] | None
    id_field: str | None
    encoding: str | None
    decimal: str | None
    header: bool | None


class Reading(Parsing, total=False):
    skip_bad: bool


class Settings(TypedDict, total=False):
    like: Any
    metric: str | None
    family: str | None
    flat: int | None
    store: str | None
    tables: int | None
    hashes: int | None
    width: float | None
    threshold: float | None
    radius: float | None
    recall: float | None
    space: int | str | None
    seed: int
    shingle: str | None
    keep_case: bool
    strip_punctuation: bool
    stop_words: str | Iterable[str] | None


class Near(TypedDict, total=False):
    exact: bool
    radius: float | None
    threshold: float | None
    probes: int | None


class Search(Near, total=False):
    containment: float | None
    candidates: int | None
    approx: float | None
    where: Filter | None
    offset: int | None
    group_by: str | None
    per_group: int | None
    mmr: float | None
    pool: int | None
    allow: Iterable[Any] | None
    diverse: bool
    sample: int | None
    seed: int | None
    missing: bool
    ignore_worst: int | None
    timeout: float | None


class Add(Reading, total=False):
    ids: Iterable[Any] | None
    payloads: Any
    first_id: int | None


class Write(Resources, total=False):
    wait: float | None
    replace: bool


class Create(Settings, Write): ...


class Build(Create, Add, total=False):
    queries: Any
    queries_field: str | None


class Dedup(Settings, Resources, Reading, total=False):
    ids: Iterable[Any] | None
    payloads: Any
    output: Path | None
    keep: str | None
    containment: float | None


class Plan(Settings, Reading, total=False):
    count: int | None
    dimension: int | None


class SearchBatch(Search, Resources, Parsing, total=False):
    related: float | None


class Pairs(Near, Resources): ...


class Eval(Resources, Reading, total=False):
    recall: float | Sequence[float] | None
