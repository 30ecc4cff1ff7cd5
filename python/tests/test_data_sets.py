"""Folders of shards, and the binary formats of other libraries."""

import json
import os
import resource
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
from conftest import contents, write

import nearkin

TEXTS = ["the ferry leaves the north pier at seven", "bread is baked before dawn in this town"]


def test_a_folder_of_shards_is_one_table_and_stays_so(build, tmp_path):
    for name in ("_SUCCESS", "README.md", "LICENSE", ".hidden", "_temporary/0/part.csv"):
        write(tmp_path / "corpus" / name, "not a record")
    for name in ("a.jsonl.gz", "deep/er/b.jsonl"):
        write(tmp_path / "corpus" / name, [{"id": f"{name} {n}", "text": text} for n, text in enumerate(TEXTS)])
    assert [item for _, item, _ in contents(build(tmp_path / "corpus"))] == TEXTS * 2
    assert len(build(tmp_path / "corpus" / "deep", format="files")) == 1

    assert nearkin.dedup(tmp_path / "corpus", output=tmp_path / "kept").kept.tolist() == [0, 1]
    assert [id for id, _, _ in contents(build(tmp_path / "kept"))] == ["a.jsonl.gz 0", "a.jsonl.gz 1"]


def test_a_source_tree_stays_texts(build, tmp_path):
    write(tmp_path / "tree/package.json", '{"text": "a"}')
    write(tmp_path / "tree/src/main.js", "let a = 1")
    assert contents(build(tmp_path / "tree")) == [
        ("package.json", '{"text": "a"}', None),
        ("src/main.js", "let a = 1", None),
    ]


def test_hive_partitions_become_payload_fields(build, tmp_path):
    rows = [
        {"id": 1, "text": "a", "year": 2020, "city": "São Paulo/SP"},
        {"id": 2, "text": "b", "year": 2021, "city": None},
    ]
    pq.write_to_dataset(pa.Table.from_pylist(rows), tmp_path / "set", partition_cols=["year", "city"])
    assert contents(build(tmp_path / "set")) == contents(build(rows))


def test_many_parts_are_opened_one_at_a_time(run):
    parts = [f"{part:03}.parquet" for part in range(150)]
    for number, name in enumerate(parts):
        pq.write_table(pa.table({"text": [f"part {number}"]}), name)

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (50, 50))

    assert run("build", "x.nk", *parts, preexec_fn=few_files).lines[0]["count"] == 150
    run("dedup", *parts, "-o", "kept.parquet", preexec_fn=few_files)
    assert len(pq.read_table("kept.parquet")) == 150


def test_a_parquet_page_that_fails_its_checksum_is_refused(build, tmp_path):
    path = tmp_path / "t.parquet"
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False, "write_page_checksum": True}
    pq.write_table(pa.table({"text": ["as written"]}), path, **options)
    assert len(build(path)) == 1
    path.write_bytes(path.read_bytes().replace(b"written", b"wrotten"))
    with pytest.raises(nearkin.InputError, match="checksum"):
        build(path)


def test_safetensors_of_every_float_type(build, vectors, tmp_path):
    path = tmp_path / "t.safetensors"
    expected = [(row + 5, vector.tolist(), None) for row, vector in enumerate(vectors)]
    for kind in ("f2", "f4", "f8"):
        safetensors.numpy.save_file({"embeddings": vectors.astype(kind), "ids": np.arange(5, 205)}, path)
        assert contents(build(path)) == expected

    # NumPy has no bfloat16, which is the upper half of a float32.
    halves = (vectors.view("u4") >> 16).astype("<u2").tobytes()
    header = json.dumps({"weight": {"dtype": "BF16", "shape": vectors.shape, "data_offsets": [0, len(halves)]}})
    write(path, len(header).to_bytes(8, "little") + header.encode() + halves)
    assert contents(build(path)) == contents(build(vectors))
    with pytest.raises(nearkin.InputError, match="claims"):
        build(write(path, path.read_bytes()[:-2]))


@pytest.mark.parametrize("ending", [b"\n", b""])
def test_binary_word2vec(build, vectors, tmp_path, ending):
    rows = b"".join(f"wörd{row} ".encode() + vector.tobytes() + ending for row, vector in enumerate(vectors))
    path = write(tmp_path / "vectors.bin.gz", b"200 6\n" + rows)
    assert contents(build(path)) == [(f"wörd{row}", vector.tolist(), None) for row, vector in enumerate(vectors)]
    with pytest.raises(nearkin.InputError, match="cut short|claims"):
        build(write(path, b"200 6\n" + rows[:-9]))


def test_a_row_count_that_starts_like_gzip(build, tmp_path):
    rows = 0x088B1F
    path = write(tmp_path / "t.u8bin", np.uint32([rows, 1]).tobytes() + bytes(rows))
    assert len(build(path, metric="euclidean")) == rows


def test_dedup_thins_the_named_array_and_those_beside_it(build, tmp_path):
    arrays = {"a": np.eye(3), "b": np.float32([[1, 0], [0, 1], [1, 0]]), "other": np.arange(5)}
    np.savez(tmp_path / "t.npz", **arrays)
    nearkin.dedup(tmp_path / "t.npz", field="b", threshold=0.8, output=tmp_path / "kept.npz")
    kept = {name: array.tolist() for name, array in np.load(tmp_path / "kept.npz").items()}
    assert kept == {"a": arrays["a"][:2].tolist(), "b": [[1, 0], [0, 1]], "other": [0, 1, 2, 3, 4]}

    np.savez(tmp_path / "t.npz", b=arrays["b"], notes=np.array([{}, {}, {}]))
    assert len(build(tmp_path / "t.npz", field="b")) == 3


def test_fingerprints_are_the_same_in_fps_and_as_zeros_and_ones(run):
    run("build", "x.nk", write("a.fps", "#FPS1\n#num_bits=16\n0380\tA\nc001\tB\n"), "--metric", "jaccard")
    assert run("query", "x.nk", "--bits", "1100000000000001").lines[0]["hits"][0] == {"id": "A", "distance": 0}
    assert nearkin.open("x.nk").search("1100000000000001")[0][:2] == ("A", 0)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can run the command as another user")
def test_a_parent_folder_need_not_be_listable(run, command):
    """The command is given as a descriptor, since the other user may have no way to its folder."""
    with tempfile.TemporaryDirectory() as parent, open(command, "rb") as program:
        os.chmod(parent, 0o711)
        index = Path(parent, "x.nk")
        index.mkdir()
        index.chmod(0o777)
        as_nobody = {"user": 65534, "executable": f"/proc/self/fd/{program.fileno()}", "pass_fds": [program.fileno()]}
        assert run("build", index, write(f"{parent}/a.txt", "some words\n"), **as_nobody).lines[0]["count"] == 1
