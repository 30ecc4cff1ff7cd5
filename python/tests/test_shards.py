"""From a folder of shards to a folder of shards."""

import gzip
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from conftest import write

import nearkin
from nearkin import _progress

FERRY = "the ferry leaves the north pier at seven and returns before the tide has turned again"
BREAD = "bread is baked before dawn in this town and sold out by the time the church bell rings"


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


def test_each_shard_keeps_its_name_its_compression_and_its_bytes(run):
    lines = [
        f'{{ "id":"a",  "text": "{FERRY}", "n": 1.50 }}\r\n',
        f'{{"id": "b", "text": "{FERRY} today", "n": 2}}\n',
        f'{{"id": "c", "text": "{BREAD}", "n": 0}}\n',
        '{"id": "d", "text": "caf\\u00e9", "n": 0}',
    ]
    os.makedirs("in/day=1")
    Path("in/day=1/a.jsonl.gzip").write_bytes(gzip.compress((lines[0] + lines[2]).encode()))
    with pa.CompressedOutputStream("in/day=1/b.jsonl.zst", "zstd") as out:
        out.write((lines[2] + lines[1] + lines[3]).encode())
    Path("in/day=1/c.jsonl").write_bytes(lines[2].encode())
    Path("in/day=1/d.jsonl").write_bytes(b'\xef\xbb\xbf{"id": "e", "text": "alone", "n": 0}\n\n')

    ran = run("dedup", "in", "--keep", "max:n", "-o", "out/")
    assert files_in("out") == files_in("in")
    assert gzip.decompress(Path("out/day=1/a.jsonl.gzip").read_bytes()).decode() == lines[2]
    assert pa.CompressedInputStream("out/day=1/b.jsonl.zst", "zstd").read().decode() == lines[1] + lines[3]
    assert Path("out/day=1/c.jsonl").read_bytes() == b""
    assert Path("out/day=1/d.jsonl").read_bytes() == Path("in/day=1/d.jsonl").read_bytes()

    places = [("in/day=1/a.jsonl.gzip", 0), ("in/day=1/b.jsonl.zst", 0), ("in/day=1/c.jsonl", 0)]
    assert [(line["file"], line["row"]) for line in ran.lines] == places
    assert ran.lines[0]["kept"] == {"file": "in/day=1/b.jsonl.zst", "row": 1}
    assert "exactly 1" in ran.said and '3  "c"  bread is baked' in ran.said
    assert [(each.file, each.row) for each in nearkin.dedup("in", keep="max:n").duplicates] == places


@pytest.mark.parametrize(("given", "written"), [("utf-16", "utf-8"), ("utf-8-sig", "utf-8-sig")])
def test_thinned_and_whole_shards_come_out_in_one_encoding(run, given, written):
    os.mkdir("in")
    Path("in/a.csv").write_text(f"text\n{FERRY}\n", given)
    Path("in/b.csv").write_text(f"text\n{FERRY}\ncafé\n", given)
    run("dedup", "in", "-o", "out/.")
    assert Path("out/a.csv").read_bytes() == f"text\n{FERRY}\n".encode(written)
    assert Path("out/b.csv").read_bytes() == "text\ncafé\n".encode(written)
    assert "within the input" in run("dedup", "in", "-o", "in/out/", status=2).said


def test_a_count_that_comes_too_late_to_be_measured_is_refused(build):
    with pytest.raises(nearkin.InputError, match='a number in "c"'):
        build([{"a": 3, "b": 1}] * 1500 + [{"a": 3, "b": 1, "c": 50}], metric="weighted-jaccard")


def test_tables_keep_their_schemas_and_codecs(run):
    first = pa.table({"text": [FERRY, FERRY, BREAD * 500], "n": pa.array([1, 2, 3], pa.int8())})
    second = pa.table({"text": [FERRY, "other"], "when": pa.array([1, 2], pa.timestamp("ms", "UTC"))})
    pq.write_table(first, "a.parquet", compression={"text": "zstd", "n": "gzip"})
    pq.write_table(second, "b.parquet")
    Path("b.parquet.gz").write_bytes(gzip.compress(Path("b.parquet").read_bytes()))
    run("dedup", "a.parquet", "b.parquet.gz", "-o", "out/")
    assert pq.read_table("out/a.parquet").equals(first.take([0, 2]), check_metadata=True)
    group = pq.ParquetFile("out/a.parquet").metadata.row_group(0)
    assert [group.column(at).compression for at in range(2)] == ["ZSTD", "GZIP"]
    assert pq.read_table(pa.BufferReader(gzip.decompress(Path("out/b.parquet.gz").read_bytes()))) == second.take([1])

    pyarrow.feather.write_feather(first, "a.arrow", compression="zstd")
    run("dedup", "a.arrow", "-o", "arrows/")
    assert pyarrow.feather.read_table("arrows/a.arrow") == first.take([0, 2])
    assert os.path.getsize("arrows/a.arrow") < len(BREAD) * 50


def test_an_output_folder_may_be_an_empty_one_but_no_other(run):
    write("a.txt", f"{FERRY}\n{FERRY}\n")
    os.mkdir("out", 0o700)
    run("dedup", "a.txt", "-o", "out")
    assert os.listdir("out") == ["a.txt"] and os.stat("out").st_mode & 0o777 == 0o700
    assert "or an empty one" in run("dedup", "a.txt", "-o", "out", status=1).said
    assert "two of the inputs have a.txt" in run("dedup", "a.txt", "out/a.txt", "-o", "new/", status=2).said


def test_a_killed_run_leaves_no_shard_that_is_not_whole_and_can_be_run_again(run):
    """The system kills it as a file passes 2 MB, which only a kept shard does."""
    os.mkdir("out")
    for shard in range(3):
        write(f"in/{shard}.jsonl", [{"text": f"{shard} {row % 300}", "page": "x" * 10_000} for row in range(400)])
    script = """if True:
        import nearkin, resource, signal
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
        nearkin.dedup("in", output="out")
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode < 0
    assert not files_in("out")

    run("dedup", "in", "-o", "out")
    assert [len(Path(f"out/{shard}.jsonl").read_text().splitlines()) for shard in range(3)] == [300] * 3


def test_the_command_and_python_agree_on_clusters_and_containment(run):
    texts = [FERRY, BREAD, f"{FERRY} today", f"{BREAD} {FERRY} and much else besides all of that"]
    index = nearkin.build("x.nk", texts)
    assert list(index.pairs(clusters=True)) == [nearkin.Cluster(0, [0, 2])]
    assert run("pairs", "x.nk", "--clusters").lines == [{"cluster": 0, "ids": [0, 2]}]

    passage = "sold out by the time the church bell tolls"
    assert [hit[:2] for hit in index.search(passage, containment=0.8)] == [(1, 0.2), (3, 0.2)]
    assert len(run("query", "x.nk", "--text", passage, "--containment", 0.8).lines[0]["hits"]) == 2

    nearkin.build("test.nk", [passage])
    assert nearkin.dedup(texts, against="test.nk", containment=0.8, keep="longest").kept.tolist() == [0, 2]
    lines = run("dedup", write("a.txt", "\n".join(texts)), "--against", "test.nk", "--containment", 0.8).lines
    assert [(line["id"], line.get("against")) for line in lines] == [(1, True), (3, True)]
    with pytest.raises(nearkin.OptionError, match="max:FIELD"):
        nearkin.dedup(texts, keep="best")


def test_the_summary_goes_along_with_the_result():
    result = pickle.loads(pickle.dumps(nearkin.dedup([FERRY, BREAD, FERRY])))
    kept, duplicates = result
    assert json.loads(json.dumps(result.summary))["kept_bytes"] == len(FERRY + BREAD)
    assert str(result.summary).startswith("kept 2 of 3 records") and len(kept) + len(duplicates) == 3


def test_the_time_left_follows_the_pace_so_far():
    assert _progress.time_left(30, 25, 100) == ", 0:01:30 left"
    assert _progress.time_left(30, 25, None) == _progress.time_left(30, 0, 100) == ""
