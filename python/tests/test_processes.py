"""Forks, threads, signals and closing."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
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


def add_rows(path, number):
    with nearkin.open(path, write=True) as db:
        db.add(np.ones((2000, 6)), first_id=number * 10_000)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_reader_sees_the_commits_of_workers(build, vectors, method):
    reader = build(vectors)
    for number in (1, 2, 3):
        worker = multiprocessing.get_context(method).Process(target=add_rows, args=(reader.path, number))
        worker.start()
        worker.join()
        assert reader.refresh() and len(reader) == 200 + 2000 * number


@pytest.mark.parametrize("write", [False, True])
def test_the_workers_of_a_server_follow_an_index_that_was_opened_before_the_fork(build, vectors, write):
    index = nearkin.open(build(vectors, metric="euclidean").path, write=write)
    context = multiprocessing.get_context("fork")

    def serve(requests):
        while (query := requests.recv()) is not None:
            index.refresh()
            requests.send(index.search(query, 1).ids[0])

    pipes = [context.Pipe() for _ in range(3)]
    workers = [context.Process(target=serve, args=(theirs,), daemon=True) for _, theirs in pipes]
    for worker in workers:
        worker.start()
    with index if write else nearkin.open(index.path, write=True) as db:
        for id in range(1000, 1004):
            db.add(np.full((1, 6), id), ids=[id])
            if id == 1002:
                db.compact()
            for ours, _ in pipes:
                ours.send(np.full(6, id))
                assert ours.poll(60) and ours.recv() == id
    for worker, (ours, _) in zip(workers, pipes, strict=True):
        ours.send(None)
        worker.join()


def test_the_child_of_a_dead_writer_does_not_hold_the_lock(build, vectors):
    path = build(vectors).path
    wait_here, let_go = os.pipe()
    has_started, say_started = os.pipe()
    if (writer := os.fork()) == 0:
        try:
            os.close(let_go)
            with nearkin.open(path, write=True):
                if os.fork() == 0:
                    os.write(say_started, b".")
                    os.read(wait_here, 1)
                os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(writer, 0)[1] == 0 and os.read(has_started, 1)
    nearkin.open(path, write=True).close()
    os.close(let_go)


def test_a_fork_in_the_middle_of_a_write_does_not_wait_for_it(tmp_path):
    db = nearkin.create(tmp_path / "x")
    is_writing, may_finish = threading.Event(), threading.Event()

    def rows():
        is_writing.set()
        may_finish.wait()
        yield [1.0]

    def in_child():
        with pytest.raises(nearkin.WriterFailedError, match="fork"):
            db.add([[2.0]])
        db.close()

    with ThreadPoolExecutor(1) as pool:
        commit = pool.submit(db.add, rows())
        is_writing.wait()
        child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
        child.start()
        child.join(60)
        may_finish.set()
    assert child.exitcode == 0 and commit.result().added == 1


def test_threads_that_refresh_at_once_never_move_a_reader_back(tmp_path):
    db = nearkin.create(tmp_path / "x")
    reader = nearkin.open(db.path)
    is_done = threading.Event()

    def watch():
        counts = []
        while not is_done.is_set():
            committed = len(db)
            reader.refresh()
            counts.append(len(reader))
            assert counts[-1] >= committed
        return counts

    with ThreadPoolExecutor(4) as pool:
        watchers = [pool.submit(watch) for _ in range(4)]
        for _ in range(300):
            db.add([[1.0]])
        is_done.set()
    assert all(watcher.result() == sorted(watcher.result()) for watcher in watchers)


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
    assert isinstance(failure.value, nearkin.StorageError)
