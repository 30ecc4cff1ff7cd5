"""`dedup` accounts for every row: it is kept, or reported beside a kept row that is near it."""

import csv
import json
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from conftest import write

THRESHOLD = 0.6
CUT = '{"id": 99, "text": "cut sho'
SCHEMA = pa.schema({"id": pa.int64(), "text": pa.string(), "score": pa.int64(), "mark": pa.int64()})


def save(path, rows):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".jsonl":
        write(path, rows)
    elif path.suffix == ".csv":
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, SCHEMA.names)
            writer.writeheader()
            writer.writerows(rows)
    else:
        saver = pq.write_table if path.suffix == ".parquet" else pyarrow.feather.write_feather
        saver(pa.Table.from_pylist(rows, SCHEMA), path)


def marks(path):
    if path.suffix == ".jsonl":
        return [json.loads(line)["mark"] for line in path.read_text().splitlines() if line != CUT]
    if path.suffix == ".csv":
        return [int(row["mark"]) for row in csv.DictReader(path.read_text().splitlines())]
    return (pq.read_table if path.suffix == ".parquet" else pyarrow.feather.read_table)(path)["mark"].to_pylist()


def similarity(a, b):
    a, b = set(a.split()), set(b.split())
    return len(a & b) / len(a | b)


@pytest.mark.parametrize("seed", range(40))
def test_rows_in_are_rows_kept_and_rows_reported(run, seed):
    chance = random.Random(seed)
    suffix = [".jsonl", ".csv", ".parquet", ".feather"][seed % 4]
    sources = [[f"w{chance.randrange(300)}" for _ in range(8)] for _ in range(12)]

    def text():
        near = " ".join(word for word in chance.choice(sources) if chance.random() < 0.85)
        return chance.choice([near] * 8 + [None, "", " "])

    shards, mark = {}, 0
    for shard in range(chance.randrange(2, 5)):
        # The ids start again in each shard.
        rows = [
            {"id": n, "text": text(), "score": chance.choice([None, 1, 2, 3]), "mark": mark + n}
            for n in range(chance.randrange(3, 40))
        ]
        mark += len(rows)
        shards[f"in/{shard}{suffix}"] = rows
        save(Path(f"in/{shard}{suffix}"), rows)
    options = ["--keep", chance.choice(["first", "longest", "max:score", "min:score"])]
    if chance.random() < 0.5:
        options.append("--skip-bad")
        if suffix == ".jsonl":
            with open("in/0.jsonl", "a") as file:
                file.write(CUT + "\n")
    report, said = run("dedup", "in", "-o", "out/", "--shingle", "word:1", "--threshold", THRESHOLD, *options)

    if suffix == ".jsonl":
        assert ("skipped 1" in said) == (CUT in Path("out/0.jsonl").read_text()) == ("--skip-bad" in options)
    kept = [mark for name in shards for mark in marks(Path("out", Path(name).name))]
    dropped = [shards[line["file"]][line["row"]] for line in report]
    assert kept == sorted(kept) and sorted(kept + [row["mark"] for row in dropped]) == list(range(mark))
    for row, line in zip(dropped, report, strict=True):
        stays = shards[line["kept"]["file"]][line["kept"]["row"]]
        assert stays["mark"] in kept and row["text"].strip()
        assert 1 - line["distance"] == pytest.approx(similarity(row["text"], stays["text"]))
        assert similarity(row["text"], stays["text"]) >= THRESHOLD
