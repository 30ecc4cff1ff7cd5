"""Forks, threads, signals and closing."""

import logging
import multiprocessing
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

import nearkin


def nearest(index, queries):
    return [hits.ids[0] for hits in index.search_batch(queries, k=1)]


def test_a_reader_works_after_a_fork_and_after_pickling(build, vectors):
    index = build(vectors, metric="euclidean")
    expected = nearest(index, vectors)
    assert nearest(pickle.loads(pickle.dumps(index)), vectors) == expected
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(nearest(index, vectors)))
    child.start()
    assert queue.get(timeout=60) == expected
    child.join()


def test_a_fork_neither_takes_nor_frees_its_parents_lock(tmp_path):
    db, context = nearkin.create(tmp_path / "x"), multiprocessing.get_context("fork")
    has_moved_on = context.Event()

    def in_child():
        has_moved_on.wait()
        with pytest.raises(nearkin.Error, match="fork"):
            db.add([[1.0]])
        db.close()

    child = context.Process(target=in_child)
    child.start()
    db.add([[1.0]])
    has_moved_on.set()
    child.join()
    assert child.exitcode == 0
    with pytest.raises(nearkin.InUseError):
        nearkin.open(tmp_path / "x", write=True)
    assert db.add([[1.0]]).added == 1 and len(nearkin.open(tmp_path / "x")) == 2


def test_eight_threads_share_a_reader_and_a_writer(tmp_path, vectors):
    with nearkin.create(tmp_path / "x", metric="euclidean") as db, ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda row: db.add(vectors[[row]], ids=[row]), range(200)))
        reader = nearkin.open(db.path)
        assert list(pool.map(lambda query: reader.search(query, 1).ids[0], vectors)) == list(range(200))


def test_a_generator_streams_to_disk_and_its_exception_undoes_the_build(tmp_path):
    def rows():
        for row in count():
            if any(file.stat().st_size for file in (tmp_path / "x").glob("*.segment")):
                raise ZeroDivisionError
            assert row < 10_000
            yield np.full(256, row + 0.5)

    with pytest.raises(ZeroDivisionError):
        nearkin.build(tmp_path / "x", rows())
    assert not (tmp_path / "x").exists()


def test_ctrl_c_stops_a_long_call_at_its_next_report(tmp_path):
    # A shell's background job starts with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    reports = []

    def interrupt(stage, done, total):
        reports.append(stage)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        nearkin.build(tmp_path / "x", np.random.default_rng(0).random((200_000, 64), "f4"), progress=interrupt)
    assert len(reports) == 1 and not (tmp_path / "x").exists()


def test_ctrl_c_during_a_notice_commits_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(logging.getLogger("nearkin"), "log", interrupt)
    with pytest.raises(KeyboardInterrupt):
        nearkin.build(tmp_path / "x", [[1, 2], None], skip_bad=True)
    assert not (tmp_path / "x").exists()


def test_results_outlive_closing_but_the_index_does_not(build, vectors):
    index = build(vectors, payloads=[{"a": 1}] * 200)
    hits, records = index.search(vectors[3]), index.export()
    index.close()
    index.close()
    assert hits[0] == (3, 0.0, {"a": 1}) and len(list(records)) == 200
    for use in (lambda: index.search(vectors[0]), lambda: len(index), index.refresh):
        with pytest.raises(nearkin.Error, match="closed"):
            use()


def test_a_writer_that_must_be_reopened_says_so(tmp_path):
    db = nearkin.create(tmp_path / "x")
    (tmp_path / "x").rename(tmp_path / "moved")
    with pytest.raises(nearkin.WriterFailedError, match="open the index again") as failure:
        db.add([[1.0]])
    assert isinstance(failure.value, nearkin.StorageError) and isinstance(failure.value, nearkin.OptionError)
