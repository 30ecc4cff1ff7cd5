"""An index that is restored, in any of the ways that the manual gives, behaves as the first did."""

import numpy as np
import pytest
from conftest import contents, write

import nearkin


@pytest.fixture(params=["files", "records", "merge"])
def restore(request, run, tmp_path):
    def restore(index):
        if request.param == "files":
            write("records.jsonl", run("export", index.path).lines)
            write("settings.json", run("export", index.path, "--settings").lines)
            run("build", "restored.nk", "records.jsonl", "--like", "settings.json")
        elif request.param == "records":
            nearkin.build("restored.nk", index.export(), like=index)
        else:
            run("merge", "restored.nk", index.path)
        restored = nearkin.open("restored.nk", write=True)
        assert contents(restored) == contents(index)
        [before], [after] = (run("export", path, "--settings").lines for path in (index.path, "restored.nk"))
        # An index that had no named fields gets those of the export.
        assert after == before | {"fields": before["fields"] or after["fields"]}
        return restored

    return restore


def test_the_rules_for_text_stay(build, restore):
    options = {"metric": "jaccard", "shingle": "char:3", "keep_case": True, "threshold": 0.6, "seed": 5}
    first = build(["Some words", "some Words"], payloads=[None, {"n": 1}], **options)
    assert restore(first).search("Some words") == first.search("Some words")


def test_columns_are_still_matched_by_name(build, restore):
    places = [{"code": "a", "lat": 52, "lon": 13, "town": "Berlin"}, {"code": "b", "lat": 48, "lon": 11, "town": "X"}]
    restored = restore(build(places, id_field="code", metric="euclidean"))
    assert restored.search({"lon": 13, "lat": 52}, k=1)[0][:2] == ("a", 0)
    assert restored.add([{"lon": 10, "lat": 53, "code": "b"}]).replaced == 1
    assert restored.get("b").item.tolist() == [53, 10]


@pytest.mark.parametrize(
    "hashes",
    [
        ["0x1000000000000000", "0x0100000000000001"],
        ["0x0000000000000000"] * 300 + ["0xd1c4a6b2e8f01937"],
        ["0x10000000000000000002", "0x12345678901234567890"],
        ["0x101", "0x011"],
    ],
)
def test_bits_keep_their_length_when_their_hexadecimal_has_no_letter(build, restore, hashes):
    assert restore(build(hashes, metric="hamming")).info()["dimension"] == 4 * len(hashes[0][2:])


def test_sets_stay(build, restore):
    assert restore(build([{1, "a"}, set(), {-7}])).search({-7}, k=1)[0].id == 2


def test_flats_stay(build, restore):
    lines = np.random.default_rng(0).normal(size=(4, 2, 3))
    assert restore(build(lines, flat=1, payloads=[{"n": n} for n in range(4)])).search(lines[2, 0])[0].id == 2


def test_a_table_that_has_more_fields_than_an_export_keeps_its_own_names(build):
    first = build([{"code": 7, "body": "long"}], id_field="code", field="body")
    rows = [{"id": 1, "text": "short", "code": 7, "body": "long"}]
    with nearkin.open(build(rows, like=first).path, write=True) as db:
        assert db.add(rows).replaced == 1


def test_other_data_takes_only_the_settings(build):
    first = build([{"id": 1, "x": 1, "y": 2}], metric="manhattan")
    assert build([{"id": 1, "b": 1, "a": 2}], like=first).search({"a": 2, "b": 1})[0].distance == 0
    longer = build([{"id": 1, "vector": [1, 2, 3]}], like=first)
    assert longer.search({"vector": np.zeros(3)})[0].distance == 6
