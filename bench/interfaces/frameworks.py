#!/usr/bin/env python3
"""Vector stores through the same LangChain calls, on `glosses` with its texts and some metadata.

    python -m interfaces.frameworks [STORE...]

The embeddings are looked up, so no time goes on a model. Each store has its default settings.
"""

import gc
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import lancedb  # noqa: F401  (LangChain would import it while the clock runs.)
import numpy as np
from common.corpora import Array, gloss_texts
from common.measuring import Dataset, K, say, scratch
from langchain_chroma import Chroma
from langchain_community.vectorstores import LanceDB
from langchain_core.embeddings import Embeddings

from nearkin.langchain import NearkinVectorStore

# Chroma takes at most 5,461 documents in a call.
BATCH = 5000
TENANTS = 300
QUERIES = 50
# The stores take turns, with other queries in each round, and the median counts.
ROUNDS = 3
# A store may have lost its pages while the others had their turns. So its files are read, and it answers other
# questions for this long.
WARM_UP_SECONDS = 1


class Lookup(Embeddings):
    """Gives lists of floats, as LangChain's embeddings do."""

    def __init__(self, texts: list[str], vectors: Array) -> None:
        self.known: dict[str, list[float]] = dict(zip(texts, vectors.tolist(), strict=True))

    def embed_documents(self, texts: list[str]) -> list[list[float]]:
        return [self.known[text] for text in texts]

    def embed_query(self, text: str) -> list[float]:
        return self.known[text]


@dataclass
class Condition:
    field: str
    operator: str
    value: str | float

    def as_object(self) -> dict[str, Any]:
        return {"filter": {self.field: {{"=": "$eq", "<": "$lt"}[self.operator]: self.value}}}

    def as_sql(self) -> dict[str, Any]:
        return {"filter": f"metadata.{self.field} {self.operator} {self.value!r}", "prefilter": True}

    def passes(self, columns: dict[str, Array]) -> Array:
        column = columns[self.field]
        return np.asarray(column == self.value if self.operator == "=" else column < self.value)


def open_lancedb(path: str, embedding: Embeddings) -> Any:
    return LanceDB(uri=path, embedding=embedding, mode="append")


def index_lancedb(store: Any) -> None:
    """Its store scans every row until it is given an index. This kind did best in `peers.py`."""
    store.get_table().create_index(index_type="IVF_SQ", num_partitions=316)


@dataclass
class Store:
    open: Callable[[str, Embeddings], Any]
    options: Callable[[Condition], dict[str, Any]] = Condition.as_object
    after_ingest: Callable[[Any], None] = lambda _: None
    takes_any_batch: bool = True


STORES = {
    "nearkin": Store(NearkinVectorStore),
    "chroma": Store(lambda path, embedding: Chroma("glosses", embedding, path), takes_any_batch=False),
    "lancedb": Store(open_lancedb, Condition.as_sql),
    "lancedb_indexed": Store(open_lancedb, Condition.as_sql, index_lancedb),
}


class Library:
    """The documents, the questions, and the true answers."""

    def __init__(self) -> None:
        self.data = Dataset.load("glosses")
        self.texts, self.questions = gloss_texts()
        self.rows = {text: row for row, text in enumerate(self.texts)}
        self.embedding = Lookup(self.texts + self.questions, np.vstack([self.data.base, self.data.queries]))
        self.random = np.random.default_rng(0)
        self.columns: dict[str, Array] = {
            "tenant": np.char.add("t", self.random.integers(0, TENANTS, len(self.texts)).astype(str)),
            "price": self.random.random(len(self.texts)),
        }
        cells = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        self.metadatas = [dict(zip(self.columns, row, strict=True)) for row in cells]
        # Or the collector would go through 38 million floats again and again, at the stores' expense.
        gc.freeze()

    def ingest(self, name: str, path: Path, batch: int) -> Any:
        began = time.perf_counter()
        store = STORES[name].open(str(path), self.embedding)
        for start in range(0, len(self.texts), batch):
            rows = slice(start, start + batch)
            ids = [f"gloss-{row}" for row in range(len(self.texts))[rows]]
            store.add_texts(self.texts[rows], self.metadatas[rows], ids=ids)
        STORES[name].after_ingest(store)
        say(store=name, documents_in_a_call=batch, ingest_s=round(time.perf_counter() - began, 1))
        return store

    def conditions(self) -> dict[str, Condition | None]:
        return {
            "plain": None,
            "one tenant": Condition("tenant", "=", f"t{self.random.integers(TENANTS)}"),
            "40% by price": Condition("price", "<", round(self.random.uniform(0.39, 0.41), 6)),
        }

    def least_true_similarity(self, question: int, condition: Condition | None) -> float:
        similarities = self.data.base @ self.data.queries[question]
        passing = similarities[condition.passes(self.columns)] if condition else similarities
        return float(np.partition(passing, -K)[-K]) - 1e-6

    def true_hits(self, question: int, condition: Condition | None, least: float, documents: list[Any]) -> int:
        rows = list({self.rows[document.page_content] for document in documents})
        assert condition is None or condition.passes(self.columns)[rows].all()
        return int((self.data.base[rows] @ self.data.queries[question] >= least).sum())


def first_answer_ms(name: str, path: str, question: str, vector: Array) -> float:
    """For a new process, which has imported everything. The files are in the page cache."""
    start = time.perf_counter()
    STORES[name].open(path, Lookup([question], vector[None])).similarity_search(question, K)
    return 1000 * (time.perf_counter() - start)


def reopen(name: str, path: Path, library: Library) -> float:
    cache_files(path)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        job = partial(first_answer_ms, name, str(path), library.questions[0], library.data.queries[0])
        return round(median(processes.submit(job).result() for _ in range(3)), 1)


def cache_files(path: Path) -> None:
    for file in filter(Path.is_file, path.rglob("*")):
        file.read_bytes()


def warm_up(store: Any, library: Library) -> None:
    end = time.perf_counter() + WARM_UP_SECONDS
    for question in library.questions[ROUNDS * QUERIES :]:
        if time.perf_counter() < end:
            store.similarity_search(question, K)


def compare_queries(stores: dict[str, Any], folder: Path, library: Library, kind: str) -> None:
    rates: dict[str, list[float]] = {name: [] for name in stores}
    hits = dict.fromkeys(stores, 0)
    for start in range(0, ROUNDS * QUERIES, QUERIES):
        asked = {question: library.conditions()[kind] for question in range(start, start + QUERIES)}
        least = {question: library.least_true_similarity(question, asked[question]) for question in asked}
        for name, store in stores.items():
            options = {question: STORES[name].options(each) if each else {} for question, each in asked.items()}
            cache_files(folder / name)
            warm_up(store, library)
            began = time.perf_counter()
            found = {at: store.similarity_search(library.questions[at], K, **options[at]) for at in asked}
            rates[name].append(QUERIES / (time.perf_counter() - began))
            hits[name] += sum(library.true_hits(at, asked[at], least[at], found[at]) for at in asked)
    for name in stores:
        recall = round(hits[name] / (ROUNDS * QUERIES * K), 3)
        say(store=name, queries=kind, recall=recall, queries_per_second=round(median(rates[name]), 1))


def main(*wanted: str) -> None:
    library = Library()
    with scratch() as folder:
        stores = {}
        for name in wanted or STORES:
            if STORES[name].takes_any_batch:
                library.ingest(name, folder / f"{name}-at-once", len(library.texts))
            stores[name] = library.ingest(name, folder / name, BATCH)
            say(store=name, first_answer_ms=reopen(name, folder / name, library))
        for kind in library.conditions():
            compare_queries(stores, folder, library, kind)


if __name__ == "__main__":
    main(*sys.argv[1:])
