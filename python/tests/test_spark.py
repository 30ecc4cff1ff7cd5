"""On two executors that are processes of their own."""

import datetime
import itertools
import json
import os
import random
import signal
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyspark
import pytest
from conftest import contents
from pyspark import TaskContext
from pyspark.ml.linalg import Vectors
from pyspark.sql import SparkSession
from test_routes import generate

import nearkin
from nearkin import spark
from nearkin.spark import _batches, _components, _index


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    os.environ |= {
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_HOME": pyspark.__path__[0],
        "SPARK_SCALA_VERSION": "2.13",
    }
    builder = SparkSession.builder.master("local-cluster[2,1,2048]").config(
        map={
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.shuffle.partitions": 2,
            "spark.sql.execution.arrow.maxRecordsPerBatch": 500,
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        }
    )
    with builder.getOrCreate() as session:
        yield session


@pytest.fixture(scope="module")
def texts():
    """Chains in which each text is near the one before it, in no order, and a flood of copies."""
    chance, texts = random.Random(0), ["the same thing again", "The same  thing again"] * 20
    for _ in range(40):
        words = [f"w{chance.randrange(10**6)}" for _ in range(80)]
        for _ in range(8):
            words[chance.randrange(80)] = f"w{chance.randrange(10**6)}"
            texts += [" ".join(words)] * chance.choice([1, 1, 1, 2])
    chance.shuffle(texts)
    return texts


def frame(session, texts):
    return session.createDataFrame(list(enumerate(texts))[::-1], "id long, text string").repartition(3)


def test_pairs_are_those_of_a_brute_force_join(session, texts):
    sets = [{tuple(text.lower().split()[at : at + 5]) for at in range(max(1, len(text.split()) - 4))} for text in texts]
    every = ((i, j, len(a ^ b) / len(a | b)) for (i, a), (j, b) in itertools.combinations(enumerate(sets), 2))
    truth = {pair for pair in every if pair[2] <= 0.2 + 1e-12}
    found = [tuple(row) for row in spark.pairs(frame(session, texts), threshold=0.8).collect()]
    assert len(found) == len(set(found)) >= 0.99 * len(truth) and set(found) <= truth


def test_dedup_keeps_what_one_process_keeps_though_an_executor_dies(session, texts, tmp_path):
    def killing_once(batches):
        """Its executor is the nearest ancestor that is a JVM: a process of the tests' own cluster."""
        if TaskContext.get().partitionId() == 2 and not (tmp_path / "killed").exists():
            process = Path("/proc/self")
            while (process / "comm").read_text().strip() != "java":
                process = Path("/proc", (process / "stat").read_text().rsplit(")", 1)[1].split()[1])
            assert b"CoarseGrainedExecutorBackend" in (process / "cmdline").read_bytes()
            (tmp_path / "killed").touch()
            os.kill(int(process.name), signal.SIGKILL)
        yield from batches

    # At so low a recall, the two agree only if they miss the same pairs.
    settings = {"threshold": 0.8, "recall": 0.5, "seed": 7}
    rows = frame(session, texts)
    kept = spark.dedup(rows.mapInArrow(killing_once, rows.schema) if sys.platform == "linux" else rows, **settings)
    expected = nearkin.dedup(texts, **settings).kept.tolist()
    assert sorted(map(tuple, kept.collect())) == [(row, texts[row]) for row in expected]
    assert expected != nearkin.dedup(texts, threshold=0.8).kept.tolist()
    assert (tmp_path / "killed").exists() or sys.platform != "linux"


@pytest.mark.parametrize("is_remote", [False, True])
def test_rounds_settle_a_chain_of_sets_as_one_task_does(session, monkeypatch, is_remote):
    monkeypatch.setattr(_components, "is_remote", lambda _: is_remote)
    monkeypatch.setattr(_components, "EDGES_IN_ONE_TASK", 3)
    chain = [(f"set {at}", list(range(at, at + 12))) for at in range(7)]
    kept = spark.dedup(session.createDataFrame(chain, "name string, tags array<int>"), field="tags", id_field="name")
    assert sorted(row.name for row in kept.collect()) == ["set 0", "set 2", "set 4", "set 6"]


def test_a_site_and_a_flood_are_joined_within_their_tasks_and_the_best_copy_stays(session):
    menu, chance = " ".join(f"menu{at}" for at in range(100)), random.Random(1)
    site = [f"{menu} {' '.join(f'w{page}x{at}' for at in range(21))}" for page in range(300)]
    flood = [f"{' '.join(f'word{at}' for at in range(60))} {'!' * (copy % 90 + 1)}" for copy in range(100)]
    texts = [*site, *flood, f"{site[5]} again"]
    scores = [None if at % 7 == 0 else chance.random() for at in range(len(texts))]
    rows = [(at, text, {"score": score}) for at, (text, score) in enumerate(zip(texts, scores, strict=True))]
    rows = session.createDataFrame(rows, "id long, text string, meta struct<score: double>").repartition(2)

    assert sorted(map(tuple, spark.pairs(rows, clusters=True).collect())) == [(5, [5, 400]), (300, [*range(300, 400)])]
    found = sorted((row.a, row.b) for row in spark.pairs(rows).collect())
    assert found == [(5, 400), *itertools.combinations(range(300, 400), 2)]

    best = max(range(300, 400), key=lambda at: scores[at] or 0)
    for keep, stay in [("longest", (389, 400)), ("max:meta.score", (best, max(5, 400, key=scores.__getitem__)))]:
        kept = {row.id: row.duplicates for row in spark.dedup(rows, keep=keep, clusters=True).collect()}
        expected = {stay[0]: sorted({*range(300, 400)} - {stay[0]}), stay[1]: [405 - stay[1]]}
        assert len(kept) == 301 and {id: others for id, others in kept.items() if others} == expected


def test_no_bucket_is_cut_between_batches():
    batches = [pa.record_batch([pa.array(keys, pa.int64())], ["key"]) for keys in ([1, 2], [], [2], [2, 3, 4], [4])]
    assert [table["key"].to_pylist() for table in _batches.whole_buckets(batches)] == [[1], [2, 2, 2, 3], [4, 4]]


def test_a_build_with_a_retried_task_holds_each_row_once_and_can_be_searched(session, tmp_path):
    def failing_once(batches):
        yield from batches
        if TaskContext.get().partitionId() == 1 and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("a fault at the end of a first attempt")

    vectors, path = np.random.default_rng(0).normal(size=(3000, 8)).astype("f4"), tmp_path / "built" / "index.nk"
    path.parent.mkdir()
    rows = [(at, vector.tolist(), at % 2 == 0) for at, vector in enumerate(vectors)]
    rows = session.createDataFrame(rows, "id long, vector array<float>, even boolean").repartition(3)
    index = spark.build(rows.mapInArrow(failing_once, rows.schema), path, metric="euclidean")
    assert (tmp_path / "failed").exists() and os.listdir(path.parent) == ["index.nk"]
    assert [(each["count"], each["dead"]) for each in index.info()["segments"]] == [(1000, 0)] * 3
    assert all(
        item.tolist() == vectors[id].tolist() and payload == {"even": id % 2 == 0}
        for id, item, payload in index.export()
    )

    queries = session.createDataFrame([(f"q{at}", Vectors.dense(vectors[at])) for at in range(5)], ["id", "embedding"])
    found = spark.search(queries, path, k=3, where="even = true").collect()
    expected = [(f"q{at}", *hit) for at in range(5) for hit in index.search(vectors[at], 3, where="even = true")]
    assert [(*row[:3], json.loads(row.payload)) for row in found] == expected
    assert [row["count"] for row in spark.search(queries, path, radius=0, count=True).collect()] == [1] * 5
    with pytest.raises(nearkin.StorageError, match="replace=True"):
        spark.build(rows, path)
    with pytest.raises(Exception, match="nothing was replaced"):
        spark.build(rows.limit(0), path, replace=True)
    assert len(nearkin.open(path)) == 3000 and len(spark.build(rows.limit(0), tmp_path / "empty.nk")) == 0


def test_bad_rows_can_be_skipped_and_sparse_vectors_are_sets(session, tmp_path):
    sets = [[0, 9, 70_000], None, [0, 9, 70_000], [5]]
    day = datetime.date(2024, 5, 6)
    rows = [(at, each and Vectors.sparse(2**18, each, [1] * len(each)), day) for at, each in enumerate(sets)]
    rows = session.createDataFrame(rows, ["id", "vector", "day"]).coalesce(1)

    index = spark.build(rows, tmp_path / "x.nk", skip_bad=True)
    stored = [(record.id, sorted(record.item), record.payload) for record in index.export()]
    assert stored == [(at, each, {"day": "2024-05-06"}) for at, each in enumerate(sets) if each]
    assert [row.query for row in spark.search(rows, index.path, k=1, skip_bad=True).collect()] == [0, 2, 3]
    assert sorted(row.id for row in spark.dedup(rows, skip_bad=True).collect()) == [0, 3]


def test_shards_that_cannot_be_removed_hide_no_error(session, tmp_path, monkeypatch, caplog):
    def refuse(_):
        raise PermissionError("another user's")

    monkeypatch.setattr(_index.shutil, "rmtree", refuse)
    with pytest.raises(nearkin.OptionError, match="no metric"):
        spark.build(frame(session, ["a"]), tmp_path / "x.nk", metric="unheard of")
    assert "cannot remove the shards" in caplog.text


def test_mistakes_are_named(session):
    twice = session.createDataFrame([(1, "a", [0.5]), (1, "b", [0.5])], "id long, text string, numbers array<float>")
    for options, reason in [
        ({}, "2 rows have the id 1"),
        ({"field": "body"}, "no column body"),
        ({"field": "numbers"}, "texts or sets"),
        ({"threshold": 80}, "between 0 and 1"),
        ({"metric": "tfidf"}, "need jaccard"),
    ]:
        with pytest.raises(nearkin.Error, match=reason):
            spark.pairs(twice, **options)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_table_gives_the_same_records_through_spark(session, tmp_path, seed):
    table = generate(seed)
    arrow = table.arrow()
    # Spark has no unsigned, dictionary or UUID columns, and numbers no rows.
    plain = {"small": pa.int16(), "kind": pa.string()}
    columns = {name: arrow[name].cast(plain.get(name, arrow[name].type)) for name in arrow.column_names}
    if "key" in columns:
        columns["key"] = pa.array([payload["key"] for _, _, payload in table.expected], pa.string())
    columns["id"] = pa.array([id for id, _, _ in table.expected])
    if "x0" in columns:
        columns["embedding"] = pa.array([item for _, item, _ in table.expected])
    frame = session.createDataFrame(pa.table({name: column for name, column in columns.items() if name[0] != "x"}))
    assert sorted(contents(spark.build(frame, tmp_path / "x.nk"))) == sorted(table.expected)


def test_dotted_names_variants_and_urls_are_taken_and_repeated_ids_are_not(session, tmp_path):
    frame = session.sql("""select id, 'a' as text, 'b' as `dc.title`, parse_json('{"n": [1]}') as more from range(2)""")
    index = spark.build(frame, f"file://{tmp_path}/new/x.nk")
    assert index.get(1).payload == {"dc.title": "b", "more": {"n": [1]}}
    with pytest.raises(nearkin.InputError, match="rows have the id"):
        spark.build(frame.union(frame), tmp_path / "y.nk")
