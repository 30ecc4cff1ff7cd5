"""What the adapters have in common: an index of embeddings that many processes read and write."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import nearkin

from ._options import Filter, Path

# Seconds that a write waits for another's. A large ingest embeds before it takes the lock, so few waits are long.
USUAL_WAIT = 60.0
# The field of a payload that holds a framework's metadata, whose names thus cannot clash with `id` or the text's.
METADATA = "metadata"

Payload = Mapping[str, Any]


class SharedIndex:
    """It holds the writer's lock only within a call, and every read is of the latest commit."""

    def __init__(self, path: Path, metric: str | None, wait: float, is_own: Callable[[Payload], bool]) -> None:
        """`is_own` says whether a payload is laid out as the adapter lays them out."""
        self.path = os.path.abspath(path)
        self.wait = wait
        self._is_own = is_own
        self._reader = self._open_or_create(metric or "cosine")
        if metric not in (None, found := self._reader.metric):
            raise nearkin.OptionError(f"{self.path} has the metric {found}, not {metric}; leave the metric out")
        self._check_layout(self._reader)

    def _check_layout(self, index: nearkin.Index) -> None:
        """In payloads of another layout a filter finds none of its fields, and so a negation passes them all."""
        for record in index.export(limit=1):
            if not self._is_own(record.payload or {}):
                raise nearkin.InputError(
                    f"the record {record.id!r} of {self.path} is not laid out as this store's are; "
                    "give the store a path of its own, and add through it"
                )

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
        if self._reader.refresh():
            self._check_layout(self._reader)
        return self._reader

    @contextmanager
    def writer(self) -> Iterator[nearkin.Index]:
        with nearkin.open(self.path, write=True, wait=self.wait, progress=False) as writer:
            self._check_layout(writer)
            yield writer

    def search(self, vector: Sequence[float], k: int, where: Filter, options: dict[str, Any]) -> nearkin.Hits:
        """`where` is the framework's filter. One among the `options` must hold too."""
        given = options.pop("where", None)
        filters = [] if given is None else given if isinstance(given, list) and given else [given]
        if where:
            filters = [*filters, where]
        if field := options.get("group_by"):
            options["group_by"] = f"{METADATA}.{field.removeprefix(f'{METADATA}.')}"
        hits: nearkin.Hits = self.latest().search(vector, k, where=filters or None, **options)
        return hits

    def similarity(self, distance: float) -> float:
        """Greater for nearer: the cosine, the dot product, or for any other metric 1 / (1 + distance)."""
        match self._reader.metric:
            case "cosine":
                return 1 - distance
            case "dot":
                return -distance
            case _:
                return 1 / (1 + distance)
