"""The keyword arguments, for type checkers, editors and the reference. They have the command line's names."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from ._progress import Progress

Path = str | os.PathLike[str]
Filter = str | Mapping[str, Any]


class Resources(TypedDict, total=False):
    """Resources"""

    threads: int | None
    """The threads to work on. The default is every core."""
    memory: int | str | None
    """The heap to stay under, in bytes or as a size such as `"512M"`. The default is 1G."""
    progress: Progress
    """`True`, `False`, or a function of the stage, the steps done and their total."""


class Reading(TypedDict, total=False):
    """Tables and files"""

    format: str | None
    """The format of files whose names do not tell it, such as `"csv"` or `"lines"`."""
    field: str | Sequence[str] | None
    """The field that holds the item, such as `"meta.text"`; or several, of numbers or of texts to join."""
    id_field: str | None
    """The field that holds the id. The default is `id`."""
    number_rows: bool
    """Takes no field for the id, so that the rows are numbered and a field named `id` is payload."""
    encoding: str | None
    """The encoding of text that is not UTF-8 and has no byte-order mark, such as `"windows-1252"`."""
    decimal: str | None
    """What starts the fraction of a number in CSV, `"."` or `","`, if its cells do not show that."""
    header: bool | None
    """Whether the first row of CSV names the columns, if its cells do not show that."""
    skip_bad: bool
    """Leaves bad records out and logs them, instead of raising `InputError` at the first."""


class Settings(TypedDict, total=False):
    """Settings"""

    like: Any
    """An index, its path, or a file that `export --settings` wrote. Its settings are the start."""
    metric: str | None
    """How distance is measured. Vectors get `"cosine"` unless it is given, and sets and texts `"jaccard"`."""
    family: str | None
    """The family of hash functions. The default is the fastest for the metric."""
    flat: int | None
    """Stores flats of this dimension: 1 for lines, 2 for planes."""
    store: str | None
    """`"float16"` rounds vectors to half the size. The default is `"float32"`."""
    tables: int | None
    """The number of tables, in place of the planner's choice."""
    hashes: int | None
    """The number of hashes in a table's key, in place of the planner's choice."""
    width: float | None
    """The length of a slot under `p-stable`, in place of the planner's choice."""
    threshold: float | None
    """The similarity that counts as near. The default is 0.8 for sets and texts."""
    radius: float | None
    """The distance that counts as near, in place of a threshold."""
    recall: float | None
    """The share of the near items to find. The default is 0.99 at a threshold or radius, and otherwise 0.95."""
    space: int | str | None
    """The bytes that the tables may take for each item."""
    seed: int
    """The seed of all randomness. The default is 0."""
    shingle: str | None
    """The runs that texts are compared by, such as `"char:3"`. The default is `"word:5"`, or `"word:1"` for `tfidf`."""
    keep_case: bool
    """Tells upper case from lower."""
    strip_punctuation: bool
    """Drops punctuation from texts before they are compared."""
    stop_words: str | Iterable[str] | None
    """Words to drop from texts before they are compared, or `"english"`."""


class Near(TypedDict, total=False):
    """What counts as near"""

    exact: bool
    """Measures every record, and so misses none."""
    radius: float | None
    """Only hits at this distance or less."""
    threshold: float | None
    """Only hits with this similarity or more, where the distance is one minus the similarity."""
    probes: int | None
    """Looks in exactly this many buckets of each table, whatever recall that gives."""


class Search(Near, total=False):
    """Searching"""

    containment: float | None
    """Only records that hold this share of the query's shingles. The distance is one minus their share."""
    candidates: int | None
    """Takes the query's buckets from smallest to largest, until they hold more than this many rows."""
    approx: float | None
    """Settles for hits within this many times the true distances."""
    where: Filter | list[Filter] | None
    """Only records whose payloads pass this filter, which is an expression or a dict, or each of several."""
    offset: int | None
    """Leaves out this many of the first hits, or groups."""
    group_by: str | None
    """Gives the k nearest groups of records that have one value in this field."""
    per_group: int | None
    """The most hits of each group. The default is 1."""
    mmr: float | None
    """Chooses hits that are near but unlike each other: 1 is relevance alone, and 0 variety alone."""
    pool: int | None
    """How many of the nearest `mmr` chooses among. The default is five times k, and at least 20."""
    allow: Iterable[Any] | None
    """Only records with these ids."""
    diverse: bool
    """Of the records within the radius, gives k that lie far from each other."""
    sample: int | None
    """Makes this many independent, uniform draws from the records within the radius."""
    seed: int | None
    """Makes a sample repeatable."""
    missing: bool
    """Takes NaN in a query for an unknown coordinate."""
    ignore_worst: int | None
    """Leaves this many coordinates out of each distance: those that differ most."""
    timeout: float | None
    """Raises `TimedOutError` if one query takes more seconds than this."""


class Beside(TypedDict, total=False):
    """Beside the data"""

    ids: Iterable[Any] | None
    """An integer or a string for each row."""
    payloads: Any
    """A dict or `None` for each row, or a table."""


class Load(Reading, Beside, total=False):
    """Ids"""

    first_id: int | None
    """The id of the first row, where rows have none of their own."""
    on_repeat: str | None
    """What to do about an id that comes twice in the data: `"refuse"`, which is the default, or keep the `"last"`."""


class Add(Load, total=False):
    """Replacing"""

    replacing: Filter | None
    """The same commit first deletes the records that pass this filter."""


class Open(Resources, total=False):
    """Waiting"""

    wait: float | None
    """The seconds to wait for another writer. The default is 0."""


class Write(Open, total=False):
    """Writing"""

    replace: bool
    """Takes the place of an index that is there, under its readers."""


class Create(Settings, Write): ...


class Build(Create, Load, total=False):
    """Sample queries"""

    queries: Any
    """A sample of real queries to fit the index to, as for `Index.tune`."""
    queries_field: str | None
    """The field that holds their items."""


class Dedup(Settings, Resources, Reading, Beside, total=False):
    """Dropping duplicates"""

    output: Path | None
    """Where the kept records of files go: a file, or a `"folder/"` with a file for each of the input's."""
    keep: str | None
    """Which of some near records stays: `"first"`, `"longest"`, `"max:FIELD"` or `"min:FIELD"`."""
    containment: float | None
    """Drops only the records that hold this share of the shingles of one in `against`."""


class Plan(Settings, Reading, total=False):
    """Planning"""

    count: int | None
    """The number of items. The default is that of the sample, or else a million."""
    dimension: int | None
    """The size of an item, if there is no sample."""


class SearchBatch(Search, Resources, Reading, total=False):
    """Related queries"""

    related: float | None
    """Makes the queries one group with one hit each, and weighs the distances between those hits."""


class Pairs(Near, Resources): ...


class Eval(Resources, Reading, total=False):
    """Measuring"""

    recall: float | Sequence[float] | None
    """The recall to ask for, or several. The default is seven, from 0.5 to 0.99."""
