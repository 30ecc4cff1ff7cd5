"""What the adapters have in common: an index of embeddings that many processes read and write."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import nearkin

from ._options import Path

# Seconds that a write waits for another's. A large ingest embeds before it takes the lock, so few waits are long.
USUAL_WAIT = 60.0
# The field of a payload that holds a framework's metadata, whose names thus cannot clash with `id` or the text's.
METADATA = "metadata"


class SharedIndex:
    """It holds the writer's lock only within a call, and every read is of the latest commit."""

    def __init__(self, path: Path, metric: str | None, wait: float) -> None:
        self.path = os.path.abspath(path)
        self.wait = wait
        self._reader = self._open_or_create(metric or "cosine")
        self.metric: str = self._reader.info()["metric"]
        if metric not in (None, self.metric):
            raise nearkin.OptionError(f"{self.path} has the metric {self.metric}, not {metric}; leave the metric out")

    def _open_or_create(self, metric: str) -> nearkin.Index:
        try:
            return nearkin.open(self.path)
        except nearkin.DamagedError:
            raise
        except nearkin.StorageError:
            pass
        try:
            nearkin.create(self.path, metric=metric, wait=self.wait).close()
        except nearkin.StorageError as failure:
            # Another process may have created it meanwhile. If not, the first failure is the one that says why.
            try:
                return nearkin.open(self.path)
            except nearkin.StorageError:
                raise failure from None
        return nearkin.open(self.path)

    def latest(self) -> nearkin.Index:
        self._reader.refresh()
        return self._reader

    def writer(self) -> nearkin.Index:
        """For a `with` statement."""
        return nearkin.open(self.path, write=True, wait=self.wait, progress=False)

    def add(self, ids: list[str], vectors: Sequence[Sequence[float]], payloads: list[dict[str, Any]]) -> None:
        if ids:
            with self.writer() as writer:
                writer.add(vectors, ids=ids, payloads=payloads)

    def search(self, vector: Sequence[float], k: int, options: Mapping[str, Any]) -> nearkin.Hits:
        hits: nearkin.Hits = self.latest().search(vector, k, **options)
        return hits

    def similarity(self, distance: float) -> float:
        """Greater for nearer: the cosine, the dot product, or for any other metric 1 / (1 + distance)."""
        match self.metric:
            case "cosine":
                return 1 - distance
            case "dot":
                return -distance
            case _:
                return 1 / (1 + distance)
