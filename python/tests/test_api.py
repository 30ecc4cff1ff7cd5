import pickle

import numpy as np
import pandas
import pytest

import nearkin


def test_hits_agree_with_a_brute_force_scan(build, vectors):
    index = build(vectors, metric="euclidean", payloads=[{"row": row} for row in range(200)])
    truth = np.linalg.norm(vectors.astype("f8") - vectors[7], axis=1)
    hits = index.search(vectors[7], k=5, exact=True)
    assert hits.ids.tolist() == np.argsort(truth, kind="stable")[:5].tolist()
    assert np.allclose(hits.distances, np.sort(truth)[:5], rtol=1e-12)
    assert hits[0] == next(iter(hits)) == (7, 0.0, {"row": 7}) and hits.payloads[-1] == hits[-1].payload
    assert index.search(id=7, k=5, exact=True) == index.search_batch(vectors[6:8], 5, exact=True, threads=2)[1] == hits
    assert len(index.search(vectors[7], radius=60, exact=True)) == (truth <= 60).sum()
    assert repr(hits).startswith("Hits({7: 0.000000, ") and "200 records, euclidean, read-only" in repr(index)
    assert pickle.loads(pickle.dumps(hits)) == list(hits)


def test_each_write_is_one_commit_that_readers_see_on_refresh(tmp_path):
    with nearkin.create(tmp_path / "x", metric="jaccard") as db:
        reader = nearkin.open(tmp_path / "x")
        assert db.add([{1, 2}, {"a"}], ids=["007", "é"]).added == 2
        with pytest.raises(nearkin.InputError, match="row 1"):
            db.add([{3}, {1.5}], ids=["b", "c"])
        assert db.delete(["é", "absent"]) == nearkin.Commit(0, 0, 1, ["absent"], 0)
        db.compact()
        assert (len(db), len(reader), reader.refresh(), len(reader)) == (1, 0, True, 1)
        with pytest.raises(nearkin.InUseError):
            nearkin.open(tmp_path / "x", write=True)
    assert reader.get("007") == ("007", {1, 2}, None) and reader.get("7") is None and "007" in reader
    with pytest.raises(nearkin.Error, match="write=True"):
        reader.delete("007")
    nearkin.verify(tmp_path / "x")


def test_large_ids_come_back_exactly_and_others_are_refused(build):
    ids = [2**53 + 1, 2**64 - 1]
    assert build([[1.0], [2.0]], metric="euclidean", ids=ids).search([0]).ids.tolist() == ids
    for bad in (-5, 2**64, 1.5, True):
        with pytest.raises(nearkin.InputError, match=f"the id {str(bad).lower()}"):
            build([[1.0]], ids=[bad])


def test_pairs_dedup_plan_and_eval(build, vectors):
    texts = ["one two three four", "five six", "four three two one"]
    index = build(texts, shingle="word:1")
    assert list(index.pairs(threshold=0.8)) == [(0, 2, 0.0)]
    kept, duplicates = nearkin.dedup(texts, shingle="word:1", ids=["a", "b", "c"])
    assert kept.tolist() == [0, 1] and duplicates == [nearkin.Duplicate("c", "a", 0.0, False)]
    assert nearkin.dedup(["six five", "seven"], against=index.path).duplicates == [nearkin.Duplicate(0, 1, 0.0, True)]
    assert dict(map(tuple, nearkin.plan(metric="jaccard", hashes=5, tables=20)["curve"]))[0.5] == pytest.approx(
        0.47, abs=1e-3
    )
    assert build(vectors).eval(recall=0.9)["measurements"][0]["recall"] >= 0.9
    assert len(build(vectors).eval(vectors[:3])["measurements"]) == 7


def test_mistakes_raise_errors_that_say_what_to_do(build, vectors, tmp_path):
    index = build(vectors)
    mistakes = [
        (lambda: nearkin.open(tmp_path / "nowhere"), "not a Nearkin index"),
        (lambda: index.search(vectors[0, :3]), "3 dimensions"),
        (lambda: index.search(vectors[:2]), "search_batch"),
        (lambda: index.search("text"), '"text" is not a list of numbers'),
        (lambda: index.search(vectors[0], k=-1), "negative"),
        (lambda: index.eval(k=-1), "negative"),
        (lambda: index.search(vectors[0], threshold=80), "between -1 and 1"),
        (lambda: index.search(vectors[0], radios=1), "no option 'radios'"),
        (lambda: build([[0, 0], None], skip_bad=True), "were bad"),
        (lambda: index.search(vectors[0], top_k=1), "choose from k, recall"),
        (lambda: index.search(vectors[0], allow=["1"]), "has integer ids"),
        (lambda: index.search(vectors[0], allow=vectors[:, 0] > 50), "flatnonzero"),
        (lambda: index.search(id="1"), "has integer ids"),
        (lambda: nearkin.open(index.path, "r"), "write=True"),
        (lambda: nearkin.build(index.path, vectors), "replace=True"),
        (lambda: nearkin.build(index.path, [], replace=True), "nothing was replaced"),
        (lambda: build(["a"], shingle=3), "word:5"),
        (lambda: build([1.5, 2.5]), "single vector"),
        (lambda: build(vectors[0]), "one item"),
        (lambda: build(vectors, ids=[1]), "fewer ids"),
        (lambda: build(vectors, ids=range(201)), "more ids"),
        (lambda: build(vectors, metric="cosin"), "choose from cosine"),
        (lambda: build([[1, 2], [3, np.nan]]), "row 1: column 1 is NaN"),
        (lambda: build(["a", None]), "row 1: the item is missing"),
        (lambda: build([[1]], payloads=[{"a": object()}]), 'field "a": this object cannot be stored'),
    ]
    for mistake, message in mistakes:
        with pytest.raises(nearkin.Error, match=message):
            mistake()
    with pytest.raises(TypeError, match="'radios'.*radius") as raised:
        index.search(vectors[0], radios=1)
    assert raised.type is nearkin.UnknownOptionError
    assert [len(hits) for hits in index.search_batch([None, vectors[0]], k=2, skip_bad=True)] == [0, 2]
    assert [path.name for path in tmp_path.iterdir()] == ["0.nk"]
    assert [record.id for record in build([[1, 2], None, [0, 0], [3, 4]], skip_bad=True).export()] == [0, 3]


def test_an_unnamed_pandas_index_gives_the_ids_only_if_it_is_passed(build):
    frame = pandas.DataFrame({"text": ["a", "b", "c"]})[1:]
    assert (build(frame, ids=frame.index).get(2).item, build(frame).get(0).item) == ("c", "b")


def test_damage_is_raised_and_salvaged(build, vectors):
    path = build(vectors).path
    next(path.glob("*.postings")).write_bytes(b"")
    with pytest.raises(nearkin.DamagedError, match="postings"):
        nearkin.verify(path)
    assert [record.id for record in nearkin.salvage(path)] == list(range(200))


def test_merge_takes_indexes_and_paths(build, vectors, tmp_path):
    shards = [build(vectors[start : start + 50], first_id=start) for start in range(0, 200, 50)]
    assert nearkin.merge(tmp_path / "all.nk", [shards[0], shards[1].path]).added == 100
    with nearkin.open(tmp_path / "all.nk", write=True) as db:
        db.merge(shards[2].path, [shards[3]])
        assert [record.item.tolist() for record in db.export()] == vectors.tolist()
        with pytest.raises(nearkin.InputError, match="first-id"):
            db.merge(shards[0])


def test_a_timeout_has_an_exception_of_its_own(build, vectors):
    with pytest.raises(nearkin.TimedOutError):
        build(vectors).search(vectors[0], exact=True, timeout=1e-9)
