"""What the executors run in a join: Arrow batches in, the library's work, Arrow batches out."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .._native import Bands

Batches = Iterable[pa.RecordBatch]


@dataclass(frozen=True)
class Steps:
    """Spark pickles this for each task, so it holds the settings, and each step makes its own `Bands` from them."""

    is_text: bool
    settings: Mapping[str, object]
    skip_bad: bool

    def bands(self) -> Bands:
        return Bands(self.is_text, dict(self.settings))

    def sign(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From id and item to id, digest, sketch and keys."""
        bands = self.bands()
        for batch in batches:
            good, digests, sketches, keys = bands.sign(
                batch["id"].to_pylist(), batch["item"].to_pylist(), self.skip_bad
            )
            ids = batch["id"].take(pa.array(good, pa.int64()))
            offsets = np.arange(0, len(keys) + 1, bands.keys_per_item, dtype=np.int32)
            key_lists = pa.ListArray.from_arrays(offsets, keys)
            columns = [ids, pa.array(digests, pa.binary()), pa.array(sketches, pa.binary()), key_lists]
            yield pa.record_batch(columns, ["id", "digest", "sketch", "keys"])

    def candidates(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From key, id and sketch, sorted by key and id, to a and b."""
        bands = self.bands()
        for table in whole_buckets(batches):
            a, b = bands.candidates(np.ascontiguousarray(table["key"]), table["sketch"].to_pylist())
            yield from pa.table({"a": table["id"].take(a), "b": table["id"].take(b)}).to_batches()

    def verify(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        """From a, b and their items to a, b and distance, for those that are near."""
        bands = self.bands()
        for batch in batches:
            distances = bands.verify(batch["item_a"].to_pylist(), batch["item_b"].to_pylist())
            columns = [batch["a"], batch["b"], pa.array(distances, pa.float64())]
            yield pa.record_batch(columns, ["a", "b", "distance"]).drop_null()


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
