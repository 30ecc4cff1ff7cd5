"""An index has one schema, and what could be read in two ways is refused."""

import datetime
import json
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import contents, write

import nearkin


def stored(path="x.nk"):
    return contents(nearkin.open(path))


def test_later_cells_are_read_by_the_types_and_the_notation_of_the_first(run):
    run("build", "x.nk", write("a.csv", "id;text;code;price\n1;rope;0071;1.250,50\n2;sail;4410;3,5\n"))
    run("add", "x.nk", write("b.csv", "PRICE;Code;Text;ID;colour\n1.250;4410;mast;3;red\n"))
    assert stored()[2] == (3, "mast", {"price": 1250, "code": "4410", "colour": "red"})
    info = run("info", "x.nk").lines[0]
    assert info["payload"] == {"code": ["string"], "colour": ["string"], "price": ["number"]}
    assert (info["fields"]["id"], info["fields"]["item"], info["fields"]["decimal"]) == ("id", ["text"], ",")


def test_a_column_of_another_type_is_refused_but_json_keeps_its_freedom(run):
    for name, id, size in [("a", 1, 12), ("b", 2, "large")]:
        pq.write_table(pa.table({"id": [id], "text": ["coat"], "size": [size]}), f"{name}.parquet")
        run("build", f"{name}.nk", f"{name}.parquet")
    for command in (
        ["add", "a.nk", "b.parquet"],
        ["merge", "a.nk", "b.nk"],
        ["build", "c.nk", "a.parquet", "b.parquet"],
    ):
        said = run(*command, status=1).said.splitlines()[-1]
        assert all(word in said for word in ("size", "number", "string")), said
    run("add", "a.nk", write("c.jsonl", [{"id": 3, "text": "hat", "size": "small"}]))
    assert run("info", "a.nk").lines[0]["payload"] == {"size": ["number", "string"]}


def test_columns_are_never_matched_by_position(run):
    run("build", "x.nk", write("a.csv", "id,length,width\n1,9,2\n2,3,4\n"), "--metric", "euclidean")
    other = write("b.csv", "id,width_cm,length_cm\n3,1,8\n")
    assert "--field" in run("add", "x.nk", other, status=1).said
    run("query", "x.nk", other, status=1)
    run("add", "x.nk", other, "--field", "length_cm,width_cm")
    assert stored()[2][1] == [8, 1]


def test_a_negative_number_in_brackets_is_no_vector(run):
    said = run("build", "x.nk", write("a.csv", "id,x,y,z\np,1,(0.4),2\nq,3,(0.9),4\n"), status=1).said
    assert '"y"' in said and "--field" in said


def test_a_shard_is_not_read_by_another_column(run):
    write("in/a.jsonl", [{"text": "low tide at noon", "port": "Hull"}])
    write("in/b.jsonl", [{"port": "Hull"}, {"port": "Hull"}])
    assert run("dedup", "in", status=1).lines == []


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.csv", "id,x,y,sort\n1,2,3,text\n2,4,5,id\n", [(1, [2, 3], {"sort": "text"}), (2, [4, 5], {"sort": "id"})]),
        (
            "a.csv",
            "id,x,y,post\n1.0,2,3,0150\n2.0,4,5,9000\n",
            [(1, [2, 3], {"post": "0150"}), (2, [4, 5], {"post": "9000"})],
        ),
        ("a.txt", '"x" "y"\n"a" 1 2\n"b" 3 4\n', [("a", [1, 2], None), ("b", [3, 4], None)]),
        ("a.jsonl", '{"_id": "d1", "vector": [1, 2]}\n', [("d1", [1, 2], None)]),
        ("a.json", '{"n1": [1, 2], "n2": [3, 4]}', [("n1", [1, 2], None), ("n2", [3, 4], None)]),
    ],
)
def test_ordinary_files_are_read_as_they_were_meant(run, name, text, expected):
    run("build", "x.nk", write(name, text), "--metric", "euclidean")
    assert stored() == expected


def test_a_dict_from_ids_to_vectors_is_records_and_names_of_files_are_no_texts(build, run):
    assert contents(build({"n1": [1, 2], "n2": np.array([3, 4])})) == [("n1", [1, 2], None), ("n2", [3, 4], None)]
    names = [str(write("a.jsonl", [{"text": "oar"}]))]
    with pytest.raises(nearkin.InputError, match="Path"):
        build(names)
    assert contents(build(tuple(names))) == [(0, "a.jsonl", None)]


def test_what_lies_beside_shards_is_passed_over_or_refused_by_name(run):
    write("in/a.jsonl", [{"text": "oar"}, {"text": "keel"}])
    write("in/stats.json", json.dumps({"rows": 2}))
    write("in/SHA256SUMS", "00 a.jsonl\n")
    assert run("build", "x.nk", "in").lines[0]["count"] == 2
    Path("in/b.jsonl").symlink_to("nowhere")
    assert "b.jsonl" in run("build", "y.nk", "in", status=1).said


def test_an_export_of_bits_that_look_binary_builds_the_same_bits(run):
    run("build", "x.nk", write("a.jsonl", [{"bits": "0x01001001"}, {"bits": "0x11110000"}]))
    run("build", "y.nk", write("b.jsonl", run("export", "x.nk").lines))
    assert stored("y.nk") == stored()


def test_types_that_only_some_writers_have_are_the_same_in_a_file(build, tmp_path):
    query = "select 'a' as text, interval 26 month + interval 1 day as term, 'infinity'::date as until"
    duckdb.sql(f"copy ({query}) to '{tmp_path}/a.parquet'")
    assert contents(index := build(tmp_path / "a.parquet")) == contents(build(duckdb.sql(query)))
    assert index.count({"until": {"$gt": datetime.date(3000, 1, 1)}}) == 1

    frame = pd.DataFrame({"text": ["a", "b"], "month": pd.period_range("2031-11", periods=2, freq="M")})
    frame.to_parquet(tmp_path / "b.parquet")
    assert contents(build(tmp_path / "b.parquet")) == contents(build(frame))

    nested = pa.table({"text": ["a"], "times": [[datetime.datetime(8000, 2, 3)]]})
    pq.write_table(nested, tmp_path / "c.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert build(tmp_path / "c.parquet").get(0).payload["times"][0].startswith("8000-02-03")


def test_kept_rows_keep_their_labels_and_dates_must_have_an_order(run):
    texts = ["wind from the west all day long"] * 2 + ["fog in the bay until ten"]
    pd.DataFrame({"text": texts}, index=pd.RangeIndex(50, 53, name="id")).to_parquet("a.parquet")
    run("dedup", "a.parquet", "-o", "b.parquet")
    assert list(pd.read_parquet("b.parquet").index) == [50, 52]
    dated = write("a.csv", f"text,day\n{texts[0]},03/04/2030\n{texts[1]},02/05/2030\n")
    assert "year first" in run("dedup", dated, "--keep", "max:day", status=2).said
