"""Whatever holds the data, the index is the same."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from conftest import contents
from scipy import sparse

import nearkin

FORMS = {
    "fortran": np.asfortranarray,
    "strided": lambda v: np.repeat(v, 2, axis=1)[:, ::2],
    "reversed": lambda v: v[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": lambda v: np.frombuffer(b"\0" + v.tobytes(), "f4", offset=1).reshape(v.shape),
    **{kind: lambda v, kind=kind: v.astype(kind) for kind in (">f4", "f2", "f8", "i1", "u1", "i8")},
    "lists": lambda v: v.tolist(),
    "tuples": lambda v: tuple(map(tuple, v)),
    "generator": lambda v: (row for row in v),
    "pandas column": lambda v: pd.Series(list(v), index=range(len(v), 0, -1)),
    "pandas table": pd.DataFrame,
    "arrow list": lambda v: pa.array(v.tolist()),
    "arrow chunks": lambda v: pa.chunked_array(
        [pa.FixedSizeListArray.from_arrays(p.ravel(), 6) for p in (v[:3], v[3:])]
    ),
    "sparse": sparse.csc_matrix,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_form_of_vectors_gives_the_same_result(build, vectors, form):
    plain, other = (build(data, metric="cosine") for data in (vectors, form(vectors)))
    assert contents(other) == contents(plain)
    assert plain.search_batch(form(vectors)) == plain.search_batch(vectors)
    if isinstance(form(vectors), np.ndarray | list | sparse.csc_matrix):
        assert plain.search(form(vectors)[5]) == plain.search(vectors[5])


def test_a_memmap_is_read_where_it_lies(build, tmp_path):
    np.save(tmp_path / "big.npy", np.ones((20_000, 256), "f4"))
    mapped = np.load(tmp_path / "big.npy", mmap_mode="r")
    tracemalloc.start()
    index = build(mapped)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(index) == 20_000 and peak < 1 << 20


def test_sets_come_from_sets_lists_and_sparse_rows(build):
    sets = [{0, 5}, set(), {5, 70_000}]
    matrix = sparse.csr_array(([1, 2, 0, 3, 4], [5, 0, 9, 70_000, 5], [0, 2, 3, 5]))
    for data in (sets, [sorted(each) for each in sets], matrix, pd.Series(sets), pa.array([list(s) for s in sets])):
        index = build(data, metric="jaccard")
        assert [record.item for record in index.export()] == sets
    for query in ({0, 5}, [5, 0, 5], np.array([0, 5]), matrix[[0]]):
        assert index.search(query).distances.tolist() == [0, 2 / 3, 1]


def test_bits_come_packed_or_not(build):
    bits = np.random.default_rng(0).random((20, 16)) < 0.5
    packed = np.packbits(bits, axis=1)
    for data in (
        bits,
        packed,
        bits.astype(int).tolist(),
        [row.tobytes() for row in packed],
        [r.tobytes().hex() for r in packed],
    ):
        index = build(data, metric="hamming")
        assert np.array_equal([record.item for record in index.export()], packed)
        assert sorted(index.search(data[0], k=20).distances) == sorted((bits != bits[0]).sum(axis=1))


def test_texts_ids_and_payloads_come_from_columns(build):
    table = pd.DataFrame({"name": ["x", "y"], "text": ["a b", "c"], "year": [2020, None], "n": np.int32([1, 2])})
    expected = [("x", "a b", {"year": 2020, "n": 1}), ("y", "c", {"year": None, "n": 2})]
    assert contents(build(table["text"], ids=table["name"], payloads=table[["year", "n"]])) == expected
    arrow = pa.Table.from_pandas(table)
    assert contents(build(arrow["text"], ids=arrow["name"], payloads=arrow.select(["year", "n"]))) == expected
    for whole in (table, arrow, table.to_dict("records")):
        assert contents(build(whole, id_field="name")) == expected
    assert contents(build(pd.DataFrame({"id": [7], "a": [1], "b": [2]}))) == [(7, [1, 2], None)]
    assert build(["a\ud83db"]).get(0).item == "a\ufffdb"


@pytest.mark.parametrize("number", [1e39, float("nan"), "1", None])
def test_a_list_with_one_unfit_number_is_refused_with_its_row(build, number):
    with pytest.raises(nearkin.InputError, match="row 1"):
        build([[0.5, 1.0], [0.5, number]], metric="cosine")


HASHES = [0xD1C4A6B2E8F01937, 0x3A7F90C51E6D284B, 5]


@pytest.mark.parametrize("form", [list, lambda h: np.array(h, "u8"), lambda h: np.array(h, "u8").view("i8"), pd.Series])
def test_an_integer_is_a_hash_of_64_bits(build, form):
    index = build(form(HASHES), metric="hamming")
    assert [int.from_bytes(record.item.tobytes(), "big") for record in index.export()] == HASHES
    assert index.search(form(HASHES)[0], exact=True).distances.tolist() == sorted(
        (HASHES[0] ^ other).bit_count() for other in HASHES
    )
    with pytest.raises(nearkin.InputError, match="larger"):
        index.search(2**64)
    for one_item in ([0, 1, 1, 0], np.array([0, 1, 1, 0]), np.array([209, 196, 166, 178])):
        with pytest.raises(nearkin.InputError, match="one item"):
            build(one_item, metric="hamming")


def test_fingerprints_of_0s_and_1s_are_bits_in_any_type(build):
    flags = np.random.default_rng(0).random((5, 64)) < 0.5
    for data, metric in [(flags.astype(int).tolist(), "jaccard"), (flags.astype("u1"), "hamming"), (flags, "jaccard")]:
        assert (build(data, metric=metric).get(3).item == np.packbits(flags[3])).all()
    assert build([{0, 1}, {0}, {2}], metric="jaccard").get(0).item == {0, 1}


def test_none_is_a_missing_coordinate(build, vectors):
    index = build(vectors, metric="euclidean")
    assert index.search([None, *vectors[7, 1:]], k=1, missing=True)[0][:2] == (7, 0)
    with pytest.raises(nearkin.InputError, match="column 0 is NaN or null"):
        build([[None, 1]])
