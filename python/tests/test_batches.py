"""`knn`, half precision, and a writer whose merges run in the background."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nearkin

ROWS = np.random.default_rng(0).normal(size=(500, 12)).astype("f4")


def test_knn_gives_the_nearest_as_arrays(build):
    queries = ROWS[:40] + 0.1
    ids, distances = build(ROWS, metric="euclidean").knn(queries, k=7, exact=True)
    true = cdist(queries, ROWS)
    assert ids.dtype == np.int64 and (ids == true.argsort()[:, :7]).all()
    assert np.allclose(distances, np.sort(true)[:, :7])


def test_without_queries_it_gives_every_records_others_in_the_order_of_export(build):
    with nearkin.open(build(ROWS, metric="euclidean").path, write=True) as db:
        db.delete([3])
        db.add(ROWS[:1], ids=[1])
        order = np.array([record.id for record in db.export()])
        true = cdist(*[[record.item for record in db.export()]] * 2)
        ids, distances = db.knn(k=4, exact=True)
    np.fill_diagonal(true, np.inf)
    assert np.allclose(distances, np.sort(true)[:, :4]) and not (ids == order[:, None]).any()
    assert ids[0, 0] == 1 and ids[-1, 0] == 0


@pytest.mark.parametrize(("names", "no_id"), [([5, 6], -1), (["a", "b"], None), ([2**63, 1], None)])
def test_missing_hits_are_padded(build, names, no_id):
    ids, distances = build([[0.0], [2.0]], ids=names, metric="euclidean").knn(k=2)
    assert ids.tolist() == [[names[1], no_id], [names[0], no_id]] and distances.tolist() == [[2, np.inf]] * 2


def test_string_ids_are_objects_even_if_nothing_is_found(build):
    assert build([[0.0]], ids=["a"], metric="euclidean").knn([[5.0]], k=1, radius=1)[0].tolist() == [[None]]


def test_knn_of_nothing_has_its_shape_and_mistakes_are_named(build, tmp_path):
    index = build(ROWS)
    assert index.knn(ROWS[:0], k=3)[0].shape == nearkin.create(tmp_path / "empty").knn(k=3)[1].shape == (0, 3)
    for options, message in [({"count": True, "radius": 1}, "no count"), ({"k": 10**12}, "do not fit")]:
        with pytest.raises(nearkin.OptionError, match=message):
            index.knn(ROWS, **options)
    with pytest.raises(nearkin.OptionError, match="no other question"):
        index.knn(mmr=0.5)


def test_float16_rounds_as_numpy_does_on_both_surfaces(build, run):
    np.save("rows.npy", ROWS)
    run("build", "half.nk", "rows.npy", "--store", "float16")
    for index in (nearkin.open("half.nk"), build(ROWS, store="float16"), build(ROWS, like="half.nk")):
        assert index.info()["store"] == "float16"
        assert (np.array([record.item for record in index.export()]) == ROWS.astype("f2")).all()
    with pytest.raises(nearkin.InputError, match="column 1 is 70000.*float32"):
        build([[1.0, 7e4]], store="float16")


def test_a_child_forked_in_the_middle_of_a_merge_reads_and_ends(tmp_path):
    with nearkin.create(tmp_path / "x.nk") as db:
        for commits in range(1, 31):
            db.add(ROWS)
            if (child := os.fork()) == 0:
                is_right = len(db) == commits * len(ROWS) and len(db.search(ROWS[0])) == 10
                db.close()
                os._exit(0 if is_right else 1)
            assert os.waitpid(child, 0)[1] == 0
    nearkin.verify(tmp_path / "x.nk")
    assert len(nearkin.open(tmp_path / "x.nk")) == 30 * len(ROWS)


def test_a_script_that_never_closes_its_writer_ends_quietly_with_a_tidy_index(tmp_path):
    script = """
import nearkin, numpy, sys
db = nearkin.create(sys.argv[1])
for rows in numpy.random.default_rng(0).normal(size=(40, 1000, 32)):
    db.add(rows)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "x.nk"], capture_output=True, text=True, check=True)
    info = nearkin.open(tmp_path / "x.nk").info()
    assert done.stderr == "" and info["count"] == 40_000 and len(info["segments"]) <= 8
