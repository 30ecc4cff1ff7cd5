"""A vector store for LlamaIndex. It needs `pip install "nearkin[llama-index]"`."""

import asyncio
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
from ._shared_index import METADATA, USUAL_WAIT, SharedIndex

__all__ = ["NearkinVectorStore"]

_Where = dict[str, Any]

_DOCUMENT_ID = f"{METADATA}.ref_doc_id"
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
    _index: SharedIndex = PrivateAttr()

    def __init__(self, path: Path, *, metric: str | None = None, wait: float = USUAL_WAIT) -> None:
        super().__init__(stores_text=True)
        self._index = SharedIndex(path, metric, wait)
        self.path = self._index.path

    @classmethod
    def class_name(cls) -> str:
        return "NearkinVectorStore"

    @property
    def client(self) -> Index:
        """The index at its latest commit, for reading."""
        return self._index.latest()

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        """Adds them in one commit, replacing any with the same ids. LlamaIndex passes options that are not for us."""
        ids = [node.node_id for node in nodes]
        self._index.add(ids, [node.get_embedding() for node in nodes], [_payload(node) for node in nodes])
        return ids

    def get_nodes(self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None) -> list[BaseNode]:
        """Those that have one of the ids and pass the filters, in the order of the ids. They have their embeddings."""
        nodes = {}
        for record in self.client.export(where=_where(node_ids, filters)):
            nodes[record.id] = _node(record.id, record.payload)
            nodes[record.id].embedding = record.item.tolist()
        return list(nodes.values()) if node_ids is None else [nodes[id] for id in node_ids if id in nodes]

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        """Deletes the nodes of one document."""
        self._delete({_DOCUMENT_ID: ref_doc_id})

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        """Deletes those that `get_nodes` would give."""
        if node_ids is None and filters is None:
            raise OptionError("give the ids or the filters of the nodes to delete; clear() deletes every node")
        self._delete(_where(node_ids, filters))

    def clear(self) -> None:
        self._delete({})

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
        # A retriever lists the nodes that its index keeps itself. Those are none here, and that means no limit.
        if where := _where(query.node_ids or None, query.filters, query.doc_ids or None):
            kwargs["where"] = where

        hits = self._index.search(query.query_embedding, query.similarity_top_k, kwargs)
        return VectorStoreQueryResult(
            nodes=[_node(hit.id, hit.payload) for hit in hits],
            similarities=[self._index.similarity(hit.distance) for hit in hits],
            ids=[str(hit.id) for hit in hits],
        )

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
    return {METADATA: {name: value for name, value in node_to_metadata_dict(node).items() if value != []}}


def _node(id: int | str, payload: dict[str, Any] | None) -> BaseNode:
    try:
        return metadata_dict_to_node((payload or {}).get(METADATA) or {})
    except ValueError as error:
        raise InputError(f"the record {id!r} is no node; add nodes through the store: {error}") from error


def _where(node_ids: list[str] | None, filters: MetadataFilters | None, doc_ids: list[str] | None = None) -> _Where:
    where = {} if filters is None else _translate(filters)
    if node_ids is not None:
        where["id"] = {"$in": node_ids}
    if doc_ids is not None:
        where[_DOCUMENT_ID] = {"$in": doc_ids}
    return where


def _translate(filters: MetadataFilters) -> _Where:
    parts = [_translate(each) if isinstance(each, MetadataFilters) else _test(each) for each in filters.filters]
    if not parts:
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
    field = f"{METADATA}.`{filter.key}`"
    if filter.operator in _OPERATORS:
        return {field: {_OPERATORS[filter.operator]: filter.value}}
    if filter.operator == FilterOperator.IS_EMPTY:
        return {field: {"$in": [None, ""]}}
    if filter.operator in (FilterOperator.ANY, FilterOperator.ALL):
        values = filter.value if isinstance(filter.value, list) else [filter.value]
        junction = "$or" if filter.operator == FilterOperator.ANY else "$and"
        return {junction: [{field: {"$contains": value}} for value in values]}
    raise OptionError(
        f"the operator {filter.operator.value} on {filter.key!r} is not served; "
        "to ignore case, store a lower-case copy of the field and use text_match"
    )
