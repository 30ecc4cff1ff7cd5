"""Files as other tools write them."""

import gzip
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import contents
from scipy import sparse

import nearkin


def vecs(kind):
    return lambda path, v: path.write_bytes(
        b"".join(np.int32(len(row)).tobytes() + row.astype(kind).tobytes() for row in v)
    )


def binary(kind):
    return lambda path, v: path.write_bytes(np.uint32(v.shape).tobytes() + v.astype(kind).tobytes())


def column(v):
    return pd.DataFrame({"embedding": v.tolist()})


WRITERS = {
    "npy": np.save,
    "fortran.npy": lambda path, v: np.save(path, np.asfortranarray(v.astype(">f8"))),
    "npz": lambda path, v: np.savez_compressed(path, v),
    "sparse.npz": lambda path, v: sparse.save_npz(path, sparse.csr_matrix(v)),
    "fvecs": vecs("f4"),
    "bvecs": vecs("u1"),
    "ivecs": vecs("i4"),
    "fbin": binary("f4"),
    "u8bin": binary("u1"),
    "i8bin": binary("i1"),
    "parquet": lambda path, v: column(v).to_parquet(path, row_group_size=64, compression="zstd"),
    "fixed.parquet": lambda path, v: pq.write_table(
        pa.table({"x": pa.FixedSizeListArray.from_arrays(v.ravel(), 6)}), path
    ),
    "wide.parquet": lambda path, v: pd.DataFrame(v).add_prefix("dim_").to_parquet(path, compression="gzip"),
    "jsonl": lambda path, v: column(v).to_json(path, orient="records", lines=True),
    "jsonl.gz": lambda path, v: column(v).to_json(path, orient="records", lines=True),
    "json": lambda path, v: column(v).to_json(path, orient="records", indent=2),
    "bare.json": lambda path, v: path.write_text(json.dumps(v.tolist())),
    "csv": lambda path, v: column(v).to_csv(path),
    "printed.csv": lambda path, v: pd.DataFrame({"vector": list(v)}).to_csv(path, index=False),
    "wide.csv": lambda path, v: pd.DataFrame(v).to_csv(path),
    "plain.csv": lambda path, v: np.savetxt(path, v, delimiter=","),
    "german.csv": lambda path, v: (
        pd.DataFrame(v).add_prefix("x").to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16")
    ),
    "tsv": lambda path, v: column(v).to_csv(path, sep="\t", index=False, lineterminator="\r\n", encoding="utf-8-sig"),
    "txt": np.savetxt,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_index_and_is_written_back(build, vectors, tmp_path, name):
    vectors[[70, 71, 199]] = vectors[3]
    path, kept = tmp_path / f"data.{name}", tmp_path / f"kept.{name}"
    WRITERS[name](path, vectors)
    index, plain = build(path, metric="euclidean"), build(vectors, metric="euclidean")
    assert contents(index) == contents(plain)
    assert index.search_batch(path) == plain.search_batch(vectors)

    rows = nearkin.dedup(path, metric="euclidean", radius=0, output=kept).kept
    assert len(rows) == 197
    assert np.array_equal([record.item for record in build(kept, metric="euclidean").export()], vectors[rows])


def test_ids_and_payloads_come_from_the_other_fields(build, tmp_path):
    table = pd.DataFrame({"ID": ["007", "é"], "Text": ['a, "b"\n\nc', "d"], "year": [2020, 2021], "tag": ["x", "y"]})
    table.to_parquet(tmp_path / "t.parquet")
    table.to_csv(tmp_path / "t.csv", index=False)
    table.to_json(tmp_path / "t.json", orient="records")
    np.savez(tmp_path / "t.npz", **{name: np.array(table[name].tolist()) for name in table})
    expected = [("007", 'a, "b"\n\nc', {"year": 2020, "tag": "x"}), ("é", "d", {"year": 2021, "tag": "y"})]
    for path in list(tmp_path.iterdir()):
        assert contents(build(path)) == expected, path
    nearkin.dedup(tmp_path / "t.parquet", output=tmp_path / "kept.parquet")
    assert pd.read_parquet(tmp_path / "kept.parquet").equals(table)
    nearkin.dedup(tmp_path / "t.npz", output=tmp_path / "kept.npz")
    assert np.load(tmp_path / "kept.npz")["ID"].tolist() == ["007", "é"]


def test_a_pandas_index_in_parquet_is_the_id(build, tmp_path):
    for index, id in [(pd.Index([25], name="user"), 25), (["p"], "p")]:
        pd.DataFrame({"a": [1.0], "b": [2.0]}, index=index).to_parquet(tmp_path / "t.parquet", index=True)
        assert contents(build(tmp_path / "t.parquet")) == [(id, [1, 2], None)]


READ = {
    "title.csv": (b"My export\n\nid,vector\n1,[0.5 2]\n,\n", [(1, [0.5, 2], None)]),
    "excel.csv": (b"sep=;\r\nid;vector;price\r\n1;[0,5 2];1,5\r\n", [(1, [0.5, 2], {"price": 1.5})]),
    "label.csv": (b"label,pixel1,pixel2\n9,1,2\n", [(0, [1, 2], {"label": 9})]),
    "named.csv": (b"cat,1,2\ndog,3,4\n", [("cat", [1, 2], None), ("dog", [3, 4], None)]),
    "quotes.tsv": (b'id\ttext\n1\t"Hi" she said\n', [(1, '"Hi" she said', None)]),
    "stray.tsv": (b'id\ttext\n1\t"a\n2\tb" c\n', [(1, '"a', None), (2, 'b" c', None)]),
    "headless.tsv": (b"1\tfirst passage\n2\tsecond\n", [(1, "first passage", None), (2, "second", None)]),
    "headless.csv": (b"hello world\nagain\n", [(0, "hello world", None), (1, "again", None)]),
    "index.csv": (b",id,a,b\n0,7,1,2\n", [(7, [1, 2], {"": 0})]),
    "excel.txt": ("ID\tText\r\n7\tcafé\r\n".encode("utf-16"), [(7, "café", None)]),
    "phones.txt": (b"Phone 12\nPixel 7\n", [(0, "Phone 12", None), (1, "Pixel 7", None)]),
    "one.csv": (b"text\na; b\nc; d\n", [(0, "a; b", None), (1, "c; d", None)]),
    "sets.csv": (b"set\n\"{'a', 'b'}\"\n", [(0, {"a", "b"}, None)]),
    "hashes.hex": (b"0f  a.png\nf0\tb c.png\n", [("a.png", [15], None), ("b c.png", [240], None)]),
    "bits.fps": (b"#FPS1\n#num_bits=9\n0301\tCHEM1\n", [("CHEM1", [1, 1, 0, 0, 0, 0, 0, 0, 1], None)]),
    "members.jsonl.gz": (gzip.compress(b"[1]\n") + gzip.compress(b"[2]\n"), [(0, [1], None), (1, [2], None)]),
    # A frame that asks for a window of 2 GiB, with one raw block.
    "long.jsonl.zst": (b"\x28\xb5\x2f\xfd\x00\xa8\x21\x00\x00[3]\n", [(0, [3], None)]),
}
REFUSED = {
    "cut.csv": (b"vector\n[0.1 0.2 ... 0.9]\n", "line 2.*was cut"),
    "open.csv": (b'id,text\n1,"a\n2,b\n', "line 2.*never closes"),
    "stray.csv": (b'id,text\n0,z\n1,"a\n2,b" c\n', "line 3.*closes before"),
    "price.jsonl": (b'{"id": 1, "price": 1.5}\n', "none of its fields"),
    "columns.json": (b'{"ids": ["a"], "embeddings": [[1, 2]]}', "many records"),
    "mixed.jsonl": (b'{"text": "a"}\n{"id": 0, "text": "b"}', "line 2.*all or to none"),
    "ragged.csv": (b"id,text\n1,a\n2,b,c\n3,d\n", "line 3.*3 cells"),
    "latin.csv": ("id,text\n1,café\n".encode("cp1252"), "line 2.*windows-1252"),
    "cut.jsonl.gz": (gzip.compress(b"[1]\n" * 9999)[:-9], "cut short"),
    "cut.json": (b'[{"vector": [1]}, ', "cut short"),
    "cut.vec": (b"3 2\na 1 2\n", "claims 3 rows"),
    "cut.parquet": (b"PAR1" + bytes(50), "cut short"),
    "lfs.npy": (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    "page.npy": (b"\n<!DOCTYPE html><html>", "HTML page"),
    "set.hdf5": (b"\x89HDF\r\n\x1a\n", "import h5py, nearkin\nnearkin.build"),
}


@pytest.mark.parametrize("name", READ)
def test_files_as_people_save_them(build, tmp_path, name):
    (tmp_path / name).write_bytes(READ[name][0])
    assert contents(build(tmp_path / name)) == READ[name][1]


@pytest.mark.parametrize("name", REFUSED)
def test_files_that_could_be_misread_are_refused(build, tmp_path, name):
    (tmp_path / name).write_bytes(REFUSED[name][0])
    with pytest.raises(nearkin.InputError, match=REFUSED[name][1]):
        build(tmp_path / name)


def test_a_code_page_is_read_once_it_is_named_and_files_follow_one_another(build, tmp_path):
    (tmp_path / "a.txt").write_bytes("café\n".encode("cp1252"))
    index = build([tmp_path / "a.txt"] * 2, encoding="windows-1252")
    assert contents(index) == [(0, "café", None), (1, "café", None)]
