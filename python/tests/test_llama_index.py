"""The LlamaIndex store, against LlamaIndex's own store in memory."""

import asyncio
import random

import numpy as np
import pytest
from llama_index.core import Document, MockEmbedding, StorageContext, VectorStoreIndex
from llama_index.core.node_parser.node_utils import build_nodes_from_splits
from llama_index.core.schema import ImageNode, NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, SimpleVectorStore, VectorStoreQuery
from llama_index.core.vector_stores.utils import node_to_metadata_dict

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
        of("and"),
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


@pytest.mark.parametrize("seed", range(5))
def test_random_filters_pass_what_the_store_in_memory_passes(tmp_path, seed):
    chance = random.Random(seed)
    words = ["ash", "ashen", "Elm", "", "o`k"]
    draws = {"n": lambda: chance.randrange(6) / 2, "w\\`.": lambda: chance.choice(words)}
    draws["tags"] = lambda: chance.sample(words[:3], chance.randrange(3))
    nodes = [node(n) for n in range(40)]
    for each in nodes:
        each.metadata = {key: draw() for key, draw in draws.items() if chance.random() < 0.8}
    store, model = NearkinVectorStore(tmp_path), SimpleVectorStore()
    assert store.add(nodes) == model.add(nodes)

    def test():
        key = chance.choice(list(draws))
        if key == "tags":
            operator = chance.choice(["contains", "any", "all", "is_empty"])
            return where(key, operator, chance.choice(words) if operator == "contains" else chance.sample(words, 2))
        operator = chance.choice(
            ["==", "!=", ">", ">=", "<", "<=", "in", "nin", "is_empty"] + ["text_match"] * (key != "n")
        )
        return where(key, operator, [draws[key](), draws[key]()] if operator in ("in", "nin") else draws[key]())

    for _ in range(100):
        filters = of(chance.choice(["and", "or", "not"]), *(test() for _ in range(chance.randrange(1, 4))))
        assert store.query(query(filters=filters)).ids == model.query(query(filters=filters)).ids, filters


def test_what_restricts_fails_closed(store):
    assert store.query(query(doc_ids=[])).ids == store.query(query(filters=of("or"))).ids == []
    assert store.query(query(filters=of("and", where("id", "<", 3))), where={"metadata.id": {"$gt": 1}}).ids == ["n2"]
    store.delete_nodes(filters=of("or"))
    with pytest.raises(nearkin.OptionError):
        store.delete_nodes(filters=of("and"))
    with store.client as index:
        assert len(index) == len(NearkinVectorStore.from_dict(store.to_dict()).get_nodes()) == 40
    assert len(store.query(query(), group_by="doc_id").ids) == 4


def test_a_users_key_wins_over_the_frameworks(store):
    own = node(40)
    own.metadata = {"ref_doc_id": "doc1"}
    store.add([own])
    store.delete("doc1")
    assert [each.node_id for each in store.get_nodes(filters=of("and", where("ref_doc_id", "==", "doc1")))] == ["n40"]


def test_nodes_in_the_layout_of_format_2_are_read_and_deleted(build):
    payloads = [{"metadata": node_to_metadata_dict(each)} for each in NODES]
    store = NearkinVectorStore(build(VECTORS[:40], ids=[each.node_id for each in NODES], payloads=payloads).path)
    store.delete("doc1")
    assert [each.text for each in store.get_nodes()] == [f"text {n}" for n in range(40) if n % 4 != 1]


def test_a_new_index_replaces_the_documents_that_it_refreshes(tmp_path):
    def by_line(documents, **_):
        return [part for each in documents for part in build_nodes_from_splits(each.text.splitlines(), each)]

    for text in ("a\nb\nc", "a\nd", "a\nd"):
        store = NearkinVectorStore(tmp_path)
        options = {"transformations": [by_line], "insert_batch_size": 1}
        index = VectorStoreIndex.from_vector_store(store, MockEmbedding(embed_dim=4), **options)
        index.refresh_ref_docs([Document(text=text, id_="page")])
        assert sorted(each.text for each in store.get_nodes()) == text.splitlines()

    index.insert_nodes([ImageNode(text="picture")])
    assert {hit.text for hit in index.as_retriever(similarity_top_k=9).retrieve("a")} == {"a", "d", "picture"}
