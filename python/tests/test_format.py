"""Holds docs/format.md to real bytes, through a reader that was written from that page alone."""

import json
import math
import re
import shutil
import struct
from collections import Counter

import format_reader as reader
import numpy as np
import pytest
from conftest import ROOT

import nearkin

GOLDEN = ROOT / "tests/golden/v1"
NAMES = sorted(path.stem for path in GOLDEN.glob("*.json"))
LATEST = ROOT / "tests/golden/v3"
LATEST_NAMES = sorted(path.stem for path in LATEST.glob("*.json"))
TFIDF = [name for name in NAMES if name.startswith("tfidf")]


def read(folder):
    return {id: (item, payload) for id, item, payload in reader.records(folder)}


def copy_of(name, tmp_path):
    return shutil.copytree(GOLDEN / name, tmp_path / "x", copy_function=shutil.copyfile)


def versions(folder):
    """The format versions that the files state."""
    return {path.read_bytes()[8] for path in folder.iterdir() if path.name != "lock"}


@pytest.fixture(params=["v1", "compacted", "v2", "v3"])
def folder(request, name, tmp_path):
    """A golden index of this name, or the records of the first in files of the latest version."""
    if request.param != "compacted":
        return ROOT / "tests/golden" / request.param / name
    shutil.copyfile(GOLDEN / f"{name}.json", tmp_path / "x.json")
    copy = copy_of(name, tmp_path)
    with nearkin.open(copy, write=True) as index:
        index.compact()
    assert versions(copy) == {3}
    return copy


def test_the_golden_indexes_are_there():
    assert TFIDF and set(NAMES) < set(LATEST_NAMES)


def check_records(folder):
    expected = json.loads(folder.with_suffix(".json").read_bytes())
    found = read(folder)
    assert len(found) == expected["count"]
    assert found.keys().isdisjoint(expected["deleted"])
    for record in expected["records"]:
        (kind,) = record.keys() - {"id", "payload"}
        assert found[record["id"]] == (record[kind], record["payload"])


@pytest.mark.parametrize("name", NAMES)
def test_golden_records(folder):
    check_records(folder)


@pytest.mark.parametrize("name", sorted(set(LATEST_NAMES) - set(NAMES)))
def test_golden_records_of_kinds_that_came_with_version_2(name):
    check_records(LATEST / name)


def fields_of(value, path=()):
    for name, inner in value.items():
        yield (*path, name), inner
        if isinstance(inner, dict):
            yield from fields_of(inner, (*path, name))


@pytest.mark.parametrize("name", LATEST_NAMES)
def test_columns_hold_every_field_of_every_payload(name):
    first, _ = reader.manifest(LATEST / name).segments
    for rows, columns in ((first.segment, first.columns), (first.updates, first.updatecolumns)):
        payloads = [json.loads(payload or "{}") for _, _, payload in reader.rows(*rows)]
        fields = [(path, value, row) for row, payload in enumerate(payloads) for path, value in fields_of(payload)]
        expected = {(path, *key, row) for path, value, row in fields for key in reader.keys_of(value)}
        assert expected and reader.columns(*columns) == expected


@pytest.mark.parametrize("name", ["jaccard-minhash-texts", "jaccard-one-bit-minhash-texts"])
def test_blooms_hold_the_top_bits_of_each_shingle(name):
    index = reader.manifest(LATEST / name)
    for files in index.segments:
        filters = reader.blooms(*files.postings)
        assert filters.keys() == {row for rows in next(reader.tables(*files.postings)).values() for row in rows}
        for row, (order, bits) in filters.items():
            text = reader.rows(*files.segment)[row][1].decode()
            assert bits == {each >> 64 - order for each in reader.shingles(text, **index.shape["space"]["text"])}


def test_sample_queries_and_row_sketches():
    assert [id for id, _, _ in reader.rows(*reader.manifest(LATEST / "dot-learned-tuned").queries)] == [*range(200)]
    files, _ = reader.manifest(LATEST / "cosine-learned-wide").segments
    words = reader.entry_words(*files.postings) - 1
    assert len(reader.section(*files.sketches, 0)) == 4 * words * len(reader.rows(*files.segment))


@pytest.mark.parametrize("name", ["cosine-sign-vectors", "tfidf-hyperplane-texts"])
def test_an_upgraded_index_has_files_of_both_versions(tmp_path, name):
    folder = copy_of(name, tmp_path)
    expected = read(folder)
    assert reader.manifest(folder).version == 1

    with nearkin.open(folder, write=True) as index:
        index.delete([expected.popitem()[0]])
    assert reader.manifest(folder).version == 3
    assert versions(folder) == {1, 3}
    assert read(folder) == expected


@pytest.mark.parametrize("ids", [[5, 6, 7], [2**64 - 1, 0, 9], ["é", "b", "a longer id"]])
@pytest.mark.parametrize(
    ("metric", "items"),
    [
        ("euclidean", [[0.5, -1.0], [0.0, 255.0], [256.0, 3.0]]),
        ("hamming", [[1, 0, 0, 0, 0, 0, 1, 1, 1], [0] * 9, [1] * 9]),
        ("jaccard", [[-(2**63), -1, 0, 256, 2**64 - 1, "", "aa", "b", "é"], [], [7]]),
        ("tfidf", ["Café au lait", "", "日本語 café"]),
    ],
)
def test_fresh_records(tmp_path, metric, items, ids):
    payloads = [{"tags": ["é", None]}, None, {"n": 1}]
    data = np.array(items, bool) if metric == "hamming" else [set(i) for i in items] if metric == "jaccard" else items
    nearkin.build(tmp_path / "x", data, ids=ids, payloads=payloads, metric=metric)
    assert reader.records(tmp_path / "x") == list(zip(ids, items, payloads, strict=True))


def test_fresh_log(tmp_path):
    with nearkin.create(tmp_path / "x", metric="jaccard") as index:
        assert read(tmp_path / "x") == {}
        index.add(["one", "two", "long " * 2000], ids=["a", "b", "c"])
        index.add(["three"], ids=["a"], payloads=[{"n": 3}])
        index.delete(["b"])
    assert read(tmp_path / "x") == {"a": ("three", {"n": 3}), "c": ("long " * 2000, None)}


def test_fresh_deletions_in_both_kinds_of_container(tmp_path):
    # A build keeps the last record with each id, so the earlier ones are dead from the start.
    ids = [*range(66_000), *range(5000), 65_999]
    vectors = np.arange(len(ids), dtype="f4")[:, None]
    nearkin.build(
        tmp_path / "x", vectors, ids=ids, metric="manhattan", family="grid", tables=1, hashes=1, on_repeat="last"
    )
    (files,) = reader.manifest(tmp_path / "x").segments
    assert reader.dead_rows(*files.deletions) == {*range(5000), 65_999}
    assert read(tmp_path / "x") == {id: ([row], None) for row, id in enumerate(ids)}


@pytest.mark.parametrize("name", NAMES)
def test_id_look_up(folder):
    for files in reader.manifest(folder).segments:
        ids = [id for id, _, _ in reader.rows(*files.segment)]
        keys = [reader.xxh3(id.encode()) if isinstance(id, str) else id for id in ids]
        if pairs := reader.look_up(*files.segment):
            assert pairs == sorted((key, row) for row, key in enumerate(keys))


@pytest.mark.parametrize("name", NAMES)
def test_table_0_holds_every_row_but_copies(folder):
    for files in reader.manifest(folder).segments:
        items = [item for _, item, _ in reader.rows(*files.segment)]
        copies = reader.copies(*files.postings)
        tables = list(reader.tables(*files.postings))
        assert copies == sorted(copies)
        assert all(first < later and items[first] == items[later] for first, later in copies)
        held = {row for rows in tables[0].values() for row in rows}
        assert held == set(range(len(items))) - {later for _, later in copies}
        for table in tables:
            entries = [(key, row) for key, rows in table.items() for row in rows]
            assert entries == sorted(entries)


def test_example_hashes():
    page = (ROOT / "docs/format.md").read_text(encoding="utf-8")
    texts = re.findall(r"^\| the text `(.+)`, as `(.+)` \| (0x\w+) \|$", page, re.MULTILINE)
    assert len(texts) >= 3
    for text, shingle, expected in texts:
        assert reader.shingles(text, shingle) == [int(expected, 16)]
    assert f"For the integer 1 | 0x{reader.xxh3(struct.pack('<BQ', 0, 1)):016X} |" in page
    assert f"For the first | 0x{reader.mix(1):016X} |" in page


@pytest.mark.parametrize("name", TFIDF)
def test_frequencies(folder):
    index = reader.manifest(folder)
    texts = [item.decode() for _, item, _ in reader.rows(*index.segments[0].segment)]
    counts = Counter(
        term for text in texts for term in set(reader.shingles(text, **index.shape["space"]["text"]) or [0])
    )
    slots, homes, documents, other_weight = reader.frequencies(*index.frequencies)
    assert documents == len(texts)
    assert other_weight == pytest.approx(math.log(documents))
    terms = [(at, term, weight) for at, (term, weight) in enumerate(slots) if term != reader.ONES]
    assert [term for _, term, _ in terms] == sorted(term for term, count in counts.items() if count >= 2)
    free = 0
    for at, term, weight in terms:
        assert at == max(term * homes >> 64, free)
        assert weight == pytest.approx(math.log(documents / counts[term]))
        free = at + 1


@pytest.mark.parametrize("kind", ["manifest", "log", "segment", "postings", "deletions", "frequencies"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_flipped_bit_is_noticed(tmp_path, kind, version):
    folder = copy_of("tfidf-hyperplane-texts", tmp_path)
    if version == 2:
        texts = [f"the word {row} and {row % 7}" for row in range(40)]
        folder = tmp_path / "fresh"
        nearkin.build(folder, texts, metric="tfidf")
        with nearkin.open(folder, write=True) as index:
            index.delete([0])
            # This many commits make a log that closing turns into a checkpoint, which writes the deletions.
            for _ in range(17):
                index.add(["one more"], ids=[100])
    path = min(folder.glob(f"*{kind}"))
    whole = path.read_bytes()
    # Past its closed length, a log's last record may be torn.
    end = reader.manifest(folder).closed if kind == "log" else len(whole)
    # The header, the footer, and a spread of what lies between.
    for at in {*range(16), *range(0, end, end // 40), *range(end - 40, end)}:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with pytest.raises(reader.Damage):
            reader.records(folder)


def test_a_torn_commit_is_dropped(tmp_path):
    folder = copy_of("cosine-sign-vectors", tmp_path)
    index = reader.manifest(folder)
    (path,) = folder.glob("*.log")
    commits = reader.commits(folder, index)
    path.write_bytes(path.read_bytes()[:-1])
    assert reader.commits(folder, index) == commits[:-1]
