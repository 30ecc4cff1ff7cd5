"""No default deletes, replaces or exposes what the user did not mean."""

import datetime
import os
import resource
import stat
import subprocess
import time
from http.client import IncompleteRead
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import contents, write

import nearkin

PLANTS = [
    {"id": 1, "vector": [1, 0], "height": 30, "uses": ["tea"], "beds": [{"row": 2}]},
    {"id": 2, "vector": [0, 1], "height": 90, "uses": ["tea", "poison"], "beds": [{"row": 5}, {"row": 7}]},
    {"id": 3, "vector": [1, 1], "height": 30, "uses": []},
]


@pytest.fixture
def garden(build):
    with nearkin.open(build(PLANTS).path, write=True) as db:
        yield db


def ids(index, where):
    return [record.id for record in index.export(where=where)]


@pytest.mark.parametrize(
    "where",
    [
        {},
        {"$and": []},
        {"hieght": {"$ne": 30}},
        {"hieght": {"$nin": [30]}},
        {"$not": {"hieght": 30}},
        {"hieght": None},
        {"height": {"$ne": "30"}},
        "hieght != 30",
    ],
)
def test_a_slip_that_selects_more_changes_nothing(garden, where):
    before = contents(garden)
    for change in (lambda: garden.delete(where=where), lambda: garden.update({"sold": True}, where=where)):
        with pytest.raises(nearkin.OptionError):
            change()
    with pytest.raises(nearkin.OptionError):
        garden.add([{"id": 9, "vector": [2, 1]}], replacing=where)
    assert contents(garden) == before


def test_filters_that_select_less_or_only_read_stay_valid(garden):
    assert ids(garden, {"sold": {"$ne": True}}) == [1, 2, 3]
    assert garden.delete(where={"sold": True}).deleted == garden.delete(where={"$or": []}).deleted == 0
    assert len(garden.search([1, 0], allow=[])) == 0


def test_equality_looks_into_lists_and_takes_its_value_literally(garden):
    assert ids(garden, {"uses": "poison"}) == ids(garden, {"uses": {"$in": ["poison"]}}) == [2]
    assert ids(garden, {"uses": {"$ne": "poison"}}) == ids(garden, {"uses": {"$nin": ["poison"]}}) == [1, 3]
    assert ids(garden, {"height": {"$eq": {"$gt": 0}}}) == []
    assert ids(garden, {"uses": {"$eq": ["tea"]}}) == [1]
    assert ids(garden, "beds[].row > 6") == [2]


def test_durations_compare_by_their_length(build):
    minutes = [5, 100, 20, 3000]
    index = build(
        [[1, n] for n in minutes], ids=minutes, payloads=[{"t": datetime.timedelta(minutes=n)} for n in minutes]
    )
    assert ids(index, {"t": {"$lt": datetime.timedelta(hours=1)}}) == [5, 20]


def test_clear_frees_the_dimension_and_replacing_is_one_commit(garden, run):
    commit = garden.add([{"id": 7, "vector": [3, 1], "height": 30}], replacing={"height": 30})
    assert (commit.added, commit.deleted, ids(garden, None)) == (1, 2, [2, 7])
    with pytest.raises(nearkin.InputError):
        garden.add([{"id": 8, "vector": [1, 2, 3]}], replacing={"height": 30})
    assert ids(garden, None) == [2, 7]
    garden.close()

    more = write("more.jsonl", [{"id": 8, "vector": [1, 2]}])
    assert run("add", garden.path, more, "--replacing", "height = 90").lines[0]["deleted"] == 1
    assert run("clear", garden.path).lines == [{"deleted": 2, "count": 0}]
    run("add", garden.path, write("wider.jsonl", [{"id": "a", "vector": [1, 2, 3]}]))
    assert contents(nearkin.open(garden.path)) == [("a", [1, 2, 3], None)]


def test_an_id_that_comes_twice_is_refused_unless_the_last_is_asked_for(run, build):
    for shard in "ab":
        write(f"in/{shard}.jsonl", [{"id": n, "text": f"{shard} {n}"} for n in range(3)])
    said = run("build", "x.nk", "in", status=1).said
    assert "a.jsonl" in said and "b.jsonl" in said and "--on-repeat" in said and not Path("x.nk").exists()
    assert [text for _, text, _ in contents(build("in", on_repeat="last"))] == ["b 0", "b 1", "b 2"]
    assert [(id, about) for id, _, about in contents(build("in", number_rows=True))] == [
        (n, {"id": n % 3}) for n in range(6)
    ]


def test_a_guessed_id_replaces_no_record(run):
    write("north/notes.md", "frost on the north field")
    write("south/notes.md", "rain on the south field")
    run("build", "both.nk", "north", "south", status=1)
    run("build", "x.nk", "north")
    run("add", "x.nk", "south", status=1)
    assert run("add", "x.nk", "north").lines[0]["replaced"] == 1

    frame = pd.DataFrame({"text": list("abcdef")})
    frame.to_parquet("all.parquet")
    frame.iloc[[0, 3, 4]].to_parquet("some.parquet")
    run("build", "y.nk", "all.parquet")
    assert "--number-rows" in run("add", "y.nk", "some.parquet", status=1).said
    assert run("add", "y.nk", "some.parquet", "--number-rows").lines[0]["count"] == 9


def test_dedup_of_vectors_needs_a_threshold(vectors):
    with pytest.raises(nearkin.OptionError, match="threshold"):
        nearkin.dedup(vectors)


def test_a_blank_text_is_near_nothing(build):
    index = build(["", "Ash Ltd", " "], shingle="char:3")
    assert len(index.search("", threshold=0.5)) == 0 and list(index.pairs(threshold=0.5)) == []
    assert [len(hits) for hits in index.search_batch([None, "Ash Ltd"], threshold=0.5, skip_bad=True)] == [0, 1]
    assert index.knn(["Ash Ltd", None], k=1, skip_bad=True)[0].tolist() == [[1], [-1]]


def test_a_plot_overwrites_no_input(run, build, vectors):
    np.save("asked.npy", vectors)
    run("eval", build(vectors).path, "--plot", "asked.npy", status=2)
    assert (np.load("asked.npy") == vectors).all()


def files_with(folder, secret):
    return [path.name for path in Path(folder).iterdir() if secret in path.read_bytes()]


def test_a_copy_and_a_compaction_hold_nothing_of_a_deleted_record(run):
    people = [{"id": f"who-{n}.", "text": f"says-{n}.", f"key-{n}.": f"value-{n}."} for n in range(40)]
    run("build", "x.nk", write("in.jsonl", people))
    run("delete", "x.nk", "who-7.")
    assert files_with("x.nk", b"value-7.")
    run("merge", "copy.nk", "x.nk")
    run("compact", "x.nk")
    assert files_with("x.nk", b"-7.") == files_with("copy.nk", b"-7.") == []


def test_new_files_and_copies_are_as_private_as_the_index(run):
    run("build", "x.nk", write("in.jsonl", PLANTS))
    for path in [Path("x.nk"), *Path("x.nk").iterdir()]:
        path.chmod(path.stat().st_mode & 0o700)
    for command in (["add", "x.nk", "in.jsonl"], ["compact", "x.nk"], ["merge", "copy.nk", "x.nk"]):
        run(*command, umask=0o022)
    made = [Path("copy.nk"), *Path("copy.nk").iterdir(), *Path("x.nk").iterdir()]
    assert [path for path in made if stat.S_IMODE(path.stat().st_mode) & 0o077] == []


def test_no_scratch_file_outlives_a_kill(command, tmp_path):
    arguments = [command, "dedup", "-", "--format", "lines"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": str(tmp_path)}) as job:
        # A pipe holds far less, so most of this has been read when the write returns.
        job.stdin.write(b"".join(b"%d %s\n" % (n, b"word " * 200) for n in range(8000)))
        job.stdin.flush()
        job.kill()
    assert list(tmp_path.iterdir()) == []


def test_verify_needs_few_open_files(run, build):
    shards = [build([[1, n]], first_id=n, payloads=[{"n": n}]) for n in range(40)]
    nearkin.merge("x.nk", shards)
    assert run("verify", "x.nk", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))).lines[0]["ok"]


@pytest.mark.parametrize("options", [{}, {"group_by": "doc"}, {"mmr": 0.7}, {"where": "doc >= 1000"}])
def test_pages_never_repeat_a_hit_or_skip_one(build, options):
    random = np.random.default_rng(1)
    index = build(random.normal(size=(12_000, 48)), payloads=[{"doc": n // 3} for n in range(12_000)])
    for query in random.normal(size=(25, 48)):
        pages = [index.search(query, k=5, offset=offset, recall=0.6, **options) for offset in range(0, 30, 5)]
        keys = [hit.payload["doc"] if "group_by" in options else hit.id for page in pages for hit in page]
        assert len(set(keys)) == len(keys) == 30


@pytest.fixture
def heavy(build):
    """An answer of all its records has 20 MB, which is more than the buffers of a socket hold."""
    return build([[1, n] for n in range(200)], payloads=[{"body": "x" * 100_000}] * 200).path


def test_the_server_refuses_an_answer_that_is_over_its_limit(serve, heavy):
    server = serve(heavy, "--max-answer", "1M")
    assert server.post("/query", {"id": 0, "k": 5})[0] == 200
    for route, body in [("/query", {"id": 0, "k": 50}), ("/query", [{"id": 0, "k": 5}] * 5), ("/records", {})]:
        status, answer = server.post(route, body)
        assert status == 400 and "over the limit" in answer["error"]
    assert server.post("/count", [{"where": "id = 1"}])[0] == 400


@pytest.mark.parametrize("limit", [["--max-requests", 1], ["--max-unsent", "1M"]])
def test_an_answer_counts_until_it_is_sent_and_a_client_that_does_not_read_is_dropped(serve, heavy, limit):
    server = serve(heavy, "--timeout", 2, *limit)
    idle = server.send("/query", {"id": 0, "k": 200}).getresponse()
    assert idle.status == 200 and server.post("/count", {})[0] == 503
    while server.post("/count", {})[0] == 503:
        time.sleep(0.1)
    with pytest.raises((IncompleteRead, ConnectionError)):
        idle.read()
