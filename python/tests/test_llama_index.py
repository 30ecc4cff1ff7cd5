"""The LlamaIndex store, against LlamaIndex's own store in memory."""

import asyncio

import numpy as np
import pytest
from llama_index.core import Document, MockEmbedding, StorageContext, VectorStoreIndex
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, SimpleVectorStore, VectorStoreQuery

import nearkin
from nearkin.llama_index import NearkinVectorStore

VECTORS = np.random.default_rng(0).normal(size=(41, 6)).astype("f4").tolist()


def node(n):
    metadata = {"id": n, "a.b c": f"Name {n % 7}" if n % 7 else "", "tags": ["x", "y", "z"][n % 4 :][: n % 3 + 1]}
    return TextNode(
        id_=f"n{n}",
        text=f"text {n}",
        embedding=VECTORS[n],
        metadata=metadata | ({"price": n / 4} if n % 5 else {}),
        relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"doc{n % 4}")},
    )


NODES = [node(n) for n in range(40)]


def where(key, operator, value=None):
    return MetadataFilter(key=key, operator=operator, value=value)


def of(condition, *filters):
    return MetadataFilters(filters=list(filters), condition=condition)


def query(k=40, **options):
    return VectorStoreQuery(query_embedding=VECTORS[40], similarity_top_k=k, **options)


@pytest.fixture
def store(tmp_path):
    store = NearkinVectorStore(tmp_path)
    assert store.query(query(filters=of("and", where("id", "==", 1)))).nodes == store.get_nodes(["n1"]) == []
    assert store.add(NODES) == [each.node_id for each in NODES]
    return store


@pytest.mark.parametrize(
    "filters",
    [
        of("or"),
        *(of("and", where("price", operator, 3)) for operator in ("==", "!=", "<", "<=", ">", ">=")),
        *(of("and", where("id", operator, [1, 2, 99])) for operator in ("in", "nin")),
        *(of("and", where("tags", operator, ["y", "z"])) for operator in ("any", "all")),
        *(of("and", where(key, "is_empty")) for key in ("tags", "price", "a.b c")),
        of("and", where("tags", "any", [])),
        of("and", where("tags", "contains", "x"), where("ref_doc_id", "==", "doc0")),
        *(of(condition, where("a.b c", "text_match", "me 3"), where("id", "<", 9)) for condition in ("or", "not")),
    ],
)
def test_filters_and_similarities_are_those_of_llama_index(store, filters):
    model = SimpleVectorStore()
    model.add(NODES)
    found, expected = (each.query(query(filters=filters)) for each in (store, model))
    assert found.ids == expected.ids == [each.node_id for each in found.nodes]
    assert found.similarities == pytest.approx(expected.similarities, abs=1e-6)
    assert store.get_nodes(filters=filters) == [each for each in NODES if each.node_id in expected.ids]


def test_nodes_are_chosen_by_ids_documents_and_nested_filters(store):
    filters = of("and", where("id", ">", 3), of("not", where("id", "in", [5, 6])))
    assert store.get_nodes(["n9", "n5", "none", "n4", "n1"], filters) == [NODES[9], NODES[4]]
    assert store.query(query(node_ids=["n1", "n2"], doc_ids=["doc2"])).ids == ["n2"]

    store.delete_nodes([])
    store.delete_nodes(["n1", "n9"], filters)
    store.delete("doc2")
    assert store.get_nodes() == [NODES[n] for n in range(40) if n != 9 and n % 4 != 2]
    store.clear()
    assert store.query(query()).ids == [] and len(store.client) == 0


def test_mmr_trades_relevance_for_variety(store):
    plain = store.query(query(5)).ids
    assert store.query(query(5, mode="mmr"), mmr_threshold=1).ids == plain
    varied = store.query(query(5, mode="mmr", mmr_threshold=0)).ids
    pool = {id: np.array(VECTORS[int(id[1:])]) for id in store.query(query(25)).ids}
    assert varied[:2] == [plain[0], min(pool, key=lambda id: pool[id] @ pool[plain[0]] / np.linalg.norm(pool[id]))]


def test_what_cannot_be_served_is_an_error(store):
    for call, words in [
        (lambda: store.query(query(filters=of("or", where("a.b c", "text_match_insensitive", "name")))), "not served"),
        (lambda: store.query(query(mode="hybrid")), "hybrid is not served"),
        (lambda: store.query(VectorStoreQuery()), "no embedding"),
        (store.delete_nodes, "clear"),
    ]:
        with pytest.raises(nearkin.Error, match=words):
            call()
    assert store.get_nodes() == NODES


def test_an_index_of_documents_is_reopened_from_its_path_alone(tmp_path):
    options = {"embed_model": MockEmbedding(embed_dim=4), "transformations": [lambda nodes, **_: nodes]}
    context = StorageContext.from_defaults(vector_store=NearkinVectorStore(tmp_path))
    first = VectorStoreIndex.from_documents([Document(id_="a", text="one")], context, **options)
    second = VectorStoreIndex.from_vector_store(NearkinVectorStore(tmp_path), **options)
    first.insert(Document(id_="b", text="two", metadata={"year": 2024}))

    assert {each.text for each in second.as_retriever().retrieve("?")} == {"one", "two"}
    retriever = second.as_retriever(filters=of("and", where("year", ">", 2020)), vector_store_kwargs={"exact": True})
    assert [(each.text, each.score) for each in retriever.retrieve("?")] == [("two", pytest.approx(1))]


async def test_a_write_that_waits_for_the_lock_leaves_the_event_loop_free(store, tmp_path):
    with nearkin.open(tmp_path, write=True):
        clearing = asyncio.create_task(store.aclear())
        assert len((await store.aquery(query())).ids) == 40 and not clearing.done()
    await clearing
    await store.async_add(NODES[:3])
    await store.adelete("doc0")
    await store.adelete_nodes(["n1"])
    assert await store.aget_nodes() == [NODES[2]]
