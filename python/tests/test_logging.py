"""The library's log, as the logger `nearkin` gets it."""

import logging
import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import nearkin

LOGGER = logging.getLogger("nearkin")


@pytest.fixture
def on_record(tmp_path, monkeypatch):
    """Calls a function with every record, from then until the test ends."""
    handler = logging.Handler()
    # Pytest's own handler writes to a buffered file, whose lock a fork may inherit from another thread.
    monkeypatch.setattr(LOGGER, "propagate", False)
    # This delivers whatever earlier tests left waiting.
    nearkin.create(tmp_path / "earlier").close()

    def install(emit):
        handler.emit = emit
        LOGGER.addHandler(handler)
        LOGGER.setLevel(logging.DEBUG)

    yield install
    LOGGER.removeHandler(handler)
    LOGGER.setLevel(logging.NOTSET)


def test_a_level_takes_effect_whenever_it_is_set(build, vectors, on_record):
    records = []
    on_record(records.append)
    for level, expected in [("WARNING", set()), ("DEBUG", {"INFO", "DEBUG"}), ("INFO", {"INFO"}), ("ERROR", set())]:
        records.clear()
        LOGGER.setLevel(level)
        nearkin.open(build(vectors, metric="cosine").path)
        assert {record.levelname for record in records} == expected
        assert all(record.name == "nearkin" and record.thread == threading.get_ident() for record in records)


def test_a_search_logs_nothing(build, vectors, on_record):
    index = build(vectors)
    records = []
    on_record(records.append)
    index.search(vectors[0])
    index.search_batch(vectors)
    assert records == []


def test_an_exception_or_ctrl_c_in_a_handler_reaches_the_caller(build, vectors, on_record):
    path = build(vectors).path
    on_record(lambda record: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        nearkin.open(path)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    on_record(lambda record: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        nearkin.open(path)


def test_a_handler_may_use_the_index_while_threads_write(tmp_path, vectors, on_record):
    sizes = []
    with nearkin.create(tmp_path / "x", metric="euclidean") as db, ThreadPoolExecutor(4) as pool:

        def write(row):
            db.add(vectors[[row]], ids=[row])
            db.compact()

        on_record(lambda record: sizes.append(len(nearkin.open(tmp_path / "x"))))
        list(pool.map(write, range(20), timeout=120))
        assert sizes and len(db) == 20


def test_a_fork_logs_for_itself_while_its_parent_is_logging(build, vectors, on_record):
    path = build(vectors).path
    records = []
    on_record(records.append)
    is_done = threading.Event()

    def keep_logging():
        while not is_done.is_set():
            nearkin.open(path)

    def in_child():
        records.clear()
        nearkin.open(path)
        assert len(records) == each_opening

    nearkin.open(path)
    each_opening = len(records)
    assert each_opening > 0
    thread = threading.Thread(target=keep_logging)
    thread.start()
    try:
        for _ in range(10):
            child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
            child.start()
            child.join(60)
            assert child.exitcode == 0
    finally:
        is_done.set()
        thread.join()


@pytest.mark.parametrize("ending", ["del db", "pass"])
def test_a_writer_that_is_never_closed_ends_quietly(tmp_path, ending):
    """As it is dropped, a writer removes a file that no manifest needs, and logs that."""
    program = f"""
import logging, nearkin
db = nearkin.create("x", metric="euclidean")
db.add([[1.0]])
open("x/00000099.segment", "w").close()
logging.basicConfig(level="DEBUG")
{ending}
"""
    ended = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    lines = ended.stderr.splitlines()
    assert ended.returncode == 0 and all(line.startswith(("INFO:nearkin:", "DEBUG:nearkin:")) for line in lines)
    assert lines or ending == "pass"
    assert len(nearkin.open(tmp_path / "x")) == 1
