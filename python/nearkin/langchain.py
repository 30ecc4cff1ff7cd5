"""A vector store for LangChain. It needs `pip install "nearkin[langchain]"`."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore

from ._errors import InputError, OptionError
from ._options import Path
from ._shared_index import METADATA, USUAL_WAIT, SharedIndex

__all__ = ["NearkinVectorStore"]

_TEXT = "text"


class NearkinVectorStore(VectorStore):
    """Documents in the index at `path`, which is created if there is none.

    Any number of processes may share the path. Each write is one durable commit, which waits up to `wait` seconds for
    another's, and each search sees the latest. `metric` is "cosine" for a new index unless given.

    A search takes `filter`, an object such as `{"year": {"$gte": 2020}}` over the metadata, and the options of
    `Index.search`, such as `recall` and `exact`. The async forms run on LangChain's executor.
    """

    def __init__(
        self, path: Path, embedding: Embeddings, *, metric: str | None = None, wait: float = USUAL_WAIT
    ) -> None:
        self._index = SharedIndex(path, metric, wait, lambda payload: payload.keys() >= {_TEXT, METADATA})
        self._embedding = embedding

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> "NearkinVectorStore":
        """Opens the store at `path=`, and adds the texts to what it holds."""
        store = cls(embedding=embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Adds them in one commit, replacing any with the same ids. A text without an id gets a random one."""
        # LangChain's `index` passes this to every store, having made the batches itself.
        kwargs.pop("batch_size", None)
        _refuse(kwargs)
        texts = list(texts)
        metadatas = [{}] * len(texts) if metadatas is None or len(metadatas) == 0 else list(metadatas)
        given = [None] * len(texts) if ids is None or len(ids) == 0 else list(ids)
        if not len(texts) == len(metadatas) == len(given):
            raise InputError(
                f"there are {len(texts)} texts, {len(metadatas)} metadatas and {len(given)} ids; give as many of each"
            )

        own_ids = [str(uuid.uuid4() if id is None else id) for id in given]
        payloads = [{_TEXT: text, METADATA: metadata} for text, metadata in zip(texts, metadatas, strict=True)]
        if texts:
            vectors = self._embedding.embed_documents(texts)
            with self._index.writer() as writer:
                writer.add(vectors, ids=own_ids, payloads=payloads, on_repeat="last")
        return own_ids

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        index = self._index.latest()
        return [_document(record.id, record.payload) for id in ids if (record := index.get(str(id)))]

    def delete(self, ids: list[str] | None = None, *, filter: Mapping[str, Any] | None = None, **kwargs: Any) -> bool:
        """Deletes the documents with these ids, or those that pass the filter."""
        _refuse(kwargs)
        if (ids is None) == (filter is None):
            raise OptionError("give either the ids to delete or a filter; clear() deletes every document")
        with self._index.writer() as writer:
            if filter is None:
                writer.delete([ids] if isinstance(ids, str) else [str(id) for id in ([] if ids is None else ids)])
            else:
                writer.delete(where=_over_metadata(filter))
        return True

    def clear(self) -> None:
        """Deletes every document. The next one may have an embedding of another size."""
        with self._index.writer() as writer:
            writer.clear()

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **kwargs: Any) -> list[Document]:
        return [document for document, _ in self.similarity_search_with_score_by_vector(embedding, k, **kwargs)]

    def similarity_search_with_score(self, query: str, k: int = 4, **kwargs: Any) -> list[tuple[Document, float]]:
        """A score is the exact distance, so the least is the best."""
        return self.similarity_search_with_score_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, *, filter: Mapping[str, Any] | None = None, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        hits = self._index.search(embedding, k, {} if filter is None else _over_metadata(filter), kwargs)
        return [(_document(hit.id, hit.payload), hit.distance) for hit in hits]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        embedding = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(embedding, k, fetch_k, lambda_mult, **kwargs)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        return self.similarity_search_by_vector(embedding, k, mmr=lambda_mult, pool=max(k, fetch_k), **kwargs)

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """LangChain wants a relevance from 0 to 1, which a cosine or a dot product may lie outside."""
        return lambda distance: min(max(self._index.similarity(distance), 0.0), 1.0)


def _document(id: int | str, payload: dict[str, Any] | None) -> Document:
    if payload is None or _TEXT not in payload:
        raise InputError(f"the record {id!r} has no {_TEXT!r} in its payload; add documents through the store")
    return Document(id=str(id), page_content=payload[_TEXT], metadata=payload.get(METADATA) or {})


def _over_metadata(filter: Any) -> dict[str, Any]:
    """The same filter, with each field taken to be one of the metadata."""
    if not isinstance(filter, Mapping):
        raise OptionError(f'the filter is a {type(filter).__name__}; give an object, such as {{"year": 2020}}')
    moved: dict[str, Any] = {}
    for name, test in filter.items():
        if name == "$not":
            moved[name] = _over_metadata(test)
        elif name in ("$and", "$or"):
            moved[name] = [_over_metadata(part) for part in test]
        else:
            # An operator that is unknown stays as it is, for the library to refuse.
            moved[name if str(name).startswith("$") else f"{METADATA}.{name}"] = test
    return moved


def _refuse(unknown: Mapping[str, Any]) -> None:
    if unknown:
        raise OptionError(f"there is no option {next(iter(unknown))!r} for this call; leave it out")
