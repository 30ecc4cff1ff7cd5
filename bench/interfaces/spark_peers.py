#!/usr/bin/env python3
"""All pairs of `kernel` at 0.8 on two Spark executors, beside MLlib: `python -m interfaces.spark_peers [DOCUMENTS...]`.

Nearkin runs on the whole set, and then both run on each number of documents, evenly spread. Last, it thins out the
pages of `cleaning.py`.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow.parquet
import pyspark
from common.corpora import ROOT
from common.measuring import say, scratch
from pyspark.ml.feature import HashingTF, MinHashLSH, NGram, RegexTokenizer
from pyspark.sql import DataFrame, SparkSession
from text.cleaning import PAGES, pages
from text.text_peers import report

import nearkin
from nearkin import spark

PATIENCE = 600


def mllib(rows: DataFrame) -> DataFrame:
    """Three tables are the fewest that find 99% of the pairs at 0.8, because each is keyed on one hash."""
    words = RegexTokenizer(inputCol="text", outputCol="words").transform(rows)
    shingles = NGram(n=5, inputCol="words", outputCol="shingles").transform(words).where("size(shingles) > 0")
    hashing = HashingTF(inputCol="shingles", outputCol="set", numFeatures=1 << 30, binary=True)
    sets = hashing.transform(shingles).select("id", "set")
    model = MinHashLSH(inputCol="set", outputCol="hashes", numHashTables=3, seed=0).fit(sets)
    hashed = model.transform(sets).persist()
    joined = model.approxSimilarityJoin(hashed, hashed, 0.2 + 1e-9)
    return joined.selectExpr("datasetA.id as a", "datasetB.id as b").where("a < b")


def measure(name: str, join: Callable[[DataFrame], DataFrame], rows: DataFrame, truth: set[tuple[str, ...]]) -> None:
    start, timer = time.perf_counter(), threading.Timer(PATIENCE, rows.sparkSession.sparkContext.cancelAllJobs)
    timer.start()
    try:
        found = {row[:2] for row in join(rows).collect()}
        report(name, time.perf_counter() - start, found, truth)
    except Exception:
        if time.perf_counter() - start < PATIENCE:
            raise
        say(engine=name, gave_up_after=PATIENCE)
    finally:
        timer.cancel()
        rows.sparkSession.catalog.clearCache()


def main(session: SparkSession, folder: Path) -> None:
    documents = sorted(map(json.loads, (ROOT / "kernel/base.jsonl").open()), key=lambda document: document["id"])
    pairs = {tuple(sorted(line.split("\t")[:2])) for line in (ROOT / "kernel/truth_pairs.tsv").open()}

    def part(count: int) -> tuple[DataFrame, set[tuple[str, ...]]]:
        chosen, path = documents[:: len(documents) // count][:count], f"{folder}/{count}"
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(chosen), path, row_group_size=count // 8)
        ids = {document["id"] for document in chosen}
        return session.read.parquet(path), {pair for pair in pairs if ids.issuperset(pair)}

    # The first job of a session pays for starting the JVMs' compilers and the Python workers.
    for join in (spark.pairs, mllib):
        join(part(200)[0]).count()
    rows, truth = part(len(documents))
    measure("nearkin, all", spark.pairs, rows, truth)
    kept = {row.id for row in spark.dedup(rows).select("id").collect()}
    alone = {documents[row]["id"] for row in nearkin.dedup(document["text"] for document in documents).kept}
    say(kept=len(kept), same_as_one_process=kept == alone)
    for count in map(int, sys.argv[1:]):
        rows, truth = part(count)
        measure(f"nearkin, {count}", spark.pairs, rows, truth)
        measure(f"mllib, {count}", mllib, rows, truth)


def templates(session: SparkSession, folder: Path) -> None:
    for kind in ("unrelated", "site", "flood"):
        table = pyarrow.table({"id": range(PAGES), "text": list(pages(kind, PAGES))})
        pyarrow.parquet.write_table(table, folder / kind, row_group_size=PAGES // 8)
        start = time.perf_counter()
        kept = spark.dedup(session.read.parquet(str(folder / kind))).count()
        say(pages=kind, kept=kept, seconds=round(time.perf_counter() - start, 1))
        session.catalog.clearCache()


if __name__ == "__main__":
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    os.environ |= {"SPARK_HOME": pyspark.__path__[0], "SPARK_SCALA_VERSION": "2.13"}
    settings: dict[str, bool | float | int | str | None] = {
        "spark.executor.memory": "4g",
        "spark.sql.shuffle.partitions": 4,
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    cluster = SparkSession.builder.master("local-cluster[2,1,4096]").config(map=settings)
    with scratch() as place, cluster.getOrCreate() as started:
        main(started, place)
        templates(started, place)
