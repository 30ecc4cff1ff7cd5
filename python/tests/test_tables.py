"""What the fields of a table are taken for, and that the user is told."""

import logging
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import contents, write

import nearkin

ROWS = [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]


def test_each_dict_keeps_its_own_keys(build):
    rows = [{"vector": ROWS[0], "n": 0}] * 2000 + [{"private": True, "vector": ROWS[1]}]
    assert contents(build(rows))[-2:] == [(1999, ROWS[0], {"n": 0}), (2000, ROWS[1], {"private": True})]
    nested = pd.DataFrame({"text": ["a", "b"], "meta": [{"x": 1}, {"y": "z"}]})
    assert [payload for _, _, payload in contents(build(nested))] == [{"meta": {"x": 1}}, {"meta": {"y": "z"}}]


def test_a_generator_may_reuse_what_it_yields(build):
    def refilled(container, key):
        for number in (1, 2):
            container[key] = number
            yield container

    assert contents(build(refilled(np.ones(2, "f4"), 0))) == [(0, [1, 1], None), (1, [2, 1], None)]
    assert contents(build(refilled({"text": "a"}, "id"))) == [(1, "a", None), (2, "a", None)]
    assert build(["a", "b"], payloads=refilled({}, "n")).get(0).payload == {"n": 1}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, lambda t: pd.DataFrame(t).to_records(False)])
def test_ids_and_labels_are_no_coordinates(build, frame, caplog):
    caplog.set_level(logging.INFO, "nearkin")
    table = frame({"id": [70, 80], "x0": [0.5, 0.25], "x1": [1.0, 2.0], "label": [3, 4]})
    assert contents(build(table)) == [(70, [0.5, 1], {"label": 3}), (80, [0.25, 2], {"label": 4})]
    assert 'taking the id from "id", a vector from "x0", "x1", and the payload from "label"' in caplog.messages


def test_each_command_that_reads_records_says_what_it_took(run):
    file = write("a.jsonl", [{"id": "a", "text": "some words", "year": 2020}])
    for arguments in (["build", "x.nk"], ["add", "x.nk"], ["dedup"]):
        assert (
            run(*arguments, file).said.count('the id from "id", a text from "text", and the payload from "year"') == 1
        )


def test_named_columns_are_matched_by_name(run):
    run("build", "x.nk", write("a.csv", "id,height,weight\n1,180,60\n2,60,180\n"), "--metric", "euclidean")
    assert run("query", "x.nk", write("q.csv", "weight,height\n60,180\n")).lines[0]["hits"][0]["id"] == 1
    assert run("query", "x.nk", write("q.csv", "height,weight\n,170\n"), "--missing").lines[0]["hits"][0]["id"] == 2
    assert "height" in run("query", "x.nk", write("q.csv", "weight,age\n60,180\n"), status=1).said

    query = {"weight": 60, "height": 180}
    with nearkin.open("x.nk", write=True) as db:
        for form in (query, pd.Series(query), pd.DataFrame([query]), pl.DataFrame([query]), pd.Series([180, 60])):
            assert db.search(form, 1)[0][:2] == (1, 0)
        assert db.search_batch([query], 1)[0][0][:2] == (1, 0)
        db.add(pd.DataFrame({"age": [9], "weight": [30], "id": [3], "height": [120]}))
        assert contents(db)[-1] == (3, [120, 30], {"age": 9})


def test_a_pandas_index_in_a_file_gives_the_ids_unless_it_repeats(build, tmp_path):
    frame = pd.DataFrame({"vector": ROWS}, index=range(100, 103))
    for table, ids in [(frame, [100, 101, 102]), (frame[::-2], [102, 100]), (pd.concat([frame] * 2), list(range(6)))]:
        table.to_parquet(tmp_path / "t.parquet")
        table.to_csv(tmp_path / "t.csv")
        for name in ("t.parquet", "t.csv"):
            assert [id for id, _, _ in contents(build(tmp_path / name))] == ids


def test_a_named_pandas_index_in_memory_is_not_lost(build):
    frame = pd.DataFrame({"id": [7], "user": ["ann"], "text": ["a"]})
    assert contents(build(frame.set_index(["id", "user"]))) == [(7, "a", {"user": "ann"})]
    assert contents(build(frame.set_index("user"), id_field="user")) == [("ann", "a", {"id": 7})]


def test_a_uuid_is_an_id(build):
    key = uuid.UUID(int=7)
    for index in (
        build(["a"], ids=[key]),
        build([{"id": key, "text": "a"}]),
        build(pl.DataFrame({"id": [key], "text": ["a"]})),
    ):
        assert index.get(key).id == str(key)


def test_a_field_can_be_a_path_or_several(build):
    rows = [{"title": "T", "meta": {"text": "B", "n": 1}, "messages": [{"content": "q"}, {"content": "a"}]}]
    for data in (rows, pa.Table.from_pylist(rows)):
        assert build(data, field="meta.text").get(0).item == "B"
        assert build(data, field="meta.text").get(0).payload["meta"] == {"n": 1}
        assert build(data, field="title,meta.text").get(0).item == "T\nB"
        assert build(data, field=["meta.text", "title"]).get(0).item == "B\nT"
        assert build(data, field="messages[].content").get(0).item == "q\na"


def test_a_path_may_lead_to_the_one_embedding_of_a_list(build):
    assert build([{"data": [{"embedding": [0.5, 2]}]}], field="data[].embedding").get(0).item.tolist() == [0.5, 2]


def test_two_plausible_readings_are_refused_with_the_option_that_settles_them(build):
    for row in ({"kind": "page", "source": {"text": "the words"}}, {"question": "why", "answer": "because"}):
        with pytest.raises(nearkin.InputError, match="several of its fields.*field="):
            build([row])


def test_true_is_any_byte_but_zero(build):
    bits = np.random.default_rng(0).random((3, 64)) < 0.3
    loud = (bits.astype("u1") * 255).view(bool)
    for data in (loud, list(loud), [{"bits": row} for row in loud]):
        index = build(data, metric="hamming")
        assert np.array_equal([record.item for record in index.export()], np.packbits(bits, axis=1))
        assert index.search(loud[1], 1)[0][:2] == (1, 0)


def test_a_bad_cell_spoils_only_its_own_row(build):
    sets = [[1, 2, 3], [4, None], [5, 7]]
    for data in (pa.array(sets), pl.Series(sets), pa.table({"set": sets}), sets):
        assert contents(build(data, metric="jaccard", skip_bad=True)) == [(0, {1, 2, 3}, None), (2, {5, 7}, None)]
    endless = []
    endless += [endless, endless]
    rows = [{"text": "a", "x": object()}, {"text": "b", "x": endless}, None, {"text": "c"}]
    assert contents(build(rows, skip_bad=True)) == [(3, "c", None)]


CSV = {
    "thousands": ('id,area,price\n1,80,"1,250,000"\n2,95,"990,000"\n', {}, (1, [80, 1_250_000], None)),
    "german": ("id;area;price\n1;80,5;1.250\n2;95,5;990\n", {}, (1, [80.5, 1250], None)),
    "named mark": ("id;area;price\n1;80;1.250\n", {"decimal": ","}, (1, [80, 1250], None)),
    "late postcode": ("text,zip\n" + "a,90210\n" * 5000 + "b,02134\n", {}, (0, "a", {"zip": "90210"})),
    "embeddings": ('text,embeddings\nfirst,"[0.5, 2]"\n', {}, (0, [0.5, 2], {"text": "first"})),
    "timestamp": ("timestamp,ax,ay\n1714550400000,1,2\n", {}, (0, [1, 2], {"timestamp": 1714550400000})),
    "fingerprint": (
        "name,fp\nx,0101100000001111\n",
        {"metric": "jaccard", "field": "fp"},
        (0, [88, 15], {"name": "x"}),
    ),
    "no header": ("apple\npear\n", {"header": False}, (0, "apple", None)),
    "decimal hash": (
        "id,hash\n1,18446744073709551615\n2,10000000000000000001\n",
        {"metric": "hamming", "field": "hash"},
        (1, [255] * 8, None),
    ),
}


@pytest.mark.parametrize("name", CSV)
def test_the_cells_of_a_spreadsheet(build, tmp_path, name):
    text, options, first = CSV[name]
    assert contents(build(write(tmp_path / "t.csv", text), **options))[0] == first


def test_a_number_that_could_be_either_is_refused(build, tmp_path):
    with pytest.raises(nearkin.InputError, match="1.250.*decimal="):
        build(write(tmp_path / "t.csv", "id;area;price\n1;80;1.250\n2;95;990\n"))


def test_of_equally_near_words_the_commoner_comes_first(build, tmp_path):
    counts = {"cot": 5, "cat": 900, "cut": 40}
    lines = "".join(f"{word} {count}\n" for word, count in counts.items())
    for data in (counts, write(tmp_path / "words.txt", lines)):
        index = build(data, metric="edit")
        assert [index.get(id).item for id in index.search("cxt", 3).ids] == ["cat", "cut", "cot"]
        assert index.get(index.search("cxt", 1).ids[0]).item == "cat"


def test_a_filter_outlives_the_last_record_with_its_field(tmp_path):
    with nearkin.create(tmp_path / "x", metric="cosine") as db:
        db.add(ROWS, payloads=[{"flagged": True}, {}, {}])
        db.delete([0])
        db.compact()
    index = nearkin.open(tmp_path / "x")
    assert len(index.search(ROWS[0], where="flagged = true")) == 0
    with pytest.raises(nearkin.OptionError, match="flaged"):
        index.search(ROWS[0], where="flaged = true")
