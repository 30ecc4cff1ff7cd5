"""A vector store for LlamaIndex. It needs `pip install "nearkin[llama-index]"`."""

import asyncio
import json
from collections.abc import Sequence
from typing import Any

from llama_index.core.schema import BaseNode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    FilterCondition,
    FilterOperator,
    MetadataFilter,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryMode,
    VectorStoreQueryResult,
)
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict
from pydantic import PrivateAttr

from ._errors import InputError, OptionError
from ._native import Index
from ._options import Path
from ._results import Id
from ._shared_index import METADATA, USUAL_WAIT, Payload, SharedIndex

__all__ = ["NearkinVectorStore"]

_Where = dict[str, Any]

# The field of a payload that holds what is LlamaIndex's own: the node, and what says where it came from.
_NODE = "node"
_TYPE = "_node_type"
# Filters may name a node's document by these, unless its metadata has such a key of its own.
_DOCUMENT_KEYS = ("ref_doc_id", "doc_id", "document_id")
# An index keeps the nodes of these types itself, too.
_MIRRORED_TYPES = ("ImageNode", "IndexNode")
# As in LlamaIndex's own store.
_USUAL_MMR_THRESHOLD = 0.5
_OPERATORS = {
    FilterOperator.EQ: "$eq",
    FilterOperator.NE: "$ne",
    FilterOperator.GT: "$gt",
    FilterOperator.GTE: "$gte",
    FilterOperator.LT: "$lt",
    FilterOperator.LTE: "$lte",
    FilterOperator.IN: "$in",
    FilterOperator.NIN: "$nin",
    FilterOperator.CONTAINS: "$contains",
    FilterOperator.TEXT_MATCH: "$contains",
}


class NearkinVectorStore(BasePydanticVectorStore):
    """Nodes, with their text, in the index at `path`, which is created if there is none.

    Any number of processes may share the path. Each write is one durable commit, which waits up to `wait` seconds for
    another's, and each query sees the latest. `metric` is "cosine" for a new index unless given.

    A retriever's `vector_store_kwargs` are `mmr_threshold` and the options of `Index.search`, such as `recall`.
    """

    stores_text: bool = True
    path: str = ""
    metric: str | None = None
    wait: float = USUAL_WAIT
    _index: SharedIndex = PrivateAttr()
    _mirrored: set[str] = PrivateAttr(default_factory=set)

    def __init__(self, path: Path, *, metric: str | None = None, wait: float = USUAL_WAIT, **fields: Any) -> None:
        if unknown := fields.keys() - BasePydanticVectorStore.model_fields.keys():
            raise OptionError(f"there is no option {min(unknown)!r} for a store; choose from metric and wait")
        super().__init__(**{"stores_text": True, **fields})
        self.metric, self.wait = metric, wait
        self._index = SharedIndex(path, metric, wait, lambda payload: _TYPE in _own_fields(payload))
        self.path = self._index.path

    @classmethod
    def class_name(cls) -> str:
        return "NearkinVectorStore"

    @property
    def client(self) -> Index:
        """The index at its latest commit, for reading. It is the caller's to close."""
        return Index(self.path)

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        """Adds them in one commit, in place of any with the same ids, and of earlier versions of their documents.

        LlamaIndex passes options that are not for us.
        """
        ids = [node.node_id for node in nodes]
        if nodes:
            vectors, payloads = [node.get_embedding() for node in nodes], [_payload(node) for node in nodes]
            with self._index.writer() as writer:
                stale = _stale_ids(writer, nodes)
                replacing = {"id": {"$in": stale}} if stale else None
                writer.add(vectors, ids=ids, payloads=payloads, on_repeat="last", replacing=replacing)
        self._mirrored.update(node.node_id for node in nodes if node.class_name() in _MIRRORED_TYPES)
        return ids

    def get_nodes(self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None) -> list[BaseNode]:
        """Those that have one of the ids and pass the filters, in the order of the ids. They have their embeddings."""
        nodes = {}
        for record in self._index.latest().export(where=_where(node_ids, filters)):
            nodes[record.id] = _node(record.id, record.payload)
            nodes[record.id].embedding = record.item.tolist()
        return list(nodes.values()) if node_ids is None else [nodes[id] for id in node_ids if id in nodes]

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        """Deletes the nodes of one document."""
        self._delete(_of_documents([ref_doc_id]))

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        """Deletes those that `get_nodes` would give."""
        if node_ids is None and filters is None:
            raise OptionError("give the ids or the filters of the nodes to delete; clear() deletes every node")
        self._delete(_where(node_ids, filters))

    def clear(self) -> None:
        with self._index.writer() as writer:
            writer.clear()

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        """Under cosine a similarity is the exact cosine, and under any metric the greatest is the best."""
        if query.mode not in (VectorStoreQueryMode.DEFAULT, VectorStoreQueryMode.MMR):
            raise OptionError(
                f"the query mode {VectorStoreQueryMode(query.mode).value} is not served; use default or mmr"
            )
        if query.query_embedding is None:
            raise InputError("the query has no embedding; give query_embedding")

        threshold = kwargs.pop("mmr_threshold", query.mmr_threshold)
        if query.mode == VectorStoreQueryMode.MMR:
            kwargs["mmr"] = _USUAL_MMR_THRESHOLD if threshold is None else threshold
        is_limited = query.node_ids and not self._is_all_that_an_index_keeps(query.node_ids)
        where = _where(query.node_ids if is_limited else None, query.filters, query.doc_ids)
        hits = self._index.search(query.query_embedding, query.similarity_top_k, where, kwargs)
        return VectorStoreQueryResult(
            nodes=[_node(hit.id, hit.payload) for hit in hits],
            similarities=[self._index.similarity(hit.distance) for hit in hits],
            ids=[str(hit.id) for hit in hits],
        )

    def _is_all_that_an_index_keeps(self, node_ids: list[str]) -> bool:
        """A retriever always passes the nodes that its index keeps itself, though it means to search all."""
        if (ids := set(node_ids)) <= self._mirrored and len(ids) == self._count({"id": {"$in": list(self._mirrored)}}):
            return True
        mirrored = {f"{_NODE}.{_TYPE}": {"$in": _MIRRORED_TYPES}}
        return len(ids) == self._count(mirrored) == self._count({**mirrored, "id": {"$in": node_ids}})

    def _count(self, where: _Where) -> int:
        return self._index.latest().count(where)

    def _delete(self, where: _Where) -> None:
        with self._index.writer() as writer:
            writer.delete(where=where)

    # The base class's async forms would block the event loop.

    async def async_add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        return await asyncio.to_thread(self.add, nodes, **kwargs)

    async def aget_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        return await asyncio.to_thread(self.get_nodes, node_ids, filters)

    async def adelete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        await asyncio.to_thread(self.delete, ref_doc_id, **delete_kwargs)

    async def adelete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        await asyncio.to_thread(self.delete_nodes, node_ids, filters, **delete_kwargs)

    async def aclear(self) -> None:
        await asyncio.to_thread(self.clear)

    async def aquery(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        return await asyncio.to_thread(self.query, query, **kwargs)


def _payload(node: BaseNode) -> dict[str, Any]:
    """No filter can tell that a list is empty, so such a field is left out. The node's own JSON still has it."""
    stored = node_to_metadata_dict(node)
    own = {name: stored[name] for name in ("_node_content", _TYPE, "ref_doc_id")}
    metadata = {name: stored[name] for name in _DOCUMENT_KEYS} | json.loads(own["_node_content"])["metadata"]
    return {METADATA: {name: value for name, value in metadata.items() if value != []}, _NODE: own}


def _own_fields(payload: Payload | None) -> dict[str, Any]:
    """An index of format 2 has them among the metadata."""
    fields = (payload or {}).get(_NODE) or (payload or {}).get(METADATA)
    return fields if isinstance(fields, dict) else {}


def _node(id: int | str, payload: Payload | None) -> BaseNode:
    try:
        return metadata_dict_to_node(_own_fields(payload))
    except ValueError as error:
        raise InputError(f"the record {id!r} is no node; add nodes through the store: {error}") from error


def _stale_ids(index: Index, nodes: Sequence[BaseNode]) -> list[Id]:
    """The stored nodes that come from another version of a document of these, or are the same part of the same one.

    An index that is opened anew remembers no document, and so inserts one that it is asked to refresh. The other parts
    of the same version stay, because a long document comes in several calls.
    """

    def version(node: BaseNode) -> tuple[str, str] | None:
        source = node.source_node
        return (source.node_id, source.hash) if source and source.hash else None

    def part(node: BaseNode) -> tuple[object, ...]:
        return version(node), node.hash, getattr(node, "start_char_idx", None)

    versions = {each for node in nodes if (each := version(node))}
    if not versions:
        return []
    parts = {part(node) for node in nodes}
    records = index.export(where=_of_documents([document for document, _ in versions]))
    stored = (_node(record.id, record.payload) for record in records)
    return [node.node_id for node in stored if version(node) and (version(node) not in versions or part(node) in parts)]


def _of_documents(doc_ids: list[str]) -> _Where:
    in_format_2 = {f"{METADATA}.ref_doc_id": {"$in": doc_ids}, f"{METADATA}.{_TYPE}": {"$gte": ""}}
    return {"$or": [{f"{_NODE}.ref_doc_id": {"$in": doc_ids}}, in_format_2]}


def _where(node_ids: list[str] | None, filters: MetadataFilters | None, doc_ids: list[str] | None = None) -> _Where:
    parts = [
        {} if filters is None else _translate(filters),
        {} if node_ids is None else {"id": {"$in": node_ids}},
        {} if doc_ids is None else _of_documents(doc_ids),
    ]
    return {"$and": [part for part in parts if part]} if any(parts) else {}


def _translate(filters: MetadataFilters) -> _Where:
    parts = [_translate(each) if isinstance(each, MetadataFilters) else _test(each) for each in filters.filters]
    if not parts and filters.condition != FilterCondition.OR:
        return {}
    match filters.condition:
        case FilterCondition.OR:
            return {"$or": parts}
        case FilterCondition.NOT:
            return {"$not": {"$or": parts}}
        case _:
            return {"$and": parts}


def _test(filter: MetadataFilter) -> _Where:
    # To LlamaIndex, a dot in a key is part of the name.
    key = filter.key.replace("\\", "\\\\").replace("`", "\\`")
    field = f"{METADATA}.`{key}`"
    if filter.operator in _OPERATORS:
        return {field: {_OPERATORS[filter.operator]: filter.value}}
    if filter.operator == FilterOperator.IS_EMPTY:
        return {"$or": [{field: None}, {field: ""}]}
    if filter.operator in (FilterOperator.ANY, FilterOperator.ALL):
        values = filter.value if isinstance(filter.value, list) else [filter.value]
        junction = "$or" if filter.operator == FilterOperator.ANY else "$and"
        return {junction: [{field: {"$contains": value}} for value in values]}
    raise OptionError(
        f"the operator {filter.operator.value} on {filter.key!r} is not served; "
        "to ignore case, store a lower-case copy of the field and use text_match"
    )
