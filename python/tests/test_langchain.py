"""The LangChain store: LangChain's own suite, and what else LangChain assumes of a store."""

import asyncio
import contextlib
import datetime
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.indexing import InMemoryRecordManager, index
from langchain_core.vectorstores import InMemoryVectorStore
from langchain_tests.integration_tests import VectorStoreIntegrationTests

import nearkin
from nearkin.langchain import NearkinVectorStore

EMBEDDING = DeterministicFakeEmbedding(size=8)
DOCUMENTS = [
    Document(id=f"d{n}", page_content=f"text {n}", metadata={"id": n, "text": n % 3, "shop": {"open late": n < 9}})
    for n in range(60)
]


class TestLangChainsOwn(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, tmp_path):
        return NearkinVectorStore(tmp_path, self.get_embeddings())


@pytest.fixture
def store(tmp_path):
    return NearkinVectorStore.from_documents(DOCUMENTS, EMBEDDING, path=tmp_path / "x.nk")


@pytest.fixture
def model():
    return InMemoryVectorStore.from_documents(DOCUMENTS, EMBEDDING)


def test_scores_are_distances_and_relevances_lie_from_0_to_1(store, model):
    documents, cosines = zip(*model.similarity_search_with_score("a", 60), strict=True)
    found, distances = zip(*store.similarity_search_with_score("a", 60), strict=True)
    assert found == documents and distances == pytest.approx(1 - np.array(cosines), abs=1e-6)
    relevances = [relevance for _, relevance in store.similarity_search_with_relevance_scores("a", 60)]
    assert min(cosines) < 0 and relevances == pytest.approx(np.maximum(cosines, 0), abs=1e-6)

    retriever = store.as_retriever(
        search_type="similarity_score_threshold", search_kwargs={"k": 60, "score_threshold": 0.4}
    )
    assert retriever.invoke("a") == list(documents[: sum(cosine >= 0.4 for cosine in cosines)])


@pytest.mark.parametrize("metric", ["euclidean", "dot"])
def test_relevance_falls_with_distance_under_other_metrics(tmp_path, metric):
    NearkinVectorStore.from_documents(DOCUMENTS, EMBEDDING, path=tmp_path, metric=metric)
    found = NearkinVectorStore(tmp_path, EMBEDDING).similarity_search_with_relevance_scores("a", 60)
    relevances = [relevance for _, relevance in found]
    assert relevances == sorted(relevances, reverse=True) and 1 >= relevances[0] > relevances[-1] >= 0
    with pytest.raises(nearkin.OptionError, match=f"has the metric {metric}"):
        NearkinVectorStore(tmp_path, EMBEDDING, metric="cosine")


@pytest.mark.parametrize("weight", [0.1, 0.5, 1])
def test_mmr_chooses_as_langchain_does(store, model, weight):
    options = {"search_type": "mmr", "search_kwargs": {"k": 6, "fetch_k": 15, "lambda_mult": weight}}
    assert store.as_retriever(**options).invoke("a") == model.as_retriever(**options).invoke("a")


@pytest.mark.parametrize(
    ("filter", "holds"),
    [
        ({"id": {"$lt": 5}}, lambda n: n < 5),
        ({"text": 1, "shop.open late": True}, lambda n: n % 3 == 1 and n < 9),
        ({"$or": [{"id": 50}, {"$not": {"shop": {"open late": False}}}]}, lambda n: n == 50 or n < 9),
        ({"absent": 1}, lambda n: False),
    ],
)
def test_filters_are_over_the_metadata_whatever_its_names(store, model, filter, holds):
    assert store.similarity_search("a", 60, filter=filter) == model.similarity_search(
        "a", 60, filter=lambda document: holds(document.metadata["id"])
    )
    store.delete(filter=filter)
    assert store.get_by_ids([each.id for each in DOCUMENTS]) == [DOCUMENTS[n] for n in range(60) if not holds(n)]


def test_metadata_comes_back_as_json_would_give_it(store):
    same = {"none": None, "large": 2**62 + 1, "float": 2.0, "list": [1, "é", []], "payload": {"a": {}}}
    (id,) = store.add_texts([""], [{**same, "day": datetime.date(2024, 5, 1), "pair": (1, np.int64(2))}])
    assert store.get_by_ids([id])[0].metadata == {**same, "day": "2024-05-01", "pair": [1, 2]}


def test_mistakes_are_refused_and_lose_nothing(store):
    for call, words in [
        (store.delete, r"clear\(\) deletes every"),
        (lambda: store.delete(["d1"], where={}), "no option 'where'"),
        (lambda: store.add_texts(["a", "b"], ids=["d1"]), "2 texts, 2 metadatas and 1 ids"),
        (lambda: store.add_texts(["a", "b"], [{}, {"a": object()}], ids=["d1", "d2"]), "row 1"),
        (lambda: store.similarity_search("a", filter=lambda document: True), "give an object"),
        (lambda: store.similarity_search("a", filter={"$nor": []}), "nor"),
        (lambda: store.similarity_search("a", recal=0.9), "recal"),
    ]:
        with pytest.raises(nearkin.Error, match=words):
            call()
    assert store.delete([]) and store.add_texts([]) == []
    assert store.get_by_ids([each.id for each in DOCUMENTS]) == DOCUMENTS


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(nearkin.StorageError):
        NearkinVectorStore(tmp_path, EMBEDDING)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.filterwarnings("ignore:Using SHA-1")
def test_langchains_indexing_keeps_the_store_in_step(tmp_path):
    store, manager = NearkinVectorStore(tmp_path, EMBEDDING), InMemoryRecordManager("x")
    for documents in (DOCUMENTS[:5], DOCUMENTS[3:7]):
        index(documents, manager, store, cleanup="full")
    assert sorted(each.metadata["id"] for each in store.similarity_search("a", 60)) == [3, 4, 5, 6]


def test_stores_that_start_at_once_share_a_path_and_see_each_others_commits(tmp_path):
    def start(n):
        return NearkinVectorStore.from_documents(DOCUMENTS[n::6], EMBEDDING, path=tmp_path / "x.nk")

    with ThreadPoolExecutor(6) as pool:
        stores = list(pool.map(start, range(6)))
    script = (
        "import nearkin, sys; nearkin.open(sys.argv[1], write=True).delete('d0');"
        "assert not any(name.startswith(('langchain', 'llama_index')) for name in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "x.nk"], check=True)
    assert all(store.get_by_ids([each.id for each in DOCUMENTS]) == DOCUMENTS[1:] for store in stores)


async def test_a_write_that_waits_for_the_lock_leaves_the_event_loop_free(store, tmp_path):
    with nearkin.open(tmp_path / "x.nk", write=True):
        adding = asyncio.create_task(store.aadd_texts(["new"], ids=["new"]))
        assert len(await store.asimilarity_search("new", 99)) == 60 and not adding.done()
    assert await adding == ["new"] and (await store.asimilarity_search("new", 1))[0].id == "new"


def test_groups_are_by_a_field_of_the_metadata(store):
    found = store.similarity_search("text 7", k=10, group_by="text")
    assert sorted(document.metadata["text"] for document in found) == [0, 1, 2]


def test_a_filter_and_a_where_both_hold(store):
    for where in ({"metadata.text": 1}, "metadata.text = 1"):
        found = store.similarity_search("a", 60, where=where, filter={"id": {"$lt": 9}})
        assert {document.id for document in found} == {"d1", "d4", "d7"}


def test_an_index_of_another_layout_is_refused(build):
    with pytest.raises(nearkin.InputError, match="laid out"):
        NearkinVectorStore(build([{"vector": [1, 2], "text": "a", "owner": "b"}]).path, EMBEDDING)


def test_only_clear_deletes_everything_and_the_last_of_an_id_wins(store, tmp_path):
    with pytest.raises(nearkin.OptionError, match="clear"):
        store.delete(filter={})
    store.clear()
    wider = NearkinVectorStore(tmp_path / "x.nk", DeterministicFakeEmbedding(size=20))
    wider.add_texts(np.array(["old", "new"]), ids=np.array(["a", "a"]))
    assert [document.page_content for document in wider.similarity_search("a")] == ["new"]


def test_a_write_that_raises_has_added_nothing(tmp_path):
    store = NearkinVectorStore(tmp_path, DeterministicFakeEmbedding(size=256))
    usual, count = resource.getrlimit(resource.RLIMIT_FSIZE), 0
    for most in range(40_000, 700_000, 60_000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, usual[1]))
        try:
            with contextlib.suppress(nearkin.StorageError):
                count += len(store.add_texts([f"{most} {n}" for n in range(80)]))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert len(nearkin.open(tmp_path)) == count
    assert 0 < count < 11 * 80
