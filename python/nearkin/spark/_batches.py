"""What the executors run in a join: Arrow batches in, the library's work, Arrow batches out."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .. import build, dedup
from .._native import Bands

Batches = Iterable[pa.RecordBatch]

# A larger bucket is a crowd, as the pages of one site make. Its pairs are not shuffled one by one, because they would
# be far more than its rows.
LARGEST_BUCKET = 32
# The results of a task's own join go back to Spark in batches of this many.
BATCH_ROWS = 10_000


@dataclass(frozen=True)
class Steps:
    """Spark pickles this for each task, so it holds the settings, and each step makes its own `Bands` from them."""

    is_text: bool
    settings: Mapping[str, Any]
    skip_bad: bool

    def bands(self) -> Bands:
        return Bands(self.is_text, dict(self.settings))

    def sign(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From id, item and rank to id, rank, digest, sketch and keys."""
        bands = self.bands()
        for batch in batches:
            good, digests, sketches, keys = bands.sign(
                batch["id"].to_pylist(), batch["item"].to_pylist(), self.skip_bad
            )
            labels = batch.select(["id", "rank"]).take(pa.array(good, pa.int64()))
            offsets = np.arange(0, len(keys) + 1, bands.keys_per_item, dtype=np.int32)
            key_lists = pa.ListArray.from_arrays(offsets, keys)
            columns = [*labels.columns, pa.array(digests, pa.binary()), pa.array(sketches, pa.binary()), key_lists]
            yield pa.record_batch(columns, ["id", "rank", "digest", "sketch", "keys"])

    def candidates(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From key, id and sketch, sorted by key and id, to a, b and key. A row of a crowd comes alone, with no b."""
        bands = self.bands()
        for table in whole_buckets(batches):
            sizes = np.unique(table["key"].to_numpy(), return_counts=True)[1]
            is_in_crowd = np.repeat(sizes > LARGEST_BUCKET, sizes)
            crowds, rest = table.filter(is_in_crowd), table.filter(~is_in_crowd)

            a, b = bands.candidates(np.ascontiguousarray(rest["key"]), rest["sketch"].to_pylist())
            yield from pa.table(
                {"a": rest["id"].take(a), "b": rest["id"].take(b), "key": rest["key"].take(a)}
            ).to_batches()
            nothing = pa.nulls(len(crowds), table["id"].type)
            yield from pa.table({"a": crowds["id"], "b": nothing, "key": crowds["key"]}).to_batches()

    def verify(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From a, b and their items to a, b and distance, for those that are near."""
        bands = self.bands()
        for batch in batches:
            distances = bands.verify(batch["item_a"].to_pylist(), batch["item_b"].to_pylist())
            columns = [batch["a"], batch["b"], pa.array(distances, pa.float64())]
            yield pa.record_batch(columns, ["a", "b", "distance"]).drop_null()

    def pair_crowds(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From id and item, sorted by id, to a, b and distance."""
        rows = TaskRows(batches)
        with tempfile.TemporaryDirectory() as folder:
            index = build(Path(folder, "crowds"), rows, **self.local_options())
            yield from rows.pair_batches(index.pairs(recall=self.settings.get("recall"), threads=1, progress=False))

    def link_crowds(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """The same, but with only enough pairs to link each cluster. They need not be near, and have no distance."""
        rows = TaskRows(batches)
        with tempfile.TemporaryDirectory() as folder:
            index = build(Path(folder, "crowds"), rows, **self.local_options())
            clusters = index.pairs(clusters=True, recall=self.settings.get("recall"), threads=1, progress=False)
            yield from rows.pair_batches((ids[0], other, None) for _, ids in clusters for other in ids[1:])

    def thin_out(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From id and item, the best first, to a, b and distance, where b is dropped for a."""
        rows = TaskRows(batches)
        duplicates = dedup(rows, **self.local_options()).duplicates
        yield from rows.pair_batches((each.duplicate_of, each.id, each.distance) for each in duplicates)

    def local_options(self) -> dict[str, Any]:
        return {**self.settings, "metric": self.settings.get("metric") or "jaccard", "threads": 1, "progress": False}


class TaskRows:
    """The items of one task, for a join of its own that knows them by number. An id that comes again is left out."""

    def __init__(self, batches: Batches) -> None:
        self.batches = batches
        self.ids: list[int | str] = []
        self.id_type = pa.null()

    def __iter__(self) -> Iterator[str | frozenset[int | str]]:
        for batch in self.batches:
            self.id_type = batch["id"].type
            for id, item in zip(batch["id"].to_pylist(), batch["item"].to_pylist(), strict=True):
                if not self.ids or id != self.ids[-1]:
                    self.ids.append(id)
                    yield item if isinstance(item, str) else frozenset(item)

    def pair_batches(self, pairs: Iterator[tuple[Any, Any, float | None]]) -> Iterator[pa.RecordBatch]:
        while some := list(islice(pairs, BATCH_ROWS)):
            a, b, distances = zip(*some, strict=True)
            ends = [pa.array([self.ids[number] for number in end], self.id_type) for end in (a, b)]
            yield pa.record_batch([*ends, pa.array(distances, pa.float64())], ["a", "b", "distance"])


def whole_buckets(batches: Batches) -> Iterator[pa.Table]:
    """The same rows, which are sorted by key, cut only where the key changes."""
    held: list[pa.RecordBatch] = []
    for batch in batches:
        if len(batch) == 0:
            continue
        # The last bucket may go on in the next batch, so it is held back.
        keys = batch["key"].to_numpy()
        last_bucket_start = int(np.searchsorted(keys, keys[-1]))
        if last_bucket_start > 0:
            yield pa.Table.from_batches([*held, batch[:last_bucket_start]])
            held = []
        held.append(batch[last_bucket_start:])
    if held:
        yield pa.Table.from_batches(held)
